"""The response at longer lags, in fits, forecasts and validation."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import bayes_panels as bp

pytestmark = pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning")
NOISE = np.random.default_rng(0).normal(size=200)
SERIES = pd.DataFrame({"t": range(200), "y": 3 + signal.lfilter([1], [1, -0.5, 0.1, -0.4], NOISE)})
SPELLINGS = ["lags(y, 3)", "lag(y) + lag(y, 2) + lag(y, k=3)", "lags(2 * y - 1, 3)"]


@functools.cache
def fit(terms, rows=200):
    return bp.Model(f"y ~ {terms}", SERIES[:rows], family="gaussian", time="t").fit_mle()


def ahead(rows, steps):
    """The means and the covariance of an autoregression's forecasts."""
    level, *phi, sigma = fit(SPELLINGS[0], rows).summary()["estimate"]
    y = list(SERIES["y"][:rows])
    for _ in range(steps):
        y.append(level + np.dot(phi, y[:-4:-1]))
    response = signal.lfilter([sigma], [1, *np.negative(phi)], np.eye(steps))
    return np.array(y[rows:]), response.T @ response


@pytest.mark.parametrize("terms", SPELLINGS)
def test_a_fit_and_its_forecast_are_those_of_an_autoregression(terms):
    shifted = SERIES.assign(**{f"y{k}": SERIES["y"].shift(k) for k in (1, 2, 3)}).dropna()
    assert fit(terms).loglik == pytest.approx(bp.Model("y ~ y1 + y2 + y3", shifted, family="gaussian").fit_mle().loglik)
    paths = fit(terms).forecast(horizon=6, seed=1).draws.to_numpy().reshape(-1, 6)
    mean, covariance = ahead(200, 6)
    np.testing.assert_allclose(paths.mean(axis=0), mean, atol=0.08)
    np.testing.assert_allclose(np.cov(paths.T), covariance, atol=0.13)


def test_validation_draws_the_responses_that_it_may_not_see():
    scores = fit(SPELLINGS[1]).validate(195, horizon=5, seed=1, progress=False).scores.query("origin == 195")
    mean, covariance = ahead(195, 5)
    expected = stats.norm.logpdf(SERIES["y"][195:], mean, np.sqrt(np.diag(covariance)))
    np.testing.assert_allclose(scores["log_score"], expected, atol=0.06)


def test_a_category_follows_the_one_two_steps_before():
    rng = np.random.default_rng(0)
    y = [0, 1]
    for _ in range(300):
        y.append(y[-2] if rng.random() < 0.9 else rng.integers(3))
    rows = pd.DataFrame({"y": np.array(list("abc"))[y]})
    forecast = bp.Model("y ~ lag(y) + lag(y, 2)", rows, family="categorical").fit_mle().forecast(horizon=4, seed=1)
    assert pd.DataFrame(forecast.draws.to_numpy().reshape(-1, 4)).mode().iloc[0].tolist() == [*rows["y"][-2:]] * 2


def test_a_lag_that_reaches_a_missing_response_is_named():
    rows = SERIES.assign(y=SERIES["y"].mask(SERIES["t"] == 198))
    with pytest.raises(bp.InputError, match=r"the step 3 before future.*201"):
        bp.Model("y ~ lag(y, 3)", rows, family="gaussian", time="t").fit_mle().forecast(horizon=2)


@pytest.mark.parametrize("terms", ["lag(y, 0)", "lag(y, 1.5)", "lag(y, t)", "lags(y, 2, fill=0)", "lags(y * t, 2)"])
def test_other_forms_are_refused(terms):
    with pytest.raises(bp.InputError, match="Write"):
        bp.Model(f"y ~ {terms}", SERIES, family="gaussian", time="t")
