"""Nowcasts of simulated reports."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_panels as bp
from tests.reporting.simulated import day, final, line_list

DATES = {"time": "onset", "reported": "received", "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def now():
    return bp.nowcast(final(cases_a_day=60), unit="region", as_of=day(89), max_delay=14, **DATES)


@pytest.fixture(scope="module")
def truth():
    rows = final(cases_a_day=60)
    rows = rows[rows["received"] <= rows["onset"] + pd.Timedelta(days=14)]
    return rows.groupby(["region", "onset"]).size().rename("cases").reset_index()


def test_the_false_decline_is_corrected(now, truth):
    table = now.summary(0.99).merge(truth)
    assert len(table) == 2 * (14 + 35)
    latest, complete = table[table["onset"] > day(82)], table[table["onset"] <= day(75)]
    assert latest["reported"].sum() < 0.7 * latest["cases"].sum()
    assert latest["mean"].sum() == pytest.approx(latest["cases"].sum(), rel=0.15)
    assert latest["cases"].between(latest["lower"], latest["upper"]).mean() > 0.9
    assert (complete[["reported", "lower", "upper"]].to_numpy() == complete[["cases"]].to_numpy()).all()
    assert (now.draws >= table["reported"].to_numpy()).all()


def test_later_reports_change_nothing(now):
    seen = bp.nowcast(line_list(cases_a_day=60).iloc[::-1], unit="region", max_delay=14, **DATES)
    np.testing.assert_array_equal(seen.draws, now.draws)


def test_the_delays_are_recovered(now):
    delays = now.delays().groupby("delay")[["probability", "cumulative"]].mean()
    true = stats.nbinom(3, 3 / 7).cdf(range(15))
    np.testing.assert_allclose(delays["cumulative"], true / true[-1], atol=0.03)
    assert delays["probability"].sum() == pytest.approx(1)


def test_a_forecast_goes_on_along_the_same_paths(now):
    both = now.forecast(3, with_nowcast=True)
    table = both.summary()
    is_ahead = (table["onset"] > now.as_of).to_numpy()
    np.testing.assert_array_equal(both.draws[..., ~is_ahead], now.draws)
    np.testing.assert_array_equal(both.draws[..., is_ahead], now.forecast(3).draws)
    last, following = (both.draws[0][:, np.flatnonzero(table["onset"] == day(at))].sum("row") for at in (89, 90))
    assert np.corrcoef(last, following)[0, 1] > 0.15
    assert float(following.mean() / last.mean()) == pytest.approx(1, abs=0.2)


def test_running_sums_start_from_the_older_counts(now, truth):
    sums = now.total(window=7).summary().set_index("onset")
    assert sums["mean"].iloc[0] == truth[truth["onset"].between(day(35), day(41))]["cases"].sum()
    hub = now.total("onset").to_hub(levels=[0.5], location="all")
    assert hub["horizon"].tolist() == list(range(-48, 1))


def test_a_saved_nowcast_has_the_same_numbers(now, tmp_path):
    now.save(tmp_path / "now.nc")
    saved = bp.load(tmp_path / "now.nc")
    np.testing.assert_array_equal(saved.draws, now.draws)
    np.testing.assert_array_equal(saved.forecast(2).draws, now.forecast(2).draws)
    assert (saved.as_of, saved.irregularities) == (now.as_of, now.irregularities)


def test_validation_replays_the_reports(now, truth):
    validation = now.validate(day(70), every=5, seed=1, progress=False)
    assert validation.origins.index.tolist() == [day(70), day(75)]
    scores = validation.scores.merge(truth)
    assert (scores["observed"] == scores["cases"]).all()
    assert validation.summary().index.tolist() == list(range(-13, 1))
    assert scores["wis"].mean() < (scores["observed"] - scores["reported"]).mean() / 3
    with pytest.raises(bp.InputError, match="start at 2024-03-16 or earlier"):
        now.validate(day(80))


def test_the_quick_exploration_agrees_with_the_sampler():
    options = DATES | {"step": "week", "max_delay": 3}
    quick, sampled = (bp.nowcast(line_list(days=210), method=method, **options) for method in ("auto", "nuts"))
    assert quick.fit.diagnostics["about_mode"]
    first, second = (each.summary().tail(2) for each in (quick, sampled))
    assert (abs(first["mean"] - second["mean"]) < 0.25 * second["sd"]).all()
    np.testing.assert_allclose(first["sd"], second["sd"], rtol=0.2)


def test_a_dozen_cases_are_enough():
    rows = line_list(days=25, cases_a_day=0.4)
    assert 6 <= len(rows) <= 14
    total = bp.nowcast(rows, **DATES).total().summary().iloc[0]
    assert total["lower"] <= len(final(days=25, cases_a_day=0.4)) <= total["upper"] < 3 * len(rows)


def test_a_formula_may_use_the_delay_and_the_report():
    formula = "cases ~ C(delay) + (1 | reported) + ar1()"
    own = bp.nowcast(line_list(days=140), step="week", max_delay=2, formula=formula, **DATES)
    assert "beta[C(delay)[T.2]]" in own.fit.summary().index
    last = own.to_hub(levels=[0.5]).iloc[-1]
    assert last["reference_date"] == last["target_end_date"] == own.as_of


def test_cases_without_a_date_are_reported_in_a_warning():
    rows = line_list(days=70)
    with pytest.warns(bp.ModelWarning, match="leave out 5 cases without a value of 'onset'"):
        found = bp.nowcast(rows.assign(onset=rows["onset"].mask(rows.index < 5)), step="week", **DATES)
    assert found.irregularities["undated"] == 5
    assert "chosen from the data" in repr(found)


@pytest.mark.usefixtures("empty_folder")
def test_the_plots_show_the_reports_the_outcomes_and_the_delays(now, truth):
    lines = {line.get_label(): line.get_ydata() for line in now.plot(observed=truth).axes[0].lines}
    assert lines["reported so far"][-1] == now.summary().query("region == 'north'")["reported"].iloc[-1]
    assert list(lines["outcome"]) == truth.query("region == 'north'")["cases"].tolist()[-15:]
    assert len(now.plot("delays").axes) == 2
