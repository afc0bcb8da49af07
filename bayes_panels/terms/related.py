"""Unit effects whose levels are related by a known matrix: (1 | gr(g, cov='A'))."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import lapack

from bayes_panels.data.labelled import like_labels, places_among, read_covariance, signature
from bayes_panels.errors import InputError
from bayes_panels.formula.expression import Scope
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values
from bayes_panels.terms.base import (
    Context,
    Extension,
    Precision,
    TermNotation,
    distinct_entries,
)
from bayes_panels.terms.group import GroupPart, UnitEffects
from bayes_panels.terms.kronecker import kronecker_entries

# Shares of the largest variance: what counts as zero, as rounding in a file, and as safe to invert.
NOTHING, ROUNDED, INVERTIBLE = 1e-10, 1e-6, 1e-4


def pivoted_root(name: str, levels: pd.Index, matrix: Array) -> tuple[Array, float]:
    """Return R with R R' = the matrix and the fewest columns, and its least pivot as a share of the first."""
    largest = np.diag(matrix).max()
    lower, order, rank, _ = lapack.dpstrf(matrix, tol=NOTHING * abs(largest), lower=True)
    root = np.tril(lower)[np.argsort(order), :rank]
    miss = np.abs(matrix - root @ root.T).max(axis=1)
    if largest <= 0 or miss.max() > ROUNDED * largest:
        raise InputError(
            f"The array {name} is not positive semi-definite, so it is no covariance: its entries for the level "
            f"{levels[miss.argmax()]!r} are impossible beside the others. Correct them, or give more digits."
        )
    return root, float(lower[rank - 1, rank - 1] ** 2 / largest)


