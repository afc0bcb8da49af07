"""Ways to write a date as one number: 202403, 2024.03, 20240301, or a spreadsheet's 45352."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_panels.data.steps import clock

YEARS = range(1600, 2200)
_HALF_A_SECOND = 6e-6  # This is in days.
_NO_DATE = np.datetime64("NaT", "us")
_SPREADSHEET_ZERO = np.datetime64("1899-12-30", "us")


class Numbering(ABC):
    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def _dates(self, numbers: np.ndarray) -> np.ndarray:
        """Return the date of each number. A number that stands for no date may give any."""

    @abstractmethod
    def numbers(self, dates: np.ndarray) -> np.ndarray: ...

    def dates(self, numbers: np.ndarray) -> np.ndarray:
        """Return the first moment that each number stands for, or NaT."""
        dates = self._dates(np.clip(numbers, 0, 10**8)).astype("M8[us]")
        return np.where(np.abs(self.numbers(dates) - numbers) < _HALF_A_SECOND, dates, _NO_DATE)


@dataclass(frozen=True)
class DayCount(Numbering):
    @property
    def name(self) -> str:
        return "a spreadsheet's day numbers"

    def _dates(self, numbers: np.ndarray) -> np.ndarray:
        return _SPREADSHEET_ZERO + np.round(numbers * 86_400).astype("m8[s]")

    def numbers(self, dates: np.ndarray) -> np.ndarray:
        return (dates - _SPREADSHEET_ZERO) / clock.DAY


@dataclass(frozen=True)
class YearAndPart(Numbering):
    """Writes the year, and then so many digits for the part of it. Those follow a decimal point, or nothing."""

    digits: int
    decimal: bool = False

    @abstractmethod
    def _join(self, years: np.ndarray, parts: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _split(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...

    def years_and_parts(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scale = 10**self.digits
        return np.divmod(np.round(numbers * scale if self.decimal else numbers).astype(np.int64), scale)

    def _dates(self, numbers: np.ndarray) -> np.ndarray:
        years, parts = self.years_and_parts(numbers)
        return self._join(np.clip(years, YEARS[0], 9999), parts)

    def numbers(self, dates: np.ndarray) -> np.ndarray:
        years, parts = self._split(dates.astype("M8[D]"))
        whole = years * 10**self.digits + parts
        return whole / 10**self.digits if self.decimal else whole


@dataclass(frozen=True)
class YearAndMonth(YearAndPart):
    months: int = 1  # Each part has so many months.

    @property
    def name(self) -> str:
        return "year and month" if self.months == 1 else "year and quarter"

    def _join(self, years: np.ndarray, parts: np.ndarray) -> np.ndarray:
        return _first_day(years, (parts - 1) * self.months + 1)

    def _split(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _years(days), days.astype("M8[M]").astype(np.int64) % 12 // self.months + 1


@dataclass(frozen=True)
class YearAndWeek(YearAndPart):
    """Week 1 holds 4 January. ISO's weeks start on Monday, and epidemiological (MMWR) weeks on Sunday."""

    from_sunday: bool = False

    @property
    def name(self) -> str:
        return "year and week" if self.from_sunday else "year and ISO week"

    def _week_starts(self, days: np.ndarray) -> np.ndarray:
        return clock.add_days(days, -((clock.weekdays(days) + self.from_sunday) % 7))

    def _join(self, years: np.ndarray, parts: np.ndarray) -> np.ndarray:
        return clock.add_days(self._week_starts(clock.add_days(_new_year(years), 3)), 7 * (parts - 1))

    def _split(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        middles = clock.add_days(self._week_starts(days), 3)
        years = _years(middles)
        return years, (middles - _new_year(years)).astype(np.int64) // 7 + 1


class YearAndDay(YearAndPart):
    @property
    def name(self) -> str:
        return "year and day"

    def _join(self, years: np.ndarray, parts: np.ndarray) -> np.ndarray:
        return clock.add_days(_new_year(years), parts - 1)

    def _split(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _years(days), (days - _new_year(_years(days))).astype(np.int64) + 1


class YearMonthAndDay(YearAndPart):
    @property
    def name(self) -> str:
        return "year, month and day"

    def _join(self, years: np.ndarray, parts: np.ndarray) -> np.ndarray:
        return clock.add_days(_first_day(years, parts // 100), parts % 100 - 1)

    def _split(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        months = days.astype("M8[M]").astype(np.int64) % 12 + 1
        return _years(days), 100 * months + clock.days_of_month(days)


def _first_day(years: np.ndarray, months: np.ndarray) -> np.ndarray:
    return (12 * (years - 1970) + months - 1).astype("M8[M]").astype("M8[D]")


def _new_year(years: np.ndarray) -> Any:
    return (years - 1970).astype("M8[Y]").astype("M8[D]")


def _years(days: np.ndarray) -> np.ndarray:
    return days.astype("M8[Y]").astype(np.int64) + 1970
