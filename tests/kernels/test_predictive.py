"""Each state's distribution given the earlier rows, against a filter on one fixed grid."""

import numpy as np
import pytest

from bayes_panels.families import find_family
from bayes_panels.families.evaluation import for_kernels
from bayes_panels.kernels.predictive import predict_states
from bayes_panels.kernels.states import rows_by_state
from tests import dense

TIMES = [0, 1, 1, 2, 5, 6, 8, 9, 9, 30, 31]


@pytest.mark.parametrize(
    ("name", "level", "sigma", "rho"),
    [
        ("bernoulli", 0.3, 3.0, 0.7),
        ("binomial", 0.0, 1.0, -0.8),
        ("poisson", 0.0, 1.0, 0.0),
        ("poisson", 1.0, 1.0, 0.99),
        ("poisson", 8.5, 0.1, 0.8),
        ("gaussian", 1.0, 0.8, 0.6),
    ],
)
def test_predicted_states_have_the_plain_filters_moments(name, level, sigma, rho):
    data, family = dense.series(name, TIMES, level=level, sigma=sigma, rho=rho), find_family(name)
    values = {"beta[Intercept]": level, "beta[x]": 0.5, "ar1_sigma": sigma, "ar1_rho": rho, "sigma": 0.4}
    _, grid, predicted, _ = dense.filter_series(data, name, values)

    times, state = np.unique(TIMES, return_inverse=True)
    y, size = data["y"].to_numpy(float), data["n"].to_numpy(float)
    eta = level + data["x"].to_numpy() / 2
    responses = for_kernels(family, family.outcomes(y, size), eta[None], {"sigma": np.full(1, 0.4)})
    links = np.append(0.0, rho ** np.diff(times))
    widest = np.inf if family.is_normal else 0.7
    start, found = predict_states(links, sigma**2 * (1 - links**2), responses, rows_by_state(state, len(times)), widest)
    for power in range(4):
        moments = np.add.reduceat((found[:, 0] / sigma) ** power * found[:, 1], start[:-1])
        np.testing.assert_allclose(moments, predicted @ (grid / sigma) ** power, atol=1e-4)
