"""Whether one model is a special case of another, judged by what their terms do to the rows and not by their names."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_panels.checks.pairing import Pairing, same_partition
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.columns import stack_predictors
from bayes_panels.terms.traits import can_centre, is_circle, is_state_path

OUTSIDE = 1e-6  # This share of a column's length may lie outside a span that holds it.


class Block(NamedTuple):
    """Holds effects with a free covariance, drawn once for each level. Columns are stacked by predictor."""

    levels: Array
    columns: Array


class Side:
    """Holds one model on the paired rows."""

    def __init__(self, spec: Specification, rows: Array, order: Array, sides: list[str]) -> None:
        """`order` has the codes of the response's levels, in the order that both sides use. `sides` names the
        parameters that both have, and to which one of them gives a formula."""
        self.spec = spec
        self.rows = rows
        self._order = order
        self._sides = sides

    def stacked(self, columns: Array, channels: Array) -> Array:
        family = self.spec.family
        if not family.has_levels:
            names = np.array(["", *family.by_row])[channels]
            return stack_predictors(columns, 1.0 * (names[:, None] == np.array(["", *self._sides])))
        stacked = stack_predictors(columns, family.layout.loadings(channels))
        if (self._order == np.arange(len(self._order))).all():
            return stacked
        by_row = stacked.reshape(len(columns), family.predictors, -1)
        if family.ordered:  # The scale is reversed.
            return -by_row[:, ::-1].reshape(stacked.shape)
        by_level = np.pad(by_row, ((0, 0), (1, 0), (0, 0)))[:, self._order]
        return (by_level[:, 1:] - by_level[:, :1]).reshape(stacked.shape)

    def fixed(self) -> tuple[Array, float]:
        """Return orthogonal columns that span the fixed effects, and their relative rounding error."""
        fixed = self.spec.fixed
        columns = fixed.block(self.rows)
        scale = fixed.coefficients.scale
        stacked = self.stacked(columns, fixed.channels) if columns.size else np.zeros((self.offset().size, 0))
        basis = stacked @ scale
        error = np.linalg.norm(np.abs(stacked) @ np.abs(scale), axis=0) / np.linalg.norm(basis, axis=0).clip(1e-300)
        # A parameter without a formula has one value for all rows, as under an intercept.
        shared = np.array([False, *(name not in self.spec.with_formula for name in self._sides)])
        if shared.any():
            basis = np.hstack([basis, np.tile(np.eye(len(shared))[:, shared], (len(self.rows), 1))])
        return basis, 1e-15 * error.max(initial=0)

    def offset(self) -> Array:
        offsets = self.spec.offsets[self.rows].reshape(len(self.rows), -1)
        return self.stacked(offsets, np.arange(offsets.shape[1])).sum(axis=1, keepdims=True)

    def columns_by_label(self) -> dict[str, Array]:
        """Return what each coefficient and each latent effect multiplies."""
        fixed = self.spec.fixed
        columns = {"offset": self.offset()}
        columns |= zip(fixed.coefficients.labels, fixed.block(self.rows).T, strict=True)
        for term in self.spec.latent:
            names = [f"{term.name}[{name}]" for name in term.slot_names]
            columns |= zip(names, term.slots_on(self.rows).weights, strict=False)
        return columns

    def blocks(self, term: LatentTerm) -> Iterator[Block]:
        """Yield the term's effects, as they are once any correlation in time or round a circle is zero."""
        places, weights, channels = (term.at_means() if can_centre(term) else term).slots_on(self.rows)
        for slots in map(list, term.blocks):
            yield Block(places[slots[0]], self.stacked(weights[slots].T, channels[slots]))

    def times(self, levels: Array) -> Array:
        """Return each row's steps from the first row of its level."""
        position = self.spec.rows.position[self.rows]
        _, firsts, codes = np.unique(levels, return_index=True, return_inverse=True)
        return position - position[firsts][codes]


