"""What a validation keeps in order to be pooled with others, or set against them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_panels.checks.ranking import is_weighted, row_weights
from bayes_panels.checks.scores import Categories, Scored
from bayes_panels.data.columns import label_text
from bayes_panels.errors import InputError, listing
from bayes_panels.forecast.matching import describe_row, match_rows
from bayes_panels.parameters.backend import Array

PROBABILITY = "a probability"


@dataclass(frozen=True)
class Backtest:
    """Holds scored forecasts with their distributions. Arrays follow the rows of `table`."""

    table: pd.DataFrame
    response: str
    measure: str  # This says what the exponential of the log score is.
    prob: float
    categories: Categories | None
    distributions: dict[str, Array]
    known_from: Array  # This is the number of the first origin at which each outcome was known.
    baseline: Callable[[], Scored]

    @property
    def keys(self) -> list[str]:
        """Return the columns that name a forecast: the unit's, the time and the origin."""
        return list(self.table.columns[: self.table.columns.get_loc("origin") + 1])

    @property
    def unit_columns(self) -> list[str]:
        return self.keys[:-2]

    @property
    def facts(self) -> pd.DataFrame:
        """Return the columns that come before the figures, and are the same for any model."""
        last = "reported" if "reported" in self.table.columns[len(self.keys) :] else "observed"
        return self.table.loc[:, :last]

    @property
    def scored(self) -> Scored:
        figures = self.table.iloc[:, self.facts.shape[1] : -1 if is_weighted(self.table) else None]
        return Scored({str(name): values.to_numpy() for name, values in figures.items()}, self.distributions)

    def with_figures(self, figures: dict[str, Array]) -> pd.DataFrame:
        """Return the table of other forecasts of the same rows."""
        weights = {"weight": self.table["weight"].to_numpy()} if is_weighted(self.table) else {}
        return self.facts.assign(**figures, **weights)


def match_backtests(backtests: Mapping[str, Backtest]) -> list[Array]:
    """Return for each where the first's forecasts stand in it. Refuse any of other rows or responses."""
    (first, ours), *others = backtests.items()
    return [np.arange(len(ours.table)), *(_match(first, ours, name, theirs) for name, theirs in others)]


def _match(first: str, ours: Backtest, other: str, theirs: Backtest) -> Array:
    if ours.response != theirs.response:
        raise InputError(
            f"{first!r} is of {ours.response}, but {other!r} is of {theirs.response}. They need one response."
        )
    if set(ours.keys) != set(theirs.keys):
        raise InputError(
            f"The forecasts of {first!r} are named by {listing(ours.keys)}, but those of {other!r} by "
            f"{listing(theirs.keys)}. Give both models the same `time` and `unit`."
        )
    names = [_row_names(backtest.table, ours.keys) for backtest in (ours, theirs)]
    remedy = (
        "Fit both to the same rows, and give them one `start` and `horizon`. A lag leaves out the row after each gap: "
        "blank that response for the other model too."
    )
    if names[0].duplicated().any():  # Rows at one time and unit are told apart by their index in the data.
        names = [keys.assign(row=backtest.table.index) for keys, backtest in zip(names, (ours, theirs), strict=True)]
    places = match_rows({first: names[0], other: names[1]}, remedy)
    observed = ours.table["observed"].to_numpy(), theirs.table["observed"].to_numpy()[places]
    for row in np.flatnonzero(observed[0] != observed[1])[:1]:
        raise InputError(
            f"At {describe_row(names[0], row)}, {first!r} was scored against {observed[0][row]} and {other!r} against "
            f"{observed[1][row]}. Fit both to the same responses."
        )
    if not np.allclose(row_weights(ours.table), row_weights(theirs.table)[places]):
        raise InputError(f"{other!r} and {first!r} give their rows different weights, so their scores do not compare.")
    return places


def _row_names(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    table = table[keys].reset_index(drop=True)
    return table.assign(**{unit: table[unit].astype(object).map(label_text) for unit in keys[:-2]})
