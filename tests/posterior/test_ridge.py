"""A lopsided ridge is made straight and normal for the sampler, which changes no distribution."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bayes_panels as bp
from bayes_panels.kernels.newton import Slope
from bayes_panels.kernels.spine import CORNERS, hinge
from bayes_panels.posterior.chains import Metric
from bayes_panels.posterior.density import compile_density
from bayes_panels.posterior.modes import find_modes
from bayes_panels.posterior.ridge import follow_ridge

WIDTH = 0.2
AT_MODE = Metric(np.zeros(2), np.array([[WIDTH, 1.0], [0.0, 1.0]]), np.zeros(2))


def banana(point):
    """The exponential of the second parameter is exponential, and the first lies close to a parabola in the second."""
    follower, lead = point
    apart = (follower - lead - 0.1 * lead**2) / WIDTH
    slopes = [-apart / WIDTH, 1 - np.exp(lead) + apart * (1 + 0.2 * lead) / WIDTH]
    return Slope(lead - np.exp(lead) - apart**2 / 2, np.array(slopes))


@settings(derandomize=True, deadline=None)
@given(st.floats(-300, 300), st.integers(0, CORNERS))
def test_a_hinge_states_its_own_derivatives(position, row):
    here, ahead, behind = (hinge.py_func(position + step, row) for step in (0, 1e-5, -1e-5))
    assert here.slope == pytest.approx((ahead.value - behind.value) / 2e-5, abs=1e-7)
    assert here.curvature == pytest.approx((ahead.slope - behind.slope) / 2e-5, abs=1e-7)


@pytest.mark.parametrize("score", [-2.5, -1, 0, 1, 2.5])
def test_the_first_coordinate_is_the_leads_normal_score_and_stays_on_the_ridge(score):
    metric = follow_ridge(banana, AT_MODE, lead=1)
    follower, lead = metric.point(np.array([score, 0]))
    assert special.ndtri(stats.expon.cdf(np.exp(lead))) == pytest.approx(score, abs=0.1)
    assert follower == pytest.approx(lead + 0.1 * lead**2, abs=1.5 * WIDTH)
    assert metric.point(np.array([score, 1])) == pytest.approx([follower + WIDTH, lead])


def test_the_spine_allows_for_the_width_of_the_ridge():
    """The follower's s.d. is exp(lead / 2). The lead is standard normal, though the joint mode has it at -1/2."""

    def funnel(point):
        follower, lead = point
        square = follower**2 * np.exp(-lead)
        slopes = [-follower * np.exp(-lead), (square - 1) / 2 - lead]
        return Slope(-(lead**2 + lead + square) / 2, np.array(slopes))

    metric = follow_ridge(funnel, Metric(np.array([0, -0.5]), np.eye(2), np.zeros(2)), lead=1)
    for score in (-2, 0, 2):
        assert metric.point(np.array([score, 0]))[1] == pytest.approx(score, abs=0.05)


@pytest.mark.parametrize("beyond", [np.nan, -1.5], ids=["not finite", "never falls"])
def test_a_ridge_that_cannot_be_traced_to_its_end_gets_no_spine(beyond):
    def cut_short(point):
        return banana(point) if point[1] > -1 else Slope(beyond - point[0] ** 2 / 2, np.array([-point[0], 0]))

    assert follow_ridge(cut_short, AT_MODE, lead=1) is None


def test_draws_along_a_spine_have_the_posteriors_quantiles():
    """The intercept is integrated out exactly, which leaves sigma alone with a long tail."""
    y = np.array([-1.0, 0.2, 1.0])
    priors = {"beta": "Normal(0, 100)", "sigma": "HalfNormal(10)"}
    model = bp.Model("y ~ 1", pd.DataFrame({"y": y}), family="gaussian", priors=priors)
    (metric,) = find_modes(compile_density(model._spec), model._spec).metrics
    assert metric.bends.any()

    grid = np.geomspace(0.05, 60, 500)
    likelihood = [stats.multivariate_normal(cov=100**2 + sigma**2 * np.eye(3)).pdf(y) for sigma in grid]
    cdf = integrate.cumulative_trapezoid(likelihood * stats.halfnorm(scale=10).pdf(grid), grid, initial=0)
    fit = model.fit(draws=10_000, seed=1, progress=False)
    shares = np.interp(fit.idata["posterior"]["sigma"].to_numpy().ravel(), grid, cdf / cdf[-1])
    for level in (0.01, 0.1, 0.5, 0.9, 0.99):
        assert (shares < level).mean() == pytest.approx(level, abs=4 * np.sqrt(level * (1 - level) / 10_000))
    assert fit.converged


@pytest.mark.parametrize("method", ["nuts", "approximate"])
def test_the_long_tail_of_an_absent_path_has_its_true_mass(method):
    """As rho nears 1 the path is a constant, which the intercept takes up, so the data no longer bound its s.d."""
    units, times, draws = 10, 30, 4000
    y = np.random.default_rng(0).normal(size=(times, units))
    rows = pd.DataFrame({"y": y.ravel(), "t": np.repeat(range(times), units), "unit": np.tile(range(units), times)})
    priors = {"beta": "Normal(0, 2.5)", "sigma": "LogNormal(0, 0.001)", "ar1_sigma": "HalfNormal(1)"}
    model = bp.Model("y ~ ar1()", rows, family="gaussian", time="t", unit="unit", priors=priors)
    fit = model.fit(method=method, draws=draws, seed=1, progress=False)
    sampled = fit.idata["posterior"]["ar1_sigma"].to_numpy()

    edges = np.geomspace(1e-4, 5, 121)
    sds, rhos = np.sqrt(edges[1:] * edges[:-1]), np.tanh(np.linspace(-5, 8, 60))
    lags, means = np.abs(np.subtract.outer(range(times), range(times))), y.mean(axis=1)
    covariances = sds[:, None, None, None] ** 2 * rhos[:, None, None] ** lags + 2.5**2 + np.eye(times) / units
    logliks = -(np.linalg.slogdet(covariances).logabsdet + np.linalg.inv(covariances) @ means @ means) / 2
    masses = np.exp(logliks) @ (1 - rhos**2) * sds * stats.halfnorm.pdf(sds)
    for first in np.searchsorted(edges, [0.1, 0.3, 0.8]):
        share = masses[first:].sum() / masses.sum()
        assert (sampled > edges[first]).mean() == pytest.approx(share, abs=4 * np.sqrt(share / draws))
