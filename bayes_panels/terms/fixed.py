"""Fixed effects: their columns, and the scale of their default priors."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayes_panels.data.chunks import chunks
from bayes_panels.errors import listing
from bayes_panels.formula.design import INTERCEPT, Design
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.monomials import Monomial, lower_columns, monomials, tied_to_zero, with_computed_products
from bayes_panels.parameters.backend import Array
from bayes_panels.parameters.prior import Prior
from bayes_panels.terms.base import Context, Term
from bayes_panels.terms.coefficients import Coefficients
from bayes_panels.terms.columns import ColumnSummary, Effect, orthonormaliser, stack_predictors, stacked_triangle
from bayes_panels.terms.empty_cells import naming_empty_cells
from bayes_panels.terms.origin import centred_spans, centring, invert_shear, spread_rows, warn_if_tied

PRIOR_SPREAD = 2.5
# Beyond both, the columns are formed a stretch at a time, until something asks for all of them.
MANY_ROWS, MANY_VALUES = 100_000, 4_000_000
FAR_CANCELLED = 30  # A column that centring shrinks more than this would cost an optimiser digits.


class FixedEffects(Term):
    """`design` enters every predictor, and `specific` has a copy for each. A threshold is a column of -1."""

    name = "beta"
    basis: Array | None = None  # Where some columns lie far from zero, columns @ basis has those centred.
    _applied: Array | None = None

    def __init__(self, design: Design, specific: Design | None, context: Context) -> None:
        self.design = design
        self.designs = [design, *([specific] if specific else [])]
        family = context.family
        self._scope = context.scope
        matrices = self._learn()
        names, ordered = family.predictor_names, family.ordered
        cells = [Effect(-1, k + 1, name) for k, name in enumerate(names)] if ordered else []
        taken = 0
        for part in self.designs:
            copies = list(enumerate(names, 1)) if part is specific or (names and not ordered) else [(0, "")]
            wanted = [
                (taken + at, label) for at, label in enumerate(part.labels) if not (ordered and label == INTERCEPT)
            ]
            cells += [Effect(at, k, f"{name}, {label}" if k else label) for k, name in copies for at, label in wanted]
            taken += len(part.labels)
        self._source = np.array([cell.source for cell in cells], np.int64)
        self.channels = np.array([cell.channel for cell in cells], np.int64)
        self.column_names = [
            [*(label for part in self.designs for label in part.labels), INTERCEPT][at] for at in self._source
        ]
        self.signs = np.where(self._source < 0, -1.0, 1.0)
        self._held = self._arrange(matrices) if matrices else None
        with naming_empty_cells(self.designs, context.scope):
            self.coefficients = self._coefficients([cell.name for cell in cells], context, len(names) if ordered else 0)
        self.parameters = [self.coefficients] if cells else []

    def _learn(self) -> list[Array]:
        """Return the designs' matrices, unless they are too large to hold."""
        scope = self._scope
        if len(scope.rows) > MANY_ROWS and not any(e.looks_back for d in self.designs for e in d.expressions.values()):
            for design in self.designs:
                design.learn(scope)
            if len(scope.rows) * sum(len(design.labels) for design in self.designs) > MANY_VALUES:
                return []
        return [design.matrix_for_all(scope) for design in self.designs]

    @cached_property
    def matrix(self) -> Array:
        """Return the columns on every row. A row outside the likelihood has NaN where it lacks a covariate."""
        return self.block(np.arange(len(self._scope.rows))) if self._held is None else self._held

    def block(self, rows: Array) -> Array:
        if self._held is not None:
            return self._held[rows]
        return self._arrange([design.matrix(self._scope.on(rows), strict=False) for design in self.designs])

    def _observed_blocks(self) -> Iterator[Array]:
        observed = self._scope.keep
        for part in chunks(len(observed), len(self._source)):
            block = self.block(observed[part])
            if self._held is None and np.isnan(block).any():
                self.columns(self._scope)  # This raises the error that names the faulty rows.
            yield block

    def explained_by_level(self, codes: Array, levels: int, channel: int) -> Array:
        """Return G'PG, where G holds the indicators of `codes` and P projects on the columns that reach a channel."""
        reaches = (self.channels == 0) | (self.channels == channel) | (self.signs < 0)
        sums, squares = np.zeros((levels, reaches.sum())), np.zeros((reaches.sum(),) * 2)
        done = 0
        for block in self._observed_blocks():
            columns = (block - self._means)[:, reaches]
            block_codes = codes[self._scope.keep[done : done + len(block)]]
            done = done + len(block)
            sums += (
                sparse.csc_array(
                    (np.ones(len(block_codes)), block_codes, np.arange(len(block_codes) + 1)),
                    (levels, len(block_codes)),
                )
                @ columns
            )
            squares += columns.T @ columns
        norms = np.sqrt(np.diag(squares))
        return (
            (sums / norms) @ np.linalg.pinv(squares / np.outer(norms, norms), 1e-12, hermitian=True) @ (sums / norms).T
        )

    def _arrange(self, matrices: list[Array]) -> Array:
        columns = np.hstack([*matrices, np.full((len(matrices[0]), 1), -1.0)])[:, self._source]
        return columns if self._applied is None else columns @ self._applied

    def by_coefficient(self, by_column: Array) -> Array:
        """Rearrange rows that follow the designs' columns to follow the coefficients. Thresholds get zeros."""
        return np.vstack([by_column, np.zeros(by_column.shape[1])])[self._source]

    def columns(self, scope: Scope) -> Array:
        return self._arrange([design.matrix(scope) for design in self.designs])

    def _monomials(self) -> list[Monomial]:
        column_monomials = [*(monomial for design in self.designs for monomial in monomials(design)), Monomial()]
        return [column_monomials[at] for at in self._source]

    def _warn_of_far_zeros(self, column_monomials: list[Monomial]) -> None:
        for channel in np.unique(self.channels):
            columns = np.flatnonzero((self.channels == channel) | (channel == 0))
            tied = [
                pair
                for pair in tied_to_zero([column_monomials[at] for at in columns])
                if self.channels[columns[pair[0]]] == channel
            ]
            remedy = "Add the lower terms (an intercept, and x and z beside x:z), or subtract a typical value from it."
            if warn_if_tied(tied, [self.column_names[at] for at in columns], self._scope, remedy):
                return

    def _coefficients(self, index: list[str], context: Context, thresholds: int) -> Coefficients:
        summary = ColumnSummary(self._observed_blocks)
        family, unit = context.family, context.eta_scale
        constant = np.array([name == INTERCEPT for name in self.column_names], bool)
        constant &= (np.abs(summary.low) == 1) & (summary.low == summary.high)
        intercepts = np.flatnonzero(constant)
        self._means = summary.mean * ~constant * constant.any()
        signs = summary.low[intercepts]
        reaches = (self.channels == 0) | (self.channels == self.channels[:, None])

        # The means come off first, and then what the lower terms explain of each product and power.
        column_monomials = with_computed_products(self._monomials(), self.block(spread_rows(self._scope.keep)))
        lower = lower_columns(column_monomials) & reaches & ~constant[:, None]
        loadings = family.layout.loadings(self.channels)[:, : max(family.predictors, 1)]
        stacked = (stack_predictors(block - self._means, loadings) for block in self._observed_blocks())
        triangle, count = stacked_triangle(stacked, len(index))
        basis = centring(triangle, lower)
        shifts = invert_shear(basis) - np.eye(len(index))
        shifts[intercepts] = signs[:, None] * self._means * reaches[intercepts]
        rows = summary.count * np.where(self.channels == 0, max(family.predictors, 1), 1)
        centred = triangle @ basis if lower.any() else triangle
        before, after = (np.linalg.norm(root, axis=0) / np.sqrt(rows) for root in (triangle, centred))
        cancelled = np.hypot(before, self._means) / np.maximum(after, 1e-290)

        spread = PRIOR_SPREAD * (unit if constant.any() else np.hypot(unit, context.centre))
        spans = centred_spans(summary, summary.spans(self.column_names), after, column_monomials, lower)
        priors = [Prior.rounded("Normal", 0, spread / max(span, 1e-300)) for span in spans]
        start = np.zeros(len(index))
        start[intercepts] = context.centre
        if family.has_levels and constant.any():
            start[intercepts] = (context.centre + family.null_predictors(context.y[context.observed])) * signs
        for at in intercepts:
            digits = 2 - int(np.floor(np.log10(unit)))
            priors[at] = Prior("Normal", (round(float(start[at]), digits) + 0.0, priors[at].values[1]))

        beta = Coefficients(index, priors, start, intercepts, shifts, thresholds)
        basis[intercepts] -= shifts[intercepts] @ basis
        names = [context.prefix + label for label in beta.labels] if family.predictors or context.prefix else index
        beta.scale = basis @ orthonormaliser(centred, count, names, cancelled) * unit
        if not constant.any():
            mean = stack_predictors(summary.mean[None], loadings).mean(axis=0)
            beta.start = beta.scale @ (mean @ beta.scale) * context.centre / unit**2
        if (far := cancelled > FAR_CANCELLED).any():
            self.basis = np.where(far, basis, np.eye(len(index)))
        self._warn_of_far_zeros(column_monomials)
        return beta

    def at_means(self) -> "FixedEffects":
        """Return the same effects on the columns that `basis` makes, for maximum likelihood. They have no priors."""
        assert self.basis is not None
        other = copy.copy(self)
        inverse = invert_shear(self.basis)
        vars(other).pop("matrix", None)
        # A shared column takes the same part from each predictor's copy of a lower one, and must take it once.
        copies = np.where(self.channels[:, None] == self.channels, 1, max(self.channels.max(), 1))
        other.basis = None
        other._applied = self.basis / copies
        other._held = None if self._held is None else self._held @ other._applied
        other.coefficients = beta = copy.copy(self.coefficients)
        other.parameters = [beta]
        beta.start = inverse @ beta.start
        beta.scale = inverse @ beta.scale
        return other

    def describe(self) -> str:
        thresholds = self.coefficients.thresholds
        names = ([f"{thresholds} thresholds"] if thresholds else []) + list(
            dict.fromkeys(self.column_names[thresholds:])
        )
        return f"fixed effects: {listing(names, 20) or 'none'}"


@dataclass(frozen=True, kw_only=True)
class CallContext(Context):
    """Holds the context of a named term, which is made after the fixed effects."""

    fixed: FixedEffects
