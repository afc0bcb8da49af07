"""Measurements with outliers: Student's t about eta, with the scale `sigma` and `nu` degrees of freedom."""

import math
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy import special

from bayes_panels.families.base import Family, Notation, Row
from bayes_panels.families.links import IDENTITY, LOG
from bayes_panels.families.ranges import MEASUREMENTS
from bayes_panels.kernels.symbols import gammaln
from bayes_panels.parameters.backend import Array
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import POSITIVE

SD_OF_MAD = 1.4826  # This is a normal's s.d. over its median absolute deviation.


def _robust_sd(values: Array) -> float:
    return SD_OF_MAD * float(np.median(np.abs(values - np.median(values))))


class StudentT(Family):
    name = "student_t"
    links = (IDENTITY,)
    support = MEASUREMENTS
    parameter_links = MappingProxyType({"sigma": LOG, "nu": LOG})
    has_moments = False
    special_cases = ("gaussian",)
    meanings = MappingProxyType({"sigma": "the scale, which is less than the s.d."})
    notation = Notation("StudentT(nu, &mu;, sigma)", "&mu;", "a measurement about μ, with errors that have long tails")
    remedies = MappingProxyType({"more spread": "a formula for sigma"})

    def _squares(self, y: Any, row: Row) -> Any:
        return ((y - row.mu) / row["sigma"]) ** 2

    def log_density(self, y: Any, row: Row) -> Any:
        nu = row["nu"]
        log_normaliser = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(math.pi * nu) / 2 - np.log(row["sigma"])
        return log_normaliser - (nu + 1) / 2 * np.log1p(self._squares(y, row) / nu)

    def mean(self, row: Row) -> Any:
        return row.mu

    def variance(self, row: Row) -> Any:
        return row["sigma"] ** 2

    def cdf(self, y: Array, row: Row) -> Array:
        return special.stdtr(row["nu"], (y - row.mu) / row["sigma"])

    def draw(self, row: Row, rng: np.random.Generator) -> Array:
        return row.mu + row["sigma"] * rng.standard_t(row["nu"], row.eta.shape)

    def information(self, row: Row) -> Any:
        return (row["nu"] + 1) / (row["nu"] + 3) / row["sigma"] ** 2

    def step_information(self, y: Any, row: Row) -> Any:
        """Return the weight of the least squares that lie below the log-density, so that every step raises it."""
        return (row["nu"] + 1) / (row["nu"] + self._squares(y, row)) / row["sigma"] ** 2

    def centre(self, y: Array, size: Array, offset: Array) -> float:
        return float(np.median(y - offset))

    def eta_scale(self, y: Array, offset: Array) -> float:
        """One outlier must not set the priors."""
        return _robust_sd(y - offset) or super().eta_scale(y, offset)

    def parameter(self, name: str, y: Array, eta_scale: float) -> Parameter:
        if name == "sigma":
            sigma = Parameter(
                name, POSITIVE, [Prior.rounded("HalfNormal", eta_scale)], 0.7 * eta_scale, allows_zero=False
            )
            sigma.reach = 7.0  # Any nearer zero, rounding swamps the algebra of latent terms.
            return sigma
        nu = Parameter(name, POSITIVE, [Prior("Gamma", (2, 0.1))], 6.0, allows_zero=False)
        nu.reach = 9.0  # Any further, rounding swamps its log-gammas.
        nu.advice = {
            0: "Many responses are fitted exactly. If they are counts, use a family for counts.",
            math.inf: "The errors have no longer tails than a normal's; use the gaussian family.",
        }
        return nu
