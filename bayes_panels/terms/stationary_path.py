"""What the stationary paths share: one state at each knot, with the marginal s.d. `sigma`."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.formula.expression import Scope
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.knots import Knots


class StationaryPath(LatentTerm):
    in_time = is_stationary = has_population = can_be_independent = True
    knots: Knots
    sigma: Parameter

    @cached_property
    def keys(self) -> pd.DataFrame:
        return self.knots.keys()

    @property
    def dims(self) -> dict[str, Any]:
        return self.knots.dims(self.name)

    def levels_and_times(self) -> tuple[Array, Array]:
        return self.knots.level, self.knots.position

    def elimination_order(self) -> Array:
        return self.knots.sweep()[self.knots.level]

    @property
    def columns_read(self) -> set[str]:
        return self.knots.columns_read

    def variance(self, draws: Values, rows: Array) -> Array:
        counts = np.bincount(self.knots.stratum[self.knots.of_row[rows]], minlength=len(self.sigma))
        return draws[self.sigma.name] ** 2 @ (counts / counts.sum())

    def population_root(self, draws: Values) -> Array:
        return draws[self.sigma.name][..., None]

    def population_slots(self, draws: Values, scope: Scope, weights: Array) -> tuple[Array, Array, Array]:
        if not self.knots.strata.by:
            return super().population_slots(draws, scope, weights)
        sigma = draws[self.sigma.name][:, None, self.knots.strata.on(scope)]
        return np.ones((len(sigma), 1, 1)), weights * sigma, self.channels
