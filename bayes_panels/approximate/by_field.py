"""The integrals over a latent field that holds the fixed effects too, so that only a few parameters are explored."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_panels.approximate.integral import ROUGH, SHORTCUT, Evaluation, Integral, Latent
from bayes_panels.kernels.newton import Slope
from bayes_panels.latent.cross_products import CrossProducts
from bayes_panels.latent.expectation_propagation import ExpectationPropagation, HeldSites, latent_channels
from bayes_panels.latent.field import level_moves
from bayes_panels.latent.gaussian import Gaussian
from bayes_panels.latent.laplace import Approximation, LaplaceApproximation
from bayes_panels.latent.remainder import PairRemainder, row_remainder, shift_remainder, skewnesses
from bayes_panels.latent.state_per_row import with_least_noise
from bayes_panels.latent.system import LatentSystem, fixed_columns
from bayes_panels.maximum_likelihood.collapsed import Collapsed
from bayes_panels.maximum_likelihood.direct import glm_start
from bayes_panels.maximum_likelihood.laplace import ROUGH_MODE, best_candidate
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.parameters.correlations import cholesky

ROUGHLY_NEAR, ROUGH_REDUCTION = 0.1, 2e-3  # A rough integral ends its sweeps at this divergence, or this share.
NEAR_ENOUGH = 3e-3  # Expectation propagation may leave this divergence at a point that is explored.


class Combinations:
    """Holds the joint normal distribution of some linear combinations of a Gaussian field, `matrix` @ x."""

    def __init__(self, gaussian: Gaussian, matrix: Array) -> None:
        self._gaussian, self._matrix = gaussian, matrix
        self.cov_with_field = np.array([gaussian.factor.solve(row) for row in matrix]).reshape(matrix.shape)
        self.mean = matrix @ gaussian.mean
        self.cov = self.cov_with_field @ matrix.T

    def draw_given(self, rng: np.random.Generator, shift: Array, wanted: Array) -> Values:
        """Draw the field, and correct it by kriging so that the combinations take the wanted values."""
        x = self._gaussian.draw(rng, 1)[0] + shift
        x += np.linalg.solve(self.cov, wanted - self._matrix @ x) @ self.cov_with_field
        return self._gaussian.field.split(x)


def _root(cov: Array) -> Array:
    try:
        return np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        return cholesky(cov)  # This gives NaN, so that the point counts as failed.


class _Update(NamedTuple):
    """Holds the effect of conditioning on some combinations being zero."""

    loglik: float
    whitening: Array  # This whitens those combinations.
    residuals: Array  # These are their whitened means.


class ByField(Integral):
    """Integrates by expectation propagation if the field enters one channel of eta, and else by Laplace's method.

    A coefficient with a normal prior is integrated, unless Laplace's approximation would bias it or it is in another
    channel. A centred path enters eta less its mean. So the field has an *offset* for each such mean, with a flat
    prior, and is afterwards conditioned on the offset and the mean summing to zero.
    """

    has_memory = False

    def __init__(self, spec: Specification, may_integrate: Array | bool = True) -> None:
        super().__init__(spec)
        beta = spec.fixed.coefficients
        moves, is_new = level_moves(spec.latent)
        basis = np.column_stack([beta.from_base_matrix, *moves[is_new]])
        columns = _in_fewest_channels(spec, fixed_columns(spec, basis))
        reach, of_offsets = np.split(np.count_nonzero(columns, axis=2) > 0, [len(beta)])
        is_entered = np.isin(np.arange(spec.family.channels), latent_channels(spec)) | of_offsets.any(axis=0)
        self.name = "ml" if spec.family.is_normal else "ep" if is_entered.sum() == 1 else "laplace"
        is_normal = np.array([prior.is_normal for prior in beta.priors], bool)
        self.integrated = is_normal & ~reach[:, ~is_entered].any(axis=1) & (self.name != "laplace")
        self.integrated &= may_integrate

        in_field = np.append(self.integrated, np.ones(len(of_offsets), bool))
        if (key := f"system with the fixed effects {np.flatnonzero(in_field).tolist()}") not in spec.summaries:
            spec.summaries[key] = LatentSystem(spec, columns[in_field])
        self.system: LatentSystem = spec.summaries[key]
        self._coefficients, self._sums = slice(self.integrated.sum()), slice(self.integrated.sum(), None)
        # The combinations are the coefficients, and then the sums of each offset and its path's mean.
        self._combination_matrix = np.zeros((in_field.sum(), self.system.size))
        self._combination_matrix[self._sums] = self.system.levels().weights
        self._combination_matrix[:, self.system.fixed] = np.eye(in_field.sum())
        starts = [path.starting_sd.ravel() ** -2.0 for path in self.system.paths]
        precisions = [beta.priors[at].values[1] ** -2 for at in np.flatnonzero(self.integrated)]
        constants = np.concatenate([*starts, precisions, np.zeros(len(of_offsets))])
        method = ExpectationPropagation if self.name == "ep" else LaplaceApproximation
        self._engine = method(spec, self.system, constants)
        self._pairs = PairRemainder(spec, self.system)
        self._settled = self._engine
        self._held: HeldSites | None = None
        self._held_for_draws: HeldSites | None = None

    @property
    def cost(self) -> float:
        if self._held:
            return 200 + self.system.pattern.stored / 100 + self.system.pattern.work / 3000
        return 700 + len(self.spec.observed) + self.system.pattern.work / 300

    def start(self) -> Values:
        engine = LaplaceApproximation(self.spec, self.system, self._engine.constants)
        return best_candidate(
            self.spec, glm_start(self.spec), lambda values: engine.approximate(values, ROUGH_MODE).log_marginal
        )

    def settle(self, values: Values) -> None:
        if not self._held:
            self._engine.settle(values)

    def start_from(self, values: Values) -> None:
        self.settle(values)
        self._settled = self._engine.branch(self._accuracy)
        if self.level == ROUGH and self.integrated.all() and isinstance(self._engine, ExpectationPropagation):
            self._held_for_draws = HeldSites(self._engine, values)

    @property
    def _accuracy(self) -> float:
        return ROUGHLY_NEAR if self.level == ROUGH else NEAR_ENOUGH

    def rough(self) -> "ByField | None":
        if self.name != "ep" or self.spec.offset_parameters:
            return None
        other = copy.copy(self)
        other.level = ROUGH
        return other

    def shortcut(self, values: Values) -> "ByField | None":
        spec = self.spec
        moves_rows = spec.family_parameters or spec.offset_parameters or not self.integrated.all()
        if moves_rows or not isinstance(self._engine, ExpectationPropagation):
            return None
        other = copy.copy(self)
        other.level, other._held = SHORTCUT, HeldSites(self._engine, values)
        return other

    def _centring(self, combinations: Combinations) -> _Update:
        sums = self._sums
        root = _root(combinations.cov[sums, sums])
        whitening = np.linalg.inv(root) if np.isfinite(root).all() else root
        residuals = whitening @ combinations.mean[sums]
        return _Update(-float(residuals @ residuals / 2 + np.log(np.diag(root)).sum()), whitening, residuals)

    def _combinations(self, values: Values, approximation: Approximation) -> Combinations:
        """Return the combinations under the approximation. Laplace's Gaussian is moved from the mode to the mean."""
        gaussian = approximation.gaussian
        if self.name == "laplace":
            gaussian = replace(gaussian, mean=gaussian.mean + self._engine.skew(values, approximation).of_mean)
        return Combinations(gaussian, self._combination_matrix)

    def slope(self, values: Values) -> Slope:
        engine, system = self._engine, self.system
        values = with_least_noise(self.spec, values)
        if self.level == ROUGH:
            approximation = engine.approximate(values, ROUGH_REDUCTION)
        else:
            approximation = (self._held or engine).approximate(values)
        if not np.isfinite(approximation.log_marginal):
            return Slope(np.nan, np.full(len(self.spec.labels), np.nan))
        gradient = engine.gradient(values, approximation)
        if not self._combination_matrix[self._sums].size:
            return Slope(approximation.log_marginal, gradient)

        # By Fisher's identity, the conditions change the gradient through the field's moments alone.
        combinations = Combinations(approximation.gaussian, self._combination_matrix)
        update = self._centring(combinations)
        gains = update.whitening @ combinations.cov_with_field[self._sums]
        before, move = approximation.gaussian.mean, -update.residuals @ gains
        moments = system.products(before + move, move) + system.products(move, before)
        moments -= sum(system.products(gain, gain) for gain in gains)
        by_eta = -np.einsum("abn,bn->an", approximation.rows.information, system.predict(move))
        shared = np.zeros(len(self.spec.family.shared))
        gradient += engine.by_labels(values, by_eta, moments, shared)
        gradient -= engine.by_labels(values, 0 * by_eta, 0 * moments, shared)
        return Slope(approximation.log_marginal + update.loglik, gradient)

    def _from_settled(self, values: Values) -> Approximation:
        engine = self._held or self._settled.branch(self._accuracy)
        return engine.approximate(with_least_noise(self.spec, values))

    def evaluate(self, values: Values) -> Evaluation:
        approximation = self._from_settled(values)
        if not len(self._combination_matrix) or not np.isfinite(approximation.log_marginal):
            return Evaluation(approximation.log_marginal)
        combinations = self._combinations(values, approximation)
        update = self._centring(combinations)
        gains = update.whitening @ combinations.cov[self._sums]
        mean, cov = combinations.mean - update.residuals @ gains, combinations.cov - gains.T @ gains
        root = _root(cov[self._coefficients, self._coefficients])
        return Evaluation(approximation.log_marginal + update.loglik, mean[self._coefficients], root)

    def latent(self, values: Values) -> Latent:
        held = self._held_for_draws
        approximation = held.approximate(values) if held else self._from_settled(values)
        combinations = self._combinations(values, approximation)

        def draw(rng: np.random.Generator, shift: Array, coefficients: Array) -> Values:
            with_zero_sums = np.pad(coefficients, (0, len(self._combination_matrix) - len(coefficients)))
            return combinations.draw_given(rng, shift, with_zero_sums)

        return Latent(approximation.gaussian.mean, draw)

    def skewnesses(self, values: Values) -> Array:
        of_fixed_effects = super().skewnesses(values)
        if self.name == "ep" and np.isfinite((approximation := self._engine.approximate(values)).log_marginal):
            combinations = Combinations(approximation.gaussian, self._combination_matrix)
            update = self._centring(combinations)
            gains = update.whitening @ combinations.cov[self._sums, self._coefficients]
            before = combinations.cov_with_field
            conditioned = before[self._coefficients] - gains.T @ update.whitening @ before[self._sums]
            sds = np.sqrt(np.diag(combinations.cov)[self._coefficients] - (gains**2).sum(axis=0))
            scaled = conditioned / sds[:, None]
            of_fixed_effects[self.integrated] = skewnesses(self.spec, self.system, values, approximation, scaled)
        return of_fixed_effects

    def remainder(self, values: Values) -> float:
        if self.name == "ml":
            return 0.0
        approximation = self._engine.approximate(values)
        if not np.isfinite(approximation.log_marginal):
            return np.nan
        if self.name == "ep":
            return self._pairs(values, approximation)
        shifts = shift_remainder(self.system, approximation, self._engine.skew(values, approximation))
        rows = row_remainder(self.spec, self.system, values, approximation)
        return rows + shifts + self._pairs(values, approximation)


