"""The field with its rows: the matrix A that takes it to eta, and the curvature that the rows give it."""

import copy
import warnings
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, lobpcg

from bayes_panels.kernels.cholesky import Cholesky
from bayes_panels.latent.curvature import Design, dense_slots, find_blocks
from bayes_panels.latent.field import MOST_WORK, LatentField, Prior, stacked
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.traits import is_state_path

EIGENVALUE_STEPS = 40
MANY_STARTS = 8  # A path's starting values are dense columns of A, and this many are best multiplied as such.


def fixed_columns(spec: Specification, basis: Array | None = None) -> Array:
    """Return the fixed effects' design as [coefficient, channel, row], for b with beta = basis @ b."""
    reach = np.eye(spec.family.channels)[spec.fixed.channels]
    columns = reach[:, :, None] * spec.design.T[:, None]
    return columns if basis is None else np.tensordot(basis.T, columns, 1)


class LatentSystem(LatentField):
    """With `columns` from `fixed_columns`, the field ends in the fixed effects.

    `sets` has a number for each of the terms' slots and then each coefficient. The curvature leaves out the entries
    between different sets, which keeps the factor sparse; `newton_step` still honours them. With `is_dense` the
    pattern holds every pair of elements.
    """

    def __init__(
        self,
        spec: Specification,
        columns: Array | None = None,
        *,
        sets: Sequence[int] | None = None,
        most_work: float = MOST_WORK,
        prefer_natural: bool = False,
        is_dense: bool = False,
    ) -> None:
        terms, observed = spec.latent, spec.observed
        elements = stacked(terms)
        design = Design(
            np.concatenate([elements[term.name][term.index[:, observed]] for term in terms]),
            np.concatenate([term.weights[:, observed] for term in terms]),
            np.concatenate([term.channels for term in terms]),
            np.zeros((0, spec.family.channels, len(observed))) if columns is None else columns,
        )
        owner = np.repeat(np.arange(len(terms)), [len(term.index) for term in terms])
        groups = 2 * owner + np.concatenate([_is_among_many_starts(term) for term in terms])
        is_smooth = np.array([term.is_smooth for term in terms])[owner]
        set_of = np.zeros(len(owner) + len(design.columns), int) if sets is None else np.asarray(sets)
        self.is_whole = not np.ptp(set_of)
        first_fixed = sum(term.size for term in terms)
        self._blocks = find_blocks(design, first_fixed, groups, is_smooth, set_of, weights_change=bool(spec.feedback))

        edges = [block.edges for block in self._blocks]
        every_pair = [np.tril_indices(first_fixed + len(design.columns))] if is_dense else []
        super().__init__(spec, len(design.columns), [*edges, *every_pair], most_work, prefer_natural)
        self._entry_places = np.concatenate([self.locate(*pairs) for pairs in edges]).astype(np.intp)
        self._block_ends = np.cumsum([len(first) for first, _ in edges])[:-1]
        for block in self._blocks:
            block.edges = ()  # They take much room, and have served.
        self._set_design(design._replace(elements=self.place_of[design.elements]))

    def _set_design(self, design: Design) -> None:
        self.design = design
        self._shape = channels, rows = design.columns.shape[1:]
        is_dense = dense_slots(design)
        self._dense = [
            (channel, design.elements[slots, 0], design.weights if slots.all() else design.weights[slots])
            for channel in range(channels)
            if (slots := is_dense & (design.channels == channel)).any()
        ]
        others = ~is_dense if self._dense else slice(None)
        cells = design.channels[others, None] * rows + np.arange(rows)
        entries = design.weights[others].ravel(), (cells.ravel(), design.elements[others].ravel())
        self._matrix = sparse.csr_array(entries, (channels * rows, self.size))
        self._transposed = self._matrix.T  # SciPy would build it anew for each product.

    def with_weights(self, weights: Array, columns: Array) -> "LatentSystem":
        """Return the system with other numbers in A, for an eta that is linear in x only near some point."""
        other = copy.copy(self)
        other.design = self.design._replace(weights=weights, columns=columns)
        if weights is not self.design.weights:
            other._set_design(other.design)
        return other

    def predict(self, x: Array) -> Array:
        """Return A x, as [channel, row]."""
        eta = (self._matrix @ x).reshape(self._shape) if self._matrix.nnz else np.zeros(self._shape)
        for channel, elements, weights in self._dense:
            eta[channel] += x[elements] @ weights
        return eta + np.tensordot(x[self.fixed], self.design.columns, 1) if len(self.design.columns) else eta

    def gather(self, by_row: Array) -> Array:
        """Return A' by_row."""
        by_element = self._transposed @ by_row.ravel() if self._matrix.nnz else np.zeros(self.size)
        for channel, elements, weights in self._dense:
            np.add.at(by_element, elements, weights @ by_row.reshape(self._shape)[channel])
        if len(self.design.columns):
            by_element[self.fixed] = np.tensordot(self.design.columns, by_row.reshape(self._shape), 2)
        return by_element

    def curvature(self, information: Array) -> Array:
        """Return A' information A on the pattern, for information[channel, channel, row]."""
        entries = np.concatenate([block.entries(self.design, information) for block in self._blocks])
        return np.bincount(self._entry_places, entries, self.pattern.stored)

    def eta_covariances(self, factor: Cholesky) -> Array:
        """Return each row's covariance matrix of eta, as [channel, channel, row]."""
        triangle = factor.selected_inverse.copy()
        triangle[: self.size] /= 2  # The diagonal is in both triangles.
        half = np.zeros((self._shape[0], *self._shape))
        for block, entries in zip(self._blocks, np.split(triangle[self._entry_places], self._block_ends), strict=True):
            block.add_covariances(self.design, entries, half)
        return half + half.swapaxes(0, 1)

    def newton_step(self, prior: Prior, information: Array, factor: Cholesky, slope: Array, accuracy: float) -> Array:
        """Solve (Q + A' information A) step = slope, given the factor of that matrix less its entries between sets.

        Solving set by set is backfitting. Conjugate gradients combine the sweeps, since plain ones crawl where two
        sets can explain the same thing.
        """
        if self.is_whole:
            return factor.solve(slope)

        whole, by_sets = self._operator(partial(self._multiply, prior, information)), self._operator(factor.solve)
        return cg(whole, slope, rtol=accuracy, maxiter=500, M=by_sets)[0]

    def worst_variance(self, prior: Prior, information: Array, held: Array) -> float:
        """Return roughly the largest ratio of a direction's variance to what it is without the entries between sets.

        The directions leave held @ x as it is.
        """
        by_sets = prior.precision + self.curvature(information)
        factor = self.pattern.factor(by_sets.copy())
        if not factor.is_definite or self.size < 6 + len(held):
            return 1.0
        with warnings.catch_warnings(action="ignore"):  # It need not converge.
            (least,), _ = lobpcg(
                self._operator(partial(self._multiply, prior, information)),
                factor.draw(np.random.default_rng(0), 1).T,
                B=self._operator(partial(self.pattern.multiply, by_sets)),
                M=self._operator(factor.solve),
                Y=np.transpose([factor.solve(row) for row in held]) if len(held) else None,
                maxiter=EIGENVALUE_STEPS,
                largest=False,
            )
        return 1 / max(least, 1e-12)

    def _multiply(self, prior: Prior, information: Array, vector: Array) -> Array:
        """Return (Q + A' information A) vector."""
        return self.pull(prior, vector) + self.gather(np.einsum("abn,bn->an", information, self.predict(vector)))

    def _operator(self, apply: Callable[[Array], Array]) -> LinearOperator:
        return LinearOperator((self.size,) * 2, lambda vector: apply(np.array(vector, float).ravel()), dtype=float)


def _is_among_many_starts(term: LatentTerm) -> Array:
    is_start = np.isin(term.index[:, 0], term.starting) if is_state_path(term) else np.zeros(len(term.index), bool)
    return is_start & (is_start.sum() >= MANY_STARTS)
