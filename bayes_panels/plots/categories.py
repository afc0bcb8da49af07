"""The probability of each category over time, fitted and forecast."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from bayes_panels.data.groups import weighted_means
from bayes_panels.families.base import Family
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.plots import style
from bayes_panels.plots.fan import Fan
from bayes_panels.plots.series import choose_panels, panel_column, panel_labels


def level_colours(family: Family) -> list:
    count = len(family.levels)
    if family.ordered:
        return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.85, count)))
    return [f"C{k}" for k in range(count)] or [style.FIT]


def plot_categories(spec: Specification, fitted: Array, units: Sequence[Any] | None, fan: Fan | None) -> Figure:
    """Plot observed shares and fitted probabilities, averaged at each time. `units` gives a panel for each instead."""
    family, rows = spec.family, spec.rows
    column = None if units is None else panel_column(spec)
    dots = {"linestyle": "", "marker": "o", "markersize": 2.5, "alpha": 0.5}

    def indicators(y: Array) -> Array:
        return np.where(np.isnan(y)[:, None], np.nan, y[:, None] == np.arange(len(family.levels)))

    layers: list[tuple[Any, Array, Array, dict]] = [
        (rows, indicators(spec.y), spec.weights, dots),
        (rows, fitted, spec.weights, {}),
    ]
    if fan:
        layers.append(
            (fan.targets.rows, fan.paths.mean.mean(axis=0), np.ones(len(fan.targets.rows)), {"linestyle": "--"})
        )
    if fan and fan.outcomes is not None:
        layers.append((fan.targets.rows, indicators(fan.outcomes), np.ones(len(fan.outcomes)), dots))
    labels = panel_labels(rows, column)
    chosen = choose_panels(labels, units, labels)
    colours = level_colours(family)
    with style.panels(len(chosen), 2, (10, 3.8) if len(chosen) == 1 else (5, 2.4)) as (figure, grid):
        for axes, label in zip(grid, chosen, strict=True):
            for layer_rows, probabilities, weights, look in layers:
                kept = panel_labels(layer_rows, column) == label
                shares = weighted_means(probabilities[kept], layer_rows.position[kept], weights[kept])
                x: Any = style.on_axis(axes, layer_rows.axis.times(shares.index.to_numpy())) if kept.any() else []
                for k, level in enumerate(family.levels):
                    axes.plot(
                        x, shares[k], color=colours[k], label=None if look else f"{spec.response} = {level}", **look
                    )
            title = "Observed shares (dots) and fitted probabilities" + ("; the forecast is dashed" if fan else "")
            axes.set(title=f"{column} {label}" if column else title, xlabel=rows.time or "step", ylabel="share")
        style.legend(figure)
    return figure
