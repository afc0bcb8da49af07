"""What the sampler is asked for, what it returns, and room for its draws. PyMC is not needed for these."""

import tempfile
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_panels.parameters.backend import Array, Values

MOST_BYTES_IN_MEMORY = 2**30


@dataclass(frozen=True)
class Settings:
    draws: int | None
    tune: int
    chains: int
    cores: int | None
    target_accept: float | None
    seed: int
    progress: bool


@dataclass(frozen=True)
class Posterior:
    draws: Values  # chain after chain along the first axis
    chains: int
    statistics: dict[str, Array]  # [chain, draw]
    mixing: pd.DataFrame  # ess_bulk, ess_tail and r_hat by label
    attempts: list[dict]
    problems: list[str]
    compile_seconds: float


def allocate(shape: tuple[int, ...]) -> Array:
    """In memory, or in an unnamed temporary file where that would be large."""
    if 8 * np.prod(shape, dtype=float) <= MOST_BYTES_IN_MEMORY:
        return np.empty(shape)
    with tempfile.TemporaryFile() as file:
        return np.asarray(np.memmap(file, float, "w+", shape=shape))
