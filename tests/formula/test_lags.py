"""lags() against columns that are built by joining on time."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests.panel_twin import model_of, panel

pytestmark = pytest.mark.filterwarnings("error")
DATA = panel(units=5, length=30)
BASIS = np.array([[1.0, 0], [1, 1], [1, 3]])


def lagged(data, count):
    known = data.set_index(["unit", "t"])["x"]
    return np.column_stack([known.reindex(zip(data["unit"], data["t"] - k, strict=True)) for k in range(1, count + 1)])


def columns_of(term, data=DATA, **options):
    spec = model_of(f"0 + {term}", data, **options)._spec
    return pd.DataFrame(spec.rows.restore(spec.fixed.matrix.T).T, columns=spec.fixed.design.labels)


def test_lags_follow_time_within_a_unit_and_fill_stands_for_unknown_ones():
    found = columns_of("lags(x, 3, fill=-2.5)")
    assert list(found.columns) == ["x_lag1", "x_lag2", "x_lag3"]
    np.testing.assert_allclose(found, np.nan_to_num(lagged(DATA, 3), nan=-2.5))


def test_a_lag_of_a_monthly_series_is_a_month():
    dated = DATA.assign(t=pd.date_range("2019-11", periods=40, freq="MS")[DATA["t"]])
    pd.testing.assert_frame_equal(columns_of("lags(x, 2, fill=0)", dated), columns_of("lags(x, 2, fill=0)"))


def test_the_polynomials_are_the_papers():
    v = np.arange(1, 12) / 12
    arch = v * (1 - v)
    basis = np.column_stack([v, arch, (1 - 2 * v) * arch, (1 - 14 / 3 * v + 14 / 3 * v**2) * arch])
    found = columns_of("lags(x, 11, basis='poly', degrees=[1, 2, 3, 4], fill=0)")
    assert list(found.columns) == ["x_poly1", "x_poly2", "x_poly3", "x_poly4"]
    np.testing.assert_allclose(found, np.nan_to_num(lagged(DATA, 11)) @ basis, atol=1e-12)
    pd.testing.assert_frame_equal(columns_of("lags(x, 11, basis='poly', fill=0)"), found.iloc[:, :3])


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_default_polynomials_suit_few_lags(count):
    assert np.linalg.matrix_rank(columns_of(f"lags(x, {count}, basis='poly', fill=0)")) == count


@pytest.mark.parametrize("name", ["B", "'B'"])
@pytest.mark.parametrize("basis", [BASIS, BASIS[:, 1]])
def test_a_users_basis(name, basis):
    found = columns_of(f"lags(x, 3, basis={name}, fill=0)", arrays={"B": basis})
    assert list(found.columns) == ["x_B1", "x_B2"][: basis.ndim]
    np.testing.assert_allclose(found, np.nan_to_num(lagged(DATA, 3)) @ basis.reshape(3, -1))


def test_lags_of_an_expression_and_in_an_interaction():
    np.testing.assert_allclose(columns_of("lags(exp(x), 2, fill=1)"), np.exp(np.nan_to_num(lagged(DATA, 2))))
    np.testing.assert_allclose(columns_of("lags(x, 2, fill=0):w"), np.nan_to_num(lagged(DATA, 2)) * DATA[["w"]].values)


@pytest.mark.parametrize("rest", ["", " + (1 | unit) + glarma(ar=1)"])
def test_rows_with_unknown_lags_keep_their_place_and_add_no_likelihood(rest):
    columns = lagged(DATA, 2)
    unknown = np.isnan(columns).any(axis=1)
    lost = (unknown & DATA["y"].notna()).sum()
    with pytest.warns(bp.ModelWarning, match=rf"{lost} rows add no likelihood.*fill=0"):
        fit = model_of(f"lags(x, 2){rest}", DATA).fit_mle()
    by_hand = DATA.assign(a=columns[:, 0], b=columns[:, 1], y=DATA["y"].mask(unknown))
    expected = model_of(f"a + b{rest}", by_hand).fit_mle()
    assert fit.loglik == pytest.approx(expected.loglik, abs=1e-8)
    np.testing.assert_allclose(fit.summary(), expected.summary(), atol=1e-6)
    pd.testing.assert_series_equal(fit.fitted(), expected.fitted())
    assert list(fit.fitted().isna()) == list(unknown)


def test_rows_with_no_response_supply_the_first_lags_without_a_warning():
    data = panel(units=3, ragged=False)
    fit = model_of("lags(x, 3)", data.assign(y=data["y"].mask(data["t"] < 3))).fit_mle()
    assert list(fit.residuals().notna()) == list(data["t"] >= 3)


def test_lags_can_have_unit_effects():
    data = DATA.assign(a=np.nan_to_num(lagged(DATA, 3)) @ BASIS[:, 1])
    values = {"beta": 0.2, "unit_sd": 0.3, "unit_cor": 0.5}
    model = model_of("(1 + lags(x, 3, basis=B, fill=0) | unit)", data, arrays={"B": BASIS[:, 1]})
    assert "unit_sd[x_B1]" in model.priors
    pd.testing.assert_frame_equal(model.simulate(values, seed=1), model_of("(1 + a | unit)", data).simulate(values, 1))


def test_a_forecast_takes_lags_from_the_fitted_rows_and_then_from_the_future_ones():
    past, future = DATA[DATA["t"] < 25], DATA[DATA["t"] >= 25]
    fit = model_of("lags(x, 3, fill=0)", past).fit_mle()
    beta = fit.summary()["estimate"].to_numpy()
    expected = np.exp(beta[0] + lagged(DATA, 3)[DATA["t"] >= 25] @ beta[1:])
    np.testing.assert_allclose(fit.forecast(future, seed=1).summary()["mean"], expected)


@pytest.mark.parametrize(("unit", "t"), [("u00", 18), ("new", 16)])
def test_a_forecast_whose_lags_are_unknown_is_refused(unit, t):
    data = panel(units=3, ragged=False)
    fit = model_of("lags(x, 2)", data.assign(y=data["y"].mask(data["t"] < 2))).fit_mle()
    with pytest.raises(bp.InputError, match=rf"lags\(x, 2\).*unit {unit}, t {t}"):
        fit.forecast(pd.DataFrame({"unit": [unit], "t": t, "x": 0.5}))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("lags(x, 0)", "whole number n of 1 or more"),
        ("lags(x, 2.5)", "whole number n of 1 or more"),
        ("lags(x)", "lags"),
        ("lags(x, 40)", "No row has all the lags"),
        ("lags(kind, 2)", "kind"),
        ("lags(y, 2, fill=0)", "of the response takes no `fill`"),
        ("lags(x, 2, fill='zero')", "`fill` must be a number"),
        ("lags(x, 3, degrees=[1])", "goes with basis='poly'"),
        ("lags(x, 3, basis='poly', degrees=[4])", "from 1 to 3"),
        ("lags(x, 3, basis='poly', degrees=[2, 2])", "distinct"),
        ("lags(x, 3, basis='spline')", "'poly' or a name in `arrays`"),
        ("lags(x, 4, basis=B)", r"one row for each of 4 lags; its shape is \(3, 2\)"),
        ("offset(lags(x, 1))", "can only be a term"),
    ],
)
def test_a_bad_call_is_refused(term, message):
    with pytest.raises(bp.InputError, match=message):
        model_of(term, DATA, arrays={"B": BASIS})


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_missing_covariate_beside_a_response_is_refused_even_with_fill(value):
    with pytest.raises(bp.InputError, match="x is missing or infinite in row 40"):
        model_of("lags(x, 2, fill=0)", DATA.assign(x=DATA["x"].mask(DATA.index == 40, value)))


def test_tied_times_are_refused():
    with pytest.raises(bp.InputError, match=r"lags\(x, 2\) needs one row at each time.*`unit=`"):
        model_of("lags(x, 2)", DATA, unit=None)
