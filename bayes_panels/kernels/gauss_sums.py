"""Sums of Gaussians from one even grid onto another, with next to no exponentials.

About any point, exp(-(y - x)^2 / 2) = exp(-y^2 / 2) exp(xy) exp(-x^2 / 2). Over an even grid of x, a sum of exp(xy) is
a polynomial in exp(y spacing), which Horner's rule gives for many y at once. Blocks of x keep its powers in a float.
"""

from typing import NamedTuple

import numpy as np

from bayes_panels.kernels.compiled import kernel
from bayes_panels.parameters.backend import Array

HALF_BLOCK, FARTHEST = 5.0, 44.0  # in s.d.s; a Gaussian underflows before their difference
LANES = 8  # rooms are longer by so much, for vector instructions
COEFFICIENT, BASE, SUM = range(3)


class Axis(NamedTuple):
    """Node k of `size` is at first + k spacing. The spacing may be negative or zero."""

    first: float
    spacing: float
    size: int


@kernel(inline="always")
def room_for(nodes: int) -> Array:
    return np.empty((SUM + 1, nodes + LANES))


@kernel(inner=True)
def _within(axis: Axis, centre: float, radius: float) -> tuple[int, int]:
    """The first of the nodes so near to the centre, and how many there are."""
    spacing = axis.spacing if axis.spacing else 1e-300
    middle, half = (centre - axis.first) / spacing, radius / abs(spacing)
    low = np.fmin(np.fmax(np.ceil(middle - half), 0.0), axis.size)  # these turn NaN into no nodes
    high = np.fmin(np.fmax(middle + half + 1, 0.0), axis.size)
    return int(low), int(high) - int(low)


@kernel(inner=True, fastmath={"contract"})
def add_gauss_sums(heights: Array, source: Axis, sums: Array, target: Axis, reach: float, room: Array) -> None:
    """Add to sums[k] each heights[n] exp(-(target_k - source_n)^2 / 2). Pairs over `reach` apart may be left out."""
    block = int(np.fmin(source.size, 1 + 2 * HALF_BLOCK / abs(source.spacing)))
    for begin in range(0, source.size, block):
        size = min(block, source.size - begin)
        dx, dy = source.spacing * (size > 1), target.spacing
        x = -dx * (size - 1) / 2
        centre = source.first + begin * source.spacing - x
        low, count = _within(target, centre, min(FARTHEST, reach + abs(x)))
        y = target.first + low * dy - centre

        scale = 1e-300  # heights far out in a tail can be vast, and would leave no room for the powers
        for n in range(size):
            scale = np.fmax(scale, abs(heights[np.uint64(begin + n)]))
        bell, step, decay = np.exp(-x * x / 2), np.exp(-dx * (x + dx / 2)), np.exp(-dx * dx)
        for n in range(size + 3):
            room[COEFFICIENT, n] = heights[np.uint64(begin + n)] / scale * bell if n < size else 0.0
            bell *= step
            step *= decay
        padded = (count + LANES - 1) & -LANES
        base, ratio = np.exp(dx * y), np.exp(dx * dy)
        for k in range(padded):
            room[BASE, k], room[SUM, k] = base, 0.0
            base *= ratio
        for n in range((size - 1) & -4, -1, -4):  # four powers for each pass over the sums
            a, b = room[COEFFICIENT, n + 3], room[COEFFICIENT, n + 2]
            c, d = room[COEFFICIENT, n + 1], room[COEFFICIENT, n]
            for k in range(padded):
                base = room[BASE, k]
                room[SUM, k] = (((room[SUM, k] * base + a) * base + b) * base + c) * base + d

        root, step, decay = np.exp(-y * y / 4), np.exp(-dy * (y + dy / 2) / 2), np.exp(-dy * dy / 2)  # of the bell
        tilt, ratio = np.exp(x * y), np.exp(x * dy)
        for k in range(count):
            sums[np.uint64(low + k)] += (room[SUM, k] * tilt * root) * (scale * root)
            tilt *= ratio
            root *= step
            step *= decay
