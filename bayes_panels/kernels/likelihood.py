"""The fused log-likelihood of a whole model, from coefficients to one number, and its adjoint."""

import numpy as np

from bayes_panels.kernels.compiled import REORDER, kernel
from bayes_panels.kernels.recursion import RESIDUAL, STATE, Cotangents, Layout, run_adjoint, run_filter, series_at
from bayes_panels.kernels.row import GRADIENT, evaluate_row, places_for, prepare, scratch_for
from bayes_panels.parameters.backend import Array


@kernel(fastmath=REORDER)
def predictor(
    beta: Array, latent: Array, offset: Array, fixed: Array, index: Array, weights: Array, channels: Array
) -> tuple:
    """Return eta = offset + beta @ fixed + sum over k of weights[k] * latent[index[k]].

    Each column, and then each slot k, adds to the stretch of eta that `channels` names.
    """
    eta = np.empty(len(offset))
    rows = fixed.shape[1]
    for row in range(len(eta)):
        eta[row] = offset[row]
    for j in range(len(beta)):
        coefficient = beta[j]
        channel_eta = eta[channels[j] * rows :]
        for row in range(rows):
            channel_eta[row] += coefficient * fixed[j, row]
    for k in range(len(index)):
        channel_eta = eta[channels[len(beta) + k] * rows :]
        for row in range(rows):
            channel_eta[row] += weights[k, row] * latent[index[k, row]]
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
        total = 0.0
        channel_bar = eta_bar[channels[j] * rows :]
        for row in range(rows):
            total += channel_bar[row] * fixed[j, row]
        beta_bar[j] = total
    for k in range(len(index)):
        channel_bar = eta_bar[channels[len(beta) + k] * rows :]
        element = index[k, 0]
        total = 0.0  # A unit's rows are adjacent, so its sum can stay in a register.
        for row in range(rows):
            if index[k, row] != element:
                latent_bar[element] += total
                element = index[k, row]
                total = 0.0
            total += weights[k, row] * channel_bar[row]
        latent_bar[element] += total
    return beta_bar, latent_bar


@kernel
def independent(eta: Array, parameters: Array, row_function: Array, outcomes: Array) -> tuple:
    """Return the log-likelihood of rows that are independent given eta, which comes channel after channel.

    Its derivatives by eta and by the parameters follow, for the adjoint.
    """
    rows = len(outcomes)
    responses = prepare(row_function[0], outcomes, eta.reshape(-1, rows), parameters)
    channels = len(responses.eta)
    cells = scratch_for(responses)
    by_eta, by_parameters = np.empty(len(eta)), np.zeros(len(parameters))
    loglik = 0.0
    for row in range(rows):
        loglik += evaluate_row(responses, row, 0.0, GRADIENT, cells, 0)
        by_eta[row] = cells[0, 0]
        for k in range(1, channels):
            by_eta[k * rows + row] = cells[0, k]
        for k in range(len(parameters)):
            by_parameters[k] += cells[0, channels + k]
    return np.full(1, loglik), by_eta, by_parameters


@kernel
def independent_adjoint(
    total_bar: Array,
    by_eta: Array,
    by_parameters: Array,
    eta: Array,
    parameters: Array,
    row_function: Array,
    outcomes: Array,
) -> tuple:
    return total_bar[0] * by_eta, total_bar[0] * by_parameters


@kernel
def feedback(
    base: Array,
    parameters: Array,
    phi: Array,
    theta: Array,
    row_function: Array,
    outcomes: Array,
    slot_row: Array,
    series_start: Array,
    series_set: Array,
    ar_lags: Array,
    ma_lags: Array,
) -> tuple:
    """Return the log-likelihood and eta under GLARMA feedback; then the memory and the tape, for the adjoint."""
    layout = Layout(slot_row, series_start, series_set, ar_lags, ma_lags)
    responses = prepare(row_function[0], outcomes, base.reshape(-1, len(outcomes)), parameters)
    memory = np.empty((len(slot_row), 2, 1))
    tape = np.empty((len(slot_row), places_for(responses.inputs).hessian))
    loglik = np.zeros(1)
    for series in range(len(series_set)):
        loglik[0] += run_filter(series_at(layout, phi, theta, series), slot_row, responses, GRADIENT, memory, tape)
    eta = base.copy()
    for t, row in enumerate(slot_row):
        if row >= 0:
            eta[row] += memory[t, STATE, 0] - memory[t, RESIDUAL, 0]
    return loglik, eta, memory, tape


@kernel
def feedback_adjoint(
    total_bar: Array,
    eta_bar: Array,
    memory: Array,
    tape: Array,
    base: Array,
    parameters: Array,
    phi: Array,
    theta: Array,
    row_function: Array,
    outcomes: Array,
    slot_row: Array,
    series_start: Array,
    series_set: Array,
    ar_lags: Array,
    ma_lags: Array,
) -> tuple:
    layout = Layout(slot_row, series_start, series_set, ar_lags, ma_lags)
    by_base = eta_bar.copy()
    by_eta = by_base.reshape(-1, len(outcomes))
    by_parameters = np.zeros(len(parameters))
    by_phi, by_theta = np.zeros(phi.shape), np.zeros(theta.shape)
    by_z, by_residual = np.empty(len(slot_row)), np.empty(len(slot_row))
    for series, lag_set in enumerate(series_set):
        by = Cotangents(by_eta, by_parameters, by_phi[lag_set], by_theta[lag_set], by_z, by_residual)
        run_adjoint(series_at(layout, phi, theta, series), slot_row, memory, tape, total_bar[0], by)
    return by_base, by_parameters, by_phi, by_theta
