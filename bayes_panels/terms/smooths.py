"""Penalised splines, as latent Gaussian terms."""

from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayes_panels.conventions import SECOND
from bayes_panels.data.frames import code_against, encode
from bayes_panels.errors import InputError, listing, warn
from bayes_panels.formula.brackets import split
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.smooths import LEAST_KNOTS, MOST_LEVELS, holds_fractions, line_name, term_name
from bayes_panels.formula.syntax import spell
from bayes_panels.formula.term_call import Curve, TermCall
from bayes_panels.memory import require_memory
from bayes_panels.parameters.backend import Array, Backend, Tensor, Tensors, Values, product
from bayes_panels.terms.base import Extension, Precision, TermNotation
from bayes_panels.terms.fixed import CallContext
from bayes_panels.terms.knots import path_name
from bayes_panels.terms.penalised import (
    DENSE_COPIES,
    POINTS_FOR_KNOT,
    PenalisedSpline,
    Piece,
    coefficient_of,
    finite_values,
)
from bayes_panels.terms.splines import Spline, knots_for, places_of

USUAL_KNOTS = 10
LEAST_POINTS = 101  # A curve is reported at so many points at least.


class Basis:
    """Holds the basis of one s(). What it learns from the fitted rows is saved, and never worked out again."""

    def __init__(self, curve: Curve, context: CallContext) -> None:
        self.curve = curve
        scope = context.scope
        self.x = finite_values(curve.covariate, scope)
        self.levels = self._read_levels(scope)
        self.codes = self.level_codes(scope)
        learned = scope.learned.setdefault(curve.text, {})
        if not learned:
            learned |= self._learn(scope)
        self.spline = Spline(learned["knots"], curve.period)
        self.at_knots = learned["heights"]  # [level, knot, coefficient]
        self.width = self.at_knots.shape[2]

    def _read_levels(self, scope: Scope) -> pd.Index:
        curve = self.curve
        if not curve.by:
            return pd.Index([""])
        labels = scope.rows.labels(curve.by).iloc[scope.keep]
        levels = encode(labels).levels
        as_number = f"For a number that multiplies one curve, write by=I({spell(curve.by)})."
        if len(levels) > MOST_LEVELS:
            raise InputError(
                f"In {curve.text}, {curve.by} has {len(levels):,} levels; the limit is {MOST_LEVELS}. `by` is "
                f"read as levels. Merge some, or share one curve. {as_number * (labels.dtype.kind in 'iuf')}".strip()
            )
        if scope.conventions > SECOND and not curve.is_by_factor and holds_fractions(labels):
            warn(
                f"In {curve.text}, each of the {len(levels)} values of {curve.by} is read as a level with its own "
                f"curve. If that is meant, write by=C({spell(curve.by)}). {as_number}"
            )
        return levels

    def _learn(self, scope: Scope) -> dict[str, Array]:
        curve = self.curve
        spline, places = Spline(knots_for(curve, self.x, USUAL_KNOTS), curve.period), places_of(self.x, curve.period)
        by_level = [places[self.codes == code] for code in range(len(self.levels))]
        for level, x in zip(self.levels.tolist(), by_level, strict=True):
            if curve.by and len(np.unique(x)) < LEAST_KNOTS:
                raise InputError(
                    f"{curve.text} needs {LEAST_KNOTS} distinct values of {curve.covariate.text} in each level, but "
                    f"the level {level!r} has fewer. Merge it with another, or remove its rows."
                )
        multiplier = self._multiplier(scope)
        return {"knots": spline.knots, "heights": np.array([spline.constrained_basis(x, multiplier) for x in by_level])}

    def _multiplier(self, scope: Scope, *, strict: bool = True) -> Array | float:
        return finite_values(self.curve.multiplier, scope, strict=strict) if self.curve.multiplier else 1.0

    def level_codes(self, scope: Scope, *, strict: bool = True) -> Array:
        """A level with no curve has -1."""
        if not self.curve.by:
            return np.zeros(len(scope.keep), np.int64)
        labels = scope.rows.labels(self.curve.by).iloc[scope.keep]
        codes = code_against(self.levels, labels)[0].astype(np.int64)
        is_new = codes >= len(self.levels)
        if strict and is_new.any():
            raise InputError(
                f"{self.curve.text} has no curve for the level {labels.tolist()[is_new.argmax()]!r} in "
                f"{scope.where(is_new)} of the {scope.rows.role}. Its levels are: {listing(self.levels, 12)}."
            )
        return np.where(is_new, -1, codes)

    def weights(self, scope: Scope, *, strict: bool = True) -> Array:
        """Return the basis on the rows `scope.keep`, as [coefficient, row]."""
        x = finite_values(self.curve.covariate, scope, strict=strict)
        if not self.curve.by:
            return np.multiply(self.spline.at(x, self.at_knots[0]).T, self._multiplier(scope, strict=strict), order="C")
        codes = self.level_codes(scope, strict=strict)
        weights = np.full((self.width, len(x)), np.nan)
        for code, at_knots in enumerate(self.at_knots):
            weights[:, codes == code] = self.spline.at(x[codes == code], at_knots).T
        return weights

    def finest_bend(self, code: int) -> float:
        """Return the size of a curve's smallest bend, against that of all together."""
        squares = (self.at_knots[code] ** 2).sum(axis=0)
        return float(np.sqrt(squares.min() / squares.sum()))

    def grid(self, code: int, points: int) -> Array:
        x = self.x[self.codes == code]
        first, last = (0, self.curve.period) if self.curve.period else (x.min(), x.max())
        return np.linspace(first, last, points)


