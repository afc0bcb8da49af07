"""The table of cells that a nowcast's model is fitted to."""

import numpy as np
import pandas as pd

from bayes_panels.errors import InputError, listing
from bayes_panels.reporting.reports import Reports
from bayes_panels.reporting.silences import WEEK
from bayes_panels.reporting.triangle import MOST_STEPS_AHEAD, Triangle

COLUMNS = (
    *("delay", "log_delay", "late", "delay_band", "exposure", "pending", "series"),
    *("event_day", "reported", "report_step", "report_day", "report_week"),
)
BAND_STARTS = np.array([0, 1, 2, 3, 7, 14])


def check_names(reports: Reports) -> None:
    taken = set(COLUMNS) - {"series"} if len(reports.units) == 1 else set(COLUMNS)
    for name in taken & {*reports.units, reports.time, reports.count}:
        raise InputError(
            f"A nowcast makes a column {name!r} of its own. Rename yours; it also makes {listing(COLUMNS, 20)}."
        )


def cell_table(reports: Reports, triangle: Triangle, horizon: int = 0) -> pd.DataFrame:
    """Return a row for each unit, time and delay on which reports come. With `horizon`, the times are the next ones."""
    calendar, exposure = triangle.calendar, triangle.exposure
    counts = triangle.counts
    steps = triangle.steps
    if horizon > MOST_STEPS_AHEAD:
        raise InputError(f"A nowcast goes on for at most {MOST_STEPS_AHEAD} steps; got a horizon of {horizon}.")
    if horizon:
        steps = calendar.now + 1 + np.arange(horizon)
        exposure = triangle.later_exposure[:, :horizon]
        counts = np.full(exposure.shape, np.nan)
    unit, time, delay = np.nonzero(exposure)
    due = steps[time] + delay
    table = triangle.units.iloc[unit].reset_index(drop=True)
    table[reports.time] = calendar.axis.times(steps.astype(float))[time]
    table[reports.count] = counts[unit, time, delay]
    table["delay"] = delay
    table["reported"] = calendar.axis.times(due.astype(float))
    table["report_step"] = due - calendar.now
    table["pending"] = due > calendar.now
    table["exposure"] = exposure[unit, time, delay]
    table["log_delay"] = np.log1p(delay)
    table["late"] = np.minimum(2 * delay / triangle.max_delay, 1)
    table["delay_band"] = BAND_STARTS[np.searchsorted(BAND_STARTS, delay, side="right") - 1]
    if calendar.is_daily:
        table["event_day"] = calendar.day_names(steps[time])
        table["report_day"] = calendar.day_names(due)
        # The date of the nowcast lies within a week, so that the next reports are like the last.
        table["report_week"] = (due - calendar.now + WEEK // 2) // WEEK
    if len(reports.units) > 1:
        table["series"] = unit
    return table
