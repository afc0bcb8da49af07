"""Dense twins of one path in time and of a small map, and checks of a Gaussian fit against any such twin."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from statsmodels.tsa.arima_process import arma_acf

from tests.state_twin import Path, assert_moments, diffuse_smoother

# Two connected parts and an island. The areas 3, 10 and 11 sort otherwise as text.
BORDERS = pd.DataFrame([(0, 1), (1, 2), (2, 0), (2, 3), (3, 10), (4, 5), (11, None)], columns=["a", "b"], dtype=object)
AREAS = [0, 1, 2, 3, 4, 5, 10, 11]


def leroux(r):
    """The covariance between the AREAS."""
    adjacency = pd.DataFrame(0.0, AREAS, AREAS)
    for a, b in BORDERS.dropna().to_numpy():
        adjacency.loc[a, b] = adjacency.loc[b, a] = 1
    laplacian = np.diag(adjacency.sum()) - adjacency.to_numpy()
    return pd.DataFrame(np.linalg.inv(r * laplacian + (1 - r) * np.eye(len(AREAS))), AREAS, AREAS)


def stationary(t, phi):
    t = np.asarray(t, int)
    correlations = linalg.toeplitz(arma_acf(np.append(1, -np.asarray(phi)), [1], t.max() + 1))
    return Path(correlations[np.ix_(t, t)], np.zeros((len(t), 0)))


def assert_is_the_twin(fit, rows, paths, sigmas):
    """`rows` are those that were fitted, and then some to forecast, which have no y."""
    noise = fit.summary()["estimate"]["sigma"]
    loglik, mean, variance = diffuse_smoother(rows["y"], paths, sigmas, noise)
    assert fit.loglik == pytest.approx(loglik, abs=1e-6)
    fitted = len(fit.fitted())
    np.testing.assert_allclose(fit.fitted(), mean[:fitted], atol=1e-6)
    ahead = fit.forecast(rows[fitted:].drop(columns="y"), seed=1).summary()
    assert_moments(ahead, mean[fitted:], np.sqrt(variance[fitted:] + noise**2))
    np.testing.assert_allclose(ahead["sd"], np.sqrt(variance[fitted:] + noise**2), rtol=0.06)
