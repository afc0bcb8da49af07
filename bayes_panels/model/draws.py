"""Working through many draws in batches, so that nothing of size draws x rows need exist at once."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Values
from bayes_panels.terms.traits import is_state_path

BATCH_VALUES = 8_000_000


def batch_sizes(count: int, width: int) -> list[int]:
    most = max(1, BATCH_VALUES // max(width, 1))
    return [min(most, count - done) for done in range(0, count, most)]


def batches(draws: Values, width: int) -> Iterator[Values]:
    done = 0
    for size in batch_sizes(len(next(iter(draws.values()))), width):
        yield {name: value[done : done + size] for name, value in draws.items()}
        done += size


def thinned(draws: Values, most: int) -> Values:
    every = -(-len(next(iter(draws.values()))) // max(most, 1))
    return {name: value[::every] for name, value in draws.items()}


def repeated(values: Values, count: int) -> Values:
    return {name: np.repeat(value[None], count, axis=0) for name, value in values.items()}


def over_columns(statistic: Callable[[np.ndarray], Any], draws: np.ndarray) -> np.ndarray:
    """Apply a statistic of each column to a few columns at a time, since most work on a copy."""
    ends = np.cumsum(batch_sizes(draws.shape[1], len(draws)))[:-1]
    return np.concatenate([statistic(columns) for columns in np.split(draws, ends, axis=1)], axis=-1)


def summarise(draws: np.ndarray, prob: float) -> dict[str, np.ndarray]:
    def figures(columns: np.ndarray) -> np.ndarray:
        bounds = np.quantile(columns, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
        return np.array([columns.mean(axis=0), columns.std(axis=0, ddof=min(1, len(draws) - 1)), *bounds])

    return dict(zip(("mean", "sd", "lower", "upper"), over_columns(figures, draws), strict=True))


def with_latent_draws(spec: Specification, draws: Values, rng: np.random.Generator, *, from_zero: bool) -> Values:
    """Add every latent term from its prior. A path's starting values have no label, so a simulation zeroes them."""
    for term in spec.latent:
        draws = draws | {term.name: term.draw(draws, rng)}
        if from_zero and is_state_path(term):
            draws[term.name][:, term.start_cells] = 0
    return draws


def averaged(draws: Values) -> Values:
    """Return the mean as one draw, which serves for whatever is linear in the draws."""
    return {name: value.mean(axis=0, keepdims=True) for name, value in draws.items()}
