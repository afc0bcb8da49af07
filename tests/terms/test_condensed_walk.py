"""A condensed season has the forecasts and effects of the whole one. test_laplace.py compares their likelihoods."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests.state_twin import assert_moments, diffuse_smoother, season, walk

pytestmark = pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning", "ignore::bayes_panels.ConvergenceWarning")
PERIOD = 17.5
# In gaps at and between the ends of stretches, at a fitted time, and after the last
NEW_TIMES = np.array([5, 6, 24, 25, 26, 40, 100, 101, 130])


def series(seed=0):
    rng, t = np.random.default_rng(seed), np.arange(100)
    paths = [walk(t), season(t, PERIOD, 8)]
    covariance = 0.3**2 * paths[0].covariance + 0.1**2 * paths[1].covariance + 0.5**2 * np.eye(100)
    rows = pd.DataFrame({"t": t, "y": np.linalg.cholesky(covariance) @ rng.normal(size=100)})
    return rows[~rows["t"].isin([5, 6, 24, 25, 26])]


def test_new_times_have_the_dense_smoothers_distribution():
    rows = series()
    fit = bp.Model(f"y ~ trend() + seasonal({PERIOD})", rows, family="gaussian", time="t").fit_mle()
    assert fit._spec.latent[1].size < fit.model._spec.latent[1].size / 5
    v, t = fit.summary()["estimate"], np.append(rows["t"], NEW_TIMES)
    y = np.append(rows["y"], np.full(len(NEW_TIMES), np.nan))
    sigmas = v["trend_sigma"], v["seasonal_sigma"]
    _, mean, variance = diffuse_smoother(y, [walk(t), season(t, PERIOD, 8)], sigmas, v["sigma"])
    np.testing.assert_allclose(fit.fitted(), mean[: len(rows)], atol=1e-6)
    new = slice(len(rows), None)
    table = fit.predict(pd.DataFrame({"t": NEW_TIMES}), seed=1)
    assert_moments(table, mean[new], np.sqrt(variance[new]), paths=1000)


def test_it_walks_backwards_from_its_first_time_as_the_whole_one_does(monkeypatch):
    def earlier():
        fit = bp.Model(f"y ~ seasonal({PERIOD})", series(), family="gaussian", time="t").fit_mle()
        return fit.predict(pd.DataFrame({"t": [-20, -3, 0]}), seed=1)

    short = earlier()
    monkeypatch.setattr("bayes_panels.model.condensed.WIDE", np.inf)
    whole = earlier()
    assert_moments(short, whole["mean"], whole["sd"], paths=500)


def test_it_is_saved_updated_and_validated(tmp_path):
    rows = series()
    fit = bp.Model(f"y ~ seasonal({PERIOD})", rows[:-2], family="gaussian", time="t").fit_mle().update(rows[-2:])
    fit.save(tmp_path / "fit.nc")
    ahead = [own.forecast(horizon=2, seed=1).summary() for own in (fit, bp.load(tmp_path / "fit.nc"))]
    pd.testing.assert_frame_equal(*ahead)
    before = bp.Model(f"y ~ seasonal({PERIOD})", rows[:-1], family="gaussian", time="t").fit_mle()
    expected = before.forecast(horizon=1, seed=1).summary()
    scored = fit.validate(99, seed=1, progress=False).scores
    assert scored["mean"].item() == pytest.approx(expected["mean"].item(), abs=0.1 * expected["sd"].item())
