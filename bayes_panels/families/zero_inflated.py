"""Counts of which some are structural zeros. The rest come from the count part, and may be zero too."""

from types import MappingProxyType
from typing import Any

import numpy as np

from bayes_panels.families.base import Notation, Row, split_constant
from bayes_panels.families.negative_binomial import NegativeBinomial
from bayes_panels.families.poisson import Poisson
from bayes_panels.families.zeros import WithZeros
from bayes_panels.parameters.backend import Array


class ZeroInflated(WithZeros):
    meanings = MappingProxyType({"zero": "the probability of a structural zero"})
    without_zeros = "There are no more zeros than the counts explain; use the {} family."

    def _log_zero(self, row: Row) -> Any:
        return np.logaddexp(np.log(row["zero"]), np.log1p(-row["zero"]) + self.counts.log_zero(row))

    def log_density(self, y: Any, row: Row) -> Any:
        constant, counted = split_constant(self.counts.log_density(y, row))
        return constant + np.where(y > 0, np.log1p(-row["zero"]) + counted, self._log_zero(row))

    def mean(self, row: Row) -> Any:
        return np.exp(np.log1p(-row["zero"])) * row.mu

    def variance(self, row: Row) -> Any:
        return np.exp(np.log1p(-row["zero"])) * (self.counts.variance(row) + row["zero"] * row.mu**2)

    def cdf(self, y: Array, row: Row) -> Array:
        return np.where(y < 0, 0, row["zero"] + (1 - row["zero"]) * self.counts.cdf(y, row))

    def draw(self, row: Row, rng: np.random.Generator) -> Array:
        return self.counts.draw(row, rng) * (rng.random(row.eta.shape) >= row["zero"])

    def step_information(self, y: Any, row: Row) -> Any:
        """A zero informs the counts by the probability that it came from them."""
        share = np.exp(np.log1p(-row["zero"]) + self.counts.log_zero(row) - self._log_zero(row))
        return np.where(y > 0, 1, share) * self.information(row)

    def zero_start(self, y: Array) -> float:
        return super().zero_start(y) / 2


class ZeroInflatedPoisson(ZeroInflated):
    name = "zero_inflated_poisson"
    counts_kind = Poisson
    special_cases = ("poisson",)
    notation = Notation(
        "ZeroInflatedPoisson(&mu;, zero)",
        "&mu;",
        "0 with the probability zero, and otherwise a Poisson count with mean μ",
    )
    remedies = MappingProxyType(
        {
            "more zeros": "a formula for zero, or the zero_inflated_negative_binomial family",
            "fewer zeros": "the hurdle_poisson family",
            "more spread": "the zero_inflated_negative_binomial family",
        }
    )


class ZeroInflatedNegativeBinomial(ZeroInflated):
    name = "zero_inflated_negative_binomial"
    counts_kind = NegativeBinomial
    without_dispersion = ZeroInflatedPoisson.name
    special_cases = ("poisson", "negative_binomial", ZeroInflatedPoisson.name)
    notation = Notation(
        "ZeroInflatedNegativeBinomial(&mu;, nb_alpha, zero)",
        "&mu;",
        "0 with the probability zero, and otherwise a count with mean μ and variance μ + μ² / nb_alpha",
    )
    remedies = MappingProxyType(
        {
            "more zeros": "a formula for zero",
            "fewer zeros": "the hurdle_negative_binomial family",
            "more spread": "a formula for nb_alpha",
        }
    )
