"""The vector of fixed effects, thresholds included, and its priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_panels.errors import InputError
from bayes_panels.parameters.backend import Array, Backend, Tensor
from bayes_panels.parameters.parameter import Parameter, Piece
from bayes_panels.parameters.prior import Prior, parse_prior
from bayes_panels.parameters.support import REAL
from bayes_panels.terms.origin import AT_MEANS, invert_shear

ABOVE_PREVIOUS = " above the previous threshold"


class Coefficients(Parameter):
    """The first `thresholds` elements are labelled `threshold`, and the rest `beta`.

    `intercepts` are the places of the intercepts or thresholds. Default priors stand on the coefficients of the
    centred columns, so they ignore where a covariate's zero is: base = value + shifts @ value. The default
    priors of later thresholds stand on their distances, which orders them by construction.
    """

    def __init__(
        self, index: list[str], priors: list[Prior], start: Array, intercepts: Array, shifts: Array, thresholds: int
    ) -> None:
        super().__init__("beta", REAL, priors, start, index)
        self.intercepts = intercepts
        self.thresholds = thresholds
        self._shifts = shifts.copy()
        self._on_distances = thresholds > 1
        self._direct = list(priors)
        # Under cs(x) the thresholds are the cuts at x = 0, which may be far from the data. Order holds at the means.
        self._distances = np.diff(np.eye(thresholds, len(self)) + shifts[:thresholds], axis=0)
        for at in range(1, thresholds):
            self.priors[at] = Prior.rounded("Gamma", 1.5, 1.5 / priors[0].values[1])

    @property
    def pieces(self) -> list[Piece]:
        keys = self.index or []
        split = self.thresholds
        parts = [
            Piece("threshold", keys[:split], slice(0, split)),
            Piece("beta", keys[split:], slice(split, len(self))),
        ]
        return [part for part in parts if part.keys]

    @property
    def dims(self) -> dict[str, list[str]]:
        return {"coefficient": self.labels} if self.thresholds else super().dims

    @property
    def transformed(self) -> bool:
        return bool(self.thresholds or self._shifts.any())

    @property
    def from_base_matrix(self) -> Array:
        """The base scale is linear: value = this @ base."""
        matrix = invert_shear(np.eye(len(self)) + self._shifts)
        thresholds = slice(self.thresholds)
        if self._on_distances:
            matrix[:, thresholds] = matrix[:, thresholds] @ np.tri(self.thresholds)
        return matrix

    def prior_text(self, at: int) -> str:
        if self._on_distances and 0 < at < self.thresholds:
            return super().prior_text(at) + ABOVE_PREVIOUS
        return super().prior_text(at) + (AT_MEANS if self._shifts[at].any() else "")

    def set_priors(self, texts: Mapping[int, Any]) -> None:
        later = {str(text).endswith(ABOVE_PREVIOUS) for at, text in texts.items() if 0 < at < self.thresholds}
        if len(later) > 1:
            raise InputError(f"Either every prior of a later threshold ends in {ABOVE_PREVIOUS!r}, or none does.")
        if later == {False}:
            self._on_distances = False
            self.priors[1 : self.thresholds] = self._direct[1 : self.thresholds]
        bare = dict(texts)
        for at, text in texts.items():
            if self._on_distances and 0 < at < self.thresholds:
                bare[at] = text.removesuffix(ABOVE_PREVIOUS)
                if parse_prior(bare[at], self.labels[at]).support.lower < 0:
                    raise InputError(
                        f"{self.labels[at]} lies above the previous threshold, so {text!r} must be positive."
                    )
            elif isinstance(text, str):
                bare[at] = text.removesuffix(AT_MEANS)
                if bare[at] == text:  # Distances are taken where the first threshold is.
                    self._shifts[slice(self.thresholds) if self._on_distances and at == 0 else at] = 0
        super().set_priors(bare)

    def to_base(self, value: Array) -> Array:
        base = value + value @ self._shifts.T
        if self._on_distances:
            base[..., 1 : self.thresholds] = np.diff(base[..., : self.thresholds])
        return base

    def from_base(self, xp: Backend[Tensor], base: Tensor) -> Tensor:
        # Few rows differ from the identity. The first is always taken, since an empty list would change the graph.
        differences = self.from_base_matrix - np.eye(len(self))
        rows = np.union1d([0], np.flatnonzero(differences.any(axis=1)))
        identity = np.eye(len(self))[rows]
        changes = (base[..., None, :] * xp.data(differences[rows])).sum(axis=-1, keepdims=True)
        return base + (changes * xp.data(identity)).sum(axis=-2)

    def graph_barrier(self, xp: Backend[Tensor], value: Tensor) -> Tensor | None:
        if self._on_distances or self.thresholds < 2:
            return None
        return xp.switch(((xp.data(self._distances) * value).sum(axis=-1) > 0).all(), 0.0, -np.inf)

    def admits(self, draws: Array) -> Array:
        return (draws @ self._distances.T > 0).all(axis=1)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        values = super().draw(rng, count)
        thresholds = slice(self.thresholds)
        if self._on_distances or self.thresholds < 2:
            return values
        if len(set(self.priors[thresholds])) == 1:
            values[:, thresholds] = np.sort(values[:, thresholds], axis=1)
        for _ in range(1000):
            crossed = ~self.admits(values)
            if not crossed.any():
                return values
            values[crossed] = super().draw(rng, int(crossed.sum()))
        raise InputError("The priors of the thresholds almost never put them in order. Move them apart.")

    def check(self, value: Array) -> None:
        super().check(value)
        if (self._distances @ value <= 0).any():
            raise InputError(
                f"The thresholds must increase, at the means of any cs() covariates; got {value[: self.thresholds]}."
            )
