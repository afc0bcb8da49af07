"""What follows from a family's statement, and is worked out alike for every family."""

import copy
from typing import NamedTuple

import numpy as np

from bayes_panels.families.base import Family, Row, shared_values
from bayes_panels.families.links import LOG, Link
from bayes_panels.kernels.pointwise import row_derivatives
from bayes_panels.kernels.row import EXPECTED, OBSERVED, Responses, prepare
from bayes_panels.kernels.row_source import row_address
from bayes_panels.parameters.backend import NUMPY, Array, Values


class RowDerivatives(NamedTuple):
    """Holds the log-likelihood, and its derivatives by eta[channel, row] and by the parameters that all rows share."""

    loglik: float
    score: Array  # [channel, row]
    information: Array  # This is minus the Hessian, as [channel, channel, row].
    by_parameters: Array
    score_by_parameters: Array  # [parameter, channel, row]


def for_kernels(family: Family, outcomes: Array, eta: Array, values: Values, residuals: str | None = None) -> Responses:
    """Return the responses as the kernels take them. eta is [channel, row]."""
    parameters = np.array(shared_values(family, NUMPY, values), float)
    return prepare(row_address(family.source(residuals)), outcomes, np.ascontiguousarray(eta), parameters)


def loglik_derivatives(
    family: Family, outcomes: Array, eta: Array, values: Values, *, definite: bool = False
) -> RowDerivatives:
    """With `definite`, the information is never negative."""
    responses = for_kernels(family, outcomes, eta, values)
    loglik, score, information = row_derivatives(responses, EXPECTED if definite else OBSERVED)
    channels, shared = slice(len(eta)), slice(len(eta), None)
    on_eta = information[channels, channels]
    on_eta = np.nan_to_num(on_eta, copy=False) if definite else on_eta
    return RowDerivatives(loglik, score[channels], on_eta, score[shared].sum(axis=1), -information[shared, channels])


def probability_below(family: Family, y: Array, row: Row, at_most: Array) -> Array:
    """Return P(Y < y), given P(Y <= y). They differ where y has a probability of its own."""
    if family.discrete:
        return family.cdf(y - 1, row)
    return np.where(y > 0, at_most, 0) if family.support.has_mass_at_zero else at_most


def with_weights(family: Family) -> Family:
    """Return the same family for rows with weights."""
    weighted = copy.copy(family)
    weighted.is_weighted = True
    return weighted


def link_of(family: Family, name: str) -> Link:
    """Return the link of an input that differs by row."""
    return family.parameter_links.get(name, LOG)


def parameter_starts(family: Family, y: Array, eta_scale: float) -> Values:
    """Return a starting value for every input but the main predictor, as `row_of` takes them."""
    starts = {name: family.parameter(name, y, eta_scale).start for name in family.parameter_links}
    starts |= {name: link_of(family, name).forward(starts[name]) for name in starts if name in family.by_row}
    return starts | dict.fromkeys(family.additions, np.full(1, family.typical_addition))


def can_add_to_mean(family: Family) -> bool:
    return family.discrete and not (family.bounded or family.has_levels) and family.link.is_multiplicative


def is_unexposed(family: Family, offset: Array) -> Array:
    """Return whether each offset makes a response of zero certain."""
    return (offset == -np.inf) & (family.link.is_multiplicative and family.support.can_be_zero and not family.additions)


def level_scores(family: Family) -> Array:
    """Return the response's levels as numbers: themselves if they are numbers, else 1, 2, ..."""
    return family.levels.to_numpy() if family.levels.dtype.kind in "iuf" else np.arange(1, len(family.levels) + 1)
