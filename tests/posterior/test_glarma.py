"""The posterior of GLARMA models, and what is computed from its draws."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_panels as bp
from tests.glarma_twin import distribution, kernel_loglik, panel, panel_model, plain_loop, simulated
from tests.support import case_id, case_mle, case_posterior, cases

TRUTH = {"beta[Intercept]": 1.0, "beta[x]": 0.2, "glarma_theta[1]": 0.25, "glarma_theta[2]": 0.1, "nb_alpha": 3.0}
FAMILY = "negative_binomial"


@pytest.fixture(scope="module")
def small():
    """A fit of few draws, its data, and for each draw the values and the plain loop."""
    model, data = simulated(FAMILY, TRUTH, "ma=2", (70, 30))
    with pytest.warns(bp.ConvergenceWarning):
        fit = model.fit(draws=25, tune=200, chains=2, seed=1, progress=False)
    posterior = fit.idata["posterior"]
    columns = [posterior[name].to_numpy().reshape(50, -1) for name in ("beta", "glarma_theta", "nb_alpha")]
    values = [dict(zip(TRUTH, row, strict=True)) for row in np.hstack(columns)]
    return fit, data, values, [plain_loop(data, FAMILY, "pearson", own) for own in values]


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=[pytest.mark.long] * (at % 2)) for at, case in enumerate(cases("glarma"))],
    ids=case_id,
)
def test_defaults_converge_near_the_mle(case):
    fit, mle = case_posterior(case["name"]), case_mle(case["name"])
    assert fit.converged
    assert fit.diagnostics["warnings"] == []
    assert fit.diagnostics["lyapunov"] < 0
    table = fit.summary().filter(like="beta[", axis=0)
    distance = (table["mean"] - mle.summary()["estimate"][table.index]).abs() / table["sd"]
    assert (distance < 0.5).all(), distance


def test_the_posterior_matches_quadrature():
    data = pd.DataFrame({"y": np.random.default_rng(0).integers(0, 2, 40)})
    priors = {"beta": "Normal(0, 1)", "glarma_theta": "Normal(0, 1)"}
    model = bp.Model("y ~ 1 + glarma(ma=1, residuals='identity')", data, family="bernoulli", priors=priors)
    grid = np.array(np.meshgrid(*[np.linspace(-4, 4, 161)] * 2)).reshape(2, -1)
    weights, residual = stats.norm.pdf(grid).prod(axis=0), 0
    for y in data["y"]:
        p = special.expit(grid[0] + grid[1] * residual)
        weights, residual = weights * (p if y else 1 - p), y - p
    weights /= weights.sum()
    mean, sd = grid @ weights, np.sqrt(grid**2 @ weights - (grid @ weights) ** 2)
    fit = model.fit(seed=1, progress=False)
    np.testing.assert_allclose((fit.summary()["mean"] - mean) / sd, 0, atol=0.1)
    np.testing.assert_allclose(fit.summary()["sd"], sd, rtol=0.07)
    ahead = special.expit(grid[0] + grid[1] * residual) @ weights
    assert fit.forecast(horizon=1, seed=1).summary()["mean"].item() == pytest.approx(ahead, rel=0.02)


@pytest.mark.parametrize(
    ("family", "residuals", "lags", "truth"),
    [
        ("poisson", "pearson", "ma=1", {"beta[Intercept]": np.log(200), "glarma_theta[1]": 0.05}),
        ("poisson", "pearson", "ar=1", {"beta[Intercept]": np.log(20_000), "glarma_phi[1]": 0.005}),
        ("poisson", "score", "ar=1", {"beta[Intercept]": np.log(200), "glarma_phi[1]": 0.9}),
        ("binomial", "pearson", "ma=1", {"beta[Intercept]": 0.2, "glarma_theta[1]": 0.02}),
        (FAMILY, "pearson", "ma=1", {"beta[Intercept]": np.log(5000), "glarma_theta[1]": 0.15, "nb_alpha": 10}),
        (FAMILY, "score", "ma=1", {"beta[Intercept]": np.log(200), "glarma_theta[1]": 6, "nb_alpha": 10}),
    ],
)
def test_large_counts_are_recovered_with_default_priors(family, residuals, lags, truth):
    truth = truth | {"beta[x]": 0.2}
    data = panel_model(panel(family, (300,)).assign(n=5000), family, residuals, lags=lags).simulate(truth, seed=0)
    model = panel_model(data, family, residuals, lags=lags)
    fit = model.fit(seed=1, progress=False)
    table, mle = fit.summary(), model.fit_mle().summary()
    assert fit.converged
    assert ((table["mean"] - pd.Series(truth)).abs() < 4 * table["sd"]).all(), table
    assert ((table["mean"] - mle["estimate"]).abs() < table["sd"]).all(), table.join(mle["estimate"])


@pytest.mark.filterwarnings("ignore:The GLARMA recursion exploded")
def test_every_draw_is_stationary_for_lags_with_holes():
    truth = {
        "beta[Intercept]": 0.0,
        "beta[x]": 0.2,
        "glarma_phi[1]": 0.6,
        "glarma_phi[3]": 0.39,
        "glarma_theta[2]": 0.0,
    }
    model = simulated("binomial", truth, "ar=[1, 3], ma=[2]", (150,), "score")[0]
    with pytest.warns(bp.ConvergenceWarning):
        fit = model.fit(draws=100, tune=300, chains=2, target_accept=0.8, seed=1, progress=False)
    phi = fit.idata["posterior"]["glarma_phi"].to_numpy().reshape(-1, 2)
    assert 0.9 < max(np.abs(np.roots([1, -first, 0, -third])).max() for first, third in phi) < 1


def test_terms_that_cancel_are_flagged():
    model = panel_model(panel(FAMILY, (200,)), FAMILY, lags="ar=2, ma=2")
    with pytest.warns(bp.ConvergenceWarning), pytest.warns(bp.ModelWarning, match="AR and MA terms may cancel"):
        model.fit(draws=100, tune=300, chains=2, target_accept=0.8, seed=1, progress=False)


def test_the_pointwise_log_likelihood_is_conditional_on_the_past(small):
    fit, data, values, twins = small
    group = fit.idata["log_likelihood"]
    pointwise = group["y"].to_numpy().reshape(50, -1)
    np.testing.assert_allclose(pointwise, [twin["log_density"].dropna() for twin in twins], rtol=1e-9)
    np.testing.assert_allclose(pointwise.sum(axis=1), [kernel_loglik(fit.model, own) for own in values])
    np.testing.assert_array_equal(group["row"], np.flatnonzero(data["y"].notna()))
    assert "the earlier responses" in group.attrs["conditional_on"]


def test_fitted_values_average_over_the_draws(small):
    fit, data, values, twins = small
    fixed = [np.exp(own["beta[Intercept]"] + own["beta[x]"] * data["x"] + data["shift"]) for own in values]
    np.testing.assert_allclose(fit.fitted(), np.mean([twin["mean"] for twin in twins], axis=0))
    np.testing.assert_allclose(fit.fitted("link"), np.mean([twin["eta"] for twin in twins], axis=0))
    np.testing.assert_allclose(fit.fitted(kind="fixed"), np.mean(fixed, axis=0))


def test_residuals_and_the_pit_come_from_the_mixture_over_the_draws(small):
    fit, data, values, twins = small
    means, variances = (np.array([twin[name] for twin in twins]) for name in ("mean", "variance"))
    spread = np.sqrt(variances.mean(axis=0) + means.var(axis=0))
    np.testing.assert_allclose(fit.residuals(), (data["y"] - means.mean(axis=0)) / spread)
    laws = [distribution(FAMILY, twin["eta"], 1, own) for twin, own in zip(twins, values, strict=True)]
    low, high = (np.mean([law.cdf(data["y"] - less) for law in laws], axis=0)[data["y"].notna()] for less in (1, 0))
    curve = [stats.uniform(low, high - low).cdf(edge).mean() for edge in np.linspace(0, 1, 11)]
    np.testing.assert_allclose(fit.pit(), 10 * np.diff(curve), atol=1e-8)
    assert len(fit.plot().axes) == 6


def test_a_forecast_starts_from_each_draws_own_final_state(small):
    fit, data, values, _ = small
    future = pd.DataFrame({"unit": ["u1", "u0"], "t": [33, 70], "x": 0.5, "shift": 0.0, "n": 1}, index=[900, 901])
    means = [plain_loop(pd.concat([data, future]), FAMILY, "pearson", own)["mean"][future.index] for own in values]
    forecast = fit.forecast(future, seed=0)
    np.testing.assert_allclose(forecast.summary()["mean"], np.mean(means, axis=0))
    assert dict(forecast.draws.sizes) == {"chain": 2, "draw": 25, "row": 2}


def test_replicated_series_run_their_own_feedback(small):
    fit, data, values, _ = small
    replicas, errors, lagged = fit.posterior_predictive(seed=0).to_numpy().reshape(50, -1), [], []
    for own, y in zip(values, replicas, strict=True):
        replica = data.dropna().assign(y=y).sort_values(["unit", "t"])
        twin = plain_loop(replica, FAMILY, "pearson", own)
        errors.append((replica["y"] - twin["mean"]) / np.sqrt(twin["variance"]))
        lagged.append(errors[-1].shift())
    errors, lagged = pd.concat(errors, ignore_index=True), pd.concat(lagged, ignore_index=True)
    assert abs(errors.mean()) < 4 / np.sqrt(len(errors))
    assert abs(errors.corr(lagged)) < 4 / np.sqrt(len(errors))
    assert errors.std() == pytest.approx(1, abs=0.07)


@pytest.mark.filterwarnings("ignore::bayes_panels.ConvergenceWarning")
@pytest.mark.parametrize(
    ("store", "limit", "kept"),
    [("auto", 10**6, True), ("auto", 1000, False), (True, 1000, True), (False, 10**6, False)],
)
def test_store_decides_on_arrays_of_draws_by_rows(small, monkeypatch, store, limit, kept):
    monkeypatch.setattr("bayes_panels.api.fit.MOST_STORED_VALUES", limit)
    fit = small[0].model.fit(draws=25, tune=200, chains=2, seed=1, progress=False, store=store)
    assert {"log_likelihood" in fit.idata.children, "posterior_predictive" in fit.idata.children} == {kept}
    assert "row" not in fit.idata["posterior"].dims
    assert fit.log_likelihood().equals(small[0].idata["log_likelihood"]["y"])
