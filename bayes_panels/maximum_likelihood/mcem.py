"""Monte Carlo EM for a latent AR(1) (Klingenberg 2008): its M-step, its growing sample and when it stops."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_panels.kernels.newton import Optimum, Slope, definite_root, difference_hessian
from bayes_panels.maximum_likelihood.estimate import Estimate
from bayes_panels.maximum_likelihood.exact import Exact
from bayes_panels.maximum_likelihood.monte_carlo import MonteCarlo
from bayes_panels.maximum_likelihood.search import Search
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.parameters.coordinates import Coordinates

FIRST_SAMPLE, ROUGH_SAMPLE, BATCHES = 200, 400, 25
# The paper's rules: every parameter has settled this many times in a row, and so has Q, which must not fall.
IN_A_ROW, RELATIVE_CHANGE, Q_CHANGE = 4, 0.005, 0.02
# This is a share of the complete information, in any direction. EM's step is stretched by at most its inverse.
LEAST_OBSERVED = 0.02
MOST_AT_LARGEST = 6  # This counts iterations.
VAGUE = 2.0  # A standard error of this size on the log or logit scale suggests a boundary.


@dataclass(frozen=True)
class Update:
    """Describes one step of EM, in the optimiser's coordinates."""

    logliks: Array  # This is the complete-data log-likelihood of each path.
    move: Array
    information: Array  # This is Louis's information.
    cov: Array  # This is the information's inverse, once that is made definite.
    error: Array  # This is the Monte Carlo covariance of `move`.
    distance: float  # This is the distance to the maximum, in standard errors.
    noise: float  # Monte Carlo error alone would make this of the distance.

    @property
    def se(self) -> Array:
        return np.sqrt(np.diag(self.cov))

    @property
    def relative_error(self) -> float:
        return float(np.max(np.sqrt(np.diag(self.error)) / self.se))


def _plan(chain: MonteCarlo, space: Coordinates, point: Array, every: int) -> Update:
    """Return EM's step, stretched by the ratio of the complete to the observed information (Louis 1982)."""

    def scores(at: Array, every: int) -> tuple[Array, Array]:
        logliks, gradients = chain.complete(space.values(at), every)
        return logliks, gradients @ space.jacobian(at)

    logliks, by_path = scores(point, 1)
    gradient = by_path.mean(axis=0)
    complete = -difference_hessian(
        lambda at: Slope(0.0, scores(at, every)[1].mean(axis=0)), point, by_path[::every].mean(axis=0)
    )
    information = complete - np.cov(by_path.T)
    root = definite_root(-complete)
    shares, directions = np.linalg.eigh(root.T @ information @ root)
    root = root @ directions / np.sqrt(np.maximum(np.abs(shares), LEAST_OBSERVED))
    cov = root @ root.T
    lower, upper = space.limits
    free = np.where(gradient < 0, point > lower, point < upper)
    steer = np.zeros(cov.shape)
    steer[np.ix_(free, free)] = np.linalg.inv(np.linalg.inv(cov)[np.ix_(free, free)])
    uncertain = np.cov([batch.mean(axis=0) for batch in np.array_split(by_path, BATCHES)], rowvar=False) / BATCHES
    distance, noise = np.sqrt([gradient @ steer @ gradient, np.trace(steer @ uncertain)])
    return Update(logliks, steer @ gradient, information, cov, steer @ uncertain @ steer, distance, noise)


def _take(chain: MonteCarlo, space: Coordinates, point: Array, step: Update) -> tuple[Array, float, bool]:
    """Return the new point, the change in Q, and whether the step was cut because the likelihood fell."""
    move = step.move / max(np.abs(step.move).max(), 1)
    for halvings in range(8):
        trial = np.clip(point + move / 2**halvings, *space.limits)
        gains = chain.complete(space.values(trial))[0] - step.logliks
        if special.logsumexp(gains) - np.log(len(gains)) > -Q_CHANGE:
            return trial, float(gains.mean()), halvings > 0
    return point, 0.0, True


def fit_mcem(
    chain: MonteCarlo,
    start: Values,
    max_iterations: int,
    tolerance: float,
    max_sample: int,
    to_written: Callable[[Values], Array],
) -> Estimate:
    """Iterate until the maximum is within `tolerance` standard errors, which are four Monte Carlo errors.

    `to_written` gives the Jacobian of the labels that users see by the chain's.
    """
    # The exact filter gives the log-likelihood at the estimate and looks for boundaries. It never moves the estimate.
    search = Search(Exact(chain.spec, level=1), start, max_iterations)
    space, point = search.space, search.point
    largest = min(max_sample, chain.most_paths)
    size = min(FIRST_SAMPLE, largest)
    streak = 0
    at_largest = 0
    failure = None
    while True:
        search.iterations += 1
        chain.expect(space.values(point), size)
        step = _plan(chain, space, point, -(-size // ROUGH_SAMPLE))
        before = point
        after, q_change, cut = _take(chain, space, point, step)
        old, new = (space.flatten(space.values(at)) for at in (before, after))
        settled = (np.abs(new - old) <= RELATIVE_CHANGE * np.abs(old)) | (
            np.abs(after - before) <= 2 * tolerance * step.se
        )
        streak = streak + 1 if settled.all() and abs(q_change) < Q_CHANGE + tolerance else 0
        precise = step.relative_error <= tolerance / 4
        if streak >= IN_A_ROW and precise and step.distance <= tolerance + 2 * step.noise:
            step = _plan(chain, space, before, 1)
            if np.linalg.eigvalsh(step.information)[0] > 0 or step.se[-2:].max() > VAGUE:
                point = _take(chain, space, before, step)[0]
                break
            cut = True
        point = after
        at_largest = at_largest + (size == largest)
        if search.iterations >= max_iterations or at_largest >= MOST_AT_LARGEST:
            failure = (
                f"after {search.iterations} iterations and with {size:,} paths (see `max_sample`), the maximum is "
                f"still about {step.distance:.2g} standard errors away, with a Monte Carlo error of "
                f"{step.relative_error:.2g}"
            )
            break
        if cut or (step.distance < 3 * step.noise and not precise):
            needed = 1.3 * (4 * step.relative_error / tolerance) ** 2
            size = min(int(size * np.clip(needed, 1.3, 2.5)), largest)

    search.point = point
    assert isinstance(search.likelihood, Exact)
    search.optimum = Optimum(point, search.likelihood.value(search.values), 0 * point, search.iterations, failure)
    jacobian = to_written(search.values) @ space.jacobian(point)
    errors = np.sqrt(np.diag(jacobian @ step.error @ jacobian.T))
    return search.conclude(
        "mcem",
        step.information,
        seed=chain.seed,
        sample_size=size,
        last_step=float(step.distance),
        monte_carlo_error=dict(zip(chain.spec.labels, errors.tolist(), strict=True)),
    )
