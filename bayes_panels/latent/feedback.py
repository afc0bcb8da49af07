"""Laplace's approximation under GLARMA feedback.

The recursion carries each element of the field to every later row, so the curvature is dense, and is no sum of the
rows' own. The kernels give it exactly. Third derivatives come from differences of the gradient.
"""

from functools import cached_property, partial

import numpy as np
from scipy import special

from bayes_panels.families.base import shared_values
from bayes_panels.kernels.cholesky import Cholesky
from bayes_panels.kernels.likelihood import feedback, feedback_adjoint
from bayes_panels.kernels.row import EXPECTED, OBSERVED
from bayes_panels.kernels.row_source import row_address
from bayes_panels.latent.field import Prior
from bayes_panels.latent.gaussian import Gaussian
from bayes_panels.latent.laplace import CLOSE_MODE, Approximation, LaplaceApproximation
from bayes_panels.latent.newton import Step, find_mode
from bayes_panels.latent.system import LatentSystem
from bayes_panels.model.given_latent import GivenLatent
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values

MOST_ELEMENTS = 500
MOST_WORK = 2e9  # This limits rows x elements**2.
DIFFERENCE = 0.02  # This is in standard deviations of the field given the data.
REMAINDER_POINTS = 5


def fits_dense_field(spec: Specification) -> bool:
    """Say whether the model has feedback beside latent terms that are few, and are no processes in time."""
    if not (spec.feedback and spec.latent) or any(term.in_time or term.acts_through_feedback for term in spec.latent):
        return False
    return spec.latent_size <= MOST_ELEMENTS and len(spec.observed) * spec.latent_size**2 <= MOST_WORK


class _Run:
    """Runs the recursion from eta without feedback, which is `base`[channel, row]."""

    def __init__(self, spec: Specification, values: Values, base: Array) -> None:
        term = spec.feedback
        assert term
        shared = np.array(shared_values(spec.family, NUMPY, values), float)
        address = np.array([row_address(spec.family.source(term.residuals))])
        self.base = base
        self._constants = (shared, *term.matrices(values), address, spec.outcomes, *term.layout)
        self._coefficients = term.phi, term.theta

    def loglik_and_eta(self, move: Array) -> tuple[float, Array]:
        """Return the log-likelihood and eta, with a move added to the base."""
        loglik, eta, _, _ = feedback((self.base + move).ravel(), *self._constants)
        return loglik[0], eta.reshape(self.base.shape)

    def gradient(self, move: Array) -> Array:
        """Return the log-likelihood's gradient there, as one vector that `split` takes apart."""
        base = (self.base + move).ravel()
        _, _, memory, tape = feedback(base, *self._constants)
        parts = feedback_adjoint(np.ones(1), np.zeros(len(base)), memory, tape, base, *self._constants)
        return np.concatenate([part.ravel() for part in parts])

    def split(self, gradient: Array) -> tuple[Array, Array, Values]:
        """Return the parts by the base, by the family's shared parameters and by the GLARMA coefficients."""
        shared, phi = self._constants[:2]
        by_base, by_shared, *by_lags = np.split(gradient, np.cumsum([self.base.size, shared.size, phi.size]))
        by_coefficients = {
            parameter.name: by_lag[parameter.places.ravel() >= 0]
            for parameter, by_lag in zip(self._coefficients, by_lags, strict=True)
        }
        return by_base.reshape(self.base.shape), by_shared, by_coefficients


class _Point:
    """Holds a point on the way to the field's mode. Its curvature is worked out only if a step is taken from it."""

    def __init__(self, engine: "FeedbackApproximation", values: Values, prior: Prior, run: _Run, x: Array) -> None:
        self.x = x
        self._engine, self._values, self._prior, self._run = engine, values, prior, run
        self._move, self._pull = engine.system.predict(x), engine.system.pull(prior, x)
        self.loglik, self.eta = run.loglik_and_eta(self._move)
        self.log_density = np.fmax(self.loglik - x @ self._pull / 2, -np.inf)  # fmax turns NaN to -inf.

    def _factor(self, order: int) -> Cholesky:
        curvature = self._engine.curvature(self._values, self._run.base + self._move, order)
        return self._engine.system.pattern.factor(self._prior.precision + curvature)

    @cached_property
    def gaussian(self) -> Gaussian:
        factor = self._factor(OBSERVED)
        factor = factor if factor.is_definite else self._factor(EXPECTED)
        return Gaussian(self._engine.system, self._prior, factor, self.x)

    @property
    def step(self) -> Step:
        by_base = self._run.split(self._run.gradient(self._move))[0]
        slope = self._engine.system.gather(by_base) - self._pull
        move = self.gaussian.factor.solve(slope)
        return Step(move, move @ slope)


