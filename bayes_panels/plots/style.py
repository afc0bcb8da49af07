"""What the figures share: colours, a grid of panels, and time on an axis."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

DATA, FIT, ACCENT, GUIDE, OUTCOME = "#555555", "#1f6fb2", "#d9661f", "#999999", "#000000"
MOST_PANELS = 12
LEAST_PAST, PAST_FOR_STEP = 24, 4  # These count the past times shown: at least, and for each step of a forecast.
MARGIN = 0.025
SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # A "$" in a column name is text.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "legend.fontsize": 9,
}


@contextmanager
def panels(
    count: int, most_columns: int, size: tuple[float, float], **options: Any
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yield a figure with `count` axes, each of about `size` inches."""
    columns = min(count, most_columns)
    rows = -(-count // columns)
    with plt.rc_context(SETTINGS):
        figure = plt.figure(figsize=(size[0] * columns, size[1] * rows + 0.5), layout="constrained")
        yield figure, [figure.add_subplot(rows, columns, panel + 1, **options) for panel in range(count)]


def _columns_for(count: int) -> int:
    return 3 if count > 4 else 2


def unit_panels(count: int) -> AbstractContextManager[tuple[Figure, list[Axes]]]:
    """Return a figure with a panel for each of so many series."""
    return panels(count, _columns_for(count), (10, 3.6) if count == 1 else (4.2, 2.2))


def finish(figure: Figure, remark: str, x_label: str, y_label: str) -> None:
    """Label a figure whose panels share their axes' meanings, and add its legend."""
    if remark:
        figure.suptitle(remark, fontsize=10)
    figure.supylabel(y_label, fontsize=10)
    for axes in figure.axes[-_columns_for(len(figure.axes)) :]:
        axes.set_xlabel(x_label)
    legend(figure)


def legend(figure: Figure) -> None:
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    # The widths are in inches.
    lines = int(sum(0.7 + 0.07 * len(label) for label in entries) // figure.get_figwidth()) + 1
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside lower center",
        ncols=-(-len(entries) // lines),
    )


def on_axis(axes: Axes, times: Any) -> np.ndarray:
    """Return the times as matplotlib takes them, and set the axis's ticks to suit."""
    times = pd.Index(times)
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=8)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
        return times.tz_localize(None).to_numpy()
    if isinstance(times, pd.CategoricalIndex):
        axes.set_xticks(range(len(times.categories)), [str(name) for name in times.categories])
        return times.codes
    return np.asarray(times / pd.Timedelta(days=1) if isinstance(times, pd.TimedeltaIndex) else times)


def zoom_to_forecast(axes: Axes, past: np.ndarray, ahead: np.ndarray, *, past_for_step: int = PAST_FOR_STEP) -> None:
    """Show only the times near the forecast, so that it has a fair share of the width. The rest stay in the figure."""
    times = np.unique(past)
    before, after = times[times < ahead.min()], times[times > ahead.max()]
    shown = max(LEAST_PAST, past_for_step * len(np.unique(ahead)))
    if len(before) <= shown and len(after) <= shown:
        return
    near = np.concatenate([before[-shown:], ahead, after[: shown // 2]])
    left, right = np.asarray(axes.convert_xunits(np.array([near.min(), near.max()])), float)
    points = [np.asarray(line.get_xydata()) for line in axes.lines if line.get_transform() is axes.transData]
    points += [np.asarray(path.vertices) for ribbon in axes.collections for path in ribbon.get_paths()]
    x, y = np.concatenate(points).T
    visible = y[(x >= left) & (x <= right) & np.isfinite(y)]
    for line in (line for line in axes.lines if line.get_marker() == "o"):
        line.set_markersize(_dot_size(len(near)))
    axes.set_xlim(left - MARGIN * (right - left), right + MARGIN * (right - left))
    if len(visible) and (margin := MARGIN * np.ptp(visible)):
        axes.set_ylim(visible.min() - 2 * margin, visible.max() + 2 * margin)


def band(axes: Axes, x: np.ndarray, bounds: Any, colour: str, label: str, alpha: float = 0.2, cuts: Any = ()) -> None:
    """Draw a ribbon that is broken before each of `cuts`, or bars where that leaves none or rows share a time."""
    if is_curve(x, cuts):
        x, lower, upper = _broken(x, cuts, *bounds)
        axes.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0, label=label)
    else:
        axes.vlines(x, *bounds, color=colour, alpha=2 * alpha, linewidth=3, label=label)


def curve(axes: Axes, x: np.ndarray, y: Any, colour: str, label: str, cuts: Any = (), **options: Any) -> None:
    form = {"linewidth": 1.3} if is_curve(x, cuts) else {"linestyle": "", "marker": "_"}
    axes.plot(*_broken(x, cuts, y), color=colour, label=label, **(form | options))


def _broken(x: np.ndarray, cuts: Any, *lines: Any) -> list[Any]:
    """Put a missing point before each cut."""
    if not len(cuts):
        return [x, *lines]
    return [np.insert(x, cuts, x[cuts]), *(np.insert(line, cuts, np.nan) for line in lines)]


def _dot_size(count: int) -> float:
    return float(np.clip(50 / np.sqrt(max(count, 1)), 1.2, 4))


def dots(axes: Axes, x: Any, y: Any, label: str | None = None, colour: str = DATA) -> None:
    axes.plot(
        x,
        y,
        "o",
        color=colour,
        markersize=_dot_size(len(x)),
        markeredgewidth=0,
        alpha=0.8,
        label=label,
        rasterized=len(x) > 5000,
    )


def is_curve(x: np.ndarray, cuts: Any = ()) -> bool:
    return len(np.unique(x)) == len(x) > len(cuts) + 1
