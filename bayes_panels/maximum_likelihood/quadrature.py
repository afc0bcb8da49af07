"""Adaptive Gauss-Hermite quadrature over each cluster's effects (Dunsmuir, McKendry and Dean).

With effects L v and v standard normal, a cluster's integrand is exp f(v), f = loglik(L v) - v'v / 2. The nodes
are mode + K z, where K K' = inv(-f''). One node is Laplace's approximation.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayes_panels.kernels.newton import LONGEST_STEP, Slope
from bayes_panels.kernels.row import GRADIENT, OBSERVED
from bayes_panels.latent.newton import Step, find_mode
from bayes_panels.maximum_likelihood.clusters import Clusters
from bayes_panels.maximum_likelihood.estimate import Conditional
from bayes_panels.maximum_likelihood.likelihood import Likelihood
from bayes_panels.model.given_latent import Derivatives, Given
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.parameters.coordinates import differentiate
from bayes_panels.parameters.correlations import cholesky
from bayes_panels.terms.group import UnitEffects

CHUNK_VALUES = 1_000_000
LEAST_PARALLEL_WORK = 50_000  # This counts rows x nodes.
DIFFERENCE = 1e-4
NEGLIGIBLE_DEFECT = 1e-4
WEIGHTLESS = 1e-16  # This is a node's share of its integral.


@dataclass(frozen=True)
class _Integral:
    """Holds the integrals of a chunk's clusters. Derivatives take L in place of a cluster's effects."""

    loglik: Array
    gradient: Array
    hessian: Array | None
    mean: Array  # This is the mean of v.
    cov: Array
    # This is the log-likelihood's slope by the nodes' place and spread, which is 0 for an exact integral.
    defect: Array


@dataclass
class _Local:
    """Expands f around x[cluster, point], which holds v."""

    x: Array
    log_density: Array
    slope: Array
    curvature: Array  # This is the Hessian by the same.
    mixed: Array  # These are the slope's derivatives by the parameters.

    @property
    def step(self) -> Step:
        """Feedback can make f convex in places, so each bend counts by its size."""
        sizes, axes = np.linalg.eigh(-np.nan_to_num(self.curvature, nan=-1, posinf=-1, neginf=-1))
        along = np.einsum("...j,...jk->...k", self.slope, axes) / np.maximum(np.abs(sizes), 1e-3)
        move = np.einsum("...jk,...k->...j", axes, along)
        shortened = move / np.maximum(1, np.abs(move).max(axis=-1, keepdims=True) / LONGEST_STEP)
        return Step(np.nan_to_num(shortened), (move * self.slope).sum(axis=-1))


class _Nodes(NamedTuple):
    """Holds the nodes v[cluster, node] of a chunk's clusters, and the integral on them."""

    v: Array
    spread: Array  # This is K.
    rows: Derivatives
    shares: Array
    loglik: Array


