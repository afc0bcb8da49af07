"""A request for a maximum-likelihood fit, and where its searches start."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_panels.errors import InputError
from bayes_panels.maximum_likelihood.direct import glm_start
from bayes_panels.maximum_likelihood.estimate import Estimate
from bayes_panels.maximum_likelihood.likelihood import Likelihood
from bayes_panels.maximum_likelihood.modes import best_of_rivals, on_highest_mode
from bayes_panels.model.centred import Centred
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Values
from bayes_panels.parameters.parameter import read_values


@dataclass(frozen=True)
class Job:
    centred: Centred
    method: str
    given_start: Mapping[str, Any]
    max_iterations: int
    scatter: bool  # This says whether to look for other modes.
    nearby: Values | None  # These are the estimates on nearly the same rows.
    is_automatic: bool  # This says whether the method was chosen for the caller.
    assess: bool  # This says whether to check an approximation.
    known_modes: tuple[Values, ...] = ()  # These modes on nearly the same rows take the place of most scattered starts.

    @property
    def spec(self) -> Specification:
        return self.centred.spec

    def start(self, improve: Callable[[Values], Values] = lambda values: values) -> Values:
        return self.overriding(self.nearby or improve(glm_start(self.spec)))

    def highest(
        self,
        fit: Callable[[Values], Estimate],
        surveyed: Callable[[], Likelihood],
        cost: int = 1,
        improve: Callable[[Values], Values] = lambda values: values,
    ) -> Estimate:
        """Fit from the start, or from a higher mode of the likelihood `surveyed`. A caller's start is kept."""
        plain = self.nearby or improve(glm_start(self.spec))
        estimate = fit(self.overriding(self.known_modes[0] if self.known_modes else plain))
        if not (self.scatter and self.spec.feedback):
            return estimate
        return on_highest_mode(estimate, surveyed(), plain, None if self.given_start else fit, cost, self.known_modes)

    def best(self, likelihood: Likelihood, fit: Callable[[Values, int], Estimate], start: Values) -> Estimate:
        """Fit from the start, or from a latent term's rival start. `fit` also takes the most iterations allowed."""
        estimate = fit(start, self.max_iterations)
        is_open = self.scatter and not (self.given_start or self.nearby)
        if not (is_open and any(term.rival_starts() for term in self.spec.latent)):
            return estimate
        return best_of_rivals(estimate, likelihood, fit, self.max_iterations)

    def overriding(self, defaults: Values) -> Values:
        """Return the defaults, with the caller's starting values in their place where there are any."""
        values = self.spec.starts | defaults
        if isinstance(self.given_start, Mapping) and not self.given_start:
            return values
        values = read_values(
            self.centred.written.parameters, self.given_start, "start", self.centred.to_written(values)
        )
        for parameter in self.spec.parameters:
            if not np.isfinite(parameter.unconstrain(values[parameter.name])).all():
                raise InputError(f"`start` must put {parameter.name} inside {parameter.support}, not on its edge.")
        return self.centred.to_centred(values)
