"""The transfer function of lags(): the effect of a covariate at each lag."""

import numpy as np

from bayes_panels.errors import InputError, suggest
from bayes_panels.formula.design import Design
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.terms.group import UnitEffects
from bayes_panels.terms.traits import is_group


def lag_counts(spec: Specification) -> dict[str, int]:
    """Return the longest lag of each covariate in lags()."""
    counts: dict[str, int] = {}
    for learned in spec.scope.learned.values():
        if "lags_of" in learned:
            counts[learned["lags_of"]] = max(counts.get(learned["lags_of"], 0), *map(len, learned["basis"].values()))
    return counts


def lag_weights(spec: Specification, covariate: str, designs: list[Design]) -> Array:
    """Return the matrix [column of the designs, lag] that takes the coefficients to the transfer function."""
    counts = lag_counts(spec)
    if covariate not in counts:
        raise InputError(f"The formula has no lags({covariate}, ...). {suggest(covariate, counts, 'lagged columns')}")
    if spec.formula.specific or spec.family.is_nominal:
        raise InputError(
            "With a copy of each effect for each category there is no one transfer function. See summary()."
        )
    blocks = [np.zeros((0, counts[covariate]))]
    for design in designs:
        blocks.append(np.zeros((len(design.labels), counts[covariate])))
        for expression in design.expressions.values():
            learned = expression.learned(spec.scope)
            for name, column in learned["basis"].items() if learned.get("lags_of") == covariate else ():
                if name in design.labels:
                    blocks[-1][design.labels.index(name), : len(column)] = column
    return np.vstack(blocks)


def varying_groups(spec: Specification, covariate: str) -> dict[str, UnitEffects]:
    """Return the groups whose levels differ in their transfer function."""
    groups = [term for term in filter(is_group, spec.latent) if not term.channel]
    return {term.name: term for term in groups if lag_weights(spec, covariate, term.designs).any()}
