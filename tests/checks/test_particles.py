import numpy as np
import pytest
from scipy import special, stats

from bayes_panels.checks.particles import filter_step

LINK, VARIANCE, DRAWS = 0.8, 0.3, 2000
SERIES = {
    "large counts": (lambda y, x: stats.poisson.logpmf(y, 2000 * np.exp(x)), [2100, 900, 7000, 6500]),
    "binary": (lambda y, x: special.log_expit((2 * y - 1) * 3 * x), [1, 1, 0, 1]),
    "heavy tails": (lambda y, x: stats.t.logpdf(y, 3, x, 0.2), [0.1, 0.4, 2.0, 0.3]),
}


def by_quadrature(density, ys):
    nodes = np.linspace(-4, 4, 1601)
    ahead = stats.norm.pdf(nodes, 0, VARIANCE**0.5)
    moves = stats.norm.pdf(nodes[:, None], LINK * nodes, VARIANCE**0.5)
    for y in ys:
        joint = ahead * np.exp(density(y, nodes)) * (nodes[1] - nodes[0])
        ahead = moves @ joint
    return np.log(joint.sum())


def by_particles(density, ys, particles):
    rng = np.random.default_rng(0)
    states = np.zeros((DRAWS, particles, 2))
    total = 0
    for y in ys:
        variance = np.full((DRAWS, 1, 2), VARIANCE)
        states, found, _ = filter_step(LINK * states, variance, lambda x, y=y: density(y, x), rng)
        total += found
    return total.ravel()


# With heavy tails the state has two peaks. One particle is then too noisy for its mean to show anything.
@pytest.mark.parametrize(("name", "particles"), [*((name, 16) for name in SERIES), ("large counts", 1), ("binary", 1)])
def test_the_filters_likelihood_is_unbiased(name, particles):
    ratios = np.exp(by_particles(*SERIES[name], particles) - by_quadrature(*SERIES[name]))
    error = stats.sem(ratios)
    assert abs(ratios.mean() - 1) < 4 * error < 0.5


def test_sharp_responses_far_from_the_prediction_leave_little_noise():
    assert by_particles(*SERIES["large counts"], 16).std() < 0.1
