"""Joining the paths of groups that were fitted apart, so that their totals move together as they have before."""

import numpy as np

from bayes_panels.forecast.responses import Paths
from bayes_panels.parameters.backend import Array


def past_movements(logs: Array, groups: list[Array], lag: int) -> Array:
    """Return each group's mean change over `lag` steps, as [group, time]. Its products are the groups' correlations."""
    changes = logs[:, lag:] - logs[:, :-lag]
    movements = np.zeros((len(groups), changes.shape[1]))
    for movement, units in zip(movements, groups, strict=True):
        counts = (~np.isnan(changes[units])).sum(axis=0)
        if counts.any():
            means = np.nansum(changes[units], axis=0)[counts > 0] / counts[counts > 0]
            movement[counts > 0] = means - means.mean()
    return movements / np.maximum(np.linalg.norm(movements, axis=1, keepdims=True), 1e-12)


def coupled(parts: list[Paths], movements: Array, rng: np.random.Generator) -> Paths:
    """Set the groups' paths side by side, with their totals ranked by a normal copula (Iman and Conover 1982).

    Whole paths are reordered, so no group's own distribution changes.
    """
    count = len(parts[0].y)
    scores = movements @ rng.standard_normal((movements.shape[1], count))
    scores += 1e-6 * rng.standard_normal(scores.shape)  # This parts the ties of a group that never moved.
    orders = [
        np.argsort(part.y.sum(axis=1))[score.argsort().argsort()] for part, score in zip(parts, scores, strict=True)
    ]
    return Paths(
        np.hstack([part.y[order] for part, order in zip(parts, orders, strict=True)]),
        np.hstack([part.mean[order] for part, order in zip(parts, orders, strict=True)]),
    )
