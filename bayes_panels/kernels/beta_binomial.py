"""The beta-binomial's cdf, as a sum of its probabilities. Its plain twin is SciPy's, which takes seconds."""

import math

import numpy as np

from bayes_panels.kernels.compiled import kernel
from bayes_panels.parameters.backend import Array

NEGLIGIBLE = 1e-17


@kernel(inner=True)
def _lower_tail(y: float, n: float, a: float, b: float, log_pmf: float) -> float:
    term = total = math.exp(log_pmf)
    while y > 0 and (a < 1 or term > NEGLIGIBLE * total):  # Where a < 1 the probabilities rise again near 0.
        term *= y * (n - y + b) / ((n - y + 1) * (y - 1 + a))
        total += term
        y -= 1
    return total


@kernel
def beta_binomial_cdf(y: Array, n: Array, a: Array, b: Array, log_pmf: Array) -> Array:
    """Sum the tail that leads away from the mean, starting from `log_pmf`, the log-probability of y itself."""
    cdf = np.empty(len(y))
    for row in range(len(y)):
        if y[row] * (a[row] + b[row]) < n[row] * a[row]:
            cdf[row] = _lower_tail(y[row], n[row], a[row], b[row], log_pmf[row])
        else:
            cdf[row] = 1 + math.exp(log_pmf[row]) - _lower_tail(n[row] - y[row], n[row], b[row], a[row], log_pmf[row])
    return cdf
