"""Making a fit independent of where its covariates' zeros lie, and saying so where it cannot be."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_panels.data.frames import as_numbers
from bayes_panels.errors import warn
from bayes_panels.formula.expression import Expression, Scope
from bayes_panels.formula.monomials import Monomial
from bayes_panels.parameters.backend import Array
from bayes_panels.terms.columns import ColumnSummary

AT_MEANS = " at mean covariates"
FAR = 2.0  # This is a distance from zero to the nearest value, in ranges of the values.
SAMPLE_ROWS = 200


def centring(triangle: Array, lower: Array) -> Array:
    """Return C, such that each column of X @ C is that of X less its regression on its `lower` columns.

    `triangle` is X's R factor. Those residuals are the same wherever the covariates' zeros lie.
    """
    basis = np.eye(len(lower))
    residuals = triangle.copy()
    groups: dict[bytes, list[int]] = {}
    for at in np.flatnonzero(lower.any(axis=0)).tolist():
        groups.setdefault(lower[:, at].tobytes(), []).append(at)
    # Lowest first, so that each regression is on columns that are centred already.
    for columns in sorted(groups.values(), key=lambda places: lower[:, places[0]].sum()):
        below = lower[:, columns[0]]
        norms = np.maximum(np.linalg.norm(residuals[:, below], axis=0), 1e-300)
        weights = np.linalg.lstsq(residuals[:, below] / norms, residuals[:, columns])[0] / norms[:, None]
        residuals[:, columns] -= residuals[:, below] @ weights
        basis[:, columns] -= basis[:, below] @ weights
    return basis


def invert_shear(matrix: Array) -> Array:
    """Invert the identity plus a nilpotent matrix. Pivoting would mix entries of very different sizes."""
    inverse = np.eye(len(matrix))
    rows = np.flatnonzero((matrix != inverse).any(axis=1))
    term = shear = (inverse - matrix)[rows]
    for _ in rows:
        inverse[rows] += term
        term = term[:, rows] @ shear
        if not term.any():
            break
    return inverse


def far_from_zero(covariates: Iterable[Expression], scope: Scope) -> str | None:
    """Return a phrase for the first covariate whose zero lies far outside its values."""
    for expression in {expression.text: expression for expression in covariates}.values():
        values = expression.evaluate(scope)
        numbers = as_numbers(values) if isinstance(values, pd.Series) else values
        if isinstance(numbers, np.ndarray) and numbers.ndim == 1:
            low, high = float(numbers.min()), float(numbers.max())
            if max(low, -high) > FAR * (high - low) > 0:
                return f"{expression.text} = 0, far outside its values ({low:.6g} to {high:.6g})"
    return None


def warn_if_tied(tied: list[tuple[int, Expression]], names: list[str], scope: Scope, remedy: str) -> bool:
    """`tied` has the places of columns, among `names`, whose model changes with a covariate's zero."""
    first = {expression.text: (at, expression) for at, expression in reversed(tied)}
    for at, expression in reversed(first.values()):
        if where := far_from_zero([expression], scope):
            warn(
                f"{names[at]} is fitted as written, but it is tied to {where}: with another zero it would be "
                f"another model. {remedy}"
            )
            return True
    return False


def centred_spans(
    summary: ColumnSummary, spans: Array, spreads: Array, column_monomials: list[Monomial], lower: Array
) -> Array:
    """Return a sizeable change in each centred column, whose root mean square is `spreads`.

    A covariate with two values counts by its range, which is about twice its s.d.
    """
    plain = np.array([len(monomial.covariates) == 1 and not monomial.factors for monomial in column_monomials], bool)
    switches = plain & summary.two_valued
    names = {column_monomials[at].covariates[0] for at in np.flatnonzero(switches)}
    doublings = np.array([sum(name in names for name in monomial.covariates) for monomial in column_monomials])
    return np.where(lower.any(axis=0) & ~switches, spreads * 2.0**doublings, spans)


def spread_rows(rows: Array) -> Array:
    """Return a few of the rows, evenly spaced."""
    return rows[np.unique(np.linspace(0, len(rows) - 1, SAMPLE_ROWS).astype(np.int64))]
