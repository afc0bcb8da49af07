"""Penalised splines, as latent Gaussian terms."""

from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayes_panels.conventions import SECOND
from bayes_panels.data.frames import ROUNDING, code_against, encode, without_rounding_noise
from bayes_panels.errors import InputError, listing
from bayes_panels.formula.brackets import split
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.smooths import LEAST_KNOTS, line_name
from bayes_panels.formula.term_call import Curve, TermCall
from bayes_panels.memory import require_memory
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values, product
from bayes_panels.parameters.parameter import standard_deviations
from bayes_panels.parameters.prior import Prior
from bayes_panels.terms.base import Extension, LatentTerm, Precision, TermNotation
from bayes_panels.terms.fixed import CallContext
from bayes_panels.terms.knots import path_name
from bayes_panels.terms.splines import Spline, place_knots

USUAL_KNOTS, MOST_LEVELS = 10, 100
DENSE_COPIES = 8  # of a square matrix of all coefficients, at the peak of a fit
LEAST_POINTS, POINTS_FOR_KNOT = 101, 4  # at which a curve is reported


class Basis:
    """The basis of one s(). What it learns from the fitted rows is saved, and never worked out again."""

    def __init__(self, curve: Curve, context: CallContext) -> None:
        self.curve = curve
        scope = context.scope
        self.x = self.covariate(scope)
        self.levels = encode(scope.rows.labels(curve.by).iloc[scope.keep]).levels if curve.by else pd.Index([""])
        if len(self.levels) > MOST_LEVELS:
            raise InputError(
                f"In {curve.text}, {curve.by} has {len(self.levels):,} levels; the limit is {MOST_LEVELS}. `by` is "
                "read as levels. Merge some, or share one curve."
            )
        self.codes = self.level_codes(scope)
        learned = scope.learned.setdefault(curve.text, {})
        if not learned:
            learned |= self._learn()
        self.spline = Spline(learned["knots"], curve.period)
        self.at_knots = learned["heights"]  # [level, knot, coefficient]
        self.width = self.at_knots.shape[2]

    def _learn(self) -> dict[str, Array]:
        curve = self.curve
        places = self.x
        if curve.period:  # a value just short of the period is at its start
            places = places % curve.period
            places[places > curve.period * (1 - ROUNDING)] = 0
        places = without_rounding_noise(places)
        distinct = np.unique(places)
        count = curve.knots or max(min(USUAL_KNOTS, len(distinct)), LEAST_KNOTS)
        if count > len(distinct):
            remedy = f"Give k={len(distinct)} or fewer." if len(distinct) >= LEAST_KNOTS else "Use it as a plain term."
            knots = f"has {count} knots" if curve.knots else f"needs at least {count} knots"
            raise InputError(
                f"{curve.text} {knots}, but {curve.covariate.text} has only {len(distinct)} distinct values. {remedy}"
            )
        spline = Spline(place_knots(distinct, count, curve.period), curve.period)
        by_level = [places[self.codes == code] for code in range(len(self.levels))]
        for level, x in zip(self.levels.tolist(), by_level, strict=True):
            if curve.by and len(np.unique(x)) < LEAST_KNOTS:
                raise InputError(
                    f"{curve.text} needs {LEAST_KNOTS} distinct values of {curve.covariate.text} in each level, but "
                    f"the level {level!r} has fewer. Merge it with another, or remove its rows."
                )
        return {"knots": spline.knots, "heights": np.array([spline.constrained_basis(x) for x in by_level])}

    def covariate(self, scope: Scope, *, strict: bool = True) -> Array:
        x = self.curve.covariate.numbers(scope)
        if strict and (faulty := ~np.isfinite(x)).any():
            raise InputError(
                f"The covariate {self.curve.covariate.text} is missing or infinite in {scope.where(faulty)} of the "
                f"{scope.rows.role}. Give it a finite value."
            )
        return np.where(np.isfinite(x), x, np.nan)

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
        x, codes = self.covariate(scope, strict=strict), self.level_codes(scope, strict=strict)
        weights = np.full((self.width, len(x)), np.nan)
        for code, at_knots in enumerate(self.at_knots):
            weights[:, codes == code] = self.spline.at(x[codes == code], at_knots).T
        return weights

    def grid(self, code: int, points: int) -> Array:
        x = self.x[self.codes == code]
        first, last = (0, self.curve.period) if self.curve.period else (x.min(), x.max())
        return np.linspace(first, last, points)


class Shape(NamedTuple):
    """One curve, with its own s.d."""

    basis: Basis
    code: int  # of its level
    channel: int
    name: str


class Smooths(LatentTerm):
    """x holds each curve's coefficients in turn, which are independent. The fixed effects hold the lines."""

    grouping = ()
    is_smooth = has_effect_map = makes_copies = True
    example = "s(t, k=5, period=20)"

    def __init__(self, call: TermCall, context: CallContext) -> None:
        self.name = path_name(call, call.options(name="s"))
        self._text, self._fixed, self._observed = call.text, context.fixed, context.observed
        bases = [Basis(curve, context) for curve in call.curves]
        copies = list(enumerate(context.copies, 1)) or [(context.channel, "")]
        self._parts = [(basis, channel) for channel, _ in copies for basis in bases]
        self.shapes = [
            Shape(basis, code, channel, ", ".join(filter(None, (copy, basis.curve.covariate.text, str(level)))))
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
        knots = max(len(basis.spline.knots) for basis in bases) * (context.scope.conventions > SECOND)
        self._points = max(LEAST_POINTS, POINTS_FOR_KNOT * knots + 1)
        if len(names) > 1:
            remedy = "Take a smaller `k`, merge levels of `by`, or share one curve."
            require_memory(DENSE_COPIES * self.size**2, f"The {self.size:,} coefficients of {call.text}", remedy)

        scale = context.eta_scale * context.latent_scale
        self.sd = standard_deviations(f"{self.name}_sd", [scale] * len(names), names)
        # How often a curve turns is not known, and changes the s.d. by orders of magnitude.
        self.sd.priors = [Prior("HalfStudentT", (3, prior.values[0])) for prior in self.sd.priors]
        self.sd.largest *= 100
        self.sd.advice = {0: "The data show no curvature, and the other estimates are those without it."}
        self.parameters = [self.sd]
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
    def columns_read(self) -> set[str]:
        curves = [basis.curve for basis, _ in self._parts]
        return {name for curve in curves for name in (*curve.covariate.names, curve.by) if name}

    def describe(self) -> str:
        curves = dict.fromkeys(
            f"{basis.curve.covariate.text} with {len(basis.spline.knots)} knots"
            + (f", wrapping at {basis.curve.period:g}" if basis.curve.period else "")
            + (f", for each level of {basis.curve.by}" if basis.curve.by else "")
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
        """The matrices that give the curves on their grids from x, and from the fixed effects."""
        penalised, lines = [], []
        for shape in self.shapes:
            basis, grid = shape.basis, shape.basis.grid(shape.code, self._points)
            penalised.append(basis.spline.at(grid, basis.at_knots[shape.code]))
            lines.append(np.outer(grid - basis.x[basis.codes == shape.code].mean(), self._slopes(shape)))
        return block_diag(*penalised), np.vstack(lines)

    def reported(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        """Return each whole curve on a grid, with its line and without its level's mean."""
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

    def draw(self, draws: Values, rng: np.random.Generator) -> Array:
        return self.plain(NUMPY, draws, rng.standard_normal((len(draws[self.sd.name]), self.size)))

    def starts(self) -> list[Values]:
        return [{self.sd.name: self.sd.start * size} for size in (0.2, 1.5, 10)]
