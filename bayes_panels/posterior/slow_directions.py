"""The few directions in which whitening by blocks leaves the latent values far from standard normal.

A shared path can rise while the units' own paths fall, and no block sees that. Such a direction has a large variance,
and the sampler would cross it by a slow random walk. So it is stretched to a variance of 1.
"""

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from bayes_panels.kernels.newton import DIFFERENCE, Gradient
from bayes_panels.parameters.backend import Array

MOST_DIRECTIONS = 8
SLOW = 2.0  # A direction is stretched if its variance is this many times both 1 and that of the best one left out.
MOST_VARIANCE = 1e4
ACCURACY, LANCZOS_VECTORS, RESTARTS = 2e-3, 60, 8


def stretches(log_density: Gradient, point: Array, leading: int) -> Array:
    """Return a matrix S such that z = v + S'S v has about the posterior's covariance, for a standard normal v.

    The standard normals z are the coordinates after the `leading` ones. S has a row for each direction.
    """
    size = len(point) - leading
    none = np.zeros((0, size))
    if size <= LANCZOS_VECTORS:
        return none
    gradient = log_density(point).gradient

    def curvature_missed(direction: Array) -> Array:
        change = log_density(point + np.pad(DIFFERENCE * direction, (leading, 0))).gradient - gradient
        return direction + np.nan_to_num(change[leading:]) / DIFFERENCE

    operator = LinearOperator((size, size), curvature_missed, dtype=float)
    start = np.random.default_rng(0).standard_normal(size)
    try:
        missed, directions = eigsh(
            operator, MOST_DIRECTIONS + 1, which="LA", v0=start, ncv=LANCZOS_VECTORS, maxiter=RESTARTS, tol=ACCURACY
        )
    except ArpackError:
        return none
    variances = np.minimum(1 / (1 - missed), MOST_VARIANCE)  # A direction with no peak is negative here, and left out.
    is_slow = variances > SLOW * max(variances[0], 1)
    return np.ascontiguousarray((directions[:, is_slow] * np.sqrt(np.sqrt(variances[is_slow]) - 1)).T)
