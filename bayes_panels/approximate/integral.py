"""What the approximate posterior asks of a likelihood in which the latent terms are integrated out."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_panels.kernels.newton import Slope
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values

SHORTCUT, ROUGH = -1, -2


class Evaluation(NamedTuple):
    """Holds the log-likelihood of some parameters, and the normal posterior of the integrated coefficients.

    The coefficients are on their base scale, as differences from their priors' means.
    """

    loglik: float
    mean: Array = np.zeros(0)
    root: Array = np.zeros((0, 0))  # This is a root of their covariance.


class Latent(NamedTuple):
    """Holds the latent terms given some parameters, as one vector."""

    mean: Array
    # It takes a generator, a shift of the mean, and the integrated coefficients that the draw is to go with.
    draw: Callable[[np.random.Generator, Array, Array], Values]


class Integral(ABC):
    """The fixed effects that are `integrated` go with the latent terms, under their priors. The rest are explored."""

    name: str  # Users see this. It mostly names the method of maximum likelihood that has the same integral.
    level = 0  # This is the level of accuracy, or `SHORTCUT` or `ROUGH`.
    can_be_finer = False
    has_memory = True  # After `start_from`, a result may still depend slightly on the calls before it.

    def __init__(self, spec: Specification) -> None:
        self.spec = spec
        self.integrated = np.zeros(len(spec.fixed.coefficients), bool)

    @property
    def is_explored(self) -> Array:
        """Say for each label whether it is explored."""
        return np.append(~self.integrated, np.ones(len(self.spec.labels) - len(self.integrated), bool))

    @property
    @abstractmethod
    def cost(self) -> float:
        """Return an evaluation's rough cost in microseconds. It is never measured, so a seed repeats its result."""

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
        """Return the skewness of each fixed effect's posterior at these values, where it is integrated as if normal."""
        return np.zeros(len(self.integrated))

    def shortcut(self, values: Values) -> "Integral | None":
        """Return a much cheaper integral that may do near these values, if there is one."""
        return None

    def rough(self) -> "Integral | None":
        """Return a cheaper integral that is accurate enough for predictions, if there is one."""
        return None

    def finer(self) -> "Integral | None":
        """Return the next level of accuracy, unless it costs too much."""
        return None
