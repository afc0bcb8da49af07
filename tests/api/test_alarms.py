"""Alarms for responses that are too high."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_panels as bp
from bayes_panels.checks.outbreaks import Scores, judge


def weeks(units=1, times=120, seed=1):
    rng = np.random.default_rng(seed)
    unit, t = np.indices((units, times)).reshape(2, -1)
    wave = np.convolve(rng.normal(0, 0.1, len(t) + 2), [1, 1, 1], "valid")
    week = pd.date_range("2020-01-06", periods=times, freq="7D")[t]
    return pd.DataFrame({"id": unit, "t": t, "week": week, "y": rng.poisson(20 * np.exp(wave))})


def fitted(rows, terms="1", family="negative_binomial", **options):
    return bp.Model(f"y ~ {terms}", rows, family=family, time="t", unit="id", **options).fit_mle()


@pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning", "ignore::bayes_panels.ConvergenceWarning")
@pytest.mark.parametrize("terms", ["ar1()", "glarma(ar=1, residuals='score')", "log1p(lag(y))", "epidemic()"])
def test_a_long_outbreak_cannot_hide_itself(terms):
    rows = weeks()
    rows.loc[rows["t"] >= 100, "y"] *= 4
    table = fitted(rows, terms, "poisson").alarms(100)
    assert table["alarm"].all()
    assert table["expected"].max() < 26


def test_past_outbreaks_do_not_raise_the_threshold():
    rows = weeks()
    with_outbreaks = rows.assign(y=rows["y"] * np.where(rows["t"] % 30 // 3 == 2, 6, 1))
    clean, untidy = (fitted(table).alarms(112)["threshold"].mean() for table in (rows, with_outbreaks))
    assert untidy == pytest.approx(clean, rel=0.08)


def test_no_later_row_and_no_start_changes_a_result():
    rows = weeks(units=2).sample(frac=1, random_state=0)
    table = fitted(rows, "scale(t) + C(id)").alarms(90)
    changed = fitted(rows.assign(y=rows["y"] + 100 * (rows["t"] > 101)), "scale(t) + C(id)").alarms(98)
    pd.testing.assert_frame_equal(changed[changed["t"] <= 101], table[table["t"].between(98, 101)])
    assert table.index.equals(rows.index[rows["t"] >= 90])


def test_false_alarms_are_as_rare_as_promised():
    rows = weeks(units=40).assign(y=np.random.default_rng(4).negative_binomial(20, 0.5, 4800))
    table = fitted(rows).alarms(88, prob=0.95)
    assert 0.03 < table["alarm"].mean() < 0.07
    assert table["alarm"].equals(table["p_value"] < 0.05)
    assert table["alarm"].equals(table["observed"] > table["threshold"])


@given(
    st.floats(0.05, 200), st.integers(0, 300), st.integers(0, 300), st.sampled_from([0.8, 0.99, 0.999]), st.booleans()
)
def test_the_threshold_is_the_highest_response_without_an_alarm(mean, y, before, prob, is_discrete):
    rng = np.random.default_rng(0)
    simulated = rng.poisson(mean, (2, 4000)) + (not is_discrete) * rng.random((2, 4000))
    scores, earlier = Scores(simulated[0]), (before, Scores(simulated[1]))
    threshold, p_value = judge(y, scores, earlier, prob, is_discrete=is_discrete)
    assert (p_value < 1 - prob) == (y > threshold)


def test_two_raised_weeks_say_more_than_one():
    rows = weeks().assign(y=np.random.default_rng(1).poisson(100, 120))
    p_values = []
    for before in (100, 122):
        rows.loc[[118, 119], "y"] = before, 122
        p_values.append(fitted(rows, family="poisson").alarms()["p_value"].item())
    assert p_values[1] < 0.01 < p_values[0]


def test_a_week_without_cases_raises_no_alarm_after_a_rare_one():
    rows = pd.DataFrame({"id": 0, "t": range(600), "y": np.isin(range(600), [100, 598]).astype(int)})
    table = fitted(rows, family="poisson").alarms(599).iloc[0]
    assert (table["alarm"], table["threshold"]) == (False, 0)


def test_a_unit_without_history_does_not_stop_the_others():
    rows = weeks(units=3).query("id < 2 or t > 115")
    with pytest.warns(bp.ModelWarning, match=r"The baseline cannot predict row 359 \(id 2"):
        table = fitted(rows, "C(id)").alarms()
    assert table["p_value"].isna().tolist() == [False, False, True]
    assert table["observed"].notna().all()


def test_dates_gaps_and_blank_responses_take_part(tmp_path):
    rows = weeks(units=2).drop([50, 116]).assign(y=lambda table: table["y"].mask(table.index == 239))
    model = bp.Model("y ~ harmonics(week, 52, 1)", rows, family="negative_binomial", time="week", unit="id")
    model.fit(method="approximate", seed=1).save(tmp_path / "fit.nc")
    table = bp.load(tmp_path / "fit.nc").alarms("2022-03-21")
    assert list(table) == ["id", "week", "observed", "expected", "threshold", "p_value", "alarm"]
    assert table.index.tolist() == [115, 117, 118, 119, 235, 236, 237, 238, 239]
    assert table.loc[239, ["observed", "p_value"]].isna().all()
    assert table["threshold"].between(25, 45).all()


def test_too_little_history_names_a_start_that_works():
    fit = fitted(weeks())
    with pytest.raises(bp.InputError, match=r"too little history.*Start at 24 or later"):
        fit.alarms(23)
    assert len(fit.alarms(24)) == 96
    with pytest.raises(bp.InputError, match="No response lies at or after"):
        fit.alarms(120)


@pytest.mark.usefixtures("empty_folder")
def test_the_plot_shows_the_most_urgent_unit_first():
    rows = weeks(units=3)
    rows.loc[rows.index[-1], "y"] = 99
    fit = fitted(rows)
    axes = fit.plot_alarms(fit.alarms(110)).axes[0]
    assert axes.get_title() == "id 2"
    assert 99 in next(line for line in axes.lines if line.get_label() == "alarm").get_ydata()
