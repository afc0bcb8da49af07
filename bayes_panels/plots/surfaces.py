"""Smooth surfaces, and the three views of a distributed lag."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from scipy.spatial import KDTree

from bayes_panels.data.rows import Rows
from bayes_panels.parameters.backend import Array
from bayes_panels.plots import style
from bayes_panels.plots.smooths import add_rug, on_x_axis
from bayes_panels.terms.crossbasis import Crossbasis
from bayes_panels.terms.surface import Surface

COLOURS = "RdBu_r"
MOST_DOTS = 1500
FAR = 0.1  # This is a distance from every row, as a share of each covariate's range.
LINEAR_SHARE = 0.1  # Within this share of the largest effect, colours change evenly.
LAG_COLOURS = (style.FIT, style.ACCENT, "#2a9d6f", "#8e5ab5", style.DATA)


def plot_surface(term: Surface, table: pd.DataFrame, rows: Rows) -> Figure:
    """Plot each surface and its s.d. Parts that are far from every row are left blank."""
    shape = (-1, *map(len, term.grid))
    means, sds = (table[name].to_numpy().reshape(shape)[: style.MOST_PANELS // 2] for name in ("mean", "sd"))
    seen = [x % curve.period if curve.period else x for curve, x in zip(term.curves, term.fitted_values, strict=True)]
    is_far, stride = _is_far(term.grid, seen), len(seen[0]) // MOST_DOTS + 1
    with style.panels(2 * len(means), 2, (4.8, 3.6)) as (figure, grid):
        for at, (piece, mean, sd) in enumerate(zip(term.pieces, means, sds, strict=False)):
            for axes, values, is_mean in ((grid[2 * at], mean, True), (grid[2 * at + 1], sd, False)):
                place, label = on_x_axis(axes, term.curves[0], rows)
                colours = {"cmap": COLOURS, "norm": CenteredNorm()} if is_mean else {"cmap": "Greys"}
                drawn = axes.contourf(
                    place(term.grid[0]), term.grid[1], np.ma.array(values, mask=is_far).T, 12, **colours
                )
                figure.colorbar(drawn, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
                if is_mean:
                    axes.plot(
                        place(seen[0][::stride]), seen[1][::stride], ".", color=style.DATA, markersize=1, alpha=0.5
                    )
                meaning = "effect, on the link scale" if is_mean else "its s.d."
                axes.set(title=f"{piece.label}: {meaning}", xlabel=label, ylabel=term.axes[1])
    return figure


def _is_far(grid: tuple[Array, Array], seen: list[Array]) -> Array:
    """Flag the points of the grid that no row is near."""
    ranges = [np.ptp(values) for values in grid]
    points = np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1)
    return KDTree(np.column_stack(seen) / ranges).query(points / ranges)[0] > FAR


def plot_exposure(
    overall: pd.DataFrame, slices: pd.DataFrame, surface: pd.DataFrame, seen: Array, is_ratio: bool
) -> Figure:
    """Plot the effect summed over the lags. Where there are lags, add those at some values, and the whole surface."""
    name, (reference, scale, prob) = overall.columns[0], (overall.attrs[key] for key in ("reference", "scale", "prob"))
    lags = np.unique(surface.iloc[:, 1])
    with style.panels(3 if len(lags) > 1 else 1, 3, (4.2, 3.4) if len(lags) > 1 else (7, 3.4)) as (figure, grid):
        _draw_curve(grid[0], overall, 0, style.FIT, "estimate", f"{prob:.0%} interval")
        grid[0].axvline(reference, color=style.GUIDE, linewidth=0.8, linestyle=":")
        add_rug(grid[0], seen)
        grid[0].set(title=f"Summed over lags 0 to {lags[-1]}" if len(lags) > 1 else "", xlabel=name)
        if len(lags) > 1:
            for start, colour in zip(range(0, len(slices), len(lags)), cycle(LAG_COLOURS)):
                rows = slices.iloc[start : start + len(lags)]
                _draw_curve(grid[1], rows, 1, colour, f"{rows.iloc[0, 0]:.3g}", "")
            grid[1].legend(title=name)
            grid[1].locator_params("x", integer=True)
            grid[1].set(title="At each lag", xlabel="lag")
            estimates = surface.iloc[:, -3].to_numpy().reshape(-1, len(lags))
            effects = np.log(estimates) if is_ratio else estimates
            _draw_lag_surface(grid[2], overall[name].to_numpy(), lags, effects, is_ratio)
            grid[2].set(title="At each value and lag", xlabel=name)
        for axes in grid[:2]:
            axes.axhline(float(is_ratio), color=style.GUIDE, linewidth=0.8)
            axes.set_ylabel(f"{scale} against {reference:.3g}")
        grid[0].legend()
    return figure


def plot_lag_surfaces(term: Crossbasis, table: pd.DataFrame) -> Figure:
    """Plot a term's own surfaces, where the exposure has no one curve."""
    exposures, lags = term.grid
    surfaces = table["mean"].to_numpy().reshape(-1, len(exposures), len(lags))[: style.MOST_PANELS]
    with style.panels(len(surfaces), 2, (4.8, 3.6)) as (figure, grid):
        for axes, piece, effects in zip(grid, term.pieces, surfaces, strict=False):
            _draw_lag_surface(axes, exposures, lags, effects, is_ratio=False)
            axes.set(title=f"{piece.label}: against the median, on the link scale", xlabel=term.axes[0])
    return figure


def _draw_curve(axes: Axes, table: pd.DataFrame, along: int, colour: str, label: str, band_label: str) -> None:
    x, (estimate, lower, upper) = table.iloc[:, along].to_numpy(), table.iloc[:, -3:].to_numpy().T
    style.curve(axes, x, estimate, colour, label)
    style.band(axes, x, (lower, upper), colour, band_label)


def _draw_lag_surface(axes: Axes, exposures: Array, lags: Array, effects: Array, is_ratio: bool) -> None:
    """The colours are compressed, since one lag at one extreme often dwarfs all the others."""
    largest = np.abs(effects).max() or 1.0
    norm = AsinhNorm(LINEAR_SHARE * largest, -largest, largest)
    drawn = axes.pcolormesh(exposures, lags, effects.T, cmap=COLOURS, norm=norm, rasterized=True)
    labels = FuncFormatter(lambda effect, _: f"{np.exp(effect):.4g}" if is_ratio else f"{effect:.2g}")
    ticks = largest * np.array([-1, -0.3, -0.1, 0, 0.1, 0.3, 1])
    bar = axes.figure.colorbar(drawn, cax=axes.inset_axes((1.03, 0, 0.04, 1)), ticks=ticks, format=labels)
    bar.minorticks_off()
    axes.locator_params("y", integer=True)
    axes.set_ylabel("lag")
