"""Counts whose variance is a multiple of their mean: mean x (1 + phi)."""

import math
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy import special

from bayes_panels.families.advice import no_dispersion
from bayes_panels.families.base import Family, Notation, Row
from bayes_panels.families.links import LOG
from bayes_panels.families.poisson import draw_counts
from bayes_panels.families.ranges import COUNTS
from bayes_panels.kernels.symbols import gammaln, log_rising
from bayes_panels.parameters.backend import Array
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import POSITIVE


class NegativeBinomial1(Family):
    name = "negative_binomial_1"
    links = (LOG,)
    support = COUNTS
    parameter_links = MappingProxyType({"nb_phi": LOG})
    special_cases = ("poisson",)
    pymc_name = "NegativeBinomial"
    notation = Notation("NegativeBinomial1(&mu;, nb_phi)", "&mu;", "a count with mean μ and variance μ (1 + nb_phi)")
    remedies = MappingProxyType(
        {
            "more zeros": "the zero_inflated_negative_binomial family",
            "fewer zeros": "the hurdle_negative_binomial family",
            "more spread": "the negative_binomial family, or a formula for nb_phi",
        }
    )

    def log_density(self, y: Any, row: Row) -> Any:
        size = row.mu / row["nb_phi"]
        return log_rising(size, y) + y * row.log_mu - (y + size) * np.log1p(row["nb_phi"]) - gammaln(y + 1)

    def mean(self, row: Row) -> Any:
        return row.mu

    def variance(self, row: Row) -> Any:
        return row.mu * (1 + row["nb_phi"])

    def cdf(self, y: Array, row: Row) -> Array:
        phi = row["nb_phi"]
        return np.where(y < 0, 0, 1 - special.betainc(np.maximum(y, 0) + 1, row.mu / phi, phi / (1 + phi)))

    def draw(self, row: Row, rng: np.random.Generator) -> Array:
        return draw_counts(rng.gamma(row.mu / row["nb_phi"], row["nb_phi"]), rng)

    def pymc_arguments(self, row: Row) -> list[Any]:
        return [row.mu, row.mu / row["nb_phi"]]

    def parameter(self, name: str, y: Array, eta_scale: float) -> Parameter:
        # At the mean count this is the negative binomial's default prior, since phi = mean / alpha there.
        median = math.sqrt(max(y.mean(), 1)) / 5
        excess = y.var() / max(y.mean(), 1e-3) - 1
        prior = Prior.rounded("LogNormal", math.log(median), 2)
        phi = Parameter(name, POSITIVE, [prior], max(excess, median), allows_zero=False)
        phi.advice = {0: no_dispersion("poisson")}
        return phi
