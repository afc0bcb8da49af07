"""te(), crossbasis() and s(x, by=z) written a second time, with dense matrices of a spline's values at its knots."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

Array = np.ndarray
GRID = 25


class Curve(NamedTuple):
    knots: Array
    period: float | None = None

    def at(self, x: Array) -> Array:
        """Return the weight of each knot's value, along a last axis."""
        unit = np.eye(len(self.knots))
        if self.period:
            return CubicSpline([*self.knots, self.period], [*unit, unit[0]], bc_type="periodic")(x)
        spline, inside = CubicSpline(self.knots, unit, bc_type="natural"), np.clip(x, *self.knots[[0, -1]])
        return spline(inside) + spline(inside, 1) * (x - inside)[..., None]

    @property
    def penalty(self) -> Array:
        """The integrated squared curvature (Wood 2017, section 5.3), scaled to give a mean variance of 1."""
        unit, gaps = np.eye(len(self.knots)), np.diff([*self.knots, self.period or np.inf])
        ahead = np.roll(unit, 1, axis=1)
        slopes = (ahead - unit) / gaps[:, None]
        bends = slopes - ahead.T @ slopes
        gaps[np.isinf(gaps)] = 0
        bands = (ahead * gaps[:, None] + (ahead * gaps[:, None]).T) / 6 + np.diag(gaps + np.roll(gaps, 1)) / 3
        inner = slice(None) if self.period else slice(1, -1)
        penalty = bends[inner].T @ np.linalg.solve(bands[inner, inner], bends[inner])
        return penalty * np.diag(np.linalg.pinv(penalty, 1e-10)).mean()


class DenseSpline(NamedTuple):
    name: str
    rows: Array  # [unit, step, knot]
    fitted: slice  # of the steps
    grid: Array  # [point, knot]
    lines: Array  # [knot, fixed effect after the intercept]
    penalties: list[Array]
    has_constant: bool = True  # whether it can stand in for the intercept

    @property
    def _seen(self) -> Array:
        return self.rows[:, self.fitted].reshape(-1, len(self.lines))

    @property
    def to_bends(self) -> Array:
        """The matrix that removes from the knots' values their regression on the unpenalised columns."""
        free = np.hstack([np.ones((len(self.lines), int(self.has_constant))), self.lines])
        return np.eye(len(free)) - free @ np.linalg.lstsq(self._seen @ free, self._seen)[0]

    def root(self, sds: Array) -> Array:
        """Return R, where R R' is the covariance of the bends at the knots."""
        sizes, directions = np.linalg.eigh(sum(own / sd**2 for own, sd in zip(self.penalties, sds, strict=True)))
        rank = np.linalg.matrix_rank(sum(self.penalties), rtol=1e-10)
        return self.to_bends @ directions[:, -rank:] / np.sqrt(sizes[-rank:])

    def draw(self, beta: Array, sds: Array, rng: np.random.Generator) -> Array:
        """Draw the spline on its grid, lines included."""
        bends = [root @ rng.standard_normal(root.shape[1]) for root in map(self.root, sds)]
        return (bends + beta[:, 1:] @ self.lines.T) @ self.grid.T

    def eta(self, beta: Array, on_grid: Array) -> Array:
        """Return the predictor [draw, unit, step], intercept included."""
        at_knots = on_grid @ (self.to_bends @ np.linalg.pinv(self.grid, 1e-10)).T + beta[:, 1:] @ self.lines.T
        return beta[:, :1, None] + np.einsum("dk,usk->dus", at_knots, self.rows)


def _by_quantiles(x: Array, count: int) -> Curve:
    return Curve(np.quantile(np.unique(x), np.linspace(0, 1, count)))


def _products(first: Array, second: Array) -> Array:
    return (first[..., None] * second[..., None, :]).reshape(*first.shape[:-1], -1)


def _tensor_penalties(first: Curve, second: Curve) -> list[Array]:
    one, other = (np.eye(len(curve.knots)) / len(curve.knots) for curve in (first, second))
    return [np.kron(first.penalty, other), np.kron(one, second.penalty)]


def surface(x: Array, steps: int, k: int, period: int | None = None) -> DenseSpline:
    """Return te(x, t, k=k, period=[None, period]), for x[unit, step] of which the first `steps` are fitted."""
    t, seen = np.indices(x.shape)[1], x[:, :steps]
    first = _by_quantiles(seen, k)
    second = Curve(np.arange(k) * period / k, period) if period else _by_quantiles(t[:, :steps], k)
    rows = _products(first.at(x), second.at(t))
    grid = np.kron(
        first.at(np.linspace(seen.min(), seen.max(), GRID)), second.at(np.linspace(0, period or steps - 1, GRID))
    )
    along_x, along_t = np.repeat(first.knots, k), np.tile(second.knots, k)
    lines = np.column_stack([along_x] if period else [along_x, along_t, along_x * along_t])
    centred = grid - rows[:, :steps].mean(axis=(0, 1))
    return DenseSpline("te", rows, slice(steps), centred, lines, _tensor_penalties(first, second))


def distributed_lag(x: Array, steps: int, k: int, lags: int) -> DenseSpline:
    """Return crossbasis(x, lags=lags, k=k)."""
    seen, places = x[:, :steps], np.sqrt(np.arange(lags + 1) / lags)
    first, second = _by_quantiles(seen, k), Curve(np.linspace(0, 1, k))
    by_lag = second.at(places) / (lags + 1)
    rows = sum(_products(first.at(np.roll(x, lag, axis=1)), by_lag[lag]) for lag in range(lags + 1))
    grid = np.kron(first.at(np.linspace(seen.min(), seen.max(), GRID)) - first.at(np.median(seen)), by_lag)
    lines = np.kron(first.knots[:, None], np.column_stack([np.ones(k), second.knots - places.mean()]))
    return DenseSpline("crossbasis", rows, slice(lags, steps), grid, lines, _tensor_penalties(first, second))


def varying_slope(x: Array, steps: int, k: int, period: int) -> DenseSpline:
    """Return s(t, k=k, period=period, by=I(x), name='slope'). Its product with x has a mean variance of 1."""
    curve = Curve(np.arange(k) * period / k, period)
    rows, grid = x[..., None] * curve.at(np.arange(x.shape[1])), curve.at(np.linspace(0, period, 101))
    spline = DenseSpline("slope", rows, slice(steps), grid, np.ones((k, 1)), [curve.penalty], has_constant=False)
    variance = ((rows[:, :steps] @ spline.root(np.ones(1))) ** 2).sum(axis=-1).mean()
    return spline._replace(penalties=[curve.penalty * variance])
