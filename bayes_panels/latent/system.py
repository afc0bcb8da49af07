"""The latent vector's tie to the rows: from it to eta, and from the rows' information to its curvature."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse as scipy_sparse
from scipy.sparse.linalg import LinearOperator, cg

from bayes_panels.latent.pattern import LatentPattern
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array

FEW_PAIRS = 6


@dataclass(frozen=True)
class _Patch:
    """Pairs of slots from two terms. Rows that are alike in both terms, such as those of one time, form a cell."""

    first: Array
    second: Array
    cell: Array  # of each row
    examples: Array  # a row of each cell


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

    def _find_patches(self, blocks: Array, merge: bool) -> list[_Patch]:
        owner = np.repeat(np.arange(len(self.terms)), [len(term.index) for term in self.terms])
        first, second = np.triu_indices(len(owner))
        rows = np.arange(self._shape[1])
        patches = []
        for a, b in combinations_with_replacement(range(len(self.terms)), 2):
            own = (owner[first] == a) & (owner[second] == b) & (blocks[first] == blocks[second])
            examples = cell = rows
            if merge and own.sum() > FEW_PAIRS:
                used = (owner == a) | (owner == b)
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
        weights = self.weights if weights is None else weights
        parts = []
        for p in self._patches:
            sums = information
            if p.examples is not p.cell:
                sums = np.array([[np.bincount(p.cell, part) for part in line] for line in information])
            own = weights[:, p.examples]
            if len(information) == 1:
                parts.append(((sums[0] * own)[p.first] * own[p.second]).ravel())
            else:
                paired = sums[self.channels[p.first], self.channels[p.second]]
                parts.append((paired * own[p.first] * own[p.second]).ravel())
        if fixed is not None:
            answered = np.einsum("abn,jbn->anj", information, fixed)
            for slot, ((touched, which), partners) in enumerate(zip(self._touched, self._partners, strict=False)):
                summing = scipy_sparse.csc_array(
                    (weights[slot], which, np.arange(len(which) + 1)), (len(touched), len(which))
                )
                parts.append((summing @ answered[self.channels[slot]][:, partners]).ravel())
            parts.append(np.tensordot(fixed, answered, 2)[self._among_fixed])
        return np.bincount(np.concatenate(self._tie_places[: len(parts)]), np.concatenate(parts), self.stored)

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
            own = self.weights[:, p.examples]
            parts = inverse[places].reshape(len(p.first), -1) * own[p.first] * own[p.second]
            sums = np.zeros((channels, channels, len(p.examples)))
            for a, b, part in zip(p.first, p.second, parts, strict=True):
                sums[self.channels[a], self.channels[b]] += part / 2 if a == b else part
            half += sums[..., p.cell]
        return half + half.swapaxes(0, 1)
