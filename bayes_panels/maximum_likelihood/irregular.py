"""What to tell a user of estimates that are on a boundary, infinite or not identified."""

import numpy as np

from bayes_panels.errors import listing
from bayes_panels.maximum_likelihood.estimate import Estimate
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.terms.epidemic import coefficient

NEAR_END = 0.05  # of a range
FAR_OFF = 7.0  # from a start, on a log or logit scale


def with_reasons(found: Estimate) -> list[str]:
    """Its problems, and one for each irregular estimate."""
    separated = [label for label in found.spec.labels if found.irregular.get(label) == "separated"]
    run_off = _sides_run_off(found)
    separated = [label for label in separated if not any(label in labels for labels, _ in run_off)]
    problems = [_without_estimate(listing(separated, 8), bool(found.spec.epidemic))] if separated else []
    problems += [problem for _, problem in run_off]
    if tangled := [label for label in found.spec.labels if found.irregular.get(label) == "tangled"]:
        problems.append(
            f"The data cannot tell {listing(tangled, 8)} apart: the likelihood is flat as they move together, so they "
            "have no standard errors. Remove or simplify one of their terms."
        )
    problems += found.problems
    is_doubtful = found.details.get("is_doubtful", False)
    for parameter in found.spec.parameters:
        for at, label in enumerate(parameter.labels):
            if found.irregular.get(label) == "unidentified":
                problems.append(f"{label} is not identified: the likelihood does not depend on it.")
            elif found.irregular.get(label) == "boundary":
                problems.append(_on_boundary(parameter, at, found.values[parameter.name][at], is_doubtful))
    return problems


def _without_estimate(labels: str, has_epidemic: bool) -> str:
    if has_epidemic:
        return (
            "The endemic part falls to 0 in some or all rows, where earlier cases explain the counts alone. So "
            f"{labels} has no finite estimate. Move it to the formula of epidemic_own, shrink it by (1 | g), or use "
            "the posterior."
        )
    return (
        f"Separation: some responses are predicted perfectly, so {labels} has no finite estimate. Merge or remove the "
        "levels or covariates behind it, or use the posterior."
    )


def _sides_run_off(found: Estimate) -> list[tuple[list[str], str]]:
    """For each parameter whose formula has an infinite coefficient: those labels, and what to say."""
    spec, family = found.spec, found.spec.family
    said = []
    for channel, name in enumerate(family.by_row, 1):
        own = np.array(spec.fixed.coefficients.labels)[spec.fixed.channels == channel]
        if not (labels := [label for label in own.tolist() if found.irregular.get(label) == "separated"]):
            continue
        is_added = name in family.additions
        parameter = (
            coefficient(name, family) if is_added else family.parameter(name, spec.y[spec.observed], spec.eta_scale)
        )
        moves = spec.without_contagion().observed_fixed_part(found.values)[channel] - parameter.unconstrain(
            parameter.start
        )
        end = parameter.support[int(moves[np.abs(moves).argmax()] > 0)]
        where = "grows without bound" if np.isinf(end) else f"is on its boundary, {end:g},"
        is_everywhere = np.abs(moves).min() > FAR_OFF
        advice = parameter.advice.get(end) if is_everywhere else None
        said.append(
            (
                labels,
                f"The estimate of {name} {where} in {'all' if is_everywhere else 'some'} rows, so {listing(labels, 8)} "
                f"has no finite estimate. {advice or f'Simplify the formula of {name}, or use the posterior.'}",
            )
        )
    return said


def _on_boundary(parameter: Parameter, at: int, value: float, is_doubtful: bool) -> str:
    """The end is read from the estimate itself, so that the two cannot disagree."""
    label = parameter.labels[at]
    lower, upper = parameter.support
    middle = (lower + upper) / 2 if np.isfinite(upper) else parameter.start[at]
    end = lower if value < middle else upper
    where = f"{'grows' if end > 0 else 'falls'} without bound" if np.isinf(end) else f"is on its boundary, {end:g}"
    if lower < 0 and parameter.transformed and abs(value - end) > NEAR_END * (upper - lower):
        where = f"makes the matrix {parameter.name} singular"
    advice = parameter.advice.get(end, "Simplify the term, or use the posterior.")
    if is_doubtful:
        advice = "That may be the doing of Laplace's approximation."
    return f"The estimate of {label} {where}, so it has no standard error. {advice}"
