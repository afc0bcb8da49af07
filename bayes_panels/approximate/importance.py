"""Adaptive importance sampling from a mixture that grows (Raftery and Bao 2010; Cornuet and others 2012).

Each round draws from a mixture that is fitted to the weighted points so far. Where a point has an outlying weight,
the mixture gains a component there, and so it follows a curved ridge or a funnel outwards. Every point is weighted as
if all had come from the rounds' mixtures together, so no evaluation is wasted.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from bayes_panels.approximate.modes import Normal
from bayes_panels.parameters.backend import Array

ACCURACY = 0.04  # This bounds the Monte Carlo error of a mean in s.d.s, and the relative error of an s.d.
HEAVY, OUTLYING = 1.5, 4.0  # These are multiples of the mean weight.
INFLUENTIAL = 0.02  # A point matters if it has this share of a variance.
TAIL = 3.5  # The mixture is tested at so many s.d.s from the mean before it is trusted.
MOST_COMPONENTS = 12
# These shares of a round's points go to a new component, and equally to the old ones.
NEW_SHARE, LEAST_SHARE = 0.5, 0.3
EM_STEPS = 3
MANY_POINTS = 250  # With so many points, some are spared for the tails from the first round on.


class Target(Protocol):
    def log_densities(self, points: Array) -> Array:
        """Return the log-density of each point."""

    def probe(self, points: Array) -> Array:
        """Return the log-densities of points that are not to be part of the sample."""

    def root(self, point: Array) -> Array:
        """Return a root of the inverse curvature there."""

    def quantities(self, points: Array) -> Array:
        """Return what is wanted of the points, as [point, quantity]."""


class _Proposal(NamedTuple):
    """Proposes from Student's t with a normal's mean and covariance."""

    normal: Normal
    freedom: float
    points: int

    @property
    def _root(self) -> Array:
        return self.normal.root * np.sqrt(1 - 2 / self.freedom)

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw points that have the mean and covariance exactly, where they are many enough."""
        size = len(self.normal.mean)
        z = rng.standard_normal((self.points, size))
        z *= np.sqrt((self.freedom - 2) / rng.chisquare(self.freedom, (self.points, 1)))
        if self.points >= 4 * size:
            z -= z.mean(axis=0)
            z = np.linalg.solve(np.linalg.cholesky(z.T @ z / self.points), z.T).T
        return self.normal.mean + z @ self.normal.root.T

    def log_density(self, points: Array) -> Array:
        size, half = len(self.normal.mean), self.freedom / 2
        squares = (np.linalg.solve(self._root, (points - self.normal.mean).T) ** 2).sum(axis=0)
        constant = special.gammaln(half + size / 2) - special.gammaln(half) - size * np.log(half) / 2
        return constant - np.linalg.slogdet(self._root).logabsdet - (half + size / 2) * np.log1p(squares / self.freedom)


class Weighted(NamedTuple):
    points: Array
    weights: Array  # The weights sum to 1.
    normals: list[Normal]  # These are fitted to the weighted points.

    @property
    def ess(self) -> float:
        return float(1 / (self.weights @ self.weights))

    def error(self, quantities: Array) -> float:
        """Return the largest Monte Carlo error of a mean or an s.d. Equal weights would leave next to none, since
        each round's points are balanced."""
        excess = self.weights - 1 / len(self.weights)
        of_sds = np.maximum(excess, 0) ** 2 @ ((self._squared_scores(quantities) - 1) / 2) ** 2
        return float(np.sqrt(max(excess @ excess, of_sds.max())))

    def sds(self, quantities: Array) -> Array:
        return np.sqrt(self.weights @ self._squared_deviations(quantities))

    def _squared_deviations(self, quantities: Array) -> Array:
        quantities = np.where(self.weights[:, None] > 0, quantities, 0)
        return (quantities - self.weights @ quantities) ** 2

    def _squared_scores(self, quantities: Array) -> Array:
        squares = self._squared_deviations(quantities)
        return np.nan_to_num(squares / (self.weights @ squares))

    def outlier(self, quantities: Array) -> Array | None:
        """Return the point that matters most among those with heavy weights, if any matters."""
        is_heavy = self.weights > HEAVY / len(self.weights)
        influence = is_heavy * self.weights * (1 + self._squared_scores(quantities).max(axis=1))
        return self.points[influence.argmax()] if influence.max() > INFLUENTIAL else None

    def tails(self) -> Array:
        """Return a point far out on either side of each coordinate, with the others following it."""
        mean = self.weights @ self.points
        cov = ((self.points - mean).T * self.weights) @ (self.points - mean)
        moves = TAIL * cov / np.sqrt(np.diag(cov))[:, None]
        return mean + np.vstack([moves, -moves])

    def memberships(self) -> Array:
        """Return each point's probability of belonging to each normal, as [normal, point]."""
        log_shares = [
            np.log(normal.share) + _Proposal(normal, 1e3, 0).log_density(self.points) for normal in self.normals
        ]
        return special.softmax(log_shares, axis=0)


