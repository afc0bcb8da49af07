"""The exact likelihood of one scalar latent path, or one for each level, by a filter on a grid."""

from dataclasses import replace

import numpy as np

from bayes_panels.kernels.grid import Chain, Grid, draw_grid, filter_grid, lay_grid, smooth_grid
from bayes_panels.kernels.newton import Slope
from bayes_panels.kernels.states import rows_by_state
from bayes_panels.kernels.whiten import COLUMN, ROW
from bayes_panels.maximum_likelihood.estimate import Conditional, Estimate, Search
from bayes_panels.maximum_likelihood.laplace import Laplace, Mode
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Values

FINEST_LEVEL = 6
STABLE = 1e-5
FAR_OUT = 5.0  # from the start, on the log or logit scale
MOST_NODES_IN_ALL = 100_000_000


class Exact(Laplace):
    def __init__(self, spec: Specification, level: int = 0) -> None:
        super().__init__(spec)
        self.level = level
        self._by_state = rows_by_state(self.system.index[0], self.system.size)

    def _lay(self, values: Values) -> tuple[Mode, Chain, Grid]:
        system = self.system
        mode = self.mode(values) if self.spec.family.is_log_concave else self._with_safe_curvature(values)
        link = np.zeros(system.size)
        link[np.diff(system.start) > 0] = mode.factors[system.size :]
        chain = Chain(
            link,
            mode.factors[: system.size],
            system.multiply(mode.prior, mode.x),
            system.gather(mode.rows.information[0]),
            self.spec.family.responses(self.spec.outcomes, mode.eta, values),
            self._by_state,
        )
        return (
            mode,
            chain,
            lay_grid(chain, 0.9 / 1.3**self.level, 6.5 * 1.15**self.level, self.spec.smoothness),
        )

    def _with_safe_curvature(self, values: Values) -> Mode:
        """The Gaussian only guides the grid, so it may bend the right way where the density does not."""
        system, mode = self.system, self.mode(values)
        rows = self._rows(mode.eta, values, definite=True)
        factors, logdet = system.factor(mode.prior + system.curvature(rows.information))
        loglik = mode.loglik + (np.log(mode.factors[: system.size]).sum() - logdet) / 2
        return replace(mode, rows=rows, factors=factors, loglik=loglik)

    def value(self, values: Values) -> float:
        mode, chain, grid = self._lay(values)
        return mode.loglik + filter_grid(chain, grid)[0] if grid.start[-1] <= MOST_NODES_IN_ALL else np.nan

    def gradient(self, values: Values) -> Slope:
        """By Fisher's identity: the expected gradient of the joint density."""
        mode, chain, grid = self._lay(values)
        if not np.isfinite(mode.loglik) or grid.start[-1] > MOST_NODES_IN_ALL:
            return Slope(np.nan, np.full(len(self.spec.labels), np.nan))
        correction, *messages = filter_grid(chain, grid)
        (mean, square, cross), scores, by_parameters = smooth_grid(chain, grid, *messages)
        system = self.system
        later, earlier = system.entries[:, ROW], system.entries[:, COLUMN]
        cross = np.where(chain.link == 0, mean * np.roll(mean, -1), cross)
        moments = system.products(mode.x, mode.x + mean) + system.products(mean, mode.x)
        moments += np.where(later == earlier, square[earlier], cross[earlier])
        # A state's expected score equals the prior's pull on it. Where counts are huge, only the pull keeps its digits.
        missing = system.multiply(mode.prior, mode.x + mean) - system.gather(scores)
        scores[0] += (
            mode.rows.information[0, 0] * system.predict(missing / (chain.information + mode.prior[: system.size]))[0]
        )
        return Slope(mode.loglik + correction, self.assemble(values, scores, moments, by_parameters))

    def conditional(self, values: Values) -> Conditional:
        mode, chain, grid = self._lay(values)
        _, filtered, factors = filter_grid(chain, grid)
        mean, square, _ = smooth_grid(chain, grid, filtered, factors)[0]
        split = self.system.split
        return Conditional(
            split(mode.x + mean),
            split(np.sqrt(square - mean**2)),
            lambda rng, count: split(mode.x + draw_grid(chain, grid, filtered, rng.random((len(mean), count))).T),
        )


def fit_exact(likelihood: Exact, start: Values, max_iterations: int) -> Estimate:
    """Refine the grid until a finer and wider one no longer changes the maximum."""
    search = Search(likelihood, start, max_iterations)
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
