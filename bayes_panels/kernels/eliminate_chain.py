"""kernels/eliminate.py where the path is a chain, with no solve for the sparse columns of B.

Below its diagonal, a row of inv(A) is that diagonal entry times the row of inv(L). So with F = inv(L) B, the product
B' inv(A) B is the sum over the states of inv(A)[j, j] B[j]' (F[j] - B[j] / 2), plus its transpose. That is one pass.
The last columns of B, such as the response's, are `full`. They come as [column, state], and each takes a solve.

An entry of B takes one loop over a row of F, which also moves that row on from the state before. Writing one element of
the row would stall the vector instructions that read it next. So every state needs an entry, if only a zero.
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
from bayes_panels.kernels.compiled import REORDER, kernel, select
from bayes_panels.kernels.eliminate import transform_gram, transform_gram_adjoint
from bayes_panels.kernels.whiten import dot
from bayes_panels.parameters.backend import Array

VARIANCE = 2  # The diagonal of inv(A) follows the factor's rows.
CACHE_LINE = 8  # numbers


@kernel(inner=True)
def _aligned(buffer: Array, count: int) -> Array:
    """Return the part of `buffer` that begins on a cache line. A vector that straddles two is slow to read back."""
    first = (-np.int64(buffer.ctypes.data) // 8) % CACHE_LINE
    return buffer[first : first + count]


@kernel(inner=True)
def _solve(chain: Array, columns: Array) -> None:
    solve_lower(chain, columns, 0, len(columns) - 1)
    for a in range(len(columns)):
        for j in range(chain.shape[1]):
            columns[a, j] *= chain[INVERSE, j]
    solve_upper(chain, columns, 0, len(columns) - 1)


@kernel(fastmath=REORDER)
def eliminate_chain(
    table: Array,
    weight: Array,
    curvature: Array,
    entries: Array,
    cross_start: Array,
    cross_column: Array,
    cross_value: Array,
    full: Array,
    transform: Array,
) -> tuple:
    """Return log det A and T'B' inv(A) B T; then the factor and the solved full columns, for the adjoint."""
    length, width = full.shape[1], len(transform) - len(full)
    chain = np.empty((VARIANCE + 1, length))
    logdet = factor_chain(prior_matrix(table, entries, len(curvature)), weight[0], curvature, chain)
    variance = 0.0
    for back in range(length):
        at = np.uint64(length - 1 - back)
        chain[VARIANCE, at] = variance = chain[INVERSE, at] + chain[LINK, at] ** 2 * variance
    solved = full.copy()
    _solve(chain, solved)

    carried, half = _aligned(np.zeros(width + CACHE_LINE), width), np.zeros((len(transform), len(transform)))
    decay = 0.0
    for j in range(length):
        for b in range(cross_start[j], cross_start[j + 1]):
            column, value = cross_column[b], cross_value[b]
            scale = value * chain[VARIANCE, j]
            for c in range(width):
                before, entry = decay * carried[c], select(c == column, value, 0.0)
                half[column, c] += scale * (before + entry / 2)
                carried[c] = before + entry
            decay = 1.0
        decay = -chain[LINK, j]
    for a in range(len(full)):
        half_row = half[width + a]
        for j in range(length):
            for b in range(cross_start[j], cross_start[j + 1]):
                half_row[cross_column[b]] += cross_value[b] * solved[a, j]
        for other in range(len(full)):
            half_row[width + other] = dot(full[other], solved[a]) / 2
    for a in range(len(transform)):
        for c in range(a + 1):
            half[a, c] = half[c, a] = half[a, c] + half[c, a]
    return np.full(1, logdet), transform_gram(half, transform), chain, solved


@kernel(inner=True, fastmath=REORDER)
def _through_sparse_columns(
    chain: Array, by_half: Array, width: int, cross_start: Array, cross_column: Array, cross_value: Array
) -> Array:
    """Return the derivatives by the factor that come through the sparse columns of B."""
    length = chain.shape[1]
    by_chain = np.empty(chain.shape)
    kept = _aligned(np.empty(length * width + CACHE_LINE), length * width).reshape(length, width)
    carried = _aligned(np.zeros(width + CACHE_LINE), width)
    by_variance = link = 0.0
    for j in range(length):
        by_variance *= link * link
        decay = -link
        for b in range(cross_start[j], cross_start[j + 1]):
            column, value = cross_column[b], cross_value[b]
            total = 0.0
            for c in range(width):
                before, entry = decay * carried[c], select(c == column, value, 0.0)
                total += by_half[column, c] * (before + entry / 2)
                kept[j, c] = carried[c] = before + entry
            by_variance += value * total
            decay = 1.0
        link = chain[LINK, j]
        by_chain[INVERSE, j] = by_variance * chain[INVERSE, j]
        by_chain[LINK, j] = 2 * by_variance * link * chain[VARIANCE, min(j + 1, length - 1)]
    for j in range(length - 1, -1, -1):  # The last link was 0, so nothing is carried here.
        at = np.uint64(j)
        decay = -chain[LINK, at]
        for b in range(cross_start[j], cross_start[j + 1]):
            column, value = cross_column[b], cross_value[b]
            scale = value * chain[VARIANCE, at]
            total = 0.0
            for c in range(width):
                total += carried[c] * kept[at, c]
                carried[c] = decay * carried[c] + scale * by_half[column, c]
            by_chain[LINK, at] -= total if b == cross_start[at] else 0.0
            decay = 1.0
    return by_chain


@kernel(fastmath=REORDER)
def eliminate_chain_adjoint(
    logdet_bar: Array,
    gram_bar: Array,
    chain: Array,
    solved: Array,
    table: Array,
    weight: Array,
    curvature: Array,
    entries: Array,
    cross_start: Array,
    cross_column: Array,
    cross_value: Array,
    full: Array,
    transform: Array,
) -> tuple:
    length, width = full.shape[1], len(transform) - len(full)
    by_half = transform_gram_adjoint(gram_bar, transform)
    by_chain = _through_sparse_columns(chain, by_half, width, cross_start, cross_column, cross_value)
    for j in range(length):
        by_chain[INVERSE, j] -= logdet_bar[0]
    bar = np.empty(len(curvature))
    factor_chain_adjoint(chain, by_chain, bar)

    pulled = np.zeros(full.shape)
    for a in range(len(full)):
        by_half_row = by_half[width + a]
        for j in range(length):
            for b in range(cross_start[j], cross_start[j + 1]):
                pulled[a, j] += cross_value[b] * by_half_row[cross_column[b]]
        for other in range(len(full)):
            share = by_half_row[width + other] / 2
            for j in range(length):
                pulled[a, j] += share * full[other, j]
    _solve(chain, pulled)
    below_bar = bar[length:]
    for a in range(len(full)):
        for j in range(length):
            bar[j] -= pulled[a, j] * solved[a, j]
        for j in range(length - 1):
            below_bar[j] -= pulled[a, j] * solved[a, j + 1] + pulled[a, j + 1] * solved[a, j]
    return prior_matrix_adjoint(bar, entries, len(table)), np.full(1, dot(bar, curvature))
