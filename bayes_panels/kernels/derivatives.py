"""Analytic first and second derivatives of the log-likelihood, through the GLARMA recursion.

The Hessian is the sum, over the nonlinear steps, of each step's adjoint times its second derivatives
along the first-order tangents. That costs one outer product a row, however many lags there are.
Local coordinates are the design's columns, the family's shared parameters, the AR and then the MA coefficients.
`feeds` names the row function's input that each column and each shared parameter adds to.
"""

from typing import NamedTuple

import numpy as np

from bayes_panels.kernels.compiled import REORDER, kernel
from bayes_panels.kernels.recursion import (
    RESIDUAL,
    STATE,
    Cotangents,
    Layout,
    Recursion,
    next_z,
    remember,
    ring_size,
    run_adjoint,
    run_filter,
)
from bayes_panels.kernels.row import GRADIENT, OBSERVED, Responses, places_for
from bayes_panels.parameters.backend import Array


class Workspace(NamedTuple):
    """Holds the arrays for one series at a time. Its derivatives are left in `gradient` and `hessian`."""

    memory: Array
    tape: Array
    by_eta: Array
    by_slot: Array  # The derivatives are by Z, and by the residual.
    tangents: Array  # This is the memory of the derivatives, with a track for each coordinate.
    moves: Array  # These are the derivatives of Z and of eta by each coordinate.
    gradient: Array
    hessian: Array


@kernel(inner=True)
def workspace(layout: Layout, responses: Responses, feeds: Array, order: int) -> Workspace:
    slots = len(layout.slot_row)
    places = places_for(responses.inputs)
    size = len(feeds) + len(layout.ar_lags) + len(layout.ma_lags)
    return Workspace(
        np.empty((slots, 2, 1)),
        np.empty((slots, places.hessian if order == GRADIENT else places.end)),
        np.empty(responses.eta.shape),
        np.empty((2, slots)),
        np.zeros((ring_size(layout), 2, size)),
        np.zeros((2, size)),
        np.zeros(size),
        np.zeros((size, size)),
    )


@kernel(inline="always")
def _direct_move(design: Array, feeds: Array, row: int, k: int) -> float:
    """Return the derivative by coordinate k of the input that it feeds, or 0 if that is the main predictor."""
    if feeds[k] == 0:
        return 0.0
    return design[row, k] if k < design.shape[1] else 1.0


@kernel(inner=True, fastmath=REORDER)
def _add_hessian(
    series: Recursion, slot_row: Array, design: Array, feeds: Array, inputs: int, observed: bool, work: Workspace
) -> None:
    """Add half of each symmetric pair: the Hessian is `work.hessian` plus its transpose."""
    memory, tape, _, by_slot, tangents, moves, _, hessian = work
    by_z, by_residual = by_slot[0], by_slot[1]
    z_moves, eta_moves = moves[0], moves[1]
    places = places_for(inputs)
    size = len(hessian)
    columns = design.shape[1]
    first_lag = len(feeds)
    first_other = 0  # This is the first coordinate that feeds an input other than the main predictor.
    while first_other < first_lag and feeds[first_other] == 0:
        first_other += 1
    wrap = len(tangents) - 1
    for t in range(series.first, series.end):
        for k in range(size if wrap else 0):
            z_moves[k] = next_z(series, tangents, wrap, k, t)
        for coefficient in range(first_lag, size):  # Z is linear in each coefficient too.
            place = coefficient - first_lag
            is_ar = place < len(series.ar_lags)
            earlier = t - (series.ar_lags[place] if is_ar else series.ma_lags[place - len(series.ar_lags)])
            if earlier >= series.first:
                source = STATE if is_ar else RESIDUAL
                z_moves[coefficient] += memory[earlier, source, 0]
                for k in range(size if observed else 0):
                    hessian[coefficient, k] += by_z[t] * tangents[earlier & wrap, source, k]
        for k in range(size):
            eta_moves[k] = z_moves[k]
        row = slot_row[t]
        if row >= 0:
            for k in range(columns):
                eta_moves[k] += design[row, k] if feeds[k] == 0 else 0.0
            for place in range(inputs**2 if observed and wrap else 0):
                tape[t, places.hessian + place] += by_residual[t] * tape[t, places.residual_hessian + place]
            for j in range(size):
                if eta_moves[j] != 0:
                    half = 0.5 * tape[t, places.hessian] * eta_moves[j]
                    for k in range(size):
                        hessian[j, k] += half * eta_moves[k]
            for j in range(first_other, first_lag):
                move = _direct_move(design, feeds, row, j)
                if move != 0:
                    hessian_row = places.hessian + feeds[j] * inputs
                    for k in range(size):
                        hessian[j, k] += move * tape[t, hessian_row] * eta_moves[k]
                    for k in range(first_other, first_lag):
                        hessian[j, k] += (
                            0.5 * move * _direct_move(design, feeds, row, k) * tape[t, hessian_row + feeds[k]]
                        )
        for k in range(size if wrap else 0):
            direct = 0.0
            if first_other <= k < first_lag and row >= 0:
                direct = tape[t, places.residual_slopes + feeds[k]] * _direct_move(design, feeds, row, k)
            remember(tangents, wrap, k, t, z_moves[k], tape[t, places.residual_slopes] * eta_moves[k] + direct)


@kernel(inner=True)
def series_derivatives(
    series: Recursion, slot_row: Array, responses: Responses, design: Array, feeds: Array, order: int, work: Workspace
) -> float:
    """Return the log-likelihood of a series, and leave its derivatives in `work`."""
    loglik = run_filter(series, slot_row, responses, order, work.memory, work.tape)
    gradient, hessian = work.gradient, work.hessian
    columns = design.shape[1]
    first_ar = len(feeds)
    first_ma = first_ar + len(series.ar_lags)
    gradient.fill(0.0)
    for t in range(series.first, series.end):
        for channel in range(len(work.by_eta) if slot_row[t] >= 0 else 0):
            work.by_eta[channel, slot_row[t]] = 0.0
    by = Cotangents(
        work.by_eta,
        gradient[columns:first_ar],
        gradient[first_ar:first_ma],
        gradient[first_ma:],
        work.by_slot[0],
        work.by_slot[1],
    )
    run_adjoint(series, slot_row, work.memory, work.tape, 1.0, by)
    for t in range(series.first, series.end):
        row = slot_row[t]
        for k in range(columns if row >= 0 else 0):
            gradient[k] += by.eta[feeds[k], row] * design[row, k]
    if order != GRADIENT:
        hessian.fill(0.0)
        _add_hessian(series, slot_row, design, feeds, responses.inputs, order == OBSERVED, work)
        for j in range(len(hessian)):
            for k in range(j + 1):
                hessian[j, k] = hessian[k, j] = hessian[j, k] + hessian[k, j]
    return loglik
