"""A weighted forecast of some rows, and its scores against their responses."""

from collections.abc import Sequence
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
FEW_DRAWS = 100  # A log score that rests on fewer has a Monte Carlo error above 0.1.
MOST_COUNTS, NEGLIGIBLE_TAIL = 2000, 1e-5  # The tail enters the ranked probability score as its square.
# As a sample of 199 values, the quantiles at these levels have the distribution's own quantiles at the hubs' levels.
GRID = np.arange(1, 200) / 200
HUB_PLACES = np.searchsorted(GRID, HUB_LEVELS)
LEVEL_ROUNDING = 1e-9


class Scored(NamedTuple):
    """Holds the forecasts of some rows. Every array has the rows on its first axis."""

    figures: dict[str, Array]  # These are the columns of a validation's table.
    distributions: dict[str, Array]  # These are enough to pool the forecasts, and to score the pool.

    def at(self, rows: Array) -> "Scored":
        return Scored(*({name: values[rows] for name, values in part.items()} for part in self))

    @staticmethod
    def joined(parts: Sequence["Scored"]) -> "Scored":
        def join(tables: Sequence[dict[str, Array]]) -> dict[str, Array]:
            return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}

        return Scored(*map(join, zip(*parts, strict=True)))


class Categories(NamedTuple):
    """Holds the outcomes of a response that has few."""

    names: list[str]  # A binary response has none.
    values: Array | None  # Unordered categories have none.


def categories_of(family: Family) -> Categories | None:
    if family.has_levels:
        return Categories([str(level) for level in family.levels], level_scores(family) if family.ordered else None)
    return Categories([], np.arange(2)) if family.support.binary else None


class Predicted(NamedTuple):
    crps: Array
    quantiles: Array  # This is [level, row], at `levels_for(prob)`.
    below: Array  # This is the probability of less than the response.
    at_most: Array


def crps(ensemble: Array, y: Array) -> Array:
    """Return the CRPS of ensemble[member, row]. For counts it is the ranked probability score."""
    count = len(ensemble)
    spread = (2 * np.arange(count) - count + 1) @ np.sort(ensemble, axis=0) / count**2
    return np.abs(ensemble - y).mean(axis=0) - spread


def weighted_interval_score(quantiles: Array, y: Array) -> Array:
    """Return twice the mean pinball loss of quantiles[level, row] at the hubs' levels (Bracher and others 2021)."""
    return 2 * (((y < quantiles) - np.array(HUB_LEVELS)[:, None]) * (quantiles - y)).mean(axis=0)


def _coverage(below: Array, at_most: Array, prob: float, rng: np.random.Generator) -> dict[str, Array]:
    """Return the randomised PIT, and the share of each response's own probability that lies inside the interval.

    That share makes the coverage exact for counts.
    """
    ends = np.array([(1 - prob) / 2, (1 + prob) / 2])
    inside = np.clip((ends[:, None] - below) / np.maximum(at_most - below, 1e-300), 0, 1)
    return {"pit": below + rng.random(len(below)) * (at_most - below), "covered": inside[1] - inside[0]}


def levels_for(prob: float) -> Array:
    """Return the levels of an interval's ends, and then those of the grid."""
    return np.append([(1 - prob) / 2, (1 + prob) / 2], GRID)


def first_reaching(cdf: Array, levels: Array) -> Array:
    """Return as [level, row] the first place at which cdf[row, place] reaches each level, or else the last."""
    rows = np.arange(len(cdf))
    places = np.searchsorted((cdf + 2 * rows[:, None]).ravel(), levels[:, None] - LEVEL_ROUNDING + 2 * rows)
    return np.minimum(places - cdf.shape[1] * rows, cdf.shape[1] - 1)


def score_predicted(
    predicted: Predicted, means: Array, y: Array, prob: float, rng: np.random.Generator, **others: Array
) -> Scored:
    """Complete the figures of a numerical forecast. `others` stand between its interval and its ranked score."""
    lower, upper, grid = predicted.quantiles[0], predicted.quantiles[1], predicted.quantiles[2:]
    figures = {"mean": means, "lower": lower, "upper": upper, **others, "crps": predicted.crps}
    figures["wis"] = weighted_interval_score(grid[HUB_PLACES], y)
    figures |= _coverage(predicted.below, predicted.at_most, prob, rng)
    # As distances from the response, the quantiles need only single precision.
    with np.errstate(over="ignore"):
        errors = (grid - y).T.astype(np.float32)
    return Scored(figures, {"y": y, "errors": errors, "below": predicted.below, "at_most": predicted.at_most})


def predicted_by_paths(paths: Array, y: Array, prob: float) -> Predicted:
    quantiles = np.quantile(paths, levels_for(prob), axis=0, method="inverted_cdf")
    return Predicted(crps(paths, y), quantiles, (paths < y).mean(axis=0), (paths <= y).mean(axis=0))


def score_paths(paths: Array, means: Array, y: Array, prob: float, rng: np.random.Generator) -> Scored:
    """Score simulations [path, row] of the responses y. They give no log score."""
    return score_predicted(predicted_by_paths(paths, y, prob), means.mean(axis=0), y, prob, rng)


