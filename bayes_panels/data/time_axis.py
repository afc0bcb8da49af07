"""From times as users hold them to positions counted in steps, and back."""

import datetime
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.conventions import CURRENT
from bayes_panels.data.frames import as_numbers
from bayes_panels.errors import InputError

DAY = pd.Timedelta(days=1)
MONTHS_IN = {"year": 12, "quarter": 3, "month": 1}
DURATIONS = {
    "week": 7 * DAY,
    "day": DAY,
    "hour": pd.Timedelta(hours=1),
    "minute": pd.Timedelta(minutes=1),
    "second": pd.Timedelta(seconds=1),
}
ALIASES = {
    **dict.fromkeys(["Y", "YS", "YE"], "year"),
    **dict.fromkeys(["Q", "QS", "QE"], "quarter"),
    **dict.fromkeys(["M", "MS", "ME"], "month"),
    **{"W": "week", "D": "day", "d": "day", "h": "hour", "H": "hour", "min": "minute", "s": "second"},
}


class TimeAxis(ABC):
    """Position 0 is the first fitted time, and one step adds 1."""

    @property
    @abstractmethod
    def step_name(self) -> str: ...

    @abstractmethod
    def _measure(self, times: pd.Series) -> np.ndarray | None:
        """Positions, or None where the times are of another kind."""

    @abstractmethod
    def times(self, positions: np.ndarray) -> pd.Index: ...

    def positions(self, times: pd.Series) -> np.ndarray:
        positions = self._measure(_tidy(times))
        if positions is None:
            raise InputError(
                f"The time column {times.name!r} holds values like {times.iloc[0]!r}, but the fitted times "
                f"are like {self.times(np.zeros(1)).tolist()[0]!r}. Give times of the same kind."
            )
        # 0.3 / 0.1 is a whole number of steps.
        nearest = np.round(positions)
        return np.where(np.abs(positions - nearest) < 1e-9 + 1e-13 * np.abs(nearest), nearest, positions)


@dataclass(frozen=True)
class NumberAxis(TimeAxis):
    origin: float = 0
    step: float = 1

    @property
    def step_name(self) -> str:
        return f"{self.step:g}"

    def _measure(self, times: pd.Series) -> np.ndarray | None:
        numbers = as_numbers(times)
        return None if numbers is None else (numbers - self.origin) / self.step

    def times(self, positions: np.ndarray) -> pd.Index:
        times = self.origin + positions * self.step
        return pd.Index(times.astype(np.int64) if is_whole(times) else np.round(times, 12))


@dataclass(frozen=True)
class CategoryAxis(TimeAxis):
    """Ordered categories: each declared category is one step, whether it occurs or not."""

    categories: pd.Index
    origin: int

    @property
    def step_name(self) -> str:
        return "1 category"

    def _measure(self, times: pd.Series) -> np.ndarray | None:
        codes = self.categories.get_indexer(times.astype(object))
        return None if (codes < 0).any() else (codes - self.origin).astype(float)

    def times(self, positions: np.ndarray) -> pd.Index:
        codes = positions.astype(int) + self.origin
        if codes.max() >= len(self.categories):
            raise InputError(
                f"Time has no category after {self.categories[-1]!r}. Declare the later ones, or use numbers."
            )
        return pd.CategoricalIndex(self.categories[codes], self.categories, ordered=True)


@dataclass(frozen=True)
class PeriodAxis(TimeAxis):
    origin: pd.Period
    step: int

    @property
    def step_name(self) -> str:
        return f"{self.step} period of frequency {self.origin.freq.rule_code}"

    def _measure(self, times: pd.Series) -> np.ndarray | None:
        if pd.api.types.is_datetime64_any_dtype(times):
            times = times.dt.to_period(self.origin.freq)
        if not isinstance(times.dtype, pd.PeriodDtype) or times.dtype.freq != self.origin.freq:
            return None
        return (times.astype("int64").to_numpy() - self.origin.ordinal) / self.step

    def times(self, positions: np.ndarray) -> pd.Index:
        ordinals = self.origin.ordinal + np.round(positions * self.step).astype(np.int64)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=self.origin.freq)


