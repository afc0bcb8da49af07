"""The response over time at any size of data: an overview of all rows, and the forecast fan beside the recent past."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_panels.data.groups import weighted_means
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.plots import style
from bayes_panels.plots.categories import level_colours
from bayes_panels.plots.fan import Fan, divisor, draw_fan
from bayes_panels.plots.series import panel_column, panel_labels, response_title
from bayes_panels.report.content import Ahead

MOST_TIMES, MOST_UNITS, LEAST_PAST = 400, 4, 24


def _draw_past(axes: Axes, spec: Specification, fitted: Array, rows: Array) -> bool:
    """Draw the observed and fitted means at each time. Return whether neighbouring times had to be merged."""
    position = spec.rows.position[rows]
    y = spec.y[rows]
    if spec.family.has_levels:
        names = [str(level) for level in spec.family.levels]
        observed = np.where(np.isnan(y)[:, None], np.nan, y[:, None] == np.arange(len(names)))
        means = fitted[rows]
    else:
        names = ["fitted mean"]
        scale = divisor(spec, spec.trials_or_se[rows])
        observed = (y / scale)[:, None]
        means = (fitted[rows] / scale)[:, None]
    times, codes = np.unique(position, return_inverse=True)
    stride = -(-len(times) // MOST_TIMES)
    x = style.on_axis(axes, spec.rows.axis.times(times[::stride]))
    observed, means = (
        weighted_means(values, codes // stride, spec.weights[rows]).to_numpy() for values in (observed, means)
    )
    for k, (name, colour) in enumerate(zip(names, level_colours(spec.family), strict=True)):
        if spec.family.predictors:
            axes.plot(x, observed[:, k], "o", color=colour, markersize=2, markeredgewidth=0, alpha=0.5)
        else:
            style.dots(axes, x, observed[:, k], "observed")
        style.curve(axes, x, means[:, k], colour, name)
    return stride > 1


def largest_first(spec: Specification, column: str) -> list:
    """Return the labels of the panels, with the largest mean response first."""
    means = pd.Series(spec.y).groupby(panel_labels(spec.rows, column), sort=False).mean()
    return means.sort_values(ascending=False, kind="stable").index.tolist()


def _label(axes: Axes, spec: Specification, title: str) -> None:
    y_label = f"probability of each {spec.response}" if spec.family.predictors else response_title(spec)
    axes.set(title=title, xlabel=spec.rows.time or "step", ylabel=y_label)


def plot_overview(spec: Specification, fitted: Array) -> Figure:
    with style.panels(1, 1, (5, 3)) as (figure, (axes,)):
        merged = _draw_past(axes, spec, fitted, spec.observed)
        _label(axes, spec, "All rows: means " + ("over stretches of time" if merged else "at each time"))
    return figure


def plot_fan(spec: Specification, fitted: Array, ahead: Ahead, prob: float) -> Figure:
    """Plot a panel for each of the largest few units."""
    column = panel_column(spec)
    future = ahead.future.rows
    past_labels, future_labels = panel_labels(spec.rows, column), panel_labels(future, column)
    forecast = dict.fromkeys(future_labels)
    known = [label for label in largest_first(spec, column) if label in forecast] if column else []
    chosen = list(dict.fromkeys([*known, *forecast]))[:MOST_UNITS]
    with style.panels(len(chosen), 2, (5, 3)) as (figure, grid):
        for axes, label in zip(grid, chosen, strict=True):
            past_rows, future_rows = np.flatnonzero(past_labels == label), np.flatnonzero(future_labels == label)
            if len(past_rows):
                times = np.unique(spec.rows.position[past_rows])
                first = times[-max(LEAST_PAST, 3 * len(np.unique(future.position[future_rows]))) :][0]
                _draw_past(axes, spec, fitted, past_rows[spec.rows.position[past_rows] >= first])
            _draw_fan(axes, spec, ahead, future_rows[:: -(-len(future_rows) // (4 * MOST_TIMES))], prob)
            _label(axes, spec, f"Forecast for {column} {label}" if column else "Forecast")
    return figure


def _draw_fan(axes: Axes, spec: Specification, ahead: Ahead, rows: Array, prob: float) -> None:
    if not spec.family.predictors:
        draw_fan(axes, spec, Fan(ahead.future.targets(spec), ahead.paths), rows, prob)
        return
    future = ahead.future
    means = ahead.paths.mean[:, rows]
    x = style.on_axis(axes, future.rows.axis.times(future.rows.position[rows]))
    for k, colour in enumerate(level_colours(spec.family)):
        style.band(axes, x, np.quantile(means[..., k], [(1 - prob) / 2, (1 + prob) / 2], axis=0), colour, "")
        style.curve(axes, x, means[..., k].mean(axis=0), colour, "", **({"linestyle": "--"} if len(x) > 1 else {}))
