"""Contrasts, and the expected response along a covariate."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_panels.errors import InputError
from bayes_panels.plots import style

FIGURES = ["estimate", "lower", "upper"]
MOST_BARS, MOST_CURVES = 60, 10


def _names(table: pd.DataFrame) -> list[str]:
    """Of each row, from the columns that split the table."""
    keys = table.drop(columns=FIGURES).astype(str)
    return [", ".join(f"{name} {value}" for name, value in row.items()) for _, row in keys.iterrows()]


def plot_contrast(table: pd.DataFrame, title: str, meaning: str, no_effect: float, prob: float) -> Figure:
    """A bar for each row, or a ribbon where many rows run along one column of numbers or times."""
    keys = table.drop(columns=FIGURES)
    is_ribbon = keys.shape[1] == 1 and len(table) > style.MOST_PANELS and keys.dtypes.iloc[0].kind in "iufM"
    if len(table) > MOST_BARS and not is_ribbon:
        raise InputError(f"That makes {len(table):,} contrasts, too many to draw. Split by fewer levels.")
    label = f"{prob:.0%} interval"
    with style.panels(1, 1, (7, 3.2 if is_ribbon else 0.9 + 0.28 * len(table))) as (figure, (axes,)):
        if is_ribbon:
            x = style.on_axis(axes, keys.iloc[:, 0])
            style.band(axes, x, (table["lower"], table["upper"]), style.FIT, label, 0.3)
            style.curve(axes, x, table["estimate"], style.FIT, "estimate")
            axes.axhline(no_effect, color=style.DATA, linewidth=0.8)
            axes.set(xlabel=keys.columns[0], ylabel=meaning)
        else:
            places = np.arange(len(table))
            axes.hlines(places, table["lower"], table["upper"], color=style.FIT, alpha=0.5, linewidth=3, label=label)
            axes.plot(table["estimate"], places, "o", color=style.FIT, label="estimate")
            axes.axvline(no_effect, color=style.DATA, linewidth=0.8)
            axes.set_yticks(places, [name or "all rows" for name in _names(table)])
            axes.set(xlabel=meaning, ylim=(len(table) - 0.5, -0.5))
        axes.set_title(title)
        style.legend(figure)
    return figure


def plot_curve(table: pd.DataFrame, meaning: str, prob: float, *, are_amounts: bool) -> Figure:
    """The table's index is the covariate."""
    names = np.array(_names(table))
    curves = list(dict.fromkeys(names))
    if len(curves) > MOST_CURVES:
        raise InputError(f"That makes {len(curves):,} curves; the limit is {MOST_CURVES}. Split by fewer levels.")
    with style.panels(1, 1, (7, 3.6)) as (figure, (axes,)):
        for at, name in enumerate(curves):
            own = table[names == name]
            colour = f"C{at}" if name else style.FIT
            if are_amounts:
                x = style.on_axis(axes, own.index)
                style.band(axes, x, (own["lower"], own["upper"]), colour, "")
                style.curve(axes, x, own["estimate"], colour, name or "estimate")
            else:
                x = np.arange(len(own)) + 0.5 * (at - (len(curves) - 1) / 2) / len(curves)
                axes.vlines(x, own["lower"], own["upper"], color=colour, alpha=0.5, linewidth=3)
                axes.plot(x, own["estimate"], "o", color=colour, label=name or "estimate")
                axes.set_xticks(range(len(own)), list(map(str, own.index)), rotation=45 * (len(own) > 8))
                axes.set_xlim(-0.6, len(own) - 0.4)
        axes.set(xlabel=table.index.name, ylabel=meaning)
        axes.set_title(f"With {table.index.name} set in every row; {prob:.0%} intervals")
        if len(curves) > 1:
            style.legend(figure)
    return figure
