"""Counts whose variance is their mean."""

from typing import Any

import numpy as np
from scipy import special

from bayes_panels.families.base import Family, Notation, Row
from bayes_panels.families.links import LOG
from bayes_panels.families.ranges import COUNTS
from bayes_panels.kernels.symbols import gammaln
from bayes_panels.parameters.backend import Array

LARGEST_EXACT_RATE = 1e15


def draw_counts(rate: Array, rng: np.random.Generator) -> Array:
    """Beyond the range of NumPy's generator a count equals its rate to seven digits, and that is returned."""
    usual = rate < LARGEST_EXACT_RATE
    return np.where(usual, rng.poisson(np.where(usual, rate, 0)), np.round(rate))


class Poisson(Family):
    name = "poisson"
    links = (LOG,)
    support = COUNTS
    is_exponential = is_log_concave = True
    pymc_name = "Poisson"
    notation = Notation("Poisson(&mu;)", "&mu;", "a count with mean and variance μ")

    def log_density(self, y: Any, row: Row) -> Any:
        return y * row.log_mu - row.mu - gammaln(y + 1)

    def mean(self, row: Row) -> Any:
        return row.mu

    def variance(self, row: Row) -> Any:
        return row.mu

    def cdf(self, y: Array, row: Row) -> Array:
        return np.where(y < 0, 0, special.pdtr(np.maximum(y, 0), row.mu))

    def draw(self, row: Row, rng: np.random.Generator) -> Array:
        return draw_counts(row.mu, rng)
