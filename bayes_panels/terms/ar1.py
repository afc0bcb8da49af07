"""A stationary latent AR(1) path with Corr = rho**gap."""

from typing import Any, NamedTuple

import numpy as np

from bayes_panels.conventions import FIRST
from bayes_panels.data.steps.axes import is_whole
from bayes_panels.errors import InputError
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.term_call import TermCall
from bayes_panels.kernels.gibbs import Conditionals
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values
from bayes_panels.parameters.parameter import Parameter, standard_deviations
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import SIGNED_UNIT, UNIT
from bayes_panels.terms.base import Context, Extension, Precision, TermNotation
from bayes_panels.terms.knots import Knots, path_name
from bayes_panels.terms.markov_path import MarkovPath, Predictor
from bayes_panels.terms.stationary_path import StationaryPath

# Outside these typical gaps, rho per step is too near 0 or 1 to be held in a float.
SHORTEST_GAP, LONGEST_GAP = 0.02, 1e6
FEW_TRIALS_SHARE = 0.625  # This is a share of the usual prior scale of sigma.


class Transition(NamedTuple):
    """A state is `link` times the one before it, plus normal noise."""

    link: Any
    variance: Any  # This is the variance of the noise.

    def step(self, state: Array | float, noise: Array) -> Array:
        """Return the next state, from standard normal noise."""
        return self.link * state + self.variance**0.5 * noise


def between(into: Transition, onward: Transition) -> Conditionals:
    """Return the law of a state given both its neighbours."""
    total = onward.variance + onward.link**2 * into.variance
    before, after = into.link * onward.variance / total, onward.link * into.variance / total
    return Conditionals(before, after, into.variance * onward.variance / total)