def score_probabilities(
    probabilities: Array, codes: Array, categories: Categories, prob: float, rng: np.random.Generator, **others: Array
) -> Scored:
    """Score probabilities[row, category] against the codes of the categories that occurred."""
    hit = np.eye(probabilities.shape[1])[codes]
    figures = {f"P({name})": probabilities[:, at] for at, name in enumerate(categories.names)} | others
    # With two outcomes it is usual to count the miss once.
    figures["brier"] = ((probabilities - hit) ** 2).sum(axis=1) / (1 + (probabilities.shape[1] == 2))
    kept = {"probabilities": probabilities, "codes": codes}
    if (values := categories.values) is None:
        return Scored(figures, kept)
    cdf = np.cumsum(probabilities, axis=1)
    at_most = (cdf * hit).sum(axis=1)
    predicted = Predicted(
        ((cdf - np.cumsum(hit, axis=1)) ** 2).sum(axis=1),
        values[first_reaching(cdf, levels_for(prob))],
        at_most - (probabilities * hit).sum(axis=1),
        at_most,
    )
    scored = score_predicted(predicted, probabilities @ values, values[codes], prob, rng, **figures)
    return Scored(scored.figures, scored.distributions | kept)


def _in_closed_form(family: Family, row: Row, y: Array, levels: Array) -> Predicted | None:
    """Evaluate one distribution for each row exactly, if it is normal or has few enough counts to list."""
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
            quantiles = first_reaching(cdf.T, levels).astype(float)
            score = ((cdf - (counts >= y)) ** 2).sum(axis=0)
            return Predicted(score, quantiles, family.cdf(y - 1, row)[0], family.cdf(y, row)[0])
        top *= 2
    return None


def _by_ensemble(
    family: Family, row: Row, weights: Array, y: Array, levels: Array, rng: np.random.Generator
) -> Predicted:
    def members(which: Array) -> Row:
        return replace(row, eta=row.eta[which], others={name: values[which] for name, values in row.others.items()})

    chosen = systematic(weights[None], ENSEMBLE, rng)[0]
    ensemble = family.draw(members(chosen), rng)
    distinct, counts = np.unique(chosen, return_counts=True)
    cdf = family.cdf(y, members(distinct))
    below, at_most = (
        counts @ by_member / ENSEMBLE for by_member in (probability_below(family, y, members(distinct), cdf), cdf)
    )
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
    """Return the log score with eta taken as normal, for a response so sharp that few draws of eta hit it."""
    family = spec.family
    centre = np.tensordot(weights, eta, 1)[None]
    mean = family.layout.main(centre).item()
    outcome = spec.family.outcomes(spec.y[[row]], spec.trials_or_se[[row]])
    variance = weights @ (family.layout.main(eta) - mean) ** 2
    ends = mean + 200 * np.sqrt(variance) * np.array([-1, 1])
    for _ in range(8):  # The integrand has one mode, so the grid can close in on it.
        nodes = np.linspace(ends[0], ends[1], 201)
        log_integrand = family.log_densities(outcome, family.layout.shifted(centre, nodes[:, None] - mean), values)[
            :, 0
        ]
        log_integrand = np.nan_to_num(log_integrand - (nodes - mean) ** 2 / (2 * variance), nan=-np.inf)
        high = np.flatnonzero(log_integrand >= log_integrand.max() - 25)
        ends = nodes[np.clip([high[0] - 1, high[-1] + 1], 0, len(nodes) - 1)]
    return special.logsumexp(log_integrand) + np.log((nodes[1] - nodes[0]) / np.sqrt(2 * np.pi * variance))


def score(
    ahead: Lookahead, rows: Array, eta: Array, log_weights: Array, prob: float, rng: np.random.Generator
) -> Scored:
    """Score the forecasts of some rows. `log_weights` follow the draws, and their exponentials sum to one."""
    spec, family = ahead.spec, ahead.spec.family
    y = spec.y[rows]
    size = spec.trials_or_se[rows]
    log_weights = np.repeat(log_weights, ahead.particles) - np.log(ahead.particles)
    terms = log_weights[:, None] + ahead.log_densities(rows, eta)
    log_score = special.logsumexp(terms, axis=0)
    weights = np.exp(log_weights) * np.isfinite(eta).reshape(len(eta), -1).all(axis=1)
    usable = weights > 0
    if not usable.any():
        raise FloatingPointError
    weights = weights[usable] / weights.sum()
    eta = eta[usable]
    draws = {name: values[usable] for name, values in ahead.family_values.items()}
    row = family.at(eta, size, draws)
    means = np.tensordot(weights, family.expectation(row), 1)
    if categories := categories_of(family):
        probabilities = means if family.predictors else np.column_stack([1 - means, means])
        return score_probabilities(probabilities, y.astype(int), categories, prob, rng, log_score=log_score)
    thin = ~(np.exp(2 * (terms - log_score)).sum(axis=0) < 1 / FEW_DRAWS)
    thin &= _is_sharp(family, y, eta, size, draws, weights)
    typical = {name: weights @ values for name, values in draws.items()}
    for at in np.flatnonzero(thin):
        row_eta = family.layout.with_total(eta[:, at], row.eta[:, at])
        log_score[at] = _by_quadrature(spec, rows[at], row_eta, weights, typical)
    levels = levels_for(prob)
    exact = _in_closed_form(family, row, y, levels) if len(eta) == 1 else None
    predicted = exact or _by_ensemble(family, row, weights, y, levels, rng)
    return score_predicted(predicted, means, y, prob, rng, log_score=log_score)
