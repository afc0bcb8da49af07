"""The cycles that a calendar implies, and how much history is worth fitting."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.data.steps.axes import TimeAxis
from bayes_panels.errors import InputError
from bayes_panels.parameters.backend import Array

DAYS_IN_YEAR = 365.25
MOST_PHASES = 24  # A longer cycle is smooth.
YEARS_KEPT, LEAST_KEPT, MOST_KEPT, KEPT_WITHOUT_CYCLE = 10, 40, 1100, 200


class Cycles(NamedTuple):
    period: float | None  # This is the number of steps in a year, or in the cycle that the caller gave.
    step_days: float | None  # This is the mean length of a step, where the times are dates.

    @property
    def has_phases(self) -> bool:
        """Whether the period is short enough to give each of its steps an effect."""
        return self.period is not None and self.period % 1 == 0 and self.period <= MOST_PHASES

    @property
    def is_monthly(self) -> bool:
        return self.step_days is not None and 28 <= self.step_days <= 31

    @property
    def is_weekly(self) -> bool:
        return 52 <= self.period <= 53 if self.period else False

    @property
    def is_fine(self) -> bool:
        """Whether a step is a week or less."""
        return self.is_weekly or self.has_weekdays or (self.period or 0) > 53

    @property
    def has_weekdays(self) -> bool:
        return self.step_days is not None and self.step_days < 5

    @property
    def has_hours(self) -> bool:
        return self.step_days is not None and self.step_days < 0.9

    @property
    def steps_kept(self) -> int:
        if not self.period:
            return KEPT_WITHOUT_CYCLE
        return int(
            np.clip(YEARS_KEPT * self.period, KEPT_WITHOUT_CYCLE if not self.step_days else LEAST_KEPT, MOST_KEPT)
        )


def dates_at(axis: TimeAxis, positions: Array) -> pd.DatetimeIndex | None:
    """Return the local dates of these positions, or None where the times are no dates."""
    dates = axis.dates(positions.astype(float))
    if isinstance(dates, pd.PeriodIndex):
        return dates.to_timestamp()
    return dates.tz_localize(None) if isinstance(dates, pd.DatetimeIndex) else None


def find_cycles(axis: TimeAxis, last: int, period: object) -> Cycles:
    if period is not None and not (isinstance(period, int | float | np.integer) and 2 <= period < np.inf):
        raise InputError(f"`period` is the number of steps in a cycle, 2 or more, such as 52; got {period!r}.")
    given = None if period is None else float(period)  # type: ignore[arg-type]
    dates = dates_at(axis, np.arange(last + 2))
    if dates is None:
        return Cycles(given, None)
    lengths = np.asarray((dates[1:] - dates[:-1]) / pd.Timedelta(days=1))
    in_year = DAYS_IN_YEAR / lengths.mean()
    # Steps of unequal length, such as months, divide the year.
    in_year = round(in_year) if np.ptp(lengths) >= 0.9 or in_year < 2 else round(in_year, 2)
    return Cycles(given or (float(in_year) if in_year >= 2 else None), float(lengths.mean()))
