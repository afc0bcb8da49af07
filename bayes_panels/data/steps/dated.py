"""The axes of dates and durations, and finding the one that some times follow."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.conventions import FIRST, SECOND
from bayes_panels.data.steps import clock, schedules
from bayes_panels.data.steps.axes import TimeAxis
from bayes_panels.data.steps.clock import DAY, MICROSECOND, WEEK
from bayes_panels.data.steps.lengths import DURATIONS, Duration, Length, MonthParts, Months, StataWeeks
from bayes_panels.data.steps.schedules import MONTHS_IN, DayOfMonth, Schedule, Weekdays, counted
from bayes_panels.errors import InputError

# With fewer gaps than these, all may be even by accident.
_LEAST_UNEQUAL_GAPS, _LEAST_EQUAL_GAPS = 5, 3


@dataclass(frozen=True)
class DurationAxis(TimeAxis):
    """Takes steps of one length. They can follow the wall clock, so that summer time does not split them."""

    origin: pd.Timestamp | pd.Timedelta
    step: pd.Timedelta
    on_the_clock: bool = False

    @property
    def step_name(self) -> str:
        nanoseconds = clock.nanoseconds(self.step)
        unit = next(unit for unit, length in DURATIONS.items() if not nanoseconds % clock.nanoseconds(length))
        return counted(nanoseconds // clock.nanoseconds(DURATIONS[unit]), unit)

    @property
    def as_step(self) -> str | float | None:
        return self.step_name

    @property
    def _micros(self) -> float:
        return float(self.step.asm8 / MICROSECOND)

    def _measure(self, times: pd.Series) -> np.ndarray | None:
        alike = _times_like(times, self.origin)
        if alike is None:
            return None
        start = clock.tick(self.origin, self.on_the_clock)
        return clock.microseconds_between(start, clock.ticks(alike, self.on_the_clock)) / self._micros

    def times(self, positions: np.ndarray) -> pd.Index:
        start = clock.tick(self.origin, self.on_the_clock)
        values = clock.in_microseconds(start) + np.round(positions * self._micros).astype("m8[us]")
        times: Any
        if isinstance(self.origin, pd.Timedelta):
            times = pd.TimedeltaIndex(values)
        elif self.on_the_clock or self.origin.tz is None:
            times = clock.in_zone(values, self.origin.tz)
        else:
            times = pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(self.origin.tz)
        if self.origin.unit == "ns":
            with suppress(pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta):
                return times.as_unit("ns") + (start - clock.in_microseconds(start))
        return times


@dataclass(frozen=True)
class ScheduleAxis(TimeAxis):
    """A step is `count` days of the schedule, however far apart they lie. The origin is on one of them."""

    origin: pd.Timestamp
    schedule: Schedule
    count: int

    @property
    def step_name(self) -> str:
        return self.schedule.name(self.count)

    @property
    def as_step(self) -> str | float | None:
        return self.step_name

    def _start(self) -> tuple[int, np.timedelta64]:
        """Return the origin's ordinal in the schedule, and its time of day."""
        wall = clock.in_microseconds(clock.tick(self.origin, on_the_clock=True))
        day = wall.astype("M8[D]")
        return int(self.schedule.ordinals(np.array([day]))[0]), wall - day

    def _measure(self, times: pd.Series) -> np.ndarray | None:
        dates = _times_like(times, self.origin)
        if dates is None:
            return None
        first, time_of_day = self._start()
        codes, distinct = pd.factorize(clock.in_microseconds(clock.ticks(dates, on_the_clock=True)))
        wall = distinct - time_of_day
        ordinals = self.schedule.ordinals(wall.astype("M8[D]"))
        start, end = self.schedule.days(ordinals), self.schedule.days(ordinals + 1)
        return ((ordinals - first + (wall - start) / (end - start)) / self.count)[codes]

    def times(self, positions: np.ndarray) -> pd.Index:
        first, time_of_day = self._start()
        whole = np.floor(positions * self.count + 1e-9)
        ordinals = first + whole.astype(np.int64)
        start, end = self.schedule.days(ordinals), self.schedule.days(ordinals + 1)
        seconds = np.round((positions * self.count - whole) * ((end - start) / np.timedelta64(1, "s")))
        return clock.in_zone(start + time_of_day + seconds.astype("m8[s]"), self.origin.tz)


