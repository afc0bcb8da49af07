"""The log-likelihood of clusters at given values of their effects, with derivatives.

Both kernels take effects[cluster, point], which multiply the design's last columns, and return the log-likelihood,
its gradient and its Hessian by [cluster, point]. A model with no effects is one cluster at one point.
"""

from typing import NamedTuple

import numpy as np

from bayes_panels.kernels.compiled import REORDER, kernel
from bayes_panels.kernels.derivatives import series_derivatives, workspace
from bayes_panels.kernels.recursion import Layout, series_at
from bayes_panels.kernels.row import GRADIENT, Responses, evaluate_row, places_for, scratch_for
from bayes_panels.parameters.backend import Array


class Members(NamedTuple):
    """Cluster c has the series order[first[c]:first[c + 1]]."""

    first: Array
    order: Array
    places: Array  # places[series, local coordinate] is its place among the cluster's coordinates, or -1 for none.
    size: int  # A cluster has so many coordinates.


@kernel(inner=True)
def _zero_results(effects: Array, size: int, order: int) -> tuple[Array, Array, Array]:
    clusters, points, _ = effects.shape
    second = 0 if order == GRADIENT else size
    return (
        np.zeros((clusters, points)),
        np.zeros((clusters, points, size)),
        np.zeros((clusters, points, second, second)),
    )


@kernel
def series_clusters(
    layout: Layout,
    phi: Array,
    theta: Array,
    given: Responses,
    design: Array,
    feeds: Array,
    members: Members,
    effects: Array,
    order: int,
) -> tuple[Array, Array, Array]:
    """Evaluate the clusters of a numeric response, with any feedback. See derivatives.py for `feeds`."""
    loglik, gradient, hessian = _zero_results(effects, members.size, order)
    clusters, points, width = effects.shape
    first_effect = design.shape[1] - width
    responses = Responses(given.row_function, given.outcomes, given.eta.copy(), given.inputs, given.prepared)
    work = workspace(layout, responses, feeds, order)
    for c in range(clusters):
        for member in members.order[members.first[c] : members.first[c + 1]]:
            series = series_at(layout, phi, theta, member)
            places = members.places[member]
            for q in range(points):
                for t in range(series.first, series.end if width else 0):
                    row = layout.slot_row[t]
                    if row >= 0:
                        channel = feeds[first_effect]
                        eta = given.eta[channel, row]
                        for k in range(width):
                            eta += design[row, first_effect + k] * effects[c, q, k]
                        responses.eta[channel, row] = eta
                loglik[c, q] += series_derivatives(series, layout.slot_row, responses, design, feeds, order, work)
                for j in range(len(places)):
                    if places[j] >= 0:
                        gradient[c, q, places[j]] += work.gradient[j]
                        for k in range(0 if order == GRADIENT else len(places)):
                            if places[k] >= 0:
                                hessian[c, q, places[j], places[k]] += work.hessian[j, k]
    return loglik, gradient, hessian


@kernel(fastmath=REORDER)
def channel_clusters(
    layout: Layout, given: Responses, design: Array, channel: Array, members: Members, effects: Array, order: int
) -> tuple[Array, Array, Array]:
    """Evaluate the clusters of a categorical response, which has no feedback. Each column adds to its `channel`."""
    size = design.shape[1]
    loglik, gradient, hessian = _zero_results(effects, size, order)
    clusters, points, width = effects.shape
    inputs = given.inputs
    responses = Responses(given.row_function, given.outcomes, given.eta.copy(), inputs, given.prepared)
    places = places_for(inputs)
    cells = scratch_for(responses)
    for c in range(clusters):
        for member in members.order[members.first[c] : members.first[c + 1]]:
            for row in layout.slot_row[layout.series_start[member] : layout.series_start[member + 1]]:
                for q in range(points):
                    for k in range(width):
                        responses.eta[channel[size - width + k], row] = given.eta[channel[size - width + k], row]
                    for k in range(width):
                        responses.eta[channel[size - width + k], row] += (
                            design[row, size - width + k] * effects[c, q, k]
                        )
                    loglik[c, q] += evaluate_row(responses, row, 0.0, order, cells, 0)
                    for j in range(size):
                        gradient[c, q, j] += design[row, j] * cells[0, channel[j]]
                        hessian_row = places.hessian + channel[j] * inputs
                        if order != GRADIENT and design[row, j] != 0 and cells[0, hessian_row + channel[j]] != 0:
                            for k in range(size):
                                hessian[c, q, j, k] += (
                                    design[row, j] * design[row, k] * cells[0, hessian_row + channel[k]]
                                )
    return loglik, gradient, hessian
