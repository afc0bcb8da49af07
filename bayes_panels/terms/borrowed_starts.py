"""The starting values of a random walk in the areas of a map that have no response.

Nothing else would place them, since a start is diffuse. So each is normal about the mean start of its neighbours that
lie nearer to the data, or of all areas with data where none is connected to it. That is a proper density given the
other starts, and so leaves the likelihood as it is.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from bayes_panels.parameters.backend import Array, Backend, Tensor
from bayes_panels.terms.base import Precision, distinct_entries


class BorrowedStarts:
    """cells[track, area, start] are the starting values' places in x, and sd[track, start] their s.d.s."""

    def __init__(self, adjacency: sparse.csr_array, is_informed: Array, cells: Array, sd: Array) -> None:
        self._lacking = np.flatnonzero(~is_informed)
        self._is_informed, self._sd = is_informed, sd
        self._cells = cells.swapaxes(1, 2).reshape(-1, len(is_informed))
        steps = csgraph.dijkstra(adjacency, indices=np.flatnonzero(is_informed), unweighted=True, min_only=True)
        lends = (adjacency[self._lacking].toarray() > 0) & (steps < steps[self._lacking, None])
        lends[np.isinf(steps[self._lacking])] = is_informed
        # This takes the starts of all areas to the differences between the borrowed ones and their means.
        self._differences = sparse.eye_array(len(is_informed), format="csr")[self._lacking] - sparse.csr_array(
            lends / lends.sum(axis=1, keepdims=True)
        )
        self._distinct, self._entries = distinct_entries(self._differences.T @ self._differences)

    def entries(self, table_start: int) -> Array:
        which, row, column = self._entries.T
        firsts = table_start + len(self._distinct) * np.arange(len(self._cells))[:, None]
        return np.stack([which + firsts, self._cells[:, row], self._cells[:, column]], axis=-1).reshape(-1, 3)

    def added_to(self, xp: Backend[Tensor], precision: Precision) -> Precision:
        table = (self._distinct / self._sd.reshape(-1, 1) ** 2).ravel()
        logdet = -2 * len(self._lacking) * np.log(self._sd).sum()
        return Precision(xp.concatenate([precision.table, xp.data(table)]), precision.logdet + xp.data(logdet))

    def filled(self, xp: Backend[Tensor], starts: Tensor) -> Tensor:
        """Return starts[..., track, area, start], in which the borrowed ones come as standard normals."""
        among = splu(sparse.csc_matrix(self._differences[:, self._lacking]))
        wanted = np.where(self._is_informed, -self._differences.toarray(), 0)
        wanted[np.arange(len(self._lacking)), self._lacking] = 1
        scaled = starts * xp.data(np.where(self._is_informed[:, None], 1, self._sd[:, None]))
        placing = np.eye(len(self._is_informed))[:, self._lacking]
        borrowed = xp.data(placing) @ (xp.data(among.solve(wanted)) @ scaled)
        return scaled * xp.data(np.outer(self._is_informed, np.ones(self._sd.shape[1]))) + borrowed
