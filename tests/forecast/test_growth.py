"""Forecasts of growth, on simulated epidemics whose seasons differ in size and timing."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.forecast.growth import WeeklyCounts, coupled

KEYS = {"count": "cases", "time": "date", "unit": "place", "exposure": "people", "seed": 1}
ORIGIN = pd.Timestamp("2019-11-30")
WEEK = pd.Timedelta(weeks=1)


def epidemics(seed, start, weeks, places=8, rate=1e-4):
    rng = np.random.default_rng(seed)
    dates = pd.date_range(start, periods=weeks, freq="7D")
    shocks = rng.standard_t(5, (weeks, 1)) * 0.06 + rng.standard_t(5, (weeks, places)) * 0.06
    wander = pd.DataFrame(shocks).ewm(alpha=0.1, adjust=False).mean().to_numpy() / 0.1
    season = 1.5 * np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 20) / 365.25)
    people = np.geomspace(3e5, 1e7, places).round()
    cases = rng.poisson(people * rate * np.exp(season[:, None] + wander - wander[0]))
    rows = pd.MultiIndex.from_product([dates, [f"0{place}" for place in range(places)]], names=["date", "place"])
    return rows.to_frame(index=False).assign(cases=cases.ravel(), people=np.tile(people, weeks))


@pytest.fixture(scope="module")
def counts():
    return epidemics(1, "2017-01-07", 160)


@pytest.fixture(scope="module")
def seen(counts):
    return counts[counts["date"] <= ORIGIN]


@pytest.fixture(scope="module")
def ahead(seen):
    history = epidemics(2, "2011-01-02", 310, places=4, rate=1e-2)
    return bp.growth_forecast(seen, horizon=3, history=history, holiday="12-25", **KEYS)


def test_the_forecast_follows_the_rise_and_holds_what_happened(counts, seen, ahead):
    table = ahead.summary(0.99).merge(counts)
    last = table["place"].map(seen.groupby("place")["cases"].last())
    assert len(table) == 24
    assert ahead.converged
    assert table["cases"].between(table["lower"], table["upper"]).mean() > 0.9
    assert (table["median"] - table["cases"]).abs().sum() < (last - table["cases"]).abs().sum()


def test_the_quantiles_are_the_mean_of_the_members(ahead):
    members = [member.quantiles([0.1, 0.9])[[0.1, 0.9]] for member in ahead.members.values()]
    assert list(ahead.members) == ["own", "no reversion", "history"]
    np.testing.assert_allclose(ahead.quantiles([0.1, 0.9])[[0.1, 0.9]], sum(members) / 3, atol=1.5)


def test_the_history_weighs_no_more_than_the_counts(ahead):
    rows = ahead.fits["history"][1].model._data
    assert len(rows.query("is_history == 1")) == 4 * 306
    assert rows.query("is_history == 1")["weight"].sum() == pytest.approx(len(rows.query("is_history == 0")))


def test_weeks_and_places_move_together_as_their_shocks_do(ahead):
    # Half of a large place's variance is shared, and a first week's shock is about half of two weeks' variance.
    correlation = np.corrcoef(ahead.draws[0].T).reshape(8, 3, 8, 3)
    assert correlation[7, 0, 6, 0] == pytest.approx(0.5, abs=0.15)
    assert correlation[7, 0, 7, 1] == pytest.approx(0.5**0.5, abs=0.15)


def test_it_pools_with_a_model_of_the_counts_and_fills_running_sums(seen, ahead):
    model = bp.Model("cases ~ offset(log(people))", seen, family="poisson", time="date", unit="place")
    pooled = bp.ensemble({"growth": ahead, "constant": model.fit_mle().forecast(horizon=3, seed=1)}, seed=1)
    assert pooled.to_hub(levels=[0.5])["horizon"].tolist() == [1, 2, 3] * 8
    sums = ahead.total("place", window=2).quantiles(0.5).groupby("place")[0.5].first()
    first = ahead.quantiles(0.5).groupby("place")[0.5].first()
    assert (sums - first).tolist() == seen.groupby("place")["cases"].last().tolist()


def test_a_silent_place_moves_with_the_others_and_is_less_certain(seen):
    summer = seen["date"].between("2019-05-01", "2019-09-30")
    silent = (seen["place"] == "07") & (seen["date"] > ORIGIN - 6 * WEEK)
    blank = seen.assign(cases=seen["cases"].mask(summer | silent))
    whole, gapped, shuffled = (
        bp.growth_forecast(rows, horizon=[2], **KEYS).summary().set_index("place")
        for rows in (seen, blank, blank.dropna().sample(frac=1, random_state=1))
    )
    pd.testing.assert_frame_equal(gapped, shuffled)
    assert (gapped["date"] == ORIGIN + 2 * WEEK).all()
    np.testing.assert_allclose(gapped["median"], whole["median"], rtol=0.35)
    widening = (gapped["upper"] / gapped["lower"]) / (whole["upper"] / whole["lower"])
    assert widening.idxmax() == "07"


def test_one_series_of_periods_needs_no_exposure(seen):
    rows = seen.query("place == '07'").assign(date=lambda rows: rows["date"].dt.to_period("W-SAT"))
    single = bp.growth_forecast(rows, count="cases", time="date", horizon=1, seed=1)
    assert single.to_hub(levels=[0.5])["target_end_date"].tolist() == [ORIGIN + WEEK]
    assert "deviation" not in repr(single.fits["own"][1])
    assert single.summary()["median"].item() == pytest.approx(rows["cases"].iloc[-1], rel=0.4)


@pytest.mark.parametrize("is_history", [False, True])
def test_levels_turn_back_into_their_counts_and_no_growth_across_a_gap_is_fitted(seen, is_history):
    table, people = (seen.pivot(index="date", columns="place", values=name) for name in ("cases", "people"))
    table = table.astype(float)
    table.iloc[20, 0] = np.nan
    weekly = WeeklyCounts(table, people, is_history)
    np.testing.assert_array_equal(weekly.as_counts(weekly.levels.to_numpy())[21:], table[21:])
    assert np.flatnonzero(np.isnan(weekly.growth(2)[3:-2, 0])).tolist() == [15, 17, 18, 19, 20]


def test_coupling_keeps_each_margin_and_takes_the_errors_correlation():
    rng = np.random.default_rng(1)
    errors = rng.multivariate_normal([0, 0], [[1, -0.8], [-0.8, 1]], 200)
    draws = rng.normal(size=(4000, 3))
    joint = coupled(draws, np.column_stack([errors, np.full(200, np.nan)]), rng)
    np.testing.assert_array_equal(np.sort(joint, axis=0), np.sort(draws, axis=0))
    np.testing.assert_allclose(np.corrcoef(joint.T)[0, 1:], [np.corrcoef(errors.T)[0, 1], 0], atol=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: {"counts": rows.tail(8 * 50)}, "a season needs 52"),
        (lambda rows: {"counts": rows.assign(date=rows.index // 8)}, "dates a week apart"),
        (lambda rows: {"counts": pd.concat([rows, rows.tail(1)], ignore_index=True)}, "one row at each time"),
        (lambda rows: {"counts": rows.assign(cases=rows["cases"].mask(rows["place"] == "03"))}, "'03' has no count"),
        (lambda rows: {"counts": rows.assign(cases=3)}, "never changes"),
        (lambda rows: {"counts": rows.assign(people=0)}, "people"),
        (lambda rows: {"history": rows.drop(columns="people")}, "In `history`.*people"),
        (lambda rows: {"history": rows.assign(date=rows["date"] + WEEK)}, "past the last count"),
        (lambda rows: {"holiday": "Christmas"}, "month and day"),
        (lambda rows: {"horizon": []}, "is empty"),
        (lambda rows: {"horizon": [0]}, "horizon"),
    ],
)
def test_bad_input_is_refused(seen, change, message):
    with pytest.raises(bp.InputError, match=message):
        bp.growth_forecast(**{"counts": seen, "horizon": 1, **KEYS, **change(seen)})
