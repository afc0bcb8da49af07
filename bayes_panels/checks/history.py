"""One model as it could be fitted at each forecast origin, with all that it learns from data learned once."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_panels.data.time_axis import position_of
from bayes_panels.errors import InputError, ModelWarning
from bayes_panels.model.assemble import assemble
from bayes_panels.model.recipe import Recipe
from bayes_panels.model.response import read_response
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array

LEAST_RESPONSES, LEAST_TIMES = 10, 2
Form = Callable[[Specification], Specification]


class History:
    """Gives the model at each origin, whose posterior is the one before it times the new rows' likelihood.

    For that, every model has the latent values of all rows, and the priors and transforms of the rows before `start`.
    """

    def __init__(self, spec: Specification, recipe: Recipe, start: Any, working_form: Form = lambda spec: spec) -> None:
        self.position = spec.rows.position[spec.observed]
        times = np.unique(self.position)
        start = default_start(spec) if start is None else start
        first = position_of(spec.rows.axis, start, "start")
        self.origins = times[times >= first]
        shown = f"the start, {start}"
        if not len(self.origins):
            raise InputError(f"No response lies at or after {shown}. The last is at {self._time(spec, times[-1])}.")
        needed = max(LEAST_RESPONSES, len(spec.labels) + 1)
        before = int((self.position < first).sum())
        if before < needed or len(times) - len(self.origins) < LEAST_TIMES:
            enough = times[
                times > max(np.sort(self.position)[min(needed, len(self.position)) - 1], times[:LEAST_TIMES][-1])
            ]
            remedy = f"Start at {self._time(spec, enough[0])} or later." if len(enough) else "The data are too short."
            raise InputError(
                f"There is too little history before {shown}: {before} responses, where this model needs {needed}, at "
                f"{LEAST_TIMES} or more times. {remedy}"
            )
        try:
            with warnings.catch_warnings(action="ignore", category=ModelWarning):  # The model has given these warnings.
                recipe = replace(recipe, levels=spec.levels)
                early = assemble(recipe, learned=_learned(spec, recipe, first), before=first)
            early.require_drawable()
            y = read_response(early.formula, early.family, early.scope.on(np.arange(len(spec.rows))))
            self.whole = early.given(y, spec.observed)
            for columns in (early.fixed.columns, *(term.weigh for term in early.latent)):
                columns(self.whole.scope)
        except InputError as error:
            raise InputError(
                f"The rows before {shown}, are not enough to set the model up. Start later. {error}"
            ) from None
        self.whole = working_form(self.whole)

    def at(self, origin: float) -> "History":
        """Return the history as it was known at an origin. Without revisions, one serves them all."""
        return self

    def known_from(self, rows: Array) -> Array:
        """Return the number of the first origin at which each row's response was known."""
        return np.searchsorted(self.origins, self.whole.rows.position[rows], side="right")

    @staticmethod
    def _time(spec: Specification, position: float) -> str:
        return str(spec.rows.axis.times(np.array([position])).astype(str)[0])

    def before(self, origin: float) -> Specification:
        whole = self.whole
        return whole.given(
            np.where(whole.rows.position < origin, whole.y, np.nan), whole.observed[self.position < origin]
        )

    def ahead(self, origin: float, horizon: int) -> Array:
        """Return the rows with a response within the horizon, where `origin` is step 1."""
        return self.whole.observed[(self.position >= origin) & (self.position <= origin + horizon - 1 + 1e-9)]


def default_start(spec: Specification) -> Any:
    """Return the time that leaves the last third of those with a response."""
    times = np.unique(spec.rows.position[spec.observed])
    return spec.rows.axis.times(times[[2 * len(times) // 3]])[0]


def _learned(spec: Specification, recipe: Recipe, first: float) -> dict[str, dict] | None:
    """Learn the transforms from the earlier rows alone.

    Those of the response, and those inside lags(), would see every row that they are given.
    """
    if not (spec.has_lags or spec.formula.response.functions):
        return None
    earlier = recipe.data.iloc[np.sort(spec.rows.order[spec.rows.position < first])]
    return assemble(replace(recipe, data=earlier)).scope.learned
