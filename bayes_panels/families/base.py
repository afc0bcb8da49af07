"""What every family of response distributions provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayes_panels.errors import InputError, listing
from bayes_panels.kernels import row as r
from bayes_panels.kernels.compiled import ROW_SIGNATURE, c_function
from bayes_panels.kernels.pointwise import log_densities, row_derivatives
from bayes_panels.parameters.backend import Array, Backend, Tensor
from bayes_panels.parameters.parameter import Parameter

Fault = tuple[Array, str]  # the rows that have it, and what they lack


class RowDerivatives(NamedTuple):
    """Of the log-likelihood by eta[channel, row]; see kernels/categories.py."""

    loglik: float
    score: Array  # [channel, row]
    information: Array  # [channel, channel, row]: minus the Hessian
    by_dispersion: float
    score_by_dispersion: Array


class Family(ABC):
    """`size` is what follows the response's '|' (trials, or a known s.d.), else 1. `dispersion` is the
    family's own parameter, else 1. Arrays broadcast against each other."""

    name: ClassVar[str]
    row_functions: ClassVar[dict[str, Callable]]  # by link, the default first; see kernels/row.py
    modifier: ClassVar[str | None] = None
    needs_modifier: ClassVar[bool] = False
    discrete: ClassVar[bool] = True
    bounded: ClassVar[bool] = False
    smoothness: ClassVar[float] = 0.7  # the log-density bends little over this much of eta
    predictors = 0  # where a row has several; see categorised.py
    setting = 1.0  # what the row function gets in place of a dispersion

    def __init__(self, link: str | None = None) -> None:
        self.link = next(iter(self.row_functions)) if link is None else link
        if self.link not in self.row_functions:
            raise InputError(
                f"The {self.name} family has no link {link!r}. Its links are: {listing(self.row_functions)}."
            )

    @property
    def address(self) -> int:
        return c_function(self.row_functions[self.link], ROW_SIGNATURE).address

    @abstractmethod
    def faults(self, y: Array, size: Array) -> list[Fault]:
        """The ways in which finite responses can lie outside the family's range."""

    def size_faults(self, size: Array) -> list[Fault]:
        return []

    def informative(self, size: Array) -> Array:
        """Whether a response of this size says anything."""
        return np.ones(len(size), bool)

    def is_unexposed(self, offset: Array) -> Array:
        """Whether the offset makes a response of zero certain."""
        return (offset == -np.inf) & (self.link == "log")

    @abstractmethod
    def log_constant(self, y: Array, size: Array) -> Array:
        """The part of the log-density that no parameter touches."""

    def outcomes(self, y: Array, size: Array) -> Array:
        """As the row functions read them; see kernels/row.py."""
        return np.column_stack([y, size, self.log_constant(y, size)])

    @abstractmethod
    def centre(self, y: Array, size: Array, offset: Array) -> float:
        """A typical eta less the offset."""

    def eta_scale(self, y: Array, offset: Array) -> float:
        """A sizeable change in eta. Default priors are multiples of it."""
        return 1.0

    def adapt(self, y: Array) -> None:  # noqa: B027
        """Choose any `setting` that depends on the responses."""

    def strained(self, eta: Array) -> Array:
        """The rows where the predictors had to be bent to give valid chances."""
        return np.zeros(len(eta), bool)

    def latent_scale(self) -> float:
        """The default prior scale of a latent s.d., in units."""
        return 1.0

    def dispersion(self, y: Array, unit: float, has_size: bool) -> Parameter | None:
        return None

    def relative_information(self, xp: Backend, dispersion: Tensor, mean: Tensor) -> Tensor:
        """Proportional to a row's information on eta, as a function of the dispersion."""
        return xp.ones_like(dispersion)

    def derivatives(self, outcomes: Array, eta: Array, dispersion: float, *, definite: bool = False) -> RowDerivatives:
        """With `definite`, the information is Fisher's."""
        loglik, table = row_derivatives(self.address, outcomes, eta[0], dispersion)
        information = np.nan_to_num(table[:, r.MEAN_E] ** 2 / table[:, r.VAR]) if definite else -table[:, r.L_EE]
        return RowDerivatives(
            loglik, table[None, :, r.L_E], information[None, None], table[:, r.L_A].sum(), table[None, :, r.L_EA]
        )

    def log_densities(self, outcomes: Array, eta: Array, dispersion: Array) -> Array:
        """For eta[draw, row] and dispersion[draw]."""
        return log_densities(self.address, outcomes, np.ascontiguousarray(eta), np.ascontiguousarray(dispersion))

    def expectation(self, eta: Array, size: Array) -> Array:
        """What fitted values and forecasts average."""
        return self.mean(eta, size)

    @abstractmethod
    def mean(self, eta: Array, size: Array) -> Array: ...

    @abstractmethod
    def variance(self, eta: Array, size: Array, dispersion: Array) -> Array: ...

    @abstractmethod
    def cdf(self, y: Array, eta: Array, size: Array, dispersion: Array) -> Array: ...

    @abstractmethod
    def draw(self, eta: Array, size: Array, dispersion: Array, rng: np.random.Generator) -> Array:
        """Responses as floats, in the shape of `eta`."""

    @abstractmethod
    def graph_moments(self, xp: Backend, eta: Tensor, size: Tensor, dispersion: Tensor) -> tuple[Tensor, Tensor]:
        """Mean and variance, in PyTensor."""

    @abstractmethod
    def observe(self, name: str, eta: Tensor, size: Tensor, dispersion: Tensor, **options: Any) -> Tensor:
        """The observed variable of a PyMC model."""


def count_faults(y: Array) -> list[Fault]:
    return [((y < 0) | (y != np.round(y)), "must be a count: a whole number, 0 or more")]
