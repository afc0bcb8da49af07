"""Unordered categories: the multinomial logit, with the first level as the reference."""

import math
from typing import ClassVar

import numpy as np

from bayes_panels.families.multinomial import Multinomial
from bayes_panels.kernels import row as r
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor


def logit_row(outcome: Array, predictors: float, setting: float, order: int, out: Array) -> float:
    y, count, top = int(outcome[r.Y]), int(predictors), 0.0
    for k in range(count):
        top = max(top, out[k])
    total = math.exp(-top)
    for k in range(count):
        out[count + k] = math.exp(out[k] - top)
        total += out[count + k]
    for k in range(count):
        out[count + k] /= -total
    for j in range(count if order != r.SCORE else 0):
        for k in range(count):
            out[(2 + j) * count + k] = out[count + j] * (out[count + k] + (j == k))
    if y:
        out[count + y - 1] += 1
    return (out[y - 1] if y else 0.0) - top - math.log(total)


class Categorical(Multinomial):
    name = "categorical"
    row_functions: ClassVar = {"logit": logit_row}
    ordered = False

    @property
    def predictor_names(self) -> list[str]:
        return [str(level) for level in self.levels[1:]]

    def null_predictors(self, shares: Array) -> Array:
        return np.log(shares[1:] / shares[0])

    def probabilities(self, eta: Tensor, xp: Backend = NUMPY) -> Tensor:
        logits = xp.concatenate([xp.zeros_like(eta[..., :1]), eta], axis=-1)
        odds = xp.exp(logits - logits.max(axis=-1, keepdims=True))
        return odds / odds.sum(axis=-1, keepdims=True)
