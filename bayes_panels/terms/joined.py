"""The fixed effects of the main formula and of other parameters' formulas, as one term with one vector."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from bayes_panels.errors import listing
from bayes_panels.formula.expression import Scope
from bayes_panels.parameters.backend import Array
from bayes_panels.parameters.parameter import Piece
from bayes_panels.terms.coefficients import Coefficients
from bayes_panels.terms.fixed import FixedEffects


class JoinedCoefficients(Coefficients):
    """Users know each stretch by its own name: `beta`, `zero_beta` and so on."""

    def __init__(self, parts: Sequence[Coefficients], names: Sequence[str]) -> None:
        firsts = np.cumsum([0, *map(len, parts)])
        super().__init__(
            [key for part in parts for key in part.index or []],
            [prior for part in parts for prior in part.priors],
            np.concatenate([part.start for part in parts]),
            np.concatenate([part.intercepts + first for part, first in zip(parts, firsts, strict=False)]),
            block_diag(*(part._shifts for part in parts)),
            thresholds=0,
        )
        self.scale = block_diag(*(part.scale for part in parts))
        owners = ["beta", *(f"{name}_beta" for name in names)]
        self._pieces = [
            Piece(owner, part.index, slice(first, first + len(part)))
            for owner, part, first in zip(owners, parts, firsts.tolist(), strict=False)
            if len(part)
        ]

    @property
    def pieces(self) -> list[Piece]:
        return self._pieces

    @property
    def dims(self) -> dict[str, list[str]]:
        return {"coefficient": self.labels}

    @property
    def transformed(self) -> bool:
        return True


class JoinedEffects(FixedEffects):
    """Part k adds to channel k. `names` are the parameters of the parts after the first."""

    def __init__(self, parts: Sequence[FixedEffects], names: Sequence[str]) -> None:
        self._parts = parts
        self._names = names
        self.design = parts[0].design
        self.designs = [part.design for part in parts]
        self.column_names = [name for part in parts for name in part.column_names]
        self.channels = np.repeat(np.arange(len(parts)), [len(part.channels) for part in parts])
        self.signs = np.ones(len(self.channels))
        self.coefficients = JoinedCoefficients([part.coefficients for part in parts], names)
        self.parameters = [self.coefficients] if len(self.channels) else []
        if any(part.basis is not None for part in parts):
            self.basis = block_diag(
                *(np.eye(len(part.channels)) if part.basis is None else part.basis for part in parts)
            )

    @cached_property
    def matrix(self) -> Array:
        return np.hstack([part.matrix for part in self._parts])

    def block(self, rows: Array) -> Array:
        return np.hstack([part.block(rows) for part in self._parts])

    def columns(self, scope: Scope) -> Array:
        return np.hstack([part.columns(scope) for part in self._parts])

    def explained_by_level(self, codes: Array, levels: int, channel: int) -> Array:
        return self._parts[channel].explained_by_level(codes, levels, 0)

    def by_coefficient(self, by_column: Array) -> Array:
        """`by_column` follows the main formula's columns. The coefficients of other formulas get zeros."""
        return np.pad(self._parts[0].by_coefficient(by_column), ((0, int(np.count_nonzero(self.channels))), (0, 0)))

    def at_means(self) -> "JoinedEffects":
        return JoinedEffects([part if part.basis is None else part.at_means() for part in self._parts], self._names)

    def describe(self) -> str:
        main, *others = self._parts
        sides = (
            f"{name}: {listing(part.column_names, 20)}"
            for name, part in zip(self._names, others, strict=True)
            if part.column_names
        )
        return "; of ".join([main.describe(), *sides])
