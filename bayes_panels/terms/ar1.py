"""A stationary latent AR(1) path with Corr = rho**gap."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.conventions import FIRST
from bayes_panels.data.steps.axes import is_whole
from bayes_panels.errors import InputError
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.term_call import TermCall
from bayes_panels.parameters.backend import Array, Backend, Tensor, Values
from bayes_panels.parameters.parameter import Parameter, standard_deviations
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import SIGNED_UNIT, UNIT
from bayes_panels.terms.base import Context, Extension, LatentTerm
from bayes_panels.terms.knots import Knots, path_name

# Outside these typical gaps, rho per step is too near 0 or 1 to be held in a float.
SHORTEST_GAP, LONGEST_GAP = 0.02, 1e6
FEW_TRIALS_SHARE = 0.625  # of the usual prior scale of sigma


class AR1(LatentTerm):
    """x has one state for each distinct level and time, sorted that way."""

    in_time = True

    def __init__(self, call: TermCall, context: Context) -> None:
        self.name, rows = path_name(call, call.options(per=None, name="ar1")), context.rows
        self.knots = knots = Knots(call, context)
        self.size, self.index, self.weights = len(knots), knots.of_row[None], np.ones((1, len(rows)))
        self.grouping, self.gap, seen = knots.grouping, knots.gap, knots.seen_gaps
        self._typical_gap = typical = float(np.median(seen))
        if not SHORTEST_GAP <= typical <= LONGEST_GAP:
            raise InputError(
                f"Rows are typically {typical:.3g} steps of {rows.axis.step_name} apart, so {self.name}_rho, "
                "the correlation over one step, cannot be estimated. Set `step=` near the usual gap."
            )
        self.signed = is_whole(self.gap[np.isfinite(self.gap)]) and bool((np.round(seen) % 2 == 1).any())
        if self.signed:
            self.gap = np.round(self.gap)
        self._linked = np.flatnonzero(np.isfinite(self.gap))
        self._distinct, self._kind, self._counts = np.unique(
            self.gap[self._linked], return_inverse=True, return_counts=True
        )
        # Beta(d, 1) makes the correlation over the typical gap d uniform.
        prior = Prior("Uniform", (-1, 1)) if self.signed else Prior.rounded("Beta", typical, 1)
        self.sigma = standard_deviations(f"{self.name}_sigma", [context.eta_scale * context.family.latent_scale()])
        if context.scope.conventions > FIRST and self._has_few_trials(context):
            self.sigma.priors = [Prior.rounded("HalfNormal", FEW_TRIALS_SHARE * self.sigma.priors[0].values[0])]
        self.rho = Parameter(f"{self.name}_rho", SIGNED_UNIT if self.signed else UNIT, [prior], 0.5 ** (1 / typical))
        self.parameters = [self.sigma, self.rho]

    def _has_few_trials(self, context: Context) -> bool:
        """Such data cannot tell a large sigma with large coefficients from a small one with small ones."""
        trials = context.trials_or_se[context.observed].sum()
        return context.family.bounded and trials < 2 * len(self.knots.informed)

    def describe(self) -> str:
        return (
            f"{self.name}: latent AR(1), {self.knots.describe()}, {self.size:,} states; {self.rho.name} in "
            f"{self.rho.support} is the correlation over a step of {self.knots.rows.axis.step_name}"
        )

    @cached_property
    def keys(self) -> pd.DataFrame:
        return self.knots.keys()

    @property
    def dims(self) -> dict[str, Any]:
        return self.knots.dims(self.name)

    def levels_and_times(self) -> tuple[Array, Array]:
        return self.knots.level, self.knots.position

    def precision_entries(self) -> Array:
        first, later, kinds = np.flatnonzero(np.isinf(self.gap)), self._linked, len(self._distinct)
        return np.concatenate(
            [
                np.column_stack([0 * first, first, first]),
                np.column_stack([1 + self._kind, later, later]),
                np.column_stack([1 + kinds + self._kind, later - 1, later - 1]),
                np.column_stack([1 + 2 * kinds + self._kind, later, later - 1]),
            ]
        )

    def precision(self, xp: Backend, values: Values) -> tuple[Tensor, Tensor]:
        marginal = 1 / values[self.sigma.name] ** 2
        link = values[self.rho.name][0] ** xp.data(self._distinct)
        fresh = 1 - link * link
        innovation = marginal[0] / fresh
        table = xp.concatenate([marginal, innovation, innovation * link * link, -innovation * link])
        counts = xp.data(1.0 * self._counts)
        return table, xp.data(1.0 * self.size) * xp.log(marginal[0]) - (counts * xp.log(fresh)).sum()

    def links(self, rho: Array) -> Array:
        """Each state's correlation with the one before it; 0 where a path begins."""
        links = np.zeros((*rho.shape[:-1], self.size))
        links[..., self._linked] = (rho**self._distinct)[..., self._kind]
        return links

    def link_over(self, rho: Array, gap: Array) -> Array:
        """The correlation over any gaps; 0 where a gap is not finite."""
        steps = np.where(np.isfinite(gap), gap, 0)
        return np.isfinite(gap) * rho ** (np.round(steps) if self.signed else steps)

    def plain(self, xp: Backend, values: Values, z: Tensor) -> Tensor:
        linked = np.isfinite(self.gap)
        links = xp.data(1.0 * linked) * values[self.rho.name][0] ** xp.data(np.where(linked, self.gap, 1))
        shocks = values[self.sigma.name][0] * xp.sqrt(1 - links**2) * z
        return xp.scan(lambda link, shock, before: link * before + shock, [links, shocks], [xp.zeros(())])

    def draw(self, draws: Values, rng: np.random.Generator) -> Array:
        links = self.links(draws[self.rho.name])
        x = draws[self.sigma.name] * np.sqrt(1 - links**2) * rng.standard_normal(links.shape)
        for state in self._linked:
            x[:, state] += links[:, state] * x[:, state - 1]
        return x

    def starts(self) -> list[Values]:
        shares = [0.1, 0.5, 0.9, 0.99] + [-0.5, -0.9] * self.signed
        return [
            {self.sigma.name: self.sigma.start * size, self.rho.name: np.sign([rho]) * abs(rho) ** power}
            for size in (0.05, 0.3, 1.3)
            for rho in shares
            for power in [1 / self._typical_gap]
        ]

    def extend(self, draws: Values, future: Scope, rng: np.random.Generator) -> Extension:
        """Each new state is drawn between its neighbours."""
        levels, positions, state = self.knots.place(future)
        x, sigma, rho = draws[self.name], draws[self.sigma.name][:, 0], draws[self.rho.name][:, 0]
        new = np.empty((len(x), len(levels)))
        for k, sides in enumerate(self.knots.neighbours(x, new, levels, positions)):
            if self.signed and not is_whole(np.array([side.distance for side in sides if side])):
                raise InputError(
                    f"Future {future.rows.name(future.keep[state == k][0])} lies between whole steps, where a "
                    f"{self.rho.name} that may be negative has no meaning. Forecast at whole steps, or refit "
                    "with a `step=` that makes every gap even, such as half the present one."
                )
            (a, left), (b, right) = (
                (rho ** (round(side.distance) if self.signed else side.distance), side.state) if side else (0.0, 0.0)
                for side in sides
            )
            joint = 1 - (a * b) ** 2
            spread = sigma * np.sqrt((1 - a * a) * (1 - b * b) / joint)
            new[:, k] = (a * (1 - b * b) * left + b * (1 - a * a) * right) / joint
            new[:, k] += spread * rng.standard_normal(len(x))
        return Extension(new, state[None])


def rows_by_state(state: Array, states: int) -> tuple[Array, Array]:
    """State t has the rows order[first[t]:first[t + 1]]; returns (first, order)."""
    order = np.argsort(state, kind="stable")
    return np.searchsorted(state[order], np.arange(states + 1)), order
