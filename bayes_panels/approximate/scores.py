"""Parameters as the normal scores of their priors, in which the prior is standard normal.

A posterior is much nearer a normal distribution in these than on a log scale, above all for an s.d. that may be zero.
Its tails are never longer than the prior's.
"""

from collections import defaultdict

import numpy as np

from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.parameters.prior import Prior

STEP = 1e-5
FARTHEST_START = 3.0  # for a prior that is not normal; its quantiles may lose their digits farther out


class PriorScores:
    """A point has a score for each label that `is_explored`. The other labels stay at their priors' medians."""

    def __init__(self, spec: Specification, is_explored: Array) -> None:
        self.spec = spec
        self._is_explored = is_explored
        self.size = int(is_explored.sum())
        self._places: dict[Prior, list[int]] = defaultdict(list)
        for at, prior in enumerate(prior for parameter in spec.parameters for prior in parameter.priors):
            self._places[prior].append(at)

    def values(self, points: Array) -> Values:
        """Return the parameters at points[point, score]."""
        scores = np.zeros((len(points), len(self._is_explored)))
        scores[:, self._is_explored] = points
        for prior, places in self._places.items():
            scores[:, places] = prior.at_score(scores[:, places])
        base = self.spec.unflatten(scores)
        return {own.name: own.from_base(NUMPY, base[own.name]) for own in self.spec.parameters}

    def admits(self, values: Values) -> Array:
        """Say for each point whether it meets the priors' joint restrictions."""
        return np.all([own.admits(values[own.name]) for own in self.spec.parameters], axis=0)

    def with_jacobian(self, point: Array) -> tuple[Values, Array]:
        """Return the parameters at one point, as a single draw, and the labels' derivatives by its scores."""
        moves = STEP * np.eye(self.size)
        around = self.values(np.vstack([point, point + moves, point - moves]))
        ahead, behind = np.split(self.spec.flatten(around)[1:], 2)
        return {name: own[:1] for name, own in around.items()}, (ahead - behind).T / (2 * STEP)

    def near(self, values: Values) -> Array:
        """Return a point from which to search, as near these values as the priors allow."""
        scores = self.spec.flatten({own.name: own.to_base(values[own.name]) for own in self.spec.parameters})
        for prior, places in self._places.items():
            reach = np.inf if prior.is_normal else FARTHEST_START
            scores[places] = np.nan_to_num(prior.score_of(scores[places]).clip(-reach, reach))
        point = scores[self._is_explored]
        return point if self.admits(self.values(point[None]))[0] else 0 * point
