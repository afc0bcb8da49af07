"""The values that a response can take."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_panels.parameters.backend import Array

Fault = tuple[Array, str]  # A fault flags the rows that have it, and says what they lack.


def _general_remedy(refused: float) -> str:
    return "Correct it, or choose another family."


class Range(NamedTuple):
    faults: Callable[[Array, Array], list[Fault]]  # It takes the responses and their trials.
    discrete: bool
    lowest: float = 0.0
    bounded: bool = False  # It is true if the trials bound the response from above.
    binary: bool = False
    highest: float = np.inf  # This bound holds whatever the trials.
    has_mass_at_zero: bool = False  # It is true if zero has a probability beside a density.
    remedy: Callable[[float], str] = _general_remedy  # This gives the advice for a response with a fault.

    @property
    def is_share(self) -> bool:
        """Return whether the expected response, or that of one trial, lies between 0 and 1."""
        return self.bounded or self.highest == 1

    @property
    def can_be_zero(self) -> bool:
        """Return whether a response of exactly 0 has a probability."""
        return self.discrete or self.has_mass_at_zero


def count_faults(y: Array) -> list[Fault]:
    return [((y < 0) | (y != np.round(y)), "must be a count: a whole number, 0 or more")]


def _amount_remedy(refused: float) -> str:
    if refused == 0:
        return "For amounts that can be 0, use the hurdle_gamma or hurdle_lognormal family."
    return _general_remedy(refused)


def _share_remedy(refused: float) -> str:
    if refused in (0, 1):
        return (
            "For a count out of a total, use the beta_binomial family with trials(). If the share was rounded or "
            "capped, move it inside by half the rounding step. If the end is a state of its own, fit whether a row is "
            "there with the bernoulli family, and the other rows with beta."
        )
    return "Divide a percentage by 100, or choose another family." if refused > 1 else _general_remedy(refused)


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
AMOUNTS = Range(lambda y, trials: [(y <= 0, "must be positive")], discrete=False, remedy=_amount_remedy)
AMOUNTS_OR_ZERO = Range(lambda y, trials: [(y < 0, "must be 0 or more")], discrete=False, has_mass_at_zero=True)
SHARES = Range(
    lambda y, trials: [(y > 1, "must be less than 1"), ((y <= 0) | (y == 1), "must lie strictly between 0 and 1")],
    discrete=False,
    highest=1.0,
    remedy=_share_remedy,
)
