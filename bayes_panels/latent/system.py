"""The latent vector's tie to the rows: from it to eta, and from the rows' information to its curvature."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse as scipy_sparse
from scipy.sparse.linalg import LinearOperator, cg

from bayes_panels.latent.pattern import LatentPattern
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array

FEW_PAIRS, ROWS_IN_SLAB = 6, 50


@dataclass(frozen=True)
class _Patch:
    """Pairs of slots from two terms. Rows that are alike in both terms, such as those of one time, form a cell."""

    first: Array
    second: Array
    cell: Array  # of each row
    examples: Array  # a row of each cell


@dataclass(frozen=True)
class _Slab:
    """The same where there are few cells by their elements alone, as for splines. Matrix products then do the sums."""

    first: Array
    second: Array
    examples: Array
    rows: list[Array | slice]  # of each cell

    def _sides(self, weights: Array, rows: Array | slice) -> tuple[Array, Array]:
        return weights[self.first[0] : self.first[-1] + 1, rows], weights[self.second.min() : self.second[-1] + 1, rows]

    @property
    def _pairs(self) -> tuple[Array, Array]:
        return self.first - self.first[0], self.second - self.second.min()

    def sums(self, information: Array, weights: Array) -> Array:
        """[pair, cell]."""
        sides = ((*self._sides(weights, rows), rows) for rows in self.rows)
        return np.column_stack([((one * information[rows]) @ other.T)[self._pairs] for one, other, rows in sides])

    def half_covariances(self, inverse: Array, weights: Array) -> Array:
        """[row], from inverse[pair, cell]."""
        halves = np.empty(weights.shape[1])
        for rows, entries in zip(self.rows, inverse.T, strict=True):
            one, other = self._sides(weights, rows)
            block = np.zeros((len(one), len(other)))
            block[self._pairs] = entries / (1 + (self.first == self.second))
            halves[rows] = np.einsum("in,in->n", one, block @ other)
        return halves


class LatentSystem(LatentPattern):
    """A row's design is a list of slots: the terms' in turn, then one for each fixed coefficient. Slots in
    different `blocks` are treated as if no row tied them together."""

    def __init__(
        self, spec: Specification, *, fixed: int = 0, blocks: Sequence[int] | None = None, most_work: float = 2e9
    ) -> None:
        super().__init__(spec, fixed)
        observed = spec.observed
        self.index = np.concatenate([self.places[term.name][term.index[:, observed]] for term in self.terms])
        self.weights = np.concatenate([term.weights[:, observed] for term in self.terms])
        self.channels = np.concatenate([term.channels for term in self.terms])
        self._shape = (spec.family.channels, len(observed))
        self.design = self.as_matrix(self.weights)
        self._transposed = self.design.T  # SciPy would build it anew for each product
        slots = len(self.index)
        coefficients = np.arange(self.latent_size, self.size)
        blocks_of = np.zeros(slots + fixed, int) if blocks is None else np.asarray(blocks)
        self.coupled = len(set(blocks_of)) == 1

        self._patches = self._find_patches(blocks_of, merge=not spec.feedback)
        ties = [tuple(self.index[side][:, p.examples].ravel() for side in (p.first, p.second)) for p in self._patches]
        self._touched = [np.unique(index, return_inverse=True) for index in self.index] if fixed else []
        self._partners = [np.flatnonzero(blocks_of[slots:] == block) for block in blocks_of[:slots]]
        for (touched, _), partners in zip(self._touched, self._partners, strict=False):
            ties.append((np.repeat(touched, len(partners)), np.tile(coefficients[partners], len(touched))))
        self._among_fixed = np.nonzero(np.tril(blocks_of[slots:, None] == blocks_of[slots:]))
        ties.append((coefficients[self._among_fixed[0]], coefficients[self._among_fixed[1]]))

        self._tie_places = self.settle(ties, most_work)

    def _find_patches(self, blocks: Array, merge: bool) -> list[_Patch | _Slab]:
        owner = np.repeat(np.arange(len(self.terms)), [len(term.index) for term in self.terms])
        first, second = np.triu_indices(len(owner))
        rows = np.arange(self._shape[1])
        patches: list[_Patch | _Slab] = []
        for a, b in combinations_with_replacement(range(len(self.terms)), 2):
            own = (owner[first] == a) & (owner[second] == b) & (blocks[first] == blocks[second])
            examples = cell = rows
            used = (owner == a) | (owner == b)
            is_smooth = self.terms[a].is_smooth or self.terms[b].is_smooth
            if is_smooth and own.any() and all(not np.ptp(self.channels[owner == at]) for at in (a, b)):
                cells = _cells(self.index[used])
                if len(cells) * ROWS_IN_SLAB <= len(rows):
                    firsts = np.array([own[0] for own in cells])
                    patches.append(_Slab(first[own], second[own], firsts, [*cells] if cells[1:] else [slice(None)]))
                    continue
            if merge and own.sum() > FEW_PAIRS:
                _, examples, cell = np.unique(
                    np.vstack([self.index[used], self.weights[used]]).T.copy().view(f"V{16 * used.sum()}").ravel(),
                    return_index=True,
                    return_inverse=True,
                )
            if own.any():
                patches.append(_Patch(first[own], second[own], cell, examples))
        return patches

    def as_matrix(self, weights: Array) -> scipy_sparse.csr_array:
        """From x to eta[channel, row], flattened."""
        cells = self.channels[:, None] * self._shape[1] + np.arange(self._shape[1])
        return scipy_sparse.csr_array(
            (weights.ravel(), (cells.ravel(), self.index.ravel())), (np.prod(self._shape), self.size)
        )

    def predict(self, x: Array) -> Array:
        return (self.design @ x).reshape(self._shape)

    def gather(self, by_row: Array) -> Array:
        """The transpose of `predict`."""
        return self._transposed @ by_row.ravel()

    def curvature(self, information: Array, weights: Array | None = None, fixed: Array | None = None) -> Array:
        """A' information A on the pattern. `information` is [channel, channel, row], and `fixed` is
        [coefficient, channel, row]."""
        products = self._own_products if weights is None else self._products(weights)
        weights = self.weights if weights is None else weights
        total = np.zeros(self.stored)
        for p, places, product in zip(self._patches, self._tie_places, products, strict=False):
            if isinstance(p, _Slab):
                sums = p.sums(information[self.channels[p.first[0]], self.channels[p.second[0]]], weights)
                total += np.bincount(places, sums.ravel(), self.stored)
            elif p.examples is p.cell:
                total += product @ information.ravel()
            else:
                total += product @ np.ravel([np.bincount(p.cell, part) for line in information for part in line])
        if fixed is not None:
            parts = []
            answered = np.einsum("abn,jbn->anj", information, fixed)
            for slot, ((touched, which), partners) in enumerate(zip(self._touched, self._partners, strict=False)):
                summing = scipy_sparse.csc_array(
                    (weights[slot], which, np.arange(len(which) + 1)), (len(touched), len(which))
                )
                parts.append((summing @ answered[self.channels[slot]][:, partners]).ravel())
            parts.append(np.tensordot(fixed, answered, 2)[self._among_fixed])
            places = np.concatenate(self._tie_places[len(self._patches) :])
            total += np.bincount(places, np.concatenate(parts), self.stored)
        return total

    @cached_property
    def _own_products(self) -> list[Any]:
        return self._products(self.weights)

    def _products(self, weights: Array) -> list[Any]:
        """For each patch, the sparse map from its cells' information[channel, channel, cell] to the pattern. A slab
        has none."""
        channels = self._shape[0]
        maps: list[Any] = []
        for p, places in zip(self._patches, self._tie_places, strict=False):
            if isinstance(p, _Slab):
                maps.append(None)
                continue
            own = weights[:, p.examples]
            products = (own[p.first] * own[p.second]).ravel()
            cells = len(p.examples)
            sources = (self.channels[p.first] * channels + self.channels[p.second])[:, None] * cells + np.arange(cells)
            used = np.flatnonzero(products)  # a season's starting values are mostly zeros
            entries = products[used], (places[used], sources.ravel()[used])
            maps.append(scipy_sparse.coo_array(entries, (self.stored, channels**2 * cells)))
        return maps

    def backfit(self, factors: Array, multiply: Callable[[Array], Array], vector: Array, accuracy: float) -> Array:
        """Solve with the whole matrix, which `multiply` applies, by solving with its blocks in turn. Conjugate
        gradients combine the sweeps, since plain ones crawl where two blocks can explain the same thing."""
        if self.coupled:
            return self.solve(factors, vector)
        whole, blocks = (
            LinearOperator((self.size,) * 2, f, dtype=float) for f in (multiply, lambda v: self.solve(factors, v))
        )
        return cg(whole, vector, rtol=accuracy, maxiter=500, M=blocks)[0]

    def row_covariances(self, inverse: Array) -> Array:
        """Of eta, as [channel, channel, row]."""
        channels, rows = self._shape
        half = np.zeros((channels, channels, rows))
        for p, places in zip(self._patches, self._tie_places, strict=False):
            if isinstance(p, _Slab):
                halves = p.half_covariances(inverse[places].reshape(len(p.first), -1), self.weights)
                half[self.channels[p.first[0]], self.channels[p.second[0]]] += halves
                continue
            own = self.weights[:, p.examples]
            parts = inverse[places].reshape(len(p.first), -1) * own[p.first] * own[p.second]
            sums = np.zeros((channels, channels, len(p.examples)))
            for a, b, part in zip(p.first, p.second, parts, strict=True):
                sums[self.channels[a], self.channels[b]] += part / 2 if a == b else part
            half += sums[..., p.cell]
        return half + half.swapaxes(0, 1)


def _cells(index: Array) -> list[Array]:
    """The rows that have the same element in every slot."""
    cell = np.zeros(index.shape[1], np.int64)
    for slot in index[np.ptp(index, axis=1) > 0]:
        cell = np.unique(cell * (slot.max() + 1) + slot, return_inverse=True)[1]
    return np.split(np.argsort(cell, kind="stable"), np.cumsum(np.bincount(cell))[:-1])
