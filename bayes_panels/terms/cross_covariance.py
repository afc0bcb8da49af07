"""The covariance between the paths of one term: the first factor of the product in kronecker.py."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from bayes_panels.errors import InputError
from bayes_panels.formula.term_call import TermCall
from bayes_panels.parameters.backend import Array, Backend, Tensor, Tensors
from bayes_panels.parameters.correlations import Correlations, invert
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.terms.base import Precision

MOST_CORRELATED = 20


class CrossCovariance(Protocol):
    title: str  # an adjective for the paths
    parameters: list[Parameter]
    # The cells of its inverse that may be other than zero: the diagonal, and then those below it.
    rows: Array
    columns: Array

    def covariance(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        """Return the matrix, as [..., path, path], for paths whose sigma is 1."""

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        """Return the inverse at those cells, and its log-determinant."""


class Unstructured:
    """Each pair of paths has a correlation of its own."""

    title = "correlated"

    def __init__(self, name: str, call: TermCall, paths: Sequence) -> None:
        self._count = count = len(paths)
        if not 2 <= count <= MOST_CORRELATED:
            raise InputError(
                f"{call.text} must have from 2 to {MOST_CORRELATED} paths to correlate, but has {count:,}. They are "
                "the columns of dynamic() and the copies for categories, or else the levels of `per=`."
            )
        self._cor = Correlations(f"{name}_cor", [str(path) for path in paths], [range(count)])
        self.parameters: list[Parameter] = [self._cor]
        self.rows, self.columns = (np.append(np.arange(count), side) for side in (self._cor.rows, self._cor.columns))

    def covariance(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        return self._cor.matrix(xp, values[self._cor.name])

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        inverse, logdet = invert(xp, self.covariance(xp, values), self._count)
        return Precision(inverse[xp.data(self.rows), xp.data(self.columns)], -logdet)


def cross_covariance(name: str, call: TermCall, paths: Sequence) -> CrossCovariance:
    """Return the covariance that the call asks for between these paths of the term `name`."""
    return Unstructured(name, call, paths)
