"""Expected responses with latent terms integrated over their population."""

from collections.abc import Iterator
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


def integrated(spec: Specification, draws: Values, eta: Array, size: Array, spreads: list[Spread]) -> Array:
    family = spec.family
    if not spreads or family.is_normal:
        return family.expectation(family.at(eta, size, draws))
    is_one_shift = not any(own.channels.any() for own in spreads)
    nodes = _by_quadrature(spec, spreads) if is_one_shift else _by_even_points(spec, spreads)
    return sum(weight * family.expectation(family.at(eta + shift, size, draws)) for weight, shift in nodes)  # type: ignore[return-value]


def _by_quadrature(spec: Specification, spreads: list[Spread]) -> Iterator[tuple[float, Array]]:
    """Together the terms add one normal variable to a row. A logistic curve needs nodes in step with its variance."""
    variance = np.sum([((own.root.swapaxes(1, 2) @ own.weights) ** 2).sum(axis=1) for own in spreads], axis=0)
    nodes, weights = special.roots_hermitenorm(int(min(10 + 8 * np.nanmax(variance), MOST_NODES)))
    sd = spec.with_predictors(np.sqrt(variance))
    weights /= weights.sum()
    matters = weights * np.exp(np.abs(nodes) * np.sqrt(np.nanmax(variance)) * spec.family.link.is_multiplicative) > 1e-9
    for node, weight in zip(nodes[matters], weights[matters], strict=True):
        yield weight / weights[matters].sum(), node * sd


def _by_even_points(spec: Specification, spreads: list[Spread]) -> Iterator[tuple[float, Array]]:
    """Each predictor of a response with categories has its own shift."""
    from scipy.stats import qmc

    widths = [len(own.weights) for own in spreads]
    half = special.ndtri(qmc.Sobol(sum(widths), seed=0).random(SOBOL_POINTS // 2))
    for point in np.vstack([half, -half]):
        parts = zip(spreads, np.split(point, np.cumsum(widths)[:-1]), strict=True)
        shifts = [
            add_slots((own.root @ z)[..., None] * own.weights, own.channels, spec.family.predictors) for own, z in parts
        ]
        yield 1 / SOBOL_POINTS, np.sum(shifts, axis=0)
