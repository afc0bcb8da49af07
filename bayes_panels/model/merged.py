"""A model whose equal rows count as one row with a weight. It has the same likelihood."""

from dataclasses import replace

import numpy as np

from bayes_panels.families.evaluation import with_weights
from bayes_panels.model.specification import Specification
from bayes_panels.terms.base import columns_on

LEAST_ROWS = 1000  # With fewer, the rows are not what takes the time.
MOST_LEFT = 0.5  # At most this share of the rows may remain.


def merged(spec: Specification) -> Specification:
    """Return the model itself where merging would gain little, or where the rows' order matters."""
    observed = spec.observed
    most = MOST_LEFT * len(observed)
    is_ordered = not all(term.is_covariate for term in spec.observation_driven)
    if len(observed) < LEAST_ROWS or is_ordered or not spec.family.discrete:
        return spec
    slots = [columns_on(term, observed) for term in spec.latent]
    columns = [
        *(column for places, weights, _ in slots for column in (*places, *weights)),
        *spec.design.T,
        *spec.channel_offset,
        spec.y[observed],
        spec.trials_or_se[observed],
    ]
    kind = np.zeros(len(observed), np.int64)
    for column in columns:
        values, codes = np.unique(column, return_inverse=True)
        _, firsts, kind = np.unique(kind * len(values) + codes, return_index=True, return_inverse=True)
        if len(firsts) > most:
            return spec
    weights = np.zeros(len(spec.weights))
    weights[observed[firsts]] = np.bincount(kind, spec.weights[observed])
    return replace(
        spec, scope=spec.scope.on(np.sort(observed[firsts])), weights=weights, family=with_weights(spec.family)
    )
