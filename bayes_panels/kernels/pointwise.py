"""A family's row function over whole arrays."""

import numpy as np

from bayes_panels.kernels.compiled import kernel
from bayes_panels.kernels.row import VALUE, Responses, evaluate_row, places_for, prepare, scratch_for
from bayes_panels.parameters.backend import Array


@kernel
def row_derivatives(responses: Responses, order: int) -> tuple[float, Array, Array]:
    """The log-likelihood, score[input, row] and information[input, input, row]."""
    inputs = responses.inputs
    hessian = places_for(inputs).hessian
    rows = len(responses.outcomes)
    cells = scratch_for(responses)
    score = np.empty((inputs, rows))
    information = np.empty((inputs, inputs, rows))
    loglik = 0.0
    for row in range(rows):
        loglik += evaluate_row(responses, row, 0.0, order, cells, 0)
        for j in range(inputs):
            score[j, row] = cells[0, j]
            for k in range(inputs):
                information[j, k, row] = -cells[0, hessian + j * inputs + k]
    return loglik, score, information


@kernel
def log_densities(row_function: int, outcomes: Array, eta: Array, parameters: Array) -> Array:
    """[draw, row], for eta[draw, channel, row] and parameters[draw, parameter]."""
    result = np.empty((len(eta), len(outcomes)))
    for draw in range(len(eta)):
        responses = prepare(row_function, outcomes, eta[draw], parameters[draw])
        cells = scratch_for(responses)
        for row in range(len(outcomes)):
            result[draw, row] = evaluate_row(responses, row, 0.0, VALUE, cells, 0)
    return result
