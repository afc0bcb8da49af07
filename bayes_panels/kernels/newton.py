"""Newton's method with step control, for every maximisation in the package."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_panels.parameters.backend import Array


class Slope(NamedTuple):
    value: float
    gradient: Array


Gradient = Callable[[Array], Slope]
Hessian = Callable[[Array], Array]

LONGEST_STEP = 3.0
DIFFERENCE = 1e-4
# Towards a latent mode, a step that promises less is taken untested, since rounding may hide its gain.
SURE_GAIN = 1e-4


@dataclass(frozen=True)
class Optimum:
    point: Array
    value: float
    gradient: Array
    iterations: int
    failure: str | None  # This is None where the search converged.


def difference_hessian(
    function: Gradient, point: Array, gradient: Array | None = None, length: float = DIFFERENCE
) -> Array:
    """Return the Hessian by differences of the gradient: forward ones if `gradient` is given, else central ones."""
    columns = np.empty((len(point), len(point)))
    for k, step in enumerate(length * np.eye(len(point))):
        ahead = function(point + step).gradient
        behind = function(point - step).gradient if gradient is None else gradient
        columns[k] = (ahead - behind) / (length * (2 if gradient is None else 1))
    # Each entry is measured twice. The element of the gradient that is flatter has less noise, so it counts for more.
    steepness = np.abs(np.diag(columns))[:, None] + 1e-300
    return (columns * steepness + columns.T * steepness.T) / (steepness + steepness.T)


def definite_root(hessian: Array) -> Array:
    """Return r with R R' = inv(-hessian), once the Hessian's eigenvalues have been made negative."""
    hessian = np.where(np.isfinite(hessian), hessian, 0)
    scale = np.sqrt(np.maximum(np.abs(np.diag(hessian)), 1e-12))
    values, vectors = np.linalg.eigh(-hessian / np.outer(scale, scale))
    return vectors / np.sqrt(np.maximum(np.abs(values), 1e-10)) / scale[:, None]


def maximise(
    function: Gradient,
    start: Array,
    hessian: Hessian | None = None,
    *,
    curvature: Array | None = None,
    differences: Hessian | None = None,
    limits: tuple[Array | float, Array | float] = (-np.inf, np.inf),
    tolerance: float = 1e-9,
    rounding: float = 0.0,
    max_iterations: int = 100,
) -> Optimum:
    """Search until a full step would gain less than `tolerance`. `rounding` is the error of the function's values.

    Coordinates should be of order 1. They stay within `limits`. With no `hessian`, differences give the
    first one and BFGS updates the next, until a step disappoints. `curvature` may stand in for the first,
    and `differences` may replace `difference_hessian`.
    """
    point = start
    value, gradient = function(start)
    if not _finite(value, gradient):
        return Optimum(point, value, gradient, 0, "the likelihood is not finite at the starting values")
    for iteration in range(1, max_iterations + 1):
        fresh = hessian is not None or curvature is None
        if hessian is not None:
            curvature = hessian(point)
        elif curvature is None:
            curvature = differences(point) if differences else difference_hessian(function, point, gradient)
        free = np.where(gradient < 0, point > limits[0], point < limits[1])
        # Near the end of a range a coordinate is all but flat, and its vast step would shorten every other's.
        least = np.abs(gradient) / LONGEST_STEP * np.isfinite(limits[0])
        stiffened = curvature - np.diag(least * (np.abs(np.diag(curvature)) < least / 10))
        root = definite_root(stiffened[np.ix_(free, free)])
        step = np.zeros(len(point))
        step[free] = root @ (root.T @ gradient[free])
        gain = float(gradient @ step) / 2
        longest = np.abs(step).max(initial=0)
        length = min(1.0, LONGEST_STEP / longest) if longest else 1.0
        noise = 1e-12 * abs(value) + tolerance + rounding
        for _ in range(40):
            trial = np.clip(point + length * step, *limits)
            trial_value, trial_gradient = function(trial)
            enough = value + 1e-4 * float(gradient @ (trial - point)) - noise
            if _finite(trial_value, trial_gradient) and trial_value >= enough:
                break
            length /= 2
        else:
            return Optimum(point, value, gradient, iteration, "no step raises the likelihood")
        stalled = trial_value - value <= noise and length < 1
        if gain < tolerance or (stalled and fresh):
            failure = None if gain < max(noise, 1e-5) else "no step raises the likelihood"
            return Optimum(trial, trial_value, trial_gradient, iteration, failure)
        if hessian is None:
            curvature = None if length < 0.5 else _bfgs(curvature, trial - point, trial_gradient - gradient)
        point, value, gradient = trial, trial_value, trial_gradient
    return Optimum(point, value, gradient, max_iterations, f"it reached its limit of {max_iterations} iterations")


def _bfgs(curvature: Array, move: Array, change: Array) -> Array | None:
    pushed = curvature @ move
    if move @ change >= 0 or move @ pushed >= 0:
        return None
    return curvature - np.outer(pushed, pushed) / (move @ pushed) + np.outer(change, change) / (move @ change)


def _finite(value: float, gradient: Array) -> bool:
    return bool(np.isfinite(value) and np.isfinite(gradient).all())
