"""What `effects` sets the latent terms to, and expected responses with them integrated over their population."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.terms.base import LatentTerm, add_slots

EFFECTS = ("fitted", "population", "zero")
MOST_NODES, SOBOL_POINTS = 100, 256


def is_integrated(term: LatentTerm, effects: str) -> bool:
    return effects == "population" and term.has_population


def is_zeroed(term: LatentTerm, effects: str) -> bool:
    return effects == "zero" and not term.is_smooth


class Spread(NamedTuple):
    """One term adds weights[..., slot, row] times root[draw] @ z to its slots' channels, with z standard normal."""

    root: Array
    weights: Array
    channels: Array


class _Rule(NamedTuple):
    """Holds a Gauss-Hermite rule for the one normal variable that some terms add to a row."""

    nodes: Array
    weights: Array
    sd: Array  # [draw, row]

    @classmethod
    def of(cls, spec: Specification, spreads: list[Spread]) -> "_Rule":
        """Make a rule whose nodes grow in number with the variance, as a logistic curve needs."""
        variance = np.sum(
            [((spread.root.swapaxes(1, 2) @ spread.weights) ** 2).sum(axis=1) for spread in spreads], axis=0
        )
        nodes, weights = special.roots_hermitenorm(int(min(10 + 8 * np.nanmax(variance), MOST_NODES)))
        growth = np.exp(np.abs(nodes) * np.sqrt(np.nanmax(variance)) * spec.family.link.is_multiplicative)
        matters = weights / weights.sum() * growth > 1e-9
        return cls(nodes[matters], weights[matters] / weights[matters].sum(), np.sqrt(variance))


def integrated(spec: Specification, draws: Values, eta: Array, size: Array, spreads: list[Spread]) -> Array:
    """Return the expected responses, averaged over what the spreads add to eta."""
    family = spec.family
    return mean_over_spreads(spec, lambda moved: family.expectation(family.at(moved, size, draws)), eta, spreads)


def mean_over_spreads(
    spec: Specification, function: Callable[[Array], Array], eta: Array, spreads: list[Spread]
) -> Array:
    """Return the mean of a function of eta, such as one of the family's parameters, over what the spreads add."""
    family = spec.family
    if not spreads or family.is_normal:
        return function(eta)
    is_joint = family.has_levels and any(spread.channels.any() for spread in spreads)

    def mean_over(nodes: Iterable[tuple[float, Array]]) -> Array:
        return sum(weight * function(eta + shift) for weight, shift in nodes)  # type: ignore[return-value]

    if is_joint:
        return mean_over(_sobol_nodes(spec, spreads))
    channels = np.unique([spread.channels[0] for spread in spreads])
    if len(channels) > 1:
        # A mean such as (1 - zero) mu has a factor for each formula, and then so has its integral.
        shifts = family.layout.loadings(channels) * spec.channel_scales
        plain = mean_over([(1.0, 0 * shifts[0])])
        factors = np.prod([mean_over([(1.0, shift)]) / plain for shift in shifts], axis=0)
        if np.allclose(plain * factors, mean_over([(1.0, shifts.sum(axis=0))]), rtol=1e-10, atol=0):
            by_formula = [[spread for spread in spreads if spread.channels[0] == channel] for channel in channels]
            return plain * np.prod([mean_over(_product_nodes(spec, group)) / plain for group in by_formula], axis=0)
    return mean_over(_product_nodes(spec, spreads))


def _product_nodes(spec: Specification, spreads: list[Spread]) -> Iterator[tuple[float, Array]]:
    """Yield the weight and shift of each node of a product rule, since the formulas' terms are independent."""
    channels = np.unique([spread.channels[0] for spread in spreads])
    rules = [_Rule.of(spec, [spread for spread in spreads if spread.channels[0] == channel]) for channel in channels]
    for places in product(*(range(len(rule.nodes)) for rule in rules)):
        shifts = np.stack([rule.nodes[at] * rule.sd for rule, at in zip(rules, places, strict=True)], axis=-2)
        weight = math.prod(rule.weights[at] for rule, at in zip(rules, places, strict=True))
        yield weight, add_slots(shifts, channels, spec.family)


def _sobol_nodes(spec: Specification, spreads: list[Spread]) -> Iterator[tuple[float, Array]]:
    """Yield the weight and shift of evenly spread points, where each predictor of categories has its own shift."""
    from scipy.stats import qmc

    widths = [len(spread.channels) for spread in spreads]
    half = special.ndtri(qmc.Sobol(sum(widths), seed=0).random(SOBOL_POINTS // 2))
    for point in np.vstack([half, -half]):
        parts = zip(spreads, np.split(point, np.cumsum(widths)[:-1]), strict=True)
        shifts = [
            add_slots((spread.root @ z)[..., None] * spread.weights, spread.channels, spec.family)
            for spread, z in parts
        ]
        yield 1 / SOBOL_POINTS, np.sum(shifts, axis=0)
