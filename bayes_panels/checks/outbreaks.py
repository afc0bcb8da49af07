"""Whether a response is too high for its baseline, judged from simulations of the baseline.

The statistic is the response's normal score. Where that is positive, it gains a capped share of the score one step
earlier, since an outbreak usually lasts. The p-value is that of the statistic among joint simulations of both
steps, so it allows for their correlation and for the discreteness of counts.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_panels.forecast.paths import replicate
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values

EARLIER_WEIGHT, EARLIER_CAP = 0.75, 2.0
OUTLYING, RAISED = 0.001, 0.05  # A past outbreak is a row with the first p-value, and its neighbours with the second.


class Judgement(NamedTuple):
    threshold: float  # A response above this raises the alarm.
    p_value: float


class Scores:
    """Holds the normal scores of one row's possible responses, from its simulations. Ties take their middle rank."""

    def __init__(self, simulated: Array) -> None:
        self._values, places, counts = np.unique(simulated, return_inverse=True, return_counts=True)
        self._scores = special.ndtri((counts.cumsum() - counts / 2) / len(simulated))
        self._spread = max(float(simulated.std()), np.finfo(float).tiny)
        self.simulated = self._scores[places]

    def of(self, y: float) -> float:
        """Return the score of the largest simulation up to y. Beyond them all, it rises by 1 for each s.d."""
        if y > self._values[-1]:
            return float(self._scores[-1] + (y - self._values[-1]) / self._spread)
        return float(self._scores[max(np.searchsorted(self._values, y, side="right") - 1, 0)])

    def highest_with(self, score: float, *, is_discrete: bool) -> float:
        """Return the highest response whose score is at most this."""
        place = np.searchsorted(self._scores, score, side="right")
        if place == len(self._scores):
            highest = self._values[-1] + (score - self._scores[-1]) * self._spread
            return float(np.floor(highest) if is_discrete else highest)
        return float(self._values[place] - 1 if is_discrete else np.nextafter(self._values[place], -np.inf))


def _evidence(earlier_score: Array | float) -> Array:
    return EARLIER_WEIGHT * np.clip(earlier_score, 0, EARLIER_CAP)


def judge(
    y: float, scores: Scores, earlier: tuple[float, Scores] | None, prob: float, *, is_discrete: bool
) -> Judgement:
    """`earlier` holds the response one step before, with its scores from the same simulations."""
    carried = float(_evidence(earlier[1].of(earlier[0]))) if earlier else 0.0
    statistics = scores.simulated + (scores.simulated > 0) * (_evidence(earlier[1].simulated) if earlier else 0.0)
    count = len(statistics)
    p_values = np.arange(1, count + 2) / (count + 1)  # These follow the number of simulations that are as high.
    rank = count - np.searchsorted(p_values, 1 - prob)
    critical = np.partition(statistics, rank)[rank] + 1e-12
    threshold = scores.highest_with(max(critical - carried, min(critical, 0)), is_discrete=is_discrete)
    if np.isnan(y):
        return Judgement(threshold, np.nan)
    statistic = scores.of(y) + (scores.of(y) > 0) * carried
    return Judgement(threshold, float(p_values[(statistics + 1e-12 >= statistic).sum()]))


def tail_probabilities(spec: Specification, y: Array, batches: Iterable[Values], rng: np.random.Generator) -> Array:
    """Return P(Y >= y) for each fitted row, without the terms' short memory, which would absorb an outbreak."""
    fresh = [term for term in spec.latent if term.is_stationary]
    sums, count = np.zeros(len(y)), 0
    for draws in batches:
        if fresh or spec.observation_driven:
            replicates = replicate(spec, draws | {term.name: term.draw(draws, rng) for term in fresh}, rng)
            tails = ~(replicates < y)
        else:
            row = spec.row_at(draws, spec.base(draws, spec.observed), spec.observed)
            is_lowest = (y <= 0) & spec.family.support.can_be_zero
            tails = np.where(is_lowest, 1, 1 - spec.family.cdf(y - spec.family.discrete, row))
        sums, count = sums + tails.sum(axis=0), count + len(tails)
    return sums / count


def suspects(spec: Specification, batches: Iterable[Values], rng: np.random.Generator) -> Array:
    """Say which fitted rows are high enough to have widened the fit. A count is taken as one less, so 1 never is."""
    return tail_probabilities(spec, spec.y[spec.observed] - spec.family.discrete, batches, rng) < RAISED


def past_outbreaks(spec: Specification, batches: Iterable[Values], rng: np.random.Generator) -> Array:
    """Say which fitted rows belong to an outbreak, by the draws of a fit without the suspects."""
    p_values = np.ones(len(spec.rows))
    p_values[spec.observed] = tail_probabilities(spec, spec.y[spec.observed], batches, rng)
    is_outlying = p_values < OUTLYING
    follows = spec.rows.gaps == 1
    is_beside = (np.roll(is_outlying, 1) & follows) | np.roll(is_outlying & follows, -1)
    return (is_outlying | (is_beside & (p_values < RAISED)))[spec.observed]
