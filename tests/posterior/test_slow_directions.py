"""The directions that whitening by blocks leaves wide are stretched for the sampler."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.kernels.newton import Slope
from bayes_panels.posterior.density import compile_density
from bayes_panels.posterior.modes import find_modes
from bayes_panels.posterior.slow_directions import stretches

SIZE, LEADING = 200, 2


def variances_left(variances):
    """Return the eigenvalues of a normal's covariance in the stretched coordinates, and the number of directions."""
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(SIZE, SIZE)))[0]
    precision = axes / np.append(variances, rng.uniform(0.5, 1.2, SIZE - len(variances))) @ axes.T

    def log_density(point):
        slope = -precision @ point[LEADING:]
        return Slope(point[LEADING:] @ slope / 2, np.append(np.ones(LEADING), slope))

    rows = stretches(log_density, np.zeros(LEADING + SIZE), LEADING)
    stretch = np.eye(SIZE) + rows.T @ rows
    return 1 / np.linalg.eigvalsh(stretch @ precision @ stretch), len(rows)


def test_a_few_wide_directions_get_a_variance_near_one():
    left, count = variances_left([400, 60, 9])
    assert count == 3
    assert 0.49 < left.min() < left.max() < 1.21


@pytest.mark.parametrize("variances", [[], np.linspace(20, 30, 40), [-5]], ids=["none", "too many", "no peak"])
def test_nothing_is_stretched_where_it_would_not_help(variances):
    assert variances_left(variances)[1] == 0


def test_a_trend_beside_the_units_persistent_paths_has_such_directions():
    rng = np.random.default_rng(0)
    unit, t = np.indices((9, 400)).reshape(2, -1)
    eta = 2 + rng.normal(0, 0.015, 400).cumsum() + rng.normal(0, 0.015, (9, 400)).cumsum(axis=1)
    rows = pd.DataFrame({"unit": unit, "t": t, "y": rng.poisson(np.exp(eta.ravel()))})
    spec = bp.Model("y ~ (1 | unit) + trend() + ar1(per=unit)", rows, family="poisson", time="t", unit="unit")._spec
    density = compile_density(spec)
    assert density.has_blocks
    (metric,) = find_modes(density, spec).metrics
    assert len(metric.stretches)
