"""Days that recur by a rule, such as month ends or working days, and finding the rule that some days follow."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayes_panels.data.steps import clock

MONTHS_IN = {"year": 12, "quarter": 3, "month": 1}
PARTS_OF_MONTH = {"half month": 2, "dekad": 3}
WEEKDAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
WORKING_WEEK = (0, 1, 2, 3, 4)
STATA_WEEK = "stata week"
LAST = 31  # As a day of the month, this stands for the last.
# Fewer dates than this for each of a month's days would fit some rule by accident.
_LEAST_DATES = 3


class Schedule(ABC):
    """Numbers its days in order. Those numbers are their ordinals."""

    @abstractmethod
    def days(self, ordinals: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def ordinals_near(self, days: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def name(self, count: int) -> str:
        """Spell a step of `count` scheduled days as `step=` takes it."""

    def ordinals(self, days: np.ndarray) -> np.ndarray:
        """Return the ordinal of the last scheduled day on or before each day."""
        ordinals = self.ordinals_near(days)
        while (late := self.days(ordinals) > days).any():
            ordinals = ordinals - late
        while (early := self.days(ordinals + 1) <= days).any():
            ordinals = ordinals + early
        return ordinals

    def holds(self, days: np.ndarray) -> np.ndarray:
        return self.days(self.ordinals(days)) == days


@dataclass(frozen=True)
class Weekdays(Schedule):
    """Takes some days of every week. Monday is 0."""

    chosen: tuple[int, ...]

    def days(self, ordinals: np.ndarray) -> np.ndarray:
        weeks, places = np.divmod(ordinals, len(self.chosen))
        return (7 * weeks + np.array(self.chosen)[places] - 3).astype("M8[D]")

    def ordinals_near(self, days: np.ndarray) -> np.ndarray:
        return (days.astype(np.int64) + 3) // 7 * len(self.chosen)

    def name(self, count: int) -> str:
        if self.chosen == WORKING_WEEK:
            return counted(count, "business day")
        return " ".join(WEEKDAY_NAMES[day] for day in self.chosen)


class Monthly(Schedule):
    """Takes one day of every month."""

    def ordinals_near(self, days: np.ndarray) -> np.ndarray:
        return days.astype("M8[M]").astype(np.int64)

    def name(self, count: int) -> str:
        unit, length = next(item for item in MONTHS_IN.items() if count % item[1] == 0)
        return counted(count // length, unit)


@dataclass(frozen=True)
class DayOfMonth(Monthly):
    """Takes `day` or else the month's last, moved to a working day where `roll` gives a direction."""

    day: int
    roll: Literal["forward", "backward"] | None = None

    def days(self, ordinals: np.ndarray) -> np.ndarray:
        days = _day_or_last(ordinals, self.day)
        return days if self.roll is None else np.busday_offset(days, 0, self.roll)


@dataclass(frozen=True)
class CountedDay(Monthly):
    """Takes the first, second, ... of a month's days that fall on these weekdays. The last is -1."""

    place: int
    weekdays: tuple[int, ...]

    def days(self, ordinals: np.ndarray) -> np.ndarray:
        mask = [day in self.weekdays for day in range(7)]
        if self.place > 0:
            return np.busday_offset(_first_days(ordinals), self.place - 1, "forward", mask)
        return np.busday_offset(_first_days(ordinals + 1), self.place, "forward", mask)


@dataclass(frozen=True)
class PartsOfMonth(Schedule):
    """Takes two or three days of every month, such as the 1st and the 15th."""

    chosen: tuple[int, ...]

    def days(self, ordinals: np.ndarray) -> np.ndarray:
        months, places = np.divmod(ordinals, len(self.chosen))
        return _day_or_last(months, np.array(self.chosen)[places])

    def ordinals_near(self, days: np.ndarray) -> np.ndarray:
        return days.astype("M8[M]").astype(np.int64) * len(self.chosen)

    def name(self, count: int) -> str:
        return counted(count, next(name for name, parts in PARTS_OF_MONTH.items() if parts == len(self.chosen)))


