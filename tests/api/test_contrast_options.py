"""A row's own value, the two sides, cumulative probabilities and draws of a contrast, against sums made by hand."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayes_panels as bp
from tests.support import mle, wards


@cache
def counts():
    return mle("y ~ x + g")


@cache
def ranks():
    return mle("rank ~ x + treated", family="cumulative")


@cache
def posterior():
    return bp.Model("y ~ x + (1 | id)", wards(), family="poisson").fit(method="approximate", seed=1, progress=False)


def test_none_is_the_value_that_each_row_has():
    fit, rows = counts(), wards()
    beta = fit.summary()["estimate"]
    reference = fit.fitted() * np.exp(beta["beta[x]"] * (-1 - rows["x"]))
    attributable = (fit.fitted() - reference).groupby(rows["site"]).sum()
    np.testing.assert_allclose(fit.contrast({"x": (-1, None)}, by="site", combine="sum")["estimate"], attributable)
    np.testing.assert_allclose(fit.contrast({"x": (None, -1)}, by="site", combine="sum")["estimate"], -attributable)
    by_level = fit.contrast({"g": ("a", None)}, by="g", scale="ratio")["estimate"]
    np.testing.assert_allclose(by_level, [1, *np.exp(beta.filter(like="beta[g"))])


def test_new_rows_need_a_column_whose_own_value_is_used():
    new = pd.DataFrame({"g": ["a"], "x": [2.0]})
    expected = counts().contrast({"x": (0, 2)}, rows=new[["g"]])
    pd.testing.assert_frame_equal(counts().contrast({"x": (0, None)}, rows=new), expected)
    for change in ((0, None), (None, 0)):
        with pytest.raises(bp.InputError, match="lack the column 'x'"):
            counts().contrast({"x": change}, rows=new[["g"]])


def test_own_values_pass_through_feedback():
    fit = mle("y ~ treated + glarma(ar=1)", time="t", unit="id")
    own, both = (fit.contrast({"treated": (0, second)}, by="treated")["estimate"] for second in (None, 1))
    assert own[0] == 0 and own[1] == both[1]


def test_the_sides_are_the_expected_responses_that_are_compared():
    table = counts().contrast({"x": (0, None)}, combine="sum", sides=True)
    assert list(table)[3:] == ["first", "first_lower", "first_upper", "second", "second_lower", "second_upper"]
    pd.testing.assert_frame_equal(table.iloc[:, :3], counts().contrast({"x": (0, None)}, combine="sum"))
    row, total = table.iloc[0], wards()["y"].sum()
    assert row["second"] == pytest.approx(total) and row["second"] - row["first"] == pytest.approx(row["estimate"])
    assert row["second_upper"] - row["second_lower"] == pytest.approx(2 * 1.645 * total**0.5, rel=0.05)


def test_cumulative_odds_ratios_of_one_row_are_the_proportional_odds():
    fit = ranks()
    beta = fit.summary()["estimate"]
    row = pd.DataFrame({"treated": [0]})
    table = fit.contrast({"x": (0, 1)}, rows=row, scale="odds_ratio", cumulative=True, sides=True)
    assert table["rank"].tolist() == [1, 2]
    np.testing.assert_allclose(table["estimate"], np.exp(beta["beta[x]"]))
    np.testing.assert_allclose(table["first"], special.expit(-beta.filter(like="threshold")))


def test_cumulative_differences_add_up_those_of_the_levels():
    each, above = (ranks().contrast({"x": 1}, by="site", cumulative=flag) for flag in (False, True))
    expected = each[each["rank"] >= 1].groupby("site")["estimate"].sum()
    np.testing.assert_allclose(above.query("rank == 1")["estimate"], expected)
    assert above["site"].tolist() == [0, 0, 1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize("fit", [counts, posterior])
def test_the_draws_are_those_behind_the_table(fit):
    table, draws = (fit().contrast({"x": 1}, by="site", draws=flag) for flag in (False, True))
    assert draws.dims == ("chain", "draw", "row") and draws["site"].values.tolist() == table["site"].tolist()
    np.testing.assert_allclose(draws.quantile([0.05, 0.95], ("chain", "draw")).T, table[["lower", "upper"]])
    both = fit().contrast({"x": 1}, by="site", draws=True, sides=True)
    np.testing.assert_allclose(both["second"] - both["first"], draws)


def test_options_that_do_not_apply_are_refused():
    with pytest.raises(bp.InputError, match="Both values of 'x' are None"):
        counts().contrast({"x": (None, None)})
    with pytest.raises(bp.InputError, match="for ordered categories"):
        counts().contrast({"x": 1}, cumulative=True)
    with pytest.raises(bp.InputError, match="`draws` must be one of False, True"):
        counts().contrast({"x": 1}, draws=500)
    with pytest.raises(bp.InputError, match=r"use contrast\(\)"):
        counts().plot_contrast({"x": 1}, sides=True)
