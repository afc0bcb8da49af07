"""Each response's distribution given the responses before it: the basis of residuals and the PIT."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayes_panels.errors import InputError, suggest
from bayes_panels.families.base import RESIDUAL_SCALES
from bayes_panels.families.evaluation import for_kernels, probability_below
from bayes_panels.kernels.predictive import predict_moments, predict_states
from bayes_panels.kernels.row import Y
from bayes_panels.kernels.states import rows_by_state
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values, one_draw
from bayes_panels.terms.base import contribution
from bayes_panels.terms.markov_path import MarkovPath
from bayes_panels.terms.state_equation import ages
from bayes_panels.terms.traits import is_markov_path

RESIDUAL_KINDS = ("quantile", "response", *RESIDUAL_SCALES)
SMALLEST_TAIL = 1e-15
# These are the s.d.s of a latent process's noise and of a diffuse start, in `eta_scale`s.
LEAST_SD, DIFFUSE_SD = 1e-8, 1e3


@dataclass(frozen=True)
class OneStep:
    """Holds the one-step predictive distributions of the observed rows."""

    y: Array
    mean: Array
    variance: Array
    below: Array  # This is P(Y < y).
    at_most: Array  # This is P(Y <= y).
    weights: Array | None = None

    def on(self, rows: Array) -> "OneStep":
        """Return these rows alone, each counted once."""
        return OneStep(*(column[rows] for column in (self.y, self.mean, self.variance, self.below, self.at_most)))

    def residuals(self, kind: str, rng: np.random.Generator) -> Array:
        if kind not in RESIDUAL_KINDS:
            raise InputError(f"There are no {kind!r} residuals. {suggest(kind, RESIDUAL_KINDS, 'kinds')}")
        if kind == "quantile":
            share = rng.uniform(self.below, np.maximum(self.at_most, self.below))
            return special.ndtri(np.clip(share, SMALLEST_TAIL, 1 - SMALLEST_TAIL))
        return (self.y - self.mean) / RESIDUAL_SCALES[kind.replace("response", "identity")](self.mean, self.variance)

    def pit_curve(self, at: Array) -> Array:
        """Return the cdf of the non-randomised PIT, in which each row is uniform between its two probabilities."""
        width = np.maximum(self.at_most - self.below, 1e-300)
        curve = [np.average(np.clip((u - self.below) / width, 0, 1), weights=self.weights) for u in at]
        return np.where(at >= 1, 1.0, curve)

    def pit_histogram(self, bins: int) -> pd.Series:
        edges = np.arange(bins + 1) / bins
        densities = np.diff(self.pit_curve(edges)) * bins
        return pd.Series(densities, pd.IntervalIndex.from_breaks(edges, name="pit"), name="density")


def filtered_term(spec: Specification) -> MarkovPath | None:
    """Return the longest path that can be integrated out given the past. Under feedback, none can."""
    paths = [term for term in filter(is_markov_path, spec.latent) if not term.channel]
    if spec.feedback or spec.family.predictors:
        return None
    return max(paths, key=lambda path: (len(path.knots), path.is_stationary), default=None)


def one_step(spec: Specification, batches: Iterable[Values]) -> OneStep:
    """Return the mixture over the draws. Latent terms other than the filtered one stay at each draw's values."""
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
        eta -= contribution(term, draws, spec.family)[:, observed]
        for at, rest in enumerate(eta):
            total += _filtered_moments(spec, term, rest, one_draw(draws, at))
    error, square, below, at_most = total / count
    y = spec.outcomes[:, Y]
    return OneStep(y, y - error, square - error**2, below, at_most, spec.weights[observed])


def _moments(spec: Specification, rows: Array, eta: Array, draws: Values) -> Array:
    """Return two moments about y, which keep their digits when the mean is large, and the cdf below and at y."""
    family = spec.family
    y = spec.outcomes[rows, Y]
    row = spec.row_at(draws, eta, spec.observed[rows])
    error = y - family.mean(row)
    at_most = family.cdf(y, row)
    below = probability_below(family, y, row, at_most)
    return np.stack([error, family.variance(row) + error**2, below, at_most])


def _filtered_moments(spec: Specification, path: MarkovPath, rest: Array, values: Values) -> Array:
    """Return `_moments` with the path integrated out, given the earlier responses. `rest` is eta without the path."""
    family, knots = spec.family, path.knots
    knot = knots.of_row[spec.observed]
    by_knot = rows_by_state(knot, len(knots))
    coefficients, variances = path.predictor(values, np.arange(len(knots)))
    variances = np.maximum(variances, (LEAST_SD * spec.eta_scale) ** 2)
    if family.is_normal and not path.is_stationary:
        variances[ages(knots) < path.order] += (DIFFUSE_SD * spec.eta_scale) ** 2
    responses = for_kernels(family, spec.outcomes, family.layout.by_channel(rest), values)
    if path.order == 1 and path.is_stationary and not family.is_normal:
        grids = predict_states(coefficients[:, 0].copy(), variances, responses, by_knot, spec.smoothness)
        return _integrated_moments(spec, rest, values, knot, *grids)

    means, variances = predict_moments(coefficients, variances, responses, by_knot, spec.smoothness)[:, knot]
    eta = family.layout.shifted(rest, means)
    if family.is_normal:
        error = spec.outcomes[:, Y] - eta
        variances += family.variance(spec.row_at(values, eta, spec.observed))
        return np.stack([error, variances + error**2, *[special.ndtr(error / np.sqrt(variances))] * 2])
    # Each row's eta is now normal, so its grid is that of a path with one state.
    rows = np.arange(len(knot))
    responses = for_kernels(family, spec.outcomes, family.layout.by_channel(eta), values)
    grids = predict_states(0.0 * rows, variances.copy(), responses, rows_by_state(rows, len(rows)), spec.smoothness)
    return _integrated_moments(spec, eta, values, rows, *grids)


def _integrated_moments(
    spec: Specification, rest: Array, values: Values, state: Array, start: Array, grids: Array
) -> Array:
    """Integrate `_moments` over each row's `state`, whose nodes and weights begin at grids[start[state]]."""
    counts = np.diff(start)[state]
    rows = np.repeat(np.arange(len(state)), counts)
    nodes, weights = grids[np.arange(len(rows)) + (start[state] - np.cumsum(counts) + counts)[rows]].T
    eta = spec.family.layout.shifted(rest[rows], nodes)
    return np.array([np.bincount(rows, weights * moment) for moment in _moments(spec, rows, eta, values)])
