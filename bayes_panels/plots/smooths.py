"""Smooth curves with their bands."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_panels.plots import style
from bayes_panels.terms.smooths import Smooths

MOST_IN_RUG = 300


def plot_smooths(term: Smooths, table: pd.DataFrame, prob: float) -> Figure:
    shapes = term.shapes[: style.MOST_PANELS]
    size = (7, 3.4) if len(shapes) == 1 else (4.4, 2.8)
    with style.panels(len(shapes), 2 if len(shapes) <= 4 else 3, size) as (figure, grid):
        for axes, (basis, code, _, name) in zip(grid, shapes, strict=True):
            own = table[table["effect"] == name]
            x = own["at"].to_numpy()
            style.band(axes, x, (own["lower"], own["upper"]), style.FIT, f"{prob:.0%} band")
            style.curve(axes, x, own["mean"], style.FIT, "mean")
            axes.axhline(0, color=style.GUIDE, linewidth=0.8)
            seen = basis.x[basis.codes == code]
            seen = seen % basis.curve.period if basis.curve.period else seen
            seen = np.quantile(seen, np.linspace(0, 1, MOST_IN_RUG), method="nearest")
            axes.plot(seen, 0 * seen + 0.015, "|", color=style.DATA, alpha=0.5, transform=axes.get_xaxis_transform())
            axes.set(title=name, xlabel=basis.curve.covariate.text)
        has_levels = any(shape.basis.curve.by for shape in shapes)
        figure.supylabel(
            "link scale, less the level's mean" if has_levels else "effect, on the link scale", fontsize=10
        )
        style.legend(figure)
    return figure
