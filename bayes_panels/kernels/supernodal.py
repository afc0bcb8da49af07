"""The factorisation and selected inverse of kernels/sparse.py, by dense products on supernodes.

A supernode is a run of columns that share the rows below it. Supernode s has the columns bounds[s]:bounds[s + 1].
Its *panel* is the dense block of L on those rows and columns.
"""

import numpy as np

from bayes_panels.kernels.compiled import REORDER, kernel
from bayes_panels.parameters.backend import Array

WIDEST = 32  # This limits a supernode's columns, since within it there are no matrix products.
STRIP = 64  # One matrix product takes so many rows of a panel.
LEAST_FOR_BLAS = 4  # columns
MOST_PADDING = 1.4  # times a column's entries
UNSIGNED = np.uint64  # An unsigned index spares numba its test for a negative one.


@kernel
def postorder(parents: Array) -> Array:
    """Return the nodes of a forest, each after all its descendants. A parent comes after its children in `parents`
    too, where the roots have the parent len(parents)."""
    size = len(parents)
    subtree = np.ones(size + 1, np.int64)
    for node in range(size):
        subtree[parents[node]] += subtree[node]
    order, free = np.empty(size, np.int64), np.empty(size + 1, np.int64)
    free[size] = size - 1  # This is the last place that is left for a node's descendants.
    for node in range(size - 1, -1, -1):
        place = free[parents[node]]
        order[place] = node
        free[node] = place - 1
        free[parents[node]] -= subtree[node]
    return order


@kernel
def relax(start: Array, rows: Array) -> tuple[Array, Array]:
    """Return a pattern in which a column has the rows of its parent's supernode, wherever that adds few zeros."""
    size = len(start) - 1
    last_of = np.empty(size, np.int64)
    last = size - 1
    for j in range(size - 1, -1, -1):
        count = np.int64(start[j + 1]) - np.int64(start[j])
        padded = last - j + np.int64(start[last + 1]) - np.int64(start[last])
        if not (count and rows[start[j]] <= last and padded <= MOST_PADDING * count):
            last = j
        last_of[j] = last
    new_start = np.zeros(size + 1, np.uint32)
    for j in range(size):
        new_start[j + 1] = new_start[j] + last_of[j] - j + start[last_of[j] + 1] - start[last_of[j]]
    new_rows = np.empty(new_start[size], np.uint32)
    for j in range(size):
        inside, below = last_of[j] - j, np.int64(start[last_of[j]])
        for k in range(np.int64(new_start[j + 1]) - np.int64(new_start[j])):
            new_rows[new_start[j] + k] = j + 1 + k if k < inside else rows[below + k - inside]
    return new_start, new_rows


def find_supernodes(start: Array, rows: Array) -> Array:
    """Return the bounds of the supernodes of a factor's pattern."""
    columns = np.arange(len(start) - 1)
    counts = np.diff(start.astype(np.int64))
    parents = np.append(rows, 0)[start[:-1]]
    continues = np.append(False, (counts[:-1] == counts[1:] + 1) & (parents[:-1] == columns[1:]))
    run_start = np.maximum.accumulate(np.where(continues, 0, columns))
    return np.append(np.flatnonzero((columns - run_start) % WIDEST == 0), len(columns))


@kernel(inner=True, forceinline=True)
def _find_offsets(start: Array, rows: Array, first: int, count: int, at: int, offsets: Array) -> None:
    """For each of the `count` rows from rows[first] that follows row `at`, find how far it is from the end of the
    column that row `at` names. That distance is the same in every column of a supernode."""
    column = rows[first + at]
    low, end = np.int64(start[column]), np.int64(start[column + 1])
    for later in range(at + 1, count):
        wanted = np.int64(rows[first + later])
        high = min(low + wanted - np.int64(rows[low]), end - 1)
        if rows[high] != wanted:
            while low < high:
                middle = (low + high) >> 1
                if rows[middle] < wanted:
                    low = middle + 1
                else:
                    high = middle
        offsets[later] = end - high
        low = high + 1


