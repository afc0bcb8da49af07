"""Analytic first and second derivatives of the log-likelihood, through the GLARMA recursion.

The Hessian is the sum, over the nonlinear steps, of each step's adjoint times its own second derivatives
along the first-order tangents. That costs one outer product a row, however many lags there are.
Local coordinates are the design's columns, the dispersion, the AR and then the MA coefficients.
"""

import numpy as np

from bayes_panels.kernels import recursion as at
from bayes_panels.kernels.compiled import REORDER, kernel
from bayes_panels.kernels.recursion import Layout, run_adjoint, run_filter
from bayes_panels.kernels.row import WIDTH
from bayes_panels.parameters.backend import Array

GRADIENT, OBSERVED, EXPECTED = range(3)


@kernel
def workspace(layout: Layout, rows: int, columns: int, want: int) -> tuple:
    longest = 0
    for lags in (layout.ar_lags, layout.ma_lags):
        for lag in lags:
            longest = max(longest, lag)
    ring = 1
    while ring <= longest:
        ring *= 2
    slots, size = len(layout.slot_row), columns + 1 + len(layout.ar_lags) + len(layout.ma_lags)
    tape, bars = np.empty((slots, at.FIRST_WIDTH if want == GRADIENT else at.SECOND_WIDTH)), np.empty((slots, 2))
    return tape, bars, np.empty(rows), np.zeros(WIDTH), np.zeros((2, ring, size)), np.zeros((2, size))


@kernel(fastmath=REORDER)
def _add_hessian(
    first: int,
    last: int,
    layout: Layout,
    phi: Array,
    theta: Array,
    design: Array,
    work: tuple,
    observed: bool,
    hessian: Array,
) -> None:
    """Adds half of each symmetric pair: the Hessian is `hessian` plus its transpose."""
    tape, bars, _, _, past, vectors = work
    slot_row, ar_lags, ma_lags = layout.slot_row, layout.ar_lags, layout.ma_lags
    size, a, wrap = len(hessian), design.shape[1], past.shape[1] - 1
    d_z, d_eta = vectors[0], vectors[1]
    for t in range(first, last):
        for k in range(size):
            d_z[k] = 0.0
        for place in range(len(ar_lags) + len(ma_lags)):
            is_ar = place < len(ar_lags)
            earlier = t - (ar_lags[place] if is_ar else ma_lags[place - len(ar_lags)])
            if earlier >= first:
                source, own = at.STATE if is_ar else at.E, a + 1 + place
                coefficient = phi[place] if is_ar else theta[place - len(ar_lags)]
                z_bar = bars[t, 0] if observed else 0.0
                for k in range(size):
                    tangent = past[source, earlier & wrap, k]
                    d_z[k] += coefficient * tangent
                    hessian[own, k] += z_bar * tangent
                d_z[own] += tape[earlier, source]
        row, now = slot_row[t], t & wrap
        for k in range(size):
            d_eta[k] = d_z[k]
        if row >= 0:
            for k in range(a):
                d_eta[k] += design[row, k]
            by_ee, by_ea, by_aa = -tape[t, at.INFORMATION], 0.0, tape[t, at.L_AA]
            if observed:
                by_ee = tape[t, at.L_EE] + bars[t, 1] * tape[t, at.E_EE]
                by_ea = tape[t, at.L_EA] + bars[t, 1] * tape[t, at.E_EA]
                by_aa += bars[t, 1] * tape[t, at.E_AA]
            for j in range(size):
                if d_eta[j] != 0:
                    half = 0.5 * by_ee * d_eta[j]
                    for k in range(size):
                        hessian[j, k] += half * d_eta[k]
                    hessian[a, j] += by_ea * d_eta[j]
            hessian[a, a] += 0.5 * by_aa
        if wrap:
            for k in range(size):
                past[at.E, now, k] = tape[t, at.E_E] * d_eta[k]
                past[at.STATE, now, k] = d_z[k] + past[at.E, now, k]
            past[at.E, now, a] += tape[t, at.E_A]
            past[at.STATE, now, a] += tape[t, at.E_A]


