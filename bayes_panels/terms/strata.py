"""The option `by=` of a path: the levels of `per=` fall into strata, and each stratum has parameters of its own."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_panels.data.frames import code_against, encode
from bayes_panels.data.labelled import signature
from bayes_panels.data.rows import Rows
from bayes_panels.errors import InputError
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.term_call import TermCall
from bayes_panels.parameters.backend import Array, Backend, Tensor
from bayes_panels.parameters.parameter import Parameter

MOST_STRATA = 100


class Strata:
    """`of_level` has the stratum of each level of `per`. Without `by=` there is one stratum, which has no name."""

    def __init__(self, call: TermCall, rows: Rows, level_of_row: Array, level_count: int) -> None:
        self.by, self._text, self._per = call.column("by"), call.text, call.column("per")
        self.levels, self.of_level = pd.Index([""]), np.zeros(level_count, np.int64)
        if self.by:
            codes, self.levels = encode(rows.labels(self.by))
            if len(self.levels) > MOST_STRATA:
                raise InputError(
                    f"In {call.text}, {self.by} has {len(self.levels):,} levels, and at most {MOST_STRATA} can have "
                    f"parameters of their own. For many paths that share their parameters, write per={self.by}."
                )
            self.of_level = self._of_levels(rows, np.arange(len(rows)), level_of_row, codes, self.of_level[:0])
        self.names = [str(level) for level in self.levels] if self.by else None

    def __len__(self) -> int:
        return len(self.levels)

    def _of_levels(self, rows: Rows, keep: Array, level_of_row: Array, codes: Array, known: Array) -> Array:
        """Return the strata of the `known` levels, followed by those that the rows `keep` give to further levels."""
        levels, firsts = np.unique(level_of_row, return_index=True)
        of_level = np.append(known, codes[firsts[levels >= len(known)]])
        if (differs := of_level[level_of_row] != codes).any():
            at = differs.argmax()
            raise InputError(
                f"In {self._text}, {self.by!r} must be constant within a level of {self._per}, but it changes from "
                f"{self.levels.tolist()[of_level[level_of_row[at]]]!r} at {rows.name(keep[at])} of the {rows.role}. "
                f"Give each level one value, or for a path for each pair, make `per` a column that joins the two."
            )
        return of_level

    def with_new_levels(self, future: Scope, level_of_row: Array) -> Array:
        """Return `of_level`, followed by the strata of any new levels on the rows `future.keep`."""
        if not self.by:
            return np.zeros(max(level_of_row.max() + 1, len(self.of_level)), np.int64)
        return self._of_levels(future.rows, future.keep, level_of_row, self.on(future), self.of_level)

    def on(self, scope: Scope) -> Array:
        """Return the stratum of each of the rows `scope.keep`."""
        if not self.by:
            return np.zeros(len(scope.keep), np.int64)
        codes, levels = code_against(self.levels, scope.rows.labels(self.by).iloc[scope.keep])
        if (is_new := codes >= len(self)).any():
            raise InputError(
                f"{self._text} has no parameters for the level {levels.tolist()[codes[is_new.argmax()]]!r} of "
                f"{self.by}, in {scope.rows.name(scope.keep[is_new.argmax()])} of the {scope.rows.role}. Use a fitted "
                "level, or fit without `by=`."
            )
        return codes

    def require(self, informing: Array, need: str) -> None:
        """Refuse a stratum that has none of the `informing` levels."""
        for stratum in np.setdiff1d(np.arange(len(self)), self.of_level[informing]):
            raise InputError(
                f"{self._text} needs {need} for each level of {self.by}, but {self.levels.tolist()[stratum]!r} has "
                "none. Merge that level with another, or remove its rows."
            )

    def copies_of(self, parameter: Parameter) -> Parameter:
        """Return the parameter with a copy for each stratum."""
        return parameter.copied(self.names) if self.names else parameter

    def pick(self, xp: Backend[Tensor], values: Tensor, strata: Array | int) -> Tensor:
        """Return values[..., strata]. A sole stratum's value is left to broadcast."""
        return values[..., xp.data(np.atleast_1d(strata))] if self.by else values[..., 0, None]

    def laws(self, shared: Sequence[str]) -> list[str]:
        """Return the names that these laws have with `by=`, followed by their own, which are special cases."""
        if not self.by:
            return list(shared)
        partition = signature(pd.Index([]), pd.factorize(self.of_level)[0])
        return [*(f"{law} by the strata {partition}" for law in shared), *shared]
