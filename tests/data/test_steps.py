"""A regular calendar is found as such, and a step that the times contradict is never used in silence."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests.support import data_file, mle

pytestmark = pytest.mark.filterwarnings("error::bayes_panels.ModelWarning")
COUNT, AHEAD, GAPS = 120, 5, [30, 31, 77]
COUNTS = np.random.default_rng(2).poisson(8 * np.exp(0.4 * np.sin(np.arange(COUNT) / 2)))


def dates(frequency, start="2018-01-05"):
    return pd.date_range(start, periods=COUNT + AHEAD, freq=frequency)


def fit(times, terms="glarma(ar=1)", **options):
    return mle(f"y ~ {terms}", pd.DataFrame({"when": times[:COUNT], "y": COUNTS}).drop(GAPS), time="when", **options)


@cache
def counted():
    return fit(np.arange(COUNT)).loglik


FREQUENCIES = ["14D", "28D", "10D", "2MS", "6ME", "BME", "BMS", "BQE", "WOM-2TUE", "SMS"]
CALENDARS = {
    **{name: (dates(name), None) for name in FREQUENCIES},
    "business days": (dates("B"), "business day"),
    "last Fridays": (dates(pd.offsets.LastWeekOfMonth(weekday=4)), None),
    "six-day weeks": (dates(pd.offsets.CDay(weekmask="1111110")), "Mon Tue Wed Thu Fri Sat"),
    "year and month": (dates("MS").strftime("%Y%m").astype(int), None),
    "year and week": (dates("W-MON", "2019-06-03").strftime("%G%V").astype(int), None),
    "year, month and day": (dates("D").strftime("%Y%m%d").astype(int), None),
    "a spreadsheet's months": ((dates("MS") - pd.Timestamp("1899-12-30")).days, None),
    "a spreadsheet's weeks": (45_000 + 7 * np.arange(COUNT + AHEAD), None),
}


@pytest.mark.parametrize(("times", "step"), CALENDARS.values(), ids=CALENDARS)
def test_a_calendar_gives_the_fit_of_counted_steps_and_goes_on(times, step, tmp_path):
    fit(times, step=step).save(tmp_path / "fit.nc")
    found = bp.load(tmp_path / "fit.nc")
    assert found.loglik == pytest.approx(counted())
    assert list(found.forecast(horizon=AHEAD, seed=1).summary()["when"]) == list(times[COUNT:])


@pytest.mark.parametrize(
    ("times", "way_out"),
    [
        (dates("7D") + pd.to_timedelta(1 * (np.arange(COUNT + AHEAD) == 40), "D"), r"uneven.*to_period\('W'\)"),
        (1400 + 5 * np.arange(COUNT), "step=5"),
        (dates("B"), "step='business day'"),
        (dates("MS").strftime("%y%m").astype(int), "1812 is followed by 1901"),
    ],
    ids=["a day late", "years in fives", "working days", "short years"],
)
@pytest.mark.filterwarnings("ignore::bayes_panels.ConvergenceWarning")
def test_times_that_contradict_the_step_are_pointed_out(times, way_out):
    with pytest.warns(bp.ModelWarning, match=f"One step of 'when'.*{way_out}"):
        fit(times)


def test_a_model_that_ignores_time_draws_no_such_warning():
    assert fit(1400 + 5 * np.arange(COUNT), "1").converged


def test_a_weekend_has_no_place_among_business_days():
    with pytest.raises(bp.InputError, match="a Saturday"):
        fit(dates("D"), step="business day")


def test_a_plain_count_is_not_taken_for_dates():
    assert all(fit(first + np.arange(COUNT)).loglik == pytest.approx(counted()) for first in (1901, 20_011, 200_001))


def test_dates_centuries_apart_keep_their_steps():
    years = np.arange("1550", "2155", 5, "M8[Y]").astype("M8[s]")
    assert fit(years).forecast(horizon=1, seed=1).summary()["when"][0].year == 2150


@pytest.mark.parametrize(
    ("name", "response", "time", "unit"),
    [
        ("boat_race", "cambridge_win", "year", None),
        ("gss", "not_wrong_at_all", "year", "race"),
        ("asthma", "Count", "date", None),
        ("polio", "Cases", "date", None),
        ("political_terror", "terror", "year", "country"),
        ("berlin_norovirus", "cases", "t", "district"),
        ("german_influenza", "cases", "t", "district"),
        ("car_parts", "sold", "month", "part"),
        ("swiss_ili", "cases", "date", None),
        ("australia_road_crashes", "count", "month", "state"),
        ("nimh_schizophrenia", "severity", "week", "id"),
        ("ozone_marylebone", "o3", "timestamp", None),
    ],
)
def test_the_example_data_draw_no_warning(name, response, time, unit):
    data_file("manifest.json")
    model = bp.Model(f"{response} ~ ar1()", bp.datasets.load(name), family="gaussian", time=time, unit=unit)
    assert "ar1_rho" in model.priors