@dataclass(frozen=True)
class WeeksOfYear(Schedule):
    """Takes Stata's weeks: 52 in every year, from 1 January on. The last has eight or nine days."""

    def days(self, ordinals: np.ndarray) -> np.ndarray:
        years, weeks = np.divmod(ordinals, 52)
        return clock.add_days(_first_days(12 * years), 7 * weeks)

    def ordinals_near(self, days: np.ndarray) -> np.ndarray:
        return days.astype("M8[M]").astype(np.int64) * 52 // 12

    def name(self, count: int) -> str:
        return counted(count, STATA_WEEK)


def weeks_of_year(days: np.ndarray) -> WeeksOfYear | None:
    """Return Stata's calendar if these sorted, distinct days follow it, mostly week by week, but change weekday."""
    schedule = WeeksOfYear()
    if len(days) < _LEAST_DATES or not schedule.holds(days).all() or not np.ptp(clock.weekdays(days)):
        return None
    return schedule if np.median(np.diff(schedule.ordinals(days))) <= 4 else None


def same_day_of_month(days: np.ndarray) -> DayOfMonth | None:
    schedule = DayOfMonth(LAST if clock.are_month_ends(days).all() else int(clock.days_of_month(days).max()))
    return schedule if schedule.holds(days).all() else None


def moving_day_of_month(days: np.ndarray) -> Monthly | None:
    """Return the rule, such as the last working day or the second Tuesday, that these sorted, distinct days follow."""
    if len(days) < _LEAST_DATES or np.diff(days).min() < np.timedelta64(25, "D"):
        return None
    return next((schedule for schedule in _moving_days(days[0]) if schedule.holds(days).all()), None)


def parts_of_month(days: np.ndarray, parts: int) -> PartsOfMonth | None:
    """Return the days, evenly spread over the month, that all of these fall on, or None."""
    chosen = np.unique(np.where(clock.are_month_ends(days), LAST, clock.days_of_month(days)))
    if len(chosen) == parts + 1 and chosen[-1] == LAST and chosen[-2] >= 28:
        chosen = chosen[:-1]  # The 30th is the end of some months only.
    if len(chosen) != parts or (np.abs(np.diff(chosen) - 30 / parts) > 2).any():
        return None
    schedule = PartsOfMonth(tuple(chosen.tolist()))
    return schedule if schedule.holds(days).all() else None


def several_days_of_month(days: np.ndarray) -> PartsOfMonth | None:
    candidates = (parts_of_month(days, parts) for parts in PARTS_OF_MONTH.values() if len(days) >= _LEAST_DATES * parts)
    return next(filter(None, candidates), None)


def counted(number: int, unit: str) -> str:
    return f"{number} {unit}" + ("" if number == 1 else "s")


def _moving_days(first: np.datetime64) -> Iterator[Monthly]:
    """Yield the rules to try. The commonest come first, since a short series can follow several."""
    weekday = (int(clock.weekdays(np.asarray(first))),)
    yield from (CountedDay(place, WORKING_WEEK) for place in (-1, 1))
    yield from (CountedDay(place, weekday) for place in (1, 2, 3, -1, 4, -2))
    for day in range(1, LAST + 1):
        yield from (DayOfMonth(day, "forward"), DayOfMonth(day, "backward"))
    yield from (CountedDay(place, WORKING_WEEK) for place in (*range(2, 16), *range(-2, -6, -1)))


def _day_or_last(months: np.ndarray, day: np.ndarray | int) -> np.ndarray:
    """Return this day of each month, or its last day where the month is shorter."""
    return np.minimum(clock.add_days(_first_days(months), day - 1), clock.add_days(_first_days(months + 1), -1))


def _first_days(months: np.ndarray) -> np.ndarray:
    return months.astype("M8[M]").astype("M8[D]")
