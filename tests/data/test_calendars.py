"""Numbers that stand for dates, and calendars that could be taken for each other."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests.support import mle

pytestmark = pytest.mark.filterwarnings("error::bayes_panels.ModelWarning")
WEEKS = [100 * year + week for year in (2023, 2024, 2025) for week in range(1, 53)][:-2]


def series(name, times):
    y = np.random.default_rng(1).poisson(20 * np.exp(np.sin(np.arange(len(times)) / 5)))
    return pd.DataFrame({name: times, "y": y})


def next_weeks(name, horizon=4, **options):
    return mle("y ~ 1", series(name, WEEKS), time=name, **options).forecast(horizon=horizon, seed=1).summary()[name]


@pytest.mark.parametrize("name", ["epiweek", "MMWR_week", "epi_wk"])
def test_a_name_declares_epidemiological_weeks(name):
    assert next_weeks(name).tolist() == [202551, 202552, 202553, 202601]


def test_a_forecast_says_when_the_two_kinds_of_week_part():
    assert next_weeks("week", 2).tolist() == [202551, 202552]
    assert next_weeks("week", step="week").tolist() == next_weeks("iso_week").tolist()
    with pytest.warns(bp.ModelWarning, match="week 53 on the way to 202601.*step='epi week'"):
        assert next_weeks("week").tolist() == [202551, 202552, 202601, 202602]


def test_statas_years_have_52_weeks(tmp_path):
    dates = [pd.Timestamp(year, 1, 1) + pd.Timedelta(weeks=week) for year in range(2016, 2020) for week in range(52)]
    series("week", dates).to_stata(tmp_path / "w.dta", convert_dates={"week": "tw"}, write_index=False)
    rows = bp.read_table(tmp_path / "w.dta")
    for step in (None, "stata week"):
        fit = mle("y ~ glarma(ar=1)", rows, "negative_binomial", time="week", step=step)
        assert fit.loglik == pytest.approx(mle("y ~ glarma(ar=1)", rows[["y"]], "negative_binomial").loglik)
        assert fit.forecast(horizon=1, seed=1).summary()["week"][0] == pd.Timestamp("2020-01-01")


@pytest.mark.parametrize("term", ["week", "poly(week, 2)", "I(week - 202301)"])
def test_a_coded_time_as_a_plain_number_is_pointed_out(term):
    mle("y ~ I(week > 202420) + C(week // 100) + steps(week)", series("week", WEEKS), time="week")
    with pytest.warns(bp.ModelWarning, match=r"plain number.*steps\(week\)"):
        mle(f"y ~ {term}", series("week", WEEKS), time="week")


def test_a_cycle_in_a_spreadsheets_day_numbers_counts_days_and_says_so():
    rows = series("date", 45000 + 7 * np.arange(120))
    mle("y ~ harmonics(date, 365.25, 1)", rows, time="date")
    with pytest.warns(bp.ModelWarning, match="counts days"):
        mle("y ~ harmonics(date, 52, 1)", rows, time="date")
    in_steps = mle("y ~ harmonics(steps(date), 52, 1, 'season')", rows, time="date")
    assert in_steps.loglik == pytest.approx(mle("y ~ harmonics(t, 52, 1)", rows.assign(t=range(120))).loglik)
