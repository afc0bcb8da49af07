"""Steps without reports, such as weekends and holidays. Their cases come with the next report."""

import numpy as np
import pandas as pd

from bayes_panels.parameters.backend import Array

WEEK = 7
LEAST_REPEATS = 3  # A schedule shows after so many cycles, and a habit of large reports after so many of them.
MISSED_ON_WEEKDAY, MISSED = 10, 20  # A silence is no accident if so many cases would have been usual.


def exposures(by_report: Array, max_delay: int, later_times: int, *, is_daily: bool) -> Array:
    """Return the steps of reporting that each cell [unit, time, delay] gathers, from the cases by [unit, report].

    The times go on for `later_times` past the last report.
    """
    times, ahead = by_report.shape[1] + later_times, later_times + max_delay
    pooled = _is_silent(pd.DataFrame(by_report).sum(min_count=1).to_numpy(), ahead, is_daily)
    is_silent = np.array([_is_silent(cases, ahead, is_daily) for cases in by_report]) | pooled
    last_report = np.maximum.accumulate(np.where(is_silent, -1, np.arange(times + max_delay)), axis=1)
    gathered = np.diff(last_report, axis=1, prepend=-1)
    delays = np.arange(max_delay + 1)
    return np.minimum(gathered[:, np.arange(times)[:, None] + delays], delays + 1)


def _is_silent(cases: Array, ahead: int, is_daily: bool) -> Array:
    """Say for each step of reporting, and so many steps ahead, whether nothing is reported then."""
    series = pd.Series(cases)
    usual = series.where(series > 0).rolling(WEEK, center=True, min_periods=1).median()
    has_large_reports = (cases >= MISSED).sum() >= LEAST_REPEATS
    is_silent = np.append((cases == 0) & (usual >= MISSED) & has_large_reports, np.zeros(ahead, bool))
    for period in range(2, WEEK + 1):
        is_silent |= _is_off_schedule(
            cases, ahead, period, MISSED_ON_WEEKDAY if is_daily and period == WEEK else MISSED
        )
    return is_silent


def _is_off_schedule(cases: Array, ahead: int, period: int, least_missed: int) -> Array:
    """Say which steps lie at a phase of the period that never has a report, though most cycles have one."""
    phases, known = np.arange(len(cases) + ahead) % period, np.flatnonzero(~np.isnan(cases))
    repeats = np.bincount(phases[known], minlength=period)
    reports = np.bincount(phases[known], cases[known] > 0, period)
    if repeats.min() < LEAST_REPEATS or not (reports > repeats / 2).any():
        return np.zeros(len(phases), bool)
    return ((reports == 0) & (repeats * cases[known].mean() >= least_missed))[phases]
