"""Smooth curves with their bands."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_panels.data.rows import Rows
from bayes_panels.formula.syntax import spell
from bayes_panels.plots import style
from bayes_panels.terms.smooths import Smooths

MOST_IN_RUG = 300


def _as_dates(axes: Axes, rows: Rows, positions: np.ndarray) -> np.ndarray:
    """Place positions on an axis of dates. Those between two steps lie between their dates."""
    steps = np.floor(positions)
    before, after = (style.on_axis(axes, rows.axis.dates(step)) for step in (steps, steps + 1))
    return before + (after - before) * (positions - steps)


def plot_smooths(term: Smooths, table: pd.DataFrame, prob: float, rows: Rows) -> Figure:
    shapes = term.shapes[: style.MOST_PANELS]
    size = (7, 3.4) if len(shapes) == 1 else (4.4, 2.8)
    with style.panels(len(shapes), 2 if len(shapes) <= 4 else 3, size) as (figure, grid):
        for axes, (basis, code, _, name) in zip(grid, shapes, strict=True):
            curve = table[table["effect"] == name]
            is_dated = basis.curve.covariate.text == f"steps({spell(rows.time or '')})" and not basis.curve.period
            place = partial(_as_dates, axes, rows) if is_dated else np.asarray
            x = place(curve["at"].to_numpy())
            style.band(axes, x, (curve["lower"], curve["upper"]), style.FIT, f"{prob:.0%} band")
            style.curve(axes, x, curve["mean"], style.FIT, "mean")
            axes.axhline(0, color=style.GUIDE, linewidth=0.8)
            rug = basis.x[basis.codes == code]
            rug = rug % basis.curve.period if basis.curve.period else rug
            rug = np.quantile(rug, np.linspace(0, 1, MOST_IN_RUG), method="nearest")
            axes.plot(
                place(rug), 0 * rug + 0.015, "|", color=style.DATA, alpha=0.5, transform=axes.get_xaxis_transform()
            )
            axes.set(title=name, xlabel=rows.time if is_dated else basis.curve.covariate.text)
        has_levels = any(shape.basis.curve.by for shape in shapes)
        figure.supylabel(
            "link scale, less the level's mean" if has_levels else "effect, on the link scale", fontsize=10
        )
        style.legend(figure)
    return figure
