"""How the variance of eta divides between the terms."""

import numpy as np

from bayes_panels.errors import InputError
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.terms.traits import is_circle

MOST_ROWS = 5000


def variance_shares(spec: Specification, draws: Values) -> dict[str, Array]:
    """Return each term's share of the variance of eta, for each draw.

    A stationary term gives the variance that its parameters imply for a row. The fixed effects and the walks give their
    variance over the rows. A smooth mean counts with its term. Other parameters' formulas are left out.
    """
    if spec.family.predictors or not all(term.is_covariate for term in spec.observation_driven):
        raise InputError(
            "Variance shares need one predictor that is a sum of terms: no categories, no glarma() and no epidemic()."
        )
    sample = spec.typical_rows(MOST_ROWS)
    columns = spec.fixed.block(sample) * (spec.fixed.channels == 0)
    parts = {}
    beta = draws.get("beta", np.zeros((spec.count(draws), 0)))
    # This is a root of the columns' covariance, since a far zero leaves the covariance itself too few digits.
    among = np.linalg.qr(columns - columns.mean(axis=0), mode="r") / np.sqrt(len(sample))

    def fixed_variance(used: Array) -> Array:
        return (((beta * used) @ among.T) ** 2).sum(axis=1)

    left = np.ptp(columns, axis=0) > 0
    for term in (term for term in spec.latent if not term.channel):
        of_mean = np.isin(np.arange(len(left)), term.mean_coefficients if is_circle(term) else [])
        parts[term.name] = term.variance(draws, sample) + fixed_variance(of_mean)
        left &= ~of_mean
    if left.any():
        parts["fixed effects"] = fixed_variance(left)
    if spec.family.link.is_additive:
        eta = spec.base(draws, sample)
        row = spec.row_at(draws, eta, sample)
        parts["residual"] = np.broadcast_to(spec.family.variance(row), row.eta.shape).mean(axis=1)
    if not parts:
        raise InputError("This model has no term that varies, so there is no variance to share out.")
    total = sum(parts.values())
    return {name: part / total for name, part in parts.items()}
