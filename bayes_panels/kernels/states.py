"""The log-likelihood of one state of a scalar path, and its mode under a normal prior."""

from typing import NamedTuple

import numpy as np

from bayes_panels.kernels.compiled import kernel
from bayes_panels.kernels.row import OBSERVED, VALUE, Responses, evaluate_row, places_for
from bayes_panels.parameters.backend import Array


class RowsByState(NamedTuple):
    """State t has the rows order[first[t]:first[t + 1]]."""

    first: Array
    order: Array


def rows_by_state(state: Array, states: int) -> RowsByState:
    order = np.argsort(state, kind="stable")
    return RowsByState(np.searchsorted(state[order], np.arange(states + 1)), order)


@kernel(inner=True, forceinline=True)
def state_loglik(responses: Responses, rows: RowsByState, t: int, x: float, cells: Array) -> float:
    loglik = 0.0
    for k in range(rows.first[t], rows.first[t + 1]):
        loglik += evaluate_row(responses, rows.order[k], x, VALUE, cells, 0)
    return loglik


class Tangent(NamedTuple):
    """Holds the rows' log-likelihood around the state x."""

    x: float
    loglik: float
    slope: float
    curvature: float  # The curvature is never negative.


@kernel(inner=True)
def state_mode(
    responses: Responses,
    rows: RowsByState,
    t: int,
    mean: float,
    precision: float,
    x: float,
    accuracy: float,
    longest_step: float,
    cells: Array,
) -> Tangent:
    """Search from x for the mode under a normal prior, until the slope is below `accuracy` for each prior s.d."""
    places = places_for(responses.inputs)
    for steps_left in range(200, -1, -1):
        loglik = slope = curvature = 0.0
        for k in range(rows.first[t], rows.first[t + 1]):
            loglik += evaluate_row(responses, rows.order[k], x, OBSERVED, cells, 0)
            slope += cells[0, 0]
            curvature += max(-cells[0, places.hessian], 0.0)
        posterior_slope = slope - precision * (x - mean)
        if not (steps_left and abs(posterior_slope) > accuracy * np.sqrt(precision)):
            break
        x += min(max(posterior_slope / (precision + curvature), -longest_step), longest_step)
    return Tangent(x, loglik, slope, curvature)
