"""What the columns of simulated paths stand for, and the known responses that go with them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_panels.data.groups import group_rows
from bayes_panels.data.rows import Rows
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array


@dataclass(frozen=True)
class Targets:
    """Names the quantities that a predictive distribution is of: future rows, blank rows, or sums of either."""

    rows: Rows
    trials_or_se: Array  # This follows `rows`.
    keys: pd.DataFrame  # These name each target, in the caller's order.
    given: pd.DataFrame  # These are the columns that `by` may name, in the caller's order.
    series_columns: list[str]  # These tell one series of targets from another.
    origin: float  # A hub's horizon counts from this position.
    groups_days: bool = False  # If so, a time names the first of the days that its step gathers.

    @property
    def time(self) -> str:
        return self.rows.time or "step"

    @property
    def table(self) -> pd.DataFrame:
        """Return the caller's columns, with any key that they lack."""
        added = {name: values.array for name, values in self.keys.items() if name not in self.given}
        return self.given.assign(**added)

    @property
    def positions(self) -> Array:
        """Return the targets' times in steps, in the caller's order."""
        return self.rows.restore(self.rows.position)

    def reordered(self, places: Array) -> "Targets":
        rows = replace(self.rows, order=np.argsort(places)[self.rows.order])
        return replace(self, rows=rows, keys=self.keys.iloc[places], given=self.given.iloc[places])


@dataclass(frozen=True)
class Known:
    """Holds rows with their responses, which are NaN where they are not known. Arrays follow `rows`."""

    rows: Rows
    y: Array
    trials_or_se: Array
    label: str = "observed"  # This names them in a plot.


def known_responses(spec: Specification) -> Known:
    """Return the model's rows. A row of weight zero counts as missing."""
    return Known(spec.rows, np.where(spec.weights > 0, spec.y, np.nan), spec.trials_or_se)


def series_codes(columns: list[str], *tables: Rows) -> list[Array]:
    """Return for each table a code of every row's series. One series has one code in all the tables."""
    labels = pd.concat([rows.table(columns).astype(object) for rows in tables], ignore_index=True)
    codes = labels.groupby(columns, sort=False, dropna=False).ngroup().to_numpy() if columns else 0 * labels.index
    return np.split(np.asarray(codes), np.cumsum([len(rows) for rows in tables])[:-1])


def rows_at(like: Rows, labels: pd.DataFrame, positions: Array) -> Rows:
    """Return rows on the same axis of time, whose units are named by all the columns of `labels`."""
    columns = [str(name) for name in labels.columns]
    series, units = group_rows(labels, columns, "totals")
    names = units.astype(str).agg(":".join, axis=1) if len(columns) > 1 else units.iloc[:, 0] if columns else [""]
    unit = ":".join(columns) or None
    frame = labels.reset_index(drop=True)
    if unit:
        frame[unit] = pd.Index(names)[series]
    if like.time:
        frame[like.time] = like.axis.times(positions)
    order = np.lexsort((positions, series))
    joined = tuple(columns) if len(columns) > 1 else ()
    return Rows(
        frame.iloc[order],
        order,
        positions[order],
        series[order],
        pd.Index(names),
        like.axis,
        like.time,
        unit,
        "rows",
        joined,
    )
