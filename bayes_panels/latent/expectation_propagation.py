"""Expectation propagation (Minka 2001), with a normal site for each row's eta. All sites are updated at once.

Laplace's approximation fits the likelihood at the mode alone. This fits it over the whole spread of eta, which matters
where a row says little: in binary data, and in counts that are mostly zero. See kernels/tilted.py for a site's update.
"""

from typing import NamedTuple, Self

import numpy as np

from bayes_panels.families.evaluation import RowDerivatives, for_kernels, loglik_derivatives
from bayes_panels.kernels.tilted import tilt
from bayes_panels.latent.field import Prior
from bayes_panels.latent.gaussian import Gaussian
from bayes_panels.latent.laplace import Approximation, LaplaceApproximation
from bayes_panels.latent.system import LatentSystem
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values

# A sweep's divergence is the summed Kullback-Leibler divergence of the tilted distributions from eta's own.
# The sweeps end once it has fallen to this share of the first one, or below the floor.
REDUCTION, FLOOR = 1e-5, 1e-14
MOST_DIVERGENCE = 1e-3  # The divergence never ends above this, which is about the error of the log marginal.
ROUNDING = 1e-9  # A divergence below this that has stopped falling is the end too.
MOST_SWEEPS, LEAST_DAMPING = 100, 0.05
MEMORY = 5  # Anderson's acceleration combines so many earlier sweeps.
ROUGH_MODE = 0.01
# This bounds the s.d. of a row's eta, in `eta_scale`s. A score's differences over less would be rounding.
LEAST_SD = 1e-5
FAR = 5.0  # This is in s.d.s of the cavity.


def latent_channels(spec: Specification) -> Array:
    """Return the channels of eta that latent terms enter."""
    return np.unique(np.concatenate([term.slots_on(slice(0)).channels for term in spec.latent]))


class Tilted(NamedTuple):
    """Holds the rows' tilted distributions; see kernels/tilted.py."""

    log_mass: Array
    shift: Array
    scores: Array
    precision: Array
    shape: Array


def tilted(
    spec: Specification, values: Values, eta: Array, channel: int, variance: Array, slope: Array, precision: Array
) -> Tilted:
    """Tilt each row along one channel, where its eta has this variance and its site this slope and precision."""
    family = spec.family
    variance = np.maximum(variance, (LEAST_SD * spec.eta_scale) ** 2)
    smooth, reach = np.full(len(variance), np.inf if family.is_normal else spec.eta_scale), np.zeros(len(variance))
    if not family.is_log_concave:
        # Such a likelihood may have a narrow mode, with a second one of the tilted distribution far from it.
        information = loglik_derivatives(family, spec.outcomes, eta, values, definite=True).information[
            channel, channel
        ]
        smooth = np.fmin(smooth, 1.5 * information**-0.5)
        reach = FAR * np.sqrt(variance / np.clip(1 - precision * variance, 0.01, None))
    responses = for_kernels(family, spec.outcomes, eta.copy(), values)
    return Tilted(*tilt(responses, channel, variance, slope, precision, smooth, reach))


class _Update(NamedTuple):
    """Holds what one sweep says of the sites."""

    sites: Array  # The sweep began with these.
    change: Array  # This leads to the sites that match the tilted distributions.
    mean: Array  # This is the mean of each row's eta.
    variance: Array

    def scaled(self, change: Array) -> Array:
        """Express a change of the sites by its effects on the mean and the variance of eta, in standard units."""
        linear, precision = change
        slope = linear - precision * self.mean
        return np.concatenate([slope * np.sqrt(self.variance), precision * self.variance / np.sqrt(2)])

    @property
    def divergence(self) -> float:
        return float(np.sum(self.scaled(self.change) ** 2)) / 2


def _extrapolate(history: list[_Update], damping: float) -> Array:
    """Combine the updates so that their changes cancel as far as they can (Anderson 1965)."""
    *earlier, last = history
    sites = last.sites + damping * last.change
    if not earlier:
        return sites
    differences = np.array([last.scaled(last.change - update.change) for update in earlier])
    weights = np.linalg.lstsq(differences @ differences.T, differences @ last.scaled(last.change), 1e-12)[0]
    combined = sites.copy()
    for weight, update in zip(weights, earlier, strict=True):
        combined += weight * (update.sites + damping * update.change - sites)
    return np.where((combined[1] < 0) & (sites[1] >= 0), sites, combined)


