"""Counts whose variance is their mean."""

import math
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayes_panels.families.base import Family, Fault, count_faults
from bayes_panels.kernels import row as r
from bayes_panels.parameters.backend import Array, Backend, Tensor

LARGEST_EXACT_RATE = 1e15


def log_row(outcome: Array, eta: float, dispersion: float, order: int, out: Array) -> float:
    y, mean = outcome[r.Y], math.exp(eta)
    out[r.L_E] = y - mean
    if order >= r.MOMENTS:
        out[r.ERROR] = y - mean
        out[r.MEAN] = out[r.VAR] = out[r.MEAN_E] = out[r.VAR_E] = mean
    if order == r.SECOND:
        out[r.L_EE] = -mean
        out[r.MEAN_EE] = out[r.VAR_EE] = mean
    return y * eta - mean + outcome[r.CONSTANT]


def draw_counts(rate: Array, rng: np.random.Generator) -> Array:
    """Beyond the range of NumPy's generator a count equals its rate to seven digits, and that is returned."""
    usual = rate < LARGEST_EXACT_RATE
    return np.where(usual, rng.poisson(np.where(usual, rate, 0)), np.round(rate))


class Poisson(Family):
    name = "poisson"
    row_functions: ClassVar = {"log": log_row}

    def faults(self, y: Array, size: Array) -> list[Fault]:
        return count_faults(y)

    def log_constant(self, y: Array, size: Array) -> Array:
        return -special.gammaln(y + 1)

    def centre(self, y: Array, size: Array, offset: Array) -> float:
        return float(np.log(y.sum() + 0.5) - special.logsumexp(offset))

    def mean(self, eta: Array, size: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def variance(self, eta: Array, size: Array, dispersion: Array) -> Array:
        return self.mean(eta, size)

    def cdf(self, y: Array, eta: Array, size: Array, dispersion: Array) -> Array:
        return np.where(y < 0, 0, special.pdtr(np.maximum(y, 0), self.mean(eta, size)))

    def draw(self, eta: Array, size: Array, dispersion: Array, rng: np.random.Generator) -> Array:
        return draw_counts(self.mean(eta, size), rng)

    def graph_moments(self, xp: Backend, eta: Tensor, size: Tensor, dispersion: Tensor) -> tuple[Tensor, Tensor]:
        return xp.exp(eta), xp.exp(eta)

    def observe(self, name: str, eta: Tensor, size: Tensor, dispersion: Tensor, **options: Any) -> Tensor:
        import pymc as pm

        return pm.Poisson(name, pm.math.exp(eta), **options)
