"""Converting times to positions counted in steps, and back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_panels.data.frames import as_numbers
from bayes_panels.errors import InputError


class TimeAxis(ABC):
    """Converts between times and positions. Position 0 is the first fitted time, and one step adds 1."""

    @property
    @abstractmethod
    def step_name(self) -> str: ...

    @property
    @abstractmethod
    def as_step(self) -> str | float | None:
        """Return the value of `step=` that gives this axis on the same times, such as "2 weeks" or 0.5."""

    @abstractmethod
    def _measure(self, times: pd.Series) -> np.ndarray | None:
        """Return the positions, or None where the times are of another kind."""

    @abstractmethod
    def times(self, positions: np.ndarray) -> pd.Index: ...

    @property
    def has_uneven_numbers(self) -> bool:
        """Return whether its times are numbers, such as 202412 and 202501, whose differences are no durations."""
        return False

    @property
    def numbers_count_days(self) -> bool:
        return False

    def dates(self, positions: np.ndarray) -> pd.Index:
        """Return `times`, with numbers that stand for dates as those dates."""
        return self.times(positions)

    def doubt_about(self, fitted: np.ndarray, new: np.ndarray) -> str | None:
        """Say so if another calendar fits the fitted positions as well, and would place the new ones elsewhere."""
        return None

    def positions(self, times: pd.Series) -> np.ndarray:
        positions = self._measure(tidy(times))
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

    @property
    def as_step(self) -> str | float | None:
        return self.step

    def _measure(self, times: pd.Series) -> np.ndarray | None:
        numbers = as_numbers(times)
        return None if numbers is None else (numbers - self.origin) / self.step

    def times(self, positions: np.ndarray) -> pd.Index:
        times = self.origin + positions * self.step
        return pd.Index(times.astype(np.int64) if is_whole(times) else np.round(times, 12))


@dataclass(frozen=True)
class CategoryAxis(TimeAxis):
    """Counts each declared category of an ordered column as one step, whether it occurs or not."""

    categories: pd.Index
    origin: int

    @property
    def step_name(self) -> str:
        return "1 category"

    @property
    def as_step(self) -> str | float | None:
        return None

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

    @property
    def as_step(self) -> str | float | None:
        return self.step

    def _measure(self, times: pd.Series) -> np.ndarray | None:
        if pd.api.types.is_datetime64_any_dtype(times):
            times = times.dt.tz_localize(None).dt.to_period(self.origin.freq)
        if not isinstance(times.dtype, pd.PeriodDtype) or times.dtype.freq != self.origin.freq:
            return None
        return (times.astype("int64").to_numpy() - self.origin.ordinal) / self.step

    def times(self, positions: np.ndarray) -> pd.Index:
        ordinals = self.origin.ordinal + np.round(positions * self.step).astype(np.int64)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=self.origin.freq)


def is_whole(values: np.ndarray) -> bool:
    return bool(np.all(np.abs(values - np.round(values)) < 1e-9))


def tidy(times: pd.Series) -> pd.Series:
    """Convert dates that are held as Python objects or by Arrow to pandas dates."""
    if isinstance(times.dtype, pd.ArrowDtype):
        times = times.astype(object)
    if not pd.api.types.is_object_dtype(times):
        return times
    if pd.api.types.infer_dtype(times) not in ("date", "datetime"):
        return times.infer_objects()
    zoned = getattr(times.iloc[0], "tzinfo", None) is not None
    try:
        return pd.to_datetime(times, utc=zoned)
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 converts to nanoseconds.
        return times.astype("datetime64[us, UTC]" if zoned else "datetime64[us]")
