"""What the zero-inflated and the hurdle families share: a count part, and the parameter `zero`."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayes_panels.families.advice import no_dispersion
from bayes_panels.families.base import Family, Row
from bayes_panels.families.links import LOG, LOGIT, Link
from bayes_panels.families.poisson import Counts
from bayes_panels.families.ranges import COUNTS
from bayes_panels.parameters.backend import Array
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import UNIT


def zero_parameter(start: float, without_zeros: str) -> Parameter:
    """`without_zeros` is the advice where it is estimated at 0."""
    zero = Parameter("zero", UNIT, [Prior("Beta", (1, 1))], np.clip(start, 0.02, 0.98))
    zero.advice = {0: without_zeros, 1: "The response is always zero."}
    return zero


class WithZeros(Family):
    """eta is the log of the count part's mean."""

    links = (LOG,)
    support = COUNTS
    models_zeros = True
    counts_kind: ClassVar[type[Counts]]
    without_dispersion: ClassVar[str] = ""  # It becomes this family as nb_alpha grows.
    without_zeros: ClassVar[str]  # This is the advice where `zero` is estimated at 0.

    @cached_property
    def counts(self) -> Counts:
        return self.counts_kind()

    @property
    def parameter_links(self) -> Mapping[str, Link]:  # type: ignore[override]
        return {"zero": LOGIT, **self.counts.parameter_links}

    def information(self, row: Row) -> Any:
        """Return the information of a row that came from the count part."""
        return self.counts.information(row)

    def centre(self, y: Array, size: Array, offset: Array) -> float:
        is_count = (y > 0) | ~y.any()
        return super().centre(y[is_count], size[is_count], offset[is_count])

    def zero_start(self, y: Array) -> float:
        return float((y == 0).mean())

    def parameter(self, name: str, y: Array, eta_scale: float) -> Parameter:
        if name != "zero":
            alpha = self.counts.parameter(name, y[y > 0] if y.any() else y, eta_scale)
            alpha.advice = {
                0: "The positive counts have too long a tail to estimate it. Use the posterior.",
                math.inf: no_dispersion(self.without_dispersion),
            }
            return alpha
        return zero_parameter(self.zero_start(y), self.without_zeros.format(self.counts.name))
