"""What the stationary paths share: one state at each knot, with the marginal s.d. `sigma`."""

from functools import cached_property
from typing import Any

import pandas as pd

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

    def variance(self, draws: Values, rows: Array) -> Array:
        return draws[self.sigma.name][:, 0] ** 2

    def population_root(self, draws: Values) -> Array:
        return draws[self.sigma.name][..., None]
