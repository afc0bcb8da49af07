"""Counts with variance mean + mean**2 / alpha."""

import math
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayes_panels.families.poisson import Poisson, draw_counts
from bayes_panels.kernels import row as r
from bayes_panels.kernels.compiled import kernel
from bayes_panels.parameters.backend import Array, Backend, Tensor
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import POSITIVE

STIRLING_FROM = 16


@kernel
def _stirling_remainder(x: float) -> tuple[float, float, float]:
    u = 1 / (x * x)
    return (
        (1 / 12 - u * (1 / 360 - u * (1 / 1260 - u / 1680))) / x,
        -u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u / 240))),
        u * (1 / 6 - u * (1 / 30 - u * (1 / 42 - u / 30))) / x,
    )


@kernel
def _log_rising(alpha: float, y: float) -> tuple[float, float, float]:
    """log(Gamma(y + alpha) / Gamma(alpha) / alpha**y) and two derivatives by alpha.

    A difference of log-gammas would lose every digit as alpha grows towards the Poisson limit.
    """
    direct = int(y) if y <= STIRLING_FROM else (STIRLING_FROM if alpha < STIRLING_FROM else 0)
    product, first, second, per_alpha = 1.0, 0.0, 0.0, 1 / alpha
    for k in range(1, direct):
        product *= 1 + k * per_alpha
        part = k * per_alpha / (alpha + k)
        first -= part
        second += part * (2 * per_alpha - part)
    value = math.log(product) if direct > 1 else 0.0
    if y > direct:
        a, n = alpha + direct, y - direct
        high, low, growth = _stirling_remainder(a + n), _stirling_remainder(a), math.log1p(n / a)
        shift = direct * per_alpha / a
        value += (a + n - 0.5) * growth - n + high[0] - low[0] + n * math.log1p(direct * per_alpha)
        first += growth - n / a + 0.5 * n / (a * (a + n)) + high[1] - low[1] - n * shift
        second += n * n / (a * a * (a + n)) + 0.5 * ((a + n) ** -2 - a**-2) + high[2] - low[2]
        second += n * shift * (per_alpha + 1 / a)
    return value, first, second


def log_row(outcome: Array, eta: float, dispersion: float, order: int, out: Array) -> float:
    y, mean, alpha = outcome[r.Y], math.exp(eta), dispersion
    rising, rising_a, rising_aa = _log_rising(alpha, y)
    excess, per_total = mean / alpha, 1 / (alpha + mean)
    log_ratio, lean = math.log1p(excess), excess * per_total
    out[r.L_E] = (y - mean) * alpha * per_total
    out[r.L_A] = rising_a - log_ratio + (y + alpha) * lean
    if order >= r.MOMENTS:
        out[r.ERROR] = y - mean
        out[r.MEAN] = out[r.MEAN_E] = mean
        out[r.VAR], out[r.VAR_E], out[r.VAR_A] = (
            mean * (1 + excess),
            mean * (1 + 2 * excess),
            -excess * excess,
        )
    if order == r.SECOND:
        out[r.L_EE] = -(y + alpha) * mean * alpha * per_total * per_total
        out[r.L_EA] = (y - mean) * mean * per_total * per_total
        out[r.L_AA] = rising_aa + lean * (2 - (y + alpha) * (2 + excess) * per_total)
        out[r.MEAN_EE], out[r.VAR_EE] = mean, mean * (1 + 4 * excess)
        out[r.VAR_EA], out[r.VAR_AA] = -2 * excess * excess, 2 * excess * excess / alpha
    return rising + y * eta - (y + alpha) * log_ratio + outcome[r.CONSTANT]


class NegativeBinomial(Poisson):
    name = "negative_binomial"
    row_functions: ClassVar = {"log": log_row}

    def dispersion(self, y: Array, unit: float, has_size: bool) -> Parameter:
        # Larger counts can show a smaller relative overdispersion, so the prior moves up with them.
        median = 5 * math.sqrt(max(y.mean(), 1))
        excess = (y.var() - y.mean()) / max(y.mean(), 1e-3) ** 2
        start = 1 / max(excess, 0.1 / median)
        alpha = Parameter("nb_alpha", POSITIVE, [Prior.rounded("LogNormal", math.log(median), 2)], start)
        alpha.advice = {math.inf: "The counts are not overdispersed; use the poisson family."}
        return alpha

    def relative_information(self, xp: Backend, dispersion: Tensor, mean: Tensor) -> Tensor:
        return dispersion / (dispersion + mean)

    def variance(self, eta: Array, size: Array, dispersion: Array) -> Array:
        mean = self.mean(eta, size)
        return mean * (1 + mean / dispersion)

    def cdf(self, y: Array, eta: Array, size: Array, dispersion: Array) -> Array:
        failure = special.expit(eta - np.log(dispersion))
        return np.where(y < 0, 0, 1 - special.betainc(np.maximum(y, 0) + 1, dispersion, failure))

    def draw(self, eta: Array, size: Array, dispersion: Array, rng: np.random.Generator) -> Array:
        return draw_counts(self.mean(eta, size) * rng.gamma(dispersion, 1 / dispersion, eta.shape), rng)

    def graph_moments(self, xp: Backend, eta: Tensor, size: Tensor, dispersion: Tensor) -> tuple[Tensor, Tensor]:
        return xp.exp(eta), xp.exp(eta) * (1 + xp.exp(eta) / dispersion)

    def observe(self, name: str, eta: Tensor, size: Tensor, dispersion: Tensor, **options: Any) -> Tensor:
        import pymc as pm

        return pm.NegativeBinomial(name, mu=pm.math.exp(eta), alpha=dispersion, **options)
