"""Importance sampling of the explored parameters, and joint draws from its weighted points."""

from typing import NamedTuple

import numpy as np

from bayes_panels.approximate.importance import MANY_POINTS, Weighted, importance_sample, smoothed_draws
from bayes_panels.approximate.integral import Evaluation
from bayes_panels.approximate.modes import LogPosterior, Normal
from bayes_panels.parameters.backend import Array, one_draw

# The first number of points and the largest each have a range, and within that a budget of work.
LEAST_POINTS, FIRST_WORK = (40, 2000), 200_000
MOST_POINTS, MOST_WORK = (1500, 20_000), 10_000_000
LARGEST_FALL = 10.0  # A draw is invalid if its log-density lies so far below that of the point it was made near.
# A shortcut is tried first at so many s.d.s from the mode, and afterwards at so many of the points.
PROBE, LAST_PROBES = 2.0, 8
SHORTCUT_ERROR = 0.15  # A shortcut's log-density must be this accurate at each probe.
# A set of so many draws is tried up to so many times, until each s.d. has a smaller relative error than this.
MANY_DRAWS, MOST_TRIES, SPREAD_ERROR = 1000, 20, 0.08


class Draws(NamedTuple):
    points: Array
    parents: Array  # Each draw was made near this weighted point.
    coefficients: Array  # These are the integrated coefficients.


class Explorer:
    """Serves as the target of importance sampling, and keeps what each point says of the integrated coefficients."""

    def __init__(self, posterior: LogPosterior, tilt: Array) -> None:
        self.posterior, self._tilt = posterior, tilt
        self.root = posterior.root
        self.evaluations: list[Evaluation] = []
        self.known_log_densities = np.zeros(0)
        self.failures = 0

    def log_densities(self, points: Array) -> Array:
        scores, integral = self.posterior.scores, self.posterior.integral
        values, log_prior = scores.with_prior(points)
        log_densities = log_prior + points @ self._tilt
        for at, is_admitted in enumerate(np.isfinite(log_prior)):
            evaluation = integral.evaluate(one_draw(values, at)) if is_admitted else Evaluation(-np.inf)
            has_failed = not (np.isfinite(evaluation.loglik) and np.isfinite(evaluation.root).all())
            log_densities[at] += -np.inf if has_failed else evaluation.loglik
            # Feedback that explodes truly has no likelihood.
            self.failures += int(has_failed and is_admitted and not integral.spec.feedback)
            self.evaluations.append(evaluation)
        self.known_log_densities = np.append(self.known_log_densities, log_densities)
        return log_densities

    def probe(self, points: Array) -> Array:
        return Explorer(self.posterior, self._tilt).log_densities(points)

    def quantities(self, points: Array) -> Array:
        scores = self.posterior.scores
        return scores.spec.flatten(scores.values(points))[:, self.posterior.integral.is_explored]

    def _is_invalid(self, points: Array, parents: Array) -> Array:
        """Say which draws have left the priors' range, or lie where feedback makes the likelihood collapse."""
        scores = self.posterior.scores
        if scores.spec.feedback:
            return ~(self.probe(points) > self.known_log_densities[parents] - LARGEST_FALL)
        return ~np.isfinite(scores.with_prior(points)[1])

    def run(self, modes: list[Normal], rng: np.random.Generator) -> Weighted:
        cost = self.posterior.integral.cost
        least = max(int(np.clip(FIRST_WORK / cost, *LEAST_POINTS)), 8 * self.posterior.scores.size)
        return importance_sample(self, modes, least, int(np.clip(MOST_WORK / cost, *MOST_POINTS)), rng)

    def _with_true_spread(self, sample: Weighted, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return `smoothed_draws`, drawn again while an s.d. is far from that of the weighted points.

        In a long tail, one draw can change an s.d. by a third.
        """
        if count < MANY_DRAWS or len(sample.points) < MANY_POINTS:
            return smoothed_draws(sample, count, rng)
        wanted = sample.sds(self.quantities(sample.points))
        tries = []
        for _ in range(MOST_TRIES):
            points, parents = smoothed_draws(sample, count, rng)
            error = np.nan_to_num(np.abs(self.quantities(points).std(axis=0) / wanted - 1)).max(initial=0)
            tries.append((error, points, parents))
            if error < SPREAD_ERROR:
                break
        return min(tries, key=lambda tried: tried[0])[1:]

    def draw(self, sample: Weighted, count: int, rng: np.random.Generator) -> Draws:
        """Draw joint values. The coefficients come from the parent's normal distribution, moved by a regression."""
        points, parents = self._with_true_spread(sample, count, rng)
        is_invalid = self._is_invalid(points, parents)
        points[is_invalid] = sample.points[parents[is_invalid]]

        weighted = np.flatnonzero(sample.weights)
        roots = np.sqrt(sample.weights[weighted])[:, None]
        design = np.column_stack([np.ones(len(weighted)), sample.points[weighted] - sample.weights @ sample.points])
        means = np.array([self.evaluations[at].mean for at in weighted])
        slopes = np.linalg.lstsq(roots * design, roots * means)[0][1:]
        noise = rng.standard_normal((count, means.shape[1]))
        given = [self.evaluations[at] for at in parents]
        at_parents = np.array([parent.mean + parent.root @ z for parent, z in zip(given, noise, strict=True)])
        return Draws(points, parents, at_parents + (points - sample.points[parents]) @ slopes)


def explore(
    posterior: LogPosterior, modes: list[Normal], tilt: Array, rng: np.random.Generator
) -> tuple[Explorer, Weighted]:
    """Take the integral's shortcut if it agrees with the integral, both about the mode and where the weights lead."""
    main_mode = modes[0]
    values = posterior.values(main_mode.mean)
    posterior.integral.start_from(values)
    if shortcut := posterior.integral.shortcut(values):
        quick = LogPosterior(shortcut, posterior.scores)

        def agrees_at(points: Array) -> bool:
            pairs = (
                [Explorer(target, tilt).log_densities(point[None]) for target in (quick, posterior)] for point in points
            )
            return all(abs(one - other) < SHORTCUT_ERROR for one, other in pairs)

        if agrees_at(main_mode.mean + PROBE * np.vstack([main_mode.root.T, -main_mode.root.T])):
            explorer = Explorer(quick, tilt)
            sample = explorer.run(modes, rng)
            if agrees_at(sample.points[rng.choice(len(sample.points), LAST_PROBES, p=sample.weights)]):
                return explorer, sample
    explorer = Explorer(posterior, tilt)
    return explorer, explorer.run(modes, rng)
