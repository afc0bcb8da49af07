"""Several paths that follow one law at the same times, and whose innovations covary.

With the paths' s.d.s S and their cross-covariance C, the precision is the Kronecker product

    inv(S C S) (x) the precision in time of one path whose sigma is 1.
"""

import numpy as np

from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.terms.base import Precision
from bayes_panels.terms.cross_covariance import CrossCovariance

LEAST_SIGMA = 1e-100


class Kronecker:
    """elements[path, k] is the place in x of a path's element k. `entries` are those of the paths when independent."""

    def __init__(self, between: CrossCovariance, elements: Array, entries: Array) -> None:
        self.between, self.elements = between, elements
        of_first_path = entries[np.isin(entries[:, 1], elements[0])]
        self._in_table, which = np.unique(of_first_path[:, 0], return_inverse=True)
        self._in_time = np.column_stack([which, np.searchsorted(elements[0], of_first_path[:, 1:])])

    def entries(self) -> Array:
        return kronecker_entries(self._in_time, self.elements, self.between.rows, self.between.columns)

    def precision(
        self, xp: Backend[Tensor], values: Tensors[Tensor], sigma: Parameter, independent: Precision
    ) -> Precision:
        """Each s.d. in `sigma` serves an equal run of the paths. `independent` is at a sigma of 1."""
        length = self.elements.shape[1]
        inverse, logdet = self.between.precision(xp, values)
        sd = values[sigma.name][xp.data(self._sigma_places(len(sigma)))]
        scaled = inverse / (sd[xp.data(self.between.rows)] * sd[xp.data(self.between.columns)])
        table = scaled[:, None] * independent.table[xp.data(self._in_table)]
        return Precision(table.ravel(), independent.logdet + xp.data(1.0 * length) * (logdet - 2 * xp.log(sd).sum()))

    def moments(self, sums: Array, independent: Array) -> tuple[Array, Array]:
        """Return the s.d.s and correlations of the innovations, from the sums that `em_update` is given."""
        count, length = self.elements.shape
        rows, columns = self.between.rows, self.between.columns
        products = sums.reshape(len(rows), -1) @ independent[self._in_table] / length
        sd = np.sqrt(products[:count])
        return sd, products[count:] / (2 * sd[rows[count:]] * sd[columns[count:]])

    def mix(self, draws: Values, sigma: Array, independent: Array) -> Array:
        """Turn independent paths whose sigma is 1 into these. Each draw holds one path after another."""
        by_path = independent.reshape(len(independent), len(self.elements), -1)
        return (self._by_path(sigma) * self.between.mix(NUMPY, draws, by_path)).reshape(independent.shape)

    def unmix(self, draws: Values, sigma: Array, mixed: Array) -> Array:
        """Undo `mix`."""
        by_path = mixed.reshape(len(mixed), len(self.elements), -1)
        return self.between.unmix(draws, by_path / self._by_path(sigma)).reshape(mixed.shape)

    def _by_path(self, sigma: Array) -> Array:
        return np.maximum(sigma, LEAST_SIGMA)[:, self._sigma_places(sigma.shape[1]), None]

    def _sigma_places(self, sigmas: int) -> Array:
        return np.arange(len(self.elements)) * sigmas // len(self.elements)

    def plain_noise(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        """Give independent standard normals the covariance between the paths."""
        return xp.set_subtensor(z[self.elements.ravel()], self.between.mix(xp, values, z[self.elements]).ravel())


def kronecker_entries(entries: Array, elements: Array, rows: Array, columns: Array) -> Array:
    """Return the precision entries of A (x) B, from the `entries` of B and the cells (rows, columns) of A.

    Block k of the product belongs to elements[k]. The product's table holds B's table for each cell of A in turn.
    """
    both_ways = np.concatenate([entries, entries[entries[:, 1] != entries[:, 2]][:, [0, 2, 1]]])
    width = entries[:, 0].max() + 1
    parts = []
    for cell, (first, second) in enumerate(zip(rows, columns, strict=True)):
        which, row, column = (entries if first == second else both_ways).T
        parts.append([which + cell * width, elements[first, row], elements[second, column]])
    return np.hstack(parts).T
