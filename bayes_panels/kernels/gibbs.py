"""Monte Carlo EM for a latent AR(1): the Gibbs sampler of its E-step, and the complete-data scores of its M-step."""

from typing import NamedTuple

import numpy as np

from bayes_panels.kernels.compiled import kernel
from bayes_panels.kernels.row import GRADIENT, Responses, evaluate_row, scratch_for
from bayes_panels.kernels.states import RowsByState, state_loglik, state_mode
from bayes_panels.kernels.whiten import whiten, whiten_adjoint
from bayes_panels.parameters.backend import Array


class Conditionals(NamedTuple):
    """Given the rest of a path, state t is normal about before[t] x[t - 1] + after[t] x[t + 1]."""

    before: Array
    after: Array
    variance: Array


@kernel(inner=True)
def _draw_state(
    responses: Responses,
    rows: RowsByState,
    t: int,
    mean: float,
    precision: float,
    guess: float,
    rng: np.random.Generator,
    cells: Array,
) -> float:
    """Draw from Normal(mean, 1 / precision) times the rows' likelihood, by accept-reject.

    The log-likelihood is concave, so any tangent bounds it. A flat bound, as in the paper, accepts almost nothing
    where the rows say much. The tangent at the mode accepts the most.
    """
    tangent = state_mode(responses, rows, t, mean, precision, guess, 0.5, 1.0, cells)
    sd = 1 / np.sqrt(precision)
    for _ in range(10_000_000):
        candidate = mean + tangent.slope / precision + sd * rng.standard_normal()
        bound = tangent.loglik + tangent.slope * (candidate - tangent.x)
        if rng.standard_exponential() > bound - state_loglik(responses, rows, t, candidate, cells):
            return candidate
    return np.nan


@kernel
def gibbs(
    prior: Conditionals,
    responses: Responses,
    rows: RowsByState,
    curvature: Array,
    linear: Array,
    path: Array,
    count: int,
    sweeps: int,
    rng: np.random.Generator,
) -> Array:
    """Draw `count` paths, `sweeps` apart, going on from `path`.

    The guess exp(linear u - curvature u^2 / 2) at each state's likelihood only saves time.
    """
    size = len(path)
    cells = scratch_for(responses)
    sample = np.empty((count, size))
    for draw in range(count):
        for _ in range(sweeps):
            for t in range(size):
                mean = prior.before[t] * path[t - 1] + prior.after[t] * path[(t + 1) % size]
                precision = 1 / prior.variance[t]
                guess = (precision * mean + linear[t]) / (precision + curvature[t])
                path[t] = _draw_state(responses, rows, t, mean, precision, guess, rng, cells)
                if np.isnan(path[t]):
                    return sample[:0]
        for t in range(size):
            sample[draw, t] = path[t]
    return sample


@kernel
def complete_scores(
    z: Array,
    table: Array,
    linear: Array,
    pattern: tuple,
    state: Array,
    responses: Responses,
    design: Array,
    moves: Array,
) -> Array:
    """Return for each whitened path the joint log-density less the prior's log-determinant, and its derivatives.

    Those are by the coefficients and by the table. `linear` falls by moves[state, coefficient] as a coefficient rises.
    """
    curvature, start, rows, entries = pattern
    fixed = design.shape[1]
    one = np.ones(1)
    cells = scratch_for(responses)
    scores = np.zeros((len(z), 1 + fixed + len(table)))
    for draw in range(len(z)):
        x, total, factors, saved = whiten(z[draw], table, one, linear, curvature, start, rows, entries)
        of_draw = scores[draw]
        x_bar = np.zeros(len(x))
        of_draw[0] = total[0]
        for row in range(len(design)):
            of_draw[0] += evaluate_row(responses, row, x[state[row]], GRADIENT, cells, 0)
            x_bar[state[row]] += cells[0, 0]
            for j in range(fixed):
                of_draw[1 + j] += cells[0, 0] * design[row, j]
        _, by_table, _, by_linear = whiten_adjoint(
            x_bar, one, factors, saved, z[draw], table, one, linear, curvature, start, rows, entries
        )
        for t in range(len(x)):
            for j in range(fixed):
                of_draw[1 + j] -= by_linear[t] * moves[t, j]
        for k in range(len(table)):
            of_draw[1 + fixed + k] = by_table[k]
    return scores
