"""A collapsed Gaussian model's integral in two stages: over a long path, and then over the few elements beside it."""

from typing import NamedTuple

import numpy as np
from pytensor.tensor import TensorVariable
from scipy import sparse

from bayes_panels.kernels import ops
from bayes_panels.kernels.eliminate import VECTOR
from bayes_panels.kernels.whiten import COLUMN, ROW, WHICH, whiten
from bayes_panels.latent.cross_products import CrossProducts
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor
from bayes_panels.posterior.backend import SamplerBackend
from bayes_panels.posterior.chain_form import chain_form

LEAST_BESIDE = 10  # With fewer elements beside the path, one factor of the whole is as fast.


class Pattern(NamedTuple):
    """Holds a sparse system as the kernels take it; see kernels/whiten.py."""

    curvature: Array
    start: Array
    rows: Array
    entries: Array


def _by_rows(matrix: sparse.csr_array) -> tuple[Array, Array, Array]:
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data


def _with_every_row(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return the matrix with a stored zero in each row that was empty."""
    empty = np.flatnonzero(np.diff(matrix.indptr) == 0)
    data, columns = (np.insert(stored, matrix.indptr[empty], 0) for stored in (matrix.data, matrix.indices))
    starts = np.append(0, np.cumsum(np.maximum(np.diff(matrix.indptr), 1)))
    return sparse.csr_array((data, columns, starts), (matrix.shape[0], max(matrix.shape[1], 1)))


def _padded(turn: Array) -> Array:
    return np.pad(turn, ((0, -len(turn) % VECTOR if len(turn) else VECTOR), (0, 0)))


class Elimination:
    """Integrates out a path, which is the first `length` elements of the system, before the rest."""

    def __init__(self, system: CrossProducts, whole: Pattern, pull: Array, length: int) -> None:
        """`pull` is the prior's precision times its mean, which is zero on the path."""
        self._system = system
        self._whole = whole
        self._length = length
        self._pull = pull[length:]
        self.ties, self._turn = system.border_of_first(length)
        self._path = self._path_pattern()
        self._corner, (row, column) = self._corner_pattern()
        width = self._turn.shape[1]
        self._corner_places = row * width + column  # These are places in the flattened result of `eliminate`.
        self._linear_places = (width - 1) * width + np.arange(width - 1)
        self._eliminate, self._arguments = self._kernel()

    def _kernel(self) -> tuple[ops.KernelOp, tuple[Array, ...]]:
        """Return the kernel that eliminates the path, and its data."""
        chain = chain_form(*self._path)
        if not chain or len(chain.ties):
            return ops.eliminate, (*self._path, *_by_rows(self.ties), _padded(self._turn))
        is_full = np.bincount(self.ties.indices, minlength=len(self._turn)) > self._length / 2
        full = np.ascontiguousarray(self.ties[:, is_full].toarray().T)
        turn = np.vstack([_padded(self._turn[~is_full]), self._turn[is_full]])
        ties = _by_rows(_with_every_row(self.ties[:, ~is_full]))
        return ops.eliminate_chain, (chain.curvature, chain.entries, *ties, full, turn)

    def _left(self, xp: Backend[Tensor], table: Tensor, weight: Tensor, taken: Tensor) -> tuple[Tensor, Tensor]:
        """Return the table and the linear part of the corner's Schur complement."""
        linear = weight[0] * xp.data(self._system.linear[self._length :]) + xp.data(self._pull)
        return (
            xp.concatenate([-taken[xp.data(self._corner_places)], table]),
            linear - taken[xp.data(self._linear_places)],
        )

    def integral(self, xp: SamplerBackend, table: TensorVariable, weight: TensorVariable) -> TensorVariable:
        """Return what `ops.collapsed` gives for the whole system."""
        logdet, gram, *_ = self._eliminate(table, weight, *map(xp.data, self._arguments))
        taken = weight[0] ** 2 * gram.ravel()
        table, linear = self._left(xp, table, weight, taken)
        return ops.collapsed(table, weight, linear, *map(xp.data, self._corner))[0][0] + (taken[-1] - logdet[0]) / 2

    def draw(self, noise: Array, table: Array, weight: Array) -> Array:
        """Return what `whiten` gives for the whole system."""
        gram = self._eliminate.signature.kernel(table, weight, *self._arguments)[1]
        corner_table, linear = self._left(NUMPY, table, weight, weight**2 * gram.ravel())
        beside = whiten(noise[self._length :], corner_table, weight, linear / weight, *self._corner)[0]
        left = self.ties @ (self._turn @ np.append(-beside, 1))
        return np.append(whiten(noise[: self._length], table, weight, left, *self._path)[0], beside)

    def _path_pattern(self) -> Pattern:
        whole, length, size = self._whole, self._length, self._system.size
        kept = np.flatnonzero(whole.rows < length)
        start = np.searchsorted(kept, whole.start[: length + 1])
        places = np.concatenate([np.arange(length), size + kept])
        entries = whole.entries[whole.entries[:, ROW] < length]
        entries = np.column_stack([np.searchsorted(places, entries[:, 0]), entries[:, 1:]])
        return Pattern(whole.curvature[places], start.astype(np.uint32), whole.rows[kept], entries.astype(np.uint32))

    def _corner_pattern(self) -> tuple[Pattern, tuple[Array, Array]]:
        """Return the corner as a dense pattern, and the row and column of each stored entry.

        Its table has a value for each entry, before those of the prior.
        """
        whole, length, size = self._whole, self._length, self._system.size
        beside = size - length
        column, row = (np.concatenate([np.arange(beside), side]) for side in np.triu_indices(beside, 1))
        place = np.zeros((beside, beside), int)
        place[row, column] = place[column, row] = np.arange(len(row))

        curvature = np.zeros(len(row))
        curvature[:beside] = whole.curvature[length:size]
        stored_columns = np.repeat(np.arange(beside), np.diff(whole.start[length:]))
        first = whole.start[length]
        curvature[place[whole.rows[first:] - length, stored_columns]] = whole.curvature[size + first :]

        prior = whole.entries[whole.entries[:, ROW] >= length].astype(int)
        sides = prior[:, [ROW, COLUMN]] - length
        of_prior = np.column_stack([place[tuple(sides.T)], len(row) + prior[:, WHICH], sides])
        entries = np.vstack([of_prior, np.column_stack([place[row, column], place[row, column], row, column])])
        start = np.append(0, np.cumsum(np.arange(beside)[::-1]))
        return Pattern(curvature, *(part.astype(np.uint32) for part in (start, row[beside:], entries))), (row, column)


def elimination(system: CrossProducts, whole: Pattern, pull: Array) -> Elimination | None:
    """Return None unless a few nonzeros between the path and the rest would fill a wide border of the factor."""
    length = 0
    for places in sorted(system.places.values(), key=np.min):
        if places.min() < max(length, 1):
            length = max(length, int(places.max()) + 1)
    beside = system.size - length
    if beside < LEAST_BESIDE or length < 4 * beside or len(system.pattern.rows) < length * beside / 2:
        return None
    eliminated = Elimination(system, whole, pull, length)
    return eliminated if eliminated.ties.nnz < length * beside / 2 else None
