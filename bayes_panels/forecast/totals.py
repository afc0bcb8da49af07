"""Sums of simulated rows: within groups, or over a running window of steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_panels.data.calendar import source_column
from bayes_panels.data.groups import by_columns, group_rows
from bayes_panels.data.steps.axes import is_whole
from bayes_panels.errors import InputError, warn
from bayes_panels.forecast.responses import Paths
from bayes_panels.forecast.targets import Known, Targets, rows_at, series_codes
from bayes_panels.memory import require_memory
from bayes_panels.model.draws import batch_sizes
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array

ROLE = "future rows"
VALUES_FOR_SUMMAND = 8  # Each summand takes so many values while the rows are matched with their windows.


@dataclass(frozen=True)
class Sums:
    """Each sum is `matrix` @ the summed targets, plus a `constant` from known responses."""

    targets: Targets
    matrix: sparse.csr_array  # Its columns are in the caller's order.
    constant: Array

    def of(self, paths: Paths) -> Paths:
        def summed(values: Array) -> Array:
            ends = np.cumsum(batch_sizes(len(values), values.shape[1]))[:-1]
            return np.vstack([(self.matrix @ batch.T).T for batch in np.split(values, ends)]) + self.constant

        return Paths(summed(paths.y), summed(paths.mean))


def require_totals(spec: Specification) -> None:
    if spec.family.has_levels:
        raise InputError(
            f"{spec.response} holds categories, which have no total. To count one level, compare the forecast's "
            "`draws` with it and sum over the rows."
        )


def strata_of(targets: Targets, by: Any) -> list[str]:
    """Return the names in `by` that are not the time or a part of it."""
    table = targets.table
    return [name for name in by_columns(by) if source_column(name, table) != targets.time]


def sums_within(targets: Targets, by: Any, role: str = ROLE) -> Sums:
    """Sum the targets within each level of `by`. A sum stands at the last time of its rows."""
    groups, keys = group_rows(targets.table, by, role)
    matrix = _summing_matrix(groups, np.arange(len(groups)), (len(keys), len(groups)))
    last = pd.Series(targets.positions).groupby(groups).max().to_numpy()
    trials = matrix @ targets.rows.restore(targets.trials_or_se)
    return Sums(_as_targets(targets, keys, strata_of(targets, by), last, trials), matrix, np.zeros(len(keys)))


def running_sums(targets: Targets, known: Known, by: Any, window: int) -> Sums:
    """Sum over `window` steps up to each of the targets' times. Known responses fill the steps that are no targets."""
    strata = strata_of(targets, by)
    for name in set(by_columns(by)) - {*strata, targets.time}:
        raise InputError(f"A running sum has a row for each time, so `by` cannot name {name!r}. Leave it out.")
    summands = _Summands(targets, known, strata)
    if summands.moving is not None:
        raise InputError(
            f"A running sum needs `by` to stay the same within a series, but it changes at {summands.moving}. "
            "Sum within the unit's column, or one that is fixed for each unit."
        )
    summands.require_like_rows()
    windows = summands.windows(summands.table[summands.table["is_target"]], window)
    if not len(windows.ends):
        raise InputError(f"No window of {window} steps lies within the data and the forecast. Take a shorter one.")
    sums = summands.as_targets(windows)
    if (is_lacking := np.isnan(windows.constant)).any():
        warn(
            f"A step has neither a response nor a forecast in the window of {sums.rows.where(is_lacking)}, so that "
            "sum is NaN. Forecast every step, or use impute() for blank rows."
        )
    return Sums(sums, windows.matrix, windows.constant)


def known_sums(targets: Targets, known: Known, by: Any, window: int | None) -> Known:
    """Return the same sums of the known responses alone, where there is one for each time."""
    summands = _Summands(targets, known, strata_of(targets, by))
    is_by_time = window is not None or targets.time in by_columns(by)
    can_sum = is_by_time and summands.moving is None and summands.has_whole_steps
    windows = summands.windows(summands.table[~summands.table["is_target"] & can_sum], window or 1)
    sums = summands.as_targets(windows)
    y = np.where(windows.matrix.sum(axis=1) > 0, np.nan, windows.constant)
    return Known(sums.rows, y, sums.trials_or_se, known.label)


def warn_of_absent_units(targets: Targets, by: Any) -> None:
    """Totals by time cannot be compared where some times lack a unit, as when it reports late."""
    time, table, strata = targets.time, targets.table, strata_of(targets, by)
    units = [name for name in targets.keys if name in targets.series_columns]
    if not units or len(strata) == len(by_columns(by)) or time not in table:
        return
    unit, stratum, moment = (group_rows(table, names, ROLE)[0] for names in (units, strata, [time]))
    present, known = (pd.Series(unit).groupby(keys).transform("nunique") for keys in ([stratum, moment], stratum))
    if (present < known).any():
        row = int((present < known).argmax())
        warn(
            f"The totals are not all of the same units: {time} {table[time].astype(str).iloc[row]} has {present[row]} "
            f"of {known[row]}. `horizon` counts from each unit's own last row, so a unit that reports late falls "
            "behind. Give `future` rows up to one last time for all, and sum the times that every unit has."
        )


