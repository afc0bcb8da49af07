"""The likelihood given every latent value, with its derivatives through any feedback."""

from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from bayes_panels.families.evaluation import for_kernels
from bayes_panels.kernels.clusters import Members, channel_clusters, series_clusters
from bayes_panels.kernels.pointwise import row_derivatives
from bayes_panels.kernels.recursion import Layout, without_feedback
from bayes_panels.kernels.row import GRADIENT, Responses
from bayes_panels.kernels.states import rows_by_state
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values


class Derivatives(NamedTuple):
    loglik: Any
    gradient: Array
    hessian: Array


class Given(NamedTuple):
    """Holds what the kernels need of the parameters."""

    phi: Array
    theta: Array
    responses: Responses


class GivenLatent:
    """Differentiates the log-likelihood by the coefficients of `design`, then any phi, theta and family parameters."""

    def __init__(self, spec: Specification, design: Array, channels: Array | None = None) -> None:
        self.spec = spec
        self.design = design
        rows, columns = design.shape
        self.channels = np.zeros(columns, np.int64) if channels is None else channels
        self._feeds = np.append(self.channels, spec.family.channels + np.arange(len(spec.family_parameters)))
        feedback = spec.feedback
        self.layout = feedback.layout if feedback else without_feedback(np.arange(rows), np.array([0, rows]))
        self.size = columns
        lagged = []
        for parameter in (feedback.phi, feedback.theta) if feedback else ():
            lagged.append(np.where(parameter.places < 0, -1, parameter.places + self.size))
            self.size += len(parameter)
        shared = np.append(np.arange(columns), self.size + np.arange(len(spec.family_parameters)))
        self.size += len(spec.family_parameters)
        self.places = np.hstack([np.tile(shared, (len(feedback.levels) if feedback else 1, 1)), *lagged])
        series = len(self.layout.series_set)
        self._as_one = Members(np.array([0, series]), np.arange(series), self.places[self.layout.series_set], self.size)

    def at(self, values: Values, base: Array) -> Given:
        """Prepare the kernels' inputs at these values. `base` is eta without feedback, as [channel, row]."""
        spec, feedback = self.spec, self.spec.feedback
        phi, theta = feedback.matrices(values) if feedback else (np.zeros((1, 0)), np.zeros((1, 0)))
        return Given(
            phi, theta, for_kernels(spec.family, spec.outcomes, base, values, feedback.residuals if feedback else None)
        )

    def by_cluster(self, given: Given, layout: Layout, members: Members, effects: Array, order: int) -> Derivatives:
        """Return each cluster's log-likelihood and derivatives, as kernels/clusters.py describes."""
        rest = (members, np.ascontiguousarray(effects), order)
        if self.spec.family.has_levels:
            return Derivatives(*channel_clusters(layout, given.responses, self.design, self.channels, *rest))
        return Derivatives(*series_clusters(layout, *given, self.design, self._feeds, *rest))

    def cluster_gradients(self, values: Values, base: Array, codes: Array) -> Array:
        """Return the gradient of each cluster of rows. With feedback, a cluster must hold whole series."""
        spec, count = self.spec, codes.max() + 1
        if spec.feedback:
            layout, clusters = self.layout, np.zeros(len(self.layout.series_set), np.int64)
            clusters[spec.rows.series[spec.observed]] = codes
        else:
            starts, order = rows_by_state(codes, count)
            layout, clusters = without_feedback(order, starts), np.arange(count)
        members = Members(*rows_by_state(clusters, count), self.places[layout.series_set], self.size)
        return self.by_cluster(self.at(values, base), layout, members, np.zeros((count, 1, 0)), GRADIENT).gradient[:, 0]

    def __call__(self, values: Values, base: Array, order: int) -> Derivatives:
        given = self.at(values, base)
        if self.spec.feedback or self.spec.family.has_levels:
            derivatives = self.by_cluster(given, self.layout, self._as_one, np.zeros((1, 1, 0)), order)
            return Derivatives(*(part[0, 0] for part in derivatives))
        return self._of_independent_rows(given.responses, order)

    def _of_independent_rows(self, responses: Responses, order: int) -> Derivatives:
        """Use matrix products, since a plain GLM starts every fit and should wait for no large kernel to compile."""
        loglik, score, information = row_derivatives(responses, order)
        design, channels = self.design, self.channels
        shared = slice(len(responses.eta), None)
        columns = np.arange(len(channels))
        gradient = np.append((score @ design)[channels, columns], score[shared].sum(axis=1))
        if order == GRADIENT:
            return Derivatives(loglik, gradient, np.zeros((0, 0)))
        blocks = [np.flatnonzero(channels == channel) for channel in range(len(responses.eta))]
        parts = [design.T[block] if len(blocks) > 1 else design.T for block in blocks]
        among_columns = np.empty((len(columns), len(columns)))
        for a, b in combinations_with_replacement(range(len(blocks)), 2):
            products = (parts[a] * information[a, b]) @ parts[b].T
            among_columns[np.ix_(blocks[a], blocks[b])] = products
            among_columns[np.ix_(blocks[b], blocks[a])] = products.T
        ties = (information[shared] @ design)[:, channels, columns]
        among_shared = information[shared, shared].sum(axis=2)
        return Derivatives(loglik, gradient, -np.block([[among_columns, ties.T], [ties, among_shared]]))
