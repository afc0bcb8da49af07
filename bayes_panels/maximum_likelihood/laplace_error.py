"""How far Laplace's approximation has moved an estimate, judged without a second fit."""

from collections.abc import Callable

import numpy as np

from bayes_panels.maximum_likelihood.estimate import Estimate
from bayes_panels.maximum_likelihood.laplace import Laplace, Propagated
from bayes_panels.maximum_likelihood.quadrature import Quadrature
from bayes_panels.parameters.backend import Array, Values

ROUGH = 1e-3  # This reduction is asked of expectation propagation.
NO_EVIDENCE = 0.1  # This is a difference between log-likelihoods.
DIFFERENCE = 1e-2  # This is in standard errors.
SHARES_INSIDE = (1, 0.5, 0.25, 0.1)  # These are shares of the way from a boundary to the start.


def has_collapsed(estimate: Estimate) -> bool:
    """Say whether the search failed, or a parameter ran to the end of its range."""
    failed = bool(estimate.problems) and "peaks" not in estimate.details
    return failed or bool({"boundary", "unidentified"} & {*estimate.irregular.values()})


def distance(laplace: Estimate, other: Estimate) -> float:
    """Return the largest difference in standard errors. It is infinite if only one of the fits has collapsed."""
    if has_collapsed(laplace) != has_collapsed(other):
        return np.inf
    move = other.spec.flatten(other.values) - laplace.spec.flatten(laplace.values)
    return max(_in_standard_errors(laplace, move), _in_standard_errors(other, move))


def error_by_ep(estimate: Estimate, likelihood: Laplace, better: Propagated) -> float:
    """Return the length of a Newton step towards expectation propagation's maximum, in standard errors.

    It is infinite where only a fit can tell: the estimate has collapsed, and the two likelihoods are not parallel.
    """
    values = estimate.values
    if has_collapsed(estimate):
        if likelihood.rounding > NO_EVIDENCE:  # Counts so large leave nothing to correct.
            return 0.0
        change = likelihood.remainder(estimate.values_inside()) - likelihood.remainder(values)
        if not (estimate.irregular and abs(change) < NO_EVIDENCE):
            return np.inf
    there = better.engine.approximate(values, ROUGH)
    if not np.isfinite(there.log_marginal):
        return error_by_remainder(estimate, likelihood)
    move = np.nan_to_num(estimate.cov) @ better.engine.gradient(values, there)
    if len(better.levels.weights):
        move[: len(values["beta"])] += better.beta_with_levels(values, there.gaussian.mean) - values["beta"]
    return _in_standard_errors(estimate, move)


def error_by_remainder(estimate: Estimate, likelihood: Laplace) -> float:
    """Return a Newton step's length, in standard errors, where the likelihood's `remainder` corrects it."""
    spec, root = estimate.spec, estimate.cov_root
    if _is_higher_inside(estimate, lambda values: likelihood.value(values) + likelihood.remainder(values)):
        return np.inf
    points = [spec.unflatten(spec.flatten(estimate.values) + DIFFERENCE * direction) for direction in root.T]
    changes = np.array([likelihood.remainder(point) for point in points]) - likelihood.remainder(estimate.values)
    return _in_standard_errors(estimate, root @ np.nan_to_num(changes) / DIFFERENCE)


def error_by_quadrature(estimate: Estimate, likelihood: Quadrature) -> float:
    """Return the length of a Newton step towards the maximum by quadrature, in standard errors."""
    if _is_higher_inside(estimate, lambda values: likelihood.slope(values).value):
        return np.inf
    return _in_standard_errors(estimate, np.nan_to_num(estimate.cov) @ likelihood.slope(estimate.values).gradient)


def _in_standard_errors(estimate: Estimate, move: Array) -> float:
    """Return the largest element of a move of the labels, among those that have a standard error."""
    return float(np.nan_to_num(np.abs(move) / np.sqrt(np.diag(estimate.cov))).max(initial=0))


def _is_higher_inside(estimate: Estimate, loglik: Callable[[Values], float]) -> bool:
    """Say whether a more exact log-likelihood rises on the way in from an estimate's boundary."""
    if "boundary" not in estimate.irregular.values():
        return False
    spec = estimate.spec
    on_boundary = np.array([estimate.irregular.get(label) == "boundary" for label in spec.labels])
    inside = spec.flatten(estimate.values_inside())
    way_out = (spec.flatten(estimate.values) - inside) * on_boundary
    highest = np.fmax.reduce([loglik(spec.unflatten(inside + (1 - share) * way_out)) for share in SHARES_INSIDE])
    return bool(highest > loglik(estimate.values) + NO_EVIDENCE)
