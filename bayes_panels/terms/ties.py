"""Correlated innovations of several paths that follow one law at the same times."""

from collections.abc import Sequence

import numpy as np

from bayes_panels.errors import InputError
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values
from bayes_panels.parameters.correlations import Correlations, cholesky, invert
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.terms.base import Precision, kronecker_entries

MOST_TIED = 20
LEAST_PIVOT = 1e-12


class Ties:
    """With the paths' s.d.s S and correlations R, their precision is inv(S R S) times that of one path of s.d. 1.

    `elements` is [path, element]: where each lies in x. `entries` are those of independent paths.
    """

    def __init__(self, name: str, text: str, paths: Sequence, elements: Array, entries: Array) -> None:
        if not 2 <= len(paths) <= MOST_TIED:
            raise InputError(
                f"{text} must have from 2 to {MOST_TIED} paths to correlate, but has {len(paths):,}. They are the "
                "columns of dynamic() and the copies for categories, or else the levels of `per=`."
            )
        self.cor = Correlations(f"{name}_cor", [str(path) for path in paths], [range(len(paths))])
        self.elements = elements
        first = entries[np.isin(entries[:, 1], elements[0])]
        self._used, which = np.unique(first[:, 0], return_inverse=True)
        self._first = np.column_stack([which, np.searchsorted(elements[0], first[:, 1:])])
        self._rows, self._columns = (np.append(np.arange(len(paths)), own) for own in (self.cor.rows, self.cor.columns))

    def entries(self) -> Array:
        return kronecker_entries(self._first, self.elements, self.cor.rows, self.cor.columns)

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor], scale: Parameter, unit: Precision) -> Precision:
        """`unit` is that of the independent paths at a sigma of 1."""
        count, length = self.elements.shape
        inverse, logdet = invert(xp, self.cor.matrix(xp, values[self.cor.name]), count)
        sigma = values[scale.name][xp.data(np.arange(count) % len(scale))]  # one for all paths, or one for each
        rows, columns = xp.data(self._rows), xp.data(self._columns)
        table = (inverse[rows, columns] / (sigma[rows] * sigma[columns]))[:, None] * unit.table[xp.data(self._used)]
        return Precision(table.ravel(), unit.logdet - xp.data(1.0 * length) * (logdet + 2 * xp.log(sigma).sum()))

    def em_update(self, sums: Array, unit: Array) -> tuple[Array, Array]:
        """The s.d.s and the correlations."""
        count, length = self.elements.shape
        products = sums.reshape(len(self._rows), -1) @ unit[self._used] / length
        sd = np.sqrt(products[:count])
        return sd, products[count:] / (2 * sd[self.cor.rows] * sd[self.cor.columns])

    def root(self, draws: Values, sigma: Array) -> Array:
        """[draw, path, path]: what turns independent paths of s.d. 1 into these."""
        return sigma[..., None] * cholesky(self.cor.matrix(NUMPY, draws[self.cor.name]), LEAST_PIVOT)

    def plain_noise(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        mixed = xp.linalg.cholesky(self.cor.matrix(xp, values[self.cor.name])) @ z[self.elements]
        return xp.set_subtensor(z[self.elements.ravel()], mixed.ravel())


def mixed(root: Array, x: Array, elements: Array) -> Array:
    """x[draw, element], with the root applied across the paths."""
    x = x.copy()
    x[:, elements] = root @ x[:, elements]
    return x
