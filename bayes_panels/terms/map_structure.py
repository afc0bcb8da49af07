"""The intrinsic autoregression on a map, scaled and summing to zero on each connected part, as a sparse proper prior.

The effects are u = s + v, where s is that autoregression and v is independent. A latent vector x begins with u. Its
density is that of standard normal vectors `independent` @ x / sd(v) and `structured` @ x / sd(s).
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from bayes_panels.kernels.cholesky import Pattern, minimum_degree_order
from bayes_panels.parameters.backend import Array

RUN = 4  # So many areas lie from one running sum to the next.


def factor(matrix: Any) -> Any:
    """Factor a definite matrix, in an order that keeps it sparse."""
    return splu(sparse.csc_matrix(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


class Roots(NamedTuple):
    independent: sparse.csr_array
    structured: sparse.csr_array


class Map:
    """An area without neighbours has a structured part of its own, with variance 1."""

    def __init__(self, adjacency: sparse.csr_array) -> None:
        self.adjacency = adjacency
        self.size = adjacency.shape[0]
        self.part_count, self.part = csgraph.connected_components(adjacency, directed=False)
        self._part_sizes = np.bincount(self.part)
        self.is_island = self._part_sizes[self.part] == 1
        order = minimum_degree_order(adjacency)
        self._order = order[self._pattern(order).postorder()]  # Areas that are near in it are near on the map.
        variances = np.where(self.is_island, 1, self._pseudo_variances())
        self._scale = np.exp(np.bincount(self.part, np.log(variances)) / self._part_sizes)[self.part]
        # These are the variances of s. Their geometric mean in each part is 1.
        self.variances = variances / self._scale

    def _pattern(self, order: Array) -> Pattern:
        place = np.argsort(order)
        pattern = Pattern.of(self.size, *(place[side] for side in self.adjacency.nonzero()))
        assert pattern
        return pattern

    def _pseudo_variances(self) -> Array:
        """Return the diagonal of the Laplacian's pseudo-inverse.

        Adding 1 to one diagonal entry of each part makes it definite. That only gives the part's level a prior, and
        centring the inverse takes the level out again.
        """
        diagonal = self.adjacency.sum(axis=1)
        diagonal[np.unique(self.part, return_index=True)[1]] += 1
        place = np.argsort(self._order)
        first, second = (place[side] for side in self.adjacency.nonzero())
        pattern = self._pattern(self._order)
        matrix = np.zeros(pattern.stored)
        matrix[place] = diagonal
        matrix[pattern.locate(first, second)] = -1
        cholesky = pattern.factor(matrix)
        sizes = self._part_sizes[self.part]
        row_means = cholesky.solve(np.ones(self.size))[place] / sizes
        return cholesky.variances[place] - 2 * row_means + np.bincount(self.part, row_means)[self.part] / sizes

    @cached_property
    def _differences(self) -> sparse.csr_array:
        """Return the rows that s makes standard normal: one for each border, and one for each island."""
        borders = sparse.triu(self.adjacency).tocoo()
        areas = sparse.diags_array(np.sqrt(self._scale), format="csr")
        return sparse.vstack([areas[borders.row] - areas[borders.col], areas[self.is_island]], format="csr")

    def with_running_sums(self) -> Roots:
        """x holds u, then s with a free level in each part, and then some running sums of u.

        With a free level, the mean of u over a part is free too. Summing s to zero would instead leave it the mean of
        v. So the sum of u needs the prior of the sum of v, whose precision is dense. But it is also the density of a
        random walk that adds a few u at each step, with their v's variance, and that ends at zero. The running sums
        are that walk's other values.
        """
        areas = self._order[~self.is_island[self._order]]
        areas = areas[np.argsort(self.part[areas], kind="stable")]
        part = self.part[areas]
        begins_run = (np.arange(len(areas)) - np.searchsorted(part, part)) % RUN == 0
        run = np.cumsum(begins_run) - 1
        added = sparse.csr_array((np.ones(len(areas)), (run, areas)), (run[-1] + 1, self.size))
        goes_on = np.flatnonzero(np.diff(part[begins_run]) == 0)
        runs = sparse.eye_array(run[-1] + 1, format="csc")
        per_area = sparse.diags_array(np.bincount(run) ** -0.5)
        each = sparse.eye_array(self.size)
        independent = sparse.block_array(
            [[each, -each, None], [per_area @ added, None, per_area @ (runs[:, goes_on + 1] - runs[:, goes_on])]]
        )
        return self._roots(independent, self._differences)

    def along_a_walk(self) -> Roots:
        """Return the roots of fits saved before format 3. x holds u, and then z, with s = B z.

        Each z is added to one area and taken from the next on a walk through its part, so s sums to zero. On a large
        map the precision of z is all but singular.
        """
        areas = sparse.eye_array(self.size, format="csc")
        columns = []
        for first in np.unique(self.part, return_index=True)[1]:
            walk = csgraph.depth_first_order(self.adjacency, first, directed=False, return_predecessors=False)
            columns.append(areas[:, walk[:-1]] - areas[:, walk[1:]] if len(walk) > 1 else areas[:, walk])
        basis = sparse.hstack(columns)
        return self._roots(sparse.hstack([areas, -basis]), self._differences @ basis)

    def _roots(self, independent: Any, structured: sparse.csr_array) -> Roots:
        """`structured` reads the elements that follow u."""
        entries = structured.data, structured.indices + self.size, structured.indptr
        return Roots(
            sparse.csr_array(independent), sparse.csr_array(entries, (structured.shape[0], independent.shape[1]))
        )
