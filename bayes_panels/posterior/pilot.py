"""A quick fit that finds the Gaussian approximation, from which the sampler's coordinates are made.

Penalised quasi-likelihood: linearise at the latent mode, move the variances to the best fit of that linear
model, and repeat. Its errors cost the sampler time, never correctness.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayes_panels.families.evaluation import loglik_derivatives
from bayes_panels.kernels.newton import Slope, maximise
from bayes_panels.kernels.recursion import filter_columns
from bayes_panels.kernels.row import EXPECTED
from bayes_panels.latent.expectation_propagation import ExpectationPropagation
from bayes_panels.latent.gaussian import Gaussian
from bayes_panels.latent.newton import Expansion, Iterate, find_mode
from bayes_panels.latent.shared import best_shared
from bayes_panels.latent.system import LatentSystem
from bayes_panels.model.given_latent import Derivatives, GivenLatent
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.parameters.coordinates import Coordinates
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.parameters.support import REAL
from bayes_panels.posterior.approximation import (
    LIKELIHOOD_WORK,
    GaussianApproximation,
    affordable_system,
    constant_precisions,
    typical_information,
    warn_if_slow,
)
from bayes_panels.terms.glarma import Filtered

ROUNDS = 8
SETTLED = 0.1  # This is a move on a log or logit scale.
# Where the data say this little about a typical element, their likelihood is nearer a step than a bell, and
# the approximation is given half its weight.
WEAK_INFORMATION = 0.28
WIDE_ETA = 2.5  # At this variance of a row's eta, its site is given half its weight.
COSTLY_VARIANCE = 30.0  # This variance of a whitened direction about halves the effective draws.
MOST_WORK_PER_ROW = 3000
ROUGH_SITES = 0.05  # Expectation propagation may leave this divergence.


def approximate_likelihood(spec: Specification) -> GaussianApproximation:
    with np.errstate(all="ignore"):
        pilot = _Pilot(spec, *affordable_system(spec))
        warn_if_slow(pilot.system)
        approximation = pilot.run()
        if approximation.system.is_whole:
            return approximation
        # Directions that the blocks miss are explored slowly. More ties pay if they cost less than that.
        work = approximation.system.pattern.work
        loss = 1 + pilot.worst_variance() / COSTLY_VARIANCE
        allowed = (LIKELIHOOD_WORK + work / len(spec.observed)) * loss - LIKELIHOOD_WORK
        system, tied = affordable_system(spec, min(allowed, MOST_WORK_PER_ROW))
        return _Pilot(spec, system, tied).run() if system.pattern.work > work else approximation


class _Penalty:
    """Approximates the priors of some parameters by normals on their unbounded scale."""

    def __init__(self, parameters: list[Parameter]) -> None:
        self.parameters = parameters
        self.moments = {parameter.name: parameter.normal_approximation() for parameter in parameters}

    def starts(self) -> Values:
        """Return each parameter's start, moved to within two s.d.s of its prior mean."""
        starts = {}
        for parameter in self.parameters:
            mean, sd = self.moments[parameter.name]
            starts[parameter.name] = parameter.constrain(
                np.clip(parameter.unconstrain(parameter.start), mean - 2 * sd, mean + 2 * sd)
            )
        return starts

    def of(self, parameter: Parameter, free: Array | float) -> float:
        mean, sd = self.moments[parameter.name]
        # Half the precision, since a log or logit prior's tail is longer than a normal's.
        return float(np.sum(((free - mean) / sd) ** 2) / 4)

    def __call__(self, space: Coordinates, point: Array) -> float:
        return -sum(self.of(parameter, space.free(parameter, point)) for parameter in space.parameters)


