"""What Newton's method divides by where a row has several channels: a matrix that is positive semidefinite."""

from itertools import combinations
from typing import Any

import numpy as np

from bayes_panels.kernels.symbols import Symbol, derivative

MOST_CORRELATION = 0.95  # This limits the correlation of two predictors in an information that must be definite.


def step_matrix(log_density: Any, on_main: Any, main: Symbol, sides: list[Symbol]) -> list[list[Any]]:
    """Return the matrix for the main predictor, whose entry is `on_main`, and the other parameters' predictors."""
    channels = [main, *sides]
    scores = [derivative(log_density, channel) for channel in channels]
    # On a log or logit scale, a row's information on another parameter is near 1 at most.
    sizes = [on_main] + [
        np.maximum(-derivative(score, channel), np.minimum(score * score, 1.0))
        for score, channel in zip(scores[1:], sides, strict=True)
    ]
    matrix = [[size] * len(channels) for size in sizes]
    for j, k in combinations(range(len(channels)), 2):
        most = MOST_CORRELATION / (len(channels) - 1) * np.sqrt(sizes[j] * sizes[k])
        matrix[j][k] = matrix[k][j] = np.maximum(np.minimum(-derivative(scores[j], channels[k]), most), -most)
    return matrix


def on_channels(matrix: list[list[Any]], main: Symbol, channels: list[Symbol]) -> list[list[Any]]:
    """Channels beyond the matrix's add to the mean. Like the first, they inform only through the predictor `main`."""
    places = [at if at < len(matrix) else 0 for at in range(len(channels))]
    slopes = [1.0 if at else derivative(main, channel) for at, channel in zip(places, channels, strict=True)]
    inputs = list(zip(places, slopes, strict=True))
    return [[matrix[j][k] * first * second for k, second in inputs] for j, first in inputs]
