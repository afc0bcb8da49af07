"""Each series with its fitted path, and the forecast fan."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_panels.data.rows import Rows
from bayes_panels.errors import InputError, suggest
from bayes_panels.forecast.future import Future
from bayes_panels.forecast.responses import Paths
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.plots import style


class Fan(NamedTuple):
    future: Future
    paths: Paths


def panel_column(spec: Specification) -> str | None:
    """Return the column that splits a plot into panels: the unit, or else the first group that is no part of a date."""
    groups = (name for term in spec.latent for name in term.grouping if name in spec.rows.frame.columns)
    return spec.rows.unit or next(groups, None)


def panel_labels(rows: Rows, column: str | None) -> Array:
    return rows.column(column).to_numpy(object) if column else np.full(len(rows), "", object)


def choose_panels(labels: Array, wanted: Sequence[Any] | None, known: Array) -> list[Any]:
    if wanted is None:
        return list(pd.unique(labels)[: style.MOST_PANELS])
    wanted = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
    if not wanted:
        raise InputError("`units` is empty. Name at least one, or leave it out.")
    for label in set(wanted) - set(known):
        raise InputError(f"There is no unit {label!r}. {suggest(label, pd.unique(known), 'units')}")
    return wanted


def divisor(spec: Specification, size: Array) -> Array:
    """Return what to divide responses by, so that successes are shown as shares of their trials."""
    return np.where(size > 0, size, np.nan) if spec.family.bounded else np.ones(len(size))


def shown_responses(spec: Specification) -> Array:
    """Return the responses as they are plotted. A row of weight zero counts as missing."""
    return np.where(spec.weights > 0, spec.y, np.nan) / divisor(spec, spec.trials_or_se)


def response_title(spec: Specification) -> str:
    return spec.response + (" (share of trials)" if spec.family.has_trials else "")


def plot_series(
    spec: Specification,
    draws: Iterable[Values],
    fitted: Array,
    units: Sequence[Any] | None,
    prob: float,
    fan: Fan | None,
) -> Figure:
    rows = spec.rows
    column = panel_column(spec)
    labels = panel_labels(rows, column)
    future_labels = panel_labels(fan.future.rows, column) if fan else labels
    chosen = choose_panels(future_labels, units, np.concatenate([labels, future_labels]))
    shown = pd.Series(labels).isin(chosen).to_numpy()
    scale = divisor(spec, spec.trials_or_se)
    responses = shown_responses(spec)
    bounds = np.full((2, len(rows)), np.nan)
    means = np.concatenate([spec.family.mean(spec.row_at(batch, spec.eta(batch)[:, shown], shown)) for batch in draws])
    bounds[:, shown] = np.quantile(means, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    with style.panels(len(chosen), 3 if len(chosen) > 4 else 2, (10, 3.6) if len(chosen) == 1 else (4.2, 2.2)) as (
        figure,
        grid,
    ):
        for axes, label in zip(grid, chosen, strict=True):
            unit_rows = np.flatnonzero(labels == label)
            if len(unit_rows):
                x = style.on_axis(axes, rows.axis.times(rows.position[unit_rows]))
                style.dots(axes, x, responses[unit_rows], "observed")
                if not np.allclose(bounds[0, unit_rows], bounds[1, unit_rows], equal_nan=True):
                    style.band(axes, x, (bounds / scale)[:, unit_rows], style.FIT, f"{prob:.0%} band of the mean")
                style.curve(axes, x, (fitted / scale)[unit_rows], style.FIT, "fitted mean")
            if fan and (future_labels == label).any():
                ahead = draw_fan(axes, spec, *fan, future_labels == label, prob)
                if len(unit_rows):
                    style.zoom_to_forecast(axes, x, ahead)
            axes.set_title(f"{column} {label}" if column else spec.formula.text[:110])
            if spec.family.bounded and len(chosen) > 1:
                axes.set_ylim(-0.05, 1.05)
        if units is None and len(chosen) < (total := len(pd.unique(future_labels))):
            figure.suptitle(f"The first {len(chosen)} of {total:,}; choose others with `units`", fontsize=10)
        figure.supylabel(response_title(spec), fontsize=10)
        for axes in grid[-3:]:
            axes.set_xlabel(rows.time or "step")
        style.legend(figure)
    return figure


def draw_fan(axes: Axes, spec: Specification, future: Future, paths: Paths, selected: Array, prob: float) -> Array:
    """Draw the forecast of the selected future rows, and return their places on the axis of time."""
    x = style.on_axis(axes, future.rows.axis.times(future.rows.position[selected]))
    scale = divisor(spec, future.trials_or_se)[selected]
    # Quantiles of a 0 or 1 say nothing, so the fan is then of the probability.
    binary = spec.family.bounded and (future.trials_or_se == 1).all()
    values = (paths.mean if binary else paths.y)[:, selected] / scale
    # NumPy warns where every simulated path exploded.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        for share, alpha in ((prob, 0.18), (prob * 5 / 9, 0.3)):
            bounds = np.nanquantile(values, [(1 - share) / 2, (1 + share) / 2], axis=0)
            style.band(
                axes, x, bounds, style.ACCENT, f"{share:.0%} forecast" + (" of the chance" if binary else ""), alpha
            )
        style.curve(axes, x, np.nanmean(paths.mean[:, selected], axis=0) / scale, style.ACCENT, "forecast mean")
    return x
