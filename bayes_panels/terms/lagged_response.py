"""lag(y): earlier responses as covariates. Their coefficients are fixed or latent effects like any others."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_panels.errors import InputError
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.lags import earlier_rows
from bayes_panels.parameters.backend import NUMPY, Array
from bayes_panels.terms.base import Context, Extension, LatentTerm, add_slots
from bayes_panels.terms.fixed import FixedEffects
from bayes_panels.terms.observation_driven import Explosion, Inputs, ObservationDriven, ResponseState, Stretch


class LaggedResponse(ObservationDriven):
    is_covariate = True

    def __init__(
        self, response: str, lags: list[int], context: Context, fixed: FixedEffects, latent: list[LatentTerm]
    ) -> None:
        self.name, self.parameters = f"lag({response})", []
        self.explosion = Explosion(f"The feedback of {self.name}", f"log1p({self.name})")
        self.lags, self.family, self.fixed, self.latent = lags, context.family, fixed, latent
        self.lowest = np.nanmin(context.y)
        self._response, self._scope = response, context.scope

    def describe(self) -> str:
        return f"{self.name}: earlier responses are covariates"

    def start(self, stretch: Stretch, inputs: Inputs, rng: np.random.Generator) -> ResponseState:
        return LagState(self, stretch, inputs)

    def has_past(self, rows: Array, has_response: Array) -> Array:
        return np.append(has_response, False)[earlier_rows(self._scope.rows, self.lags)[:, rows]].all(axis=0)

    def check_future(self, stretch: Stretch) -> None:
        scope = stretch.scope
        scope.rows.require_regular(self.name)
        before = earlier_rows(scope.rows, self.lags)[:, scope.keep]
        lacking = (before < 0) | (np.isnan(stretch.known[before]) & ~np.isin(before, scope.keep))
        for row, at in np.argwhere(lacking.T)[:1]:
            lag = self.lags[at]
            raise InputError(
                f"{self.name} needs the step {f'{lag} ' * (lag > 1)}before future "
                f"{scope.rows.name(scope.keep[row])}, which has no response. Forecast every step from a fitted unit's "
                "last response on. If the fitted data end in rows without a response, remove those rows and refit."
            )

    def check_drawable(self) -> None:
        for code, level in enumerate(self.family.levels if self.family.has_levels else ()):
            try:
                self.columns(self._scope.on(self._scope.keep[:1]), np.full((len(self.lags), 1), code))
            except InputError:
                raise InputError(
                    f"No response follows the level {level!r} of {self._response!r}, so {self.name} has no effect for "
                    "it and nothing could be forecast. Merge it with another level, or leave it out of `levels`."
                ) from None

    def columns(self, scope: Scope, previous: Array) -> list[Array]:
        """Return the weights [slot, row] of the fixed effects and of each latent term, after previous[lag, row]."""
        kind = self._scope.rows.column(self._response).dtype
        is_coded = isinstance(kind, pd.CategoricalDtype)
        fed = {
            lag: pd.Series(pd.Categorical.from_codes(y.astype(int), dtype=kind) if is_coded else y, name=self._response)
            for lag, y in zip(self.lags, previous, strict=True)
        }
        scope = replace(scope, previous=fed)
        return [self.fixed.columns(scope).T, *(term.weigh(scope) for term in self.latent)]


class LagState(ResponseState):
    """It forms eta anew, since every column may depend on the responses. So it comes first among the states."""

    def __init__(self, term: LaggedResponse, stretch: Stretch, inputs: Inputs) -> None:
        super().__init__(stretch, inputs)
        self._term, scope, family = term, stretch.scope, term.family
        self._before = earlier_rows(scope.rows, term.lags)[:, scope.keep]
        self._beta = inputs.draws.get("beta", np.zeros((len(inputs.base), 0)))[:, :, None]
        self._effects = inputs.effects or [
            Extension(latent.effect(NUMPY, inputs.draws), latent.slots_on(scope.keep).places) for latent in term.latent
        ]
        self._channels = [term.fixed.channels, *(latent.effect_slots.channels for latent in term.latent)]
        levels = family.predictors + 1 if family.predictors else 2 * family.support.binary
        self._levels = levels if len(term.lags) == 1 else 0
        if self._levels:  # The levels are few enough to form the columns for every case at once.
            every = np.tile(np.arange(levels), (1, len(scope.keep)))
            self._every_case = term.columns(scope.on(np.repeat(scope.keep, levels)), every)

    def _cases(self, previous: Array, places: Array) -> tuple[list[Array], Array]:
        """Return the columns for each distinct row and past, and which of those cases each [path, row] is."""
        if self._levels:
            return self._every_case, places * self._levels + previous[0].astype(np.int64)
        case = np.broadcast_to(places, previous.shape[1:])
        for responses in previous:
            _, examples, case = np.unique(case + 1j * responses, return_index=True, return_inverse=True)
            case = case.reshape(responses.shape)
        scope = self.stretch.scope
        rows = scope.keep[places[examples % len(places)]]
        return self._term.columns(scope.on(rows), previous.reshape(len(previous), -1)[:, examples]), case

    def apply(self, eta: Array, places: Array) -> Array:
        family = self._term.family
        previous = self.responses(self._before[:, places]).swapaxes(0, 1)
        is_lost = np.isnan(previous).any(axis=0)
        previous[:, is_lost] = self._term.lowest
        columns, case = self._cases(previous, places)
        coefficients = [self._beta, *(effect.values[:, effect.places[:, places]] for effect in self._effects)]
        offset = self.stretch.offset[places]
        eta = (offset[..., None] if family.predictors else offset) + sum(
            add_slots(values * weights[:, case].swapaxes(0, 1), channels, family)
            for values, weights, channels in zip(coefficients, columns, self._channels, strict=True)
        )
        if family.link.is_multiplicative:
            is_lost |= family.layout.main(eta) > self.highest_log_mean
        eta[is_lost] = np.nan
        return eta
