"""Leave-future-out validation, its scores, and the ranking of models."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy import stats

import bayes_panels as bp
from bayes_panels.checks.history import History
from bayes_panels.checks.ranking import standard_error
from bayes_panels.checks.scores import crps
from bayes_panels.compat import smooth_log_weights
from bayes_panels.posterior import density
from tests import support

pytestmark = pytest.mark.filterwarnings("ignore::bayes_panels.ConvergenceWarning", "ignore::bayes_panels.ModelWarning")
QUIET = {"seed": 1, "progress": False}
FORMS = [
    ("poisson", "scale(x) + bs(z, df=4, extrapolation='clip') + glarma(ar=1, ma=[3])"),
    ("negative_binomial", "center(x) + ar1(per=u)"),
    ("poisson", "lags(x, 2) + (1 | u) + glarma(ar=1)"),
    ("poisson", "log1p(lag(y)) + poly(x, 2)"),
    ("gaussian", "trend() + seasonal(4) + dynamic(x)"),
    ("gaussian", "cyclic(t % 6, 6, mean=poly(1)) + (1 + x || u) + ar1()"),
    ("cumulative", "lag(y) + cs(trend())"),
    ("categorical", "x + (1 | u)"),
]


def panel(family="poisson"):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"u": np.repeat(list("abc"), 40), "t": np.tile(np.arange(40), 3)})
    data = data.assign(x=rng.normal(size=120) + data["t"] / 20, z=rng.random(120))
    y = rng.poisson(np.exp(0.5 + 0.2 * data["x"] + 0.4 * np.sin(data["t"] / 3) + np.repeat([-0.4, 0, 0.4], 40)))
    return data.assign(y=np.minimum(y, 2) if family in ("cumulative", "categorical") else y).drop([10, 11, 77])


def model_of(family, terms, data):
    return bp.Model(f"y ~ {terms}", data, family=family, time="t", unit="u")


@cache
def glarma_posterior():
    return bp.Model(
        "cambridge_win ~ 1 + glarma(ar=1)", bp.datasets.load("boat_race"), family="bernoulli", time="year"
    ).fit(**QUIET)


def ar1_posterior():
    return support.case_posterior("boat race winners, posterior")


def forecast_columns(scores):
    return scores[[name for name in scores if name in ("mean", "lower", "upper") or name.startswith("P(")]]


@pytest.mark.parametrize(("family", "terms"), FORMS)
def test_nothing_after_an_origin_reaches_its_forecasts(family, terms):
    data = panel(family)
    later = data["t"] >= 38
    changed = data.assign(y=data["y"].mask(later, (data["y"] + 1) % 3), x=data["x"].mask(data["t"] >= 39, 9.0))
    models = [model_of(family, terms, own) for own in (data, changed)]
    first, second = (model.fit_mle().validate(37, 2, **QUIET).scores for model in models)
    untouched = (first["origin"] <= 38) & (first["t"] < 39)
    pd.testing.assert_frame_equal(
        forecast_columns(first[untouched]), forecast_columns(second[untouched]), check_exact=True
    )
    assert not forecast_columns(first[~untouched]).equals(forecast_columns(second[~untouched]))
    assert first.notna().all(axis=None) and set(first["step"]) == {1, 2}
    priors = [[p.priors for p in History(m._spec, m._recipe, 37).whole.parameters] for m in models]
    assert priors[0] == priors[1]


@pytest.mark.parametrize(("family", "terms"), FORMS)
def test_a_forecast_at_the_start_is_that_of_a_fit_to_the_earlier_rows(family, terms):
    data = panel(family)
    data = data[data["t"] < 37]
    scores = model_of(family, terms, data).fit_mle().validate(34, 3, **QUIET).scores.query("origin == 34")
    expected = (
        model_of(family, terms, data[data["t"] < 34]).fit_mle().forecast(data.loc[scores.index], seed=2).summary()
    )
    if family == "categorical":
        np.testing.assert_allclose(scores["P(1)"], expected["P(1)"], atol=0.01)
    else:
        assert ((scores["mean"] - expected["mean"]).abs() < 0.08 * expected["sd"]).all()


@pytest.mark.filterwarnings("ignore::bayes_panels.ConvergenceWarning")
def test_changing_a_later_response_changes_no_weighted_forecast():
    races = bp.datasets.load("boat_race")
    flipped = races.assign(cambridge_win=races["cambridge_win"].where(races["year"] < 2018, 1 - races["cambridge_win"]))
    for recipe in (ar1_posterior().model._recipe, glarma_posterior().model._recipe):
        models = (bp.Model._from_recipe(replace(recipe, data=rows)) for rows in (races, flipped))
        fits = [model.fit(chains=2, tune=200, draws=400, target_accept=0.9, **QUIET) for model in models]
        first, second = (own.validate(2014, 2, **QUIET).scores.set_index("origin")["mean"] for own in fits)
        assert first.loc[:2018].equals(second.loc[:2018]) and (first.loc[2019:] != second.loc[2019:]).all()


@pytest.mark.parametrize("make", [pytest.param(ar1_posterior, marks=pytest.mark.long), glarma_posterior])
def test_reweighting_agrees_with_refitting_and_compiles_nothing(make):
    fit = make()
    fit.validate(2025, **QUIET)
    compiled = set(density._traced)
    weighted, refitted = (fit.validate(2022, 2, refit=how, **QUIET) for how in ("auto", "always"))
    assert weighted.origins["refitted"].sum() == 1 and refitted.origins["refitted"].all()
    # A chance has a posterior s.d. under 0.3, from over 1,000 effective draws in each run: four errors of a difference.
    np.testing.assert_allclose(weighted.scores["mean"], refitted.scores["mean"], atol=4 * 0.3 * np.sqrt(2 / 1000))
    assert abs((weighted.scores["log_score"] - refitted.scores["log_score"]).mean()) < 0.02
    assert set(density._traced) == compiled


def test_a_change_of_regime_forces_a_refit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": np.append(rng.poisson(3, 43), rng.poisson(30, 2))})
    origins = bp.Model("y ~ 1", data, family="poisson").fit(**QUIET).validate(40, **QUIET).origins
    assert origins["refitted"].tolist() == [True, False, False, False, True]


@pytest.mark.stack
def test_smoothed_weights_are_normalised_and_a_heavy_tail_is_seen():
    light = np.random.default_rng(0).normal(0, 0.3, 4000)
    smoothed, k = smooth_log_weights(light)
    assert k < 0.3 and np.exp(smoothed).sum() == pytest.approx(1) and np.corrcoef(smoothed, light)[0, 1] > 0.999
    assert smooth_log_weights(20 * light)[1] > 0.7
    assert not smooth_log_weights(np.full(100, -np.inf))[1] <= 0.7


def test_the_scores_equal_scoringrules():
    data = pd.DataFrame({"y": np.random.default_rng(0).poisson(4, 60)})
    found = bp.Model("y ~ 1", data, family="poisson").fit_mle().validate(40, **QUIET)
    scores, rates = found.scores, data["y"].expanding().mean().shift()[40:].to_numpy()
    y, forecast = scores["observed"].to_numpy(), stats.poisson(rates)
    np.testing.assert_allclose(scores["log_score"], forecast.logpmf(y), atol=1e-6)
    np.testing.assert_allclose(scores["crps"], scoringrules.crps_poisson(y, rates), atol=0.12)
    assert scores["pit"].between(forecast.cdf(y - 1) - 1e-6, forecast.cdf(y) + 1e-6).all()
    ensemble = np.random.default_rng(0).normal(size=(50, len(y)))
    np.testing.assert_allclose(crps(ensemble, y), scoringrules.crps_ensemble(y, ensemble.T, estimator="nrg"))
    ordinal = model_of("cumulative", "x", panel("cumulative")).fit_mle().validate(37, **QUIET).scores
    chances, hit = ordinal[["P(0)", "P(1)", "P(2)"]].to_numpy(), np.eye(3)[ordinal["observed"]]
    np.testing.assert_allclose(ordinal["log_score"], np.log((chances * hit).sum(axis=1)))
    np.testing.assert_allclose(ordinal["brier"], scoringrules.brier_score(hit, chances).sum(axis=1))
    np.testing.assert_allclose(ordinal["crps"], scoringrules.rps_score(ordinal["observed"].to_numpy() + 1, chances))


def test_models_of_different_classes_are_ranked_and_coverage_shows_the_wrong_one():
    template = pd.DataFrame({"u": np.repeat(np.arange(30), 40), "t": np.tile(np.arange(40), 30), "y": 1})
    data = model_of("poisson", "ar1(per=u)", template).simulate({"beta": 2, "ar1_sigma": 0.7, "ar1_rho": 0.8}, seed=1)
    fits = {terms: model_of("poisson", terms, data).fit_mle() for terms in ("1", "ar1(per=u)")}
    fits["shuffled"] = bp.Model("y ~ 1", data.sample(frac=1, random_state=0), family="poisson", time="t").fit_mle()
    table = bp.compare(fits, start=34, **QUIET)
    assert table.index[0] == "ar1(per=u)" and table["rank"].tolist() == [1, 2, 3]
    assert table.loc["1", "difference"] < -4 * table.loc["1", "se_difference"] < 0
    assert table.loc["1", "se_difference"] == pytest.approx(table.loc["shuffled", "se_difference"])
    assert abs(table.iloc[0]["coverage"] - 0.9) < 3 * np.sqrt(0.09 / 180) and table.loc["1", "coverage"] < 0.7


def test_the_standard_error_allows_for_overlapping_forecasts():
    noise = np.random.default_rng(0).normal(size=20_003)
    assert standard_error(noise, np.arange(len(noise)), 1) == pytest.approx(len(noise) ** -0.5, rel=0.05)
    overlapping = np.convolve(noise, np.ones(4), "valid")
    assert standard_error(overlapping, np.arange(20_000), 4) == pytest.approx(4 / 20_000**0.5, rel=0.1)
    assert standard_error(np.repeat(noise, 5), np.repeat(np.arange(len(noise)), 5), 1) == pytest.approx(
        len(noise) ** -0.5, rel=0.05
    )


def test_dates_and_the_default_start():
    data = panel().assign(t=lambda d: pd.Timestamp("2020-01-01", tz="Asia/Tokyo") + pd.to_timedelta(d["t"], "D"))
    fit = model_of("poisson", "1", data).fit_mle()
    assert len(fit.validate("2020-02-08", **QUIET).origins) == 2 and len(fit.validate(**QUIET).origins) == 14


def test_bad_input_is_named():
    data = panel().assign(kind=lambda d: np.where(d["t"] > 35, "new", np.where(d["t"] % 2, "odd", "even")))
    fit = model_of("poisson", "1", data).fit_mle()
    others = {
        "different rows": model_of("poisson", "1", data.iloc[:-1]),
        "different responses": model_of("poisson", "1", data.assign(y=data["y"] + 1)),
        "no common log score": model_of("gaussian", "1", data),
        "not enough to set the model up.*'new'": model_of("poisson", "kind", data),
    }
    for message, other in others.items():
        with pytest.raises(bp.InputError, match=message):
            bp.compare({"a": fit, "b": other.fit_mle()}, start=34, **QUIET)
    for start, message in ((2, "too little history.*Start at 4"), (40, "No response lies"), ("soon", "must be a time")):
        with pytest.raises(bp.InputError, match=message):
            fit.validate(start)
    for arguments, message in ((({"a": fit},), "two or more"), (({"a": fit, "b": fit}, 39), "One forecast origin")):
        with pytest.raises(bp.InputError, match=message):
            bp.compare(*arguments, **QUIET)


def test_a_sharp_response_has_the_log_score_of_its_whole_forecast():
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=60).cumsum(), "s": 1e-4})
    scores = bp.Model("y | se(s) ~ trend()", data, family="gaussian").fit_mle("reml").validate(55, **QUIET).scores
    steps = data["y"].diff()
    expected = stats.norm.logpdf(steps, 0, np.sqrt((steps**2).expanding().mean().shift()))[55:]
    np.testing.assert_allclose(scores["log_score"], expected, atol=0.15)


@pytest.mark.parametrize("formula", ["scale(y) ~ x", "y ~ lags(scale(x), 1) + 0"])
def test_transforms_of_the_response_and_inside_lags_learn_from_the_early_rows(formula):
    data = panel()
    changed = data.assign(y=data["y"].mask(data["t"] == 39, 90), x=data["x"].mask(data["t"] == 39, 90))
    first, second = (
        bp.Model(formula, own, family="gaussian", time="t", unit="u")
        .fit_mle()
        .validate(37, **QUIET)
        .scores.query("t < 39")
        for own in (data, changed)
    )
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_compare_settles_one_default_start_and_refits_keep_their_options():
    data = pd.DataFrame({"y": np.random.default_rng(0).poisson(4, 19)})
    fits = {terms: bp.Model(f"y ~ {terms}", data, family="poisson").fit_mle() for terms in ("1", "lag(y)")}
    assert len(bp.compare(fits, **QUIET)) == 2
    assert fits["1"].model.fit_mle(max_iterations=77)._inference.options == {"max_iterations": 77}


@pytest.mark.parametrize(
    ("family", "terms"),
    [("negative_binomial", "u + x + glarma(ar=1)"), ("poisson", "x + ar1(per=u)"), ("gaussian", "x + (1 | u)")],
)
def test_a_refit_from_the_last_origin_scores_as_one_from_scratch(family, terms):
    fit = model_of(family, terms, panel(family)).fit_mle()
    carried, fresh = (fit.validate(start, **QUIET).scores.query("origin == 39") for start in (35, 39))
    # With latent terms, a mean is one of 4,000 draws.
    np.testing.assert_allclose(carried["mean"], fresh["mean"], rtol=1e-4 if "glarma" in terms else 0.05)
