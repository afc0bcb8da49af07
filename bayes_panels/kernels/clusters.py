"""The log-likelihood of clusters of series at given values of their effects, with derivatives."""

import numpy as np

from bayes_panels.kernels.compiled import kernel
from bayes_panels.kernels.derivatives import GRADIENT, series_derivatives, workspace
from bayes_panels.kernels.recursion import Layout
from bayes_panels.parameters.backend import Array


@kernel
def cluster_derivatives(
    layout: Layout,
    phi: Array,
    theta: Array,
    family: int,
    outcomes: Array,
    dispersion: float,
    base: Array,
    design: Array,
    members: Array,
    first_member: Array,
    places: Array,
    effects: Array,
    size: int,
    want: int,
) -> tuple:
    """At effects[cluster, point], which multiply the design's last columns.

    Cluster c has the series members[first_member[c]:first_member[c + 1]], and places[series] sends a series'
    coordinates to its cluster's, of which there are `size`.
    """
    clusters, points, width = effects.shape
    second = size if want > GRADIENT else 0
    loglik, gradient = np.zeros((clusters, points)), np.zeros((clusters, points, size))
    hessian = np.zeros((clusters, points, second, second))
    work, eta, local = workspace(layout, len(base), design.shape[1], want), np.empty(len(base)), places.shape[1]
    own_gradient, own_hessian, before = np.zeros(local), np.zeros((local, local)), design.shape[1] - width
    for c in range(clusters):
        for s in members[first_member[c] : first_member[c + 1]]:
            for q in range(points):
                for t in range(layout.series_start[s], layout.series_start[s + 1]):
                    row = layout.slot_row[t]
                    if row >= 0:
                        total = base[row]
                        for k in range(width):
                            total += design[row, before + k] * effects[c, q, k]
                        eta[row] = total
                loglik[c, q] += series_derivatives(
                    s,
                    layout,
                    phi,
                    theta,
                    family,
                    outcomes,
                    dispersion,
                    eta,
                    design,
                    want,
                    work,
                    own_gradient,
                    own_hessian,
                )
                for j in range(local):
                    gradient[c, q, places[s, j]] += own_gradient[j]
                    for k in range(local if second else 0):
                        hessian[c, q, places[s, j], places[s, k]] += own_hessian[j, k]
    return loglik, gradient, hessian
