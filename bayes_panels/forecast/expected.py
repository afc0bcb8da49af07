"""Sums of expected responses under each side of a contrast, a batch of draws at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayes_panels.families.coupling import coupled_draw
from bayes_panels.forecast.cases import Cases
from bayes_panels.forecast.paths import new_eta
from bayes_panels.forecast.population import Spread, integrated, is_integrated, is_zeroed
from bayes_panels.forecast.responses import memory_before, simulate
from bayes_panels.forecast.sides import Side
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.terms.base import Extension, LatentTerm, slot_count
from bayes_panels.terms.observation_driven import Inputs, Stretch
from bayes_panels.terms.traits import is_circle, is_smooth


@dataclass(frozen=True)
class Expectations:
    """Computes the expected responses of some cases under each side, with the latent terms as `effects` says."""

    spec: Specification
    cases: Cases
    sides: list[Side]
    groups: sparse.csr_array  # This says how often each row counts, as [group, kept row].
    effects: str

    @property
    def width(self) -> int:
        """Return about how many numbers one path takes in memory."""
        spec = self.spec
        slots = spec.family.channels + spec.unfolded_slots
        return 2 * slots * len(self.cases.scope.keep) + sum(term.size for term in spec.latent)

    @property
    def trials(self) -> Array:
        """Return the numbers of trials or rows that a mean divides by, as [side, group]."""
        has_trials = self.spec.family.has_trials
        return np.array([self.groups @ (side.size if has_trials else np.ones(len(side.size))) for side in self.sides])

    def sums(self, draws: Values, paths: int, rng: np.random.Generator) -> Array:
        """Return the sums as [draw, path, side, group, any category], with NaN where a path exploded.

        The sides share their random numbers.
        """
        seed = rng.integers(2**63)
        count = self.spec.count(draws)
        by_side: Iterator[Array]
        if self.spec.observation_driven:
            memory = memory_before(self.spec, draws, self._stretch(self.sides[0]))
            by_side = (self._simulated(side, draws, paths, memory, np.random.default_rng(seed)) for side in self.sides)
        elif self._sides_are_shifts:
            by_side = self._shifted(draws, np.random.default_rng(seed))
        else:
            by_side = (self._direct(side, draws, np.random.default_rng(seed)) for side in self.sides)
        side_sums = []
        for means in by_side:
            by_row = np.moveaxis(means, 1, 0)
            summed = (self.groups @ by_row.reshape(len(by_row), -1)).reshape(-1, count, paths, *means.shape[2:])
            side_sums.append(np.moveaxis(summed, 0, 2))
        return np.stack(side_sums, axis=2)

    @cached_property
    def _sides_are_shifts(self) -> bool:
        """Return whether each of many sides adds one amount to every row's eta, as along a plain covariate."""
        spec, first = self.spec, self.sides[0]
        if len(self.sides) <= 2 or spec.family.channels > 1 or any(map(self._is_integrated, spec.latent)):
            return False
        places = [
            [side.scope.rows.column(name) for term in spec.latent for name in _placing_columns(term)]
            for side in self.sides
        ]
        for side, side_places in zip(self.sides, places, strict=True):
            assert side.matrix is not None and first.matrix is not None
            moves = [(side.matrix - first.matrix).T, (side.offset - first.offset)[None]]
            for term, weights, other in zip(spec.latent, side.weights, first.weights, strict=True):
                if not (np.array_equal(weights, other) or (term.is_smooth and not _placing_columns(term))):
                    return False
                moves.append(weights - other)
            is_level = all((np.ptp(move, axis=1) <= 1e-12 * np.abs(move).max(axis=1)).all() for move in moves)
            is_placed_alike = all(one.equals(other) for one, other in zip(side_places, places[0], strict=True))
            if not (is_level and is_placed_alike and np.array_equal(side.size, first.size)):
                return False
        return True

    def _shifted(self, draws: Values, rng: np.random.Generator) -> Iterator[Array]:
        """Yield each side's means. Only the first side's eta is worked out on all rows."""
        spec, first = self.spec, self.sides[0]
        effects = [self._extension(term, first, draws, rng) for term in spec.latent]
        eta = new_eta(spec, first.matrix, first.offset, draws, effects, first.weights)
        on_one_row = [effect._replace(places=effect.places[:, :1]) for effect in effects]
        for side in self.sides:
            assert side.matrix is not None
            weights = [term_weights[:, :1] for term_weights in side.weights]
            shift = new_eta(spec, side.matrix[:1], side.offset[:1], draws, on_one_row, weights) - eta[:, :1]
            yield spec.family.expectation(spec.family.at(eta + shift, side.size, draws))

    def _is_integrated(self, term: LatentTerm) -> bool:
        return is_integrated(term, self.effects)

    def _extension(self, term: LatentTerm, side: Side, draws: Values, rng: np.random.Generator) -> Extension:
        if is_zeroed(term, self.effects):
            return _zero_effects(term, side, self.spec.count(draws))
        if term.in_time and self.cases.future is None:
            return Extension(term.effect(NUMPY, draws), term.slots_on(side.scope.keep).places)
        return term.extend(draws, side.scope, rng)

    def _direct(self, side: Side, draws: Values, rng: np.random.Generator) -> Array:
        """Return the means of a model that feeds no response back."""
        spec = self.spec
        effects, spreads = [], []
        for term, weights in zip(spec.latent, side.weights, strict=True):
            if self._is_integrated(term):
                effects.append(_zero_effects(term, side, spec.count(draws)))
                spreads.append(Spread(*term.population_slots(draws, side.scope, weights)))
            else:
                effects.append(self._extension(term, side, draws, rng))
        eta = new_eta(spec, side.matrix, side.offset, draws, effects, side.weights)
        return integrated(spec, draws, eta, side.size, spreads)

    def _simulated(
        self, side: Side, draws: Values, paths: int, memory: Array | None, rng: np.random.Generator
    ) -> Array:
        """Return the means along simulated paths. Those of a draw share any latent values that are not integrated."""
        spec = self.spec
        many = {name: np.repeat(values, paths, axis=0) for name, values in draws.items()}
        effects = []
        for term in spec.latent:
            if self._is_integrated(term):
                many[term.name] = term.draw(many, rng)
                effects.append(self._extension(term, side, many, rng))
            else:
                values, places = self._extension(term, side, draws, rng)
                effects.append(Extension(np.repeat(values, paths, axis=0), places))
            if self.effects == "zero":
                many[term.name] = 0 * many[term.name]
        base = new_eta(spec, side.matrix, side.offset, many, effects, side.weights)
        inputs = Inputs(many, base, effects, None if memory is None else np.repeat(memory, paths, axis=0))
        return simulate(spec, self._stretch(side), inputs, rng, coupled_draw).mean

    def _stretch(self, side: Side) -> Stretch:
        return Stretch(side.scope, self.cases.known, side.offset, side.size)


def _placing_columns(term: LatentTerm) -> list[str]:
    """Return the columns that say which of a term's effects a row takes."""
    if is_smooth(term):
        return term.level_columns
    return sorted(term.columns_read if is_circle(term) else term.grouping)


def _zero_effects(term: LatentTerm, side: Side, count: int) -> Extension:
    return Extension(np.zeros((count, 1)), np.zeros((slot_count(term), len(side.scope.keep)), np.int64))
