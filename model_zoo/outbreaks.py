"""Alarms for many weekly series that have nothing in common, after the design of Noufaily and others (2013).

Each series has a model of its own: a trend, a season and a variance in proportion to the mean.
"""

import pandas as pd

import bayes_panels as bp

RECENT = 13  # A quarter of a year changes so stable a baseline little.


def alarms(rows: pd.DataFrame, start: int, period: float, prob: float = 0.99) -> pd.DataFrame:
    """`rows` has the columns unit, t and cases. The result is that of `fit.alarms`, in the order of the rows."""
    formula = f"cases ~ t + harmonics(t, {period}, 2)"
    numbered = rows.reset_index(drop=True)
    tables = [
        bp.Model(formula, series, family="negative_binomial_1", time="t", unit="unit")
        .fit_mle()
        .alarms(start, prob=prob, recent=RECENT)
        for _, series in numbered.groupby("unit", observed=True)
    ]
    table = pd.concat(tables).sort_index()
    return table.set_axis(rows.index[table.index])
