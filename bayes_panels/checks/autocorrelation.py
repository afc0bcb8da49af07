"""Sums over the pairs of rows that lie a given time apart, so that gaps are respected."""

import numpy as np

from bayes_panels.parameters.backend import Array


class Lags:
    """Pairs the rows of each series at lags 1 to `most`, with times rounded to the nearest step."""

    def __init__(self, series: Array, position: Array, most: int, weights: Array | None = None) -> None:
        self._weights = np.ones(len(series)) if weights is None else weights
        steps = np.round(position - position.min())
        clock = series * (steps.max() + most + 1) + steps
        self._order = np.argsort(clock, kind="stable")
        self._times, self._first = np.unique(clock[self._order], return_index=True)
        self.lags = np.arange(1, most + 1)
        ones = np.ones(len(series))
        self.pairs = self.products(ones, ones).astype(np.int64 if (self._weights % 1 == 0).all() else float)

    def products(self, earlier: Array, later: Array) -> Array:
        """Sum the pairs' products as [..., lag], from values whose last axis follows the rows."""
        weighted = ((values * self._weights)[..., self._order] for values in (earlier, later))
        first, second = (np.add.reduceat(values, self._first, axis=-1) for values in weighted)
        sums = np.zeros((*first.shape[:-1], len(self.lags)))
        for at, lag in enumerate(self.lags):
            partner = np.minimum(np.searchsorted(self._times, self._times + lag), len(self._times) - 1)
            paired = self._times[partner] == self._times + lag
            sums[..., at] = np.einsum("...k,...k->...", first[..., paired], second[..., partner[paired]])
        return sums

    def correlations(self, values: Array) -> Array:
        """Return the autocorrelation at each lag, which is NaN where no rows are that far apart."""
        centred = values - self._mean(values)
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.products(centred, centred) / self.pairs / self._mean(centred**2)

    def _mean(self, values: Array) -> Array:
        return np.average(values, axis=-1, weights=self._weights, keepdims=True)

    def tables(self, values: Array) -> Array:
        """Count the pairs 00, 01, 10 and 11 of binary values, as [cell, ..., lag]."""
        return np.array([self.products(a, b) for a in (1 - values, values) for b in (1 - values, values)])


def autocorrelation(
    values: Array, series: Array, position: Array, most_lag: int, weights: Array | None = None
) -> tuple[Array, Array]:
    """Return the correlations, and the number of pairs behind each."""
    lags = Lags(series, position, most_lag, weights)
    return lags.correlations(values), lags.pairs
