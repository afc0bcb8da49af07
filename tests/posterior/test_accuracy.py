"""Sampled posteriors against exact ones, and convergence with default settings."""

import numpy as np
import pytest
from scipy import special

import bayes_panels as bp
from tests import dense
from tests.posterior.examples import MIXED_PRIORS, gaussian_path
from tests.support import assert_matches, case_id, case_model, case_named, case_posterior, cases


@pytest.mark.stack
def test_the_exact_posterior_of_the_boat_race_and_its_forecasts():
    name = "boat race winners, posterior"
    assert case_posterior(name).converged
    assert_matches(case_named(name), case_posterior(name))


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.long) for seed in (2, 3, 4, 5))])
@pytest.mark.parametrize("case", [case for case in cases("ar1") if "priors" not in case["model"]], ids=case_id)
def test_default_settings_converge(case, seed):
    fit = case_posterior(case["name"]) if seed == 1 else case_model(case).fit(seed=seed, progress=False)
    table = fit.summary()
    assert fit.converged, fit.diagnostics
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400
    assert fit.diagnostics["divergences"] == 0


def test_a_gaussian_path_and_its_forecast_against_importance_sampling():
    data, fit = gaussian_path()
    data, names = data.dropna(), ["ar1_sigma", "ar1_rho", "sigma"]
    shares = dense.stats.qmc.Sobol(3, seed=0).random(4096)
    points = np.column_stack(
        [dense.prior_distribution(fit.model.priors[n]).ppf(s) for n, s in zip(names, shares.T, strict=True)]
    )
    times, x, y = np.append(data["t"], 25), np.append(data["x"], 1), data["y"].to_numpy()
    logliks, moments = [], []
    for sigma, rho, noise in points:  # the coefficients and the path integrate out
        joint = 4 + 4 * np.outer(x, x) + dense.covariance(times, sigma, rho) + noise**2 * np.eye(len(x))
        with_y = np.column_stack([4 + 0 * y, 4 * x[:-1], joint[:-1, -1]])
        solved = np.linalg.solve(joint[:-1, :-1], np.column_stack([with_y, y]))
        logliks.append(-(y @ solved[:, -1] + np.linalg.slogdet(joint[:-1, :-1])[1]) / 2)
        mean, variance = y @ solved[:, :-1], [4, 4, joint[-1, -1]] - (with_y * solved[:, :-1]).sum(axis=0)
        moments.append([[*mean, sigma, rho, noise], [*(variance + mean**2), sigma**2, rho**2, noise**2]])
    mean, square = np.einsum("p,pmk->mk", special.softmax(logliks), moments)
    sd, table, forecast = (
        np.sqrt(square - mean**2),
        fit.summary(),
        fit.forecast({"t": [25], "x": [1]}, seed=1).summary(),
    )
    assert fit.converged
    np.testing.assert_allclose((np.insert(table["mean"].to_numpy(), 2, forecast["mean"]) - mean) / sd, 0, atol=0.15)
    np.testing.assert_allclose(np.insert(table["sd"].to_numpy(), 2, forecast["sd"]), sd, rtol=0.2)


def test_with_much_data_other_priors_leave_the_posterior_at_the_estimate():
    data = dense.series("negative_binomial", np.repeat(np.arange(80), 3), level=2)
    model = bp.Model("y ~ x + w + ar1()", data, family="negative_binomial", time="t", priors=MIXED_PRIORS)
    fit = model.fit(seed=1, progress=False)
    table = bp.cross_check(fit, model.fit_mle())
    assert fit.converged
    assert table["distance"].abs().max() < 0.5
    np.testing.assert_allclose(table["sd"], table["se"], rtol=0.25)


def test_counts_in_the_thousands_converge():
    model = bp.Model("y ~ x + ar1()", dense.series("poisson", 100, level=8.5, sigma=0.3), family="poisson", time="t")
    fit = model.fit(seed=1, progress=False)
    assert fit.converged
    assert bp.cross_check(fit, model.fit_mle())["covered"].all()
