"""A stationary latent AR(p) path on whole steps."""

from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from bayes_panels.data.steps.axes import is_whole
from bayes_panels.errors import InputError
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.term_call import TermCall
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values
from bayes_panels.parameters.parameter import crossed, standard_deviations
from bayes_panels.parameters.prior import Prior
from bayes_panels.terms.arma_coefficients import IF_STATIONARY, ON_PARTIALS, Autoregression, from_partials
from bayes_panels.terms.base import Context, Extension, Precision, TermNotation
from bayes_panels.terms.knots import MOST_KNOTS, Knots, path_name
from bayes_panels.terms.markov_path import MarkovPath, Predictor
from bayes_panels.terms.state_equation import ages
from bayes_panels.terms.stationary_path import StationaryPath

HIGHEST_ORDER = 24
# The first two partial autocorrelations of a path that drifts, of a short memory, of a slow wave and of a zigzag.
LIKELY_MODES = [(0.95, 0.0), (0.5, 0.2), (0.99, -0.85), (0.8, -0.6), (-0.4, 0.4)]


def lower_orders(phi: Tensor, order: int) -> list[Tensor]:
    """Return the best predictor's coefficients from 1 to `order` states. Each ends in a partial autocorrelation."""
    by_order = [phi]
    for k in range(order - 1, 0, -1):
        rest, partial = by_order[0][..., :k], by_order[0][..., k, None]
        by_order.insert(0, (rest + partial * rest[..., ::-1]) / (1 - partial**2))
    return by_order


