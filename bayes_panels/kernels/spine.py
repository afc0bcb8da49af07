"""A curve along the ridge of a posterior, which the sampler's first coordinate follows.

The curve is a broken line with rounded corners. Its `bends` have a row for the line's slope far to the left, and then
a row for the change of slope at each corner. Each parameter has a column.
"""

from typing import NamedTuple

import numpy as np

from bayes_panels.kernels.compiled import kernel

FIRST_CORNER, SPACING, CORNERS = -2.5, 0.5, 11
ROUNDING = SPACING / 2  # Sharper corners would leave ripples in the slope.


class Hinge(NamedTuple):
    value: float
    slope: float
    curvature: float


@kernel(inner=True)
def hinge(position: float, row: int) -> Hinge:
    """Return what multiplies a row of the bends: the position itself, or a softplus that starts at a corner."""
    if row == 0:
        return Hinge(position, 1.0, 0.0)
    past = (position - FIRST_CORNER - SPACING * (row - 1)) / ROUNDING
    small = np.exp(-abs(past))
    slope = (1.0 if past > 0 else small) / (1 + small)
    return Hinge(ROUNDING * (max(past, 0.0) + np.log1p(small)), slope, small / (1 + small) ** 2 / ROUNDING)
