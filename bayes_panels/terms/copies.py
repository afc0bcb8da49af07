"""Independent copies of a path or a map, one for each predictor, each with its own parameters."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.errors import InputError
from bayes_panels.formula.expression import Scope
from bayes_panels.parameters.backend import Array, Backend, Tensor, Tensors, Values
from bayes_panels.terms.base import Extension, LatentTerm, Precision, Slots, TermNotation


class Copies(LatentTerm):
    """Of a term with one slot. x holds the copies in turn. With `share_dynamics`, they differ only in `sigma`."""

    def __init__(self, term: Any, names: tuple[str, ...], *, share_dynamics: bool = False) -> None:
        if len(term.index) > 1:
            raise InputError(f"{term.name} cannot have a copy for each level or threshold. Remove it from there.")
        self._term: LatentTerm = term
        self._names = list(names)
        self.is_stationary, self.can_be_independent = term.is_stationary, term.can_be_independent
        self.has_population, self.has_effect_map, self.in_time = term.has_population, term.has_effect_map, term.in_time
        self.special_cases = term.special_cases
        count = len(names)
        self.name = term.name
        self.grouping = term.grouping
        self.size = count * term.size
        self.index = term.index + term.size * np.arange(count)[:, None]
        self.weights = np.repeat(term.weights, count, axis=0)
        self._copied = [own for own in term.parameters if not share_dynamics or own is term.sigma]
        self.parameters = [own.copied(names) if own in self._copied else own for own in term.parameters]

    def _each(self, values: Values) -> list[Values]:
        widths = {own.name: len(own) for own in self._copied} | {self.name: self._term.size}

        def part(whole: Array, k: int, width: int) -> Array:
            # A graph broadcasts only what it knows to have length 1.
            return whole[..., k, None] if width == 1 else whole[..., k * width : (k + 1) * width]

        return [
            values | {name: part(values[name], k, width) for name, width in widths.items() if name in values}
            for k in range(len(self._names))
        ]

    def _for_all(self, values: Values) -> Values:
        return values | {
            own.name: np.tile(values[own.name], len(self._names)) for own in self._copied if own.name in values
        }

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
        return list(map(self._for_all, self._term.starts()))

    def rival_starts(self) -> list[Values]:
        return list(map(self._for_all, self._term.rival_starts()))

    def elimination_order(self) -> Array:
        return np.tile(self._term.elimination_order(), len(self._names))

    @property
    def effect_size(self) -> int:
        return len(self._names) * self._term.effect_size

    def effect(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        if not self.has_effect_map:
            return values[self.name]
        return xp.concatenate([self._term.effect(xp, part) for part in self._each(values)], axis=-1)

    @cached_property
    def effect_slots(self) -> Slots:
        places = self._term.effect_slots.places + self._term.effect_size * np.arange(len(self._names))[:, None]
        return Slots(places, self.weights, self.channels)

    def population_slots(self, draws: Values, scope: Scope, weights: Array) -> tuple[Array, Array, Array]:
        parts = [self._term.population_slots(part, scope, weights[:1]) for part in self._each(draws)]
        roots = np.stack([root for root, _, _ in parts], axis=1)
        whole = np.einsum("skij,kl->skilj", roots, np.eye(len(parts)))
        slots = len(parts) * roots.shape[2]
        by_row = np.vstack([own for _, own, _ in parts])
        return whole.reshape(len(roots), slots, slots), by_row, np.repeat(self.channels, roots.shape[2])

    def extend(self, draws: Values, future: Scope, rng: np.random.Generator) -> Extension:
        parts = [self._term.extend(part, future, rng) for part in self._each(draws)]
        index = parts[0].places + parts[0].values.shape[1] * np.arange(len(parts))[:, None]
        return Extension(np.hstack([part.values for part in parts]), index)
