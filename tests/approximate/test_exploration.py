"""The priors' scores, and importance sampling on densities whose moments are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayes_panels.approximate.importance import importance_sample, smoothed_draws
from bayes_panels.approximate.modes import Normal
from bayes_panels.kernels.newton import definite_root
from bayes_panels.parameters.prior import KINDS, Prior
from tests.support import numerical_gradient


@pytest.mark.parametrize("kind", KINDS)
@given(score=st.floats(-4, 4))
def test_a_score_is_that_of_the_priors_quantile(kind, score):
    arguments = KINDS[kind].arguments.split()
    prior = Prior(kind, tuple(1.5 + np.arange(len(arguments))))
    value = prior.at_score(np.array([score]))
    assert value == pytest.approx(prior.quantile(stats.norm.cdf(score)), rel=1e-7, abs=1e-9)
    assert prior.score_of(value) == pytest.approx(score, abs=1e-6)


def test_a_score_far_in_the_upper_tail_keeps_its_digits():
    assert Prior("Exponential", (1.0,)).at_score(np.array([20.0])) == pytest.approx(-stats.norm.logsf(20))


class Known:
    def __init__(self, log_densities):
        self.log_densities = self.probe = log_densities

    def root(self, point):
        def gradient(at):
            return numerical_gradient(lambda moved: self.log_densities(moved[None])[0], at)

        hessian = np.array([gradient(point + step) - gradient(point - step) for step in 0.01 * np.eye(len(point))])
        axes, lengths, _ = np.linalg.svd(definite_root((hessian + hessian.T) / 0.04))
        return axes * np.minimum(lengths, 1.2)

    def quantities(self, points):
        return points


def banana(points):
    x, y = points.T
    return -(x**2) / 2 - (y - x**2 / 2) ** 2 / 0.08


def funnel(points):
    x, y = points.T
    return -(x**2) / 2 - x / 2 - y**2 * np.exp(-x) / 2


def two_modes(points):
    x, y = points.T
    return np.logaddexp(np.log(0.7) - (x + 4) ** 2 / 2, np.log(0.3 * 2) - 2 * (x - 3) ** 2) - y**2 / 2


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("log_densities", "modes", "mean", "variance"),
    [
        (banana, [(0, 0)], (0, 0.5), (1, 0.54)),
        (funnel, [(-0.5, 0)], (0, 0), (1, np.exp(0.5))),
        (two_modes, [(-4, 0), (3, 0)], (-1.9, 0), (0.7 + 0.3 / 4 + 0.21 * 49, 1)),
    ],
)
def test_the_draws_have_the_moments_of_a_hard_density(log_densities, modes, mean, variance, seed):
    target, rng = Known(log_densities), np.random.default_rng(seed)
    normals = [Normal(mode, target.root(mode)) for mode in np.array(modes, float)]
    found = importance_sample(target, normals, 300, 5000, rng)
    draws, _ = smoothed_draws(found, 20_000, rng)
    assert len(np.unique(draws[:, 0])) == len(draws)
    assert np.abs((draws.mean(axis=0) - mean) / np.sqrt(variance)).max() < 0.15
    assert np.abs(draws.std(axis=0) / np.sqrt(variance) - 1).max() < 0.15


def test_a_normal_density_takes_only_the_first_points():
    target = Known(lambda points: -(points**2).sum(axis=1) / 2)
    found = importance_sample(target, [Normal(np.zeros(5), np.eye(5))], 64, 5000, np.random.default_rng(0))
    assert len(found.points) == 64
    np.testing.assert_allclose(found.weights @ found.points, 0, atol=0.05)
