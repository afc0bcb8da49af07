"""The counts that bear on each row of an epidemic: its unit's own, r, and its neighbours', s.

A *cell* is a unit at a time. With a graph the cells are all its levels at some times, level after level, and
earlier[lag, cell] holds the counts before each. `decays` are those of the lags and of the distance.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_panels.kernels.compiled import REORDER, kernel
from bayes_panels.parameters.backend import Array

UNKNOWN = -1.0  # This marks a count that is not known.
NOTHING = -100.0  # This stands for the log of 0, whose derivatives are not finite.
OWN_BY_LAG, NEARBY_BY_LAG, NEARBY_BY_DISTANCE = range(3)  # These are the slopes of log r and log s by the decays.


class Reach(NamedTuple):
    """The levels within reach of level i are other[start[i] : start[i + 1]]. Without a graph, `start` is [0]."""

    start: Array
    other: Array
    distance: Array


@kernel(inner=True)
def _recent(decay: float, earlier: Array) -> Array:
    """Return for each cell r (0 where no count is known), its slope by the decay, and the sum of its weights."""
    sums = np.zeros((4, earlier.shape[1]))
    weight, slope = 1.0, 0.0
    for counts in earlier:
        for cell in range(len(counts)):
            is_known = 1.0 if counts[cell] != UNKNOWN else 0.0
            sums[0, cell] += is_known * weight * counts[cell]
            sums[1, cell] += is_known * slope * counts[cell]
            sums[2, cell] += is_known * weight
            sums[3, cell] += is_known * slope
        weight, slope = weight * decay, slope * decay + weight
    for cell in range(earlier.shape[1]):
        inverse = 1 / max(sums[2, cell], 1e-300)
        sums[0, cell] *= inverse
        sums[1, cell] = (sums[1, cell] - sums[0, cell] * sums[3, cell]) * inverse
    return sums


@kernel(inner=True, fastmath=REORDER)
def _nearby(decay: float, recent: Array, has_lags: bool, start: Array, other: Array, distance: Array) -> Array:
    """Return for each cell s, and its slopes by the two decays."""
    levels = len(start) - 1
    farthest = 1
    for pair in range(len(distance)):
        farthest = max(farthest, distance[pair])
    logs, powers = np.zeros(farthest + 1), np.zeros(farthest + 1)
    for d in range(1, farthest + 1):
        logs[d] = math.log(d)
        powers[d] = math.exp(-decay * logs[d])
    scales, mean_logs = np.zeros(levels), np.zeros(levels)
    for level in range(levels):
        total, total_log = 1e-300, 0.0
        for pair in range(start[level], start[level + 1]):
            total += powers[distance[pair]]
            total_log += powers[distance[pair]] * logs[distance[pair]]
        scales[level], mean_logs[level] = 1 / total, total_log / total

    sums = np.zeros((3, recent.shape[1]))
    times = recent.shape[1] // max(levels, 1)
    for level in range(levels):
        first = level * times
        value, by_lag, by_distance = sums[0, first:], sums[1, first:], sums[2, first:]
        for pair in range(start[level], start[level + 1]):
            source = other[pair]
            share = powers[distance[pair]] * scales[source]
            slope = share * (mean_logs[source] - logs[distance[pair]])
            counts, counts_by_lag = recent[0, source * times :], recent[1, source * times :]
            for time in range(times):
                value[time] += share * counts[time]
                by_distance[time] += slope * counts[time]
            for time in range(times if has_lags else 0):
                by_lag[time] += share * counts_by_lag[time]
    return sums


@kernel
def recent_logs(decays: Array, earlier: Array, cells: Array, start: Array, other: Array, distance: Array) -> tuple:
    """Return log r on the rows in `cells` (NaN where unknown), followed with a graph by log s; and their slopes."""
    recent = _recent(decays[0], earlier)
    nearby = _nearby(decays[1], recent, len(earlier) > 1, start, other, distance)
    rows = len(cells)
    has_graph = len(start) > 1
    logs = np.full((2 if has_graph else 1) * rows, NOTHING)
    slopes = np.zeros((3, rows))
    least = math.exp(NOTHING)
    for row in range(rows):
        cell = cells[row]
        if recent[2, cell] == 0:
            logs[row] = np.nan
        elif not recent[0, cell] <= least:
            logs[row] = math.log(recent[0, cell])
            slopes[OWN_BY_LAG, row] = recent[1, cell] / recent[0, cell]
        if has_graph and not nearby[0, cell] <= least:
            logs[rows + row] = math.log(nearby[0, cell])
            slopes[NEARBY_BY_LAG, row] = nearby[1, cell] / nearby[0, cell]
            slopes[NEARBY_BY_DISTANCE, row] = nearby[2, cell] / nearby[0, cell]
    return logs, slopes


@kernel
def contagion(
    eta: Array, decays: Array, earlier: Array, cells: Array, start: Array, other: Array, distance: Array
) -> tuple:
    """Return eta with log r and log s added to its last channels; then their slopes, for the adjoint."""
    logs, slopes = recent_logs(decays, earlier, cells, start, other, distance)
    whole = eta.copy()
    last = whole[len(eta) - len(logs) :]
    for at in range(len(logs)):
        last[at] += logs[at]
    return whole, slopes


@kernel(fastmath=REORDER)
def contagion_adjoint(
    eta_bar: Array,
    slopes: Array,
    eta: Array,
    decays: Array,
    earlier: Array,
    cells: Array,
    start: Array,
    other: Array,
    distance: Array,
) -> tuple:
    rows = len(cells)
    logs_bar = eta_bar[len(eta) - (2 if len(start) > 1 else 1) * rows :]
    by_lag, by_distance = 0.0, 0.0
    for row in range(rows):
        by_lag += logs_bar[row] * slopes[OWN_BY_LAG, row]
    for row in range(len(logs_bar) - rows):
        by_lag += logs_bar[rows + row] * slopes[NEARBY_BY_LAG, row]
        by_distance += logs_bar[rows + row] * slopes[NEARBY_BY_DISTANCE, row]
    decays_bar = np.empty(2)
    decays_bar[0], decays_bar[1] = by_lag, by_distance
    return eta_bar, decays_bar


@kernel
def recent_logs_of_draws(
    decays: Array, earlier: Array, cells: Array, start: Array, other: Array, distance: Array
) -> Array:
    """Return the logs for each of decays[draw]. `earlier` has a first axis too: one for each draw, or one for all."""
    logs = np.empty((len(decays), (2 if len(start) > 1 else 1) * len(cells)))
    for draw in range(len(decays)):
        of_draw = recent_logs(decays[draw], earlier[min(draw, len(earlier) - 1)], cells, start, other, distance)[0]
        for at in range(len(of_draw)):
            logs[draw, at] = of_draw[at]
    return logs