@cache
def _products_of_errors(highest: int) -> tuple[Array, Array, Array]:
    """For each entry of the precision's table, return its predictor's order and the places of its two weights.

    The weights of the prediction errors are listed as 1, and then minus the coefficients of each order in turn.
    """
    parts = []
    for order in range(highest + 1):
        lags = np.array(np.tril_indices(order + 1))
        parts.append(np.vstack([np.full(lags.shape[1], order), np.where(lags, lags + order * (order - 1) // 2, 0)]))
    orders, far, near = np.hstack(parts)
    return orders, far, near


class StationaryCoefficients(Autoregression):
    """Optimisers move them by the atanh of their partial autocorrelations, and so never leave the stationary ones."""

    def __init__(self, name: str, order: int, copies: list[str] | None = None) -> None:
        count = len(copies or [""])
        super().__init__(name, [tuple(range(1, order + 1))] * count, copies, np.ones(count))
        self.order, self._copies = order, copies
        # The first is then uniform, and later ones lean towards zero.
        self.priors = [Prior.rounded("Logistic", 0, 0.5 / np.sqrt(lag)) for lag in range(1, order + 1)] * count
        self.scale = np.eye(len(self))
        self.start = self.constrain(np.tile(0.5 * np.eye(order)[0], count))

    def copied(self, names: Sequence[str]) -> "StationaryCoefficients":
        return StationaryCoefficients(self.name, self.order, crossed(names, self._copies))

    def set_priors(self, texts: Mapping[int, Any]) -> None:
        forms = (ON_PARTIALS, IF_STATIONARY)
        super().set_priors(
            {at: text if str(text).endswith(forms) else f"{text}{IF_STATIONARY}" for at, text in texts.items()}
        )

    def _by_copy(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], -1, self.order)

    def constrain(self, free: Array) -> Array:
        return from_partials(NUMPY, np.tanh(self._by_copy(free)), self.order).reshape(free.shape)

    def unconstrain(self, value: Array) -> Array:
        with np.errstate(all="ignore"):
            partials = np.stack([phi[..., -1] for phi in lower_orders(self._by_copy(value), self.order)], axis=-1)
            return np.arctanh(partials).reshape(value.shape)

    def to_base(self, value: Array) -> Array:
        return np.where(np.isin(self._level, self._with_form(ON_PARTIALS)), self.unconstrain(value), value)

    def jacobian(self, free: Array) -> Array:
        steps = 1e-5 * np.eye(len(self))
        return (self.constrain(free + steps) - self.constrain(free - steps)).T / 2e-5

    def check(self, value: Array) -> None:
        if not np.isfinite(self.unconstrain(value)).all():
            raise InputError(f"These values of {self.name} are not stationary: {value}. Make them smaller.")


class Autoregressive(StationaryPath, MarkovPath):
    """x has a state for each level and step, gaps included. The first states of a level have shorter predictors."""

    takes_many_values = True
    example = "ar(2)"

    def __init__(self, call: TermCall, context: Context) -> None:
        options = call.options(p=None, per=None, by=None, graph=None, name="ar", correlated=False)
        self.name, self.order, self._text = path_name(call, options), options["p"], call.text
        if type(self.order) is not int or not 1 <= self.order <= HIGHEST_ORDER:
            raise InputError(f"{call.text} needs a whole order from 1 to {HIGHEST_ORDER}, as in ar(2).")
        self.knots = knots = Knots(call, context, every_step=True)
        self._orders = np.minimum(ages(knots), self.order)
        if self._orders[knots.informed].max() < self.order:
            raise InputError(f"{call.text} needs responses {self.order} or more steps apart. Take a lower order.")
        strata = knots.strata
        late = knots.informed[self._orders[knots.informed] == self.order]
        strata.require(knots.level[late], f"a path with responses {self.order} or more steps apart")
        self.size, self.grouping = len(knots), knots.grouping
        self.index = knots.of_row[None]
        self.weights = np.ones(self.index.shape)
        sigma = standard_deviations(f"{self.name}_sigma", [context.eta_scale * context.latent_scale])
        self.sigma = strata.copies_of(sigma)
        self.phi = StationaryCoefficients(f"{self.name}_phi", self.order, strata.names)
        self.parameters = [self.phi, self.sigma]
        self._law, *simpler = strata.laws([*(f"AR({order})" for order in range(self.order, 0, -1)), "AR1"])
        self.special_cases = tuple(simpler)

    @property
    def law(self) -> str:
        return self._law

    def describe(self) -> str:
        return f"{self.name}: latent AR({self.order}), {self.knots.describe()}, {self.size:,} states"

    def notation(self) -> TermNotation:
        of_one = TermNotation(
            "{u}<sub>t</sub>",
            "{u}<sub>t</sub> = &Sigma;<sub>k</sub> &phi;<sub>k</sub> {u}<sub>t&minus;k</sub> + e<sub>t</sub>, &ensp; "
            "Var({u}<sub>t</sub>) = &sigma;<sup>2</sup>",
            f"A hidden state that follows its last {self.order} values and fades back to zero, also across gaps.",
        )
        return self.knots.annotated(of_one)

    def _predictors(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> tuple[list[Tensor], list[Tensor]]:
        """Return the coefficients and the innovation variance of the predictors from 0, 1, ..., p earlier states.

        Each is [..., stratum, lag], and a variance has one lag.
        """
        phi = values[self.phi.name][..., xp.data(self.phi.places)]
        coefficients: list[Tensor] = lower_orders(phi, self.order)
        variances = [values[self.sigma.name][..., None] ** 2]
        for k, of_order in enumerate(coefficients):
            variances.append(variances[-1] * (1 - of_order[..., k, None] ** 2))
        return [phi[..., :0], *coefficients], variances

    def predictor(self, values: Values, at: Array) -> Predictor:
        coefficients, variances = self._predictors(NUMPY, values)
        padded = np.stack([phi @ np.eye(order, self.order) for order, phi in enumerate(coefficients)], axis=-2)
        stratum, order = self.knots.stratum[at], self._orders[at]
        return Predictor(padded[..., stratum, order, :], np.concatenate(variances, axis=-1)[..., stratum, order])

    def precision_entries(self) -> Array:
        entries, taken = [], 0
        table_starts = self.knots.stratum * len(_products_of_errors(self.order)[0])
        for order in range(self.order + 1):
            states = np.flatnonzero(self._orders == order)
            for far, near in zip(*np.tril_indices(order + 1), strict=True):
                entries.append(np.column_stack([table_starts[states] + taken, states - near, states - far]))
                taken += 1
        return np.concatenate(entries)

    @cached_property
    def _table_cells(self) -> Array:
        """This has the stratum of each entry of the table, and then its `_products_of_errors`."""
        of_one = np.array(_products_of_errors(self.order))
        strata = len(self.sigma)
        return np.vstack([np.repeat(np.arange(strata), of_one.shape[1]), np.tile(of_one, strata)])

    @cached_property
    def _counts(self) -> Array:
        """Count the states of each stratum by the order of their predictor."""
        counts = np.zeros((len(self.sigma), self.order + 1))
        np.add.at(counts, (self.knots.stratum, self._orders), 1)
        return counts

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        coefficients: list[Tensor]
        coefficients, variances = self._predictors(xp, values)
        one = 0 * variances[0] + 1
        errors = xp.concatenate([one, *(-of_order for of_order in coefficients[1:])], axis=-1)
        left = xp.concatenate(variances, axis=-1)
        stratum, order, far, near = map(xp.data, self._table_cells)
        table = errors[..., stratum, far] * errors[..., stratum, near] / left[..., stratum, order]
        return Precision(table, -(xp.data(self._counts) * xp.log(left)).sum(axis=(-2, -1)))

    def plain(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        coefficients, variances = self._predictors(xp, values)
        stratum, zeros = self.knots.stratum, xp.zeros((len(self.sigma), self.order))
        padded = xp.stack([xp.concatenate([phi, zeros[:, k:]], axis=1) for k, phi in enumerate(coefficients)])
        shocks = xp.sqrt(xp.concatenate(variances, axis=1))[stratum, self._orders] * z

        def step(phi: Tensor, shock: Tensor, latest: Tensor) -> Tensor:
            return xp.concatenate([((phi * latest).sum() + shock)[None], latest[:-1]])

        return xp.scan(step, [padded[self._orders, stratum], shocks], [xp.zeros(self.order)])[:, 0]

    def _carried_on(self, draws: Values, stratum: int, known: Array, steps: int, rng: np.random.Generator) -> Array:
        """Return known[draw, step], followed by so many simulated steps."""
        coefficients, variances = self._predictors(NUMPY, draws)
        x = np.hstack([known, rng.standard_normal((len(known), steps))])
        for at in range(known.shape[1], x.shape[1]):
            order = min(at, self.order)
            mean = (coefficients[order][:, stratum, ::-1] * x[:, at - order : at]).sum(axis=1)
            x[:, at] = mean + np.sqrt(variances[order][:, stratum, 0]) * x[:, at]
        return x

    def draw(self, draws: Values, rng: np.random.Generator) -> Array:
        nothing = draws[self.sigma.name][:, :0]
        levels = zip(self.knots.strata.of_level.tolist(), np.bincount(self.knots.level), strict=True)
        return np.hstack([self._carried_on(draws, stratum, nothing, steps, rng) for stratum, steps in levels])

    def extend(self, draws: Values, future: Scope, rng: np.random.Generator) -> Extension:
        """The law is the same backwards in time, which gives the states before the first."""
        knots = self.knots
        levels, positions, state = knots.place(future)
        strata = knots.strata_of_levels(future)
        new = np.empty((len(draws[self.name]), len(levels)))
        for level in np.unique(levels):
            fitted, wanted = knots.level == level, levels == level
            steps = positions[wanted] - (knots.position[fitted] if fitted.any() else positions[wanted])[0]
            if not is_whole(steps) or np.abs(steps).max() * len(new) > 100 * MOST_KNOTS:
                raise InputError(
                    f"{self._text} moves in whole steps of {knots.rows.axis.step_name}, and not very far beyond the "
                    f"data. Check the time of future {future.rows.name(future.keep[wanted[state]][-1])} and its unit."
                )
            steps = np.round(steps).astype(int)
            earlier, later = max(-steps[0], 0), max(steps[-1] + 1 - fitted.sum(), 0)
            x = self._carried_on(draws, strata[level], draws[self.name][:, fitted], later, rng)
            x = self._carried_on(draws, strata[level], x[:, ::-1], earlier, rng)[:, ::-1]
            new[:, wanted] = x[:, steps + earlier]
        return Extension(new, state[None])

    def rival_starts(self) -> list[Values]:
        """Noise beside a wave looks like a longer memory, so the likelihood can have a mode for each."""
        partials = np.pad(LIKELY_MODES, ((0, 0), (0, self.order)))[:, : self.order]
        partials = np.tile(partials, len(self.sigma))
        return [{self.phi.name: self.phi.constrain(np.arctanh(pair))} for pair in partials if self.order > 1]

    def innovation_shares(self, values: Values) -> Values:
        _, variances = self._predictors(NUMPY, values | {self.sigma.name: np.ones(len(self.sigma))})
        return {self.sigma.name: np.sqrt(variances[-1][..., 0])}

    def starts(self) -> list[Values]:
        shapes = self.rival_starts() or [{self.phi.name: np.full(len(self.phi), rho)} for rho in (-0.5, 0.5, 0.95)]
        return [shape | {self.sigma.name: self.sigma.start * size} for size in (0.3, 1.3) for shape in shapes]
