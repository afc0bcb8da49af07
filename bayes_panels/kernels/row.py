"""The contract between a family and the kernels.

A row's *inputs* are its channels of eta and then the family's shared parameters. Its row function is

    f(outcome, eta, stride, shift, prepared, inputs, order, cells) -> log-density

It reads the places Y, SIZE, CONSTANT and any WEIGHT of `outcome`. Channel k is eta[k * stride], and `shift` is added to
the first. `inputs` counts them all. It writes the derivatives that `order` asks for to `cells`; see `Places`.
"""

from typing import NamedTuple

import numpy as np

from bayes_panels.kernels.compiled import call_row, kernel
from bayes_panels.parameters.backend import Array

Y, SIZE, CONSTANT, WEIGHT = range(4)

# An order asks for no derivative, the first, the second too, or instead second ones that are concave in eta.
VALUE, GRADIENT, OBSERVED, EXPECTED = range(4)
PREPARE = -1  # This order works out, once for all rows, what depends on the shared parameters alone.
MOST_PREPARED = 128


class Responses(NamedTuple):
    """Holds some rows, and all that their distribution depends on."""

    row_function: int  # The function is given by its address.
    outcomes: Array  # [row, place]
    eta: Array  # [channel, row]
    inputs: int
    prepared: Array  # This has the shared parameters, and then what follows from them.


class Places(NamedTuple):
    """Says where each part of a row's cells begins, after the score. The residual is the one that GLARMA feeds back."""

    residual: int
    residual_slopes: int
    hessian: int
    residual_hessian: int
    end: int


@kernel(inline="always")
def places_for(inputs: int) -> Places:
    hessian = 2 * inputs + 1
    return Places(inputs, inputs + 1, hessian, hessian + inputs * inputs, hessian + 2 * inputs * inputs)


@kernel(inline="always")
def scratch_for(responses: Responses) -> Array:
    """Return an array for the cells of one row."""
    return np.zeros((1, places_for(responses.inputs).end))


@kernel(inline="always")
def evaluate_row(responses: Responses, row: int, shift: float, order: int, cells: Array, at: int) -> float:
    """Return the row's log-density with `shift` added to its eta, and fill cells[at]."""
    address, outcomes, eta, inputs, prepared = responses
    return call_row(address, outcomes, eta, row, shift, prepared, inputs, order, cells, at)


@kernel
def prepare(row_function: int, outcomes: Array, eta: Array, parameters: Array) -> Responses:
    prepared = np.empty(MOST_PREPARED)
    for k in range(len(parameters)):
        prepared[k] = parameters[k]
    responses = Responses(row_function, outcomes, eta, len(eta) + len(parameters), prepared)
    if len(parameters):
        evaluate_row(responses, 0, 0.0, PREPARE, scratch_for(responses), 0)
    return responses
