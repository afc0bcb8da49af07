"""A model in words."""

import numpy as np

from bayes_panels.families.evaluation import link_of
from bayes_panels.model.specification import Specification

MOST_PRIORS_SHOWN = 40


def prior_texts(spec: Specification) -> dict[str, str]:
    return {
        label: parameter.prior_text(at) for parameter in spec.parameters for at, label in enumerate(parameter.labels)
    }


def meanings(spec: Specification) -> list[str]:
    """Explain the parameters that other programs define in another way, and the scale of each further formula."""
    family = spec.family
    lines = [f"{name} is {meaning}." for name, meaning in family.meanings.items()]
    lines += [f"The formula of {name} is for its {link_of(family, name)}." for name in spec.with_formula]
    if spec.formula.weights:
        lines.append(f"Each row counts {spec.formula.weights.text} times.")
    return [" ".join(lines)] if lines else []


def describe(spec: Specification) -> str:
    rows = spec.rows
    missing = int(np.isnan(spec.y).sum())
    idle = len(rows) - len(spec.observed) - missing
    counts = [f"{len(rows):,}", f"{len(spec.observed):,} in the likelihood"]
    if missing:
        counts.append(f"{missing:,} with no response")
    if idle:
        counts.append(
            f"{idle:,} with no {'weight, no ' if spec.formula.weights else ''}trials, no exposure or unknown lags"
        )
    lines = [
        spec.formula.text,
        f"Family: {spec.family.name}, {spec.family.link} link",
        f"Rows: {', '.join(counts)}",
    ]
    lines += meanings(spec)
    if spec.family.has_levels:
        joint = " < " if spec.family.ordered else ", "
        lines.append(
            f"Levels: {joint.join(map(str, spec.family.levels))}"
            + ("; the first is the reference" if not spec.family.ordered else "")
        )
    if rows.unit:
        lengths = np.diff(rows.starts)
        lines.append(f"Units: {len(rows.units):,} of {rows.unit}, with {lengths.min():,} to {lengths.max():,} rows")
    if rows.time:
        ends = rows.axis.times(np.array([rows.position.min(), rows.position.max()])).astype(str)
        lines.append(f"Time: {rows.time}, from {ends[0]} to {ends[1]}; one step is {rows.axis.step_name}")
        gaps = rows.gaps[rows.gaps > 1]
        lines.append(f"Gaps: {len(gaps):,}, the longest {gaps.max():g} steps" if len(gaps) else "Gaps: none")
    else:
        lines.append("Time: none given, so rows are consecutive steps")
    lines += ["Terms:", *(f"  {term.describe()}" for term in spec.terms)]
    lines += [f"  offset: {offset.text}, on the link scale" for offset in spec.formula.all_offsets]
    priors = [f"  {label} ~ {text}" for label, text in prior_texts(spec).items()]
    if len(priors) > MOST_PRIORS_SHOWN:
        priors[MOST_PRIORS_SHOWN - 10 : -10] = [f"  ... {len(priors) - MOST_PRIORS_SHOWN} more in model.priors"]
    return "\n".join([*lines, "Priors:", *priors])
