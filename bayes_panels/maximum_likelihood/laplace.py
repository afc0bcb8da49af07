"""The likelihood with any latent terms integrated out, by Laplace's approximation or by expectation propagation."""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from itertools import product

import numpy as np

from bayes_panels.kernels.newton import Slope, definite_root
from bayes_panels.latent.expectation_propagation import ExpectationPropagation
from bayes_panels.latent.feedback import FeedbackApproximation
from bayes_panels.latent.field import UNIT_DENSITY
from bayes_panels.latent.laplace import Approximation, LaplaceApproximation
from bayes_panels.latent.remainder import row_remainder
from bayes_panels.latent.system import LatentSystem
from bayes_panels.maximum_likelihood.estimate import Conditional, Estimate
from bayes_panels.maximum_likelihood.likelihood import Likelihood
from bayes_panels.maximum_likelihood.search import Search
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values

ROUGH_MODE = 0.01  # This is near enough to choose among starts.
MOST_CANDIDATES = 60  # With more combinations of starts, the terms take turns.
LEVEL_STEP = 1e-3  # This is in standard errors.
USUAL_STEPS = 9  # A smooth whose search needs more steps is often on its way to a straight line.
ROWS_FOR_ELEMENT = 20  # A field with so many rows for each element counts as small.


def best_candidate(spec: Specification, start: Values, loglik: Callable[[Values], float]) -> Values:
    """Return the best of the terms' candidate starts. From a wrong one, a variance can collapse and stay there."""
    options = [term.starts() for term in spec.latent]
    if spec.noise:
        options.append([{spec.noise.name: start[spec.noise.name] * share} for share in (1, 0.5, 0.1)])
    are_few = np.prod([len(starts) for starts in options]) <= MOST_CANDIDATES
    for group in [options] if are_few else [[starts] for starts in options]:
        candidates = [reduce(operator.or_, parts, start) for parts in product(*group)]
        start = max(candidates, key=lambda values: np.nan_to_num(loglik(values), nan=-np.inf))
    return start


