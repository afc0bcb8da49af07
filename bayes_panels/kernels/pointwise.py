"""A family's row function over whole arrays."""

import numpy as np

from bayes_panels.kernels.compiled import kernel
from bayes_panels.kernels.row import PREPARE, VALUE, Responses, evaluate_row, places_for, prepare, scratch_for
from bayes_panels.parameters.backend import Array


@kernel
def row_derivatives(responses: Responses, order: int) -> tuple[float, Array, Array]:
    """Return the log-likelihood, score[input, row] and information[input, input, row]."""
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
    """Return the log-densities as [draw, row], for eta[draw, channel, row] and parameters[draw, parameter]."""
    result = np.empty((len(eta), len(outcomes)))
    if not len(eta):
        return result
    # Particles are many draws of few rows, so all draws share one set of arrays.
    responses = prepare(row_function, outcomes, np.zeros(eta.shape[1:]), parameters[0])
    cells = scratch_for(responses)
    for draw in range(len(eta)):
        for channel in range(eta.shape[1]):
            for row in range(len(outcomes)):
                responses.eta[channel, row] = eta[draw, channel, row]
        for k in range(parameters.shape[1]):
            responses.prepared[k] = parameters[draw, k]
        if parameters.shape[1]:
            evaluate_row(responses, 0, 0.0, PREPARE, cells, 0)
        for row in range(len(outcomes)):
            result[draw, row] = evaluate_row(responses, row, 0.0, VALUE, cells, 0)
    return result
