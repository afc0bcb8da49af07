"""From standard normal coordinates to latent values, through a Gaussian approximation of their posterior.

The prior precision Q is given by entries (place, which, row, column), each taking its value from `table`.
The data are stood in for by exp(weight (linear . x - x' curvature x / 2)). With H = Q + weight curvature
= L D L',

    x = inv(H) weight linear + inv(L') z / sqrt(D).

Any approximation gives the right posterior; a good one makes z independent of the variance parameters. With no
curvature this is the non-centred form.
"""

import numpy as np

from bayes_panels.kernels.compiled import REORDER, kernel
from bayes_panels.kernels.sparse import factor, factor_adjoint, solve_lower, solve_upper
from bayes_panels.parameters.backend import Array

PLACE, WHICH, ROW, COLUMN = range(4)


@kernel(inner=True, fastmath=REORDER)
def precision(table: Array, weight: float, curvature: Array, entries: Array) -> Array:
    """Return h on the pattern."""
    matrix = weight * curvature
    for k in range(len(entries)):
        matrix[entries[k, PLACE]] += table[entries[k, WHICH]]
    return matrix


@kernel(inner=True, fastmath=REORDER)
def dot(one: Array, other: Array) -> float:
    """Return the inner product by a loop, since the sampler links to no BLAS."""
    total = 0.0
    for k in range(len(one)):
        total += one[k] * other[k]
    return total


@kernel(fastmath=REORDER)
def whiten(
    z: Array,
    table: Array,
    weight: Array,
    linear: Array,
    curvature: Array,
    start: Array,
    rows: Array,
    entries: Array,
) -> tuple:
    """Return x and -(x'Qx + log det H) / 2; then what the adjoint needs."""
    size = len(z)
    scale = weight[0]
    factors = precision(table, scale, curvature, entries)
    x, saved = np.empty(size), np.empty((4, size))
    total = -factor(start, rows, factors)
    solved, spread, qx, kept = saved[0], saved[1], saved[2], saved[3]
    for j in range(size):
        solved[j] = scale * linear[j]
        spread[j] = 1 / np.sqrt(factors[j])
        qx[j] = 0.0
    solve_lower(start, rows, factors, solved)
    for j in range(size):
        x[j] = spread[j] * (spread[j] * solved[j] + z[j])
    solve_upper(start, rows, factors, x)
    for k in range(len(entries)):
        i, j = entries[k, ROW], entries[k, COLUMN]
        value = table[entries[k, WHICH]]
        qx[i] += value * x[j]
        if i != j:
            qx[j] += value * x[i]
    for j in range(size):
        total -= x[j] * qx[j]
        kept[j] = x[j]
    return x, np.full(1, total / 2), factors, saved


@kernel(fastmath=REORDER)
def whiten_adjoint(
    x_bar: Array,
    total_bar: Array,
    factors: Array,
    saved: Array,
    z: Array,
    table: Array,
    weight: Array,
    linear: Array,
    curvature: Array,
    start: Array,
    rows: Array,
    entries: Array,
) -> tuple:
    size = len(z)
    outer = total_bar[0]
    scale = weight[0]
    solved, spread, qx, x = saved[0], saved[1], saved[2], saved[3]
    z_bar, inner_bar, linear_bar = np.empty(size), np.empty(size), np.empty(size)
    bar, table_bar = np.empty(len(factors)), np.zeros(len(table))
    for j in range(size):
        inner_bar[j] = x_bar[j] - outer * qx[j]
    solve_lower(start, rows, factors, inner_bar)
    for j in range(size):
        inverse = spread[j] * spread[j]
        z_bar[j] = inner_bar[j] * spread[j]
        linear_bar[j] = inner_bar[j] * inverse
        bar[j] = -linear_bar[j] * (solved[j] * inverse + 0.5 * z[j] * spread[j]) - 0.5 * outer * inverse
    solve_upper(start, rows, factors, linear_bar)
    lower_bar = bar[size:]
    for j in range(size):
        by_x, by_linear = -inner_bar[j], -solved[j]
        for b in range(start[j], start[j + 1]):
            lower_bar[b] = by_x * x[rows[b]] + by_linear * linear_bar[rows[b]]
    factor_adjoint(start, rows, factors, bar)
    which = np.uint32(0)
    total = 0.0  # Most entries share their value with the one before, so their sum can stay in a register.
    for k in range(len(entries)):
        if entries[k, WHICH] != which:
            table_bar[which] += total
            which = entries[k, WHICH]
            total = 0.0
        i, j = entries[k, ROW], entries[k, COLUMN]
        total += bar[entries[k, PLACE]] - (0.5 if i == j else 1.0) * outer * x[i] * x[j]
    table_bar[which] += total
    weight_bar = dot(bar, curvature) + dot(linear_bar, linear)
    linear_bar *= scale
    return z_bar, table_bar, np.full(1, weight_bar), linear_bar
