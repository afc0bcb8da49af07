"""A free covariance on a circle, held as the s.d. of each frequency so that it is always positive semidefinite."""

from typing import Any

import numpy as np

from bayes_panels.errors import InputError
from bayes_panels.parameters.backend import Array
from bayes_panels.parameters.parameter import Parameter, Piece, standard_deviations
from bayes_panels.parameters.support import POSITIVE


class Spectrum(Parameter):
    """The covariance at distance k is the sum, over the frequencies j, of sd[j]^2 cos(2 pi j k / period)."""

    def __init__(self, prefix: str, period: int, frequencies: Array, scale: float, copies: list[str]) -> None:
        def keys(numbers: Array) -> list[str]:
            return [f"{copy}, {number}" if copy else str(number) for copy in copies for number in numbers]

        # Smooth profiles are the rule, so the default scales fall with the frequency.
        shares = 1 / np.maximum(frequencies, 1)
        plain = standard_deviations("", list(np.tile(scale * shares / np.linalg.norm(shares), len(copies))))
        super().__init__(f"{prefix}_spectrum", POSITIVE, plain.priors, plain.start, keys(frequencies))
        self.largest = plain.largest
        distances = np.arange(period // 2 + 1)
        self.implied = Piece(f"{prefix}_cov", keys(distances), slice(None))
        self._cosines = np.kron(np.eye(len(copies)), np.cos(2 * np.pi * np.outer(frequencies, distances) / period))

    def imply(self, value: Array) -> Array:
        return value**2 @ self._cosines

    def from_implied(self, given: dict[str, Any]) -> dict[str, Any]:
        assert self.implied
        name, labels = self.implied.name, self.implied.labels
        rest = {key: value for key, value in given.items() if key not in (name, *labels)}
        if len(rest) == len(given) or any(key in rest for key in (self.name, *self.labels)):
            return rest
        try:
            covariances = np.array(given[name] if name in given else [given[key] for key in labels], float)
            variances = np.linalg.lstsq(self._cosines.T, covariances.reshape(len(labels)))[0]
        except (KeyError, TypeError, ValueError):
            raise InputError(f"Give a number for each of {labels[0]} to {labels[-1]}, or give {self.name}.") from None
        sd = np.sqrt(np.maximum(variances, 0))
        if not np.allclose(self.imply(sd), covariances, rtol=0, atol=1e-6 * np.abs(covariances).max()):
            raise InputError(
                f"These values of {name} are not positive semidefinite, or hold a frequency that the mean has taken. "
                f"Give {self.name} instead."
            )
        return rest | {self.name: sd}
