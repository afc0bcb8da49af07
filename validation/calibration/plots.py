"""Rank plots: the ranks' empirical cdf less the uniform one, within simultaneous bands."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from bayes_panels.plots import style
from validation.calibration.statistics import POINTS, Array, band, counts_below, p_value


def plot_ranks(title: str, ranks: Mapping[str, Array], alpha: float) -> Figure:
    """`alpha` is the level at which one test rejects, after the adjustment."""
    with style.panels(len(ranks), 4 if len(ranks) > 6 else 3, (2.3, 1.55)) as (figure, panels):
        for axes, (name, own) in zip(panels, ranks.items(), strict=True):
            for level, label, shade in ((alpha, "the study rejects outside", 0.15), (0.05, "95% for one plot", 0.3)):
                low, high = (edge / len(own) - POINTS for edge in band(len(own), level))
                axes.fill_between(POINTS, low, high, color=style.GUIDE, alpha=shade, linewidth=0, label=label)
            colour = style.ACCENT if p_value(own) <= alpha else style.FIT
            axes.plot(POINTS, counts_below(own) / len(own) - POINTS, color=colour, linewidth=1.3)
            axes.set(title=name, xticks=[0, 0.5, 1])
            axes.tick_params(labelsize=8)
        figure.suptitle(f"{title}: cdf of the ranks, less the uniform", fontsize=11)
        style.legend(figure)
    return figure
