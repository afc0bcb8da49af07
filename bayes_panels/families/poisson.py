"""Counts whose variance is their mean."""

from abc import abstractmethod
from types import MappingProxyType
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


def draw_wait(log_zero: Array, rng: np.random.Generator) -> Array:
    """Draw the share of the time that passes before the first event, given that there is one."""
    return np.log1p(rng.random(log_zero.shape) * np.expm1(log_zero)) / log_zero


class Counts(Family):
    """Declares what a zero-inflated or hurdle family needs of its count part."""

    links = (LOG,)
    support = COUNTS

    @abstractmethod
    def log_zero(self, row: Row) -> Any:
        """Return the log of the probability of a zero."""

    @abstractmethod
    def above(self, y: Array, row: Row) -> Array:
        """Return the probability of more than y, with all its digits where it is small."""

    @abstractmethod
    def draw_positive(self, row: Row, rng: np.random.Generator) -> Array:
        """Draw a count given that it is not zero: exactly, and with no retries however small the mean."""


class Poisson(Counts):
    name = "poisson"
    is_exponential = is_log_concave = True
    pymc_name = "Poisson"
    notation = Notation("Poisson(&mu;)", "&mu;", "a count with mean and variance μ")
    remedies = MappingProxyType(
        {
            "more zeros": "the negative_binomial or the zero_inflated_poisson family",
            "fewer zeros": "the hurdle_poisson family",
            "more spread": "the negative_binomial family",
        }
    )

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

    def log_zero(self, row: Row) -> Any:
        return -row.mu

    def above(self, y: Array, row: Row) -> Array:
        return special.pdtrc(y, row.mu)

    def draw_positive(self, row: Row, rng: np.random.Generator) -> Array:
        return 1 + draw_counts(row.mu * (1 - draw_wait(self.log_zero(row), rng)), rng)
