"""The times at which a path has states: one for each distinct level and time, sorted that way."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.data.frames import code_against, encode
from bayes_panels.data.rows import Rows
from bayes_panels.data.steps.axes import is_whole
from bayes_panels.errors import InputError
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.term_call import TermCall
from bayes_panels.parameters.backend import Array
from bayes_panels.terms.areas import Areas
from bayes_panels.terms.base import Context, TermNotation
from bayes_panels.terms.cross_covariance import MOST_CORRELATED
from bayes_panels.terms.strata import Strata

MOST_KNOTS = 2_000_000
MOST_KNOTS_ON_MAP = 100_000


class Side(NamedTuple):
    distance: float
    state: Array


class Knots:
    """With `every_step`, the steps in gaps have knots too. Levels that are correlated all have the same times.

    With `graph=`, the levels are all the map's `areas`. With `by=` alone, each stratum is a level.
    """

    def __init__(self, call: TermCall, context: Context, *, every_step: bool = False, columns: int = 1) -> None:
        by = call.column("by")
        self.per = call.column("per") or by
        self.rows = context.rows
        rows = self.rows
        if self.per == "effect":
            raise InputError(f"In {call.text}, the name 'effect' is taken by a column of effects(). Rename the column.")
        self.grouping = (self.per,) if self.per else ()
        _check_by(call, rows)
        self.areas = Areas(call, context.scope) if call.column("graph") else None
        if self.areas:
            codes, self.levels = self.areas.places(context.scope.on(np.arange(len(rows)))), self.areas.levels
            self._limit_map(call.text, np.ptp(rows.position) + 1 if every_step else len(np.unique(rows.position)))
        else:
            codes, self.levels = encode(rows.labels(self.per)) if self.per else (rows.series * 0, pd.Index([""]))
        self.strata = Strata(call, rows, codes, len(self.levels))
        self.are_correlated = bool(self.areas) or (call.is_correlated and columns == 1 and len(context.copies) < 2)
        self.level, self.position, self.of_row = self._distinct(codes, rows.position)
        if every_step:
            self._fill(call.text)
        self.gap = gaps(self.level, self.position)
        self.informed = np.unique(self.of_row[context.observed])
        seen = gaps(self.level[self.informed], self.position[self.informed])
        self.seen_gaps = seen[np.isfinite(seen)]
        if not len(self.seen_gaps):
            within = f" within a level of {self.per}" if self.per else ""
            raise InputError(f"{call.text} needs responses at two or more times{within}. Check `time=`.")
        self.strata.require(self.level[self.informed][np.isfinite(seen)], "a path with responses at two or more times")

    def __len__(self) -> int:
        return len(self.level)

    @cached_property
    def stratum(self) -> Array:
        return self.strata.of_level[self.level]

    @property
    def columns_read(self) -> set[str]:
        return set(filter(None, [self.per, self.strata.by]))

    def _limit_map(self, text: str, times: float) -> None:
        if times * len(self.levels) > MOST_KNOTS_ON_MAP:
            raise InputError(
                f"{text} would have a state for each of {len(self.levels):,} areas at each of {times:,.0f} times, and "
                f"takes at most {MOST_KNOTS_ON_MAP:,}. Use longer periods, or spatial() beside paths without a graph."
            )

    def _distinct(self, codes: Array, positions: Array) -> tuple[Array, Array, Array]:
        if not self.are_correlated:
            return distinct(codes, positions)
        times, of_row = np.unique(positions, return_inverse=True)
        count = len(self.levels)
        if count > MOST_CORRELATED and not self.areas:
            raise InputError(f"{self.per} has {count:,} levels, and at most {MOST_CORRELATED} paths can be correlated.")
        return np.repeat(np.arange(count), len(times)), np.tile(times, count), codes.astype(int) * len(times) + of_row

    def _fill(self, text: str) -> None:
        steps = np.where(np.isinf(gap := gaps(self.level, self.position)), 1, gap)
        if not is_whole(steps) or steps.sum() > MOST_KNOTS:
            worst = steps.argmax() if is_whole(steps) else np.abs(steps - np.round(steps)).argmax()
            raise InputError(
                f"{text} needs whole steps of {self.rows.axis.step_name}, and at most {MOST_KNOTS:,} of them, but "
                f"{self.rows.name(int((self.of_row == worst).argmax()))} comes {steps[worst]:.6g} steps after the "
                "time before it. Check that time, or set `step=`."
            )
        counts = np.round(steps).astype(np.int64)
        ends = np.cumsum(counts) - 1
        self.position = np.repeat(self.position - ends, counts) + np.arange(counts.sum())
        self.level = np.repeat(self.level, counts)
        self.of_row = ends[self.of_row]

    def describe(self) -> str:
        paths = f"a path for each of {len(self.levels)} levels of {self.per}" if self.per else "one path"
        if self.areas:
            return f"{paths} {self.areas.describe(len(np.unique(self.level[self.informed])))}"
        return f"{paths} with parameters for each {self.strata.by}" if self.strata.by else paths

    def annotated(self, notation: TermNotation) -> TermNotation:
        """Return one path's notation with what `graph=` or `by=` adds."""
        summand, law, words = notation
        if self.areas:
            law += "; &ensp; between areas, the covariances are these times (r L + (1 &minus; r) I)<sup>&minus;1</sup>"
            words += f" Neighbours on the map {self.areas.graph}, whose Laplacian is L, move together as r nears 1."
        if self.strata.by:
            words += f" Its parameters differ by {self.strata.by}."
        return TermNotation(summand, law, words)

    def sweep(self) -> Array:
        """Return a rank for each level, in which to eliminate the states of one time."""
        return self.areas.sweep() if self.areas else np.zeros(len(self.levels))

    def keys(self) -> pd.DataFrame:
        levels = {self.per: self.levels[self.level]} if self.per else {}
        return pd.DataFrame(levels | {self.rows.time or "step": self.rows.axis.times(self.position)})

    def dims(self, name: str) -> dict[str, Any]:
        if self.per:
            return {f"{name}_state": np.arange(len(self))}
        return {f"{name}_time": self.rows.axis.times(self.position)}

    def _levels_on(self, future: Scope) -> Array:
        if self.areas:
            return self.areas.places(future)
        keep = future.keep
        return code_against(self.levels, future.rows.labels(self.per).iloc[keep])[0] if self.per else 0 * keep

    def strata_of_levels(self, future: Scope) -> Array:
        """Return the stratum of each level that `place` may name."""
        return self.strata.with_new_levels(future, self._levels_on(future))

    def place(self, future: Scope) -> tuple[Array, Array, Array]:
        """Return the knots of new rows, as `distinct` does. A new level gets a code past the known ones."""
        rows, keep = future.rows, future.keep
        codes = self._levels_on(future)
        if self.are_correlated and (is_new := codes >= len(self.levels)).any():
            raise InputError(
                f"Future {rows.name(keep[is_new.argmax()])} has a new level of {self.per}, whose correlations with the "
                "others are not known. Forecast the fitted levels, or fit without correlated=True."
            )
        return self._distinct(codes, rows.position[keep])

    def neighbours(
        self, x: Array, new: Array, levels: Array, positions: Array
    ) -> Iterator[tuple[Side | None, Side | None]]:
        """Yield for each new knot the latest state at or before it, known or drawn, and the next known one.

        x and `new` are [draw, knot, ...]; the caller fills `new` as it goes.
        """
        for k, (level, at) in enumerate(zip(levels, positions, strict=True)):
            first, end = np.searchsorted(self.level, [level, level + 1])
            following = first + np.searchsorted(self.position[first:end], at, side="right")
            before = [Side(at - self.position[following - 1], x[:, following - 1])] if following > first else []
            before += [Side(at - positions[k - 1], new[:, k - 1])] if k and levels[k - 1] == level else []
            after = Side(self.position[following] - at, x[:, following]) if following < end else None
            yield min(before, key=lambda side: side.distance, default=None), after