class Shape(NamedTuple):
    """Describes one curve, with its own s.d."""

    basis: Basis
    code: int  # This is the code of its level.
    channel: int
    name: str


class Smooths(PenalisedSpline):
    """x holds each curve's coefficients in turn. The fixed effects hold the lines."""

    example = "s(t, k=5, period=20)"

    def __init__(self, call: TermCall, context: CallContext) -> None:
        self.name = path_name(call, call.options(name="s"))
        self._text, self._fixed, self._observed = call.text, context.fixed, context.observed
        bases = [Basis(curve, context) for curve in call.curves]
        copies = list(enumerate(context.copies, 1)) or [(context.channel, "")]
        self._parts = [(basis, channel) for channel, _ in copies for basis in bases]
        self.shapes = [
            Shape(basis, code, channel, ", ".join(filter(None, (copy, _label(basis.curve, call.curves), str(level)))))
            for channel, copy in copies
            for basis in bases
            for code, level in enumerate(basis.levels)
        ]
        names = [shape.name for shape in self.shapes]
        for name in (name for name in names if names.count(name) > 1):
            raise InputError(
                f"Two smooths have the label {self.name}_sd[{name}]. Give one a `name=`, as in name='slow'."
            )
        self._widths = np.array([shape.basis.width for shape in self.shapes])
        self._which = np.repeat(np.arange(len(names)), self._widths)
        self.size = len(self._which)
        knots = self.most_knots * (context.scope.conventions > SECOND)
        self._points = max(LEAST_POINTS, POINTS_FOR_KNOT * knots + 1)
        if len(names) > 1:
            remedy = "Take a smaller `k`, merge levels of `by`, or share one curve."
            require_memory(DENSE_COPIES * self.size**2, f"The {self.size:,} coefficients of {call.text}", remedy)

        self._set_sds(names, np.array([shape.basis.finest_bend(shape.code) for shape in self.shapes]), context)
        everything = context.scope.on(np.arange(len(context.rows)))
        self.index = self._places(everything, strict=False)
        self.weights = self.weigh(everything, strict=False)

    def _places(self, scope: Scope, *, strict: bool = True) -> Array:
        places, first = [], 0
        for basis, _ in self._parts:
            codes = np.maximum(basis.level_codes(scope, strict=strict), 0)
            places.append(first + codes * basis.width + np.arange(basis.width)[:, None])
            first += len(basis.levels) * basis.width
        return np.concatenate(places)

    def weigh(self, scope: Scope, *, strict: bool = True) -> Array:
        return np.concatenate([basis.weights(scope, strict=strict) for basis, _ in self._parts])

    def extend(self, draws: Values, future: Scope, rng: np.random.Generator) -> Extension:
        return Extension(draws[self.name], self._places(future))

    @cached_property
    def channels(self) -> Array:
        return np.concatenate([np.full(basis.width, channel) for basis, channel in self._parts])

    @property
    def blocks(self) -> list[range]:
        return [range(*ends) for ends in pairwise(np.cumsum([0, *(basis.width for basis, _ in self._parts)]))]

    @property
    def pieces(self) -> list[Piece]:
        return [
            Piece(name, basis.width, (not basis.curve.period) + bool(basis.curve.multiplier), basis.curve.columns)
            for basis, _, _, name in self.shapes
        ]

    @property
    def most_knots(self) -> int:
        return max(len(basis.spline.knots) for basis, _ in self._parts)

    @property
    def level_columns(self) -> list[str]:
        return [basis.curve.by for basis, _ in self._parts if basis.curve.by]

    def describe(self) -> str:
        curves = dict.fromkeys(
            f"{basis.curve.covariate.text} with {len(basis.spline.knots)} knots"
            + (f", wrapping at {basis.curve.period:g}" if basis.curve.period else "")
            + (f", for each level of {basis.curve.by}" if basis.curve.by else "")
            + (f", times {basis.curve.multiplier.text}" if basis.curve.multiplier else "")
            for basis, _ in self._parts
        )
        return f"{self.name}: penalised splines of {'; '.join(curves)}"

    def notation(self) -> TermNotation:
        law = "log p({u}) = &minus;&lambda; &int; {u}&Prime;(x)<sup>2</sup> dx"
        return TermNotation("{u}(x)", law, f"Smooth curves that bend no more than the data ask for: {self._text}.")

    @cached_property
    def keys(self) -> pd.DataFrame:
        grids = [shape.basis.grid(shape.code, self._points) for shape in self.shapes]
        return pd.DataFrame({"effect": np.repeat(self.sd.index or [], self._points), "at": np.concatenate(grids)})

    @property
    def dims(self) -> dict[str, Any]:
        return {f"{self.name}_effect": self.sd.index, f"{self.name}_point": np.arange(self._points)}

    def _line_on(self, shape: Shape, grid: Array) -> Array:
        """Return what each fixed effect adds to the curve, as [point, coefficient]."""
        curve = shape.basis.curve
        if not curve.multiplier:
            return np.outer(grid - shape.basis.x[shape.basis.codes == shape.code].mean(), self._slopes(shape))
        level = coefficient_of(self._fixed, shape.channel, term_name(curve.multiplier))
        slope = coefficient_of(self._fixed, shape.channel, term_name(curve.multiplier), line_name(curve))
        return level + np.outer(grid, slope * (not curve.period))

    def _slopes(self, shape: Shape) -> Array:
        """Return how each fixed effect adds to the slope of the curve's line."""
        fixed, basis = self._fixed, shape.basis
        if basis.curve.period:
            return np.zeros(len(fixed.channels))
        line = line_name(basis.curve).strip("`")
        by = basis.curve.by or "\0"
        factors = tuple(f"{form.format(by)}[" for form in ("{}", "C({})", "factor({})", "C(`{}`)"))

        def is_line(column: str) -> bool:
            others = [factor for _, factor in split(column, ":") if not factor.startswith(factors)]
            return column == line or others in ([line], [f"center({line})"])

        rows = np.flatnonzero(basis.codes == shape.code)
        ends = rows[[basis.x[rows].argmin(), basis.x[rows].argmax()]]
        slopes = np.diff(fixed.block(self._observed[ends]), axis=0)[0] / np.diff(basis.x[ends])
        return slopes * (fixed.channels == shape.channel) * np.array(list(map(is_line, fixed.column_names)))

    @cached_property
    def _to_grid(self) -> tuple[Array, Array]:
        """Return the matrices that give the curves on their grids from x, and from the fixed effects."""
        penalised, lines = [], []
        for shape in self.shapes:
            basis, grid = shape.basis, shape.basis.grid(shape.code, self._points)
            penalised.append(basis.spline.at(grid, basis.at_knots[shape.code]))
            lines.append(self._line_on(shape, grid))
        return block_diag(*penalised), np.vstack(lines)

    def reported(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        """Return each whole curve on a grid, with its line. Unless a number multiplies it, its mean is left out."""
        penalised, lines = self._to_grid
        curves = product(xp, penalised, values[self.name])
        return curves + product(xp, lines, values["beta"]) if lines.any() else curves

    def precision_entries(self) -> Array:
        return np.column_stack([self._which, np.arange(self.size), np.arange(self.size)])

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        sd = values[self.sd.name]
        return Precision(1 / sd**2, -(xp.data(2.0 * self._widths) * xp.log(sd)).sum())

    def em_update(self, sums: Array) -> Values:
        return {self.sd.name: np.sqrt(sums / self._widths)}

    def plain(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        return z * values[self.sd.name][..., xp.data(self._which)]


def _label(curve: Curve, curves: list[Curve]) -> str:
    """Return the covariate's name, with any multiplier's where the covariate has another curve too."""
    has_twin = sum(other.covariate.text == curve.covariate.text for other in curves) > 1
    return f"{curve.covariate.text}, {curve.multiplier.text}" if curve.multiplier and has_twin else curve.covariate.text
