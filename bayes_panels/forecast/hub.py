"""The forecast hubs' table of model output (https://hubverse.io)."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.data.columns import label_text
from bayes_panels.data.frames import encode
from bayes_panels.data.rows import Rows
from bayes_panels.data.steps.axes import is_whole
from bayes_panels.data.time_axis import position_of
from bayes_panels.errors import InputError, warn
from bayes_panels.forecast.targets import Targets
from bayes_panels.parameters.backend import Array

OUTPUT_COLUMNS = ("output_type", "output_type_id", "value")
HUB_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)


def hub_tasks(targets: Targets, target: str, reference_date: Any, location: str | None = None) -> pd.DataFrame:
    """Return the columns that say what each target is, in the caller's order."""
    if not isinstance(target, str) or not target:
        raise InputError(
            f"`target` must be the hub's name for the response, such as 'wk inc flu hosp'; got {target!r}."
        )
    future = targets.rows
    if location is not None and (future.unit or not isinstance(location, str) or not location):
        remedy = f"These rows take theirs from {future.unit}" if future.unit else f"Got {location!r}"
        raise InputError(f"`location` is the name of a single series, as text. {remedy}.")
    axis = future.axis
    origin = targets.origin if reference_date is None else position_of(axis, reference_date, "reference_date")
    position = future.restore(future.position)
    origin = np.floor(origin + 1e-9) if targets.groups_days else origin

    def times(positions: Array) -> pd.Index:
        return axis.times(positions + 1) - pd.Timedelta(days=1) if targets.groups_days else axis.times(positions)

    steps = position - origin
    if not is_whole(steps):
        row = int(np.abs(future.position - origin - np.round(future.position - origin)).argmax())
        raise InputError(
            f"A hub counts whole steps of {axis.step_name} from the reference date, but future {future.name(row)} "
            f"lies {future.position[row] - origin:.3g} from it. Give a `reference_date` in step with the data."
        )
    if (tied := future.gaps == 0).any():
        raise InputError(
            f"A hub takes one forecast for each location and time, but future {future.where(tied)} repeats a time. "
            "Name the locations with `unit=`, and forecast one row at each time."
        )
    tasks = {
        "reference_date": _reference_dates(times(np.full(len(steps), origin)), reference_date),
        "target": target,
        "horizon": np.round(steps).astype(np.int64),
        "target_end_date": as_dates(times(position)),
    }
    places = {"location": location} if location else _locations(future, {*tasks, *OUTPUT_COLUMNS})
    return pd.DataFrame(tasks | places)


def _locations(future: Rows, taken: set[str]) -> dict[str, Array]:
    """Return `location`, and a column of its own for each further column of the unit, such as an age group."""
    names = sorted(future.unit_columns, key=lambda name: name != "location")
    if len(names) > 1 and names[0] != "location":
        warn(f"{names[0]!r} is written as the hub's location. If that is another column, name it first in `unit`.")
    columns = {}
    for at, name in enumerate(names):
        codes, labels = encode(future.column(name))
        title = "location" if at == 0 else name + "_" * (name in taken)
        columns[title] = np.array([label_text(label) for label in labels], object)[future.restore(codes)]
    return columns


def _reference_dates(times: pd.Index, given: Any) -> pd.Index:
    """Write a day that the caller names as it is, and not as the end of its week or month."""
    named = pd.Period(given) if isinstance(times, pd.PeriodIndex) and isinstance(given, str) else given
    is_span = isinstance(named, pd.Period) and named.end_time - named.start_time > pd.Timedelta(days=1)
    if given is None or is_span or not isinstance(times, pd.PeriodIndex):
        return as_dates(times)
    day = named.start_time if isinstance(named, pd.Period) else pd.Timestamp(named).tz_localize(None)
    return pd.DatetimeIndex([day] * len(times))


def as_dates(times: pd.Index) -> pd.Index:
    """Convert times to a hub's dates, which name a week or a month by its last day and have no time zone."""
    if isinstance(times, pd.PeriodIndex):
        return pd.DatetimeIndex(times.to_timestamp(how="end")).normalize()
    return times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else times


def hub_rows(tasks: pd.DataFrame, output_type: str, ids: Array, values: Array) -> pd.DataFrame:
    """Return a row for each of values[id, task]."""
    repeated = tasks.iloc[np.repeat(np.arange(len(tasks)), len(ids))]
    return repeated.assign(output_type=output_type, output_type_id=np.tile(ids, len(tasks)), value=values.T.ravel())
