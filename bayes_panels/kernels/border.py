"""The dense border of a sparse factor: its last rows, which most columns hold in full.

Fixed effects, or a circle, beside a long path make one. Nearly all the work is then between the border and the corner
where it meets itself. That is done here for many columns at once, in loops long enough for vector instructions.
"""

import numpy as np

from bayes_panels.kernels.compiled import REORDER, kernel
from bayes_panels.parameters.backend import Array

NARROWEST = 3
BATCH = 128  # The borders of so many columns stay in the fastest cache.


@kernel(inner=True)
def find_border(start: Array, rows: Array) -> tuple[int, Array]:
    """Return the border's width, as the middle column has it, and where it begins in each column.

    A column that lacks any of it, or lies in the corner, counts as having none. So do all if it is too narrow to pay.
    """
    size = len(start) - 1
    first, end = np.int64(start[size // 2]), np.int64(start[min(size // 2 + 1, size)])
    width = 0
    while width < end - first and rows[end - 1 - width] == size - 1 - width:
        width += 1
    if width < NARROWEST:
        return 0, start[1:]
    begins = np.empty(size, np.uint32)
    for j in range(size):
        place = np.int64(start[j + 1]) - width
        begins[j] = place if place >= start[j] and rows[place] == size - width else start[j + 1]
    return width, begins


@kernel(inner=True)
def _gather(start: Array, begins: Array, lower: Array, first: int, width: int, borders: Array) -> int:
    """Lay the borders of a batch of columns side by side, with zeros for one that has none. Return their number."""
    count = min(BATCH, len(begins) - width - first)
    for c in range(np.uint64(count)):
        place = begins[np.uint64(first) + c]
        has_border = place < start[np.uint64(first + 1) + c]
        for a in range(np.uint64(width)):
            borders[a, c] = lower[place + a] if has_border else 0.0
    return count


@kernel(inner=True, fastmath=REORDER)
def update_corner(start: Array, begins: Array, matrix: Array, width: int) -> None:
    """Subtract from the corner the contributions of the factored columns before it."""
    size = len(start) - 1
    corner = size - width
    borders, scaled = np.empty((width, BATCH)), np.empty(BATCH)
    for first in range(0, corner, BATCH):
        count = np.uint64(_gather(start, begins, matrix[size:], first, width, borders))
        for b in range(width):
            for c in range(count):
                scaled[c] = borders[b, c] * matrix[np.uint64(first) + c]
            for a in range(b, width):
                total = 0.0
                for c in range(count):
                    total += scaled[c] * borders[a, c]
                matrix[corner + b if a == b else size + start[corner + b] + a - b - 1] -= total


@kernel(inner=True, fastmath=REORDER)
def update_corner_adjoint(start: Array, begins: Array, factors: Array, bar: Array, width: int) -> None:
    """Pass the corner's derivatives back to the D and L of the columns before it."""
    size = len(start) - 1
    corner = size - width
    padded = (width + 3) // 4 * 4
    by_corner, borders, products = np.zeros((width, padded)), np.zeros((padded, BATCH)), np.zeros((width, BATCH))
    for b in range(width):
        by_corner[b, b] = 2 * bar[corner + b]
        for a in range(b + 1, width):
            by_corner[a, b] = by_corner[b, a] = bar[size + start[corner + b] + a - b - 1]
    for first in range(0, corner, BATCH):
        count = np.uint64(_gather(start, begins, factors[size:], first, width, borders))
        for a in range(width):
            for b in range(0, padded, 4):
                g0, g1, g2, g3 = by_corner[a, b], by_corner[a, b + 1], by_corner[a, b + 2], by_corner[a, b + 3]
                for c in range(count):
                    increment = (
                        g0 * borders[b, c] + g1 * borders[b + 1, c] + g2 * borders[b + 2, c] + g3 * borders[b + 3, c]
                    )
                    products[a, c] = products[a, c] + increment if b else increment
        for c in range(count):
            j = np.uint64(first) + c
            place = np.uint64(begins[j])
            pivot = factors[j]
            total = 0.0
            for a in range(np.uint64(start[j + np.uint64(1)]) - place):
                total += borders[a, c] * products[a, c]
                bar[np.uint64(size) + place + a] -= pivot * products[a, c]
            bar[j] -= total / 2
