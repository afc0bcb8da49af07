"""Any cross-covariance gives paths whose covariance is its Kronecker product with the covariance in time."""

import numpy as np
import pytest

from bayes_panels.model.draws import repeated
from bayes_panels.parameters.backend import NUMPY
from bayes_panels.terms import product, state_term
from bayes_panels.terms.base import Precision
from tests.state_twin import model_of, panel, some_point

BETWEEN = np.array([[2.0, -0.9, 0.0], [-0.9, 3.0, 0.5], [0.0, 0.5, 1.0]])  # a precision


class Banded:
    """A known covariance, with a sparse inverse and unequal variances."""

    title = law = "banded"
    parameters = ()
    rows, columns = np.array([[0, 1, 2, 1, 2], [0, 1, 2, 0, 1]])

    def mix(self, xp, values, independent):
        return np.linalg.cholesky(np.linalg.inv(BETWEEN)) @ independent

    def precision(self, xp, values):
        return Precision(BETWEEN[self.rows, self.columns], np.linalg.slogdet(BETWEEN).logabsdet)


def dense_precision(term, values):
    """Of the elements that have one, which a trend's starting values have not."""
    which, row, column = term.precision_entries().T
    table, logdet = term.precision(NUMPY, values)
    lower = np.zeros((term.size, term.size))
    np.add.at(lower, (np.maximum(row, column), np.minimum(row, column)), table[which])
    kept = np.unique(row)
    return (lower + np.tril(lower, -1).T)[np.ix_(kept, kept)], logdet, kept


@pytest.mark.parametrize("path", ["ar1(", "ar(2, ", "trend("])
def test_the_precision_and_the_draws_follow_the_product(path, monkeypatch):
    for module in (product, state_term):
        monkeypatch.setattr(module, "Unstructured", lambda *arguments: Banded())
    data = panel(units=3, times=7, gaps=[4])
    one = model_of(f"{path}per=None)", data)._spec
    term = model_of(f"{path}per=unit, correlated=True)", data)._spec.latent[0]
    values = one.unflatten(some_point(one))
    expected = np.kron(BETWEEN, dense_precision(one.latent[0], values)[0])

    found, logdet, kept = dense_precision(term, values)
    np.testing.assert_allclose(found, expected, atol=1e-10)
    assert logdet == pytest.approx(np.linalg.slogdet(expected).logabsdet)
    whitened = term.draw(repeated(values, 10_000), np.random.default_rng(0))[:, kept] @ np.linalg.cholesky(expected)
    np.testing.assert_allclose(np.cov(whitened.T), np.eye(len(kept)), atol=0.06)
    assert term.law.startswith("banded")
