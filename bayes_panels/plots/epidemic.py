"""An epidemic's mean in its parts, and its dominant eigenvalue."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_panels.model.specification import Specification
from bayes_panels.plots import style
from bayes_panels.plots.series import choose_panels, panel_labels

COLOURS = {"endemic": "#bbbbbb", "own": style.FIT, "spread": style.ACCENT}
MEANINGS = {"endemic": "endemic", "own": "from the unit's own cases", "spread": "spread from other units"}


def plot_parts(spec: Specification, parts: pd.DataFrame, units: Sequence[Any] | None) -> Figure:
    """Plot the parts of the mean, which follow the sorted rows. By default the sum of all units comes first."""
    rows = spec.rows
    labels = panel_labels(rows, rows.unit)
    is_fitted = np.isin(np.arange(len(rows)), spec.observed)
    chosen = choose_panels(labels, units, labels)
    shown = {f"{rows.unit} {label}" if rows.unit else "": labels == label for label in chosen}
    if units is None and len(rows.units) > 1:
        shown = dict([(f"all {len(rows.units):,} together", is_fitted), *shown.items()][: style.MOST_PANELS])
    table = parts.assign(observed=spec.y)
    size = (10, 3.6) if len(shown) == 1 else (4.2, 2.2)
    columns = 3 if len(shown) > 4 else 2
    with style.panels(len(shown), columns, size) as (figure, grid):
        for axes, (title, in_panel) in zip(grid, shown.items(), strict=True):
            sums = table[in_panel & is_fitted].groupby(rows.position[in_panel & is_fitted]).sum()
            x = style.on_axis(axes, rows.axis.times(sums.index.to_numpy()))
            names = list(parts.columns)
            colours, meanings = ([looks[name] for name in names] for looks in (COLOURS, MEANINGS))
            axes.stackplot(x, sums[names].to_numpy().T, linewidth=0, colors=colours, labels=meanings)
            style.dots(axes, x, sums["observed"], "observed")
            axes.set_title(title)
        figure.supylabel(spec.response, fontsize=10)
        for axes in grid[-columns:]:
            axes.set_xlabel(rows.time or "step")
        style.legend(figure)
    return figure


def plot_eigenvalue(table: pd.DataFrame, prob: float) -> Figure:
    with style.panels(1, 1, (8, 3.2)) as (figure, (axes,)):
        x = style.on_axis(axes, table.index)
        style.band(axes, x, (table["lower"], table["upper"]), style.FIT, f"{prob:.0%} band")
        style.curve(axes, x, table["mean"], style.FIT, "dominant eigenvalue")
        axes.axhline(1, color=style.ACCENT, linewidth=1, label="above this, cases sustain themselves")
        axes.set(xlabel=str(table.index.name), ylabel="new cases for each recent one", ylim=(0, None))
        style.legend(figure)
    return figure
