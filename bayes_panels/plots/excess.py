"""Held-out responses over their prediction, beside the running total of the excess."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_panels.forecast.targets import known_responses
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.plots import style
from bayes_panels.plots.fan import Fan, divisor, draw_fan
from bayes_panels.plots.series import panel_column, panel_labels, response_title, select_panels

MOST_UNITS = 5


def plot_excess(spec: Specification, fan: Fan, units: Sequence[Any] | None, prob: float) -> Figure:
    """Plot a panel for each of a few units. The last panel has the running total of all, or of those in `units`."""
    known, targets = known_responses(spec), fan.targets.rows
    column, chosen, _, _ = select_panels(panel_column(spec), targets, spec.rows, units, "")
    labels, target_labels = panel_labels(spec.rows, column), panel_labels(targets, column)
    summed = np.isin(target_labels, chosen) | (units is None)
    chosen = chosen[:MOST_UNITS] if units is None else chosen
    responses = known.y / divisor(spec, known.trials_or_se)
    layout = (1, (10, 3.2)) if len(chosen) == 1 else (2, (5.2, 2.6))
    with style.panels(len(chosen) + 1, *layout) as (figure, (*grid, last)):
        for axes, label in zip(grid, chosen, strict=True):
            rows = np.flatnonzero((labels == label) & ~np.isnan(responses))
            x = style.on_axis(axes, spec.rows.axis.times(spec.rows.position[rows]))
            style.dots(axes, x, responses[rows], "fitted responses")
            if (selected := target_labels == label).any():
                ahead = draw_fan(axes, spec, fan, selected, prob, spec.rows.position[rows])
                style.zoom_to_forecast(axes, x, ahead, past_for_step=1)
            axes.set(title=f"{column} {label}" if column else "Observed and expected", ylabel=response_title(spec))
        _draw_running_excess(last, fan, summed, prob)
        count = len(set(target_labels[summed]))
        title = "Running total of the excess" + (f", in {count:,} of {column}" if count > 1 else "")
        last.set(title=title, xlabel=spec.rows.time or "step", ylabel=f"excess {spec.response}")
        style.legend(figure)
    return figure


def _draw_running_excess(axes: Axes, fan: Fan, selected: Array, prob: float) -> None:
    assert fan.outcomes is not None
    rows = np.flatnonzero(selected)
    rows = rows[np.argsort(fan.targets.rows.position[rows], kind="stable")]
    positions = fan.targets.rows.position[rows]
    lasts = np.flatnonzero(np.diff(positions, append=np.inf))
    x = style.on_axis(axes, fan.targets.rows.axis.times(positions[lasts]))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Every path may have exploded.
        excess = (fan.outcomes[rows] - fan.paths.y[:, rows]).cumsum(axis=1)[:, lasts]
        bounds = np.nanquantile(excess, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
        mean = (fan.outcomes[rows] - np.nanmean(fan.paths.mean[:, rows], axis=0)).cumsum()[lasts]
    axes.axhline(0, color=style.GUIDE, linewidth=0.8)
    style.band(axes, x, bounds, style.FIT, f"{prob:.0%} interval of the excess")
    style.curve(axes, x, mean, style.FIT, "excess")
