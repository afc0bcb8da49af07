"""Far nodes, huge counts and rare levels spoil no fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayes_panels as bp
from tests.support import mle

pytestmark = pytest.mark.filterwarnings("error::bayes_panels.ModelWarning")


@pytest.mark.parametrize("points", [25, 51])
def test_nodes_without_weight_do_not_spoil_a_fit(points):
    rng, (who, t) = np.random.default_rng(3), np.indices((60, 6)).reshape(2, -1)
    y = rng.random(360) < special.expit(2 - 0.15 * t + rng.normal(0, 1.6, 60)[who])
    rows = pd.DataFrame({"id": who, "t": t, "y": y})
    model = bp.Model("y ~ t + (1 | id) + glarma(ar=1)", rows, family="bernoulli", time="t", unit="id")
    fit, fewer = (model.fit_mle("agq", points=count) for count in (points, 13))
    assert fit.converged
    np.testing.assert_allclose(fit.summary()["se"], fewer.summary()["se"], rtol=0.05)


@pytest.mark.filterwarnings("ignore::bayes_panels.ConvergenceWarning")
@pytest.mark.parametrize("method", ["agq", "laplace"])
@pytest.mark.parametrize(
    ("family", "size"), [("poisson", 1e9), ("binomial", 1e9), ("binomial", 1e11), ("poisson", 1e13)]
)
def test_a_standard_error_at_huge_counts_is_right_or_absent(method, family, size):
    rng, who = np.random.default_rng(4), np.repeat(np.arange(30), 8)
    levels = rng.normal(0, 0.5, 30)
    rows = pd.DataFrame({"id": who, "n": 1e3 * size, "y": rng.poisson(size * np.exp(levels[who]))})
    fit = mle("y" + " | trials(n)" * (family == "binomial") + " ~ (1 | id)", rows, family, method)
    assert fit.converged or size > 1e9
    if fit.converged:  # the levels are as good as observed
        np.testing.assert_allclose(fit.summary()["se"], levels.std() / np.sqrt([30, 60]), rtol=0.01)


def rare_answers():
    rng = np.random.default_rng(3)
    g = rng.integers(0, 2, 3000)
    return pd.DataFrame({"g": g, "y": np.digitize(0.5 * g + rng.logistic(size=3000), [-1, 0, 0.025, 1])})


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_a_rare_middle_level_is_fitted_under_cs(link):
    rows = rare_answers()
    fit, shares = mle("y ~ cs(g)", rows, "cumulative", link=link), pd.crosstab(rows.g, rows.y, normalize="index")
    np.testing.assert_allclose(fit.fitted().groupby(rows.g).mean(), shares, rtol=1e-4)


def test_the_posterior_gives_a_rare_level_its_share():
    rows = rare_answers()
    fit = bp.Model("y ~ cs(g)", rows, family="cumulative").fit(chains=2, draws=500, tune=400, seed=1, progress=False)
    assert fit.fitted()[2].mean() == pytest.approx((rows.y == 2).mean(), rel=0.2)


def test_cut_points_that_cross_are_pointed_out():
    rng = np.random.default_rng(1)
    x, noise = rng.uniform(-1, 3, 1500), rng.logistic(size=1500)
    rows = pd.DataFrame({"x": x, "y": (noise > 0) * (1 + (noise > 1.5 - x))})
    with pytest.warns(bp.ModelWarning, match="cut points meet or cross in row"):
        mle("y ~ cs(x)", rows, "cumulative")
