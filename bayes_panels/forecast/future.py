"""The rows to be forecast, validated and turned into columns."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_panels.data.frames import column
from bayes_panels.data.rows import Rows, arrange_future
from bayes_panels.errors import InputError, listing
from bayes_panels.forecast.lagged import previous_rows
from bayes_panels.formula.expression import Scope
from bayes_panels.spec.assemble import with_levels
from bayes_panels.spec.response import check_size_and_offset, read_offset, read_size
from bayes_panels.spec.specification import Array, Spec
from bayes_panels.terms.base import LatentTerm

MOST_ROWS = 1_000_000


@dataclass(frozen=True)
class Future:
    """Arrays follow `rows`."""

    rows: Rows
    scope: Scope  # keeps these rows; under lags(), the fitted ones are in it too
    matrix: Array | None  # None where it depends on the responses that are drawn
    known: Array  # under lag(y), the response on each row of the scope
    offset: Array
    size: Array
    keys: pd.DataFrame  # what names each row, in the caller's order

    def component_keys(self, term: LatentTerm) -> pd.DataFrame:
        """What sets the term's effect on each row: its levels, and the time if it is a path."""
        keys = term.keys_on(self.scope)
        return (
            keys.assign(**{self.rows.time or "step": self.rows.axis.times(self.rows.position)})
            if term.in_time
            else keys
        )

    def distinct(self, term: LatentTerm) -> Array:
        """The first row with each of those keys, in their order."""
        keys = self.component_keys(term).drop_duplicates()
        return keys.sort_values(list(keys.columns)).index.to_numpy()


def _grouping(spec: Spec) -> list[str]:
    """The columns that name levels; parts of dates are left out."""
    names = [name for term in spec.latent for name in term.grouping]
    names += [spec.feedback.by] if spec.feedback and spec.feedback.by else []
    return [name for name in dict.fromkeys(names) if name in spec.rows.frame.columns]


def _of_trials(spec: Spec) -> str:
    failures = spec.formula.failures
    return f" Only the sum of {spec.response} and {failures} is read: it gives the trials." if failures else ""


def next_steps(spec: Spec, horizon: int) -> pd.DataFrame:
    """The next steps of every unit. With no `unit`, the levels of the model's groups stand in for units."""
    rows, grouping = spec.rows, _grouping(spec)
    labels = list(dict.fromkeys([rows.unit, *grouping] if rows.unit else grouping))
    last = rows.starts[1:] - 1
    if rows.unit:
        labels = [name for name in labels if (rows.frame.groupby(rows.series)[name].nunique() == 1).all()]
        units, origin = rows.frame[labels].iloc[last], rows.position[last]
    else:
        units = rows.frame[labels].drop_duplicates().sort_values(labels) if labels else pd.DataFrame(index=[0])
        origin = np.full(len(units), rows.position[-1])
    needed = sorted(set(spec.inputs) - {*labels, rows.time})
    if needed:
        raise InputError(
            f"A forecast of this model needs future values of {listing(needed, 10)}, so `horizon` is not enough. "
            "Pass `future`: rows with those columns" + (f" and {rows.time}." if rows.time else ".") + _of_trials(spec)
        )
    if horizon * len(units) > MOST_ROWS:
        raise InputError(f"That horizon makes {horizon * len(units):,} rows; the limit is {MOST_ROWS:,}.")
    frame = units.iloc[np.repeat(np.arange(len(units)), horizon)].reset_index(drop=True)
    if rows.time:
        frame[rows.time] = rows.axis.times((origin[:, None] + np.arange(1, horizon + 1)).ravel())
    return frame


def with_idle_keys(spec: Spec, frame: pd.DataFrame) -> pd.DataFrame:
    """With any value for a time or a unit that the rows lack and that their means do not depend on."""
    rows, timed = spec.rows, any(term.in_time for term in spec.latent)
    idle = [name for name in (rows.unit, None if timed else rows.time) if name and name not in (*spec.inputs, *frame)]
    return frame.assign(**{name: rows.frame[name].iloc[[0] * len(frame)].array for name in idle})


def prepare_future(spec: Spec, frame: pd.DataFrame, *, any_time: bool = False) -> Future:
    past = spec.rows
    names = list(dict.fromkeys([name for name in (past.unit, past.time) if name] + spec.inputs))
    for name in names:
        if name not in frame.columns and name not in frame.index.names:
            role, needs = ("rows", "They need") if any_time else ("future rows", "A forecast needs")
            raise InputError(f"The {role} lack the column {name!r}. {needs}: {listing(names, 20)}.{_of_trials(spec)}")
    frame = pd.concat([frame.iloc[:, :0], *(column(frame, name, "future rows") for name in names)], axis=1)
    rows = arrange_future(with_levels(frame, spec.levels), past, any_time=any_time)
    scope = replace(spec.scope, rows=rows, keep=np.arange(len(rows)))
    size, offset = read_size(spec.formula, spec.family, scope), read_offset(spec.formula, scope)
    check_size_and_offset(spec.formula, spec.family, scope, size, offset, np.ones(len(rows), bool))
    keys = frame[list(dict.fromkeys([past.unit] if past.unit else _grouping(spec)))].copy()
    if past.time:
        keys[past.time] = frame[past.time].array
    else:
        keys["step"] = rows.restore(rows.position).astype(np.int64)
    known = np.zeros(0)
    if spec.looks_back:
        joined, keep = past.followed_by(rows)
        scope, known = replace(scope, rows=joined, keep=keep), np.full(len(joined), np.nan)
        known[np.setdiff1d(np.arange(len(joined)), keep)] = spec.y
    if spec.lags_response:
        previous_rows(scope, known, spec.response)
    return Future(rows, scope, None if spec.lags_response else spec.fixed.columns(scope), known, offset, size, keys)
