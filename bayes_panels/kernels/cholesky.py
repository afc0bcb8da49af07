"""Sparse symmetric matrices on one pattern: a fill-reducing order, the Cholesky factor, and what the factor gives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import spilu

from bayes_panels.kernels import sparse, supernodal
from bayes_panels.parameters.backend import Array

# Supernodes pay where a factorisation takes this many multiplications in all, and this many for each entry.
LEAST_WORK, LEAST_WORK_PER_ENTRY = 1e6, 8
DRAWS_TOGETHER = 64


def minimum_degree_order(graph: csr_array) -> Array:
    """Return the nodes of an undirected graph in SuperLU's multiple minimum degree order (Liu 1985).

    As in AMD, nodes with very many neighbours are left to the end, since they would make the search slow.
    """
    degrees = np.diff(graph.indptr)
    is_dense = degrees > 10 * np.sqrt(len(degrees))
    rest = np.flatnonzero(~is_dense)
    if not len(rest):
        return np.arange(len(degrees))
    dominant = (graph[rest][:, rest] if is_dense.any() else graph).astype(np.float32)
    dominant += diags_array(1e3 * (1 + degrees[rest]), dtype=np.float32)
    # SciPy gives the order only with a factorisation. An incomplete one that drops every entry costs little.
    options = {"SymmetricMode": True}
    incomplete = spilu(csc_array(dominant), 1.0, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return np.append(rest[np.argsort(incomplete.perm_c)], np.flatnonzero(is_dense))


@dataclass(frozen=True)
class Pattern:
    """Holds the places of a Cholesky factor. A matrix on it is one vector, laid out as in kernels/sparse.py."""

    start: Array
    rows: Array

    @classmethod
    def of(cls, size: int, first: Array, second: Array, most_work: float = np.inf) -> "Pattern | None":
        """Find the fill-in of the entries (first[k], second[k]). Return None if factoring would pass `most_work`."""
        apart = first != second
        below = np.maximum(first, second)[apart], np.minimum(first, second)[apart]
        lower = csr_array((np.ones(len(below[0]), bool), below), shape=(size, size))
        start, rows = sparse.fill_in(lower.indptr.astype(np.int64), lower.indices.astype(np.int64), float(most_work))
        return cls(start, rows) if len(start) else None

    def postorder(self) -> Array:
        """Return the columns with each subtree of the elimination tree in one run. That order has the same fill-in,
        and it brings the columns of a supernode together."""
        parents = np.where(np.diff(self.start) > 0, np.append(self.rows, 0)[self.start[:-1]], self.size)
        return supernodal.postorder(parents.astype(np.int64))

    def relaxed(self) -> "Pattern":
        """Return the pattern with some more zeros, if those make supernodes that pay."""
        if not self.is_heavy:
            return self
        padded = Pattern(*supernodal.relax(self.start, self.rows))
        return padded if padded.supernodes else self

    @property
    def size(self) -> int:
        return len(self.start) - 1

    @property
    def stored(self) -> int:
        return self.size + len(self.rows)

    @cached_property
    def work(self) -> float:
        """Return the number of multiplications in a factorisation."""
        counts = np.diff(self.start).astype(float)
        return float((counts * (counts + 1)).sum() / 2)

    @property
    def columns(self) -> Array:
        """Return the column of each entry of `rows`."""
        return np.repeat(np.arange(self.size), np.diff(self.start))

    @property
    def is_heavy(self) -> bool:
        return self.work >= max(LEAST_WORK, LEAST_WORK_PER_ENTRY * self.stored)

    @cached_property
    def supernodes(self) -> tuple[Array, int] | None:
        """Return the supernodes' bounds and the longest column's length, or None unless wide ones hold most of the
        work.
        """
        if not self.is_heavy:
            return None
        bounds = supernodal.find_supernodes(self.start, self.rows)
        counts, widths = np.diff(self.start).astype(float), np.diff(bounds)
        in_wide = np.repeat(widths >= supernodal.LEAST_FOR_BLAS, widths)
        return (bounds, int(counts.max())) if (counts[in_wide] ** 2).sum() > self.work else None

    def without_fill(self, places: Array) -> tuple["Pattern", Array]:
        """Return the pattern of the diagonal and these places alone, and where its entries are in this one."""
        is_kept = np.arange(self.stored) < self.size
        is_kept[places] = True
        below = np.flatnonzero(is_kept[self.size :])
        return Pattern(np.searchsorted(below, self.start).astype(np.uint32), self.rows[below]), np.flatnonzero(is_kept)

    def locate(self, first: Array, second: Array) -> Array:
        """Return the place of each entry (first[k], second[k]) in a matrix on the pattern."""
        return sparse.locate(self.start, self.rows, np.asarray(first, np.int64), np.asarray(second, np.int64))

    def multiply(self, matrix: Array, vector: Array) -> Array:
        return sparse.multiply(self.start, self.rows, matrix, vector)

    def trace_of_product(self, one: Array, other: Array) -> float:
        products = one * other
        return float(products.sum() + products[self.size :].sum())

    def dense(self, matrix: Array) -> Array:
        below = np.zeros((self.size, self.size))
        below[self.rows, self.columns] = matrix[self.size :]
        return below + below.T + np.diag(matrix[: self.size])

    def factor(self, matrix: Array) -> "Cholesky":
        """Factor a matrix in place."""
        if self.supernodes:
            supernodal.factor(self.start, self.rows, *self.supernodes, matrix)
            return Cholesky(self, matrix, float(np.log(matrix[: self.size]).sum()))
        return Cholesky(self, matrix, sparse.factor(self.start, self.rows, matrix))


@dataclass(frozen=True)
class Cholesky:
    """Holds a precision matrix as L D L', where L has a unit diagonal. `values` holds D, and then the rest of L."""

    pattern: Pattern
    values: Array
    logdet: float

    @property
    def pivots(self) -> Array:
        return self.values[: self.pattern.size]

    @property
    def is_definite(self) -> bool:
        return bool((self.pivots > 0).all())

    def given(self, elements: Array | slice) -> "Cholesky":
        """Condition on elements that come after all those that they are coupled to. They then have no variance."""
        values = self.values.copy()
        values[: self.pattern.size][elements] = np.inf
        return Cholesky(self.pattern, values, self.logdet - np.log(self.pivots[elements]).sum())

    def solve(self, vector: Array) -> Array:
        solution = vector.copy()
        sparse.solve_lower(self.pattern.start, self.pattern.rows, self.values, solution)
        solution /= self.pivots
        sparse.solve_upper(self.pattern.start, self.pattern.rows, self.values, solution)
        return solution

    @cached_property
    def selected_inverse(self) -> Array:
        """Return the entries of the covariance matrix that lie on the pattern."""
        pattern = self.pattern
        if pattern.supernodes:
            return supernodal.selected_inverse(pattern.start, pattern.rows, *pattern.supernodes, self.values)
        # They are the derivatives of the log-determinant, in which an entry off the diagonal counts twice.
        inverse = np.concatenate([1 / self.pivots, np.zeros(len(pattern.rows))])
        sparse.factor_adjoint(pattern.start, pattern.rows, self.values, inverse)
        inverse[pattern.size :] /= 2
        return inverse

    @property
    def variances(self) -> Array:
        return np.maximum(self.selected_inverse[: self.pattern.size], 0)

    def covariance_of(self, combinations: Array) -> Array:
        """Return the covariance matrix of combinations @ x."""
        return np.array([self.solve(row) for row in combinations]).reshape(combinations.shape) @ combinations.T

    def sds_of(self, combinations: Array) -> Array:
        """Return the standard deviation of each element of combinations @ x."""
        return np.sqrt([max(row @ self.solve(row), 0) for row in combinations])

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Draw vectors with mean zero and this precision."""
        draws = rng.standard_normal((count, self.pattern.size))
        draws /= np.sqrt(self.pivots)
        if not self.pattern.is_heavy:
            for draw in draws:
                sparse.solve_upper(self.pattern.start, self.pattern.rows, self.values, draw)
            return draws
        for first in range(0, count, DRAWS_TOGETHER):
            together = draws[first : first + DRAWS_TOGETHER].T.copy()
            sparse.solve_upper_together(self.pattern.start, self.pattern.rows, self.values, together)
            draws[first : first + DRAWS_TOGETHER] = together.T
        return draws