class RelatedEffects(UnitEffects):
    """The effects are `_loadings` @ x, for each column of the formula.

    Where A can be inverted, x holds the effects, and a sparse inverse stays sparse. Otherwise x is independent.
    """

    is_independent = can_be_independent = has_em_update = False
    has_effect_map = True

    def __init__(self, parts: Sequence[GroupPart], context: Context) -> None:
        self._array = str(parts[0].term.cov)
        self._names, matrix = read_covariance(self._array, context.scope.labelled[self._array])
        self._spreads = np.sqrt(np.abs(np.diag(matrix)))
        # The s.d. takes up any common factor.
        self._signature = signature(self._names, np.round(1e9 * matrix / (np.abs(matrix).max() or 1)))
        super().__init__(parts, context)
        learned = context.scope.learned.setdefault(f"gr({self._array})", {})
        if not learned:  # The result is saved, since another machine may choose other pivots.
            root, least = pivoted_root(self._array, self._names, matrix)
            learned["root"] = None if root.shape[1] == len(root) and least > INVERTIBLE else root
        if learned["root"] is None:
            inverse = np.linalg.inv(matrix)
            inverse[np.abs(inverse) < NOTHING * np.sqrt(np.outer(np.diag(inverse), np.diag(inverse)))] = 0
            self._loadings, self._inverse = sparse.eye_array(len(matrix), format="csr"), sparse.csr_array(inverse)
        else:
            self._loadings = sparse.csr_array(learned["root"])
            self._inverse = sparse.eye_array(learned["root"].shape[1], format="csr")
        self.size = self._inverse.shape[0] * self.width
        self._logdet = -np.linalg.slogdet(matrix).logabsdet if learned["root"] is None else 0.0
        self.rotation = sparse.kron(self._loadings, np.eye(self.width), format="csr")

    def _places(self, scope: Scope) -> Array:
        labels = scope.rows.labels(self.grouping[0]).iloc[scope.keep].rename(self.grouping[0])
        return places_among(self._names, labels, f"array {self._array}", scope.rows.role)

    def _read_levels(self, context: Context) -> tuple[Array, pd.MultiIndex]:
        levels = like_labels(self._names, context.rows.labels(self.grouping[0]))
        codes = self._places(context.scope.on(np.arange(len(context.rows))))
        return codes, pd.MultiIndex.from_arrays([levels], names=[self.title])

    def _make_parameters(self, scales: Array, scope: Scope) -> None:
        """A is not rescaled, so the prior follows its units."""
        super()._make_parameters(scales / (np.sqrt(np.mean(self._spreads**2)) or 1), scope)

    @property
    def law(self) -> str:
        return f"{self.grouping[0]} related by the matrix {self._signature}"

    def describe(self) -> str:
        return f"{super().describe()}; related by {self._array}"

    def notation(self) -> TermNotation:
        summand, _, words = super().notation()
        law = "Cov(b<sub>i</sub>, b<sub>j</sub>) = A<sub>ij</sub> &Sigma;"
        return TermNotation(summand, law, f"{words} They are related by the known matrix A = {self._array}.")

    @cached_property
    def _padded(self) -> tuple[Array, Array]:
        """Return the elements that each level's effect is made of, and their weights, as [slot, level]."""
        loadings = self._loadings
        counts = np.diff(loadings.indptr)
        is_used = np.arange(counts.max())[:, None] < counts
        at = np.minimum(loadings.indptr[:-1] + np.arange(counts.max())[:, None], loadings.nnz - 1)
        places = loadings.indices[at].astype(np.int64)
        # A row's slots must be distinct elements, so spare ones take those that the level does not use.
        for level in np.flatnonzero(~is_used[-1]):
            spare = np.setdiff1d(np.arange(len(places)), places[: counts[level], level])
            places[counts[level] :, level] = spare[: len(places) - counts[level]]
        return places, loadings.data[at] * is_used

    @property
    def index(self) -> Array:  # type: ignore[override]
        places = self._padded[0][:, None, self.codes] * self.width + np.arange(self.width)[:, None]
        return places.reshape(-1, len(self.codes))

    @property
    def weights(self) -> Array:  # type: ignore[override]
        return (self._padded[1][:, None, self.codes] * self.effect_slots.weights).reshape(-1, len(self.codes))

    @property
    def channels(self) -> Array:
        return np.tile(self._channels, len(self._padded[0]))

    @property
    def effect_size(self) -> int:
        return len(self.levels) * self.width

    def effect(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        x = values[self.name]
        if xp is NUMPY:
            return x @ self.rotation.T
        places, weights = (np.repeat(by_level, self.width, axis=1) for by_level in self._padded)
        return (x[xp.data(places * self.width + np.arange(self.effect_size) % self.width)] * xp.data(weights)).sum(
            axis=0
        )

    @cached_property
    def _penalty(self) -> tuple[Array, Array]:
        return distinct_entries(self._inverse)

    def precision_entries(self) -> Array:
        elements = np.arange(self.size).reshape(-1, self.width).T
        return kronecker_entries(self._penalty[1], elements, *self._cells)

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        table, logdet = super().precision(xp, values)
        return Precision(
            (table[:, None] * xp.data(self._penalty[0])).ravel(), logdet + xp.data(self.width * self._logdet)
        )

    def em_update(self, sums: Array) -> Values:
        whole = sums.reshape(-1, len(self._penalty[0])) @ self._penalty[0]
        return super().em_update(whole * self.effect_size / self.size)

    @cached_property
    def _mixing(self) -> Array:
        return np.linalg.cholesky(np.linalg.inv(self._inverse.toarray()))

    def plain(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        return (xp.data(self._mixing) @ super().plain(xp, values, z).reshape((-1, self.width))).ravel()

    def draw(self, draws: Values, rng: np.random.Generator) -> Array:
        independent = super().draw(draws, rng)
        return (self._mixing @ independent.reshape(len(independent), -1, self.width)).reshape(independent.shape)

    def variance(self, draws: Values, rows: Array) -> Array:
        return super().variance(draws, rows) * np.mean(self._spreads[self.codes[rows]] ** 2)

    def population_slots(self, draws: Values, scope: Scope, weights: Array) -> tuple[Array, Array, Array]:
        is_placed = self.grouping[0] not in scope.unplaced
        spreads = self._spreads[self._places(scope)] if is_placed else np.sqrt(np.mean(self._spreads**2))
        return self.root(draws), weights * spreads, self._channels

    def extend(self, draws: Values, future: Scope, rng: np.random.Generator) -> Extension:
        return Extension(self.effect(NUMPY, draws), self._places(future) * self.width + np.arange(self.width)[:, None])
