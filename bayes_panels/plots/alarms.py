"""Responses against their baseline and threshold, with the alarms marked."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.plots import style
from bayes_panels.plots.series import choose_panels, panel_column, panel_labels

ALARM = "#c1121f"


def plot_alarms(spec: Specification, judged: Array, table: pd.DataFrame, units: Sequence[Any] | None) -> Figure:
    """`table` has the figures of the rows `judged`. The units with the lowest p-values come first."""
    column = panel_column(spec)
    labels = panel_labels(spec.rows, column)
    by_urgency = labels[judged][np.argsort(table["p_value"].to_numpy(), kind="stable")]
    chosen = choose_panels(by_urgency, units, labels)
    with style.unit_panels(len(chosen)) as (figure, grid):
        for axes, label in zip(grid, chosen, strict=True):
            rows = np.flatnonzero(labels == label)
            x = style.on_axis(axes, spec.rows.axis.times(spec.rows.position[rows]))
            style.dots(axes, x, spec.responses[rows], "observed")
            figures, at = table[labels[judged] == label], x[np.isin(rows, judged)]
            if len(figures):
                style.curve(axes, at, figures["expected"], style.FIT, "expected")
                style.curve(axes, at, figures["threshold"], style.ACCENT, "threshold", drawstyle="steps-mid")
                is_alarm = figures["alarm"].to_numpy()
                axes.plot(at[is_alarm], figures["observed"][is_alarm], "^", color=ALARM, markersize=6, label="alarm")
                style.zoom_to_forecast(axes, x, at, past_for_step=1)
            axes.set_title(f"{column} {label}" if column else f"Alarms for {spec.response}")
        total = len(pd.unique(by_urgency))
        remark = f"The {len(chosen)} of {total:,} with the lowest p-values" * (units is None and len(chosen) < total)
        style.finish(figure, remark, spec.rows.time or "step", spec.response)
    return figure
