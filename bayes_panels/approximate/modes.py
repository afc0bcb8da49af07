"""The modes of the explored parameters' posterior, and a normal distribution about each."""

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

TOLERANCE = 5e-3  # A search stops within this much log-density.
SPREAD = 0.5  # This is the s.d. of scattered starts, in scores.
SCATTER_WORK, MOST_STARTS, CONTESTED_STARTS = 4000, 10, 48  # The work counts rows x starts.
FADED = 0.05  # A term keeps this share of its s.d. at a start without it.
NEGLIGIBLE = 1e-3  # A mode with less than this share of the posterior is dropped.
WIDEST = 1.2  # This bounds an s.d. in scores, where the prior's is 1.
STABLE = 0.01  # A finer integral is not needed if it moves the mode by fewer s.d.s than this.


class Normal(NamedTuple):
    """Holds one component of a mixture, in scores."""

    mean: Array
    root: Array  # This is a root of its covariance.
    share: float = 1.0


class LogPosterior:
    """Gives the log posterior density and its gradient, as a function of the scores."""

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
        return no_wider_than_prior(definite_root(self.hessian(point)))

    def maximise(self, start: Array) -> Optimum:
        return maximise(self, start, differences=self.hessian, tolerance=TOLERANCE, rounding=TOLERANCE)


def no_wider_than_prior(root: Array) -> Array:
    axes, lengths, _ = np.linalg.svd(root)
    return axes * np.minimum(lengths, WIDEST)


def find_modes(posterior: LogPosterior) -> tuple[list[Normal], bool]:
    """Return the modes that hold any of the posterior, the largest first, and whether a higher one may be missing."""
    spec, scores = posterior.integral.spec, posterior.scores
    origin = scores.near(posterior.integral.start())
    first = posterior.maximise(origin)
    if not np.isfinite(first.value):
        origin = np.zeros(scores.size)
        first = posterior.maximise(origin)
    if not np.isfinite(first.value):
        raise InputError(
            "The likelihood is not finite where the search starts. Check the priors against the scale of the data, "
            "and the offset. Or use the sampler, fit()."
        )
    spread = np.full(scores.size, SPREAD)
    surface = Surface(lambda point: posterior(point).value, posterior.maximise, posterior.root, origin, spread)
    searches = MultiStart(surface, first)
    for start in _rival_starts(spec, posterior.values(first.point)):
        searches.try_from(scores.near(start))
    usual = min(SCATTER_WORK * (10 if spec.feedback else 0) // len(spec.observed), MOST_STARTS)
    while searches.starts < (CONTESTED_STARTS if usual and searches.is_contested else usual):
        searches.try_another()

    modes = searches.modes
    if not modes or first.value > modes[0].value + 1:
        modes = [LocalMode(first.point, first.value, posterior.root(first.point))]
    masses = np.array([mode.value + np.linalg.slogdet(mode.root).logabsdet for mode in modes])
    shares = np.exp(masses - masses.max())
    normals = [Normal(modes[at].point, modes[at].root, shares[at]) for at in np.argsort(-masses)]
    is_in_doubt = bool(usual) and searches.is_contested and len(modes) > 2 and modes[0].arrivals < LEAST_ARRIVALS
    return [normal for normal in normals if normal.share > NEGLIGIBLE], is_in_doubt


def _rival_starts(spec: Specification, at_mode: Values) -> list[Values]:
    """Return the starts that the terms propose as rivals.

    Paths over the same levels can stand in for each other, so each is also tried with the others faded.
    """
    starts = [at_mode | term.starts()[-1] | rival for term in spec.latent for rival in term.rival_starts()]
    paths = [term for term in spec.latent if term.in_time]
    for path in paths:
        others = [other for other in paths if other is not path and other.grouping == path.grouping]
        scales = [parameter for other in others for parameter in other.parameters if parameter.support == POSITIVE]
        if scales:
            starts.append(at_mode | path.starts()[-1] | {scale.name: FADED * scale.start for scale in scales})
    return starts


def refined(posterior: LogPosterior, mode: Normal) -> tuple[LogPosterior, float]:
    """Return the posterior by an integral that is fine enough, and how far the last step moved the mode, in s.d.s."""
    if not posterior.integral.can_be_finer:
        return posterior, 0.0
    gradient, moved = posterior(mode.mean).gradient, np.inf
    while finer := posterior.integral.finer():
        closer = LogPosterior(finer, posterior.scores)
        before, gradient = gradient, closer(mode.mean).gradient
        moved = float(np.abs((gradient - before) @ mode.root).max())
        if not moved > STABLE:
            break
        posterior = closer
    return posterior, moved


def remainder_slope(posterior: LogPosterior, mode: Normal) -> Array:
    """Return the gradient of what the likelihood lacks, by the scores."""
    remainder = partial(_remainder_at, posterior)
    central = remainder(mode.mean)
    if not abs(central) > 2 * STABLE:
        return np.zeros(len(mode.mean))
    changes = np.array([remainder(mode.mean + axis / 2) for axis in mode.root.T]) - central
    return np.linalg.solve(mode.root.T, 2 * np.nan_to_num(changes))


def _remainder_at(posterior: LogPosterior, point: Array) -> float:
    return posterior.integral.remainder(posterior.values(point))


def over_its_width(posterior: LogPosterior, mode: Normal, tilt: Array) -> Normal:
    """Fit a normal distribution to the gradients one s.d. from the mode along each axis.

    Unlike the curvature at the mode, they show its skew. `tilt` is added to every gradient.
    """
    central = posterior(mode.mean).gradient
    ahead, behind = (
        np.array([posterior(mode.mean + side * axis).gradient for axis in mode.root.T]) @ mode.root for side in (1, -1)
    )
    hessian = (ahead - behind + (ahead - behind).T) / 4
    slope = (central + tilt) @ mode.root
    # This is what the mean gradient has beyond the central one.
    excess = ((ahead + behind) / 2 - central @ mode.root).sum(axis=0)
    # This happens where the density collapses nearby.
    if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(-hessian).max() < 25):
        return mode._replace(mean=mode.mean + mode.root @ np.nan_to_num(slope))
    root = no_wider_than_prior(mode.root @ definite_root(hessian))
    along = np.linalg.solve(mode.root, root).T
    return Normal(mode.mean + root @ (along @ slope + np.clip(along @ excess, -0.7, 0.7)), root, mode.share)
