"""A random walk with many components, such as a weekly season, in far fewer elements."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, solve_triangular

from bayes_panels.parameters.backend import Array, Backend, Tensor, Tensors, Values
from bayes_panels.terms.base import TermNotation
from bayes_panels.terms.state_term import StateTerm

SEGMENT = 1.5  # Near so many knots for each component, the factorisation takes least work.


class _Segment(NamedTuple):
    """Holds some consecutive knots of one level. Times count steps of noise since the path was at zero."""

    knots: Array
    first: int  # Its elements begin here: the effect at each knot, and then the state at its end.
    begin: float  # This is 0 for a level's first segment.
    end: float  # This is infinite for a level's last segment, which has no state there.


class CondensedWalk(StateTerm):
    """Represents a walk with the same prior, whose x holds the effect at each knot in place of the whole state.

    The whole state stands only between segments of knots, which are independent given those states.
    """

    def __init__(self, walk: StateTerm) -> None:
        cached = {name for name, member in vars(StateTerm).items() if isinstance(member, cached_property)}
        vars(self).update({name: value for name, value in vars(walk).items() if name not in cached})
        self.title, self.levelled, self.covariates = walk.title, walk.levelled, walk.covariates
        self.to_beta = walk.to_beta
        self._walk = walk
        self._times = self._elapsed + 1
        self._segments = self._cut()
        cells = np.concatenate([segment.first + np.arange(len(segment.knots)) for segment in self._segments])
        operator = sparse.csr_array(
            sparse.vstack([self._whitening(segment, cells[-1] + 1) for segment in self._segments])
        )
        self._lay_out(operator, cells[:, None], np.ones((len(cells), 1)))

    @property
    def can_condense(self) -> bool:
        return False

    def loading(self, positions: Array) -> Array:
        return self._walk.loading(positions)

    def notation(self) -> TermNotation:
        return self._walk.notation()

    def _cut(self) -> list[_Segment]:
        width = self.equation.components
        segments, first = [], 0
        for level in np.split(np.arange(len(self.knots)), np.flatnonzero(np.diff(self.knots.level)) + 1):
            parts = np.array_split(level, max(round(len(level) / (SEGMENT * width)), 1))
            cuts = [self._times[part[0] - 1 : part[0] + 1].mean() for part in parts[1:]]
            for part, begin, end in zip(parts, [0.0, *cuts], [*cuts, np.inf], strict=True):
                segments.append(_Segment(part, first, begin, end))
                first += len(part) + width * (end < np.inf)
        return segments

    def _readings(self, segment: _Segment) -> tuple[Array, Array]:
        """Each element of a segment is loadings[k] . the state at times[k]. Return the times and the loadings."""
        whole_state = np.eye(self.equation.components)[: None if segment.end < np.inf else 0]
        times = np.append(self._times[segment.knots], np.full(len(whole_state), segment.end))
        return times, np.vstack([self.loading(self.knots.position[segment.knots]), whole_state])

    def _covariance(self, segment: _Segment, times: Array, loadings: Array) -> Array:
        """Return the covariance of readings with a segment's elements, given its first state and a sigma of 1."""
        held_times, held_loadings = self._readings(segment)
        shared_steps = np.minimum.outer(times, held_times) - segment.begin
        return shared_steps * (loadings @ self.equation.covariance @ held_loadings.T)

    def _root(self, segment: _Segment) -> Array:
        return np.linalg.cholesky(self._covariance(segment, *self._readings(segment)))

    def _whitening(self, segment: _Segment, size: int) -> sparse.csr_array:
        """Return the rows of the operator that turn its elements, less their mean, into standard normals."""
        _, loadings = self._readings(segment)
        before = self.equation.components if segment.begin else 0
        rows = solve_triangular(
            self._root(segment), np.hstack([-loadings[:, :before], np.eye(len(loadings))]), lower=True
        )
        block = sparse.csr_array(rows)
        return sparse.csr_array((block.data, block.indices + segment.first - before, block.indptr), (len(rows), size))

    def _path_levels_and_times(self) -> tuple[Array, Array]:
        knots = self.knots
        lasts = [
            np.pad(segment.knots, (0, self.equation.components * (segment.end < np.inf)), "edge")
            for segment in self._segments
        ]
        return knots.level[np.concatenate(lasts)], knots.position[np.concatenate(lasts)]

    def plain(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        raise NotImplementedError("A graph holds the whole walk.")

    def _effects_at(self, draws: Values, levels: Array, positions: Array, rng: np.random.Generator) -> Array:
        x = draws[self.name].reshape(-1, self.tracks, self._track_size)
        loadings = self.loading(positions)
        times = positions - self.knots.position[np.searchsorted(self.knots.level, levels)] + 1
        effects = np.empty((*x.shape[:2], len(positions)))
        for segment in self._segments:
            level = self.knots.level[segment.knots[0]]
            inside = (levels == level) & (times <= segment.end) & ((times > segment.begin) | (not segment.begin))
            if inside.any():
                from_start = draws[self.name][:, self.starting[:, level]] @ loadings[inside].T
                effects[..., inside] = from_start + self._bridge(
                    segment, x, self._sigmas(draws, level), times[inside], loadings[inside], rng
                )
        return effects

    def _bridge(
        self, segment: _Segment, x: Array, sigma: Array, times: Array, loadings: Array, rng: np.random.Generator
    ) -> Array:
        """Draw new readings given the segment's elements: simulate both afresh, then correct by kriging."""
        held_times, held_loadings = self._readings(segment)
        fresh = sigma * self._simulate(
            segment, np.append(held_times, times), np.vstack([held_loadings, loadings]), x, rng
        )
        if segment.begin:
            fresh += (
                x[..., segment.first - self.equation.components : segment.first]
                @ np.vstack([held_loadings, loadings]).T
            )
        known, new = np.split(fresh, [len(held_times)], axis=-1)
        # Before its first knot a path walks backwards from there.
        covariance = self._covariance(segment, np.maximum(times, 1), loadings)
        gain = cho_solve((self._root(segment), True), covariance.T)
        return new + (x[..., segment.first : segment.first + len(held_times)] - known) @ gain

    def _simulate(self, segment: _Segment, times: Array, loadings: Array, x: Array, rng: np.random.Generator) -> Array:
        """Return readings[draw, track, k] of a walk with a sigma of 1 that is zero where the segment begins."""
        shape = (len(x) * self.tracks, self.equation.components)
        loadings = loadings @ self.equation.root
        readings = np.empty((shape[0], len(times)))
        origin = segment.begin or 1.0
        at_origin = rng.standard_normal(shape) * (not segment.begin)
        for side in (np.unique(times[times >= origin]), np.unique(times[times < origin])[::-1]):
            state = at_origin.copy()
            for time, steps in zip(side, np.abs(np.diff(side, prepend=origin)), strict=True):
                state += np.sqrt(steps) * rng.standard_normal(shape)
                readings[:, times == time] = state @ loadings[times == time].T
        return readings.reshape(len(x), self.tracks, -1)
