"""Cubic splines that are given by their values at knots, and the prior that penalises their curvature."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from bayes_panels.parameters.backend import Array


class Spline(NamedTuple):
    """Natural, and so a straight line beyond its end knots; or periodic."""

    knots: Array
    period: float | None

    def _through(self, heights: Array) -> CubicSpline:
        if self.period:
            return CubicSpline(
                np.append(self.knots, self.period), np.vstack([heights, heights[:1]]), bc_type="periodic"
            )
        return CubicSpline(self.knots, heights, bc_type="natural")

    def at(self, x: Array, heights: Array) -> Array:
        """[x, curve], of the curves with heights[knot, curve]."""
        curves = self._through(heights)
        if self.period:
            return curves(x % self.period)
        inside = np.clip(x, self.knots[0], self.knots[-1])
        values = curves(inside)
        beyond = np.flatnonzero(np.abs(x - inside) > 0)
        values[beyond] += curves(inside[beyond], 1) * (x - inside)[beyond, None]
        return values

    def unpenalised(self, x: Array) -> Array:
        """[x, 1 or 2]: a constant, and any line."""
        line = (x - self.knots.mean()) / np.ptp(self.knots)
        return np.column_stack([np.ones(len(x)), line][: 1 if self.period else 2])

    def wiggles(self) -> Array:
        """[knot, curve]: with independent weights, the log-density of their sum is its integrated squared curvature."""
        count = len(self.knots)
        curves = self._through(np.eye(count))
        bends, widths = curves(curves.x, 2), np.diff(curves.x)
        left, right = bends[:-1], bends[1:]
        # The curvature is linear between knots, so each stretch's integral is a sum of two squares.
        root = np.vstack([(left + right) / 2, (right - left) / np.sqrt(12)]) * np.sqrt(np.tile(widths, 2))[:, None]
        _, sizes, directions = np.linalg.svd(root, full_matrices=False)
        rank = count - self.unpenalised(self.knots).shape[1]
        return (directions[:rank].T / sizes[:rank])[:, ::-1]

    def centred_wiggles(self, x: Array) -> Array:
        """Each less its own regression on the unpenalised part at x. Their squares sum to 1 there, on average."""
        heights = self.wiggles()
        values, plain = self.at(x, heights), self.unpenalised(x)
        shares = np.linalg.lstsq(plain.T @ plain, plain.T @ values)[0]
        size = np.linalg.norm(values - plain @ shares) / np.sqrt(len(x))
        return (heights - self.unpenalised(self.knots) @ shares) / size


def place_knots(distinct: Array, count: int, period: float | None) -> Array:
    """Evenly round a period, whatever the data cover; else at quantiles of the distinct values."""
    return np.arange(count) * period / count if period else np.quantile(distinct, np.linspace(0, 1, count))