class ExpectationPropagation(LaplaceApproximation):
    """Integrates out a field that enters one channel of eta, starting from Laplace's approximation.

    The sites are exp(sites[0] eta - sites[1] eta**2 / 2). They change little with the parameters.
    """

    def __init__(self, spec: Specification, system: LatentSystem, constants: Array | float = 0.0) -> None:
        super().__init__(spec, system, constants)
        (self.channel,) = latent_channels(spec).tolist()
        self.sites: Array | None = None
        self.sweeps = 0
        self._floor = FLOOR

    def settle(self, values: Values) -> None:
        self.approximate(values, 0.0)

    def branch(self, accuracy: float) -> Self:
        other = super().branch(accuracy)
        other._floor = accuracy
        return other

    def approximate(self, values: Values, tolerance: float = REDUCTION) -> Approximation:
        prior, offset = self.prior(values), self.spec.observed_fixed_part(values)
        approximation = None if self.sites is None else self._settle(values, prior, offset, self.sites, tolerance)
        if approximation:
            return approximation
        laplace = super().approximate(values, ROUGH_MODE)
        rows = self.rows_at(laplace.eta, values, definite=not self.spec.family.is_log_concave)
        precision = rows.information[self.channel, self.channel]
        sites = np.array([rows.score[self.channel] + precision * laplace.eta[self.channel], precision])
        return self._settle(values, prior, offset, sites, tolerance) or laplace._replace(log_marginal=np.nan)

    def _settle(
        self, values: Values, prior: Prior, offset: Array, sites: Array, reduction: float
    ) -> Approximation | None:
        """Sweep to the fixed point. Return None if the sites do not settle."""
        history: list[_Update] = []
        damping, least, enough = 1.0, np.inf, self._floor
        for _ in range(MOST_SWEEPS):
            approximation, update = self._sweep(values, prior, offset, sites) or (None, None)
            divergence = update.divergence if update else np.nan
            if not history:
                enough = max(min(reduction * divergence, MOST_DIVERGENCE), self._floor)
            if approximation and update and (divergence <= enough or least < divergence < ROUNDING):
                self.sites, self.last_mean = sites + damping * update.change, approximation.gaussian.mean
                return approximation
            if update and divergence < 4 * least:
                history, least = [*history[-MEMORY:], update], min(least, divergence)
            elif history and damping > LEAST_DAMPING:
                history, damping = history[-1:], damping / 2
            else:
                return None
            sites = _extrapolate(history, damping)
        return None

    def _sweep(self, values: Values, prior: Prior, offset: Array, sites: Array) -> tuple[Approximation, _Update] | None:
        """Return None where negative sites leave the field without a distribution."""
        system, channel = self.system, self.channel
        self.sweeps += 1
        linear, precision = sites
        score, information = np.zeros(offset.shape), np.zeros((len(offset), *offset.shape))
        score[channel], information[channel, channel] = linear - precision * offset[channel], precision
        gaussian = Gaussian.canonical(system, prior, system.gather(score), system.curvature(information))
        if not gaussian.factor.is_definite:
            return None
        eta = offset + system.predict(gaussian.mean)
        slope = linear - precision * eta[channel]
        variance = system.eta_covariances(gaussian.factor)[channel, channel].clip(0)
        rows = tilted(self.spec, values, eta, channel, variance, slope, precision)

        matched = rows.scores[channel] + rows.precision * (eta[channel] + rows.shift), rows.precision
        # At the fixed point the site's slope is the mean score. Short of it, only the slope balances the prior.
        score, by_shared = np.split(rows.scores, [len(eta)])
        score[channel] = slope
        loglik = float(rows.log_mass.sum())
        stand_in = RowDerivatives(loglik, score, information, by_shared.sum(axis=1), np.zeros(0))
        approximation = Approximation(gaussian, eta, stand_in, gaussian.log_marginal(loglik))
        return approximation, _Update(sites, np.array(matched) - sites, eta[channel], variance)

    def gradient(self, values: Values, approximation: Approximation) -> Array:
        """At the fixed point the log marginal is stationary in the sites, so they may be held."""
        return self.by_labels(
            values, approximation.rows.score, approximation.gaussian.second_moments, approximation.rows.by_parameters
        )


class HeldSites:
    """Runs expectation propagation with its sites held as they are at one set of parameters, so with one factorisation
    for each other set. That is accurate where only the latent terms' parameters move, and each row says much.
    """

    def __init__(self, engine: ExpectationPropagation, values: Values) -> None:
        self._engine = engine
        self._approximation = approximation = engine.approximate(values, 0.0)
        system = engine.system
        self._curvature = system.curvature(approximation.rows.information)
        self._linear = system.gather(approximation.rows.score) + system.pattern.multiply(
            self._curvature, approximation.gaussian.mean
        )
        self._constant = approximation.log_marginal - self._integral(approximation.gaussian)

    def _integral(self, gaussian: Gaussian) -> float:
        return (gaussian.prior.logdet - gaussian.factor.logdet + self._linear @ gaussian.mean) / 2

    def approximate(self, values: Values) -> Approximation:
        """The result's eta and rows are those at the parameters where the sites were held."""
        gaussian = Gaussian.canonical(self._engine.system, self._engine.prior(values), self._linear, self._curvature)
        return self._approximation._replace(gaussian=gaussian, log_marginal=self._constant + self._integral(gaussian))
