"""Counts whose zeros have a probability of their own. The rest come from the count part, truncated at zero."""

from types import MappingProxyType
from typing import Any

import numpy as np

from bayes_panels.families.base import Notation, Row, split_constant
from bayes_panels.families.negative_binomial import NegativeBinomial
from bayes_panels.families.poisson import Poisson
from bayes_panels.families.zeros import WithZeros
from bayes_panels.parameters.backend import Array

LEAST_PROBABILITY = 1e-300  # This bounds the probability of a positive count, which is 0 where there is no exposure.


class Hurdle(WithZeros):
    meanings = MappingProxyType({"zero": "the probability of a zero"})
    without_zeros = (
        "The data have no zeros, and the other estimates are those of the truncated counts. If a zero could have "
        "occurred, use the {} family."
    )

    def _positive(self, row: Row) -> Any:
        """Return the count part's probability of more than zero."""
        return np.maximum(-np.expm1(self.counts.log_zero(row)), LEAST_PROBABILITY)

    def log_density(self, y: Any, row: Row) -> Any:
        constant, counted = split_constant(self.counts.log_density(y, row))
        positive = np.log1p(-row["zero"]) + counted - np.log(self._positive(row))
        return constant + np.where(y > 0, positive, np.log(row["zero"]))

    def mean(self, row: Row) -> Any:
        return np.exp(np.log1p(-row["zero"])) * row.mu / self._positive(row)

    def variance(self, row: Row) -> Any:
        positive = self._positive(row)
        mean = row.mu / positive
        variance = np.maximum(self.counts.variance(row) / positive - mean**2 * np.exp(self.counts.log_zero(row)), 0)
        return np.exp(np.log1p(-row["zero"])) * (variance + row["zero"] * mean**2)

    def cdf(self, y: Array, row: Row) -> Array:
        above = self.counts.above(np.maximum(y, 0), row) / self._positive(row)
        return np.where(y < 0, 0, 1 - (1 - row["zero"]) * np.minimum(above, 1))

    def draw(self, row: Row, rng: np.random.Generator) -> Array:
        with np.errstate(invalid="ignore"):
            positive = np.where(row.mu == 0, 0, self.counts.draw_positive(row, rng))
        return positive * (rng.random(row.eta.shape) >= row["zero"])

    def step_information(self, y: Any, row: Row) -> Any:
        return np.where(y > 0, self.information(row), 0)


class HurdlePoisson(Hurdle):
    name = "hurdle_poisson"
    counts_kind = Poisson
    is_log_concave = True
    notation = Notation(
        "HurdlePoisson(&mu;, zero)",
        "&mu;",
        "0 with the probability zero, and otherwise a Poisson count with mean μ, given that it is not 0",
    )
    remedies = MappingProxyType({"more spread": "the hurdle_negative_binomial family"})


class HurdleNegativeBinomial(Hurdle):
    name = "hurdle_negative_binomial"
    counts_kind = NegativeBinomial
    without_dispersion = HurdlePoisson.name
    special_cases = (HurdlePoisson.name,)
    notation = Notation(
        "HurdleNegativeBinomial(&mu;, nb_alpha, zero)",
        "&mu;",
        "0 with the probability zero, and otherwise a negative binomial count with mean μ, given that it is not 0",
    )
    remedies = MappingProxyType({"more spread": "a formula for nb_alpha"})
