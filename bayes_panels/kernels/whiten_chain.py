"""The map of kernels/whiten.py where H is a chain with a border, in loops that need no indices.

The chain is the first n elements, each coupled only to the next: scalar paths, or one group's effects. The border is
the few others, which the data may couple to anything. With the chain's block L D L', its cross block B with the border,
and the border's block G,

    U = inv(L) [B, weight linear]        R R' = G - U' inv(D) U

A matrix is one vector: the chain's block as in kernels/chain.py, and then G's lower triangle in a square, by rows.
Only the data couple the chain to the border, so that block, `cross`, stands apart, as [border, chain].
"""

import numpy as np

from bayes_panels.kernels.chain import (
    INVERSE,
    LINK,
    factor_chain,
    factor_chain_adjoint,
    prior_matrix,
    prior_matrix_adjoint,
    solve_lower,
    solve_upper,
)
from bayes_panels.kernels.compiled import REORDER, kernel
from bayes_panels.parameters.backend import Array

# These rows of the chain follow its factor: sqrt(1 / D), inv(L) (weight linear - B x), x and Q x; then U.
SPREAD, LEFT, X, QX, U = range(2, 7)
# Of the border, these follow the rows of inv(R): its linear part, inv(R) times that, x and Q x.
LINEAR, WHITE, BORDER_X, BORDER_QX = range(4)


@kernel(inner=True)
def _whiten_border(z: Array, border: Array) -> float:
    """Turn R R' and the linear part into inv(R) and x. Return the log-determinant."""
    width = border.shape[1]
    logdet = 0.0
    for a in range(width + 1):
        target = a if a < width else width + WHITE
        for b in range(min(a + 1, width)):
            left = border[a, b]
            for k in range(b):
                left -= border[target, k] * border[b, k]
            border[target, b] = left / border[b, b] if b < a else np.sqrt(left)
    for a in range(width):
        logdet += 2 * np.log(border[a, a])
        inverse = 1 / border[a, a]
        for b in range(a + 1):
            total = -1.0 if a == b else 0.0
            for k in range(b, a):
                total += border[a, k] * border[k, b]
            border[a, b] = -total * inverse
            border[width + BORDER_X, b] += border[a, b] * (border[width + WHITE, a] + z[len(z) - width + a])
    return logdet


@kernel(inner=True)
def _whiten_border_adjoint(z: Array, border: Array, outer: float, z_bar: Array, bars: Array) -> None:
    """Pass the row BORDER_X of `bars` back to its row LINEAR, and to the derivative by R R' in the rows above."""
    width = border.shape[1]
    length = len(z) - width
    for a in range(width):
        total = 0.0
        for b in range(a + 1):
            total += border[a, b] * bars[width + BORDER_X, b]
        z_bar[length + a] = total
        for b in range(a + 1):
            bars[width + LINEAR, b] += border[a, b] * total
    half = np.zeros((width, width))
    for a in range(width):
        for k in range(width):
            middle = z_bar[length + a] * border[width + WHITE, k] + z_bar[length + k] * border[width + WHITE, a]
            middle += z[length + max(a, k)] * z_bar[length + min(a, k)] + outer * (a == k)
            for b in range(k + 1):
                half[a, b] -= middle / 2 * border[k, b]
    for k in range(width):
        for a in range(k + 1):
            for b in range(width):
                bars[a, b] += border[k, a] * half[k, b]


@kernel(fastmath=REORDER)
def whiten_chain(
    z: Array, table: Array, weight: Array, linear: Array, curvature: Array, cross: Array, entries: Array
) -> tuple:
    """Return x and -(x'Qx + log det H) / 2; then what the adjoint needs."""
    width, length = cross.shape
    scale = weight[0]
    prior = prior_matrix(table, entries, len(curvature))
    chain, border = np.empty((U + width + 1, length)), np.zeros((width + 4, width))
    total = factor_chain(prior, scale, curvature, chain)
    for a in range(width):
        for j in range(length):
            chain[U + a, j] = scale * cross[a, j]
    for j in range(length):
        chain[U + width, j] = scale * linear[j]
        chain[SPREAD, j] = np.sqrt(chain[INVERSE, j])
    solve_lower(chain, chain, U, U + width)

    for a in range(width + 1):
        for b in range(min(a + 1, width)):
            place = 2 * length + a * width + b
            left = prior[place] + scale * curvature[place] if a < width else scale * linear[length + b]
            for j in range(length):
                left -= chain[U + a, j] * chain[INVERSE, j] * chain[U + b, j]
            border[a, b] = left
    total += _whiten_border(z, border)

    x = np.empty(len(z))
    for j in range(length):
        chain[LEFT, j] = chain[U + width, j]
    for a in range(width):
        x[length + a] = value = border[width + BORDER_X, a]
        for j in range(length):
            chain[LEFT, j] -= value * chain[U + a, j]
        for b in range(width):
            border[width + BORDER_QX, b] += prior[2 * length + max(a, b) * width + min(a, b)] * value
    for j in range(length):
        chain[X, j] = chain[LEFT, j] * chain[INVERSE, j] + z[j] * chain[SPREAD, j]
    solve_upper(chain, chain, X, X)

    from_before = 0.0
    for j in range(length):
        x[j] = value = chain[X, j]
        below = prior[np.uint64(length + j)]
        chain[QX, j] = qx = from_before + prior[j] * value + below * chain[X, np.uint64(min(j + 1, length - 1))]
        total += value * qx
        from_before = below * value
    for a in range(width):
        total += border[width + BORDER_X, a] * border[width + BORDER_QX, a]
    return x, np.full(1, -total / 2), chain, border


