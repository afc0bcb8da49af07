"""What an approximation of the marginal likelihood leaves out, to the next order."""

import numpy as np

from bayes_panels.latent.expectation_propagation import Tilted, latent_channels, tilted
from bayes_panels.latent.laplace import Approximation, Skew
from bayes_panels.latent.system import LatentSystem
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values

SAMPLED_ROWS = 100


def _tilt_each(spec: Specification, values: Values, approximation: Approximation, covariances: Array) -> list[Tilted]:
    _, eta, rows, _ = approximation
    return [
        tilted(spec, values, eta, k, covariances[k, k], rows.score[k], rows.information[k, k])
        for k in latent_channels(spec).tolist()
    ]


def row_remainder(spec: Specification, system: LatentSystem, values: Values, approximation: Approximation) -> float:
    """Return what Laplace's approximation omits of each row's likelihood, over the spread of each channel."""
    by_channel = _tilt_each(spec, values, approximation, system.eta_covariances(approximation.gaussian.factor))
    return sum(rows.log_mass.sum() - approximation.rows.loglik for rows in by_channel)


def shift_remainder(system: LatentSystem, approximation: Approximation, skew: Skew) -> float:
    """Return what Laplace's approximation omits of pairs of rows, where the skew of each shifts the other's mean."""
    alone = np.einsum("an,abn,bn->", skew.by_eta, system.eta_covariances(approximation.gaussian.factor), skew.by_eta)
    return float(system.gather(skew.by_eta) @ skew.of_mean - alone) / 2


def skewnesses(
    spec: Specification, system: LatentSystem, values: Values, approximation: Approximation, with_field: Array
) -> Array:
    """Return the skewness of some linear functions of the field under expectation propagation, to first order.

    Each has a variance of 1, and a row of `with_field` holds its covariances with the field.
    """
    (channel,) = latent_channels(spec)
    covariances = system.eta_covariances(approximation.gaussian.factor)
    (rows,) = _tilt_each(spec, values, approximation, covariances)
    scaled = rows.shape[0] * np.maximum(covariances[channel, channel], 1e-100) ** -1.5
    return np.array([system.predict(function)[channel] ** 3 @ scaled for function in with_field])


class PairRemainder:
    """Computes what pairs of rows add through their shapes.

    It is all that expectation propagation leaves out at this order.

    A pair adds skewness[i] skewness[j] r**3 / 6 + kurtosis[i] kurtosis[j] r**4 / 24, where r is the correlation of
    their etas (Opper, Paquet and Winther 2013). Each i costs a solve, so the sum is over a weighted sample of them.
    The first call picks it, which makes the estimate smooth in the parameters.
    """

    def __init__(self, spec: Specification, system: LatentSystem) -> None:
        self._spec, self._system = spec, system
        # For each channel, this has some rows and how many each stands for.
        self._samples: dict[int, tuple[Array, Array]] = {}

    def __call__(self, values: Values, approximation: Approximation) -> float:
        covariances = self._system.eta_covariances(approximation.gaussian.factor)
        channels = latent_channels(self._spec).tolist()
        by_channel = zip(channels, _tilt_each(self._spec, values, approximation, covariances), strict=True)
        return sum(self._in_channel(approximation, k, covariances[k, k], *rows.shape) for k, rows in by_channel)

    def _in_channel(
        self, approximation: Approximation, channel: int, variances: Array, skewness: Array, kurtosis: Array
    ) -> float:
        system = self._system
        scales = np.maximum(variances, 1e-300) ** -0.5
        if channel not in self._samples:
            self._samples[channel] = _in_proportion(np.abs(skewness) + np.abs(kurtosis) / 2 + 1e-12)
        total = 0.0
        for row, weight in zip(*self._samples[channel], strict=True):
            alone = np.zeros(approximation.eta.shape)
            alone[channel, row] = scales[row]
            correlations = system.predict(approximation.gaussian.factor.solve(system.gather(alone)))[channel] * scales
            correlations[row] = 0
            cubes = correlations * correlations * correlations
            pairs = skewness[row] * (cubes @ skewness) / 6 + kurtosis[row] * ((cubes * correlations) @ kurtosis) / 24
            total += weight * pairs / 2
        return total


def _in_proportion(sizes: Array) -> tuple[Array, Array]:
    """Sample systematically, in the order of the sizes."""
    if len(sizes) <= SAMPLED_ROWS:
        return np.arange(len(sizes)), np.ones(len(sizes))
    order = np.argsort(sizes, kind="stable")
    spacing = sizes.sum() / SAMPLED_ROWS
    rows = order[np.searchsorted(np.cumsum(sizes[order]), spacing * (np.arange(SAMPLED_ROWS) + 0.5))]
    return rows, spacing / sizes[rows]
