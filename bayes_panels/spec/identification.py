"""Refusing terms that the data cannot tell apart."""

import numpy as np

from bayes_panels.errors import InputError
from bayes_panels.spec.specification import Spec
from bayes_panels.terms.columns import first_dependence, stack_predictors
from bayes_panels.terms.group import UnitEffects
from bayes_panels.terms.state_term import StateTerm

MOST_VALUES = 30_000_000  # beyond this the check would take longer than a fit


def check_identification(spec: Spec) -> None:
    _check_paths_apart(spec)


def _check_paths_apart(spec: Spec) -> None:
    """The starting values of a path are free, like fixed effects, so together they must have full rank."""
    paths = [term for term in spec.latent if isinstance(term, StateTerm)]
    others: list[StateTerm | UnitEffects] = [term for term in spec.latent if isinstance(term, UnitEffects)]
    for at, path in enumerate(paths):
        for other in [*paths[:at], *others]:
            if other.grouping == path.grouping and _same_level(path, other):
                name = other.text if isinstance(other, StateTerm) else f"the effects of {other.name}"
                raise InputError(
                    f"{path.text} and {name} cannot be told apart: each has a level of its own. Remove one."
                )
    predictors, observed = spec.family.predictors, spec.observed
    width = len(spec.fixed.channels) + sum(path.starting.size for path in paths)
    if not paths or width * len(observed) * max(predictors, 1) > MOST_VALUES:
        return
    names = list(spec.fixed.column_names)
    blocks = [stack_predictors(spec.design, spec.fixed.channels, predictors)]
    for path in paths:
        # A centred track's mean is the fixed effects' to carry, so one of its levels is left out.
        free = np.ones(path.starting.shape, bool)
        free[:, 0, 0] = not path.centred
        elements = path.starting[free]
        for slot in range(len(path.index)):
            own = elements[np.isin(elements, path.index[slot])]
            columns = (path.index[slot, observed, None] == own) * path.weights[slot, observed, None]
            blocks.append(stack_predictors(columns, np.full(len(own), path.channels[slot]), predictors))
            names += [path.text] * len(own)
    if found := first_dependence(np.hstack(blocks)):
        name, causes = names[found[0]], list(dict.fromkeys(names[k] for k in found[1] if names[k] != names[found[0]]))
        if causes:
            raise InputError(
                f"{name} cannot be told apart from {', '.join(causes[:6])}: its starting pattern repeats "
                "them. Remove one of the terms."
            )
        raise InputError(
            f"The responses fall at too few distinct times to find the starting pattern of {name}. Use fewer "
            "harmonics, "
            "a lower order, or a path that the levels share."
        )


def _same_level(path: StateTerm, other: StateTerm | UnitEffects) -> bool:
    names = other.levelled if isinstance(other, StateTerm) else other.column_names
    return bool(set(path.levelled) & set(names))
