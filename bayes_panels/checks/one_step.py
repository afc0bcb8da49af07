"""Each response's distribution given the responses before it: the basis of residuals and the PIT."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayes_panels.errors import InputError, suggest
from bayes_panels.families.base import RESIDUAL_SCALES
from bayes_panels.kernels.predictive import predict_states
from bayes_panels.kernels.row import Y
from bayes_panels.kernels.states import rows_by_state
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values, one_draw
from bayes_panels.terms.ar1 import AR1
from bayes_panels.terms.traits import is_markov_path

RESIDUAL_KINDS = ("quantile", "response", *RESIDUAL_SCALES)
SMALLEST_TAIL = 1e-15


@dataclass(frozen=True)
class OneStep:
    """On the observed rows."""

    y: Array
    mean: Array
    variance: Array
    below: Array  # F(y - 1), or F(y) for a continuous response
    at_most: Array  # F(y)
    weights: Array | None = None

    def on(self, rows: Array) -> "OneStep":
        """Return these rows alone, each counted once."""
        return OneStep(*(own[rows] for own in (self.y, self.mean, self.variance, self.below, self.at_most)))

    def residuals(self, kind: str, rng: np.random.Generator) -> Array:
        if kind not in RESIDUAL_KINDS:
            raise InputError(f"There are no {kind!r} residuals. {suggest(kind, RESIDUAL_KINDS, 'kinds')}")
        if kind == "quantile":
            share = rng.uniform(self.below, np.maximum(self.at_most, self.below))
            return special.ndtri(np.clip(share, SMALLEST_TAIL, 1 - SMALLEST_TAIL))
        return (self.y - self.mean) / RESIDUAL_SCALES[kind.replace("response", "identity")](self.mean, self.variance)

    def pit_curve(self, at: Array) -> Array:
        """The mean, over all n rows, of each row's uniform distribution between its two probabilities."""
        width = np.maximum(self.at_most - self.below, 1e-300)
        curve = [np.average(np.clip((u - self.below) / width, 0, 1), weights=self.weights) for u in at]
        return np.where(at >= 1, 1.0, curve)

    def pit_histogram(self, bins: int) -> pd.Series:
        edges = np.arange(bins + 1) / bins
        heights = np.diff(self.pit_curve(edges)) * bins
        return pd.Series(heights, pd.IntervalIndex.from_breaks(edges, name="pit"), name="density")


def filtered_term(spec: Specification) -> AR1 | None:
    """The path that is integrated out given the past. Under feedback, eta is not a sum, so none is."""
    paths = [term for term in filter(is_markov_path, spec.latent) if not term.channel]
    return max(paths, key=lambda term: term.size) if paths and not (spec.feedback or spec.family.predictors) else None


def one_step(spec: Specification, batches: Iterable[Values]) -> OneStep:
    """The mixture over the draws. Latent terms other than the filtered one stay at each draw's values."""
    term = filtered_term(spec)
    observed = spec.observed
    if spec.family.is_nominal:
        raise InputError("Unordered categories have no residuals and no PIT. Use fitted(), or plot('series').")
    total = np.zeros((4, len(observed)))
    count = 0
    for draws in batches:
        eta = spec.eta(draws)[:, observed]
        count += len(eta)
        if term is None:
            total += _moments(spec, np.arange(len(observed)), eta, draws).sum(axis=1)
            continue
        eta -= term.contribution(draws, spec.family)[:, observed]
        for at, rest in enumerate(eta):
            total += _filtered_moments(spec, term, rest, one_draw(draws, at))
    error, square, below, at_most = total / count
    y = spec.outcomes[:, Y]
    return OneStep(y, y - error, square - error**2, below, at_most, spec.weights[observed])


def _moments(spec: Specification, rows: Array, eta: Array, draws: Values) -> Array:
    """Moments are taken about y, which keeps their digits when the mean is large."""
    family = spec.family
    y = spec.outcomes[rows, Y]
    row = spec.row_at(draws, eta, spec.observed[rows])
    error = y - family.mean(row)
    at_most = family.cdf(y, row)
    below = family.cdf(y - 1, row) if family.discrete else at_most
    return np.stack([error, family.variance(row) + error**2, below, at_most])


def _filtered_moments(spec: Specification, term: AR1, rest: Array, values: Values) -> Array:
    state = term.index[0, spec.observed]
    responses = spec.family.responses(spec.outcomes, spec.family.by_channel(rest), values)
    start, found = predict_states(
        *term.transitions(values), responses, rows_by_state(state, term.size), spec.smoothness
    )
    counts = np.diff(start)[state]
    rows = np.repeat(np.arange(len(state)), counts)
    nodes, weights = found[np.arange(len(rows)) + (start[state] - np.cumsum(counts) + counts)[rows]].T
    eta = spec.family.shifted(rest[rows], nodes)
    return np.array([np.bincount(rows, weights * part) for part in _moments(spec, rows, eta, values)])
