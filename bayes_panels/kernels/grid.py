"""The exact likelihood of a scalar Markov path, by quadrature on a grid around each state's mode.

With d = x - mode, the joint density is Laplace's Gaussian q(d) times exp(sum of remainder_t(d_t)), and q is a
Markov chain: d_t given d_(t+1) is normal with mean -link_t d_(t+1) and precision pivot_t. Filtering under q
keeps every number of order 1, however large the counts. The trapezoid rule converges exponentially here.
"""

from typing import NamedTuple

import numpy as np

from bayes_panels.kernels.compiled import REORDER, kernel
from bayes_panels.kernels.gauss_sums import Axis, add_gauss_sums, scratch_for_sums
from bayes_panels.kernels.row import GRADIENT, Responses, evaluate_row, scratch_for
from bayes_panels.kernels.states import RowsByState, state_loglik
from bayes_panels.parameters.backend import Array

MOST_NODES = 2000  # This limit holds on each side of a mode.


class Chain(NamedTuple):
    link: Array  # A link is 0 at the end of a path.
    pivot: Array
    slope_at_mode: Array  # The log-likelihood's slope there equals (Q mode)_t.
    information: Array  # This is the log-likelihood's curvature at the mode.
    mode: Array
    responses: Responses  # Their eta leaves out the path.
    rows: RowsByState


class Grid(NamedTuple):
    start: Array  # State t has the nodes start[t]:start[t + 1].
    lowest: Array
    spacing: Array
    reach: float  # in s.d.s


@kernel
def lay_grid(chain: Chain, fineness: float, reach: float, widest: float) -> Grid:
    """Lay nodes `fineness` conditional s.d.s apart, out to where the density has fallen as a normal's at `reach`."""
    size = len(chain.pivot)
    responses, rows = chain.responses, chain.rows
    cells = scratch_for(responses)
    start, lowest, spacing = np.empty(size + 1, np.int64), np.empty(size), np.empty(size)
    variance = 0.0
    for t in range(size - 1, -1, -1):
        variance = 1 / chain.pivot[t] + chain.link[t] ** 2 * variance
        curvature = chain.pivot[t] + (chain.link[t - 1] ** 2 * chain.pivot[t - 1] if t else 0.0)
        spacing[t] = fineness * min(1 / np.sqrt(curvature), widest)
        cavity = 1 / variance - chain.information[t]
        mode = chain.mode[t]
        at_mode = state_loglik(responses, rows, t, mode, cells)
        start[t + 1] = 1
        for side in (1, -1):
            extent = reach * np.sqrt(variance)
            while extent < MOST_NODES * spacing[t]:
                shift = side * extent
                log_ratio = (
                    state_loglik(responses, rows, t, mode + shift, cells)
                    - at_mode
                    - shift * (chain.slope_at_mode[t] + cavity * shift / 2)
                )
                if not log_ratio > -0.55 * reach**2:
                    break
                extent *= 1.15
            nodes = int(min(np.ceil(extent / spacing[t]), MOST_NODES)) if extent > 0 else 0
            start[t + 1] += nodes
            lowest[t] = -nodes * spacing[t]
    start[0] = 0
    for t in range(size):  # np.cumsum is slow to compile.
        start[t + 1] += start[t]
    return Grid(start, lowest, spacing, reach)


class Transition(NamedTuple):
    """Holds a state's Gaussian given the next state, in units of its conditional s.d."""

    nodes: Axis
    means: Axis  # There is one for each node of the next state, or just one at the end of a path.
    reach: float  # The Gaussian matters up to this distance from a mean.
    central_weight: float  # This is the quadrature weight of a node at the mean.


@kernel(inner=True)
def _transition(link: float, pivot: float, information: float, grid: Grid, t: int) -> Transition:
    scale = np.sqrt(pivot)
    nodes = Axis(scale * grid.lowest[t], scale * grid.spacing[t], grid.start[t + 1] - grid.start[t])
    central_weight = nodes.spacing / np.sqrt(2 * np.pi)
    if link == 0:
        return Transition(nodes, Axis(0.0, 0.0, 1), np.inf, central_weight)
    slope = -link * scale
    means = Axis(slope * grid.lowest[t + 1], slope * grid.spacing[t + 1], grid.start[t + 2] - grid.start[t + 1])
    return Transition(nodes, means, (grid.reach + 1) * np.sqrt(pivot / max(pivot - information, 0.0)), central_weight)


