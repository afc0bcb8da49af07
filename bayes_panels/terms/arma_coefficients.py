"""The AR and MA coefficients of a GLARMA term, and their priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_panels.errors import InputError, listing, warn
from bayes_panels.kernels.stability import stationary
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import REAL

Lags = tuple[int, ...]

ON_PARTIALS = " on atanh of the partial autocorrelation"
IF_STATIONARY = " restricted to stationarity"


def has_partials(lags: Lags) -> bool:
    """Lags k, 2k, ..., pk are an AR(p) in steps of k."""
    return lags == tuple(lags[0] * count for count in range(1, len(lags) + 1))


def from_partials(xp: Backend[Tensor], partials: Tensor, order: int) -> Tensor:
    """Run the Durbin-Levinson recursion along the last axis."""
    phi = partials[..., :1]
    for k in range(1, order):
        partial = partials[..., k : k + 1]
        phi = xp.concatenate([phi - partial * phi[..., ::-1], partial], axis=-1)
    return phi


class LagCoefficients(Parameter):
    """Holds one coefficient for each level and each of its lags.

    A level's lags share the prior variance spreads[level]**2, in the proportions 1, 1/2, 1/3, ...
    """

    def __init__(self, name: str, lag_sets: list[Lags], levels: list[str] | None, spreads: Array) -> None:
        self.lag_sets = lag_sets
        self.lags = np.array(sorted({lag for lags in lag_sets for lag in lags}), np.int64)
        cells = [(level, lag, rank) for level, lags in enumerate(lag_sets) for rank, lag in enumerate(lags)]
        index = [f"{levels[level]}, {lag}" if levels else str(lag) for level, lag, _ in cells]
        totals = [sum(1 / (rank + 1) for rank in range(len(lags))) for lags in lag_sets]
        sizes = [spreads[level] / np.sqrt((rank + 1) * totals[level]) for level, _, rank in cells]
        super().__init__(name, REAL, [Prior.rounded("Normal", 0, size) for size in sizes], 0, index)
        self.scale = np.diag(sizes) / 4
        self.places = np.full((len(lag_sets), len(self.lags)), -1)  # This is [level, lag], with -1 for none.
        for at, (level, lag, _) in enumerate(cells):
            self.places[level, np.searchsorted(self.lags, lag)] = at

    def matrix(self, xp: Backend[Tensor], value: Tensor) -> Tensor:
        """Return the coefficients as [level, lag], with zero where a level lacks the lag."""
        return value[..., xp.data(np.maximum(self.places, 0))] * xp.data(1.0 * (self.places >= 0))


class Autoregression(LagCoefficients):
    """The coefficients are stationary under their default priors. A user's priors stand on phi itself."""

    def __init__(self, name: str, lag_sets: list[Lags], levels: list[str] | None, spreads: Array) -> None:
        super().__init__(name, lag_sets, levels, spreads)
        self._forms = [ON_PARTIALS if lags and has_partials(lags) else IF_STATIONARY for lags in lag_sets]
        self._level = np.nonzero(self.places >= 0)[0]

    @property
    def transformed(self) -> bool:
        return bool(self._with_form(ON_PARTIALS))

    def prior_text(self, at: int) -> str:
        return super().prior_text(at) + self._forms[self._level[at]]

    def set_priors(self, texts: Mapping[int, Any]) -> None:
        bare = dict(texts)
        forms: dict[int, str] = {}
        for at, text in texts.items():
            level = self._level[at]
            form = next((f for f in (ON_PARTIALS, IF_STATIONARY) if str(text).endswith(f)), "")
            if forms.setdefault(level, form) != form or (form == ON_PARTIALS != self._forms[level]):
                raise InputError(
                    f"The prior of {self.labels[at]} cannot stand{form or ' on the coefficient'}: a series' AR "
                    "priors must all be on one scale, and only lags k, 2k, ... have partial autocorrelations."
                )
            bare[at] = text.removesuffix(form) if form else text
        super().set_priors(bare)
        for level, form in forms.items():
            others = [self.labels[at] for at in np.flatnonzero(self._level == level) if at not in texts]
            if others and form != self._forms[level]:
                forms[level] = IF_STATIONARY
                if self._forms[level] == ON_PARTIALS:
                    warn(
                        f"A series' AR priors are all on one scale, so that of {listing(others)} now stands on the "
                        "coefficient too, and all are restricted to stationarity. Set them all to choose otherwise."
                    )
        self._forms = [forms.get(level, form) for level, form in enumerate(self._forms)]

    def _with_form(self, form: str) -> list[int]:
        return [level for level, lags in enumerate(self.lag_sets) if lags and self._forms[level] == form]

    def from_base(self, xp: Backend[Tensor], base: Tensor) -> Tensor:
        levels = self._with_form(ON_PARTIALS)
        if not levels:
            return base
        # A zero partial autocorrelation changes nothing, so shorter lag sets are padded with them.
        order = max(len(self.lag_sets[level]) for level in levels)
        if order == 1 and len(levels) == len(self):
            return xp.tanh(base)
        rank = np.arange(len(self)) - np.searchsorted(self._level, self._level)
        mapped = np.isin(self._level, levels)
        places = np.full((len(self.lag_sets), order), -1)
        places[self._level[mapped], rank[mapped]] = np.flatnonzero(mapped)
        partials = xp.tanh(base)[..., xp.data(np.maximum(places, 0))] * xp.data(1.0 * (places >= 0))
        phi = from_partials(xp, partials, order)[..., xp.data(self._level), xp.data(rank * mapped)]
        return phi * xp.data(1.0 * mapped) + base * xp.data(1.0 - mapped)

    def graph_barrier(self, xp: Backend[Tensor], value: Tensor) -> Tensor | None:
        levels = self._with_form(IF_STATIONARY)
        if not levels:
            return None
        return xp.log(xp.stationary(self.matrix(xp, value)[xp.data(np.array(levels))], self.lags)).sum()

    def _is_stationary(self, draws: Array, level: int) -> Array:
        return stationary(np.ascontiguousarray(self.matrix(NUMPY, draws)[:, level]), self.lags)[0] > 0

    def admits(self, draws: Array) -> Array:
        verdicts = [self._is_stationary(draws, level) for level in self._with_form(IF_STATIONARY)]
        return np.all([super().admits(draws), *verdicts], axis=0)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        phi = super().draw(rng, count)
        for level in self._with_form(IF_STATIONARY):
            of_level = self._level == level
            for _ in range(1000):
                fails = ~self._is_stationary(phi, level)
                if not fails.any():
                    break
                phi[np.ix_(fails, of_level)] = super().draw(rng, int(fails.sum()))[:, of_level]
            else:
                raise InputError(f"The priors of {self.name} are almost never stationary. Make them narrower.")
        return phi
