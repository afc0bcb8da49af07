"""What the figures share: colours, a grid of panels, and time on an axis."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

DATA, FIT, ACCENT, GUIDE = "#555555", "#1f6fb2", "#d9661f", "#999999"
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


def legend(figure: Figure) -> None:
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    lines = int(sum(0.7 + 0.07 * len(label) for label in entries) // figure.get_figwidth()) + 1  # in inches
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


def zoom_to_forecast(axes: Axes, past: np.ndarray, ahead: np.ndarray) -> None:
    """Show only the recent past, so that the forecast has a fair share of the width. The rest stays in the figure."""
    times = np.unique(past)
    shown = max(LEAST_PAST, PAST_FOR_STEP * len(np.unique(ahead)))
    if len(times) <= shown:
        return
    left, right = np.asarray(axes.convert_xunits(np.array([times[-shown], ahead.max()])), float)
    points = [np.asarray(line.get_xydata()) for line in axes.lines if line.get_transform() is axes.transData]
    points += [np.asarray(path.vertices) for ribbon in axes.collections for path in ribbon.get_paths()]
    x, y = np.concatenate(points).T
    visible = y[(x >= left) & np.isfinite(y)]
    axes.set_xlim(left - MARGIN * (right - left), right + MARGIN * (right - left))
    if len(visible) and (margin := MARGIN * np.ptp(visible)):
        axes.set_ylim(visible.min() - 2 * margin, visible.max() + 2 * margin)


def band(axes: Axes, x: np.ndarray, bounds: Any, colour: str, label: str, alpha: float = 0.2) -> None:
    """Draw a ribbon, or bars where there is one time or several rows at a time."""
    lower, upper = bounds
    if is_curve(x):
        axes.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0, label=label)
    else:
        axes.vlines(x, lower, upper, color=colour, alpha=2 * alpha, linewidth=3, label=label)


def curve(axes: Axes, x: np.ndarray, y: Any, colour: str, label: str, **options: Any) -> None:
    form = {"linewidth": 1.3} if is_curve(x) else {"linestyle": "", "marker": "_"}
    axes.plot(x, y, color=colour, label=label, **(form | options))


def dots(axes: Axes, x: Any, y: Any, label: str | None = None) -> None:
    size = float(np.clip(50 / np.sqrt(max(len(x), 1)), 1.2, 4))
    axes.plot(
        x,
        y,
        "o",
        color=DATA,
        markersize=size,
        markeredgewidth=0,
        alpha=0.8,
        label=label,
        rasterized=len(x) > 5000,
    )


def is_curve(x: np.ndarray) -> bool:
    return len(np.unique(x)) == len(x) > 1
