"""Eliminating a long path from a Gaussian system, where each of its states is coupled to few of the other elements.

The path's block is A = Q + weight curvature, given as in kernels/whiten.py. Its *cross block* with the others is
B T, where B is sparse by rows and T is a small `transform`. Then T'B' inv(A) B T takes time linear in the width of B,
where a factor of the whole takes its square.
"""

import numpy as np

from bayes_panels.kernels.compiled import REORDER, kernel
from bayes_panels.kernels.sparse import factor, factor_adjoint
from bayes_panels.kernels.whiten import PLACE, WHICH, dot, precision
from bayes_panels.parameters.backend import Array

VECTOR = 16  # B's width is best a multiple of this, which vector instructions take at once.


@kernel(inner=True, fastmath=REORDER)
def _solve_columns(start: Array, rows: Array, factors: Array, columns: Array) -> None:
    size, width = columns.shape
    lower = factors[size:]
    for j in range(size):
        for b in range(start[j], start[j + 1]):
            below, multiplier = rows[b], lower[b]
            for c in range(width):
                columns[below, c] -= multiplier * columns[j, c]
    for j in range(size - 1, -1, -1):
        scale = 1 / factors[j]  # Applying this with the first entry spares a pass.
        for b in range(start[j], start[j + 1]):
            below, multiplier = rows[b], lower[b]
            for c in range(width):
                columns[j, c] = scale * columns[j, c] - multiplier * columns[below, c]
            scale = 1.0
        if start[j] == start[j + 1]:
            for c in range(width):
                columns[j, c] *= scale


@kernel(inner=True, fastmath=REORDER)
def _transposed_product(left: Array, right: Array) -> Array:
    """Return left' right."""
    product = np.zeros((left.shape[1], right.shape[1]))
    for k in range(len(left)):
        for i in range(left.shape[1]):
            scale = left[k, i]
            for j in range(right.shape[1]):
                product[i, j] += scale * right[k, j]
    return product


@kernel(inner=True)
def transform_gram(gram: Array, transform: Array) -> Array:
    return _transposed_product(_transposed_product(gram, transform), transform)


@kernel(inner=True)
def transform_gram_adjoint(gram_bar: Array, transform: Array) -> Array:
    """Return the adjoint of `transform_gram`, plus its transpose."""
    back, symmetric = np.empty((len(gram_bar), len(transform))), np.empty(gram_bar.shape)
    for i in range(len(gram_bar)):
        for c in range(len(transform)):
            back[i, c] = transform[c, i]
        for k in range(len(gram_bar)):
            symmetric[i, k] = gram_bar[i, k] + gram_bar[k, i]
    return transform_gram(symmetric, back)


@kernel(fastmath=REORDER)
def eliminate(
    table: Array,
    weight: Array,
    curvature: Array,
    start: Array,
    rows: Array,
    entries: Array,
    cross_start: Array,
    cross_column: Array,
    cross_value: Array,
    transform: Array,
) -> tuple:
    """Return log det A and T'B' inv(A) B T; then the factors of A and inv(A) B, for the adjoint."""
    size, width = len(start) - 1, len(transform)
    factors = precision(table, weight[0], curvature, entries)
    logdet = factor(start, rows, factors)
    solved, gram = np.zeros((size, width)), np.zeros((width, width))
    for j in range(size):
        for b in range(cross_start[j], cross_start[j + 1]):
            solved[j, cross_column[b]] = cross_value[b]
    _solve_columns(start, rows, factors, solved)
    for j in range(size):
        for b in range(cross_start[j], cross_start[j + 1]):
            column, value = cross_column[b], cross_value[b]
            for c in range(width):
                gram[column, c] += value * solved[j, c]
    return np.full(1, logdet), transform_gram(gram, transform), factors, solved


@kernel(fastmath=REORDER)
def eliminate_adjoint(
    logdet_bar: Array,
    gram_bar: Array,
    factors: Array,
    solved: Array,
    table: Array,
    weight: Array,
    curvature: Array,
    start: Array,
    rows: Array,
    entries: Array,
    cross_start: Array,
    cross_column: Array,
    cross_value: Array,
    transform: Array,
) -> tuple:
    size, width = solved.shape
    by_gram = transform_gram_adjoint(gram_bar, transform)
    pulled = np.zeros((size, width))
    for j in range(size):
        for b in range(cross_start[j], cross_start[j + 1]):
            column, value = cross_column[b], cross_value[b]
            for c in range(width):
                pulled[j, c] += value * by_gram[column, c]
    _solve_columns(start, rows, factors, pulled)

    bar, table_bar = np.zeros(len(factors)), np.zeros(len(table))
    for j in range(size):
        bar[j] = logdet_bar[0] / factors[j]
    factor_adjoint(start, rows, factors, bar)
    for j in range(size):
        total = 0.0
        for c in range(width):
            total += pulled[j, c] * solved[j, c]
        bar[j] -= total / 2
        for b in range(start[j], start[j + 1]):
            below = rows[b]
            total = 0.0
            for c in range(width):
                total += pulled[j, c] * solved[below, c]
            bar[size + b] -= total
    for k in range(len(entries)):
        table_bar[entries[k, WHICH]] += bar[entries[k, PLACE]]
    return table_bar, np.full(1, dot(bar, curvature))
