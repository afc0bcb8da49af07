"""Smooth curves with their bands."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_panels.data.rows import Rows
from bayes_panels.formula.syntax import spell
from bayes_panels.formula.term_call import Curve
from bayes_panels.plots import style
from bayes_panels.terms.smooths import Smooths

MOST_IN_RUG = 300


def _as_dates(axes: Axes, rows: Rows, positions: np.ndarray) -> np.ndarray:
    """Place positions on an axis of dates. Those between two steps lie between their dates."""
    steps = np.floor(positions)
    before, after = (style.on_axis(axes, rows.axis.dates(step)) for step in (steps, steps + 1))
    return before + (after - before) * (positions - steps)


def on_x_axis(axes: Axes, curve: Curve, rows: Rows) -> tuple[Callable[[np.ndarray], np.ndarray], str]:
    """Return the function that places a covariate's values, and the axis's label. Steps of time are shown as dates."""
    if rows.time and curve.covariate.text == f"steps({spell(rows.time)})" and not curve.period:
        return partial(_as_dates, axes, rows), rows.time
    return np.asarray, curve.covariate.text


def add_rug(axes: Axes, values: np.ndarray, place: Callable[[np.ndarray], np.ndarray] = np.asarray) -> None:
    rug = np.quantile(values, np.linspace(0, 1, MOST_IN_RUG), method="nearest")
    axes.plot(place(rug), 0 * rug + 0.015, "|", color=style.DATA, alpha=0.5, transform=axes.get_xaxis_transform())


def plot_smooths(term: Smooths, table: pd.DataFrame, prob: float, rows: Rows) -> Figure:
    shapes = term.shapes[: style.MOST_PANELS]
    size = (7, 3.4) if len(shapes) == 1 else (4.4, 2.8)
    with style.panels(len(shapes), 2 if len(shapes) <= 4 else 3, size) as (figure, grid):
        for axes, (basis, code, _, name) in zip(grid, shapes, strict=True):
            curve = table[table["effect"] == name]
            place, label = on_x_axis(axes, basis.curve, rows)
            x = place(curve["at"].to_numpy())
            style.band(axes, x, (curve["lower"], curve["upper"]), style.FIT, f"{prob:.0%} band")
            style.curve(axes, x, curve["mean"], style.FIT, "mean")
            axes.axhline(0, color=style.GUIDE, linewidth=0.8)
            rug = basis.x[basis.codes == code]
            add_rug(axes, rug % basis.curve.period if basis.curve.period else rug, place)
            multiplier = basis.curve.multiplier
            axes.set(title=f"{name}: for each unit of {multiplier.text}" if multiplier else name, xlabel=label)
        has_levels = any(shape.basis.curve.by for shape in shapes)
        figure.supylabel(
            "link scale, less the level's mean" if has_levels else "effect, on the link scale", fontsize=10
        )
        style.legend(figure)
    return figure
