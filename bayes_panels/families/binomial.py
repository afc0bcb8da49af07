"""Successes out of a known number of trials."""

from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayes_panels.families.base import Family, Notation, Row
from bayes_panels.families.links import CLOGLOG, LOGIT, PROBIT
from bayes_panels.families.ranges import SUCCESSES
from bayes_panels.kernels.symbols import gammaln
from bayes_panels.parameters.backend import Array


class Binomial(Family):
    name = "binomial"
    links = (LOGIT, PROBIT, CLOGLOG)
    support = SUCCESSES
    modifier: ClassVar[str | None] = "trials"
    is_exponential = is_log_concave = True
    special_cases = ("bernoulli",)
    pymc_name = "Binomial"
    notation = Notation("Binomial({size}, p)", "p", "a number of successes, each with the probability p")
    remedies = MappingProxyType(dict.fromkeys(["more zeros", "more spread"], "the beta_binomial family"))

    def log_density(self, y: Any, row: Row) -> Any:
        failures = row.size - y
        arrangements = gammaln(row.size + 1) - gammaln(y + 1) - gammaln(failures + 1)
        return arrangements + y * row.log_mu + failures * row.link.log_complement(row.eta)

    def mean(self, row: Row) -> Any:
        return row.size * row.mu

    def variance(self, row: Row) -> Any:
        return self.mean(row) * row.link.complement(row.eta)

    def error(self, y: Any, row: Row) -> Any:
        """This form keeps its digits where success is all but certain."""
        return y * row.link.complement(row.eta) - (row.size - y) * row.mu

    def cdf(self, y: Array, row: Row) -> Array:
        inside = 1 - special.betainc(np.maximum(y, 0) + 1, np.maximum(row.size - y, 1), row.mu)
        return np.where(y < 0, 0, np.where(y >= row.size, 1, inside))

    def draw(self, row: Row, rng: np.random.Generator) -> Array:
        return np.where(np.isnan(row.mu), np.nan, rng.binomial(np.asarray(row.size, np.int64), np.nan_to_num(row.mu)))

    def pymc_arguments(self, row: Row) -> list[Any]:
        return [row.size, row.mu] if self.has_trials else [row.mu]
