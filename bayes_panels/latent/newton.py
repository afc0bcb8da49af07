"""Newton's method for the mode of latent values given the data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from bayes_panels.families.base import RowDerivatives
from bayes_panels.kernels.newton import SURE_GAIN
from bayes_panels.latent.system import LatentSystem
from bayes_panels.parameters.backend import Array

NO_GAIN = 1e-20
MOST_STEPS, MOST_HALVINGS = 200, 40


class Step(NamedTuple):
    move: Array
    gain: Any  # move . slope


class Point(Protocol):
    """Of one problem, or of several independent ones along the leading axes."""

    x: Array
    height: Any

    @property
    def step(self) -> Step: ...


AnyPoint = TypeVar("AnyPoint", bound=Point)


@dataclass(frozen=True)
class Ascent(Generic[AnyPoint]):
    top: AnyPoint
    before: AnyPoint  # the last one whose step was worked out
    converged: bool


def climb(here: AnyPoint, point_at: Callable[[Array], AnyPoint], tolerance: float) -> Ascent[AnyPoint]:
    """Ends with the first step that gains less than `tolerance`, which squares the error. Each problem halves its
    own step until it rises."""
    for _ in range(MOST_STEPS):
        move, gain = here.step
        if not np.any(gain > NO_GAIN):
            return Ascent(here, here, True)
        length = np.ones(np.shape(gain))
        for _ in range(MOST_HALVINGS):
            trial = point_at(here.x + length[..., None] * move)
            fell = (gain >= SURE_GAIN) & np.logical_not(trial.height > here.height)
            if not np.any(fell):
                break
            length = np.where(fell, length / 2, length)
        else:
            break
        if not np.any(gain > tolerance):
            return Ascent(trial, here, True)
        here = trial
    return Ascent(here, here, False)


class Linearisation:
    """The log-likelihood to second order in x.

    `weights` stand in for the system's own. `fixed` is [coefficient, channel, row], where x ends in coefficients.
    """

    def __init__(
        self, system: LatentSystem, rows: RowDerivatives, weights: Array | None = None, fixed: Array | None = None
    ) -> None:
        self.system = system
        self.rows = rows
        self._fixed = fixed
        self._design = None if weights is None else system.as_matrix(weights)
        self.slope = self._pull_back(rows.score)
        self.curvature = system.curvature(rows.information, weights, fixed)

    def _pull_back(self, by_row: Array) -> Array:
        by_x = self.system.gather(by_row) if self._design is None else by_row.ravel() @ self._design
        if self._fixed is not None:
            by_x[self.system.latent_size :] = np.tensordot(self._fixed, by_row, 2)
        return by_x

    def multiply(self, v: Array) -> Array:
        """By the curvature, with the ties between blocks too."""
        moved = ((self.system.design if self._design is None else self._design) @ v).reshape(self.rows.score.shape)
        if self._fixed is not None:
            moved += np.tensordot(v[self.system.latent_size :], self._fixed, 1)
        return self._pull_back(np.einsum("abn,bn->an", self.rows.information, moved))


class Factored(NamedTuple):
    likelihood: Linearisation
    factors: Array  # of the prior precision plus its curvature
    logdet: float


class LatentPoint:
    """The joint log-density of x and the data. Of the `linearisations`, the first that is definite is used."""

    def __init__(
        self,
        system: LatentSystem,
        prior: Array,
        x: Array,
        rows: RowDerivatives,
        *linearisations: Callable[[], Linearisation],
    ) -> None:
        self.system = system
        self.prior = prior
        self.x = x
        self.rows = rows
        self._linearisations = linearisations
        self._pull = system.multiply(prior, x)
        self.height = np.fmax(rows.loglik - x @ self._pull / 2, -np.inf)  # fmax turns NaN to -inf

    @cached_property
    def factored(self) -> Factored:
        for linearise in self._linearisations:
            likelihood = linearise()
            factors, logdet = self.system.factor(self.prior + likelihood.curvature)
            if (factors[: self.system.size] > 0).all():
                break
        return Factored(likelihood, factors, logdet)

    @property
    def step(self) -> Step:
        system, (likelihood, factors, _) = self.system, self.factored
        slope = likelihood.slope - self._pull
        move = system.backfit(factors, lambda v: system.multiply(self.prior, v) + likelihood.multiply(v), slope, 1e-3)
        return Step(move, move @ slope)
