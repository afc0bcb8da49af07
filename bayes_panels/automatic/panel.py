"""The caller's counts on a grid of units and times, and the table that the models are fitted to."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.automatic.cycles import Cycles, dates_at, find_cycles
from bayes_panels.automatic.level_shifts import level_shifts
from bayes_panels.data.frames import as_numbers
from bayes_panels.data.rows import Rows
from bayes_panels.data.steps.axes import is_whole
from bayes_panels.errors import InputError, listing
from bayes_panels.forecast.future import MOST_ROWS
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array

LEAST_TIMES = 3
SPARSE = 2.0  # Below this mean, the logs of a series' counts say too little of its level.


class Columns(NamedTuple):
    """The names of the table's columns. Those after `exposure` are added to the caller's."""

    response: str
    time: str
    unit: str | None
    exposure: str | None
    step: str = "step"  # This counts steps from the last count.
    regime: str = "regime"  # This names a unit's stretch between two shifts of level.
    season: str = "season"
    day_of_week: str = "day_of_week"
    hour_of_day: str = "hour_of_day"
    days: str = "days"
    working_share: str = "working_share"


@dataclass(frozen=True)
class Panel:
    """Arrays are by unit and step. Their last `horizon` steps are the future."""

    rows: Rows
    columns: Columns
    cycles: Cycles
    horizon: int
    positions: Array
    counts: Array  # These are NaN where they are unknown, or too old to be fitted.
    exposures: Array
    older: int  # So many counts are too old.

    @property
    def last(self) -> int:
        return int(self.positions[-self.horizon - 1])

    @cached_property
    def calendar(self) -> pd.DataFrame:
        """The columns that depend on the time alone."""
        names, cycles, axis = self.columns, self.cycles, self.rows.axis
        table = pd.DataFrame(
            {names.time: axis.times(self.positions.astype(float)), names.step: self.positions - self.last}
        )
        if cycles.has_phases:
            table[names.season] = self.positions % int(cycles.period or 1)
        if (dates := dates_at(axis, self.positions)) is None:
            return table
        if cycles.has_weekdays:
            table[names.day_of_week] = dates.day_of_week
        if cycles.has_hours:
            table[names.hour_of_day] = dates.hour
        if cycles.is_monthly:
            firsts = dates.to_numpy().astype("M8[M]").astype("M8[D]")
            table[names.days] = days = dates.days_in_month.to_numpy()
            table[names.working_share] = np.busday_count(firsts, firsts + days.astype("m8[D]")) / days
            if cycles.period == 12:
                table[names.season] = dates.month
        return table

    @cached_property
    def means(self) -> Array:
        """Each unit's mean count, with half a case added to its total."""
        return (np.nansum(self.counts, axis=1) + 0.5) / (~np.isnan(self.counts)).sum(axis=1)

    @cached_property
    def _log_rates(self) -> Array:
        days = self.calendar[self.columns.days].to_numpy() if self.cycles.is_monthly else 1
        return np.log((self.counts + 0.5) / (self.exposures * days))[:, : -self.horizon]

    @cached_property
    def shifts(self) -> Array:
        """The size of each shift of level. Over steps of a week or less, an outbreak would pass for one."""
        shifts = np.zeros(self.counts.shape)
        if not self.cycles.is_fine:
            is_large = self.means >= SPARSE
            shifts[is_large, : -self.horizon] = level_shifts(self._log_rates[is_large], self.cycles.period)
        return shifts

    @cached_property
    def steady_logs(self) -> Array:
        """The past log rates, less their shifts of level."""
        return self._log_rates - self.shifts.cumsum(axis=1)[:, : -self.horizon]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each known count and each future step, by unit and time. Its index holds each unit's place."""
        names = self.columns
        units, steps = np.nonzero(~np.isnan(self.counts) | (self.positions > self.last))
        table = self.calendar.iloc[steps].set_axis(units)
        table[names.response] = self.counts[units, steps]
        regimes = 1 + (self.shifts != 0).cumsum(axis=1)[units, steps]
        table[names.regime] = regimes
        if names.unit:
            table.insert(0, names.unit, self.rows.units[units])
            table[names.regime] = [f"{unit} ({at})" for unit, at in zip(table[names.unit], regimes, strict=True)]
        if names.exposure:
            table[names.exposure] = self.exposures[units, steps]
        return table

    def past_and_future(self, units: Array) -> tuple[pd.DataFrame, pd.DataFrame]:
        table = self.table[self.table.index.isin(units)]
        is_future = table[self.columns.step].to_numpy() > 0
        future = table[is_future].drop(columns=self.columns.response)
        return table[~is_future].reset_index(drop=True), future.reset_index(drop=True)


