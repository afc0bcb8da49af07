"""Each family's moments, distribution function and draws."""

import numpy as np
import pytest

from bayes_panels.families import find_family
from tests import dense

ETA = np.array([-2.0, 0.3, 1.5])
pytestmark = pytest.mark.parametrize(
    ("name", "link", "size", "dispersion"),
    [
        ("bernoulli", "logit", 1, 1.0),
        *(("binomial", link, 7, 1.0) for link in dense.INVERSE_LINKS),
        ("poisson", "log", 1, 1.0),
        ("negative_binomial", "log", 1, 0.6),
        ("negative_binomial", "log", 1, 1e5),
        ("gaussian", "identity", 1, 0.6),
        ("gaussian", "identity", 3, 1.0),
    ],
)


def stated(name, link, eta, size, dispersion):
    family = find_family(name, link, has_modifier=size != 1)
    return family, family.at(eta, size, dict.fromkeys(family.shared, dispersion))


def test_moments_and_cdf_are_scipys(name, link, size, dispersion):
    family, row = stated(name, link, ETA, size, dispersion)
    law = dense.distribution(name, ETA, size, dispersion, link)
    y = np.arange(-1.0, 10)[:, None]
    np.testing.assert_allclose(family.mean(row), law.mean())
    np.testing.assert_allclose(family.variance(row), law.var())
    np.testing.assert_allclose(family.cdf(y, row), law.cdf(y), atol=1e-9)


def test_draws_follow_the_distribution(name, link, size, dispersion):
    count, law = 20_000, dense.distribution(name, ETA, size, dispersion, link)
    rng = np.random.default_rng(0)
    family, row = stated(name, link, np.tile(ETA, (count, 1)), size, dispersion)
    draws = family.draw(row, rng)
    for y in range(-1, 8):
        np.testing.assert_allclose((draws <= y).mean(axis=0), law.cdf(y), atol=2.2 / np.sqrt(count))
