"""Tracing a lopsided ridge of the posterior, so that the sampler sees it as straight and normal.

One parameter leads. At each of its values, the others are moved to their mode, and integrated out by Laplace's
approximation. That gives the lead's marginal distribution. The sampler's first coordinate becomes its normal score,
and the other coordinates measure distances from the ridge.
"""

from typing import NamedTuple

import numpy as np
from scipy import integrate, special

from bayes_panels.kernels.newton import Gradient, Slope, difference_hessian, maximise
from bayes_panels.kernels.spine import CORNERS, FIRST_CORNER, SPACING
from bayes_panels.parameters.backend import Array
from bayes_panels.posterior.chains import Metric

MOST_PARAMETERS = 25  # Each point of the ridge takes a gradient for each parameter.
DEEPEST = 7.0  # The ridge ends where the log-density has fallen by this much.
MOST_STEPS = 30  # This limits each side of the mode.
FIRST_STEP = 0.5  # This is in s.d.s at the mode.
GENTLE_FALL, LONGER = 0.5, 1.4  # After a step that changes the log-density by less, the next is longer.
FINE = 2000  # The marginal is integrated on so many points.


class _Section(NamedTuple):
    """Describes the posterior across the ridge, at one value of the lead."""

    mode: Array
    log_mass: float
    curvature: Array


def follow_ridge(log_density: Gradient, metric: Metric, lead: int) -> Metric | None:
    """Return the metric with a spine along the ridge, or None if the ridge cannot be traced to both its ends."""
    covariance = metric.matrix @ metric.matrix.T
    sd = np.sqrt(covariance[lead, lead])
    along = covariance[lead] / sd
    others = np.arange(len(along)) != lead
    across = np.zeros((len(along), len(along) - 1))
    variances, axes = np.linalg.eigh((covariance - np.outer(along, along))[np.ix_(others, others)])
    across[others] = (axes * np.sqrt(np.abs(variances))) @ axes.T

    top = _section(log_density, metric.centre, across, -np.eye(len(along) - 1))
    below, above = (_descend(log_density, top, side * FIRST_STEP * along, across) for side in (-1, 1))
    if not (below and above):
        return None
    corners = _at_normal_scores([*reversed(below), top, *above], lead)
    slopes = np.diff(corners, axis=0) / SPACING
    centre = corners[0] - slopes[0] * (FIRST_CORNER - SPACING)
    bends = np.diff(slopes, axis=0, prepend=0)
    bends[0, lead] -= sd
    return Metric(centre, np.column_stack([sd * ~others, across]), metric.skews, bends, lead)


def _section(log_density: Gradient, start: Array, across: Array, curvature: Array) -> _Section:
    def given_lead(move: Array) -> Slope:
        value, gradient = log_density(start + across @ move)
        return Slope(value, gradient @ across)

    best = maximise(given_lead, np.zeros(len(curvature)), curvature=curvature, tolerance=0.01, max_iterations=15)
    curvature = difference_hessian(given_lead, best.point, best.gradient)
    is_peak = np.isfinite(curvature).all() and (np.linalg.eigvalsh(curvature) < 0).all()
    log_mass = best.value - np.linalg.slogdet(curvature).logabsdet / 2 if is_peak else np.nan
    return _Section(start + across @ best.point, log_mass, curvature)


def _descend(log_density: Gradient, top: _Section, step: Array, across: Array) -> list[_Section] | None:
    """Return the sections on one side of the mode, or None if one has no peak or the density does not fall."""
    sections, last = [], top
    for _ in range(MOST_STEPS):
        section = _section(log_density, last.mode + step, across, last.curvature)
        if not np.isfinite(section.log_mass):
            return None
        sections.append(section)
        if section.log_mass < top.log_mass - DEEPEST:
            return sections
        is_gentle = abs(section.log_mass - last.log_mass) < GENTLE_FALL
        step = (section.mode - last.mode) * (LONGER if is_gentle else 1)
        last = section
    return None


def _at_normal_scores(sections: list[_Section], lead: int) -> Array:
    """Return the ridge's points at the spine's corners, and one spacing beyond each end."""
    modes = np.array([section.mode for section in sections])
    log_masses = np.array([section.log_mass for section in sections])
    grid = np.linspace(modes[0, lead], modes[-1, lead], FINE)
    density = np.exp(np.interp(grid, modes[:, lead], log_masses - log_masses.max()))
    cdf = integrate.cumulative_trapezoid(density, initial=0)
    scores = FIRST_CORNER + SPACING * np.arange(-1, CORNERS + 1)
    leads = np.interp(special.ndtr(scores), cdf / cdf[-1], grid)
    return np.column_stack([np.interp(leads, modes[:, lead], column) for column in modes.T])
