"""Scores relative to a baseline: by the steps ahead, by origin and by unit."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from bayes_panels.plots import style

MOST_LABELS = 60
BARS = "two standard errors"


def plot_relative(by_step: pd.DataFrame, by_origin: pd.DataFrame, by_unit: pd.DataFrame | None, score: str) -> Figure:
    """Each table begins with its keys, and has the columns `relative` and `se`."""
    with style.panels(2, 2, (5, 3.2 if by_unit is None else 6.4)) as (figure, (steps, origins)):
        _draw_ratios(steps, by_step["step"].to_numpy(), by_step)
        steps.set(xlabel="step", xlim=(by_step["step"].min() - 0.5, by_step["step"].max() + 0.5))
        steps.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        x = style.on_axis(origins, by_origin["origin"])
        origins.plot(x, by_origin["relative"], "o-", color=style.FIT, linewidth=0.8, markersize=3)
        origins.set_xlabel("origin")
        if by_unit is not None:
            grid = figure.add_gridspec(2, 2)
            steps.set_subplotspec(grid[0, 0])
            origins.set_subplotspec(grid[0, 1])
            _draw_units(figure.add_subplot(grid[1, :]), by_unit)
        for axes in figure.axes:
            axes.axhline(1, color=style.GUIDE, linestyle="--", linewidth=1, label="baseline")
            _set_ratio_scale(axes)
        figure.supylabel(f"relative {score}; lower is better", fontsize=10)
        style.legend(figure)
    return figure


def _draw_ratios(axes: Axes, x: np.ndarray, table: pd.DataFrame) -> None:
    """The bars are symmetric on the log scale, so that they stay above zero."""
    ratio = table["relative"].to_numpy()
    factor = np.exp(np.minimum(2 * (table["se"] / table["relative"]).to_numpy(), 5))
    axes.vlines(x, ratio / factor, ratio * factor, color=style.FIT, alpha=0.35, linewidth=2, label=BARS)
    axes.plot(x, ratio, "o", color=style.FIT, markersize=4 if len(x) <= MOST_LABELS else 2)


def _draw_units(axes: Axes, table: pd.DataFrame) -> None:
    table = table.sort_values("relative", kind="stable")
    keys = table.iloc[:, : table.columns.get_loc("forecasts")]
    _draw_ratios(axes, np.arange(len(table)), table)
    name = ":".join(keys.columns)
    if len(table) <= MOST_LABELS:
        labels = keys.astype(str).agg(":".join, axis=1)
        is_crowded = len(labels) * labels.str.len().max() > 90
        axes.set_xticks(range(len(table)), labels, rotation=90 * bool(is_crowded), fontsize=8)
    axes.set_xlabel(f"{name}, in order: {(table['relative'] < 1).sum():,} of {len(table):,} beat the baseline")


def _set_ratio_scale(axes: Axes) -> None:
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    is_wide = high / low > 5
    axes.yaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)) if is_wide else MaxNLocator(6, steps=[1, 2, 5, 10])
    )
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
