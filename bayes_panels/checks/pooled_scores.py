"""The scores of a pool of validated forecasts, from what each member kept of its distributions."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import special

from bayes_panels.checks.scores import (
    GRID,
    HUB_PLACES,
    Categories,
    Predicted,
    Scored,
    first_reaching,
    levels_for,
    predicted_by_paths,
    score_predicted,
    score_probabilities,
    weighted_interval_score,
)
from bayes_panels.forecast.pooling import whole_keeping_sum
from bayes_panels.parameters.backend import Array


class Pool:
    """Holds several members' forecasts of the same rows. `categories` is given where every member has probabilities."""

    def __init__(self, members: Sequence[Scored], method: str, categories: Categories | None, is_whole: bool) -> None:
        self.members, self._categories, self._is_whole = members, categories, is_whole
        self._method = method
        # The average of a binary response's quantiles has the mixture's probability.
        self.is_mixture = method == "linear" or categories is not None

    def at(self, rows: Array) -> "Pool":
        return Pool([member.at(rows) for member in self.members], self._method, self._categories, self._is_whole)

    def figure(self, name: str) -> Array:
        """Return a figure of every member, as [member, row]."""
        return np.array([member.figures[name] for member in self.members], float)

    def _kept(self, name: str) -> Array:
        return np.array([member.distributions[name] for member in self.members], float)

    @cached_property
    def _errors(self) -> Array:
        """Return the members' quantiles less the responses, as [member, row, level]."""
        return self._kept("errors")

    @cached_property
    def _merged(self) -> tuple[Array, Array]:
        """Return each row's quantiles of all members in one sorted list, and the member that each came from."""
        joined = np.concatenate([member.distributions["errors"] for member in self.members], axis=1)
        order = np.argsort(joined, axis=1, kind="stable")
        return np.take_along_axis(joined, order, axis=1), (order // len(GRID)).astype(np.int16)

    def distances(self, score: str) -> Array:
        """Return D[member, member, row]. A mixture's "crps" or "brier" is its members' mean less w'Dw / 2."""
        if self._categories:
            curves = self._kept("probabilities")
            widths = np.array(0.5 if score == "brier" and curves.shape[2] == 2 else 1.0)
            curves = curves if score == "brier" else np.cumsum(curves, axis=2)
        else:
            values, owners = self._merged
            widths = np.diff(values, axis=1)
            curves = np.array([np.cumsum(owners[:, :-1] == at, axis=1) / len(GRID) for at in range(len(self.members))])
        distances = np.zeros((len(curves), *curves.shape[:2]))
        for first, second in combinations(range(len(curves)), 2):
            distances[first, second] = distances[second, first] = ((curves[first] - curves[second]) ** 2 * widths).sum(
                axis=1
            )
        return distances

    def quantile_errors(self, weights: Array, levels: Array) -> Array:
        """Return the mixture's quantiles less the responses, as [level, row]."""
        values, owners = self._merged
        places = first_reaching(np.cumsum(weights[owners], axis=1) / len(GRID), levels)
        return values[np.arange(len(values)), places]

    def loss(self, score: str, weights: Array) -> Array:
        """Return each row's "wis", or the "crps" of averaged quantiles, before any rounding to whole numbers."""
        zero = np.zeros(1)
        if self.is_mixture:
            return weighted_interval_score(self.quantile_errors(weights, GRID[HUB_PLACES]), zero)
        if score == "wis":
            return weighted_interval_score(np.tensordot(weights, self._errors[..., HUB_PLACES], 1).T, zero)
        return _crps_of_grid(np.tensordot(weights, self._errors, 1).T)

    def score(self, weights: Array, prob: float, has_log_score: bool, rng: np.random.Generator) -> Scored:
        others = {}
        if has_log_score:
            others["log_score"] = special.logsumexp(self.figure("log_score"), axis=0, b=weights[:, None])
        if self._categories:
            probabilities = np.tensordot(weights, self._kept("probabilities"), 1)
            codes = self.members[0].distributions["codes"]
            return score_probabilities(probabilities, codes, self._categories, prob, rng, **others)
        y = self.members[0].distributions["y"]
        predicted = self._mixed(weights, y, prob) if self.is_mixture else self._averaged(weights, y, prob)
        return score_predicted(predicted, weights @ self.figure("mean"), y, prob, rng, **others)

    def _mixed(self, weights: Array, y: Array, prob: float) -> Predicted:
        score = weights @ self.figure("crps") - np.einsum("i,j,ijr->r", weights, weights, self.distances("crps")) / 2
        quantiles = y + self.quantile_errors(weights, levels_for(prob))
        return Predicted(score, quantiles, weights @ self._kept("below"), weights @ self._kept("at_most"))

    def _averaged(self, weights: Array, y: Array, prob: float) -> Predicted:
        quantiles = y + np.tensordot(weights, self._errors, 1).T
        quantiles = np.sort(whole_keeping_sum(quantiles), axis=0) if self._is_whole else quantiles
        return predicted_by_paths(quantiles, y, prob)._replace(crps=_crps_of_grid(quantiles - y))


def _crps_of_grid(errors: Array) -> Array:
    """Integrate twice the pinball loss of errors[level, row] over the levels, by the trapezoidal rule."""
    inner = (((errors > 0) - GRID[:, None]) * errors).sum(axis=0)
    ends = np.maximum(errors[0], 0) + np.maximum(-errors[-1], 0)
    return (2 * inner + ends) / (len(GRID) + 1)
