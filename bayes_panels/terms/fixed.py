"""Fixed effects: their columns, and the scale of their default priors."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from bayes_panels.data.chunks import chunks
from bayes_panels.errors import listing
from bayes_panels.families.categorised import Categorised
from bayes_panels.formula.design import INTERCEPT, Design
from bayes_panels.formula.expression import Scope
from bayes_panels.kernels import row as r
from bayes_panels.parameters.prior import Prior
from bayes_panels.terms.base import Array, Context, Term
from bayes_panels.terms.coefficients import Coefficients
from bayes_panels.terms.columns import ColumnSummary, orthonormaliser, stack_predictors

PRIOR_SPREAD = 2.5
# Beyond both, the columns are formed a stretch at a time, until something asks for all of them.
MANY_ROWS, MANY_VALUES = 100_000, 4_000_000


class FixedEffects(Term):
    """`design` enters every predictor, and `specific` has a copy for each. A threshold is a column of -1."""

    name = "beta"

    def __init__(self, design: Design, specific: Design | None, context: Context) -> None:
        self.design, self.designs, family = design, [design, *([specific] if specific else [])], context.family
        self._scope = context.scope
        matrices = self._learn()
        names = family.predictor_names if isinstance(family, Categorised) else []
        ordered = isinstance(family, Categorised) and family.ordered
        # Each coefficient as (its place among the designs' columns or -1, its channel, its label's index).
        cells = [(-1, k + 1, name) for k, name in enumerate(names)] if ordered else []
        taken = 0
        for own in self.designs:
            copies = list(enumerate(names, 1)) if own is specific or (names and not ordered) else [(0, "")]
            wanted = [
                (taken + at, label) for at, label in enumerate(own.labels) if not (ordered and label == INTERCEPT)
            ]
            cells += [(at, k, f"{name}, {label}" if k else label) for k, name in copies for at, label in wanted]
            taken += len(own.labels)
        self._source, self.channels = (np.array([cell[side] for cell in cells], np.int64) for side in (0, 1))
        self.column_names = [
            [*(label for own in self.designs for label in own.labels), INTERCEPT][at] for at in self._source
        ]
        self.signs = np.where(self._source < 0, -1.0, 1.0)
        self._held = self._arrange(matrices) if matrices else None
        self.coefficients = self._coefficients([cell[2] for cell in cells], context, len(names) * ordered)
        self.parameters = [self.coefficients] if cells else []

    def _learn(self) -> list[Array]:
        """The designs' matrices, unless they are too large to hold."""
        scope = self._scope
        if len(scope.rows) > MANY_ROWS and not any(e.looks_back for d in self.designs for e in d.expressions.values()):
            for design in self.designs:
                design.learn(scope)
            if len(scope.rows) * sum(len(design.labels) for design in self.designs) > MANY_VALUES:
                return []
        return [design.matrix_for_all(scope) for design in self.designs]

    @cached_property
    def matrix(self) -> Array:
        """For every row; NaN where one outside the likelihood lacks a covariate."""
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
                self.columns(self._scope)  # which names the faulty rows
            yield block

    def explained_by_level(self, codes: Array, levels: int, channel: int) -> Array:
        """G'PG, where G holds the indicators of `codes` and P projects on the columns that can reach a channel."""
        own = (self.channels == 0) | (self.channels == channel) | (self.signs < 0)
        sums, squares, done = np.zeros((levels, own.sum())), np.zeros((own.sum(),) * 2), 0
        for block in self._observed_blocks():
            columns = (block - self._means)[:, own]
            mine, done = codes[self._scope.keep[done : done + len(block)]], done + len(block)
            sums += (
                sparse.csc_array((np.ones(len(mine)), mine, np.arange(len(mine) + 1)), (levels, len(mine))) @ columns
            )
            squares += columns.T @ columns
        norms = np.sqrt(np.diag(squares))
        return (
            (sums / norms) @ np.linalg.pinv(squares / np.outer(norms, norms), 1e-12, hermitian=True) @ (sums / norms).T
        )

    def _arrange(self, matrices: list[Array]) -> Array:
        return np.hstack([*matrices, np.full((len(matrices[0]), 1), -1.0)])[:, self._source]

    def by_coefficient(self, by_column: Array) -> Array:
        """Rows that follow the designs' columns, as rows that follow the coefficients. Thresholds get zeros."""
        return np.vstack([by_column, np.zeros(by_column.shape[1])])[self._source]

    def columns(self, scope: Scope) -> Array:
        return self._arrange([design.matrix(scope) for design in self.designs])

    def _coefficients(self, index: list[str], context: Context, thresholds: int) -> Coefficients:
        found, family, unit = ColumnSummary(self._observed_blocks), context.family, context.unit
        constant = np.array([name == INTERCEPT for name in self.column_names], bool)
        constant &= (np.abs(found.low) == 1) & (found.low == found.high)
        intercepts, self._means = np.flatnonzero(constant), found.mean * ~constant * constant.any()
        reached = (self.channels == 0) | (self.channels == self.channels[intercepts, None])
        signs = found.low[intercepts]
        shifts = signs[:, None] * self._means * reached

        spread = PRIOR_SPREAD * (unit if constant.any() else np.hypot(unit, context.centre))
        priors = [Prior.rounded("Normal", 0, spread / span) for span in found.spans(self.column_names)]
        start = np.zeros(len(index))
        start[intercepts] = context.centre
        if isinstance(family, Categorised) and constant.any():
            counts = np.bincount(context.outcomes[:, r.Y].astype(int), minlength=len(family.levels)) + 0.5
            start[intercepts] = (context.centre + family.null_predictors(counts / counts.sum())) * signs
        for at in intercepts:
            digits = 2 - int(np.floor(np.log10(unit)))
            priors[at] = Prior("Normal", (round(float(start[at]), digits) + 0.0, priors[at].values[1]))

        beta = Coefficients(index, priors, start, intercepts, shifts, thresholds)
        centring = np.eye(len(index))
        centring[intercepts] -= shifts
        stacked = (stack_predictors(b - self._means, self.channels, family.predictors) for b in self._observed_blocks())
        names = beta.labels if family.predictors else index
        beta.scale = centring @ orthonormaliser(stacked, names) * unit
        if not constant.any():
            mean = stack_predictors(found.mean[None], self.channels, family.predictors).mean(axis=0)
            beta.start = beta.scale @ (mean @ beta.scale) * context.centre / unit**2
        return beta

    def describe(self) -> str:
        thresholds = self.coefficients.thresholds
        names = [f"{thresholds} thresholds"] * bool(thresholds) + list(dict.fromkeys(self.column_names[thresholds:]))
        return f"fixed effects: {listing(names, 20) or 'none'}"
