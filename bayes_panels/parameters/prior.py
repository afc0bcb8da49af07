"""Priors as text, with PyMC's names and argument order."""

import functools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayes_panels.errors import InputError, suggest
from bayes_panels.parameters.support import POSITIVE, REAL, UNIT, Support


@dataclass(frozen=True)
class _Kind:
    arguments: str  # Those in capitals must be positive.
    support: Support | None  # This is None where the last two arguments give the support.
    scipy: Callable[..., tuple]  # This gives SciPy's name, shapes, location and scale.


KINDS = {
    "Normal": _Kind("mu SIGMA", REAL, lambda m, s: ("norm", m, s)),
    "StudentT": _Kind("NU mu SIGMA", REAL, lambda n, m, s: ("t", n, m, s)),
    "Cauchy": _Kind("alpha BETA", REAL, lambda m, s: ("cauchy", m, s)),
    "Laplace": _Kind("mu B", REAL, lambda m, s: ("laplace", m, s)),
    "Logistic": _Kind("mu S", REAL, lambda m, s: ("logistic", m, s)),
    "HalfNormal": _Kind("SIGMA", POSITIVE, lambda s: ("halfnorm", 0, s)),
    "HalfCauchy": _Kind("BETA", POSITIVE, lambda s: ("halfcauchy", 0, s)),
    "HalfStudentT": _Kind("NU SIGMA", POSITIVE, lambda n, s: ("t", n, 0, s)),
    "Exponential": _Kind("LAM", POSITIVE, lambda rate: ("expon", 0, 1 / rate)),
    "Gamma": _Kind("ALPHA BETA", POSITIVE, lambda a, rate: ("gamma", a, 0, 1 / rate)),
    "InverseGamma": _Kind("ALPHA BETA", POSITIVE, lambda a, s: ("invgamma", a, 0, s)),
    "LogNormal": _Kind("mu SIGMA", POSITIVE, lambda m, s: ("lognorm", s, 0, np.exp(m))),
    "Weibull": _Kind("ALPHA BETA", POSITIVE, lambda a, s: ("weibull_min", a, 0, s)),
    "Beta": _Kind("ALPHA BETA", UNIT, lambda a, b: ("beta", a, b, 0, 1)),
    "Uniform": _Kind("lower upper", None, lambda a, b: ("uniform", a, b - a)),
    "TruncatedNormal": _Kind(
        "mu SIGMA lower upper", None, lambda m, s, a, b: ("truncnorm", (a - m) / s, (b - m) / s, m, s)
    ),
}
DEFAULT_ARGUMENTS = {"mu": 0.0, "sigma": 1.0}


