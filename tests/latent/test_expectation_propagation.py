"""Expectation propagation against a dense, sequential twin that matches moments on a fine grid."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayes_panels as bp
from bayes_panels.latent.expectation_propagation import ExpectationPropagation, tilted
from bayes_panels.latent.laplace import LaplaceApproximation
from bayes_panels.latent.system import LatentSystem, fixed_columns
from tests.support import numerical_gradient

GRID = np.linspace(-12, 12, 6001)
TIMES, UNITS = np.array([0, 1, 3, 4, 0, 1, 2, 4, 2, 3]), np.repeat([0, 1, 2], [4, 4, 2])
X, WEIGHTS = np.cos(np.arange(10)), 1 + np.arange(10) % 3 / 2
COUNTS = np.array([0, 0, 3, 1, 0, 0, 0, 7, 2, 0])
SHARED = {"ar1_sigma": 1.2, "ar1_rho": 0.6, "unit_sd[Intercept]": 0.8, "beta[Intercept]": -0.3, "beta[x]": 0.5}


def zero_inflated(y, eta, v):
    return np.log(v["zero"] * (y == 0) + (1 - v["zero"]) * stats.poisson.pmf(y, np.exp(eta)) + 1e-300)


def ordinal(y, eta, v):
    cuts = np.array([-np.inf, v["threshold[1]"], v["threshold[2]"], np.inf])
    return np.log(special.expit(cuts[y + 1] - eta) - special.expit(cuts[y] - eta) + 1e-300)


# The responses, their log-density given eta, and the family's own parameters
FAMILIES = {
    "poisson": (COUNTS, lambda y, eta, v: stats.poisson.logpmf(y, np.exp(eta)), {}),
    "bernoulli": (1 * (COUNTS > 0), lambda y, eta, v: special.log_expit(eta if y else -eta), {}),
    "negative_binomial": (
        COUNTS,
        lambda y, eta, v: stats.nbinom.logpmf(y, v["nb_alpha"], v["nb_alpha"] / (v["nb_alpha"] + np.exp(eta))),
        {"nb_alpha": 2.0},
    ),
    "zero_inflated_poisson": (COUNTS, zero_inflated, {"zero": 0.2}),
    "student_t": (
        COUNTS / 2,
        lambda y, eta, v: stats.t.logpdf(y, v["nu"], eta, v["sigma"]),
        {"nu": 4.0, "sigma": 0.7},
    ),
    "cumulative": (COUNTS.clip(0, 2), ordinal, {"threshold[1]": -0.2, "threshold[2]": 0.9}),
}


def spec_of(family, y, response="y"):
    rows = pd.DataFrame({"t": TIMES, "unit": UNITS, "x": X, "w": WEIGHTS, "y": y})
    return bp.Model(f"{response} ~ x + ar1() + (1 | unit)", rows, family=family, time="t", unit="unit")._spec


def prior_of_eta(v):
    path = v["ar1_sigma"] ** 2 * v["ar1_rho"] ** np.abs(TIMES[:, None] - TIMES)
    return v.get("beta[Intercept]", 0) + v["beta[x]"] * X, path + v["unit_sd[Intercept]"] ** 2 * (
        UNITS[:, None] == UNITS
    )


def dense_ep(log_densities, prior_mean, prior_covariance):
    """Return the log marginal likelihood, with the means and variances of eta (Rasmussen and Williams 2006, 3.6)."""
    count = len(prior_mean)
    linear, precision, log_scales = np.zeros((3, count))
    for row in np.tile(np.arange(count), 25):
        shrink = np.eye(count) + prior_covariance * precision
        covariance = np.linalg.solve(shrink, prior_covariance)
        mean = covariance @ linear
        cavity_variance = 1 / (1 / covariance[row, row] - precision[row])
        cavity_mean = cavity_variance * (mean[row] / covariance[row, row] - linear[row])
        nodes = cavity_mean + np.sqrt(cavity_variance) * GRID
        masses = np.exp(log_densities(row, prior_mean[row] + nodes) - GRID**2 / 2)
        first = masses @ nodes / masses.sum()
        second = masses @ (nodes - first) ** 2 / masses.sum()
        precision[row], linear[row] = 1 / second - 1 / cavity_variance, first / second - cavity_mean / cavity_variance
        log_scales[row] = np.log(masses.sum()) - special.logsumexp(
            linear[row] * nodes - precision[row] * nodes**2 / 2 - GRID**2 / 2
        )
    log_marginal = log_scales.sum() + (linear @ mean - np.linalg.slogdet(shrink)[1]) / 2
    return log_marginal, prior_mean + mean, np.diag(covariance)


def assert_like_the_twin(engine, values, expected):
    found = engine.approximate(values, 0.0)
    assert found.log_marginal == pytest.approx(expected[0], abs=5e-4)
    np.testing.assert_allclose(found.eta[0], expected[1], atol=1e-3)
    np.testing.assert_allclose(engine.system.eta_covariances(found.gaussian.factor)[0, 0], expected[2], rtol=2e-3)
    return found


@pytest.mark.parametrize(("family", "is_weighted"), [*((family, False) for family in FAMILIES), ("poisson", True)])
def test_the_value_the_moments_and_the_gradient_are_the_twins(family, is_weighted):
    y, log_density, own = FAMILIES[family]
    spec = spec_of(family, y, "y | weights(w)" if is_weighted else "y")
    point = np.array([(SHARED | own)[label] for label in spec.labels])
    weights = WEIGHTS if is_weighted else np.ones(10)
    by_label = dict(zip(spec.labels, point, strict=True))
    log_marginal, eta, variance = dense_ep(
        lambda row, eta: weights[row] * log_density(y[row], eta, by_label), *prior_of_eta(by_label)
    )
    engine = ExpectationPropagation(spec, LatentSystem(spec))
    found = assert_like_the_twin(engine, spec.unflatten(point), (log_marginal, eta, variance))
    slopes = numerical_gradient(lambda at: engine.approximate(spec.unflatten(at), 0.0).log_marginal, point)
    np.testing.assert_allclose(engine.gradient(spec.unflatten(point), found), slopes, atol=2e-3)


def test_fixed_effects_with_normal_priors_are_integrated_out_too():
    y, log_density, _ = FAMILIES["poisson"]
    spec, sds = spec_of("poisson", y), np.array([1.5, 0.7])
    mean, covariance = prior_of_eta(SHARED)
    expected = dense_ep(
        lambda row, eta: log_density(y[row], eta, {}), mean, covariance + (spec.design * sds**2) @ spec.design.T
    )
    engine = ExpectationPropagation(spec, LatentSystem(spec, fixed_columns(spec)), sds**-2)
    assert_like_the_twin(engine, spec.unflatten(np.array([SHARED[label] for label in spec.labels])), expected)


@pytest.mark.parametrize("approximation", [LaplaceApproximation, ExpectationPropagation])
def test_flat_priors_on_the_fixed_effects_give_the_restricted_likelihood(approximation):
    y = COUNTS / 2
    spec = spec_of("gaussian", y)
    covariance = prior_of_eta(SHARED)[1] + 0.5**2 * np.eye(10)
    information = spec.design.T @ np.linalg.solve(covariance, spec.design)
    fitted = spec.design @ np.linalg.solve(information, spec.design.T @ np.linalg.solve(covariance, y))
    expected = (
        stats.multivariate_normal.logpdf(y, fitted, covariance) - np.linalg.slogdet(information / 2 / np.pi)[1] / 2
    )
    values = spec.unflatten(np.array([(SHARED | {"sigma": 0.5})[label] for label in spec.labels]))
    found = approximation(spec, LatentSystem(spec, fixed_columns(spec))).approximate(values)
    assert found.log_marginal == pytest.approx(expected, abs=1e-6)


@given(st.sampled_from([0, 1, 4, 300, 10**6]), st.floats(-3, 3), st.floats(0.001, 4))
def test_a_site_matches_the_tilted_moments_at_any_count_and_spread(count, shift, cavity_sd):
    spec = bp.Model("y ~ 1", {"y": [count, 1]}, family="poisson")._spec
    cavity_mean = np.log(count + 1) + shift * cavity_sd
    nodes = np.linspace(-40 * cavity_sd, 40 * cavity_sd, 400_001) + cavity_mean
    with np.errstate(all="ignore"):
        log_masses = count * nodes - np.exp(nodes) + stats.norm.logpdf(nodes, cavity_mean, cavity_sd)
    masses = special.softmax(log_masses)
    mean = masses @ nodes
    variance = masses @ (nodes - mean) ** 2
    site = np.array([[(mean - cavity_mean) / cavity_sd**2] * 2, [1 / variance - cavity_sd**-2] * 2])
    found = tilted(spec, {}, np.full((1, 2), mean), 0, np.full(2, variance), *site)
    assert abs(found.shift[0]) < 2e-3 * np.sqrt(variance)
    assert abs(found.precision[0] - site[1, 0]) < 5e-3 / variance
    assert abs(found.scores[0, 0] - site[0, 0]) < 2e-3 / np.sqrt(variance)