class FeedbackApproximation(LaplaceApproximation):
    """Its system must be dense."""

    def __init__(self, spec: Specification, system: LatentSystem, constants: Array | float = 0.0) -> None:
        super().__init__(spec, system, constants)
        channels = np.zeros(system.size, np.int64)
        columns = np.empty((len(spec.observed), system.size))
        for element, unit in enumerate(np.eye(system.size)):
            by_channel = system.predict(unit)
            channels[element] = by_channel.any(axis=1).argmax()
            columns[:, element] = by_channel[channels[element]]
        self._given = GivenLatent(spec, columns, channels)
        smooths_first = sorted(spec.latent, key=lambda term: (not term.is_smooth, term.size))
        self._order = np.concatenate([system.places[term.name] for term in smooths_first])

    def curvature(self, values: Values, base: Array, order: int) -> Array:
        """Return minus the log-likelihood's Hessian by the field, on the pattern."""
        pattern, hessian = self.system.pattern, self._given(values, base, order).hessian
        return -np.append(np.diag(hessian)[: pattern.size], hessian[pattern.rows, pattern.columns])

    def _run(self, values: Values) -> _Run:
        return _Run(self.spec, values, self.spec.observed_fixed_part(values))

    def approximate(self, values: Values, tolerance: float = CLOSE_MODE) -> Approximation:
        point_at = partial(_Point, self, values, self.prior(values), self._run(values))
        start = max(point_at(self.last_mean), point_at(np.zeros(self.system.size)), key=lambda at: at.log_density)
        search = find_mode(start, point_at, tolerance)
        mode = search.mode
        log_marginal = mode.gaussian.log_marginal(mode.loglik) if search.converged else np.nan
        if np.isfinite(log_marginal):
            self.last_mean = mode.x
        return Approximation(mode.gaussian, mode.eta, self.rows_at(mode.eta, values), log_marginal)

    def _axes(self, gaussian: Gaussian) -> Array:
        """Return the rows of a triangular root of the covariance. Each of the last moves one random effect alone."""
        in_order = np.eye(self.system.size)[self._order]
        covariance = gaussian.factor.covariance_of(in_order)
        scales = np.sqrt(np.diag(covariance))
        try:
            return (np.linalg.cholesky(covariance / np.outer(scales, scales)).T * scales) @ in_order
        except np.linalg.LinAlgError:
            return np.nan * in_order

    def _through_determinant(self, run: _Run, gaussian: Gaussian) -> Array:
        """Return what the determinant adds to the gradient of the run, with the mode held.

        It is half the trace of the covariance times the third derivatives, which is half the sum of the gradient's
        second differences along the axes.
        """
        mode = self.system.predict(gaussian.mean)
        at_mode = run.gradient(mode)
        steps = map(self.system.predict, DIFFERENCE * self._axes(gaussian))
        bends = (run.gradient(mode + step) + run.gradient(mode - step) - 2 * at_mode for step in steps)
        return sum(bends, 0 * at_mode) / (2 * DIFFERENCE**2)

    def mean_shift(self, values: Values, approximation: Approximation) -> Array:
        """Return the field's mean less its mode, to first order."""
        run = self._run(values)
        by_base = run.split(self._through_determinant(run, approximation.gaussian))[0]
        return approximation.gaussian.factor.solve(self.system.gather(by_base))

    def gradient(self, values: Values, approximation: Approximation) -> Array:
        system, gaussian, run = self.system, approximation.gaussian, self._run(values)
        through_determinant = self._through_determinant(run, gaussian)
        pull = system.gather(run.split(through_determinant)[0])
        through_mode = gaussian.factor.solve(pull)
        share = DIFFERENCE / max(np.sqrt(abs(through_mode @ pull)), 1.0)
        mode, step = system.predict(gaussian.mean), system.predict(share * through_mode)
        moved = (run.gradient(mode + step) - run.gradient(mode - step)) / (2 * share)
        by_base, by_shared, by_coefficients = run.split(run.gradient(mode) + through_determinant + moved)
        moments = self.moments(gaussian, through_mode)
        return self.by_labels(values, by_base, moments, by_shared, by_coefficients)

    def remainder(self, values: Values, approximation: Approximation) -> float:
        """Return what the approximation omits along each axis alone, by Gauss-Hermite quadrature."""
        gaussian = approximation.gaussian
        point_at = partial(_Point, self, values, gaussian.prior, self._run(values))
        nodes, weights = special.roots_hermitenorm(REMAINDER_POINTS)
        densities = [[point_at(gaussian.mean + z * axis).log_density for z in nodes] for axis in self._axes(gaussian)]
        beyond_normal = np.array(densities) - point_at(gaussian.mean).log_density + nodes**2 / 2
        return float(special.logsumexp(beyond_normal, axis=1, b=weights / weights.sum()).sum())
