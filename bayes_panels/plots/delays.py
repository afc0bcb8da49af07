"""How the share of cases that is reported within some delays moves over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_panels.data.rows import Rows
from bayes_panels.plots import style
from bayes_panels.plots.series import panel_labels, select_panels

SHARES = (0.25, 0.5, 0.75, 0.9)  # The delays that are drawn have typically reached these.


def plot_delays(rows: Rows, delays: pd.DataFrame, units: Sequence[Any] | None, prob: float) -> Figure:
    """`delays` has every delay for each of the rows in turn, in the caller's order."""
    column, chosen, title, remark = select_panels(rows.unit, rows, rows, units, f"Delays, with {prob:.0%} bands")
    share, lower, upper = (
        delays[name].to_numpy().reshape(len(rows), -1)[rows.order] for name in ("cumulative", "lower", "upper")
    )
    drawn = np.unique(np.searchsorted(share.mean(axis=0), SHARES).clip(0, share.shape[1] - 2))
    labels = panel_labels(rows, column)
    with style.unit_panels(len(chosen)) as (figure, grid):
        for axes, label in zip(grid, chosen, strict=True):
            selected = labels == label
            x = style.on_axis(axes, rows.axis.times(rows.position[selected]))
            for at, delay in enumerate(drawn):
                style.band(axes, x, (lower[selected, delay], upper[selected, delay]), f"C{at}", "")
                style.curve(axes, x, share[selected, delay], f"C{at}", f"delay up to {delay}")
            axes.set(title=f"{column} {label}" if column else title, ylim=(0, 1.02))
        style.finish(figure, remark, rows.time or "step", "share reported")
    return figure
