"""The values that a response can take."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_panels.parameters.backend import Array

Fault = tuple[Array, str]  # the rows that have it, and what they lack


class Range(NamedTuple):
    faults: Callable[[Array, Array], list[Fault]]  # from the responses and their trials
    discrete: bool
    lowest: float = 0.0
    bounded: bool = False  # above, by the trials
    binary: bool = False


def count_faults(y: Array) -> list[Fault]:
    return [((y < 0) | (y != np.round(y)), "must be a count: a whole number, 0 or more")]


COUNTS = Range(lambda y, trials: count_faults(y), discrete=True)
SUCCESSES = Range(
    lambda y, trials: [*count_faults(y), (y > trials, "cannot have more successes than trials")],
    discrete=True,
    bounded=True,
)
ZERO_OR_ONE = Range(
    lambda y, trials: [((y != 0) & (y != 1), "must be 0 or 1")], discrete=True, bounded=True, binary=True
)
LEVEL_CODES = Range(lambda y, trials: [], discrete=True)
MEASUREMENTS = Range(lambda y, trials: [], discrete=False, lowest=-np.inf)
AMOUNTS = Range(lambda y, trials: [(y <= 0, "must be positive")], discrete=False)
