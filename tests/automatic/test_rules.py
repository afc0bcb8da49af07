"""The rules that write an automatic forecast's models. Nothing here is fitted."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.automatic.coupling import coupled, past_movements
from bayes_panels.automatic.groups import alike_groups
from bayes_panels.automatic.level_shifts import level_shifts
from bayes_panels.automatic.members import choose_members
from bayes_panels.automatic.notes import remarks
from bayes_panels.automatic.panel import read_panel
from bayes_panels.forecast.responses import Paths


def panel_of(times, units="a", mean=30, period=None, change=lambda rows: rows):
    rows = pd.DataFrame({"g": list(units)}).merge(pd.DataFrame({"when": times}), how="cross")
    rows = change(rows.assign(y=np.random.default_rng(1).poisson(mean, len(rows)).astype(float)))
    return read_panel(bp.Model("y ~ 1", rows, family="poisson", time="when", unit="g")._spec, None, 2, period)


def dates(count, freq):
    return pd.date_range("2015-01-01", periods=count, freq=freq)


@pytest.mark.parametrize(
    ("times", "period", "seasons"),
    [
        (dates(30, "MS"), None, "offset(log(days)) + working_share + harmonics(step, 12, 1) + (1 | season) + "),
        (pd.period_range("2015", periods=15, freq="M"), None, "offset(log(days)) + working_share + (1 | season) + "),
        (dates(8, "ME"), None, "offset(log(days)) + "),
        (dates(12, "QS"), None, "(1 | season) + "),
        (dates(110, "W"), None, "harmonics(step, 52.18, 3) + "),
        (dates(40, "W"), None, ""),
        (dates(30, "D"), None, "(1 | day_of_week) + "),
        (dates(500, "D"), None, "harmonics(step, 365.25, 2) + (1 | day_of_week) + "),
        (dates(400, "h"), None, "(1 | hour_of_day) + (1 | day_of_week) + "),
        (dates(9, "YS"), None, ""),
        (range(30), None, ""),
        (range(30), 7, "(1 | season) + "),
    ],
)
def test_the_seasons_follow_the_calendar_and_the_history(times, period, seasons):
    assert choose_members(panel_of(times, period=period), False)["level"][0].formula == f"y ~ {seasons}trend()"


def test_weekly_counts_and_neighbours_bring_the_epidemic_unless_a_unit_is_silent():
    assert "epidemic" in choose_members(panel_of(dates(20, "W"), "ab"), False)
    assert "epidemic" not in choose_members(panel_of(dates(20, "MS"), "ab"), False)
    assert "epidemic" not in choose_members(panel_of(dates(5, "YS"), "ab"), True)
    assert "epidemic('neighbours'" in choose_members(panel_of(dates(20, "MS"), "ab"), True)["epidemic"][0].formula
    assert "epidemic" not in choose_members(panel_of(dates(20, "W"), "ab", change=lambda rows: rows[:-6]), False)


def test_an_epidemic_that_is_mostly_zeros_has_no_random_walk():
    assert list(choose_members(panel_of(dates(20, "W"), "ab", mean=0.2), False)) == ["reverting", "epidemic"]


def test_sparse_units_have_no_walk_or_season_of_their_own():
    formula = choose_members(panel_of(dates(36, "MS"), "abc", mean=0.8), False)["level"][0].formula
    assert formula.endswith("(1 | season) + (1 | g) + trend() + ar1(per=g)")


def test_the_notes_count_what_is_left_out():
    notes = " ".join(remarks(panel_of(range(230), change=lambda rows: rows.drop([100, 101]))))
    assert all(text in notes for text in ("give `period`", "not 30 older counts", "2 counts are blank or have no row"))


def test_a_shift_of_level_is_found_beside_a_season_and_a_gap_but_an_outlier_is_none():
    steps = np.arange(60)
    logs = np.random.default_rng(1).normal(0, 0.05, (200, 60)) + 0.3 * np.cos(2 * np.pi * steps / 12)
    logs[:, 10:13] = np.nan
    logs[0, 40:] -= 0.5
    logs[1, -1] += 0.3
    shifts = level_shifts(logs, 12)
    assert np.flatnonzero(shifts[0]).tolist() == [40]
    assert shifts[0, 40] == pytest.approx(-0.5, abs=0.12)
    assert not shifts[1].any()
    assert shifts[2:].any(axis=1).mean() < 0.05


def test_series_are_grouped_by_how_they_move():
    logs = np.random.default_rng(1).normal(size=(20, 100)) * np.tile([0.05, 0.5], 10)[:, None]
    groups = alike_groups(logs, np.full(20, 1000.0), [1, 12])
    assert sorted(group.tolist() for group in groups) == [list(range(0, 20, 2)), list(range(1, 20, 2))]


def test_coupling_keeps_each_groups_paths_and_gives_them_their_past_correlation():
    rng = np.random.default_rng(1)
    logs = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 2000).T.cumsum(axis=1)
    parts = [Paths(y, 2 * y) for y in rng.normal(size=(2, 2000, 1))]
    paths = coupled(parts, past_movements(logs, [np.array([0]), np.array([1])], 1), rng)
    assert np.corrcoef(paths.y.T)[0, 1] == pytest.approx(0.7, abs=0.05)
    np.testing.assert_array_equal(np.sort(paths.y[:, 1]), np.sort(parts[1].y[:, 0]))
    np.testing.assert_array_equal(paths.mean, 2 * paths.y)
