"""An approximate posterior is an ordinary fit, and is right or says so."""

import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.api.for_forecasts import fit_about_mode

pytestmark = pytest.mark.filterwarnings("error:The approximation may be off")
OPTIONS = {"method": "approximate", "seed": 1, "progress": False}
FORMULA = "y ~ x + (1 | unit) + trend() + ar1(per=unit)"


@cache
def panel():
    rng = np.random.default_rng(0)
    unit, t = np.indices((5, 30)).reshape(2, -1)
    rows = pd.DataFrame({"unit": np.array(list("abcde"))[unit], "x": rng.normal(size=150)})
    rows["week"] = pd.date_range("2020-01-06", periods=30, freq="7D")[t]
    rows["y"] = (
        rng.poisson(
            np.exp(3 + rng.normal(0, 0.5, 5)[unit] + np.sin(t / 3 + unit) / 3 + np.cos(t / 7) / 2 + 0.2 * rows["x"])
        )
        * 1.0
    )
    rows.loc[[7, 40], "y"] = np.nan
    return rows.drop(index=[12, 13]).sample(frac=1, random_state=0)


def model_of(rows, formula=FORMULA, **options):
    return bp.Model(formula, rows, **{"family": "poisson", "time": "week", "unit": "unit"} | options)


@cache
def fitted():
    return model_of(panel()).fit(**OPTIONS)


def next_week():
    return pd.DataFrame({"unit": list("abcde"), "week": pd.Timestamp("2020-08-03"), "x": 0.0})


def test_the_boat_race_has_the_samplers_posterior():
    races = bp.datasets.load("boat_race")
    fit = bp.Model("cambridge_win ~ 1 + ar1()", races, family="bernoulli", time="year").fit(**OPTIONS)
    table = fit.summary().loc[["ar1_sigma", "ar1_rho"]]
    assert fit.diagnostics["likelihood"] == "exact"
    assert (np.abs(table["mean"] - [1.88, 0.701]) < [0.06, 0.0125]).all()
    np.testing.assert_allclose(table["sd"], [0.60, 0.125], rtol=0.1)


def test_a_panel_has_the_samplers_posterior():
    fit = fitted()
    sampled = fit.model.fit(draws=2500, chains=2, tune=500, target_accept=0.95, seed=1, progress=False)
    for table in (bp.Fit.summary, bp.Fit.predict, lambda own: own.effects("unit"), lambda own: own.effects("trend")):
        ours, theirs = table(fit), table(sampled)
        assert ((ours["mean"] - theirs["mean"]).abs() / theirs["sd"]).max() < 0.25
        np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.2)


def test_a_level_without_cases_keeps_its_prior_beside_a_centred_path():
    rows = panel().assign(y=lambda own: own["y"].mask(own["unit"] == "a", 0))
    model = model_of(rows, "y ~ 0 + unit + trend()")
    ours, theirs = model.fit(**OPTIONS).summary(), model.fit(chains=2, seed=1, progress=False).summary()
    assert ((ours["mean"] - theirs["mean"]).abs() / theirs["sd"]).max() < 0.25
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.2)


def test_it_says_that_it_is_approximate_and_has_independent_draws():
    fit = fitted()
    assert fit.method == "approximate"
    assert fit.converged
    assert "Approximate posterior (ep): 1,000 independent draws" in repr(fit)
    assert "Approximate posterior" in fit._repr_html_()
    assert list(fit.summary()) == ["mean", "sd", "lower", "upper"]
    sigma = fit.idata["posterior"]["ar1_sigma"].to_numpy()
    assert sigma.shape == (1, 1000)
    assert len(np.unique(sigma)) == 1000
    assert abs(np.corrcoef(sigma[0, 1:], sigma[0, :-1])[0, 1]) < 0.12


def test_a_seed_repeats_it():
    again = model_of(panel()).fit(**OPTIONS)
    pd.testing.assert_frame_equal(again.effects("ar1"), fitted().effects("ar1"))
    assert not model_of(panel()).fit(**OPTIONS | {"seed": 2, "draws": 50}).summary().equals(again.summary())


def test_a_saved_fit_has_the_same_latent_values(tmp_path):
    fitted().save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert (loaded.method, loaded.diagnostics) == ("approximate", fitted().diagnostics)
    pd.testing.assert_frame_equal(loaded.effects("ar1"), fitted().effects("ar1"))
    pd.testing.assert_frame_equal(*(own.forecast(next_week(), seed=1).summary() for own in (loaded, fitted())))


@pytest.mark.parametrize("field", ["level", "integrated", "nodes", "node_of_draw", "coefficients"])
def test_a_file_whose_draws_do_not_fit_together_is_refused(field, tmp_path):
    fit = fitted()
    exploration = fit._posterior.exploration
    wrong = 99 if field == "level" else getattr(exploration, field)[1:]
    posterior = replace(fit._posterior, exploration=exploration._replace(**{field: wrong}))
    bp.Fit(fit.model, posterior, fit._inference.settings, "auto").save(tmp_path / "fit.nc")
    with pytest.raises(bp.InputError, match="damaged"):
        bp.load(tmp_path / "fit.nc")


