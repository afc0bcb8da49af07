"""The Gaussian family by ML and REML, from cross-products alone (de Leeuw 2008)."""

import copy
from dataclasses import replace

import numpy as np

from bayes_panels.kernels.newton import Slope
from bayes_panels.latent.cross_products import CrossProducts, Solution
from bayes_panels.latent.gaussian import Gaussian
from bayes_panels.latent.state_per_row import cross_products
from bayes_panels.maximum_likelihood.estimate import Conditional, Draw, Estimate
from bayes_panels.maximum_likelihood.likelihood import Likelihood
from bayes_panels.maximum_likelihood.search import Search
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.parameters.coordinates import differentiate
from bayes_panels.parameters.support import POSITIVE

MOST_FOR_SCORING = 250  # This counts coefficients, since the expected information needs their dense covariance.


class Collapsed(Likelihood):
    """The likelihood is a function of the variances alone.

    The fixed effects are at their weighted least-squares values, and are integrated out too if it is `restricted`.
    """

    def __init__(self, spec: Specification, restricted: bool, system: CrossProducts | None = None) -> None:
        super().__init__(spec)
        self.system = system or cross_products(spec)
        self.restricted = restricted
        self.parameters = [parameter for parameter in spec.parameters if parameter is not spec.fixed.coefficients]
        self.has_hessian = 0 < self.system.latent_size <= MOST_FOR_SCORING and not self.system.paths

    @property
    def _rounding_of_rows(self) -> float:
        return 1e-14 * self.system.count

    def _integrated(self, solution: Solution) -> Gaussian:
        return solution.gaussian if self.restricted else solution.gaussian.given_fixed()

    def _loglik(self, solution: Solution, gaussian: Gaussian) -> float:
        """Under REML the flat prior is on beta, and not on the coordinates that stand for it in the field."""
        jacobian = np.linalg.slogdet(self.system.scale).logabsdet if self.restricted else 0.0
        return gaussian.log_marginal(solution.loglik) + jacobian

    def value(self, values: Values) -> float:
        solution = self.system.solve(values)
        return self._loglik(solution, self._integrated(solution))

    def gradient(self, values: Values) -> Slope:
        system = self.system
        solution = system.solve(values)
        gaussian = self._integrated(solution)
        parts = system.prior_gradient(values, gaussian.second_moments)
        excess = solution.weight * solution.squares + system.freedom(gaussian, solution.weight) - system.count
        by_sigma = [excess * np.sqrt(solution.weight)]
        gradient = np.concatenate([[], *(parts.get(parameter.name, by_sigma) for parameter in self.parameters)])
        return Slope(self._loglik(solution, gaussian), gradient)

    def from_afar(self, start: Values) -> tuple[Likelihood, Values]:
        """Do without scoring, whose steps from a far start can run to the edge of stationarity."""
        plain = copy.copy(self)
        plain.has_hessian = False
        return plain, start

    def hessian(self, values: Values) -> Array:
        """Return the Hessian for scoring. An s.d. on its way to zero also bends with its gradient, on the log scale."""
        sizes = np.concatenate(
            [
                values[parameter.name] if parameter.support == POSITIVE else [np.inf] * len(parameter)
                for parameter in self.parameters
            ]
        )
        return np.diag(2 * np.minimum(self.gradient(values).gradient / sizes, 0)) - self.expected_information(values)

    def expected_information(self, values: Values) -> Array:
        """Return tr(M Q_g M Q_h) / 2, with Q_g the prior precision's derivatives and M the BLUPs' covariance."""
        system = self.system
        solution = system.solve(values)
        latent = slice(self.system.latent_size)
        prior = system.pattern.dense(solution.gaussian.prior.precision)[latent, latent]
        data = system.pattern.dense(solution.weight * system.curvature)
        rest = slice(system.latent_size, None)
        by_fixed = np.linalg.solve(data[rest, rest], data[rest, latent])
        from_data = data[latent, latent] - self.restricted * data[latent, rest] @ by_fixed
        shrunk = np.linalg.solve(prior + from_data, from_data)  # This is M Q.
        spread = np.linalg.solve(prior, shrunk.T)
        moves = []
        for term in system.terms:
            which, row, column = term.precision_entries().T
            row, column = system.places[term.name][row], system.places[term.name][column]
            for parameter in term.parameters:
                for table in differentiate(lambda v, t=term: t.precision(NUMPY, v).table, parameter, values):  # type: ignore[misc]
                    lower = np.zeros(prior.shape)
                    np.add.at(lower, (row, column), table[which] / (1 + (row == column)))
                    moves.append(spread @ (lower + lower.T))
        if self.spec.noise:  # Here log sigma^2 scales the whole covariance, less its latent part.
            moves.append((shrunk - np.eye(len(prior))) * 2 * np.sqrt(solution.weight))
        stacked = np.array(moves)
        information = stacked.reshape(len(moves), -1) @ stacked.swapaxes(1, 2).reshape(len(moves), -1).T / 2
        if self.spec.noise:
            information[-1, -1] += (
                2 * solution.weight * (system.count - len(prior) - self.restricted * len(system.origin))
            )
        return information

    def coefficients(self, values: Values) -> Array:
        return self.system.origin + self.system.to_beta @ self.system.solve(values).gaussian.mean

    def start(self) -> Values:
        """Start from moment estimates, and for a path or a smooth from the best of its candidate starts."""
        values = self.system.moment_start()
        for term in (term for term in self.system.terms if term.in_time or term.is_smooth):
            noise = self.spec.noise
            sigmas = [{noise.name: values[noise.name] * share} for share in (1, 0.3)] if noise else [{}]
            candidates = [values | start | sigma for start in term.starts() for sigma in sigmas]
            values = max([values, *candidates], key=lambda candidate: np.nan_to_num(self.value(candidate), nan=-np.inf))
        return values

    def conditional(self, values: Values) -> Conditional:
        """Under REML the errors include those of the fixed effects, as Henderson's do."""
        system = self.system
        solution = system.solve(values)
        gaussian = self._integrated(solution)

        def drawing(source: Gaussian) -> Draw:
            def draw(rng: np.random.Generator, count: int) -> Values:
                x = source.draw(rng, count)
                return system.split(x) | ({"beta": system.origin + x @ system.to_beta.T} if len(system.origin) else {})

            return draw

        def spreads(name: str, by_term: Array, by_beta: Array) -> Array:
            combinations = by_beta @ system.to_beta
            combinations[:, system.places[name]] += by_term
            return gaussian.factor.sds_of(combinations)

        beta = system.origin + system.to_beta @ gaussian.mean if len(system.origin) else None
        mean, sds = system.split(gaussian.mean), system.split(np.sqrt(gaussian.factor.variances))
        return Conditional(mean, sds, drawing(gaussian), spreads, drawing(solution.gaussian), beta)


