"""Choropleth maps: a value for each area, in panels that share one colour scale."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.collections import PathCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path

from bayes_panels.data.shapes import polygons_of
from bayes_panels.plots import style

NO_VALUE = "#b5b5b5"
WIDE_RANGE = 30  # Positive values that differ by more than this factor are coloured on a log scale.


def _path(outline: Any) -> Path:
    """A hole stays empty only if it runs against its polygon, as `normalize` makes it."""
    rings = [ring for part in polygons_of(outline.normalize()) for ring in (part.exterior, *part.interiors)]
    return Path.make_compound_path(*(Path(np.array(ring.coords), closed=True) for ring in rings))


def _flattened(outlines: pd.Series) -> list[Path]:
    """Return the areas' paths. Degrees of longitude are shortened to their length at the map's middle."""
    paths = [_path(outline) for outline in outlines]
    x, y = np.concatenate([np.asarray(path.vertices) for path in paths]).T
    if np.abs(x).max() > 180 or np.abs(y).max() > 90:
        return paths
    crosses_date_line = np.ptp(x) > 180 and np.ptp(x % 360) < 180
    shortening = np.cos(np.radians((y.min() + y.max()) / 2))
    flattened = []
    for path in paths:
        longitude, latitude = np.asarray(path.vertices).T
        longitude = longitude % 360 if crosses_date_line else longitude
        flattened.append(Path(np.column_stack([shortening * longitude, latitude]), path.codes))
    return flattened


def _colour_scale(values: np.ndarray) -> tuple[str, Normalize]:
    lowest, highest = np.nanmin(values), np.nanmax(values)
    if lowest < 0 < highest:
        return "RdBu_r", Normalize(-max(-lowest, highest), max(-lowest, highest))
    return "YlOrRd", (LogNorm if 0 < WIDE_RANGE * lowest < highest else Normalize)(lowest, highest)


def plot_map(outlines: pd.Series, values: pd.DataFrame, meaning: str) -> Figure:
    """`values` has a row for each of the outlines, and a column for each panel, which is its title."""
    paths = _flattened(outlines)
    vertices = np.concatenate([np.asarray(path.vertices) for path in paths])
    width, height = np.ptp(vertices, axis=0)
    count = values.shape[1]
    inches = (5.5 if count == 1 else 3.6) / max(width, height)
    size = (max(inches * width, 1.8) + 1 / min(count, 3), max(inches * height, 1.8))
    name, norm = _colour_scale(values.to_numpy())
    colours = colormaps[name].with_extremes(bad=NO_VALUE)
    with style.panels(count, 2 if count == 4 else 3, size) as (figure, grid):
        for axes, (title, of_panel) in zip(grid, values.items(), strict=True):
            areas = PathCollection(
                paths, array=of_panel.to_numpy(), cmap=colours, norm=norm, edgecolors=style.DATA, linewidths=0.2
            )
            axes.add_collection(areas, autolim=False)
            axes.update_datalim([vertices.min(axis=0), vertices.max(axis=0)])
            axes.margins(0.01)
            axes.set(title=str(title), aspect="equal")
            axes.set_axis_off()
        figure.colorbar(areas, ax=grid, label=meaning, shrink=0.8, aspect=30, format="{x:,g}")
        if values.isna().any(axis=None):
            figure.legend(handles=[Patch(color=NO_VALUE, label="no value")], loc="outside lower center")
    return figure