@dataclass(frozen=True)
class DurationAxis(TimeAxis):
    """Steps of one length. Days can follow the wall clock, so that summer time does not split them."""

    origin: pd.Timestamp | pd.Timedelta
    step: pd.Timedelta
    on_the_clock: bool = False

    @property
    def step_name(self) -> str:
        for name, length in DURATIONS.items():
            if not self.step % length:
                return _count(self.step // length, name)
        return str(self.step)

    def _measure(self, times: pd.Series) -> np.ndarray | None:
        if isinstance(self.origin, pd.Timedelta):
            is_duration = pd.api.types.is_timedelta64_dtype(times)
            return ((times - self.origin) / self.step).to_numpy(float) if is_duration else None
        dates = _dates_like(times, self.origin)
        if dates is None:
            return None
        if not self.on_the_clock:
            return ((dates - self.origin) / self.step).to_numpy(float)
        return ((dates.dt.tz_localize(None) - self.origin.tz_localize(None)) / self.step).to_numpy(float)

    def times(self, positions: np.ndarray) -> pd.Index:
        micros = np.round(positions * (self.step / pd.Timedelta(microseconds=1))).astype("timedelta64[us]")
        elapsed = pd.TimedeltaIndex(micros)
        if not self.on_the_clock:
            return self.origin + elapsed
        return _in_zone(self.origin.tz_localize(None) + elapsed, self.origin.tz)


@dataclass(frozen=True)
class MonthAxis(TimeAxis):
    """Calendar months, anchored at one day of the month; day 31 means the last."""

    origin: pd.Timestamp
    months: int
    day: int

    @property
    def step_name(self) -> str:
        name, length = next(item for item in MONTHS_IN.items() if self.months % item[1] == 0)
        return _count(self.months // length, name)

    def _anchors(self, months: np.ndarray) -> np.ndarray:
        wall = self.origin.tz_localize(None)
        month = wall.to_datetime64().astype("datetime64[M]") + months.astype(np.int64).astype("m8[M]")
        first, following = (start.astype("datetime64[D]") for start in (month, month + np.timedelta64(1, "M")))
        day = np.minimum(first + np.timedelta64(self.day, "D"), following) - np.timedelta64(1, "D")
        return day.astype("datetime64[us]") + (wall - wall.normalize()).to_timedelta64().astype("m8[us]")

    def _measure(self, times: pd.Series) -> np.ndarray | None:
        dates = _dates_like(times, self.origin)
        if dates is None:
            return None
        wall = dates.dt.tz_localize(None).to_numpy("datetime64[us]")
        months = _month_numbers(dates) - (self.origin.year * 12 + self.origin.month)
        months = months - (wall < self._anchors(months))
        start, end = self._anchors(months), self._anchors(months + 1)
        return (months + (wall - start) / (end - start)) / self.months

    def times(self, positions: np.ndarray) -> pd.Index:
        months = positions * self.months
        whole = np.floor(months + 1e-9)
        start, end = self._anchors(whole), self._anchors(whole + 1)
        return _in_zone(pd.DatetimeIndex(start + (months - whole) * (end - start)).round("s"), self.origin.tz)


def find_axis(times: pd.Series, step: Any = None, conventions: int = CURRENT) -> TimeAxis:
    """The axis of a time column that has no missing value."""
    times = _tidy(times)
    if isinstance(times.dtype, pd.CategoricalDtype) and times.dtype.ordered:
        if step is not None:
            raise InputError(f"Each category of {times.name!r} is one step. Remove `step`, or use numbers.")
        return CategoryAxis(times.dtype.categories, int(times.cat.codes.min()))
    if isinstance(times.dtype, pd.PeriodDtype):
        count = times.dtype.freq.n if step is None else _number_step(step, times)
        if count != int(count):
            raise InputError(f"`step` counts periods of {times.name!r}, so it must be whole; got {step!r}.")
        return PeriodAxis(times.min(), int(count))
    if pd.api.types.is_datetime64_any_dtype(times) or pd.api.types.is_timedelta64_dtype(times):
        return _calendar_axis(times, step)
    numbers = None if pd.api.types.is_bool_dtype(times) else as_numbers(times)
    if numbers is None:
        raise InputError(
            f"The time column {times.name!r} holds text such as {times.iloc[0]!r}, which gives no order "
            f"and no distance. Convert it to dates (pd.to_datetime(data[{times.name!r}])), "
            "to numbers (pd.to_numeric) or to an ordered Categorical."
        )
    return NumberAxis(float(numbers.min()), 1 if step is None else _number_step(step, times))


def is_whole(values: np.ndarray) -> bool:
    return bool(np.all(np.abs(values - np.round(values)) < 1e-9))


def _calendar_axis(times: pd.Series, step: Any) -> TimeAxis:
    origin = times.min()
    length = None if step is None else _calendar_step(step, times)
    if isinstance(length, pd.Timedelta):
        daily = isinstance(origin, pd.Timestamp) and not length % DAY and not _clock_duration(times) % DAY
        return DurationAxis(origin, length, on_the_clock=daily)
    if isinstance(origin, pd.Timedelta):
        if length is not None:
            raise InputError(f"{times.name!r} holds durations, which have no months. Give `step` in days.")
        return DurationAxis(origin, _common_duration(times - origin))
    clock = _clock_duration(times)
    if length is None and clock % DAY:
        return DurationAxis(origin, _common_duration(times - origin))
    month_end = bool(times.dt.is_month_end.all())
    day = 31 if month_end else int(times.dt.day.max())
    months = MonthAxis(origin, 1, day).positions(times)
    if length is not None:
        return MonthAxis(origin, length, day if is_whole(months) else origin.day)
    if is_whole(months) and months.max() > 0:
        return MonthAxis(origin, next(n for n in MONTHS_IN.values() if not (months % n).any()), day)
    return DurationAxis(origin, clock, on_the_clock=True)


def _clock_duration(times: pd.Series) -> pd.Timedelta:
    wall = times.dt.tz_localize(None)
    return _common_duration(wall - wall.min())


def _common_duration(elapsed: pd.Series) -> pd.Timedelta:
    """A week or a day where all times fall on one, else the longest interval that divides them all."""
    common = pd.Timedelta(microseconds=int(np.gcd.reduce(elapsed.to_numpy("m8[us]").view(np.int64))))
    if common % DAY:
        return common
    return 7 * DAY if common and not common % (7 * DAY) else DAY


def _calendar_step(step: Any, times: pd.Series) -> int | pd.Timedelta:
    """A number of months, or a duration."""
    if isinstance(step, datetime.timedelta | np.timedelta64) and pd.Timedelta(step) > pd.Timedelta(0):
        return pd.Timedelta(step)
    text = getattr(step, "freqstr", step)
    found = re.fullmatch(r"\s*([1-9]\d{0,3})?\s*([A-Za-z]+)(-[A-Z]{3})?\s*", text if isinstance(text, str) else "")
    if found:
        count, unit = int(found[1] or 1), ALIASES.get(found[2], found[2].lower().removesuffix("s"))
        if unit in MONTHS_IN:
            return count * MONTHS_IN[unit]
        if unit in DURATIONS:
            return count * DURATIONS[unit]
    raise InputError(
        f"{times.name!r} holds dates, so `step` must be a length of time such as 'month', '2 weeks' or "
        f"'15min'; got {step!r}."
    )


def _number_step(step: Any, times: pd.Series) -> float:
    if isinstance(step, Real) and 0 < float(step) < np.inf:
        return float(step)
    raise InputError(f"For the time column {times.name!r}, `step` must be a positive number; got {step!r}.")


def _tidy(times: pd.Series) -> pd.Series:
    """Dates held as Python objects or by Arrow, as pandas dates."""
    if isinstance(times.dtype, pd.ArrowDtype):
        times = times.astype(object)
    if pd.api.types.is_object_dtype(times) and pd.api.types.infer_dtype(times) in ("date", "datetime"):
        return pd.to_datetime(times, utc=getattr(times.iloc[0], "tzinfo", None) is not None)
    return times.infer_objects()


def _dates_like(times: pd.Series, origin: pd.Timestamp) -> pd.Series | None:
    if not pd.api.types.is_datetime64_any_dtype(times) or (times.dt.tz is None) != (origin.tz is None):
        return None
    return times if origin.tz is None else times.dt.tz_convert(origin.tz)


def _in_zone(wall: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    return wall.tz_localize(zone, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward")


def _month_numbers(dates: pd.Series) -> np.ndarray:
    return (dates.dt.year * 12 + dates.dt.month).to_numpy(np.int64)


def _count(number: int, unit: str) -> str:
    return f"{number} {unit}" + ("" if number == 1 else "s")
