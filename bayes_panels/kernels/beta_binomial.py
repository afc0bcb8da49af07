"""The beta-binomial's cdf, as a sum of its chances. Its plain twin is SciPy's, which takes seconds."""

import math

import numpy as np

from bayes_panels.kernels.compiled import kernel
from bayes_panels.parameters.backend import Array

NEGLIGIBLE = 1e-17


@kernel(inner=True)
def _lower_tail(y: float, n: float, a: float, b: float, log_top: float) -> float:
    term = total = math.exp(log_top)
    while y > 0 and (a < 1 or term > NEGLIGIBLE * total):  # under a < 1 the chances rise again near 0
        term *= y * (n - y + b) / ((n - y + 1) * (y - 1 + a))
        total += term
        y -= 1
    return total


@kernel
def beta_binomial_cdf(y: Array, n: Array, a: Array, b: Array, log_chance: Array) -> Array:
    """Sums the tail away from the mean, from the log of the chance of y itself."""
    cdf = np.empty(len(y))
    for at in range(len(y)):
        if y[at] * (a[at] + b[at]) < n[at] * a[at]:
            cdf[at] = _lower_tail(y[at], n[at], a[at], b[at], log_chance[at])
        else:
            cdf[at] = 1 + math.exp(log_chance[at]) - _lower_tail(n[at] - y[at], n[at], b[at], a[at], log_chance[at])
    return cdf
