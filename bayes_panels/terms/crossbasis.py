"""crossbasis(x, lags=L): the sum over lags of a smooth surface in the exposure and the lag (Gasparrini et al. 2017)."""

from functools import cached_property

import numpy as np

from bayes_panels.formula.expression import Scope
from bayes_panels.formula.lags import earlier_rows, lag_line_weights, lag_scale
from bayes_panels.formula.smooths import lag_lines_call
from bayes_panels.formula.term_call import TermCall
from bayes_panels.parameters.backend import Array
from bayes_panels.terms.base import TermNotation
from bayes_panels.terms.fixed import CallContext
from bayes_panels.terms.penalised import coefficient_of, finite_values
from bayes_panels.terms.splines import knots_for
from bayes_panels.terms.tensor_product import GRID_POINTS, TensorProduct

USUAL_KNOTS = 8  # This holds along the exposure, and along the lags.


class Crossbasis(TensorProduct):
    """The fixed effects hold the part that is straight in the exposure and in the lag. They refuse unknown lags."""

    example = "crossbasis(sin(t**2), lags=4, k=5)"

    def __init__(self, call: TermCall, context: CallContext) -> None:
        (self._exposure,) = call.curves
        self.axes = self._exposure.covariate.text, "lag"
        self.lags = np.arange(self._exposure.lags + 1)
        (self.column,) = self._exposure.columns
        x, earlier = self._lagged(context.scope)
        self.fitted_values = x[np.bincount(earlier.ravel(), minlength=len(x)) > 0]
        self._lines = lag_lines_call(self._exposure).learned(context.scope)["lines"]
        super().__init__(call, context, (None, None))

    def _lagged(self, scope: Scope) -> tuple[Array, Array]:
        """Return the exposure on every row and then NaN, and the place of each kept row's lags, as [lag, row]."""
        x = finite_values(self._exposure.covariate, scope.on(np.arange(len(scope.rows))), strict=False)
        return np.append(x, np.nan), earlier_rows(scope.rows, self.lags.tolist(), scope.keep)

    def _place_knots(self, scope: Scope) -> tuple[Array, Array]:
        count = self._exposure.lag_knots or min(USUAL_KNOTS, len(self.lags))
        return knots_for(self._exposure, self.fitted_values, USUAL_KNOTS), np.linspace(0, 1, count)

    def _used_products(self) -> Array:
        """Summed over the lags, any curve in the lag alone is a constant."""
        is_used = super()._used_products()
        is_used[0, 1:] = False
        return is_used

    @cached_property
    def _by_lag(self) -> Array:
        """Return the lag's curves as [curve, lag], averaged so that an s.d. is the size of the summed effect."""
        return self.margins[1].at(lag_scale(self._exposure.lags)) / len(self.lags)

    def _products(self, scope: Scope, *, strict: bool) -> Array:
        distinct, of_row = np.unique(scope.keep, return_inverse=True)
        x, earlier = self._lagged(scope.on(distinct))
        is_needed = np.zeros(len(x), bool)
        is_needed[earlier] = True
        curves = np.empty((len(self.margins[0].penalties), len(x)))
        curves[:, is_needed] = self.margins[0].at(x[is_needed])
        return np.concatenate([self._by_lag @ curve[earlier] for curve in curves])[:, of_row]

    @cached_property
    def grid(self) -> tuple[Array, Array]:
        lags = np.unique(np.linspace(0, self.lags[-1], GRID_POINTS).round().astype(int))
        return np.linspace(self.fitted_values.min(), self.fitted_values.max(), GRID_POINTS), lags

    def _products_on_grid(self) -> Array:
        """The surface is reported against the median exposure."""
        exposures, lags = self.grid
        curves = self.margins[0].at(exposures) - self.margins[0].at(np.median(self.fitted_values, keepdims=True))
        return np.kron(curves, self._by_lag[:, lags])

    def _lines_on_grid(self, channel: int) -> Array:
        exposures, lags = self.grid
        by_beta = np.array([coefficient_of(self._fixed, channel, name) for name in self._lines])
        by_lag = lag_line_weights(self._exposure.lags)[:, lags].T @ by_beta
        return np.kron((exposures - np.median(self.fitted_values))[:, None], by_lag)

    def describe(self) -> str:
        knots = " by ".join(str(len(margin.spline.knots)) for margin in self.margins)
        return f"{self.name}: a penalised surface of {self.axes[0]} at lags 0 to {self.lags[-1]}, with {knots} knots"

    def notation(self) -> TermNotation:
        law = "log p({u}) = &minus;&lambda;<sub>1</sub> (curvature in x) &minus; &lambda;<sub>2</sub> (curvature in l)"
        words = f"An effect that is smooth in the exposure x and in the lag l: {self._text}."
        return TermNotation("&sum;<sub>l</sub> {u}(x<sub>t&minus;l</sub>, l)", law, words)
