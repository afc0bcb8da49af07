"""The exact likelihood of one scalar latent path, or one for each level, by a filter on a grid."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_panels.families.evaluation import for_kernels
from bayes_panels.kernels.grid import MOST_NODES, Chain, Grid, draw_grid, filter_grid, lay_grid, smooth_grid
from bayes_panels.kernels.newton import Slope
from bayes_panels.kernels.path_mode import path_mode
from bayes_panels.kernels.states import rows_by_state
from bayes_panels.kernels.whiten import COLUMN, ROW
from bayes_panels.latent.laplace import CLOSE_MODE
from bayes_panels.maximum_likelihood.estimate import Conditional, Estimate
from bayes_panels.maximum_likelihood.laplace import ROUGH_MODE, Laplace
from bayes_panels.maximum_likelihood.search import FAR_OUT, Search
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values

FINEST_LEVEL = 6
STABLE = 1e-5
MOST_NODES_IN_ALL = 100_000_000
PERSISTENT = 0.9999  # This is a correlation.
WIDEST, TOO_WIDE = 1.4 * MOST_NODES, 1.7 * MOST_NODES  # These count both sides of a mode together.
RETREAT, MOST_RETREATS = 0.1, 3  # The first is on the logit scale.


class Guide(NamedTuple):
    """Holds Laplace's Gaussian, which the grid is laid around."""

    prior: Array  # This is Q on the pattern.
    information: Array  # This has an entry for each row.
    chain: Chain
    loglik: float

    @property
    def x(self) -> Array:
        return self.chain.mode


class Exact(Laplace):
    def __init__(self, spec: Specification, level: int = 0) -> None:
        super().__init__(spec)
        self.level = level
        self.most_nodes: float = MOST_NODES_IN_ALL
        self.was_too_large = False  # This says whether the last grid was too large.
        self.widest = 0  # This is the most nodes of one state in the last grid.
        self._state = self.system.design.elements[0]
        self._by_state = rows_by_state(self._state, self.system.size)
        self._has_next = np.diff(self.system.pattern.start) > 0
        # Each entry of the prior is a state's square, or its product with the next.
        later, earlier = self.system.entries[:, ROW], self.system.entries[:, COLUMN]
        self._products = (later - earlier, earlier)

    def _below_diagonal(self, matrix: Array) -> Array:
        below = np.zeros(self.system.size)
        below[self._has_next] = matrix[self.system.size :]
        return below

    def _guide(self, values: Values, tolerance: float = CLOSE_MODE) -> Guide:
        """Find Laplace's Gaussian in one kernel call, which needs a log-concave family."""
        spec = self.spec
        prior, prior_logdet, _ = self.system.prior(values)
        responses = for_kernels(spec.family, spec.outcomes, spec.observed_fixed_part(values), values)
        diagonal, below = prior[: self.system.size], self._below_diagonal(prior)
        for x in (self.engine.last_mean.copy(), np.zeros(len(below))):
            log_density, information, states = path_mode(diagonal, below, responses, self._by_state, x, tolerance)
            if np.isfinite(log_density):
                self.engine.last_mean = x
                break
        link, pivot, pull, by_state = states
        chain = Chain(link, pivot, pull, by_state, x, responses, self._by_state)
        return Guide(prior, information, chain, float(log_density + prior_logdet / 2))

    def _guide_with_safe_curvature(self, values: Values) -> Guide:
        """Find a Gaussian whose information is positive even where the density's is not. It only guides the grid."""
        spec, system = self.spec, self.system
        gaussian, eta, _, loglik = self.engine.approximate(values)
        prior = gaussian.prior.precision
        information = self.engine.rows_at(eta, values, definite=True).information
        factor = system.pattern.factor(prior + system.curvature(information))
        chain = Chain(
            self._below_diagonal(factor.values),
            factor.pivots,
            system.pattern.multiply(prior, gaussian.mean),
            system.gather(information[0]),
            gaussian.mean,
            for_kernels(spec.family, spec.outcomes, spec.observed_fixed_part(values), values),
            self._by_state,
        )
        return Guide(prior, information[0, 0], chain, loglik + (gaussian.factor.logdet - factor.logdet) / 2)

    def _lay(self, values: Values) -> tuple[Guide, Chain, Grid]:
        guide = self._guide(values) if self.spec.family.is_log_concave else self._guide_with_safe_curvature(values)
        grid = lay_grid(guide.chain, 0.9 / 1.3**self.level, 6.5 * 1.15**self.level, self.spec.smoothness)
        self.was_too_large = grid.start[-1] > self.most_nodes
        self.widest = int(np.diff(grid.start).max())
        return guide, guide.chain, grid

    def can_lay(self, values: Values) -> bool:
        self._lay(values)
        return not self.was_too_large

    def rough_value(self, values: Values) -> float:
        if self.spec.family.is_log_concave:
            return self._guide(values, ROUGH_MODE).loglik
        return super().rough_value(values)

    def value(self, values: Values) -> float:
        guide, chain, grid = self._lay(values)
        return np.nan if self.was_too_large else guide.loglik + filter_grid(chain, grid)[0]

    def gradient(self, values: Values) -> Slope:
        """Take the gradient from Fisher's identity, as the expected gradient of the joint log-density."""
        guide, chain, grid = self._lay(values)
        if not np.isfinite(guide.loglik) or self.was_too_large:
            return Slope(np.nan, np.full(len(self.spec.labels), np.nan))
        correction, *messages = filter_grid(chain, grid)
        about_mode, scores, by_parameters = smooth_grid(chain, grid, *messages)
        system, mean = self.system, about_mode[0]
        expected = guide.x + mean
        moments = system.products(guide.x, expected) + system.products(mean, guide.x) + about_mode[1:][self._products]
        # A state's expected score equals the prior's pull on it. Where counts are huge, only the pull keeps its digits.
        missing = system.pattern.multiply(guide.prior, expected) - np.bincount(self._state, scores[0], system.size)
        scores[0] += guide.information * (missing / (chain.information + guide.prior[: system.size]))[self._state]
        return Slope(guide.loglik + correction, self.engine.by_labels(values, scores, moments, by_parameters))

    def conditional(self, values: Values) -> Conditional:
        guide, chain, grid = self._lay(values)
        _, filtered, factors = filter_grid(chain, grid)
        mean, square, _ = smooth_grid(chain, grid, filtered, factors)[0]
        split = self.system.split
        return Conditional(
            split(guide.x + mean),
            split(np.sqrt(square - mean**2)),
            lambda rng, count: split(guide.x + draw_grid(chain, grid, filtered, rng.random((len(mean), count))).T),
        )


