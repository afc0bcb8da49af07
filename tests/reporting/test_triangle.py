"""From reports to cells, with no fit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_panels as bp
from bayes_panels.reporting.calendar import find_calendar
from bayes_panels.reporting.cells import cell_table
from bayes_panels.reporting.reports import read_reports
from bayes_panels.reporting.triangle import build_triangle
from tests.reporting.simulated import day, final, line_list


def triangle_of(rows, count=None, units=(), as_of=None, step=None, max_delay=None):
    reports = read_reports(rows, "onset", "received", count, units, as_of)
    return reports, build_triangle(reports.merged(), find_calendar(reports, step), max_delay)


def cells_of(rows, **options):
    return cell_table(*triangle_of(rows, **options))


def numbered(*reports):
    return pd.DataFrame(reports, columns=["onset", "received", "n"])


def test_a_cell_is_zero_if_it_could_have_been_reported_and_unknown_if_not():
    _, triangle = triangle_of(numbered((1, 1, 4), (1, 3, 2), (3, 4, 5), (4, 4, 1)), "n", max_delay=2)
    np.testing.assert_array_equal(triangle.counts[0], [[4, 0, 2], [0, 0, 0], [0, 5, np.nan], [1, np.nan, np.nan]])


@given(st.integers(30, 85), st.sampled_from([None, "week", "2 days"]), st.sampled_from([None, 3]))
def test_no_later_report_changes_a_cell(last, step, max_delay):
    rows = final()
    later = pd.DataFrame(
        {"onset": [day(200), pd.NaT, day(-300)], "received": day(last + 1), "region": ["new", None, "x"]}
    )
    options = {"units": ("region",), "as_of": day(last), "step": step, "max_delay": max_delay}
    seen = cells_of(rows[rows["received"] <= day(last)], **options)
    pd.testing.assert_frame_equal(cells_of(pd.concat([later, rows]), **options), seen)


@given(st.lists(st.tuples(st.integers(1, 6), st.integers(0, 3), st.integers(-4, 9)), max_size=25))
def test_corrections_leave_no_negative_cell_and_keep_each_total(entries):
    rows = numbered((0, 0, 1), *((onset, onset + delay, n) for onset, delay, n in entries))
    _, triangle = triangle_of(rows, "n", as_of=9, max_delay=3)
    totals = rows.groupby("onset")["n"].sum().reindex(range(10), fill_value=0).clip(0)
    assert np.nanmin(triangle.counts) >= 0
    np.testing.assert_array_equal(np.nansum(triangle.counts[0], axis=1), totals)
    np.testing.assert_array_equal(triangle.so_far[0], totals)
    assert triangle.irregularities.corrections == -rows["n"].clip(upper=0).sum()


def test_late_and_undated_cases_are_counted():
    rows = numbered((1, 1, 4), (1, 5, 2), (np.nan, 3, 7), (4, 5, 1))
    _, triangle = triangle_of(rows, "n", max_delay=2)
    assert triangle.irregularities == (0, 2, 7, 0)
    assert triangle.so_far.tolist() == [[4, 0, 0, 1, 0]]


def test_a_backlog_counts_but_says_nothing_of_delays():
    rows = final()
    dumped = rows.assign(received=rows["received"].clip(lower=day(70)))
    (_, clean), (_, triangle) = (triangle_of(table, as_of=day(89), max_delay=30) for table in (rows, dumped))
    np.testing.assert_array_equal(triangle.so_far, clean.so_far)
    is_known = ~np.isnan(triangle.counts)
    np.testing.assert_array_equal(triangle.counts[is_known], clean.counts[is_known])
    assert (
        triangle.irregularities.backlog
        == ((rows["received"] <= day(70)) & rows["onset"].between(day(25), day(69))).sum()
    )
    assert triangle_of(dumped, as_of=day(89))[1].max_delay < 16


def test_stray_reports_before_a_backlog_do_not_hide_it():
    rows = final()
    is_stray = rows.index.isin([900, 1000])
    dumped = rows.assign(received=rows["received"].where(is_stray, rows["received"].clip(lower=day(70))))
    assert np.isnan(triangle_of(dumped, as_of=day(89), max_delay=10)[1].counts[0, :15]).all()


def test_the_cases_of_days_without_reports_come_with_the_next_report():
    rows = final(cases_a_day=40)
    holiday = pd.Timestamp("2024-03-13")
    rows["received"] = np.busday_offset(rows["received"].to_numpy("M8[D]"), 0, "forward", holidays=[holiday.date()])
    cells = cells_of(rows, as_of=day(88), max_delay=10)
    assert not {"Saturday", "Sunday"} & set(cells["report_day"])
    assert holiday not in set(cells["reported"])
    longest = cells.groupby("reported")["exposure"].max()
    assert longest[["2024-03-11", "2024-03-12", "2024-03-14", "2024-04-01"]].tolist() == [3, 1, 2, 3]
    assert (
        cells["cases"].sum()
        == triangle_of(rows, as_of=day(88), max_delay=10)[1].so_far[:, -cells["onset"].nunique() :].sum()
    )


@pytest.mark.parametrize("period", [2, 4, 7])
def test_a_schedule_of_reports_is_found_among_plain_numbers(period):
    rows = numbered(*((onset, -(-onset // period) * period, 30) for onset in range(1, 85)))
    cells = cells_of(rows, count="n", as_of=84, max_delay=7)
    assert not (cells["reported"] % period).any()
    assert cells["pending"].any()


def test_days_are_known_as_periods_and_as_codes():
    rows = line_list()
    expected = cells_of(rows)["report_day"]
    for convert in (lambda dates: dates.dt.to_period("D"), lambda dates: dates.dt.strftime("%Y%m%d").astype(int)):
        assert cells_of(rows.assign(onset=convert(rows["onset"]), received=convert(rows["received"])))[
            "report_day"
        ].equals(expected)


def test_a_quiet_units_first_cases_are_no_backlog():
    quiet = pd.DataFrame({"onset": day([80, 81, 82]), "received": day(83), "region": "quiet"})
    assert triangle_of(pd.concat([line_list(), quiet]), units=("region",))[1].irregularities.backlog == 0


def test_one_date_off_the_weekly_grid_is_named():
    rows = pd.DataFrame({"onset": day(7 * np.arange(30) + (np.arange(30) == 12)), "received": day(210)})
    with pytest.raises(bp.InputError, match="share a weekday, but row 12"):
        triangle_of(rows)


def test_versions_keep_a_unit_without_cases_and_the_last_date():
    versions = {"id": ["a", "a", "b"], "t": 1, "version": [1, 2, 1], "n": [3, 3, 0]}
    found = bp.reports_from(versions, time="t", as_of="version", count="n", unit="id")
    assert found[["id", "reported", "n"]].to_numpy().tolist() == [["a", 1, 3], ["a", 2, 0], ["b", 1, 0]]


def test_sparse_reports_close_no_day():
    assert (triangle_of(line_list(cases_a_day=0.3))[1].exposure == 1).all()


def test_weeks_of_daily_dates_end_at_the_date_of_the_nowcast():
    rows = line_list()
    _, triangle = triangle_of(rows, as_of=day(80), step="week", max_delay=4)
    assert triangle.so_far[0, -1] == ((rows["onset"] > day(73)) & (rows["received"] <= day(80))).sum()


@pytest.mark.parametrize("ends", ["ME", "SMS"])
def test_each_monthly_version_is_one_step_of_reports(ends):
    months = pd.date_range("2020-01-01", periods=16, freq="MS")
    versions = pd.date_range("2020-01-02", periods=40, freq=ends)[:: 1 if ends == "ME" else 2]
    rows = pd.DataFrame(
        [(month, versions[at + delay], 5 - delay) for at, month in enumerate(months) for delay in range(3)],
        columns=["onset", "received", "n"],
    )
    for as_of in versions[12:15]:
        _, triangle = triangle_of(rows, "n", as_of=as_of)
        assert triangle.calendar.axis.step_name == "1 month"
        np.testing.assert_array_equal(triangle.counts[0, :-2], np.tile([5, 4, 3], (len(triangle.steps) - 2, 1)))


def test_times_of_day_zones_and_periods_give_the_same_counts():
    rows = line_list()
    stamped = rows.assign(received=(rows["received"] + pd.Timedelta(hours=15)).dt.tz_localize("Europe/Berlin"))
    periods = rows.assign(**{name: rows[name].dt.to_period("D") for name in ("onset", "received")})
    for table in (stamped, periods):
        np.testing.assert_array_equal(*(triangle_of(each, as_of="2024-03-20")[1].counts for each in (rows, table)))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"received": lambda rows: rows["received"].mask(rows.index == 7, day(-1))}, {}, "before its event, but row 7"),
        ({"received": lambda rows: rows["received"].mask(rows.index == 7)}, {}, "'received' is missing in row 7"),
        ({"onset": lambda rows: rows["onset"].astype(str)}, {}, "neither dates nor numbers"),
        ({"onset": 3}, {}, "holds dates, and the other does not"),
        ({"n": 0.5}, {"count": "n"}, "must be a whole number, but is 0.5 in row 0"),
        ({"delay": 1}, {"unit": "delay"}, "makes a column 'delay'"),
        ({}, {"as_of": "2023-01-01"}, "Nothing was reported by 2023-01-01"),
        ({}, {"max_delay": 200}, "too few to learn delays of up to 200"),
        ({}, {"step": "hour"}, "whole days, weeks or months"),
        ({}, {"formula": "y ~ delay"}, "begins 'cases ~'"),
        ({"id": lambda rows: rows.index}, {"unit": "id"}, "pass the limit of 250,000 cells"),
    ],
)
def test_faulty_reports_are_refused_with_their_cause(change, options, message):
    with pytest.raises(bp.InputError, match=message):
        bp.nowcast(line_list().assign(**change), time="onset", reported="received", **options)


def test_versions_become_the_reports_that_made_them():
    reports = line_list().groupby(["region", "onset", "received"]).size().rename("n").reset_index()
    versions = reports.assign(n=reports.groupby(["region", "onset"])["n"].cumsum()).sample(frac=1, random_state=0)
    found = bp.reports_from(versions, time="onset", as_of="received", count="n", unit="region")
    pd.testing.assert_frame_equal(found, reports.rename(columns={"received": "reported"}))
    with pytest.raises(bp.InputError, match="name the series with `unit=`"):
        bp.reports_from(versions, time="onset", as_of="received", count="n")
