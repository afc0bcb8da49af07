"""A family's row function over whole arrays."""

import numpy as np

from bayes_panels.kernels.compiled import kernel
from bayes_panels.kernels.row import VALUE, Responses, evaluate_row, places_of, scratch_for
from bayes_panels.parameters.backend import Array


@kernel
def row_derivatives(responses: Responses, order: int) -> tuple[float, Array, Array]:
    """The log-likelihood, score[input, row] and information[input, input, row]."""
    places = places_of(responses)
    rows = len(responses.outcomes)
    cells = scratch_for(responses)
    score = np.empty((places.inputs, rows))
    information = np.empty((places.inputs, places.inputs, rows))
    loglik = 0.0
    for row in range(rows):
        loglik += evaluate_row(responses, row, 0.0, order, cells, 0)
        for j in range(places.inputs):
            score[j, row] = cells[0, places.score + j]
            for k in range(places.inputs):
                information[j, k, row] = -cells[0, places.hessian + j * places.inputs + k]
    return loglik, score, information


@kernel
def log_densities(row_function: int, outcomes: Array, eta: Array, parameters: Array) -> Array:
    """[draw, row], for eta[draw, channel, row] and parameters[draw, parameter]."""
    result = np.empty((len(eta), len(outcomes)))
    for draw in range(len(eta)):
        responses = Responses(row_function, outcomes, eta[draw], parameters[draw])
        cells = scratch_for(responses)
        for row in range(len(outcomes)):
            result[draw, row] = evaluate_row(responses, row, 0.0, VALUE, cells, 0)
    return result
