"""Measurements with normal errors, whose s.d. is `sigma` or is known for each row."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy import special

from bayes_panels.families.base import Family, Notation, Row
from bayes_panels.families.links import IDENTITY, LOG, Link
from bayes_panels.families.ranges import MEASUREMENTS
from bayes_panels.kernels.special import LOG_ROOT_TWO_PI
from bayes_panels.parameters.backend import Array
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import POSITIVE


class Gaussian(Family):
    name = "gaussian"
    links = (IDENTITY,)
    support = MEASUREMENTS
    modifier = "se"
    is_normal = is_exponential = is_log_concave = True
    pymc_name = "Normal"
    notation = Notation("Normal(&mu;, {size}<sup>2</sup>)", "&mu;", "a measurement with mean μ and normal errors")
    remedies = MappingProxyType({"more spread": "the student_t family, or a formula for sigma"})

    @property
    def parameter_links(self) -> Mapping[str, Link]:  # type: ignore[override]
        return {} if self.has_modifier else {"sigma": LOG}

    def _sd(self, row: Row) -> Any:
        return row.size if self.has_modifier else row["sigma"]

    def log_density(self, y: Any, row: Row) -> Any:
        return -0.5 * ((y - row.mu) / self._sd(row)) ** 2 - np.log(self._sd(row)) - LOG_ROOT_TWO_PI

    def mean(self, row: Row) -> Any:
        return row.mu

    def variance(self, row: Row) -> Any:
        return self._sd(row) ** 2

    def cdf(self, y: Array, row: Row) -> Array:
        return special.ndtr((y - row.mu) / self._sd(row))

    def draw(self, row: Row, rng: np.random.Generator) -> Array:
        return row.mu + self._sd(row) * rng.standard_normal(row.eta.shape)

    def pymc_arguments(self, row: Row) -> list[Any]:
        return [row.mu, self._sd(row)]

    def parameter(self, name: str, y: Array, eta_scale: float) -> Parameter:
        sigma = Parameter(name, POSITIVE, [Prior.rounded("HalfNormal", eta_scale)], 0.7 * eta_scale)
        sigma.reach = 7.0  # Any nearer zero, rounding swamps the algebra of latent terms.
        return sigma
