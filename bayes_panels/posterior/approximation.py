"""The Gaussian approximation for the likelihood, and how much of its structure the sampler can afford."""

from dataclasses import dataclass

import numpy as np

from bayes_panels.errors import listing, warn
from bayes_panels.families.base import compute
from bayes_panels.families.evaluation import parameter_starts
from bayes_panels.kernels.row import SIZE, Y
from bayes_panels.latent.field import MOST_WORK, TooDenseError
from bayes_panels.latent.system import LatentSystem, fixed_columns
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Backend, Tensor, Tensors, Values
from bayes_panels.parameters.support import REAL
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.traits import is_state_path

# What one factoring may cost for each row, against that row's likelihood.
LIKELIHOOD_WORK = 30
WORK_PER_ROW, WORK_PER_ROW_WITH_PATHS = 300, 60
SLOW_WORK = 5e6  # This counts multiplications in a factorisation. It is ten times those of 271 areas at 5 times.
PINNED = 1e3  # A starting level held this much tighter than its prior is as good as zero.


@dataclass(frozen=True)
class GaussianApproximation:
    """The likelihood is taken as exp(weight (linear . x - x' curvature x / 2)), with weight 1 at the pilot's values.

    The fixed effects enter x as their base values, mapped to the real line, less `beta_mean`. A centred path's mean is
    not part of the model, but x has one. Where the path is `tied` to the fixed effects, they take the mean up, so that
    eta is linear in x. Elsewhere the mean is given a normal density of `level_precision`, which is about the
    information that the approximation holds on it.
    """

    system: LatentSystem
    linear: Array
    curvature: Array
    beta_mean: Array
    beta_sd: Array
    constants: Array  # These precisions end the prior's table.
    tied: list[str]
    level_precision: dict[str, Array]
    values: Values
    by_location: Array  # This says how `linear` falls as each mean of pooled GLARMA coefficients rises.


def typical_information(xp: Backend[Tensor], spec: Specification, values: Tensors[Tensor]) -> Tensor:
    """Return a typical row's information on eta, as a vector of one. It scales the approximation's weight."""
    family = spec.family
    one = xp.data(np.ones(1))
    if not family.shared:
        return one
    y, size = spec.outcomes[:, Y], spec.outcomes[:, SIZE]
    if "typical row" not in spec.summaries:
        spec.summaries["typical row"] = family.centre(y, size, np.zeros(len(y))), size.mean()
        spec.summaries["typical sides"] = parameter_starts(family, y, spec.eta_scale) if family.by_row else {}
    eta, size = map(xp.data, spec.summaries["typical row"])
    values = values | {name: xp.data(spec.summaries["typical sides"][name]) for name in family.by_row}
    return one * compute(family, xp, lambda y, row: [family.information(row)], None, eta, size, values)[0]


def affordable_system(spec: Specification, work_per_row: float | None = None) -> tuple[LatentSystem, list[str]]:
    """Return the system with the largest main block that the work allows, and its centred paths that are tied."""
    fixed = spec.design.shape[1]
    terms, beta = spec.latent, spec.fixed.coefficients
    columns = fixed_columns(spec, beta.from_base_matrix)
    paths = list(filter(is_state_path, terms))
    others = [term for term in terms if term not in paths]
    per_level = [path for path in paths if path.grouping]
    largest = [max(others, key=lambda term: term.size)] if others else []
    per_row = work_per_row or (WORK_PER_ROW_WITH_PATHS if len(paths) > len(per_level) else WORK_PER_ROW)
    options = [
        (terms, fixed, per_row),
        (others + [path for path in paths if path.sums_to_zero], fixed, per_row),
        (others + [path for path in per_level if path.sums_to_zero], fixed, WORK_PER_ROW),
        (largest + [path for path in per_level if path.sums_to_zero], fixed, WORK_PER_ROW),
        (largest, 1, None),
    ]
    last_resort = MOST_WORK if any(term.correlates_levels for term in terms) else np.inf
    bounded = np.array([prior.support != REAL for prior in beta.priors], bool)
    for together, coefficients, work in options:
        blocks = [
            np.zeros(len(term.index), int) if term in together else 1000 * at + _independent_sets(term)
            for at, term in enumerate(terms, 1)
        ]
        blocks.append(-(np.arange(fixed) >= coefficients).astype(int))
        try:
            sets = np.concatenate(blocks).tolist()
            most_work = last_resort if work is None else 5e4 + work * len(spec.observed)
            system = LatentSystem(spec, columns, sets=sets, most_work=most_work)
        except TooDenseError:
            if work is None:
                raise
            continue
        # A coefficient with a bounded prior cannot take up just any mean.
        movable = [
            path
            for path in paths
            if path.sums_to_zero and not (np.abs(beta.to_base(path.to_beta)) > 1e-12)[:, bounded].any()
        ]
        return system, [path.name for path in movable if path in together]
    raise AssertionError("The last option returns or raises.")


def warn_if_slow(system: LatentSystem) -> None:
    """Paths that covary fill their factor in, however the likelihood is split."""
    if system.pattern.work > SLOW_WORK and (names := [term.name for term in system.terms if term.correlates_levels]):
        warn(
            f"The sampler factors the precision of {listing(names)} at every step, and at this size it may take hours "
            "or days. fit(method='approximate') and fit_mle() are far quicker."
        )


def constant_precisions(system: LatentSystem, tied: list[str], beta_sd: Array) -> Array:
    parts = []
    for path in system.paths:
        parts.append(path.starting_sd**-2.0)
        if path.sums_to_zero and not path.grouping:
            parts[-1][:, 0, 0] *= PINNED**2 if path.name in tied else 0
    return np.concatenate([*(part.ravel() for part in parts), beta_sd**-2])


def _independent_sets(term: LatentTerm) -> Array:
    return term.independent_sets if is_state_path(term) else np.zeros(len(term.index), int)
