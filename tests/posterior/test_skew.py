"""Lopsided posteriors are straightened for the sampler, which changes no distribution."""

import ctypes
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayes_panels as bp
from bayes_panels.kernels import callbacks
from bayes_panels.kernels.compiled import address_of
from bayes_panels.kernels.skew import skewed
from bayes_panels.kernels.spine import CORNERS
from bayes_panels.posterior.chains import Metric, _Chain
from bayes_panels.posterior.density import compile_density
from bayes_panels.posterior.modes import find_modes
from tests.support import numerical_gradient


def rare_counts(total):
    """Under the wide prior, exp(intercept) has a gamma posterior, and its log the density total x - 20 exp(x)."""
    rows = pd.DataFrame({"y": 1 * (np.arange(20) < total)})
    return bp.Model("y ~ 1", rows, family="poisson", priors={"beta": "Normal(0, 1000)"})


@settings(derandomize=True, deadline=None)
@given(st.floats(-30, 30), st.floats(0.05, 5), st.sampled_from([-1, 1]))
def test_the_map_rises_and_states_its_own_derivatives(shift, size, sign):
    here, ahead, behind = (skewed.py_func(shift + step, sign * size) for step in (0, 1e-5, -1e-5))
    assert here.slope > 0
    assert here.slope == pytest.approx((ahead.value - behind.value) / 2e-5, rel=1e-6)
    assert here.log_slope_derivative == pytest.approx(np.log(ahead.slope / behind.slope) / 2e-5, abs=1e-7)


@pytest.mark.parametrize("has_spine_and_stretches", [False, True])
def test_the_sampler_sees_the_density_times_the_jacobian_and_its_gradient(has_spine_and_stretches):
    rows = pd.DataFrame({"y": [0, 3, 1, 5, 2, 2], "t": range(6)})
    density = compile_density(bp.Model("y ~ ar1()", rows, family="negative_binomial", time="t")._spec)
    rng = np.random.default_rng(0)
    metric = Metric(density.start[:3].copy(), rng.normal(0, 0.4, (3, 3)), np.array([1.5, 0, -0.7]))
    if has_spine_and_stretches:
        matrix = metric.matrix * [[0, 1, 1], [0, 0, 0], [0, 1, 1]] + [[0, 0, 0], [0.5, 0, 0], [0, 0, 0]]
        metric = replace(metric, matrix=matrix, bends=rng.normal(0, 0.05, (1 + CORNERS, 3)), lead=1)
        directions = np.linalg.qr(rng.normal(size=(len(density.start) - 3, 2)))[0]
        metric = replace(metric, stretches=np.ascontiguousarray(0.5 * directions.T))
    chain = _Chain(density, metric, np.zeros((0, 0)), 0, np.random.SeedSequence(0))
    call = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 6)(address_of(callbacks.DENSITY))

    def seen(v):
        gradient, value = np.empty(len(v)), np.empty(1)
        assert call(len(v), *(own.ctypes.data for own in (v, gradient, value, chain._context))) == 0
        return value[0], gradient

    v = rng.normal(size=len(density.start))
    jacobian = [(metric.point(v + step) - metric.point(v - step)) / 2e-6 for step in 1e-6 * np.eye(len(v))]
    log_volume = np.linalg.slogdet(jacobian).logabsdet - np.linalg.slogdet(metric.matrix).logabsdet
    log_volume -= np.log1p((metric.stretches**2).sum(axis=1)).sum()
    assert seen(v)[0] == pytest.approx(density(metric.point(v)).value + log_volume, abs=1e-7)
    np.testing.assert_allclose(seen(v)[1], numerical_gradient(lambda v: seen(v)[0], v, 1e-5), atol=1e-6)


@pytest.mark.parametrize(("total", "skew"), [(1, 1), (4, 1), (19, 0)])
def test_a_skew_is_found_where_it_matters(total, skew):
    spec = rare_counts(total)._spec
    (metric,) = find_modes(compile_density(spec), spec).metrics
    assert metric.skews == pytest.approx([skew], abs=0.1)


def test_draws_of_a_lopsided_posterior_have_its_quantiles():
    fit = rare_counts(1).fit(draws=10_000, seed=1, progress=False)
    shares = stats.gamma(1, scale=1 / 20).cdf(np.exp(fit.idata["posterior"]["beta"].to_numpy().ravel()))
    for level in (0.01, 0.1, 0.5, 0.9, 0.99):
        assert (shares < level).mean() == pytest.approx(level, abs=4 * np.sqrt(level * (1 - level) / 10_000))
    assert not fit.diagnostics["divergences"]


def test_the_parameters_of_a_ridge_get_a_spine_and_no_skews():
    """Near a unit root, the data fix only the innovations' s.d., so sigma and rho are lopsided together."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"t": range(200), "y": rng.poisson(np.exp(7 + rng.normal(0, 0.05, 200).cumsum()))})
    spec = bp.Model("y ~ ar1()", rows, family="poisson", time="t")._spec
    (metric,) = find_modes(compile_density(spec), spec).metrics
    assert metric.bends.any()
    assert not metric.skews.any()


def test_a_tail_that_the_prior_cuts_off_gets_no_skew():
    """Three rows leave sigma a long upper tail, which ends in the wall of its half-normal prior."""
    rows = pd.DataFrame({"y": [-1.0, 0.2, 1.0]})
    spec = bp.Model("y ~ 1", rows, family="gaussian", priors={"sigma": "HalfNormal(10)"})._spec
    (metric,) = find_modes(compile_density(spec), spec).metrics
    assert not metric.skews.any()