@kernel(inner=True, forceinline=True)
def _is_tail(offsets: Array, at: int, count: int) -> bool:
    """Return whether the rows after row `at` end its column, so that a loop over them needs no index."""
    return at + 1 < count and offsets[at + 1] == count - at - 1


@kernel(inner=True, forceinline=True)
def _supernode_ends(bounds: Array) -> Array:
    ends = np.empty(bounds[-1], np.int64)
    for supernode in range(len(bounds) - 1):
        for column in range(bounds[supernode], bounds[supernode + 1]):
            ends[column] = bounds[supernode + 1]
    return ends


@kernel(fastmath=REORDER)
def factor(start: Array, rows: Array, bounds: Array, tallest: int, matrix: Array) -> None:
    """Overwrite the matrix with D and L. `tallest` is the most entries that a column has."""
    size = len(start) - 1
    lower = matrix[size:]
    ends, offsets = _supernode_ends(bounds), np.empty(tallest, np.int64)
    panel, scaled, update = np.empty(tallest * WIDEST), np.empty(tallest * WIDEST), np.empty(tallest * STRIP)
    for supernode in range(len(bounds) - 1):
        first, last = bounds[supernode], bounds[supernode + 1]
        width, below = last - first, np.int64(start[last - 1])
        height = np.int64(start[last]) - below

        for j in range(first, last):
            column_start, length = UNSIGNED(start[j]), UNSIGNED(last - 1 - j + height)
            for k in range(first, j):
                source = UNSIGNED(np.int64(start[k]) + j - k)
                multiplier = lower[source - UNSIGNED(1)] * matrix[k]
                matrix[j] -= multiplier * lower[source - UNSIGNED(1)]
                for a in range(length):
                    lower[column_start + a] -= multiplier * lower[source + a]
            inverse = 1 / matrix[j]
            for a in range(length):
                lower[column_start + a] *= inverse

        uses_blas = width >= LEAST_FOR_BLAS
        for k in range(width if uses_blas else 0):
            source = UNSIGNED(np.int64(start[first + k + 1]) - height)
            for a in range(UNSIGNED(height)):
                panel[a * UNSIGNED(width) + UNSIGNED(k)] = lower[source + a]
                scaled[a * UNSIGNED(width) + UNSIGNED(k)] = lower[source + a] * matrix[first + k]

        # Column b of panel D panel' is taken from the column that row b names.
        known_until = 0
        for b in range(height):
            top = b - b % STRIP
            if uses_blas and b == top:
                tall = height - b
                count = STRIP if tall > STRIP else tall
                strip = scaled[b * width : (b + count) * width].reshape(count, width)
                rest = panel[b * width : height * width].reshape(tall, width)
                np.dot(strip, rest.T, update[: count * tall].reshape(count, tall))
            shift = UNSIGNED((b - top) * (height - top + 1) if uses_blas else 0)
            length = UNSIGNED(height - b)
            if not uses_blas:
                for a in range(length):
                    update[a] = 0.0
                for k in range(first, last):
                    source = UNSIGNED(np.int64(start[k + 1]) - height + b)
                    multiplier = lower[source] * matrix[k]
                    for a in range(length):
                        update[a] += multiplier * lower[source + a]
            target = np.int64(rows[below + b])
            if target >= known_until:
                _find_offsets(start, rows, below, height, b, offsets)
                known_until = ends[target]
            matrix[target] -= update[shift]
            end = np.int64(start[target + 1])
            if _is_tail(offsets, b, height):
                for a in range(UNSIGNED(1), length):
                    lower[UNSIGNED(end) - length + a] -= update[shift + a]
            else:
                for a in range(UNSIGNED(1), length):
                    lower[UNSIGNED(end - offsets[UNSIGNED(b) + a])] -= update[shift + a]


