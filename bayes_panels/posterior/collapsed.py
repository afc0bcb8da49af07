"""The Gaussian family's posterior: the sampler moves the variances alone, and the coefficients are drawn afterwards."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor.tensor as pt

from bayes_panels.kernels import ops
from bayes_panels.kernels.whiten import whiten
from bayes_panels.latent.cross_products import CrossProducts
from bayes_panels.latent.field import TooDenseError, constants_logdet
from bayes_panels.latent.state_per_row import LEAST_NOISE, path_through_rows
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values, one_draw
from bayes_panels.posterior.backend import SamplerBackend
from bayes_panels.posterior.elimination import Pattern, elimination
from bayes_panels.posterior.records import allocate

# What one factoring may cost. Beyond it, whitening in blocks is cheaper, though it needs more gradients.
FREE_WORK, WORK_PER_ROW = 2e6, 2000
BATCH = 20  # Ctrl-C waits for one batch of so many draws of the coefficients.
LEAST_THREADED = 20_000  # With fewer entries in the factor, threads only wait for Python's lock.


class Collapse:
    """Computes the integral of `CrossProducts.solve` with kernels that a graph can call."""

    def __init__(self, spec: Specification, prefer_natural: bool) -> None:
        self.spec = spec
        most_work = FREE_WORK + WORK_PER_ROW * len(spec.observed)
        self.system = system = CrossProducts(spec, most_work, normal_priors=True, prefer_natural=prefer_natural)
        path = path_through_rows(spec)
        self._path = [term.name for term in spec.latent].index(path[0]) if path else None
        precisions = system.constant_precisions
        self._pull = np.append(np.zeros(system.latent_size), precisions) * system.prior_mean
        self._constant = system.constant + (constants_logdet(precisions) - np.sum(self._pull * system.prior_mean)) / 2
        self._pattern = Pattern(system.curvature, system.pattern.start, system.pattern.rows, system.entries)
        self.stages = elimination(system, self._pattern, self._pull)

    def _table(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> tuple[Tensor, Tensor, Tensor]:
        """Return the prior precision's table and log-determinant, and the precision of a response."""
        tables: list[Tensor]
        tables, logdet = self.system.tables(xp, values)
        weight = 1 / values[self.spec.noise.name] ** 2 if self.spec.noise else xp.data(np.ones(1))
        if self._path is not None:
            weight = xp.minimum(weight, tables[self._path].max() / LEAST_NOISE)
        return xp.concatenate([*tables, xp.data(self.system.constant_precisions)]), logdet, weight

    def add_to_graph(self, xp: SamplerBackend) -> None:
        system, beta = self.system, self.spec.fixed.coefficients
        with np.errstate(all="ignore"):
            start = system.moment_start()
        variances = [parameter for parameter in self.spec.parameters if parameter is not beta]
        values = {variance.name: xp.parameter(variance, start[variance.name]) for variance in variances}
        table, logdet, weight = self._table(xp, values)
        if self.stages:
            integral = self.stages.integral(xp, table, weight)
        else:
            linear = weight[0] * xp.data(system.linear) + xp.data(self._pull)
            integral = ops.collapsed(table, weight, linear, *map(xp.data, self._pattern))[0][0]
        rows = xp.data(1.0 * system.count) * pt.log(weight[0]) - weight[0] * xp.data(system.squares)
        xp.potential("likelihood", integral + (logdet + rows) / 2 + xp.data(self._constant))
        xp.complete = self.with_coefficients

    def with_coefficients(self, draws: Values, rng: np.random.Generator, cores: int = 1) -> Values:
        """Add an exact draw of the coefficients to each draw of the variances. They do not depend on `cores`."""
        system = self.system
        count = self.spec.count(draws)
        latent_draws = {name: allocate((count, len(places))) for name, places in system.places.items()}
        beta = np.empty((count, len(system.origin)))

        def fill(first: int, batch_rng: np.random.Generator) -> None:
            for draw in range(first, min(first + BATCH, count)):
                x = self._draw(one_draw(draws, draw), batch_rng.standard_normal(system.size))
                beta[draw] = system.origin + system.scale @ x[system.fixed]
                for name, places in system.places.items():
                    latent_draws[name][draw] = x[places]

        firsts = range(0, count, BATCH)
        with ThreadPoolExecutor(cores if system.pattern.stored >= LEAST_THREADED else 1) as pool:
            list(pool.map(fill, firsts, rng.spawn(len(firsts))))
        return draws | latent_draws | ({"beta": beta} if beta.size else {})

    def _draw(self, variances: Values, noise: Array) -> Array:
        table, _, weight = self._table(NUMPY, variances)
        if self.stages:
            return self.stages.draw(noise, table, weight)
        return whiten(noise, table, weight, self.system.linear + self._pull / weight, *self._pattern)[0]


def collapse(spec: Specification) -> Collapse | None:
    """Return None unless the coefficients are normal given the variances, with a precision that can be factored."""
    if not spec.is_collapsible or any(prior.kind != "Normal" for prior in spec.fixed.coefficients.priors):
        return None
    try:
        natural = Collapse(spec, prefer_natural=True)  # Elimination in stages needs the path first.
        return natural if natural.stages else Collapse(spec, prefer_natural=False)
    except TooDenseError:
        return None
