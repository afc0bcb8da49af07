import pickle

import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy import stats

import bayes_panels as bp
from bayes_panels.forecast.hub import HUB_LEVELS

pytestmark = pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")
QUIET = {"seed": 1, "progress": False}
SHARES = np.linspace(0, 1, 11)


def panel():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"u": np.repeat(list("abc"), 40), "t": np.tile(np.arange(40), 3)})
    rows = rows.assign(x=rng.normal(size=120), z=rng.normal(size=120))
    return rows.assign(y=rng.poisson(np.exp(2.5 + 0.3 * rows["x"] + 0.3 * rows["z"])))


def validated(terms, rows, family="poisson", horizon=2):
    return bp.Model(f"y ~ {terms}", rows, family=family, time="t", unit="u").fit_mle().validate(25, horizon, **QUIET)


def pair(rows, family="poisson", horizon=1):
    """The second member has its units and rows in another order."""
    backwards = rows.assign(u=pd.Categorical(rows["u"], list("cba")))[::-1]
    return {"x": validated("x", rows, family, horizon), "z": validated("z", backwards, family, horizon)}


@pytest.fixture(scope="module")
def members():
    return pair(panel())


def member_means(members):
    keys = members["x"].scores[["origin", "u", "t"]]
    return [keys.merge(member.scores.astype({"u": str}))["mean"].to_numpy() for member in members.values()]


def test_a_linear_pool_has_the_scores_of_the_mixture(members):
    scores = bp.ensemble(members, [0.3, 0.7], seed=1).scores
    first, second = member_means(members)
    y, counts = scores["observed"].to_numpy(), np.arange(200)[:, None]
    cdf = 0.3 * stats.poisson.cdf(counts, first) + 0.7 * stats.poisson.cdf(counts, second)
    rows = np.arange(len(y))
    np.testing.assert_allclose(scores["log_score"], np.log(cdf[y, rows] - cdf[y - 1, rows]), atol=1e-6)
    np.testing.assert_allclose(scores["crps"], ((cdf - (counts >= y)) ** 2).sum(axis=0), atol=0.02)
    quantiles = np.array([(cdf < level).sum(axis=0) for level in HUB_LEVELS]).T.astype(float)
    pinball = ((y[:, None] < quantiles) - np.array(HUB_LEVELS)) * (quantiles - y[:, None])
    assert scores["wis"].mean() == pytest.approx(2 * pinball.mean(), rel=0.005)
    assert ((cdf[y - 1, rows] <= scores["pit"]) & (scores["pit"] <= cdf[y, rows])).all()


def test_a_quantile_pool_of_normals_has_the_scores_of_a_normal():
    members = pair(panel(), "gaussian")
    scores = bp.ensemble(members, method="quantile", seed=1).scores
    np.testing.assert_allclose(scores["mean"], np.mean(member_means(members), axis=0))
    sd = (scores["upper"] - scores["lower"]) / (2 * stats.norm.ppf(0.95))
    assert sd.mean() == pytest.approx(
        np.mean([own.scores.eval("upper - lower") for own in members.values()]) / 3.2897, 1e-4
    )
    exact = scoringrules.crps_normal(scores["observed"].to_numpy(), scores["mean"].to_numpy(), sd.to_numpy())
    np.testing.assert_allclose(scores["crps"], exact, rtol=0.01)
    assert "log_score" not in scores


@pytest.mark.parametrize("family", ["poisson", "gaussian", "bernoulli", "cumulative", "categorical"])
def test_all_the_weight_on_one_member_gives_its_scores_and_a_baseline_compares(family):
    rows = panel()
    cuts = {"bernoulli": [13], "cumulative": [10, 16], "categorical": [10, 16]}
    members = pair(rows.assign(y=np.digitize(rows["y"], cuts[family])) if family in cuts else rows, family)
    pooled, first = bp.ensemble(members, [1, 0], seed=1), members["x"]
    assert list(pooled.scores) == list(first.scores)
    pd.testing.assert_frame_equal(pooled.summary(), first.summary(), rtol=1e-6)
    assert pooled.relative()["relative"].item() == pytest.approx(first.relative()["relative"].item())
    score = "brier" if family in cuts else "crps"
    table = bp.compare({"naive": first.baseline, "stacked": bp.ensemble(members, score, seed=1)}, score=score)
    assert table.index[0] == "stacked"


