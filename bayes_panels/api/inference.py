"""What any way of fitting has learned of a model. The public classes, and the functions beside them, work from this."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.checks.leave_future_out import Refitted
from bayes_panels.checks.one_step import OneStep, filtered_term, one_step
from bayes_panels.checks.pairing import Pairing, pair_rows
from bayes_panels.checks.serial import serial_notes
from bayes_panels.errors import ConvergenceWarning, listing, warn
from bayes_panels.model.draws import averaged, batches, thinned
from bayes_panels.model.filter_health import filter_notes
from bayes_panels.model.recipe import Recipe
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.report.content import Outcome
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.group import UnitEffects

# A predictive check may use so many draws x rows. The filter over a latent process costs far more for each.
CHECK_BUDGET, FILTER_BUDGET, LEAST_DRAWS = 2_000_000, 20_000, 10


class Inference(ABC):
    is_posterior: ClassVar[bool]
    failure = ""  # These words begin the warning of a fit that has not converged.
    converged: bool
    diagnostics: dict[str, Any]
    band_caveat: str | None = None  # This says why the intervals are known to be too narrow.
    has_intervals = True  # This is false where a coefficient's uncertainty is not known.
    refit_caveat: str | None = None  # This says why a refit would not be of the same model.
    extra_columns: tuple[str, ...] = ()  # The fit reads these columns of the data, and the model does not.
    allows_autocorrelation = False  # This says whether the intervals hold under any dependence within a unit.

    def __init__(self, recipe: Recipe, spec: Specification) -> None:
        self.recipe = recipe
        self.spec = spec

    @property
    @abstractmethod
    def centre(self) -> Values:
        """Return the draws that fitted values average over; one, for a point estimate."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """Return the numbers of chains and draws of a forecast."""

    @abstractmethod
    def batches(self, rng: np.random.Generator, width: int, most: int | None = None) -> Iterator[Values]:
        """Yield batches of draws that carry the fit's uncertainty."""

    def band_batches(self, rng: np.random.Generator, width: int, most: int) -> Iterator[Values]:
        """Yield batches of draws with as much of the fixed effects' uncertainty as the method can give."""
        return self.batches(rng, width, most)

    def uncertain_batches(self, rng: np.random.Generator, width: int, most: int | None = None) -> Iterator[Values]:
        """Yield batches of draws with the uncertainty of every parameter."""
        return self.batches(rng, width, most)

    def imputing_batches(self, rng: np.random.Generator, width: int, most: int | None = None) -> Iterator[Values]:
        """Yield `uncertain_batches` whose latent values are right on rows without a response too."""
        return self.uncertain_batches(rng, width, most)

    def warn_of_lost_uncertainty(self) -> None:
        """Warn of any uncertainty that `uncertain_batches` cannot carry."""
        self.warn_of_narrow_bands()

    @abstractmethod
    def refit(self, spec: Specification, seed: int, most: int, last: Refitted | None) -> Refitted:
        """Return draws for other responses, fitted in the same way. `last` is the refit to a few rows fewer."""

    @abstractmethod
    def refitted(self, recipe: Recipe, spec: Specification, seed: int) -> "Inference":
        """Fit another model in the same way."""

    @property
    def typical_draw(self) -> Values:
        """Return the estimate or the posterior mean, as one draw."""
        return averaged(self._to_average())

    @abstractmethod
    def summary(self, prob: float) -> pd.DataFrame: ...

    @abstractmethod
    def outcome(self, prob: float) -> Outcome: ...

    @abstractmethod
    def latent_summary(self, term: LatentTerm, prob: float) -> dict[str, Array]: ...

    @abstractmethod
    def combinations(self, by_beta: Array, prob: float, term: UnitEffects | None, by_effect: Array) -> dict[str, Array]:
        """Summarise beta @ by_beta, or that plus each level's effects @ by_effect."""

    @abstractmethod
    def stored(self) -> "Stored":
        """Return what this way of fitting adds to a saved fit."""

    def working_form(self, spec: Specification) -> Specification:
        """Return the form of a model whose latent terms lay their values out as this kind of fit draws them."""
        return spec

    def with_draws(self, draws: Values) -> "Inference":
        """Return a posterior with these draws in place of all. A point estimate stays as it is."""
        return self

    def _combination_draws(self, draws: Values, by_beta: Array, term: UnitEffects | None, by_effect: Array) -> Array:
        shared = draws.get("beta", np.zeros((self.spec.count(draws), 0))) @ by_beta
        if term is None:
            return shared
        by_level = draws[term.name].reshape(len(shared), -1, term.width) @ by_effect
        return (shared[:, None] + by_level).reshape(len(shared), -1)

    def _conclude(
        self, problems: list[str], few: Callable[[], Values], many: Callable[[], Values], caveat: str | None = None
    ) -> None:
        """Add what every fit is checked for, and warn. `few` draws lie at the fit, and `many` carry its uncertainty."""
        spec = self.spec
        figures, notes = ({}, []) if spec.family.discrete else serial_notes(spec, self.typical_draw)
        if self.allows_autocorrelation:
            notes = []
        if spec.feedback:
            figures["lyapunov"], notes = filter_notes(spec, few(), many())
        notes += self._strain_notes() + ([caveat] if caveat else [])
        self.diagnostics |= figures | {"warnings": problems + notes}
        if problems:
            warn(" ".join([self.failure, *problems]).strip(), ConvergenceWarning)
        if notes:
            warn(" ".join(notes))

    def _to_average(self) -> Values:
        return self.centre

    def _strain_notes(self) -> list[str]:
        spec = self.spec
        if not spec.formula.specific:
            return []
        eta = spec.fixed_part(self.typical_draw, spec.design, spec.offset[spec.observed])[0]
        strained = spec.family.strained(eta)
        if not strained.any():
            return []
        return [
            f"Under cs() two cut points meet or cross in {spec.scope.where(strained)}, so they are softened there, "
            "and the effects on them do not add. Merge the level between them, or take a term out of cs()."
        ]

    def warn_of_narrow_bands(self) -> None:
        if self.band_caveat:
            warn(self.band_caveat)

    @cached_property
    def one_step(self) -> OneStep:
        spec = self.spec
        if held := [term.name for term in spec.latent if term.in_time and term is not filtered_term(spec)]:
            warn(
                f"Residuals and the PIT hold {listing(held)} at values fitted to all the data, not only the earlier "
                "responses. With few rows at each time they look better than a forecast would."
            )
        budget = FILTER_BUDGET if filtered_term(spec) else CHECK_BUDGET
        draws = thinned(self.centre, max(LEAST_DRAWS, budget // len(spec.observed)))
        return one_step(spec, batches(draws, 4 * spec.width))

    def on_rows(self, observed: Array, name: str) -> pd.Series:
        values = np.full(len(self.spec.rows), np.nan)
        values[self.spec.observed] = observed
        return self.spec.rows.as_series(values, name)

    def paired_with(self, other: "Inference") -> Pairing:
        return pair_rows(self.spec, other.spec, (self.recipe.data, other.recipe.data))


class Stored(NamedTuple):
    content: dict[str, Any]
    attributes: dict[str, str]
    views: dict[str, Any]
