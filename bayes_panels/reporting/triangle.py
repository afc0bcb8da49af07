"""The reporting triangle: each unit's counts by time and delay, as far as they could be known at one date."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.data.groups import group_rows
from bayes_panels.errors import InputError
from bayes_panels.parameters.backend import Array
from bayes_panels.reporting.calendar import Calendar
from bayes_panels.reporting.reports import ROLE, Reports, show
from bayes_panels.reporting.silences import exposures

COMPLETE_TIMES = 35  # The model has at least so many times before those that are still being reported.
MOST_TIMES, SPARE_CELLS = 104, 1000  # It reaches further back while it has few cells.
MOST_CELLS, MOST_COUNTS, MOST_STEPS_AHEAD = 250_000, 20_000_000, 60
COVERED, LONGEST_DEFAULT_DELAY = 0.99, 60  # The default `max_delay` covers this share of the cases, within that limit.
DELAY_HISTORY = 240  # The default is chosen from so many of the latest times.
# A backlog covers at least so many times, and has so many times the cases of all earlier reports.
BACKLOG_TIMES, BACKLOG_RATIO = 3, 5
LEAST_LATE_BACKLOG = 20  # After the first report of all, fewer cases than this may be a quiet unit's first ones.


class Irregularities(NamedTuple):
    """Holds the numbers of cases that the model could not take as they were reported."""

    corrections: int  # These were withdrawn by negative counts.
    beyond_max_delay: int
    undated: int
    backlog: int


@dataclass(frozen=True)
class Triangle:
    """The model's arrays are [unit, time, delay], and their times are the last ones of `so_far`."""

    calendar: Calendar
    units: pd.DataFrame
    so_far: Array  # These are the counts [unit, time] within the longest delay, from the first event on.
    counts: Array  # These are NaN where they are not known.
    exposure: Array  # A cell gathers the reports of so many steps. It is zero on a day without reports.
    later_exposure: Array  # This is the same for the times that can be forecast.
    irregularities: Irregularities

    @property
    def max_delay(self) -> int:
        return self.counts.shape[2] - 1

    @property
    def steps(self) -> Array:
        """Return the model's times."""
        return self.calendar.now - np.arange(self.counts.shape[1])[::-1]


class _Cases(NamedTuple):
    """Holds an entry for each report that has a date."""

    unit: Array
    step: Array
    delay: Array
    size: Array
    is_backlog: Array


def build_triangle(reports: Reports, calendar: Calendar, max_delay: int | None) -> Triangle:
    is_dated = reports.table[reports.time].notna()
    table = reports.table[is_dated]
    unit, units = group_rows(table, list(reports.units), ROLE)
    step, count = calendar.event_steps(table[reports.time]), table[reports.count].to_numpy()
    report_step = calendar.report_steps(table[reports.reported])
    backlog_steps = _backlog_steps(unit, step, report_step, count, len(units))
    is_backlog = (report_step <= backlog_steps[unit]) & (step < backlog_steps[unit])
    cases = _Cases(unit, step, np.maximum(report_step - step, 0), count, is_backlog)

    span = calendar.now - step.min() + 1
    if span * len(units) > MOST_COUNTS:
        raise InputError(
            f"The events span {span:,} steps of {calendar.axis.step_name}, from {show(table[reports.time].min())}. "
            "Check that date, or give a longer `step`."
        )
    max_delay = _usual_delay(cases, calendar.now) if max_delay is None else max_delay
    times = _model_times(span, len(units), max_delay, calendar)
    is_counted = (cases.delay <= max_delay) | is_backlog
    so_far = np.zeros((len(units), span), np.int64)
    np.add.at(so_far, (unit[is_counted], step[is_counted] - step.min()), count[is_counted])

    first = calendar.now - times + 1
    in_model = is_counted & (step >= first)
    counts = np.zeros((len(units), times, max_delay + 1))
    cells = unit[in_model], step[in_model] - first, np.minimum(cases.delay[in_model], max_delay)
    np.add.at(counts, cells, count[in_model])
    counts = _without_corrections(counts)
    events = first + np.arange(times)[:, None]
    due = events + np.arange(max_delay + 1)
    before_start = (due <= backlog_steps[:, None, None]) & (events < backlog_steps[:, None, None])
    counts[before_start | (due > calendar.now)] = np.nan

    is_recent = (report_step >= first) & ~is_backlog
    by_report = np.zeros((len(units), times))
    np.add.at(by_report, (unit[is_recent], report_step[is_recent] - first), np.abs(count[is_recent]))
    by_report[events[:, 0] <= backlog_steps[:, None]] = np.nan
    irregularities = Irregularities(
        corrections=-int(count[in_model & (count < 0)].sum()),
        beyond_max_delay=int(count[~is_counted & (step >= first) & (count > 0)].sum()),
        undated=int(reports.table[reports.count][~is_dated].sum()),
        backlog=int(count[in_model & is_backlog].sum()),
    )
    exposure = exposures(by_report, max_delay, MOST_STEPS_AHEAD, is_daily=calendar.is_daily)
    return Triangle(calendar, units, so_far.clip(0), counts, exposure[:, :times], exposure[:, times:], irregularities)


