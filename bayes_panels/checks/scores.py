"""A weighted forecast of some rows, and its scores against their responses."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_panels.checks.lookahead import Lookahead
from bayes_panels.checks.particles import systematic
from bayes_panels.families.base import Family, Row, compute
from bayes_panels.families.evaluation import level_scores, probability_below
from bayes_panels.forecast.hub import HUB_LEVELS
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values

ENSEMBLE = 4000
FEW_DRAWS = 100  # a log score that rests on fewer has a Monte Carlo error above 0.1
MOST_COUNTS, NEGLIGIBLE_TAIL = 2000, 1e-5  # the tail enters the ranked probability score as its square


class Predicted(NamedTuple):
    crps: Array
    quantiles: Array  # [level, row]
    below: Array  # the chance of less than the response
    at_most: Array


def crps(ensemble: Array, y: Array) -> Array:
    """Of ensemble[member, row]. For counts it is the ranked probability score."""
    count = len(ensemble)
    spread = (2 * np.arange(count) - count + 1) @ np.sort(ensemble, axis=0) / count**2
    return np.abs(ensemble - y).mean(axis=0) - spread


def weighted_interval_score(quantiles: Array, y: Array) -> Array:
    """Of quantiles[level, row] at the hubs' levels: twice the mean pinball loss (Bracher and others 2021)."""
    return 2 * (((y < quantiles) - np.array(HUB_LEVELS)[:, None]) * (quantiles - y)).mean(axis=0)


def _coverage(below: Array, at_most: Array, prob: float, rng: np.random.Generator) -> dict[str, Array]:
    """Return the randomised PIT, and the share of each response's own probability that lies inside the interval.

    That share makes the coverage exact for counts.
    """
    ends = np.array([(1 - prob) / 2, (1 + prob) / 2])
    inside = np.clip((ends[:, None] - below) / np.maximum(at_most - below, 1e-300), 0, 1)
    return {"pit": below + rng.random(len(below)) * (at_most - below), "covered": inside[1] - inside[0]}


def score_paths(paths: Array, means: Array, y: Array, prob: float, rng: np.random.Generator) -> dict[str, Array]:
    """Score simulations [path, row] of the responses y. They give no log score."""
    quantiles = np.quantile(paths, [(1 - prob) / 2, (1 + prob) / 2, *HUB_LEVELS], axis=0, method="inverted_cdf")
    figures = {"mean": means.mean(axis=0), "lower": quantiles[0], "upper": quantiles[1]}
    figures |= {"crps": crps(paths, y), "wis": weighted_interval_score(quantiles[2:], y)}
    return figures | _coverage((paths < y).mean(axis=0), (paths <= y).mean(axis=0), prob, rng)


def _in_closed_form(family: Family, row: Row, y: Array, levels: Array) -> Predicted | None:
    """Of one distribution for each row, where it is normal, or of counts that are few enough to list."""
    mean, sd = family.mean(row)[0], np.sqrt(np.broadcast_to(family.variance(row), row.eta.shape))[0]
    if family.is_normal:
        z = (y - mean) / sd
        at_most = special.ndtr(z)
        score = sd * (z * (2 * at_most - 1) + np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - 1 / np.sqrt(np.pi))
        return Predicted(score, mean + sd * special.ndtri(levels)[:, None], at_most, at_most)
    top = np.max(np.maximum(y, mean + 10 * sd + 10))
    while family.discrete and top < MOST_COUNTS:
        counts = np.arange(top + 1)[:, None]
        cdf = family.cdf(counts, row)
        if (cdf[-1] > max(1 - NEGLIGIBLE_TAIL, levels.max())).all():
            quantiles = (cdf < levels[:, None, None]).sum(axis=1).astype(float)
            score = ((cdf - (counts >= y)) ** 2).sum(axis=0)
            return Predicted(score, quantiles, family.cdf(y - 1, row)[0], family.cdf(y, row)[0])
        top *= 2
    return None


def _by_ensemble(
    family: Family, row: Row, weights: Array, y: Array, levels: Array, rng: np.random.Generator
) -> Predicted:
    def members(which: Array) -> Row:
        return replace(row, eta=row.eta[which], others={name: own[which] for name, own in row.others.items()})

    chosen = systematic(weights[None], ENSEMBLE, rng)[0]
    ensemble = family.draw(members(chosen), rng)
    distinct, counts = np.unique(chosen, return_counts=True)
    cdf = family.cdf(y, members(distinct))
    below, at_most = (counts @ own / ENSEMBLE for own in (probability_below(family, y, members(distinct), cdf), cdf))
    return Predicted(crps(ensemble, y), np.quantile(ensemble, levels, axis=0, method="inverted_cdf"), below, at_most)


