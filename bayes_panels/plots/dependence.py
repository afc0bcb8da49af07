"""A dependence check: the observed statistics against the band of the replicates'."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_panels.plots import style

MEASURES = {"lorelogram": "log odds ratio", "autocorrelation": "correlation"}


def _rootogram(table: pd.DataFrame, prob: float) -> Figure:
    """Each observed bar hangs from its expected frequency, so it ends at zero where the model is right."""
    x = np.arange(len(table))
    observed, expected, lower, upper = np.sqrt(table[["observed", "mean", "lower", "upper"]].to_numpy(float).T)
    flag = table["flag"].to_numpy()
    with style.panels(1, 1, (7, 3.4)) as (figure, (axes,)):
        style.band(axes, x, (expected - upper, expected - lower), style.FIT, f"where {prob:.0%} of replicates end")
        for is_drawn, colour, label in (
            (~flag, style.GUIDE, "observed"),
            (flag, style.ACCENT, "observed, ends outside"),
        ):
            if is_drawn.any():
                axes.bar(
                    x[is_drawn], observed[is_drawn], 0.7, (expected - observed)[is_drawn], color=colour, label=label
                )
        axes.plot(x, expected, "o-", color=style.FIT, markersize=3, label="expected")
        axes.axhline(0, color=style.DATA, linewidth=0.8)
        shown = x[::-1][:: -(-len(x) // 10)][::-1]
        axes.use_sticky_edges = False  # Otherwise the lowest bar would end on the frame.
        axes.set_xticks(shown, [f"{table.index[bar]:,}{'+' if bar == x[-1] else ''}" for bar in shown])
        axes.set(title="Rootogram", xlabel="count", ylabel="square root of the frequency")
        style.legend(figure)
    return figure


def plot_check(kind: str, table: pd.DataFrame, step: str, prob: float) -> Figure:
    """Plot the statistics by lag in one panel. Others differ in scale, so each gets a panel."""
    if kind == "rootogram":
        return _rootogram(table, prob)
    by_lag = kind in MEASURES
    parts = [table] if by_lag else [table.iloc[[row]] for row in range(len(table))]
    with style.panels(len(parts), 7, (7, 3) if by_lag else (max(1.3, 5 / len(parts)), 2.2)) as (figure, grid):
        for axes, part in zip(grid, parts, strict=True):
            x = part.index.to_numpy() if by_lag else np.zeros(1)
            flag = part["flag"].to_numpy()
            style.band(axes, x, (part["lower"], part["upper"]), style.FIT, f"{prob:.0%} of replicates")
            style.curve(axes, x, part["mean"], style.FIT, "their mean")
            for is_drawn, colour, label in ((~flag, style.DATA, "observed"), (flag, style.ACCENT, "observed, outside")):
                if is_drawn.any():
                    axes.plot(x[is_drawn], part["observed"][is_drawn], "o", color=colour, markersize=5, label=label)
            if by_lag:
                axes.axhline(0, color=style.GUIDE, linewidth=0.8)
                axes.locator_params("x", integer=True)
                axes.set(title=kind.capitalize(), xlabel=f"lag (steps of {step})", ylabel=MEASURES[kind])
            else:
                axes.set(title=part.index[0], xticks=[])
        style.legend(figure)
    return figure
