"""The sparse LDL' factorisation against dense algebra."""

import numpy as np
import pytest

from bayes_panels.kernels import sparse
from tests.kernels.patterns import on_pattern, pattern
from tests.support import numerical_gradient


@pytest.fixture(params=[(1, 0), (6, 0), (12, 0.15), (12, 0.4), (7, 1), (30, 0.05, 5), (140, 0.003, 3)], ids=str)
def matrix(request):
    (size, share, *border), rng = request.param, np.random.default_rng(0)
    is_tied = rng.random((size, size)) < share
    is_tied[size - sum(border) :, 2:] = True  # the first two columns lack the border
    lower = np.tril(rng.normal(size=(size, size)) * is_tied, -1)
    return lower + lower.T + np.diag(0.5 + np.abs(lower + lower.T).sum(axis=0))


def test_the_factors_are_choleskys_with_no_needless_entry(matrix):
    start, rows = pattern(matrix)
    factors, root = on_pattern(matrix, start, rows), np.linalg.cholesky(matrix)
    assert sparse.factor(start, rows, factors) == pytest.approx(np.linalg.slogdet(matrix)[1])
    expected = np.tril(root / np.diag(root), -1) + np.diag(np.diag(root) ** 2)
    np.testing.assert_allclose(factors, on_pattern(expected, start, rows))
    assert len(factors) == np.count_nonzero(root)


def test_entries_are_found_from_either_side(matrix):
    start, rows = pattern(matrix)
    first, second = map(np.ascontiguousarray, np.nonzero(matrix))
    places = sparse.locate(start, rows, first, second)
    np.testing.assert_array_equal(on_pattern(matrix, start, rows)[places], matrix[first, second])


def test_products_and_solutions(matrix):
    start, rows = pattern(matrix)
    stored, vector = on_pattern(matrix, start, rows), np.cos(np.arange(len(matrix)))
    product = sparse.multiply(start, rows, stored, vector)
    np.testing.assert_allclose(product, matrix @ vector)
    sparse.factor(start, rows, stored)
    sparse.solve_lower(start, rows, stored, product)
    product /= stored[: len(matrix)]
    sparse.solve_upper(start, rows, stored, product)
    np.testing.assert_allclose(product, vector)


def test_the_adjoint_is_the_derivative(matrix):
    start, rows = pattern(matrix)
    stored = on_pattern(matrix, start, rows)
    bar = np.random.default_rng(1).normal(size=len(stored))

    def factored(values):
        factors = values.copy()
        sparse.factor(start, rows, factors)
        return factors

    expected = bar @ numerical_gradient(factored, stored)
    sparse.factor_adjoint(start, rows, factored(stored), bar)
    np.testing.assert_allclose(bar, expected, atol=1e-8)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_a_determinant_beyond_the_range_of_floats_has_a_logarithm(scale):
    assert sparse.factor(*pattern(np.eye(50)), np.full(50, scale)) == pytest.approx(50 * np.log(scale))


@pytest.mark.parametrize("diagonal", [[1.0, -1.0, 1.0], [-1.0, -1.0, 1.0]])
def test_an_indefinite_matrix_has_no_log_determinant(diagonal):
    assert np.isnan(sparse.factor(*pattern(np.eye(3)), np.array(diagonal)))


def test_too_much_work_is_declined():
    assert len(pattern(np.ones((40, 40)), most_work=100)[0]) == 0
