"""te(x, z): a smooth surface in two covariates."""

from functools import cached_property

import numpy as np

from bayes_panels.formula.expression import Scope
from bayes_panels.formula.smooths import line_name
from bayes_panels.formula.term_call import TermCall
from bayes_panels.parameters.backend import Array
from bayes_panels.terms.base import TermNotation
from bayes_panels.terms.fixed import CallContext
from bayes_panels.terms.penalised import coefficient_of, finite_values
from bayes_panels.terms.splines import knots_for
from bayes_panels.terms.tensor_product import GRID_POINTS, TensorProduct, pair_products

USUAL_KNOTS = 5


class Surface(TensorProduct):
    """The fixed effects hold x, z and their product, less any of those that a period rules out."""

    example = "te(t, unit, k=[8, 3], period=[20, None])"

    def __init__(self, call: TermCall, context: CallContext) -> None:
        first, second = call.curves
        self.axes = first.covariate.text, second.covariate.text
        self.fitted_values = [finite_values(curve.covariate, context.scope) for curve in call.curves]
        super().__init__(call, context, (first.period, second.period))

    def _place_knots(self, scope: Scope) -> tuple[Array, Array]:
        first, second = (knots_for(*pair, USUAL_KNOTS) for pair in zip(self.curves, self.fitted_values, strict=True))
        return first, second

    def _products_at(self, first: Array, second: Array) -> Array:
        return pair_products(self.margins[0].at(first), self.margins[1].at(second))

    def _products(self, scope: Scope, *, strict: bool) -> Array:
        return self._products_at(*(finite_values(curve.covariate, scope, strict=strict) for curve in self.curves))

    @cached_property
    def grid(self) -> tuple[Array, Array]:
        first, second = (
            np.linspace(0 if curve.period else x.min(), curve.period or x.max(), GRID_POINTS)
            for curve, x in zip(self.curves, self.fitted_values, strict=True)
        )
        return first, second

    @property
    def _points(self) -> Array:
        return np.reshape(np.meshgrid(*self.grid, indexing="ij"), (2, -1))

    def _products_on_grid(self) -> Array:
        return self._products_at(*self._points)

    def _lines_on_grid(self, channel: int) -> Array:
        lines = np.zeros((GRID_POINTS**2, len(self._fixed.channels)))
        for margins in ([0], [1], [0, 1]):
            if not any(self.curves[at].period for at in margins):
                centred = self._points[margins].prod(axis=0) - np.array(self.fitted_values)[margins].prod(axis=0).mean()
                names = [line_name(self.curves[at]) for at in margins]
                lines += np.outer(centred, coefficient_of(self._fixed, channel, *names))
        return lines

    def describe(self) -> str:
        margins = [
            f"{axis} with {len(margin.spline.knots)} knots"
            + (f", wrapping at {margin.spline.period:g}" if margin.spline.period else "")
            for axis, margin in zip(self.axes, self.margins, strict=True)
        ]
        return f"{self.name}: a penalised surface of {' by '.join(margins)}"

    def notation(self) -> TermNotation:
        law = (
            "log p({u}) = &minus;&lambda;<sub>1</sub> &int; (&part;<sup>2</sup>{u} / &part;x<sup>2</sup>)<sup>2</sup> "
            "&minus; &lambda;<sub>2</sub> &int; (&part;<sup>2</sup>{u} / &part;z<sup>2</sup>)<sup>2</sup>"
        )
        return TermNotation("{u}(x, z)", law, f"A surface that bends no more than the data ask for: {self._text}.")
