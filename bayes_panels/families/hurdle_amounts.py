"""Amounts that are 0 with a probability of their own, and otherwise come from a family of positive amounts."""

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from bayes_panels.families.base import Family, Notation, Row, split_constant
from bayes_panels.families.gamma import Gamma
from bayes_panels.families.links import LOG, LOGIT, Link
from bayes_panels.families.lognormal import LogNormal
from bayes_panels.families.ranges import AMOUNTS_OR_ZERO
from bayes_panels.families.zeros import zero_parameter
from bayes_panels.parameters.backend import Array
from bayes_panels.parameters.parameter import Parameter


def _ones_for_zeros(y: Any) -> Any:
    """Give the positive part a response that it can take, in the rows that do not use it."""
    return np.where(y > 0, y, 1.0)


def _positive_rows(y: Array, *columns: Array) -> list[Array]:
    """Return the positive responses and their columns. Where there is none, ones stand in until a fit refuses them."""
    is_kept = (y > 0) | ~y.any()
    return [column[is_kept] for column in (_ones_for_zeros(y), *columns)]


class HurdleAmounts(Family):
    """eta is that of the positive part."""

    links = (LOG,)
    support = AMOUNTS_OR_ZERO
    models_zeros = True
    positive_kind: ClassVar[type[Family]]

    @cached_property
    def positive(self) -> Family:
        return self.positive_kind()

    @property
    def parameter_links(self) -> Mapping[str, Link]:  # type: ignore[override]
        return {"zero": LOGIT, **self.positive.parameter_links}

    def _not_zero(self, row: Row) -> Any:
        """Return 1 - zero, in a form that keeps its digits where `zero` has a formula."""
        return np.exp(np.log1p(-row["zero"]))

    def log_density(self, y: Any, row: Row) -> Any:
        constant, positive = split_constant(self.positive.log_density(_ones_for_zeros(y), row))
        return np.where(y > 0, constant, 0) + np.where(y > 0, np.log1p(-row["zero"]) + positive, np.log(row["zero"]))

    def mean(self, row: Row) -> Any:
        return self._not_zero(row) * self.positive.mean(row)

    def variance(self, row: Row) -> Any:
        return self._not_zero(row) * (self.positive.variance(row) + row["zero"] * self.positive.mean(row) ** 2)

    def cdf(self, y: Array, row: Row) -> Array:
        of_positive = np.where(y > 0, self.positive.cdf(_ones_for_zeros(y), row), 0)
        return row["zero"] + (1 - row["zero"]) * of_positive

    def draw(self, row: Row, rng: np.random.Generator) -> Array:
        is_positive = rng.random(row.eta.shape) >= row["zero"]
        return is_positive * self.positive.draw(row, rng)

    def information(self, row: Row) -> Any:
        """Return the information of a positive response."""
        return self.positive.information(row)

    def step_information(self, y: Any, row: Row) -> Any:
        return np.where(y > 0, self.information(row), 0)

    def centre(self, y: Array, size: Array, offset: Array) -> float:
        return self.positive.centre(*_positive_rows(y, size, offset))

    def eta_scale(self, y: Array, offset: Array) -> float:
        return self.positive.eta_scale(*_positive_rows(y, offset))

    def parameter(self, name: str, y: Array, eta_scale: float) -> Parameter:
        if name == "zero":
            return zero_parameter(
                float((y == 0).mean()), f"The data have no zeros; use the {self.positive.name} family."
            )
        (amounts,) = _positive_rows(y)
        return self.positive.parameter(name, amounts, eta_scale)


class HurdleGamma(HurdleAmounts):
    name = "hurdle_gamma"
    positive_kind = Gamma
    is_log_concave = True
    meanings = MappingProxyType({"zero": "the probability of a zero"})
    notation = Notation(
        "HurdleGamma(&mu;, gamma_shape, zero)",
        "&mu;",
        "0 with the probability zero, and otherwise a positive amount with mean μ and variance μ² / gamma_shape",
    )
    remedies = MappingProxyType({"more spread": "a formula for gamma_shape, or the hurdle_lognormal family"})


class HurdleLogNormal(HurdleAmounts):
    name = "hurdle_lognormal"
    positive_kind = LogNormal
    is_log_concave = True
    ratio = LogNormal.ratio
    meanings = MappingProxyType({"zero": "the probability of a zero", "sigma": "the s.d. of a positive amount's log"})
    notation = Notation(
        "HurdleLogNormal(log m, sigma<sup>2</sup>, zero)",
        "m",
        "0 with the probability zero, and otherwise a positive amount with median m and mean m exp(sigma² / 2)",
    )
    remedies = MappingProxyType({"more spread": "a formula for sigma"})
