"""Importance sampling of the explored parameters, and joint draws from its weighted points."""

from typing import NamedTuple

import numpy as np

from bayes_panels.approximate.importance import Weighted, importance_sample, smoothed_draws
from bayes_panels.approximate.integral import Evaluation
from bayes_panels.approximate.peaks import LogPosterior, Normal
from bayes_panels.parameters.backend import Array, one_draw

# The first points to explore and the most: their range, and within that their cost.
LEAST_POINTS, FIRST_WORK = (64, 2000), 200_000
MOST_POINTS, MOST_WORK = (1500, 20_000), 10_000_000
CLIFF = 10.0  # a fall in log-density from a point to a draw near it
PROBE, LAST_PROBES = 2.0, 8  # s.d.s from the peak at which a shortcut is tried first, and points for afterwards
SHORTCUT_ERROR = 0.15  # in log-density, at any of those


class Draws(NamedTuple):
    points: Array
    parents: Array  # for each, the weighted point that it was made near
    coefficients: Array  # the integrated ones


class Explorer:
    """The target of importance sampling. It keeps what each point says of the integrated coefficients."""

    def __init__(self, posterior: LogPosterior, tilt: Array) -> None:
        self.posterior, self._tilt = posterior, tilt
        self.root = posterior.root
        self.evaluations: list[Evaluation] = []
        self.known_heights = np.zeros(0)
        self.failures = 0

    def heights(self, points: Array) -> Array:
        scores, integral = self.posterior.scores, self.posterior.integral
        values, log_prior = scores.with_prior(points)
        heights = log_prior + points @ self._tilt
        for at, is_admitted in enumerate(np.isfinite(log_prior)):
            found = integral.evaluate(one_draw(values, at)) if is_admitted else Evaluation(-np.inf)
            has_failed = not (np.isfinite(found.loglik) and np.isfinite(found.root).all())
            heights[at] += -np.inf if has_failed else found.loglik
            # Feedback that explodes truly has no likelihood.
            self.failures += int(has_failed and is_admitted and not integral.spec.feedback)
            self.evaluations.append(found)
        self.known_heights = np.append(self.known_heights, heights)
        return heights

    def probe(self, points: Array) -> Array:
        return Explorer(self.posterior, self._tilt).heights(points)

    def quantities(self, points: Array) -> Array:
        scores = self.posterior.scores
        return scores.spec.flatten(scores.values(points))[:, self.posterior.integral.is_explored]

    def _is_astray(self, points: Array, parents: Array) -> Array:
        """Say which draws have left the priors' range, or fallen off one of feedback's cliffs."""
        scores = self.posterior.scores
        if scores.spec.feedback:
            return ~(self.probe(points) > self.known_heights[parents] - CLIFF)
        return ~np.isfinite(scores.with_prior(points)[1])

    def run(self, peaks: list[Normal], rng: np.random.Generator) -> Weighted:
        cost = self.posterior.integral.cost
        least = max(int(np.clip(FIRST_WORK / cost, *LEAST_POINTS)), 8 * self.posterior.scores.size)
        return importance_sample(self, peaks, least, int(np.clip(MOST_WORK / cost, *MOST_POINTS)), rng)

    def draw(self, found: Weighted, count: int, rng: np.random.Generator) -> Draws:
        """The coefficients come from each parent's normal distribution, moved by a regression to the draw's point."""
        points, parents = smoothed_draws(found, count, rng)
        is_astray = self._is_astray(points, parents)
        points[is_astray] = found.points[parents[is_astray]]

        weighty = np.flatnonzero(found.weights)
        roots = np.sqrt(found.weights[weighty])[:, None]
        design = np.column_stack([np.ones(len(weighty)), found.points[weighty] - found.weights @ found.points])
        means = np.array([self.evaluations[at].mean for at in weighty])
        slopes = np.linalg.lstsq(roots * design, roots * means)[0][1:]
        noise = rng.standard_normal((count, means.shape[1]))
        given = [self.evaluations[at] for at in parents]
        at_parents = np.array([own.mean + own.root @ z for own, z in zip(given, noise, strict=True)])
        return Draws(points, parents, at_parents + (points - found.points[parents]) @ slopes)


def explore(
    posterior: LogPosterior, peaks: list[Normal], tilt: Array, rng: np.random.Generator
) -> tuple[Explorer, Weighted]:
    """Take the integral's shortcut if it agrees with the integral, both about the peak and where the weights lead."""
    top = peaks[0]
    values = posterior.values(top.mean)
    posterior.integral.start_from(values)
    if shortcut := posterior.integral.shortcut(values):
        quick = LogPosterior(shortcut, posterior.scores)

        def agrees_at(points: Array) -> bool:
            pairs = ([Explorer(own, tilt).heights(point[None]) for own in (quick, posterior)] for point in points)
            return all(abs(one - other) < SHORTCUT_ERROR for one, other in pairs)

        if agrees_at(top.mean + PROBE * np.vstack([top.root.T, -top.root.T])):
            explorer = Explorer(quick, tilt)
            found = explorer.run(peaks, rng)
            if agrees_at(found.points[rng.choice(len(found.points), LAST_PROBES, p=found.weights)]):
                return explorer, found
    explorer = Explorer(posterior, tilt)
    return explorer, explorer.run(peaks, rng)
