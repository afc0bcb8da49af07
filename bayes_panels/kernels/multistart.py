"""Searching for the other modes of a log-density or log-likelihood, from scattered starts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_panels.kernels.newton import Optimum
from bayes_panels.parameters.backend import Array

SAME_VALUE = 0.05
JUMPS = (4, 12, 40)  # These are distances from the best mode so far, in its standard errors.
FAR_BELOW = 10.0  # in log-density
LEAST_ARRIVALS = 3


@dataclass
class LocalMode:
    point: Array
    value: float
    root: Array  # This is a root of the inverse curvature.
    arrivals: int = 0  # This counts the searches that ended here and did not start from a mode.


@dataclass(frozen=True)
class Surface:
    """Holds the function to search. Starts are drawn about `origin`, where it is finite, with the s.d.s `spread`."""

    value_at: Callable[[Array], float]
    maximise: Callable[[Array], Optimum]
    root: Callable[[Array], Array]
    origin: Array
    spread: Array


class MultiStart:
    """Collects the modes that searches find, the highest first. The starts are the same on every run."""

    def __init__(self, surface: Surface, first: Optimum) -> None:
        self._surface = surface
        self._rng = np.random.default_rng(0)
        self.modes: list[LocalMode] = []
        self.highest_unfinished = -np.inf
        self.starts = 0
        self._first = first.value
        self._record(first, is_independent=True)

    def try_another(self) -> None:
        """Search from anywhere and from near the best mode in turn, since narrow modes can lie beside wide ones."""
        surface = self._surface
        noise = self._rng.standard_normal(len(self._surface.origin))
        is_independent = self.starts % 2 == 0 or not self.modes
        if is_independent:
            centre = surface.origin
            move = surface.spread * noise
        else:
            centre = self.modes[0].point
            move = JUMPS[self.starts // 2 % len(JUMPS)] * self.modes[0].root @ noise
        self.starts += 1
        for length in 0.5 ** np.arange(6):
            if np.isfinite(surface.value_at(centre + length * move)):
                self._record(surface.maximise(centre + length * move), is_independent)
                return

    def reseed(self, seed: int) -> None:
        """Take other starts than an earlier search of nearly the same function took."""
        self._rng = np.random.default_rng(seed)

    def try_from(self, start: Array) -> None:
        self._record(self._surface.maximise(start), is_independent=True)

    def _known(self, found: Optimum) -> LocalMode | None:
        return next((mode for mode in self.modes if abs(mode.value - found.value) < SAME_VALUE), None)

    def _record(self, found: Optimum, is_independent: bool) -> None:
        if self.modes and not found.failure and self._known(found) is None:
            found = self._surface.maximise(found.point)  # A search with a stale curvature can stop on a slope.
        if found.failure:
            self.highest_unfinished = np.fmax(self.highest_unfinished, found.value)
            return
        mode = self._known(found)
        if mode is None:
            mode = LocalMode(found.point, found.value, self._surface.root(found.point))
            self.modes = sorted([*self.modes, mode], key=lambda known: -known.value)
        mode.arrivals += is_independent

    @property
    def is_rough(self) -> bool:
        return len(self.modes) > 1 or self.has_higher_unfinished

    @property
    def has_higher_unfinished(self) -> bool:
        """Return whether a search that did not converge ended above the highest mode."""
        return bool(self.modes and self.highest_unfinished > self.modes[0].value + 1)

    @property
    def is_settled(self) -> bool:
        """Return whether most searches agree on the highest mode, so that a higher one is unlikely."""
        if not self.is_rough:
            return True
        arrivals = [mode.arrivals for mode in self.modes]
        return arrivals[0] >= max(LEAST_ARRIVALS, sum(arrivals) / 2) and not self.has_higher_unfinished

    @property
    def is_contested(self) -> bool:
        """Return whether other modes matter. Nearly any recursion has some far below, where it all but overflows."""
        was_missed = bool(self.modes) and self.modes[0].value > self._first + 1
        return bool(was_missed or self.has_rival or self.has_higher_unfinished)

    @property
    def has_rival(self) -> bool:
        return len(self.modes) > 1 and self.modes[1].value > self.modes[0].value - FAR_BELOW
