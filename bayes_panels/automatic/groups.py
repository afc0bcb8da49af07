"""Sorting series into groups that are alike enough to share their variances."""

import numpy as np

from bayes_panels.parameters.backend import Array

MOST_GROUPS = 24
ALIKE = 0.25  # A group is whole if its series' log s.d.s differ by no more than this s.d.
SIZE_WEIGHT = 0.25  # The log of a series' mean counts this much beside a log s.d.


def alike_groups(logs: Array, means: Array, lags: list[int]) -> list[Array]:
    """Return the units of each group, with the largest counts first.

    Series are compared by their size, and by how far they move over each of the `lags`. The group whose differences
    matter most is split first, as in a regression tree. So large series get small groups.
    """
    traits = np.column_stack([SIZE_WEIGHT * np.log(means), *(_log_movement(logs, means, lag) for lag in lags)])
    weights = np.sqrt(means)
    groups = [np.arange(len(means))]
    while len(groups) < MOST_GROUPS:
        variances = np.array([_variances(traits[group], weights[group]) for group in groups])
        losses = variances.sum(axis=1) * [weights[group].sum() for group in groups]
        losses[variances.max(axis=1) <= ALIKE**2] = 0
        if not losses.any():
            break
        group = groups.pop(worst := int(losses.argmax()))
        trait = traits[group, variances[worst].argmax()]
        is_high = trait > np.average(trait, weights=weights[group])
        groups += [group[is_high], group[~is_high]]
    return sorted(groups, key=lambda group: -means[group].mean())


def _variances(traits: Array, weights: Array) -> Array:
    return np.average((traits - np.average(traits, axis=0, weights=weights)) ** 2, axis=0, weights=weights)


def _log_movement(logs: Array, means: Array, lag: int) -> Array:
    """Return the log of each series' typical change over `lag` steps. One with few changes leans on the others."""
    squares = (logs[:, lag:] - logs[:, :-lag]) ** 2
    counts, sums = (~np.isnan(squares)).sum(axis=1), np.nansum(squares, axis=1)
    of_poisson_counts = 2 / (means + 2)
    return np.log((sums + of_poisson_counts) / (counts + 1)) / 2