def _backlog_steps(unit: Array, step: Array, report_step: Array, count: Array, units: int) -> Array:
    """Return the step at which each unit's reporting began with a backlog, and else minus infinity.

    A few stray reports may have come before it.
    """
    table = pd.DataFrame({"unit": unit, "step": step, "report": report_step, "cases": count})[count > 0]
    reports = table.groupby(["unit", "report"], as_index=False).agg(cases=("cases", "sum"), times=("step", "nunique"))
    earlier = reports.groupby("unit")["cases"].cumsum() - reports["cases"]
    is_large = (reports["cases"] >= LEAST_LATE_BACKLOG) | (reports["report"] == reports["report"].min())
    backlogs = reports[is_large & (reports["times"] >= BACKLOG_TIMES) & (reports["cases"] > BACKLOG_RATIO * earlier)]
    return backlogs.groupby("unit")["report"].max().reindex(range(units)).fillna(-np.inf).to_numpy(float)


def _without_corrections(counts: Array) -> Array:
    """Take each negative count off the latest reports before it, so that no running total ever falls."""
    totals = np.minimum.accumulate(counts.cumsum(axis=-1)[..., ::-1], axis=-1)[..., ::-1]
    return np.diff(totals.clip(0), axis=-1, prepend=0)


def _usual_delay(cases: _Cases, now: int) -> int:
    """Return the delay by which nearly all cases are in. The chain ladder allows for those that are yet to come."""
    is_used = cases.step > now - DELAY_HISTORY
    is_backlog = cases.is_backlog[is_used].astype(np.int64)
    # A backlog has no delay of its own. It only counts as reported from the next step on.
    both = np.zeros((2, DELAY_HISTORY, DELAY_HISTORY + 1))
    np.add.at(both, (is_backlog, now - cases.step[is_used], cases.delay[is_used] + is_backlog), cases.size[is_used])
    counts = _without_corrections(both[0])
    could_be_seen = np.tri(DELAY_HISTORY, DELAY_HISTORY + 1)
    reported_by = ((counts + both[1]).cumsum(axis=1) * could_be_seen).sum(axis=0)
    late_share = counts.sum(axis=0) / np.maximum(reported_by, 1)
    # A delay that few cases could yet have shown would let one straggler decide.
    late_share[reported_by < counts.sum() / 20] = 0
    complete = np.append(np.cumprod(1 - late_share[:0:-1])[::-1], 1)
    return int(np.clip(np.argmax(complete >= COVERED), 1, LONGEST_DEFAULT_DELAY))


def _model_times(span: int, units: int, max_delay: int, calendar: Calendar) -> int:
    if span <= max_delay or span < 3:
        raise InputError(
            f"The events up to {show(calendar.as_of)} span {span} steps of {calendar.axis.step_name}, which is too few "
            f"to learn delays of up to {max_delay}. Give a smaller `max_delay`, a shorter `step` or more history."
        )
    cells_for_time = units * (max_delay + 1)
    times = min(span, max(max_delay + COMPLETE_TIMES, min(MOST_TIMES, SPARE_CELLS // cells_for_time)))
    if times * cells_for_time > MOST_CELLS:
        raise InputError(
            f"{units:,} units x {times:,} times x {max_delay + 1:,} delays pass the limit of {MOST_CELLS:,} cells. "
            "Give a longer `step` or a smaller `max_delay`, or nowcast fewer units at a time."
        )
    return times
