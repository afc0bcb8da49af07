"""Many small particle filters of a Markov path, one for each draw and level. Arrays are [draw, particle, level]."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_panels.latent.newton import Step, find_mode
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.terms.markov_path import MarkovPath

# This gives the log-likelihood of each level's new responses, for any number of particles.
LogLikelihood = Callable[[Array], Array]
DIFFERENCE = 1e-3  # This finite difference is in s.d.s of the state's noise.
LOGISTIC_SCALE = 0.58  # At this scale the logistic is nearest the standard normal.
GOLDEN = (5**0.5 - 1) / 2  # Its multiples cover the unit interval evenly.


class Filtered(NamedTuple):
    states: Array  # They have equal weights.
    log_likelihood: Array  # This is [draw, level], and its exponential is unbiased.
    ancestors: Array  # Each state came from this particle.


class Particles:
    """Each particle holds the latest values of a path. They begin as its draw's values before `origin`."""

    def __init__(self, path: MarkovPath, draws: Values, origin: float, count: int, rng: np.random.Generator) -> None:
        self.path, self._draws, self._rng = path, draws, rng
        knots = path.knots
        firsts = np.searchsorted(knots.level, np.arange(len(knots.levels)))
        self._reached = firsts + np.bincount(knots.level[knots.position < origin], minlength=len(firsts)) - 1
        latest = self._reached[:, None] - np.arange(path.order)
        # The last axis holds the lags.
        self._states = np.repeat(path.effect(NUMPY, draws)[:, None, latest], count, axis=1)

    def _predict(self, knots: Array) -> tuple[Array, Array]:
        """Return the mean and variance at these knots, each of which is the next of its level."""
        coefficients, variance = self.path.predictor(self._draws, knots)
        return (self._states[:, :, self.path.knots.level[knots]] * coefficients[:, None]).sum(-1), variance[:, None]

    def _append(self, knots: Array, values: Array, earlier: Array) -> None:
        levels = self.path.knots.level[knots]
        self._states[:, :, levels] = np.concatenate([values[..., None], earlier[..., :-1]], axis=-1)
        self._reached[levels] = knots

    def _simulate(self, levels: Array, knots: Array) -> None:
        """Move each of these levels to its knot, by the prior."""
        while len(behind := levels[self._reached[levels] < knots]):
            following = self._reached[behind] + 1
            mean, variance = self._predict(following)
            values = mean + np.sqrt(variance) * self._rng.standard_normal(mean.shape)
            self._append(following, values, self._states[:, :, behind])

    def forecast(self, rows: Array) -> Array:
        """Return the path's effect on later rows, as [draw, particle, row]. The particles stay where they are."""
        ahead = copy.copy(self)
        ahead._states, ahead._reached = self._states.copy(), self._reached.copy()
        knot = self.path.knots.of_row[rows]
        level, position = self.path.knots.level[knot], self.path.knots.position[knot]
        effects = np.empty((*self._states.shape[:2], len(rows)))
        for now in (position == time for time in np.unique(position)):
            ahead._simulate(np.unique(level[now]), np.unique(knot[now]))
            effects[..., now] = ahead._states[:, :, level[now], 0]
        return effects

    def observe(self, knots: Array, loglik: LogLikelihood) -> Array:
        """Move to these knots, which are of different levels. Return each draw's log-likelihood of the responses."""
        levels = self.path.knots.level[knots]
        self._simulate(levels, knots - 1)
        values, log_likelihood, ancestors = filter_step(*self._predict(knots), loglik, self._rng)
        self._append(knots, values, np.take_along_axis(self._states[:, :, levels], ancestors[..., None], axis=1))
        return log_likelihood.sum(axis=1)


class _Guide:
    """Expands the log-likelihood to second order about one state for each draw and level."""

    def __init__(self, x: Array, loglik: LogLikelihood, mean: Array, variance: Array) -> None:
        self.x = x
        self.state = x[..., 0]
        width = DIFFERENCE * np.sqrt(variance)
        below, here, above = np.split(loglik(self.state + width * np.array([[-1], [0], [1]])), 3, axis=1)
        slope = (above - below) / (2 * width)
        curvature = (2 * here - above - below) / width**2
        is_usable = np.isfinite(curvature)
        self._slope = np.where(is_usable, slope, 0)
        self._mean = mean
        self._variance = variance
        self.precision = 1 / variance + np.where(is_usable, np.maximum(curvature, 0), 0)
        self.log_density = here - (self.state - mean) ** 2 / (2 * variance)

    def move_given(self, centres: Array) -> Array:
        """Return the move to the mode, where these are the prior's means."""
        return (self._slope + (centres - self.state) / self._variance) / self.precision

    @cached_property
    def step(self) -> Step:
        move = self.move_given(self._mean)
        return Step(move[..., None], move**2 * self.precision)


def filter_step(centres: Array, variance: Array, loglik: LogLikelihood, rng: np.random.Generator) -> Filtered:
    """Each new state is normal about its centre. It is drawn near where the responses put it, since few draws from
    its prior would land there. The logistic tails of that proposal keep the weights bounded."""
    draws, particles, levels = centres.shape
    mean = centres.mean(axis=1, keepdims=True)

    def guide_at(x: Array) -> _Guide:
        return _Guide(x, loglik, mean, variance)

    guide = find_mode(guide_at(mean[..., None]), guide_at, 1.0).mode
    shares = (rng.random((draws, 1, levels)) + GOLDEN * np.arange(particles)[:, None]) % 1
    scale = LOGISTIC_SCALE / np.sqrt(guide.precision)
    states = guide.state + guide.move_given(centres) + scale * special.logit(shares)
    log_prior = -((states - centres) ** 2 / variance + np.log(2 * np.pi * variance)) / 2
    log_proposal = np.log(shares * (1 - shares) / scale)
    log_weights = np.fmax(loglik(states) + log_prior - log_proposal, -1e300)

    # The states are sorted, so that the next step's shares are spread evenly over them.
    order = np.argsort(states, axis=1)
    highest = log_weights.max(axis=1, keepdims=True)
    weights = np.take_along_axis(np.exp(log_weights - highest), order, axis=1)
    chosen = systematic(weights.swapaxes(1, 2).reshape(-1, particles), particles, rng)
    chosen = np.take_along_axis(order, chosen.reshape(draws, levels, particles).swapaxes(1, 2), axis=1)
    return Filtered(np.take_along_axis(states, chosen, axis=1), highest[:, 0] + np.log(weights.mean(axis=1)), chosen)


def systematic(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw `count` places from each row of weights, by systematic resampling."""
    totals = np.cumsum(weights, axis=1)
    reached = np.floor(count * totals / totals[:, -1:] + rng.random((len(weights), 1))).astype(np.int64)
    copies = np.diff(np.minimum(reached, count), axis=1, prepend=0)
    return np.repeat(np.tile(np.arange(weights.shape[1]), len(weights)), copies.ravel()).reshape(len(weights), count)
