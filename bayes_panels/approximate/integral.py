"""What the approximate posterior asks of a likelihood in which the latent terms are integrated out."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_panels.kernels.newton import Slope
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values


class Evaluation(NamedTuple):
    """The log-likelihood of some parameters, and the normal posterior that they give the integrated coefficients.

    Those are on their base scale, as differences from their priors' means.
    """

    loglik: float
    mean: Array = np.zeros(0)
    root: Array = np.zeros((0, 0))  # of their covariance


class Latent(NamedTuple):
    """The latent terms given some parameters, as one vector."""

    mean: Array
    # It takes a generator, a shift of the mean, and the integrated coefficients that the draw is to go with.
    draw: Callable[[np.random.Generator, Array, Array], Values]


class Integral(ABC):
    """The fixed effects that are `integrated` go with the latent terms, under their priors. The rest are explored."""

    name: str  # for users; mostly that of the method of maximum likelihood with the same integral
    level = 0  # of accuracy; a shortcut has -1
    can_be_finer = False

    def __init__(self, spec: Specification) -> None:
        self.spec = spec
        self.integrated = np.zeros(len(spec.fixed.coefficients), bool)

    @property
    def is_explored(self) -> Array:
        """For each label."""
        return np.append(~self.integrated, np.ones(len(self.spec.labels) - len(self.integrated), bool))

    @property
    @abstractmethod
    def cost(self) -> float:
        """Of an evaluation, in about microseconds. It is never measured, so that a seed repeats its result."""

    @abstractmethod
    def start(self) -> Values: ...

    @abstractmethod
    def slope(self, values: Values) -> Slope:
        """Return the log-likelihood with its gradient by the labels. The gradient need not be exact."""

    @abstractmethod
    def evaluate(self, values: Values) -> Evaluation: ...

    @abstractmethod
    def latent(self, values: Values) -> Latent: ...

    def settle(self, values: Values) -> None:  # noqa: B027
        """Make the next `slope` at these values as exact as it can be."""

    def start_from(self, values: Values) -> None:  # noqa: B027
        """Have any iterations of `evaluate` and `latent` start from their result at these values."""

    def remainder(self, values: Values) -> float:
        """Return an estimate of what the log-likelihood lacks, where it has no finer level."""
        return 0.0

    def skewnesses(self, values: Values) -> Array:
        """Return that of each fixed effect's posterior at these values, where it is integrated as if it had none."""
        return np.zeros(len(self.integrated))

    def shortcut(self, values: Values) -> "Integral | None":
        """Return a much cheaper integral that may do near these values, if there is one."""
        return None

    def finer(self) -> "Integral | None":
        """Return the next level of accuracy, unless it costs too much."""
        return None
