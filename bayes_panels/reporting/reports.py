"""A table of reports, checked and cut off at one date."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.data.columns import admit
from bayes_panels.data.frames import as_numbers, encode, holds_dates
from bayes_panels.data.steps.axes import tidy
from bayes_panels.data.units import missing_unit
from bayes_panels.errors import InputError, listing

ROLE = "reports"
DEFAULT_COUNT = "cases"


@dataclass(frozen=True)
class Reports:
    """`table` has the caller's columns and index. It holds no report after `as_of`."""

    table: pd.DataFrame
    time: str
    reported: str
    count: str
    units: tuple[str, ...]
    as_of: Any

    def up_to(self, as_of: Any) -> "Reports":
        return replace(self, table=self.table[self.table[self.reported] <= as_of], as_of=as_of)

    def merged(self) -> "Reports":
        """Return them with one row for each unit and pair of dates, and one for corrections, so no row is one case."""
        keys = [*self.units, self.time, self.reported]
        signs = np.sign(self.table[self.count]).rename(None)
        sums = self.table.groupby([*keys, signs], dropna=False, observed=True)[self.count].sum()
        return replace(self, table=sums.droplevel(-1).reset_index())


def read_reports(
    frame: pd.DataFrame, time: str, reported: str, count: str | None, units: tuple[str, ...], as_of: Any
) -> Reports:
    names = [*units, time, reported, *filter(None, [count])]
    if len(set(names)) < len(names):
        raise InputError(f"`time`, `reported`, `count` and `unit` must name different columns; got {listing(names)}.")
    table = admit(frame, names, ROLE)
    table[time], table[reported] = _comparable(table[time], table[reported])
    if (is_undated := table[reported].isna()).any():
        raise InputError(
            f"{reported!r} is missing in {_where(is_undated)} of the reports, so it is not known when they came. "
            "Give each its date, or remove those rows."
        )
    as_of = table[reported].max() if as_of is None else read_time(as_of, table[reported], "as_of")
    first = table[reported].min()
    table = table[table[reported] <= _end_of(as_of)]
    if table.empty:
        raise InputError(f"Nothing was reported by {show(as_of)}. The first report is of {show(first)}.")
    if count is None:
        count = DEFAULT_COUNT + "_" * (DEFAULT_COUNT in names)
        table = table.assign(**{count: 1})
    table = table.assign(**{count: _whole_counts(table[count])})
    for name in units:
        if ((codes := encode(table[name]).codes) < 0).any():
            raise missing_unit(table, name, codes, ROLE)
    table[time], table[reported], as_of = (_by_day(times) for times in (table[time], table[reported], as_of))
    _refuse_early_reports(table, time, reported)
    if table[time].isna().all():
        raise InputError(f"No report up to {show(as_of)} has a value of {time!r}.")
    return Reports(table, time, reported, count, units, as_of)


def read_time(given: Any, like: pd.Series, name: str) -> Any:
    """Return the argument `name` as a time of the column's kind."""
    try:
        if isinstance(like.dtype, pd.PeriodDtype):
            return pd.Period(given, like.dtype.freq)
        if not holds_dates(like):
            return float(given)
        return pd.Timestamp(f"{given:.0f}" if isinstance(given, int | float) else given).tz_localize(None)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"`{name}` must be a time such as {show(like.iloc[0])!r}; got {given!r}.") from None


def show(time: Any) -> str:
    return f"{time:.15g}" if isinstance(time, float) else str(time).removesuffix(" 00:00:00")


def _comparable(events: pd.Series, reports: pd.Series) -> list[pd.Series]:
    """Return both columns as numbers, as periods of one length, or as dates without a time zone."""
    columns = [tidy(times.astype(object) if times.dtype == "category" else times) for times in (events, reports)]
    for times in columns:
        if times.dtype.kind in "bm" or not (holds_dates(times) or as_numbers(times) is not None):
            raise InputError(
                f"{times.name!r} holds values such as {times.dropna().tolist()[0]!r}, which are neither dates nor "
                f"numbers. Convert them with pd.to_datetime(reports[{times.name!r}]), or read the file with "
                "bp.read_table."
            )
    if holds_dates(columns[0]) != holds_dates(columns[1]):
        raise InputError(
            f"One of {events.name!r} and {reports.name!r} holds dates, and the other does not. Convert it."
        )
    if not holds_dates(columns[0]):
        return [pd.Series(as_numbers(times), times.index) for times in columns]
    if isinstance(columns[0].dtype, pd.PeriodDtype) and columns[0].dtype == columns[1].dtype:
        return columns
    return [
        times.dt.start_time if isinstance(times.dtype, pd.PeriodDtype) else times.dt.tz_localize(None)
        for times in columns
    ]


def _by_day(times: Any) -> Any:
    """Drop the time of day from dates."""
    if isinstance(times, pd.Series):
        return times.dt.normalize() if times.dtype.kind == "M" else times
    return times.normalize() if isinstance(times, pd.Timestamp) else times


def _end_of(as_of: Any) -> Any:
    """A date without a time of day stands for the whole day."""
    is_day = isinstance(as_of, pd.Timestamp) and as_of == as_of.normalize()
    return as_of + pd.Timedelta(days=1, microseconds=-1) if is_day else as_of


def _whole_counts(values: pd.Series) -> np.ndarray:
    numbers = as_numbers(values)
    is_faulty = np.ones(len(values), bool) if numbers is None else ~(np.abs(numbers) < 2**53) | (numbers % 1 != 0)
    if numbers is None or is_faulty.any():
        raise InputError(
            f"The count {values.name!r} must be a whole number, but is {values.tolist()[is_faulty.argmax()]!r} in "
            f"{_where(pd.Series(is_faulty, values.index))} of the reports. Correct it there."
        )
    return numbers.astype(np.int64)


def _refuse_early_reports(table: pd.DataFrame, time: str, reported: str) -> None:
    if (is_early := table[reported] < table[time]).any():
        event, report = (show(table[name][is_early].iloc[0]) for name in (time, reported))
        raise InputError(
            f"A report cannot come before its event, but {_where(is_early)} has {reported} {report} and {time} "
            f"{event}. Correct the dates, or blank {time!r} there. A week or a month is named by its first day."
        )


def _where(flagged: pd.Series) -> str:
    others = int(flagged.sum()) - 1
    return f"row {flagged.index[flagged.to_numpy().argmax()]}" + (f" (and {others:,} more)" if others else "")