class Laplace(Likelihood):
    """Paths start diffusely, so this likelihood ignores a coefficient that carries a centred path's mean.

    A search holds such coefficients near an `anchor`, and `with_levels` then adds the paths' means to them.
    """

    approximation: type[LaplaceApproximation] = LaplaceApproximation
    tolerance = 1e-9  # This is the search's tolerance.

    def __init__(self, spec: Specification) -> None:
        super().__init__(spec)
        if "latent system" not in spec.summaries:
            spec.summaries["latent system"] = LatentSystem(spec, is_dense=bool(spec.feedback))
        self.system: LatentSystem = spec.summaries["latent system"]
        self.levels = self.system.levels()
        self.engine = self.approximation(spec, self.system, UNIT_DENSITY * self.levels.is_spare)
        # These are the fixed effects, and a precision that holds them there.
        self._anchor: tuple[Array, Array] | None = None
        # This holds the point of the last gradient, and the field there.
        self._latest: tuple[Array, Approximation] | None = None

    def value(self, values: Values) -> float:
        return self.engine.approximate(values).log_marginal

    def rough_value(self, values: Values) -> float:
        return self.engine.approximate(values, ROUGH_MODE).log_marginal

    def gradient(self, values: Values) -> Slope:
        approximation = self.engine.approximate(values)
        if not np.isfinite(approximation.log_marginal):
            return Slope(np.nan, np.full(len(self.spec.labels), np.nan))
        self._latest = (self.spec.flatten(values), approximation) if self._has_small_field else None
        gradient = self.engine.gradient(values, approximation)
        if not self._anchor:
            return Slope(approximation.log_marginal, gradient)
        beta, precision = self._anchor
        pull = precision @ (values["beta"] - beta)
        gradient[: len(beta)] -= pull
        return Slope(approximation.log_marginal - pull @ (values["beta"] - beta) / 2, gradient)

    def remainder(self, values: Values) -> float:
        """Return a rough estimate of what Laplace's approximation of the log-likelihood lacks."""
        return row_remainder(self.spec, self.system, values, self.engine.approximate(values))

    def best_start(self, start: Values) -> Values:
        return best_candidate(self.spec, start, self.rough_value)

    def beta_with_levels(self, values: Values, x: Array) -> Array:
        return values["beta"] + x @ self.levels.weights.T @ self.levels.to_beta

    def anchored(self, values: Values) -> Values:
        """Return values at which the centred paths have mean zero, and hold the coefficients that carry them there."""
        if not len(self.levels.weights):
            return values
        gaussian = self.engine.approximate(values).gaussian
        beta = self.beta_with_levels(values, gaussian.mean)
        to_levels = np.linalg.pinv(self.levels.to_beta)
        root = to_levels @ definite_root(-gaussian.factor.covariance_of(self.levels.weights))
        self._anchor = beta, root @ root.T
        return values | {"beta": beta}

    def with_levels(self, estimate: Estimate) -> Estimate:
        """Add the centred paths' means to the coefficients that carry them.

        By the delta method, the error of such a mean is its s.d. at the estimates, and what it inherits from theirs.
        """
        if not (len(self.levels.weights) and np.isfinite(estimate.loglik)):
            return estimate
        spec, values = self.spec, estimate.values
        self.settle(values)
        gaussian = self.engine.approximate(values).gaussian
        beta = self.beta_with_levels(values, gaussian.mean)
        root = estimate.cov_root
        for direction in root.T:
            moved = spec.unflatten(spec.flatten(values) + LEVEL_STEP * direction)
            there = self.beta_with_levels(moved, self.engine.approximate(moved).gaussian.mean)
            direction[: len(beta)] = np.nan_to_num(there - beta) / LEVEL_STEP
        cov = root @ root.T
        to_beta = self.levels.to_beta
        cov[: len(beta), : len(beta)] += to_beta.T @ gaussian.factor.covariance_of(self.levels.weights) @ to_beta
        return replace(estimate, values=values | {"beta": beta}, cov=np.where(np.isnan(estimate.cov), np.nan, cov))

    def from_afar(self, start: Values) -> tuple[Likelihood, Values]:
        return self, self.anchored(start)

    def fit(self, start: Values, max_iterations: int, method: str, cov: Array | None = None) -> Estimate:
        search = Search(self, self.anchored(start), max_iterations)
        bends = [parameter for term in self.spec.latent if term.is_smooth for parameter in term.parameters]
        pauses = bool(bends) and max_iterations > USUAL_STEPS
        search.run(self.tolerance, USUAL_STEPS if pauses else None, cov)
        if pauses and search.optimum.failure and search.iterations == USUAL_STEPS:
            search.leap_to_zero(bends)
            search.run(self.tolerance, max_iterations - USUAL_STEPS)
        return self.with_levels(search.finish(method))

    def fixed_covariance(self, values: Values) -> Array:
        """Return the fixed effects' covariance, with the latent terms integrated out and the variances held."""
        weights = self.levels.weights
        if not self.spec.design.size:
            return np.zeros((0, 0))
        approximation = self.engine.approximate(values)
        information, moves = self._with_mode_following(approximation)
        if len(weights):
            drifts = moves @ weights.T
            information += drifts @ np.linalg.solve(approximation.gaussian.factor.covariance_of(weights), drifts.T)
        root = definite_root(-information)
        return root @ root.T

    def _with_mode_following(self, approximation: Approximation) -> tuple[Array, Array]:
        """Return the fixed effects' information where the mode follows them, and its slopes [coefficient, element]."""
        design, channels = self.spec.design, self.spec.fixed.channels
        weighted = approximation.rows.information[:, channels].swapaxes(0, 1) * design.T[:, None]
        cross_terms = np.array([self.system.gather(part) for part in weighted])
        moves = -np.array([approximation.gaussian.factor.solve(column) for column in cross_terms])
        by_channel = weighted.reshape(-1, len(design)) @ design
        information = by_channel.reshape(len(channels), -1, len(channels))[:, channels, np.arange(len(channels))]
        return information + cross_terms @ moves.T, moves

    @property
    def _has_small_field(self) -> bool:
        """Each latent value then rests on many rows, so the mode is nearly linear in the fixed effects."""
        spec = self.spec
        is_plain = len(spec.fixed.channels) > 1 and not (self.system.paths or spec.feedback)
        return is_plain and self.system.size * ROWS_FOR_ELEMENT <= len(spec.observed)

    def fixed_information(self, values: Values) -> Array | None:
        """It leaves out how the log-determinant bends with the fixed effects."""
        if self.is_iterative or not self._has_small_field:
            return None
        is_latest = self._latest and np.array_equal(self._latest[0], self.spec.flatten(values))
        approximation = self._latest[1] if self._latest and is_latest else self.engine.approximate(values)
        return self._with_mode_following(approximation)[0]

    def conditional(self, values: Values) -> Conditional:
        system = self.system
        approximation = self.engine.approximate(values)
        gaussian = approximation.gaussian
        has_levels = bool(len(self.levels.weights))

        def draw(rng: np.random.Generator, count: int) -> Values:
            x = gaussian.draw(rng, count)
            return system.split(x) | ({"beta": self.beta_with_levels(values, x)} if has_levels else {})

        def spreads(name: str, by_term: Array, by_beta: Array) -> Array:
            combinations = np.zeros((len(by_term), system.size))
            combinations[:, system.places[name]] = by_term
            return gaussian.factor.sds_of(combinations)

        def slopes() -> Values:
            return system.split(self._with_mode_following(approximation)[1])

        sd = np.sqrt(gaussian.factor.variances)
        beta = self.beta_with_levels(values, gaussian.mean) if has_levels else None
        by_beta = slopes if self._has_small_field else None
        return Conditional(system.split(gaussian.mean), system.split(sd), draw, spreads, beta=beta, by_beta=by_beta)


class LaplaceWithFeedback(Laplace):
    approximation = FeedbackApproximation
    engine: FeedbackApproximation
    tolerance = 1e-7  # The gradient's differences leave it less exact.

    def remainder(self, values: Values) -> float:
        return self.engine.remainder(values, self.engine.approximate(values))


class Propagated(Laplace):
    approximation = ExpectationPropagation
    is_iterative = True

    def __init__(self, spec: Specification) -> None:
        super().__init__(spec)
        # Each row's site leaves an error in the value, and a search must not try to gain less than their sum.
        self.tolerance = float(np.clip(1e-9 * len(spec.observed), 1e-6, 1e-3))

    def settle(self, values: Values) -> None:
        self.engine.settle(values)

    def rough_value(self, values: Values) -> float:
        return self.engine.approximate(values, 1.0).log_marginal

    def conditional(self, values: Values) -> Conditional:
        self.settle(values)
        return super().conditional(values)
