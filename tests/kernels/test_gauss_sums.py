"""Horner's rule against one exponential for each pair of nodes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_panels.kernels.compiled import kernel
from bayes_panels.kernels.gauss_sums import Axis, add_gauss_sums, scratch_for_sums

SPACINGS = st.sampled_from([0.0, 1e-12, 0.003, 0.2, 0.9, 4.0, 11.0, 80.0, 1e6])


@kernel
def gauss_sums(weights, source, target, reach):
    sums = np.zeros(target.size)
    add_gauss_sums(weights, source, sums, target, reach, scratch_for_sums(max(source.size, target.size)))
    return sums


@st.composite
def axes(draw):
    spacing, count = draw(SPACINGS) * draw(st.sampled_from([-1, 1])), draw(st.integers(1, 300))
    return Axis(draw(st.floats(-20, 20)) - spacing * draw(st.integers(0, count)), spacing, count)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(axes(), axes(), st.sampled_from([7.5, 36.0]), st.sampled_from([0, 600]))
def test_every_pair_within_reach_is_summed_with_all_its_digits(source, target, reach, log_height):
    weights = np.exp(np.random.default_rng(0).normal(log_height, 10, source.size))
    apart = np.subtract.outer(*(axis.first + axis.spacing * np.arange(axis.size) for axis in (target, source)))
    pairs = np.exp(np.log(weights) - apart**2 / 2)
    found = gauss_sums(weights, source, target, reach)
    assert (found >= (pairs * (np.abs(apart) < reach)).sum(axis=1) * (1 - 1e-6)).all()
    assert (found <= pairs.sum(axis=1) * (1 + 1e-6) + 1e-300).all()


@pytest.mark.parametrize("lost", [Axis(np.nan, 1.0, 5), Axis(0.0, np.nan, 5), Axis(np.inf, np.inf, 5)])
def test_an_axis_that_is_not_finite_gives_no_number(lost):
    sound = Axis(0.0, 1.0, 5)
    for source, target in [(lost, sound), (sound, lost)]:
        assert not np.nan_to_num(gauss_sums(np.ones(5), source, target, 7.5)).any()
