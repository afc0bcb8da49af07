"""Parameters as the normal scores of their priors, in which the prior is standard normal.

A posterior is much nearer a normal distribution in these than on a log scale, above all for an s.d. that may be zero.
Its tails are never longer than the prior's.

As an autoregression nears a random walk, the data fix only its innovations, and its s.d. runs along a curved ridge.
So under a half-normal prior its score is that of the innovations' s.d., and the prior's density is corrected for that.
"""

from collections import defaultdict

import numpy as np

from bayes_panels.kernels.newton import Slope
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values, one_draw
from bayes_panels.parameters.prior import Prior

STEP = 1e-5
# This bounds a start under a prior that is not normal, whose quantiles may lose their digits farther out.
FARTHEST_START = 4.0


class PriorScores:
    """A point has a score for each label that `is_explored`. The other labels stay at their priors' medians."""

    def __init__(self, spec: Specification, is_explored: Array) -> None:
        self.spec = spec
        self._is_explored = is_explored
        self.size = int(is_explored.sum())
        self._places: dict[Prior, list[int]] = defaultdict(list)
        for at, prior in enumerate(prior for parameter in spec.parameters for prior in parameter.priors):
            self._places[prior].append(at)
        self._half_normal_scales = {
            parameter.name: np.array([prior.values[0] for prior in parameter.priors])
            for parameter in spec.parameters
            if all(prior.kind == "HalfNormal" for prior in parameter.priors)
        }

    def _innovation_shares(self, values: Values) -> Values:
        shares = {name: share for term in self.spec.latent for name, share in term.innovation_shares(values).items()}
        return {name: share for name, share in shares.items() if name in self._half_normal_scales}

    def values(self, points: Array) -> Values:
        return self.with_prior(points)[0]

    def with_prior(self, points: Array) -> tuple[Values, Array]:
        """Return the parameters at points[point, score], and the points' log prior density up to a constant."""
        scores = np.zeros((len(points), len(self._is_explored)))
        scores[:, self._is_explored] = points
        for prior, places in self._places.items():
            scores[:, places] = prior.at_score(scores[:, places])
        base = self.spec.unflatten(scores)
        values = {
            parameter.name: parameter.from_base(NUMPY, base[parameter.name]) for parameter in self.spec.parameters
        }
        log_prior = -(points**2).sum(axis=1) / 2
        for name, share in self._innovation_shares(values).items():
            innovation, values[name] = values[name], values[name] / share
            fall = (values[name] ** 2 - innovation**2) / self._half_normal_scales[name] ** 2 / 2
            log_prior -= (fall + np.log(share)).sum(axis=1)
        is_admitted = np.all([parameter.admits(values[parameter.name]) for parameter in self.spec.parameters], axis=0)
        return values, np.where(is_admitted & np.isfinite(log_prior), log_prior, -np.inf)

    def with_derivatives(self, point: Array) -> tuple[Values, Array, Slope]:
        """Return the parameters at one point, the labels' derivatives by its scores, and its log prior."""
        moves = STEP * np.eye(self.size)
        around, log_prior = self.with_prior(np.vstack([point, point + moves, point - moves]))
        ahead, behind = np.split(np.column_stack([self.spec.flatten(around), log_prior])[1:], 2)
        slopes = (ahead - behind).T / (2 * STEP)
        return one_draw(around, 0), slopes[:-1], Slope(log_prior[0], slopes[-1])

    def near(self, values: Values) -> Array:
        """Return a point from which to search, as near these values as the priors allow."""
        values = values | {name: values[name] * share for name, share in self._innovation_shares(values).items()}
        scores = self.spec.flatten(
            {parameter.name: parameter.to_base(values[parameter.name]) for parameter in self.spec.parameters}
        )
        for prior, places in self._places.items():
            reach = np.inf if prior.is_normal else FARTHEST_START
            scores[places] = np.nan_to_num(prior.score_of(scores[places]).clip(-reach, reach))
        point = scores[self._is_explored]
        return point if np.isfinite(self.with_prior(point[None])[1][0]) else 0 * point
