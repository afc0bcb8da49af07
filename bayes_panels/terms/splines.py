"""Cubic splines that are given by their values at knots, and the prior that penalises their curvature."""

from typing import NamedTuple

import numpy as np
import scipy  # Its slow submodules then load only when they are used.

from bayes_panels.data.frames import ROUNDING, without_rounding_noise
from bayes_panels.errors import InputError
from bayes_panels.formula.smooths import LEAST_KNOTS
from bayes_panels.formula.term_call import Curve
from bayes_panels.parameters.backend import Array


class Spline(NamedTuple):
    """Represents a periodic cubic spline, or a natural one, which is a straight line beyond its end knots."""

    knots: Array
    period: float | None

    def _through(self, at_knots: Array) -> "scipy.interpolate.CubicSpline":
        if self.period:
            return scipy.interpolate.CubicSpline(
                np.append(self.knots, self.period), np.vstack([at_knots, at_knots[:1]]), bc_type="periodic"
            )
        return scipy.interpolate.CubicSpline(self.knots, at_knots, bc_type="natural")

    def at(self, x: Array, at_knots: Array) -> Array:
        """Evaluate the curves that pass through at_knots[knot, curve], as [x, curve]."""
        curves = self._through(at_knots)
        if self.period:
            return curves(x % self.period)
        inside = np.clip(x, self.knots[0], self.knots[-1])
        values = curves(inside)
        beyond = np.flatnonzero(np.abs(x - inside) > 0)
        values[beyond] += curves(inside[beyond], 1) * (x - inside)[beyond, None]
        return values

    def unpenalised(self, x: Array) -> Array:
        """Return the columns that the penalty leaves free: a constant, and a line unless the spline is periodic."""
        line = (x - self.knots.mean()) / np.ptp(self.knots)
        return np.column_stack([np.ones(len(x)), line][: 1 if self.period else 2])

    def penalised_basis(self) -> Array:
        """Return curves [knot, curve] whose sum, with independent normal weights, has the curvature penalty's prior."""
        count = len(self.knots)
        curves = self._through(np.eye(count))
        curvature, widths = curves(curves.x, 2), np.diff(curves.x)
        left, right = curvature[:-1], curvature[1:]
        # The curvature is linear between knots, so each stretch's integral is a sum of two squares.
        root = np.vstack([(left + right) / 2, (right - left) / np.sqrt(12)]) * np.sqrt(np.tile(widths, 2))[:, None]
        _, sizes, directions = np.linalg.svd(root, full_matrices=False)
        rank = count - self.unpenalised(self.knots).shape[1]
        return (directions[:rank].T / sizes[:rank])[:, ::-1]

    def orthogonal_basis(self) -> tuple[Array, Array]:
        """Return curves [knot, curve] that are orthogonal at the knots, with a mean square of 1, and their penalties.

        The unpenalised curves come first. The others' penalties are scaled so that their inverses sum to 1.
        """
        free, bends = self.unpenalised(self.knots), self.penalised_basis()
        curves = np.hstack([free, bends])
        variances = (bends**2).sum(axis=0)
        penalties = np.append(np.zeros(free.shape[1]), variances.sum() / variances)
        return curves / np.sqrt((curves**2).mean(axis=0)), penalties

    def constrained_basis(self, x: Array, multiplier: Array | float = 1.0) -> Array:
        """Return the penalised basis less its regression on the unpenalised columns at x, all times `multiplier`.

        It is scaled so that its squares sum to 1 there, on average.
        """
        at_knots = self.penalised_basis()
        values, plain = (
            columns * np.reshape(multiplier, (-1, 1)) for columns in (self.at(x, at_knots), self.unpenalised(x))
        )
        shares = np.linalg.lstsq(plain.T @ plain, plain.T @ values)[0]
        size = np.linalg.norm(values - plain @ shares) / np.sqrt(len(x))
        return (at_knots - self.unpenalised(self.knots) @ shares) / size


def places_of(x: Array, period: float | None) -> Array:
    """Return the values within any period, and without differences that are only rounding."""
    if period:  # A value just short of the period is at its start.
        x = x % period
        x[x > period * (1 - ROUNDING)] = 0
    return without_rounding_noise(x)


def knots_for(curve: Curve, x: Array, usual: int) -> Array:
    """Place knots evenly round a period, whatever the data cover, or else at quantiles of the distinct values."""
    distinct = np.unique(places_of(x, curve.period))
    count = curve.knots or max(min(usual, len(distinct)), LEAST_KNOTS)
    if count > len(distinct):
        remedy = f"Give k={len(distinct)} or fewer." if len(distinct) >= LEAST_KNOTS else "Use it as a plain term."
        knots = f"has {count} knots" if curve.knots else f"needs at least {count} knots"
        raise InputError(
            f"{curve.text} {knots}, but {curve.covariate.text} has only {len(distinct)} distinct values. {remedy}"
        )
    return np.arange(count) * curve.period / count if curve.period else np.quantile(distinct, np.linspace(0, 1, count))
