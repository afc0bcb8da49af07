import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp

LEVELS = [0.1, 0.5, 0.9]
pytestmark = pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([list("abc"), pd.date_range("2020-01-04", periods=40, freq="7D")])
    rows = rows.to_frame(index=False, name=["site", "week"])
    level = np.repeat([2.0, 3.0, 4.0], 40) + np.sin(np.arange(120) / 5) / 2
    return rows.assign(y=rng.poisson(np.exp(level)))


def fit_to(rows, formula, family="poisson", **keywords):
    return bp.Model(formula, rows, family=family, time="week", unit="site", **keywords).fit_mle()


@pytest.fixture(scope="module")
def fits(panel):
    return {
        "path": fit_to(panel, "y ~ site + ar1(per=site)"),
        "flat": fit_to(panel[panel["week"] > "2020-03"], "y ~ site"),
    }


@pytest.fixture(scope="module")
def members(fits):
    first = fits["path"].forecast(horizon=3, seed=1)
    backwards = first.summary()[["site", "week"]][::-1]
    return {"path": first, "flat": fits["flat"].forecast(backwards, draws=1500, seed=2)}


def paths(forecast):
    return forecast.draws.to_numpy().reshape(-1, forecast.draws.shape[-1])


def test_a_linear_pool_is_made_of_its_members_whole_paths_in_their_shares(members):
    pooled = bp.ensemble(members, {"flat": 1, "path": 3}, seed=1)
    flat = set(map(tuple, paths(members["flat"])[:, ::-1]))
    path = set(map(tuple, paths(members["path"])))
    drawn = list(map(tuple, paths(pooled)))
    assert [sum(own in member for own in drawn) for member in (path, flat)] == [3000, 1000]
    assert pooled.summary()[["site", "week"]].equals(members["path"].summary()[["site", "week"]])
    assert (paths(bp.ensemble(members, [3, 1], seed=1)) == paths(pooled)).all()


def test_a_quantile_pool_averages_quantiles_and_keeps_counts_whole(members):
    pooled = bp.ensemble(members, [3, 1], method="quantile", seed=1)
    path, flat = (member.quantiles(LEVELS)[LEVELS].to_numpy() for member in members.values())
    assert np.abs(pooled.quantiles(LEVELS)[LEVELS].to_numpy() - (0.75 * path + 0.25 * flat[::-1])).max() < 1
    assert paths(pooled).dtype.kind == "i"
    expected = 0.75 * paths(members["path"]).mean(axis=0) + 0.25 * paths(members["flat"]).mean(axis=0)[::-1]
    np.testing.assert_allclose(paths(pooled).mean(axis=0), expected, rtol=1e-3)


def test_a_quantile_pool_of_one_forecast_has_its_paths(members):
    pooled = bp.ensemble({"only": members["path"]}, method="quantile", seed=1)
    assert sorted(map(tuple, paths(pooled))) == sorted(map(tuple, paths(members["path"])))


@pytest.mark.parametrize("method", ["linear", "quantile"])
def test_counts_pool_with_continuous_values_and_keep_a_forecasts_methods(panel, members, method):
    normal = fit_to(panel[::-1], "y ~ site", "gaussian").forecast(horizon=3, seed=3)
    pooled = bp.ensemble({"flat": members["flat"], "normal": normal}, method=method, seed=1)
    table = pooled.summary()
    assert table["site"].tolist() == list("cccbbbaaa")
    assert table.groupby("site")["mean"].mean().is_monotonic_increasing
    assert (paths(pooled) % 1 != 0).any()
    assert pooled.total("site").summary()["mean"].to_numpy() == pytest.approx(table.groupby("site")["mean"].sum())
    assert len(pooled.total("site", window=4).summary()) == 9
    medians = pooled.to_hub(levels=[0.5])
    assert medians["location"].tolist() == table["site"].tolist()
    assert medians["horizon"].tolist() == [3, 2, 1] * 3
    assert pooled.plot(observed=table.assign(y=20)).axes


def test_totals_and_imputations_pool(panel, members):
    totals = bp.ensemble({name: member.total("week") for name, member in members.items()}, seed=1)
    expected = sum(member.total("week").summary()["mean"] for member in members.values()) / 2
    np.testing.assert_allclose(totals.summary()["mean"], expected, rtol=0.02)
    blank = panel.assign(y=panel["y"].mask(panel.index % 50 == 7))
    imputed = {terms: fit_to(blank, f"y ~ {terms}").impute(seed=1) for terms in ("site", "1")}
    assert bp.ensemble(imputed, seed=1).summary().index.tolist() == [7, 57, 107]


def test_other_rows_units_and_responses_are_refused_with_the_first_that_differs(panel, fits, members):
    first = members["path"]
    national = panel.groupby("week", as_index=False)["y"].sum()
    national = bp.Model("y ~ 1", national, family="poisson", time="week").fit_mle().forecast(horizon=3, seed=1)
    others = {
        "'other' has site a, week 2020-10-31, and 2 more rows, which 'first' lacks": fits["flat"].forecast(horizon=4),
        "'first' has site b, week 2020-10-10": fit_to(panel[panel["site"] != "b"], "y ~ 1").forecast(horizon=3),
        "of y, but 'other' is of z": fit_to(panel.rename(columns={"y": "z"}), "z ~ 1").forecast(horizon=3),
        "running sums of 2 steps": first.total("site", window=2),
        "a row for each site": national,
        "not a forecast": fits["flat"],
    }
    for message, other in others.items():
        with pytest.raises(bp.InputError, match=message):
            bp.ensemble({"first": first, "other": other})
    with pytest.raises(bp.InputError, match="which 'short' lacks"):
        bp.ensemble({"long": first.total(), "short": fits["flat"].forecast(horizon=2).total()})
    assert len(bp.ensemble({"summed": first.total("week"), "direct": national}).summary()) == 3


@pytest.mark.parametrize(
    "weights", [[1], [1, -1], [0, 0], [1, np.nan], {"path": 1}, {"path": 1, "flat": 1, "x": 1}, "ab"]
)
def test_bad_weights_are_refused(members, weights):
    with pytest.raises(bp.InputError, match="weight"):
        bp.ensemble(members, weights)
