"""The peaks of the explored parameters' posterior, and a normal distribution about each."""

from functools import partial
from typing import NamedTuple

import numpy as np

from bayes_panels.approximate.integral import Integral
from bayes_panels.approximate.scores import PriorScores
from bayes_panels.errors import InputError
from bayes_panels.kernels.multistart import LEAST_ARRIVALS, LocalMode, MultiStart, Surface
from bayes_panels.kernels.newton import Optimum, Slope, definite_root, difference_hessian, maximise
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values, one_draw
from bayes_panels.parameters.support import POSITIVE

TOLERANCE = 5e-3  # of a search, in log-density
SPREAD = 0.5  # of scattered starts, in scores
SCATTER_WORK, MOST_STARTS, CONTESTED_STARTS = 4000, 10, 48  # the first is rows x starts
FADED = 0.05  # the share of its s.d. that a term has at a start without it
NEGLIGIBLE = 1e-3  # a peak's share of the posterior
WIDEST = 1.2  # an s.d. in scores, where the prior's is 1
STABLE = 0.01  # in s.d.s; a finer integral that moves the peak less is not needed


class Normal(NamedTuple):
    """A part of a mixture, in scores."""

    mean: Array
    root: Array  # of its covariance
    share: float = 1.0


class LogPosterior:
    """A function of the scores."""

    def __init__(self, integral: Integral, scores: PriorScores) -> None:
        self.integral, self.scores = integral, scores

    def values(self, point: Array) -> Values:
        return one_draw(self.scores.values(point[None]), 0)

    def __call__(self, point: Array) -> Slope:
        values, jacobian, prior = self.scores.with_derivatives(point)
        if not np.isfinite(prior.value):
            return prior
        loglik, gradient = self.integral.slope(values)
        return Slope(loglik + prior.value, gradient @ jacobian + prior.gradient)

    def hessian(self, point: Array) -> Array:
        self.integral.settle(self.values(point))
        return difference_hessian(self, point, self(point).gradient)

    def root(self, point: Array) -> Array:
        return _no_wider_than_prior(definite_root(self.hessian(point)))

    def climb(self, start: Array) -> Optimum:
        return maximise(self, start, differences=self.hessian, tolerance=TOLERANCE, rounding=TOLERANCE)


def _no_wider_than_prior(root: Array) -> Array:
    axes, lengths, _ = np.linalg.svd(root)
    return axes * np.minimum(lengths, WIDEST)


def find_peaks(posterior: LogPosterior) -> tuple[list[Normal], bool]:
    """Return those that hold any of the posterior, the weightiest first, and whether a higher one may be missing."""
    spec, scores = posterior.integral.spec, posterior.scores
    origin = scores.near(posterior.integral.start())
    first = posterior.climb(origin)
    if not np.isfinite(first.value):
        origin = np.zeros(scores.size)
        first = posterior.climb(origin)
    if not np.isfinite(first.value):
        raise InputError(
            "The likelihood is not finite where the search starts. Check the priors against the scale of the data, "
            "and the offset. Or use the sampler, fit()."
        )
    spread = np.full(scores.size, SPREAD)
    surface = Surface(lambda point: posterior(point).value, posterior.climb, posterior.root, origin, spread)
    survey = MultiStart(surface, first)
    for start in _rival_starts(spec, posterior.values(first.point)):
        survey.try_from(scores.near(start))
    usual = min(SCATTER_WORK * (10 if spec.feedback else 0) // len(spec.observed), MOST_STARTS)
    while survey.starts < (CONTESTED_STARTS if usual and survey.is_contested else usual):
        survey.try_another()

    peaks = survey.modes
    if not peaks or first.value > peaks[0].value + 1:
        peaks = [LocalMode(first.point, first.value, posterior.root(first.point))]
    masses = np.array([peak.value + np.linalg.slogdet(peak.root).logabsdet for peak in peaks])
    shares = np.exp(masses - masses.max())
    normals = [Normal(peaks[at].point, peaks[at].root, shares[at]) for at in np.argsort(-masses)]
    is_in_doubt = bool(usual) and survey.is_contested and len(peaks) > 2 and peaks[0].arrivals < LEAST_ARRIVALS
    return [normal for normal in normals if normal.share > NEGLIGIBLE], is_in_doubt


def _rival_starts(spec: Specification, found: Values) -> list[Values]:
    """Return the terms' own rival starts. Paths over the same levels can stand in for each other, so each is also
    tried with the others faded."""
    starts = [found | term.starts()[-1] | own for term in spec.latent for own in term.rival_starts()]
    paths = [term for term in spec.latent if term.in_time]
    for path in paths:
        others = [other for other in paths if other is not path and other.grouping == path.grouping]
        scales = [own for other in others for own in other.parameters if own.support == POSITIVE]
        if scales:
            starts.append(found | path.starts()[-1] | {own.name: FADED * own.start for own in scales})
    return starts


def refined(posterior: LogPosterior, peak: Normal) -> tuple[LogPosterior, float]:
    """Return the posterior by an integral that is fine enough, and how far the last step moved the peak, in s.d.s."""
    if not posterior.integral.can_be_finer:
        return posterior, 0.0
    gradient, moved = posterior(peak.mean).gradient, np.inf
    while finer := posterior.integral.finer():
        closer = LogPosterior(finer, posterior.scores)
        before, gradient = gradient, closer(peak.mean).gradient
        moved = float(np.abs((gradient - before) @ peak.root).max())
        if not moved > STABLE:
            break
        posterior = closer
    return posterior, moved


def remainder_slope(posterior: LogPosterior, peak: Normal) -> Array:
    """Return the gradient of what the likelihood lacks, by the scores."""
    remainder = partial(_remainder_at, posterior)
    central = remainder(peak.mean)
    if not abs(central) > 2 * STABLE:
        return np.zeros(len(peak.mean))
    changes = np.array([remainder(peak.mean + axis / 2) for axis in peak.root.T]) - central
    return np.linalg.solve(peak.root.T, 2 * np.nan_to_num(changes))


def _remainder_at(posterior: LogPosterior, point: Array) -> float:
    return posterior.integral.remainder(posterior.values(point))


def over_its_width(posterior: LogPosterior, peak: Normal, tilt: Array) -> Normal:
    """Fit a normal distribution to the gradients one s.d. from the peak along each axis. Unlike the curvature at the
    peak, they show its skew. `tilt` is added to every gradient."""
    central = posterior(peak.mean).gradient
    ahead, behind = (
        np.array([posterior(peak.mean + side * axis).gradient for axis in peak.root.T]) @ peak.root for side in (1, -1)
    )
    hessian = (ahead - behind + (ahead - behind).T) / 4
    slope = (central + tilt) @ peak.root
    bend = ((ahead + behind) / 2 - central @ peak.root).sum(axis=0)  # what the mean gradient has beyond the central one
    if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(-hessian).max() < 25):  # as where a cliff is near
        return peak._replace(mean=peak.mean + peak.root @ np.nan_to_num(slope))
    root = _no_wider_than_prior(peak.root @ definite_root(hessian))
    along = np.linalg.solve(peak.root, root).T
    return Normal(peak.mean + root @ (along @ slope + np.clip(along @ bend, -0.7, 0.7)), root, peak.share)
