"""Transfer functions of the population and of the units."""

import pandas as pd
from matplotlib.figure import Figure

from bayes_panels.plots import style

MOST_CURVES = 200


def plot_transfer(tables: dict[str, tuple[pd.DataFrame, pd.DataFrame | None]], prob: float) -> Figure:
    """Plot a panel for each covariate. `tables` holds the population's table and, where they differ, the units'."""
    with style.panels(len(tables), 2, (6.5, 3.8)) as (figure, grid):
        for axes, (covariate, (population, units)) in zip(grid, tables.items(), strict=True):
            lags = population["lag"].to_numpy()
            if units is not None:
                for curve in units["mean"].to_numpy().reshape(-1, len(lags))[:MOST_CURVES]:
                    style.curve(axes, lags, curve, style.GUIDE, "each unit's mean", linewidth=0.6, alpha=0.7)
            style.band(axes, lags, (population["lower"], population["upper"]), style.FIT, f"{prob:.0%} interval", 0.3)
            style.curve(axes, lags, population["mean"], style.FIT, "population", linewidth=2, marker="o", markersize=3)
            axes.axhline(0, color=style.DATA, linewidth=0.8)
            axes.locator_params("x", integer=True)
            axes.set(title=f"Transfer function of {covariate}", xlabel="lag", ylabel="effect on the link scale")
        style.legend(figure)
    return figure
