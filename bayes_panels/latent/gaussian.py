"""The Gaussian integral: the field's distribution under a likelihood that is, or is taken to be, normal in it."""

from dataclasses import dataclass

import numpy as np

from bayes_panels.kernels.cholesky import Cholesky
from bayes_panels.latent.field import LatentField, Prior, constants_logdet
from bayes_panels.parameters.backend import Array

VAST_PRECISION = 1e300  # The selected inverse may multiply a pivot by zero, so it cannot be infinite.


def holding(factor: Cholesky, elements: Array | slice) -> Cholesky:
    """Return the factor given its last elements, in a form whose selected inverse is finite."""
    held = factor.given(elements)
    held.pivots[elements] = VAST_PRECISION
    return held


@dataclass(frozen=True)
class Gaussian:
    """Describes the field given the data. Its precision is the prior's plus the curvature of the log-likelihood."""

    field: LatentField
    prior: Prior
    factor: Cholesky
    mean: Array

    @classmethod
    def canonical(cls, field: LatentField, prior: Prior, linear: Array, curvature: Array) -> "Gaussian":
        """Combine the prior with a likelihood that is proportional to exp(linear . x - x' curvature x / 2)."""
        factor = field.pattern.factor(prior.precision + curvature)
        if np.ndim(prior.mean):
            linear = linear + field.pull(prior, np.asarray(prior.mean))
        return cls(field, prior, factor, factor.solve(linear))

    def log_marginal(self, loglik: float) -> float:
        """Return the log of the integral of prior times likelihood, given the log-likelihood at the mean."""
        deviation = self.mean - self.prior.mean
        squares = deviation @ self.field.pull(self.prior, deviation)
        return float(loglik + (self.prior.logdet - self.factor.logdet - squares) / 2)

    def given_fixed(self) -> "Gaussian":
        """Hold the fixed effects at their mean, so that only the latent terms vary and are integrated out."""
        fixed = self.field.fixed
        prior = self.prior._replace(logdet=self.prior.logdet - constants_logdet(self.prior.precision[fixed]))
        return Gaussian(self.field, prior, holding(self.factor, fixed), self.mean)

    @property
    def second_moments(self) -> Array:
        """Return E[x_row x_column] for each entry of the prior precision."""
        return self.field.on_entries(self.factor.selected_inverse) + self.field.products(self.mean, self.mean)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        draws = self.factor.draw(rng, count)
        draws += self.mean
        return draws
