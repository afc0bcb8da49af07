"""Expected responses with latent terms integrated over their population."""

import math
from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.terms.base import add_slots

MOST_NODES, SOBOL_POINTS = 100, 256


class Spread(NamedTuple):
    """One term adds weights[slot, row] times root[draw] @ z to the channels of its slots, with z standard normal."""

    root: Array
    weights: Array
    channels: Array


class _Rule(NamedTuple):
    """Gauss-Hermite quadrature over the one normal variable that some terms add to a row."""

    nodes: Array
    weights: Array
    sd: Array  # [draw, row]

    @classmethod
    def of(cls, spec: Specification, spreads: list[Spread]) -> "_Rule":
        """A logistic curve needs nodes in step with the variance."""
        variance = np.sum([((own.root.swapaxes(1, 2) @ own.weights) ** 2).sum(axis=1) for own in spreads], axis=0)
        nodes, weights = special.roots_hermitenorm(int(min(10 + 8 * np.nanmax(variance), MOST_NODES)))
        growth = np.exp(np.abs(nodes) * np.sqrt(np.nanmax(variance)) * spec.family.link.is_multiplicative)
        matters = weights / weights.sum() * growth > 1e-9
        return cls(nodes[matters], weights[matters] / weights[matters].sum(), np.sqrt(variance))


def integrated(spec: Specification, draws: Values, eta: Array, size: Array, spreads: list[Spread]) -> Array:
    family = spec.family
    if not spreads or family.is_normal:
        return family.expectation(family.at(eta, size, draws))
    is_joint = family.has_levels and any(own.channels.any() for own in spreads)

    def mean_over(nodes: Iterable[tuple[float, Array]]) -> Array:
        return sum(weight * family.expectation(family.at(eta + shift, size, draws)) for weight, shift in nodes)  # type: ignore[return-value]

    if is_joint:
        return mean_over(_by_even_points(spec, spreads))
    channels = np.unique([own.channels[0] for own in spreads])
    if len(channels) > 1:
        # A mean such as (1 - zero) mu has a factor for each formula, and then so has its integral.
        shifts = family.loadings(channels) * spec.channel_scales
        plain = mean_over([(1.0, 0 * shifts[0])])
        factors = np.prod([mean_over([(1.0, shift)]) / plain for shift in shifts], axis=0)
        if np.allclose(plain * factors, mean_over([(1.0, shifts.sum(axis=0))]), rtol=1e-10, atol=0):
            by_formula = [[own for own in spreads if own.channels[0] == channel] for channel in channels]
            return plain * np.prod([mean_over(_by_product(spec, own)) / plain for own in by_formula], axis=0)
    return mean_over(_by_product(spec, spreads))


def _by_product(spec: Specification, spreads: list[Spread]) -> Iterator[tuple[float, Array]]:
    """The terms of different formulas are independent."""
    channels = np.unique([own.channels[0] for own in spreads])
    rules = [_Rule.of(spec, [own for own in spreads if own.channels[0] == channel]) for channel in channels]
    for places in product(*(range(len(rule.nodes)) for rule in rules)):
        shifts = np.stack([rule.nodes[at] * rule.sd for rule, at in zip(rules, places, strict=True)], axis=-2)
        weight = math.prod(rule.weights[at] for rule, at in zip(rules, places, strict=True))
        yield weight, add_slots(shifts, channels, spec.family)


def _by_even_points(spec: Specification, spreads: list[Spread]) -> Iterator[tuple[float, Array]]:
    """Each predictor of a response with categories has its own shift."""
    from scipy.stats import qmc

    widths = [len(own.weights) for own in spreads]
    half = special.ndtri(qmc.Sobol(sum(widths), seed=0).random(SOBOL_POINTS // 2))
    for point in np.vstack([half, -half]):
        parts = zip(spreads, np.split(point, np.cumsum(widths)[:-1]), strict=True)
        shifts = [add_slots((own.root @ z)[..., None] * own.weights, own.channels, spec.family) for own, z in parts]
        yield 1 / SOBOL_POINTS, np.sum(shifts, axis=0)
