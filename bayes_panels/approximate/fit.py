"""The steps of the approximate posterior, and its verdict on itself."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from bayes_panels.approximate.choice import best_integral
from bayes_panels.approximate.importance import Weighted, importance_sample, smoothed_draws
from bayes_panels.approximate.integral import Evaluation
from bayes_panels.approximate.peaks import LogPosterior, Normal, find_peaks, over_its_width, refined, remainder_slope
from bayes_panels.approximate.scores import PriorScores
from bayes_panels.errors import InputError
from bayes_panels.model.centred import Centred
from bayes_panels.model.condensed import condensed
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, one_draw
from bayes_panels.posterior.records import DRAWS, MOST_VALUES, Exploration, Posterior, Settings
from bayes_panels.surroundings import one_blas_thread, waiting

# The first points to explore and the most: their range, and within that their cost.
LEAST_POINTS, FIRST_WORK = (64, 2000), 200_000
MOST_POINTS, MOST_WORK = (1500, 20_000), 10_000_000
MOST_EXPLORED = 300  # labels
# The limits of a fit that does not warn, in posterior s.d.s.
MOST_ERROR, MOST_REMAINDER, MOST_REFINEMENT = 0.08, 0.6, 0.15
MOST_FAILED = 0.02  # a share of the points
CLIFF = 10.0  # a fall in log-density from a point to a draw near it


@contextmanager
def quietly() -> Iterator[None]:
    """Far points overflow, and count as failed. The matrices are small, so more threads would only wait."""
    with np.errstate(all="ignore"), one_blas_thread():
        yield


def at_priors(spec: Specification) -> Centred:
    """Return the form of a model that is explored."""
    return Centred(condensed(spec), fixed=False, priors=True)


class _Explorer:
    """The target of importance sampling. It keeps what each point says of the integrated coefficients."""

    def __init__(self, posterior: LogPosterior, tilt: Array) -> None:
        self.posterior, self._tilt = posterior, tilt
        self.root = posterior.root
        self.evaluations: list[Evaluation] = []
        self.known_heights = np.zeros(0)
        self.failures = 0

    def heights(self, points: Array) -> Array:
        scores, integral = self.posterior.scores, self.posterior.integral
        values = scores.values(points)
        heights = points @ self._tilt - (points**2).sum(axis=1) / 2
        for at, is_admitted in enumerate(scores.admits(values)):
            found = integral.evaluate(one_draw(values, at)) if is_admitted else Evaluation(-np.inf)
            has_failed = not (np.isfinite(found.loglik) and np.isfinite(found.root).all())
            heights[at] += -np.inf if has_failed else found.loglik
            # Feedback that explodes truly has no likelihood.
            self.failures += int(has_failed and is_admitted and not integral.spec.feedback)
            self.evaluations.append(found)
        self.known_heights = np.append(self.known_heights, heights)
        return heights

    def quantities(self, points: Array) -> Array:
        scores = self.posterior.scores
        return scores.spec.flatten(scores.values(points))[:, self.posterior.integral.is_explored]

    def is_astray(self, points: Array, parents: Array) -> Array:
        """Say which draws have left the priors' range, or fallen off one of feedback's cliffs."""
        scores = self.posterior.scores
        if scores.spec.feedback:
            return ~(_Explorer(self.posterior, self._tilt).heights(points) > self.known_heights[parents] - CLIFF)
        return ~scores.admits(scores.values(points))


def approximate_posterior(spec: Specification, settings: Settings) -> Posterior:
    spec.require_variation()
    if (settings.draws or DRAWS) * len(spec.labels) > MOST_VALUES / 10:
        raise InputError(f"{settings.draws:,} draws of {len(spec.labels):,} labels are too many. Take fewer `draws`.")
    with waiting("Approximating the posterior", shown=settings.progress), quietly():
        return _approximate(at_priors(spec), settings.draws or DRAWS, np.random.default_rng(settings.seed))


def _approximate(centred: Centred, count: int, rng: np.random.Generator) -> Posterior:
    began = time.perf_counter()
    spec = centred.spec
    integral = best_integral(spec)
    scores = PriorScores(spec, integral.is_explored)
    if scores.size > MOST_EXPLORED:
        raise InputError(
            f"The approximation would have to explore {scores.size:,} parameters, and its limit is {MOST_EXPLORED}. "
            "Use the sampler, fit()."
        )
    peaks, is_in_doubt = find_peaks(LogPosterior(integral, scores))
    top = peaks[0]
    posterior, refinement = refined(LogPosterior(integral, scores), top)
    tilt = remainder_slope(posterior, top)
    peaks = [over_its_width(posterior, peak, tilt) for peak in peaks]

    integral = posterior.integral
    integral.start_from(posterior.values(top.mean))
    explorer = _Explorer(posterior, tilt)
    least = max(int(np.clip(FIRST_WORK / integral.cost, *LEAST_POINTS)), 8 * scores.size)
    most = int(np.clip(MOST_WORK / integral.cost, *MOST_POINTS))
    found = importance_sample(explorer, peaks, least, most, rng)
    if not found.weights.any():
        raise InputError("The approximation failed at every point that it tried. Use the sampler, fit().")
    points, parents = smoothed_draws(found, count, rng)
    is_astray = explorer.is_astray(points, parents)
    points[is_astray] = found.points[parents[is_astray]]

    draws = scores.values(points)
    coefficients = _draw_coefficients(explorer.evaluations, found, points, parents, rng)
    if coefficients.size:
        basis = spec.fixed.coefficients.from_base_matrix[:, integral.integrated]
        draws["beta"] = draws["beta"] + coefficients @ basis.T
    used, node_of_draw = np.unique(parents, return_inverse=True)
    exploration = Exploration(
        integral.name, integral.level, top.mean, top.root, found.points[used], node_of_draw, points, coefficients
    )
    error = found.error(explorer.quantities(found.points))
    figures = {
        "draws": count,
        "points": len(found.points),
        "peaks": len(peaks),
        "weights_error": error,
        "likelihood_error": _in_sds(top, tilt) + refinement,
        "failed_points": explorer.failures,
        "seconds": time.perf_counter() - began,
    }
    ess = 1 / (error**2 + 1 / count)
    mixing = pd.DataFrame({"ess_bulk": ess, "ess_tail": ess}, pd.Index(spec.reported_labels, name="label"))
    problems = _problems(figures, _in_sds(top, tilt), refinement, is_in_doubt)
    return Posterior(centred.to_written(draws), 1, {}, mixing, [figures], problems, 0.0, exploration)


def _draw_coefficients(
    evaluations: list[Evaluation], found: Weighted, points: Array, parents: Array, rng: np.random.Generator
) -> Array:
    """Draw from each parent's normal distribution, moved by a regression from the parent to the draw's own point."""
    size = len(evaluations[parents[0]].mean)
    weighty = np.flatnonzero(found.weights)
    roots = np.sqrt(found.weights[weighty])[:, None]
    design = np.column_stack([np.ones(len(weighty)), found.points[weighty] - found.weights @ found.points])
    means = np.array([evaluations[at].mean for at in weighty])
    slopes = np.linalg.lstsq(roots * design, roots * means)[0][1:]
    noise = rng.standard_normal((len(parents), size))
    at_parents = [evaluations[at].mean + evaluations[at].root @ z for at, z in zip(parents, noise, strict=True)]
    return np.array(at_parents) + (points - found.points[parents]) @ slopes


def _in_sds(peak: Normal, tilt: Array) -> float:
    """Return how far a tilt of the log-density moves the score that it moves most."""
    return float(np.max(np.abs(peak.root @ (tilt @ peak.root)) / np.linalg.norm(peak.root, axis=1), initial=0))


def _problems(figures: dict, remainder: float, refinement: float, is_in_doubt: bool) -> list[str]:
    reasons = []
    if figures["weights_error"] > MOST_ERROR:
        reasons.append(
            "the posterior's shape is too irregular to explore, so that a mean may be "
            f"{2 * figures['weights_error']:.1f} s.d. off"
        )
    if remainder > MOST_REMAINDER:
        reasons.append(
            "the data say so little about each latent value that the likelihood needed a correction of "
            f"{remainder:.1f} s.d., which is itself rough"
        )
    if refinement > MOST_REFINEMENT:
        reasons.append("a finer integral over the latent terms would be needed, and would cost too much")
    if figures["failed_points"] > MOST_FAILED * figures["points"]:
        reasons.append("the likelihood could not be computed at {failed_points} of {points} points".format(**figures))
    if is_in_doubt:
        reasons.append("the posterior has several peaks, and the highest may not have been found")
    return [f"The approximation may be off: {'; '.join(reasons)}. Use the sampler, fit()."] if reasons else []
