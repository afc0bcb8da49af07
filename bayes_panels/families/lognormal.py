"""Positive amounts whose logarithms are normal about eta, with the s.d. `sigma`."""

from types import MappingProxyType
from typing import Any

import numpy as np
from scipy import special

from bayes_panels.families.base import Family, Notation, Row
from bayes_panels.families.gaussian import Gaussian
from bayes_panels.families.links import LOG
from bayes_panels.families.ranges import AMOUNTS
from bayes_panels.kernels.special import LOG_ROOT_TWO_PI
from bayes_panels.parameters.backend import Array
from bayes_panels.parameters.parameter import Parameter

OF_LOGS = Gaussian()  # It gives the priors and the starts, so that they are those of a model of the logarithms.


class LogNormal(Family):
    """mu is the median, which is also the geometric mean."""

    name = "lognormal"
    links = (LOG,)
    support = AMOUNTS
    parameter_links = MappingProxyType({"sigma": LOG})
    is_log_concave = True
    pymc_name = "LogNormal"
    ratio = "geometric mean ratio"
    meanings = MappingProxyType({"sigma": "the s.d. of the logarithm"})
    notation = Notation(
        "LogNormal(log m, sigma<sup>2</sup>)", "m", "a positive amount with median m and mean m exp(sigma² / 2)"
    )
    remedies = MappingProxyType({"more spread": "a formula for sigma, or the student_t family on the logarithms"})

    def _standardised(self, y: Any, row: Row) -> Any:
        return (np.log(y) - row.log_mu) / row["sigma"]

    def log_density(self, y: Any, row: Row) -> Any:
        return -0.5 * self._standardised(y, row) ** 2 - np.log(row["sigma"]) - np.log(y) - LOG_ROOT_TWO_PI

    def mean(self, row: Row) -> Any:
        return np.exp(row.log_mu + row["sigma"] ** 2 / 2)

    def variance(self, row: Row) -> Any:
        return self.mean(row) ** 2 * np.expm1(row["sigma"] ** 2)

    def cdf(self, y: Array, row: Row) -> Array:
        return special.ndtr(self._standardised(y, row))

    def draw(self, row: Row, rng: np.random.Generator) -> Array:
        return row.mu * np.exp(row["sigma"] * rng.standard_normal(row.eta.shape))

    def pymc_arguments(self, row: Row) -> list[Any]:
        return [row.log_mu, row["sigma"]]

    def information(self, row: Row) -> Any:
        return 1 / row["sigma"] ** 2

    def centre(self, y: Array, size: Array, offset: Array) -> float:
        return OF_LOGS.centre(np.log(y), size, offset)

    def eta_scale(self, y: Array, offset: Array) -> float:
        return OF_LOGS.eta_scale(np.log(y), offset)

    def parameter(self, name: str, y: Array, eta_scale: float) -> Parameter:
        sigma = OF_LOGS.parameter(name, np.log(y), eta_scale)
        sigma.allows_zero = False
        return sigma
