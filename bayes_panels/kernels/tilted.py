"""The tilted distributions of expectation propagation, by the trapezoid rule.

A row's *site* is the normal factor exp(slope d - precision d**2 / 2) that stands in for its likelihood, where d is
the distance of its eta from the present mean. Its *tilted* distribution is eta's present normal one, with the
likelihood put back in place of the site.

By Stein's identity, the site that matches the tilted mean and variance is the regression line of the row's score on
eta, under the tilted distribution. That form never subtracts two large precisions, so it keeps its digits at any count.
"""

import numpy as np

from bayes_panels.kernels.compiled import kernel
from bayes_panels.kernels.row import GRADIENT, Responses, evaluate_row, scratch_for
from bayes_panels.parameters.backend import Array

SPACING = 1.2  # The nodes are so many s.d.s apart, where the likelihood is smooth over that distance.
NEGLIGIBLE = 1e-6  # The nodes beyond one with this share of the mass are left out.
MOST_NODES = 500  # This limit holds on each side.


@kernel
def tilt(
    responses: Responses, channel: int, variance: Array, slope: Array, precision: Array, smooth: Array, reach: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """Return for each row the log of E[likelihood / site], the tilted mean of d, the tilted mean of score[input, row],
    the matching site's precision, and the tilted skewness and excess kurtosis.

    A row's likelihood is near a normal one over the distance `smooth`. The nodes go out to `reach` at least.
    """
    rows, inputs = len(variance), responses.inputs
    cells = scratch_for(responses)
    log_mass, shift, matched = np.empty(rows), np.empty(rows), np.empty(rows)
    scores, sums = np.empty((inputs, rows)), np.empty(inputs)
    shape = np.empty((2, rows))
    eta = responses.eta[channel]
    for row in range(rows):
        centre = eta[row]
        spacing = 1 / np.sqrt(1 / (SPACING**2 * variance[row]) + 1 / smooth[row] ** 2)
        cavity = 1 / variance[row] - precision[row]
        at_centre = evaluate_row(responses, row, 0.0, GRADIENT, cells, 0)
        central_score = cells[0, channel]
        for j in range(inputs):
            sums[j] = cells[0, j]
        mass, first, second, third, fourth, cross = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for side in (1.0, -1.0):
            for node in range(1, MOST_NODES + 1):
                d = side * node * spacing
                eta[row] = centre + d
                loglik = evaluate_row(responses, row, 0.0, GRADIENT, cells, 0)
                weight = np.exp(loglik - at_centre - d * (slope[row] + cavity * d / 2))
                if weight > 0:
                    mass += weight
                    first += weight * d
                    second += weight * d * d
                    third += weight * d * d * d
                    fourth += weight * d * d * d * d
                    cross += weight * d * (cells[0, channel] - central_score)
                    for j in range(inputs):
                        sums[j] += weight * cells[0, j]
                if not weight > NEGLIGIBLE * mass and side * d >= reach[row]:
                    break
        eta[row] = centre

        shift[row] = first / mass
        for j in range(inputs):
            scores[j, row] = sums[j] / mass
        covariance = cross / mass - shift[row] * (scores[channel, row] - central_score)
        mean = shift[row]
        tilted_variance = second / mass - mean**2
        matched[row] = -covariance / tilted_variance
        central_third = third / mass - 3 * mean * tilted_variance - mean**3
        central_fourth = fourth / mass - 4 * mean * central_third - 6 * mean**2 * tilted_variance - mean**4
        shape[0, row], shape[1, row] = (
            central_third / (tilted_variance * np.sqrt(tilted_variance)),
            central_fourth / tilted_variance**2 - 3,
        )
        # Dividing by what the rule gives for the normal distribution itself makes a normal likelihood exact.
        normal_mass = np.sqrt(2 * np.pi * variance[row]) / spacing
        log_mass[row] = at_centre + np.log(mass / (normal_mass * (1 + 2 * np.exp(-np.pi * normal_mass**2))))
    return log_mass, shift, scores, matched, shape
