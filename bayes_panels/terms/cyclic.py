"""Random coefficients on a circle, whose covariance depends on the circular distance alone."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.data.chunks import chunks, compact
from bayes_panels.errors import InputError, suggest
from bayes_panels.formula.circle import first_value, mean_columns, refuse_off_circle
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.term_call import TermCall
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values, product
from bayes_panels.parameters.parameter import Parameter, standard_deviations
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.spectrum import Spectrum
from bayes_panels.parameters.support import UNIT
from bayes_panels.terms.base import Extension, LatentTerm, Precision, Slots, TermNotation, keys_by_slot, label_safe
from bayes_panels.terms.fixed import CallContext

COVARIANCES = {
    "iid": "independent",
    "ar": "rho^distance",
    "free": "one value for each distance",
}  # Each is nested in the next.
SPANNED = 1e-9  # The fixed effects may leave over this share of a column's squares.


def fourier_basis(period: int) -> tuple[Array, Array]:
    """Return orthonormal Fourier columns, and the frequency of each."""
    frequency = (np.arange(period) + 1) // 2
    angles = 2 * np.pi * np.outer(np.arange(period), frequency) / period
    basis = np.where((np.arange(period) % 2 == 1) | (frequency == 0), np.cos(angles), np.sin(angles))
    return basis / np.linalg.norm(basis, axis=0), frequency


class Cyclic(LatentTerm):
    """x holds each copy's Fourier coefficients, which are independent under any such covariance. The formula's
    reader adds the columns of a smooth mean to the fixed effects."""

    grouping = ()
    has_population = has_effect_map = makes_copies = can_be_independent = True
    example = "cyclic(t % 20, 20)"

    def __init__(self, call: TermCall, context: CallContext) -> None:
        options = call.options(period=None, cov="ar", mean=None, name=None)
        assert call.circle
        self.text, (self.place, self.period, name) = call.text, call.circle
        self.name = context.prefix + label_safe(name)
        self.cov, self._mean = options["cov"], options["mean"]
        if not isinstance(self.cov, str) or self.cov not in COVARIANCES:
            raise InputError(f"{call.text} has no covariance {self.cov!r}. {suggest(self.cov, COVARIANCES)}")
        self.is_independent = self.cov == "iid"
        self._copies = list(context.copies) or [""]
        self._copy_channels = np.arange(len(self._copies)) + bool(context.copies) + context.channel
        self._read_levels(context)
        self.basis, self._frequency = fourier_basis(self.period)
        self._choose_frequencies(context)
        self.size = len(self._copies) * len(self._frequency)
        self.frequencies, self._kind, self._counts = np.unique(self._frequency, return_inverse=True, return_counts=True)

        scale = context.eta_scale * context.latent_scale
        index = list(context.copies) or None
        count = len(self._copies)
        if self.cov == "free":
            self.parameters = [Spectrum(self.name, self.period, self.frequencies, scale, self._copies)]
        else:
            self.parameters = [standard_deviations(f"{self.name}_sd", [scale] * count, index)]
        if self.cov == "ar":
            self.parameters += [Parameter(f"{self.name}_rho", UNIT, [Prior("Uniform", (0, 1))] * count, 0.5, index)]

        fixed = context.fixed
        self.mean_map = np.zeros((self.effect_size, len(fixed.channels)))  # This takes beta to the smooth mean.
        means = mean_columns(self._mean, self.period, self._first, context.scope.arrays) if self._mean else {}
        for key, column in means.items():
            is_column = np.equal(fixed.column_names, f"{name}_{key}") & (fixed.channels == self._copy_channels[:, None])
            self.mean_map += np.kron(is_column, column[:, None])

    def _read_levels(self, context: CallContext) -> None:
        parts = []
        for part in chunks(len(context.rows)):
            keep = np.arange(*part.indices(len(context.rows)))
            parts.append(compact(self._values(context.scope.on(keep)), self.period))
        values = np.concatenate(parts)
        self._first = first_value(values[context.observed], self.period, self.place.text)
        self.levels = np.arange(self._first, self._first + self.period)
        self.codes = compact((np.arange(self.period + 1) - self._first) % self.period, self.period)[values]

    def _values(self, scope: Scope) -> Array:
        values = self.place.numbers(scope)
        if (missing := np.isnan(values)).any():
            raise InputError(
                f"{self.place.text} is missing in {scope.rows.name(scope.keep[missing.argmax()])} of the "
                f"{scope.rows.role}. Give every row a place on the circle, or remove those rows."
            )
        refuse_off_circle(scope.rows, scope.keep, values, self.period, self.place.text)
        return values

    def _choose_frequencies(self, context: CallContext) -> None:
        """With one draw of the coefficients, a frequency that the fixed effects span has no variance to estimate."""
        seen = np.bincount(self.codes[context.observed], minlength=self.period)
        if np.count_nonzero(seen) < 2:
            raise InputError(f"{self.text} needs responses at two or more values of {self.place.text}. Remove it.")
        explained = context.fixed.explained_by_level(self.codes, self.period, self._copy_channels[0])
        left, whole = (
            np.einsum("lj,lm,mj->j", self.basis, m, self.basis) for m in (np.diag(seen) - explained, np.diag(seen))
        )
        spanned = np.bincount(self._frequency, left > SPANNED * whole.max()) == 0
        if spanned.all():
            raise InputError(
                f"The fixed effects give every level of {self.place.text} a free mean, which leaves the covariance of "
                f"{self.text} unidentified. Use a smooth mean, such as mean=harmonics(2), or remove one of the two."
            )
        if self.cov == "free":
            kept = ~spanned[self._frequency]
            self.basis = self.basis[:, kept]
            self._frequency = self._frequency[kept]

    def describe(self) -> str:
        mean = f", about the mean {self._mean}" if self._mean else ""
        copies = f"; a copy for each of {', '.join(self._copies)}" if any(self._copies) else ""
        return (
            f"{self.name}: random coefficients for {self.place.text} on a circle of {self.period}{mean}; "
            f"covariance: {COVARIANCES[self.cov]}{copies}"
        )

    @property
    def slot_names(self) -> list[str]:
        return self._copies if any(self._copies) else []

    @cached_property
    def keys(self) -> pd.DataFrame:
        return keys_by_slot(self, pd.DataFrame({self.name: self.levels}))

    def keys_on(self, scope: Scope) -> pd.DataFrame:
        return pd.DataFrame({self.name: self.levels[self._codes_on(scope)]})

    @property
    def dims(self) -> dict[str, Any]:
        return ({f"{self.name}_effect": self._copies} if self.slot_names else {}) | {f"{self.name}_level": self.levels}

    @cached_property
    def index(self) -> Array:  # type: ignore[override]
        return np.broadcast_to(np.arange(self.size)[:, None], (self.size, len(self.codes)))

    @cached_property
    def weights(self) -> Array:  # type: ignore[override]
        return np.tile(self.basis.T[:, self.codes], (len(self._copies), 1))

    @property
    def channels(self) -> Array:
        return np.repeat(self._copy_channels, len(self._frequency))

    @cached_property
    def rotation(self) -> Array:  # type: ignore[override]
        return np.kron(np.eye(len(self._copies)), self.basis)

    def _places(self, codes: Array) -> Array:
        return codes.astype(np.int64) + self.period * np.arange(len(self._copies))[:, None]

    def slots_on(self, rows: Array | slice) -> Slots:
        places = self._places(self.codes[rows])
        return Slots(places, np.ones(places.shape), self._copy_channels)

    @cached_property
    def effect_slots(self) -> Slots:
        return self.slots_on(slice(None))

    @property
    def effect_size(self) -> int:
        return len(self._copies) * self.period

    def effect(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        return product(xp, self.rotation, values[self.name])

    def reported(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        """Return the whole coefficient: its smooth mean plus the random part."""
        effect = self.effect(xp, values)
        return effect + product(xp, self.mean_map, values["beta"]) if self._mean else effect

    def reported_on(self, draws: Values, extension: Extension) -> Array:
        return self.reported(NUMPY, draws)[:, extension.places]

    def _variances(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        """Return the variance of a Fourier coefficient, for each copy and frequency in turn."""
        first = values[self.parameters[0].name]
        count, kinds = len(self._copies), len(self.frequencies)
        if self.cov == "free":
            return first**2 * xp.data(np.tile(self.period / self._counts, count))
        copy = xp.data(np.repeat(np.arange(count), kinds))
        if self.cov == "iid":
            return first[..., copy] ** 2
        steps = np.arange(1, self.period)
        cosines = np.tile(np.cos(2 * np.pi * np.outer(self.frequencies, steps) / self.period), (count, 1))
        # rho^d - 1 keeps its digits as rho nears 1, where all but the first variance vanish.
        log_rho = xp.log(values[self.parameters[1].name][..., copy])
        falls = xp.expm1(log_rho[..., None] * xp.data(1.0 * np.minimum(steps, self.period - steps)))
        whole = xp.data(np.tile(1.0 * self.period * (self.frequencies == 0), count))
        return first[..., copy] ** 2 * (whole + (falls * xp.data(cosines)).sum(axis=-1))

    def _by_frequency(self, values: Values) -> Array:
        """Return what each frequency adds to a coefficient's variance, as [..., copy, frequency]."""
        variances = self._variances(NUMPY, values)
        return variances.reshape(*variances.shape[:-1], len(self._copies), -1) * self._counts / self.period

    def covariances(self, values: Values) -> Array:
        """Return the covariances as [..., copy, distance], from distance 0 to half the period."""
        angles = 2 * np.pi * np.outer(self.frequencies, np.arange(self.period // 2 + 1)) / self.period
        return self._by_frequency(values) @ np.cos(angles)

    def population_root(self, draws: Values) -> Array:
        return np.sqrt(self.covariances(draws)[..., :1]) * np.eye(len(self._copies))

    def variance(self, draws: Values, rows: Array) -> Array:
        """The constant frequency moves every level alike, so it is left out."""
        return self._by_frequency(draws)[:, 0] @ (self.frequencies > 0)

    @property
    def mean_coefficients(self) -> list[int]:
        """Return the places of the fixed effects that are its smooth mean."""
        return np.flatnonzero(self.mean_map.any(axis=0)).tolist()

    def holds(self, other: "Cyclic", rows: Array, other_rows: Array) -> bool:
        """Return whether the other is a special case, where the rows are paired in this order."""
        turn = (other.codes[other_rows].astype(int) - self.codes[rows]) % self.period
        kinds = list(COVARIANCES)
        return other.period == self.period and not np.ptp(turn) and kinds.index(other.cov) <= kinds.index(self.cov)

    def notation(self) -> TermNotation:
        covariance = {
            "iid": "&sigma;<sup>2</sup> if d = 0, else 0",
            "ar": "&sigma;<sup>2</sup> &rho;<sup>d</sup>",
            "free": "c<sub>d</sub>",
        }[self.cov]
        return TermNotation(
            "{u}<sub>h</sub>",
            "Cov({u}<sub>h</sub>, {u}<sub>k</sub>) = " + covariance,
            f"A random effect for each value h of {self.place.text}. The {self.period} values lie on a circle, and "
            "d is the distance from h to k around it.",
        )

    @property
    def _which(self) -> Array:
        return (self._kind + len(self.frequencies) * np.arange(len(self._copies))[:, None]).ravel()

    def innovation_shares(self, values: Values) -> Values:
        rho = f"{self.name}_rho"
        return {self.parameters[0].name: np.sqrt(1 - values[rho] ** 2)} if rho in values else {}

    def precision_entries(self) -> Array:
        return np.column_stack([self._which, np.arange(self.size), np.arange(self.size)])

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        variances = self._variances(xp, values)
        return Precision(
            1 / variances, -(xp.data(np.tile(1.0 * self._counts, len(self._copies))) * xp.log(variances)).sum()
        )

    def em_update(self, sums: Array) -> Values:
        """For the covariance "ar" these are moment estimates, not the maximum."""
        shares = sums.reshape(len(self._copies), -1) / self.period
        if self.cov == "free":
            return {self.parameters[0].name: np.sqrt(shares).ravel()}
        variance = shares.sum(axis=1)
        neighbours = shares @ np.cos(2 * np.pi * self.frequencies / self.period) / variance
        estimates = (np.sqrt(variance), np.clip(neighbours, 0.1, 0.9))
        return {p.name: value for p, value in zip(self.parameters, estimates, strict=False)}

    def plain(self, xp: Backend[Tensor], values: Tensors[Tensor], z: Tensor) -> Tensor:
        return z * xp.sqrt(self._variances(xp, values))[..., xp.data(self._which)]

    def draw(self, draws: Values, rng: np.random.Generator) -> Array:
        with np.errstate(divide="ignore"):  # rho may be 0.
            return self.plain(NUMPY, draws, rng.standard_normal((len(draws[self.parameters[0].name]), self.size)))

    def starts(self) -> list[Values]:
        return [{self.parameters[0].name: self.parameters[0].start * size} for size in (0.1, 0.4, 1.3)]

    def _codes_on(self, scope: Scope) -> Array:
        return (self._values(scope).astype(np.int64) - self._first) % self.period

    def extend(self, draws: Values, future: Scope, rng: np.random.Generator) -> Extension:
        return Extension(self.effect(NUMPY, draws), self._places(self._codes_on(future)))
