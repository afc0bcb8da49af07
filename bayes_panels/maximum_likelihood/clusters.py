"""A model with one group as independent clusters, one for each level."""

import numpy as np

from bayes_panels.kernels.categories import category_clusters
from bayes_panels.kernels.clusters import cluster_derivatives
from bayes_panels.kernels.recursion import without_feedback
from bayes_panels.model.given_latent import ROW_ORDERS, GivenLatent
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.terms.ar1 import rows_by_state
from bayes_panels.terms.group import UnitEffects


def sole_group(spec: Specification) -> UnitEffects | None:
    """The model's only latent term, if it is a group and no feedback runs from one level into another."""
    if len(spec.latent) != 1 or not isinstance(term := spec.latent[0], UnitEffects):
        return None
    rows = spec.rows
    return None if spec.feedback and (term.codes != term.codes[rows.starts[rows.series]]).any() else term


class Clusters:
    """A cluster's coordinates are beta, its effects, the dispersion, and the GLARMA coefficients of each level
    of `by` that occurs in it. So their number does not grow with the number of clusters."""

    def __init__(self, spec: Specification, term: UnitEffects) -> None:
        self.spec, self.count = spec, len(term.levels)
        design = np.ascontiguousarray(np.hstack([spec.design, term.weights[:, spec.observed].T]))
        self._given = given = GivenLatent(spec, design, np.append(spec.fixed.channels, term.channels))
        self.effects = slice(spec.design.shape[1], design.shape[1])
        if spec.feedback:
            self._layout, cluster = given.layout, term.codes[spec.rows.starts[:-1]]
        else:
            starts, order = rows_by_state(term.codes[spec.observed], self.count)
            self._layout, cluster = without_feedback(order, starts), np.arange(self.count)
        self._first_member, self._members = rows_by_state(cluster, self.count)

        shared = design.shape[1] + (not spec.family.predictors)
        lagged = given.places.shape[1] - design.shape[1] - 1
        pairs, pair = np.unique(np.column_stack([cluster, self._layout.series_set]), axis=0, return_inverse=True)
        rank = np.arange(len(pairs)) - np.searchsorted(pairs[:, 0], pairs[:, 0])
        own = shared + lagged * rank[:, None] + np.arange(lagged)
        self._places = np.hstack([np.tile(np.arange(shared), (len(cluster), 1)), own[pair.ravel()]])
        self.size = shared + lagged * (int(rank.max()) + 1)
        # Where each coordinate stands among beta, the effects, phi, theta and the dispersion; -1 for nowhere.
        self.targets, self.total = np.full((self.count, self.size), -1), given.size
        self.targets[:, :shared] = given.places[0, :shared]
        self.targets[pairs[:, :1], own] = given.places[pairs[:, 1], design.shape[1] + 1 :]

    def at(self, values: Values) -> tuple:
        """The arguments that depend on the parameters."""
        return *self._given.arguments(values), self.spec.observed_fixed_part(values)

    def derivatives(self, at: tuple, chunk: slice, effects: Array, want: int) -> tuple[Array, Array, Array]:
        """For effects[cluster in the chunk, point]."""
        if self.spec.family.predictors:  # then there is no feedback, so each cluster is one series
            rows = (self._layout.slot_row, self._layout.series_start[chunk.start : chunk.stop + 1])
            columns = (self._given.design, self._given.channels)
            return category_clusters(*at[2:], *columns, *rows, np.ascontiguousarray(effects), ROW_ORDERS[want])
        at = (*at[:-1], at[-1][0])
        members = (self._members, self._first_member[chunk.start : chunk.stop + 1], self._places)
        return cluster_derivatives(
            self._layout, *at, self._given.design, *members, np.ascontiguousarray(effects), self.size, want
        )
