"""The kernel for a chain with a border, against the sparse one, which test_whiten.py holds to the dense formula."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_panels as bp
from bayes_panels.kernels import sparse
from bayes_panels.kernels.whiten import whiten, whiten_adjoint
from bayes_panels.kernels.whiten_chain import whiten_chain, whiten_chain_adjoint
from bayes_panels.posterior.approximation import affordable_system
from bayes_panels.posterior.chain_form import WIDEST_BORDER, chain_form, looks_like_chain
from tests.kernels.patterns import on_pattern, pattern


def arguments(rng, length, width, tied=()):
    """Paths that break at random, and coefficients with a joint prior. The prior also ties the pairs `tied`."""
    size = length + width
    design = np.column_stack([np.eye(length), rng.normal(size=(length, width))])
    curvature = design.T @ (rng.uniform(0.5, 3, (length, 1)) * design)
    linked = [(1, k + 1, k) for k in range(length - 1) if rng.random() < 0.8]
    among = [(3, a, b) for a in range(length, size) for b in range(length, a)]
    diagonal = [(0 if k < length else 2, k, k) for k in range(size)]
    entries = np.array([*diagonal, *linked, *among, (0, 0, 0), *((3, *pair) for pair in tied)])
    filled = np.abs(curvature)
    filled[entries[:, 1], entries[:, 2]] = filled[entries[:, 2], entries[:, 1]] = 1
    start, rows = pattern(filled)
    places = sparse.locate(start, rows, entries[:, 1].copy(), entries[:, 2].copy())
    return on_pattern(curvature, start, rows), start, rows, np.column_stack([places, entries]).astype(np.uint32)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(2, 40), st.integers(0, 7), st.sampled_from([0.0, 0.4, 50.0]), st.integers(0, 999))
def test_values_and_derivatives_are_the_sparse_kernels(length, width, weight, seed):
    rng = np.random.default_rng(seed)
    fixed = arguments(rng, length, width)
    size = length + width
    varying = rng.normal(size=size), np.array([2.0, -0.8, 0.9, 0.1]), np.array([weight]), rng.normal(size=size)
    bars = rng.normal(size=size), rng.normal(size=1)

    def run(forward, adjoint, rest):
        x, total, *saved = forward(*varying, *rest)
        return x, total, *adjoint(*bars, *saved, *varying, *rest)

    found = run(whiten_chain, whiten_chain_adjoint, chain_form(*fixed))
    for own, expected in zip(found, run(whiten, whiten_adjoint, fixed), strict=True):
        np.testing.assert_allclose(own, expected, rtol=1e-8, atol=1e-9)


def test_a_matrix_that_is_not_definite_gives_nan():
    form = chain_form(*arguments(np.random.default_rng(0), 9, 2))
    for table in ([-2.0, -0.8, 0.9, 0.1], [2.0, -0.8, -0.9, 0.1]):
        assert np.isnan(whiten_chain(np.ones(11), np.array(table), np.zeros(1), np.ones(11), *form)[1])


@pytest.mark.parametrize(
    ("length", "width", "tied"), [(60, WIDEST_BORDER + 1, []), (60, 1, [(2, 0)]), (9, 2, [(9, 3)])], ids=str
)
def test_a_wide_border_a_wider_band_or_a_prior_across_the_border_is_left_to_the_sparse_kernel(length, width, tied):
    assert chain_form(*arguments(np.random.default_rng(0), length, width, tied)) is None


@pytest.mark.parametrize(("units", "is_chain"), [(3, True), (5, True), (8, False), (30, False)])
def test_a_border_that_is_mostly_empty_is_left_to_the_sparse_kernel(units, is_chain):
    """A unit's effect touches its own path alone. The kernel that is compiled ahead is the one that runs."""
    unit, t = np.indices((units, 40)).reshape(2, -1)
    rows = pd.DataFrame({"unit": unit, "t": t, "y": t % 7})
    spec = bp.Model("y ~ (1 | unit) + ar1(per=unit)", rows, family="poisson", time="t", unit="unit")._spec
    system, _ = affordable_system(spec)
    form = chain_form(np.ones(system.pattern.stored), system.pattern.start, system.pattern.rows, system.entries)
    assert (form is not None) == looks_like_chain(spec) == is_chain
