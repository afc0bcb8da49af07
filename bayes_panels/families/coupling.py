"""Drawing responses so that one stream of random numbers gives similar ones under similar distributions."""

from dataclasses import replace

import numpy as np
from scipy import special

from bayes_panels.families.base import Family, Row
from bayes_panels.parameters.backend import Array

LARGEST_COUNT = 1e15  # Beyond this, floats cannot tell neighbouring counts apart.


def coupled_draw(family: Family, row: Row, rng: np.random.Generator) -> Array:
    """A generator of counts uses more numbers for some means than for others, so counts are found from their cdf."""
    if family.has_levels or not family.discrete:
        return family.coupled_draw(row, rng)
    shares = rng.random(row.eta.shape)
    if family.support.binary:
        return np.where(np.isnan(row.mu), np.nan, shares > 1 - row.mu)
    return count_quantiles(family, row, shares)


def count_quantiles(family: Family, row: Row, shares: Array) -> Array:
    """Return the least counts whose cdf reaches `shares`, which has the shape of eta. They are NaN where eta is."""

    def flat(values: Array) -> Array:
        return np.broadcast_to(values, shares.shape).ravel()

    eta, size, wanted = flat(row.eta), flat(row.size), flat(shares)
    others = {name: flat(values) for name, values in row.others.items()}
    guess = flat(_rough_quantiles(family.mean(row), family.variance(row), shares))
    # The answer lies above `low`, and no higher than `high`. Steps from the guess double until both are known.
    low, high = np.full(len(eta), -np.inf), np.where(guess < LARGEST_COUNT, np.inf, guess)
    unsettled = np.flatnonzero(guess < LARGEST_COUNT)
    trial = guess[unsettled]
    reach = 1.0
    while len(unsettled) and reach < LARGEST_COUNT**2:
        unsettled_rows = replace(
            row, eta=eta[unsettled], size=size[unsettled], others={k: v[unsettled] for k, v in others.items()}
        )
        is_enough = (family.cdf(trial, unsettled_rows) >= wanted[unsettled]) & (trial >= 0)
        high[unsettled[is_enough]] = trial[is_enough]
        low[unsettled[~is_enough]] = trial[~is_enough]
        unsettled = unsettled[(high[unsettled] - low[unsettled] > 1) & (high[unsettled] > 0)]
        below, above = low[unsettled], high[unsettled]
        outward = np.where(np.isinf(above), below + reach, np.maximum(above - reach, -1))
        trial = np.where(np.isinf(above - below), outward, np.floor((below + above) / 2))
        reach *= 2
    return high.reshape(shares.shape)


def _rough_quantiles(mean: Array, variance: Array, shares: Array) -> Array:
    """Return the quantiles of a gamma with these moments, by Wilson and Hilferty's cube root."""
    spread = np.sqrt(variance) / np.maximum(3 * mean, 1e-300)
    return np.round(mean * np.maximum(1 - spread**2 + spread * special.ndtri(shares), 0) ** 3)
