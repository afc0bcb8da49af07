"""The adaptive filter, smoother and sampler against a filter on one fixed grid, at fixed parameters."""

import numpy as np
import pytest

import bayes_panels as bp
from bayes_panels.maximum_likelihood.exact import Exact
from bayes_panels.maximum_likelihood.laplace import Laplace
from tests import dense
from tests.support import numerical_gradient

WHOLE, FRACTIONAL = [0, 1, 1, 1, 2, 5, 6, 8, 9, 9, 30, 31], [0, 0.4, 0.4, 1.7, 2, 3.1, 6.5, 7, 7.2, 9]
# Family, link, times, level, sigma, rho and dispersion.
SETTINGS = {
    "weak binary": ("bernoulli", None, WHOLE, 0.3, 3.0, 0.7, {}),
    "negative rho": ("bernoulli", "probit", WHOLE, 0.3, 1.0, -0.8, {}),
    "no correlation": ("poisson", None, WHOLE, 0.0, 1.0, 0.0, {}),
    "nearly a walk": ("poisson", None, WHOLE, 1.0, 1.0, 0.99, {}),
    "fractional gaps": ("binomial", "cloglog", FRACTIONAL, -1.0, 0.4, 0.5, {}),
    "overdispersed": ("negative_binomial", None, FRACTIONAL, 2.0, 0.8, 0.6, {"nb_alpha": 3.0}),
    "thousands": ("poisson", None, WHOLE, 8.5, 0.1, 0.8, {}),
    "gaussian": ("gaussian", None, WHOLE, 1.0, 0.8, -0.4, {"sigma": 0.5}),
}


class Problem:
    def __init__(self, family, link, times, level, sigma, rho, dispersion):
        self.data = dense.series(family, times, level=level, sigma=sigma, rho=rho)
        self.family, self.link = family, link
        self.values = {"beta[Intercept]": level, "beta[x]": 0.5, "ar1_sigma": sigma, "ar1_rho": rho, **dispersion}
        model = bp.Model(f"{dense.response(family)} ~ x + ar1()", self.data, family=family, link=link, time="t")
        self.point = np.array(list(self.values.values()))
        self.exact, self.by_name = Exact(model._spec, level=2), model._spec.unflatten(self.point)

    def plain(self, point):
        return dense.filter_series(self.data, self.family, dict(zip(self.values, point, strict=True)), self.link, 201)


@pytest.fixture(params=SETTINGS)
def problem(request):
    return Problem(*SETTINGS[request.param])


def test_the_likelihood_and_its_gradient(problem):
    loglik, gradient = problem.exact.gradient(problem.by_name)
    assert loglik == pytest.approx(problem.plain(problem.point)[0], abs=1e-6)
    assert problem.exact.value(problem.by_name) == pytest.approx(loglik, abs=1e-9)
    expected = numerical_gradient(lambda point: problem.plain(point)[0], problem.point, 1e-5)
    np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-4)


def test_the_compiled_search_finds_the_general_one_s_mode_even_from_a_start_that_overflows(problem):
    mode = Laplace(problem.exact.spec).engine.approximate(problem.by_name)
    for start in (0.0, -20.0, 1e300):
        problem.exact.engine.last_mean = np.full(len(mode.gaussian.mean), start)
        guide = problem.exact._guide(problem.by_name)
        np.testing.assert_allclose(guide.x, mode.gaussian.mean, atol=1e-8)
        np.testing.assert_allclose(guide.chain.pivot, mode.gaussian.factor.pivots, rtol=1e-7)
        assert guide.loglik == pytest.approx(mode.log_marginal, abs=1e-7)


def test_the_smoothed_path_and_draws_of_it(problem):
    _, grid, _, smoothed = problem.plain(problem.point)
    mean, sd = smoothed @ grid, np.sqrt(smoothed @ grid**2 - (smoothed @ grid) ** 2)
    path = problem.exact.conditional(problem.by_name)
    np.testing.assert_allclose(path.mean["ar1"], mean, atol=1e-5)
    np.testing.assert_allclose(path.sd["ar1"], sd, rtol=1e-4)
    standard = (path.draw(np.random.default_rng(0), 20_000)["ar1"] - mean) / sd
    np.testing.assert_allclose(standard.mean(axis=0), 0, atol=0.03)
    np.testing.assert_allclose(standard.std(axis=0), 1, atol=0.03)


def test_draws_of_a_gaussian_path_have_its_joint_covariance():
    problem = Problem("gaussian", None, np.arange(6), 0.0, 1.0, -0.8, {"sigma": 1.5})
    draws = problem.exact.conditional(problem.by_name).draw(np.random.default_rng(0), 40_000)["ar1"]
    expected = np.linalg.inv(np.linalg.inv(dense.covariance(range(6), 1.0, -0.8)) + np.eye(6) / 1.5**2)
    np.testing.assert_allclose(np.cov(draws.T), expected, atol=0.015)
