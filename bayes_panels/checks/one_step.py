"""Each response's distribution given the responses before it: the basis of residuals and the PIT."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayes_panels.errors import InputError, suggest
from bayes_panels.families.multinomial import Multinomial
from bayes_panels.kernels import row as r
from bayes_panels.kernels.predictive import predict_states
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.terms.ar1 import AR1, rows_by_state
from bayes_panels.terms.glarma import RESIDUALS, residual_scale

RESIDUAL_KINDS = ("quantile", "response", *RESIDUALS)
SMALLEST_TAIL = 1e-15


@dataclass(frozen=True)
class OneStep:
    """On the observed rows."""

    y: Array
    mean: Array
    variance: Array
    below: Array  # F(y - 1), or F(y) for a continuous response
    at_most: Array  # F(y)

    def residuals(self, kind: str, rng: np.random.Generator) -> Array:
        if kind not in RESIDUAL_KINDS:
            raise InputError(f"There are no {kind!r} residuals. {suggest(kind, RESIDUAL_KINDS, 'kinds')}")
        if kind == "quantile":
            share = rng.uniform(self.below, np.maximum(self.at_most, self.below))
            return special.ndtri(np.clip(share, SMALLEST_TAIL, 1 - SMALLEST_TAIL))
        return (self.y - self.mean) / residual_scale(kind.replace("response", "identity"), self.mean, self.variance)

    def pit_curve(self, at: Array) -> Array:
        """The mean, over all n rows, of each row's uniform distribution between its two probabilities."""
        width = np.maximum(self.at_most - self.below, 1e-300)
        curve = [np.clip((u - self.below) / width, 0, 1).mean() for u in at]
        return np.where(at >= 1, 1.0, curve)

    def pit_histogram(self, bins: int) -> pd.Series:
        edges = np.arange(bins + 1) / bins
        heights = np.diff(self.pit_curve(edges)) * bins
        return pd.Series(heights, pd.IntervalIndex.from_breaks(edges, name="pit"), name="density")


def filtered_term(spec: Specification) -> AR1 | None:
    """The path that is integrated out given the past. Under feedback, eta is not a sum, so none is."""
    paths = [term for term in spec.latent if isinstance(term, AR1)]
    return max(paths, key=lambda term: term.size) if paths and not (spec.feedback or spec.family.predictors) else None


def one_step(spec: Specification, batches: Iterable[Values]) -> OneStep:
    """The mixture over the draws. Latent terms other than the filtered one stay at each draw's values."""
    term, observed = filtered_term(spec), spec.observed
    if isinstance(spec.family, Multinomial) and not spec.family.ordered:
        raise InputError("Unordered categories have no residuals and no PIT. Use fitted(), or plot('series').")
    total, count = np.zeros((4, len(observed))), 0
    for draws in batches:
        eta, dispersion = spec.eta(draws)[:, observed], spec.dispersion_of(draws)
        count += len(eta)
        if term is None:
            total += _moments(spec, np.arange(len(observed)), eta, dispersion).sum(axis=1)
            continue
        eta -= term.contribution(draws)[:, observed]
        for at, rest in enumerate(eta):
            sigma, rho = draws[term.sigma.name][at, 0], draws[term.rho.name][at]
            total += _filtered_moments(spec, term, sigma, rho, np.ascontiguousarray(rest), dispersion[at, 0])
    error, square, below, at_most = total / count
    y = spec.outcomes[:, r.Y]
    return OneStep(y, y - error, square - error**2, below, at_most)


def _moments(spec: Specification, rows: Array, eta: Array, dispersion: Array | float) -> Array:
    """Moments are taken about y, which keeps their digits when the mean is large."""
    family, y, size = spec.family, spec.outcomes[rows, r.Y], spec.outcomes[rows, r.SIZE]
    spread = np.asarray(dispersion)
    error, at_most = y - family.mean(eta, size), family.cdf(y, eta, size, spread)
    below = family.cdf(y - 1, eta, size, spread) if family.discrete else at_most
    return np.stack([error, family.variance(eta, size, spread) + error**2, below, at_most])


def _filtered_moments(
    spec: Specification, term: AR1, sigma: float, rho: Array, rest: Array, dispersion: float
) -> Array:
    state = term.index[0, spec.observed]
    data = (spec.family.address, spec.outcomes, rest, dispersion)
    start, found = predict_states(
        term.links(rho), sigma, *rows_by_state(state, term.size), data, spec.family.smoothness
    )
    counts = np.diff(start)[state]
    rows = np.repeat(np.arange(len(state)), counts)
    nodes, weights = found[np.arange(len(rows)) + (start[state] - np.cumsum(counts) + counts)[rows]].T
    return np.array(
        [np.bincount(rows, weights * part) for part in _moments(spec, rows, rest[rows] + nodes, dispersion)]
    )
