"""Stacking: the weights under which a pool of forecasts would have scored best."""

from collections.abc import Callable
from itertools import permutations

import numpy as np
import scipy  # Its slow submodules then load only when they are used.

from bayes_panels.checks.pooled_scores import Pool
from bayes_panels.checks.scores import GRID
from bayes_panels.model.draws import batch_sizes
from bayes_panels.parameters.backend import Array

LEAST_ORIGINS = 5  # Weights stay equal until outcomes of so many origins are known.
TRANSFERS = 0.5 ** np.arange(2, 8)  # These are the shares of weight that a direct search moves between members.
NEGLIGIBLE = 1e-9


def best_weights(pool: Pool, score: str, row_weights: Array) -> Array:
    shares = row_weights / row_weights.sum()
    count = len(pool.members)
    if score == "log_score":
        log_scores = pool.figure(score)
        densities = np.exp(log_scores - log_scores.max(axis=0))

        def log_loss(weights: Array) -> tuple[float, Array]:
            mixed = np.maximum(weights @ densities, NEGLIGIBLE**2)
            return -shares @ np.log(mixed), -densities @ (shares / mixed)

        return _minimise(log_loss, count)
    quadratic = "brier" if score == "brier" else "crps"
    batches = np.split(np.arange(len(shares)), np.cumsum(batch_sizes(len(shares), count**2 * len(GRID)))[:-1])
    means = pool.figure(quadratic) @ shares
    distances = np.sum([pool.at(rows).distances(quadratic) @ shares[rows] for rows in batches], axis=0)
    scale = means.min() or 1.0
    weights = _minimise(lambda w: ((means - distances @ w / 2) @ w / scale, (means - distances @ w) / scale), count)
    if (pool.is_mixture and score == quadratic) or score == "brier":
        return weights
    return _search(lambda weights: shares @ pool.loss(score, weights), weights)


def weights_by_origin(
    pool: Pool, score: str, row_weights: Array, origin: Array, known_from: Array, count: int
) -> Array:
    """Return weights[origin, member]. Those of an origin use only the outcomes that were known at it."""
    weights = np.full((count, len(pool.members)), 1 / len(pool.members))
    for at in range(count):
        known = np.flatnonzero(known_from <= at)
        if len(np.unique(origin[known])) >= LEAST_ORIGINS:
            weights[at] = best_weights(pool.at(known), score, row_weights[known])
    return weights


def _minimise(loss_and_gradient: Callable[[Array], tuple[float, Array]], count: int) -> Array:
    """Minimise a smooth convex function over weights that sum to one."""
    optimum = scipy.optimize.minimize(
        loss_and_gradient,
        np.full(count, 1 / count),
        jac=True,
        method="SLSQP",
        bounds=[(NEGLIGIBLE / 10, 1)] * count,
        constraints=scipy.optimize.LinearConstraint(np.ones(count), 1, 1),
        options={"ftol": 1e-12, "maxiter": 500},
    )
    weights = np.where(optimum.x < NEGLIGIBLE, 0, optimum.x)
    return weights / weights.sum()


def _search(loss: Callable[[Array], float], start: Array) -> Array:
    """Move weight between pairs of members for as long as that helps. It suits a loss that has kinks or jumps."""
    candidates = [start, *np.eye(len(start))]
    losses = [loss(weights) for weights in candidates]
    best, least = candidates[int(np.argmin(losses))], min(losses)
    for transfer in TRANSFERS:
        has_improved = True
        while has_improved:
            has_improved = False
            for giver, taker in permutations(range(len(best)), 2):
                moved = best.copy()
                moved[[giver, taker]] += min(transfer, best[giver]) * np.array([-1, 1])
                if best[giver] > 0 and (moved_loss := loss(moved)) < least:
                    best, least, has_improved = moved, moved_loss, True
    return best
