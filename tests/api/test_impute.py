"""Imputation, held-out rows and their excess."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_panels as bp
from bayes_panels.families import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore:.*add no likelihood:bayes_panels.ModelWarning")


def panel(units=4, times=40, seed=3):
    """Each unit is held out from a time of its own, and the last one never."""
    rng = np.random.default_rng(seed)
    unit, t = np.indices((units, times)).reshape(2, -1)
    x = rng.normal(size=len(t))
    mean = np.exp(2 + 0.3 * x + 0.4 * np.sin(t / 4) + rng.normal(0, 0.3, units)[unit])
    day = pd.date_range("2020-01-04", periods=times, freq="7D")[t]
    rows = pd.DataFrame({"id": unit, "t": t, "day": day, "x": x, "y": rng.poisson(mean), "n": 60})
    return rows.assign(after=t >= times - 3 * (units - 1 - unit)).sample(frac=1, random_state=0)


def model(formula, rows, family="poisson", **options):
    return bp.Model(formula, rows, family=family, time="day", unit="id", **options)


@pytest.fixture(scope="module")
def fit():
    return model("y ~ x + (1 | id) + ar1()", panel(), hold_out="after").fit_mle()


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ scale(x) + (1 | id) + ar1()",
        "y ~ x + trend()",
        "y ~ s(t) + seasonal(4)",
        "y ~ x + glarma(ar=1)",
        "y ~ log1p(lag(y)) + lags(x, 2)",
        "y ~ epidemic()",
    ],
)
def test_holding_out_is_blanking(formula):
    rows = panel()
    held = model(formula, rows.assign(y=rows["y"] + 500 * rows["after"]), hold_out="after")
    blank = model(formula, rows.assign(y=rows["y"].mask(rows["after"])))
    assert held.priors == blank.priors
    first, second = (each.fit_mle().impute(seed=1).summary() for each in (held, blank))
    pd.testing.assert_frame_equal(first, second)
    assert first.index.equals(rows.index[rows["after"]])


def test_a_gap_in_a_gaussian_path_is_filled_from_both_sides():
    rows = pd.DataFrame({"t": range(60), "y": np.sin(np.arange(60) / 3) + np.random.default_rng(1).normal(0, 0.2, 60)})
    gap = rows["t"].between(28, 31).to_numpy()
    # Such priors fix the parameters.
    priors = {"beta": "Normal(0, 1e-4)", "ar1_sigma": "Uniform(0.9999, 1)", "ar1_rho": "Uniform(0.8999, 0.9)"}
    held = bp.Model("y | se(s) ~ ar1()", rows.assign(s=0.2, gap=gap), family="gaussian", priors=priors, hold_out="gap")
    draws = held.fit(method="approximate", draws=4000, seed=1).impute(seed=1).draws[0].to_numpy()
    cov = 0.9 ** np.abs(np.subtract.outer(np.arange(60), np.arange(60))) + 0.04 * np.eye(60)
    gain = np.linalg.solve(cov[np.ix_(~gap, ~gap)], cov[np.ix_(~gap, gap)]).T
    np.testing.assert_allclose(draws.mean(axis=0), gain @ rows["y"][~gap], atol=0.04)
    np.testing.assert_allclose(np.cov(draws.T), cov[np.ix_(gap, gap)] - gain @ cov[np.ix_(~gap, gap)], atol=0.03)


@pytest.mark.parametrize("terms", ["glarma(ar=1, ma=[2])", "log1p(lag(y))", "epidemic()", "ar1(per=id)"])
def test_blank_rows_at_the_end_are_imputed_as_they_would_be_forecast(terms):
    rows = panel()
    imputed = model(f"y ~ x + {terms}", rows, hold_out="after").fit_mle().impute(seed=1).summary()
    earlier = model(f"y ~ x + {terms}", rows[~rows["after"]]).fit_mle()
    forecast = earlier.forecast(rows[rows["after"]], seed=2, uncertainty=True).summary()
    np.testing.assert_allclose(imputed["mean"], forecast["mean"], rtol=0.04)
    np.testing.assert_allclose(imputed["sd"], forecast["sd"], rtol=0.1)


def test_feedback_passes_through_the_responses_between_two_gaps():
    rows = pd.DataFrame({"y": np.random.default_rng(1).poisson(5, 300)})
    rows = bp.Model("y ~ glarma(ma=1)", rows, family="poisson").simulate({"beta": [2], "glarma_theta": [0.25]}, seed=1)
    rows.loc[[199, 249], "y"] = 25, 1
    fit = bp.Model("y ~ glarma(ma=1)", rows.assign(y=rows["y"].mask(rows.index.isin([50, 200, 250]))), family="poisson")
    fit = fit.fit_mle()
    means = fit.impute(seed=1).summary()["mean"]
    np.testing.assert_allclose(means, fit.fitted()[[50, 200, 250]], rtol=0.03)
    assert means[200] > 3 * means[250]


def test_maximum_likelihood_includes_the_parameters_uncertainty():
    rows = pd.DataFrame({"y": [10] * 55, "after": [False] * 5 + [True] * 50})
    table = bp.Model("y ~ 1", rows, family="poisson", hold_out="after").fit_mle().excess()
    # The total has a Poisson variance of 500, and 500**2 / 50 from the estimate.
    assert (table["upper"] - table["lower"]).item() == pytest.approx(2 * stats.norm.ppf(0.95) * 5500**0.5, rel=0.08)


def test_a_held_out_walk_carries_the_doubt_about_its_variance():
    rng = np.random.default_rng(5)
    rows = pd.DataFrame({"t": range(40), "y": rng.normal(size=40).cumsum(), "s": 0.1, "after": np.arange(40) >= 7})
    options = {"family": "gaussian", "time": "t"}
    imputed = bp.Model("y | se(s) ~ trend()", rows, hold_out="after", **options).fit_mle().impute(seed=1)
    earlier = bp.Model("y | se(s) ~ trend()", rows[:7], **options).fit_mle()
    held, drawn = (
        earlier.forecast(rows[7:], seed=1, uncertainty=flag).summary()["sd"].iloc[-1] for flag in (False, True)
    )
    assert abs(imputed.summary()["sd"].iloc[-1] - drawn) < (drawn - held) / 2


def test_a_shared_path_learns_from_the_units_that_are_not_held_out():
    rng = np.random.default_rng(2)
    unit, t = np.indices((6, 30)).reshape(2, -1)
    rows = pd.DataFrame(
        {"id": unit, "day": t, "y": rng.poisson(np.where(t < 20, 50, 100)), "after": (unit < 2) & (t > 15)}
    )
    table = model("y ~ trend()", rows, hold_out="after").fit_mle().excess()
    assert table["expected"].item() == pytest.approx(2 * (4 * 50 + 10 * 100), rel=0.04)


def test_the_excess_follows_from_the_imputation(fit):
    rows = panel()
    table, total = fit.excess("id", prob=0.8), fit.impute(seed=5).total("id")
    assert list(table) == [
        "id",
        "observed",
        "expected",
        "lower",
        "upper",
        "excess",
        "excess_lower",
        "excess_upper",
        "p_value",
    ]
    assert table["observed"].tolist() == rows[rows["after"]].groupby("id")["y"].sum().tolist()
    np.testing.assert_allclose(
        table[["expected", "lower", "upper"]], total.summary(0.8)[["mean", "lower", "upper"]], 0.05
    )
    np.testing.assert_allclose(table["p_value"], total.probability(above=table["observed"] - 1), atol=0.04)
    np.testing.assert_allclose(table["excess"], table["observed"] - table["expected"])
    np.testing.assert_array_equal(table["excess_lower"], table["observed"] - table["upper"])
    assert fit.excess("month(day)")["observed"].sum() == fit.excess()["observed"].item()


def test_rows_are_named_by_a_table_or_by_a_mask(fit):
    rows = panel()
    mask = rows["after"] & (rows["id"] == 0)
    by_mask = fit.impute(mask, seed=1).summary()
    by_table = fit.impute(rows.loc[mask, ["id", "day"]].reset_index(drop=True).iloc[::-1], seed=1).summary()
    pd.testing.assert_frame_equal(by_table.iloc[::-1], by_mask)
    assert fit.impute(mask, seed=1).effects("ar1")["day"].tolist() == sorted(rows.loc[mask, "day"])
    with pytest.raises(bp.InputError, match="The fit has the response of row"):
        fit.impute(rows)
    with pytest.raises(bp.InputError, match="not among the model's rows"):
        fit.impute(rows.assign(id=9))


def test_held_out_responses_are_saved_and_updated(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bp.load(tmp_path / "fit.nc").excess("id"), fit.excess("id"))
    new = pd.DataFrame({"id": [0], "day": [pd.Timestamp("2020-10-10")], "x": 0.0, "y": 1000, "after": True})
    updated = bp.load(tmp_path / "fit.nc").update(new)
    assert updated.nobs == fit.nobs
    assert updated.excess()["observed"].item() == fit.excess()["observed"].item() + 1000


@pytest.mark.parametrize("method", ["nuts", "approximate"])
def test_a_posterior_agrees_with_maximum_likelihood(fit, method):
    table = fit.model.fit(method=method, seed=1, progress=False).excess()
    np.testing.assert_allclose(
        table[["expected", "lower", "upper"]], fit.excess()[["expected", "lower", "upper"]], 0.06
    )


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_imputes(name):
    rows, family = panel(), FAMILIES[name]
    responses = [rows["y"] % 3] * family.has_levels + [rows["y"], rows["y"] % 2, (rows["y"] + 1) / 100]
    for y in responses:
        try:
            held = model(
                f"y {'| trials(n)' * (family.modifier == 'trials')} ~ x", rows.assign(y=y), name, hold_out="after"
            )
        except bp.InputError:
            continue
        with warnings.catch_warnings(action="ignore"):
            assert held.fit_mle().impute(seed=1).draws.shape == (1, 4000, rows["after"].sum())
        return
    pytest.fail("The family took none of the responses.")


def test_successes_and_failures_keep_their_trials():
    rows = panel().assign(no=lambda table: table["n"] - table["y"])
    tables = [
        model(f"{response} ~ x", rows, "binomial", hold_out="after").fit_mle().excess()
        for response in ("cbind(y, no)", "y | trials(n)")
    ]
    pd.testing.assert_frame_equal(*tables)


def test_a_unit_that_is_wholly_held_out_is_drawn_from_the_others():
    rows = panel(units=8).assign(after=lambda table: table["id"] == 0)
    table = model("y ~ x + (1 | id)", rows, hold_out="after").fit_mle().excess()
    assert (table["upper"] / table["lower"]).item() > 1.5


@pytest.mark.parametrize(
    ("formula", "after", "message"),
    [
        ("y ~ x", lambda rows: rows["t"], "must be true or false, but is"),
        ("y ~ x", lambda rows: rows["after"].map({True: "yes", False: "no"}), "must be true or false"),
        ("y ~ x", lambda rows: rows["after"].where(rows["t"] > 0), r"must be true or false, but is .*2020-01-04"),
        ("y ~ x", lambda rows: True, "true in every row"),
        ("y ~ C(id)", lambda rows: rows["id"] == 2, "level 2 .* has not seen"),
        ("y ~ trend(per=id)", lambda rows: rows["id"] == 2, "cannot place the level .*2.* of id"),
        ("y ~ (1 | id) + s(t, by=id)", lambda rows: rows["id"] == 2, "2"),
        ("y ~ glarma(ar=1, by=id)", lambda rows: rows["id"] == 2, "2"),
        ("y ~ lag(y)", lambda rows: rows["t"] == 0, "cannot predict row"),
    ],
)
def test_a_faulty_hold_out_is_refused_before_any_fit(formula, after, message):
    with pytest.raises(bp.InputError, match=message):
        model(formula, panel().assign(after=after), hold_out="after")


def test_nothing_to_impute_or_to_compare_is_said():
    whole = model("y ~ x", panel()).fit_mle()
    with pytest.raises(bp.InputError, match="nothing to impute"):
        whole.impute()
    with pytest.raises(bp.InputError, match="No response was held out"):
        whole.excess()


def test_rows_that_cannot_take_part_are_named():
    rows = panel()
    lost = rows.index[rows["after"]][0]
    rows.loc[lost, ["x", "y"]] = np.nan
    fit = model("y ~ x", rows, hold_out="after").fit_mle()
    with pytest.warns(bp.ModelWarning, match=f"Blank row {lost} .* cannot be imputed"):
        assert lost not in fit.impute().summary().index
    with pytest.warns(bp.ModelWarning, match=f"Held-out row {lost} .* counts on neither side"):
        fit.excess()


@pytest.mark.usefixtures("empty_folder")
def test_the_plot_ends_in_the_excess_and_the_report_states_it(fit):
    (line,) = (line for line in fit.plot("excess").axes[-1].lines if line.get_label() == "excess")
    total = fit.excess().iloc[0]
    assert line.get_ydata()[-1] == pytest.approx(total["excess"])
    fit.report("page.html", forecast=False)
    with open("page.html", encoding="utf-8") as page:
        assert f"y sums to {total['observed']:.0f}, where {total['expected']:.0f} was expected" in page.read()


def test_without_a_time_rows_are_found_by_their_index():
    rows = pd.DataFrame({"x": np.arange(30.0), "y": np.arange(30) % 7, "out": np.isin(range(30), [0, 1, 20, 21])})
    fit = bp.Model("y ~ x", rows, family="poisson", hold_out="out").fit_mle()
    assert fit.impute(seed=1)._subject.outcomes(rows).tolist() == [0, 1, 6, 0]
    with pytest.raises(bp.InputError, match="not among the model's rows"):
        fit.impute(rows[20:22].reset_index(drop=True))
