"""What `step=` says."""

import datetime
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.data.steps import clock
from bayes_panels.data.steps.schedules import MONTHS_IN, PARTS_OF_MONTH, STATA_WEEK, WEEKDAY_NAMES, WORKING_WEEK
from bayes_panels.errors import InputError

DURATIONS = {
    "week": pd.Timedelta(weeks=1),
    "day": pd.Timedelta(days=1),
    "hour": pd.Timedelta(hours=1),
    "minute": pd.Timedelta(minutes=1),
    "second": pd.Timedelta(seconds=1),
    "millisecond": pd.Timedelta(milliseconds=1),
    "microsecond": pd.Timedelta(microseconds=1),
    "nanosecond": pd.Timedelta(nanoseconds=1),
}
_LARGEST_COUNT = 9999
EPI_WEEK = "epi week"
_ALIASES = {
    **dict.fromkeys(["Y", "YS", "YE", "BYS", "BYE"], "year"),
    **dict.fromkeys(["Q", "QS", "QE", "BQS", "BQE"], "quarter"),
    **dict.fromkeys(["M", "MS", "ME", "BMS", "BME", "WOM", "LWOM"], "month"),
    **dict.fromkeys(["SMS", "SME"], "half month"),
    **dict.fromkeys(["B", "working day", "weekday"], "business day"),
    **{"W": "week", "D": "day", "d": "day", "h": "hour", "H": "hour", "min": "minute", "s": "second"},
    **{"ms": "millisecond", "us": "microsecond", "ns": "nanosecond"},
}
_OTHER_DURATIONS = {"fortnight": pd.Timedelta(weeks=2), EPI_WEEK: DURATIONS["week"]}
_COUNT_AND_UNIT = re.compile(r"\s*([1-9]\d{0,17})?\s*([A-Za-z][A-Za-z _-]*?)(?:-(?:\d?[A-Z]{3}|\d\d?))?\s*")


@dataclass(frozen=True)
class Duration:
    length: pd.Timedelta
    unit: str | None = None


@dataclass(frozen=True)
class Months:
    count: int


@dataclass(frozen=True)
class MonthParts:
    count: int
    per_month: int


@dataclass(frozen=True)
class WeekdaySteps:
    count: int
    chosen: tuple[int, ...]


@dataclass(frozen=True)
class StataWeeks:
    count: int


Length = Duration | Months | MonthParts | WeekdaySteps | StataWeeks


def read_length(step: Any) -> Length | None:
    """Read `step` as a length of time, or return None where it is not one."""
    if isinstance(step, datetime.timedelta | np.timedelta64):
        return Duration(pd.Timedelta(step)) if pd.Timedelta(step) > pd.Timedelta(0) else None
    text = getattr(step, "freqstr", step)
    if not isinstance(text, str):
        return None
    names = set(re.findall(r"[^\s,]+", text.title()))
    if len(names) > 1 and names <= set(WEEKDAY_NAMES):
        return WeekdaySteps(1, tuple(sorted(map(WEEKDAY_NAMES.index, names))))
    if not (spelled := _COUNT_AND_UNIT.fullmatch(text)):
        return None
    count = int(spelled[1] or 1)
    words = re.sub(r"[ _-]+", " ", spelled[2].lower()).removesuffix("s")
    unit = _ALIASES.get(spelled[2]) or (_ALIASES.get(words, words) if len(words) > 1 else words)
    if unit in (DURATIONS | _OTHER_DURATIONS):
        return _duration(count, unit)
    if count > _LARGEST_COUNT:
        return None
    if unit in MONTHS_IN:
        return Months(count * MONTHS_IN[unit])
    if unit == STATA_WEEK:
        return StataWeeks(count)
    if unit in PARTS_OF_MONTH:
        return MonthParts(count, PARTS_OF_MONTH[unit])
    return WeekdaySteps(count, WORKING_WEEK) if unit == "business day" else None


def _duration(count: int, unit: str) -> Duration | None:
    nanoseconds = count * clock.nanoseconds((DURATIONS | _OTHER_DURATIONS)[unit])
    ticks, resolution = (nanoseconds, "ns") if nanoseconds % 1000 else (nanoseconds // 1000, "us")
    return Duration(pd.Timedelta(np.array(ticks, f"m8[{resolution}]")[()]), unit) if ticks < 2**63 else None


def require_length(step: Any, name: object) -> Length:
    if (length := read_length(step)) is None:
        raise InputError(
            f"{name!r} holds dates, so `step` must be a length of time such as 'month', '2 weeks', "
            f"'business day' or '15min'; got {step!r}."
        )
    return length


def require_number(step: Any, name: object) -> float:
    if isinstance(step, Real) and 0 < float(step) < np.inf:
        return float(step)
    raise InputError(f"For the time column {name!r}, `step` must be a positive number; got {step!r}.")
