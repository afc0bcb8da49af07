"""Sampling panels with default settings. The structures are few, since each one compiles."""

import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special

from tests.panel_twin import model_of, panel, run_unit, simulated

pytestmark = pytest.mark.filterwarnings("error::bayes_panels.ConvergenceWarning", "error::bayes_panels.ModelWarning")
POOLED = "x + (1 | unit) + glarma(ar=1, pooled=True)"
TRUTH = {
    "beta[Intercept]": 0.0,
    "beta[x]": 0.3,
    "unit_sd[Intercept]": 0.6,
    "glarma_phi_mean[1]": 0.3,
    "glarma_phi_sd[1]": 0.25,
}


@cache
def pooled_fit():
    data = simulated(POOLED, TRUTH, "binomial", units=30, length=60)
    return data, model_of(POOLED, data, "binomial").fit(seed=1, progress=False)


@pytest.mark.parametrize(
    ("family", "units", "length", "sd"),
    [
        ("bernoulli", 150, 2, 1.5),
        ("poisson", 150, 2, 0.7),
        pytest.param("poisson", 6, 2000, 0.7, marks=pytest.mark.long),
        ("poisson", 10, 30, 0.0),
    ],
)
def test_the_sampler_copes_with_few_rows_a_unit_with_thousands_and_with_no_variation(family, units, length, sd):
    data = panel(family, units, length, sd=(sd, 0), ragged=False)
    fit = model_of("x + (1 | unit)", data, family).fit(seed=1, progress=False)
    with warnings.catch_warnings(action="ignore"):  # with no variation, the estimate is on its boundary
        estimate = fit.model.fit_mle().summary()["estimate"]
    table = fit.summary()
    assert fit.converged
    assert ((table["mean"] - estimate).abs() < [0.3, 0.3, 2] * table["sd"]).all()  # an s.d.'s likelihood is skewed


def test_the_posterior_matches_integration_with_a_unit_of_one_row_and_one_of_zeros():
    data = panel("poisson", 6, 5, ragged=False).query("unit != 'u00' or t == 0")
    data = data.assign(y=data["y"].mask(data["unit"] == "u01", 0))
    priors = {"beta": "Normal(0, 1)", "unit_sd": "HalfNormal(1)"}
    fit = model_of("1 + (1 | unit)", data, priors=priors).fit(seed=1, progress=False)
    mean, sd, level = np.ix_(np.linspace(-3, 3, 121), np.arange(0.02, 4, 0.04), np.linspace(-12, 6, 601))
    prior = np.exp(-(((level - mean) / sd) ** 2) / 2) / sd
    units = np.array([np.exp(y.sum() * level - len(y) * np.exp(level)).ravel() for _, y in data.groupby("unit")["y"]])
    margins = prior @ units.T
    weights = margins.prod(axis=-1, keepdims=True) * np.exp(-(mean**2 + sd**2) / 2)
    weights /= weights.sum()
    effects = (weights * ((prior * (level - mean)) @ units.T) / np.maximum(margins, 1e-300)).sum(axis=(0, 1))
    for (_, row), grid in zip(fit.summary().iterrows(), (mean, sd), strict=True):
        centre = (weights * grid).sum()
        assert row["mean"] == pytest.approx(centre, abs=0.1 * row["sd"])
        assert row["sd"] == pytest.approx(np.sqrt((weights * (grid - centre) ** 2).sum()), rel=0.1)
    table = fit.effects("unit")
    assert ((table["mean"] - effects).abs() < 0.1 * table["sd"]).all()


