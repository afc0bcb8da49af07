"""Counts with variance mean + mean**2 / alpha."""

import math
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy import special

from bayes_panels.families.advice import no_dispersion
from bayes_panels.families.base import Notation, Row
from bayes_panels.families.links import LOG
from bayes_panels.families.poisson import Counts, draw_counts, draw_wait
from bayes_panels.kernels.symbols import gammaln, log_expit_with_odds, log_rising
from bayes_panels.parameters.backend import Array
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import POSITIVE


def _failure(row: Row) -> Array:
    return special.expit(row.log_mu - np.log(row["nb_alpha"]))


class NegativeBinomial(Counts):
    name = "negative_binomial"
    parameter_links = MappingProxyType({"nb_alpha": LOG})
    is_exponential = is_log_concave = True
    special_cases = ("poisson",)
    pymc_name = "NegativeBinomial"
    notation = Notation(
        "NegativeBinomial(&mu;, nb_alpha)", "&mu;", "a count with mean μ and variance μ + μ² / nb_alpha"
    )
    remedies = MappingProxyType(
        {
            "more zeros": "the zero_inflated_negative_binomial family",
            "fewer zeros": "the hurdle_negative_binomial family",
            "more spread": "a formula for nb_alpha, or the negative_binomial_1 family",
        }
    )

    def log_density(self, y: Any, row: Row) -> Any:
        alpha = row["nb_alpha"]
        odds = row.mu / alpha
        arrangements = log_rising(alpha, y) + y * np.log(alpha) - gammaln(y + 1)
        return arrangements + y * log_expit_with_odds(row.log_mu - np.log(alpha), odds) - alpha * np.log1p(odds)

    def mean(self, row: Row) -> Any:
        return row.mu

    def variance(self, row: Row) -> Any:
        return row.mu * (1 + row.mu / row["nb_alpha"])

    def cdf(self, y: Array, row: Row) -> Array:
        return np.where(y < 0, 0, 1 - self.above(np.maximum(y, 0), row))

    def log_zero(self, row: Row) -> Any:
        return -row["nb_alpha"] * np.log1p(row.mu / row["nb_alpha"])

    def above(self, y: Array, row: Row) -> Array:
        return special.betainc(y + 1, row["nb_alpha"], _failure(row))

    def draw_positive(self, row: Row, rng: np.random.Generator) -> Array:
        """Such a count is a sum of logarithmic clusters that arrive at a steady rate. Draw the first, and the rest."""
        alpha = row["nb_alpha"]
        left = np.nan_to_num(1 - draw_wait(self.log_zero(row), rng)).clip(0)
        first = rng.logseries(np.nan_to_num(_failure(row)).clip(0, 1 - 1e-15))
        return first + draw_counts(row.mu / alpha * rng.gamma(alpha * left), rng)

    def draw(self, row: Row, rng: np.random.Generator) -> Array:
        return draw_counts(row.mu * rng.gamma(row["nb_alpha"], 1 / row["nb_alpha"], row.eta.shape), rng)

    def parameter(self, name: str, y: Array, eta_scale: float) -> Parameter:
        # Larger counts can show a smaller relative overdispersion, so the prior moves up with them.
        median = 5 * math.sqrt(max(y.mean(), 1))
        excess = (y.var() - y.mean()) / max(y.mean(), 1e-3) ** 2
        prior = Prior.rounded("LogNormal", math.log(median), 2)
        alpha = Parameter(name, POSITIVE, [prior], 1 / max(excess, 0.1 / median), allows_zero=False)
        alpha.advice = {math.inf: no_dispersion("poisson")}
        return alpha
