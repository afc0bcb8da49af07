"""What default priors and the check for collinearity need to know of a design's columns."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from bayes_panels.errors import InputError, listing
from bayes_panels.formula.design import INTERCEPT
from bayes_panels.parameters.backend import Array

Blocks = Callable[[], Iterable[Array]]  # This yields the rows of one matrix, a stretch at a time.
DEPENDENT = 1e-9  # The others may leave this share of a dependent column's length unexplained.
MOST_CANCELLED = 1e12


class Effect(NamedTuple):
    source: int  # This is its place among the designs' columns, or -1 for a threshold.
    channel: int
    name: str


class Collinear(InputError):
    """The rows cannot tell some columns apart."""


class Dependence(NamedTuple):
    column: int
    on: Array  # These earlier columns combine to it.


class ColumnSummary:
    def __init__(self, blocks: Blocks) -> None:
        parts = [(len(block), block.sum(axis=0), block.min(axis=0), block.max(axis=0)) for block in blocks()]
        counts, sums, lows, highs = zip(*parts, strict=True)
        self.count = sum(counts)
        self.mean = np.sum(sums, axis=0) / sum(counts)
        self.low, self.high = np.min(lows, axis=0), np.max(highs, axis=0)
        self.two_valued = self.high > self.low
        self._squares = np.zeros(len(self.low))
        for block in blocks() if self.two_valued.any() else ():
            self.two_valued &= ((block == self.low) | (block == self.high)).all(axis=0)
            self._squares += ((block - self.mean) ** 2).sum(axis=0)

    def spans(self, labels: list[str]) -> Array:
        """Return a sizeable change in each column: its range if it has two values, and otherwise its spread."""
        low, high = self.low, self.high
        spread = np.sqrt(self._squares / self.count + self.mean**2 * (INTERCEPT not in labels))
        return np.where(self.two_valued, high - low, np.where(high > low, spread, np.maximum(np.abs(high), 1e-300)))


def spans(columns: Array, labels: list[str]) -> Array:
    return ColumnSummary(lambda: [columns]).spans(labels)


def stack_predictors(columns: Array, loadings: Array) -> Array:
    """Return the design with one row for each predictor of each row. `loadings` is [column, predictor]."""
    if loadings.shape[1] == 1:
        return columns
    return (columns[:, None, :] * loadings.T).reshape(len(columns) * loadings.shape[1], -1)


def stacked_triangle(blocks: Iterable[Array], width: int) -> tuple[Array, int]:
    """Return the R factor of a matrix, and its number of rows. Refuse more columns than rows."""
    count = 0
    triangle = np.zeros((0, width))
    for block in blocks if width else ():
        count += len(block)
        triangle = _triangle(np.vstack([triangle, block]))
    if width > count:
        raise Collinear(
            f"The formula has {width} coefficients but only {count} rows have a response. "
            "Remove terms, or use unit effects such as (1 | g)."
        )
    return triangle, count


def orthonormaliser(triangle: Array, count: int, labels: list[str], cancelled: Array) -> Array:
    """Return R such that columns @ R has orthogonal columns of mean square 1. Refuse collinear columns.

    `cancelled` says how many times larger each column was before it was centred, and so how many digits it has lost.
    """
    if not labels:
        return np.zeros((0, 0))
    lost = cancelled > MOST_CANCELLED
    if lost.any() and triangle[:, lost.argmax()].any():
        raise Collinear(
            f"The columns are collinear: on the rows with a response, {labels[int(lost.argmax())]} is constant, or a "
            "linear combination of lower terms, to 12 digits. Remove it; or if a covariate lies very far from zero, "
            "subtract a typical value from it."
        )
    norms, triangle = _normalised(_triangle(triangle))
    if dependence := _dependence(triangle, DEPENDENT + 1e-14 * cancelled[~lost].max(initial=0)):
        others = [labels[k] for k in dependence.on]
        cause = f"a linear combination of {listing(others, 8)}" if others else "constant"
        raise Collinear(
            f"The columns are collinear: on the rows with a response, {labels[dependence.column]} is {cause}. "
            f"Remove {'one of them' if others else 'it'} from the formula."
        )
    return np.linalg.inv(triangle) / norms[:, None] * np.sqrt(count)


def refuse_collinear(columns: Array, labels: list[str], cancelled: Array) -> None:
    orthonormaliser(*stacked_triangle([columns], len(labels)), labels, cancelled)


def first_dependence(columns: Array) -> Dependence | None:
    """Return the first column that is a combination of earlier ones, and those earlier columns."""
    padding = np.zeros((max(columns.shape[1] - len(columns), 0), columns.shape[1]))
    return _dependence(_normalised(_triangle(np.vstack([columns, padding])))[1])


def _triangle(columns: Array) -> Array:
    return np.asarray(np.linalg.qr(columns, mode="r"))


def _normalised(triangle: Array) -> tuple[Array, Array]:
    norms = np.sqrt(np.einsum("ij,ij->j", triangle, triangle))
    return norms, triangle / np.where(norms > 0, norms, 1)


def _dependence(triangle: Array, least: float = DEPENDENT) -> Dependence | None:
    dependent = np.abs(np.diag(triangle)) < least
    if not dependent.any():
        return None
    at = int(dependent.argmax())
    return Dependence(at, np.flatnonzero(np.abs(np.linalg.solve(triangle[:at, :at], triangle[:at, at])) > 1e-6))
