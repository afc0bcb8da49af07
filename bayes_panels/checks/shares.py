"""How the variance of eta divides between the terms."""

import numpy as np

from bayes_panels.errors import InputError
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.terms.ar1 import AR1
from bayes_panels.terms.cyclic import Cyclic
from bayes_panels.terms.group import UnitEffects

MOST_ROWS = 5000


def variance_shares(spec: Specification, draws: Values) -> dict[str, Array]:
    """For each draw. A stationary term gives the variance that its parameters imply for a row. The fixed effects and
    the walks give their variance over the rows. A smooth mean counts with its own term."""
    if spec.family.predictors or spec.feedback:
        raise InputError("Variance shares need one predictor that is a sum of terms: no categories and no glarma().")
    sample = np.random.default_rng(0).choice(spec.observed, min(MOST_ROWS, len(spec.observed)), replace=False)
    columns, parts = spec.fixed.block(sample), {}
    beta = draws.get("beta", np.zeros((spec.count(draws), 0)))
    # A root of the columns' covariance, since a far zero leaves the covariance itself too few digits.
    among = np.linalg.qr(columns - columns.mean(axis=0), mode="r") / np.sqrt(len(sample))

    def fixed_variance(used: Array) -> Array:
        return (((beta * used) @ among.T) ** 2).sum(axis=1)

    left = np.ptp(columns, axis=0) > 0
    for term in spec.latent:
        if isinstance(term, Cyclic):
            own = np.count_nonzero(term.mean_map, axis=0) > 0
            parts[term.name] = term.variance_between_levels(draws)[:, 0] + fixed_variance(own)
            left &= ~own
        elif isinstance(term, UnitEffects):
            weights, root = term.slots_on(sample).weights, term.root(draws)
            parts[term.name] = ((np.linalg.qr(weights.T, mode="r") @ root) ** 2).sum(axis=(1, 2)) / len(sample)
        elif isinstance(term, AR1):
            parts[term.name] = draws[term.sigma.name][:, 0] ** 2
        else:
            parts[term.name] = term.contribution(draws, rows=sample).var(axis=1)
    if left.any():
        parts["fixed effects"] = fixed_variance(left)
    if not spec.family.discrete:
        parts["residual"] = spec.dispersion_of(draws)[:, 0] ** 2 * np.mean(spec.trials_or_se[sample] ** 2)
    if not parts:
        raise InputError("This model has no term that varies, so there is no variance to share out.")
    total = sum(parts.values())
    return {name: part / total for name, part in parts.items()}
