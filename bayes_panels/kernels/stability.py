"""Whether a GLARMA filter forgets: the stationarity of its AR part, and its Lyapunov exponent."""

import numpy as np

from bayes_panels.kernels.compiled import kernel
from bayes_panels.kernels.recursion import NO_RING, RESIDUAL, STATE, Layout, next_z, remember, series_at
from bayes_panels.parameters.backend import Array

FORGOTTEN = 1e-16


@kernel
def stationary(phi: Array, lags: Array) -> tuple:
    """Return 1 for each row of phi whose partial autocorrelations all lie in (-1, 1), and 0 for the others."""
    verdicts = np.ones(len(phi))
    full, shorter = np.empty(lags[-1]), np.empty(lags[-1])
    for row in range(len(phi)):
        full.fill(0.0)
        for i in range(len(lags)):
            full[lags[i] - 1] = phi[row, i]
        for order in range(len(full), 0, -1):
            partial = full[order - 1]
            if not abs(partial) < 1:
                verdicts[row] = 0
                break
            for j in range(order - 1):
                shorter[j] = (full[j] + partial * full[order - 2 - j]) / (1 - partial * partial)
            full, shorter = shorter, full
    return (verdicts,)


@kernel
def lyapunov(layout: Layout, phi: Array, theta: Array, residual_slopes: Array, longest: int) -> Array:
    """Return for each series the growth in log size per step of a small error in its first `longest` values of Z."""
    exponents = np.empty(len(layout.series_set))
    memory = np.empty((len(layout.slot_row), 2, 1))
    for number in range(len(exponents)):
        series = series_at(layout, phi, theta, number)
        exponents[number] = np.nan
        growth = 0.0
        steps = 0
        for t in range(series.first, series.end):
            age = t - series.first
            z = next_z(series, memory, NO_RING, 0, t) if age >= longest else 1.0
            remember(memory, NO_RING, 0, t, z, residual_slopes[t] * z)
            if age >= longest and ((age + 1) % longest == 0 or t == series.end - 1):
                squares = 0.0  # A loop compiles in half the time that NumPy's functions take.
                for slot in range(t + 1 - longest, t + 1):
                    squares += (memory[slot, STATE, 0] - memory[slot, RESIDUAL, 0]) ** 2
                size = np.sqrt(squares / longest)
                # A gap wipes out the error whatever the filter, so that block is not counted, and a new one planted.
                wiped_out = size < FORGOTTEN
                if not wiped_out:
                    growth += np.log(size)
                    steps += age % longest + 1
                exponents[number] = growth / steps if steps else np.log(FORGOTTEN)
                for slot in range(t + 1 - longest, t + 1):
                    z = 1.0 if wiped_out else (memory[slot, STATE, 0] - memory[slot, RESIDUAL, 0]) / size
                    remember(memory, NO_RING, 0, slot, z, residual_slopes[slot] * z)
    return exponents
