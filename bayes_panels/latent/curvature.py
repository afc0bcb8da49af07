"""The blocks of the curvature A'WA, where A takes the field to eta and W is the rows' information.

A row of A is a list of *slots*, each an element of the field with its weight. A block holds the products of two groups
of slots. It maps W[channel, channel, row] to its entries. The transposed map takes the field's covariances on those
entries to the covariances of eta.
"""

from abc import ABC, abstractmethod
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayes_panels.parameters.backend import Array

MANY_DENSE = 4  # For so many columns of A, a matrix product is quicker than a sparse one.
FEW_PAIRS, MANY_PAIRS = 6, 100
ROWS_IN_DENSE_CELL = 50
ROWS_IN_CACHE = 1024


class Design(NamedTuple):
    """Row r adds weights[slot, r] x[elements[slot, r]] to the channel channels[slot] of its eta."""

    elements: Array
    weights: Array
    channels: Array
    columns: Array  # These are the columns of the fixed effects that end the field, as [coefficient, channel, row].


def dense_slots(design: Design) -> Array:
    """Flag the slots that have one element on every row, as a spline's have. They are dense columns of A."""
    is_dense = (design.elements == design.elements[:, :1]).all(axis=1)
    return is_dense & (is_dense.sum() >= MANY_DENSE)


class Block(ABC):
    edges: tuple[Array, ...]  # These are the two elements of each entry.

    @abstractmethod
    def entries(self, design: Design, information: Array) -> Array: ...

    @abstractmethod
    def add_covariances(self, design: Design, covariances: Array, total: Array) -> None:
        """Add the transpose of `entries`, applied to a value for each entry, to total[channel, channel, row]."""


class _SlotPairs(Block):
    """Rows form a *cell* where they have the same elements. `examples` has one row of each cell."""

    def __init__(self, design: Design, first: Array, second: Array, examples: Array | slice) -> None:
        self._first, self._second, self._examples = first, second, examples
        self.edges = tuple(design.elements[:, examples][slots].ravel() for slots in (first, second))


class _SparsePairs(_SlotPairs):
    """The rows of a cell have the same weights too, as those of one time have under a shared path."""

    def __init__(self, design: Design, first: Array, second: Array, merge: bool) -> None:
        examples: Array | slice = slice(None)
        self._cell = None
        if merge:
            slots = np.union1d(first, second)
            keys = np.vstack([design.elements[slots], design.weights[slots]]).T.copy().view(f"V{16 * len(slots)}")
            _, examples, self._cell = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        super().__init__(design, first, second, examples)
        channels = design.columns.shape[1]
        self._channel_pairs, self._which = np.unique(
            design.channels[first] * channels + design.channels[second], return_inverse=True
        )
        self._weights, self._products = design.weights, self._multiply(design.weights)

    def _multiply(self, weights: Array) -> Array:
        return weights[:, self._examples][self._first] * weights[:, self._examples][self._second]

    def _products_of(self, design: Design) -> Array:
        return self._products if design.weights is self._weights else self._multiply(design.weights)

    def entries(self, design: Design, information: Array) -> Array:
        by_cell = information.reshape(-1, information.shape[2])[self._channel_pairs]
        if self._cell is not None:
            by_cell = np.array([np.bincount(self._cell, by_row) for by_row in by_cell])
        return (self._products_of(design) * (by_cell[self._which] if len(by_cell) > 1 else by_cell)).ravel()

    def add_covariances(self, design: Design, covariances: Array, total: Array) -> None:
        parts = self._products_of(design) * covariances.reshape(len(self._first), -1)
        for at, pair in enumerate(self._channel_pairs):
            by_cell = (parts if len(self._channel_pairs) == 1 else parts[self._which == at]).sum(axis=0)
            total[divmod(pair, len(total))] += by_cell if self._cell is None else by_cell[self._cell]


class _DensePairs(_SlotPairs):
    """There are few cells, as for a spline, so matrix products do the sums over their rows."""

    def __init__(self, design: Design, first: Array, second: Array, cells: list[Array]) -> None:
        super().__init__(design, first, second, np.array([rows[0] for rows in cells]))
        self._cells = [_stretches(rows, is_every_row=len(cells) == 1) for rows in cells]
        self._spans = [slice(slots.min(), slots.max() + 1) for slots in (first, second)]
        self._pairs = first - first.min(), second - second.min()
        self._channels = design.channels[first[0]], design.channels[second[0]]

    def entries(self, design: Design, information: Array) -> Array:
        one, other = (design.weights[span] for span in self._spans)
        by_row = information[self._channels]
        is_square = self._spans[0] == self._spans[1] and by_row.min() >= 0

        def product(rows: Array | slice) -> Array:
            if not is_square:
                return (one[:, rows] * by_row[rows]) @ other[:, rows].T
            root = one[:, rows] * np.sqrt(by_row[rows])
            return root @ root.T  # NumPy works out only half of this.

        return np.column_stack([sum(map(product, cell))[self._pairs] for cell in self._cells]).ravel()  # type: ignore[index]

    def add_covariances(self, design: Design, covariances: Array, total: Array) -> None:
        one, other = (design.weights[span] for span in self._spans)
        matrix = np.zeros((len(one), len(other)))
        for cell, of_cell in zip(self._cells, covariances.reshape(len(self._first), -1).T, strict=True):
            matrix[self._pairs] = of_cell
            for rows in cell:
                total[self._channels][rows] += np.einsum("in,in->n", one[:, rows], matrix @ other[:, rows])


