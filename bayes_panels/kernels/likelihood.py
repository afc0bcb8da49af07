"""The fused log-likelihood of a whole model, from coefficients to one number, and its adjoint."""

import numpy as np

from bayes_panels.kernels.compiled import REORDER, call_row, kernel
from bayes_panels.kernels.recursion import FIRST_WIDTH, Layout, run_adjoint, run_filter
from bayes_panels.kernels.row import L_A, L_E, SCORE, WIDTH
from bayes_panels.parameters.backend import Array


@kernel(fastmath=REORDER)
def predictor(
    beta: Array, latent: Array, offset: Array, fixed: Array, index: Array, weights: Array, channels: Array
) -> tuple:
    """eta = offset + beta @ fixed + sum over k of weights[k] * latent[index[k]].

    Each column, and then each slot k, adds to the stretch of eta that `channels` names.
    """
    eta, rows = np.empty(len(offset)), fixed.shape[1]
    for row in range(len(eta)):
        eta[row] = offset[row]
    for j in range(len(beta)):
        coefficient, own = beta[j], eta[channels[j] * rows :]
        for row in range(rows):
            own[row] += coefficient * fixed[j, row]
    for k in range(len(index)):
        own = eta[channels[len(beta) + k] * rows :]
        for row in range(rows):
            own[row] += weights[k, row] * latent[index[k, row]]
    return (eta,)


@kernel(fastmath=REORDER)
def predictor_adjoint(
    eta_bar: Array,
    beta: Array,
    latent: Array,
    offset: Array,
    fixed: Array,
    index: Array,
    weights: Array,
    channels: Array,
) -> tuple:
    beta_bar, latent_bar = np.empty(len(beta)), np.zeros(len(latent))
    rows = fixed.shape[1]
    for j in range(len(beta)):
        total, own = 0.0, eta_bar[channels[j] * rows :]
        for row in range(rows):
            total += own[row] * fixed[j, row]
        beta_bar[j] = total
    for k in range(len(index)):
        own = eta_bar[channels[len(beta) + k] * rows :]
        element, total = index[k, 0], 0.0  # a unit's rows are adjacent, so its sum can stay in a register
        for row in range(rows):
            if index[k, row] != element:
                latent_bar[element] += total
                element, total = index[k, row], 0.0
            total += weights[k, row] * own[row]
        latent_bar[element] += total
    return beta_bar, latent_bar


@kernel
def independent(eta: Array, dispersion: Array, family: Array, outcomes: Array) -> tuple:
    """The log-likelihood of rows that are independent given eta; then its derivatives, for the adjoint."""
    total, score, out = np.empty(1), np.empty(len(eta) + 1), np.zeros(WIDTH)
    loglik = by_dispersion = 0.0
    for row in range(len(eta)):
        loglik += call_row(family[0], outcomes, row, eta[row], dispersion[0], SCORE, out)
        score[row] = out[L_E]
        by_dispersion += out[L_A]
    total[0], score[-1] = loglik, by_dispersion
    return total, score


@kernel
def independent_adjoint(
    total_bar: Array, score: Array, eta: Array, dispersion: Array, family: Array, outcomes: Array
) -> tuple:
    eta_bar, dispersion_bar, weight = np.empty(len(eta)), np.empty(1), total_bar[0]
    for row in range(len(eta)):
        eta_bar[row] = weight * score[row]
    dispersion_bar[0] = weight * score[-1]
    return eta_bar, dispersion_bar


@kernel
def feedback(
    base: Array,
    dispersion: Array,
    phi: Array,
    theta: Array,
    family: Array,
    outcomes: Array,
    slot_row: Array,
    series_start: Array,
    series_set: Array,
    ar_lags: Array,
    ma_lags: Array,
    residual: Array,
) -> tuple:
    """The log-likelihood and eta of every series under GLARMA feedback; then the tape, for the adjoint."""
    layout = Layout(slot_row, series_start, series_set, ar_lags, ma_lags, residual)
    total, eta = np.zeros(1), base.copy()
    tape, out = np.empty((len(slot_row), FIRST_WIDTH)), np.zeros(WIDTH)
    for s in range(len(series_set)):
        own_phi, own_theta = phi[series_set[s]], theta[series_set[s]]
        first, last = series_start[s], series_start[s + 1]
        total[0] += run_filter(
            first, last, layout, own_phi, own_theta, family[0], outcomes, dispersion[0], eta, tape, out
        )
    return total, eta, tape


@kernel
def feedback_adjoint(
    total_bar: Array,
    eta_bar: Array,
    tape: Array,
    base: Array,
    dispersion: Array,
    phi: Array,
    theta: Array,
    family: Array,
    outcomes: Array,
    slot_row: Array,
    series_start: Array,
    series_set: Array,
    ar_lags: Array,
    ma_lags: Array,
    residual: Array,
) -> tuple:
    layout = Layout(slot_row, series_start, series_set, ar_lags, ma_lags, residual)
    base_bar, dispersion_bar = eta_bar.copy(), np.zeros(1)
    phi_bar, theta_bar, bars = np.zeros(phi.shape), np.zeros(theta.shape), np.empty((len(slot_row), 2))
    for s in range(len(series_set)):
        k, first, last = series_set[s], series_start[s], series_start[s + 1]
        dispersion_bar[0] += run_adjoint(
            first,
            last,
            layout,
            phi[k],
            theta[k],
            tape,
            total_bar[0],
            base_bar,
            phi_bar[k],
            theta_bar[k],
            bars,
        )
    return base_bar, dispersion_bar, phi_bar, theta_bar
