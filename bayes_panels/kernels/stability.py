"""Whether a GLARMA filter forgets: the stationarity of its AR part, and its Lyapunov exponent."""

import numpy as np

from bayes_panels.kernels.compiled import kernel
from bayes_panels.kernels.recursion import E_E, Layout
from bayes_panels.parameters.backend import Array

FORGOTTEN = 1e-16


@kernel
def stationary(phi: Array, lags: Array) -> tuple:
    """1 for each row of phi whose partial autocorrelations all lie in (-1, 1), else 0."""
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
def lyapunov(layout: Layout, phi: Array, theta: Array, tape: Array, ring: int) -> Array:
    """For each series, the growth in log size per step of a small error in its first `ring` values of Z."""
    exponents = np.full(len(layout.series_set), np.nan)
    states, residuals = np.empty(ring), np.empty(ring)
    for s in range(len(exponents)):
        first, last, own = layout.series_start[s], layout.series_start[s + 1], layout.series_set[s]
        growth, steps = 0.0, 0
        for t in range(first, last):
            z = 1.0
            if t >= first + ring:
                z = 0.0
                for i in range(len(layout.ar_lags)):
                    z += phi[own, i] * states[(t - layout.ar_lags[i]) % ring]
                for j in range(len(layout.ma_lags)):
                    z += theta[own, j] * residuals[(t - layout.ma_lags[j]) % ring]
            residuals[t % ring] = tape[t, E_E] * z
            states[t % ring] = z + residuals[t % ring]
            if t >= first + ring and ((t + 1 - first) % ring == 0 or t == last - 1):
                size = np.sqrt(np.mean((states - residuals) ** 2))
                # A gap wipes out the error whatever the filter, so that block is not counted, and a new one planted.
                wiped_out = size < FORGOTTEN
                if not wiped_out:
                    growth, steps = growth + np.log(size), steps + (t - first) % ring + 1
                exponents[s] = growth / steps if steps else np.log(FORGOTTEN)
                for k in range(ring):
                    residuals[k] = tape[t - (t - k) % ring, E_E] if wiped_out else residuals[k] / size
                    states[k] = 1 + residuals[k] if wiped_out else states[k] / size
    return exponents
