"""Successes out of a known number of trials, whose probability varies from row to row as a beta."""

import math
from types import MappingProxyType
from typing import Any

import numpy as np

from bayes_panels.families.advice import no_dispersion
from bayes_panels.families.base import Family, Notation, Row
from bayes_panels.families.links import CLOGLOG, LOG, LOGIT, PROBIT
from bayes_panels.families.ranges import SUCCESSES
from bayes_panels.kernels.beta_binomial import beta_binomial_cdf
from bayes_panels.kernels.symbols import gammaln, log_rising
from bayes_panels.parameters.backend import Array
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import POSITIVE

USUAL_PRECISION = 30.0
LEAST_SHAPE = 1e-300


def _shapes(row: Row) -> tuple[Any, Any]:
    return row.mu * row["bb_precision"], row.link.complement(row.eta) * row["bb_precision"]


class BetaBinomial(Family):
    name = "beta_binomial"
    links = (LOGIT, PROBIT, CLOGLOG)
    support = SUCCESSES
    modifier = "trials"
    parameter_links = MappingProxyType({"bb_precision": LOG})
    special_cases = ("binomial", "bernoulli")
    pymc_name = "BetaBinomial"
    notation = Notation(
        "BetaBinomial({size}, p, bb_precision)",
        "p",
        "a number of successes, whose probability varies about p with the variance p (1 - p) / (1 + bb_precision)",
    )
    remedies = MappingProxyType({"more spread": "a formula for bb_precision"})

    def log_density(self, y: Any, row: Row) -> Any:
        failures = row.size - y
        a, b = _shapes(row)
        arrangements = gammaln(row.size + 1) - gammaln(y + 1) - gammaln(failures + 1)
        binomial = arrangements + y * row.log_mu + failures * row.link.log_complement(row.eta)
        return binomial + log_rising(a, y) + log_rising(b, failures) - log_rising(row["bb_precision"], row.size)

    def mean(self, row: Row) -> Any:
        return row.size * row.mu

    def variance(self, row: Row) -> Any:
        return self.mean(row) * row.link.complement(row.eta) * (1 + (row.size - 1) / (1 + row["bb_precision"]))

    def cdf(self, y: Array, row: Row) -> Array:
        inside = np.clip(y, 0, row.size)
        with np.errstate(all="ignore"):
            parts = np.broadcast_arrays(inside, row.size, *_shapes(row), self.log_density(inside, row))
        cdf = beta_binomial_cdf(*(np.array(part, float).ravel() for part in parts)).reshape(parts[0].shape)
        return np.where(y < 0, 0, np.where(y >= row.size, 1, cdf.clip(0, 1)))

    def draw(self, row: Row, rng: np.random.Generator) -> Array:
        probabilities = rng.beta(*(np.fmax(shape, LEAST_SHAPE) for shape in _shapes(row)))
        return np.where(np.isnan(row.mu), np.nan, rng.binomial(np.asarray(row.size, np.int64), probabilities))

    def pymc_arguments(self, row: Row) -> list[Any]:
        return [*_shapes(row), row.size]

    def parameter(self, name: str, y: Array, eta_scale: float) -> Parameter:
        prior = Prior.rounded("LogNormal", math.log(USUAL_PRECISION), 2)
        precision = Parameter(name, POSITIVE, [prior], USUAL_PRECISION, allows_zero=False)
        precision.advice = {
            0: "Each row is all successes or all failures; use the bernoulli family.",
            math.inf: no_dispersion("binomial"),
        }
        return precision
