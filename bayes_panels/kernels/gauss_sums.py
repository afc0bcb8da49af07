"""Sums of Gaussians from one even grid onto another, with next to no exponentials.

About any point, exp(-(y - x)^2 / 2) = exp(-y^2 / 2) exp(xy) exp(-x^2 / 2). Over an even grid of x, a sum of exp(xy) is
a polynomial in exp(y spacing), which Horner's rule gives for many y at once. Blocks of x keep its powers in a float.
"""

from typing import NamedTuple

import numpy as np

from bayes_panels.kernels.compiled import kernel
from bayes_panels.parameters.backend import Array

HALF_BLOCK, FARTHEST = 5.0, 44.0  # These are in s.d.s. A Gaussian underflows before their difference.
LANES = 8  # The scratch arrays are longer by so much, for vector instructions.
COEFFICIENT, BASE, SUM = range(3)


class Axis(NamedTuple):
    """Node k of `size` is at first + k spacing. The spacing may be negative or zero."""

    first: float
    spacing: float
    size: int


@kernel(inline="always")
def scratch_for_sums(nodes: int) -> Array:
    return np.empty((SUM + 1, nodes + LANES))


@kernel(inner=True)
def _within(axis: Axis, centre: float, radius: float) -> tuple[int, int]:
    """Return the first node within `radius` of the centre, and the number of such nodes."""
    spacing = axis.spacing if axis.spacing else 1e-300
    middle, half = (centre - axis.first) / spacing, radius / abs(spacing)
    low = np.fmin(np.fmax(np.ceil(middle - half), 0.0), axis.size)  # fmin and fmax turn NaN into no nodes.
    high = np.fmin(np.fmax(middle + half + 1, 0.0), axis.size)
    return int(low), int(high) - int(low)


@kernel(inner=True, fastmath={"contract"})
def add_gauss_sums(weights: Array, source: Axis, sums: Array, target: Axis, reach: float, scratch: Array) -> None:
    """Add to sums[k] each weights[n] exp(-(target_k - source_n)^2 / 2). Pairs over `reach` apart may be left out."""
    block = int(np.fmin(source.size, 1 + 2 * HALF_BLOCK / abs(source.spacing)))
    for begin in range(0, source.size, block):
        size = min(block, source.size - begin)
        dx, dy = source.spacing * (size > 1), target.spacing
        x = -dx * (size - 1) / 2
        centre = source.first + begin * source.spacing - x
        low, count = _within(target, centre, min(FARTHEST, reach + abs(x)))
        y = target.first + low * dy - centre

        scale = 1e-300  # Weights far out in a tail can be vast, and the powers would then overflow.
        for n in range(size):
            scale = np.fmax(scale, abs(weights[np.uint64(begin + n)]))
        gaussian, step, decay = np.exp(-x * x / 2), np.exp(-dx * (x + dx / 2)), np.exp(-dx * dx)
        for n in range(size + 3):
            scratch[COEFFICIENT, n] = weights[np.uint64(begin + n)] / scale * gaussian if n < size else 0.0
            gaussian *= step
            step *= decay
        padded = (count + LANES - 1) & -LANES
        base, ratio = np.exp(dx * y), np.exp(dx * dy)
        for k in range(padded):
            scratch[BASE, k], scratch[SUM, k] = base, 0.0
            base *= ratio
        for n in range((size - 1) & -4, -1, -4):  # Each pass over the sums takes four powers.
            a, b = scratch[COEFFICIENT, n + 3], scratch[COEFFICIENT, n + 2]
            c, d = scratch[COEFFICIENT, n + 1], scratch[COEFFICIENT, n]
            for k in range(padded):
                base = scratch[BASE, k]
                scratch[SUM, k] = (((scratch[SUM, k] * base + a) * base + b) * base + c) * base + d

        # `root` is the square root of the Gaussian.
        root, step, decay = np.exp(-y * y / 4), np.exp(-dy * (y + dy / 2) / 2), np.exp(-dy * dy / 2)
        tilt, ratio = np.exp(x * y), np.exp(x * dy)
        for k in range(count):
            sums[np.uint64(low + k)] += (scratch[SUM, k] * tilt * root) * (scale * root)
            tilt *= ratio
            root *= step
            step *= decay
