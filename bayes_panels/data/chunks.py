"""Working through many rows without copies of them all."""

from collections.abc import Iterator

import numpy as np

CHUNK_VALUES = 500_000


def chunks(count: int, width: int = 1) -> Iterator[slice]:
    """Split `count` rows into slices, each with about CHUNK_VALUES values."""
    step = max(CHUNK_VALUES // max(width, 1), 1000)
    return (slice(first, first + step) for first in range(0, count, step))


def constant(value: float, count: int) -> np.ndarray:
    """Return a read-only vector that takes no memory."""
    return np.broadcast_to(value, count)


def take(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return values[rows]. A `constant` stays one."""
    return constant(values[0], len(rows)) if values.strides == (0,) else values[rows]


def compact(codes: np.ndarray, levels: int) -> np.ndarray:
    """Return the codes in the narrowest type. Widen them before any arithmetic."""
    return codes.astype(np.min_scalar_type(levels))
