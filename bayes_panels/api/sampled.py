"""Inference from a posterior sample."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_panels.api.inference import Inference, Stored
from bayes_panels.checks.leave_future_out import Refitted
from bayes_panels.model.draws import batches, summarise, thinned
from bayes_panels.model.recipe import Recipe
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.posterior.records import Posterior, Settings
from bayes_panels.posterior.reweight import reweighted
from bayes_panels.posterior.start import sample_posterior
from bayes_panels.report.content import Outcome
from bayes_panels.surroundings import waiting
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.group import UnitEffects


class Sampled(Inference):
    is_posterior = True
    method = "nuts"
    _title = "posterior"  # This is its name in reports and files.
    failure = "The posterior did not converge."

    def __init__(
        self, recipe: Recipe, spec: Specification, posterior: Posterior, settings: Settings, store: str | bool
    ) -> None:
        super().__init__(recipe, self.working_form(spec))
        self.posterior = posterior
        self.settings = settings
        self.store = store
        self.converged = not posterior.problems
        self.diagnostics = self._method_diagnostics()
        if "sampler" in posterior.attempts[-1]:
            self.refit_caveat = (
                "These draws came from fit_from(). Validation refits the formula alone, so whatever was added to the "
                "PyMC model is not in its scores."
            )
        self._conclude(posterior.problems, lambda: self.some(min(50, 2_000_000 // spec.width)), lambda: self.some(400))

    def _method_diagnostics(self) -> dict[str, Any]:
        posterior, settings = self.posterior, self.settings
        last = {key: value for key, value in posterior.attempts[-1].items() if key not in ("gradients", "seconds")}
        return {
            "sampler": "nutpie",
            "seed": settings.seed,
            "chains": settings.chains,
            "tune": settings.tune,
            **last,
            "attempts": posterior.attempts,
            "compile_seconds": posterior.compile_seconds,
        }

    def heading(self, *facts: str) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        return ", ".join(["Posterior: {} chains x {:,} draws".format(*self.shape), *facts, state])

    def some(self, most: int) -> Values:
        """Return at most so many draws."""
        return thinned(self.centre, most)

    def whole(self, terms: Sequence[LatentTerm]) -> Values:
        """Return every draw of the parameters, with these latent terms at least."""
        return self.centre

    @property
    def centre(self) -> Values:
        return self.posterior.draws

    @property
    def shape(self) -> tuple[int, int]:
        return self.diagnostics["chains"], self.diagnostics["draws"]

    def batches(self, rng: np.random.Generator, width: int, most: int | None = None) -> Iterator[Values]:
        return batches(self.centre if most is None else thinned(self.centre, most), width)

    def refit(self, spec: Specification, seed: int, most: int, last: Refitted | None) -> Refitted:
        posterior = sample_posterior(spec, replace(self.settings, seed=seed, progress=False))
        return Refitted(thinned(posterior.draws, most), not posterior.problems)

    def _posterior_of(self, spec: Specification, settings: Settings) -> Posterior:
        return sample_posterior(spec, settings)

    def refitted(self, recipe: Recipe, spec: Specification, seed: int) -> Self:
        settings = replace(self.settings, seed=seed, progress=False)
        return type(self)(recipe, spec, self._posterior_of(spec, settings), settings, False)

    def updated(self, spec: Specification, rows: pd.DataFrame, settings: Settings) -> Posterior:
        """Return the posterior of the same model with `rows` added."""
        with waiting("Reweighting the draws", shown=settings.progress):
            posterior = reweighted(self.spec, spec, rows, self.posterior, settings.seed)
        return posterior or sample_posterior(spec, settings)

    def summary(self, prob: float) -> pd.DataFrame:
        mixing = self.posterior.mixing
        return pd.DataFrame(summarise(self.spec.reported(self.posterior.draws), prob), index=mixing.index).join(mixing)

    def outcome(self, prob: float) -> Outcome:
        return Outcome(self._title, self.converged, dict(self.diagnostics), self.summary(prob))

    def latent_summary(self, term: LatentTerm, prob: float) -> dict[str, Array]:
        return summarise(term.reported(NUMPY, self.centre), prob)

    def combinations(self, by_beta: Array, prob: float, term: UnitEffects | None, by_effect: Array) -> dict[str, Array]:
        return summarise(self._combination_draws(self.centre, by_beta, term, by_effect), prob)

    def stored(self) -> Stored:
        from bayes_panels.storage import records

        return Stored(
            {"posterior": records.posterior_content(self.posterior, self.settings, self.store)},
            {"method": self._title, "seed": str(self.diagnostics["seed"])},
            records.posterior_view(self.posterior, self.spec),
        )

    def with_draws(self, draws: Values) -> Self:
        light = copy.copy(self)
        light.posterior = replace(self.posterior, draws=draws)
        light.diagnostics = self.diagnostics | {"chains": 1, "draws": self.spec.count(draws)}
        return light
