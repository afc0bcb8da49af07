"""The supernodal kernels, the order and the padded pattern, against dense algebra."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from bayes_panels.kernels import cholesky, supernodal
from bayes_panels.kernels.cholesky import Pattern, minimum_degree_order
from tests.kernels.patterns import on_pattern


@st.composite
def matrices(draw):
    """Random ties, with a few cliques that make wide supernodes with many rows below them."""
    size, rng = draw(st.integers(1, 220)), np.random.default_rng(draw(st.integers(0, 1000)))
    is_tied = rng.random((size, size)) < draw(st.sampled_from([0, 0.005, 0.03, 0.5]))
    for _ in range(draw(st.integers(0, 3))):
        clique = rng.random(size) < rng.random()
        is_tied |= np.outer(clique, clique)
    lower = np.tril(rng.normal(size=(size, size)) * is_tied, -1)
    return lower + lower.T + np.diag(0.5 + np.abs(lower + lower.T).sum(axis=0))


@given(matrices(), st.booleans(), st.booleans())
def test_the_factor_its_inverse_and_its_draws_are_the_dense_ones(matrix, is_padded, by_supernodes):
    pattern = Pattern.of(len(matrix), *np.nonzero(matrix))
    if is_padded:
        pattern = Pattern(*supernodal.relax(pattern.start, pattern.rows))
    bounds = supernodal.find_supernodes(pattern.start, pattern.rows), int(np.diff(pattern.start).max())
    with (
        mock.patch.object(Pattern, "supernodes", bounds if by_supernodes else None),
        mock.patch.object(Pattern, "is_heavy", by_supernodes),
    ):
        factor = pattern.factor(on_pattern(matrix, pattern.start, pattern.rows))
        inverse, draws = factor.selected_inverse, factor.draw(np.random.default_rng(0), cholesky.DRAWS_TOGETHER + 3)
    assert factor.logdet == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(inverse, on_pattern(np.linalg.inv(matrix), pattern.start, pattern.rows), atol=1e-12)
    noise = np.random.default_rng(0).standard_normal(draws.shape)
    np.testing.assert_allclose(draws @ np.linalg.cholesky(matrix), noise, atol=1e-9)


@given(matrices())
def test_a_postorder_keeps_the_fill_in(matrix):
    pattern = Pattern.of(len(matrix), *np.nonzero(matrix))
    order = pattern.postorder()
    assert sorted(order) == list(range(len(matrix)))
    assert Pattern.of(len(matrix), *np.nonzero(matrix[np.ix_(order, order)])).stored == pattern.stored


@pytest.mark.parametrize("size", [30, 3000])
def test_the_order_leaves_a_tree_with_next_to_no_fill_in_even_around_a_hub(size):
    rng = np.random.default_rng(0)
    children = np.arange(1, size)
    parents = rng.integers(children) * (rng.random(size - 1) < 0.5)
    half = sparse.csr_array((np.ones(size - 1), (children, parents)), (size, size))
    place = np.argsort(minimum_degree_order(half + half.T))
    assert Pattern.of(size, place[children], place[parents]).stored - (2 * size - 1) <= size // 10 * (size > 100)
