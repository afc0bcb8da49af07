"""The maximum-likelihood fit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_panels.api.arguments import share
from bayes_panels.api.result import Result
from bayes_panels.checks.hypotheses import likelihood_ratio, wald
from bayes_panels.errors import InputError
from bayes_panels.maximum_likelihood.em import NARROW_BANDS
from bayes_panels.maximum_likelihood.estimate import Conditional, Estimate
from bayes_panels.maximum_likelihood.methods import conditional_of, estimate
from bayes_panels.model.draws import batch_sizes, batches, repeated
from bayes_panels.model.filter_health import filter_notes
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.parameters.support import REAL
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.cyclic import Cyclic
from bayes_panels.terms.group import UnitEffects
from bayes_panels.terms.state_term import StateTerm

if TYPE_CHECKING:
    from bayes_panels.api.model import Model

FORECAST_PATHS = 4000


def _normal_summary(mean: Array, sd: Array, prob: float) -> dict[str, Array]:
    z = special.ndtri((1 + prob) / 2)
    return {"mean": mean, "sd": sd, "lower": mean - z * sd, "upper": mean + z * sd}


class MLEFit(Result):
    """Made by `Model.fit_mle`. Forecasts and bands hold the parameters at their estimates.

    Attributes:
        method: The method that was used.
        loglik: The maximised log-likelihood, with all constants.
        aic: With every parameter counted. Under a diffuse start, compare it only between fits with the same paths.
        nobs: The number of rows in the likelihood.
        cov: The inverse of the observed information, by label.
        converged: False also for separation or an estimate on a boundary.
        diagnostics: Iterations, the method's own figures, and the text of any warnings.
    """

    _is_posterior = False

    def __init__(self, model: "Model", found: Estimate) -> None:
        super().__init__(model)
        self._estimate = found
        labels = pd.Index(self._spec.reported_labels, name="label")
        self.method, self.loglik, self.converged = found.method, float(found.loglik), not found.problems
        self.aic, self.nobs = 2 * (len(found.cov) - self.loglik), len(self._spec.observed)
        self.cov = pd.DataFrame(found.reported_cov, index=labels, columns=labels)
        self.diagnostics: dict[str, Any] = {"iterations": found.iterations, **found.details}
        if any(isinstance(term, StateTerm) for term in self._spec.latent):
            self.diagnostics["diffuse"] = True
        notes = self._serial_notes()
        if self._spec.feedback:
            self.diagnostics["lyapunov"], notes = filter_notes(self._spec, self._centre, self._sampling_draws(400))
        notes += self._strain_notes()
        self.diagnostics["warnings"] = found.problems + notes
        self._warn(found.problems, notes)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        title = f"Maximum likelihood ({self.method}), {state}; log-likelihood {self.loglik:.3f}, AIC {self.aic:.3f}"
        title += " (diffuse start)" * ("diffuse" in self.diagnostics)
        return f"{self._spec.formula.text}\n{title}\n{self.summary().round(4)}"

    @property
    def _band_caveat(self) -> str | None:
        return NARROW_BANDS if self.method == "em" else None

    def _sampling_draws(self, count: int) -> Values:
        """From the estimates' normal approximation; NaN for a label with no standard error."""
        found = self._estimate
        errors = np.random.default_rng(0).standard_normal((count, len(found.cov))) @ found.cov_root.T
        errors[:, np.isnan(np.diag(found.cov))] = np.nan
        return self._spec.unflatten(self._spec.flatten(found.values) + errors)

    @cached_property
    def _conditional(self) -> Conditional:
        with np.errstate(all="ignore"):
            return conditional_of(self._estimate)

    @property
    def _centre(self) -> Values:
        return repeated(self._estimate.values | self._conditional.mean, 1)

    @property
    def _shape(self) -> tuple[int, int]:
        return 1, FORECAST_PATHS

    def _batches(self, rng: np.random.Generator, width: int, most: int | None = None) -> Iterator[Values]:
        for count in batch_sizes(most or FORECAST_PATHS, width):
            yield repeated(self._estimate.values, count) | self._conditional.draw(rng, count)

    @property
    def _options(self) -> dict[str, Any]:
        details = self._estimate.details
        return details.get("options", {}) | {key: value for key, value in details.items() if key == "points"}

    def _refit(self, spec: Specification, seed: int, most: int) -> tuple[Values, bool]:
        found = estimate(spec, self.method, self._options, scatter=self.diagnostics.get("peaks", 1) > 1)
        latent = conditional_of(found).draw(np.random.default_rng(seed), most)
        return repeated(found.values, most) | latent, not found.problems

    def _band_batches(self, rng: np.random.Generator, width: int, most: int) -> Iterator[Values]:
        held, wider = self._estimate.values, self._conditional.draw_with_fixed
        if not self._spec.latent and "beta" in held:
            return batches(repeated(held, most) | {"beta": self._sampling_draws(most)["beta"]}, width)
        if wider:
            return (repeated(held, count) | wider(rng, count) for count in batch_sizes(most, width))
        return self._batches(rng, width, most)

    def _latent_summary(self, term: LatentTerm, prob: float) -> dict[str, Array]:
        mean = term.reported(NUMPY, self._centre)[0]
        if isinstance(term, Cyclic) and self._conditional.spreads:
            return _normal_summary(mean, self._conditional.spreads(term.name, term.rotation, term.mean_map), prob)
        if not isinstance(term, StateTerm) and term.name in self._conditional.sd:
            return _normal_summary(mean, self._conditional.sd[term.name], prob)
        return _normal_summary(mean, self._spread(lambda draws: term.reported(NUMPY, draws), mean), prob)

    def _spread(self, quantity: Callable[[Values], Array], mean: Array) -> Array:
        """The s.d. of a combination of latent values, from seeded draws."""
        draws = self._batches(np.random.default_rng(0), self._spec.width + len(mean))
        return np.sqrt(sum(((quantity(batch) - mean) ** 2).sum(axis=0) for batch in draws) / FORECAST_PATHS)

    def _combinations(
        self, by_beta: Array, prob: float, term: UnitEffects | None, by_effect: Array
    ) -> dict[str, Array]:
        mean = self._combination_draws(self._centre, by_beta, term, by_effect)[0]
        if term is None:
            return _normal_summary(mean, self._estimate.combined_errors(by_beta), prob)
        return _normal_summary(
            mean, self._spread(lambda d: self._combination_draws(d, by_beta, term, by_effect), mean), prob
        )

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """By label: `estimate, se` and the Wald interval `lower, upper`.

        The interval of a bounded parameter is formed on its log or logit scale, so it stays in range.
        """
        spec, z = self._spec, special.ndtri((1 + share(prob, "prob")) / 2)
        values, se = self._estimate.values, np.sqrt(np.diag(self._estimate.cov))
        table, by_name = {"estimate": spec.flatten(values), "se": se}, spec.unflatten(se)
        with np.errstate(all="ignore"):
            for name, reach in (("lower", -z), ("upper", z)):
                table[name] = spec.flatten(
                    {p.name: p.support.move(values[p.name], reach * by_name[p.name]) for p in spec.parameters}
                )
        implied, errors = spec.reported(values)[len(se) :], np.sqrt(np.diag(self.cov))[len(se) :]
        more = (implied, errors, implied - z * errors, implied + z * errors)
        return pd.DataFrame(dict(zip(table, map(np.append, table.values(), more), strict=True)), index=self.cov.index)

    def wald_test(self, hypothesis: str | Sequence[str] | Mapping[str, float]) -> pd.Series:
        """The `statistic, df, p_value` of linear restrictions on labels, all at once.

        For example "beta[a] = beta[b]" or ["beta[a] + 2 * beta[b] = 1", "beta[c]"]. With no "=", a sum is
        set to zero, and a vector's name stands for all its labels.
        """
        return wald(self._estimate, hypothesis)

    def z_tests(self) -> pd.DataFrame:
        """The `z` and `p_value` of each coefficient against zero. Variances and correlations are left out."""
        table = self.summary().loc[[label for p in self._spec.parameters if p.support == REAL for label in p.labels]]
        z = table["estimate"] / table["se"]
        return pd.DataFrame({"z": z, "p_value": 2 * special.ndtr(-z.abs())})

    def serial_tests(self) -> pd.DataFrame:
        """The likelihood-ratio and Wald tests that every GLARMA coefficient is zero."""
        feedback = self._spec.feedback
        if not feedback:
            raise InputError("serial_tests() needs a glarma() term. To test another term, use bp.lr_test on two fits.")
        null = estimate(replace(self._spec, feedback=None), self.method, self._options)
        names = [parameter.name for parameter in feedback.parameters]
        tests = pd.DataFrame([likelihood_ratio(null, self._estimate), wald(self._estimate, names)])
        return tests.astype({"df": int})
