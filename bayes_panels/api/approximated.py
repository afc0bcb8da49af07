"""Inference from an approximate posterior, which holds its parameters' draws and makes the latent values on demand."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_panels.api.sampled import Sampled
from bayes_panels.approximate.fit import approximate_posterior
from bayes_panels.approximate.latent_draws import LatentDraws
from bayes_panels.checks.leave_future_out import Refitted
from bayes_panels.model.condensed import condensed
from bayes_panels.model.draws import batches, summarise, thinned
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.posterior.records import Posterior, Settings, allocate
from bayes_panels.terms.base import LatentTerm

KEPT_VALUES, LEAST_KEPT = 20_000_000, 30  # At most so many latent values are held at once, but at least so many draws.
FEW = 50  # So many draws are used where their mean will do for the posterior's.


class Joint:
    """Holds the draws of the parameters, with the latent values that go with them."""

    def __init__(self, spec: Specification, posterior: Posterior, seed: int) -> None:
        assert posterior.exploration
        self._spec, self._parameters = spec, posterior.draws
        self._latent = LatentDraws(spec, posterior.exploration, seed)
        self.count = spec.count(posterior.draws)

    def _chosen(self, most: int) -> Array:
        return thinned({"number": np.arange(self.count)}, most)["number"]

    def batches(self, most: int, width: int) -> Iterator[Values]:
        """Yield batches of joint draws, in the order that is quickest."""
        for numbers, latent in self._latent.batches(self._chosen(most), max(width, self._spec.latent_size)):
            yield {name: values[numbers] for name, values in self._parameters.items()} | latent

    def gathered(self, most: int, terms: Sequence[LatentTerm]) -> Values:
        """Return at most so many draws, in their own order, with these latent terms."""
        chosen = self._chosen(most)
        latent_draws = {term.name: allocate((len(chosen), term.size)) for term in terms}
        for numbers, latent in self._latent.batches(chosen, self._spec.latent_size) if terms else ():
            for name, values in latent_draws.items():
                values[np.searchsorted(chosen, numbers)] = latent[name]
        return thinned(self._parameters, most) | latent_draws


class Approximated(Sampled):
    method = _title = "approximate"
    failure = ""  # Its problems say so themselves.

    def working_form(self, spec: Specification) -> Specification:
        return condensed(spec)

    def _method_diagnostics(self) -> dict[str, Any]:
        assert self.posterior.exploration
        figures = {name: value for name, value in self.posterior.attempts[-1].items() if name != "seconds"}
        likelihood = self.posterior.exploration.likelihood
        return {"method": self.method, "likelihood": likelihood, "seed": self.settings.seed, "chains": 1, **figures}

    def heading(self, *facts: str) -> str:
        method = self.diagnostics["likelihood"] + ", about the mode" * ("about_mode" in self.diagnostics)
        title = f"Approximate posterior ({method}): {self.shape[1]:,} independent draws"
        return ", ".join([title, *facts, "checks passed" if self.converged else "MAY BE OFF"])

    @cached_property
    def _joint(self) -> Joint:
        return Joint(self.spec, self.posterior, self.settings.seed)

    @property
    def _is_small(self) -> bool:
        """Return whether `centre` has every draw."""
        return self.shape[1] <= _kept(self.spec.latent_size)

    @cached_property
    def centre(self) -> Values:
        return self._joint.gathered(_kept(self.spec.latent_size), self.spec.latent)

    def some(self, most: int) -> Values:
        if "centre" in vars(self) and self._is_small:
            return thinned(self.centre, most)
        return self._joint.gathered(min(most, _kept(self.spec.latent_size)), self.spec.latent)

    def _to_average(self) -> Values:
        return self.some(FEW)

    def whole(self, terms: Sequence[LatentTerm]) -> Values:
        return self.centre if self._is_small else self._joint.gathered(self.shape[1], terms)

    def batches(self, rng: np.random.Generator, width: int, most: int | None = None) -> Iterator[Values]:
        if self._is_small:
            return batches(self.centre if most is None else thinned(self.centre, most), width)
        return self._joint.batches(most or self.shape[1], width)

    def refit(self, spec: Specification, seed: int, most: int, last: Refitted | None) -> Refitted:
        posterior = approximate_posterior(spec, replace(self.settings, seed=seed, progress=False))
        return Refitted(Joint(spec, posterior, seed).gathered(most, spec.latent), not posterior.problems)

    def _posterior_of(self, spec: Specification, settings: Settings) -> Posterior:
        return approximate_posterior(spec, settings)

    def updated(self, spec: Specification, rows: pd.DataFrame, settings: Settings) -> Posterior:
        return approximate_posterior(spec, settings)

    def summary(self, prob: float) -> pd.DataFrame:
        return super().summary(prob).drop(columns=self.posterior.mixing.columns)

    def latent_summary(self, term: LatentTerm, prob: float) -> dict[str, Array]:
        draws = self.centre if self._is_small else self._joint.gathered(_kept(term.size), [term])
        return summarise(term.reported(NUMPY, draws), prob)

    def with_draws(self, draws: Values) -> Self:
        light = super().with_draws(draws)
        vars(light)["centre"] = draws
        return light


def _kept(size: int) -> int:
    return max(KEPT_VALUES // max(size, 1), LEAST_KEPT)
