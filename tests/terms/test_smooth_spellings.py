"""A smooth is the same curve, however its covariate, its levels and its options are written."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests.support import mle, wards


@pytest.mark.parametrize(
    ("written", "by"),
    [
        ("treated", "treated"),
        ("x + treated", "treated"),
        ("I(treated == 0)", "treated"),
        ("relevel(g, 'b')", "g"),
        ("C(g, Sum)", "g"),
        ("I(g == 'b') + I(g == 'c')", "g"),
    ],
)
def test_the_levels_means_are_added_only_where_the_formula_lacks_them(written, by):
    found, expected = (mle(f"y ~ {terms} + s(x, k=5, by={by})") for terms in (written, "1"))
    assert (found.loglik, found.aic) == pytest.approx((expected.loglik, expected.aic), abs=1e-3)
    np.testing.assert_allclose(found.effects("s")["mean"], expected.effects("s")["mean"], atol=5e-3)


@pytest.mark.parametrize("term", ["s(x)", "s(x, period=0.5, k=4)", "cr(x, df=4)"])
def test_values_that_differ_by_rounding_are_one_knot(term):
    rng = np.random.default_rng(0)
    steps, start = rng.integers(0, 5, 200), np.round(rng.uniform(0, 20, 200), 1)
    y = rng.poisson(np.exp(2 + np.sin(0.8 * steps)))
    tables = (pd.DataFrame({"x": x, "y": y}) for x in (0.1 * steps, (start + 0.1 * steps) - start))
    clean, noisy = (mle(f"y ~ {term}", rows) for rows in tables)
    assert noisy.loglik == pytest.approx(clean.loglik, abs=1e-4)


@pytest.mark.parametrize(
    ("arithmetic", "plain"),
    [
        ("s(x, period=2 * pi, k=2 + 3)", f"s(x, period={2 * np.pi}, k=5)"),
        ("s(x, period=pi)", f"s(x, period={np.pi})"),
        ("harmonics(t, 24 / 2, 1 + 1)", "harmonics(t, 12, 2)"),
        ("seasonal(2^2)", "seasonal(4)"),
        ("glarma(ar=[1, 1 + 2])", "glarma(ar=[1, 3])"),
        ("lags(x, 4 - 2, fill=0)", "lags(x, 2, fill=0)"),
    ],
)
def test_arithmetic_works_inside_any_call(arithmetic, plain):
    first, second = (mle(f"y ~ {terms}", time="t", unit="id") for terms in (arithmetic, plain))
    assert first.loglik == pytest.approx(second.loglik)


def test_a_curve_of_many_knots_is_drawn_through_more_points():
    fit = mle("y ~ s(x, k=50)")
    assert len(fit.effects("s")) > 200 and len(fit.plot_response("x").axes[0].lines[0].get_xdata()) >= 180


def test_a_curve_in_time_is_drawn_over_dates():
    rows = wards().assign(month=lambda rows: pd.date_range("2020-01-01", periods=15, freq="MS")[rows["t"]])
    drawn = mle("y ~ s(month, k=5)", rows, time="month").plot("s").axes[0].lines[0].get_xdata()
    assert (drawn[0], drawn[-1]) == (rows["month"].min(), rows["month"].max())


@pytest.mark.parametrize("formula", ["y ~ x; zero ~ .", "y ~ .^2", "y ~ (. | id)"])
def test_a_dot_is_answered_in_any_part_of_a_formula(formula):
    with pytest.raises(bp.InputError, match=r"does not take '\.'"):
        mle(formula, family="zero_inflated_poisson")
