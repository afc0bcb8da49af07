"""Monte Carlo EM for a latent AR(1): the Gibbs sampler of its E-step, and the complete-data scores of its M-step."""

import numpy as np

from bayes_panels.kernels.compiled import call_row, kernel
from bayes_panels.kernels.predictive import local_loglik
from bayes_panels.kernels.row import L_E, SCORE, WIDTH
from bayes_panels.kernels.whiten import whiten, whiten_adjoint
from bayes_panels.parameters.backend import Array


@kernel
def _draw_state(
    rows: Array, data: tuple, mean: float, precision: float, touch: float, rng: np.random.Generator, out: Array
) -> float:
    """From Normal(mean, 1 / precision) times the rows' likelihood, by accept-reject.

    The log-likelihood is concave, so its tangent at any `touch` bounds it. A flat bound, as in the paper, accepts
    almost nothing where the rows say much. The tangent at the mode accepts the most.
    """
    family, outcomes, eta, dispersion = data
    sd = 1 / np.sqrt(precision)
    height, slope, curvature = local_loglik(rows, data, touch, out)
    for _ in range(200):
        miss = slope - precision * (touch - mean)
        if not abs(miss) * sd > 0.5:
            break
        touch += min(max(miss / (precision + curvature), -1.0), 1.0)
        height, slope, curvature = local_loglik(rows, data, touch, out)
    for _ in range(10_000_000):
        candidate = mean + slope / precision + sd * rng.standard_normal()
        shortfall = height + slope * (candidate - touch)
        for row in rows:
            shortfall -= call_row(family, outcomes, row, eta[row] + candidate, dispersion, SCORE, out)
        if rng.standard_exponential() > shortfall:
            return candidate
    return np.nan


@kernel
def gibbs(
    links: Array,
    sigma: float,
    first_row: Array,
    row_order: Array,
    data: tuple,
    curvature: Array,
    linear: Array,
    path: Array,
    count: int,
    sweeps: int,
    rng: np.random.Generator,
) -> Array:
    """`count` paths, `sweeps` apart, going on from `path`. exp(linear u - curvature u^2 / 2) is a guess at each
    state's likelihood, which only saves time."""
    size, out = len(links), np.zeros(WIDTH)
    sample, before, after, precision = np.empty((count, size)), np.zeros(size), np.zeros(size), np.empty(size)
    for t in range(size):
        a, c = links[t], links[t + 1] if t + 1 < size else 0.0
        total = 1 / (1 - a * a) + c * c / (1 - c * c)
        before[t], after[t], precision[t] = a / (1 - a * a) / total, c / (1 - c * c) / total, total / sigma**2
    for draw in range(count):
        for _ in range(sweeps):
            for t in range(size):
                mean = before[t] * path[t - 1] + after[t] * path[(t + 1) % size]
                touch = (precision[t] * mean + linear[t]) / (precision[t] + curvature[t])
                rows = row_order[first_row[t] : first_row[t + 1]]
                path[t] = _draw_state(rows, data, mean, precision[t], touch, rng, out)
                if np.isnan(path[t]):
                    return sample[:0]
        for t in range(size):
            sample[draw, t] = path[t]
    return sample


@kernel
def complete_scores(
    z: Array, table: Array, linear: Array, pattern: tuple, state: Array, data: tuple, design: Array, moves: Array
) -> Array:
    """For each whitened path: the joint log-density, less the prior's log-determinant; then its derivatives by the
    coefficients and by the table. `linear` falls by moves[state, coefficient] as a coefficient rises."""
    family, outcomes, eta, dispersion = data
    curvature, start, rows, entries = pattern
    fixed, one, out = design.shape[1], np.ones(1), np.zeros(WIDTH)
    found = np.zeros((len(z), 1 + fixed + len(table)))
    for draw in range(len(z)):
        x, total, factors, saved = whiten(z[draw], table, one, linear, curvature, start, rows, entries)
        own, x_bar = found[draw], np.zeros(len(x))
        own[0] = total[0]
        for row in range(len(eta)):
            own[0] += call_row(family, outcomes, row, eta[row] + x[state[row]], dispersion, SCORE, out)
            x_bar[state[row]] += out[L_E]
            for j in range(fixed):
                own[1 + j] += out[L_E] * design[row, j]
        bars = whiten_adjoint(x_bar, one, factors, saved, z[draw], table, one, linear, curvature, start, rows, entries)
        for t in range(len(x)):
            for j in range(fixed):
                own[1 + j] -= bars[3][t] * moves[t, j]
        for k in range(len(table)):
            own[1 + fixed + k] = bars[1][k]
    return found
