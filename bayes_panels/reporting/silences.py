"""Steps without reports, such as weekends and holidays. Their cases come with the next report."""

import numpy as np
import pandas as pd

from bayes_panels.parameters.backend import Array

WEEK = 7
LEAST_WEEKS = 3  # A weekday is closed only if it was silent so often.
MISSED_ON_WEEKDAY, MISSED_ONCE = 10, 20  # A silence is no accident if so many cases would have been usual.


def exposures(by_report: Array, max_delay: int, *, is_daily: bool) -> Array:
    """Return the steps of reporting that each cell [unit, time, delay] gathers, from the cases by [unit, report]."""
    times = by_report.shape[1]
    pooled = _is_silent(pd.DataFrame(by_report).sum(min_count=1).to_numpy(), max_delay, is_daily)
    is_silent = np.array([_is_silent(cases, max_delay, is_daily) for cases in by_report]) | pooled
    steps = np.arange(times + max_delay)
    last_report = np.maximum.accumulate(np.where(is_silent, -1, steps), axis=1)
    gathered = np.diff(last_report, axis=1, prepend=-1)
    delays = np.arange(max_delay + 1)
    return np.minimum(gathered[:, np.arange(times)[:, None] + delays], delays + 1)


def _is_silent(cases: Array, ahead: int, is_daily: bool) -> Array:
    """Say for each step of reporting, and so many steps ahead, whether nothing is reported then."""
    series = pd.Series(cases)
    usual = series.where(series > 0).rolling(WEEK, center=True, min_periods=1).median()
    # A lone batch in a quiet stretch does not make its neighbours silent.
    is_busy = (series > 0).rolling(2 * WEEK + 1, center=True, min_periods=1).mean() >= 0.5
    is_silent = np.append((series == 0) & (usual >= MISSED_ONCE) & is_busy, np.zeros(ahead, bool))
    if not is_daily:
        return is_silent
    weekday = np.arange(len(is_silent)) % WEEK
    by_weekday = series.groupby(weekday[: len(cases)])
    weeks = by_weekday.count()
    is_closed = (by_weekday.sum() == 0) & (weeks >= LEAST_WEEKS) & (weeks * series.mean() >= MISSED_ON_WEEKDAY)
    return is_silent | np.isin(weekday, is_closed.index[is_closed])