@pytest.mark.filterwarnings("ignore:These weights were stacked")
@pytest.mark.parametrize(
    ("score", "method"),
    [("log_score", "linear"), ("crps", "linear"), ("wis", "linear"), ("wis", "quantile"), ("crps", "quantile")],
)
def test_stacked_weights_score_best(score, method):
    members = pair(panel(), "gaussian")

    def loss(weights):
        mean = bp.ensemble(members, weights, method=method, seed=1).scores[score].mean()
        return -mean if score == "log_score" else mean

    weights = bp.stack(members, score, method=method)
    assert weights.sum() == pytest.approx(1)
    assert 0 < weights["x"] < 1
    assert loss(weights) <= min(loss([share, 1 - share]) for share in SHARES)


def test_the_weights_of_an_origin_use_only_the_outcomes_before_it():
    rows = panel()
    changed = rows.assign(y=rows["y"].where(rows["t"] < 34, np.round(np.exp(2.5 + 0.3 * rows["x"]))))
    first, second = (
        bp.ensemble(pair(own, horizon=3), "log_score", seed=1).origins["weight[x]"] for own in (rows, changed)
    )
    assert (first.loc[:29] == 0.5).all()
    assert first.loc[:34].equals(second.loc[:34])
    assert (first.loc[35:] != second.loc[35:]).all()
    assert first.loc[34] == pytest.approx(bp.stack(pair(rows[rows["t"] < 34], horizon=3))["x"], abs=1e-6)


def test_scoring_weights_on_the_outcomes_that_chose_them_warns(members):
    with pytest.warns(bp.ModelWarning, match="stacked on outcomes"):
        bp.ensemble(members, bp.stack(members))


def test_members_that_do_not_match_are_refused(members):
    rows = panel()
    others = {
        "'x' has u c, t 25, origin 25": validated("x", rows[rows["u"] != "c"], horizon=1),
        "'other' has u a, t 26, origin 25": validated("x", rows),
        "At u a, t 25, origin 25": validated("x", rows.assign(y=rows["y"] + 1), horizon=1),
        "no common log score": validated("x", rows, "gaussian", 1),
        "not a validation": 3,
    }
    for message, other in others.items():
        with pytest.raises(bp.InputError, match=message):
            bp.stack({"x": members["x"], "other": other})
    with pytest.raises(bp.InputError, match="no log score"):
        bp.stack(members, method="quantile")


def test_the_baseline_is_a_walk_from_the_last_response():
    rows = panel().assign(y=lambda own: 100 + own["t"] % 2 * np.repeat([2, 4, 6], 40))
    scores = validated("u", rows).baseline.scores
    last = rows.set_index(["u", "t"])["y"][list(zip(scores["u"], scores["origin"] - 1, strict=True))].to_numpy()
    reach = scores["u"].map({"a": 2, "b": 4, "c": 6}).astype(int) * scores["step"]
    assert (scores["lower"] == last - reach).all()
    assert (scores["upper"] == last + reach).all()


def test_relative_scores_are_ratios_of_means(members):
    validation = pickle.loads(pickle.dumps(members["x"]))
    table = validation.relative("u", score="crps", baseline=members["z"]).set_index("u")
    means = [member.scores.astype({"u": str}).groupby("u")["crps"].mean() for member in members.values()]
    np.testing.assert_allclose(table["relative"], means[0] / means[1])
    assert (table["se"] > 0).all()
    assert validation.relative(baseline=validation)[["relative", "se"]].iloc[0].tolist() == [1, 0]
    assert len(validation.plot().axes) == 3
    with pytest.raises(bp.InputError, match="ratio of log scores"):
        validation.relative(score="log_score")


def test_nowcasts_pool_and_their_weights_wait_for_complete_counts():
    cells = pd.MultiIndex.from_product([range(45), range(3)], names=["onset", "delay"]).to_frame(index=False)
    cells["cases"] = np.random.default_rng(0).negative_binomial(10, 10 / (10 + 30 / 2.0 ** cells["delay"]))
    reports = cells.assign(received=cells["onset"] + cells["delay"]).drop(columns="delay")
    keywords = {"time": "onset", "reported": "received", "count": "cases", "as_of": 44, "max_delay": 2} | QUIET
    nowcasts = {terms: bp.nowcast(reports, formula=f"cases ~ {terms}", **keywords) for terms in ("delay", "1")}
    pooled = bp.ensemble(nowcasts, seed=1)
    np.testing.assert_allclose(
        pooled.summary()["mean"], sum(own.summary()["mean"] for own in nowcasts.values()) / 2, 0.01
    )
    assert pooled.plot().axes[0].get_xlim()[0] > 10
    validation = bp.ensemble({name: own.validate(36, **QUIET) for name, own in nowcasts.items()}, "wis", seed=1)
    assert (validation.origins["weight[delay]"] > 0.5).tolist() == [False] * 5 + [True] * 2
    missing = (validation.scores["observed"] - validation.scores["reported"]).mean()
    assert validation.relative()["baseline"].item() == pytest.approx(missing)