def _check_by(call: TermCall, rows: Rows) -> None:
    if not (by := call.column("by")):
        return
    if call.is_correlated or call.column("graph"):
        other = "correlated" if call.is_correlated else "graph"
        raise InputError(
            f"In {call.text}, `{other}` ties together paths that share their parameters, so it cannot stand with "
            f"`by`. Remove one of them, or fit each level of {by} alone."
        )
    if not (call.column("per") or rows.time or rows.unit):
        raise InputError(f"With no `time=`, {call.text} needs `per=` to tell its series apart, as in per={by}.")


def path_name(call: TermCall, options: dict[str, Any]) -> str:
    if not isinstance(options["name"], str) or not options["name"].isidentifier():
        raise InputError(f"In {call.text}, `name` must be a word such as 'weekly'.")
    return call.prefix + options["name"]


def distinct(codes: Array, positions: Array) -> tuple[Array, Array, Array]:
    """Return the distinct (level, position) pairs in order, and the pair of each row."""
    order = np.lexsort((positions, codes))
    fresh = gaps(codes[order], positions[order]) != 0
    state = np.empty(len(order), np.int64)
    state[order] = np.cumsum(fresh) - 1
    return codes[order][fresh], positions[order][fresh], state


def gaps(levels: Array, positions: Array) -> Array:
    """Return the steps since the previous element, which are infinite where a level begins."""
    return np.where(np.diff(levels, prepend=-1) == 0, np.diff(positions, prepend=0), np.inf)
