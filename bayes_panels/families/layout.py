"""Where each of a row's predictors lies in eta."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayes_panels.kernels.contagion import NOTHING
from bayes_panels.parameters.backend import Array


class Layout(NamedTuple):
    """Outside the kernels, eta has a last axis only if a row has several predictors.

    That axis holds the predictors of the categories, or else the main predictor and then the inputs `by_row`.
    """

    predictors: int  # This counts the predictors of categories.
    by_row: tuple[str, ...]
    additions: tuple[str, ...]  # These last names of `by_row` are the logs of parts added to the mean.

    @property
    def channels(self) -> int:
        return 1 + self.predictors + len(self.by_row)

    def loadings(self, channels: Array) -> Array:
        """Return a matrix [slot, predictor] that is 1 where the slot's channel reaches the predictor."""
        if self.predictors:
            return 1.0 * ((channels[:, None] == 0) | (channels[:, None] == np.arange(1, self.channels)))
        return np.eye(self.channels)[channels]

    def main(self, eta: Array) -> Array:
        """Return eta without the inputs `by_row`."""
        return eta[..., 0] if self.by_row else eta

    def others(self, eta: Any) -> dict[str, Any]:
        return {name: eta[..., channel] for channel, name in enumerate(self.by_row, 1)}

    def total(self, eta: Array) -> Array:
        """Return the main predictor, with the parts that are added to the mean."""
        return self.added(self.main(eta), self.others(eta))

    def added(self, main: Any, others: Mapping[str, Any]) -> Any:
        if not self.additions:
            return main
        with np.errstate(all="ignore"):
            return np.log(sum((np.exp(others[name]) for name in self.additions), np.exp(main)))

    def with_total(self, eta: Array, total: Array) -> Array:
        """Return eta with `total` as its main predictor, and nothing added to that."""
        if not self.by_row:
            return total
        moved = eta.copy()
        moved[..., 0] = total
        moved[..., self.channels - len(self.additions) :] = NOTHING
        return moved

    def shifted(self, eta: Array, amount: Array) -> Array:
        """Return eta with an amount added to channel 0."""
        return eta + (amount[..., None] * self.loadings(np.zeros(1, int))[0] if self.channels > 1 else amount)

    def by_channel(self, eta: Array) -> Array:
        """Return eta as the kernels take it, with the channel before the row. It must not be of categories."""
        return np.ascontiguousarray(eta.swapaxes(-1, -2) if self.by_row else eta[..., None, :])
