"""Checks of the plain arguments that several public methods take."""

import secrets
from collections.abc import Callable, Collection, Iterable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from bayes_panels.errors import InputError, listing, whole


def share(value: Any, name: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"`{name}` must lie between 0 and 1, such as 0.9; got {value!r}.")
    return float(value)


def choice(value: Any, name: str, choices: Collection[Any]) -> None:
    if value not in list(choices):
        raise InputError(f"`{name}` must be one of {listing(map(repr, choices), 12)}; got {value!r}.")


def generator(seed: Any, purpose: str) -> np.random.Generator:
    """Each purpose has its own stream, or one seed would give residuals the numbers that drew the data."""
    return np.random.default_rng([settle_seed(seed), *purpose.encode()])


def progress_bar(description: str, is_shown: bool) -> Callable[[Any], Iterable]:
    """Return a function that wraps a sequence, and shows how much of it has been worked through."""
    from rich.console import Console
    from rich.progress import track

    return partial(track, description=description, console=Console(stderr=True), disable=not is_shown)


def settle_seed(seed: Any) -> int:
    """Return the caller's seed, or a fresh one that can be recorded."""
    return secrets.randbits(32) if seed is None else whole(seed, "seed", 0)