@dataclass(frozen=True)
class Prior:
    kind: str
    values: tuple[float, ...]

    @classmethod
    def rounded(cls, kind: str, *values: float) -> "Prior":
        """Return a default prior, rounded so that its text says all of it."""
        return cls(kind, tuple(float(f"{value:.3g}") + 0.0 for value in values))

    def __str__(self) -> str:
        return f"{self.kind}({', '.join(f'{value:.15g}' for value in self.values)})"

    @property
    def arguments(self) -> dict[str, float]:
        return dict(zip(KINDS[self.kind].arguments.lower().split(), self.values, strict=True))

    @property
    def support(self) -> Support:
        return KINDS[self.kind].support or Support(*self.values[-2:])

    def _scipy(self, method: str, at: Any) -> np.ndarray:
        from scipy import stats

        name, *arguments = KINDS[self.kind].scipy(*self.values)
        return getattr(getattr(stats, name), method)(at, *arguments)

    def quantile(self, share: Any) -> np.ndarray:
        return self._scipy("ppf", (1 + np.asarray(share)) / 2 if self.kind == "HalfStudentT" else share)

    @property
    def is_normal(self) -> bool:
        return self.kind == "Normal"

    def at_score(self, score: np.ndarray) -> np.ndarray:
        """Return the quantiles at which the standard normal distribution has these values.

        The usual defaults are written out, since importing scipy.stats would take longer than a small fit.
        """
        if self.is_normal:
            return self.values[0] + self.values[1] * score
        if self.kind == "HalfNormal":
            lower = np.sqrt(2) * special.erfinv(special.ndtr(score))
            return self.values[0] * np.where(score > 0, -special.ndtri(special.ndtr(-score) / 2), lower)
        if self.kind == "Uniform":
            return self.values[0] + (self.values[1] - self.values[0]) * special.ndtr(score)
        tail = special.ndtr(-np.abs(score))  # A share near 1 would lose its digits.
        upper = self._scipy("isf", tail / 2 if self.kind == "HalfStudentT" else tail)
        return np.where(score > 0, upper, self.quantile(tail))

    def score_of(self, value: np.ndarray) -> np.ndarray:
        """Invert `at_score`, but for rounding far in the upper tail."""
        if self.is_normal:
            return (value - self.values[0]) / self.values[1]
        if self.kind == "HalfNormal":
            return special.ndtri(special.erf(value / self.values[0] / np.sqrt(2)))
        if self.kind == "Uniform":
            return special.ndtri(np.clip((value - self.values[0]) / (self.values[1] - self.values[0]), 0, 1))
        share = self._scipy("cdf", value)
        return special.ndtri(np.maximum(2 * share - 1, 0) if self.kind == "HalfStudentT" else share)

    def log_kernel(self, value: Any) -> np.ndarray:
        """Return the log-density inside the support, up to a constant."""
        return self._scipy("logpdf", value)

    @functools.lru_cache(maxsize=4096)  # noqa: B019
    def normal_approximation(self, support: Support) -> tuple[float, float]:
        """Return the mean and s.d. of a normal like this prior, once `support` is mapped to the real line."""
        if self.is_normal and support == REAL:
            return self.values[0], self.values[1]
        with np.errstate(divide="ignore"):
            free = support.unconstrain(self.quantile([0.16, 0.5, 0.84]))
        low, middle, high = free if support == REAL else np.clip(free, -100, 100)
        return float(middle), float(abs(high - low) / 2) or 1.0


def parse_prior(text: Any, label: str) -> Prior:
    call = re.fullmatch(r"\s*(?:pm\.)?(\w+)\s*\((.*)\)\s*", text) if isinstance(text, str) else None
    if not call:
        raise InputError(f"The prior of {label} must be text such as 'Normal(0, 2.5)'; got {text!r}.")
    if call[1] not in KINDS:
        raise InputError(f"The prior of {label}, {call[1]}, is not known. {suggest(call[1], KINDS, 'priors')}")
    spelled = KINDS[call[1]].arguments.split()
    names = [name.lower() for name in spelled]
    usage = f"The prior of {label}, {text!r}, must have the form {call[1]}({', '.join(names)})"
    given: dict[str, float] = {}
    for place, piece in enumerate(call[2].split(",") if call[2].strip() else []):
        key, _, number = (part.strip() for part in piece.rpartition("="))
        key = key or (names[place] if place < len(names) else "")
        try:
            if key not in names or key in given:
                raise ValueError(key)
            given[key] = float(number)
        except ValueError:
            raise InputError(f"{usage}, with numbers.") from None
    open_ends = {"lower": -math.inf, "upper": math.inf} if call[1] == "TruncatedNormal" else {}
    given = DEFAULT_ARGUMENTS | open_ends | given
    for name in spelled:
        value = given.get(name.lower(), math.nan)
        if not (math.isfinite(value) or value == open_ends.get(name)) or (name.isupper() and value <= 0):
            raise InputError(f"{usage}, with a {'positive' if name.isupper() else 'finite'} {name.lower()}.")
    prior = Prior(call[1], tuple(given[name] for name in names))
    if prior.support.lower >= prior.support.upper:
        raise InputError(f"{usage}, with lower below upper.")
    return prior
