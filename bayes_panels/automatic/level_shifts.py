"""Finding abrupt and lasting changes of level, much as Chen and Liu (1993) do.

A change of coding or of catchment would otherwise pass for a restless series, and would distort its season.
"""

import numpy as np

from bayes_panels.parameters.backend import Array

CRITICAL = 3.5  # A shift must be this many standard errors.
STEPS_FOR_EACH = 12  # A series may have one shift for every so many counts.
LEAST_SPELL = 3  # A level must have lasted for so many counts.
# These are the variances of the reference model, relative to that of its noise.
WALK, FREE_SEASON, WAVE, LEVEL = 1 / 12, 0.5, 1.0, 1e4


def level_shifts(logs: Array, period: float | None) -> Array:
    """Return the size of the shift at each unit and time, which is mostly zero. `logs` is NaN where it is unknown."""
    steps = np.arange(logs.shape[1])
    cov = LEVEL + WALK * np.minimum.outer(steps, steps) + np.eye(len(steps))
    if period:
        phases = np.subtract.outer(steps, steps) / period
        cov += FREE_SEASON * (phases % 1 == 0) + WAVE * np.cos(2 * np.pi * phases)
    shifts = np.zeros(logs.shape)
    for unit, series in enumerate(logs):
        known = np.flatnonzero(~np.isnan(series))
        if len(known) >= STEPS_FOR_EACH:
            shifts[unit, known] = _shifts_of(series[known], cov[np.ix_(known, known)])
    return shifts


def _shifts_of(series: Array, cov: Array) -> Array:
    """Add the step that explains most, by generalised least squares, until none is significant."""
    count = len(series)
    whitening = np.linalg.inv(np.linalg.cholesky(cov))
    whitened, steps = whitening @ (series - series.mean()), whitening @ np.tri(count)
    starts = [0]  # The first step is the level itself.
    while len(starts) <= count // STEPS_FOR_EACH:
        basis = np.linalg.qr(steps[:, starts])[0]
        residuals = whitened - basis @ (basis.T @ whitened)
        is_apart = np.abs(np.subtract.outer(np.arange(count), [*starts, count])).min(axis=1) >= LEAST_SPELL
        candidates = steps[:, is_apart] - basis @ (basis.T @ steps[:, is_apart])
        explained = (residuals @ candidates) ** 2 / (candidates**2).sum(axis=0)
        variance = (residuals @ residuals - explained.max()) / (count - len(starts) - 1)
        if not explained.max() > CRITICAL**2 * max(variance, 1e-12):
            break
        starts.append(np.flatnonzero(is_apart)[explained.argmax()])
    shifts = np.zeros(count)
    shifts[starts[1:]] = np.linalg.lstsq(steps[:, starts], whitened)[0][1:]
    return shifts
