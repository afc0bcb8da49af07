"""The steps in which events and their reports are counted.

Reports are counted in steps that end at `as_of`, so that the latest step of reports is as long as the others.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.data.steps.axes import TimeAxis, is_whole
from bayes_panels.data.steps.lengths import Duration, Months, read_length, require_length
from bayes_panels.data.time_axis import find_axis
from bayes_panels.errors import InputError
from bayes_panels.parameters.backend import Array
from bayes_panels.reporting.reports import Reports, show
from bayes_panels.reporting.silences import WEEK

DAY = pd.Timedelta(days=1)
LEAST_REGULAR = 4  # Fewer dates may share a weekday by accident.
STRAY_SHARE = 0.1  # So few dates off the usual weekday may be slips.
ROUNDING = 1e-6  # This is a share of a step.


@dataclass(frozen=True)
class Calendar:
    axis: TimeAxis
    as_of: Any
    groups_days: bool = False  # If so, a step gathers the events of several dates, and is named by the first.

    def _dates(self, steps: Array) -> pd.Index:
        dates = self.axis.dates(steps.astype(float))
        return dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates

    @property
    def is_daily(self) -> bool:
        dates = self._dates(np.arange(WEEK))
        return isinstance(dates, pd.DatetimeIndex) and bool((dates[1:] - dates[:-1] == DAY).all())

    def day_names(self, steps: Array) -> pd.Index:
        return pd.DatetimeIndex(self._dates(steps)).day_name()

    @property
    def now(self) -> int:
        """Return the step that holds `as_of`."""
        return int(self.event_steps(pd.Series([self.as_of]))[0])

    @property
    def _months(self) -> int | None:
        length = read_length(self.axis.as_step)
        return length.count if isinstance(length, Months) and isinstance(self.as_of, pd.Timestamp) else None

    def event_steps(self, times: pd.Series) -> Array:
        return np.floor(self.axis.positions(times) + ROUNDING).astype(np.int64)

    def report_steps(self, times: pd.Series) -> Array:
        if self._months:
            months_back = 12 * (self.as_of.year - times.dt.year) + self.as_of.month - times.dt.month
            months_back -= ((times.dt.day > self.as_of.day) | times.dt.is_month_end) & (not self.as_of.is_month_end)
            return self.now - months_back.to_numpy(np.int64) // self._months
        steps_back = self.axis.positions(pd.Series([self.as_of])) - self.axis.positions(times)
        return self.now - np.floor(steps_back + ROUNDING).astype(np.int64)

    def earlier(self, steps: int) -> "Calendar":
        """Return the calendar of a nowcast that was made so many steps before."""
        if self._months:
            date = self.as_of - pd.DateOffset(months=steps * self._months)
            return replace(self, as_of=date + pd.offsets.MonthEnd(0) if self.as_of.is_month_end else date)
        return replace(self, as_of=self.axis.times(self.axis.positions(pd.Series([self.as_of])) - steps)[0])


def find_calendar(reports: Reports, step: Any) -> Calendar:
    events = reports.table[reports.time].dropna().drop_duplicates()
    if events.dtype.kind != "M":
        both = pd.concat([events, reports.table[reports.reported].drop_duplicates()]).rename(reports.time)
        axis = find_axis(both, step)
        if step is None and not is_whole(axis.positions(both)):
            raise InputError(f"{reports.time!r} holds fractions of a step. Give the length of one, as `step`.")
        return Calendar(axis, reports.as_of)
    step = _usual_step(events) if step is None else step
    length = require_length(step, reports.time)
    if not (isinstance(length, Months) or (isinstance(length, Duration) and not length.length % DAY)):
        raise InputError(f"A nowcast's `step` must be whole days, weeks or months, such as 'week'; got {step!r}.")
    if isinstance(length, Months):
        is_regular = events.dt.day.nunique() == 1 or events.dt.is_month_end.all()
        january = events.min().replace(month=1, day=1)
        starts = events if is_regular else pd.Series(pd.date_range(january, periods=3, freq=f"{length.count}MS"))
    else:
        is_regular = ((events - events.min()) % length.length == pd.Timedelta(0)).all()
        last_start = events.max() if is_regular else reports.as_of + DAY - length.length
        starts = pd.Series([last_start - length.length, last_start])
    return Calendar(find_axis(starts.rename(reports.time), step), reports.as_of, groups_days=not is_regular)


def _usual_step(events: pd.Series) -> str:
    """Dates count days, unless they all name weeks or months."""
    if len(events) < LEAST_REGULAR:
        return "day"
    if events.dt.day.nunique() == 1 or events.dt.is_month_end.all():
        return f"{np.gcd.reduce(np.diff(np.sort(12 * events.dt.year + events.dt.month)))} months"
    days = np.gcd.reduce((events - events.min()).dt.days.to_numpy())
    if days % WEEK == 0:
        return f"{days // WEEK} weeks"
    strays = events[events.dt.day_of_week != events.dt.day_of_week.mode()[0]]
    if 0 < len(strays) <= STRAY_SHARE * len(events):
        raise InputError(
            f"Nearly all dates of {events.name!r} share a weekday, but row {strays.index[0]} has "
            f"{show(strays.iloc[0])}. Correct it, or give step='day' or step='week'."
        )
    return "day"
