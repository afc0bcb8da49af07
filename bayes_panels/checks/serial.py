"""Noticing autocorrelation that a Gaussian model leaves in its residuals."""

import numpy as np

from bayes_panels.families.base import residual_scale
from bayes_panels.formula.syntax import spell
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Values

MOST_ROWS, LEAST_PAIRS = 100_000, 30
WORTH_SAYING = 0.2


def residual_autocorrelation(spec: Specification, centre: Values) -> tuple[float, int]:
    """Return the correlation of the mean residuals at a unit's neighbouring times, and the number of pairs.

    Only the first MOST_ROWS rows are read.
    """
    rows = spec.observed[:MOST_ROWS]
    row = spec.row_at(centre, spec.base(centre, rows), rows)
    residuals = (spec.family.error(spec.y[rows], row) / residual_scale(spec.family, "pearson", row))[0]
    series = spec.rows.series[rows]
    position = spec.rows.position[rows]
    first = np.flatnonzero((np.diff(position, prepend=np.nan) != 0) | (np.diff(series, prepend=-1) != 0))
    means = np.add.reduceat(residuals, first) / np.diff(first, append=len(rows))
    gaps = np.where(np.diff(series[first]) == 0, np.diff(position[first]), np.nan)
    if np.isfinite(gaps).sum() < LEAST_PAIRS or not np.ptp(means):
        return np.nan, 0
    paired = gaps <= np.nanmedian(gaps)
    means = means - means.mean()
    return float(np.mean(means[1:][paired] * means[:-1][paired]) / means.var()), int(paired.sum())


def serial_notes(spec: Specification, centre: Values) -> tuple[dict[str, float], list[str]]:
    """Return the figure for the diagnostics, and a warning where it is clear. `centre` is one draw."""
    # Such a path is smoothed through the responses, so what it leaves says nothing.
    has_unit_path = any(term.in_time and (term.grouping or len(spec.rows.units) == 1) for term in spec.latent)
    if spec.family.discrete or spec.feedback or has_unit_path:
        return {}, []
    correlation, pairs = residual_autocorrelation(spec, centre)
    if not pairs:
        return {}, []
    remedy = f"ar1(per={spell(spec.rows.unit)})" if spec.rows.unit else "ar1()"
    if spec.rows.time is None:
        remedy += ", with `time=` and any `unit=`"
    note = (
        f"The residuals are autocorrelated ({correlation:.2f} between neighbouring times), but the model takes them "
        f"as independent, so its intervals are too narrow. Add {remedy}."
    )
    is_clear = correlation > max(WORTH_SAYING, 4 / pairs**0.5)
    return {"residual_autocorrelation": correlation}, [note] if is_clear else []
