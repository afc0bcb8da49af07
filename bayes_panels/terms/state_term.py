"""Paths that follow a state equation: the one mechanism behind trend(), seasonal() and dynamic()."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from bayes_panels.data.steps.axes import is_whole
from bayes_panels.errors import InputError
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.term_call import TermCall
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values
from bayes_panels.parameters.parameter import crossed, standard_deviations
from bayes_panels.terms.base import Extension, LatentTerm, Precision, Slots, distinct_entries, keys_by_slot
from bayes_panels.terms.borrowed_starts import BorrowedStarts
from bayes_panels.terms.columns import spans as column_spans
from bayes_panels.terms.cross_covariance import CrossCovariance, Unstructured
from bayes_panels.terms.fixed import PRIOR_SPREAD, CallContext
from bayes_panels.terms.knots import MOST_KNOTS, Knots
from bayes_panels.terms.kronecker import Kronecker
from bayes_panels.terms.leroux import Leroux
from bayes_panels.terms.state_equation import StateEquation, spans


class StateTerm(LatentTerm):
    """The term has a *track* for each covariate and copy: a path with its own sigma, whose effect at a time
    is `loading(time)` . state. x holds, track by track, the path from zero and then each level's starting values.
    Those are at `start_cells`. The ones in `starting` are diffuse under maximum likelihood and have wide normal priors
    in the posterior. The others, of areas without data, are borrowed. With `by=`, a track has a sigma for each stratum.

    A subclass names `levelled` columns of the fixed effects if its first starting value adds a constant to the
    effect. The effect then sums to zero over the fitted times, and the coefficient of that column is its mean.
    """

    in_time = has_effect_map = makes_copies = has_em_update = takes_complex_values = True
    title: str
    levelled: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    _kronecker: Kronecker | None = None
    _borrowed: BorrowedStarts | None = None

    def __init__(
        self, name: str, call: TermCall, context: CallContext, equation: StateEquation, columns: Array | None = None
    ) -> None:
        self.name = name
        self.text = call.text
        self.channel = context.channel
        self.equation = equation
        width = 1 if columns is None else columns.shape[1]
        self.knots = knots = Knots(call, context, every_step=not equation.is_walk, columns=width)
        self._is_informed = np.bincount(knots.level[knots.informed], minlength=len(knots.levels)) > 0
        if not (self._is_informed.all() or knots.areas):
            raise InputError(
                f"{call.text} cannot place the level {knots.levels[self._is_informed.argmin()]!r} of {knots.per}: it "
                "has no response. Remove its rows."
            )
        self.grouping, self._copies = knots.grouping, context.copies
        self._elapsed = knots.position - knots.position[np.searchsorted(knots.level, knots.level)]
        self.length = max(float(self._elapsed[knots.informed].max()), float(np.median(knots.seen_gaps)))
        units = np.full(1, context.eta_scale)
        if columns is not None:
            units = context.eta_scale / column_spans(columns[context.observed], ["Intercept"])
        self._row_weights = self._by_track(np.ones((1, len(context.rows))) if columns is None else columns.T)
        units = self._by_track(units[:, None])[:, 0]
        self.tracks = len(units)
        self._names = [
            ", ".join(filter(None, (predictor, covariate)))
            for predictor in self._copies or [""]
            for covariate in self.covariates or [""]
        ]
        scales = np.repeat(units * context.latent_scale * self.drift(), len(knots.strata))
        index = crossed(self._names, knots.strata.names) if any(self._names) else knots.strata.names
        self.sigma = standard_deviations(f"{name}_sigma", list(scales), index)
        self.sigma.start = self.sigma.start / 2
        self.sigma.largest = 100 * self.sigma.largest
        self.parameters = [self.sigma]

        self.starting_sd = np.broadcast_to(
            PRIOR_SPREAD * units[:, None, None] * self.start_scales(),
            (self.tracks, self._is_informed.sum(), equation.start.shape[1]),
        )
        self._response = equation.response(knots)
        loading = self.loading(knots.position)
        self._seen_components = seen = np.flatnonzero(loading.any(axis=0))
        cells = np.arange(len(knots))[:, None] * equation.components + seen
        self._lay_out(equation.innovations(knots), cells, loading[:, seen])
        self._fitted = np.bincount(knots.informed, minlength=len(knots)) / len(knots.informed)
        self._fixed = context.fixed
        self._observed = context.observed
        self.special_cases = (*knots.strata.laws([self.title])[1:], *self.special_cases)
        if knots.areas:
            self._correlate(Leroux(name, knots.areas, self.slot_names))
            if not self._is_informed.all():
                sd = context.latent_scale * units[:, None] * self.start_scales()
                self._borrowed = BorrowedStarts(knots.areas.adjacency, self._is_informed, self.start_cells, sd)
        elif call.is_correlated:
            self._correlate(Unstructured(name, call, knots.levels.tolist() if knots.are_correlated else self._names))

    def _correlate(self, between: CrossCovariance) -> None:
        self.correlates_levels = self.knots.are_correlated
        self.has_em_update = not self.correlates_levels
        self.special_cases = (self.title,)
        from_zero = np.arange(self.size).reshape(self.tracks, -1)[:, : self._path_size]
        self._kronecker = Kronecker(between, from_zero.reshape(between.rows.max() + 1, -1), self.precision_entries())
        self.parameters += between.parameters

    def _lay_out(self, operator: sparse.csr_array, path_cells: Array, path_weights: Array) -> None:
        """Place the path from zero, which `operator` whitens, and the starting values in x, and carry them into eta.

        That path's effect at a knot is path_weights[knot] . path[path_cells[knot]].
        """
        knots = self.knots
        starts = self.equation.start.shape[1]
        self._operator = operator
        self._path_size = operator.shape[0]
        self._track_size = self._path_size + len(knots.levels) * starts
        self.size = self.tracks * self._track_size
        begin = self._track_size * np.arange(self.tracks)[:, None, None]
        self.start_cells = begin + np.arange(self._path_size, self._track_size).reshape(-1, starts)
        self.starting = self.start_cells[:, self._is_informed]

        self._cells = begin + np.hstack([path_cells, self.start_cells[0][knots.level]])
        start_loading = np.einsum("kgc,kc->kg", self._response, self.loading(knots.position))
        self._cell_weights = np.hstack([path_weights, start_loading])
        self.index = self._cells[:, knots.of_row].swapaxes(1, 2).reshape(-1, len(knots.of_row))
        self.weights = (self._row_weights[:, None] * self._cell_weights[knots.of_row].T).reshape(self.index.shape)

    @property
    def can_condense(self) -> bool:
        return (
            self.equation.is_walk and not self._kronecker and bool(self.loading(self.knots.position).any(axis=1).all())
        )

    @property
    def law(self) -> str:
        if self._kronecker:
            return f"{self._kronecker.between.law} {self.title}"
        return self.knots.strata.laws([self.title])[0]

    @property
    def columns_read(self) -> set[str]:
        return self.knots.columns_read

    @property
    def independent_sets(self) -> Array:
        """Return a number for each slot of `index`. Slots with different numbers are independent under the prior."""
        equation = self.equation
        apart = equation.is_walk and not np.tril(equation.covariance, -1).any()
        component = np.append(self._seen_components, np.arange(equation.start.shape[1])) * apart
        return (component + equation.components * (not self._kronecker) * np.arange(self.tracks)[:, None]).ravel()

    def drift(self) -> float:
        """Return the sigma at which a track moves by a few units over the fitted times."""
        return 4 / np.sqrt(self.length)

    def start_scales(self) -> Array:
        return np.ones(self.equation.start.shape[1])

    def loading(self, positions: Array) -> Array:
        """Return each component's weight in the effect, as [time, component]. By default the effect is the first."""
        return np.tile(np.eye(1, self.equation.components), (len(positions), 1))

    def _by_track(self, by_covariate: Array) -> Array:
        return np.tile(by_covariate, (len(self._copies) or 1, 1))

    @property
    def _track_channels(self) -> Array:
        count = len(self._copies)
        return np.repeat(np.arange(1, count + 1), self.tracks // count) if count else np.full(self.tracks, self.channel)

    @property
    def channels(self) -> Array:
        return np.repeat(self._track_channels, self._cells.shape[2])

    @cached_property
    def to_beta(self) -> Array:
        """Return the coefficients that carry the tracks' levels, as [track, coefficient]. It is empty if none do."""
        if not self.levelled:
            return np.zeros((0, 0))
        fixed = self._fixed
        columns = (fixed.matrix[self._observed] * fixed.signs).T
        track_weights = self._row_weights[:, self._observed]
        channels = self._track_channels[:, None]
        equal = np.array([np.isclose(columns, weights, 1e-12, 0).all(axis=1) for weights in track_weights])
        matches = equal & ((channels == fixed.channels) | ((channels == 0) & (fixed.signs < 0)))
        to_beta = (matches * fixed.signs).astype(float)
        for track in np.flatnonzero(~matches.any(axis=1)):  # In 0 + f + trend(), f's levels share the job.
            indicators = (fixed.channels == channels[track]) & np.isin(columns, (0, 1)).all(axis=1)
            shares = np.linalg.lstsq(columns[indicators].T, track_weights[track])[0].round()
            if (track_weights[track] != 1).any() or (shares @ columns[indicators] != 1).any():
                return np.zeros((0, 0))
            to_beta[track, indicators] = shares
        return to_beta

    def beside_centred_fixed(self, inverse: Array) -> "StateTerm":
        """Return the same term for a model whose fixed effects are inverse @ beta."""
        other = copy.copy(self)
        other.to_beta = self.to_beta @ inverse.T if self.sums_to_zero else self.to_beta
        return other

    @property
    def sums_to_zero(self) -> bool:
        return bool(self.to_beta.size)

    @cached_property
    def level_weights(self) -> Array:
        """Return the matrix [track, element] that takes x to each track's mean effect over the fitted times."""
        shares = (self._fitted[:, None] * self._cell_weights).ravel()
        return np.array([np.bincount(cells.ravel(), shares, self.size) for cells in self._cells])

    def levels(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        return (values[self.name][..., None, :] * xp.data(self.level_weights)).sum(axis=-1)

    def effect(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        effects: Tensor = (values[self.name][..., xp.data(self._cells)] * xp.data(self._cell_weights)).sum(axis=-1)
        if self.sums_to_zero:
            effects = effects - self.levels(xp, values)[..., None]
        return effects.reshape((*effects.shape[:-2], -1)) if xp is NUMPY else effects.ravel()

    @property
    def effect_size(self) -> int:
        return self.tracks * len(self.knots)

    @cached_property
    def effect_slots(self) -> Slots:
        index = self.knots.of_row + len(self.knots) * np.arange(self.tracks)[:, None]
        return Slots(index, self._row_weights, self._track_channels)

    @property
    def slot_names(self) -> list[str]:
        return self._names if any(self._names) else []

    def describe(self) -> str:
        tracks = f"; one for each of {'; '.join(self._names)}" if self.slot_names else ""
        tracks += f"; {self._kronecker.between.title}" if self._kronecker and not self.knots.areas else ""
        return f"{self.name}: {self.title}, {self.knots.describe()}, at {len(self.knots):,} times{tracks}"

    @cached_property
    def keys(self) -> pd.DataFrame:
        return keys_by_slot(self, self.knots.keys())

    @property
    def dims(self) -> dict[str, Any]:
        return ({f"{self.name}_effect": self._names} if self.slot_names else {}) | self.knots.dims(self.name)

    def _path_levels_and_times(self) -> tuple[Array, Array]:
        components = self.equation.components
        return np.repeat(self.knots.level, components), np.repeat(self.knots.position, components)

    def levels_and_times(self) -> tuple[Array, Array]:
        _, levels, starts = self.start_cells.shape
        level, time = self._path_levels_and_times()
        level = np.append(level, np.repeat(np.arange(levels), starts))
        time = np.append(time, np.full(levels * starts, np.inf))
        return np.tile(level, self.tracks), np.tile(time, self.tracks)

    def elimination_order(self) -> Array:
        return self.knots.sweep()[self.levels_and_times()[0]]

    @cached_property
    def _path_strata(self) -> Array:
        """This has the stratum of each element of one track's path from zero."""
        return self.knots.strata.of_level[self._path_levels_and_times()[0]]

    @cached_property
    def _sigma_counts(self) -> Array:
        """Count the elements that each sigma scales."""
        return np.tile(np.bincount(self._path_strata), self.tracks).astype(float)

    def _sigma_places(self, strata: Array) -> Array:
        """Return the places in sigma of these strata, as [track, k]."""
        return len(self.knots.strata) * np.arange(self.tracks)[:, None] + strata

    @cached_property
    def _penalty(self) -> tuple[Array, Array]:
        return distinct_entries(self._operator.T @ self._operator)

    def precision_entries(self) -> Array:
        if self._kronecker:
            entries = self._kronecker.entries()
            return np.vstack([entries, self._borrowed.entries(entries[:, 0].max() + 1)]) if self._borrowed else entries
        distinct, entries = self._penalty
        which, row, column = entries.T
        which = which + len(distinct) * self._sigma_places(self._path_strata[row])
        begin = self._track_size * np.arange(self.tracks)[:, None]
        return np.stack([which, begin + row, begin + column], axis=-1).reshape(-1, 3)

    @cached_property
    def _logdet(self) -> float:
        return 2 * self.tracks * float(np.log(self._operator.diagonal()).sum())

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        sigma = values[self.sigma.name]
        if self._kronecker:
            independent = Precision(xp.data(self._penalty[0]), xp.data(self._logdet))
            of_paths = self._kronecker.precision(xp, values, self.sigma, independent)
            return self._borrowed.added_to(xp, of_paths) if self._borrowed else of_paths
        table = (xp.data(self._penalty[0]) / sigma[:, None] ** 2).ravel()
        return Precision(table, xp.data(self._logdet) - (xp.data(2 * self._sigma_counts) * xp.log(sigma)).sum())

    def em_update(self, sums: Array) -> Values:
        if self._kronecker:
            sd, cor = self._kronecker.moments(sums, self._penalty[0])
            return {self.sigma.name: sd, self._kronecker.between.parameters[0].name: cor}
        return {self.sigma.name: np.sqrt(sums.reshape(len(self.sigma), -1) @ self._penalty[0] / self._sigma_counts)}

    def plain(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        equation = self.equation
        z = self._kronecker.plain_noise(xp, values, z) if self._kronecker else z
        z = z.reshape((self.tracks, self._track_size))
        noise = z[:, : self._path_size].reshape((self.tracks, len(self.knots), equation.components)) @ equation.root.T
        sigma = values[self.sigma.name][self._sigma_places(self.knots.stratum)]
        noise = noise * (sigma * np.sqrt(spans(self.knots)))[..., None]

        def step(shock: Tensor, goes_on: Tensor, history: Tensor) -> Tensor:
            return xp.concatenate([(equation.advance(history * goes_on) + shock)[None], (history * goes_on)[:-1]])

        empty = xp.zeros((len(equation.transitions), self.tracks, equation.components))
        path = xp.scan(step, [noise.swapaxes(0, 1), xp.data(1.0 * np.isfinite(self.knots.gap))], [empty])[:, 0]
        starts = self._drawn_starts(xp, z[:, self._path_size :].reshape(self.start_cells.shape))
        return xp.concatenate([part.reshape((self.tracks, -1)) for part in (path.swapaxes(0, 1), starts)], 1).ravel()

    def _drawn_starts(self, xp: Backend[Tensor], z: Tensor) -> Tensor:
        """Return the starting values, from standard normals z[..., track, level, start]."""
        sd = np.ones(self.start_cells.shape)
        sd[:, self._is_informed] = self.starting_sd
        return self._borrowed.filled(xp, z * sd) if self._borrowed else z * sd

    def draw(self, draws: Values, rng: np.random.Generator) -> Array:
        sigma = draws[self.sigma.name]
        count = len(sigma)
        paths = spsolve_triangular(self._operator, rng.standard_normal((self._path_size, count * self.tracks)))
        starts = self._drawn_starts(NUMPY, rng.standard_normal((count, *self.start_cells.shape)))
        paths = paths.T.reshape(count, self.tracks, -1)
        if self._kronecker:
            paths = self._kronecker.mix(draws, sigma, paths)
        else:
            paths = paths * sigma[:, self._sigma_places(self._path_strata)]
        return np.concatenate([paths, starts.reshape(count, self.tracks, -1)], axis=-1).reshape(count, -1)

    def starts(self) -> list[Values]:
        return [{self.sigma.name: self.sigma.start * size} for size in (0.05, 0.3, 2)]

    def extend(self, draws: Values, future: Scope, rng: np.random.Generator) -> Extension:
        knots = self.knots
        levels, positions, state = self.knots.place(future)
        if (unknown := levels[state] >= len(knots.levels)).any():
            raise InputError(
                f"Future {future.rows.name(future.keep[unknown.argmax()])} has a new level of {knots.per}, and "
                f"{self.text} has no starting value for it. For new levels use (1 | {knots.per}) with a shared path."
            )
        knots.strata_of_levels(future)  # It refuses a level that has changed its stratum.
        if self._kronecker:  # The paths are sums of independent ones, which are carried on instead.
            sigma, x = draws[self.sigma.name], draws[self.name].copy()
            for elements in (self._kronecker.elements, self.start_cells):
                x[:, elements] = self._kronecker.unmix(draws, sigma, x[:, elements])
            independent = {self.name: x, self.sigma.name: np.ones(sigma.shape)}
            effects = self._kronecker.mix(draws, sigma, self._effects_at(independent, levels, positions, rng))
        else:
            effects = self._effects_at(draws, levels, positions, rng)
        if self.sums_to_zero:
            effects -= self.levels(NUMPY, draws)[..., None]
        return Extension(effects.reshape(len(effects), -1), state + len(levels) * np.arange(self.tracks)[:, None])

    def _sigmas(self, draws: Values, level: int) -> Array:
        """Return a level's sigma as [draw, track, 1]."""
        return draws[self.sigma.name][:, self._sigma_places(self.knots.strata.of_level[[level]])]

    def _effects_at(self, draws: Values, levels: Array, positions: Array, rng: np.random.Generator) -> Array:
        """Draw the effects of independent tracks, as [draw, track, new knot], with their levels still in them."""
        knots = self.knots
        x = draws[self.name].reshape(-1, self.tracks, self._track_size)
        path = x[..., : self._path_size].reshape(*x.shape[:2], len(knots), -1)
        starts = draws[self.name][:, self.start_cells[:, knots.level]]
        states = (path + np.einsum("stkg,kgc->stkc", starts, self._response)).swapaxes(1, 2)

        def noise(level: int) -> Array:
            return self._sigmas(draws, level) * (rng.standard_normal(states[:, 0].shape) @ self.equation.root.T)

        new = np.empty((len(states), len(levels), *states.shape[2:]))
        if self.equation.is_walk:
            for k, sides in enumerate(knots.neighbours(states, new, levels, positions)):
                pulls = [(1 / max(side.distance, 1e-300), side.state) for side in sides if side]
                total = sum(pull for pull, _ in pulls)
                new[:, k] = sum(pull / total * known for pull, known in pulls) + noise(levels[k]) / np.sqrt(total)
        else:
            for level in np.unique(levels):
                fitted, wanted = np.flatnonzero(knots.level == level), np.flatnonzero(levels == level)
                steps = positions[wanted] - knots.position[fitted[0]]
                if not is_whole(steps) or steps[0] < 0 or steps[-1] > MOST_KNOTS:
                    raise InputError(
                        f"{self.text} moves in whole steps of {knots.rows.axis.step_name} from its first fitted "
                        f"time, for at most {MOST_KNOTS:,}. Forecast at such times, or refit with another `step=`."
                    )
                before = draws[self.name][:, self.start_cells[:, level]] @ self.equation.start.T
                history = [
                    *np.split(before, len(self.equation.transitions), axis=-1)[::-1],
                    *states[:, fitted].swapaxes(0, 1),
                ]
                lags = len(self.equation.transitions)
                reached = len(fitted) - 1
                for k, step in zip(wanted.tolist(), np.round(steps).astype(int), strict=True):
                    while reached < step:
                        history = [*history[-lags:], self.equation.advance(history[::-1]) + noise(level)]  # type: ignore[arg-type]
                        reached += 1
                    new[:, k] = states[:, fitted[step]] if step < len(fitted) else history[-1]
        return np.einsum("sktc,kc->stk", new, self.loading(positions))
