"""The posterior against the maximum-likelihood fit."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_panels.plots import style

MOST_LABELS = 48


def plot_against_estimates(draws: np.ndarray, estimates: pd.DataFrame, prob: float) -> Figure:
    shown = estimates.iloc[:MOST_LABELS]
    with style.panels(len(shown), 4, (2.9, 2.1), yticks=[]) as (figure, grid):
        for axes, values, (label, row) in zip(grid, draws.T, shown.iterrows(), strict=False):
            span = np.quantile(values, [0.001, 0.999])
            bin_counts = axes.hist(values, 40, range=tuple(span), color=style.FIT, alpha=0.55, label="posterior")[0]
            interval_y = 0.08 * np.max(bin_counts)
            axes.plot(row[["lower", "upper"]], [interval_y] * 2, color=style.ACCENT, label=f"{prob:.0%} Wald interval")
            axes.plot(row["estimate"], interval_y, "o", color=style.ACCENT, label="ML estimate")
            axes.set_title(str(label))
            axes.spines["left"].set_visible(False)
        if len(shown) < len(estimates):
            figure.suptitle(f"The first {len(shown)} of {len(estimates)} labels", fontsize=10)
        style.legend(figure)
    return figure
