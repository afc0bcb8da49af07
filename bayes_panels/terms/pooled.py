"""GLARMA coefficients drawn, level by level, from a common distribution."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.formula.expression import Scope
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values
from bayes_panels.parameters.parameter import Parameter, standard_deviations
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import REAL, SIGNED_UNIT
from bayes_panels.terms.arma_coefficients import LagCoefficients, from_partials, has_partials
from bayes_panels.terms.base import Extension, LatentTerm, Precision


class PooledCoefficients(LatentTerm):
    """x holds each level's deviations in turn. They act through the feedback, so their weights are zero.

    A level's partial autocorrelation is tanh(atanh(glarma_phi_mean) + deviation), and its MA coefficient is
    glarma_theta_mean + deviation.
    """

    name = "glarma"
    acts_through_feedback = has_population = True

    def __init__(self, phi: LagCoefficients, theta: LagCoefficients, by: str, levels: pd.Index, row_set: Array) -> None:
        self.grouping = (by,)
        self.levels = levels
        self._ar = tuple(map(int, phi.lags))
        self._labels = [
            f"{parameter.name.removeprefix('glarma_')}[{lag}]" for parameter in (phi, theta) for lag in parameter.lags
        ]
        self.width = len(self._labels)
        self.size = len(levels) * self.width
        self.index = row_set * self.width + np.arange(self.width)[:, None]
        self.weights = np.zeros(self.index.shape)
        self._means, self._sds, self.parameters = [], [], []
        for part in filter(len, (phi, theta)):
            index = [str(lag) for lag in part.lags]
            spreads = np.median(np.array([prior.values[1] for prior in part.priors])[part.places], axis=0)
            kind, support, ends = ("TruncatedNormal", SIGNED_UNIT, (-1, 1)) if part is phi else ("Normal", REAL, ())
            priors = [Prior.rounded(kind, 0, spread, *ends) for spread in spreads]
            mean = Parameter(f"{part.name}_mean", support, priors, 0, index)
            mean.scale = np.diag(np.minimum(spreads, 1))
            self._means.append(mean)
            self._sds.append(standard_deviations(f"{part.name}_sd", list(spreads / 2), index))
            self.parameters += [mean, self._sds[-1]]

    def describe(self) -> str:
        return f"glarma: the coefficients of each {self.grouping[0]} are drawn from a common distribution"

    @cached_property
    def keys(self) -> pd.DataFrame:
        return pd.DataFrame(
            {self.grouping[0]: self.levels.repeat(self.width), "effect": self._labels * len(self.levels)}
        )

    @property
    def dims(self) -> dict[str, Any]:
        return {"glarma_level": self.levels, "glarma_effect": self._labels}

    def _sd(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        return xp.concatenate([values[parameter.name] for parameter in self._sds], axis=-1)

    def location(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        """Return the means to which each level's deviations are added."""
        parts = [
            values[parameter.name] if parameter.support == REAL else xp.arctanh(values[parameter.name])
            for parameter in self._means
        ]
        return xp.concatenate(parts, axis=-1)

    def coefficients(self, xp: Backend[Tensor], values: Tensors[Tensor], levels: int) -> tuple[Tensor, Tensor]:
        places = np.arange(levels * self.width).reshape(levels, self.width)
        raw = self.location(xp, values)[..., None, :] + values[self.name][..., xp.data(places)]
        ar, theta = raw[..., : len(self._ar)], raw[..., len(self._ar) :]
        if not self._ar:
            return ar, theta
        if has_partials(self._ar):
            return from_partials(xp, xp.tanh(ar), len(self._ar)), theta
        # Lags with holes have no partial autocorrelations. This keeps sum |phi| < 1, which is stationary.
        return ar / xp.sqrt(1 + xp.sqrt(ar**2 + 1e-4).sum(axis=-1, keepdims=True) ** 2), theta

    def reported(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        both = xp.concatenate(self.coefficients(xp, values, len(self.levels)), axis=-1)
        level, effect = np.divmod(np.arange(self.size), self.width)
        return both[..., xp.data(level), xp.data(effect)]

    def precision_entries(self) -> Array:
        elements = np.arange(self.size)
        return np.column_stack([elements % self.width, elements, elements])

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        sd = self._sd(xp, values)
        return Precision(1 / sd**2, -2 * xp.data(1.0 * len(self.levels)) * xp.log(sd).sum())

    def plain(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        return (z.reshape((len(self.levels), self.width)) * self._sd(xp, values)).ravel()

    def draw_levels(self, draws: Values, levels: int, rng: np.random.Generator) -> Array:
        sd = np.tile(self._sd(NUMPY, draws), levels)
        return sd * rng.standard_normal(sd.shape)

    def draw(self, draws: Values, rng: np.random.Generator) -> Array:
        return self.draw_levels(draws, len(self.levels), rng)

    def extend(self, draws: Values, future: Scope, rng: np.random.Generator) -> Extension:
        return Extension(np.zeros((len(draws[self.name]), 1)), np.zeros((self.width, len(future.keep)), np.int64))