class Nesting:
    def __init__(self, small: Specification, large: Specification, pairing: Pairing) -> None:
        order = _level_order(small, large)
        in_both = small.family.parameter_links.keys() & large.family.parameter_links.keys()
        in_both |= {*small.family.additions} & {*large.family.additions}
        sides = sorted(in_both & {*small.with_formula, *large.with_formula})
        self.small = Side(small, pairing.first, order, sides)
        self.large = Side(large, pairing.second, np.sort(order), sides)
        self._order = order

    def reversed(self) -> "Nesting":
        return Nesting(self.large.spec, self.small.spec, Pairing(self.large.rows, self.small.rows, []))

    def fault(self) -> str | None:
        """Say why the smaller model is no special case of the larger, or return None."""
        return self._family_fault() or self._observation_driven_fault() or self._latent_fault() or self.fixed_fault()

    def is_one_model(self) -> bool:
        """Say whether each label has one meaning in both models."""
        one, other = self.small.spec, self.large.spec
        if (np.diff(self._order) != 1).any():
            return False
        if sorted(one.reported_labels) != sorted(other.reported_labels) or self.fault() or self.reversed().fault():
            return False
        small, large = self.small.columns_by_label(), self.large.columns_by_label()
        return small.keys() == large.keys() and all(np.allclose(small[key], large[key], 1e-12, 1e-12) for key in small)

    def _family_fault(self) -> str | None:
        small, large = self.small.spec.family, self.large.spec.family
        if small.link != large.link or small.name not in (large.name, *large.special_cases):
            return "their families or links differ"
        if not np.array_equal(*(side.spec.weights[side.rows] for side in (self.small, self.large))):
            return "their rows have different weights"
        steps = set(np.diff(self._order).tolist())
        is_same_scale = steps <= {1} or (steps == {-1} and small.link.is_symmetric)
        if small.ordered and not is_same_scale:
            return "they put the response's levels in different orders"
        return None

    def fixed_fault(self) -> str | None:
        small, small_error = self.small.fixed()
        basis, error = self.large.fixed()
        offsets = self.small.offset(), self.large.offset()
        difference = (offsets[0] - offsets[1]) * (not np.allclose(*offsets, rtol=1e-12, atol=1e-12))
        outside = _outside(np.hstack([small, difference]), basis, OUTSIDE + small_error + error)
        names = [*self.small.spec.fixed.column_names]
        names += ["a constant parameter"] * (small.shape[1] - len(names)) + ["the offset"]
        if not outside.any():
            return None
        # An orthogonal column mixes several of the written ones, so the message comes from those where it can.
        fixed = self.small.spec.fixed
        written = _outside(self.small.stacked(fixed.block(self.small.rows), fixed.channels), basis, OUTSIDE)
        return f"the larger cannot express {names[(written if written.any() else outside).argmax()]}"

    def _observation_driven_fault(self) -> str | None:
        larger = {term.name: term for term in self.large.spec.observation_driven}
        series = [side.spec.rows.series[side.rows] for side in (self.small, self.large)]
        for term in self.small.spec.observation_driven:
            if fault := term.why_not_within(larger.get(term.name), series, self._on_one_clock(*series)):
                return fault
        return None

    def _on_one_clock(self, small_levels: Array, large_levels: Array) -> bool:
        return same_partition(small_levels, large_levels) and np.allclose(
            self.small.times(small_levels), self.large.times(large_levels)
        )

    def _latent_fault(self) -> str | None:
        spare = list(self.large.spec.latent)
        independent = []
        for term in self.small.spec.latent:
            if twin := next((other for other in spare if self._is_like(term, other)), None):
                spare.remove(twin)
            elif term.is_independent:
                independent.append(term)
            else:
                return f"the larger lacks the latent term {term.name} of the smaller"
        offered = [block for term in spare if term.can_be_independent for block in self.large.blocks(term)]
        for term in independent:
            if not all(any(_holds(large, block) for large in offered) for block in self.small.blocks(term)):
                return f"the larger lacks a latent term or a unit effect of the smaller, {term.name}"
        return None

    def has_same_diffuse_paths(self) -> bool:
        small, large = (list(filter(is_state_path, side.spec.latent)) for side in (self.small, self.large))
        return sum(term.tracks for term in small) == sum(term.tracks for term in large) and all(
            any(self._is_like(term, other) for other in large) for term in small
        )

    def _is_like(self, small: LatentTerm, large: LatentTerm) -> bool:
        """Say whether the larger model has each track of the smaller, on the same levels and times."""
        if is_circle(small) and is_circle(large):
            if not large.holds(small, self.large.rows, self.small.rows):
                return False
        elif not (small.in_time or small.is_independent or is_circle(small)):
            if small.law != large.law:
                return False
        elif not self._is_like_in_time(small, large):
            return False
        # A diffuse start makes the likelihood depend on a covariate's scale, so tracks must be equal but for sign.
        tracks = [np.abs(block.columns) for block in self.large.blocks(large)]
        wanted = [np.abs(block.columns) for block in self.small.blocks(small)]
        return all(any(one.shape == track.shape and np.allclose(one, track) for track in tracks) for one in wanted)

    def _is_like_in_time(self, small: LatentTerm, large: LatentTerm) -> bool:
        if not (small.in_time and large.in_time) or small.law not in (large.law, *large.special_cases):
            return False
        return self._on_one_clock(_path_levels(small, self.small), _path_levels(large, self.large))


def _path_levels(path: LatentTerm, side: Side) -> Array:
    levels_and_times = path.levels_and_times()
    assert levels_and_times
    return levels_and_times[0][path.index[0, side.rows]]


def _level_order(small: Specification, large: Specification) -> Array:
    """Return the smaller model's code for each level of the larger one's response."""
    one, other = small.family, large.family
    if one.has_levels and other.has_levels and set(one.levels) == set(other.levels):
        return one.levels.get_indexer(other.levels)
    return np.arange(one.predictors + 1)


def _holds(large: Block, small: Block) -> bool:
    if same_partition(small.levels, large.levels):
        return not _outside(small.columns, large.columns, OUTSIDE).any()
    # (1 | id:g) is (g | id) with equal and independent effects.
    if len(small.columns) != len(small.levels) or np.ptp(small.columns):
        return False
    patterns, kinds = np.unique(large.columns, axis=0, return_inverse=True)
    cells = large.levels.astype(np.int64) * len(patterns) + kinds.ravel()
    return len(patterns) == large.columns.shape[1] and same_partition(small.levels, cells)


def _outside(wanted: Array, columns: Array, allowed: float) -> Array:
    """Flag the wanted columns that lie outside the span of `columns`."""
    basis = np.linalg.qr(columns[:, columns.any(axis=0)]).Q
    return np.linalg.norm(wanted - basis @ (basis.T @ wanted), axis=0) > allowed * np.linalg.norm(wanted, axis=0)