def _in_fewest_channels(spec: Specification, columns: Array) -> Array:
    """Move a column that adds the same to every predictor into channel 0, if the latent terms are all there."""
    if spec.family.predictors and not latent_channels(spec).any():
        is_shared = (columns[:, 1:] == columns[:, 1:2]).all(axis=(1, 2))
        columns[is_shared, 0] += columns[is_shared, 1]
        columns[is_shared, 1:] = 0
    return columns


class ByCrossProducts(Integral):
    """Gives the Gaussian family's exact integral, from one pass over the rows. The fixed effects have normal priors."""

    name = "ml"

    def __init__(self, spec: Specification) -> None:
        super().__init__(spec)
        self.integrated[:] = True
        self._system = system = CrossProducts(spec, normal_priors=True)
        self._likelihood = Collapsed(spec, restricted=True, system=system)
        beta = spec.fixed.coefficients
        self._to_base = beta.to_base(system.to_beta.T).T
        self._origin = beta.to_base(system.origin) - [prior.values[0] for prior in beta.priors]

    @property
    def cost(self) -> float:
        return 250 + self._system.size / 10 + self._system.pattern.work / 1000

    def start(self) -> Values:
        return self.spec.starts | self._likelihood.start()

    def slope(self, values: Values) -> Slope:
        loglik, gradient = self._likelihood.gradient(with_least_noise(self.spec, values))
        return Slope(loglik, np.append(np.zeros(len(self.integrated)), gradient))

    def evaluate(self, values: Values) -> Evaluation:
        solution = self._system.solve(with_least_noise(self.spec, values))
        combinations = Combinations(solution.gaussian, self._to_base)
        loglik = solution.gaussian.log_marginal(solution.loglik)
        return Evaluation(loglik, self._origin + combinations.mean, _root(combinations.cov))

    def latent(self, values: Values) -> Latent:
        gaussian = self._system.solve(with_least_noise(self.spec, values)).gaussian
        combinations = Combinations(gaussian, self._to_base)
        return Latent(
            gaussian.mean,
            lambda rng, shift, coefficients: combinations.draw_given(rng, shift, coefficients - self._origin),
        )
