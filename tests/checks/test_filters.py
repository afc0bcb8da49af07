"""Markov paths are integrated out given the earlier responses alone, in residuals and in validation."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, special, stats

import bayes_panels as bp
from bayes_panels.checks.one_step import DIFFUSE_SD, filtered_term, one_step
from bayes_panels.checks.particles import Particles
from bayes_panels.model.draws import repeated
from bayes_panels.terms.base import contribution
from tests.glarma_twin import by_name, panel

PATHS = {
    "ar1(": {"ar1_sigma": 0.8, "ar1_rho": 0.7},
    "ar(1, ": {"ar_sigma": 0.8, "ar_phi[1]": -0.6},
    "ar(2, ": {"ar_sigma": 0.8, "ar_phi[1]": 1.2, "ar_phi[2]": -0.5},
    "ar(3, ": {"ar_sigma": 0.8, "ar_phi[1]": 0.5, "ar_phi[2]": -0.2, "ar_phi[3]": 0.4},
    "trend(": {"trend_sigma": 0.25},
    "trend(order=2, ": {"trend_sigma": 0.05},
}
OTHERS = {"beta[Intercept]": 1.0, "beta[x]": 0.2, "sigma": 0.5, "nb_alpha": 3.0, "nu": 4.0}


def made(path, data, family="gaussian", per=None, **changes):
    """The model's specification, and one draw of the parameters and of the path."""
    unit = "unit" if "unit" in data else None
    model = bp.Model(f"y ~ 1 + x + {path}per={per})", data, family=family, time="t", unit=unit)
    known = OTHERS | PATHS[path] | changes
    draws = repeated(by_name(model, {label: known[label] for label in model.priors}), 1)
    term = model._spec.latent[0]
    return model._spec, draws | {term.name: term.draw(draws, np.random.default_rng(0))}


def dense_covariance(path, steps, start_sds):
    """Of one level's path at these steps after its first. A trend has a starting level, and perhaps a slope."""
    sigma, *phi = PATHS[path].values()
    if phi:
        impulse = signal.lfilter([1], [1, *-np.array(phi)], np.eye(1, 1000)[0])
        lagged = np.correlate(impulse, impulse, "full")[999:]
        return sigma**2 * lagged[np.abs(steps[:, None] - steps)] / lagged[0]
    since = np.maximum(steps[:, None] - np.arange(steps.max() + 1) + 1, 0)
    noise = sigma * (since if len(start_sds) == 2 else since > 0)
    starts = np.vander(steps, len(start_sds), increasing=True) * start_sds
    return noise @ noise.T + starts @ starts.T


@pytest.mark.parametrize("per", [None, "unit"])
@pytest.mark.parametrize("path", PATHS)
def test_normal_responses_match_dense_conditioning_on_the_earlier_times(path, per):
    spec, draws = made(path, panel("gaussian", (20, 12, 5)), per=per)
    term, rows = spec.latent[0], spec.observed
    time, level = spec.rows.position[rows].astype(int), spec.rows.series[rows] * bool(per)
    fixed = spec.design @ draws["beta"][0]
    expected = np.empty((len(rows), 2))
    for row in range(len(rows)):
        given = np.flatnonzero((level == level[row]) & (time < time[row]))
        steps = time[np.append(given, row)] - time[level == level[row]].min()
        start_sds = np.full(term.order, DIFFUSE_SD * spec.eta_scale)
        cov = dense_covariance(path, steps, start_sds) + 0.5**2 * np.eye(len(steps))
        gain = np.linalg.solve(cov[:-1, :-1], cov[:-1, -1])
        expected[row] = fixed[row] + gain @ (spec.y[rows] - fixed)[given], cov[-1, -1] - gain @ cov[:-1, -1]
    found = one_step(spec, [draws])
    has_past = expected[:, 1] < 1e3  # before that, a diffuse start decides
    assert has_past.sum() >= len(rows) - 6 and (found.variance[~has_past] > 1e3).all()
    np.testing.assert_allclose(np.column_stack([found.mean, found.variance])[has_past], expected[has_past], atol=1e-4)
    shares = stats.norm.cdf(spec.y[rows], expected[:, 0], np.sqrt(expected[:, 1]))
    np.testing.assert_allclose(found.at_most[has_past], shares[has_past], atol=1e-4)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "bernoulli", "negative_binomial"])
