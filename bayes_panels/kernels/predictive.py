"""The distribution of each state of a scalar path given only the earlier responses."""

import numpy as np

from bayes_panels.kernels.compiled import kernel
from bayes_panels.kernels.row import Responses, scratch_for
from bayes_panels.kernels.states import RowsByState, state_loglik, state_mode
from bayes_panels.parameters.backend import Array

MOST_NODES = 400
REACH = 6.0
MODE_ACCURACY = 0.01


@kernel(inner=True)
def _log_mixture(at: Array, centres: Array, weights: Array, spread: float) -> Array:
    result = np.empty(len(at))
    for i in range(len(at)):
        nearest = np.inf
        total = 0.0
        for centre in centres:
            nearest = min(nearest, (at[i] - centre) ** 2)
        for j in range(len(centres)):
            exponent = (nearest - (at[i] - centres[j]) ** 2) / (2 * spread * spread)
            if exponent > -40:
                total += weights[j] * np.exp(exponent)
        result[i] = np.log(total) - nearest / (2 * spread * spread)
    return result


@kernel(inner=True)
def _normalise(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


@kernel(inner=True)
def _nodes(low: float, high: float, spacing: float) -> Array:
    wanted = (high - low) / spacing + 2
    return np.linspace(low, high, int(wanted) if wanted < MOST_NODES else MOST_NODES)


@kernel(inner=True)
def _posterior_span(
    responses: Responses, rows: RowsByState, t: int, mean: float, variance: float, widest: float, cells: Array
) -> tuple:
    """Return the mode of state t under a normal prior, its scale there, and the two ends of its posterior."""
    mode, longest_step = mean, widest
    for _ in range(8):  # long steps can jump to and fro over the narrow mode of a density with heavy tails
        mode, loglik, slope, curvature = state_mode(
            responses, rows, t, mean, 1 / variance, mode, MODE_ACCURACY, longest_step, cells
        )
        if not abs(slope - (mode - mean) / variance) > MODE_ACCURACY / np.sqrt(variance):
            break
        longest_step /= 4
    narrow = min(1 / np.sqrt(curvature + 1 / variance), widest)
    ends = np.empty(2)
    floor = loglik - (mode - mean) ** 2 / (2 * variance) - REACH**2 / 2
    for side in range(2):
        extent = REACH * narrow
        for _ in range(50):
            ends[side] = mode + (2 * side - 1) * extent
            log_prior = -((ends[side] - mean) ** 2) / (2 * variance)
            if not state_loglik(responses, rows, t, ends[side], cells) + log_prior > floor:
                break
            extent *= 1.2
    return mode, narrow, ends[0], ends[1]


@kernel
def predict_moments(
    coefficients: Array, variances: Array, responses: Responses, rows: RowsByState, widest: float
) -> Array:
    """Return the mean and the variance of each state, by assumed-density filtering.

    State t is coefficients[t] times the states before it, the latest first, plus noise of variances[t]. After each
    update the latest states are taken as normal, with their exact moments. For normal responses it is Kalman's filter.
    """
    cells = scratch_for(responses)
    order = coefficients.shape[1]
    found = np.empty((2, len(variances)))
    mean, cov, cross = np.zeros(order), np.zeros((order, order)), np.empty(order + 1)
    for t in range(len(variances)):
        # cross holds the new state's covariance with itself, and then with each state before it.
        prior_mean, cross[0] = 0.0, variances[t]
        for i in range(order):
            cross[i + 1] = np.sum(cov[i] * coefficients[t])
            prior_mean += coefficients[t, i] * mean[i]
            cross[0] += coefficients[t, i] * cross[i + 1]
        found[0, t], found[1, t] = prior_mean, cross[0]

        shift, variance = 0.0, cross[0]
        if rows.first[t] < rows.first[t + 1]:
            _, narrow, low, high = _posterior_span(responses, rows, t, prior_mean, cross[0], widest, cells)
            nodes = _nodes(low - prior_mean, high - prior_mean, 0.8 * narrow)
            log_weights = -nodes * nodes / (2 * cross[0])
            for i in range(len(nodes)):
                log_weights[i] += state_loglik(responses, rows, t, prior_mean + nodes[i], cells)
            weights = _normalise(log_weights)
            shift = np.sum(weights * nodes)
            variance = np.sum(weights * (nodes - shift) ** 2)

        gain = cross / cross[0]
        for i in range(order - 1, -1, -1):  # each state moves one lag back, and follows the new one by regression
            mean[i] = (mean[i - 1] if i else prior_mean) + gain[i] * shift
            for j in range(order):
                given_new = cov[i - 1, j - 1] - gain[i] * cross[j] if i and j else 0.0
                cov[i, j] = given_new + gain[i] * gain[j] * variance
    return found


@kernel
def predict_states(links: Array, variances: Array, responses: Responses, rows: RowsByState, widest: float) -> tuple:
    """Where each state's quadrature nodes begin, and those nodes with their weights, end to end.

    State t is links[t] times the one before it, plus noise of variances[t].
    """
    cells = scratch_for(responses)
    start = np.zeros(len(links) + 1, np.int64)
    found = np.empty((32 * len(links) + 2 * MOST_NODES, 2))
    nodes, weights = np.zeros(1), np.ones(1)
    for t in range(len(links)):
        centres = links[t] * nodes
        spread = np.sqrt(variances[t])
        mean = np.sum(weights * centres)
        variance = np.sum(weights * (centres - mean) ** 2) + variances[t]
        sd = np.sqrt(variance)
        mode, narrow, low, high = _posterior_span(responses, rows, t, mean, variance, widest, cells)

        ahead = _nodes(mean - REACH * sd, mean + REACH * sd, 0.8 * narrow)
        if ahead[1] - ahead[0] > narrow:  # too coarse for the step that the cdf takes at the response
            close = _nodes(mode - REACH * narrow, mode + REACH * narrow, 0.8 * narrow)
            ahead = np.concatenate((ahead[ahead < close[0]], close, ahead[ahead > close[-1]]))
        masses = _log_mixture(ahead, centres, weights, spread)
        for i in range(len(ahead)):
            masses[i] += np.log(ahead[min(i + 1, len(ahead) - 1)] - ahead[max(i - 1, 0)])
        start[t + 1] = start[t] + len(ahead)
        if start[t + 1] > len(found):
            found = np.concatenate((found, np.empty(found.shape)))
        for i, weight in enumerate(_normalise(masses)):
            found[start[t] + i, 0] = ahead[i]
            found[start[t] + i, 1] = weight

        if t + 1 < len(links):
            narrow = min(narrow, np.sqrt(variances[t + 1]) / abs(links[t + 1]))
        nodes = _nodes(low, high, 0.8 * narrow)
        log_weights = _log_mixture(nodes, centres, weights, spread)
        for i in range(len(nodes)):
            log_weights[i] += state_loglik(responses, rows, t, nodes[i], cells)
        weights = _normalise(log_weights)
    return start, found[: start[-1]]
