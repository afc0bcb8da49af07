"""The whitening kernel against its dense formula."""

import numpy as np
import pytest

from bayes_panels.kernels import sparse
from bayes_panels.kernels.whiten import whiten, whiten_adjoint
from tests.kernels.patterns import on_pattern, pattern
from tests.support import numerical_gradient

SIZE = 7


class Problem:
    """A path of six states, and one coefficient that the data tie to them all."""

    def __init__(self, weight):
        rng = np.random.default_rng(0)
        design = np.column_stack([np.eye(SIZE - 1), rng.normal(size=SIZE - 1)])
        self.curvature = design.T @ (rng.uniform(0.5, 3, (SIZE - 1, 1)) * design)
        self.entries = np.array([(0, k, k) for k in range(6)] + [(1, k + 1, k) for k in range(5)] + [(2, 6, 6)])
        self.varying = [rng.normal(size=SIZE), np.array([2.0, -0.8, 0.3]), np.array([weight]), rng.normal(size=SIZE)]
        start, rows = pattern(self.curvature + self.precision(self.varying[1]))
        places = sparse.locate(start, rows, self.entries[:, 1].copy(), self.entries[:, 2].copy())
        entries = np.column_stack([places, self.entries]).astype(np.uint32)
        self.fixed = [on_pattern(self.curvature, start, rows), start, rows, entries]

    def precision(self, table):
        matrix, (which, row, column) = np.zeros((SIZE, SIZE)), self.entries.T
        matrix[row, column] = matrix[column, row] = table[which]
        return matrix

    def dense(self, z, table, weight, linear):
        prior = self.precision(table)
        joint = prior + weight * self.curvature
        x = np.linalg.solve(joint, weight * linear) + np.linalg.solve(np.linalg.cholesky(joint).T, z)
        return np.append(x, -(x @ prior @ x + np.linalg.slogdet(joint)[1]) / 2)


@pytest.fixture(params=[0.0, 0.4, 50.0])
def problem(request):
    return Problem(request.param)


def test_the_value_is_the_dense_formula(problem):
    x, total, *_ = whiten(*problem.varying, *problem.fixed)
    np.testing.assert_allclose(np.append(x, total), problem.dense(*problem.varying))


def test_the_adjoint_is_the_dense_formulas_derivative(problem):
    bar, varying = np.random.default_rng(1).normal(size=SIZE + 1), problem.varying
    saved = whiten(*varying, *problem.fixed)[2:]
    found = whiten_adjoint(bar[:-1], bar[-1:], *saved, *varying, *problem.fixed)
    for at, value in enumerate(varying):
        jacobian = numerical_gradient(lambda v, at=at: problem.dense(*varying[:at], v, *varying[at + 1 :]), value, 1e-5)
        np.testing.assert_allclose(found[at], bar @ jacobian, rtol=1e-6, atol=1e-7)