class Quadrature(Likelihood):
    def __init__(self, spec: Specification, term: UnitEffects, cores: int) -> None:
        super().__init__(spec)
        self.term = term
        self.clusters = Clusters(spec, term)
        self._cores = cores
        self._modes = np.zeros((self.clusters.count, term.width))
        self._lower = np.tril_indices(term.width)
        effects = self.clusters.effects
        cells = len(self._lower[0])
        self._cells = slice(effects.start, effects.start + cells)
        # eta is linear in L: the derivative by L[a, b] is that by effect a, times v[b].
        self._source = np.r_[: effects.start, effects.start + self._lower[0], effects.stop : self.clusters.size]
        targets = self.clusters.targets[:, self._source]
        self._total = self.clusters.total + cells - term.width
        self._targets = np.where(targets >= effects.stop, targets + cells - term.width, targets)
        self._targets[:, self._cells] = np.arange(self._cells.start, self._cells.stop)
        self._targets[targets < 0] = self._total
        self.use(1, second=False)

    def use(self, points: int, *, second: bool) -> None:
        """Set the number of points. `second` asks for the Hessian, which holds the nodes fixed and so needs a few."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(points)
        grid = np.array(list(product(range(points), repeat=self.term.width)))
        self.points = points
        self.has_hessian = second
        self._nodes = nodes[grid]
        self._log_weights = (np.log(weights / weights.sum()) + nodes**2 / 2)[grid].sum(axis=1)
        self._latest: tuple[bytes, Array] | None = None

    def _integrate_all(self, values: Values, second: bool) -> _Integral:
        count = self.clusters.count
        at = self.clusters.at(values)
        root = self.term.root(values)
        workers = self._cores if len(self.spec.observed) * len(self._nodes) >= LEAST_PARALLEL_WORK else 1
        each = len(self._nodes) * len(self._source) ** (2 if second else 1)
        step = max(1, min(CHUNK_VALUES // each, -(-count // workers)))

        def integrate(first: int) -> _Integral:
            with np.errstate(all="ignore"):
                return self._integrate(at, root, slice(first, min(first + step, count)), second)

        with ThreadPoolExecutor(workers) as pool:
            parts = list((pool.map if workers > 1 else map)(integrate, range(0, count, step)))
        loglik, gradient, mean, cov, defect = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("loglik", "gradient", "mean", "cov", "defect")
        )
        hessian = np.concatenate([part.hessian for part in parts if part.hessian is not None]) if second else None
        return _Integral(loglik, gradient, hessian, mean, cov, defect)

    def _multipliers(self, v: Array) -> Array:
        multipliers = np.ones((*v.shape[:-1], len(self._source)))
        multipliers[..., self._cells] = v[..., self._lower[1]]
        return multipliers

    def _local(self, at: Given, root: Array, chunk: slice, v: Array) -> _Local:
        loglik, gradient, hessian = self.clusters.derivatives(at, chunk, v @ root.T, OBSERVED)
        log_density = np.nan_to_num(loglik - (v * v).sum(axis=-1) / 2, nan=-np.inf)
        return _Local(
            v, log_density, gradient[..., self.clusters.effects] @ root - v, *self._by_v(root, v, gradient, hessian)
        )

    def _by_v(self, root: Array, v: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """Return the second derivatives of f by v twice, and by v and the parameters."""
        effects = self.clusters.effects
        pulled = root.T @ hessian[..., effects, :]
        mixed = pulled[..., self._source] * self._multipliers(v)[..., None, :]
        mixed[..., self._lower[1], np.r_[self._cells]] += gradient[..., effects.start + self._lower[0]]
        return pulled[..., effects] @ root - np.eye(len(root)), mixed

    def _find_modes(self, at: Given, root: Array, chunk: slice) -> tuple[Array, Array, Array]:
        """Find the modes of all the chunk's clusters at once, starting from where they were last."""
        point_at = partial(self._local, at, root, chunk)
        start = point_at(self._modes[chunk, None])
        if not np.isfinite(start.log_density).all():
            start = point_at(np.where(np.isfinite(start.log_density)[..., None], start.x, 0))
        mode = find_mode(start, point_at, 1e-9).mode
        self._modes[chunk] = mode.x[:, 0]
        return mode.x[:, 0], mode.curvature[:, 0], mode.mixed[:, 0]

    def _on_nodes(self, at: Given, root: Array, chunk: slice, mode: Array, curvature: Array, order: int) -> _Nodes:
        width = len(root)
        factor = cholesky(-curvature)
        broken = ~np.isfinite(factor).all(axis=(1, 2))
        spread = np.linalg.inv(np.where(broken[:, None, None], np.eye(width), factor)).swapaxes(1, 2)
        v = mode[:, None] + self._nodes @ spread.swapaxes(1, 2)
        rows = self.clusters.derivatives(at, chunk, v @ root.T, order)
        terms = np.nan_to_num(rows.loglik - (v * v).sum(axis=-1) / 2 + self._log_weights, nan=-np.inf)
        largest = terms.max(axis=1, keepdims=True)
        shares = np.exp(terms - largest)
        total = largest[:, 0] + np.log(shares.sum(axis=1) * spread.diagonal(axis1=1, axis2=2).prod(axis=1))
        return _Nodes(v, spread, rows, shares / shares.sum(axis=1, keepdims=True), np.where(broken, np.nan, total))

    def value(self, values: Values) -> float:
        at, root, count = self.clusters.at(values), self.term.root(values), self.clusters.count
        step = max(1, CHUNK_VALUES // (len(self._nodes) * len(self._source)))
        total = 0.0
        for chunk in (slice(first, min(first + step, count)) for first in range(0, count, step)):
            mode, curvature, _ = self._find_modes(at, root, chunk)
            total += self._on_nodes(at, root, chunk, mode, curvature, GRADIENT).loglik.sum()
        return total

    def _integrate(self, at: Given, root: Array, chunk: slice, second: bool) -> _Integral:
        mode, curvature, mixed = self._find_modes(at, root, chunk)
        nodes = self._on_nodes(at, root, chunk, mode, curvature, OBSERVED if second else GRADIENT)
        v, spread, (_, gradient, hessian), shares, loglik = nodes
        width = len(root)
        weightless = shares < WEIGHTLESS  # A far node's derivatives may be vast, or have overflowed.
        gradient[weightless], hessian[weightless] = 0, 0
        cov = spread @ spread.swapaxes(1, 2)

        def expect(values: Array) -> Array:
            return np.einsum("cq,cq...->c...", shares, values)

        def expect_outer(one: Array, other: Array) -> Array:
            return (one * shares[..., None]).swapaxes(1, 2) @ other

        multipliers = self._multipliers(v)
        slope = gradient[..., self.clusters.effects] @ root - v
        scores = gradient[..., self._source] * multipliers
        score = expect(scores)
        information = None
        if second:
            curved = hessian[:, :, self._source[:, None], self._source] * multipliers[..., None, :]
            information = np.einsum("cqj,cqjk->cjk", shares[..., None] * multipliers, curved)
            # Louis's formula, with v following its mode. With v held, huge counts would cancel all its digits.
            follow = cov @ mixed
            by_v, crossed = map(expect, self._by_v(root, v, gradient, hessian))
            tie = follow.swapaxes(1, 2) @ (crossed + by_v @ follow / 2)
            moved = scores + slope @ follow
            centred = moved - expect(moved)[:, None]
            information += tie + tie.swapaxes(1, 2) + expect_outer(centred, centred)

        # The nodes move with the parameters. That matters little with many, and wholly with one.
        tilt = expect_outer(np.broadcast_to(self._nodes, v.shape), slope) @ spread + np.eye(width)
        tilt = np.tril(tilt) + np.tril(tilt, -1).swapaxes(1, 2)
        weight = spread @ tilt @ spread.swapaxes(1, 2) / 2
        steps = DIFFERENCE * np.sqrt(cov.diagonal(axis1=1, axis2=2))
        moves = steps[:, :, None] * np.eye(width)
        around = self._local(at, root, chunk, mode[:, None] + np.concatenate([moves, -moves], axis=1))
        by_mode, direct = (
            np.einsum("cjk,cjkm->cm", weight / (2 * steps[..., None]), part[:, :width] - part[:, width:])
            for part in (around.curvature, around.mixed)
        )
        score += direct + np.einsum("cj,cjk,ckm->cm", expect(slope) + by_mode, cov, mixed)

        mean = expect(v)
        if self.points >= 3:
            cov = expect_outer(v - mean[:, None], v - mean[:, None])
        defect = np.abs(np.concatenate([tilt, expect(slope)[:, None] @ spread], axis=1)).max(axis=(1, 2))
        return _Integral(loglik, score, information, mean, cov, defect)

    def _jacobian(self, values: Values) -> Array:
        """Return the Jacobian of beta, L and the remaining parameters by the labels."""
        cells = [
            differentiate(lambda moved: self.term.root(moved)[self._lower], parameter, values)
            for parameter in self.term.parameters
        ]
        return block_diag(np.eye(self._cells.start), np.vstack(cells).T, np.eye(self._total - self._cells.stop))

    def gradient(self, values: Values) -> Slope:
        return self._evaluate(values, self.has_hessian)

    def slope(self, values: Values) -> Slope:
        return self._evaluate(values, False)

    def level_scores(self, values: Values) -> Array:
        """Return the gradient of each level's log-likelihood, as [level, label]."""
        scores = np.zeros((self.clusters.count, self._total + 1))
        np.put_along_axis(scores, self._targets, self._integrate_all(values, False).gradient, axis=1)
        return scores[:, :-1] @ self._jacobian(values)

    def _evaluate(self, values: Values, second: bool) -> Slope:
        integrals = self._integrate_all(values, second)
        jacobian = self._jacobian(values)
        size = self._total + 1
        if integrals.hessian is not None:
            cells = self._targets[:, :, None] * size + self._targets[:, None, :]
            hessian = np.bincount(cells.ravel(), integrals.hessian.ravel(), size * size).reshape(size, size)[:-1, :-1]
            self._latest = self.spec.flatten(values).tobytes(), jacobian.T @ hessian @ jacobian
            # With so small a defect, holding the nodes costs nothing.
            self.exact_hessian = bool(integrals.defect.max() < NEGLIGIBLE_DEFECT)
        return Slope(
            float(integrals.loglik.sum()),
            np.bincount(self._targets.ravel(), integrals.gradient.ravel(), size)[:-1] @ jacobian,
        )

    def hessian(self, values: Values) -> Array:
        if not self._latest or self._latest[0] != self.spec.flatten(values).tobytes():
            self._evaluate(values, True)
        assert self._latest
        return self._latest[1]

    def conditional(self, values: Values) -> Conditional:
        """Return each level's posterior mean and covariance on the nodes. Draws are normal with those."""
        integrals = self._integrate_all(values, False)
        root = self.term.root(values)
        mean = integrals.mean @ root.T
        spread = root @ cholesky(integrals.cov)

        def draw(rng: np.random.Generator, count: int) -> Values:
            noise = np.einsum("cjk,sck->scj", spread, rng.standard_normal((count, *mean.shape)))
            return {self.term.name: (mean + noise).reshape(count, -1)}

        return Conditional(
            {self.term.name: mean.ravel()}, {self.term.name: np.linalg.norm(spread, axis=-1).ravel()}, draw
        )
