"""The GLARMA recursion over one series, and its adjoint.

    Z[t] = sum phi[i] (Z + e)[t - i] + sum theta[j] e[t - j],   eta[t] = base[t] + Z[t]

Series lie end to end in slots, one for each step. A slot with no row has a residual of zero.
"""

from typing import NamedTuple

import numpy as np

from bayes_panels.kernels.compiled import kernel
from bayes_panels.kernels.row import Responses, evaluate_row, places_for
from bayes_panels.parameters.backend import Array

STATE, RESIDUAL = range(2)  # The memory holds Z + e, and e, for each slot.
NO_RING = -1  # This is the `wrap` of a memory that keeps every slot.


class Layout(NamedTuple):
    slot_row: Array  # The row is -1 in a gap.
    series_start: Array  # This has the first slot of each series, and then the number of slots.
    series_set: Array  # Each series uses this row of phi and theta.
    ar_lags: Array
    ma_lags: Array


class Recursion(NamedTuple):
    """Holds one series' slots, lags and coefficients."""

    first: int
    end: int
    ar_lags: Array
    ma_lags: Array
    phi: Array
    theta: Array


def without_feedback(order: Array, starts: Array) -> Layout:
    none = np.zeros(0, np.int64)
    return Layout(order, starts, np.zeros(len(starts) - 1, np.int64), none, none)


@kernel(inline="always")
def series_at(layout: Layout, phi: Array, theta: Array, number: int) -> Recursion:
    lag_set = layout.series_set[number]
    first, end = layout.series_start[number], layout.series_start[number + 1]
    return Recursion(first, end, layout.ar_lags, layout.ma_lags, phi[lag_set], theta[lag_set])


@kernel
def ring_size(layout: Layout) -> int:
    """Return the least power of two above the longest lag. In a memory of that size, slot t is at t & (size - 1)."""
    size = 1
    for lags in (layout.ar_lags, layout.ma_lags):
        while len(lags) and size <= lags[-1]:
            size *= 2
    return size


@kernel(inline="always")
def next_z(series: Recursion, memory: Array, wrap: int, track: int, t: int) -> float:
    """Return Z[t] by the recursion, from memory[slot & wrap, STATE or RESIDUAL, track].

    It is linear, so it carries derivatives and errors as well as values. Simulation runs it uncompiled, on arrays.
    """
    z = 0.0
    for i in range(len(series.ar_lags)):
        if t - series.ar_lags[i] >= series.first:
            z = z + series.phi[i] * memory[(t - series.ar_lags[i]) & wrap, STATE, track]
    for j in range(len(series.ma_lags)):
        if t - series.ma_lags[j] >= series.first:
            z = z + series.theta[j] * memory[(t - series.ma_lags[j]) & wrap, RESIDUAL, track]
    return z


@kernel(inline="always")
def remember(memory: Array, wrap: int, track: int, t: int, z: float, residual: float) -> None:
    memory[t & wrap, STATE, track] = z + residual
    memory[t & wrap, RESIDUAL, track] = residual


@kernel(inner=True)
def run_filter(
    series: Recursion, slot_row: Array, responses: Responses, order: int, memory: Array, tape: Array
) -> float:
    """Return the log-likelihood. Fill the memory, and tape[slot] with the cells of the slot's row."""
    residual = places_for(responses.inputs).residual
    loglik = 0.0
    for t in range(series.first, series.end):
        z = next_z(series, memory, NO_RING, 0, t)
        if slot_row[t] >= 0:
            loglik += evaluate_row(responses, slot_row[t], z, order, tape, t)
        else:
            for place in range(tape.shape[1]):
                tape[t, place] = 0.0
        remember(memory, NO_RING, 0, t, z, tape[t, residual])
    return loglik


class Cotangents(NamedTuple):
    """Holds the derivatives by the quantities that its fields name."""

    eta: Array  # [channel, row]
    parameters: Array
    phi: Array
    theta: Array
    z: Array  # Each slot has one.
    residual: Array


@kernel(inline="always")
def _add_lagged_products(series: Recursion, lags: Array, memory: Array, part: int, by_z: Array, sums: Array) -> None:
    for i in range(len(lags)):
        total = 0.0
        for t in range(series.first, series.end - lags[i]):
            total += memory[t, part, 0] * by_z[t + lags[i]]
        sums[i] += total


@kernel(inner=True)
def run_adjoint(series: Recursion, slot_row: Array, memory: Array, tape: Array, weight: float, by: Cotangents) -> None:
    """Pull back `weight` x log-likelihood + by.eta . eta through `run_filter`.

    `by.eta` becomes the derivative by eta without feedback. The parameters', phi's and theta's are added to.
    """
    channels = len(by.eta)
    inputs = channels + len(by.parameters)
    places = places_for(inputs)
    for t in range(series.end - 1, series.first - 1, -1):
        by_z = 0.0
        for i in range(len(series.ar_lags)):
            if t + series.ar_lags[i] < series.end:
                by_z += series.phi[i] * by.z[t + series.ar_lags[i]]
        by_residual = by_z
        for j in range(len(series.ma_lags)):
            if t + series.ma_lags[j] < series.end:
                by_residual += series.theta[j] * by.z[t + series.ma_lags[j]]
        row = slot_row[t]
        if row >= 0:
            by_eta = by.eta[0, row] + weight * tape[t, 0] + by_residual * tape[t, places.residual_slopes]
            by.eta[0, row] = by_eta
            by_z += by_eta
            for k in range(1, inputs):
                by_input = weight * tape[t, k] + by_residual * tape[t, places.residual_slopes + k]
                if k < channels:
                    by.eta[k, row] += by_input
                else:
                    by.parameters[k - channels] += by_input
        by.z[t] = by_z
        by.residual[t] = by_residual
    _add_lagged_products(series, series.ar_lags, memory, STATE, by.z, by.phi)
    _add_lagged_products(series, series.ma_lags, memory, RESIDUAL, by.z, by.theta)


@kernel
def filter_columns(layout: Layout, phi: Array, theta: Array, residual_slopes: Array, columns: Array) -> Array:
    """Return d eta / d coefficient, including the feedback, for each of columns[coefficient, row]."""
    filtered = columns.copy()
    memory = np.empty((len(layout.slot_row), 2, 1))
    for column in filtered:
        for number in range(len(layout.series_set)):
            series = series_at(layout, phi, theta, number)
            for t in range(series.first, series.end):
                z = next_z(series, memory, NO_RING, 0, t)
                row = layout.slot_row[t]
                if row >= 0:
                    column[row] += z
                remember(memory, NO_RING, 0, t, z, residual_slopes[t] * column[row] if row >= 0 else 0.0)
    return filtered
