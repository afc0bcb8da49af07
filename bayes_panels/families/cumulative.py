"""Ordered categories: P(Y <= r) = F(threshold_r - eta). Predictor r is eta - threshold_r.

With cs() terms the cut points threshold_r - eta_r differ by row and could cross. Each distance d between
neighbours is therefore replaced by softplus(SHARPNESS d) / SHARPNESS: positive, and within 5e-6 of d from 1 on.
A rare middle level has a short distance, and gets a sharper bend in proportion.
"""

import math
from typing import ClassVar

import numpy as np
import pandas as pd

from bayes_panels.families.binomial import INVERSE_LINKS, LINKS, graph_probability
from bayes_panels.families.multinomial import Multinomial
from bayes_panels.kernels import row as r
from bayes_panels.kernels.compiled import kernel
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor

SHARPNESS = 10.0
SHORT_DISTANCE = 0.5
LOGIT, PROBIT, CLOGLOG = range(3)


@kernel(inline="always")
def _distribution(link: int, x: float) -> tuple[float, float, float, float]:
    """F, 1 - F, the density f, and f' / f."""
    if link == LOGIT:
        odds = math.exp(-abs(x))
        large = 1 / (1 + odds)
        below, above = (large, odds * large) if x >= 0 else (odds * large, large)
        return below, above, below * above, above - below
    if link == PROBIT:
        density = math.exp(-x * x / 2) / math.sqrt(2 * math.pi)
        return math.erfc(-x / math.sqrt(2)) / 2, math.erfc(x / math.sqrt(2)) / 2, density, -x
    hazard = math.exp(min(x, 300.0))
    return -math.expm1(-hazard), math.exp(-hazard), hazard * math.exp(-hazard), 1 - hazard


@kernel(inline="always")
def _row(link: int, y: int, count: int, sharpness: float, order: int, out: Array) -> float:
    slopes = count * (count + 2)  # from here: the derivative of each softened distance
    upper = lower = -out[0]
    out[slopes] = 1.0
    for k in range(1, min(y + 1, count)):
        distance, out[slopes + k] = out[k - 1] - out[k], 1.0
        if sharpness and sharpness * distance < 36:
            grown = math.exp(sharpness * distance)
            distance, out[slopes + k] = math.log1p(grown) / sharpness, grown / (1 + grown)
        lower, upper = upper, upper + distance
    high = _distribution(link, upper) if y < count else (1.0, 0.0, 0.0, 0.0)
    low = _distribution(link, lower if y < count else upper) if y > 0 else (0.0, 1.0, 0.0, 0.0)
    chance = high[0] - low[0] if low[0] < 0.5 else low[1] - high[1]
    rise, fall = high[2] / chance, -low[2] / chance
    # The derivatives of the two softened cut points by each predictor.
    by_upper, by_lower = slopes + count, slopes + 2 * count
    for k in range(count):
        own, following = out[slopes + k], out[slopes + k + 1] if k + 1 < count else 0.0
        out[by_upper + k] = ((following if k < y else 0.0) - own) if k <= y < count else 0.0
        out[by_lower + k] = ((following if k < y - 1 else 0.0) - own) if k < y else 0.0
        out[count + k] = rise * out[by_upper + k] + fall * out[by_lower + k]
    if order != r.SCORE:
        for j in range(count):
            up, down = out[by_upper + j] * rise * high[3], out[by_lower + j] * fall * low[3]
            for k in range(count):
                out[(2 + j) * count + k] = (
                    up * out[by_upper + k] + down * out[by_lower + k] - out[count + j] * out[count + k]
                )
        for k in range(1, min(y + 1, count) if order == r.SECOND else 0):
            bend = sharpness * out[slopes + k] * (1 - out[slopes + k]) * (rise + (fall if k < y else 0.0))
            corner = (1 + k) * count + k - 1
            out[corner] += bend
            out[corner + 1] -= bend
            out[corner + count] -= bend
            out[corner + count + 1] += bend
    return math.log(chance) if chance > 0 else -math.inf


def logit_row(outcome: Array, count: float, sharpness: float, order: int, out: Array) -> float:
    return _row(LOGIT, int(outcome[r.Y]), int(count), sharpness, order, out)


def probit_row(outcome: Array, count: float, sharpness: float, order: int, out: Array) -> float:
    return _row(PROBIT, int(outcome[r.Y]), int(count), sharpness, order, out)


def cloglog_row(outcome: Array, count: float, sharpness: float, order: int, out: Array) -> float:
    return _row(CLOGLOG, int(outcome[r.Y]), int(count), sharpness, order, out)


class Cumulative(Multinomial):
    name = "cumulative"
    row_functions: ClassVar = {"logit": logit_row, "probit": probit_row, "cloglog": cloglog_row}
    ordered = True

    def bind(self, levels: pd.Index, specific: bool) -> None:
        super().bind(levels, specific)
        self.setting = SHARPNESS * specific

    def adapt(self, y: Array) -> None:
        counts = np.bincount(y.astype(np.int64), minlength=len(self.levels)) + 0.5
        shortest = np.diff(-self.null_predictors(counts / counts.sum())).min(initial=np.inf)
        if self.setting and shortest < SHORT_DISTANCE:
            self.setting = SHARPNESS / shortest

    def strained(self, eta: Array) -> Array:
        return np.asarray((self.setting * -np.diff(eta, axis=-1) < 1).any(axis=-1) & bool(self.setting))

    @property
    def predictor_names(self) -> list[str]:
        return [str(k + 1) for k in range(self.predictors)]

    def null_predictors(self, shares: Array) -> Array:
        return -LINKS[self.link](np.cumsum(shares)[:-1])

    def probabilities(self, eta: Tensor, xp: Backend = NUMPY) -> Tensor:
        cuts = -eta
        with np.errstate(over="ignore", invalid="ignore"):  # a row with an unknown lag has NaN
            if self.setting and self.predictors > 1:
                distances = xp.logaddexp(0, self.setting * (cuts[..., 1:] - cuts[..., :-1])) / self.setting
                cuts = xp.cumsum(xp.concatenate([cuts[..., :1], distances], axis=-1), axis=-1)
            below = self._cdf(xp, cuts)
            above = xp.exp(-xp.exp(cuts)) if self.link == "cloglog" else self._cdf(xp, -cuts)
        # Differences are taken in the nearer tail, where they keep their digits.
        between = xp.where(below[..., :-1] < 0.5, below[..., 1:] - below[..., :-1], above[..., :-1] - above[..., 1:])
        return xp.concatenate([below[..., :1], between, above[..., -1:]], axis=-1)

    def _cdf(self, xp: Backend, x: Tensor) -> Tensor:
        return INVERSE_LINKS[self.link](x) if xp is NUMPY else graph_probability(self.link, xp, x)
