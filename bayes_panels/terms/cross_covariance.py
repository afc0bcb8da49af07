"""The covariance between the paths of one term: the first factor of the product in kronecker.py."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from bayes_panels.errors import InputError
from bayes_panels.formula.term_call import TermCall
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values
from bayes_panels.parameters.correlations import Correlations, cholesky, invert
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.terms.base import Precision

MOST_CORRELATED = 20
LEAST_PIVOT = 1e-12


class CrossCovariance(Protocol):
    title: str  # This says what the paths are, in a word or a few.
    law: str  # Two covariances are the same part of a model if this agrees.
    parameters: list[Parameter]
    # The cells of its inverse that may be other than zero: the diagonal, and then those below it.
    rows: Array
    columns: Array

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        """Return the inverse at those cells, and its log-determinant."""

    def mix(self, xp: Backend[Tensor], values: Tensors[Tensor], independent: Tensor) -> Tensor:
        """Multiply independent[..., path, k] by a square root of the covariance."""

    def unmix(self, draws: Values, mixed: Array) -> Array:
        """Undo `mix`."""


class Unstructured:
    """Each pair of paths has a correlation of its own."""

    title = law = "correlated"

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

    def _matrix(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        return self._cor.matrix(xp, values[self._cor.name])

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        inverse, logdet = invert(xp, self._matrix(xp, values), self._count)
        return Precision(inverse[xp.data(self.rows), xp.data(self.columns)], -logdet)

    def _root(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        matrix = self._matrix(xp, values)
        return cholesky(matrix, LEAST_PIVOT) if isinstance(matrix, np.ndarray) else xp.linalg.cholesky(matrix)

    def mix(self, xp: Backend[Tensor], values: Tensors[Tensor], independent: Tensor) -> Tensor:
        return self._root(xp, values) @ independent

    def unmix(self, draws: Values, mixed: Array) -> Array:
        return np.linalg.inv(self._root(NUMPY, draws)) @ mixed
