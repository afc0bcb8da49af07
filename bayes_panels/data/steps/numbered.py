"""The axis of numbers that stand for dates, and telling such numbers from a plain count."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_panels.conventions import CURRENT, SECOND
from bayes_panels.data.frames import as_numbers
from bayes_panels.data.steps.axes import TimeAxis, is_whole
from bayes_panels.data.steps.dated import DurationAxis, dated_axis
from bayes_panels.data.steps.lengths import DURATIONS, EPI_WEEK, Duration, Length, Months
from bayes_panels.data.steps.numberings import (
    YEARS,
    DayCount,
    Numbering,
    YearAndDay,
    YearAndMonth,
    YearAndPart,
    YearAndWeek,
    YearMonthAndDay,
)
from bayes_panels.errors import InputError

SPREADSHEET_DAYS = range(20_000, 60_000)  # These run from 1954 to 2064.
_WORDS = {
    "week": r"week|wk|ww|(?<![a-z])kw|woche|semaine|semana",
    "quarter": r"quart|qtr|yq|trimest",
    "month": r"month|mm|ym|monat|mois",
    "day": r"date|datum|day|fecha",
}
_EPIDEMIOLOGICAL = r"mmwr|(epi|cdc)\w*[ _.-]?(week|wk)|semana[ _.-]?epi"
_SAMPLE = 1000
_LEAST_DAY_NUMBERS = 4
_MONTHS = (YearAndMonth(2), YearAndMonth(2, decimal=True))
_QUARTERS = (YearAndMonth(2, months=3), YearAndMonth(1, months=3), YearAndMonth(1, decimal=True, months=3))
_ISO_WEEKS = (YearAndWeek(2), YearAndWeek(2, decimal=True))
_EPI_WEEKS = (YearAndWeek(2, from_sunday=True), YearAndWeek(2, decimal=True, from_sunday=True))
_DAYS = (YearMonthAndDay(4), YearAndDay(3), DayCount())


@dataclass(frozen=True)
class NumberedAxis(TimeAxis):
    """Takes the steps of the dates that the numbers stand for, and gives times back as numbers."""

    numbering: Numbering
    dated: TimeAxis
    rival: Numbering | None = None  # The numbers might follow this one instead.

    @property
    def has_uneven_numbers(self) -> bool:
        return isinstance(self.numbering, YearAndPart)

    @property
    def numbers_count_days(self) -> bool:
        return not self.has_uneven_numbers

    def dates(self, positions: np.ndarray) -> pd.Index:
        return self.dated.times(positions)

    def doubt_about(self, fitted: np.ndarray, new: np.ndarray) -> str | None:
        if self.rival is None:
            return None
        known = np.unique(fitted)
        numbers = self.times(np.append(known, np.unique(new))).to_numpy()
        as_read, by_rival = (numbering.dates(numbers) for numbering in (self.numbering, self.rival))
        differs = as_read - as_read[0] != by_rival - by_rival[0]
        if differs[: len(known)].any() or not differs.any():
            return None
        return (
            f"was read as {self.numbering.name}. Epidemiological (MMWR) weeks fit the data too, but differ on whether "
            f"there is a week 53 on the way to {numbers[differs.argmax()]:.10g}. Give step='epi week' for those, or "
            "step='week' for ISO weeks."
        )

    @property
    def step_name(self) -> str:
        return f"{self.dated.step_name} (the numbers are read as {self.numbering.name})"

    @property
    def as_step(self) -> str | float | None:
        if isinstance(self.numbering, YearAndWeek) and self.numbering.from_sunday:
            return self.dated.step_name.replace("week", EPI_WEEK)
        return self.dated.as_step

    def _measure(self, times: pd.Series) -> np.ndarray | None:
        numbers = as_numbers(times)
        if numbers is None:
            return None
        codes, distinct = pd.factorize(numbers, use_na_sentinel=False)
        dates = self.numbering.dates(distinct)
        if (invalid := np.isnat(dates)).any():
            raise InputError(
                f"The fitted times were read as {self.numbering.name}, but {times.name!r} holds "
                f"{distinct[invalid][0]:.10g}, which is none. Correct it; or, for plain numbers, fit with step=1."
                + " For epidemiological (MMWR) weeks, fit with step='epi week'."
                * bool(self.rival)
            )
        return self.dated.positions(pd.Series(dates, name=times.name))[codes]

    def times(self, positions: np.ndarray) -> pd.Index:
        numbers = self.numbering.numbers(self.dated.times(positions).to_numpy())
        return pd.Index(numbers.astype(np.int64) if is_whole(numbers) else numbers)


def name_says(name: object, unit: str) -> bool:
    """Return whether a column's name speaks of a week, a quarter, a month or a day."""
    return re.search(_WORDS[unit], str(name).lower()) is not None


