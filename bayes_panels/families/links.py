"""Links between a parameter and its predictor, with the forms that keep their digits far in the tails."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayes_panels.kernels.symbols import expit, log_expit, log_ndtr, ndtr
from bayes_panels.parameters.support import POSITIVE, REAL, UNIT, Support

FAR = 300.0  # This far from zero, the square of exp(FAR) still fits a float.


@dataclass(frozen=True)
class Link:
    name: str
    support: Support  # This is the parameter's range.
    forward: Callable
    inverse: Callable
    log_inverse: Callable
    notation: str  # This writes the inverse link in HTML.
    latent_scale: float = 1.0  # the default prior scale of a latent s.d.
    # Of a probability: one less the inverse, and its logarithm.
    complement: Any = None
    log_complement: Any = None
    ratio: str | None = None  # This names the exponential of a coefficient.

    def __str__(self) -> str:
        return self.name

    def __reduce__(self) -> str:
        """A link is pickled by its name in this module, since its functions have none."""
        return self.name.upper()

    @property
    def is_additive(self) -> bool:
        """Return whether effects add on the parameter's own scale."""
        return self.support == REAL

    @property
    def is_symmetric(self) -> bool:
        return bool(self.complement and self.complement(1.0) == self.inverse(-1.0))

    @property
    def is_multiplicative(self) -> bool:
        return self.support == POSITIVE


def _hazard(eta: Any) -> Any:
    return np.exp(np.minimum(eta, FAR))


IDENTITY = Link("identity", REAL, lambda mu: mu, lambda eta: eta, np.log, "{0}")
LOG = Link("log", POSITIVE, np.log, np.exp, lambda eta: eta, "exp({0})", ratio="ratio")
LOGIT = Link(
    "logit",
    UNIT,
    special.logit,
    expit,
    log_expit,
    "1 / (1 + exp(&minus;{0}))",
    latent_scale=2.0,
    complement=lambda eta: expit(-eta),
    log_complement=lambda eta: log_expit(-eta),
    ratio="odds ratio",
)
PROBIT = Link(
    "probit",
    UNIT,
    special.ndtri,
    ndtr,
    log_ndtr,
    "&Phi;({0})",
    latent_scale=1.25,
    complement=lambda eta: ndtr(-eta),
    log_complement=lambda eta: log_ndtr(-eta),
)
CLOGLOG = Link(
    "cloglog",
    UNIT,
    lambda p: np.log(-np.log1p(-p)),
    lambda eta: -np.expm1(-_hazard(eta)),
    lambda eta: np.where(eta < -FAR, eta, np.log(-np.expm1(-_hazard(eta)))),
    "1 &minus; exp(&minus;exp({0}))",
    latent_scale=1.5,
    complement=lambda eta: np.exp(-_hazard(eta)),
    log_complement=lambda eta: -_hazard(eta),
    ratio="hazard ratio",
)
