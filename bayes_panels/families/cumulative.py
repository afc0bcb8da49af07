"""Ordered categories: P(Y <= r) = F(threshold_r - eta). Predictor r is eta - threshold_r.

With cs() terms the cut points threshold_r - eta_r differ by row and could cross. Each distance d between
neighbours is therefore replaced by softplus(SHARPNESS d) / SHARPNESS: positive, and within 5e-6 of d from 1 on.
A rare middle level has a short distance, and gets a sharper bend in proportion.
"""

import numpy as np
import pandas as pd

from bayes_panels.families.links import CLOGLOG, LOGIT, PROBIT
from bayes_panels.families.multinomial import Multinomial
from bayes_panels.kernels.symbols import apply
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor

SHARPNESS = 10.0
SHORT_DISTANCE = 0.5


class Cumulative(Multinomial):
    name = "cumulative"
    links = (LOGIT, PROBIT, CLOGLOG)
    row_function = "cumulative_{link}_row"
    ordered = True
    sharpness = 0.0  # It stays 0 without cs().

    def bind(self, levels: pd.Index, specific: bool) -> None:
        self.levels = levels
        self.predictor_names = [str(k) for k in range(1, len(levels))]
        self.sharpness = SHARPNESS if specific else 0.0

    def adapt(self, y: Array) -> None:
        shortest = np.diff(-self.null_predictors(y)).min(initial=np.inf)
        if self.sharpness and shortest < SHORT_DISTANCE:
            self.sharpness = SHARPNESS / shortest

    def strained(self, eta: Array) -> Array:
        return np.asarray((self.sharpness * -np.diff(eta, axis=-1) < 1).any(axis=-1) & bool(self.sharpness))

    def null_predictors(self, y: Array) -> Array:
        return -self.link.forward(np.cumsum(self._shares(y))[:-1])

    def outcomes(self, y: Array, size: Array, weights: Array | float = 1.0) -> Array:
        return np.column_stack([super().outcomes(y, size, weights), np.full(len(y), self.sharpness)])

    def probabilities(self, eta: Tensor, xp: Backend[Tensor] = NUMPY) -> Tensor:
        cuts = -eta
        with np.errstate(over="ignore", invalid="ignore"):  # A row with an unknown lag has NaN.
            if self.sharpness and self.predictors > 1:
                distances = xp.logaddexp(0, self.sharpness * (cuts[..., 1:] - cuts[..., :-1])) / self.sharpness
                cuts = xp.cumsum(xp.concatenate([cuts[..., :1], distances], axis=-1), axis=-1)
        below, above = apply(xp, self.link.inverse, cuts), apply(xp, self.link.complement, cuts)
        # Differences are taken in the nearer tail, where they keep their digits.
        between = xp.where(below[..., :-1] < 0.5, below[..., 1:] - below[..., :-1], above[..., :-1] - above[..., 1:])
        return xp.concatenate([below[..., :1], between, above[..., -1:]], axis=-1)