class _TooPersistent(Exception):
    """A search has tried a path so nearly constant that the grid cannot follow it."""

    def __init__(self, point: Array) -> None:
        self.point = point


class GridSearch(Search):
    """As rho nears 1 or -1, each state needs ever more nodes. The search ends rho's range where they run out."""

    likelihood: Exact

    def __init__(self, likelihood: Exact, start: Values, max_iterations: int) -> None:
        super().__init__(likelihood, start, max_iterations)
        assert likelihood.spec.sole_path
        self._rho = likelihood.spec.sole_path.rho.name
        self._is_running = False

    def _is_beyond_grid(self, point: Array, nodes: float) -> bool:
        values = self.space.values(point)
        if abs(values[self._rho][0]) < PERSISTENT:
            return False
        self.likelihood.can_lay(values)
        return self.likelihood.widest > nodes

    def _slope(self, point: Array, *, before_hessian: bool = False) -> Slope:
        if self._is_running and self._is_beyond_grid(point, TOO_WIDE):
            raise _TooPersistent(point.copy())
        return super()._slope(point, before_hessian=before_hessian)

    def run(self, tolerance: float = 1e-9, most: int | None = None, cov: Array | None = None) -> Search:
        at = self.space.slices[self._rho].start
        for is_last in [False] * MOST_RETREATS + [True]:
            self._is_running = not is_last
            try:
                return super().run(tolerance, most, cov)
            except _TooPersistent as stop:
                side = np.sign(self.space.values(stop.point)[self._rho][0])
                while self._is_beyond_grid(stop.point, WIDEST):
                    stop.point[at] -= side * RETREAT
                self.space.limits[int(side > 0)][at] = stop.point[at]
                self.point = np.clip(self.point, *self.space.limits)
            finally:
                self._is_running = False
        return self


def fit_exact(likelihood: Exact, start: Values, max_iterations: int) -> Estimate:
    """Refine the grid until a finer and wider one no longer changes the maximum."""
    search = GridSearch(likelihood, start, max_iterations)
    tolerance = STABLE * max(1, likelihood.system.size / 1000)
    while True:
        search.run()
        lower, upper = search.space.limits
        # On a boundary the grid is at its largest, and a finer one would take minutes to say the same.
        if ((search.point >= upper) | (np.abs(search.point) > FAR_OUT) & np.isfinite(lower)).any():
            estimate = search.finish("exact", grid_level=likelihood.level)
            if estimate.irregular:
                return estimate
        likelihood.level += 1
        change = abs(likelihood.value(search.values) - search.optimum.value)
        if change < tolerance or likelihood.level > FINEST_LEVEL:
            break
    likelihood.level -= 1
    estimate = search.finish("exact", grid_level=likelihood.level, grid_change=change)
    if change < tolerance:
        return estimate
    problem = f"The finest grid still changes the log-likelihood by {change:.2g}. Use the posterior instead."
    return replace(estimate, problems=[*estimate.problems, problem])
