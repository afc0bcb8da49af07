"""Each family's compiled log-density and its derivatives."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from scipy import special

from bayes_panels.families import find_family
from bayes_panels.families.evaluation import for_kernels
from bayes_panels.kernels.pointwise import row_derivatives
from bayes_panels.kernels.row import OBSERVED
from tests import dense
from tests.support import numerical_gradient

COUNTS = [0, 1, 2, 15, 16, 17, 40, 3000]
# Family, link, responses, size and dispersion.
SETTINGS = [
    *(("bernoulli", link, [0, 1], 1, 1.0) for link in dense.INVERSE_LINKS),
    *(("binomial", link, [0, 3, 2000], 2000, 1.0) for link in dense.INVERSE_LINKS),
    ("poisson", "log", COUNTS, 1, 1.0),
    *(("negative_binomial", "log", COUNTS, 1, alpha) for alpha in (1e-3, 0.7, 15.0, 17.0, 1e3)),
    ("gaussian", "identity", [-2.5, 0.0, 40.0], 1, 0.6),
    ("gaussian", "identity", [-2.5, 0.0, 40.0], 2.5, 1.0),
]
every_setting = pytest.mark.parametrize(("name", "link", "y", "size", "dispersion"), SETTINGS)


class Found(NamedTuple):
    """For each response, by eta and any other parameter."""

    log_density: np.ndarray
    score: np.ndarray
    information: np.ndarray


def row(name, link, y, size, eta, dispersion):
    family = find_family(name, link, has_modifier=size != 1)
    outcomes = family.outcomes(np.array(y, float), np.full(len(y), float(size)))
    eta, values = np.full((1, len(y)), float(eta)), dict.fromkeys(family.shared, np.full(1, float(dispersion)))
    log_density = family.log_densities(outcomes, eta, values)[0]
    total, score, information = row_derivatives(for_kernels(family, outcomes, eta, values), OBSERVED)
    np.testing.assert_allclose(total, log_density.sum())
    return Found(log_density, score, information)


@every_setting
@pytest.mark.parametrize("eta", [-6, -0.4, 0, 1.7])
def test_the_density_is_scipys(name, link, y, size, dispersion, eta):
    found = row(name, link, y, size, eta, dispersion).log_density
    np.testing.assert_allclose(found, dense.log_density(name, y, eta, size, dispersion, link), 1e-9, 1e-9)


@every_setting
@pytest.mark.parametrize("eta", [-35, -6, 0, 1.7, 9])
def test_derivatives_are_those_of_the_density(name, link, y, size, dispersion, eta):
    def moved(v):
        own = row(name, link, y, size, eta + v[0], dispersion * np.exp(v[1]))
        return np.vstack([own.log_density, own.score])

    found = row(name, link, y, size, eta, dispersion)
    slopes = numerical_gradient(moved, [0, 0], 1e-3)
    for axis, scale in enumerate([1, dispersion][: len(found.score)]):
        derivatives = [found.score[axis], *-found.information[axis]]
        for own, of, slope in zip(derivatives, moved([0, 0]), slopes[..., axis], strict=True):
            np.testing.assert_allclose(own * scale, slope, 1e-6, 1e-8 * (1 + np.abs(of).max()))


def test_the_negative_binomial_keeps_its_curvature_for_huge_counts():
    found = row("negative_binomial", "log", [3e14], 1, math.log(1e14), 2.0)
    assert (found.score[0, 0], found.information[0, 0, 0]) == pytest.approx((4.0, 6.0), rel=1e-12)


@pytest.mark.parametrize("alpha", [1e-3, 1.0, 1e2, 1e4, 1e6, 1e8, 1e10])
@pytest.mark.parametrize("y", COUNTS)
def test_the_negative_binomial_keeps_its_digits_up_to_the_poisson_limit(alpha, y):
    mean = 1.5 * y + 3
    found = row("negative_binomial", "log", [y], 1, math.log(mean), alpha)
    rising = math.fsum(math.log1p(k / alpha) for k in range(y))
    expected = rising + y * math.log(mean) - (y + alpha) * math.log1p(mean / alpha) - math.lgamma(y + 1)
    assert found.log_density[0] == pytest.approx(expected, abs=1e-9)
    # By log alpha, which is the scale on which samplers and optimisers move.
    slope = (y + alpha) * mean / (alpha + mean) - alpha * math.log1p(mean / alpha)
    assert alpha * found.score[1, 0] == pytest.approx(slope - math.fsum(k / (alpha + k) for k in range(y)), abs=1e-9)


@pytest.mark.parametrize("eta", [-800, -301, -40, -30.01, -29.99, -9, 9, 29.99, 40, 250])
@pytest.mark.parametrize("link", dense.INVERSE_LINKS)
def test_binary_densities_stay_exact_far_in_the_tails(link, eta):
    expected = {
        "logit": special.log_expit([-eta, eta]),
        "probit": special.log_ndtr([-eta, eta]),
        "cloglog": [-math.exp(eta), eta if eta < -35 else math.log(-math.expm1(-math.exp(eta)))],
    }[link]
    found = row("bernoulli", link, [0, 1], 1, eta, 1)
    np.testing.assert_allclose(found.log_density, expected, 1e-10, 1e-14)
    assert all(np.isfinite(part).all() for part in found)
    assert found.score[0, 0] <= 0 <= found.score[0, 1]
    assert (found.information >= -1e-12).all()
