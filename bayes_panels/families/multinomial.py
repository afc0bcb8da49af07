"""What the families of ordered and unordered categories share."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_panels.families.base import Family, Fault, RowDerivatives
from bayes_panels.kernels import row as r
from bayes_panels.kernels.categories import category_derivatives
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor


class Multinomial(Family):
    """y is the code of a level, from 0. eta has one more axis, with a predictor for each level but the first."""

    ordered: ClassVar[bool]
    levels: pd.Index

    def bind(self, levels: pd.Index, specific: bool) -> None:
        """`specific` says whether the formula has cs() terms."""
        self.levels, self.predictors = levels, len(levels) - 1

    @property
    @abstractmethod
    def predictor_names(self) -> list[str]: ...

    @abstractmethod
    def null_predictors(self, shares: Array) -> Array:
        """The predictors at which the levels have these probabilities."""

    @abstractmethod
    def probabilities(self, eta: Tensor, xp: Backend = NUMPY) -> Tensor:
        """Of each level, along the last axis."""

    @property
    def scores(self) -> Array:
        """The levels as numbers: themselves if they are, else 1, 2, ..."""
        numeric = self.levels.dtype.kind in "iuf"
        return self.levels.to_numpy() if numeric else np.arange(1, len(self.levels) + 1)

    def faults(self, y: Array, size: Array) -> list[Fault]:
        return []

    def log_constant(self, y: Array, size: Array) -> Array:
        return np.zeros(len(y))

    def centre(self, y: Array, size: Array, offset: Array) -> float:
        return -float(offset.mean())

    def latent_scale(self) -> float:
        return 1.25 if self.link == "probit" else 2.0

    def derivatives(self, outcomes: Array, eta: Array, dispersion: float, *, definite: bool = False) -> RowDerivatives:
        order = r.MOMENTS if definite else r.SECOND
        loglik, score, hessian = category_derivatives(self.address, outcomes, eta, dispersion, order)
        return RowDerivatives(loglik, score.T, -hessian.transpose(1, 2, 0), 0.0, np.zeros(eta.shape))

    def log_densities(self, outcomes: Array, eta: Array, dispersion: Array) -> Array:
        codes = outcomes[None, :, r.Y, None].astype(np.int64)
        with np.errstate(divide="ignore"):
            return np.log(np.take_along_axis(self.probabilities(eta), codes, axis=-1)[..., 0])

    def expectation(self, eta: Array, size: Array) -> Array:
        return self.probabilities(eta)

    def mean(self, eta: Array, size: Array) -> Array:
        return self.probabilities(eta) @ np.arange(len(self.levels))

    def variance(self, eta: Array, size: Array, dispersion: Array) -> Array:
        return self.probabilities(eta) @ np.arange(len(self.levels)) ** 2 - self.mean(eta, size) ** 2

    def cdf(self, y: Array, eta: Array, size: Array, dispersion: Array) -> Array:
        return (self.probabilities(eta) * (np.arange(len(self.levels)) <= y[..., None])).sum(axis=-1)

    def draw(self, eta: Array, size: Array, dispersion: Array, rng: np.random.Generator) -> Array:
        below = np.cumsum(self.probabilities(eta)[..., :-1], axis=-1)
        return (rng.random((*eta.shape[:-1], 1)) > below).sum(axis=-1).astype(float)

    def graph_moments(self, xp: Backend, eta: Tensor, size: Tensor, dispersion: Tensor) -> tuple[Tensor, Tensor]:
        chances, codes = self.probabilities(eta, xp), np.arange(len(self.levels))
        mean = (chances * codes).sum(axis=-1)
        return mean, (chances * codes**2).sum(axis=-1) - mean**2

    def observe(self, name: str, eta: Tensor, size: Tensor, dispersion: Tensor, **options: Any) -> Tensor:
        import pymc as pm
        import pytensor.tensor as pt

        return pm.Categorical(name, self.probabilities(eta, pt), **options)
