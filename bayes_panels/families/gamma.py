"""Positive amounts whose s.d. is in proportion to their mean."""

import math
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy import special

from bayes_panels.families.base import Family, Notation, Row
from bayes_panels.families.links import LOG
from bayes_panels.families.ranges import AMOUNTS
from bayes_panels.kernels.symbols import gammaln
from bayes_panels.parameters.backend import Array
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import POSITIVE

USUAL_SHAPE = 5.0


class Gamma(Family):
    name = "gamma"
    links = (LOG,)
    support = AMOUNTS
    parameter_links = MappingProxyType({"gamma_shape": LOG})
    is_exponential = is_log_concave = True
    pymc_name = "Gamma"
    notation = Notation(
        "Gamma(&mu;, gamma_shape)", "&mu;", "a positive amount with mean μ and variance μ² / gamma_shape"
    )
    remedies = MappingProxyType({"more spread": "a formula for gamma_shape"})

    def log_density(self, y: Any, row: Row) -> Any:
        shape = row["gamma_shape"]
        log_ratio = np.log(y) - row.log_mu
        return shape * (log_ratio - np.exp(log_ratio)) + shape * np.log(shape) - gammaln(shape) - np.log(y)

    def mean(self, row: Row) -> Any:
        return row.mu

    def variance(self, row: Row) -> Any:
        return row.mu**2 / row["gamma_shape"]

    def cdf(self, y: Array, row: Row) -> Array:
        return special.gammainc(row["gamma_shape"], y * row["gamma_shape"] / row.mu)

    def draw(self, row: Row, rng: np.random.Generator) -> Array:
        shape = row["gamma_shape"]
        return row.mu * np.maximum(rng.gamma(shape, 1 / shape, row.eta.shape), np.finfo(float).tiny)

    def pymc_arguments(self, row: Row) -> list[Any]:
        return [row["gamma_shape"], row["gamma_shape"] / row.mu]

    def parameter(self, name: str, y: Array, eta_scale: float) -> Parameter:
        prior = Prior.rounded("LogNormal", math.log(USUAL_SHAPE), 2)
        start = y.mean() ** 2 / y.var() if np.ptp(y) else USUAL_SHAPE
        shape = Parameter(name, POSITIVE, [prior], start, allows_zero=False)
        shape.reach = 10.0  # Any further, rounding swamps its log-gamma.
        shape.advice = {math.inf: "The other terms leave no noise. Use the gaussian family on the logarithms."}
        return shape
