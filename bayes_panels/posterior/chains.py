"""Running NUTS chains on a compiled density."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayes_panels.compat import nutpie_statistics, start_nutpie_chain
from bayes_panels.kernels import callbacks
from bayes_panels.kernels.compiled import address_of
from bayes_panels.kernels.skew import skewed
from bayes_panels.kernels.spine import hinge
from bayes_panels.parameters.backend import Array
from bayes_panels.posterior.density import Density
from bayes_panels.posterior.records import allocate

STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Metric:
    """The parameters are centre + skewed(matrix @ v) + spine(v[0]), where v is about standard normal.

    See kernels/skew.py and kernels/spine.py. With a spine, the `lead` parameter depends on v[0] alone.
    The standard normals that follow them are v + S'S v, where S is `stretches`; see slow_directions.py.
    """

    centre: Array
    matrix: Array
    skews: Array
    bends: Array = field(default_factory=lambda: np.zeros((0, 0)))
    lead: int = 0
    stretches: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def point(self, v: Array) -> Array:
        """Map v to the density's coordinates."""
        leading = len(self.centre)
        shifts = zip(self.matrix @ v[:leading], self.skews, strict=True)
        moves = [skewed.py_func(shift, skew).value if skew else shift for shift, skew in shifts]
        spine = sum(bend * hinge.py_func(v[0], row).value for row, bend in enumerate(self.bends))
        normals = v[leading:] + sum(row * (row @ v[leading:]) for row in self.stretches)
        return np.append(self.centre + moves + spine, normals)

    def rescaled(self, origin: Array, scales: Array) -> "Metric":
        """Return the map to origin + scales * parameters."""
        matrix = np.ascontiguousarray(scales[:, None] * self.matrix)
        bends = np.ascontiguousarray(self.bends * scales) if self.bends.size else self.bends
        centre = origin + scales * self.centre
        return replace(self, centre=centre, matrix=matrix, skews=self.skews / scales, bends=bends)


@dataclass(frozen=True)
class Run:
    store: Array  # [chain, draw, output]
    statistics: dict[str, Array]  # [chain, draw]
    gradients: int  # This includes the warm-up.


def run_chains(
    density: Density,
    metrics: list[Metric],
    seeds: list[np.random.SeedSequence],
    *,
    draws: int,
    tune: int,
    cores: int,
    target_accept: float,
    report: Callable[[int, int], None],
) -> Run:
    """Run the chains. Each has a sampler and a seed, so the draws do not depend on `cores`.

    `report` is told how many draws and gradients have been taken so far.
    """
    store = allocate((len(seeds), draws, sum(density.widths.values())))
    chains = [_Chain(density, metrics[chain], store[chain], tune, seed) for chain, seed in enumerate(seeds)]
    waiting = list(chains)
    running = []  # type: ignore[var-annotated]
    try:
        while waiting or running:
            while waiting and len(running) < cores:
                running.append(waiting.pop(0).start(target_accept))
            running = [chain for chain in running if not chain.collect()]
            report(sum(chain.done for chain in chains), sum(chain.gradients for chain in chains))
    finally:
        for chain in running:
            chain.halt()
        for chain in running:
            chain.sampler.cancel()
    statistics = {
        ours: np.stack([chain.statistics[theirs][tune:] for chain in chains]) for theirs, ours in STATISTICS.items()
    }
    return Run(store, statistics, int(sum(chain.statistics["n_steps"].sum() for chain in chains)))


class _Chain:
    def __init__(self, density: Density, metric: Metric, store: Array, tune: int, seed: np.random.SeedSequence) -> None:
        self._density = density
        self._metric = metric
        self._rng = np.random.default_rng(seed)
        self._tune = tune
        self._draws = len(store)
        self._scratch = np.zeros((2, len(density.start) + 16))  # It is padded, lest two chains share a cache line.
        self._workspace = density.machine.workspace()
        self._axes = axes = np.zeros((len(metric.centre) + 4, callbacks.AXIS_WIDTH))[:-4]  # This is padded too.
        axes[:, callbacks.CENTRE] = metric.centre
        axes[:, callbacks.SKEW] = metric.skews
        axes[:, callbacks.MAP_SLOPE] = 1
        self._context = context = np.zeros(32, np.int64)
        context[callbacks.GRAPH] = density.address
        context[callbacks.LEADING] = len(metric.centre)
        context[callbacks.BEND_ROWS], context[callbacks.LEAD] = len(metric.bends), metric.lead
        context[callbacks.STRETCH_ROWS] = len(metric.stretches)
        context[callbacks.TUNE], context[callbacks.DRAWS], context[callbacks.STORE_WIDTH] = tune, *store.shape
        for place, array in {
            callbacks.TABLE: self._workspace,
            callbacks.AXES: axes,
            callbacks.MATRIX: metric.matrix,
            callbacks.BENDS: metric.bends,
            callbacks.STRETCHES: metric.stretches,
            callbacks.POINT: self._scratch[0],
            callbacks.SLOPE: self._scratch[1],
            callbacks.STORE: store,
        }.items():
            context[place] = array.ctypes.data
        self.sampler: Any = None
        self.statistics: dict[str, Array] = {}

    @property
    def done(self) -> int:
        return int(self._context[callbacks.COUNT])

    @property
    def gradients(self) -> int:
        return int(self._context[callbacks.CALLS])

    def _first_point(self) -> Array:
        """Return a dispersed start, drawn towards the mode until its density is plausible. A recursion can overflow."""

        def log_density(v: Array) -> float:
            value, gradient = self._density(self._metric.point(v))
            return value if np.isfinite(gradient).all() else -np.inf

        v = self._rng.uniform(-2, 2, len(self._density.start))
        lowest = log_density(0 * v) - 10 * len(v)
        for _ in range(60):
            if log_density(v) >= lowest:
                break
            v /= 2
        return v

    def start(self, target_accept: float) -> "_Chain":
        self.sampler = start_nutpie_chain(
            address_of(callbacks.DENSITY),
            address_of(callbacks.RECORD),
            self._context,
            self._first_point(),
            draws=self._draws,
            tune=self._tune,
            target_accept=target_accept,
            seed=int(self._rng.integers(2**63)),
        )
        return self

    def halt(self) -> None:
        """Stop the chain at once. nutpie heeds a cancellation only between draws, which can take 1,000 gradients."""
        self._context[callbacks.STOP] = 1

    def collect(self) -> bool:
        self.statistics = nutpie_statistics(self.sampler, list(STATISTICS)) or {}
        if not self.statistics:
            return False
        if self.done != self._tune + self._draws:
            raise RuntimeError(f"nutpie reported {self.done} draws, not {self._tune + self._draws}.")
        return True