@kernel(fastmath=REORDER)
def whiten_chain_adjoint(
    x_bar: Array,
    total_bar: Array,
    chain: Array,
    border: Array,
    z: Array,
    table: Array,
    weight: Array,
    linear: Array,
    curvature: Array,
    cross: Array,
    entries: Array,
) -> tuple:
    width, length = cross.shape
    outer, scale = total_bar[0], weight[0]
    z_bar, linear_bar = np.empty(len(z)), np.empty(len(z))
    # Each derivative lies in the row of its quantity.
    by_chain, by_border = np.empty(chain.shape), np.zeros(border.shape)
    last = len(chain) - 1
    for j in range(length):
        by_chain[last, j] = x_bar[j] - outer * chain[QX, j]
    solve_lower(chain, by_chain, last, last)
    for j in range(length):
        by_chain[X, j] = inner = by_chain[last, j]
        z_bar[j] = inner * chain[SPREAD, j]
        by_chain[LEFT, j] = by_chain[last, j] = inner * chain[INVERSE, j]
        by_chain[INVERSE, j] = inner * (chain[LEFT, j] * chain[INVERSE, j] + z[j] * chain[SPREAD, j] / 2) + outer / 2
    for a in range(width):
        total = x_bar[length + a] - outer * border[width + BORDER_QX, a]
        for j in range(length):
            total -= by_chain[LEFT, j] * chain[U + a, j]
        by_border[width + BORDER_X, a] = total
    _whiten_border_adjoint(z, border, outer, z_bar, by_border)

    bar = np.zeros(len(curvature))
    for a in range(width):
        value, by_linear = border[width + BORDER_X, a], by_border[width + LINEAR, a]
        for j in range(length):
            by_chain[QX, j] = by_linear * chain[last, j]
        for b in range(width):
            by_corner = by_border[a, b]
            bar[2 * length + max(a, b) * width + min(a, b)] += by_corner
            for j in range(length):
                by_chain[QX, j] += 2 * by_corner * chain[U + b, j]
        for j in range(length):
            scaled_cross = chain[U + a, j] * chain[INVERSE, j]
            by_chain[U + a, j] = -by_chain[QX, j] * chain[INVERSE, j] - value * by_chain[LEFT, j]
            by_chain[INVERSE, j] -= scaled_cross * (by_chain[QX, j] + by_linear * chain[last, j]) / 2
            by_chain[last, j] -= by_linear * scaled_cross
    solve_upper(chain, by_chain, U, last)

    weight_bar = 0.0
    for j in range(length - 1):
        by_chain[LINK, j] = -by_chain[X, j] * chain[X, j + 1]
    by_chain[LINK, length - 1] = 0.0
    for a in range(width + 1):
        for j in range(length - 1):
            by_chain[LINK, j] -= by_chain[U + a, j + 1] * chain[U + a, j]
    for a in range(width):
        linear_bar[length + a] = by_border[width + LINEAR, a]
        for j in range(length):
            weight_bar += by_chain[U + a, j] * cross[a, j]
    for j in range(length):
        linear_bar[j] = by_chain[last, j]
    factor_chain_adjoint(chain, by_chain, bar)
    for k in range(len(bar)):
        weight_bar += bar[k] * curvature[k]
    for j in range(len(z)):
        weight_bar += linear_bar[j] * linear[j]
        linear_bar[j] *= scale
    _add_quadratic_form_adjoint(outer, chain, border, bar)
    return z_bar, prior_matrix_adjoint(bar, entries, len(table)), np.full(1, weight_bar), linear_bar


@kernel(inner=True, fastmath=REORDER)
def _add_quadratic_form_adjoint(outer: float, chain: Array, border: Array, bar: Array) -> None:
    """Turn the derivative by H into that by Q, by adding the part that comes from x'Qx."""
    length, width = chain.shape[1], border.shape[1]
    for j in range(length):
        bar[j] -= outer / 2 * chain[X, j] * chain[X, j]
    for j in range(length - 1):
        bar[np.uint64(length + j)] -= outer * chain[X, j] * chain[X, j + 1]
    for a in range(width):
        for b in range(width):
            product = border[width + BORDER_X, a] * border[width + BORDER_X, b]
            bar[2 * length + max(a, b) * width + min(a, b)] -= outer / 2 * product
