"""Running sums, and the plots and hub tables of totals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_panels as bp
from tests.support import wards


@pytest.fixture(scope="module")
def rows():
    table = wards()
    table["week"] = pd.date_range("2024-01-06", periods=15, freq="7D")[table["t"]]
    return table.assign(wing=np.where(table["id"] < 5, "east", "west")).sample(frac=1, random_state=1)


@pytest.fixture(scope="module")
def forecast(rows):
    fit = bp.Model("y ~ (1 | id)", rows[rows["t"] < 12], family="poisson", time="week", unit="id").fit_mle()
    return fit.forecast(rows[rows["t"] >= 12], seed=1, draws=50)


def completed(rows, forecast, path):
    """Return the table with one path in place of its later responses."""
    table = rows.copy()
    table.loc[table["t"] >= 12, "y"] = forecast.draws[0, path].to_numpy()
    return table


@given(window=st.integers(1, 13), by=st.sampled_from([[], ["id"], ["wing"], ["wing", "id"]]), path=st.integers(0, 49))
def test_a_running_sum_is_the_rolling_sum_of_the_known_responses_and_a_path(rows, forecast, window, by, path):
    by_week = completed(rows, forecast, path).groupby([*by, "week"])["y"].sum()
    rolling = (by_week.groupby(by) if by else by_week).transform(lambda sums: sums.rolling(window).sum())
    expected = rolling.reset_index().query("week >= '2024-03-30'")
    total = forecast.total(by, window=window)
    assert total.summary()[[*by, "week"]].to_numpy().tolist() == expected[[*by, "week"]].to_numpy().tolist()
    np.testing.assert_array_equal(total.draws[0, path], expected["y"])


def test_a_window_that_begins_before_the_data_has_no_row(forecast):
    assert len(forecast.total(window=14).summary()) == 2
    with pytest.raises(bp.InputError, match="No window of 16 steps"):
        forecast.total(window=16)


def test_a_window_over_a_missing_response_is_nan_and_says_so(rows):
    past = rows[(rows["t"] < 12) & ~((rows["t"] == 10) & (rows["id"] == 3))]
    fit = bp.Model("y ~ 1", past, family="poisson", time="t", unit="id").fit_mle()
    with pytest.warns(bp.ModelWarning, match=r"neither a response nor a forecast.*id 3, t 12"):
        table = fit.forecast(horizon=2, seed=1, draws=20).total("id", window=3).summary()
    assert table.loc[table["mean"].isna(), ["id", "t"]].to_numpy().tolist() == [[3, 12]]


@pytest.mark.parametrize(("by", "message"), [("month(week)", "cannot name"), ("t", "stay the same within a series")])
def test_a_running_sum_refuses_groups_that_change_with_time(forecast, by, message):
    with pytest.raises(bp.InputError, match=message):
        forecast.total(by, window=2)


def test_one_hub_table_holds_the_units_and_their_total(forecast):
    units, total = forecast.to_hub("flu", samples=2), forecast.total("week").to_hub("flu", samples=2, location="US")
    assert list(total.columns) == list(units.columns)
    assert set(total["location"]) == {"US"}
    assert sorted(set(total["horizon"])) == [1, 2, 3]
    sums = units.query("output_type == 'sample'").groupby(["horizon", "output_type_id"])["value"].sum()
    assert sums.tolist() == total.query("output_type == 'sample'")["value"].tolist()


def test_a_total_over_times_stands_at_its_last_time_in_a_hub_table(forecast):
    table = forecast.total("wing").to_hub(levels=[0.5])
    assert table[["location", "horizon"]].to_numpy().tolist() == [["east", 3], ["west", 3]]
    with pytest.raises(bp.InputError, match="take theirs from id"):
        forecast.to_hub(location="US")


def drawn(axes, label):
    (line,) = (line for line in axes.lines if line.get_label() == label)
    return np.asarray(line.get_ydata(), float)


@pytest.mark.usefixtures("empty_folder")
def test_a_totals_plot_sums_the_past_and_the_outcomes(rows, forecast):
    (axes,) = forecast.total("week").plot(observed=rows).axes
    sums = rows.groupby("week")["y"].sum().to_numpy()
    np.testing.assert_array_equal(drawn(axes, "observed"), sums[:12])
    np.testing.assert_array_equal(drawn(axes, "outcome"), sums[12:])
    assert len(forecast.total("wing").plot().axes) == 2


@pytest.mark.usefixtures("empty_folder")
def test_outcomes_are_matched_by_unit_and_time(rows, forecast):
    (axes,) = forecast.plot(units=[7], observed=rows[["id", "week", "y"]].iloc[::-1]).axes
    np.testing.assert_array_equal(drawn(axes, "outcome"), rows.query("id == 7 and t >= 12").sort_values("t")["y"])
    with pytest.raises(bp.InputError, match="lack the column 'y'"):
        forecast.plot(observed=rows[["id", "week"]])
    with pytest.raises(bp.InputError, match="No observed row"):
        forecast.plot(observed=rows[rows["t"] < 12])


def test_rows_that_share_a_time_are_told_apart_by_their_covariates():
    rows = pd.DataFrame({"t": np.repeat(range(20), 2), "u": ["a", "b"] * 20, "y": [8, 108] * 20})
    fit = bp.Model("y ~ u", rows.assign(after=rows["t"] > 13), family="poisson", time="t", hold_out="after").fit_mle()
    imputed = fit.impute(seed=1)
    assert imputed.total("u")._subject.outcomes(rows.iloc[::-1]).tolist() == [48, 648]
    assert imputed.total("t").to_hub(levels=[0.5])["horizon"].tolist() == [1, 2, 3, 4, 5, 6]
    with pytest.raises(bp.InputError, match="more rows at each time than are predicted"):
        fit.forecast(pd.DataFrame({"t": [20], "u": "a"})).total(window=3)
