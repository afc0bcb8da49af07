"""Finding coefficients whose estimates are infinite because some outcomes can be predicted perfectly."""

import numpy as np

from bayes_panels.formula.design import INTERCEPT
from bayes_panels.kernels.row import SIZE, Y
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values

BOUNDLESS = 1000.0
SUSPECT = 1e-4  # A fitted mean is suspect this near a response at the end of its range.


def separated_labels(spec: Specification, values: Values, errors: Array) -> list[str]:
    """Name the coefficients that run off, by a linear programme for a direction in which the likelihood only rises."""
    family, fixed = spec.family, spec.fixed
    if "beta" not in values or not (family.support.can_be_zero or family.by_row):
        return []
    # Here the symptom must do: an error far beyond any effect that data can show.
    if family.channels > 1 or family.models_zeros:
        is_constant = (fixed.signs < 0) | (np.equal(fixed.column_names, INTERCEPT) & (not family.has_levels))
        loose = errors[: spec.design.shape[1]] * np.ptp(spec.design, axis=0).clip(is_constant) > BOUNDLESS
        loose &= (fixed.channels > 0) | (not family.link.is_additive)
        return [label for label, runs in zip(fixed.coefficients.labels, loose, strict=True) if runs]
    y, size = spec.outcomes[:, Y], spec.outcomes[:, SIZE]
    side = 1.0 * (spec.family.bounded & (y == size)) - (y == 0)
    mean = spec.row_at(values, spec.observed_fixed_part(values)[0], spec.observed).mu * size
    if not (np.abs(y - mean)[side != 0] < SUSPECT).any():
        return []
    from scipy.optimize import linprog

    beta = spec.fixed.coefficients
    columns = spec.design @ beta.scale
    edge, inside = (
        np.unique(part, axis=0) for part in (columns[side != 0] * side[side != 0, None], columns[side == 0])
    )
    best = linprog(-edge.sum(axis=0), -edge, np.zeros(len(edge)), inside, np.zeros(len(inside)), bounds=(-1, 1))
    if not best.success or -best.fun < 1e-5:
        return []
    # Whatever the rows that stay uncertain cannot pin down is free to run off.
    margins = side * (columns @ best.x)
    certain = (side != 0) & ((margins > 1e-7) | (np.abs(y - mean) < 1e-7))
    norms = np.linalg.norm(spec.design, axis=0)
    sizes, directions = np.linalg.eigh((spec.design[~certain] / norms).T @ (spec.design[~certain] / norms))
    loose = np.abs(directions[:, sizes < 1e-13]).max(axis=1, initial=0) > 1e-5
    return [label for label, runs in zip(beta.labels, loose, strict=True) if runs]
