"""Laplace's approximation: the Gaussian with the field's mode and the curvature there. For normal rows it is exact."""

import copy
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from bayes_panels.families.evaluation import RowDerivatives, loglik_derivatives
from bayes_panels.kernels.cholesky import Cholesky
from bayes_panels.latent.field import Prior
from bayes_panels.latent.gaussian import Gaussian
from bayes_panels.latent.newton import NO_GAIN, Expansion, Iterate, find_mode
from bayes_panels.latent.system import LatentSystem
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values

THIRD_DERIVATIVE_STEP = 1e-4
# With so many multiplications for each row, a factorisation costs more than several passes over the rows.
COSTLY_FACTOR = 60
MANY_SLOTS = 12  # The same holds of the curvature, where a row has more than these.
SMALL_MOVE = 5.0  # Within this of the last mode's log-density, no start from zero is tried.
CLOSE_MODE = 1e-10  # This bounds the last gain of Newton's method.


class Approximation(NamedTuple):
    """Describes the field given the data and the parameters."""

    gaussian: Gaussian
    eta: Array  # This is eta at the field's mean.
    rows: RowDerivatives  # These are of the normal likelihood that stands in for the rows' likelihood there.
    log_marginal: float  # This is NaN where the iterations failed.


class Skew(NamedTuple):
    """Holds how the rows' third derivatives make the log-determinant follow eta and the family's parameters."""

    by_eta: Array
    by_shared: Array
    of_mean: Array  # This is the field's mean less its mode.


class LaplaceApproximation:
    """Integrates the field out, at one set of parameters after another. Each starts from the one before.

    `constants` are the precisions of the constants' priors, with zero for a flat one. Where the system holds the fixed
    effects, it holds their differences from values["beta"], which is then the mean of their prior.
    """

    def __init__(self, spec: Specification, system: LatentSystem, constants: Array | float = 0.0) -> None:
        self.spec, self.system, self.constants = spec, system, constants
        self.last_mean = np.zeros(system.size)
        self._last_factor: Cholesky | None = None
        self._last_log_density = np.nan

    def rows_at(self, eta: Array, values: Values, definite: bool = False) -> RowDerivatives:
        return loglik_derivatives(self.spec.family, self.spec.outcomes, eta, values, definite=definite)

    def prior(self, values: Values) -> Prior:
        return self.system.prior(values, self.constants)

    def settle(self, values: Values) -> None:
        """Leave no error at these values for the next approximation to inherit."""
        self.approximate(values)

    def branch(self, accuracy: float) -> Self:
        """Return a copy that starts from here, and may stop at about this error in the log marginal."""
        return copy.copy(self)

    def approximate(self, values: Values, tolerance: float = CLOSE_MODE) -> Approximation:
        system = self.system
        offset = self.spec.observed_fixed_part(values)

        def expand(x: Array, definite: bool) -> Expansion:
            return Expansion(system, self.rows_at(offset + system.predict(x), values, definite))

        iterate = partial(Iterate, self.prior(values), expand)
        start = iterate(self.last_mean)
        if not abs(start.log_density - self._last_log_density) < SMALL_MOVE:
            start = max(start, iterate(np.zeros(system.size)), key=lambda point: point.log_density)
        is_costly = system.pattern.work > COSTLY_FACTOR * offset.size or len(system.design.elements) > MANY_SLOTS
        if self._last_factor and is_costly:
            start = start.after_chord_steps(self._last_factor, max(tolerance**2, NO_GAIN))
        search = find_mode(start, iterate, tolerance)
        mode = search.mode
        log_marginal = mode.gaussian.log_marginal(mode.rows.loglik) if search.converged else np.nan
        if np.isfinite(log_marginal):
            self.last_mean, self._last_factor = mode.x, mode.gaussian.factor
            self._last_log_density = mode.log_density
        return Approximation(mode.gaussian, offset + system.predict(mode.x), mode.rows, log_marginal)

    def skew(self, values: Values, approximation: Approximation) -> Skew:
        gaussian, eta, _, _ = approximation
        covariances = self.system.eta_covariances(gaussian.factor)
        by_eta, by_shared = np.zeros(eta.shape), np.zeros(len(approximation.rows.by_parameters))
        for channel, step in enumerate(THIRD_DERIVATIVE_STEP * self.spec.channel_scales):
            move = step * np.eye(len(eta))[channel, :, None]
            ahead, behind = (self.rows_at(eta + side * move, values) for side in (1, -1))
            change = behind.information - ahead.information
            by_eta[channel] = np.einsum("abn,abn->n", covariances, change) / (4 * step)
            change = ahead.score_by_parameters - behind.score_by_parameters
            by_shared += np.einsum("pbn,bn->p", change, covariances[channel]) / (4 * step)
        return Skew(by_eta, by_shared, gaussian.factor.solve(self.system.gather(by_eta)))

    def gradient(self, values: Values, approximation: Approximation) -> Array:
        """Return the gradient of the log marginal by the labels.

        The determinant moves with the parameters and with the mode, which brings in the rows' third derivatives.
        """
        system, (gaussian, _, rows, _) = self.system, approximation
        through_determinant, by_shared, through_mode = self.skew(values, approximation)
        by_shared += rows.by_parameters
        moved = system.predict(through_mode)
        by_eta = rows.score + through_determinant - np.einsum("abn,bn->an", rows.information, moved)
        by_shared += np.einsum("pbn,bn->p", rows.score_by_parameters, moved)
        return self.by_labels(values, by_eta, self.moments(gaussian, through_mode), by_shared)

    def moments(self, gaussian: Gaussian, through_mode: Array) -> Array:
        """Return the second moments on Q's entries, with the first-order effect of a mean that lies off the mode."""
        moments = gaussian.second_moments + self.system.products(gaussian.mean, through_mode)
        return moments + self.system.products(through_mode, gaussian.mean)

    def by_labels(
        self, values: Values, by_eta: Array, moments: Array, by_shared: Array, by_feedback: Values | None = None
    ) -> Array:
        """Assemble a gradient from its parts: by each row's eta, by Q's entries and by the family's parameters."""
        spec = self.spec
        by_beta = (by_eta @ spec.design)[spec.fixed.channels, np.arange(spec.design.shape[1])]
        parts = self.system.prior_gradient(values, moments) | {"beta": by_beta} | (by_feedback or {})
        for term in spec.observation_driven:
            parts |= term.gradient(values, by_eta)
        return spec.flatten(parts | dict(zip(spec.family.shared, by_shared[:, None], strict=True)))
