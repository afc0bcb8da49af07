"""All that a Gaussian model needs of its rows, from one pass: the Burt matrix and the other cross-products."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from bayes_panels.data.chunks import chunks
from bayes_panels.kernels.special import LOG_ROOT_TWO_PI
from bayes_panels.kernels.whiten import PLACE
from bayes_panels.latent.pattern import LatentPattern
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.parameters.support import POSITIVE, UNIT

ROUGH_ROWS = 5000


class Solution(NamedTuple):
    x: Array  # the mode
    prior: Array  # Q on the pattern
    factors: Array  # of Q + weight curvature
    weight: float
    squares: float  # of the residuals at x
    height: float  # the joint log-density at x, less the constants of the latent prior


class CrossProducts(LatentPattern):
    """The weighted residuals' sum of squares is squares - 2 linear . x + x' curvature x.

    x ends in b, with beta = origin + scale @ b. The origin is a rough fit and the scale makes the columns
    orthonormal, so no sum is large against the spread that is wanted from it.
    """

    def __init__(self, spec: Specification, most_work: float = 2e9) -> None:
        fixed = len(spec.fixed.channels)
        super().__init__(spec, fixed)
        self.spec = spec
        self.count = len(spec.observed)
        self.scale = spec.fixed.coefficients.scale
        self.origin = self._rough_fit()
        if "cross_products" not in spec.summaries:
            spec.summaries["cross_products"] = self._sum_rows()
        burt, ties, corner, self.constant = spec.summaries["cross_products"]
        to_levels = self._to_levels()
        latent = sparse.tril(to_levels.T @ burt @ to_levels).tocoo()
        ties = to_levels.T @ ties
        element, column = np.nonzero(ties[:, :fixed])
        self.among_fixed = np.tril_indices(fixed)
        pairs = [
            (latent.row, latent.col),
            (element, self.latent_size + column),
            tuple(self.latent_size + side for side in self.among_fixed),
        ]
        sums = np.concatenate([latent.data, ties[element, column], corner[self.among_fixed]])
        self.curvature = np.bincount(np.concatenate(self.settle(pairs, most_work)), sums, self.stored).astype(float)
        self.linear = np.append(ties[:, fixed], corner[:fixed, fixed])
        self.squares = float(corner[fixed, fixed])

        self._flat = self.pinned(lambda path: 2 * np.pi)  # which costs nothing
        self.to_beta = np.hstack([np.zeros((fixed, self.latent_size)), self.scale])  # beta = origin + this @ x
        weights, to_beta, _ = self.level_weights()
        if len(weights):
            self.to_beta += to_beta.T @ weights

    def _rough_fit(self) -> Array:
        spec, start = self.spec, self.spec.fixed.coefficients.start
        rows = spec.observed[:: -(-self.count // ROUGH_ROWS)]
        columns = spec.fixed.block(rows)
        left = spec.y[rows] - spec.offset[rows] - columns @ start
        return start + self.scale @ np.linalg.lstsq(columns @ self.scale, left, rcond=1e-3)[0] if len(start) else start

    def _sum_rows(self) -> tuple[sparse.csr_array, Array, Array, float]:
        """G'G, G'[X y] and [X y]'[X y], where G has the terms' columns; and the log-likelihood's constant."""
        spec = self.spec
        wide = len(self.origin) + 1
        ends = np.cumsum([0, *(t.size if t.rotation is None else t.rotation.shape[0] for t in self.terms)])
        burt = sparse.csr_array((ends[-1],) * 2)
        ties, corner = np.zeros((ends[-1], wide)), np.zeros((wide, wide))
        constant = 0.0
        for part in chunks(self.count, wide + sum(term.slot_count for term in self.terms)):
            rows = spec.observed[part]
            columns = spec.fixed.block(rows)
            known_sd = spec.trials_or_se[rows]
            left = spec.y[rows] - spec.offset[rows] - columns @ self.origin
            dense = np.column_stack([columns @ self.scale, left]) / known_sd[:, None]
            corner += dense.T @ dense
            constant -= (np.log(known_sd) + LOG_ROOT_TWO_PI).sum()
            if self.terms:
                slots = [term.columns_on(rows) for term in self.terms]
                places = np.concatenate([own.places + end for own, end in zip(slots, ends, strict=False)])
                weights = np.concatenate([own.weights for own in slots]) / known_sd
                starts = np.arange(0, places.size + 1, len(places))
                design = sparse.csr_array((weights.T.ravel(), places.T.ravel(), starts), (len(rows), ends[-1]))
                burt += design.T.tocsr() @ design
                ties += design.T @ dense
        return burt, ties, corner, constant

    def _to_levels(self) -> sparse.csr_array:
        """From the latent part of x to the columns of G."""
        if not self.terms:
            return sparse.csr_array((0, 0))
        blocks = [sparse.eye_array(t.size) if t.rotation is None else sparse.csr_array(t.rotation) for t in self.terms]
        order = np.argsort(np.concatenate([self.places[term.name] for term in self.terms]))
        return sparse.csr_array(sparse.block_diag(blocks, format="csc")[:, order])

    def ties_of_first(self, count: int) -> tuple[sparse.csr_array, Array]:
        """A sparse B and a small T, where B T is the curvature between the first elements and the rest, and then
        `linear` on the first. B is by level, since a circle's Fourier coefficients would each touch every row."""
        burt, ties, *_ = self.spec.summaries["cross_products"]
        to_levels = self._to_levels()
        first, rest = to_levels[:, :count].T, to_levels[:, count:]
        levels = np.flatnonzero(np.diff(rest.indptr))
        by_level = sparse.hstack([(first @ burt)[:, levels], sparse.csr_array(first @ ties)], format="csr")
        return by_level, block_diag(rest[levels].toarray(), np.eye(ties.shape[1]))

    def mode(self, values: Values) -> Solution:
        """With flat priors on the fixed effects and the paths' starting values."""
        weight = float(values[self.spec.noise.name][0]) ** -2 if self.spec.noise else 1.0
        prior, prior_logdet = self.prior_matrix(values, self._flat)
        factors, x, squares = self._solve(prior, weight)
        height = self.count * np.log(weight) + prior_logdet - weight * squares - x @ self.multiply(prior, x)
        return Solution(x, prior, factors, weight, squares, self.constant + height / 2)

    def _solve(self, prior: Array, weight: float) -> tuple[Array, Array, float]:
        """The posterior precision's factors, the mode, and the residuals' sum of squares there."""
        factors = self.factor(prior + weight * self.curvature).values
        x = self.solve(factors, weight * self.linear)
        return factors, x, self.squares - x @ (2 * self.linear - self.multiply(self.curvature, x))

    def freedom(self, found: Solution, inverse: Array) -> float:
        """The degrees of freedom that the coefficients take up."""
        products = self.curvature * inverse
        return found.weight * float(products.sum() + products[self.size :].sum())

    def moment_start(self) -> Values:
        """Least squares for the coefficients, held back only where their design is singular, and then their moments.

        Two more rounds take out the part of those moments that is the least-squares error.
        """
        spec = self.spec
        defaults = {p.name: p.start for p in spec.parameters if p is not spec.fixed.coefficients}
        variances = [p for term in self.terms for p in term.parameters if p.support in (POSITIVE, UNIT)]
        values = defaults | {p.name: 10 * p.start for p in variances if p.support == POSITIVE}
        for _ in range(3):
            found = self.mode(values)
            inverse = self.inverse(found.factors)
            sums = self.table_sums(inverse[self.entries[:, PLACE]] + self.products(found.x, found.x))
            moments = {k: v for term in self.terms for k, v in term.em_update(sums[term.name]).items()}
            for p in variances:
                values[p.name] = np.fmax(moments.get(p.name, p.start), 1e-4 * p.start)
            if spec.noise:
                left = max(self.count - self.freedom(found, inverse), 1)
                values[spec.noise.name] = np.full(
                    1, np.sqrt(np.fmax(found.squares / left, 1e-14 * self.squares / self.count + 1e-200))
                )
        return values
