"""Whose earlier counts bear on a row of an epidemic: the options of the term, the graph, and the rows in time."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_panels.data.labelled import places_among, read_graph
from bayes_panels.data.rows import Rows
from bayes_panels.errors import InputError, whole
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.term_call import TermCall
from bayes_panels.kernels.contagion import UNKNOWN, Reach
from bayes_panels.parameters.backend import Array

MOST_LAGS, MOST_PAIRS, MOST_VALUES = 520, 20_000_000, 200_000_000
ABSENT = -1  # This stands for a row that is absent.


class Contacts:
    def __init__(self, call: TermCall, scope: Scope) -> None:
        options = call.options(graph=None, lags=1, reach=5)
        self.text, self.graph = call.text, call.column("graph")
        self.lags = whole(options["lags"], "lags")
        reach = whole(options["reach"], "reach")
        if self.lags > MOST_LAGS:
            raise InputError(f"In {call.text}, lags must be at most {MOST_LAGS}.")
        self.levels = pd.Index([])
        self.distances = sparse.csr_array((0, 0), dtype=np.int64)
        if self.graph:
            if not scope.rows.unit:
                raise InputError(f"{call.text} spreads cases between units. Name their column with `unit=`.")
            self.levels, adjacency = read_graph(self.graph, scope.labelled[self.graph])
            if not adjacency.nnz:
                raise InputError(f"The graph {self.graph} has no pair of neighbours. Leave it out of epidemic().")
            self.distances = _distances(adjacency, reach)
        pattern = self.distances.indptr, self.distances.indices, self.distances.data
        self.reach = Reach(*(np.array(part, np.int64) for part in pattern))
        self.farthest = int(self.reach.distance.max(initial=0))

    def holds(self, other: "Contacts") -> bool:
        """Say whether some values of the decays, or their limits, make these contacts the other ones."""
        if other.lags not in (1, self.lags) or not other.graph:
            return other.lags in (1, self.lags)
        nearest = self.distances == 1 if other.farthest == 1 else self.distances
        return self.levels.equals(other.levels) and not (nearest != other.distances).nnz


def _distances(adjacency: sparse.csr_array, reach: int) -> sparse.csr_array:
    """Return the fewest borders between each two levels, where that is from 1 to `reach`."""
    seen = front = sparse.eye_array(adjacency.shape[0], format="csr")
    distances = 0 * adjacency
    for distance in range(1, reach + 1):
        front = 1.0 * ((front @ adjacency > 0) > seen)
        if not front.nnz:
            break
        seen = seen + front
        distances = distances + distance * front
        if distances.nnz > MOST_PAIRS:
            raise InputError(
                f"More than {MOST_PAIRS:,} pairs of units lie within {distance} borders. Give epidemic() a "
                "smaller `reach`."
            )
    distances.sort_indices()
    return sparse.csr_array(distances, dtype=np.int64)


def counts_by_row(y: Array) -> Array:
    """Return the counts as the kernel takes them, with a last one for the row ABSENT."""
    return np.append(np.nan_to_num(y, nan=UNKNOWN), UNKNOWN)


class Sources(NamedTuple):
    """Names the earlier rows that some rows depend on; see kernels/contagion.py."""

    earlier: Array  # This is [lag, cell], and holds a row or ABSENT.
    cells: Array  # This has the cell of each of those rows.


class Clock:
    """Finds the earlier rows of each unit in one table."""

    def __init__(self, contacts: Contacts, rows: Rows) -> None:
        rows.require_regular(contacts.text)
        self._contacts, self._rows = contacts, rows
        since = rows.position - (rows.position.min() if contacts.graph else rows.position[rows.starts[rows.series]])
        self._step = np.round(since).astype(np.int64)
        if (between := np.abs(since - self._step) > 1e-6).any():
            raise InputError(
                f"{contacts.text} needs all units on one calendar, but {rows.where(between)} falls between the steps "
                f"of {rows.axis.step_name} that the first unit keeps. Give each period one time."
            )
        self._span = int(self._step.max()) + contacts.lags + 1
        self._keys = rows.series.astype(np.int64) * self._span + self._step
        self.level = self._levels() if contacts.graph else np.zeros(0, np.int64)

    def _levels(self) -> Array:
        """Return each row's level in the graph."""
        unit = str(self._rows.unit)
        labels = self._rows.labels(unit).rename(unit)
        return places_among(self._contacts.levels, labels, f"graph {self._contacts.graph}", self._rows.role)

    @cached_property
    def _series_of_level(self) -> Array:
        series = np.full(len(self._contacts.levels), -1)
        series[self.level] = self._rows.series
        return series

    def _before(self, keys: Array) -> Array:
        lags = self._contacts.lags
        if lags * len(keys) > MOST_VALUES:
            raise InputError(
                f"{self._contacts.text} needs {lags * len(keys):,} earlier counts; the limit is {MOST_VALUES:,}. Use "
                "fewer lags, units or times."
            )
        wanted = keys - np.arange(1, lags + 1)[:, None]
        places = np.searchsorted(self._keys, wanted).clip(max=len(self._keys) - 1)
        return np.where(self._keys[places] == wanted, places, ABSENT)

    def own_past(self, rows: Array) -> Array:
        """Return the earlier rows of each row's unit as [lag, row], or ABSENT."""
        return self._before(self._keys[rows])

    def sources(self, rows: Array) -> Sources:
        if not self._contacts.graph:
            return Sources(self.own_past(rows), np.arange(len(rows)))
        times, time = np.unique(self._step[rows], return_inverse=True)
        keys = self._series_of_level[:, None] * self._span + times
        return Sources(self._before(keys.ravel()), self.level[rows] * len(times) + time)

    def lacks_past(self, rows: Array, has_count: Array) -> Array:
        """Flag the rows whose unit has no count within the lags. `has_count` is of all rows."""
        return ~np.append(has_count, False)[self.own_past(rows)].any(axis=0)

    def silent_neighbours(self, rows: Array, has_count: Array, lags: int | None = None) -> tuple[Array, str]:
        """Flag the rows that have a neighbour within reach with no count in its `lags`, and name one such neighbour."""
        if not (self._contacts.graph and len(rows)):
            return np.zeros(len(rows), bool), ""
        earlier, cells = self.sources(rows)
        distances = self._contacts.distances
        is_silent = ~np.append(has_count, False)[earlier[:lags]].any(axis=0).reshape(distances.shape[0], -1)
        if not is_silent.any():
            return np.zeros(len(rows), bool), ""
        is_affected = (distances @ is_silent).ravel()[cells] > 0
        level, time = divmod(cells[is_affected.argmax()], is_silent.shape[1])
        return is_affected, self._contacts.levels[(distances[[level]].toarray()[0] * is_silent[:, time] > 0).argmax()]