def test_a_transfer_function_summarises_the_draws():
    terms = "lags(x, 3, basis=B, fill=0) + (1 + lags(x, 3, basis=B, fill=0) || unit)"
    model = model_of(terms, panel(), arrays={"B": [1, 0.5, -0.2]})
    fit = model.fit(seed=1, progress=False)
    posterior = fit.idata["posterior"]
    shared = posterior["beta"].sel(beta_dim="x_B1").to_numpy().reshape(-1, 1)
    own = shared + posterior["unit"].sel(unit_effect="x_B1").to_numpy().reshape(len(shared), -1)
    for table, coefficient in ((fit.transfer("x"), shared), (fit.transfer("x", by="unit"), own)):
        draws = np.kron(coefficient, [1, 0.5, -0.2])
        expected = [draws.mean(axis=0), *np.quantile(draws, [0.05, 0.95], axis=0)]
        np.testing.assert_allclose(table[["mean", "lower", "upper"]].T, expected)


def test_pooling_recovers_the_distribution_of_the_coefficients():
    table = pooled_fit()[1].summary()
    assert pooled_fit()[1].converged
    assert ((table["mean"] - pd.Series(TRUTH)).abs() < 3 * table["sd"]).all()
    assert table.loc["glarma_phi_sd[1]", "lower"] > 0.1


def test_pooled_coefficients_are_the_free_ones_shrunk():
    data, fit = pooled_fit()
    free = model_of(POOLED.replace("pooled=True", "by=unit"), data, "binomial").fit_mle("laplace")
    free, table = free.summary().filter(like="glarma", axis=0)["estimate"], fit.effects("glarma")
    assert np.corrcoef(table["mean"], free)[0, 1] > 0.9
    assert table["mean"].std() < free.std()
    np.testing.assert_allclose(table["mean"], fit.idata["posterior"]["glarma"].mean(["chain", "draw"]).squeeze())


def test_pooled_coefficients_have_a_caterpillar_plot():
    figure = pooled_fit()[1].plot("glarma")
    assert [(axes.get_title(), len(axes.get_yticks())) for axes in figure.axes] == [("phi[1]", 30)]
    plt.close(figure)


def test_a_known_unit_is_forecast_from_each_draws_own_effect_and_coefficient():
    data, fit = pooled_fit()
    rows, posterior = data[data["unit"] == "u04"], fit.idata["posterior"]
    beta = posterior["beta"].to_numpy().reshape(-1, 2)
    level = beta[:, 0] + posterior["unit"].sel(unit_level="u04").to_numpy().ravel()
    phi = posterior["glarma"].sel(glarma_level="u04").to_numpy().ravel()
    state = run_unit(rows, "binomial", {"glarma_phi[1]": phi}, level + np.outer(rows["x"], beta[:, 1]))[1]
    future = pd.DataFrame({"unit": ["u04", "new"], "t": rows["t"].max() + 1, "x": 0.0, "n": 1})
    assert fit.forecast(future, seed=1).summary()["mean"][0] == pytest.approx(special.expit(level + state).mean())


def test_a_new_unit_draws_its_own_coefficient_once_for_each_draw():
    fit, length = pooled_fit()[1], 200
    future = pd.DataFrame({"unit": np.repeat(["p", "q"], length), "t": np.tile(range(length), 2), "x": 0.0, "n": 6})
    paths = fit.forecast(future, seed=1).draws.to_numpy().reshape(-1, 2, length)
    template = future.iloc[np.tile(range(length), 1000)].assign(unit=np.repeat(range(1000), length))
    template = template.assign(y=np.arange(len(template)) % 7, x=np.arange(len(template)) % 2 * 1e-9)
    twins = model_of(POOLED, template, "binomial").simulate(fit.summary()["mean"].to_dict(), seed=1)

    def persistence(y):
        y = y - y.mean(axis=-1, keepdims=True)
        return (y[..., 1:] * y[..., :-1]).sum(axis=-1) / (y**2).sum(axis=-1)

    found, expected = persistence(paths), persistence(twins["y"].to_numpy().reshape(-1, length))
    assert found.mean() == pytest.approx(expected.mean(), abs=0.03)
    assert found.std() == pytest.approx(expected.std(), rel=0.15)
    assert abs(np.corrcoef(found.T)[0, 1]) < 0.15  # they share only the doubt about the population
