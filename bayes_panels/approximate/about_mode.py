"""A quick exploration, from a few points on a sphere about the mode.

It serves predictions, which change little with the variances. The error of a parameter's own mean is about a fifth of
its s.d. The design is that of a spherical cubature rule, much as in INLA's central composite design.
"""

import numpy as np
import scipy  # Its slow submodules then load only when they are used.
from scipy import special

from bayes_panels.approximate.explorer import Explorer
from bayes_panels.approximate.importance import Weighted
from bayes_panels.approximate.modes import LogPosterior, Normal, no_wider_than_prior
from bayes_panels.kernels.newton import definite_root, maximise
from bayes_panels.parameters.backend import Array

LEAST_SHARE = 0.25  # The weights must be worth this share of the points.
TEMPERING = 0.5 ** np.arange(8)  # These powers of the weights are tried in turn.
TOLERANCE = 0.05  # The search stops within this much log-density.
SECANT_STEPS, FIRST_STEP, LONGEST_STEP = 12, 0.3, 0.6  # The lengths are in the priors' s.d.s.
LEAST_MOVE, NEAR = 0.2, 1.0  # These are in the posterior's s.d.s.


def explore_about_mode(
    posterior: LogPosterior, rng: np.random.Generator, *, insist: bool = False
) -> tuple[Normal, Explorer, Weighted] | None:
    """Search from the priors' medians. Return None unless a normal distribution about the mode is near enough.

    With `insist`, a search that stalls is good enough, and weights that are too uneven are tempered.
    """
    size = posterior.scores.size
    if size < 2:
        return None
    if not (mode := _find_mode(posterior, insist)):
        return None
    posterior.integral.start_from(posterior.values(mode.mean))
    axes = np.sqrt(size) * scipy.stats.ortho_group.rvs(size, random_state=rng) @ mode.root.T
    points = mode.mean + np.vstack([axes, -axes])
    explorer = Explorer(posterior, np.zeros(size))
    # The normal distribution has one density at all the points, so it drops out of their weights.
    log_densities = explorer.log_densities(points)
    for power in TEMPERING if insist else [1]:
        sample = Weighted(points, np.nan_to_num(special.softmax(power * log_densities)), [mode])
        if (insist or sample.weights.all()) and sample.weights.any() and sample.ess >= LEAST_SHARE * len(points):
            return mode, explorer, sample
    return None


def _find_mode(posterior: LogPosterior, insist: bool) -> Normal | None:
    """Return the normal distribution at the mode. Its curvature is measured again only if the search went on far."""
    start = _by_secants(posterior)
    curvature = posterior.hessian(start)
    optimum = maximise(
        posterior, start, curvature=curvature, differences=posterior.hessian, tolerance=TOLERANCE, rounding=TOLERANCE
    )
    if optimum.failure and not (insist and np.isfinite(optimum.value)):
        return None
    root = no_wider_than_prior(definite_root(curvature))
    is_near = np.abs(np.linalg.solve(root, optimum.point - start)).max() < NEAR
    return Normal(optimum.point, root if is_near else posterior.root(optimum.point))


def _by_secants(posterior: LogPosterior) -> Array:
    """Return a point near the mode, from a secant search in each coordinate.

    Variances are nearly independent of each other, so one gradient serves all the searches.
    """
    point = np.zeros(posterior.scores.size)
    best = latest = posterior(point)
    best_point, curvature = point, np.maximum(np.abs(latest.gradient) / FIRST_STEP, 1)
    for _ in range(SECANT_STEPS):
        step = np.clip(latest.gradient / curvature, -LONGEST_STEP, LONGEST_STEP)
        if not step @ latest.gradient / 2 > 2 * TOLERANCE:
            break
        earlier, point = latest, point + step
        latest = posterior(point)
        if latest.value > best.value:
            best, best_point = latest, point
        secant = (earlier.gradient - latest.gradient) / step
        # A small step's change comes mostly from the other coordinates. The prior alone has a curvature of 1.
        is_informative = np.abs(step) * np.sqrt(curvature) > LEAST_MOVE
        curvature = np.where(is_informative, np.maximum(secant, np.maximum(curvature / 4, 1)), curvature)
    return best_point