def test_a_large_fit_makes_the_same_draws_a_few_at_a_time(monkeypatch):
    small = fitted()
    whole, loglik, trend = small._inference.centre, small.log_likelihood(), small.effects("trend")
    monkeypatch.setattr("bayes_panels.api.approximated.KEPT_VALUES", 40_000)
    large = model_of(panel()).fit(**OPTIONS)
    assert "centre" not in vars(large._inference)
    parts = list(large._inference.batches(np.random.default_rng(0), 100_000))
    assert len(parts) > 10
    streamed = {name: np.concatenate([part[name] for part in parts]) for name in whole}
    for name in whole:
        ours, theirs = (own[name][np.argsort(own["ar1_sigma"][:, 0])] for own in (streamed, whole))
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
    pd.testing.assert_frame_equal(large.effects("trend"), trend)
    np.testing.assert_allclose(large.log_likelihood(), loglik, atol=1e-8)
    assert len(large._inference.centre["ar1"]) < 300
    assert large.forecast(next_week(), seed=1).draws.shape == (1, 1000, 5)
    np.testing.assert_allclose(large.fitted(), small.fitted(), rtol=0.05)


@pytest.mark.filterwarnings("ignore:The estimate of unit_sd")
def test_it_answers_as_any_fit_does(tmp_path):
    fit = fitted()
    assert fit.contrast({"x": (0, 1)}, scale="ratio")["estimate"].item() == pytest.approx(np.exp(0.2), rel=0.05)
    assert len(bp.cross_check(fit, fit.model.fit_mle())) == len(fit.summary())
    assert fit.posterior_predictive(seed=1).shape == (1, 1000, 146)
    assert set(fit.idata.children) == {"posterior", "observed_data", "log_likelihood", "posterior_predictive"}
    fit.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "The approximation passed its own checks." in page
    assert "Largest R-hat" not in page


def test_an_update_and_a_validation_keep_the_method(monkeypatch):
    monkeypatch.setattr("bayes_panels.api.sampled.sample_posterior", None)
    rows = panel()
    is_last = rows["week"] == rows["week"].max()
    updated = model_of(rows[~is_last]).fit(**OPTIONS, draws=400).update(rows[is_last], seed=1, progress=False)
    assert (updated.method, updated.diagnostics["draws"]) == ("approximate", 400)
    assert ((updated.summary()["mean"] - fitted().summary()["mean"]).abs() < 0.3 * fitted().summary()["sd"]).all()
    scores = updated.validate("2020-07-20", seed=1, progress=False).scores
    assert len(scores) == 10
    assert scores["log_score"].between(-8, 0).all()


def test_many_series_keep_the_method():
    options = {"family": "poisson", "time": "week", "workers": 1, "draws": 100}
    fits = bp.fit_many("y ~ x + ar1()", panel().query("unit < 'c'"), each="unit", **options, **OPTIONS)
    assert fits.diagnostics["method"].tolist() == ["approximate"] * 2
    assert fits.fit("a").method == "approximate"
    with pytest.raises(bp.InputError, match="`chains` sets the sampler"):
        bp.fit_many("y ~ x", panel(), each="unit", **options, **OPTIONS, chains=2)


def test_what_it_cannot_do_is_refused():
    with pytest.raises(bp.InputError, match=r"approximation takes glarma\(\).*Use the sampler"):
        model_of(panel(), "y ~ ar1() + glarma(ar=1)").fit(**OPTIONS)
    with pytest.raises(bp.InputError, match="`tune` sets the sampler"):
        model_of(panel()).fit(**OPTIONS, tune=10)
    with pytest.raises(bp.InputError, match="method"):
        model_of(panel()).fit(method="inla")


def test_it_warns_where_the_likelihood_is_off():
    rng = np.random.default_rng(0)
    pupil, item = np.indices((500, 3)).reshape(2, -1)
    right = rng.normal(0, 6, 500)[pupil] + rng.logistic(size=1500) > 0
    rows = pd.DataFrame({"pupil": pupil, "item": item, "y": right})
    with pytest.warns(bp.ConvergenceWarning, match=r"approximation may be off.*Use the sampler"):
        fit = bp.Model("y ~ (1 | pupil) + (1 | item)", rows, family="bernoulli").fit(**OPTIONS)
    assert not fit.converged
    assert "MAY BE OFF" in repr(fit)


def test_a_joint_restriction_of_the_priors_holds_in_every_draw():
    rows = panel().assign(y=lambda own: np.digitize(own["y"].fillna(20), [18, 19]))
    priors = {"threshold": "Normal(0, 2)"}
    fit = model_of(rows, "y ~ x + (1 | unit)", family="cumulative", priors=priors).fit(**OPTIONS)
    assert (np.diff(fit.idata["posterior"]["threshold"], axis=-1) > 0).all()


def test_it_imports_no_pymc():
    script = (
        "import sys, bayes_panels as bp\n"
        "model = bp.Model('cambridge_win ~ ar1()', bp.datasets.load('boat_race'), family='bernoulli', time='year')\n"
        "model.fit(method='approximate', draws=20).forecast(horizon=1)\n"
        "assert not {'pymc', 'pytensor', 'nutpie'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_command_imports_nothing_slow_that_it_does_not_use():
    """Together these would take longer than the fit."""
    script = (
        "import sys; from bayes_panels.cli.main import main\n"
        "model = '--formula cambridge_win~ar1() --family bernoulli --time year'\n"
        "main(f'fit boat_race {model} --method approximate'.split())\n"
        "slow = {'scipy.stats', 'scipy.optimize', 'scipy.interpolate', 'matplotlib', 'xarray', 'arviz'}\n"
        "assert 'bayes_panels.approximate.fit' in sys.modules and not slow & set(sys.modules), slow & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("insist", [False, True])
def test_a_saved_fit_about_the_mode_keeps_whether_its_updates_must_stay_there(tmp_path, insist):
    model = bp.Model("cambridge_win ~ ar1()", bp.datasets.load("boat_race"), family="bernoulli", time="year")
    fit = fit_about_mode(model, 20, 1, progress=False, insist=insist)
    fit.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc")._inference.settings.only_about_mode == insist
