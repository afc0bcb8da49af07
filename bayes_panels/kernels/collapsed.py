"""A Gaussian model's marginal likelihood, with every coefficient integrated out.

Q is given as in kernels/whiten.py. With H = Q + weight curvature, the part that depends on the coefficients is
(linear' inv(H) linear - log det H) / 2. Where H is tridiagonal, this is the Kalman filter in information form.
"""

import numpy as np

from bayes_panels.kernels.compiled import REORDER, kernel
from bayes_panels.kernels.sparse import factor, factor_adjoint, solve_lower, solve_upper
from bayes_panels.kernels.whiten import PLACE, WHICH, dot, precision
from bayes_panels.parameters.backend import Array


@kernel(fastmath=REORDER)
def collapsed(
    table: Array, weight: Array, linear: Array, curvature: Array, start: Array, rows: Array, entries: Array
) -> tuple:
    """Return the part that depends on the coefficients; then the factors of H and the mode, for the adjoint."""
    factors = precision(table, weight[0], curvature, entries)
    x = linear.copy()
    total = -factor(start, rows, factors)
    solve_lower(start, rows, factors, x)
    for j in range(len(x)):
        total += x[j] * x[j] / factors[j]
        x[j] /= factors[j]
    solve_upper(start, rows, factors, x)
    return np.full(1, total / 2), factors, x


@kernel(fastmath=REORDER)
def collapsed_adjoint(
    total_bar: Array,
    factors: Array,
    x: Array,
    table: Array,
    weight: Array,
    linear: Array,
    curvature: Array,
    start: Array,
    rows: Array,
    entries: Array,
) -> tuple:
    size = len(x)
    outer = total_bar[0]
    bar, table_bar, linear_bar = np.zeros(len(factors)), np.zeros(len(table)), np.empty(size)
    for j in range(size):
        bar[j] = -0.5 * outer / factors[j]
    factor_adjoint(start, rows, factors, bar)
    for j in range(size):
        linear_bar[j] = outer * x[j]
        bar[j] -= 0.5 * linear_bar[j] * x[j]
        for b in range(start[j], start[j + 1]):
            bar[size + b] -= linear_bar[j] * x[rows[b]]
    for k in range(len(entries)):
        table_bar[entries[k, WHICH]] += bar[entries[k, PLACE]]
    return table_bar, np.full(1, dot(bar, curvature)), linear_bar
