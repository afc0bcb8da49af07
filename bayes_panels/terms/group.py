"""Unit effects: (1 + x | g). All terms on one group form one vector of effects for each level."""

import copy
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from bayes_panels.data.chunks import compact
from bayes_panels.data.frames import code_against, encode
from bayes_panels.data.rows import Rows
from bayes_panels.errors import InputError, listing
from bayes_panels.formula.design import INTERCEPT, Design
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.monomials import lower_columns, monomials, tied_to_zero, with_computed_products
from bayes_panels.formula.parse import GroupEffects
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values
from bayes_panels.parameters.correlations import cholesky, invert
from bayes_panels.parameters.parameter import standard_deviations
from bayes_panels.terms.anchor import Anchor, Anchored, AnchoredCorrelations
from bayes_panels.terms.base import (
    Context,
    Extension,
    LatentTerm,
    Precision,
    Slots,
    TermNotation,
    label_safe,
    shown_names,
)
from bayes_panels.terms.columns import ColumnSummary, Effect, refuse_collinear
from bayes_panels.terms.empty_cells import naming_empty_cells
from bayes_panels.terms.origin import centred_spans, centring, far_from_zero, invert_shear, spread_rows, warn_if_tied

MOST_LEVELS = 5_000_000
NEARLY_CENTRED = 0.1  # A mean of so many s.d.s moves no prior enough to matter.
SINGULAR = 1e-15  # Floats can hold a correlation matrix no nearer to singular than this.


class GroupPart(NamedTuple):
    term: GroupEffects
    design: Design
    copies: tuple[str, ...]  # These name the predictors, where the effects have a copy for each.


