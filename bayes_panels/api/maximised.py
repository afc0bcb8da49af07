"""Inference from a maximum-likelihood estimate."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_panels.api.inference import Inference, Stored
from bayes_panels.checks.leave_future_out import Refitted
from bayes_panels.checks.nesting import Nesting
from bayes_panels.errors import InputError, listing, warn
from bayes_panels.maximum_likelihood.em import NARROW_BANDS
from bayes_panels.maximum_likelihood.estimate import Conditional, Estimate
from bayes_panels.maximum_likelihood.irregular import boundary_remarks
from bayes_panels.maximum_likelihood.methods import conditional_of, estimate
from bayes_panels.maximum_likelihood.sandwich import require_scores, with_robust_errors
from bayes_panels.maximum_likelihood.uncertainty import Approximation
from bayes_panels.model.clustering import read_clustering
from bayes_panels.model.condensed import condensed
from bayes_panels.model.draws import batch_sizes, batches, repeated
from bayes_panels.model.recipe import Recipe
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.report.content import Outcome
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.group import UnitEffects
from bayes_panels.terms.traits import is_circle, is_state_path

FORECAST_PATHS = 4000
SMOOTH_DRAWS = 1000


def maximise(
    recipe: Recipe,
    spec: Specification,
    method: str,
    options: Mapping[str, Any],
    cluster: str | None,
    nearby: Values | None = None,
) -> Estimate:
    """Return the estimate, with robust errors if there is a `cluster`. A search from `nearby` must end regularly."""
    clustering = None
    if cluster is not None:
        require_scores(method)
        clustering = read_clustering(spec, recipe.data, cluster)
    maximum = estimate(spec, method, options, nearby=nearby)
    if nearby and not maximum.is_regular:
        maximum = estimate(spec, method, options)
    return with_robust_errors(maximum, clustering) if clustering else maximum


def _normal_summary(mean: Array, sd: Array, prob: float) -> dict[str, Array]:
    z = special.ndtri((1 + prob) / 2)
    return {"mean": mean, "sd": sd, "lower": mean - z * sd, "upper": mean + z * sd}


def _can_be_followed(maximum: Estimate) -> bool:
    """Return whether an estimate is an ordinary maximum, though perhaps one of several."""
    has_errors = not (maximum.irregular or np.isnan(maximum.cov).any())
    return maximum.is_regular or (has_errors and maximum.details.get("peaks", 1) > 1)


class Maximised(Inference):
    """Holds an estimate with its normal approximation, and the latent terms given the data."""

    is_posterior = False

    def __init__(self, recipe: Recipe, spec: Specification, maximum: Estimate) -> None:
        spec = self.working_form(spec)
        super().__init__(recipe, spec)
        self.estimate = replace(maximum, spec=spec)
        self.converged = not maximum.problems
        self.aic = 2 * (len(maximum.cov) - float(maximum.loglik))
        labels = pd.Index(spec.reported_labels, name="label")
        self.cov = pd.DataFrame(maximum.reported_cov, index=labels, columns=labels)
        self.band_caveat = NARROW_BANDS if maximum.method == "em" else None
        self.has_intervals = not np.isnan(spec.unflatten(np.diag(maximum.cov)).get("beta", 0)).any()
        self.diagnostics = {"iterations": maximum.iterations, **maximum.details}
        remarks = boundary_remarks(self.estimate)
        self.diagnostics["boundary"] = [label for remark in remarks for label in remark.labels]
        # Earlier releases saved these remarks among the problems.
        self.diagnostics["notes"] = [remark.message for remark in remarks if remark.message not in maximum.problems]
        if note := self.diagnostics.pop("cluster_note", None):
            self.diagnostics["notes"].append(note)
        self.allows_autocorrelation = self.diagnostics.pop("clusters_hold_units", False)
        self.extra_columns = (maximum.cluster,) if maximum.cluster else ()
        caveat = self.diagnostics.pop("caveat", None)
        if any(is_state_path(term) for term in spec.latent):
            self.diagnostics["diffuse"] = True
        self._conclude(maximum.problems, lambda: self.centre, lambda: self._sampling_draws(400), caveat)

    def working_form(self, spec: Specification) -> Specification:
        return condensed(spec)

    def _sampling_draws(self, count: int) -> Values:
        """Draw from the estimates' normal approximation. A parameter with no standard error is NaN."""
        maximum = self.estimate
        errors = np.random.default_rng(0).standard_normal((count, len(maximum.cov))) @ maximum.cov_root.T
        errors[:, np.isnan(np.diag(maximum.cov))] = np.nan
        return self.spec.unflatten(self.spec.flatten(maximum.values) + errors)

    @cached_property
    def _conditional(self) -> Conditional:
        with np.errstate(all="ignore"):
            return conditional_of(self.estimate)

    @property
    def centre(self) -> Values:
        return repeated(self.estimate.values | self._conditional.mean, 1)

    @property
    def shape(self) -> tuple[int, int]:
        return 1, FORECAST_PATHS

    def batches(self, rng: np.random.Generator, width: int, most: int | None = None) -> Iterator[Values]:
        for count in batch_sizes(most or FORECAST_PATHS, width):
            yield repeated(self.estimate.values, count) | self._conditional.draw(rng, count)

    @cached_property
    def _approximation(self) -> Approximation:
        with np.errstate(all="ignore"):
            return Approximation(self.estimate)

    def uncertain_batches(self, rng: np.random.Generator, width: int, most: int | None = None) -> Iterator[Values]:
        return (self._approximation.draw(rng, count) for count in batch_sizes(most or FORECAST_PATHS, width))

    def imputing_batches(self, rng: np.random.Generator, width: int, most: int | None = None) -> Iterator[Values]:
        counts = batch_sizes(most or FORECAST_PATHS, width)
        return (self._approximation.draw(rng, count, vary_spread=True) for count in counts)

    def warn_of_lost_uncertainty(self) -> None:
        held = self.cov.index[np.isnan(np.diag(self.cov))]
        if self.band_caveat or not len(held):
            self.warn_of_narrow_bands()
            return
        result = "the intervals may be too narrow" if self.has_intervals else "no interval can be trusted"
        warn(f"{listing(held)} has no standard error and is held at its estimate, so {result}. Use the posterior.")

    def updated(self, recipe: Recipe, spec: Specification) -> Estimate:
        """Fit the same model to more rows. The search starts from this estimate, where that has a meaning."""
        old = self.estimate
        is_near = old.is_regular and self.diagnostics.get("peaks", 1) <= 1 and spec.labels == self.spec.labels
        options = old.details.get("options", {})
        return maximise(recipe, spec, old.method, options, old.cluster, old.values if is_near else None)

    def refitted(self, recipe: Recipe, spec: Specification, seed: int) -> "Maximised":
        old = self.estimate
        options = {name: value for name, value in old.details.get("options", {}).items() if name != "start"}
        return Maximised(recipe, spec, maximise(recipe, spec, old.method, options, old.cluster))

    @property
    def options(self) -> dict[str, Any]:
        details = self.estimate.details
        return details.get("options", {}) | {key: value for key, value in details.items() if key == "points"}

    def refit(self, spec: Specification, seed: int, most: int, last: Refitted | None) -> Refitted:
        scatter = self.diagnostics.get("peaks", 1) > 1 or not spec.feedback
        fit = partial(estimate, spec, self.estimate.method, self.options, scatter=scatter, assess=False)
        maximum = None
        if last and last.modes and self.diagnostics.get("peaks", 1) <= 1:
            maximum = fit(nearby=last.modes[0])
        elif last and last.modes and spec.feedback:
            maximum = fit(known_modes=last.modes)
        if maximum is None or not _can_be_followed(maximum):
            maximum = fit()
        latent = conditional_of(maximum).draw(np.random.default_rng(seed), most) if spec.latent else {}
        modes = (maximum.values, *maximum.other_modes) if _can_be_followed(maximum) else ()
        return Refitted(repeated(maximum.values, most if spec.latent else 1) | latent, not maximum.problems, modes)

    def band_batches(self, rng: np.random.Generator, width: int, most: int) -> Iterator[Values]:
        held, wider = self.estimate.values, self._conditional.draw_with_fixed
        parameters_shape_mean = self.spec.epidemic or any(term.is_smooth for term in self.spec.latent)
        if wider and not parameters_shape_mean:
            return (repeated(held, count) | wider(rng, count) for count in batch_sizes(most, width))
        if self.spec.latent or parameters_shape_mean:
            return self.uncertain_batches(rng, width, most)
        fixed = {"beta": self._sampling_draws(most)["beta"]} if "beta" in held else {}
        return batches(repeated(held, most) | fixed, width)

    def latent_summary(self, term: LatentTerm, prob: float) -> dict[str, Array]:
        mean = term.reported(NUMPY, self.centre)[0]
        if is_circle(term) and self._conditional.spreads:
            return _normal_summary(mean, self._conditional.spreads(term.name, term.rotation, term.mean_map), prob)
        if term.is_smooth:
            draws = next(self.band_batches(np.random.default_rng(0), 1, SMOOTH_DRAWS))
            return _normal_summary(mean, term.reported(NUMPY, draws).std(axis=0), prob)
        if not term.has_effect_map and term.name in self._conditional.sd:
            return _normal_summary(mean, self._conditional.sd[term.name], prob)
        return _normal_summary(mean, self._spread(lambda draws: term.reported(NUMPY, draws), mean), prob)

    def _spread(self, quantity: Callable[[Values], Array], mean: Array) -> Array:
        """Return the s.d. of a combination of latent values, from seeded draws."""
        draws = self.batches(np.random.default_rng(0), self.spec.width + len(mean))
        return np.sqrt(sum(((quantity(batch) - mean) ** 2).sum(axis=0) for batch in draws) / FORECAST_PATHS)

    def combinations(self, by_beta: Array, prob: float, term: UnitEffects | None, by_effect: Array) -> dict[str, Array]:
        mean = self._combination_draws(self.centre, by_beta, term, by_effect)[0]
        if term is None:
            return _normal_summary(mean, self.estimate.combined_errors(by_beta), prob)
        return _normal_summary(
            mean, self._spread(lambda draws: self._combination_draws(draws, by_beta, term, by_effect), mean), prob
        )

    def summary(self, prob: float) -> pd.DataFrame:
        spec = self.spec
        z = special.ndtri((1 + prob) / 2)
        values = self.estimate.values
        se = np.sqrt(np.diag(self.estimate.cov))
        table = {"estimate": spec.flatten(values), "se": se}
        by_name = spec.unflatten(se)
        with np.errstate(all="ignore"):
            for name, reach in (("lower", -z), ("upper", z)):
                table[name] = spec.flatten(
                    {
                        parameter.name: parameter.support.move(values[parameter.name], reach * by_name[parameter.name])
                        for parameter in spec.parameters
                    }
                )
        implied = spec.reported(values)[len(se) :]
        errors = np.sqrt(np.diag(self.cov))[len(se) :]
        more = (implied, errors, implied - z * errors, implied + z * errors)
        return pd.DataFrame(dict(zip(table, map(np.append, table.values(), more), strict=True)), index=self.cov.index)

    def outcome(self, prob: float) -> Outcome:
        maximum = self.estimate
        facts = self.diagnostics | {"loglik": float(maximum.loglik), "aic": self.aic}
        return Outcome(maximum.method, self.converged, facts, self.summary(prob))

    @property
    def state(self) -> str:
        """Say how the search ended, in the words of a heading."""
        if not self.converged:
            return "NOT CONVERGED"
        labels = self.diagnostics["boundary"]
        return f"converged with {listing(labels, 3)} on a boundary" if labels else "converged"

    def stored(self) -> Stored:
        from bayes_panels.storage import records

        maximum = self.estimate
        return Stored(
            {"estimate": records.estimate_content(maximum)}, {"method": maximum.method}, records.estimate_view(maximum)
        )

    def labelled_like(self, other: Inference) -> Estimate:
        """Return the estimate with its parameters in the order of another fit of the same model."""
        if other.spec is self.spec:
            return self.estimate
        with suppress(InputError):
            if Nesting(other.spec, self.spec, other.paired_with(self)).is_one_model():
                return self.estimate.labelled_as(other.spec)
        raise InputError("The two fits are of different models or data. Call fit() and fit_mle() on one Model.")
