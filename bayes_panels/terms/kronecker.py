"""Several paths that follow one law at the same times, and whose innovations covary.

With the paths' s.d.s S and their cross-covariance C, the precision is the Kronecker product

    inv(S C S) (x) the precision in time of one path whose sigma is 1.
"""

import numpy as np

from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values
from bayes_panels.parameters.correlations import cholesky
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.terms.base import Precision
from bayes_panels.terms.cross_covariance import CrossCovariance

LEAST_PIVOT = 1e-12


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
        """`sigma` is one s.d. for all paths, or one for each. `independent` is at a sigma of 1."""
        count, length = self.elements.shape
        inverse, logdet = self.between.precision(xp, values)
        sd = values[sigma.name][xp.data(np.arange(count) % len(sigma))]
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

    def root(self, draws: Values, sigma: Array) -> Array:
        """Return the matrix [draw, path, path] that turns independent paths whose sigma is 1 into these."""
        return sigma[..., None] * cholesky(self.between.covariance(NUMPY, draws), LEAST_PIVOT)

    def plain_noise(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        """Give independent standard normals the covariance between the paths."""
        noise = xp.linalg.cholesky(self.between.covariance(xp, values)) @ z[self.elements]
        return xp.set_subtensor(z[self.elements.ravel()], noise.ravel())


def across_paths(root: Array, x: Array, elements: Array | None = None) -> Array:
    """Multiply each draw of x by its root. The paths lie at `elements`, or else one after another."""
    if elements is None:
        return (root @ x.reshape(*root.shape[:2], -1)).reshape(x.shape)
    x = x.copy()
    x[:, elements] = root @ x[:, elements]
    return x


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
