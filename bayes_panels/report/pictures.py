"""Figures as images in the page. Each panel becomes an image of its own, so that a phone can stack them."""

import base64
import io
import re
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_panels.plots import style

WIDTH, PAGE_WIDTH, HEIGHT, TALLEST = 4.6, 9.4, 3.0, 6.0  # These are in inches.
MOST_VECTOR_POINTS, MOST_DOTS = 2500, 20_000
# The browser sets the text, in whatever script. The salt makes one fit give one page.
SETTINGS: dict[Any, Any] = style.SETTINGS | {
    "svg.fonttype": "none",
    "svg.hashsalt": "report",
    "agg.path.chunksize": 10_000,
}
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Picture(NamedTuple):
    source: str  # This is a data URL. An SVG in an <img> can run no script.
    description: str
    wide: str = ""  # This version spans the page, for a picture that has no neighbour.


def pictures(figure: Figure, keep: slice = slice(None)) -> list[Picture]:
    """Turn the panels that `keep` selects into pictures, and close the figure."""
    try:
        panels = list(figure.axes)
        y_label = figure.get_supylabel()
        rows = panels[0].get_gridspec().nrows  # type: ignore[union-attr]
        height = float(np.clip(figure.get_figheight() / rows - 1, HEIGHT, TALLEST))
        for text in list(figure.texts):
            text.set_text("")
        figure.legends.clear()
        for axes in panels:
            figure.delaxes(axes)
        figure.set_size_inches(WIDTH, height)
        with plt.rc_context(SETTINGS):
            drawn = [_panel_picture(figure, axes, y_label) for axes in panels[keep]]
            if len(drawn) % 2:
                figure.set_size_inches(PAGE_WIDTH, height + 0.5)
                drawn[-1] = drawn[-1]._replace(wide=_panel_picture(figure, panels[keep][-1], y_label).source)
            return drawn
    finally:
        plt.close(figure)


def _panel_picture(figure: Figure, axes: Axes, y_label: str) -> Picture:
    figure.add_axes(axes)
    axes.set_subplotspec(figure.add_gridspec(1, 1)[0])
    axes.set_ylabel(_shorten(axes.get_ylabel() or y_label, 42))
    axes.set_xlabel(_shorten(axes.get_xlabel(), 56))
    title = axes.get_title()
    axes.set_title(_shorten(title, 54))
    entries = {_shorten(label, 30): handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    if len(entries) > 1 and not axes.get_legend():
        columns = 3 if max(map(len, entries)) <= 20 else 2
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, fontsize=8, columnspacing=1)
    _rasterise_if_large(axes)
    drawing = io.StringIO()
    figure.savefig(drawing, format="svg", dpi=180, metadata={"Date": None, "Creator": None, "Type": None})
    figure.legends.clear()
    figure.delaxes(axes)
    svg = NOT_XML.sub(" ", drawing.getvalue())
    # matplotlib's own font is seldom installed where the page is read.
    svg = re.sub(r"'DejaVu Sans'[^;\"]*", "'DejaVu Sans', Arial, sans-serif", svg)
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()
    return Picture(source, title or axes.get_ylabel())


def _shorten(text: str, most: int) -> str:
    text = " ".join(NOT_XML.sub(" ", text).split())
    return text if len(text) <= most else text[: most - 1] + "…"


def _rasterise_if_large(axes: Axes) -> None:
    """Turn many points into pixels, so that the page's size does not grow with the data."""
    for line in axes.lines:
        y = np.asarray(line.get_ydata())
        if len(y) > MOST_DOTS and line.get_linestyle() == "None":
            # Keep an even sample and the extremes, which are what a check is read for.
            order = np.argsort(y)[: np.isfinite(y).sum()]
            kept = np.unique([*range(0, len(y), len(y) // MOST_DOTS + 1), *order[:500], *order[-500:]])
            line.set_data(np.asarray(line.get_xdata())[kept], y[kept])
    points = sum(len(np.asarray(line.get_xdata())) for line in axes.lines)
    points += sum(len(np.asarray(path.vertices)) for group in axes.collections for path in group.get_paths())
    if points > MOST_VECTOR_POINTS:
        for artist in (*axes.lines, *axes.collections):
            artist.set_rasterized(True)
