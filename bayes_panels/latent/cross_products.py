"""All that a Gaussian model needs of its rows, from one pass: the Burt matrix and the other cross-products."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from bayes_panels.data.chunks import chunks
from bayes_panels.kernels.special import LOG_ROOT_TWO_PI
from bayes_panels.latent.field import MOST_WORK, UNIT_DENSITY, LatentField, Prior
from bayes_panels.latent.gaussian import Gaussian
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.parameters.support import POSITIVE, UNIT
from bayes_panels.terms.base import columns_on, slot_count

ROUGH_ROWS = 5000


class Solution(NamedTuple):
    gaussian: Gaussian
    weight: float  # This is the rows' precision.
    squares: float  # This sums the squared residuals at the mean.
    loglik: float  # This is the rows' log-likelihood at the mean.


class CrossProducts(LatentField):
    """The weighted residuals' sum of squares is squares - 2 linear . x + x' curvature x.

    x ends in b, with beta = origin + scale @ b. The origin is a rough fit and the scale makes the columns
    orthonormal, so no sum is large against the spread that is wanted from it. The constants have flat priors.
    With `normal_priors` the fixed effects have their own, and the scale also makes those independent.
    """

    def __init__(
        self,
        spec: Specification,
        most_work: float = MOST_WORK,
        *,
        normal_priors: bool = False,
        prefer_natural: bool = False,
    ) -> None:
        fixed = len(spec.fixed.channels)
        self.spec = spec
        self.count = len(spec.observed)
        self.scale = spec.fixed.coefficients.scale
        self.origin = self._rough_fit()
        if "cross_products" not in spec.summaries:
            spec.summaries["cross_products"] = self._sum_rows()
        self._burt, self._border, corner, self.constant = spec.summaries["cross_products"]
        if normal_priors:
            rotation, fixed_precisions, fixed_mean = self._principal_axes_of_priors()
            self.scale = self.scale @ rotation
            rotation = block_diag(rotation, 1)
            self._border, corner = self._border @ rotation, rotation.T @ corner @ rotation

        to_levels = self._to_levels()
        latent = sparse.tril(to_levels.T @ self._burt @ to_levels).tocoo()
        border = to_levels.T @ self._border
        element, column = np.nonzero(border[:, :fixed])
        among_fixed = np.tril_indices(fixed)
        first = np.concatenate([latent.row, element, len(border) + among_fixed[0]])
        second = np.concatenate([latent.col, len(border) + column, len(border) + among_fixed[1]])
        super().__init__(spec, fixed, [(first, second)], most_work, prefer_natural)
        sums = np.concatenate([latent.data, border[element, column], corner[among_fixed]])
        self.curvature = np.bincount(self.locate(first, second), sums, self.pattern.stored).astype(float)
        self.linear = np.empty(self.size)
        self.linear[self.place_of] = np.append(border[:, fixed], corner[:fixed, fixed])
        self.squares = float(corner[fixed, fixed])

        self.constant_precisions = self.pinned(lambda path: UNIT_DENSITY)
        self.prior_mean: Array | float = 0.0
        if normal_priors:
            self.constant_precisions[len(self.constants) - fixed :] = fixed_precisions
            self.prior_mean = np.append(np.zeros(self.latent_size), fixed_mean)
        self.to_beta = np.hstack([np.zeros((fixed, self.latent_size)), self.scale])  # Then beta = origin + to_beta @ x.
        levels = self.levels()
        if len(levels.weights):
            self.to_beta += levels.to_beta.T @ levels.weights

    def _principal_axes_of_priors(self) -> tuple[Array, Array, Array]:
        """Return a rotation of b that makes its normal priors independent, with their precisions and means."""
        beta = self.spec.fixed.coefficients
        mean, sd = np.array([prior.values for prior in beta.priors]).reshape(-1, 2).T
        rotation, roots, to_scores = np.linalg.svd(beta.to_base(self.scale.T) / sd)
        return rotation, roots**2, to_scores @ ((mean - beta.to_base(self.origin)) / sd) / roots

    def _rough_fit(self) -> Array:
        spec, start = self.spec, self.spec.fixed.coefficients.start
        rows = spec.observed[:: -(-self.count // ROUGH_ROWS)]
        columns = spec.fixed.block(rows)
        left = spec.y[rows] - spec.offset[rows] - columns @ start
        return start + self.scale @ np.linalg.lstsq(columns @ self.scale, left, rcond=1e-3)[0] if len(start) else start

    def _sum_rows(self) -> tuple[sparse.csr_array, Array, Array, float]:
        """Return G'G, G'[X y] and [X y]'[X y], where G has the terms' columns, and the log-likelihood's constant."""
        spec = self.spec
        wide = len(self.origin) + 1
        ends = np.cumsum([0, *(t.size if t.rotation is None else t.rotation.shape[0] for t in spec.latent)])
        burt = sparse.csr_array((ends[-1],) * 2)
        border, corner = np.zeros((ends[-1], wide)), np.zeros((wide, wide))
        constant = 0.0
        for part in chunks(self.count, wide + sum(slot_count(term) for term in spec.latent)):
            rows = spec.observed[part]
            columns = spec.fixed.block(rows)
            known_sd = spec.trials_or_se[rows]
            left = spec.y[rows] - spec.offset[rows] - columns @ self.origin
            dense = np.column_stack([columns @ self.scale, left]) / known_sd[:, None]
            corner += dense.T @ dense
            constant -= (np.log(known_sd) + LOG_ROOT_TWO_PI).sum()
            if spec.latent:
                slots = [columns_on(term, rows) for term in spec.latent]
                places = np.concatenate([of_term.places + end for of_term, end in zip(slots, ends, strict=False)])
                weights = np.concatenate([of_term.weights for of_term in slots]) / known_sd
                starts = np.arange(0, places.size + 1, len(places))
                design = sparse.csr_array((weights.T.ravel(), places.T.ravel(), starts), (len(rows), ends[-1]))
                burt += design.T.tocsr() @ design
                border += design.T @ dense
        return burt, border, corner, constant

    def _to_levels(self) -> sparse.csr_array:
        """Return the matrix from the stacked terms to the columns of G."""
        terms = self.spec.latent
        blocks = [sparse.eye_array(t.size) if t.rotation is None else sparse.csr_array(t.rotation) for t in terms]
        return sparse.csr_array(sparse.block_diag(blocks) if blocks else (0, 0))

    def border_of_first(self, count: int) -> tuple[sparse.csr_array, Array]:
        """Return a sparse B and a small T, where B T is the first elements' curvature with the rest, and `linear`.

        B is by level, since a circle's Fourier coefficients would each touch every row.
        """
        to_levels = self._to_levels()[:, np.argsort(self.place_of[: self.latent_size])]
        first, rest = to_levels[:, :count].T, to_levels[:, count:]
        levels = np.flatnonzero(np.diff(rest.indptr))
        by_level = sparse.hstack(
            [(first @ self._burt)[:, levels], sparse.csr_array(first @ self._border)], format="csr"
        )
        return by_level, block_diag(rest[levels].toarray(), np.eye(self._border.shape[1]))

    def solve(self, values: Values) -> Solution:
        """Return the field's exact distribution, given the variances and the data."""
        weight = float(values[self.spec.noise.name][0]) ** -2 if self.spec.noise else 1.0
        gaussian, squares = self._condition(self.prior(values, self.constant_precisions, self.prior_mean), weight)
        return Solution(gaussian, weight, squares, self.constant + (self.count * np.log(weight) - weight * squares) / 2)

    def _condition(self, prior: Prior, weight: float) -> tuple[Gaussian, float]:
        """Return that distribution, and the residuals' sum of squares at its mean."""
        gaussian = Gaussian.canonical(self, prior, weight * self.linear, weight * self.curvature)
        x = gaussian.mean
        return gaussian, self.squares - x @ (2 * self.linear - self.pattern.multiply(self.curvature, x))

    def freedom(self, gaussian: Gaussian, weight: float) -> float:
        """Return the degrees of freedom that the field takes up."""
        return weight * self.pattern.trace_of_product(self.curvature, gaussian.factor.selected_inverse)

    def moment_start(self) -> Values:
        """Estimate the variances from the moments of least-squares effects, shrunk only where the design is singular.

        Two more rounds take out the part of those moments that is the least-squares error.
        """
        spec = self.spec
        defaults = {
            parameter.name: parameter.start for parameter in spec.parameters if parameter is not spec.fixed.coefficients
        }
        variances = [
            parameter for term in self.terms for parameter in term.parameters if parameter.support in (POSITIVE, UNIT)
        ]
        values = defaults | {
            parameter.name: 10 * parameter.start for parameter in variances if parameter.support == POSITIVE
        }
        for _ in range(3):
            solution = self.solve(values)
            sums = self.table_sums(solution.gaussian.second_moments)
            moments = {k: v for term in self.terms for k, v in term.em_update(sums[term.name]).items()}
            for parameter in variances:
                values[parameter.name] = np.fmax(moments.get(parameter.name, parameter.start), 1e-4 * parameter.start)
            if spec.noise:
                left = max(self.count - self.freedom(solution.gaussian, solution.weight), 1)
                values[spec.noise.name] = np.full(
                    1, np.sqrt(np.fmax(solution.squares / left, 1e-14 * self.squares / self.count + 1e-200))
                )
        return values