def _summing_matrix(sums: Array, summands: Array, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(sums)), (sums, summands)), shape)


def _as_targets(summed: Targets, keys: pd.DataFrame, strata: list[str], positions: Array, trials: Array) -> Targets:
    rows = rows_at(summed.rows, keys[strata], positions)
    return Targets(rows, trials[rows.order], keys, keys, strata, summed.origin, summed.groups_days)


@dataclass(frozen=True)
class _Windows:
    ends: pd.DataFrame  # These are each window's group and last step, in order.
    matrix: sparse.csr_array
    constant: Array  # This is NaN where a step of the window has no value.
    trials: Array


class _Summands:
    """Holds the targets, and the known responses of their series, each with its group and its step."""

    def __init__(self, targets: Targets, known: Known, strata: list[str]) -> None:
        self._targets, self._strata = targets, strata
        rows = targets.rows
        groups, self._groups = group_rows(targets.table, strata, ROLE)
        groups = groups[rows.order]
        series, known_series = series_codes(targets.series_columns, rows, known.rows)
        group_of_series = pd.Series(groups).groupby(series).first()
        has_moved = group_of_series[series].to_numpy() != groups
        self.moving = rows.where(has_moved) if has_moved.any() else None

        simulated = {"series": series, "group": groups, "position": rows.position, "y": 0.0}
        simulated |= {"trials": targets.trials_or_se, "column": rows.order, "is_target": True}
        given = {"series": known_series, "group": group_of_series.reindex(known_series).to_numpy()}
        given |= {"position": known.rows.position, "y": known.y, "trials": known.trials_or_se}
        given |= {"column": -1, "is_target": False}
        table = pd.concat([pd.DataFrame(simulated), pd.DataFrame(given).dropna(subset="group")], ignore_index=True)
        self._zero = rows.position[0]
        steps = table["position"].to_numpy() - self._zero
        self.has_whole_steps = is_whole(steps)
        table = table.assign(step=np.round(steps).astype(np.int64), group=table["group"].astype(np.int64))
        self._first_steps = table.groupby("group")["step"].min()
        self._series_counts = table.groupby("group")["series"].nunique()
        self.table = table.dropna(subset="y")

    def require_like_rows(self) -> None:
        """Known rows can fill a window only if the targets are not just some of the rows that share a time."""
        steps = self.table.groupby(["series", "step"])["is_target"].agg(["size", "all", "any"])
        simulated, known = (steps["size"][chosen].groupby("series") for chosen in (steps["all"], ~steps["any"]))
        if (simulated.max().sub(known.min()) < 0).any():
            raise InputError(
                "The data have more rows at each time than are predicted, so their sums would not compare. Predict "
                "all the rows of a time, or tell them apart with `unit=`."
            )

    def windows(self, last_rows: pd.DataFrame, window: int) -> _Windows:
        """Return the windows that end at these rows, less those that begin before their group's first time."""
        if len(last_rows) and not self.has_whole_steps:
            raise InputError(
                f"A window counts whole steps of {self._targets.rows.axis.step_name}, but some rows lie between "
                "steps. Sum within a column of your own, with `by`."
            )
        ends = last_rows[["group", "step"]].drop_duplicates().sort_values(["group", "step"])
        ends = ends[ends["step"] - window + 1 >= ends["group"].map(self._first_steps)].reset_index(drop=True)
        near = self.table[self.table["step"].between(ends["step"].min() - window + 1, ends["step"].max())]
        require_memory(VALUES_FOR_SUMMAND * len(near) * window, f"Windows of {window:,} steps", "Take shorter ones.")
        repeated = near.iloc[np.repeat(np.arange(len(near)), window)]
        last_step = repeated["step"].to_numpy() + np.tile(np.arange(window), len(near))
        sums = pd.MultiIndex.from_frame(ends).get_indexer(pd.MultiIndex.from_arrays([repeated["group"], last_step]))
        members = repeated.assign(sum=sums)[sums >= 0]

        def total(values: Any, among: pd.DataFrame = members) -> Array:
            return np.bincount(among["sum"], values, len(ends)).astype(float)

        cells = total(None, members.drop_duplicates(["sum", "series", "step"]))
        is_complete = cells == window * ends["group"].map(self._series_counts).to_numpy()
        simulated = members[members["is_target"]]
        shape = len(ends), len(self._targets.rows)
        matrix = _summing_matrix(simulated["sum"].to_numpy(), simulated["column"].to_numpy(), shape)
        return _Windows(ends, matrix, np.where(is_complete, total(members["y"]), np.nan), total(members["trials"]))

    def as_targets(self, windows: _Windows) -> Targets:
        targets = self._targets
        positions = self._zero + windows.ends["step"].to_numpy(float)
        keys = self._groups.iloc[windows.ends["group"]].reset_index(drop=True)
        keys[targets.time] = targets.rows.axis.times(positions)
        return _as_targets(targets, keys, self._strata, positions, windows.trials)
