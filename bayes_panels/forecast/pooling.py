"""One set of joint paths from several: their mixture, or the average of their quantiles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_panels.forecast.responses import Paths
from bayes_panels.model.draws import batch_sizes
from bayes_panels.parameters.backend import Array

METHODS = ("linear", "quantile")
NO_QUANTILES = "The quantiles of categories have no average. Use method='linear', which mixes the members."


class Member(NamedTuple):
    paths: Paths
    places: Array  # Each pooled row stands in this column of the paths.
    weight: float  # The members' weights sum to one.


def pool(members: Sequence[Member], method: str, is_discrete: bool, rng: np.random.Generator) -> Paths:
    """Return as many paths as the largest member has. Each member gives its share of them, whole."""
    members = [member for member in members if member.weight > 0]
    count = max(len(member.paths.y) for member in members)
    weights = np.array([member.weight for member in members])
    shares = whole_keeping_sum(count * weights).astype(int)
    chosen = [
        np.resize(rng.permutation(len(member.paths.y)), share) for member, share in zip(members, shares, strict=True)
    ]
    shuffled = rng.permutation(count)

    def pooled(values: list[Array], is_whole: bool) -> Array:
        width = len(members[0].places)
        result = np.empty((count, width, *values[0].shape[2:]))
        for rows in np.split(np.arange(width), np.cumsum(batch_sizes(width, count * len(members)))[:-1]):
            columns = [draws[:, member.places[rows]] for draws, member in zip(values, members, strict=True)]
            taken = [draws[paths] for draws, paths in zip(columns, chosen, strict=True)]
            if method == "linear":
                result[shuffled[:, None], rows] = np.concatenate(taken)
                continue
            average = np.tensordot(weights, [_quantiles(draws, count) for draws in columns], 1)
            average = np.sort(whole_keeping_sum(average), axis=0) if is_whole else average
            result[shuffled[:, None], rows] = np.take_along_axis(average, _pooled_ranks(taken, rng), axis=0)
        return result

    return Paths(
        pooled([member.paths.y for member in members], is_discrete),
        pooled([member.paths.mean for member in members], False),
    )


def whole_keeping_sum(values: Array) -> Array:
    """Round each value up or down, so that every column keeps its sum. Plain rounding would bias sparse counts."""
    below = np.floor(values)
    return below + np.diff(np.floor(np.cumsum(values - below, axis=0) + 0.5), axis=0, prepend=0)


def _quantiles(paths: Array, count: int) -> Array:
    """Return each column's quantiles at `count` evenly spaced levels, without the paths that exploded."""
    levels = (np.arange(count) + 0.5) / count
    places = (levels[:, None] * (~np.isnan(paths)).sum(axis=0)).astype(int)
    return np.take_along_axis(np.sort(paths, axis=0), places, axis=0)


def _pooled_ranks(members: list[Array], rng: np.random.Generator) -> Array:
    """Rank paths by where each stands in its own member, so that the rows move together as they do there."""
    levels = []
    for paths in members:
        noise = rng.random(paths.shape)
        ranks = np.argsort(np.lexsort((noise, paths), axis=0), axis=0)
        levels.append((ranks + noise) / max(len(paths), 1))
    return np.argsort(np.argsort(np.concatenate(levels), axis=0), axis=0)
