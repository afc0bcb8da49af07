"""Successes out of a known number of trials."""

import math
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayes_panels.families.base import Family, Fault, count_faults
from bayes_panels.kernels import row as r
from bayes_panels.kernels.compiled import kernel
from bayes_panels.parameters.backend import Array, Backend, Tensor

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
LINKS = {"logit": special.logit, "probit": special.ndtri, "cloglog": lambda p: np.log(-np.log1p(-p))}
INVERSE_LINKS = {"logit": special.expit, "probit": special.ndtr, "cloglog": lambda x: -np.expm1(-np.exp(x))}
LATENT_SCALES = {"logit": 2.0, "probit": 1.25, "cloglog": 1.5}


@kernel
def _derivatives(
    outcome: Array, p: float, q: float, rise: float, fall: float, bend: float, order: int, out: Array
) -> None:
    """From p and q = 1 - p, with rise = p'/p, fall = p'/q and bend = p''/p'."""
    wins, trials = outcome[r.Y], outcome[r.SIZE]
    losses, slope = trials - wins, rise * p
    out[r.L_E] = wins * rise - losses * fall
    if order >= r.MOMENTS:
        out[r.ERROR], out[r.MEAN], out[r.VAR] = wins * q - losses * p, trials * p, trials * p * q
        out[r.MEAN_E], out[r.VAR_E] = trials * slope, trials * slope * (q - p)
    if order == r.SECOND:
        out[r.L_EE] = wins * rise * (bend - rise) - losses * fall * (bend + fall)
        out[r.MEAN_EE], out[r.VAR_EE] = trials * slope * bend, trials * slope * (bend * (q - p) - 2 * slope)


def logit_row(outcome: Array, eta: float, dispersion: float, order: int, out: Array) -> float:
    odds = math.exp(-abs(eta))
    likelier = 1 / (1 + odds)
    p, q = (likelier, odds * likelier) if eta >= 0 else (odds * likelier, likelier)
    _derivatives(outcome, p, q, q, p, q - p, order, out)
    against = outcome[r.SIZE] - outcome[r.Y] if eta >= 0 else outcome[r.Y]
    return outcome[r.SIZE] * math.log(likelier) - against * abs(eta) + outcome[r.CONSTANT]


@kernel
def _log_normal_cdf(x: float) -> float:
    if x > -30:
        return math.log(0.5 * math.erfc(-x / math.sqrt(2)))
    u = 1 / (x * x)
    return -0.5 * x * x - math.log(-x) - LOG_ROOT_TWO_PI + math.log1p(-u * (1 - 3 * u * (1 - 5 * u)))


def probit_row(outcome: Array, eta: float, dispersion: float, order: int, out: Array) -> float:
    log_p, log_q, log_slope = _log_normal_cdf(eta), _log_normal_cdf(-eta), -0.5 * eta * eta - LOG_ROOT_TWO_PI
    rise, fall = math.exp(log_slope - log_p), math.exp(log_slope - log_q)
    _derivatives(outcome, math.exp(log_p), math.exp(log_q), rise, fall, -eta, order, out)
    return outcome[r.Y] * log_p + (outcome[r.SIZE] - outcome[r.Y]) * log_q + outcome[r.CONSTANT]


def cloglog_row(outcome: Array, eta: float, dispersion: float, order: int, out: Array) -> float:
    hazard = math.exp(min(eta, 300.0))
    p, q = -math.expm1(-hazard), math.exp(-hazard)
    log_p, rise = (math.log(p), hazard * q / p) if eta > -300 else (eta, 1.0)
    _derivatives(outcome, p, q, rise, hazard, 1 - hazard, order, out)
    return outcome[r.Y] * log_p - (outcome[r.SIZE] - outcome[r.Y]) * hazard + outcome[r.CONSTANT]


def graph_probability(link: str, xp: Backend, eta: Tensor) -> Tensor:
    if link == "probit":
        return xp.erfc(-eta / np.sqrt(2)) / 2
    return xp.sigmoid(eta) if link == "logit" else -xp.expm1(-xp.exp(eta))


class Binomial(Family):
    name = "binomial"
    row_functions: ClassVar = {"logit": logit_row, "probit": probit_row, "cloglog": cloglog_row}
    modifier: ClassVar[str | None] = "trials"
    needs_modifier = True
    bounded = True

    def faults(self, y: Array, size: Array) -> list[Fault]:
        return [*count_faults(y), (y > size, "cannot have more successes than trials")]

    def size_faults(self, size: Array) -> list[Fault]:
        return count_faults(size)

    def informative(self, size: Array) -> Array:
        return size > 0

    def log_constant(self, y: Array, size: Array) -> Array:
        return special.gammaln(size + 1) - special.gammaln(y + 1) - special.gammaln(size - y + 1)

    def centre(self, y: Array, size: Array, offset: Array) -> float:
        return float(LINKS[self.link]((y.sum() + 0.5) / (size.sum() + 1)) - offset.mean())

    def latent_scale(self) -> float:
        return LATENT_SCALES[self.link]

    def probability(self, eta: Array) -> Array:
        with np.errstate(over="ignore"):
            return INVERSE_LINKS[self.link](eta)

    def mean(self, eta: Array, size: Array) -> Array:
        return size * self.probability(eta)

    def variance(self, eta: Array, size: Array, dispersion: Array) -> Array:
        with np.errstate(over="ignore"):
            failure = np.exp(-np.exp(eta)) if self.link == "cloglog" else self.probability(-eta)
        return size * self.probability(eta) * failure

    def cdf(self, y: Array, eta: Array, size: Array, dispersion: Array) -> Array:
        inside = 1 - special.betainc(np.maximum(y, 0) + 1, np.maximum(size - y, 1), self.probability(eta))
        return np.where(y < 0, 0, np.where(y >= size, 1, inside))

    def draw(self, eta: Array, size: Array, dispersion: Array, rng: np.random.Generator) -> Array:
        p = self.probability(eta)
        return np.where(np.isnan(p), np.nan, rng.binomial(np.asarray(size, np.int64), np.nan_to_num(p)))

    def graph_moments(self, xp: Backend, eta: Tensor, size: Tensor, dispersion: Tensor) -> tuple[Tensor, Tensor]:
        p = graph_probability(self.link, xp, eta)
        return size * p, size * p * (1 - p)

    def observe(self, name: str, eta: Tensor, size: Tensor, dispersion: Tensor, **options: Any) -> Tensor:
        import pymc as pm
        import pytensor.tensor as pt

        return pm.Binomial(name, size, graph_probability(self.link, pt, eta), **options)
