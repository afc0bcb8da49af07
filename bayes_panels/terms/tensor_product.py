"""A penalised surface whose basis is the product of two splines' (Wood 2017, section 5.6).

Each margin's curves are orthogonal at its knots, and so are their second derivatives. The products of such curves
therefore have independent coefficients, whose precision is the sum of one penalty from each margin.
"""

from abc import abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayes_panels.formula.expression import Scope
from bayes_panels.formula.term_call import TermCall
from bayes_panels.memory import require_memory
from bayes_panels.parameters.backend import Array, Backend, Tensor, Tensors, Values, product
from bayes_panels.terms.base import Extension, Precision
from bayes_panels.terms.fixed import CallContext
from bayes_panels.terms.knots import path_name
from bayes_panels.terms.penalised import DENSE_COPIES, PenalisedSpline, Piece
from bayes_panels.terms.splines import Spline

GRID_POINTS = 25  # A surface is reported at so many points along each margin.


class Margin(NamedTuple):
    """Holds one covariate's curves. The first is the constant."""

    spline: Spline
    at_knots: Array  # [knot, curve]
    penalties: Array

    def at(self, x: Array) -> Array:
        """Return the curves as [curve, x]."""
        return self.spline.at(x, self.at_knots).T


class TensorProduct(PenalisedSpline):
    """x holds the coefficients of one surface, or of one for each category.

    What it learns from the fitted rows is saved, and never worked out again.
    """

    takes_many_values = True
    axes: tuple[str, str]  # These name the margins.

    def __init__(self, call: TermCall, context: CallContext, periods: tuple[float | None, float | None]) -> None:
        self.name = path_name(call, call.options(name=call.name))
        self._text, self._fixed, self.curves = call.text, context.fixed, call.curves
        self._copies = list(enumerate(context.copies, 1)) or [(context.channel, "")]
        scope = context.scope
        learned = scope.learned.setdefault(call.text, {})
        if not learned:
            for at, knots in enumerate(self._place_knots(scope)):
                at_knots, penalties = Spline(knots, periods[at]).orthogonal_basis()
                learned |= {f"knots_{at}": knots, f"heights_{at}": at_knots, f"penalties_{at}": penalties}
        self.margins = [
            Margin(Spline(learned[f"knots_{at}"], period), learned[f"heights_{at}"], learned[f"penalties_{at}"])
            for at, period in enumerate(periods)
        ]
        penalties = np.reshape(np.meshgrid(*(margin.penalties for margin in self.margins), indexing="ij"), (2, -1))
        is_used = self._used_products().ravel()
        self._is_free, self._is_bend = is_used & ~penalties.any(axis=0), is_used & penalties.any(axis=0)
        self._width = int(self._is_bend.sum())
        self.size = self._width * len(self._copies)
        self._penalties = np.tile(penalties[:, self._is_bend], len(self._copies))
        self._which = 2 * np.repeat(np.arange(len(self._copies)), self._width) + np.arange(2)[:, None]
        require_memory(
            DENSE_COPIES * self.size * (self.size + len(scope.rows)),
            f"The {self.size:,} coefficients of {call.text} on {len(scope.rows):,} rows",
            "Take a smaller `k`.",
        )

        products = self._products(scope.on(np.arange(len(scope.rows))), strict=False)
        if "shares" not in learned:
            fitted = products if len(scope.keep) == len(scope.rows) else products[:, scope.keep]
            free = fitted[self._is_free]
            learned["shares"] = np.linalg.lstsq(free @ free.T, (free @ fitted.T)[:, self._is_bend])[0]
        self._shares = learned["shares"]
        self.weights = np.tile(self._bends(products), (len(self._copies), 1))
        self.index = self._places(len(scope.rows))
        labels = [", ".join(filter(None, (copy, axis))) for _, copy in self._copies for axis in self.axes]
        self._set_sds(labels, np.tile(penalties.max(axis=1) ** -0.5, len(self._copies)), context)

    @abstractmethod
    def _place_knots(self, scope: Scope) -> tuple[Array, Array]: ...

    @abstractmethod
    def _products(self, scope: Scope, *, strict: bool) -> Array:
        """Return the product of every pair of curves on the kept rows, as [pair, row]."""

    @property
    @abstractmethod
    def grid(self) -> tuple[Array, Array]:
        """Return the values along each margin at which the surface is reported."""

    @abstractmethod
    def _products_on_grid(self) -> Array:
        """Return those products as [pair, point]. The first margin changes slowest."""

    @abstractmethod
    def _lines_on_grid(self, channel: int) -> Array:
        """Return what each fixed effect adds to the surface, as [point, coefficient]."""

    @property
    def is_single(self) -> bool:
        """Return whether it is one surface, in the main predictor."""
        return not self.channels.any()

    def _used_products(self) -> Array:
        return np.ones([len(margin.penalties) for margin in self.margins], bool)

    def _bends(self, products: Array) -> Array:
        """Return the penalised products, less their regression on the free ones over the fitted rows."""
        return products[self._is_bend] - self._shares.T @ products[self._is_free]

    def _places(self, rows: int) -> Array:
        return np.broadcast_to(np.arange(self.size)[:, None], (self.size, rows))

    def weigh(self, scope: Scope) -> Array:
        return np.tile(self._bends(self._products(scope, strict=True)), (len(self._copies), 1))

    def extend(self, draws: Values, future: Scope, rng: np.random.Generator) -> Extension:
        return Extension(draws[self.name], self._places(len(future.keep)))

    @cached_property
    def channels(self) -> Array:
        return np.repeat([channel for channel, _ in self._copies], self._width)

    @property
    def blocks(self) -> list[range]:
        return [range(start, start + self._width) for start in range(0, self.size, self._width)]

    @property
    def pieces(self) -> list[Piece]:
        columns = frozenset().union(*(curve.columns for curve in self.curves))
        labels = [", ".join(filter(None, (copy, *self.axes))) for _, copy in self._copies]
        return [Piece(label, self._width, int(self._is_free.sum()) - 1, columns) for label in labels]

    @property
    def most_knots(self) -> int:
        return max(len(margin.spline.knots) for margin in self.margins)

    @cached_property
    def keys(self) -> pd.DataFrame:
        points = pd.MultiIndex.from_product(self.grid, names=self.axes).to_frame(index=False)
        copies = [copy for _, copy in self._copies if copy]
        return pd.DataFrame({"effect": copies}).merge(points, how="cross") if copies else points

    @property
    def dims(self) -> dict[str, Any]:
        copies = {f"{self.name}_effect": [copy for _, copy in self._copies]} if len(self._copies) > 1 else {}
        return copies | dict(zip((f"{self.name}_first", f"{self.name}_second"), self.grid, strict=True))

    @cached_property
    def _to_grid(self) -> tuple[Array, Array]:
        """Return the matrices that give the surfaces on their grid from x, and from the fixed effects."""
        bends = self._bends(self._products_on_grid()).T
        lines = [self._lines_on_grid(channel) for channel, _ in self._copies]
        return block_diag(*[bends] * len(lines)), np.vstack(lines)

    def reported(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        """Return each whole surface on the grid, with the part that the fixed effects hold."""
        bends, lines = self._to_grid
        surfaces = product(xp, bends, values[self.name])
        if not len(used := np.flatnonzero(lines.any(axis=0))):
            return surfaces
        return surfaces + product(xp, lines[:, used], values["beta"][..., xp.data(used)])

    def _precisions(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        first, second = (
            xp.data(penalties) / values[self.sd.name][..., xp.data(which)] ** 2
            for penalties, which in zip(self._penalties, self._which, strict=True)
        )
        return first + second

    def precision_entries(self) -> Array:
        return np.repeat(np.arange(self.size)[:, None], 3, axis=1)

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        table = self._precisions(xp, values)
        return Precision(table, xp.log(table).sum(axis=-1))

    def plain(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        return z / xp.sqrt(self._precisions(xp, values))

    def draw(self, draws: Values, rng: np.random.Generator) -> Array:
        """An s.d. of zero removes the bends along its margin alone."""
        return super().draw(draws | {self.sd.name: np.maximum(draws[self.sd.name], 1e-100)}, rng)


def pair_products(first: Array, second: Array) -> Array:
    """Multiply every row of one matrix by every row of another."""
    return (first[:, None] * second).reshape(-1, first.shape[1])
