"""A table's rows in the order of unit and time, with the way back to the caller's order."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.conventions import CURRENT
from bayes_panels.data.calendar import calendar_part, split_call, zone_of
from bayes_panels.data.chunks import chunks
from bayes_panels.data.frames import as_numbers, code_against, column, encode
from bayes_panels.data.steps.axes import NumberAxis, TimeAxis, is_whole
from bayes_panels.data.time_axis import find_axis
from bayes_panels.data.units import missing_unit, with_joint_unit
from bayes_panels.errors import InputError


@dataclass(frozen=True)
class Rows:
    frame: pd.DataFrame  # The frame is sorted, but its index is still the caller's.
    order: np.ndarray  # Each row stands at this place in the caller's table.
    position: np.ndarray  # This is the time, in steps.
    series: np.ndarray  # These are codes into `units`.
    units: pd.Index
    axis: TimeAxis
    time: str | None
    unit: str | None
    role: str = "data"
    joined: tuple[str, ...] = ()  # These columns make up `unit`, where there are several.

    @property
    def unit_columns(self) -> list[str]:
        return list(self.joined or filter(None, [self.unit]))

    def with_unit_columns(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table with the caller's unit columns in place of the one that joins them."""
        if not self.joined or self.unit not in table:
            return table
        firsts = self.frame.drop_duplicates(self.unit)
        places = pd.Index(firsts[self.unit].astype(object)).get_indexer(table[self.unit].astype(object))
        separate = firsts[list(self.joined)].iloc[places].set_axis(table.index)
        return pd.concat([separate, table.drop(columns=self.unit)], axis=1)

    def __len__(self) -> int:
        return len(self.frame)

    def column(self, name: str) -> pd.Series:
        """Return a column, or a part of its dates such as "year(t)"."""
        if name not in self.frame.columns and (call := split_call(name)):
            return calendar_part(call[0], self.column(call[1])).rename(name)
        return column(self.frame, name, self.role)

    def table(self, names: Iterable[str]) -> pd.DataFrame:
        return pd.DataFrame({name: self.column(name).array for name in names}, pd.RangeIndex(len(self)))

    def name(self, row: int) -> str:
        """Name a row as the caller would find it, for a message."""
        keys = [f"{key} {_show(self.frame[key].iloc[row])}" for key in (self.unit, self.time) if key]
        return f"row {self.frame.index[row]}" + (f" ({', '.join(keys)})" if keys else "")

    def first(self, flagged: np.ndarray) -> int:
        """Return the flagged row that the caller sees first."""
        rows = np.flatnonzero(flagged)
        return int(rows[self.order[rows].argmin()])

    def where(self, flagged: np.ndarray) -> str:
        others = int(flagged.sum()) - 1
        return self.name(self.first(flagged)) + (f" and {others} more" if others else "")

    def labels(self, name: str) -> pd.Series:
        """Return a column that assigns every row to a level, and refuse one with a missing value."""
        values = self.column(name)
        if values.isna().any():
            raise InputError(
                f"The label {name!r} is missing in {self.where(values.isna().to_numpy())}. "
                "Give every row a label, or remove those rows."
            )
        return values

    def restore(self, values: np.ndarray) -> np.ndarray:
        """Put values whose last axis follows these rows back in the caller's order."""
        return values[..., self._rank]

    def as_series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(self.restore(values), index=self.frame.index[self._rank], name=name)

    @cached_property
    def _rank(self) -> np.ndarray:
        return np.argsort(self.order)

    @cached_property
    def starts(self) -> np.ndarray:
        """Return the first row of each unit, and then the number of rows."""
        return np.searchsorted(self.series, np.arange(len(self.units) + 1))

    @cached_property
    def gaps(self) -> np.ndarray:
        """Return the steps since the unit's previous row, and NaN on its first."""
        gaps = np.diff(self.position, prepend=np.nan)
        gaps[np.diff(self.series, prepend=-1) != 0] = np.nan
        return gaps

    def followed_by(self, future: "Rows") -> tuple["Rows", np.ndarray]:
        """Return these rows and the future ones in one table, and where each future row stands in it."""
        series = np.concatenate([self.series, future.series])
        order = np.argsort(series, kind="stable")
        shared = [name for name in self.frame.columns if name in future.frame.columns]
        frame = pd.concat([self.frame[shared], future.frame[shared]]).iloc[order]
        caller = np.concatenate([self.order + len(future), future.order])[order]
        position = np.concatenate([self.position, future.position])[order]
        joined = replace(future, frame=frame, order=caller, position=position, series=series[order])
        return joined, np.flatnonzero(order >= len(self))

    def require_regular(self, needed_by: str) -> None:
        """Refuse two rows at one time in a unit, or a part of a step between rows, since lags allow neither."""
        if (tied := self.gaps == 0).any():
            row = self.first(tied)
            remedy = "Remove or merge one" + ("" if self.unit else ", or name the series with `unit=`")
            raise InputError(
                f"{needed_by} needs one row at each time in a unit, but {self.name(row)} has the same time "
                f"as row {self.frame.index[row - 1]}. {remedy}."
            )
        if not is_whole(np.nan_to_num(self.gaps)):
            row = self.first(np.abs(self.gaps - np.round(self.gaps)) >= 1e-9)
            raise InputError(
                f"{needed_by} needs whole steps of {self.axis.step_name}, but {self.name(row)} is "
                f"{self.gaps[row]:.4g} steps after the row before it. Set `step=`, or use ar1(), "
                "which takes any times."
            )


