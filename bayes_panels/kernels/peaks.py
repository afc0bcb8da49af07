"""Looking for the other maxima of a function, from scattered starts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_panels.kernels.newton import Optimum
from bayes_panels.parameters.backend import Array

SAME_HEIGHT = 0.05
JUMPS = (4, 12, 40)  # from the best peak so far, in its standard errors
FAR_BELOW = 10.0  # in log-density
LEAST_ARRIVALS = 3


@dataclass
class Peak:
    point: Array
    value: float
    root: Array  # of the inverse curvature
    arrivals: int = 0  # of searches that did not start from a peak


@dataclass(frozen=True)
class Surface:
    """Starts are drawn about `origin`, where the function is finite, with the s.d.s `spread`."""

    height: Callable[[Array], float]
    climb: Callable[[Array], Optimum]
    root: Callable[[Array], Array]
    origin: Array
    spread: Array


class MultiStart:
    """`peaks` has the highest first. The starts are the same on every run."""

    def __init__(self, surface: Surface, first: Optimum) -> None:
        self._surface = surface
        self._rng = np.random.default_rng(0)
        self.peaks: list[Peak] = []
        self.highest_unfinished = -np.inf
        self.starts = 0
        self._first = first.value
        self._note(first, is_independent=True)

    def try_another(self) -> None:
        """In turn from anywhere, and from near the best peak, since rough ground has narrow peaks beside wide ones."""
        surface = self._surface
        noise = self._rng.standard_normal(len(self._surface.origin))
        is_independent = self.starts % 2 == 0 or not self.peaks
        if is_independent:
            centre = surface.origin
            move = surface.spread * noise
        else:
            centre = self.peaks[0].point
            move = JUMPS[self.starts // 2 % len(JUMPS)] * self.peaks[0].root @ noise
        self.starts += 1
        for length in 0.5 ** np.arange(6):
            if np.isfinite(surface.height(centre + length * move)):
                self._note(surface.climb(centre + length * move), is_independent)
                return

    def reseed(self, seed: int) -> None:
        """Take other starts than an earlier survey of nearly the same function."""
        self._rng = np.random.default_rng(seed)

    def try_from(self, start: Array) -> None:
        self._note(self._surface.climb(start), is_independent=True)

    def _known(self, found: Optimum) -> Peak | None:
        return next((peak for peak in self.peaks if abs(peak.value - found.value) < SAME_HEIGHT), None)

    def _note(self, found: Optimum, is_independent: bool) -> None:
        if self.peaks and not found.failure and self._known(found) is None:
            found = self._surface.climb(found.point)  # a search with a stale curvature can stop on a slope
        if found.failure:
            self.highest_unfinished = np.fmax(self.highest_unfinished, found.value)
            return
        peak = self._known(found)
        if peak is None:
            peak = Peak(found.point, found.value, self._surface.root(found.point))
            self.peaks = sorted([*self.peaks, peak], key=lambda own: -own.value)
        peak.arrivals += is_independent

    @property
    def is_rough(self) -> bool:
        return len(self.peaks) > 1 or self.is_overtopped

    @property
    def is_overtopped(self) -> bool:
        """Whether a search that found no peak ended above the highest."""
        return bool(self.peaks and self.highest_unfinished > self.peaks[0].value + 1)

    @property
    def is_settled(self) -> bool:
        """Whether most searches agree on the highest peak, so that a higher one is unlikely."""
        if not self.is_rough:
            return True
        arrivals = [peak.arrivals for peak in self.peaks]
        return arrivals[0] >= max(LEAST_ARRIVALS, sum(arrivals) / 2) and not self.is_overtopped

    @property
    def is_contested(self) -> bool:
        """Whether other peaks matter. Nearly any recursion has some far below, where it all but overflows."""
        was_missed = bool(self.peaks) and self.peaks[0].value > self._first + 1
        return bool(was_missed or self.has_rival or self.is_overtopped)

    @property
    def has_rival(self) -> bool:
        return len(self.peaks) > 1 and self.peaks[1].value > self.peaks[0].value - FAR_BELOW
