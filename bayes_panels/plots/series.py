"""Each series over time, with its fitted mean or the fan of a predictive distribution."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_panels.data.rows import Rows
from bayes_panels.errors import InputError, suggest
from bayes_panels.forecast.targets import Known, known_responses
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.plots import style
from bayes_panels.plots.fan import Fan, divisor, draw_fan


class Panels(NamedTuple):
    column: str | None  # Its labels split the rows.
    chosen: list[Any]
    title: str  # This heads a plot that has no column.
    remark: str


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


def select_panels(column: str | None, subject: Rows, others: Rows, units: Sequence[Any] | None, title: str) -> Panels:
    """Return the panels of `units`, or else of the subject's first few labels."""
    labels = panel_labels(subject, column)
    chosen = choose_panels(labels, units, np.concatenate([panel_labels(others, column), labels]))
    total = len(pd.unique(labels))
    is_cut = units is None and len(chosen) < total
    return Panels(column, chosen, title, f"The first {len(chosen)} of {total:,}; choose others with `units`" * is_cut)


def shown_responses(spec: Specification) -> Array:
    """Return the responses as they are plotted."""
    return known_responses(spec).y / divisor(spec, spec.trials_or_se)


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
    panels = select_panels(panel_column(spec), fan.targets.rows if fan else rows, rows, units, spec.formula.text[:110])
    shown = pd.Series(panel_labels(rows, panels.column)).isin(panels.chosen).to_numpy()
    bounds = np.full((2, len(rows)), np.nan)
    means = np.concatenate([spec.family.mean(spec.row_at(batch, spec.eta(batch)[:, shown], shown)) for batch in draws])
    bounds[:, shown] = np.quantile(means, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    scale = divisor(spec, spec.trials_or_se)
    if fan:  # A blank row may have a fan, which then stands alone.
        scale = np.where(np.isnan(spec.y) & np.isin(rows.position, fan.targets.rows.position), np.nan, scale)

    def draw_fit(axes: Axes, x: Array, unit_rows: Array) -> None:
        if not np.allclose(bounds[0, unit_rows], bounds[1, unit_rows], equal_nan=True):
            style.band(axes, x, (bounds / scale)[:, unit_rows], style.FIT, f"{prob:.0%} band of the mean")
        style.curve(axes, x, (fitted / scale)[unit_rows], style.FIT, "fitted mean")

    return _plot_panels(spec, known_responses(spec), fan, panels, prob, draw_fit)


def plot_fan(
    spec: Specification, known: Known, fan: Fan, title: str, units: Sequence[Any] | None, prob: float
) -> Figure:
    """Plot a distribution that has no one fit behind it, such as a total."""
    rows = fan.targets.rows
    column = rows.unit or next(iter(fan.targets.series_columns), None)
    panels = select_panels(column, rows, known.rows, units, title)
    return _plot_panels(spec, known, fan, panels, prob, lambda *_: None)


def _count_settled(paths: Array) -> int:
    """Return how many first rows have one value on all paths, as the complete times of a nowcast do."""
    return int((paths != paths[0]).any(axis=0).argmax())


def _plot_panels(
    spec: Specification,
    known: Known,
    fan: Fan | None,
    panels: Panels,
    prob: float,
    draw_fit: Callable[[Axes, Array, Array], None],
) -> Figure:
    rows, (column, chosen, title, remark) = known.rows, panels
    labels = panel_labels(rows, column)
    target_labels = panel_labels(fan.targets.rows, column) if fan else labels[:0]
    responses = known.y / divisor(spec, known.trials_or_se)
    with style.unit_panels(len(chosen)) as (figure, grid):
        for axes, label in zip(grid, chosen, strict=True):
            unit_rows = np.flatnonzero(labels == label)
            if len(unit_rows):
                x = style.on_axis(axes, rows.axis.times(rows.position[unit_rows]))
                style.dots(axes, x, responses[unit_rows], known.label)
                draw_fit(axes, x, unit_rows)
            if fan and (selected := target_labels == label).any():
                has_response = ~np.isnan(responses[unit_rows])
                ahead = draw_fan(axes, spec, fan, selected, prob, rows.position[unit_rows[has_response]])
                if len(unit_rows):
                    settled = _count_settled(fan.paths.y[:, selected])
                    style.zoom_to_forecast(axes, np.append(x, ahead[:settled]), ahead[settled:])
            axes.set_title(f"{column} {label}" if column else title)
            if spec.family.bounded and len(chosen) > 1:
                axes.set_ylim(-0.05, 1.05)
        style.finish(figure, remark, rows.time or "step", response_title(spec))
    return figure