def arrange(
    frame: pd.DataFrame,
    time: str | None,
    unit: str | None,
    step: Any,
    tie_breakers: Iterable[str],
    conventions: int = CURRENT,
) -> Rows:
    """Sort the rows. Those at one time are sorted by `tie_breakers`, the last first, so their order cannot matter."""
    series, units = _series(frame, unit, "data")
    axis: TimeAxis
    if time is None:
        if step is not None:
            raise InputError("`step` has no meaning without `time`. Name the time column too.")
        axis = NumberAxis()
        position = _count_within(series)
    else:
        axis = find_axis(_times(frame, time, "data"), step, conventions)
        position = np.empty(len(frame))
        for part in chunks(len(frame), 5):
            position[part] = axis.positions(frame[time].iloc[part])
    if np.where(series[1:] == series[:-1], position[1:] > position[:-1], series[1:] > series[:-1]).all():
        return Rows(frame, np.arange(len(frame)), position, series, units, axis, time, unit)
    order = np.lexsort((position, series))
    if ((np.diff(position[order]) == 0) & (np.diff(series[order]) == 0)).any():
        keys = [encode(column(frame, name)).codes for name in tie_breakers]
        order = np.lexsort((*keys, position, series))
    return Rows(frame.iloc[order], order, position[order], series[order], units, axis, time, unit)


def arrange_future(frame: pd.DataFrame, past: Rows, *, any_time: bool = False) -> Rows:
    """Sort rows that follow `past`. Known units keep their codes, and new ones get the next."""
    role = "new rows" if any_time else "future rows"
    frame = with_joint_unit(frame.copy(deep=False), past.joined, role)
    for name, dtype in past.frame.dtypes.items():  # The fitted zone is used, so that hour(t) reads the same clock.
        if name in frame and dtype.kind in "MO" and (zone := zone_of(past.frame[name])) and zone_of(frame[name]):
            frame[name] = pd.to_datetime(frame[name].astype(object), utc=True).dt.tz_convert(zone)
    codes, labels = _series(frame, past.unit, role)
    series, units = code_against(past.units, pd.Series(labels[codes], name=past.unit))
    last = np.full(len(units), -1.0 if past.time is None else -np.inf)
    last[: len(past.units)] = past.position[past.starts[1:] - 1]
    if past.time is None:
        position = last[series] + 1 + _count_within(series)
    else:
        position = past.axis.positions(_times(frame, past.time, role))
    order = np.lexsort((position, series))
    rows = replace(past, frame=frame.iloc[order], order=order, position=position[order], series=series[order])
    rows = replace(rows, units=units, role=role)
    if not any_time and (early := rows.position <= last[rows.series]).any():
        end = past.axis.times(last[rows.series[[rows.first(early)]]])[0]
        raise InputError(
            f"Future {rows.where(early)} is in the past: the fitted data run to {_show(end)}. "
            "A forecast starts after that; fitted() gives the means at fitted times."
        )
    return rows


def _series(frame: pd.DataFrame, unit: str | None, role: str) -> tuple[np.ndarray, pd.Index]:
    if unit is None:
        return np.zeros(len(frame), np.int64), pd.Index([""])
    codes, labels = encode(column(frame, unit, role))
    if (codes < 0).any():
        raise missing_unit(frame, unit, codes, role)
    return codes, labels


def _times(frame: pd.DataFrame, time: str, role: str) -> pd.Series:
    times = column(frame, time, role)
    numbers = as_numbers(times)
    unusable = times.isna().to_numpy() if numbers is None else ~np.isfinite(numbers)
    if unusable.any():
        raise InputError(
            f"The time {time!r} is missing or infinite in row {frame.index[unusable.argmax()]} of the "
            f"{role}. Give every row a time, or remove those rows."
        )
    return times


def _count_within(series: np.ndarray) -> np.ndarray:
    if not series.any():
        return np.arange(len(series), dtype=float)
    return pd.Series(series).groupby(series).cumcount().to_numpy(float)


def _show(value: Any) -> str:
    return str(value).removesuffix(" 00:00:00")
