"""Totals, quantiles, chances and the hubs' table; and forecasts that draw the parameters."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_panels as bp
from bayes_panels.forecast.hub import HUB_LEVELS
from tests.support import mle, wards

SATURDAYS = pd.date_range("2024-01-06", periods=19, freq="7D")


@cache
def weekly():
    """With the future rows out of order."""
    rows = wards().assign(week=lambda own: SATURDAYS[own["t"]], id=lambda own: own["id"].map("{:02d}".format))
    future = pd.DataFrame(
        {"id": ["02", "01"] * 4, "week": SATURDAYS[[18, 15, 16, 17, 15, 18, 17, 16]]}, list("abcdefgh")
    )
    fit = mle("y ~ ar1(per=id)", rows, time="week", unit="id")
    return fit.forecast(future.assign(half=["x"] * 4 + ["y"] * 4), seed=1)


def paths(forecast):
    return forecast.draws.to_numpy().reshape(-1, forecast.draws.shape[-1])


def test_a_total_sums_the_joint_paths():
    forecast = weekly()
    y = paths(forecast)
    np.testing.assert_array_equal(paths(forecast.total())[:, 0], y.sum(axis=1))
    by_unit = forecast.total("id")
    assert by_unit.summary()["id"].tolist() == ["01", "02"]
    np.testing.assert_array_equal(paths(by_unit), np.column_stack([y[:, 1::2].sum(axis=1), y[:, ::2].sum(axis=1)]))
    assert by_unit.probability(above=20).iloc[0] == (y[:, 1::2].sum(axis=1) > 20).mean()
    assert forecast.total().summary()["mean"].item() == pytest.approx(forecast.summary()["mean"].sum())
    assert forecast.total(["half", "month(week)"]).summary().iloc[:, :2].to_numpy().tolist() == [
        [half, month] for half in "xy" for month in (4, 5)
    ]


def test_a_total_s_spread_holds_the_dependence():
    rng = np.random.default_rng(0)
    y = np.convolve(rng.normal(size=330), 0.8 ** np.arange(30))[30:330] + rng.normal(0, 0.7, 300)
    fit = mle("y ~ ar1()", pd.DataFrame({"y": y}), "gaussian")
    _, sigma, rho, noise = fit.summary()["estimate"]
    far = pd.DataFrame(index=range(70)).assign(late=np.arange(70) >= 60)
    variance = sigma**2 * (rho ** np.abs(np.subtract.outer(*[np.arange(10)] * 2))).sum() + 10 * noise**2
    assert fit.forecast(far, seed=1).total("late").summary()["sd"].iloc[1] == pytest.approx(np.sqrt(variance), rel=0.04)


def test_quantiles_of_counts_are_whole_and_named_by_rounded_levels():
    table = weekly().quantiles([3 * 0.05, 0.5])
    assert list(table.columns) == ["id", "week", 0.15, 0.5]
    assert table.index.tolist() == list("abcdefgh")
    assert table[0.15].dtype == np.int64
    y = paths(weekly())
    assert ((y <= table[0.15].to_numpy()).mean(axis=0) >= 0.15).all()
    assert ((y < table[0.15].to_numpy()).mean(axis=0) < 0.15).all()


def test_both_bounds_of_a_chance_are_strict():
    forecast, y = weekly(), paths(weekly())
    np.testing.assert_array_equal(forecast.probability(above=3, below=5), (y == 4).mean(axis=0))
    np.testing.assert_array_equal(forecast.probability(below=np.arange(8)), (y < np.arange(8)).mean(axis=0))
    assert forecast.probability(above=0).index.tolist() == list("abcdefgh")


def test_ordered_levels_have_chances_and_no_total():
    rows = wards().assign(rank=lambda own: np.array(["low", "mid", "high"])[own["rank"]])
    forecast = mle("rank ~ 1", rows, "cumulative", levels={"rank": ["low", "mid", "high"]}).forecast(horizon=2, seed=1)
    np.testing.assert_array_equal(forecast.probability(above="mid"), (paths(forecast) == "high").mean(axis=0))
    with pytest.raises(bp.InputError, match="categories, which have no total"):
        forecast.total()
    with pytest.raises(bp.InputError, match="Unordered categories have no quantiles"):
        mle("rank ~ 1", rows, "categorical").forecast(horizon=1).quantiles([0.5])


def test_a_hub_s_file_is_as_the_hubverse_specifies():
    forecast = weekly()
    text = forecast.to_hub("wk inc flu hosp", reference_date="2024-04-27", samples=100).to_csv(index=False)
    table = pd.read_csv(io.StringIO(text), dtype=str)
    tasks = ["reference_date", "target", "horizon", "target_end_date", "location"]
    assert list(table.columns) == [*tasks, "output_type", "output_type_id", "value"]
    assert table.iloc[0, :7].tolist() == ["2024-04-27", "wk inc flu hosp", "2", "2024-05-11", "02", "quantile", "0.01"]
    assert set(table["horizon"]) == {"-1", "0", "1", "2"}
    assert not table.duplicated([*tasks, "output_type", "output_type_id"]).any()
    assert table["value"].str.fullmatch(r"\d+").all()
    quantiles, samples = (table[table["output_type"] == kind] for kind in ("quantile", "sample"))
    assert set(quantiles["output_type_id"]) == {
        "0.01",
        "0.025",
        "0.975",
        "0.99",
        *(f"{k / 20:g}" for k in range(1, 20)),
    }
    assert (np.diff(quantiles["value"].astype(int).to_numpy().reshape(8, 23)) >= 0).all()
    assert set(samples["output_type_id"]) == set(map(str, range(1, 101)))
    known = set(map(tuple, paths(forecast).tolist()))
    assert all(tuple(own.astype(int)) in known for _, own in samples.groupby("output_type_id")["value"])


def test_by_default_a_hub_counts_from_the_last_fitted_time():
    assert weekly().to_hub()["horizon"].agg(["min", "max"]).tolist() == [1, 4]
    rows = pd.DataFrame({"year": np.arange(2000, 2030), "y": wards()["y"][:30]})
    table = mle("y ~ 1", rows, time="year").forecast(horizon=1, seed=1).to_hub(levels=[0.5])
    assert "location" not in table
    assert table.iloc[0, :4].tolist() == [2029, "y", 1, 2030]
    months = rows.assign(year=pd.period_range("2020-01", periods=30, freq="M"))
    table = mle("y ~ 1", months, time="year").forecast(horizon=1, seed=1).to_hub(reference_date="2022-07-31")
    assert table.iloc[0, 2:4].tolist() == [0, pd.Timestamp("2022-07-31")]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda own: own.quantiles([0.5, 95]), "between 0 and 1.* got 95"),
        (lambda own: own.quantiles([0]), "between 0 and 1"),
        (lambda own: own.to_hub(levels=[1]), "between 0 and 1"),
        (lambda own: own.probability(), "needs `above`, `below` or both"),
        (lambda own: own.probability(above=5, below=2), "two tails"),
        (lambda own: own.probability(above=[1, 2]), "one for each of 8 rows"),
        (lambda own: own.total("quarter"), "'quarter', which the future rows lack"),
        (lambda own: own.to_hub(reference_date="2024-04-24"), "whole steps"),
        (lambda own: own.to_hub(reference_date="soon"), "`reference_date` must be a time"),
        (lambda own: own.to_hub(samples=5000), "4,000 whole paths"),
    ],
)
def test_bad_requests_name_the_way_out(ask, message):
    with pytest.raises(bp.InputError, match=message):
        ask(weekly())


def test_uncertainty_adds_the_errors_of_the_estimates():
    rows = wards()[:20]
    fit = mle("y ~ x", rows)
    future = pd.DataFrame({"x": [3.0]})
    held, drawn = (fit.forecast(future, seed=1, uncertainty=flag).summary().iloc[0] for flag in (False, True))
    assert list(held.index[-2:]) == ["mean_lower", "mean_upper"]
    assert held["mean_lower"] == held["mean_upper"]
    se = np.sqrt([1, 3] @ fit.cov.to_numpy() @ [1, 3])
    expected = np.log(held["mean"]) + se * stats.norm.ppf([0.05, 0.95])
    np.testing.assert_allclose(np.log(drawn[["mean_lower", "mean_upper"]].to_numpy(float)), expected, atol=0.12 * se)


@pytest.mark.parametrize(
    ("terms", "family"), [("trend()", "poisson"), ("(1 | id)", "poisson"), ("(1 | id)", "gaussian")]
)
def test_a_level_that_latent_values_share_is_not_doubted_twice(terms, family):
    rows = wards()
    rows = rows.assign(y=np.round(50 * np.exp(rows["t"] % 5 / 5 + rows["id"] / 4 * (terms != "trend()"))))
    fit = mle(f"y ~ {terms}", rows, family, time="t", unit="id")
    held, drawn = (fit.forecast(horizon=1, seed=1, uncertainty=flag).summary() for flag in (False, True))
    widths = [(own["mean_upper"] - own["mean_lower"]).mean() for own in (held, drawn)]
    assert 0.95 < widths[1] / widths[0] < 1.15


@pytest.mark.parametrize("family", ["negative_binomial", "gaussian"])
def test_one_step_scores_in_closed_form_are_those_of_the_distribution(family):
    rows = wards()[:60].assign(t=np.arange(60))
    scores = mle("y ~ 1", rows, family, time="t").validate(59, seed=1, progress=False).scores.iloc[0]
    location, other = mle("y ~ 1", rows[:59], family, time="t").summary()["estimate"]
    law = (
        stats.norm(location, other) if family == "gaussian" else stats.nbinom(other, other / (other + np.exp(location)))
    )
    y, levels = rows["y"].iloc[-1], np.array(HUB_LEVELS)
    pinball = np.maximum(levels * (y - law.ppf(levels)), (levels - 1) * (y - law.ppf(levels)))
    assert scores["wis"] == pytest.approx(2 * pinball.mean(), rel=1e-4)
    grid = np.arange(-100, 300, 1e-3 if family == "gaussian" else 1)
    assert scores["crps"] == pytest.approx(((law.cdf(grid) - (grid >= y)) ** 2).sum() * (grid[1] - grid[0]), rel=1e-3)
