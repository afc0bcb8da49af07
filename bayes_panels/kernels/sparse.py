"""Sparse LDL' on a fixed pattern, with its adjoint.

A pattern is the strict lower triangle by columns: column j has rows[start[j]:start[j + 1]], ascending,
with the fill included. A matrix on it is one vector: the diagonal, then those entries.
"""

import numpy as np

from bayes_panels.kernels.border import find_border, update_corner, update_corner_adjoint
from bayes_panels.kernels.compiled import kernel
from bayes_panels.parameters.backend import Array

ONE = np.uint64(1)  # Unsigned places spare numba its test for negative ones.


@kernel
def fill_in(row_start: Array, columns: Array, most_work: float) -> tuple:
    """Return the factor's pattern, from the strict lower triangle by rows. It is empty if factoring costs too much."""
    size = len(row_start) - 1
    parent = np.full(size, -1)
    seen = np.empty(size, np.int64)
    start, rows = np.zeros(size + 1, np.uint32), np.empty(0, np.uint32)
    for counting in (True, False):
        taken = np.zeros(size, np.int64)
        work = 0.0
        for i in range(size):
            seen[i] = i
            for entry in range(row_start[i], row_start[i + 1]):
                j = columns[entry]
                while seen[j] != i:  # This walks up the elimination tree.
                    seen[j] = i
                    if not counting:
                        rows[start[j] + taken[j]] = i
                    taken[j] += 1
                    work += taken[j]
                    if parent[j] < 0:
                        parent[j] = i
                    j = parent[j]
            if work > most_work:
                return start[:0], rows
        if counting:
            for j in range(size):
                start[j + 1] = start[j] + taken[j]
            rows = np.empty(start[size], np.uint32)
    return start, rows


@kernel
def locate(start: Array, rows: Array, first: Array, second: Array) -> Array:
    """Return where each entry (first[k], second[k]) of a symmetric matrix lies."""
    places = np.empty(len(first), np.uint32)
    for k in range(len(first)):
        j = min(first[k], second[k])
        i = max(first[k], second[k])
        low = np.int64(start[j])
        high = np.int64(start[j + 1]) - 1
        while low < high:
            middle = (low + high) // 2
            if rows[middle] < i:
                low = middle + 1
            else:
                high = middle
        places[k] = j if i == j else len(start) - 1 + low
    return places


@kernel(fastmath={"contract"})
def factor(start: Array, rows: Array, matrix: Array) -> float:
    """Overwrite the matrix with D and L. Return its log-determinant, which is NaN unless it is definite."""
    size = len(start) - 1
    lower = matrix[size:]
    width, begins = find_border(start, rows)
    logdet, product = 0.0, 1.0
    for j in range(size):
        if j == size - width:
            update_corner(start, begins, matrix, width)
        pivot = matrix[j]
        product *= pivot
        if not 1e-150 < product < 1e150:  # A logarithm for each pivot would cost more than the rest.
            logdet = logdet + np.log(product)
            product = 1.0
        inverse = 1 / pivot
        border, end = np.uint64(begins[j]), np.uint64(start[j + 1])
        for b in range(np.uint64(start[j]), border):
            k = rows[b]
            entry = lower[b]
            multiplier = entry * inverse
            lower[b] = multiplier
            matrix[k] -= multiplier * entry
            target = np.uint64(start[k])
            for a in range(b + ONE, border):
                while rows[target] != rows[a]:
                    target += ONE
                lower[target] -= multiplier * lower[a]
                target += ONE
            apart = np.uint64(start[k + 1]) - end
            for a in range(border, end):
                lower[a + apart] -= multiplier * lower[a]
        for b in range(border, end):
            lower[b] *= inverse
    return logdet + np.log(product)


@kernel(fastmath={"contract"})
def factor_adjoint(start: Array, rows: Array, factors: Array, bar: Array) -> None:
    """Turn derivatives by D and L into derivatives by the matrix's stored entries, in place."""
    size = len(start) - 1
    lower = factors[size:]
    lower_bar = bar[size:]
    width, begins = find_border(start, rows)
    for j in range(size - 1, -1, -1):
        inverse = 1 / factors[j]
        first, border, end = np.uint64(start[j]), np.uint64(begins[j]), np.uint64(start[j + 1])
        pivot_bar = bar[j]
        for b in range(first, end):
            lower_bar[b] *= inverse
        for b in range(first, border):
            k = rows[b]
            multiplier = lower[b]
            spent = multiplier * bar[k]
            target = np.uint64(start[k])
            from_diagonal = spent
            for a in range(b + ONE, border):
                while rows[target] != rows[a]:
                    target += ONE
                lower_bar[a] -= multiplier * lower_bar[target]
                spent += lower[a] * lower_bar[target]
                target += ONE
            apart = np.uint64(start[k + 1]) - end
            for a in range(border, end):
                later = lower_bar[a + apart]
                lower_bar[a] -= multiplier * later
                spent += lower[a] * later
            lower_bar[b] -= spent + from_diagonal
            pivot_bar -= multiplier * (spent + lower_bar[b])
        for b in range(border, end):
            pivot_bar -= lower[b] * lower_bar[b]
        bar[j] = pivot_bar
        if j == size - width:
            update_corner_adjoint(start, begins, factors, bar, width)


@kernel(fastmath={"contract"})
def solve_lower(start: Array, rows: Array, factors: Array, vector: Array) -> None:
    lower = factors[len(vector) :]
    for j in range(len(vector)):
        known = vector[j]
        for b in range(start[j], start[j + 1]):
            vector[rows[b]] -= lower[b] * known


@kernel(fastmath={"contract"})
def solve_upper(start: Array, rows: Array, factors: Array, vector: Array) -> None:
    lower = factors[len(vector) :]
    for j in range(len(vector) - 1, -1, -1):
        total = vector[j]
        for b in range(start[j], start[j + 1]):
            total -= lower[b] * vector[rows[b]]
        vector[j] = total


@kernel(fastmath={"contract"})
def solve_upper_together(start: Array, rows: Array, factors: Array, vectors: Array) -> None:
    """Run `solve_upper` on vectors[element, k], which lets the loops over k use vector instructions."""
    lower = factors[len(vectors) :]
    total = np.empty(vectors.shape[1])
    for j in range(len(vectors) - 1, -1, -1):
        for k in range(len(total)):
            total[k] = vectors[j, k]
        for b in range(start[j], start[j + 1]):
            entry, row = lower[b], rows[b]
            for k in range(len(total)):
                total[k] -= entry * vectors[row, k]
        for k in range(len(total)):
            vectors[j, k] = total[k]


@kernel
def multiply(start: Array, rows: Array, matrix: Array, vector: Array) -> Array:
    size = len(vector)
    product = matrix[:size] * vector
    for j in range(size):
        for b in range(start[j], start[j + 1]):
            product[j] += matrix[size + b] * vector[rows[b]]
            product[rows[b]] += matrix[size + b] * vector[j]
    return product
