"""Unordered categories: the multinomial logit, with the first level as the reference."""

import numpy as np
import pandas as pd

from bayes_panels.families.links import LOGIT
from bayes_panels.families.multinomial import Multinomial
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor


class Categorical(Multinomial):
    name = "categorical"
    links = (LOGIT,)
    row_function = "softmax_row"
    is_exponential = True

    def bind(self, levels: pd.Index, specific: bool) -> None:
        self.levels = levels
        self.predictor_names = [str(level) for level in levels[1:]]

    def null_predictors(self, y: Array) -> Array:
        shares = self._shares(y)
        return np.log(shares[1:] / shares[0])

    def probabilities(self, eta: Tensor, xp: Backend[Tensor] = NUMPY) -> Tensor:
        logits = xp.concatenate([xp.zeros_like(eta[..., :1]), eta], axis=-1)
        odds = xp.exp(logits - logits.max(axis=-1, keepdims=True))
        return odds / odds.sum(axis=-1, keepdims=True)
