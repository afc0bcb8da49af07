"""A named scalar or vector of parameters, with its priors."""

import copy
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from bayes_panels.errors import InputError, suggest
from bayes_panels.parameters.backend import NUMPY, Backend, Tensor
from bayes_panels.parameters.prior import Prior, parse_prior
from bayes_panels.parameters.support import POSITIVE, REAL, Support


class Piece(NamedTuple):
    """Describes a stretch of a parameter that users know by a separate name."""

    name: str
    keys: list[str] | None
    where: slice

    @property
    def labels(self) -> list[str]:
        return [self.name] if self.keys is None else [f"{self.name}[{key}]" for key in self.keys]

    @property
    def dims(self) -> dict[str, list[str]]:
        return {} if self.keys is None else {f"{self.name}_dim": self.keys}


class Parameter:
    """Holds a named scalar or vector. Its priors are independent on a base scale, which a subclass may transform."""

    implied: Piece | None = None  # Summaries show these further labels, which `imply` computes.
    provisional = False  # If so, its values are those of a centred term, and not the ones to show.
    advice: Mapping[float, str] = MappingProxyType(  # This is said of an estimate at an end of the range.
        {0: "The data show no such variation, and the other estimates are those without it. Or use the posterior."}
    )

    def __init__(
        self,
        name: str,
        support: Support,
        priors: Sequence[Prior],
        start: Any,
        index: Sequence[str] | None = None,
        *,
        allows_zero: bool = True,
    ) -> None:
        self.allows_zero = allows_zero  # If so, zero may be given to simulate from.
        self.name = name
        self.support = support
        self.priors = list(priors)
        self.index = None if index is None else list(index)
        self.start = np.broadcast_to(np.asarray(start, float), len(self)).copy()  # Optimisers start here.
        self.scale = np.eye(len(self))  # Each column is a sizeable move for an optimiser.
        self.largest = np.inf  # Beyond this, an estimate is taken to run to infinity.
        self.can_run_off = support != REAL  # If so, an estimate can lie at an end of the range.
        self.reach = 14.0  # It may move so far from its start, on a log or logit scale.

    def __len__(self) -> int:
        return len(self.priors)

    @property
    def pieces(self) -> list[Piece]:
        return [Piece(self.name, self.index, slice(None))]

    @property
    def labels(self) -> list[str]:
        return [label for piece in self.pieces for label in piece.labels]

    @property
    def dims(self) -> dict[str, list[str]]:
        return Piece(self.name, self.index, slice(None)).dims

    @property
    def transformed(self) -> bool:
        """Return whether the base scale differs from the scale that is reported."""
        return False

    def copied(self, names: Sequence[str]) -> "Parameter":
        """Return a vector with one copy of this parameter for each name."""
        other = copy.copy(self)
        other.index = crossed(names, self.index)
        other.priors = self.priors * len(names)
        other.start = np.tile(self.start, len(names))
        other.scale = np.eye(len(other))
        return other

    def imply(self, value: np.ndarray) -> np.ndarray:
        return value[..., :0]

    def from_implied(self, given: dict[str, Any]) -> dict[str, Any]:
        """Return a caller's values, with any of the implied labels converted to this parameter's labels."""
        return given

    def prior_text(self, at: int) -> str:
        return str(self.priors[at])

    def set_priors(self, texts: Mapping[int, Any]) -> None:
        for at, text in texts.items():
            prior = parse_prior(text, self.labels[at])
            if prior.support.lower < self.support.lower or prior.support.upper > self.support.upper:
                bounds = f"{self.support.lower:g}, {self.support.upper:g}"
                instead = "HalfNormal(1)" if self.support == POSITIVE else f"Uniform({bounds})"
                raise InputError(
                    f"{self.labels[at]} lies in {self.support}, but its prior {prior} reaches outside that. "
                    f"Use one such as {instead} or TruncatedNormal(0, 1, {bounds})."
                )
            self.priors[at] = prior

    def from_base(self, xp: Backend[Tensor], base: Tensor) -> Tensor:
        return base

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        base = np.empty((count, len(self)))
        for at, prior in enumerate(self.priors):
            base[:, at] = prior.quantile(rng.random(count))
        return self.from_base(NUMPY, base)

    def constrain(self, free: np.ndarray) -> np.ndarray:
        """Map an optimiser's unbounded coordinates to the parameter's values."""
        return self.support.constrain(free)

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        return self.support.unconstrain(value)

    def normal_approximation(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and s.d.s of normal distributions like the priors, in the unbounded coordinates."""
        mean, sd = np.transpose([prior.normal_approximation(self.support) for prior in self.priors])
        return mean, sd

    def to_base(self, value: np.ndarray) -> np.ndarray:
        """Invert `from_base`. For AR coefficients the inverse is rough, and serves only as a start."""
        return value

    def jacobian(self, free: np.ndarray) -> np.ndarray:
        return np.diag(self.support.slope(self.constrain(free)))

    def graph_barrier(self, xp: Backend[Tensor], value: Tensor) -> Tensor | None:
        """Return a log-density that restricts the priors jointly, or None."""
        return None

    def admits(self, draws: np.ndarray) -> np.ndarray:
        """Say for each draw whether it passes `graph_barrier`."""
        return np.ones(len(draws), bool)

    def check(self, value: np.ndarray) -> None:
        """Refuse a caller's values where they have no meaning. An s.d. of zero switches its term off."""
        allowed = (value > self.support.lower) & (value < self.support.upper)
        allowed |= (value == 0) & self.allows_zero
        if not allowed.all():
            at = int(allowed.argmin())
            raise InputError(f"{self.labels[at]} must lie in {self.support}; got {value[at]:g}.")


def crossed(names: Sequence[str], index: Sequence[str] | None) -> list[str]:
    """Return the index of a copy for each name, of a parameter that has this index."""
    return [f"{name}, {key}" for name in names for key in index] if index else list(names)


def standard_deviations(
    name: str, scales: Sequence[float], index: Sequence[str] | None = None, kind: type[Parameter] = Parameter
) -> Parameter:
    priors = [Prior.rounded("HalfNormal", scale) for scale in scales]
    parameter = kind(name, POSITIVE, priors, np.divide(scales, 2), index)
    parameter.largest = 12 * max(scales)
    return parameter


def by_label(parameters: Sequence[Parameter], given: Mapping[str, Any], role: str) -> dict[str, dict[int, Any]]:
    """Sort a mapping keyed by labels or whole names into parameters and places. A label beats a name."""
    if not hasattr(given, "keys"):
        raise InputError(f"`{role}` must be a dict keyed by labels such as 'beta[x]'; got {given!r}.")
    given = dict(given)
    pieces = [piece for parameter in parameters for piece in parameter.pieces]
    known = [key for piece in pieces for key in dict.fromkeys([*piece.labels, piece.name])]
    for key in given.keys() - set(known):
        raise InputError(f"`{role}` names {key!r}, which the model lacks. {suggest(key, known, 'labels')}")
    placed: dict[str, dict[int, Any]] = {parameter.name: {} for parameter in parameters}
    for parameter in parameters:
        for piece in parameter.pieces:
            shared: Any = given.get(piece.name)
            each = (
                np.ravel(shared)
                if np.ndim(shared) and np.size(shared) == len(piece.labels)
                else [shared] * len(piece.labels)
            )
            for at, label, value in zip(range(len(parameter))[piece.where], piece.labels, each, strict=True):
                if label in given or piece.name in given:
                    placed[parameter.name][at] = given.get(label, value) if label != piece.name else value
    return placed


def read_values(
    parameters: Sequence[Parameter],
    given: Mapping[str, Any],
    role: str,
    defaults: Mapping[str, np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """Read a caller's values for the labels. Without `defaults`, every label needs one."""
    for parameter in parameters if hasattr(given, "keys") else ():
        given = parameter.from_implied(dict(given))
    placed = by_label(parameters, given, role)
    values = {}
    for parameter in parameters:
        value = np.full(len(parameter), np.nan) if defaults is None else defaults[parameter.name].copy()
        for at, label in enumerate(parameter.labels):
            if at not in placed[parameter.name]:
                if defaults is None:
                    raise InputError(f"`{role}` lacks a value for {label}. Give one for every label.")
                continue
            number = placed[parameter.name][at]
            try:
                value[at] = float(number)
            except (TypeError, ValueError):
                raise InputError(f"`{role}` must give a number for {label}; got {number!r}.") from None
        parameter.check(value)
        values[parameter.name] = value
    return values
