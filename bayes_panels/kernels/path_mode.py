"""latent/newton.py for one scalar path whose rows are log-concave, in one call."""

import numpy as np

from bayes_panels.kernels.compiled import kernel
from bayes_panels.kernels.newton import SURE_GAIN
from bayes_panels.kernels.row import OBSERVED, Responses, evaluate_row, places_for, scratch_for
from bayes_panels.kernels.states import RowsByState
from bayes_panels.parameters.backend import Array

MOST_TRIALS = 300


@kernel
def path_mode(
    diagonal: Array, below: Array, responses: Responses, rows: RowsByState, x: Array, tolerance: float
) -> tuple:
    """Move x to the mode, in place, under the prior precision Q with these entries; the last of `below` is 0.

    Return the joint log-density less half the log-determinant, or NaN where it fails; the information of each row;
    and for the states, L's entries, D, Q x and the rows' information.
    """
    size = len(x)
    hessian = places_for(responses.inputs).hessian
    cells = scratch_for(responses)
    by_row, states, move = np.empty(len(rows.order)), np.empty((4, size)), np.empty(size)
    left = np.empty(size)  # This is inv(L) times the slope.
    best, gain = -np.inf, np.inf
    for trial in range(MOST_TRIALS):
        log_joint = logdet = predicted_gain = link = off_diagonal = carried = 0.0
        for t in range(size):
            qx = off_diagonal * x[t - 1] + diagonal[t] * x[t] + below[t] * x[min(t + 1, size - 1)]
            slope, information = -qx, 0.0
            log_joint -= x[t] * qx / 2
            for k in range(rows.first[t], rows.first[t + 1]):
                log_joint += evaluate_row(responses, rows.order[k], x[t], OBSERVED, cells, 0)
                slope += cells[0, 0]
                information -= cells[0, hessian]
                by_row[rows.order[k]] = -cells[0, hessian]
            pivot = diagonal[t] + information - link * off_diagonal
            left[t] = carried = slope - link * carried
            off_diagonal = below[t]
            link = off_diagonal / pivot
            logdet += np.log(pivot)
            predicted_gain += carried * carried / pivot
            states[0, t], states[1, t], states[2, t], states[3, t] = link, pivot, qx, information
        if gain <= tolerance:
            return log_joint - logdet / 2, by_row, states
        has_risen = log_joint > best or gain < SURE_GAIN
        if not (has_risen or trial):
            break
        if has_risen:
            best, gain = log_joint, predicted_gain
        later = 0.0
        for t in range(size - 1, -1, -1):
            later = left[t] / states[1, t] - states[0, t] * later
            move[t] = later if has_risen else move[t] / 2
            x[t] += move[t] if has_risen else -move[t]
    return np.nan, by_row, states