@pytest.mark.parametrize("path", PATHS)
def test_later_responses_and_the_fitted_path_change_no_one_step_distribution(path, family):
    spec, draws = made(path, panel(family, (20, 12, 5)), family)
    name, time = spec.latent[0].name, spec.rows.position
    changed = spec.given(np.where(time >= 9, spec.y == 0, spec.y), spec.observed)
    first, second = one_step(spec, [draws]), one_step(changed, [draws | {name: -draws[name]}])
    time = time[spec.observed]
    np.testing.assert_allclose(first.mean[time <= 9], second.mean[time <= 9], rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(first.variance[time <= 9], second.variance[time <= 9], rtol=1e-6)
    np.testing.assert_allclose(first.at_most[time < 9], second.at_most[time < 9], atol=1e-9)
    assert (first.mean[time > 9] != second.mean[time > 9]).all()


def by_importance_sampling(y, law, cov, count=100_000):
    """Each response's cdf given those before it. Whole paths are drawn step by step, and resampled."""
    rng, paths, found = np.random.default_rng(0), np.zeros((count, 0)), []
    for at, response in enumerate(y):
        gain = np.linalg.solve(cov[:at, :at], cov[:at, at])
        state = paths @ gain + np.sqrt(cov[at, at] - gain @ cov[:at, at]) * rng.standard_normal(count)
        cdf, density = law(response, state)
        found.append(cdf.mean())
        paths = np.column_stack([paths, state])[rng.choice(count, count, p=density / density.sum())]
    return found


LAWS = {
    "poisson": lambda y, x: (special.pdtr(y, np.exp(1 + x)), np.exp(y * x - np.exp(1 + x))),
    "student_t": lambda y, x: (special.stdtr(4, (y - 1 - x) / 0.03), (1 + ((y - 1 - x) / 0.03) ** 2 / 4) ** -2.5),
}


# A filter on a grid is exact, so only the twin's error remains. One that takes the states as normal is less so.
@pytest.mark.parametrize(
    ("path", "family", "error"),
    [
        ("ar1(", "student_t", 0.01),
        ("ar(1, ", "poisson", 0.01),
        ("ar(2, ", "poisson", 0.02),
        ("trend(", "poisson", 0.05),
    ],
)
def test_other_families_are_near_a_filter_of_many_particles(path, family, error):
    data = pd.DataFrame({"t": range(12), "x": np.arange(12) % 3, "y": [2, 4, 3, 1, 0, 1, 2, 5, 3, 3, 1, 2]})
    data["y"] /= 3 if family == "student_t" else 1
    spec, draws = made(path, data, family, sigma=0.03, **{"beta[x]": 0.0})
    cov = dense_covariance(path, np.arange(12), [2.5])
    expected = by_importance_sampling(data["y"], LAWS[family], cov)
    np.testing.assert_allclose(one_step(spec, [draws]).at_most, expected, atol=error)


@pytest.mark.filterwarnings("error::bayes_panels.ModelWarning")
@pytest.mark.parametrize("path", ["ar(2, ", "trend(", "trend(order=2, "])
def test_residuals_of_a_fit_are_standard_and_uncorrelated(path):
    def model(data):
        return bp.Model(f"y ~ 1 + {path}per=None)", data, family="gaussian")

    truth = {"beta[Intercept]": 1.0, "sigma": 0.5} | PATHS[path]
    data = model(pd.DataFrame({"y": np.arange(300.0)})).simulate(truth, seed=0)
    residuals = model(data).fit_mle().residuals()
    assert residuals.std() == pytest.approx(1, abs=0.02) and abs(residuals.autocorr()) < 3 / np.sqrt(300)


@pytest.mark.parametrize(
    ("terms", "name"),
    [
        ("trend() + ar1()", "ar1"),
        ("trend(per=unit) + ar(2)", "trend"),
        ("seasonal(4) + dynamic(x) + trend(per=unit, correlated=True)", None),
    ],
)
def test_the_longest_independent_path_is_filtered(terms, name):
    data = panel("poisson", (20, 12, 5))
    path = filtered_term(bp.Model(f"y ~ {terms}", data, family="poisson", time="t")._spec)
    assert (path and path.name) == name


@pytest.mark.parametrize("path", PATHS)
def test_particles_weigh_and_forecast_as_dense_conditioning_does(path):
    times, origin, count = np.array([0, 1, 2, 3, 4, 5, 6, 8, 9, 11]), 5, 2000
    spec, draws = made(path, pd.DataFrame({"t": times, "x": np.cos(times), "y": np.sin(times)}))
    term = spec.latent[0]
    effect = contribution(term, draws)[0]
    y = effect + 0.3 * np.cos(3 * times)
    many = {name: value.repeat(count, axis=0) for name, value in draws.items()}
    particles = Particles(term, many, origin, 8, np.random.default_rng(0))
    logliks = sum(
        particles.observe(term.knots.of_row[[row]], lambda x, row=row: stats.norm.logpdf(y[row], x, 0.5))
        for row in (5, 6, 7)
    )
    weights = np.exp(logliks)

    cov = dense_covariance(path, times, np.full(term.order, 1e3)) + np.diag(np.isin(times, (5, 6, 8)) * 0.5**2)
    known = np.append(effect[:origin], y[origin:8])
    root = np.linalg.cholesky(cov[:8, :8])
    exact = stats.norm.logpdf(np.linalg.solve(root, known)) - np.log(np.diag(root))
    assert abs(weights.mean() - np.exp(exact[origin:].sum())) < 4 * stats.sem(weights) < 0.05 * weights.mean()
    gain = np.linalg.solve(cov[:8, :8], cov[:8, 9])
    errors = particles.forecast(np.array([8, 9]))[..., 1] - gain @ known
    errors /= np.sqrt(cov[9, 9] - gain @ cov[:8, 9])
    moments = [np.average((errors**power).mean(axis=1), weights=weights) for power in (1, 2)]
    np.testing.assert_allclose(moments, [0, 1], atol=0.06)