def dated_axis(times: pd.Series, length: Length | None, conventions: int) -> TimeAxis:
    """Return the axis with steps of that length, or else of the regular calendar that the times follow."""
    origin = times.min()
    if isinstance(length, Duration):
        return DurationAxis(origin, length.length, _follows_the_clock(times, length.length, conventions))
    if isinstance(origin, pd.Timedelta):
        if length is not None:
            raise InputError(f"{times.name!r} holds durations, which have no calendar. Give `step` in days.")
        return DurationAxis(origin, _even_step(clock.ticks(times), conventions))
    wall = clock.ticks(times, on_the_clock=True)
    if length is not None:
        return ScheduleAxis(origin, _schedule_for(times, wall, length, conventions), length.count)
    if _times_of_day_differ(wall):
        return _axis_within_days(times, wall, conventions)
    days = _distinct_days(wall)
    if len(days) > 1 and (monthly := schedules.same_day_of_month(days)):
        return ScheduleAxis(origin, monthly, _months_apart(monthly.ordinals(days), conventions))
    if conventions > SECOND and (weekly := schedules.weeks_of_year(days)):
        return ScheduleAxis(origin, weekly, int(np.gcd.reduce(np.diff(weekly.ordinals(days)))))
    step = _even_step(days, conventions)
    if conventions > FIRST and step.asm8 <= WEEK:
        if moving := schedules.moving_day_of_month(days):
            return ScheduleAxis(origin, moving, _months_apart(moving.ordinals(days), conventions))
        if several := schedules.several_days_of_month(days):
            return ScheduleAxis(origin, several, 1)
    return DurationAxis(origin, step, on_the_clock=True)


def _axis_within_days(times: pd.Series, wall: np.ndarray, conventions: int) -> DurationAxis:
    step = _even_step(clock.ticks(times), conventions)
    if conventions > FIRST and times.dt.tz is not None and (on_clock := _even_step(wall, conventions)) > step:
        step = on_clock
    return DurationAxis(times.min(), step, _follows_the_clock(times, step, conventions))


def _follows_the_clock(times: pd.Series, step: pd.Timedelta, conventions: int) -> bool:
    if pd.api.types.is_timedelta64_dtype(times):
        return False
    length = clock.in_microseconds(step.asm8)
    wall = clock.ticks(times, on_the_clock=True)
    if not length or not length % DAY:
        return bool(length) and not _times_of_day_differ(wall)
    if conventions == FIRST or times.dt.tz is None:
        return False
    # Rounds at 6 and 18 o'clock are once 11 hours apart.
    return bool(clock.common_length(clock.ticks(times)) % length) and not clock.common_length(wall) % length


def _schedule_for(times: pd.Series, wall: np.ndarray, length: Length, conventions: int) -> Schedule:
    days = _distinct_days(wall)
    if isinstance(length, Months):
        schedule: Schedule | None = None
        if not _times_of_day_differ(wall):
            schedule = schedules.same_day_of_month(days)
            schedule = schedule or (schedules.moving_day_of_month(days) if conventions > FIRST else None)
        return schedule or DayOfMonth(int(clock.days_of_month(days)[0]))
    if isinstance(length, MonthParts):
        if (schedule := schedules.parts_of_month(days, length.per_month)) is None:
            raise InputError(
                f"That `step` needs dates on the same {length.per_month} days of each month, evenly spread, and "
                f"those of {times.name!r} are not. Correct them, or give another `step`."
            )
        return schedule
    if isinstance(length, StataWeeks):
        return schedules.WeeksOfYear()
    assert not isinstance(length, Duration)
    week = Weekdays(length.chosen)
    if not (held := week.holds(days)).all():
        stray = days[held.argmin()]
        row = times.index[(wall.astype("M8[D]") == stray).argmax()]
        raise InputError(
            f"A `step` of {week.name(length.count)} has no place for {stray}, a {pd.Timestamp(stray).day_name()}, in "
            f"row {row} of {times.name!r}. Correct that date, name the days as in step='Mon Tue Wed Thu Fri Sat', "
            "or use step='day'."
        )
    return week


def _times_of_day_differ(wall: np.ndarray) -> bool:
    return bool(clock.common_length(wall[:1000]) % DAY or clock.common_length(wall) % DAY)


def _distinct_days(wall: np.ndarray) -> np.ndarray:
    return np.unique(pd.unique(wall).astype("M8[D]"))


def _even_step(values: np.ndarray, conventions: int) -> pd.Timedelta:
    """Return the longest interval that divides all gaps; but a week or a day, where a longer one may be an accident."""
    common = clock.common_length(values)
    if common % DAY or (conventions > FIRST and _is_regular(np.unique(pd.unique(values)))):
        return pd.Timedelta(common)
    return pd.Timedelta(WEEK if common and not common % WEEK else DAY)


def _months_apart(months: np.ndarray, conventions: int) -> int:
    common = int(np.gcd.reduce(np.diff(months)))
    if conventions > FIRST and _is_regular(months):
        return common
    return next(length for length in MONTHS_IN.values() if common % length == 0)


def _is_regular(distinct: np.ndarray) -> bool:
    gaps = np.diff(distinct)
    return len(gaps) >= _LEAST_UNEQUAL_GAPS or (len(gaps) >= _LEAST_EQUAL_GAPS and bool((gaps == gaps[0]).all()))


def _times_like(times: pd.Series, origin: pd.Timestamp | pd.Timedelta) -> pd.Series | None:
    if isinstance(origin, pd.Timedelta):
        return times if pd.api.types.is_timedelta64_dtype(times) else None
    if not pd.api.types.is_datetime64_any_dtype(times) or (times.dt.tz is None) != (origin.tz is None):
        return None
    return times if origin.tz is None else times.dt.tz_convert(origin.tz)
