"""Laplace's approximation over any latent terms, on sparse algebra. For the Gaussian family it is exact."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from bayes_panels.families.base import RowDerivatives
from bayes_panels.kernels.newton import Slope, definite_root
from bayes_panels.kernels.whiten import PLACE
from bayes_panels.latent.newton import LatentPoint, Linearisation, climb
from bayes_panels.latent.system import LatentSystem
from bayes_panels.maximum_likelihood.estimate import Conditional, Likelihood
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.terms.traits import is_state_path

THIRD_DERIVATIVE_STEP = 1e-4
CLOSE_MODE = 1e-10
ROUGH_MODE = 0.01  # near enough to choose among starts
WIDE = 16  # components of a state
DENSE_SPEED = 40  # of a dense factorisation, in size**3, to a banded one, in size x components**2


def condensed(spec: Specification) -> Specification:
    """A model with the same likelihood, where that is quicker. Weekly seasons have 51 states for each row."""
    paths = filter(is_state_path, spec.latent)
    wide = {path.name: path for path in paths if path.equation.components >= WIDE and path.can_condense}
    spared = sum(path.size - path.starting.size - path.effect_size for path in wide.values())
    size = sum(term.size for term in spec.latent) - spared
    if size**3 >= DENSE_SPEED * sum(path.size * path.equation.components**2 for path in wide.values()):
        return spec
    return replace(spec, latent=[wide[term.name].condensed() if term.name in wide else term for term in spec.latent])


@dataclass(frozen=True)
class Mode:
    x: Array
    eta: Array
    rows: RowDerivatives
    prior: Array  # Q on the pattern
    factors: Array  # of Q + A'WA
    loglik: float  # Laplace's


class Laplace(Likelihood):
    def __init__(self, spec: Specification) -> None:
        super().__init__(spec)
        self.system = LatentSystem(spec)
        self._last = np.zeros(self.system.size)
        self._level_weights, self._to_beta, spare = self.system.level_weights()
        self._constants = 2 * np.pi * spare  # flat, but for the spare ones: their density then integrates to 1
        self._level_precision = np.zeros((len(self._to_beta),) * 2)

    def _rows(self, eta: Array, values: Values, *, definite: bool = False) -> RowDerivatives:
        return self.spec.family.derivatives(self.spec.outcomes, eta, values, definite=definite)

    def mode(self, values: Values, tolerance: float = CLOSE_MODE) -> Mode:
        system = self.system
        fixed = self.spec.observed_fixed_part(values)
        prior, prior_logdet = system.prior_matrix(values, self._constants)

        def point_at(x: Array) -> LatentPoint:
            eta = fixed + system.predict(x)
            rows = self._rows(eta, values)
            return LatentPoint(
                system,
                prior,
                x,
                rows,
                lambda: Linearisation(system, rows),
                lambda: Linearisation(system, self._rows(eta, values, definite=True)),
            )

        start = max(point_at(self._last), point_at(0 * self._last), key=lambda point: point.height)
        ascent = climb(start, point_at, tolerance)
        top = ascent.top
        volume = (prior_logdet - top.factored.logdet + len(system.constants) * np.log(2 * np.pi)) / 2
        loglik = top.height + volume if ascent.converged else np.nan
        if np.isfinite(loglik):
            self._last = top.x
        return Mode(top.x, fixed + system.predict(top.x), top.rows, prior, top.factored.factors, float(loglik))

    def hold_levels(self, values: Values) -> Values:
        """Make each centred path's mean zero at the maximum, and return values at which it is.

        With a diffuse start the likelihood ignores the coefficient that carries that mean. A penalty on the mean,
        with its own variance, costs nothing at the maximum and gives the coefficient its standard error.
        """
        if not len(self._level_weights):
            return values
        mode = self.mode(values)
        self._level_precision = np.linalg.inv(self._level_covariance(mode))
        return values | {"beta": values["beta"] + self._level_weights @ mode.x @ self._to_beta}

    def _level_covariance(self, mode: Mode) -> Array:
        return np.array([self.system.solve(mode.factors, row) for row in self._level_weights]) @ self._level_weights.T

    def fixed_covariance(self, values: Values) -> Array:
        """Of the fixed effects, with the latent terms integrated out and the variances held."""
        spec = self.spec
        mode = self.mode(values)
        if not spec.design.size:
            return np.zeros((0, 0))
        answered = mode.rows.information[:, spec.fixed.channels].swapaxes(0, 1) * spec.design.T[:, None]
        ties = np.array([self.system.gather(part) for part in answered])
        moves = np.array([self.system.solve(mode.factors, tie) for tie in ties])
        information = np.einsum("jkn,nk->jk", answered[:, spec.fixed.channels], spec.design) - ties @ moves.T
        if len(self._level_weights):
            drifts = moves @ self._level_weights.T
            information += drifts @ np.linalg.solve(self._level_covariance(mode), drifts.T)
        root = definite_root(-information)
        return root @ root.T

    def rough_value(self, values: Values) -> float:
        return self.mode(values, ROUGH_MODE).loglik

    def best_start(self, start: Values) -> Values:
        """The best of the terms' candidate starts. From a wrong one, a variance can collapse and stay there."""
        spec = self.spec
        options = [term.starts() for term in spec.latent]
        if spec.noise:
            options.append([{spec.noise.name: start[spec.noise.name] * share} for share in (1, 0.5, 0.1)])
        for group in [options] if np.prod([len(o) for o in options]) <= 60 else [[o] for o in options]:
            candidates = [start | {k: v for part in parts for k, v in part.items()} for parts in product(*group)]
            start = max(candidates, key=lambda values: np.nan_to_num(self.rough_value(values), nan=-np.inf))
        return start

    def assemble(self, values: Values, by_eta: Array, moments: Array, by_parameters: Array) -> Array:
        """The gradient, from its parts by each row's eta, by the prior's entries and by the family's parameters."""
        spec = self.spec
        by_beta = (by_eta @ spec.design)[spec.fixed.channels, np.arange(spec.design.shape[1])]
        parts = self.system.prior_gradient(values, moments) | {"beta": by_beta}
        parts |= spec.epidemic.gradient(values, by_eta) if spec.epidemic else {}
        return spec.flatten(parts | dict(zip(spec.family.shared, by_parameters[:, None], strict=True)))

    def gradient(self, values: Values) -> Slope:
        """Of the approximation itself: the determinant moves with the parameters, and with the mode."""
        system = self.system
        mode = self.mode(values)
        inverse = system.inverse(mode.factors)
        step = THIRD_DERIVATIVE_STEP * self.spec.eta_scale
        covariance = system.row_covariances(inverse)
        through_determinant = np.zeros(mode.eta.shape)
        by_parameters = mode.rows.by_parameters.copy()
        for channel, move in enumerate(step * np.eye(len(mode.eta))[:, :, None]):
            ahead, behind = (self._rows(mode.eta + side * move, values) for side in (1, -1))
            through_determinant[channel] = np.einsum(
                "abn,abn->n", covariance, behind.information - ahead.information
            ) / (4 * step)
            change = ahead.score_by_parameters - behind.score_by_parameters
            by_parameters += np.tensordot(change, covariance[channel], 2) / (4 * step)
        levels = self._level_weights @ mode.x
        resisted = self._level_precision @ levels
        mode_bar = system.solve(mode.factors, system.gather(through_determinant) - resisted @ self._level_weights)
        moved = system.predict(mode_bar)
        by_eta = mode.rows.score + through_determinant - np.einsum("abn,bn->an", mode.rows.information, moved)
        moments = inverse[system.entries[:, PLACE]] + system.products(mode.x, mode.x + mode_bar)
        moments += system.products(mode_bar, mode.x)
        by_parameters += np.tensordot(mode.rows.score_by_parameters, moved, 2)
        return Slope(mode.loglik - levels @ resisted / 2, self.assemble(values, by_eta, moments, by_parameters))

    def conditional(self, values: Values) -> Conditional:
        system = self.system
        mode = self.mode(values)

        def with_levels(x: Array) -> Array:
            return values["beta"] + x @ self._level_weights.T @ self._to_beta

        def draw(rng: np.random.Generator, count: int) -> Values:
            x = mode.x + system.draw(mode.factors, rng, count)
            if not len(self._to_beta):
                return system.split(x)
            return system.split(x) | {"beta": with_levels(x)}

        def spreads(name: str, by_term: Array, by_beta: Array) -> Array:
            combinations = np.zeros((len(by_term), system.size))
            combinations[:, system.places[name]] = by_term
            return system.spreads(mode.factors, combinations)

        sd = np.sqrt(system.inverse(mode.factors)[: system.size])
        beta = with_levels(mode.x) if len(self._to_beta) else None
        return Conditional(system.split(mode.x), system.split(sd), draw, spreads, beta=beta)
