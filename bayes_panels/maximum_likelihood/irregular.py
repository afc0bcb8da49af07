"""What to tell a user of estimates that are on a boundary, infinite or not identified."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_panels.errors import listing
from bayes_panels.maximum_likelihood.estimate import Estimate
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.terms.epidemic import coefficient

NEAR_END = 0.05  # This is a share of a range.
FAR_OFF = 7.0  # This is a distance from a start, on a log or logit scale.


class Remark(NamedTuple):
    labels: list[str]  # These parameters are at an edge.
    message: str
    is_maximum: bool  # This says whether the fit is sound all the same.


def with_reasons(estimate: Estimate) -> list[str]:
    """Return the search's problems, and one for each irregular estimate that is no maximum on a boundary."""
    separated = [label for label in estimate.spec.labels if estimate.irregular.get(label) == "separated"]
    run_off = _sides_run_off(estimate)
    separated = [label for label in separated if not any(label in side.labels for side in run_off)]
    problems = [_without_estimate(listing(separated, 8), bool(estimate.spec.family.additions))] if separated else []
    problems += [side.message for side in run_off if not side.is_maximum]
    if tangled := [label for label in estimate.spec.labels if estimate.irregular.get(label) == "tangled"]:
        problems.append(
            f"The data cannot tell {listing(tangled, 8)} apart: the likelihood is flat as they move together, so they "
            "have no standard errors. Remove or simplify one of their terms."
        )
    return problems + estimate.problems + [remark.message for remark in _at_limits(estimate) if not remark.is_maximum]


def boundary_remarks(estimate: Estimate) -> list[Remark]:
    """Return what to say of a maximum at the edge of the parameters' ranges."""
    return [remark for remark in (*_sides_run_off(estimate), *_at_limits(estimate)) if remark.is_maximum]


def _at_limits(estimate: Estimate) -> Iterator[Remark]:
    spec = estimate.spec
    latent = {parameter.name for term in spec.latent for parameter in term.parameters}
    is_doubtful = estimate.details.get("is_doubtful", False)
    has_boundary = "boundary" in estimate.irregular.values() or any(
        side.is_maximum for side in _sides_run_off(estimate)
    )
    for parameter in spec.parameters:
        for at, label in enumerate(parameter.labels):
            if estimate.irregular.get(label) == "unidentified":
                # A term whose variance is zero has no correlation to estimate.
                yield Remark([], f"{label} is not identified: the likelihood does not depend on it.", has_boundary)
            elif estimate.irregular.get(label) == "boundary":
                value = estimate.values[parameter.name][at]
                # An infinite latent variance is separation, whereas an infinite nb_alpha is the Poisson law.
                is_infinite = parameter.name in latent and np.isinf(_nearer_end(parameter, at, value))
                yield Remark([label], _on_boundary(parameter, at, value, is_doubtful), not is_infinite)


def _without_estimate(labels: str, has_parts: bool) -> str:
    if has_parts:
        return (
            "The endemic part falls to 0 in some or all rows, where earlier cases explain the counts alone. So "
            f"{labels} has no finite estimate. Move it to the formula of epidemic_own, shrink it by (1 | g), or use "
            "the posterior."
        )
    return (
        f"Separation: some responses are predicted perfectly, so {labels} has no finite estimate. Merge or remove the "
        "levels or covariates behind it, or use the posterior."
    )


def _sides_run_off(estimate: Estimate) -> list[Remark]:
    """Return a remark on each parameter whose formula has an infinite coefficient."""
    spec, family = estimate.spec, estimate.spec.family
    remarks = []
    for channel, name in enumerate(family.by_row, 1):
        in_formula = np.array(spec.fixed.coefficients.labels)[spec.fixed.channels == channel]
        if not (labels := [label for label in in_formula.tolist() if estimate.irregular.get(label) == "separated"]):
            continue
        is_added = name in family.additions
        parameter = (
            coefficient(name, family) if is_added else family.parameter(name, spec.y[spec.observed], spec.eta_scale)
        )
        predictor = spec.formulas_alone().observed_fixed_part(estimate.values)[channel]
        moves = predictor - parameter.unconstrain(parameter.start)
        end = parameter.support[int(moves[np.abs(moves).argmax()] > 0)]
        where = "grows without bound" if np.isinf(end) else f"is on its boundary, {end:g},"
        is_everywhere = np.abs(moves).min() > FAR_OFF
        advice = parameter.advice.get(end) if is_everywhere else None
        message = (
            f"The estimate of {name} {where} in {'all' if is_everywhere else 'some'} rows, so {listing(labels, 8)} "
            f"has no finite estimate. {advice or f'Simplify the formula of {name}, or use the posterior.'}"
        )
        # A parameter has advice for an end at which the family becomes a simpler one.
        remarks.append(Remark(labels, message, bool(advice) and not (end == 0 and family.link.is_additive)))
    return remarks


def _nearer_end(parameter: Parameter, at: int, value: float) -> float:
    lower, upper = parameter.support
    middle = (lower + upper) / 2 if np.isfinite(upper) else parameter.start[at]
    return lower if value < middle else upper


def _on_boundary(parameter: Parameter, at: int, value: float, is_doubtful: bool) -> str:
    label = parameter.labels[at]
    lower, upper = parameter.support
    end = _nearer_end(parameter, at, value)
    where = f"{'grows' if end > 0 else 'falls'} without bound" if np.isinf(end) else f"is on its boundary, {end:g}"
    if lower < 0 and parameter.transformed and abs(value - end) > NEAR_END * (upper - lower):
        where = f"makes the matrix {parameter.name} singular"
    advice = parameter.advice.get(end, "Simplify the term, or use the posterior.")
    if is_doubtful:
        advice = "That may be the doing of Laplace's approximation."
    return f"The estimate of {label} {where}, so it has no standard error. {advice}"
