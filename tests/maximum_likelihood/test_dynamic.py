"""Maximum likelihood and EM for state-equation terms, against R, the Kalman smoother and dense algebra."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.structural import UnobservedComponents

import bayes_panels as bp
from bayes_panels.families.evaluation import loglik_derivatives
from bayes_panels.latent.system import LatentSystem, fixed_columns
from bayes_panels.maximum_likelihood.laplace import Laplace
from tests.state_twin import assert_moments, model_of, panel, season, some_point, walk
from tests.support import assert_matches, case_id, case_mle, cases, noting, numerical_gradient

LENGTH, AHEAD = 70, 4
# The terms, statsmodels' words for them, and the number of diffuse states.
STRUCTURES = {
    "trend()": ({"level": "llevel"}, 1),
    "trend(order=2)": ({"level": "strend"}, 2),
    "trend() + seasonal(7.5, harmonics=2)": (
        {"level": "llevel", "freq_seasonal": [{"period": 7.5, "harmonics": 2}]},
        5,
    ),
    "trend() + dynamic(x)": (None, 2),
}


@pytest.mark.parametrize("case", cases("dynamic"), ids=case_id)
def test_reference_case(case):
    fit = case_mle(case["name"])
    assert fit.converged
    assert_matches(case, fit)


class DriftingRegression(MLEModel):
    """Its parameters are the variances of the noise, the level and the slope."""

    def __init__(self, y, x):
        super().__init__(y, k_states=2, initialization="diffuse")
        self["design"] = np.array([[np.ones(len(x)), x]])
        self["transition"] = self["selection"] = np.eye(2)

    @property
    def start_params(self):
        return np.ones(3)

    def update(self, params, **options):
        self["obs_cov"], self["state_cov"] = np.diag(params[:1]), np.diag(params[1:])


@cache
def fit_and_smoother(terms):
    """One gap has no rows, and another has rows with no response."""
    rng, t = np.random.default_rng(0), np.arange(LENGTH + AHEAD)
    x, walks = rng.normal(size=len(t)), np.cumsum(rng.normal(0, 0.3, (3, len(t))), axis=1)
    y = 3 + walks[0] + rng.normal(0, 0.5, len(t))
    y += ("seasonal" in terms) * (1 + walks[1]) * np.cos(2 * np.pi * t / 7.5) + ("x" in terms) * (1 + walks[2]) * x
    y[[20, 21, 22, 40, 41]] = np.nan
    frame = pd.DataFrame({"t": t, "x": x, "y": y})
    fit = bp.Model(f"y ~ {terms}", frame[:LENGTH].drop([20, 21, 22]), family="gaussian", time="t").fit_mle()
    past, words = np.where(t < LENGTH, y, np.nan), STRUCTURES[terms][0]
    twin = UnobservedComponents(past, use_exact_diffuse=True, **words) if words else DriftingRegression(past, x)
    sigmas = np.roll(fit.summary()["estimate"].filter(like="sigma").to_numpy(), 1)
    return fit, twin.smooth(sigmas**2), frame


@pytest.mark.parametrize("terms", STRUCTURES)
def test_a_gaussian_fit_is_the_kalman_smoother_at_its_maximum(terms):
    fit, twin, _ = fit_and_smoother(terms)
    assert (fit.method, fit.converged) == ("ml", True)
    assert fit.loglik == pytest.approx(twin.llf + STRUCTURES[terms][1] * np.log(2 * np.pi) / 2, abs=1e-6)
    signal = (twin.model["design"].reshape(twin.model.k_states, -1) * twin.smoothed_state).sum(axis=0)
    np.testing.assert_allclose(fit.fitted(), signal[fit.fitted().index], atol=1e-5)
    slopes = numerical_gradient(lambda logs: twin.model.loglike(np.exp(logs)), np.log(twin.params))
    np.testing.assert_allclose(slopes, 0, atol=1e-3)


@pytest.mark.parametrize("terms", STRUCTURES)
def test_a_gaussian_forecast_is_the_kalman_filters(terms):
    fit, twin, frame = fit_and_smoother(terms)
    mean, variance = twin.forecasts[0, LENGTH:], twin.forecasts_error_cov[0, 0, LENGTH:]
    assert_moments(fit.forecast(frame[LENGTH:], seed=1).summary(), mean, np.sqrt(variance))


@pytest.mark.parametrize("terms", STRUCTURES)
def test_the_intercept_is_the_levels_mean_over_the_fitted_times(terms):
    fit, twin, frame = fit_and_smoother(terms)
    seen, estimates = np.flatnonzero(frame["y"][:LENGTH].notna()), fit.summary()["estimate"]
    level, trend = twin.smoothed_state[0], fit.effects("trend")
    assert estimates["beta[Intercept]"] == pytest.approx(level[seen].mean(), abs=1e-4)
    np.testing.assert_allclose(trend["mean"], level[trend["t"]] - level[seen].mean(), atol=1e-4)


def test_a_dynamic_coefficient_is_the_smoothed_state_and_beta_is_its_mean():
    fit, twin, frame = fit_and_smoother("trend() + dynamic(x)")
    table, seen = fit.effects("dynamic"), np.flatnonzero(frame["y"][:LENGTH].notna())
    assert_moments(table, twin.smoothed_state[1, table["t"]], np.sqrt(twin.smoothed_state_cov[1, 1, table["t"]]))
    assert fit.summary().loc["beta[x]", "estimate"] == pytest.approx(twin.smoothed_state[1, seen].mean(), abs=1e-4)


@pytest.mark.parametrize(
    ("family", "link", "terms"),
    [
        ("gaussian", None, "trend(order=2) + dynamic(x) + (1 | unit)"),
        ("poisson", None, "x + trend(per=kind) + seasonal(4) + ar1()"),
        ("cumulative", "cloglog", "dynamic(x) + trend() + (1 | unit)"),
        ("cumulative", "logit", "cs(x + trend() + (1 | unit))"),
        ("cumulative", "probit", "trend() + cs(dynamic(x) + ar1())"),
        ("categorical", None, "x + trend() + (1 | unit)"),
    ],
)
def test_laplaces_gradient_is_its_derivative(family, link, terms):
    spec = model_of(terms, panel(family, 4, 10), family, link=link)._spec
    likelihood, point = Laplace(spec), some_point(spec)
    likelihood.anchored(spec.unflatten(point))
    slopes = numerical_gradient(lambda at: likelihood.gradient(spec.unflatten(at))[0], point)
    np.testing.assert_allclose(likelihood.gradient(spec.unflatten(point))[1], slopes, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("family", ["poisson", "categorical"])
@pytest.mark.parametrize("in_blocks", [False, True])
def test_the_factors_and_backfitting_equal_a_dense_solve(family, in_blocks):
    spec = model_of("(1 | unit) + trend(order=2) + seasonal(4) + dynamic(x)", panel(family, 4, 10), family)._spec
    fixed, values = spec.design.shape[1], spec.unflatten(some_point(spec))
    blocks = [int(term.in_time) for term in spec.latent for _ in term.index] + [0] * fixed
    system = LatentSystem(spec, fixed_columns(spec), sets=blocks if in_blocks else None)
    information = loglik_derivatives(spec.family, spec.outcomes, spec.observed_fixed_part(values), values).information
    design = np.zeros((*information.shape[1:], system.size))
    rows = np.arange(len(spec.observed))
    for term in spec.latent:
        for index, weights, channel in zip(term.index, term.weights, term.channels, strict=True):
            design[channel, rows, system.places[term.name][index]] += weights
    for at, channel in enumerate(spec.fixed.channels):
        design[channel, :, system.latent_size + at] = spec.design[:, at]
    prior = system.prior(values, 0.5)
    whole = system.pattern.dense(prior.precision)
    whole += np.einsum("anj,abn,bnk->jk", design, information, design, optimize=True)
    factor = system.pattern.factor(prior.precision + system.curvature(information))

    in_path = np.isin(np.arange(system.size), np.concatenate([system.places[path.name] for path in system.paths]))
    factored, vector = whole * (in_path[:, None] == in_path) if in_blocks else whole, np.cos(np.arange(system.size))
    assert factor.logdet == pytest.approx(np.linalg.slogdet(factored)[1])
    np.testing.assert_allclose(factor.solve(vector), np.linalg.solve(factored, vector), atol=1e-8)
    np.testing.assert_allclose(factor.variances, np.diag(np.linalg.inv(factored)))
    of_eta = np.einsum("anj,jk,bnk->abn", design, np.linalg.inv(factored), design, optimize=True)
    np.testing.assert_allclose(system.eta_covariances(factor), of_eta, atol=1e-8)
    found = system.newton_step(prior, information, factor, vector, 1e-12)
    np.testing.assert_allclose(found, np.linalg.solve(whole, vector), atol=1e-7)


def test_the_factor_of_paths_grows_linearly_in_time():
    terms = "trend(order=2) + seasonal(4) + dynamic(x)"
    stored = [LatentSystem(model_of(terms, panel(units=2, times=n))._spec).pattern.stored for n in (20, 40, 60)]
    assert stored[2] - stored[1] == stored[1] - stored[0]


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_em_stops_at_a_mode_where_updates_15_and_18_change_nothing(family):
    data = panel(family, 8, 24)
    data["y"] += (data["unit"] % 3) * (data["x"] > 0) * 3
    fit = model_of("(1 + x | unit) + trend() + dynamic(x)", data, family).fit_mle("em")
    found, eta = fit.summary()["estimate"], fit.fitted("link").to_numpy()
    assert fit.converged
    noise = found.get("sigma", 1) ** 2
    weights = np.exp(eta) if family == "poisson" else np.full(len(eta), 1 / noise)
    score = (data["y"] - fit.fitted()).to_numpy() / noise
    fixed, times = np.column_stack([0 * eta + 1, data["x"]]), np.unique(data["t"])
    np.testing.assert_allclose(score @ fixed, 0, atol=1e-3)

    # The unit effects' block, which holds the fixed effects at their mode.
    sd, cor = found.filter(like="unit_sd").to_numpy(), found["unit_cor[Intercept, x]"]
    spread, effects = np.outer(sd, sd) * [[1, cor], [cor, 1]], fit.effects("unit")["mean"].to_numpy().reshape(-1, 2)
    moments = []
    for unit, own in enumerate(effects):
        rows = fixed * (data[["unit"]].to_numpy() == unit)
        np.testing.assert_allclose(spread @ (score @ rows), own, atol=1e-3)
        moments.append(np.outer(own, own) + np.linalg.inv(rows.T * weights @ rows + np.linalg.inv(spread)))
    np.testing.assert_allclose(np.mean(moments, axis=0), spread, rtol=2e-3, atol=2e-4)

    # The paths' block, in terms of their standardised steps. The first step is zero at the mode.
    sigmas, steps = found[["trend_sigma", "dynamic_sigma[x]"]].to_numpy(), np.sqrt(np.diff(times, prepend=-1))
    reach = (data[["t"]].to_numpy() >= times) * steps
    design = np.hstack([reach, reach * fixed[:, 1:]])
    paths = [fit.effects(name)["mean"].to_numpy() for name in ("trend", "dynamic")]
    shocks = np.concatenate([np.diff(path, prepend=path[0]) / steps for path in paths])
    variances = np.repeat(sigmas**2, len(times))
    np.testing.assert_allclose(variances * (score @ design), shocks, atol=1e-3)
    curvature = np.linalg.inv(design.T * weights @ design + np.diag(1 / variances))
    np.testing.assert_allclose((shocks**2 + np.diag(curvature)).reshape(2, -1).mean(axis=1), sigmas**2, rtol=2e-3)
    assert paths[0].mean() == pytest.approx(0, abs=1e-8)
    assert paths[1].mean() == pytest.approx(found["beta[x]"])


def test_ems_errors_are_those_of_the_whole_curvature():
    data = panel()
    fit = model_of("x + trend() + seasonal(4, harmonics=1)", data).fit_mle("em")
    table, times = fit.summary(), np.unique(data["t"])
    centring = (data[["t"]].to_numpy() == times) - 1 / len(times)
    cycle = season(data["t"], 4, 1)
    sigmas = table["estimate"][["trend_sigma", "seasonal_sigma", "sigma"]]
    parts = [centring @ walk(times).covariance @ centring.T, cycle.covariance, np.eye(len(data))]
    precision = np.linalg.inv(sum(sigma**2 * part for sigma, part in zip(sigmas, parts, strict=True)))
    design = np.column_stack([np.ones(len(data)), data["x"], cycle.starts])
    cov = np.linalg.inv(design.T @ precision @ design)
    np.testing.assert_allclose(table["estimate"][:2], (cov @ design.T @ precision @ data["y"])[:2], atol=1e-5)
    np.testing.assert_allclose(table["se"][:2], np.sqrt(np.diag(cov))[:2], rtol=0.03)


def test_laplaces_errors_of_the_levels_are_those_of_the_whole_curvature():
    data = panel()
    table, times = model_of("trend() + dynamic(x)", data).fit_mle().summary(), np.unique(data["t"])
    centring, design = (data[["t"]].to_numpy() == times) - 1 / len(times), data[["x"]].to_numpy() ** [0, 1]
    paths = np.hstack([centring, centring * design[:, 1:]])
    prior = block_diag(*(sigma**2 * walk(times).covariance for sigma in table["estimate"][2:4]))
    precision = np.linalg.inv(paths @ prior @ paths.T + table["estimate"]["sigma"] ** 2 * np.eye(len(data)))
    np.testing.assert_allclose(table["se"][:2], np.sqrt(np.diag(np.linalg.inv(design.T @ precision @ design))), 0.03)


def test_em_says_when_it_has_not_converged():
    with pytest.warns(bp.ConvergenceWarning, match=r"EM did not converge in 2 iterations: .*max_iterations"):
        fit = model_of("x + trend() + (1 | unit)", family="poisson").fit_mle("em", max_iterations=2)
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)


def test_em_is_refused_for_ar1_with_the_methods_that_can_fit_it():
    with pytest.raises(bp.InputError, match=r"'em' is for .*laplace"):
        model_of("trend() + ar1()", family="poisson").fit_mle("em")


def test_em_says_when_a_correlation_reaches_its_boundary():
    data = panel(units=8).assign(x=lambda frame: np.sin(frame["t"]))
    data["y"] = (data["unit"] - 3.5) * (1 + data["x"]) / 3 + np.cos(data["t"] ** 2)
    model = model_of("x + (1 + x | unit)", data)
    fit = noting(r"unit_cor\[Intercept, x\]", model.fit_mle("em"))
    assert fit.summary()["estimate"]["unit_cor[Intercept, x]"] > 0.95
