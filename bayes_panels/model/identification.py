"""Refusing terms that the data cannot tell apart, and warning of such variances."""

from itertools import combinations

import numpy as np

from bayes_panels.errors import InputError, listing, warn
from bayes_panels.formula.design import INTERCEPT
from bayes_panels.model.specification import Specification
from bayes_panels.terms.columns import first_dependence, stack_predictors
from bayes_panels.terms.group import UnitEffects
from bayes_panels.terms.traits import is_group, is_state_path

MOST_VALUES = 30_000_000  # Beyond this, the check would take longer than a fit.
MOST_ROWS, WIDEST = 200_000, 12  # These limit the checks of random effects likewise.


def check_identification(spec: Specification) -> None:
    _check_paths_apart(spec)
    if len(spec.observed) > MOST_ROWS:
        return
    groups = list(filter(is_group, spec.latent))
    causes = [_hidden_variances(spec, group) for group in groups]
    causes += [_twin_groups(spec, *pair) for pair in combinations(groups, 2)]
    for cause in filter(None, causes):
        warn(f"{cause} A posterior splits them by the priors alone.")


def _hidden_variances(spec: Specification, group: UnitEffects) -> str | None:
    """Name the variances that the rows cannot identify.

    Each variance and covariance adds a pattern to the rows' covariance, and the patterns must be independent.
    """
    # One trial has no spread beyond its mean, so effects that act like noise only rescale eta.
    has_noise = (bool(spec.noise) or spec.is_single_trial) and not spec.family.is_weighted
    noise = spec.noise.name if spec.noise else "the size of the coefficients"
    codes = group.codes[spec.observed].astype(np.int64)
    if has_noise and np.bincount(codes).max() == 1 and INTERCEPT in group.column_names:
        return (
            f"Each level of {group.name} has one row, so {group.sd.name} cannot be told from {noise}. Remove "
            f"(... | {group.name})."
        )
    if not 1 < group.width <= WIDEST or group.channels.any():
        return None
    columns = (group.at_means() if group.can_centre else group).slots_on(spec.observed).weights
    columns = columns / np.linalg.norm(columns, axis=1, keepdims=True)
    products = np.array([[np.bincount(codes, one * other) for other in columns] for one in columns])
    a, b = (np.append(np.arange(group.width), side) for side in (group.cor.rows, group.cor.columns))
    inner = np.einsum("ijl,kml->ijkm", products, products, optimize=True)
    gram = (inner[a[:, None], a, b[:, None], b] + inner[a[:, None], b, b[:, None], a]) / 2
    labels = group.sd.labels + group.cor.labels
    if has_noise:
        traces = products[a, b].sum(axis=-1)
        gram = np.block([[gram, traces[:, None]], [traces, len(codes)]])
        labels = [*labels, noise]
    norms = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    sizes, directions = np.linalg.eigh(gram / np.outer(norms, norms))
    involved = (np.abs(directions[:, sizes < 1e-10]) > 1e-4).any(axis=1)
    if not involved.any():
        return None
    return (
        f"The rows within the levels of {group.name} are too few or too alike to identify "
        f"{listing(np.array(labels)[involved], 8)}. Use fewer effects, or independent ones, as in (x || {group.name})."
    )


def _twin_groups(spec: Specification, one: UnitEffects, other: UnitEffects) -> str | None:
    first, second = (group.codes[spec.observed].astype(np.int64) for group in (one, other))
    counts = {np.count_nonzero(np.bincount(codes)) for codes in (first, second)}
    if len(counts) > 1 or one.channel != other.channel or not set(one.effects) & set(other.effects):
        return None
    if len(np.unique(first * len(other.levels) + second)) not in counts:
        return None
    return (
        f"{one.name} and {other.name} group the rows in the same way, so {one.sd.name} cannot be told from "
        f"{other.sd.name}. Remove one."
    )


def _check_paths_apart(spec: Specification) -> None:
    """The starting values of a path are free, like fixed effects, so together they must have full rank."""
    paths = list(filter(is_state_path, spec.latent))
    groups = [(f"the effects of {term.name}", term, term.column_names) for term in filter(is_group, spec.latent)]
    for at, path in enumerate(paths):
        for name, other, levelled in [*((earlier.text, earlier, earlier.levelled) for earlier in paths[:at]), *groups]:
            if (other.grouping, other.channel) == (path.grouping, path.channel) and set(path.levelled) & set(levelled):
                raise InputError(
                    f"{path.text} and {name} cannot be told apart: each has a level of its own. Remove one."
                )
    family, observed = spec.family, spec.observed
    width = len(spec.fixed.channels) + sum(path.starting.size for path in paths)
    if not paths or width * len(observed) * max(family.predictors, 1 + len(family.by_row)) > MOST_VALUES:
        return
    names = list(spec.fixed.column_names)
    blocks = [stack_predictors(spec.design, family.layout.loadings(spec.fixed.channels))]
    for path in paths:
        # A centred track's mean is the fixed effects' to carry, so one of its levels is left out.
        free = np.ones(path.starting.shape, bool)
        free[:, 0, 0] = not path.sums_to_zero
        elements = path.starting[free]
        for slot in range(len(path.index)):
            in_slot = elements[np.isin(elements, path.index[slot])]
            columns = (path.index[slot, observed, None] == in_slot) * path.weights[slot, observed, None]
            blocks.append(stack_predictors(columns, family.layout.loadings(np.full(len(in_slot), path.channels[slot]))))
            names += [path.text] * len(in_slot)
    if dependence := first_dependence(np.hstack(blocks)):
        name = names[dependence.column]
        causes = list(dict.fromkeys(names[k] for k in dependence.on if names[k] != names[dependence.column]))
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