def read_panel(spec: Specification, exposure: str | None, horizon: int, period: object) -> Panel:
    """`spec` is a model of the caller's table, which has checked its columns."""
    rows, known = spec.rows, spec.observed
    rows.require_regular("An automatic forecast")
    if not is_whole(rows.position):
        raise InputError(
            f"The units must keep one calendar, but {rows.where(rows.position % 1 > 1e-9)} falls between its steps of "
            f"{rows.axis.step_name}. Give each period one time."
        )
    steps = np.round(rows.position).astype(np.int64)
    if (times := len(np.unique(steps[known]))) < LEAST_TIMES:
        raise InputError(f"A forecast needs counts at {LEAST_TIMES} or more times; {rows.time!r} has them at {times}.")
    if len(lacking := np.setdiff1d(np.arange(len(rows.units)), rows.series[known])):
        raise InputError(
            f"No {spec.response} is known for {rows.unit} {listing(rows.units[lacking])}. Remove its rows."
        )
    if horizon * len(rows.units) > MOST_ROWS:
        raise InputError(f"That horizon makes {horizon * len(rows.units):,} rows; the limit is {MOST_ROWS:,}.")

    last = int(steps[known].max())
    cycles = find_cycles(rows.axis, last, period)
    first = max(last + 1 - cycles.steps_kept, int(steps[known].min()))
    kept = known[steps[known] >= first]
    if len(lacking := np.setdiff1d(np.arange(len(rows.units)), rows.series[kept])):
        raise InputError(
            f"No {spec.response} is known for {rows.unit} {listing(rows.units[lacking])} in the last "
            f"{cycles.steps_kept:,} steps. Remove its rows, or check `time` and `step`."
        )
    positions = np.arange(first, last + 1 + horizon)
    counts = np.full((len(rows.units), len(positions)), np.nan)
    counts[rows.series[kept], steps[kept] - first] = spec.y[kept]
    exposures = np.ones(counts.shape)
    if exposure:
        given = np.append(kept, np.flatnonzero((steps > last) & (steps <= positions[-1])))
        exposures = _exposures(rows, exposure, given, steps[given] - first, counts.shape)
    return Panel(rows, _columns(spec, exposure), cycles, horizon, positions, counts, exposures, len(known) - len(kept))


def _exposures(rows: Rows, name: str, given: Array, steps: Array, shape: tuple[int, ...]) -> Array:
    """Return the exposures of the `given` rows, each carried forward until the next."""
    values = np.asarray(as_numbers(rows.column(name)), float)
    if (is_bad := np.isin(np.arange(len(rows)), given) & ((values <= 0) | np.isinf(values))).any():
        raise InputError(f"The exposure {name!r} must be positive, but is not in {rows.where(is_bad)}. Correct it.")
    exposures = np.full(shape, np.nan)
    exposures[rows.series[given], steps] = values[given]
    return pd.DataFrame(exposures).ffill(axis=1).to_numpy()


def _columns(spec: Specification, exposure: str | None) -> Columns:
    """Name the added columns so that none is the caller's."""
    rows = spec.rows
    taken = {spec.formula.response.column, rows.time, exposure, *rows.unit_columns}

    def free(name: str) -> str:
        return free(f"{name}_") if name in taken else name

    unit = free("unit") if rows.joined else rows.unit
    added = map(free, Columns._field_defaults.values())
    return Columns(str(spec.formula.response.column), str(rows.time), unit, exposure, *added)