@kernel
def filter_grid(chain: Chain, grid: Grid) -> tuple:
    """Filter backwards. Return the log of the exact likelihood over Laplace's, the filter, and each node's factor."""
    size = len(chain.pivot)
    responses, rows = chain.responses, chain.rows
    cells = scratch_for(responses)
    filtered, factors = np.zeros(grid.start[-1]), np.empty(grid.start[-1])
    scratch, whole = scratch_for_sums(2 * MOST_NODES + 1), np.empty(1)
    whole[0] = 1.0
    correction = 0.0
    for t in range(size - 1, -1, -1):
        masses = filtered[grid.start[t] : grid.start[t + 1]]
        factor = factors[grid.start[t] : grid.start[t + 1]]
        nodes, means, reach, central_weight = _transition(chain.link[t], chain.pivot[t], chain.information[t], grid, t)
        add_gauss_sums(filtered[grid.start[t + 1] :] if chain.link[t] else whole, means, masses, nodes, reach, scratch)
        mode = chain.mode[t]
        at_mode = state_loglik(responses, rows, t, mode, cells)
        total = 0.0
        for i in range(len(masses)):
            d = grid.lowest[t] + i * grid.spacing[t]
            remainder = (
                state_loglik(responses, rows, t, mode + d, cells)
                - at_mode
                - d * (chain.slope_at_mode[t] - chain.information[t] * d / 2)
            )
            factor[i] = np.exp(min(remainder, 600.0)) if masses[i] > 0 and remainder > -700 else 0.0
            masses[i] *= factor[i]
            total += masses[i]
        for i in range(len(masses)):
            masses[i] /= total
            factor[i] /= total
        correction += np.log(central_weight * total)
    return correction, filtered, factors


@kernel(fastmath=REORDER)
def smooth_grid(chain: Chain, grid: Grid, filtered: Array, factors: Array) -> tuple:
    """Return the smoothed E d_t, E d_t**2 and E d_t d_(t+1), and the expected scores by [channel, row] and by
    parameter.
    """
    size = len(chain.pivot)
    responses, rows = chain.responses, chain.rows
    cells = scratch_for(responses)
    moments = np.zeros((3, size))
    channels = len(responses.eta)
    scores, by_parameters = np.zeros(responses.eta.shape), np.zeros(responses.inputs - channels)
    most = 2 * MOST_NODES + 1
    scratch, rest, placed_rest = scratch_for_sums(most), np.empty(most), np.empty(most)
    carried, placed = np.empty(most), np.empty(most)
    for t in range(size):
        count = grid.start[t + 1] - grid.start[t]
        for i in range(count):
            if t == 0 or chain.link[t - 1] == 0:
                rest[i] = 1.0
            d = grid.lowest[t] + i * grid.spacing[t]
            mass = filtered[grid.start[t] + i] * rest[i]
            carried[i] = factors[grid.start[t] + i] * rest[i]
            placed[i] = carried[i] * d
            moments[0, t] += mass * d
            moments[1, t] += mass * d * d
            if mass > 1e-18:
                for k in range(rows.first[t], rows.first[t + 1]):
                    evaluate_row(responses, rows.order[k], chain.mode[t] + d, GRADIENT, cells, 0)
                    for j in range(channels):
                        scores[j, rows.order[k]] += mass * cells[0, j]
                    for j in range(len(by_parameters)):
                        by_parameters[j] += mass * cells[0, channels + j]
        if chain.link[t] != 0:
            nodes, means, reach, _ = _transition(chain.link[t], chain.pivot[t], chain.information[t], grid, t)
            for j in range(means.size):
                rest[j] = placed_rest[j] = 0.0
            add_gauss_sums(carried, nodes, rest, means, reach, scratch)
            add_gauss_sums(placed, nodes, placed_rest, means, reach, scratch)
            for j in range(means.size):
                later = grid.lowest[t + 1] + j * grid.spacing[t + 1]
                moments[2, t] += filtered[grid.start[t + 1] + j] * later * placed_rest[j]
    for t in range(size - 1):
        if chain.link[t] == 0:
            moments[2, t] = moments[0, t] * moments[0, t + 1]
    return moments, scores, by_parameters


@kernel
def draw_grid(chain: Chain, grid: Grid, filtered: Array, uniforms: Array) -> Array:
    """Draw paths d[state, draw] on the nodes, from one uniform number each."""
    paths, chosen = np.empty(uniforms.shape), np.zeros(uniforms.shape[1], np.int64)
    for t in range(len(paths)):
        masses = filtered[grid.start[t] : grid.start[t + 1]]
        linked = t > 0 and chain.link[t - 1] != 0
        earlier = grid.start[t] - grid.start[t - 1] if linked else 1
        sums, ready = np.empty((earlier, len(masses))), np.zeros(earlier, np.bool_)
        for draw in range(len(chosen)):
            i = chosen[draw] if linked else 0
            if not ready[i]:
                total = 0.0
                ready[i] = True
                for j in range(len(masses)):
                    deviation = (
                        paths[t - 1, draw] + chain.link[t - 1] * (grid.lowest[t] + j * grid.spacing[t])
                        if linked
                        else 0.0
                    )
                    total += masses[j] * np.exp(-chain.pivot[t - 1] * deviation * deviation / 2)
                    sums[i, j] = total
            chosen[draw] = np.searchsorted(sums[i], uniforms[t, draw] * sums[i, -1])
            paths[t, draw] = grid.lowest[t] + chosen[draw] * grid.spacing[t]
    return paths
