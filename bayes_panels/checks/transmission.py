"""What an epidemiologist reads off a fit: where the cases come from, and whether they sustain themselves."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from bayes_panels.errors import InputError
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values, one_draw
from bayes_panels.terms.epidemic import Epidemic

MOST_DENSE = 150  # Up to so many units, the eigenvalues come from dense matrices.
LARGE_LOG_MEAN = 20.0


def epidemic_of(spec: Specification) -> Epidemic:
    if not spec.epidemic:
        raise InputError("The model has no epidemic() term. Add one, as in 'cases ~ harmonics(t, 52, 1) + epidemic()'.")
    return spec.epidemic


def part_names(spec: Specification) -> list[str]:
    return ["endemic", *(part.removeprefix("epidemic_") for part in epidemic_of(spec).parts)]


def mean_parts(spec: Specification, draws: Values) -> Array:
    """Split the mean into [draw, row, part]. Where it is not mu, it is split in the proportions of mu's parts."""
    eta = spec.eta(draws)
    row = spec.row_at(draws, eta)
    shares = np.exp(eta[..., [0, *epidemic_of(spec).channels]] - row.eta[..., None])
    return spec.family.expectation(row)[..., None] * np.where(shares < 1e-30, 0, shares)


def dominant_eigenvalues(spec: Specification, draws: Values) -> tuple[Array, Array]:
    """Return the times with a response, and the dominant eigenvalue of the next-generation matrix as [draw, time]."""
    epidemic = epidemic_of(spec)
    rows = spec.observed
    times, time = np.unique(spec.rows.position[rows], return_inverse=True)
    eta = spec.formulas_alone().base(draws, rows) + epidemic.log_coefficients(draws)
    # Structural zeros take their share of the new cases away.
    large = spec.row_at(draws, spec.family.layout.with_total(eta, np.array(LARGE_LOG_MEAN)), rows)
    rates = np.exp(eta[..., epidemic.channels]) * (spec.family.mean(large) / large.mu)[..., None]
    if not epidemic.contacts.graph:
        largest = np.zeros((len(times), len(rates)))
        np.maximum.at(largest, time, rates[..., 0].T)
        return times, largest.T
    by_level = np.zeros((len(rates), len(times), 2, len(epidemic.contacts.levels)))
    by_level[:, time, :, epidemic.clock.level[rows]] = rates.swapaxes(0, 1)
    decays = (epidemic.decay_values(NUMPY, one_draw(draws, at))[1] for at in range(len(rates)))
    return times, np.array([_of_times(one, epidemic, decay) for one, decay in zip(by_level, decays, strict=True)])


def _of_times(rates: Array, epidemic: Epidemic, decay: float) -> Array:
    """diag(within) + diag(spread) W' has the eigenvalues of a symmetric matrix, since distances are symmetric."""
    weights = epidemic.contacts.distances.astype(float)
    weights.data **= -decay
    totals = np.maximum(weights.sum(axis=1), 1e-300)
    _, firsts, which = np.unique(rates.round(9), axis=0, return_index=True, return_inverse=True)
    within, scales = rates[firsts, 0], np.sqrt(rates[firsts, 1] / totals) * (totals > 1e-300)
    if len(totals) <= MOST_DENSE:
        matrices = scales[:, :, None] * weights.toarray() * scales[:, None] + within[:, None] * np.eye(len(totals))
        return np.linalg.eigvalsh(matrices)[:, -1][which.ravel()]
    eigenvalues = []
    for diagonal, scale in zip(within, map(sparse.diags_array, scales), strict=True):
        matrix = scale @ weights @ scale + sparse.diags_array(diagonal)
        eigenvalues.append(eigsh(matrix, 1, which="LA", v0=np.ones(len(totals)), tol=1e-9)[0][0])
    return np.array(eigenvalues)[which.ravel()]