class AR1(StationaryPath, MarkovPath):
    """x has one state for each distinct level and time, sorted that way."""

    order = 1

    def __init__(self, call: TermCall, context: Context) -> None:
        self.name = path_name(call, call.options(per=None, by=None, graph=None, name="ar1", correlated=False))
        rows = context.rows
        self.knots = knots = Knots(call, context)
        self.size = len(knots)
        self.index = knots.of_row[None]
        self.weights = np.ones((1, len(rows)))
        self.grouping = knots.grouping
        self.gap = knots.gap
        self._typical_gap = typical = float(np.median(knots.seen_gaps))
        if not SHORTEST_GAP <= typical <= LONGEST_GAP:
            raise InputError(
                f"Rows are typically {typical:.3g} steps of {rows.axis.step_name} apart, so {self.name}_rho, "
                "the correlation over one step, cannot be estimated. Set `step=` near the usual gap."
            )
        self.signed = is_whole(self.gap[np.isfinite(self.gap)]) and bool((np.round(knots.seen_gaps) % 2 == 1).any())
        if self.signed:
            self.gap = np.round(self.gap)
        self._linked = np.flatnonzero(np.isfinite(self.gap))
        # A kind of transition is a gap in a stratum. Those of the infinite gap, which begins a level, come last.
        gaps, kind = np.unique(self.gap, return_inverse=True)
        strata = knots.strata
        kinds, self._kind, self._counts = np.unique(
            kind * len(strata) + knots.stratum, return_inverse=True, return_counts=True
        )
        self._gaps, self._strata = gaps[kinds // len(strata)], kinds % len(strata)
        # Beta(d, 1) makes the correlation over the typical gap d uniform.
        prior = Prior("Uniform", (-1, 1)) if self.signed else Prior.rounded("Beta", typical, 1)
        self.sigma = standard_deviations(f"{self.name}_sigma", [context.eta_scale * context.latent_scale])
        if context.scope.conventions > FIRST and self._has_few_trials(context):
            self.sigma.priors = [Prior.rounded("HalfNormal", FEW_TRIALS_SHARE * self.sigma.priors[0].values[0])]
        self.rho = Parameter(f"{self.name}_rho", SIGNED_UNIT if self.signed else UNIT, [prior], 0.5 ** (1 / typical))
        self.sigma, self.rho = strata.copies_of(self.sigma), strata.copies_of(self.rho)
        self.parameters = [self.sigma, self.rho]
        self._law, *simpler = strata.laws([super().law])
        self.special_cases = (*simpler, *self.special_cases)

    @property
    def law(self) -> str:
        return self._law

    def _has_few_trials(self, context: Context) -> bool:
        """Return whether the data cannot tell a large sigma with large coefficients from a small one with small."""
        return context.trials < 2 * len(self.knots.informed)

    def describe(self) -> str:
        return (
            f"{self.name}: latent AR(1), {self.knots.describe()}, {self.size:,} states; {self.rho.name} in "
            f"{self.rho.support} is the correlation over a step of {self.knots.rows.axis.step_name}"
        )

    def precision_entries(self) -> Array:
        states = np.arange(self.size)
        later = self._linked
        kinds = len(self._gaps)
        return np.concatenate(
            [
                np.column_stack([self._kind, states, states]),
                np.column_stack([kinds + self._kind[later], later - 1, later - 1]),
                np.column_stack([2 * kinds - len(self.rho) + self._kind[later], later, later - 1]),
            ]
        )

    def transition(
        self, xp: Backend[Tensor], values: Tensors[Tensor], gaps: Array, strata: Array | int = 0
    ) -> Transition:
        """Return the law of the path over gaps along the last axis. A path begins after an infinite gap."""
        is_linked = np.isfinite(gaps)
        steps = np.where(is_linked, np.round(gaps) if self.signed else gaps, 1)
        sigma, rho = (self.knots.strata.pick(xp, values[name], strata) for name in (self.sigma.name, self.rho.name))
        link = xp.data(1.0 * is_linked) * rho ** xp.data(steps)
        return Transition(link, sigma**2 * (1 - link * link))

    def transitions(self, values: Values) -> Transition:
        """Return the transition into each state."""
        distinct = self.transition(NUMPY, values, self._gaps, self._strata)
        return Transition(distinct.link[..., self._kind], distinct.variance[..., self._kind])

    def predictor(self, values: Values, at: Array) -> Predictor:
        link, variance = self.transition(NUMPY, values, self.gap[at], self.knots.stratum[at])
        return Predictor(link[..., None], variance)

    def conditionals(self, values: Values) -> Conditionals:
        """Return the law of each state, given the rest of the path."""
        into = self.transitions(values)
        return between(into, Transition(np.roll(into.link, -1), np.roll(into.variance, -1)))

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        link, variance = self.transition(xp, values, self._gaps, self._strata)
        finite = slice(-len(self.rho))
        table = xp.concatenate([1 / variance, (link * link / variance)[finite], (-link / variance)[finite]])
        return Precision(table, -(xp.data(1.0 * self._counts) * xp.log(variance)).sum())

    def plain(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        linked = np.isfinite(self.gap)
        links = xp.data(1.0 * linked) * values[self.rho.name][self.knots.stratum] ** xp.data(
            np.where(linked, self.gap, 1)
        )
        shocks = values[self.sigma.name][self.knots.stratum] * xp.sqrt(1 - links**2) * z
        return xp.scan(lambda link, shock, before: link * before + shock, [links, shocks], [xp.zeros(())])

    def draw(self, draws: Values, rng: np.random.Generator) -> Array:
        into = self.transitions(draws)
        x = into.step(0, rng.standard_normal(into.link.shape))
        for state in self._linked:
            x[:, state] += into.link[:, state] * x[:, state - 1]
        return x

    def notation(self) -> TermNotation:
        of_one = TermNotation(
            "{u}<sub>t</sub>",
            "{u}<sub>t</sub> ~ Normal(0, &sigma;<sup>2</sup>), &ensp; "
            "Corr({u}<sub>s</sub>, {u}<sub>t</sub>) = &rho;<sup>|t&minus;s|</sup>",
            "A hidden state that lingers from one time to the next and fades back to zero, also across gaps.",
        )
        return self.knots.annotated(of_one)

    def innovation_shares(self, values: Values) -> Values:
        return {self.sigma.name: np.sqrt(1 - values[self.rho.name] ** 2)}

    def starts(self) -> list[Values]:
        shares = [0.1, 0.5, 0.9, 0.99] + ([-0.5, -0.9] if self.signed else [])
        return [
            {
                self.sigma.name: self.sigma.start * size,
                self.rho.name: np.full(len(self.rho), np.sign(rho) * abs(rho) ** power),
            }
            for size in (0.05, 0.3, 1.3)
            for rho in shares
            for power in [1 / self._typical_gap]
        ]

    def extend(self, draws: Values, future: Scope, rng: np.random.Generator) -> Extension:
        """Each new state is drawn between its neighbours."""
        levels, positions, state = self.knots.place(future)
        strata = self.knots.strata_of_levels(future)[levels]
        x = draws[self.name]
        new = np.empty((len(x), len(levels)))
        for k, sides in enumerate(self.knots.neighbours(x, new, levels, positions)):
            if self.signed and not is_whole(np.array([side.distance for side in sides if side])):
                raise InputError(
                    f"Future {future.rows.name(future.keep[state == k][0])} lies between whole steps, where a "
                    f"{self.rho.name} that may be negative has no meaning. Forecast at whole steps, or refit "
                    "with a `step=` that makes every gap even, such as half the present one."
                )
            gaps = (np.array([side.distance if side else np.inf]) for side in sides)
            law = between(*(self.transition(NUMPY, draws, gap, strata[k]) for gap in gaps))
            mean = sum(
                weight[:, 0] * side.state for weight, side in zip((law.before, law.after), sides, strict=True) if side
            )
            new[:, k] = mean + np.sqrt(law.variance[:, 0]) * rng.standard_normal(len(x))
        return Extension(new, state[None])
