"""Probabilities with the latent AR(1) integrated out: exactly, or by the probit approximation of Klingenberg (2008)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from bayes_panels.data.columns import admit
from bayes_panels.data.steps.axes import is_whole
from bayes_panels.errors import InputError
from bayes_panels.families.evaluation import for_kernels
from bayes_panels.families.links import LOGIT, PROBIT
from bayes_panels.forecast.future import prepare_future
from bayes_panels.formula.expression import Scope
from bayes_panels.kernels.predictive import predict_states
from bayes_panels.kernels.states import rows_by_state
from bayes_panels.model.response import read_response
from bayes_panels.model.specification import Specification
from bayes_panels.model.table import with_levels
from bayes_panels.parameters.backend import NUMPY, Array, Values, one_draw
from bayes_panels.terms.ar1 import Transition
from bayes_panels.terms.knots import distinct, gaps

PROBIT_SCALES = {LOGIT: np.sqrt(8 / np.pi), PROBIT: 1.0}
MOST_FOR_PROBIT = 20


@dataclass(frozen=True)
class Pattern:
    """Holds outcomes at some times. `eta` is [draw, row], without the latent process."""

    eta: Array
    y: Array
    size: Array
    level: Array
    position: Array

    def __getitem__(self, rows: Array | list[int]) -> "Pattern":
        return Pattern(self.eta[:, rows], self.y[rows], self.size[rows], self.level[rows], self.position[rows])

    def __add__(self, other: "Pattern") -> "Pattern":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Pattern(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def with_outcome(self, y: float, later: float = 0) -> "Pattern":
        return replace(self, y=np.full(len(self.y), y), position=self.position + later)


class Margins:
    """Computes each draw's probabilities and means, with the latent process integrated out."""

    def __init__(self, spec: Specification, draws: Values, method: str) -> None:
        term = spec.sole_path
        if term is None or spec.looks_back or not spec.family.discrete:
            raise InputError(
                "Marginal probabilities are for binary, binomial and count models whose only dependence is one ar1(). "
                "For other models, take shares of forecast(...).draws."
            )
        if spec.family.by_row:
            raise InputError(
                f"Marginal probabilities take no formula for {spec.family.by_row[0]}. "
                "Use contrast(effects='population'), or take shares of forecast(...).draws."
            )
        if method == "probit" and (not spec.family.support.binary or spec.family.link not in PROBIT_SCALES):
            raise InputError("The probit approximation is for the bernoulli family, logit or probit. Use 'exact'.")
        self.spec = spec
        self.draws = draws
        self.term = term
        self.method = method
        self.sigma = draws[term.sigma.name]

    def fitted_rows(self) -> Pattern:
        spec, knots = self.spec, self.term.knots
        eta = spec.fixed_part(self.draws, spec.fixed.matrix, spec.offset)
        return Pattern(eta, spec.y, spec.trials_or_se, knots.level[knots.of_row], spec.rows.position)

    def read(self, frame: pd.DataFrame, *, outcomes: bool) -> Pattern:
        """Return the pattern of a table's rows, in the caller's order."""
        spec = self.spec
        new = prepare_future(self.spec, frame, any_time=True)
        assert new.matrix is not None
        levels, _, state = self.term.knots.place(new.scope)
        y = np.zeros(len(frame))
        if outcomes:
            responses = admit(frame, spec.formula.response.names, "outcomes")
            rows = replace(
                new.rows, frame=with_levels(responses, spec.levels).iloc[new.rows.order], time=None, unit=None
            )
            y = read_response(spec.formula, spec.family, Scope(rows, new.scope.keep))
            for flagged, demand in [(np.isnan(y), "must be given"), *spec.family.support.faults(y, new.trials_or_se)]:
                if flagged.any():
                    raise InputError(f"The outcome {spec.response} {demand} in {new.rows.where(flagged)}. Correct it.")
        parts = (
            spec.fixed_part(self.draws, new.matrix, new.offset),
            y,
            new.trials_or_se,
            levels[state],
            new.rows.position,
        )
        return Pattern(*map(new.rows.restore, parts))

    def probability(self, pattern: Pattern, given: Pattern) -> float:
        """Return the probability of the pattern given its part `given`, averaged over the draws."""
        known = self.log_probability(given)
        if not np.isfinite(known).all():
            raise InputError("The model gives the outcomes to condition on no probability. Check them.")
        return float(np.exp(self.log_probability(pattern) - known).mean())

    def log_probability(self, pattern: Pattern) -> Array:
        if not len(pattern.y):
            return np.zeros(len(self.sigma))
        levels, positions, state = distinct(pattern.level, pattern.position)
        apart = gaps(levels, positions)
        if self.term.signed and not is_whole(apart[np.isfinite(apart)]):
            raise InputError(f"{self.term.rho.name} may be negative, so the outcomes must lie whole steps apart.")
        draws = self.draws | {self.term.sigma.name: np.maximum(self.sigma, 1e-8)}
        into = zip(*self.term.transition(NUMPY, draws, apart), strict=True)
        one = self._filtered if self.method == "exact" else self._probit
        return np.array([one(pattern, at, state, Transition(*of_draw)) for at, of_draw in enumerate(into)])

    def _filtered(self, pattern: Pattern, at: int, state: Array, into: Transition) -> float:
        family = self.spec.family
        values = one_draw(self.draws, at)
        outcomes = family.outcomes(pattern.y, pattern.size)
        eta = pattern.eta[at]
        responses = for_kernels(family, outcomes, eta[None], values)
        start, grids = predict_states(*into, responses, rows_by_state(state, len(into.link)), self.spec.smoothness)
        total = 0.0
        for t in range(len(into.link)):
            nodes, weights = grids[start[t] : start[t + 1]].T
            at_state = state == t
            densities = family.log_densities(outcomes[at_state], eta[at_state] + nodes[:, None], values)
            total += special.logsumexp(densities.sum(axis=1), b=weights)
        return total

    def _probit(self, pattern: Pattern, at: int, state: Array, into: Transition) -> float:
        from scipy import stats

        if len(state) > MOST_FOR_PROBIT:
            raise InputError(f"The probit approximation takes at most {MOST_FOR_PROBIT} outcomes. Use 'exact'.")
        scale = PROBIT_SCALES[self.spec.family.link]
        signs = 2 * pattern.y - 1
        correlation = np.array([[into.link[min(a, b) + 1 : max(a, b) + 1].prod() for a in state] for b in state])
        cov = np.eye(len(state)) + (self.sigma[at, 0] / scale) ** 2 * np.outer(signs, signs) * correlation
        return float(stats.multivariate_normal(cov=cov, seed=0).logcdf(signs * pattern.eta[at] / scale))

    def mean(self, rows: Pattern) -> Array:
        """Return the mean response, as [draw, row]."""
        family = self.spec.family
        if self.method == "probit":
            return special.ndtr(rows.eta / np.hypot(PROBIT_SCALES[family.link], self.sigma))
        if family.is_exponential and family.link.is_multiplicative:
            return np.exp(rows.eta + self.sigma**2 / 2)
        sigma = min(self.sigma.max(), 30)
        nodes = np.linspace(-8, 8 if family.bounded else 8 + sigma, int(33 + 48 * sigma))
        weights = special.softmax(-(nodes**2) / 2)
        parts = (
            weight * family.mean(family.at(rows.eta + z * self.sigma, rows.size, self.draws))
            for z, weight in zip(nodes, weights, strict=True)
        )
        return sum(parts, np.zeros(rows.eta.shape))
