"""Independent copies of a path, one for each predictor, each with its own parameters."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.errors import InputError
from bayes_panels.formula.expression import Scope
from bayes_panels.parameters.backend import Array, Backend, Tensor, Tensors, Values
from bayes_panels.terms.base import Extension, LatentTerm, Precision, TermNotation


class Copies(LatentTerm):
    """Of a term with one slot and scalar parameters. x holds the copies in turn."""

    in_time = True

    def __init__(self, term: LatentTerm, names: tuple[str, ...]) -> None:
        if not term.in_time or len(term.index) > 1 or any(len(parameter) > 1 for parameter in term.parameters):
            raise InputError(f"{term.name} cannot have a copy for each level or threshold. Remove it from there.")
        self._term = term
        self._names = list(names)
        self.is_stationary, self.can_be_independent = term.is_stationary, term.can_be_independent
        self.has_population = term.has_population
        count = len(names)
        self.name = term.name
        self.grouping = term.grouping
        self.size = count * term.size
        self.index = term.index + term.size * np.arange(count)[:, None]
        self.weights = np.repeat(term.weights, count, axis=0)
        self.parameters = [copy.copy(parameter) for parameter in term.parameters]
        for parameter in self.parameters:
            parameter.index = self._names
            parameter.priors = parameter.priors * count
            parameter.start = np.repeat(parameter.start, count)
            parameter.scale = np.eye(count)

    def _each(self, values: Values) -> list[Values]:
        widths = {parameter.name: 1 for parameter in self.parameters} | {self.name: self._term.size}
        return [
            {name: values[name][..., k * width : (k + 1) * width] for name, width in widths.items() if name in values}
            for k in range(len(self._names))
        ]

    def describe(self) -> str:
        return f"{self._term.describe()}; a copy for each of {', '.join(self._names)}"

    def notation(self) -> TermNotation:
        return self._term.notation()

    @property
    def law(self) -> str:
        return self._term.law

    @property
    def channels(self) -> Array:
        return np.arange(1, len(self._names) + 1)

    @property
    def slot_names(self) -> list[str]:
        return self._names

    @cached_property
    def keys(self) -> pd.DataFrame:
        return self.keys_by_slot(self._term.keys)

    @property
    def dims(self) -> dict[str, Any]:
        return {f"{self.name}_effect": self._names} | self._term.dims

    def levels_and_times(self) -> tuple[Array, Array] | None:
        own = self._term.levels_and_times()
        return own and (np.tile(own[0], len(self._names)), np.tile(own[1], len(self._names)))

    def precision_entries(self) -> Array:
        own = self._term.precision_entries()
        step = np.array([own[:, 0].max() + 1, self._term.size, self._term.size])
        return np.concatenate([own + k * step for k in range(len(self._names))])

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        own = {parameter.name: values[parameter.name] for parameter in self.parameters}
        tables, logdets = zip(*(self._term.precision(xp, part) for part in self._each(own)), strict=True)
        return Precision(xp.concatenate(tables), sum(logdets[1:], logdets[0]))

    def plain(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        return xp.concatenate(
            [self._term.plain(xp, part, part[self.name]) for part in self._each(values | {self.name: z})]
        )

    def draw(self, draws: Values, rng: np.random.Generator) -> Array:
        return np.hstack([self._term.draw(part, rng) for part in self._each(draws)])

    def population_root(self, draws: Values) -> Array:
        return np.hstack([self._term.population_root(part) for part in self._each(draws)]) * np.eye(len(self._names))

    def starts(self) -> list[Values]:
        return [
            {name: np.repeat(value, len(self._names)) for name, value in own.items()} for own in self._term.starts()
        ]

    def extend(self, draws: Values, future: Scope, rng: np.random.Generator) -> Extension:
        parts = [self._term.extend(part, future, rng) for part in self._each(draws)]
        index = parts[0].places + parts[0].values.shape[1] * np.arange(len(parts))[:, None]
        return Extension(np.hstack([part.values for part in parts]), index)
