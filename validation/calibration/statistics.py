"""Ranks, and an exact test of their uniformity with its simultaneous band.

The statistic is the least pointwise tail probability of the ranks' empirical cdf (Säilynoja, Bürkner and Vehtari 2022).
"""

import functools

import numpy as np
from scipy import stats

Array = np.ndarray
KEPT = 99  # posterior draws, so ranks run from 0 to 99
LEVELS = (0.5, 0.9)
POINTS = np.arange(1, KEPT + 1) / (KEPT + 1)


def rank(truth: float, draws: Array, rng: np.random.Generator) -> int:
    return int((draws < truth).sum() + rng.integers((draws == truth).sum() + 1))


def randomised_pit(outcome: float, draws: Array, rng: np.random.Generator) -> float:
    """Uniform when the outcome is exchangeable with the draws, even with ties. An exploded path counts as high."""
    return float((rank(outcome, draws, rng) + rng.random()) / (len(draws) + 1))


def counts_below(ranks: Array) -> Array:
    """At each of `POINTS`."""
    return np.bincount(ranks, minlength=KEPT + 1).cumsum()[:-1]


@functools.cache
def _tails(size: int) -> Array:
    """[point, count]: the two-sided tail probability of that count."""
    counts, law = np.arange(size + 1), stats.binom(size, POINTS[:, None])
    return 2 * np.minimum(law.cdf(counts), law.sf(counts - 1))


def _chance_of_leaving(allowed: Array) -> float:
    """That the counts of uniform ranks are somewhere not `allowed` [point, count].

    The bins' counts are independent Poisson given their total, so the chance is carried along by convolution. It is
    summed where it first leaves, so that a tiny one keeps its digits.
    """
    size = allowed.shape[1] - 1
    counts = np.arange(size + 1)
    step, inside, left = stats.poisson.pmf(counts, size / (KEPT + 1)), 1.0 * (counts == 0), 0.0
    for own, finishing in zip(allowed, stats.poisson.pmf(size - counts, size * (1 - POINTS[:, None])), strict=True):
        inside = np.convolve(inside, step)[: size + 1]
        left += (inside * finishing)[~own].sum()
        inside *= own
    return min(float(left / stats.poisson.pmf(size, size)), 1.0)


def p_value(ranks: Array) -> float:
    tails = _tails(len(ranks))
    least = tails[np.arange(KEPT), counts_below(ranks)].min()
    return _chance_of_leaving(tails > least * (1 + 1e-9))  # mirror images tie, up to rounding


@functools.cache
def band(size: int, alpha: float) -> tuple[Array, Array]:
    """The least and greatest counts at each point. Ranks leave it when their p-value is at most `alpha`."""
    tails, (low, high) = _tails(size), (alpha / KEPT / 2, 1.0)
    for _ in range(30):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if _chance_of_leaving(tails > middle) <= alpha else (low, middle)
    allowed = tails > low
    return allowed.argmax(axis=1), size - allowed[:, ::-1].argmax(axis=1)


def covered(pit: Array, level: float) -> Array:
    return np.abs(np.asarray(pit) - 0.5) < level / 2


def coverage_range(size: int, level: float, alpha: float) -> tuple[float, float]:
    """Where the coverage of `size` exact intervals falls, but for a chance of at most `alpha`."""
    low, high = stats.binom.interval(1 - alpha, size, level)
    return low / size, high / size
