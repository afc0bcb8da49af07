"""A latent term with its band."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_panels.plots import style
from bayes_panels.terms.base import LatentTerm

MOST_NAMED = 40


def plot_effects(term: LatentTerm, table: pd.DataFrame, prob: float) -> Figure:
    return plot_paths(term, table, prob) if term.in_time else _caterpillars(term, table, prob)


def _caterpillars(term: LatentTerm, table: pd.DataFrame, prob: float) -> Figure:
    has_effects = len(term.keys.columns) > len(term.grouping)
    effects = list(table.groupby(term.keys.columns[-1], sort=False)) if has_effects else [(term.name, table)]
    levels = len(effects[0][1])
    height = float(np.clip(0.17 * levels + 0.8, 2.4, 6 if levels <= MOST_NAMED else 4.5))
    paired = len(effects) == 2
    with style.panels(len(effects) + paired, 4, (3.8, height)) as (figure, grid):
        if paired:
            style.dots(grid[-1], effects[0][1]["mean"], effects[1][1]["mean"])
            grid[-1].set(title="The means against each other", xlabel=effects[0][0], ylabel=effects[1][0])
        for axes, (effect, by_level) in zip(grid, effects, strict=False):
            by_level = by_level.sort_values("mean")
            ranks = np.arange(levels)
            axes.hlines(
                ranks, by_level["lower"], by_level["upper"], color=style.FIT, alpha=0.5, label=f"{prob:.0%} interval"
            )
            style.dots(axes, by_level["mean"], ranks, "mean")
            axes.axvline(0, color=style.GUIDE, linewidth=0.8)
            names = [":".join(map(str, key)) for key in by_level.iloc[:, : len(term.grouping)].itertuples(index=False)]
            named = levels if levels <= MOST_NAMED else 0
            axes.set_yticks(ranks[:named], names[:named], fontsize=8)
            axes.set(title=str(effect), xlabel="effect")
        figure.supylabel(f"{term.name}, in order of effect", fontsize=10)
        style.legend(figure)
    return figure


def plot_paths(term: LatentTerm, table: pd.DataFrame, prob: float, ahead: pd.DataFrame | None = None) -> Figure:
    """Plot a panel for each level and effect."""
    keys = list(table.columns[:-4])
    time = keys.pop(len(term.grouping))

    def split(frame: pd.DataFrame) -> dict[tuple, pd.DataFrame]:
        return dict(iter(frame.groupby(keys, sort=False))) if keys else {(): frame}

    paths = list(split(table).items())[: style.MOST_PANELS]
    later = {} if ahead is None else split(ahead)
    size = (9, 3.4) if len(paths) == 1 else (4.6, 2.4)
    with style.panels(len(paths), 2 if len(paths) <= 4 else 3, size) as (figure, grid):
        for axes, (key, path) in zip(grid, paths, strict=True):
            places = []
            for part, colour, name in ((path, style.FIT, "fitted"), (later.get(key), style.ACCENT, "forecast")):
                if part is not None:
                    x = style.on_axis(axes, part[time])
                    style.band(axes, x, (part["lower"], part["upper"]), colour, f"{name}, {prob:.0%} band")
                    style.curve(axes, x, part["mean"], colour, f"{name} mean")
                    places.append(x)
            if len(places) == 2:
                style.zoom_to_forecast(axes, *places)
            axes.axhline(0, color=style.GUIDE, linewidth=0.8)
            axes.set(title=", ".join(f"{name} {value}" for name, value in zip(keys, key, strict=True)), xlabel=time)
        figure.supylabel(f"{term.name}, on the link scale", fontsize=10)
        style.legend(figure)
    return figure
