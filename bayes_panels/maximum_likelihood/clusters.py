"""A model with one group as independent clusters, one for each level."""

import numpy as np

from bayes_panels.kernels.clusters import Members
from bayes_panels.kernels.recursion import without_feedback
from bayes_panels.kernels.states import rows_by_state
from bayes_panels.latent.feedback import MOST_ELEMENTS, MOST_WORK, fits_dense_field
from bayes_panels.model.given_latent import Derivatives, Given, GivenLatent
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.terms.group import UnitEffects
from bayes_panels.terms.traits import is_group

BESIDE_FEEDBACK = (
    "beside no latent process, and not with pooled=True. Smooths and other latent terms may have up to "
    f"{MOST_ELEMENTS} values, with rows x values² up to {MOST_WORK:,.0f}; a group of whole units may have any "
    "number if it stands alone"
)


def sole_group(spec: Specification) -> UnitEffects | None:
    """Return the model's only latent term, if it is a group and no feedback runs from one level into another."""
    if spec.family.additions or len(spec.latent) != 1 or not is_group(term := spec.latent[0]):
        return None
    rows = spec.rows
    return None if spec.feedback and (term.codes != term.codes[rows.starts[rows.series]]).any() else term


def can_integrate(spec: Specification) -> bool:
    """Say whether some method can integrate out all the model's latent terms."""
    return not (spec.feedback and spec.latent) or sole_group(spec) is not None or fits_dense_field(spec)


class Clusters:
    """Evaluates the likelihood of each level of a group, given its effects.

    A cluster's coordinates are beta, its effects, the family's parameters, and the GLARMA coefficients of each level of
    `by` that occurs in it. So their number does not grow with the number of clusters.
    """

    def __init__(self, spec: Specification, term: UnitEffects) -> None:
        self.spec = spec
        self.count = len(term.levels)
        design = np.ascontiguousarray(np.hstack([spec.design, term.weights[:, spec.observed].T]))
        self._given = given = GivenLatent(spec, design, np.append(spec.fixed.channels, term.channels))
        self.effects = slice(spec.design.shape[1], design.shape[1])
        if spec.feedback:
            self._layout = given.layout
            cluster = term.codes[spec.rows.starts[:-1]]
        else:
            starts, order = rows_by_state(term.codes[spec.observed], self.count)
            self._layout = without_feedback(order, starts)
            cluster = np.arange(self.count)
        self._members = rows_by_state(cluster, self.count)

        shared = design.shape[1] + len(spec.family_parameters)
        lagged = given.places.shape[1] - shared
        pairs, pair = np.unique(np.column_stack([cluster, self._layout.series_set]), axis=0, return_inverse=True)
        rank = np.arange(len(pairs)) - np.searchsorted(pairs[:, 0], pairs[:, 0])
        lag_places = shared + lagged * rank[:, None] + np.arange(lagged)
        self._places = np.hstack([np.tile(np.arange(shared), (len(cluster), 1)), lag_places[pair.ravel()]])
        self.size = shared + lagged * (int(rank.max()) + 1)
        # Where each coordinate stands among beta, the effects, phi, theta and the family's parameters; -1 for nowhere.
        self.targets = np.full((self.count, self.size), -1)
        self.total = given.size
        self.targets[:, :shared] = given.places[0, :shared]
        self.targets[pairs[:, :1], lag_places] = given.places[pairs[:, 1], shared:]

    def at(self, values: Values) -> Given:
        return self._given.at(values, self.spec.observed_fixed_part(values))

    def derivatives(self, given: Given, chunk: slice, effects: Array, order: int) -> Derivatives:
        """Return the log-likelihood and its derivatives at effects[cluster in the chunk, point]."""
        members = Members(
            self._members.first[chunk.start : chunk.stop + 1], self._members.order, self._places, self.size
        )
        return self._given.by_cluster(given, self._layout, members, effects, order)
