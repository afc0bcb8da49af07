"""The record of a validated model, and its linear predictor."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_panels.conventions import SECOND
from bayes_panels.data.calendar import PARTS
from bayes_panels.data.rows import Rows
from bayes_panels.errors import InputError, suggest
from bayes_panels.families import Family
from bayes_panels.families.base import Row
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.parse import Formula
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.terms.ar1 import AR1
from bayes_panels.terms.base import LatentTerm, Term, contribution, label_safe, slot_count
from bayes_panels.terms.epidemic import Epidemic
from bayes_panels.terms.fixed import FixedEffects
from bayes_panels.terms.glarma import Filtered, Glarma, feedback_in
from bayes_panels.terms.observation_driven import ObservationDriven
from bayes_panels.terms.traits import is_feedback, is_smooth, is_state_path


@dataclass(frozen=True)
class Specification:
    """Holds a validated model with its data. Arrays follow `rows`. `draws` are values with one axis in front."""

    formula: Formula
    family: Family
    scope: Scope
    levels: dict[str, list]
    label_columns: set[str]  # These columns name units and groups.
    inputs: list[str]  # A forecast needs these columns, besides time and unit.
    has_lags: bool  # This says whether a covariate is a lag.
    y: Array
    trials_or_se: Array  # This is what follows the response's "|", or else 1.
    offsets: Array  # This is [row], or [row, channel] where other parameters have formulas.
    weights: Array
    eta_scale: float  # This is a sizeable change in eta.
    fixed: FixedEffects
    latent: list[LatentTerm]
    observation_driven: Sequence[ObservationDriven]  # They are in the order in which they act on eta.
    family_parameters: list[Parameter]
    held_out: Array | None = None  # This has the held-out responses, and NaN on the other rows.

    @property
    def rows(self) -> Rows:
        return self.scope.rows

    @property
    def responses(self) -> Array:
        """Return the responses, including those that were held out."""
        return self.y if self.held_out is None else np.where(np.isnan(self.y), self.held_out, self.y)

    @property
    def looks_back(self) -> bool:
        """Return whether a row's eta depends on earlier rows' covariates or responses."""
        return self.has_lags or bool(self.observation_driven)

    @property
    def lags_response(self) -> bool:
        """Return whether the formulas' columns depend on earlier responses."""
        return any(term.is_covariate for term in self.observation_driven)

    @property
    def couples_units(self) -> bool:
        return any(term.couples_units for term in self.observation_driven)

    @property
    def offset_parameters(self) -> list[Parameter]:
        """Return the parameters on which `offset_at` depends."""
        return [parameter for term in self.observation_driven if not term.feeds_back for parameter in term.parameters]

    @cached_property
    def feedback(self) -> Glarma | None:
        """Return the term that depends on earlier values of eta too, so that the likelihood is a recursion."""
        return next((term for term in self.observation_driven if is_feedback(term)), None)

    @cached_property
    def epidemic(self) -> Epidemic | None:
        """Return the term that adds parts to the mean, each in a channel of eta."""
        return next((term for term in self.observation_driven if isinstance(term, Epidemic)), None)

    @property
    def with_formula(self) -> list[str]:
        """Return the names of the family's other parameters that have a formula."""
        return [name for name in self.family.by_row if name in self.formula.sides]

    @property
    def offset(self) -> Array:
        """Return the offset of the main formula."""
        return self.family.layout.main(self.offsets)

    @property
    def observed(self) -> Array:
        """Return the rows that enter the likelihood."""
        return self.scope.keep

    @property
    def observed_as_given(self) -> Array:
        """Return the rows that enter the likelihood, in the order of the caller's table."""
        return self.observed[np.argsort(self.rows.order[self.observed])]

    @cached_property
    def summaries(self) -> dict[str, Any]:
        """Cache what has been summed over the rows, so that one pass serves every fit."""
        return {}

    @cached_property
    def outcomes(self) -> Array:
        """Return the observed rows' responses, sizes and weights, laid out as in kernels/row.py."""
        return self.outcomes_of(self.observed)

    def outcomes_of(self, rows: Array) -> Array:
        return self.family.outcomes(self.y[rows], self.trials_or_se[rows], self.weights[rows])

    @property
    def response(self) -> str:
        return self.formula.response.column or self.formula.response.text

    @property
    def observed_name(self) -> str:
        """Return the response's name in a PyMC model and in its draws, where it must not clash."""
        taken = {
            "row",
            "chain",
            "draw",
            "latent_z",
            *(f"{term.name}_z" for term in self.latent),
            *(piece.name for parameter in self.parameters for piece in parameter.pieces),
            *self.starts,
            *(term.name for term in self.latent),
        }
        return label_safe(self.response) + ("_observed" if self.response in taken else "")

    @property
    def terms(self) -> list[Term]:
        return [term for term in (self.fixed, self.epidemic, *self.latent, self.feedback) if term]

    @property
    def parameters(self) -> list[Parameter]:
        return [parameter for term in self.terms for parameter in term.parameters] + self.family_parameters

    @property
    def labels(self) -> list[str]:
        return [label for parameter in self.parameters for label in parameter.labels]

    @property
    def reported_labels(self) -> list[str]:
        """Return the parameters' names, and then those of the quantities that they imply."""
        return self.labels + [
            label for parameter in self.parameters if parameter.implied for label in parameter.implied.labels
        ]

    def reported(self, values: Values) -> Array:
        return np.concatenate(
            [self.flatten(values), *(parameter.imply(values[parameter.name]) for parameter in self.parameters)], axis=-1
        )

    @property
    def starts(self) -> Values:
        return {parameter.name: parameter.start for parameter in self.parameters}

    @cached_property
    def design(self) -> Array:
        """Return the fixed effects' columns on the observed rows."""
        return np.ascontiguousarray(self.fixed.matrix[self.observed])

    @property
    def latent_size(self) -> int:
        return sum(term.size for term in self.latent)

    @cached_property
    def width(self) -> int:
        """Return about how many numbers one draw unfolds to."""
        return len(self.rows) * max(self.family.channels - 1 + self.unfolded_slots, 1) + self.latent_size

    @cached_property
    def unfolded_slots(self) -> int:
        """Count the latent values that a row takes in one draw. A spline's are summed by a matrix product."""
        # Batches set the order of random numbers, which a saved fit must keep.
        is_summed = self.family.channels == 1 and not self.lags_response and self.formula.conventions > SECOND
        return sum(
            1 if is_summed and is_smooth(term) and not term.level_columns else slot_count(term) for term in self.latent
        )

    @property
    def is_single_trial(self) -> bool:
        """Return whether each response is one binary or categorical outcome."""
        return bool(self.family.predictors or (self.family.bounded and self.trials_or_se[self.observed].max() == 1))

    def as_response(self, y: Array) -> Array:
        """Return the responses as integers, where the family and the values allow."""
        return y.astype(np.int64) if self.family.discrete and (y < 2.0**62).all() else y

    def latent_term(self, name: str) -> LatentTerm:
        terms = {term.name: term for term in self.latent}
        if name not in terms:
            raise InputError(f"The model has no latent term {name!r}. {suggest(name, terms, 'latent terms')}")
        return terms[name]

    @property
    def sole_path(self) -> AR1 | None:
        """Return the ar1() of a main formula, in a model without `by=`, categories, feedback or another latent term."""
        term = self.latent[0] if len(self.latent) == 1 and not (self.feedback or self.family.predictors) else None
        return term if isinstance(term, AR1) and not (term.channel or term.knots.strata.by) else None

    def independent(self) -> "Specification":
        """Return the model without latent terms or feedback, whose rows are independent given earlier responses."""
        return replace(self.without_feedback(), latent=[])

    def without_feedback(self) -> "Specification":
        return replace(self, observation_driven=[term for term in self.observation_driven if not term.feeds_back])

    def formulas_alone(self) -> "Specification":
        """Return the model whose eta holds only the offsets and the fixed and latent effects."""
        return replace(self, observation_driven=[]) if self.observation_driven else self

    def given(self, y: Array, observed: Array) -> "Specification":
        """Return the same terms, priors and transforms, with other responses."""
        driven = [term.given(y, observed, self.trials_or_se) for term in self.observation_driven]
        return replace(self, y=y, scope=self.scope.on(observed), observation_driven=driven)

    def require_drawable(self) -> None:
        for term in self.observation_driven:
            term.check_drawable()

    def with_every_response(self) -> "Specification":
        """Count rows without their lags as observed. The result serves to compare tables, not to fit."""
        return replace(self, scope=self.scope.on(np.flatnonzero(~np.isnan(self.y))))

    def is_factor(self, name: str) -> bool:
        """Return whether the formula reads a column as levels. C(month(t)) leaves t a range of dates."""
        texts = (
            (design, text, expression)
            for design in self.fixed.designs
            for text, expression in design.expressions.items()
        )
        return any(
            name in expression.names and design.is_factor(text) and expression.functions.isdisjoint(PARTS)
            for design, text, expression in texts
        )

    def typical_rows(self, most: int) -> Array:
        """Return at most so many observed rows. Each occurs in proportion to its weight."""
        rng = np.random.default_rng(0)
        if not self.formula.weights:
            return rng.choice(self.observed, min(most, len(self.observed)), replace=False)
        weights = self.weights[self.observed]
        if weights.sum() <= most and not (weights % 1).any():
            return np.repeat(self.observed, weights.astype(np.int64))
        order = rng.permutation(len(weights))
        places = (np.arange(most) + 0.5) / most * weights.sum()
        return self.observed[order[np.searchsorted(weights[order].cumsum(), places)]]

    def require_variation(self) -> None:
        family, rows, where = self.family, self.observed, ""
        if family.discrete or not family.shared:
            return
        if family.support.has_mass_at_zero:
            rows, where = rows[self.y[rows] > 0], " apart from its zeros"
        if not (len(rows) and np.ptp(family.link.forward(self.y[rows]) - self.offset[rows])):
            raise InputError(f"The response {self.response} is constant{where}, so it has no spread to estimate.")

    def count(self, draws: Values) -> int:
        return len(next(iter(draws.values())))

    @property
    def noise(self) -> Parameter | None:
        """Return the s.d. of a normal response, unless it is known."""
        return self.family_parameters[0] if self.family.is_normal and self.family_parameters else None

    @property
    def is_collapsible(self) -> bool:
        """Return whether there are latent terms, all normal given the variances. A centred path's level is not.

        A centred path's level has no normal prior.
        """
        has_state_path = any(is_state_path(term) for term in self.latent)
        return (
            self.family.is_normal
            and bool(self.latent)
            and not (self.feedback or has_state_path or self.family.is_weighted)
        )

    @property
    def channel_scales(self) -> Array:
        """Return a sizeable change in each channel of eta. Those of other parameters are on a log or logit scale."""
        return np.append(self.eta_scale, np.ones(self.family.channels - 1))

    @property
    def smoothness(self) -> float:
        """A row's log-density is near a quadratic over this much of eta."""
        return np.inf if self.family.is_normal else 0.7 * self.eta_scale

    def row_at(self, draws: Values, eta: Array, rows: Array | slice = slice(None)) -> Row:
        """Return the `Row` that the family's methods take, from eta on these rows."""
        return self.family.at(eta, self.trials_or_se[rows], draws)

    @property
    def empty_levels(self) -> list:
        return [level for code, level in enumerate(self.family.levels) if code not in self.y[self.observed]]

    def with_predictors(self, by_row: Array) -> Array:
        """Reshape the rows' values so that they broadcast over the categories."""
        return by_row[..., None] if self.family.predictors else by_row

    def fixed_part(self, draws: Values, matrix: Array, offsets: Array) -> Array:
        beta = draws.get("beta", np.zeros((self.count(draws), 0)))
        if self.family.channels == 1:
            return offsets + beta @ matrix.T
        predictors = [(beta * loading) @ matrix.T for loading in self.family.layout.loadings(self.fixed.channels).T]
        return self.with_predictors(offsets) + np.stack(predictors, -1)

    @cached_property
    def channel_offset(self) -> Array:
        """Return the observed rows' offsets as [channel, row]; see kernels/categories.py."""
        offsets = self.offsets[self.observed]
        return (
            self.family.layout.by_channel(offsets) if self.family.by_row else np.eye(self.family.channels, 1) * offsets
        )

    def offset_at(self, values: Values) -> Array:
        """Return `channel_offset` with what the earlier responses add to it."""
        return self.channel_offset + sum(term.offsets(values) for term in self.observation_driven)

    def observed_fixed_part(self, values: Values) -> Array:
        """Return the offsets plus the fixed effects on the observed rows, as [channel, row]."""
        reach = np.arange(self.family.channels)[:, None] == self.fixed.channels
        return self.offset_at(values) + (reach * values.get("beta", np.zeros(0))) @ self.design.T

    def flatten(self, values: Values) -> Array:
        """Join the parameters' values along the last axis, in the order of `labels`."""
        parts = [values[parameter.name] for parameter in self.parameters]
        return np.concatenate(parts, axis=-1) if parts else np.zeros(0)

    def unflatten(self, flat: Array) -> Values:
        parts = np.split(flat, np.cumsum([len(parameter) for parameter in self.parameters])[:-1], axis=-1)
        return {parameter.name: part for parameter, part in zip(self.parameters, parts, strict=True)}

    def base(self, draws: Values, rows: Array | None = None) -> Array:
        """Return eta without GLARMA's feedback, on all rows or on some."""
        columns = (self.fixed.matrix, self.offsets) if rows is None else (self.fixed.block(rows), self.offsets[rows])
        eta = self.fixed_part(draws, *columns)
        for term in self.latent:
            eta += contribution(term, draws, self.family, rows)
        for driven in self.observation_driven:
            eta += driven.contribution(draws, rows)
        return eta

    def filtered(self, draws: Values, base: Array | None = None) -> Iterator[Filtered]:
        """Run the feedback's filter for each draw. `base` is eta without feedback, where that is already known."""
        assert self.feedback
        observed = (self.base(draws) if base is None else base)[:, self.observed]
        return self.feedback.runs(self.family.layout.by_channel(observed), draws)

    def eta(self, draws: Values) -> Array:
        eta = self.base(draws)
        if self.feedback:
            for main_eta, run in zip(self.family.layout.main(eta), self.filtered(draws, eta), strict=True):
                main_eta += feedback_in(run.memory)[self.feedback.row_slot]
        return eta