def _is_sharp(family: Family, y: Array, eta: Array, size: Array, draws: Values, weights: Array) -> Array:
    """Say for each row whether the response's own spread is less than what the draws of eta give its mean."""
    row = family.at(eta, size, draws)
    if family.support.has_mass_at_zero:  # The zeros add to the variance, however narrow the density beside them is.
        values = draws | family.layout.others(eta)
        (information,) = compute(family, NUMPY, lambda y, row: [family.information(row)], y, row.eta, size, values)
        return (y > 0) & (weights @ (information * (row.eta - weights @ row.eta) ** 2) > 1)
    means = family.mean(row)
    return weights @ (means - weights @ means) ** 2 > weights @ np.broadcast_to(family.variance(row), row.eta.shape)


def _by_quadrature(spec: Specification, row: int, eta: Array, weights: Array, values: Values) -> float:
    """The log score with eta taken as normal, for a response that is sharp against eta's spread: few draws hit it."""
    family = spec.family
    centre = np.tensordot(weights, eta, 1)[None]
    mean = family.layout.main(centre).item()
    outcome = spec.family.outcomes(spec.y[[row]], spec.trials_or_se[[row]])
    variance = weights @ (family.layout.main(eta) - mean) ** 2
    ends = mean + 200 * np.sqrt(variance) * np.array([-1, 1])
    for _ in range(8):  # the integrand has one peak, so the grid can close in on it
        nodes = np.linspace(ends[0], ends[1], 201)
        heights = family.log_densities(outcome, family.layout.shifted(centre, nodes[:, None] - mean), values)[:, 0]
        heights = np.nan_to_num(heights - (nodes - mean) ** 2 / (2 * variance), nan=-np.inf)
        high = np.flatnonzero(heights >= heights.max() - 25)
        ends = nodes[np.clip([high[0] - 1, high[-1] + 1], 0, len(nodes) - 1)]
    return special.logsumexp(heights) + np.log((nodes[1] - nodes[0]) / np.sqrt(2 * np.pi * variance))


def score(
    ahead: Lookahead, rows: Array, eta: Array, log_weights: Array, prob: float, rng: np.random.Generator
) -> dict[str, Array]:
    """`log_weights` sum to one on their own scale, and follow the draws."""
    spec, family = ahead.spec, ahead.spec.family
    y = spec.y[rows]
    size = spec.trials_or_se[rows]
    ends = np.array([(1 - prob) / 2, (1 + prob) / 2])
    levels = np.append(ends, HUB_LEVELS)
    log_weights = np.repeat(log_weights, ahead.particles) - np.log(ahead.particles)
    terms = log_weights[:, None] + ahead.log_densities(rows, eta)
    found = {"log_score": special.logsumexp(terms, axis=0)}
    weights = np.exp(log_weights) * np.isfinite(eta).reshape(len(eta), -1).all(axis=1)
    usable = weights > 0
    if not usable.any():
        raise FloatingPointError
    weights = weights[usable] / weights.sum()
    eta = eta[usable]
    draws = {name: own[usable] for name, own in ahead.family_values.items()}
    row = family.at(eta, size, draws)
    means = np.tensordot(weights, family.expectation(row), 1)
    if family.predictors or family.support.binary:
        chances = means if family.predictors else np.column_stack([1 - means, means])
        hit = np.eye(chances.shape[1])[y.astype(int)]
        # With two outcomes it is usual to count the miss once.
        found["brier"] = ((chances - hit) ** 2).sum(axis=1) / (1 + (chances.shape[1] == 2))
        values = np.arange(2)
        if family.has_levels:
            shown = {f"P({level})": chance for level, chance in zip(family.levels, chances.T, strict=True)}
            if not family.ordered:
                return shown | found
            values = level_scores(family)
            found = shown | found
        cdf = np.cumsum(chances, axis=1)
        found["crps"] = ((cdf - np.cumsum(hit, axis=1)) ** 2).sum(axis=1)
        at_most = (cdf * hit).sum(axis=1)
        means = chances @ values
        below = at_most - (chances * hit).sum(axis=1)
        quantiles = values[(cdf[:, :-1, None] < levels).sum(axis=1)].T
    else:
        thin = ~(np.exp(2 * (terms - found["log_score"])).sum(axis=0) < 1 / FEW_DRAWS)
        thin &= _is_sharp(family, y, eta, size, draws, weights)
        typical = {name: weights @ own for name, own in draws.items()}
        for at in np.flatnonzero(thin):
            own = family.layout.with_total(eta[:, at], row.eta[:, at])
            found["log_score"][at] = _by_quadrature(spec, rows[at], own, weights, typical)
        exact = _in_closed_form(family, row, y, levels) if len(eta) == 1 else None
        found["crps"], quantiles, below, at_most = exact or _by_ensemble(family, row, weights, y, levels, rng)
    observed = values[y.astype(int)] if family.has_levels else y
    found["wis"] = weighted_interval_score(quantiles[2:], observed)
    forecast = {"mean": means, "lower": quantiles[0], "upper": quantiles[1]}
    return forecast | found | _coverage(below, at_most, prob, rng)
