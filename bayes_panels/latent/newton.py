"""Newton's method for the mode of latent values given the data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from bayes_panels.families.evaluation import RowDerivatives
from bayes_panels.kernels.cholesky import Cholesky
from bayes_panels.kernels.newton import SURE_GAIN
from bayes_panels.latent.field import Prior
from bayes_panels.latent.gaussian import Gaussian
from bayes_panels.latent.system import LatentSystem
from bayes_panels.parameters.backend import Array

NO_GAIN = 1e-20
CHORD_RATE = 0.1  # This is a ratio of one gain to the one before.
MOST_STEPS, MOST_HALVINGS = 200, 40


class Step(NamedTuple):
    move: Array
    gain: Any  # This is the inner product of the move and the slope.


class Point(Protocol):
    """Describes a point of one problem, or of several independent ones along the leading axes."""

    x: Array
    log_density: Any

    @property
    def step(self) -> Step: ...


AnyPoint = TypeVar("AnyPoint", bound=Point)


@dataclass(frozen=True)
class ModeSearch(Generic[AnyPoint]):
    mode: AnyPoint
    before: AnyPoint  # This is the last point whose step was worked out.
    converged: bool


def find_mode(here: AnyPoint, point_at: Callable[[Array], AnyPoint], tolerance: float) -> ModeSearch[AnyPoint]:
    """Take Newton steps until one gains less than `tolerance`, which squares the error.

    Each problem halves its step until its log-density rises.
    """
    for _ in range(MOST_STEPS):
        move, gain = here.step
        if not np.any(gain > NO_GAIN):
            return ModeSearch(here, here, True)
        length = np.ones(np.shape(gain))
        for _ in range(MOST_HALVINGS):
            trial = point_at(here.x + length[..., None] * move)
            fell = (gain >= SURE_GAIN) & np.logical_not(trial.log_density > here.log_density)
            if not np.any(fell):
                break
            length = np.where(fell, length / 2, length)
        else:
            break
        if not np.any(gain > tolerance):
            return ModeSearch(trial, here, True)
        here = trial
    return ModeSearch(here, here, False)


class Expansion(NamedTuple):
    """Expands the log-likelihood about some x, by the rows' derivatives by eta and by how eta follows x there."""

    system: LatentSystem
    rows: RowDerivatives


class Iterate:
    """Holds a point on the way to the field's mode.

    `expand` gives the expansion there. With `definite` its information is never negative; that is asked for only
    where the observed information leaves the precision indefinite.
    """

    def __init__(self, prior: Prior, expand: Callable[[Array, bool], Expansion], x: Array) -> None:
        self.x = x
        self._prior, self._expand = prior, expand
        self.system, self.rows = expand(x, False)
        self._pull = self.system.pull(prior, x)
        self.log_density = np.fmax(self.rows.loglik - x @ self._pull / 2, -np.inf)  # fmax turns NaN to -inf.

    def _factor(self, rows: RowDerivatives) -> Cholesky:
        return self.system.pattern.factor(self._prior.precision + self.system.curvature(rows.information))

    @cached_property
    def gaussian(self) -> Gaussian:
        """Return the Gaussian with this mean and the curvature here. At the mode it is Laplace's approximation."""
        factor = self._factor(self.rows)
        if not factor.is_definite:
            factor = self._factor(self._expand(self.x, True).rows)
        return Gaussian(self.system, self._prior, factor, self.x)

    @cached_property
    def _slope(self) -> Array:
        return self.system.gather(self.rows.score) - self._pull

    @property
    def step(self) -> Step:
        move = self.system.newton_step(self._prior, self.rows.information, self.gaussian.factor, self._slope, 1e-3)
        return Step(move, move @ self._slope)

    def after_chord_steps(self, factor: Cholesky, tolerance: float) -> "Iterate":
        """Step with the factor from some nearby point, for as long as that converges quickly."""
        here, last_gain = self, np.inf
        while True:
            move = factor.solve(here._slope)
            gain = move @ here._slope
            if not tolerance < gain < CHORD_RATE * last_gain:
                return here
            there = Iterate(self._prior, self._expand, here.x + move)
            if gain >= SURE_GAIN and not there.log_density > here.log_density:
                return here
            here, last_gain = there, gain
