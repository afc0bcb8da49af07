"""A weighted forecast of some rows, and its scores against their responses."""

import numpy as np
from scipy import special

from bayes_panels.checks.lookahead import Lookahead
from bayes_panels.checks.particles import systematic
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values

ENSEMBLE = 4000
FEW_DRAWS = 100  # a log score that rests on fewer has a Monte Carlo error above 0.1


def crps(ensemble: Array, y: Array) -> Array:
    """Of ensemble[member, row]. For counts it is the ranked probability score."""
    count = len(ensemble)
    spread = (2 * np.arange(count) - count + 1) @ np.sort(ensemble, axis=0) / count**2
    return np.abs(ensemble - y).mean(axis=0) - spread


def _by_quadrature(spec: Specification, row: int, eta: Array, weights: Array, values: Values) -> float:
    """The log score with eta taken as normal, for a response that is sharp against eta's spread: few draws hit it."""
    mean = weights @ eta
    outcome = spec.family.outcomes(spec.y[[row]], spec.trials_or_se[[row]])
    variance = weights @ (eta - mean) ** 2
    ends = mean + 200 * np.sqrt(variance) * np.array([-1, 1])
    for _ in range(8):  # the integrand has one peak, so the grid can close in on it
        nodes = np.linspace(ends[0], ends[1], 201)
        heights = spec.family.log_densities(outcome, nodes[:, None], values)[:, 0]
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
            values = family.scores
            found = shown | found
        cdf = np.cumsum(chances, axis=1)
        found["crps"] = ((cdf - np.cumsum(hit, axis=1)) ** 2).sum(axis=1)
        at_most = (cdf * hit).sum(axis=1)
        means = chances @ values
        below = at_most - (chances * hit).sum(axis=1)
        bounds = values[(cdf[:, :-1, None] < ends).sum(axis=1)].T
    else:
        thin = ~(np.exp(2 * (terms - found["log_score"])).sum(axis=0) < 1 / FEW_DRAWS)
        thin &= weights @ (family.mean(row) - means) ** 2 > weights @ np.broadcast_to(family.variance(row), eta.shape)
        typical = {name: weights @ own for name, own in draws.items()}
        for at in np.flatnonzero(thin):
            found["log_score"][at] = _by_quadrature(spec, rows[at], eta[:, at], weights, typical)
        chosen = systematic(weights[None], ENSEMBLE, rng)[0]
        row = family.at(eta[chosen], size, {name: own[chosen] for name, own in draws.items()})
        ensemble = family.draw(row, rng)
        found["crps"] = crps(ensemble, y)
        bounds = np.quantile(ensemble, ends, axis=0, method="inverted_cdf")
        distinct, counts = np.unique(chosen, return_counts=True)
        row = family.at(eta[distinct], size, {name: own[distinct] for name, own in draws.items()})
        at_most = counts @ family.cdf(y, row) / ENSEMBLE
        below = counts @ family.cdf(y - 1, row) / ENSEMBLE if family.discrete else at_most
    # The share of the response's own probability that lies inside the interval, which makes coverage exact for counts.
    inside = np.clip((ends[:, None] - below) / np.maximum(at_most - below, 1e-300), 0, 1)
    pit = below + rng.random(len(rows)) * (at_most - below)
    forecast = {"mean": means, "lower": bounds[0], "upper": bounds[1]}
    return forecast | found | {"pit": pit, "covered": inside[1] - inside[0]}
