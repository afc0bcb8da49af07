"""Likelihoods of responses with categories, which have K predictors a row.

eta comes in K + 1 channels: channel 0 is added to every predictor, and channel k to predictor k alone. Such a
family's row function takes K in place of eta and finds the predictors in out[:K]. It writes their score to
out[K:2K] and then their K x K Hessian: the exact one at order SECOND, and a definite one at order MOMENTS.
"""

import numpy as np

from bayes_panels.kernels.compiled import REORDER, call_row, kernel
from bayes_panels.kernels.row import SCORE
from bayes_panels.parameters.backend import Array


@kernel
def _room(count: int) -> Array:
    return np.zeros(count * (count + 6))  # the row functions use the rest as scratch


@kernel
def categorised(eta: Array, dispersion: Array, family: Array, outcomes: Array) -> tuple:
    """The log-likelihood at eta[channel * rows + row]; then its derivatives, for the adjoint."""
    rows = len(outcomes)
    count = len(eta) // rows - 1
    loglik, score, out = 0.0, np.empty(len(eta)), _room(count)
    for row in range(rows):
        for k in range(count):
            out[k] = eta[row] + eta[(k + 1) * rows + row]
        loglik += call_row(family[0], outcomes, row, count, dispersion[0], SCORE, out)
        shared = 0.0
        for k in range(count):
            score[(k + 1) * rows + row] = out[count + k]
            shared += out[count + k]
        score[row] = shared
    return np.full(1, loglik), score


@kernel
def categorised_adjoint(
    total_bar: Array, score: Array, eta: Array, dispersion: Array, family: Array, outcomes: Array
) -> tuple:
    return (total_bar[0] * score,)


@kernel
def _by_channel(out: Array, count: int, second: bool, score: Array, hessian: Array) -> None:
    score[0] = hessian[0, 0] = 0.0
    for j in range(count):
        score[j + 1] = out[count + j]
        score[0] += out[count + j]
        total = 0.0
        for k in range(count if second else 0):
            hessian[j + 1, k + 1] = out[(2 + j) * count + k]
            total += out[(2 + j) * count + k]
        hessian[0, j + 1] = hessian[j + 1, 0] = total
        hessian[0, 0] += total


@kernel
def category_derivatives(family: int, outcomes: Array, eta: Array, dispersion: float, order: int) -> tuple:
    """For eta[channel, row]: the log-likelihood, score[row, channel] and hessian[row, channel, channel]."""
    channels, rows = eta.shape
    loglik, score, hessian, out = (
        0.0,
        np.empty((rows, channels)),
        np.empty((rows, channels, channels)),
        _room(channels - 1),
    )
    for row in range(rows):
        for k in range(1, channels):
            out[k - 1] = eta[0, row] + eta[k, row]
        loglik += call_row(family, outcomes, row, channels - 1, dispersion, order, out)
        _by_channel(out, channels - 1, True, score[row], hessian[row])
    return loglik, score, hessian


@kernel(fastmath=REORDER)
def category_clusters(
    family: int,
    outcomes: Array,
    dispersion: float,
    base: Array,
    design: Array,
    channel: Array,
    row_order: Array,
    first_row: Array,
    effects: Array,
    order: int,
) -> tuple:
    """Each cluster's log-likelihood and its derivatives by the design's columns, at effects[cluster, point],
    which multiply the last columns. Cluster c has the rows row_order[first_row[c]:first_row[c + 1]]."""
    (clusters, points, width), size, count = effects.shape, design.shape[1], len(base) - 1
    second = size if order != SCORE else 0
    loglik, gradient = np.zeros((clusters, points)), np.zeros((clusters, points, size))
    hessian = np.zeros((clusters, points, second, second))
    out, eta, score, curvature = (
        _room(count),
        np.empty(count + 1),
        np.empty(count + 1),
        np.empty((count + 1, count + 1)),
    )
    for c in range(clusters):
        for row in row_order[first_row[c] : first_row[c + 1]]:
            for q in range(points):
                for k in range(count + 1):
                    eta[k] = base[k, row]
                for k in range(width):
                    eta[channel[size - width + k]] += design[row, size - width + k] * effects[c, q, k]
                for k in range(count):
                    out[k] = eta[0] + eta[k + 1]
                loglik[c, q] += call_row(family, outcomes, row, count, dispersion, order, out)
                _by_channel(out, count, second > 0, score, curvature)
                for j in range(size):
                    gradient[c, q, j] += design[row, j] * score[channel[j]]
                    if second and design[row, j] != 0 and curvature[channel[j], channel[j]] != 0:
                        for k in range(size):
                            hessian[c, q, j, k] += design[row, j] * design[row, k] * curvature[channel[j], channel[k]]
    return loglik, gradient, hessian
