"""The contract between a family and the kernels.

A row's *inputs* are its channels of eta and then the family's parameters. Its row function is
`f(outcome, inputs, order, cells) -> log-density`, where `inputs` counts them. It reads the places Y, SIZE and
CONSTANT of `outcome`, finds the inputs in the first cells, and writes derivatives by them to the later cells.
"""

from typing import NamedTuple

import numpy as np

from bayes_panels.kernels.compiled import call_row, kernel
from bayes_panels.parameters.backend import Array

Y, SIZE, CONSTANT = range(3)

# The orders: no derivative, the first, the second too, or in their place ones that bend the right way in eta.
VALUE, GRADIENT, OBSERVED, EXPECTED = range(4)


class Responses(NamedTuple):
    """Some rows, and all that their distribution depends on."""

    row_function: int  # its address
    outcomes: Array  # [row, place]
    eta: Array  # [channel, row]
    parameters: Array  # that all rows share


class Places(NamedTuple):
    """Where each part of a row's cells begins. The residual is the one that GLARMA feeds back."""

    inputs: int  # how many there are
    score: int
    residual: int
    residual_slopes: int
    hessian: int
    residual_hessian: int
    end: int


@kernel(inline="always")
def places_for(inputs: int) -> Places:
    hessian = 3 * inputs + 1
    square = inputs * inputs
    return Places(inputs, inputs, 2 * inputs, 2 * inputs + 1, hessian, hessian + square, hessian + 2 * square)


@kernel(inline="always")
def places_of(responses: Responses) -> Places:
    return places_for(len(responses.eta) + len(responses.parameters))


@kernel(inline="always")
def scratch_for(responses: Responses) -> Array:
    """The cells of one row."""
    return np.zeros((1, places_of(responses).end))


@kernel(inline="always")
def load_row(responses: Responses, row: int, cells: Array, at: int) -> int:
    """Write the row's inputs to cells[at], and count them."""
    channels = len(responses.eta)
    for k in range(channels):
        cells[at, k] = responses.eta[k, row]
    for k in range(len(responses.parameters)):
        cells[at, channels + k] = responses.parameters[k]
    return channels + len(responses.parameters)


@kernel(inline="always")
def evaluate_row(responses: Responses, row: int, shift: float, order: int, cells: Array, at: int) -> float:
    """The row's log-density with `shift` added to its eta. Fills cells[at]."""
    inputs = load_row(responses, row, cells, at)
    cells[at, 0] += shift
    return call_row(responses.row_function, responses.outcomes, row, inputs, order, cells, at)
