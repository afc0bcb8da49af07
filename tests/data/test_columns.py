"""However a frame holds a column or names its units, the model sees one table."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bayes_panels as bp
from tests.support import mle, wards

pytestmark = pytest.mark.filterwarnings("error::bayes_panels.ModelWarning")


def in_arrow(rows):
    return pa.Table.from_pandas(rows).to_pandas(types_mapper=pd.ArrowDtype)


def test_arrows_categories_keep_their_order_through_a_saved_fit(tmp_path):
    rows = in_arrow(wards().assign(g=lambda d: pd.Categorical(d.g, ["c", "a", "b"], ordered=True)))
    mle("y ~ g", rows).save(tmp_path / "fit.nc")
    assert list(bp.load(tmp_path / "fit.nc").summary().index[1:]) == ["beta[g[T.a]]", "beta[g[T.b]]"]


@pytest.mark.parametrize(
    "hold", [in_arrow, lambda d: d.assign(day=[datetime.datetime.fromisoformat(str(v)) for v in d.day])]
)
def test_local_midnights_stay_days_across_summer_time(hold):
    days = pd.date_range("2023-02-01", periods=101, tz="Europe/Berlin")
    fit = mle("y ~ glarma(ma=1)", hold(pd.DataFrame({"day": days[:100], "y": wards().y[:100]})), time="day")
    assert fit.forecast(horizon=1, seed=1).summary()["day"].iloc[0] == days[100]


def test_ids_that_differ_only_in_type_are_one_unit():
    rows = wards().assign(id=lambda d: [str(k) if t % 2 else k for k, t in zip(d.id, d.t, strict=True)])
    assert mle("y ~ (1 | id)", rows).loglik == pytest.approx(mle("y ~ (1 | id)").loglik)


def test_future_numbers_find_their_units_among_mixed_ids():
    fit = mle("y ~ (1 | id)", wards().assign(id=lambda d: [k if k < 8 else f"{k}b" for k in d.id]))
    found, expected = (own.predict(pd.DataFrame({"id": [3]}))["mean"][0] for own in (fit, mle("y ~ (1 | id)")))
    assert found == pytest.approx(expected, rel=0.02)


def test_a_new_unit_may_have_a_name_beside_fitted_numbers():
    fit = mle("y ~ (1 | id)", unit="id")
    found, expected = (fit.forecast(pd.DataFrame({"id": [1, new]}), seed=1).summary()["mean"] for new in ("new", 99))
    assert found.equals(expected)


def test_the_callers_frame_is_left_as_it_was():
    rows = wards().assign(y=lambda d: d.y * (1 + 1e-15), id=lambda d: d.id.astype(object))
    before = rows.copy(deep=True)
    mle("y ~ x + (1 | id)", rows, incomplete="skip")
    pd.testing.assert_frame_equal(rows, before, check_exact=True)


def test_several_columns_name_a_unit_and_results_keep_each(tmp_path):
    rows, terms = wards().assign(bed=lambda d: d.id % 3), "y ~ ar1(per={})"
    one = mle(terms.format("id"), rows, time="t", unit="id")
    mle(terms.format("`site:bed`"), rows, time=["t"], unit=["site", "bed"]).save(tmp_path / "fit.nc")
    two = bp.load(tmp_path / "fit.nc")
    found, expected = (fit.forecast(horizon=2, seed=1) for fit in (two, one))
    assert found.summary()["mean"].equals(expected.summary()["mean"])
    tables = [
        found.summary(),
        found.effects("ar1"),
        two.effects("ar1"),
        two.validate(14, seed=1, progress=False).scores,
    ]
    assert all(list(table.columns[:3]) == ["site", "bed", "t"] for table in tables)
    assert two.effects("ar1")[["site", "bed"]].equals(rows[["site", "bed"]])
    assert len(two.plot("series").axes) >= 12


def test_joined_units_stay_apart_whatever_their_labels():
    rows = pd.DataFrame({"a": ["x:y", "x"] * 9, "b": ["z", "y:z"] * 9, "y": np.arange(18) % 5})
    assert "Units: 2 of a:b" in str(bp.Model("y ~ 1", rows, family="poisson", unit=["a", "b"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": ["year", "t"]}, "Join them first"),
        ({"unit": wards().id}, "name of a column"),
        ({"unit": ["id", "id"]}, "once"),
    ],
)
def test_other_keys_are_refused_in_words(options, message):
    with pytest.raises(bp.InputError, match=message):
        mle("y ~ 1", **options)


@pytest.mark.parametrize("terms", ["x", "ar1(per=id)", "glarma(ar=1)", "(1 | id)"])
@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@pytest.mark.filterwarnings("ignore::bayes_panels.ConvergenceWarning")
def test_a_zero_count_with_no_exposure_is_a_gap_with_a_mean_of_zero(terms, family):
    rows = wards().assign(days=lambda d: 1.0 * (d.index % 11 != 4), y=lambda d: d.y * d.days)
    shut, gaps = (
        mle(f"y ~ offset(log(days)) + {terms}", own, family, time="t", unit="id")
        for own in (rows, rows.assign(y=rows.y.where(rows.days > 0), days=1))
    )
    assert shut.loglik == pytest.approx(gaps.loglik)
    assert (shut.fitted()[rows.days == 0] == 0).all()
    ahead = shut.forecast(pd.DataFrame({"id": 0, "t": [15, 16], "x": 0, "days": [0, 1]}), seed=1).summary()
    assert ahead["upper"][0] == 0 < ahead["mean"][1]


def test_a_count_with_no_exposure_is_still_refused():
    with pytest.raises(bp.InputError, match=r"offset.*finite"):
        mle("y ~ offset(log(t))")


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_a_count_that_is_whole_but_for_rounding_is_that_count(kind):
    rows = wards().assign(n=lambda d: 70 + d.t, share=lambda d: (d.y / d.n).astype(kind))
    found, expected = (mle(f"{y} | trials(n) ~ x", rows, "binomial").loglik for y in ("I(share * n)", "y"))
    assert found == expected
    with pytest.raises(bp.InputError, match="whole number"):
        mle("I(y + 0.001) ~ x")


@pytest.mark.parametrize("terms", ["x + g + glarma(ar=1)", "g + offset(x) + (1 | id)", "x + g + ar1()"])
def test_an_incomplete_row_is_skipped_as_if_its_response_were_missing(terms, tmp_path):
    rows = wards().assign(x=lambda d: d.x.mask(d.index % 20 == 3), g=lambda d: d.g.mask(d.index == 50))
    options = {"time": "t", "unit": "id"}
    with pytest.raises(bp.InputError, match=r"row \d+"):
        mle(f"y ~ {terms}", rows, **options)
    with pytest.warns(bp.ModelWarning, match=r"10 of 180 rows.*g in 1, x in 9"):
        mle(f"y ~ {terms}", rows, incomplete="skip", **options).save(tmp_path / "fit.nc")
    blanked = mle(f"y ~ {terms}", rows.assign(y=rows.y.mask(rows.x.isna() | rows.g.isna())), **options)
    pd.testing.assert_series_equal(bp.load(tmp_path / "fit.nc").fitted(), blanked.fitted())


@pytest.mark.parametrize(("response", "family"), [("y", "poisson"), ("rank", "cumulative")])
def test_a_skipped_row_keeps_its_response_in_a_simulation(response, family):
    rows = wards().assign(x=lambda d: d.x.mask(d.t == 3))
    with pytest.warns(bp.ModelWarning, match="lack a covariate"):
        fit = mle(f"{response} ~ x", rows, family, incomplete="skip")
    simulated = fit.model.simulate(fit.summary()["estimate"], seed=1)
    assert (simulated[response] == rows[response])[rows.t == 3].all()


def test_rows_without_the_groups_column_are_predicted_at_the_population_level():
    fit = mle("y ~ x + (t | id) + (1 | site)", method="laplace", time="t", unit="id")
    beta, x = fit.summary()["estimate"], np.array([0.0, 2.0])
    found = fit.predict(pd.DataFrame({"x": x}), scale="link")["mean"]
    np.testing.assert_allclose(found, beta.iloc[0] + beta.iloc[1] * x, atol=0.02)
    by_site = fit.predict(pd.DataFrame({"x": 0.0, "site": range(4)}), scale="link")["mean"]
    np.testing.assert_allclose(by_site, beta.iloc[0] + fit.effects("site")["mean"], atol=0.03)


@pytest.mark.parametrize("method", ["laplace", "agq"])
def test_a_band_at_the_population_level_has_the_fixed_effects_errors(method):
    fit = mle("y ~ x + (1 | id)", method=method)
    design = np.array([[1.0, 0.0], [1.0, 2.0]])
    errors = np.sqrt(np.diag(design @ fit.cov.to_numpy()[:2, :2] @ design.T))
    np.testing.assert_allclose(fit.predict(pd.DataFrame({"x": design[:, 1]}), scale="link")["sd"], errors, rtol=0.08)


def test_a_column_that_the_fixed_effects_need_is_still_asked_for():
    with pytest.raises(bp.InputError, match="lack the column 'id'"):
        mle("y ~ id + (1 | id)", unit="id").predict(pd.DataFrame({"x": [0.0]}))