class _Pilot:
    def __init__(self, spec: Specification, system: LatentSystem, tied: list[str]) -> None:
        self.spec, self.system, self.tied = spec, system, tied
        self.beta = beta = spec.fixed.coefficients
        moments = np.array([prior.normal_approximation(prior.support) for prior in beta.priors]).reshape(-1, 2)
        self.beta_mean = moments[:, 0].copy()
        self.beta_sd = moments[:, 1].copy()
        for path in (path for path in self.system.paths if path.name in self.tied):
            # Such a coefficient stands in x as the path's start, of which a prior on its mean says little.
            carries = np.abs(path.to_beta).T @ path.starting_sd[:, 0, 0]
            self.beta_sd = np.where(
                [parameter.support == REAL for parameter in beta.priors],
                np.maximum(self.beta_sd, carries),
                self.beta_sd,
            )
        self.constants = constant_precisions(self.system, self.tied, self.beta_sd)
        self.bounded = [(at, prior.support) for at, prior in enumerate(beta.priors) if prior.support != REAL]
        # A linear model stands for a GLM's dispersion too, but not for other parameters.
        self.dispersions = spec.family_parameters if spec.family.is_exponential and not spec.family.is_weighted else []
        self.shapes = [parameter for parameter in spec.family_parameters if parameter not in self.dispersions]
        self.shapes += spec.offset_parameters
        self.term_variances = [parameter for term in spec.latent for parameter in term.parameters]
        self.variances = self.term_variances + self.dispersions
        self.penalty = _Penalty(self.variances + self.shapes)
        self.values = spec.starts | self.penalty.starts()
        self.x = np.zeros(self.system.size)
        self._sites: Array | None = None  # Any sites of expectation propagation stand in for the rows.
        self.pool = spec.feedback.pool if spec.feedback else None
        # Raising a pooled mean does to the data what raising every level's deviation does.
        self.shifts = np.zeros((self.pool.width if self.pool else 0, self.system.size))
        if self.pool:
            self.shifts[:, self.system.places[self.pool.name]] = np.tile(np.eye(self.pool.width), len(self.pool.levels))
        self._set_base(beta.to_base(beta.start), beta.intercepts)

    def run(self) -> GaussianApproximation:
        system = self.system
        for _ in range(ROUNDS):
            self._find_mode()
            if self.spec.feedback and not self.pool:
                self._fit_feedback()
            moved = self._fit_shapes() if self.shapes else 0.0
            if self._fit_variances(self.variances) < 0.05 and moved < SETTLED:
                break
        self._find_mode()
        if self._can_propagate:
            self._propagate()
        loose = [path for path in system.paths if path.sums_to_zero and path.name not in self.tied]
        for path in loose:  # Hand the level to the fixed effects, as the model does.
            levels = path.levels(NUMPY, system.split(self.x))
            self.x[system.places[path.name][path.starting[..., 0]]] -= levels[:, None]
            self._set_base(
                self._coefficients(self.x)[0] + self.beta.to_base(levels @ path.to_beta), range(len(self.beta))
            )
        linear, curvature = self._canonical(self._expand(self.x, shrink=True))
        precisions = {
            path.name: curvature[system.places[path.name][path.starting[:, 0, 0]]]
            for path in loose
            if not path.grouping
        }
        by_location = np.array([system.pattern.multiply(curvature, shift) for shift in self.shifts])
        return GaussianApproximation(
            system,
            linear,
            curvature,
            self.beta_mean,
            self.beta_sd,
            self.constants,
            self.tied,
            precisions,
            self.values,
            by_location,
        )

    @property
    def _can_propagate(self) -> bool:
        family = self.spec.family
        is_plain = self.system.is_whole and not (self.bounded or self.spec.feedback)
        return is_plain and family.channels == 1 and family.discrete and family.is_log_concave

    def _propagate(self) -> None:
        """Go on with expectation propagation, whose sites fit rows that say little far better than their curvature."""
        engine = ExpectationPropagation(self.spec, self.system, self.constants)
        engine.last_mean = self.x
        engine = engine.branch(ROUGH_SITES)
        centre = {"beta": self.beta.from_base(NUMPY, self.beta_mean)} if len(self.beta) else {}
        gain = np.inf
        for rounds_left in reversed(range(ROUNDS)):
            approximation = engine.approximate(self.values | centre)
            if not np.isfinite(approximation.log_marginal) or engine.sites is None:
                return
            self._sites, self.x = engine.sites, approximation.gaussian.mean.copy()
            if gain < 0.05 or not rounds_left:
                break
            gain = self._fit_variances(self.term_variances)
        linear, precision = engine.sites  # type: ignore[misc]
        variances = self.system.eta_covariances(approximation.gaussian.factor)[0, 0]
        softened = precision / (1 + variances / WIDE_ETA)
        self._sites = np.array([linear + (softened - precision) * approximation.eta[0], softened])

    def worst_variance(self) -> float:
        """Return the largest posterior variance of any direction of the whitened field, at the pilot's values."""
        system, rows = self._expand(self.x)
        prior = system.prior(self.values, self.constants)
        levels = np.zeros((0, system.size))
        for path in (path for path in system.paths if path.sums_to_zero and path.name not in self.tied):
            levels = np.vstack([levels, np.zeros((path.tracks, system.size))])
            levels[-path.tracks :, system.places[path.name]] = path.level_weights
        return system.worst_variance(prior, rows.information, held=levels)

    def _set_base(self, base: Array, places: range | Array) -> None:
        """Set these fixed effects in x, apart from those that lie outside their prior's support."""
        for at in places:
            free = self.beta.priors[at].support.unconstrain(base[at]) - self.beta_mean[at]
            if np.isfinite(free):
                self.x[self.system.latent_size + at] = free

    def _coefficients(self, x: Array) -> tuple[Array, Array]:
        """Return the base values of the fixed effects, and their derivatives by x."""
        base = self.beta_mean + x[self.system.latent_size :]
        slopes = np.ones(len(self.beta_mean))
        for at, support in self.bounded:
            base[at] = support.constrain(base[at])
            slopes[at] = support.slope(base[at])
        return base, slopes

    def _base(self, x: Array) -> Array:
        """Return eta without feedback, as [channel, row]."""
        with_base = np.append(x[: self.system.latent_size], self._coefficients(x)[0])
        return self.spec.offset_at(self.values) + self.system.predict(with_base)

    def _filtered(self, x: Array) -> Filtered:
        assert self.spec.feedback
        return self.spec.feedback.run(self._base(x), self.values | self.system.split(x))

    def _through_feedback(self, x: Array, run: Filtered, fixed: Array) -> tuple[Array, Array]:
        """Return the derivatives of eta through the feedback, by the latent slots and by the fixed effects."""
        system, feedback = self.system, self.spec.feedback
        assert feedback
        filtering = (feedback.layout, *feedback.matrices(self.values | system.split(x)), run.residual_slopes)
        # A slot whose element changes within a unit has no sparse answer.
        same_unit = np.diff(self.spec.rows.series[self.spec.observed]) == 0
        steady = ~((np.diff(system.design.elements) != 0) & same_unit).any(axis=1) & (system.design.channels == 0)
        for path in system.paths:  # Its starting values must go on matching its states.
            steady[np.isin(system.design.elements[:, 0], system.places[path.name])] = False
        weights = np.where(
            steady[:, None],
            filter_columns(*filtering, np.ascontiguousarray(system.design.weights)),
            system.design.weights,
        )
        for shift in self.shifts:
            weights[shift[system.design.elements[:, 0]] == 1] = (self._filtered(x + 1e-6 * shift).eta - run.eta)[
                0
            ] / 1e-6
        if system.paths:
            return weights, fixed
        filtered = filter_columns(*filtering, np.ascontiguousarray(fixed[:, 0]))
        return weights, np.concatenate([filtered[:, None], fixed[:, 1:]], axis=1)

    def _expand(self, x: Array, definite: bool = True, *, shrink: bool = False) -> Expansion:
        """Expand the log-likelihood about x. Its information is never negative, whatever `definite` says."""
        spec, system = self.spec, self.system
        run = self._filtered(x) if spec.feedback else None
        rows = loglik_derivatives(
            spec.family, spec.outcomes, run.eta if run else self._base(x), self.values, definite=True
        )
        if self._sites is not None:
            linear, precision = self._sites
            score = linear - precision * self._base(x)
            return Expansion(system, rows._replace(score=score, information=precision[None, None]))
        weights, fixed = system.design.weights, system.design.columns
        if self.bounded:
            fixed = fixed * self._coefficients(x)[1][:, None, None]
        if run:
            weights, fixed = self._through_feedback(x, run, fixed)
        if shrink and spec.family.discrete:
            totals = np.einsum("ccn->c", rows.information)[system.design.channels]
            events = totals / [len(np.unique(index)) for index in system.design.elements]
            # A walk pools many rows, however little each says.
            walks = [term in system.paths for term in system.terms for _ in term.index]
            weights = weights * np.where(walks, 1, events / np.hypot(events, WEAK_INFORMATION))[:, None]
        return Expansion(system.with_weights(weights, fixed), rows)

    def _canonical(self, expansion: Expansion) -> tuple[Array, Array]:
        """Return the linear part and the curvature of an expansion about the present x."""
        system, rows = expansion
        curvature = system.curvature(rows.information)
        return system.pattern.multiply(curvature, self.x) + system.gather(rows.score), curvature

    def _iterate(self) -> Callable[[Array], Iterate]:
        return partial(Iterate, self.system.prior(self.values, self.constants), self._expand)

    def _find_mode(self) -> None:
        iterate = self._iterate()
        self.x = find_mode(iterate(self.x), iterate, 0.1).mode.x

    def _fit_feedback(self) -> None:
        spec = self.spec
        base = self._base(self.x)
        assert spec.feedback
        parameters = [parameter for parameter in (spec.feedback.phi, spec.feedback.theta) if len(parameter)]
        given = GivenLatent(spec, np.zeros((len(spec.observed), 0)))
        space = Coordinates(parameters, self.values)
        scale = space.jacobian(np.zeros(space.size))
        size = space.size
        precision = 1 / (4 * np.diag(scale)) ** 2

        def objective(point: Array) -> Derivatives:
            values = space.values(point)
            flat = space.flatten(values)
            loglik, gradient, hessian = given(self.values | values, base, EXPECTED)
            return Derivatives(
                loglik - flat**2 @ precision / 2,
                scale @ (gradient[:size] - precision * flat),
                scale @ (hessian[:size, :size] - np.diag(precision)) @ scale,
            )

        best = maximise(
            lambda point: Slope(*objective(point)[:2]),
            np.zeros(size),
            lambda point: objective(point).hessian,
            tolerance=0.05,
            max_iterations=10,
        )
        self.values |= space.values(best.point)

    def _fit_shapes(self) -> float:
        """Take a step of EM for each shape parameter, and return the length of the longest."""
        gaussian = self._iterate()(self.x).gaussian.given_fixed()
        variance = self.system.eta_covariances(gaussian.factor)[0, 0].clip(0)
        eta = self._filtered(self.x).eta if self.spec.feedback else self._base(self.x)
        longest = 0.0
        for parameter in self.shapes:
            best = best_shared(
                self.spec, parameter, self.values, eta, variance, partial(self.penalty.of, parameter), SETTLED / 5
            )
            longest = max(
                longest, abs(parameter.unconstrain(best) - parameter.unconstrain(self.values[parameter.name])).item()
            )
            eta = eta - self.spec.offset_at(self.values)
            self.values[parameter.name] = best
            eta += self.spec.offset_at(self.values)
        return longest

    def _fit_variances(self, variances: list[Parameter]) -> float:
        """Maximise the linearised model's marginal likelihood, and return how much its log rose."""
        spec, system = self.spec, self.system
        expansion = self._expand(self.x)
        linear, curvature = self._canonical(expansion)
        rows = expansion.rows
        working_squares = np.sum(rows.score[0] ** 2 / (rows.information[0, 0] + 1e-300))
        squares = self.x @ (linear + expansion.system.gather(rows.score)) + (working_squares if self.dispersions else 0)
        at_pilot = typical_information(NUMPY, spec, self.values)[0]
        space = Coordinates(variances, self.values)

        def moved(values: Values) -> Array:
            if not self.pool:
                return np.zeros(system.size)
            return (self.pool.location(NUMPY, values) - self.pool.location(NUMPY, self.values)) @ self.shifts

        def marginal(point: Array) -> float:
            values = self.values | space.values(point)
            weight = typical_information(NUMPY, spec, values)[0] / at_pilot
            shift = moved(values)
            left = linear - system.pattern.multiply(curvature, shift) if self.pool else linear
            prior = system.prior(values, self.constants)
            gaussian = Gaussian.canonical(system, prior, weight * left, weight * curvature)
            x = gaussian.mean + shift
            explained = weight * x @ (2 * linear - system.pattern.multiply(curvature, x))
            spread = len(spec.observed) * np.log(weight) - (weight - 1) * squares
            return gaussian.log_marginal((explained + spread) / 2) + self.penalty(space, point)

        def with_gradient(point: Array) -> Slope:
            value = marginal(point)
            return Slope(value, np.array([marginal(point + step) - value for step in 1e-4 * np.eye(space.size)]) / 1e-4)

        origin = np.zeros(space.size)
        best = maximise(with_gradient, origin, limits=(-2.0, 2.0), tolerance=0.01, max_iterations=10)
        gain = best.value - marginal(origin)
        self.x = self.x - moved(space.values(best.point))
        self.values |= space.values(best.point)
        return gain
