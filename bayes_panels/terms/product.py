"""A term with one slot, taken several times: once for each predictor, or with a covariance between its paths."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.errors import InputError
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.term_call import TermCall
from bayes_panels.parameters.backend import Array, Backend, Tensor, Tensors, Values
from bayes_panels.terms.base import Extension, LatentTerm, Precision, Slots, TermNotation, keys_by_slot
from bayes_panels.terms.cross_covariance import CrossCovariance, Unstructured
from bayes_panels.terms.kronecker import Kronecker
from bayes_panels.terms.leroux import Leroux
from bayes_panels.terms.stationary_path import StationaryPath

LARGE_FIELD = 10_000  # This counts states.


class Product(LatentTerm):
    """x holds the copies in turn: one for each of the `predictors`, or else just one.

    Independent copies each have their own parameters. A covariance `between` paths is one between the copies,
    or else between the levels of `per=`. Those paths then share every parameter but a copy's sigma.
    """

    _kronecker: Kronecker | None = None

    def __init__(self, term: LatentTerm, predictors: tuple[str, ...], between: CrossCovariance | None = None) -> None:
        if predictors and len(term.index) > 1:
            raise InputError(f"{term.name} cannot have a copy for each level or threshold. Remove it from there.")
        self._term, self._predictors = term, list(predictors)
        self._count = len(predictors) or 1
        self.name, self.grouping, self.channel = term.name, term.grouping, term.channel
        self.is_stationary, self.can_be_independent = term.is_stationary, term.can_be_independent
        self.has_population, self.has_effect_map, self.in_time = term.has_population, term.has_effect_map, term.in_time
        self.special_cases, self.correlates_levels = term.special_cases, term.correlates_levels
        self.size = self._count * term.size
        self.index = self._for_each_copy(term.index, term.size)
        self.weights = np.repeat(term.weights, self._count, axis=0)
        self._sigma = f"{term.name}_sigma"
        self._copied = [
            parameter for parameter in term.parameters if predictors and (parameter.name == self._sigma or not between)
        ]
        self.parameters = [
            parameter.copied(predictors) if parameter in self._copied else parameter for parameter in term.parameters
        ]
        if between:
            self._correlate(between)

    def _correlate(self, between: CrossCovariance) -> None:
        self.correlates_levels = self._count == 1
        self.can_be_independent = False
        simpler = self.special_cases
        self.special_cases = (self._term.law, *simpler, *(f"{between.law} {law}" for law in simpler))
        elements = np.arange(self.size).reshape(between.rows.max() + 1, -1)
        self._kronecker = Kronecker(between, elements, self.precision_entries())
        self.parameters += between.parameters

    def _for_each_copy(self, places: Array, size: int) -> Array:
        return places + size * np.arange(self._count)[:, None]

    def _by_copy(self, values: Values) -> list[Values]:
        widths = {parameter.name: len(parameter) for parameter in self._copied} | {self.name: self._term.size}

        def part(whole: Array, copy: int, width: int) -> Array:
            # A graph broadcasts only what it knows to have length 1.
            return whole[..., copy, None] if width == 1 else whole[..., copy * width : (copy + 1) * width]

        return [
            values | {name: part(values[name], copy, width) for name, width in widths.items() if name in values}
            for copy in range(self._count)
        ]

    def _tiled(self, values: Values) -> Values:
        return values | {
            parameter.name: np.tile(values[parameter.name], self._count)
            for parameter in self._copied
            if parameter.name in values
        }

    def _at_unit_sigma(self, values: Tensors[Tensor]) -> Tensors[Tensor]:
        return values | {self._sigma: 1 + 0 * values[self._sigma]}

    def describe(self) -> str:
        copies = [f"a copy for each of {', '.join(self._predictors)}"] if self._predictors else []
        return "; ".join([self._term.describe(), *copies, *self._titles])

    def notation(self) -> TermNotation:
        summand, law, words = self._term.notation()
        return TermNotation(summand, law, " ".join([words, *(f"The paths are {title}." for title in self._titles)]))

    @property
    def _titles(self) -> list[str]:
        return [self._kronecker.between.title] if self._kronecker else []

    @property
    def law(self) -> str:
        return f"{self._kronecker.between.law} {self._term.law}" if self._kronecker else self._term.law

    @property
    def columns_read(self) -> set[str]:
        return self._term.columns_read

    @property
    def channels(self) -> Array:
        return np.arange(1, self._count + 1) if self._predictors else self._term.channels

    @property
    def slot_names(self) -> list[str]:
        return self._predictors

    @cached_property
    def keys(self) -> pd.DataFrame:
        return keys_by_slot(self, self._term.keys)

    @property
    def dims(self) -> dict[str, Any]:
        return ({f"{self.name}_effect": self._predictors} if self._predictors else {}) | self._term.dims

    def levels_and_times(self) -> tuple[Array, Array] | None:
        of_one = self._term.levels_and_times()
        return of_one and (np.tile(of_one[0], self._count), np.tile(of_one[1], self._count))

    def elimination_order(self) -> Array:
        return np.tile(self._term.elimination_order(), self._count)

    def starts(self) -> list[Values]:
        return list(map(self._tiled, self._term.starts()))

    def rival_starts(self) -> list[Values]:
        return list(map(self._tiled, self._term.rival_starts()))

    def innovation_shares(self, values: Values) -> Values:
        return {} if self._predictors else self._term.innovation_shares(values)

    def variance(self, draws: Values, rows: Array) -> Array:
        return super().variance(draws, rows) if self._predictors else self._term.variance(draws, rows)

    def precision_entries(self) -> Array:
        if self._kronecker:
            return self._kronecker.entries()
        entries = self._term.precision_entries()
        step = np.array([entries[:, 0].max() + 1, self._term.size, self._term.size])
        return np.concatenate([entries + copy * step for copy in range(self._count)])

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        values = {parameter.name: values[parameter.name] for parameter in self.parameters}
        copies = self._by_copy(self._at_unit_sigma(values) if self._kronecker else values)
        tables, logdets = zip(*(self._term.precision(xp, copy) for copy in copies), strict=True)
        independent = Precision(xp.concatenate(tables), sum(logdets[1:], logdets[0]))
        if not self._kronecker:
            return independent
        sigma = next(parameter for parameter in self.parameters if parameter.name == self._sigma)
        return self._kronecker.precision(xp, values, sigma, independent)

    def plain(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        z = self._kronecker.plain_noise(xp, values, z) if self._kronecker else z
        copies = self._by_copy(values | {self.name: z})
        return xp.concatenate([self._term.plain(xp, copy, copy[self.name]) for copy in copies])

    def draw(self, draws: Values, rng: np.random.Generator) -> Array:
        copies = self._by_copy(self._at_unit_sigma(draws) if self._kronecker else draws)
        x = np.hstack([self._term.draw(copy, rng) for copy in copies])
        return self._kronecker.mix(draws, draws[self._sigma], x) if self._kronecker else x

    def extend(self, draws: Values, future: Scope, rng: np.random.Generator) -> Extension:
        """Paths that covary are sums of independent ones, which are carried on in their place."""
        independent = draws
        if self._kronecker:
            x = self._kronecker.unmix(draws, draws[self._sigma], draws[self.name])
            independent = self._at_unit_sigma(draws) | {self.name: x}
        copies = [self._term.extend(copy, future, rng) for copy in self._by_copy(independent)]
        values = np.hstack([copy.values for copy in copies])
        places = self._for_each_copy(copies[0].places, copies[0].values.shape[1])
        return Extension(self._kronecker.mix(draws, draws[self._sigma], values) if self._kronecker else values, places)

    @property
    def effect_size(self) -> int:
        return self._count * self._term.effect_size

    def effect(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        if not self.has_effect_map:
            return values[self.name]
        return xp.concatenate([self._term.effect(xp, copy) for copy in self._by_copy(values)], axis=-1)

    @cached_property
    def effect_slots(self) -> Slots:
        places = self._for_each_copy(self._term.effect_slots.places, self._term.effect_size)
        return Slots(places, self.weights, self.channels)

    def population_root(self, draws: Values) -> Array:
        if self._kronecker and not self.correlates_levels:
            sigma = draws[self._sigma]
            return self._kronecker.mix(draws, sigma, np.tile(np.eye(self._count), (len(sigma), 1, 1)))
        return np.hstack([self._term.population_root(copy) for copy in self._by_copy(draws)]) * np.eye(self._count)

    def population_slots(self, draws: Values, scope: Scope, weights: Array) -> tuple[Array, Array, Array]:
        if self._kronecker:
            return super().population_slots(draws, scope, weights)
        copies = [self._term.population_slots(copy, scope, weights[:1]) for copy in self._by_copy(draws)]
        roots = np.stack([root for root, _, _ in copies], axis=1)
        slots = self._count * roots.shape[2]
        block_diagonal = np.einsum("skij,kl->skilj", roots, np.eye(self._count)).reshape(len(roots), slots, slots)
        by_row = np.concatenate([of_copy for _, of_copy, _ in copies], axis=-2)
        return block_diagonal, by_row, np.repeat(self.channels, roots.shape[2])


class OnMap(Product):
    """Makes stationary paths that move with their neighbours. An area's variance depends on its place in the map."""

    def __init__(self, path: StationaryPath) -> None:
        assert path.knots.areas
        self._knots, self._areas = path.knots, path.knots.areas
        self._leroux = Leroux(path.name, self._areas)
        super().__init__(path, (), self._leroux)

    @property
    def _titles(self) -> list[str]:
        return []  # The knots describe the map.

    def starts(self) -> list[Values]:
        """Each candidate takes several factorisations, so a large field tries only those with the largest sigma."""
        starts = super().starts()
        least = max(start[self._sigma].item() for start in starts) if self.size > LARGE_FIELD else 0
        return [start for start in starts if start[self._sigma].item() >= least]

    def variance(self, draws: Values, rows: Array) -> Array:
        shares = np.bincount(self._knots.level[self._knots.of_row[rows]], minlength=len(self._areas)) / len(rows)
        return super().variance(draws, rows) * (self._leroux.variances(draws) @ shares)

    def population_slots(self, draws: Values, scope: Scope, weights: Array) -> tuple[Array, Array, Array]:
        spreads = np.sqrt(self._leroux.variances(draws))[:, None, self._areas.places(scope)]
        return self.population_root(draws), weights * spreads, self.channels


def multiplied(term: LatentTerm, call: TermCall, predictors: tuple[str, ...]) -> LatentTerm:
    """Return the term with a copy for each of the `predictors`, and with the covariance that the call asks for."""
    if term.makes_copies:
        return term
    if isinstance(term, StationaryPath) and term.knots.areas:
        term = OnMap(term)
    if not call.is_correlated:
        return Product(term, predictors) if predictors else term
    paths = list(predictors) or [""]
    if len(paths) == 1 and term.grouping:
        paths = term.keys[term.grouping[0]].unique().tolist()
    return Product(term, predictors, Unstructured(term.name, call, paths))
