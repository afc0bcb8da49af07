"""Tuned row functions for responses with categories. Their plain twins are the families' `probabilities`.

Such a row has K predictors, in K + 1 channels: channel 0 is added to every predictor, and channel k to predictor k
alone. Generated code would be compiled anew for each K, and would grow as its cube.
"""

import math
from typing import NamedTuple

from bayes_panels.kernels.compiled import kernel
from bayes_panels.kernels.row import GRADIENT, OBSERVED, WEIGHT, Y, places_for
from bayes_panels.parameters.backend import Array

LOGIT, PROBIT, CLOGLOG = range(3)
SHARPNESS = 4  # This place of an ordered outcome says how sharply its cut points are kept apart; 0 is not at all.


@kernel(inline="always")
def _finish(weight: float, size: int, order: int, cells: Array) -> None:
    """Weigh the derivatives by the predictors, and sum them into those by the shared channel."""
    places = places_for(size)
    cells[0] = cells[places.hessian] = 0.0
    for j in range(1, size):
        cells[j] *= weight
        cells[0] += cells[j]
        total = 0.0
        for k in range(1, size if order > GRADIENT else 0):
            cells[places.hessian + j * size + k] *= weight
            total += cells[places.hessian + j * size + k]
        cells[places.hessian + j] = cells[places.hessian + j * size] = total
        cells[places.hessian] += total


def softmax_row(
    outcome: Array, eta: Array, stride: int, shift: float, prepared: Array, size: int, order: int, cells: Array
) -> float:
    y = int(outcome[Y])
    places = places_for(size)
    shared = eta[0] + shift
    top = 0.0
    for k in range(1, size):
        top = max(top, shared + eta[k * stride])
    total = math.exp(-top)
    for k in range(1, size):
        cells[k] = math.exp(shared + eta[k * stride] - top)
        total += cells[k]
    for k in range(1, size):
        cells[k] /= -total
    for j in range(1, size if order > GRADIENT else 0):
        for k in range(1, size):
            cells[places.hessian + j * size + k] = cells[j] * (cells[k] + (j == k))
    cells[y] += 1
    _finish(outcome[WEIGHT], size, order, cells)
    return outcome[WEIGHT] * ((shared + eta[y * stride] if y else 0.0) - top - math.log(total))


class _Cut(NamedTuple):
    """Holds the link's distribution at a cut point."""

    below: float
    above: float
    density: float
    log_slope: float  # This is the derivative of the density's logarithm.


@kernel(inline="always")
def _cut(link: int, x: float) -> _Cut:
    if link == LOGIT:
        odds = math.exp(-abs(x))
        large = 1 / (1 + odds)
        below, above = (large, odds * large) if x >= 0 else (odds * large, large)
        return _Cut(below, above, below * above, above - below)
    if link == PROBIT:
        density = math.exp(-x * x / 2) / math.sqrt(2 * math.pi)
        return _Cut(math.erfc(-x / math.sqrt(2)) / 2, math.erfc(x / math.sqrt(2)) / 2, density, -x)
    hazard = math.exp(min(x, 300.0))
    return _Cut(-math.expm1(-hazard), math.exp(-hazard), hazard * math.exp(-hazard), 1 - hazard)


@kernel(inline="always")
def _cumulative_row(
    link: int, outcome: Array, eta: Array, stride: int, shift: float, size: int, order: int, cells: Array
) -> float:
    y = int(outcome[Y])
    sharpness = outcome[SHARPNESS]
    places = places_for(size)
    # No residual is fed back, so its cells are scratch: the slopes of the softened distances and cut points.
    slopes = places.residual
    by_upper = places.residual_hessian
    by_lower = by_upper + size
    upper = lower = -eta[0] - shift - eta[stride]
    cells[slopes + 1] = 1.0
    for k in range(2, min(y + 2, size)):
        distance = eta[(k - 1) * stride] - eta[k * stride]
        cells[slopes + k] = 1.0
        if sharpness and sharpness * distance < 36:
            grown = math.exp(sharpness * distance)
            distance = math.log1p(grown) / sharpness
            cells[slopes + k] = grown / (1 + grown)
        lower = upper
        upper = upper + distance
    is_last = y == size - 1
    high = _Cut(1.0, 0.0, 0.0, 0.0) if is_last else _cut(link, upper)
    low = _cut(link, upper if is_last else lower) if y > 0 else _Cut(0.0, 1.0, 0.0, 0.0)
    probability = high.below - low.below if low.below < 0.5 else low.above - high.above
    by_high = high.density / probability
    by_low = -low.density / probability
    for k in range(1, size):
        slope = cells[slopes + k]
        following = cells[slopes + k + 1] if k + 1 < size else 0.0
        cells[by_upper + k] = ((following if k <= y else 0.0) - slope) if k <= y + 1 and not is_last else 0.0
        cells[by_lower + k] = ((following if k < y else 0.0) - slope) if k <= y else 0.0
        cells[k] = by_high * cells[by_upper + k] + by_low * cells[by_lower + k]
    for j in range(1, size if order > GRADIENT else 0):
        up, down = cells[by_upper + j] * by_high * high.log_slope, cells[by_lower + j] * by_low * low.log_slope
        for k in range(1, size):
            outer = cells[j] * cells[k]
            cells[places.hessian + j * size + k] = up * cells[by_upper + k] + down * cells[by_lower + k] - outer
    # The curvature of the softening itself is not definite.
    for k in range(2, min(y + 2, size) if order == OBSERVED else 0):
        curvature = sharpness * cells[slopes + k] * (1 - cells[slopes + k]) * (by_high + (by_low if k <= y else 0.0))
        corner = places.hessian + (k - 1) * (size + 1)
        cells[corner] += curvature
        cells[corner + 1] -= curvature
        cells[corner + size] -= curvature
        cells[corner + size + 1] += curvature
    _finish(outcome[WEIGHT], size, order, cells)
    return outcome[WEIGHT] * math.log(probability) if probability > 0 else -math.inf


def cumulative_logit_row(
    outcome: Array, eta: Array, stride: int, shift: float, prepared: Array, size: int, order: int, cells: Array
) -> float:
    return _cumulative_row(LOGIT, outcome, eta, stride, shift, size, order, cells)


def cumulative_probit_row(
    outcome: Array, eta: Array, stride: int, shift: float, prepared: Array, size: int, order: int, cells: Array
) -> float:
    return _cumulative_row(PROBIT, outcome, eta, stride, shift, size, order, cells)


def cumulative_cloglog_row(
    outcome: Array, eta: Array, stride: int, shift: float, prepared: Array, size: int, order: int, cells: Array
) -> float:
    return _cumulative_row(CLOGLOG, outcome, eta, stride, shift, size, order, cells)
