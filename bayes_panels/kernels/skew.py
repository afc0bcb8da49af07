"""A change of coordinate that makes a skewed posterior about normal.

The log of an s.d. that may be zero has a long tail on one side, and on the other a wall where trajectories diverge.
Such a log-density is like mx - exp(mx), with m the skew. Under the map below it is close to a parabola on both sides:
the map grows as a logarithm towards the wall, and as a square along the tail.
"""

from typing import NamedTuple

import numpy as np

from bayes_panels.kernels.compiled import kernel


class Skewed(NamedTuple):
    value: float
    slope: float
    log_slope_derivative: float


@kernel(inner=True)
def skewed(shift: float, skew: float) -> Skewed:
    """Return the map at `shift`, for a skew that is not zero. At zero the map is 0, with slope 1."""
    u = skew * shift
    root = np.sqrt(u * u + 4)
    arc = np.arcsinh(u / 2)
    tail = np.exp(-2 * arc)
    return Skewed(
        (4 * arc + 1 - tail) / (3 * skew),
        (4 + 2 * tail) / (3 * root),
        -skew * (u / root + 2 * tail / (2 + tail)) / root,
    )