def importance_sample(target: Target, modes: list[Normal], least: int, most: int, rng: np.random.Generator) -> Weighted:
    """Take `least` points, and then more until the weights are good enough or there are `most`."""
    size = len(modes[0].mean)
    few = max(32, 4 * size)
    proposals: list[_Proposal] = []
    sample = Weighted(np.zeros((0, size)), np.zeros(0), modes)
    log_densities, proposed = np.zeros(0), np.zeros(0)
    long_tailed = 3.0 + size / 2
    latest = _shared_out(modes, least, long_tailed if least >= MANY_POINTS else 20.0 + 10 * size)
    while True:
        new = np.vstack([proposal.draw(rng) for proposal in latest])
        proposals += latest
        proposed = np.append(
            np.logaddexp(proposed, _log_intensity(latest, sample.points)), _log_intensity(proposals, new)
        )
        log_densities = np.append(log_densities, target.log_densities(new))
        sample = Weighted(
            np.vstack([sample.points, new]), np.nan_to_num(special.softmax(log_densities - proposed)), sample.normals
        )
        total = len(log_densities)
        if not sample.weights.any():
            return sample
        for _ in range(EM_STEPS if len(sample.normals) > 1 else 1):
            sample = _refitted(sample)
        quantities = target.quantities(sample.points)
        error = sample.error(quantities)
        new_centre = None  # A new component is centred here.
        if len(sample.normals) < MOST_COMPONENTS:
            new_centre = sample.outlier(quantities)
            if new_centre is None and error <= ACCURACY:
                new_centre = _neglected_tail(target, sample, proposals, special.logsumexp(log_densities - proposed))
        if total >= most or (new_centre is None and error <= ACCURACY):
            return sample

        count = int(np.clip(total * ((error / ACCURACY) ** 2 - 1), max(few, total / 8), max(few, total / 2)))
        latest = _shared_out(sample.normals, count * (1 if new_centre is None else 1 - NEW_SHARE), long_tailed)
        if new_centre is not None:
            component = Normal(new_centre, target.root(new_centre), NEW_SHARE / len(sample.normals) / 2)
            latest += _shared_out([component], count * NEW_SHARE, long_tailed)
            sample = sample._replace(normals=[*sample.normals, component])


def _neglected_tail(target: Target, sample: Weighted, proposals: list[_Proposal], log_total: float) -> Array | None:
    """Return a point in a tail where the weight would be outlying, if there is one. Few points may never land there."""
    tails = sample.tails()
    weights = np.exp(target.probe(tails) - _log_intensity(proposals, tails) - log_total)
    return tails[weights.argmax()] if weights.max() > OUTLYING / len(sample.points) else None


def _shared_out(normals: list[Normal], count: float, freedom: float) -> list[_Proposal]:
    shares = np.array([normal.share for normal in normals])
    shares = (1 - LEAST_SHARE) * shares / shares.sum() + LEAST_SHARE / len(shares)
    return [
        _Proposal(normal, freedom, int(np.ceil(share * count))) for normal, share in zip(normals, shares, strict=True)
    ]


def _log_intensity(proposals: list[_Proposal], points: Array) -> Array:
    """Return the log of the proposals' density times their number of points."""
    by_proposal = [np.log(proposal.points) + proposal.log_density(points) for proposal in proposals]
    return np.logaddexp.reduce(by_proposal, axis=0)


def _refitted(sample: Weighted) -> Weighted:
    """Take a step of expectation-maximisation, shrunk towards the old normals where the points are few."""
    size = sample.points.shape[1]
    normals = []
    for normal, membership in zip(sample.normals, sample.memberships(), strict=True):
        weights = sample.weights * membership
        share = weights.sum()
        if not share > 1e-12:
            normals.append(normal._replace(share=1e-12))
            continue
        weights /= share
        ess = 1 / (weights @ weights)
        mean = normal.mean + (weights @ sample.points - normal.mean) * ess / (ess + size / 2)
        centred = sample.points - mean
        trust = ess / (ess + 1 + size**2 / 2)
        cov = trust * (centred.T * weights) @ centred + (1 - trust) * normal.root @ normal.root.T
        normals.append(Normal(mean, np.linalg.cholesky(cov), share))
    return sample._replace(normals=normals)


def smoothed_draws(sample: Weighted, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return draws of a kernel density with the points' mean and covariance (Liu and West 2001), and each one's point.

    Each point is taken about as often as its weight says, and then the order is shuffled.
    """
    taken = np.searchsorted(np.cumsum(sample.weights)[:-1], (rng.random() + np.arange(count)) / count)
    parents = rng.permutation(taken)
    bandwidth = min(sample.ess**-0.25, 0.5)
    draws = sample.points[parents]
    memberships = sample.memberships()
    components = (memberships[:, parents].cumsum(axis=0)[:-1] < rng.random(count)).sum(axis=0)
    for component in np.unique(components):
        weights = sample.weights * memberships[component] / (sample.weights @ memberships[component])
        mean = weights @ sample.points
        root = np.linalg.qr((sample.points - mean) * np.sqrt(weights)[:, None], mode="r")
        is_member = components == component
        noise = rng.standard_normal((is_member.sum(), len(root))) @ root
        draws[is_member] = mean + np.sqrt(1 - bandwidth**2) * (draws[is_member] - mean) + bandwidth * noise
    return draws, parents
