"""Measurements with normal errors, whose s.d. is `sigma` or is known for each row."""

import math
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayes_panels.families.base import Family, Fault
from bayes_panels.kernels import row as r
from bayes_panels.parameters.backend import Array, Backend, Tensor
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import POSITIVE


def identity_row(outcome: Array, eta: float, sigma: float, order: int, out: Array) -> float:
    error, variance = outcome[r.Y] - eta, (sigma * outcome[r.SIZE]) ** 2
    square = error * error / variance
    out[r.L_E], out[r.L_A] = error / variance, (square - 1) / sigma
    if order >= r.MOMENTS:
        out[r.ERROR], out[r.MEAN], out[r.MEAN_E] = error, eta, 1.0
        out[r.VAR], out[r.VAR_A] = variance, 2 * variance / sigma
    if order == r.SECOND:
        out[r.L_EE], out[r.L_EA] = -1 / variance, -2 * error / (variance * sigma)
        out[r.L_AA], out[r.VAR_AA] = (1 - 3 * square) / (sigma * sigma), 2 * outcome[r.SIZE] ** 2
    return outcome[r.CONSTANT] - 0.5 * square - math.log(sigma)


class Gaussian(Family):
    name = "gaussian"
    row_functions: ClassVar = {"identity": identity_row}
    modifier = "se"
    discrete = False
    smoothness = math.inf

    def faults(self, y: Array, size: Array) -> list[Fault]:
        return []

    def size_faults(self, size: Array) -> list[Fault]:
        return [(size <= 0, "must be positive")]

    def log_constant(self, y: Array, size: Array) -> Array:
        return -np.log(size) - 0.5 * math.log(2 * math.pi)

    def centre(self, y: Array, size: Array, offset: Array) -> float:
        return float((y - offset).mean())

    def eta_scale(self, y: Array, offset: Array) -> float:
        left = y - offset
        if not np.ptp(left):
            return 1.0
        left -= left.mean()
        return float(np.sqrt(left @ left / len(left)))

    def dispersion(self, y: Array, unit: float, has_size: bool) -> Parameter | None:
        sigma = Parameter("sigma", POSITIVE, [Prior.rounded("HalfNormal", unit)], 0.7 * unit)
        sigma.reach = 7.0  # any nearer zero, and rounding swamps the algebra of latent terms
        return None if has_size else sigma

    def relative_information(self, xp: Backend, dispersion: Tensor, mean: Tensor) -> Tensor:
        return 1 / dispersion**2

    def mean(self, eta: Array, size: Array) -> Array:
        return eta

    def variance(self, eta: Array, size: Array, dispersion: Array) -> Array:
        return (size * dispersion) ** 2 + 0 * eta

    def cdf(self, y: Array, eta: Array, size: Array, dispersion: Array) -> Array:
        return special.ndtr((y - eta) / (size * dispersion))

    def draw(self, eta: Array, size: Array, dispersion: Array, rng: np.random.Generator) -> Array:
        return eta + size * dispersion * rng.standard_normal(eta.shape)

    def graph_moments(self, xp: Backend, eta: Tensor, size: Tensor, dispersion: Tensor) -> tuple[Tensor, Tensor]:
        return eta, (size * dispersion) ** 2

    def observe(self, name: str, eta: Tensor, size: Tensor, dispersion: Tensor, **options: Any) -> Tensor:
        import pymc as pm

        return pm.Normal(name, eta, size * dispersion, **options)
