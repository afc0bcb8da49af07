"""The GLARMA recursion, run forward a step at a time for many paths and series at once."""

from typing import NamedTuple

import numpy as np

from bayes_panels.families.base import Family, Row, residual_scale
from bayes_panels.kernels.recursion import Layout, Recursion, next_z, remember, ring_size
from bayes_panels.parameters.backend import Array
from bayes_panels.terms.observation_driven import Inputs, State

# |Z| beyond which a path counts as exploded: a mean 22,000 times too high, or this many units otherwise.
HIGHEST_LOG_RATIO, FARTHEST = 10.0, 100.0


class Timeline(NamedTuple):
    """Says where the simulated rows lie for the recursion."""

    series: Array  # This is each row's series, from 0.
    step: Array  # This is each row's step, from 0 at its series' origin.
    series_set: Array  # This says which coefficients each series has.
    origin: Array  # This is each series' origin, as a position.
    slots_before: Array  # These are the fitted slots before the origin as [lag, series], oldest first, or -1.

    def recall(self, memory: Array) -> Array:
        """Pick [..., lag, series, STATE or RESIDUAL] from the memory of a run through the fitted rows."""
        return np.where(self.slots_before[..., None] >= 0, memory[..., self.slots_before, :], 0)


class GlarmaState(State):
    def __init__(
        self,
        family: Family,
        residuals: str,
        eta_scale: float,
        layout: Layout,
        coefficients: tuple[Array, Array],
        timeline: Timeline,
        inputs: Inputs,
    ) -> None:
        self._family, self._residuals, self._series, self._past = family, residuals, timeline.series, inputs.memory
        self._lowest = -FARTHEST * eta_scale
        self._highest = HIGHEST_LOG_RATIO if family.link.is_multiplicative else FARTHEST * eta_scale
        delays = timeline.origin - timeline.origin.min()
        self._begins = np.round(delays * bool(family.additions))  # In an epidemic the series keep time with each other.
        self.times = timeline.step + self._begins[timeline.series]
        paths, ring = len(inputs.base), ring_size(layout)
        phi, theta = (
            np.moveaxis(np.broadcast_to(matrix, (paths, *matrix.shape[-2:]))[:, timeline.series_set], -1, 0).copy()
            for matrix in coefficients
        )
        self._recursion = Recursion(-ring, int(self.times.max()) + 1, layout.ar_lags, layout.ma_lags, phi, theta)
        self._memory, self._wrap = np.zeros((ring, 2, paths, len(delays))), ring - 1
        self._step = 0

    def _next_z(self) -> Array:
        if self._past is not None and (begun := np.flatnonzero(self._begins == self._step)).size:
            by_lag = self._past[:, :, begun].transpose(1, 3, 0, 2)
            for step, remembered in enumerate(by_lag, self._step - len(by_lag)):
                self._memory[step & self._wrap][..., begun] = remembered
        z = next_z.py_func(self._recursion, self._memory, self._wrap, slice(None), self._step)
        return np.where((z < self._highest) & (z > self._lowest), z, np.nan)

    def _advance(self, z: Array, residuals: Array) -> None:
        remember.py_func(self._memory, self._wrap, slice(None), self._step, z, residuals)
        self._step += 1

    def apply(self, eta: Array, places: Array) -> Array:
        while self._step < self.times[places[0]]:  # A gap has residuals of zero.
            z = self._next_z()
            self._advance(z, 0 * z)
        self._z = self._next_z()
        return self._family.layout.shifted(eta, self._z[:, self._series[places]])

    def record(self, y: Array, row: Row, places: Array) -> None:
        error, residuals = y - self._family.mean(row), 0 * self._z
        scale = residual_scale(self._family, self._residuals, row)
        residuals[:, self._series[places]] = np.where(error == 0, 0, error / scale)
        self._advance(self._z, residuals)
