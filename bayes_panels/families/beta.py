"""Shares that lie strictly between 0 and 1, and are no count out of a known total."""

import math
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy import special

from bayes_panels.families.base import Family, Notation, Row
from bayes_panels.families.gamma import USUAL_SHAPE
from bayes_panels.families.links import CLOGLOG, LOG, LOGIT, PROBIT
from bayes_panels.families.ranges import SHARES
from bayes_panels.kernels.symbols import gammaln
from bayes_panels.parameters.backend import Array
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import POSITIVE

LEAST_SHAPE = 1e-300
LEAST_SHARE, GREATEST_SHARE = np.finfo(float).tiny, 1 - np.finfo(float).epsneg


def _shapes(row: Row) -> tuple[Any, Any]:
    return row.mu * row["precision"], row.link.complement(row.eta) * row["precision"]


def _positive_shapes(row: Row) -> list[Array]:
    return [np.fmax(shape, LEAST_SHAPE) for shape in _shapes(row)]


def _inside(drawn: Array, row: Row) -> Array:
    """Keep a draw from rounding to 0 or 1."""
    return np.where(np.isnan(row.mu), np.nan, np.clip(drawn, LEAST_SHARE, GREATEST_SHARE))


class Beta(Family):
    name = "beta"
    links = (LOGIT, PROBIT, CLOGLOG)
    support = SHARES
    parameter_links = MappingProxyType({"precision": LOG})
    pymc_name = "Beta"
    notation = Notation(
        "Beta(&mu; precision, (1 &minus; &mu;) precision)",
        "&mu;",
        "a share with mean μ and variance μ (1 - μ) / (1 + precision)",
    )
    remedies = MappingProxyType({"more spread": "a formula for precision"})

    def log_density(self, y: Any, row: Row) -> Any:
        a, b = _shapes(row)
        log_normaliser = gammaln(row["precision"]) - gammaln(a) - gammaln(b)
        return log_normaliser + a * np.log(y) + b * np.log1p(-y) - np.log(y) - np.log1p(-y)

    def mean(self, row: Row) -> Any:
        return row.mu

    def variance(self, row: Row) -> Any:
        return row.mu * row.link.complement(row.eta) / (1 + row["precision"])

    def cdf(self, y: Array, row: Row) -> Array:
        return special.betainc(*_shapes(row), y)

    def draw(self, row: Row, rng: np.random.Generator) -> Array:
        a, b = _positive_shapes(row)
        return _inside(rng.beta(a, b), row)

    def coupled_draw(self, row: Row, rng: np.random.Generator) -> Array:
        return _inside(special.betaincinv(*_positive_shapes(row), rng.random(row.eta.shape)), row)

    def pymc_arguments(self, row: Row) -> list[Any]:
        return list(_shapes(row))

    def parameter(self, name: str, y: Array, eta_scale: float) -> Parameter:
        # A small share is nearly a gamma amount with the shape a, so the two families have like priors.
        widest = y.mean() * (1 - y.mean())
        usual = USUAL_SHAPE / widest
        start = max(widest / y.var() - 1, 0.1) if np.ptp(y) else usual
        prior = Prior.rounded("LogNormal", math.log(usual), 2)
        precision = Parameter(name, POSITIVE, [prior], start, allows_zero=False)
        precision.reach = 10.0  # Any further, and rounding swamps its log-gamma.
        precision.advice = {math.inf: "The other terms leave no noise. Use the gaussian family on the logits."}
        return precision