def given_axis(numbers: np.ndarray, times: pd.Series, length: Length) -> NumberedAxis | None:
    """Read the numbers as dates, since the step is a length of time. Return None where they cannot be dates."""
    first = np.flatnonzero(~pd.Index(numbers).duplicated())
    numbering = _first_to_fit(_numberings_for(length), numbers[first])
    if numbering is None:
        return None
    dates = pd.Series(numbering.dates(numbers[first]), times.index[first], name=times.name)
    return NumberedAxis(numbering, dated_axis(dates, length, CURRENT))


def found_axis(numbers: np.ndarray, name: object, conventions: int = CURRENT) -> NumberedAxis | None:
    """Return an axis of dates if the numbers are far likelier dates than a count, and else None."""
    candidates: list[Numbering] = [*_MONTHS, *_QUARTERS, *_ISO_WEEKS, *_EPI_WEEKS, *_DAYS]
    if conventions > SECOND and re.search(_EPIDEMIOLOGICAL, str(name).lower()):
        candidates = [*_EPI_WEEKS, *_ISO_WEEKS, *_DAYS]
    elif name_says(name, "week"):
        candidates = [*_ISO_WEEKS, *_EPI_WEEKS, *_DAYS]
    elif name_says(name, "quarter"):
        candidates = [*_QUARTERS, *candidates]
    candidates = [numbering for numbering in candidates if _in_range(numbering, numbers[:_SAMPLE])]
    distinct = np.sort(pd.unique(numbers)) if candidates else numbers[:0]
    for numbering in candidates:
        if len(distinct) > 1 and _fits(numbering, distinct):
            dates = pd.Series(numbering.dates(distinct), name=name)
            dated = dated_axis(dates, None, max(conventions, SECOND))
            if isinstance(numbering, YearAndWeek) and not isinstance(dated, DurationAxis):
                dated = dated_axis(dates, Duration(DURATIONS["week"]), CURRENT)
            if _is_convincing(numbering, dated, distinct, name):
                is_assumed = numbering in _ISO_WEEKS and "iso" not in str(name).lower()
                return NumberedAxis(numbering, dated, _EPI_WEEKS[_ISO_WEEKS.index(numbering)] if is_assumed else None)
    return None


def _numberings_for(length: Length) -> list[Numbering]:
    if isinstance(length, Months):
        return [*(_QUARTERS if length.count % 3 == 0 else ()), *_MONTHS, *_DAYS]
    if isinstance(length, Duration) and length.unit == EPI_WEEK:
        return [*_EPI_WEEKS, *_DAYS]
    if isinstance(length, Duration) and not length.length % DURATIONS["week"]:
        return [*_ISO_WEEKS, *_EPI_WEEKS, *_DAYS]
    return [*_DAYS]


def _first_to_fit(numberings: list[Numbering], distinct: np.ndarray) -> Numbering | None:
    return next((numbering for numbering in numberings if _fits(numbering, distinct)), None)


def _in_range(numbering: Numbering, numbers: np.ndarray) -> bool:
    ends = np.clip([numbers.min(), numbers.max()], 0, 10**9)
    if isinstance(numbering, YearAndPart):
        return all(year in YEARS for year in numbering.years_and_parts(ends)[0].tolist())
    return all(int(end) in SPREADSHEET_DAYS for end in ends)


def _fits(numbering: Numbering, distinct: np.ndarray) -> bool:
    if not _in_range(numbering, distinct) or np.isnat(numbering.dates(distinct[:_SAMPLE])).any():
        return False
    # 201001 and 201004 alone are January and April.
    if numbering == _QUARTERS[0] and not np.isin(distinct % 100, (2, 3)).any():
        return False
    return not np.isnat(numbering.dates(distinct)).any()


def _is_convincing(numbering: Numbering, dated: TimeAxis, distinct: np.ndarray, name: object) -> bool:
    named = any(name_says(name, unit) for unit in _WORDS)
    if not isinstance(numbering, YearAndPart):
        return is_whole(distinct) and (name_says(name, "day") or _is_calendar(dated, len(distinct)))
    years, parts = numbering.years_and_parts(distinct)
    if numbering.decimal or numbering.digits == 1:
        # These could as well be fractions of years, or a count. The step into a new year tells.
        turns = np.diff(dated.positions(pd.Series(numbering.dates(distinct))))[np.diff(years) == 1]
        return bool((turns == 1).any()) and parts.min() == 1 and 2 in parts
    # A count may start at 200001.
    return named or years[0] != years[-1] or years[0] % 100 != 0


def _is_calendar(dated: TimeAxis, dates: int) -> bool:
    """Return whether the dates keep to weeks or months, as a count of something else would not."""
    return dates >= _LEAST_DAY_NUMBERS and (not isinstance(dated, DurationAxis) or not dated.step % DURATIONS["week"])
