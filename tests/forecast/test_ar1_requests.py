"""Asking for a forecast: horizons, future rows, seeds and faulty requests."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests import dense

DATA = dense.series("binomial", [*range(30), *range(20)], level=0, sigma=1.2, groups=["a"] * 30 + ["b"] * 20)
FUTURE = pd.DataFrame({"t": [31, 30], "x": 0.5, "g": "a", "w": 1.0, "n": [10, 1000]}, index=["late", "early"])
FULL = "y | trials(n) ~ x + g + offset(log(w)) + ar1()"


@cache
def fit(formula=FULL, time="t", unit=None):
    return bp.Model(formula, DATA, family="binomial" if "|" in formula else "poisson", time=time, unit=unit).fit_mle()


def test_results_follow_the_future_rows():
    forecast = fit().forecast(FUTURE, seed=1)
    table = forecast.summary()
    assert table.index.tolist() == ["late", "early"]
    assert table.columns.tolist() == ["t", "mean", "sd", "lower", "median", "upper", "mean_lower", "mean_upper"]
    assert forecast.draws.dims == ("chain", "draw", "row")
    assert forecast.draws.dtype.kind == "i"
    assert forecast.draws[..., 0].max() <= 10 < forecast.draws[..., 1].max() <= 1000
    np.testing.assert_allclose(table["mean"], forecast.draws.mean(["chain", "draw"]), rtol=0.03)


def test_the_mean_averages_conditional_means():
    glm = fit("y ~ offset(log(w))")
    expected = DATA["y"].sum() / DATA["w"].sum() * np.array([1, 50])
    np.testing.assert_allclose(glm.forecast(FUTURE.assign(w=[1, 50]), seed=1).summary()["mean"], expected)


def test_a_seed_repeats_a_forecast_and_a_fresh_one_is_recorded():
    first, second = fit().forecast(FUTURE), fit().forecast(FUTURE)
    assert not first.draws.equals(second.draws)
    assert first.draws.equals(fit().forecast(FUTURE, seed=first.seed).draws)


def test_a_horizon_is_the_next_steps_of_every_unit():
    found = fit("y ~ t + g + ar1(per=g)", unit="g")
    rows = pd.DataFrame({"g": list("aabb"), "t": [30, 31, 20, 21]})
    table = found.forecast(horizon=2, seed=1).summary()
    pd.testing.assert_frame_equal(table, found.forecast(rows, seed=1).summary())
    assert table[["g", "t"]].to_numpy().tolist() == rows.to_numpy().tolist()


def test_without_a_unit_every_path_goes_on_from_the_last_time():
    table = fit("y ~ ar1(per=g)").forecast(horizon=1, seed=1).summary()
    assert table[["g", "t"]].to_numpy().tolist() == [["a", 30], ["b", 30]]


def test_without_time_future_rows_are_the_next_steps():
    assert fit("y ~ 1 + ar1()", None).forecast(horizon=2, seed=1).summary()["step"].tolist() == [50, 51]
    assert fit("y ~ x + ar1()", None).forecast(FUTURE, seed=1).summary()["step"].tolist() == [50, 51]


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({}, "either `future`"),
        ({"future": FUTURE, "horizon": 2}, "either `future`"),
        *(({"horizon": horizon}, "`horizon` must be a whole number") for horizon in (0, -1, 1.5, "3", True)),
        ({"horizon": 2}, "future values of g, n, w, x"),
        ({"future": 3}, "`future` must be a pandas or polars frame"),
        ({"future": FUTURE.head(0)}, "`future` has no rows"),
        *(({"future": FUTURE.drop(columns=name)}, f"lack the column '{name}'") for name in FUTURE),
        ({"future": FUTURE.assign(t=[31, 29])}, r"row early \(t 29\) is in the past"),
        ({"future": FUTURE.assign(t=[31, 30.5])}, "row early .* between whole steps.*`step=`"),
        ({"future": FUTURE.assign(t=[31, np.nan])}, "time 't' is missing.* row early"),
        ({"future": FUTURE.assign(g=["a", "z"])}, "g has the level 'z' in row early.*not seen.*a, b"),
        ({"future": FUTURE.assign(x=[1, np.nan])}, "covariate x is missing or infinite in row early"),
        ({"future": FUTURE.assign(x="high")}, "x held numbers in the fit"),
        ({"future": FUTURE.assign(w=[1, 0])}, r"offset\(log\(w\)\) must be a finite number.*row early"),
        ({"future": FUTURE.assign(n=[1, 2.5])}, r"trials\(n\) must be a count.*row early"),
        ({"future": FUTURE, "seed": -1}, "`seed`"),
    ],
)
def test_a_faulty_request_is_explained(request_, message):
    with pytest.raises(bp.InputError, match=message):
        fit().forecast(**request_)


def test_a_horizon_too_long_to_hold_is_refused():
    with pytest.raises(bp.InputError, match="limit"):
        fit("y ~ 1 + ar1()", None).forecast(horizon=10**9)
