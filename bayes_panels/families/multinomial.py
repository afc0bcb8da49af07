"""What the families of ordered and unordered categories share."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from bayes_panels.families.base import Family, Row
from bayes_panels.families.links import PROBIT
from bayes_panels.families.ranges import LEVEL_CODES
from bayes_panels.kernels.row import WEIGHT, Y
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values


class Multinomial(Family):
    """y is the code of a level, from 0. eta has one more axis, with a predictor for each level but the first.

    A subclass states `probabilities`, and names the row function of kernels/categories.py that is its tuned twin.
    """

    support = LEVEL_CODES
    has_levels = True
    pymc_name = "Categorical"
    row_function: ClassVar[str]  # In it, {link} stands for the link's name.

    @abstractmethod
    def probabilities(self, eta: Tensor, xp: Backend[Tensor] = NUMPY) -> Tensor:
        """Return the probability of each level, along the last axis."""

    def _shares(self, y: Array) -> Array:
        counts = np.bincount(y.astype(np.int64), minlength=len(self.levels)) + 0.5
        return counts / counts.sum()

    def log_density(self, y: Array, row: Row) -> Array:
        codes = np.broadcast_to(y, row.eta.shape[:-1])[..., None].astype(np.int64)
        with np.errstate(divide="ignore"):
            return np.log(np.take_along_axis(self.probabilities(row.eta), codes, axis=-1)[..., 0])

    def expectation(self, row: Row) -> Array:
        return self.probabilities(row.eta)

    def mean(self, row: Row) -> Array:
        return self.probabilities(row.eta) @ np.arange(len(self.levels))

    def variance(self, row: Row) -> Array:
        return self.probabilities(row.eta) @ np.arange(len(self.levels)) ** 2 - self.mean(row) ** 2

    def cdf(self, y: Array, row: Row) -> Array:
        return (self.probabilities(row.eta) * (np.arange(len(self.levels)) <= y[..., None])).sum(axis=-1)

    def draw(self, row: Row, rng: np.random.Generator) -> Array:
        below = np.cumsum(self.probabilities(row.eta)[..., :-1], axis=-1)
        return (rng.random((*row.eta.shape[:-1], 1)) > below).sum(axis=-1).astype(float)

    def centre(self, y: Array, size: Array, offset: Array) -> float:
        return -float(offset.mean())

    def latent_scale(self) -> float:
        return 1.25 if self.link is PROBIT else 2.0

    def graph_arguments(self, xp: Backend[Tensor], eta: Tensor, size: Tensor, values: Tensors[Tensor]) -> list[Tensor]:
        return [self.probabilities(eta, xp)]

    def outcomes(self, y: Array, size: Array, weights: Array | float = 1.0) -> Array:
        return np.column_stack([y, size, np.zeros(len(y)), np.broadcast_to(weights, len(y))])

    def source(self, residuals: str | None = None) -> str:
        return f"from bayes_panels.kernels.categories import {self.row_function.format(link=self.link)} as row\n"

    def log_densities(self, outcomes: Array, eta: Array, draws: Values) -> Array:
        return outcomes[:, WEIGHT] * self.log_density(outcomes[:, Y], self.at(eta, 1, draws))
