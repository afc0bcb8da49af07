"""The mean response of each row with its interval. The arguments are those of `Result.predict`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.api.arguments import choice, generator, share
from bayes_panels.api.inference import Inference
from bayes_panels.api.tables import limit_values
from bayes_panels.data.chunks import chunks
from bayes_panels.data.frames import as_frame, beside
from bayes_panels.data.rows import Rows
from bayes_panels.errors import InputError, suggest
from bayes_panels.families.evaluation import link_of
from bayes_panels.forecast.cases import new_rows
from bayes_panels.forecast.future import prepare_future, with_idle_keys, without_absent_groups
from bayes_panels.forecast.paths import new_eta
from bayes_panels.forecast.population import EFFECTS, Spread, is_integrated, is_zeroed, mean_over_spreads
from bayes_panels.model.draws import summarise
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.terms.base import LatentTerm

MOST_DRAWS, LEAST_DRAWS = 2000, 200
LATENT_VALUES = 50_000_000  # This limits the latent values of all the draws together.


def predict(
    fit: Inference, rows: Any, scale: str, prob: float, seed: int, parameter: str | None, effects: str
) -> pd.DataFrame:
    choice(scale, "scale", ("response", "link"))
    choice(effects, "effects", EFFECTS)
    rng = generator(seed, "predict")
    prob = share(prob, "prob")
    spec = _predicted_model(fit.spec, parameter, has_new_rows=rows is not None)
    if fit.has_intervals:
        fit.warn_of_narrow_bands()
    else:
        fit.warn_of_lost_uncertainty()
    count = int(np.clip(LATENT_VALUES // (1 + spec.latent_size), LEAST_DRAWS, MOST_DRAWS))
    predictor = _Predictor(spec, next(fit.band_batches(rng, 1, count)), scale, parameter, effects, prob)
    if rows is None:
        return predictor.labelled(predictor.of_fitted_rows(count), spec.rows)
    return predictor.labelled(*predictor.of_new_rows(as_frame(rows, "rows"), count, rng))


def _predicted_model(spec: Specification, parameter: str | None, *, has_new_rows: bool) -> Specification:
    """Return the part of the model that the prediction needs, and refuse one that needs earlier responses."""
    if parameter is not None and parameter not in spec.with_formula:
        raise InputError(
            f"{parameter!r} has no formula. {suggest(parameter, spec.with_formula, 'parameters with one')}"
        )
    if parameter:  # Feedback and epidemics leave the other parameters' formulas alone.
        spec = spec.formulas_alone()
    if spec.feedback or (has_new_rows and spec.looks_back):
        raise InputError(
            "predict() is not for glarma() or new rows with lags or epidemic(). Use fitted() or forecast()."
        )
    return spec


@dataclass(frozen=True)
class _Predictor:
    """Summarises one quantity of each row over the draws. A summary has a line for each row and any category."""

    spec: Specification
    draws: Values
    scale: str
    parameter: str | None
    effects: str
    prob: float

    def of_fitted_rows(self, count: int) -> pd.DataFrame:
        spec, total = self.spec, len(self.spec.rows)
        summed = replace(spec, latent=self._summed_terms(spec))
        tables = []
        for part in chunks(total, count * max(len(spec.family.levels), 1)):
            rows = np.arange(*part.indices(total))
            spreads = [
                Spread(*term.population_slots(self.draws, spec.scope.on(rows), term.slots_on(rows).weights))
                for term in self._integrated_terms(spec)
            ]
            tables.append(self._summary(summed.base(self.draws, rows), spec.trials_or_se[rows], spreads))
        return pd.concat(tables, ignore_index=True)

    def of_new_rows(self, frame: pd.DataFrame, count: int, rng: np.random.Generator) -> tuple[pd.DataFrame, Rows]:
        spec, draws = self.spec, self.draws
        if self.effects == "fitted":
            spec = without_absent_groups(spec, frame)
            new = prepare_future(spec, with_idle_keys(spec, frame), any_time=True)
        else:
            new = new_rows(spec, frame, (), with_levels=False)
        limit_values(len(new.rows) * max(len(spec.family.levels), 1), count)
        terms = self._summed_terms(spec)
        extensions = [term.extend(draws, new.scope, rng) for term in terms]
        weights = [term.weigh(new.scope) for term in terms]
        eta = new_eta(replace(spec, latent=terms), new.matrix, new.offset, draws, extensions, weights)
        spreads = [
            Spread(*term.population_slots(draws, new.scope, term.weigh(new.scope)))
            for term in self._integrated_terms(spec)
        ]
        return self._summary(eta, new.trials_or_se, spreads), new.rows

    def labelled(self, summary: pd.DataFrame, rows: Rows) -> pd.DataFrame:
        """Return a summary in the caller's order and with the caller's index."""
        family = self.spec.family
        places = rows.as_series(np.arange(len(rows)), "place")
        width = len(summary) // len(rows)
        table = summary.iloc[(places.to_numpy()[:, None] * width + np.arange(width)).ravel()].reset_index(drop=True)
        if family.has_levels and not self._is_one_predictor:
            names = family.levels if self.scale == "response" else family.predictor_names
            table = beside(pd.DataFrame({self.spec.response: list(names) * len(rows)}), table)
        return table.set_axis(places.index.repeat(width))

    @property
    def _is_one_predictor(self) -> bool:
        """Return whether eta is asked for, and is the same at every threshold of ordered categories."""
        return self.scale == "link" and self.spec.family.ordered and not self.spec.formula.specific

    def _summed_terms(self, spec: Specification) -> list[LatentTerm]:
        """Return the latent terms whose drawn values enter eta."""
        return [
            term for term in spec.latent if not (is_integrated(term, self.effects) or is_zeroed(term, self.effects))
        ]

    def _integrated_terms(self, spec: Specification) -> list[LatentTerm]:
        return [term for term in spec.latent if is_integrated(term, self.effects) and not term.acts_through_feedback]

    def _summary(self, eta: Array, size: Array, spreads: list[Spread]) -> pd.DataFrame:
        is_linear = self.scale == "link" and not self.spec.family.additions
        values = mean_over_spreads(
            self.spec, lambda moved: self._quantity(moved, size), eta, [] if is_linear else spreads
        )
        summary = pd.DataFrame(summarise(values.reshape(len(values), -1), self.prob))
        if self.spec.family.ordered and self.scale == "response":  # Normal draws of close thresholds can cross.
            summary["lower"] = summary["lower"].clip(lower=0)
        return summary

    def _quantity(self, eta: Array, size: Array) -> Array:
        family = self.spec.family
        if self.parameter:
            values = eta[..., 1 + family.by_row.index(self.parameter)]
            return values if self.scale == "link" else link_of(family, self.parameter).inverse(values)
        row = family.at(eta, size, self.draws)
        if self.scale == "response":
            return family.expectation(row)
        if thresholds := self.spec.fixed.coefficients.thresholds:
            eta = eta + self.draws["beta"][:, None, :thresholds]
            return eta[..., 0] if self._is_one_predictor else eta
        return row.eta
