"""harmonics() of a time column of dates counts its steps."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp

WEEKS = pd.date_range("2019-01-07", periods=130, freq="7D")


def weekly(times):
    t = np.arange(len(WEEKS))
    cases = np.random.default_rng(0).poisson(np.exp(2 + np.sin(2 * np.pi * t / 52.18)))
    return pd.DataFrame({"week": times, "t": t, "cases": cases}).drop([5, 6, 40]).sample(frac=1, random_state=0)


def fit(rows, column):
    return bp.Model(f"cases ~ harmonics({column}, 52.18, 2)", rows, family="poisson", time=column).fit_mle()


@pytest.mark.parametrize("times", [WEEKS, WEEKS.to_period("W"), WEEKS.tz_localize("Europe/Zurich")])
def test_dates_give_the_fit_and_forecast_of_their_step_numbers(times, tmp_path):
    rows = weekly(times)
    past, future = rows[rows["t"] < 120], rows[rows["t"] >= 120]
    fit(past, "week").save(tmp_path / "fit.nc")
    dated, numbered = bp.load(tmp_path / "fit.nc"), fit(past, "t")
    for answer in (
        lambda own: own.summary()["estimate"],
        lambda own: own.forecast(horizon=5, seed=1).summary()["mean"],
        lambda own: own.forecast(future, seed=1).summary()["mean"],
        lambda own: own.predict(future)["mean"],
        lambda own: own.update(future).summary()["estimate"],
        lambda own: own.validate(seed=1, progress=False).scores["log_score"],
    ):
        np.testing.assert_allclose(answer(dated), answer(numbered), rtol=1e-6)


def test_other_dates_are_refused_with_the_way_out():
    with pytest.raises(bp.InputError, match=r"must be the time column\. Give time='week'"):
        bp.Model("cases ~ harmonics(week, 52.18)", weekly(WEEKS), family="poisson", time="t")