class UnitEffects(LatentTerm):
    """x holds each level's effects in turn. Effects of different terms, or of a `||` term, are independent."""

    has_population = is_independent = can_be_independent = has_em_update = True
    written: "UnitEffects | None" = None  # The result of `at_means` keeps the term that it was made from.

    def __init__(self, parts: Sequence[GroupPart], context: Context) -> None:
        self.grouping = parts[0].term.columns
        self.channel = context.channel
        self.title = label_safe(":".join(shown_names(self.grouping)))  # This is how the formula names the group.
        self.name = context.prefix + (parts[0].term.name or self.title)
        self.designs = [part.design for part in parts]
        self.codes, self.levels = self._read_levels(context)
        if len(self.levels) > MOST_LEVELS:
            raise InputError(
                f"The group {self.title!r} has {len(self.levels):,} levels; the limit is {MOST_LEVELS:,}. Check that "
                "it holds labels, or merge some."
            )
        if not np.ptp(self.codes[context.observed]):
            raise InputError(
                f"The group {self.title!r} has one level with a response, so its effects cannot be told from the "
                f"fixed ones. Remove (... | {self.title})."
            )
        matrices = [design.matrix_for_all(context.scope) for design in self.designs]
        self._matrix = matrices[0] if len(matrices) == 1 else np.hstack(matrices)
        # Two rows say all there is to know of an intercept.
        seen = self._matrix[context.observed[: None if any(design.expressions for design in self.designs) else 2]]
        cells: list[Effect] = []
        blocks = []
        taken = 0
        for part, design, copies in parts:
            if not design.labels:
                raise InputError(
                    f"({part.effects} | {self.title}) has no effects. Write (1 | {self.title}), or remove it."
                )
            for label in set(design.labels) & {
                label for earlier in self.designs[: self.designs.index(design)] for label in earlier.labels
            }:
                raise InputError(
                    f"Two terms give {self.title!r} an effect for {label}. A term has an intercept unless it says "
                    f"0, as in (1 | {self.title}) + (0 + x | {self.title})."
                )
            first = len(cells)
            for channel, predictor in enumerate(copies, 1) if copies else [(self.channel, "")]:
                cells += [
                    Effect(taken + at, channel, f"{predictor}, {label}" if predictor else label)
                    for at, label in enumerate(design.labels)
                ]
            blocks += (
                [range(first, len(cells))] if part.correlated else [range(k, k + 1) for k in range(first, len(cells))]
            )
            taken += len(design.labels)
        self._source = np.array([cell.source for cell in cells], np.int64)
        self._channels = np.array([cell.channel for cell in cells], np.int64)
        self.effects = [cell.name for cell in cells]
        self.width = len(cells)
        self.column_names = [[label for design in self.designs for label in design.labels][at] for at in self._source]
        self.size = len(self.levels) * self.width
        self._blocks = blocks
        with naming_empty_cells(self.designs, context.scope):
            spans = self._find_basis(parts, seen, context.scope)
        self._make_parameters(context.eta_scale * context.latent_scale / spans, context.scope)

    def _read_levels(self, context: Context) -> tuple[Array, pd.MultiIndex]:
        return _levels(context.rows, self.grouping)

    def _find_basis(self, parts: Sequence[GroupPart], seen: Array, scope: Scope) -> Array:
        """Centre each correlated term's columns, and return each effect's span."""
        labels = [label for design in self.designs for label in design.labels]
        column_monomials = [monomial for design in self.designs for monomial in monomials(design)]
        column_monomials = with_computed_products(column_monomials, seen[spread_rows(np.arange(len(seen)))])
        lower = np.zeros((len(column_monomials),) * 2, bool)
        tied = []
        first = 0
        for part in parts:
            places = range(first, first := first + len(part.design.labels))
            for block in [places] if part.term.correlated else [range(at, at + 1) for at in places]:
                span = slice(block.start, block.stop)
                lower[span, span] = lower_columns(column_monomials[span])
                tied += [(block.start + at, expression) for at, expression in tied_to_zero(column_monomials[span])]
        names = [f"{label} (by {self.title})" for label in labels]
        triangle = np.linalg.qr(np.pad(seen, ((0, max(len(names) - len(seen), 0)), (0, 0))), mode="r")
        triangle /= np.sqrt(len(seen))
        self._column_basis = centring(triangle, lower)
        centred = triangle @ self._column_basis
        if (np.linalg.norm(triangle - centred, axis=0) < NEARLY_CENTRED * np.linalg.norm(centred, axis=0)).all():
            self._column_basis = np.eye(len(names))
            centred = triangle
        before, after = (np.linalg.norm(root, axis=0) for root in (triangle, centred))
        for block in self.blocks:
            at = np.unique(self._source[block])
            refuse_collinear(centred[:, at], [names[k] for k in at], (before / np.maximum(after, 1e-290))[at])
        remedy = (
            f"Let it be correlated with an intercept, as in (x | {self.title}), or subtract a typical value from it."
        )
        warn_if_tied(tied, names, scope, remedy)

        alike = self._channels[:, None] == self._channels
        self._basis = self._column_basis[np.ix_(self._source, self._source)] * alike
        self._covariates = [
            expression for at in np.flatnonzero(lower.any(axis=0)) for _, expression in column_monomials[at].written
        ]
        summary = ColumnSummary(lambda: [seen])
        return centred_spans(summary, summary.spans(labels), after, column_monomials, lower)[self._source]

    def _make_parameters(self, scales: Array, scope: Scope) -> None:
        self.sd = cast(Anchored, standard_deviations(f"{self.name}_sd", list(scales), self.effects, Anchored))
        self.cor = AnchoredCorrelations(f"{self.name}_cor", self.effects, self._blocks)
        self.sd.anchor = self.cor.anchor = Anchor(partial(far_from_zero, self._covariates, scope))
        self.sd.moves = (self._basis != np.eye(self.width)).any(axis=1)
        self.cor.moves = self.sd.moves[self.cor.rows] | self.sd.moves[self.cor.columns]
        self.can_centre = bool(self.sd.moves.any())
        self.parameters = [self.sd, self.cor] if len(self.cor) else [self.sd]

    @property
    def priors_at_means(self) -> bool:
        return self.sd.anchor.at_means

    def at_means(self) -> "UnitEffects":
        """Return the same term with its covariates centred, and so with other values of the same parameters."""
        other = copy.copy(self)
        vars(other).pop("effect_slots", None)
        other.written = self
        other.can_centre = False
        other._matrix = self._matrix @ self._column_basis
        other.parameters = [other.sd, other.cor] = [copy.copy(self.sd), copy.copy(self.cor)]  # type: ignore[assignment]
        other.sd.provisional = other.cor.provisional = True
        return other

    def _sheared(self, xp: Backend[Tensor], values: Tensors[Tensor], basis: Array) -> Tensors[Tensor]:
        """Return the s.d.s and correlations of basis @ effects."""
        spread = xp.data(basis) * values[self.sd.name][..., None, :]
        cov = spread @ self.cor.matrix(xp, values[self.cor.name]) @ xp.swapaxes(spread, -1, -2)
        places, rows, columns = (
            xp.data(indices) for indices in (np.arange(self.width), self.cor.rows, self.cor.columns)
        )
        sd = xp.sqrt(xp.maximum(cov[..., places, places], 1e-300))
        cor = cov[..., rows, columns] / (sd[..., rows] * sd[..., columns])
        return {self.sd.name: sd, self.cor.name: xp.clip(cor, SINGULAR - 1, 1 - SINGULAR)}

    def from_means(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensors[Tensor]:
        """Return this term's parameters, and x if it is among the values, from those of `at_means`."""
        written = self._sheared(xp, values, self._basis)
        if self.name in values:
            x = values[self.name]
            written[self.name] = (x.reshape((-1, self.width)) @ xp.data(self._basis.T)).reshape(x.shape)
        return written

    def to_means(self, values: Values) -> Values:
        centred = self._sheared(NUMPY, values, invert_shear(self._basis))
        # Rounding can leave a singular matrix just outside the valid ones.
        least = np.linalg.eigvalsh(self.cor.matrix(NUMPY, centred[self.cor.name]))[..., :1]
        return centred | {self.cor.name: centred[self.cor.name] / (1 + np.maximum(1e-9 - least, 0))}

    def is_nearly_singular(self, values: Values) -> bool:
        """Return whether these values are too near a boundary to compute with, unless the covariates are centred."""
        return np.linalg.eigvalsh(self.cor.matrix(NUMPY, values[self.cor.name]))[0] < 1e-7

    def describe(self) -> str:
        blocks = "; ".join(
            ", ".join(self.effects[k] for k in block) + (" (correlated)" if len(block) > 1 else "")
            for block in self.blocks
        )
        return f"{self.name}: effects for each of {len(self.levels):,} levels: {blocks}"

    def notation(self) -> TermNotation:
        effects = list(dict.fromkeys(self.column_names))
        slopes, varying = (
            ("", "level") if effects == [INTERCEPT] else ("&prime;&nbsp;w", f"effects of w = {listing(effects)}")
        )
        words = f"Each of the {len(self.levels):,} values of {self.title} has its own {varying}, from one distribution."
        return TermNotation("b<sub>{u}</sub>" + slopes, "b<sub>{u}</sub> ~ Normal(0, &Sigma;)", words)

    def variance(self, draws: Values, rows: Array) -> Array:
        columns = np.linalg.qr(self.slots_on(rows).weights.T, mode="r")
        return ((columns @ self.root(draws)) ** 2).sum(axis=(1, 2)) / len(rows)

    @property
    def blocks(self) -> list[range]:
        return self._blocks

    def slots_on(self, rows: Array | slice) -> Slots:
        places = self.codes[rows].astype(np.int64) * self.width + np.arange(self.width)[:, None]
        return Slots(places, self._matrix[rows][:, self._source].T, self._channels)

    @cached_property
    def effect_slots(self) -> Slots:
        return self.slots_on(slice(None))

    @property
    def index(self) -> Array:  # type: ignore[override]
        return self.effect_slots.places

    @property
    def weights(self) -> Array:  # type: ignore[override]
        return self.effect_slots.weights

    @property
    def channels(self) -> Array:
        return self._channels

    @property
    def slot_names(self) -> list[str]:
        return self.effects

    @cached_property
    def keys(self) -> pd.DataFrame:
        levels = self.levels.repeat(self.width).to_frame(index=False)
        return levels.assign(**{"effect" + ("_" if "effect" in self.grouping else ""): self.effects * len(self.levels)})

    @property
    def dims(self) -> dict[str, Any]:
        one = len(self.grouping) == 1
        names = (
            self.levels.get_level_values(0).rename(None) if one else [":".join(map(str, key)) for key in self.levels]
        )
        return {f"{self.name}_level": names, f"{self.name}_effect": self.effects}

    @property
    def _cells(self) -> list[Array]:
        """Return the rows and the columns of one level's precision: its diagonal, and then the correlated pairs."""
        return [np.append(np.arange(self.width), side) for side in (self.cor.rows, self.cor.columns)]

    def precision_entries(self) -> Array:
        rows, columns = self._cells
        shift = self.width * np.arange(len(self.levels))[:, None]
        return np.stack([np.arange(len(rows)) + 0 * shift, rows + shift, columns + shift], axis=-1).reshape(-1, 3)

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        scale = 1 / values[self.sd.name]
        count = xp.data(1.0 * self.size / self.width)
        logdet = 2 * xp.log(scale).sum()
        if not len(self.cor):
            return Precision(scale**2, count * logdet)
        cor = values[self.cor.name]
        rows, columns = xp.data(self.cor.rows), xp.data(self.cor.columns)
        if self.cor.only_pairs:
            excess = cor**2 / (1 - cor**2)
            member = (np.arange(self.width)[:, None] == self.cor.rows) | (
                np.arange(self.width)[:, None] == self.cor.columns
            )
            diagonal = 1 + (xp.data(1.0 * member) * excess).sum(axis=-1)
            below = -cor * (1 + excess)
            logdet += xp.log1p(excess).sum()
        else:
            inverse, cor_logdet = invert(xp, self.cor.matrix(xp, cor), self.width)
            places = xp.data(np.arange(self.width))
            diagonal, below = inverse[places, places], inverse[rows, columns]
            logdet -= cor_logdet
        return Precision(xp.concatenate([diagonal * scale**2, below * scale[rows] * scale[columns]]), count * logdet)

    def em_update(self, sums: Array) -> Values:
        sd = np.sqrt(sums[: self.width] / len(self.levels))
        cor = sums[self.width :] / (2 * len(self.levels) * sd[self.cor.rows] * sd[self.cor.columns])
        return {self.sd.name: sd} | ({self.cor.name: cor} if len(cor) else {})

    def root(self, values: Values) -> Array:
        """Return L, where L L' is the covariance of one level's effects."""
        root = np.eye(self.width)
        if len(self.cor):
            root = cholesky(self.cor.matrix(NUMPY, values[self.cor.name]), SINGULAR if self.can_centre else -np.inf)
        return values[self.sd.name][..., :, None] * root

    def population_root(self, draws: Values) -> Array:
        return self.root(draws)

    def plain(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        z = z.reshape((self.size // self.width, self.width))
        if len(self.cor):
            z = z @ xp.linalg.cholesky(self.cor.matrix(xp, values[self.cor.name])).T
        return (z * values[self.sd.name]).ravel()

    def _draw_levels(self, draws: Values, levels: int, rng: np.random.Generator) -> Array:
        root = self.root(draws)
        return (rng.standard_normal((len(root), levels, self.width)) @ root.swapaxes(1, 2)).reshape(len(root), -1)

    def draw(self, draws: Values, rng: np.random.Generator) -> Array:
        return self._draw_levels(draws, self.size // self.width, rng)

    def starts(self) -> list[Values]:
        return [{self.sd.name: self.sd.start * size} for size in (0.1, 0.4, 1.3)]

    def extend(self, draws: Values, future: Scope, rng: np.random.Generator) -> Extension:
        """A new level's effects come from the population, once for each level and draw."""
        of_row, labels = _levels(future.rows, self.grouping)
        for at, name in enumerate(self.grouping):
            code_against(self.levels.unique(at), labels.get_level_values(at).to_series(name=name))
        codes = self.levels.get_indexer(labels)
        new = codes < 0
        codes[new] = len(self.levels) + np.arange(new.sum())
        x = np.hstack([draws[self.name], self._draw_levels(draws, int(new.sum()), rng)])
        return Extension(x, codes[of_row[future.keep]] * self.width + np.arange(self.width)[:, None])

    @property
    def columns_read(self) -> set[str]:
        names = (
            name for design in self.designs for expression in design.expressions.values() for name in expression.names
        )
        return {*self.grouping, *names}

    def weigh(self, scope: Scope) -> Array:
        return np.hstack([design.matrix(scope) for design in self.designs])[:, self._source].T


def _levels(rows: Rows, columns: Sequence[str]) -> tuple[Array, pd.MultiIndex]:
    """Return the combinations of the columns' values that occur, in order, and the one of each row."""
    parts = [encode(rows.labels(name)) for name in columns]
    codes = parts[0].codes
    places = [np.arange(len(parts[0].levels))]
    for column_codes, levels in parts[1:]:
        pairs, codes = np.unique(codes * len(levels) + column_codes, return_inverse=True)
        places = [*(earlier[pairs // len(levels)] for earlier in places), pairs % len(levels)]
    labels = [levels[used] for (_, levels), used in zip(parts, places, strict=True)]
    return compact(codes, len(places[0])), pd.MultiIndex.from_arrays(labels, names=shown_names(tuple(columns)))
