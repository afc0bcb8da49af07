"""The distributions of a response, with those of SciPy's methods that the simulators use."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

Array = np.ndarray
Law = Any  # one of these


class Standard:
    """One of SciPy's. Freezing it anew at every step would take longer than the fit."""

    def __init__(self, kind: Any, *arguments: Any) -> None:
        self._kind, self._arguments = kind, arguments

    def rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> Array:
        return self._kind.rvs(*self._arguments, size=size, random_state=random_state)

    def logpmf(self, y: Array) -> Array:
        return (getattr(self._kind, "logpmf", None) or self._kind.logpdf)(y, *self._arguments)

    def stats(self) -> tuple[Array, Array]:
        return self._kind.stats(*self._arguments)


class Chances(NamedTuple):
    by_level: Array  # on the last axis

    def rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> Array:
        return (random_state.random(size)[..., None] > self.by_level.cumsum(axis=-1)[..., :-1]).sum(axis=-1)

    def logpmf(self, y: Array) -> Array:
        return np.log(np.take_along_axis(self.by_level, y.astype(int)[..., None], axis=-1)[..., 0])


class Inflated(NamedTuple):
    zero: Array
    rate: Array

    def rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> Array:
        return random_state.poisson(self.rate) * (random_state.random(size) > self.zero)

    def logpmf(self, y: Array) -> Array:
        return np.logaddexp(np.log(self.zero * (y == 0)), np.log1p(-self.zero) + stats.poisson.logpmf(y, self.rate))

    def stats(self) -> tuple[Array, Array]:
        mean = (1 - self.zero) * self.rate
        return mean, mean * (1 + self.zero * self.rate)


class Hurdle(NamedTuple):
    zero: Array
    rate: Array

    def rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> Array:
        positive = stats.poisson.ppf(random_state.uniform(np.exp(-self.rate), 1), self.rate)
        return positive * (random_state.random(size) > self.zero)

    def logpmf(self, y: Array) -> Array:
        positive = stats.poisson.logpmf(y, self.rate) - stats.poisson.logsf(0, self.rate)
        return np.where(y == 0, np.log(self.zero), np.log1p(-self.zero) + positive)


class OrZero(NamedTuple):
    zero: Array
    positive: Standard

    def rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> Array:
        return self.positive.rvs(size, random_state) * (random_state.random(size) > self.zero)

    def logpmf(self, y: Array) -> Array:
        return np.where(y == 0, np.log(self.zero), np.log1p(-self.zero) + self.positive.logpmf(y))

    def stats(self) -> tuple[Array, Array]:
        mean, variance = self.positive.stats()
        return (1 - self.zero) * mean, (1 - self.zero) * (variance + mean**2) - ((1 - self.zero) * mean) ** 2
