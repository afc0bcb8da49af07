"""What every estimator asks of a likelihood."""

from abc import ABC, abstractmethod

import numpy as np

from bayes_panels.kernels.newton import Slope
from bayes_panels.kernels.row import CONSTANT
from bayes_panels.maximum_likelihood.estimate import Conditional
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values


class Likelihood(ABC):
    """Derivatives are by the labels, on their natural scale and in their order."""

    has_hessian = False  # This says whether it has a Hessian for steps.
    exact_hessian = False  # This says whether that Hessian serves for standard errors too.
    # It is true if a gradient keeps a share of the error of the one before, until `settle` is called.
    is_iterative = False

    def __init__(self, spec: Specification) -> None:
        self.spec, self.parameters = spec, spec.parameters

    @property
    def rounding(self) -> float:
        """A value has about this rounding error."""
        return self._rounding_of_rows + sum(term.rounding for term in self.spec.latent)

    @property
    def _rounding_of_rows(self) -> float:
        """A row's log-density cancels terms as large as its constant."""
        return 1e-15 * np.abs(self.spec.outcomes[:, CONSTANT]).sum()

    @abstractmethod
    def gradient(self, values: Values) -> Slope: ...

    def slope(self, values: Values) -> Slope:
        """Return `gradient`, for a caller that will ask for no Hessian at these values."""
        return self.gradient(values)

    def value(self, values: Values) -> float:
        return self.slope(values).value

    def from_afar(self, start: Values) -> tuple["Likelihood", Values]:
        """Return the forms of the likelihood and of a start that suit a search from far away."""
        return self, start

    def settle(self, values: Values) -> None:  # noqa: B027
        """Make the next gradient at these values as exact as it can be."""

    def hessian(self, values: Values) -> Array:
        raise NotImplementedError

    def information(self, values: Values) -> Array:
        return -self.hessian(values)

    def fixed_information(self, values: Values) -> Array | None:
        """Return the fixed effects' block of the information, or nearly that, where it costs less than differences."""
        return None

    def conditional(self, values: Values) -> Conditional:
        return Conditional()
