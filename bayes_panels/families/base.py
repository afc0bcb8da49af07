"""What every family of response distributions states, and what follows from that."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_panels.errors import InputError, listing
from bayes_panels.families.layout import Layout
from bayes_panels.families.links import Link
from bayes_panels.families.ranges import Range
from bayes_panels.families.step_matrix import on_channels, step_matrix
from bayes_panels.kernels.pointwise import log_densities
from bayes_panels.kernels.row_source import row_address, row_source
from bayes_panels.kernels.symbols import Symbol, derivative, evaluate, inputs_of, summands, symbol
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import POSITIVE, REAL, UNIT

DEFAULT_PRIORS = {REAL: Prior("Normal", (0, 2.5)), POSITIVE: Prior("LogNormal", (0, 2)), UNIT: Prior("Beta", (1, 1))}
RESIDUAL_SCALES: dict[str, Callable] = {  # The error y - mean is divided by these.
    "pearson": lambda mean, variance: np.sqrt(variance),
    "score": lambda mean, variance: variance,
    "identity": lambda mean, variance: 1.0,
    "relative": lambda mean, variance: mean,
}
# What a family claims of its density. One that states another density inherits none of these.
CLAIMS = ("is_normal", "is_exponential", "is_log_concave", "special_cases", "pymc_name", "notation", "remedies")


@dataclass(frozen=True)
class Row:
    """Holds what the distribution of a response depends on. Each is an array, and they broadcast; or each is a symbol.

    `row["name"]` is one of the family's other parameters.
    """

    link: Link
    eta: Any
    size: Any  # This is the number of trials or the known s.d., and otherwise 1.
    others: Mapping[str, Any]

    def __getitem__(self, name: str) -> Any:
        return self.others[name]

    @cached_property
    def mu(self) -> Any:
        """Return the first parameter, which the main formula is for."""
        with np.errstate(over="ignore"):
            return self.link.inverse(self.eta)

    @property
    def log_mu(self) -> Any:
        return self.link.log_inverse(self.eta)


class Notation(NamedTuple):
    """Says how the report writes a family. In `law`, which is HTML, {size} stands for the trials or the s.d."""

    law: str
    first_parameter: str
    words: str


def split_constant(log_density: Any) -> tuple[Any, Any]:
    """Split off the part of a log-density that no parameter touches, which the kernels work out once."""
    if not isinstance(log_density, Symbol):
        return 0.0, log_density
    parts = summands(log_density)
    constant = [part for part in parts if inputs_of(part) <= {"y", "size"}]
    return sum(constant, 0.0), sum(part for part in parts if not inputs_of(part) <= {"y", "size"})


class Family(ABC):
    """A subclass states `name`, `links`, `support`, any other parameters, and five methods of a `Row`.

    `log_density`, `mean` and `variance` are plain NumPy, with `np.where` for `if`. They are run on symbols too,
    which gives their derivatives, their compiled form and their PyTensor graph; see kernels/symbols.py.

    Args:
        link: The name of one of `links`.
        has_modifier: Whether the formula gives the `modifier`.
        by_row: The inputs that differ by row, and so are channels of eta after the first: parameters that have a
            formula of their own, on the scale of their link; and then, under any other name, the logs of parts that
            are added to the mean. Outside the kernels, eta then has a last axis with the main predictor and each of
            these.
        is_weighted: Whether each row's log-density is multiplied by a weight.
    """

    name: ClassVar[str]
    links: ClassVar[tuple[Link, ...]]  # These are the first parameter's links, the default first.
    support: ClassVar[Range]
    parameter_links: Mapping[str, Link] = MappingProxyType({})  # These are the other parameters, with their links.
    modifier: ClassVar[str | None] = None  # This is "trials" or "se", which follows the response's "|".
    has_moments: ClassVar[bool] = True  # It is false where a location and a squared scale stand for the moments.

    models_zeros: ClassVar[bool] = False  # It is true where zeros have a separate parameter.
    ratio: ClassVar[str | None] = None  # This names the exponential of a coefficient, where the link does not.
    # These explain the parameters that other programs define in another way.
    meanings: Mapping[str, str] = MappingProxyType({})
    # These say what to try for "more zeros", "fewer zeros" and "more spread".
    remedies: Mapping[str, str] = MappingProxyType({})

    # It is true if the response is normal about eta, with an s.d. that is known or is the one parameter.
    is_normal: bool = False
    # It is true for a GLM's family once the other parameters are known, with mu as a trial's mean.
    is_exponential: bool = False
    is_log_concave: bool = False  # It is true if the density is log-concave in eta.
    special_cases: ClassVar[tuple[str, ...]] = ()  # A likelihood-ratio test may set these families against it.
    pymc_name: ClassVar[str | None] = None  # This names the same distribution in PyMC, which takes `pymc_arguments`.
    notation: ClassVar[Notation | None] = None

    # This is the log of the new cases that one earlier case adds, by one route.
    typical_addition: ClassVar[float] = -1.2

    # See multinomial.py for a response with categories.
    has_levels: ClassVar[bool] = False
    ordered: ClassVar[bool] = False
    levels = pd.Index([])
    predictor_names: Sequence[str] = ()

    def __init_subclass__(cls) -> None:
        for claim in CLAIMS if "log_density" in vars(cls) else ():
            setattr(cls, claim, vars(cls).get(claim, getattr(Family, claim)))

    def __init__(
        self,
        link: str | None = None,
        *,
        has_modifier: bool = False,
        by_row: Sequence[str] = (),
        is_weighted: bool = False,
    ) -> None:
        links = {allowed.name: allowed for allowed in self.links}
        if link is not None and link not in links:
            raise InputError(f"The {self.name} family has no link {link!r}. Its links are: {listing(links)}.")
        self.link = links[link] if link else self.links[0]
        self.has_modifier = has_modifier
        self.by_row = tuple(by_row)
        self.additions = tuple(name for name in by_row if name not in self.parameter_links)
        self.is_weighted = is_weighted
        if self.by_row:  # These claims are of a family with one predictor.
            self.is_normal = self.is_exponential = False
        if self.additions:
            self.is_log_concave = False
        self._sources: dict[tuple[str | None, bool], str] = {}

    @abstractmethod
    def log_density(self, y: Any, row: Row) -> Any: ...

    @abstractmethod
    def mean(self, row: Row) -> Any: ...

    @abstractmethod
    def variance(self, row: Row) -> Any: ...

    @abstractmethod
    def cdf(self, y: Array, row: Row) -> Array:
        """Return P(Y <= y). A count may be -1 here."""

    @abstractmethod
    def draw(self, row: Row, rng: np.random.Generator) -> Array:
        """Draw responses as floats, in the shape of eta. They are NaN where eta is."""

    def coupled_draw(self, row: Row, rng: np.random.Generator) -> Array:
        """Draw continuous responses from the same random numbers whatever eta is, as a contrast's two sides need."""
        return self.draw(row, rng)

    def pymc_arguments(self, row: Row) -> list[Any]:
        return [row.mu, *row.others.values()]

    def error(self, y: Any, row: Row) -> Any:
        return y - self.mean(row)

    def expectation(self, row: Row) -> Array:
        """Return what fitted values and forecasts average."""
        return self.mean(row)

    def parameter(self, name: str, y: Array, eta_scale: float) -> Parameter:
        """Return one of the other parameters, with its default prior and its start."""
        link = self.parameter_links[name]
        return Parameter(name, link.support, [DEFAULT_PRIORS[link.support]], link.inverse(0.0), allows_zero=False)

    def centre(self, y: Array, size: Array, offset: Array) -> float:
        """Return a typical eta less the offset."""
        if self.link.is_multiplicative:
            return float(np.log(y.sum() + (0.5 if self.discrete else 0)) - special.logsumexp(offset))
        typical = (y.sum() + 0.5) / (size.sum() + 1) if self.bounded else y.mean()
        return float(self.link.forward(typical) - offset.mean())

    def eta_scale(self, y: Array, offset: Array) -> float:
        """Return a sizeable change in eta. Default priors are multiples of it."""
        if not self.link.is_additive or not np.ptp(left := y - offset):
            return 1.0
        left -= left.mean()
        return float(np.sqrt(left @ left / len(left)))

    def latent_scale(self) -> float:
        """Return the default prior scale of a latent s.d., in `eta_scale`s."""
        return self.link.latent_scale

    def bind(self, levels: pd.Index, specific: bool) -> None:  # noqa: B027
        """Learn the response's levels, and whether the formula has cs() terms."""

    def adapt(self, y: Array) -> None:  # noqa: B027
        """Choose any setting that depends on the responses."""

    def null_predictors(self, y: Array) -> Array | float:
        """Return how far from `centre` each predictor lies in a model without covariates."""
        return 0.0

    def strained(self, eta: Array) -> Array:
        """Return whether each row's predictors had to be bent to give valid probabilities."""
        return np.zeros(len(eta), bool)

    # The rest follows from the above.

    @property
    def discrete(self) -> bool:
        return self.support.discrete

    @property
    def bounded(self) -> bool:
        return self.support.bounded

    @property
    def has_trials(self) -> bool:
        return self.modifier == "trials"

    @property
    def predictors(self) -> int:
        """Return the number of a row's predictors for categories, which is 0 in other families."""
        return len(self.predictor_names)

    @property
    def layout(self) -> Layout:
        return Layout(self.predictors, self.by_row, self.additions)

    @property
    def channels(self) -> int:
        """Return the number of eta's channels in the kernels."""
        return self.layout.channels

    @property
    def is_nominal(self) -> bool:
        return self.has_levels and not self.ordered

    @property
    def shared(self) -> list[str]:
        """Return the other parameters that have one value for all rows."""
        return [name for name in self.parameter_links if name not in self.by_row]

    def at(self, eta: Any, size: Any, values: Mapping[str, Any]) -> Row:
        """Return the `Row` at eta. `values` holds the shared parameters by name, and may hold more."""
        return self.row_of(self.layout.main(eta), size, {**values, **self.layout.others(eta)})

    def row_of(self, eta: Any, size: Any, values: Mapping[str, Any]) -> Row:
        """Return the `Row` at the main predictor eta. `values` holds all other inputs."""
        others = {
            name: link.inverse(values[name]) if name in self.by_row else values[name]
            for name, link in self.parameter_links.items()
        }
        return Row(self.link, self.layout.added(eta, values), size, others)

    def graph_arguments(self, xp: Backend[Tensor], eta: Tensor, size: Tensor, values: Tensors[Tensor]) -> list[Tensor]:
        return compute(self, xp, lambda y, row: self.pymc_arguments(row), None, eta, size, values)

    def information(self, row: Row) -> Any:
        """Return the quasi-likelihood information on eta, for a row of symbols. In a GLM's family it is Fisher's."""
        slope = derivative(self.mean(row), row.eta)
        variance = self.variance(row)
        return np.where(variance > 0, slope * (slope / variance), 0)

    def step_information(self, y: Any, row: Row) -> Any:
        """Return what Newton's method divides by where the density curves the wrong way. It is never negative."""
        if self.is_exponential:
            return self.information(row)
        bend = derivative(derivative(self.log_density(y, row), row.eta), row.eta)
        return np.maximum(self.information(row), -bend)  # The larger makes the safer step.

    def outcomes(self, y: Array, size: Array, weights: Array | float = 1.0) -> Array:
        """Return the responses as the row function reads them; see kernels/row.py."""
        (constant,) = evaluate(NUMPY, [split_constant(self.log_density(*_symbols(self)))[0]], {"y": y, "size": size})
        rest = [constant * weights, weights] if self.is_weighted else [constant]
        return np.column_stack([y, size, *(np.broadcast_to(column, len(y)) for column in rest)])

    def source(self, residuals: str | None = None) -> str:
        """Return the source code of the row function. Without a kind of `residuals`, its residual is zero."""
        key = residuals, self.is_weighted
        if key not in self._sources:
            y, row = _symbols(self)
            density = split_constant(self.log_density(*_symbols(self)))[1]
            residual = self.error(y, row) / residual_scale(self, residuals, row) if residuals else 0.0
            by_row, shared = ([symbol(f"value of {name}") for name in names] for names in (self.by_row, self.shared))
            channels = [symbol("eta"), *by_row]
            weight = symbol("weight") if self.is_weighted else 1.0
            sides = by_row[: len(by_row) - len(self.additions)]
            steps = step_matrix(self.log_density(y, row), self.step_information(y, row), row.eta, sides)
            information = [[weight * entry for entry in line] for line in on_channels(steps, row.eta, channels)]
            self._sources[key] = row_source(weight * density, residual, information, channels, shared)
        return self._sources[key]

    def log_densities(self, outcomes: Array, eta: Array, draws: Values) -> Array:
        """Return the compiled `log_density` at eta[draw, row], times any weight in the outcomes."""
        channels = self.layout.by_channel(eta)
        parameters = np.broadcast_to(shared_values(self, NUMPY, draws), (len(eta), len(self.shared)))
        return log_densities(row_address(self.source()), outcomes, channels, np.array(parameters, float, order="C"))


def _symbols(family: Family) -> tuple[Symbol, Row]:
    others = {name: symbol(f"value of {name}") for name in (*family.parameter_links, *family.by_row)}
    return symbol("y"), family.row_of(symbol("eta"), symbol("size"), others)


def compute(
    family: Family,
    xp: Backend[Tensor],
    formulas: Callable[[Any, Row], list],
    y: Any,
    eta: Any,
    size: Any,
    values: Mapping[str, Any],
) -> list[Tensor]:
    """Evaluate formulas of the response and its row, on either backend. They may take derivatives."""
    inputs = {f"value of {name}": value for name, value in values.items()} | {"y": y, "eta": eta, "size": size}
    return evaluate(xp, formulas(*_symbols(family)), inputs)


def residual_scale(family: Family, kind: str, row: Row) -> Any:
    return RESIDUAL_SCALES[kind](family.mean(row), family.variance(row))


def shared_values(family: Family, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
    """Return the parameters that all rows share, along the last axis."""
    parts = [values[name] for name in family.shared]
    return xp.concatenate(parts, axis=-1) if len(parts) > 1 else parts[0] if parts else xp.data(np.zeros(0))