def fit_collapsed(likelihood: Collapsed, method: str, start: Values, max_iterations: int) -> Estimate:
    """Fit by scoring, and finish by Newton's method, since scoring is slow where a factor has few levels."""
    likelihood = copy.copy(likelihood)  # Its `has_hessian` changes on the way.
    search = Search(likelihood, start, max_iterations)
    system = likelihood.system
    scored = 0
    if likelihood.has_hessian:
        scored = search.run(1e-6, most=min(40, max_iterations)).iterations
        likelihood.has_hessian = False
    estimate = search.run().finish(method, scoring_steps=scored)

    values = estimate.values
    fixed = len(system.origin)
    if not fixed:
        return estimate
    cov = np.zeros((fixed + len(estimate.cov),) * 2)
    cov[:fixed, :fixed] = system.solve(values).gaussian.factor.covariance_of(system.to_beta)
    cov[fixed:, fixed:] = estimate.cov
    if not likelihood.restricted and len(estimate.cov):  # This takes the inverse of the whole observed information.
        moves = np.vstack(
            [differentiate(likelihood.coefficients, parameter, values) for parameter in likelihood.parameters]
        )
        cov[fixed:, :fixed] = np.nan_to_num(estimate.cov) @ moves
        cov[:fixed, :fixed] += moves.T @ cov[fixed:, :fixed]
        cov[:fixed, fixed:] = cov[fixed:, :fixed].T
    lost = np.isnan(np.diag(cov))
    cov[lost], cov[:, lost] = np.nan, np.nan
    return replace(estimate, values={"beta": likelihood.coefficients(values)} | values, cov=cov)