@kernel
def series_derivatives(
    series: int,
    layout: Layout,
    phi: Array,
    theta: Array,
    family: int,
    outcomes: Array,
    dispersion: float,
    eta: Array,
    design: Array,
    want: int,
    work: tuple,
    gradient: Array,
    hessian: Array,
) -> float:
    """One series' log-likelihood. Overwrites `gradient` and `hessian`, and adds Z to `eta`."""
    tape, bars, eta_bar, out, _, _ = work
    first, last, own = layout.series_start[series], layout.series_start[series + 1], layout.series_set[series]
    loglik = run_filter(first, last, layout, phi[own], theta[own], family, outcomes, dispersion, eta, tape, out)
    a, ma = design.shape[1], len(gradient) - len(layout.ma_lags)
    for k in range(len(gradient)):
        gradient[k] = 0.0
    for t in range(first, last):
        if layout.slot_row[t] >= 0:
            eta_bar[layout.slot_row[t]] = 0.0
    gradient[a] = run_adjoint(
        first,
        last,
        layout,
        phi[own],
        theta[own],
        tape,
        1.0,
        eta_bar,
        gradient[a + 1 : ma],
        gradient[ma:],
        bars,
    )
    for t in range(first, last):
        row = layout.slot_row[t]
        if row >= 0:
            for k in range(a):
                gradient[k] += eta_bar[row] * design[row, k]
    if want != GRADIENT:
        hessian.fill(0.0)
        _add_hessian(first, last, layout, phi[own], theta[own], design, work, want == OBSERVED, hessian)
        for j in range(len(hessian)):
            for k in range(j + 1):
                hessian[j, k] = hessian[k, j] = hessian[j, k] + hessian[k, j]
    return loglik


@kernel
def model_derivatives(
    layout: Layout,
    phi: Array,
    theta: Array,
    family: int,
    outcomes: Array,
    dispersion: float,
    base: Array,
    design: Array,
    places: Array,
    size: int,
    want: int,
) -> tuple:
    """Sum over the series. places[set] sends local coordinates to global ones, or to -1 for none."""
    eta, work, local = base.copy(), workspace(layout, len(base), design.shape[1], want), places.shape[1]
    loglik, gradient, hessian = 0.0, np.zeros(size), np.zeros((size, size))
    own_gradient, own_hessian = np.zeros(local), np.zeros((local, local))
    for s in range(len(layout.series_set)):
        loglik += series_derivatives(
            s, layout, phi, theta, family, outcomes, dispersion, eta, design, want, work, own_gradient, own_hessian
        )
        place = places[layout.series_set[s]]
        for j in range(local):
            if place[j] >= 0:
                gradient[place[j]] += own_gradient[j]
                for k in range(local):
                    if place[k] >= 0:
                        hessian[place[j], place[k]] += own_hessian[j, k]
    return loglik, gradient, hessian


@kernel
def filter_columns(layout: Layout, phi: Array, theta: Array, tape: Array, columns: Array) -> Array:
    """d eta / d coefficient for each of columns[coefficient, row], once the feedback has answered it."""
    filtered = columns.copy()
    states, residuals = np.empty(len(tape)), np.empty(len(tape))
    for column in filtered:
        for s in range(len(layout.series_set)):
            first, own = layout.series_start[s], layout.series_set[s]
            for t in range(first, layout.series_start[s + 1]):
                z, row = 0.0, layout.slot_row[t]
                for i in range(len(layout.ar_lags)):
                    if t - layout.ar_lags[i] >= first:
                        z += phi[own, i] * states[t - layout.ar_lags[i]]
                for j in range(len(layout.ma_lags)):
                    if t - layout.ma_lags[j] >= first:
                        z += theta[own, j] * residuals[t - layout.ma_lags[j]]
                residuals[t] = 0.0
                if row >= 0:
                    column[row] += z
                    residuals[t] = tape[t, at.E_E] * column[row]
                states[t] = z + residuals[t]
    return filtered