class _WithFixed(Block):
    """Sums the curvature of the fixed effects, against each slot and against each other."""

    def __init__(self, design: Design, first_fixed: int, slot_sets: Array, fixed_sets: Array) -> None:
        self._is_dense = dense_slots(design)
        self._elements = [np.unique(index, return_inverse=True) for index in design.elements]
        self._partners = [np.flatnonzero(fixed_sets == slot_set) for slot_set in slot_sets]
        self._among = np.nonzero(np.tril(fixed_sets[:, None] == fixed_sets))
        edges = [
            (np.repeat(elements, len(partners)), np.tile(first_fixed + partners, len(elements)))
            for (elements, _), partners in zip(self._elements, self._partners, strict=True)
        ]
        self._ends = np.cumsum([len(first) for first, _ in edges])
        self._weights: Array | None = None
        self._matrices: dict[int, tuple[sparse.csc_array, sparse.csr_array]] = {}
        edges.append((first_fixed + self._among[0], first_fixed + self._among[1]))
        self.edges = tuple(np.concatenate(end) for end in zip(*edges, strict=True))

    def _summing(self, design: Design) -> dict[int, tuple[sparse.csc_array, sparse.csr_array]]:
        """Return for each sparse slot the matrix from the rows to its elements, and its transpose."""
        if design.weights is not self._weights:
            self._weights, self._matrices = design.weights, {}
            for slot in np.flatnonzero(~self._is_dense).tolist():
                weights, (elements, of_row) = design.weights[slot], self._elements[slot]
                matrix = sparse.csc_array((weights, of_row, np.arange(len(of_row) + 1)), (len(elements), len(of_row)))
                self._matrices[slot] = matrix, matrix.T
        return self._matrices

    def _dense_by_channel(self, design: Design) -> list[tuple[int, Array]]:
        channels = np.unique(design.channels[self._is_dense])
        return [(channel, np.flatnonzero(self._is_dense & (design.channels == channel))) for channel in channels]

    def entries(self, design: Design, information: Array) -> Array:
        weighted = np.einsum("abn,jbn->anj", information, design.columns, order="C")
        sums = {slot: summing @ weighted[design.channels[slot]] for slot, (summing, _) in self._summing(design).items()}
        for channel, slots in self._dense_by_channel(design):
            sums |= zip(slots, (design.weights[slots] @ weighted[channel])[:, None], strict=True)
        parts = [sums[slot][:, partners].ravel() for slot, partners in enumerate(self._partners)]
        among = design.columns.reshape(len(design.columns), -1) @ weighted.reshape(-1, len(design.columns))
        return np.concatenate([*parts, among[self._among]])

    def add_covariances(self, design: Design, covariances: Array, total: Array) -> None:
        count, channels, rows = design.columns.shape
        *by_slot, among = np.split(covariances, self._ends)
        matrix = np.zeros((count, count))
        matrix[self._among] = among
        with_fixed = (design.columns.reshape(count, -1).T @ matrix).reshape(channels, rows, count)

        def by_element(slot: int) -> Array:
            spread = np.zeros((len(self._elements[slot][0]), count))
            spread[:, self._partners[slot]] = by_slot[slot].reshape(len(spread), -1)
            return spread

        for slot, (_, spreading) in self._summing(design).items():
            with_fixed[design.channels[slot]] += spreading @ by_element(slot)
        for channel, slots in self._dense_by_channel(design):
            with_fixed[channel] += design.weights[slots].T @ np.vstack(list(map(by_element, slots)))
        total += np.einsum("anj,jbn->abn", with_fixed, design.columns)


def find_blocks(
    design: Design, first_fixed: int, groups: Array, is_smooth: Array, sets: Array, *, weights_change: bool
) -> list[Block]:
    """Return a block for each pair of `groups` of slots, and one for any fixed effects.

    `sets` has a number for each slot and then each fixed effect. Products between different sets are left out.
    """
    slots = len(groups)
    first, second = np.triu_indices(slots)
    lower, upper = np.minimum(groups[first], groups[second]), np.maximum(groups[first], groups[second])
    swapped = groups[first] > groups[second]
    first, second = np.where(swapped, second, first), np.where(swapped, first, second)
    blocks: list[Block] = []
    for one, other in combinations_with_replacement(np.unique(groups), 2):
        wanted = (lower == one) & (upper == other) & (sets[first] == sets[second])
        if not wanted.any():
            continue
        pairs = first[wanted], second[wanted]
        used = np.union1d(*pairs)
        is_wide = is_smooth[used].any() or wanted.sum() >= MANY_PAIRS
        if is_wide and not any(np.ptp(design.channels[side]) for side in pairs):
            cells = _cells(design.elements[used])
            if len(cells) * ROWS_IN_DENSE_CELL <= design.elements.shape[1]:
                blocks.append(_DensePairs(design, *pairs, cells))
                continue
        blocks.append(_SparsePairs(design, *pairs, merge=wanted.sum() > FEW_PAIRS and not weights_change))
    if len(design.columns):
        blocks.append(_WithFixed(design, first_fixed, sets[:slots], sets[slots:]))
    return blocks


def _stretches(rows: Array, *, is_every_row: bool) -> list[Array | slice]:
    """Split a cell's rows into parts whose products stay in the processor's cache."""
    parts = [slice(start, start + ROWS_IN_CACHE) for start in range(0, len(rows), ROWS_IN_CACHE)]
    return [part if is_every_row else rows[part] for part in parts]


def _cells(index: Array) -> list[Array]:
    """Group the rows that have the same element in every slot."""
    cell = np.zeros(index.shape[1], np.int64)
    for slot in index[np.ptp(index, axis=1) > 0]:
        cell = np.unique(cell * (slot.max() + 1) + slot, return_inverse=True)[1]
    return np.split(np.argsort(cell, kind="stable"), np.cumsum(np.bincount(cell))[:-1])
