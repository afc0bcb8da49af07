"""Contrasts, and the expected response along a covariate."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_panels.errors import InputError
from bayes_panels.plots import style

ESTIMATE_COLUMNS = ["estimate", "lower", "upper"]
MOST_BARS, MOST_CURVES = 60, 10


def _row_names(table: pd.DataFrame) -> list[str]:
    """Return a name for each row, from the columns that split the table."""
    keys = table.drop(columns=ESTIMATE_COLUMNS).astype(str)
    return [", ".join(f"{name} {value}" for name, value in row.items()) for _, row in keys.iterrows()]


def plot_contrast(table: pd.DataFrame, title: str, meaning: str, no_effect: float, prob: float) -> Figure:
    """Plot a bar for each row, or a ribbon where many rows run along one column of numbers or times."""
    keys = table.drop(columns=ESTIMATE_COLUMNS)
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
            axes.set_yticks(places, [name or "all rows" for name in _row_names(table)])
            axes.set(xlabel=meaning, ylim=(len(table) - 0.5, -0.5))
        axes.set_title(title)
        style.legend(figure)
    return figure


def plot_curve(table: pd.DataFrame, meaning: str, prob: float, *, are_amounts: bool) -> Figure:
    """Plot the expected response along a covariate, which is the table's index."""
    names = np.array(_row_names(table))
    curves = list(dict.fromkeys(names))
    if len(curves) > MOST_CURVES:
        raise InputError(f"That makes {len(curves):,} curves; the limit is {MOST_CURVES}. Split by fewer levels.")
    with style.panels(1, 1, (7, 3.6)) as (figure, (axes,)):
        for number, name in enumerate(curves):
            curve = table[names == name]
            colour = f"C{number}" if name else style.FIT
            if are_amounts:
                x = style.on_axis(axes, curve.index)
                style.band(axes, x, (curve["lower"], curve["upper"]), colour, "")
                style.curve(axes, x, curve["estimate"], colour, name or "estimate")
            else:
                x = np.arange(len(curve)) + 0.5 * (number - (len(curves) - 1) / 2) / len(curves)
                axes.vlines(x, curve["lower"], curve["upper"], color=colour, alpha=0.5, linewidth=3)
                axes.plot(x, curve["estimate"], "o", color=colour, label=name or "estimate")
                axes.set_xticks(range(len(curve)), list(map(str, curve.index)), rotation=45 * (len(curve) > 8))
                axes.set_xlim(-0.6, len(curve) - 0.4)
        axes.set(xlabel=table.index.name, ylabel=meaning)
        axes.set_title(f"With {table.index.name} set in every row; {prob:.0%} intervals")
        if len(curves) > 1:
            style.legend(figure)
    return figure
