"""Stationary paths whose innovations are correlated: those of the levels of `per=`, or of a path's copies."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.formula.expression import Scope
from bayes_panels.formula.term_call import TermCall
from bayes_panels.parameters.backend import Array, Backend, Tensor, Tensors, Values
from bayes_panels.terms.base import Extension, LatentTerm, Precision, TermNotation
from bayes_panels.terms.ties import Ties, mixed


class Correlated(LatentTerm):
    """The paths share their autoregression, so the correlation of their innovations is also theirs."""

    in_time = is_stationary = has_population = True

    def __init__(self, term: LatentTerm, call: TermCall) -> None:
        self._term = term
        self.name, self.grouping, self.channel, self.size = term.name, term.grouping, term.channel, term.size
        self.index, self.weights = term.index, term.weights
        self.ties_levels = len(term.slot_names) < 2
        self.special_cases = (term.law, *term.special_cases)
        paths = term.slot_names or [""]
        if self.ties_levels and term.grouping:
            paths = term.keys[term.grouping[0]].unique().tolist()
        elements = np.arange(term.size).reshape(len(paths), -1)
        self._ties = Ties(term.name, call.text, paths, elements, term.precision_entries())
        self._sigma = next(own for own in term.parameters if own.name == f"{term.name}_sigma")
        self.parameters = [*term.parameters, self._ties.cor]

    @property
    def law(self) -> str:
        return f"correlated {self._term.law}"

    def describe(self) -> str:
        return f"{self._term.describe()}; correlated"

    def notation(self) -> TermNotation:
        summand, law, words = self._term.notation()
        return TermNotation(summand, law, f"{words} The paths are correlated.")

    @property
    def channels(self) -> Array:
        return self._term.channels

    @property
    def slot_names(self) -> list[str]:
        return self._term.slot_names

    @cached_property
    def keys(self) -> pd.DataFrame:
        return self._term.keys

    @property
    def dims(self) -> dict[str, Any]:
        return self._term.dims

    def levels_and_times(self) -> tuple[Array, Array] | None:
        return self._term.levels_and_times()

    def starts(self) -> list[Values]:
        return self._term.starts()

    def rival_starts(self) -> list[Values]:
        return self._term.rival_starts()

    def innovation_shares(self, values: Values) -> Values:
        return self._term.innovation_shares(values)

    def precision_entries(self) -> Array:
        return self._ties.entries()

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        unit = self._term.precision(xp, values | {self._sigma.name: 1 + 0 * values[self._sigma.name]})
        return self._ties.precision(xp, values, self._sigma, unit)

    def plain(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        return self._term.plain(xp, values, self._ties.plain_noise(xp, values, z))

    def _standardised(self, draws: Values) -> tuple[Array, Values]:
        sigma = draws[self._sigma.name]
        return self._ties.root(draws, sigma), draws | {self._sigma.name: np.ones(sigma.shape)}

    def draw(self, draws: Values, rng: np.random.Generator) -> Array:
        root, unit = self._standardised(draws)
        return mixed(root, self._term.draw(unit, rng), self._ties.elements)

    def extend(self, draws: Values, future: Scope, rng: np.random.Generator) -> Extension:
        root, unit = self._standardised(draws)
        unit[self.name] = mixed(np.linalg.pinv(root), draws[self.name], self._ties.elements)
        values, places = self._term.extend(unit, future, rng)
        return Extension((root @ values.reshape(*root.shape[:2], -1)).reshape(values.shape), places)

    def variance(self, draws: Values, rows: Array) -> Array:
        return self._term.variance(draws, rows)

    def population_root(self, draws: Values) -> Array:
        return self._term.population_root(draws) if self.ties_levels else self._standardised(draws)[0]
