"""What to tell a user of estimates that are on a boundary, infinite or not identified."""

import numpy as np

from bayes_panels.errors import listing
from bayes_panels.maximum_likelihood.estimate import Estimate
from bayes_panels.parameters.parameter import Parameter

NEAR_END = 0.05  # of a range


def with_reasons(found: Estimate) -> list[str]:
    """Its problems, and one for each irregular estimate."""
    separated = [label for label in found.spec.labels if found.irregular.get(label) == "separated"]
    problems = (
        [
            f"Separation: some responses are predicted perfectly, so {listing(separated, 8)} has no finite "
            "estimate. Merge or remove the levels or covariates behind it, or use the posterior."
        ]
        if separated
        else []
    )
    if tangled := [label for label in found.spec.labels if found.irregular.get(label) == "tangled"]:
        problems.append(
            f"The data cannot tell {listing(tangled, 8)} apart: the likelihood is flat as they move together, so they "
            "have no standard errors. Remove or simplify one of their terms."
        )
    problems += found.problems
    for parameter in found.spec.parameters:
        for at, label in enumerate(parameter.labels):
            if found.irregular.get(label) == "unidentified":
                problems.append(f"{label} is not identified: the likelihood does not depend on it.")
            elif found.irregular.get(label) == "boundary":
                problems.append(_on_boundary(parameter, at, found.values[parameter.name][at]))
    return problems


def _on_boundary(parameter: Parameter, at: int, value: float) -> str:
    """The end is read from the estimate itself, so that the two cannot disagree."""
    label = parameter.labels[at]
    lower, upper = parameter.support
    middle = (lower + upper) / 2 if np.isfinite(upper) else parameter.start[at]
    end = lower if value < middle else upper
    where = "grows without bound" if np.isinf(end) else f"is on its boundary, {end:g}"
    if lower < 0 and parameter.transformed and abs(value - end) > NEAR_END * (upper - lower):
        where = f"makes the matrix {parameter.name} singular"
    advice = parameter.advice.get(end, "Simplify the term, or use the posterior.")
    return f"The estimate of {label} {where}, so it has no standard error. {advice}"
