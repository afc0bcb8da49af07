"""Coefficients on a circle, their covariance by distance, and the terms' shares of the variance."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_panels.plots import style
from bayes_panels.terms.cyclic import Cyclic


def plot_profile(term: Cyclic, table: pd.DataFrame, shapes: np.ndarray, covariances: np.ndarray, prob: float) -> Figure:
    """Plot profiles and covariances. `shapes` is [draw, copy, level] and `covariances` [draw, copy, distance]."""
    names = (term.slot_names or [""])[: style.MOST_PANELS // 2]
    quantiles = [(1 - prob) / 2, (1 + prob) / 2]
    with style.panels(2 * len(names), 2, (4.8, 2.9)) as (figure, grid):
        for copy, name in enumerate(names):
            profile, by_distance = grid[2 * copy : 2 * copy + 2]
            profile_table = table.iloc[copy * term.period : (copy + 1) * term.period]
            centred = shapes[:, copy]
            centred = centred - centred.mean(axis=1, keepdims=True) + profile_table["mean"].mean()
            style.band(
                profile,
                term.levels,
                (profile_table["lower"], profile_table["upper"]),
                style.FIT,
                f"{prob:.0%} band",
                0.15,
            )
            shape = np.quantile(centred, quantiles, axis=0)
            style.band(profile, term.levels, shape, style.FIT, f"{prob:.0%} band of the shape alone", 0.45)
            style.curve(profile, term.levels, profile_table["mean"], style.FIT, "mean", marker=".")
            profile.set(title=f"Profile {name}", xlabel=term.name, ylabel="effect, on the link scale")

            distances = np.arange(covariances.shape[2])
            if len(covariances) > 1:
                bounds = np.quantile(covariances[:, copy], quantiles, axis=0)
                style.band(by_distance, distances, bounds, style.FIT, f"{prob:.0%} band", 0.15)
            style.curve(by_distance, distances, covariances[:, copy].mean(axis=0), style.FIT, "mean", marker=".")
            by_distance.set(title=f"Covariance {name}", xlabel="circular distance")
            for axes in (profile, by_distance):
                axes.axhline(0, color=style.GUIDE, linewidth=0.8)
                axes.locator_params("x", integer=True)
        style.legend(figure)
    return figure


def plot_shares(table: pd.DataFrame, prob: float) -> Figure:
    with style.panels(1, 1, (6.5, 0.8 + 0.35 * len(table))) as (figure, (axes,)):
        places = -np.arange(len(table))
        axes.barh(places, table["mean"], color=style.FIT, alpha=0.6, label="share")
        if "lower" in table:
            axes.hlines(places, table["lower"], table["upper"], color=style.DATA, label=f"{prob:.0%} interval")
        axes.set_yticks(places, list(table.index))
        axes.set(title="Shares of the variance, on the link scale")
        style.legend(figure)
    return figure