@kernel(fastmath=REORDER)
def selected_inverse(start: Array, rows: Array, bounds: Array, tallest: int, factors: Array) -> Array:
    """Return the entries of S = inv(L D L') on the pattern, by the recursion of Takahashi, Fagan and Chen (1973):

    S[i, j] = (i == j) / D[j] - sum over k > j of L[k, j] S[i, k]
    """
    size = len(start) - 1
    inverse = np.zeros(len(factors))
    lower, inverse_lower = factors[size:], inverse[size:]
    ends, offsets = _supernode_ends(bounds), np.empty(tallest, np.int64)
    panel, product = np.empty(tallest * WIDEST), np.empty(tallest * WIDEST)
    part, gathered = np.empty(tallest * WIDEST), np.empty(tallest * STRIP)
    for supernode in range(len(bounds) - 2, -1, -1):
        first, last = bounds[supernode], bounds[supernode + 1]
        width, below = last - first, np.int64(start[last - 1])
        height = np.int64(start[last]) - below

        uses_blas = width >= LEAST_FOR_BLAS
        for k in range(width if uses_blas else 0):
            source = UNSIGNED(np.int64(start[first + k + 1]) - height)
            for a in range(UNSIGNED(height)):
                panel[a * UNSIGNED(width) + UNSIGNED(k)] = lower[source + a]
                product[a * UNSIGNED(width) + UNSIGNED(k)] = 0.0

        # First the sum over the rows below the supernode. It reads one triangle of S, with the diagonal halved.
        known_until = 0
        for b in range(height):
            top = b - b % STRIP
            shift = UNSIGNED((b - top) * (height - top + 1) if uses_blas else 0)
            length = UNSIGNED(height - b)
            target = np.int64(rows[below + b])
            if target >= known_until:
                _find_offsets(start, rows, below, height, b, offsets)
                known_until = ends[target]
            gathered[shift] = inverse[target] / 2
            end = np.int64(start[target + 1])
            if _is_tail(offsets, b, height):
                for a in range(UNSIGNED(1), length):
                    gathered[shift + a] = inverse_lower[UNSIGNED(end) - length + a]
            else:
                for a in range(UNSIGNED(1), length):
                    gathered[shift + a] = inverse_lower[UNSIGNED(end - offsets[UNSIGNED(b) + a])]
            for k in range(first, first if uses_blas else last):
                source = UNSIGNED(np.int64(start[k + 1]) - height + b)
                multiplier, total = lower[source], 0.0
                for a in range(length):
                    total += gathered[a] * lower[source + a]
                    inverse_lower[source + a] -= gathered[a] * multiplier
                inverse_lower[source] -= total
            for a in range(UNSIGNED(b - top if uses_blas else 0)):
                gathered[shift - UNSIGNED(1) - a] = 0.0
            if uses_blas and b + 1 == min(top + STRIP, height):
                count, tall = b + 1 - top, height - top
                strip = gathered[: count * tall].reshape(count, tall)
                rest = panel[top * width : height * width].reshape(tall, width)
                np.dot(strip, rest, part[: count * width].reshape(count, width))
                for a in range(UNSIGNED(count * width)):
                    product[UNSIGNED(top * width) + a] += part[a]
                np.dot(strip.T, rest[:count], part[: tall * width].reshape(tall, width))
                for a in range(UNSIGNED(tall * width)):
                    product[UNSIGNED(top * width) + a] += part[a]
        for k in range(width if uses_blas else 0):
            column_start = UNSIGNED(np.int64(start[first + k + 1]) - height)
            for a in range(UNSIGNED(height)):
                inverse_lower[column_start + a] = -product[a * UNSIGNED(width) + UNSIGNED(k)]

        # Then the sum over the supernode's later columns, each of which stands for a row of S too.
        for j in range(last - 1, first - 1, -1):
            column_start = UNSIGNED(start[j])
            for k in range(j + 1, last):
                tail, source = column_start + UNSIGNED(k - j), UNSIGNED(start[k])
                multiplier = lower[tail - UNSIGNED(1)]
                total = multiplier * inverse[k]
                for a in range(UNSIGNED(last - 1 - k + height)):
                    total += lower[tail + a] * inverse_lower[source + a]
                    inverse_lower[tail + a] -= multiplier * inverse_lower[source + a]
                inverse_lower[tail - UNSIGNED(1)] -= total
            total = 1 / factors[j]
            for a in range(column_start, UNSIGNED(start[j + 1])):
                total -= lower[a] * inverse_lower[a]
            inverse[j] = total
    return inverse
