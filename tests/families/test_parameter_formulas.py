"""A formula for another parameter of the family, from the fit to every answer."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_panels as bp
from bayes_panels.cli.main import main
from bayes_panels.posterior.density import compile_density
from bayes_panels.posterior.graph import build_for_sampler
from bayes_panels.posterior.program import Program
from tests.graphs import FlatModel, evaluator, without_compiler
from tests.support import numerical_gradient

FAMILY = "zero_inflated_poisson"
FIXED = "y ~ x + offset(log(area)); zero ~ z + offset(shift)"
SITES = "y ~ x + (1 | site); zero ~ z + (1 | site)"
PATH = "y ~ x; zero ~ z + ar1()"
FEEDBACK = "y ~ x + glarma(ar=1); zero ~ z"
TIMES = 40
pytestmark = pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning")


@functools.cache
def catches():
    rng = np.random.default_rng(0)
    site, t = np.divmod(np.arange(12 * TIMES), TIMES)
    x, z, shift = rng.normal(size=(3, len(t)))
    area = rng.uniform(0.7, 1.4, len(t))
    wave = 1.2 * np.sin(t / 4)
    zero = special.expit(-0.7 + 0.8 * z + 0.2 * shift + rng.normal(0, 0.8, 12)[site] + wave)
    counts = rng.poisson(area * np.exp(1.3 + 0.3 * x + rng.normal(0, 0.3, 12)[site]))
    columns = {"site": site, "t": t, "x": x, "z": z, "shift": 0.2 * shift, "area": area}
    return pd.DataFrame(columns | {"y": counts * (rng.random(len(t)) > zero)})


def model_of(formula, rows=None, family=FAMILY, **options):
    return bp.Model(formula, catches() if rows is None else rows, family=family, time="t", unit="site", **options)


@functools.cache
def mle(formula):
    return model_of(formula).fit_mle()


@functools.cache
def posterior(formula):
    return model_of(formula).fit(chains=2, tune=400, seed=1, progress=False)


def by_hand(rows):
    """The count part's mean and the probability of a structural zero under FIXED."""
    level, slope, zero_level, zero_slope = mle(FIXED).summary()["estimate"]
    mu = rows["area"] * np.exp(level + slope * rows["x"])
    return mu, special.expit(zero_level + zero_slope * rows["z"] + rows["shift"])


def future():
    return catches().query("site < 2 and t < 3").assign(t=lambda rows: rows["t"] + TIMES).drop(columns="y")


def test_each_formula_has_its_own_columns_offset_and_labels():
    fit, rows = mle(FIXED), catches()
    assert list(fit.summary().index) == ["beta[Intercept]", "beta[x]", "zero_beta[Intercept]", "zero_beta[z]"]
    mu, zero = by_hand(rows)
    chances = zero * (rows["y"] == 0) + (1 - zero) * stats.poisson.pmf(rows["y"], mu)
    assert fit.loglik == pytest.approx(np.log(chances).sum())
    np.testing.assert_allclose(fit.fitted(), (1 - zero) * mu)
    np.testing.assert_allclose(fit.fitted(scale="link"), np.log(mu))
    sd = np.sqrt((1 - zero) * mu * (1 + zero * mu))
    np.testing.assert_allclose(fit.residuals("pearson"), (rows["y"] - (1 - zero) * mu) / sd)


def test_new_rows_get_the_design_and_offset_of_every_formula():
    fit, rows = mle(FIXED), future()
    mu, zero = by_hand(rows)
    np.testing.assert_allclose(fit.predict(rows)["mean"], (1 - zero) * mu, rtol=0.03)
    np.testing.assert_allclose(fit.predict(rows, parameter="zero")["mean"], zero, atol=0.01)
    forecast = fit.forecast(rows, seed=1)
    np.testing.assert_allclose(forecast.summary()["mean"], (1 - zero) * mu)
    np.testing.assert_allclose(forecast.probability(below=1), zero + (1 - zero) * np.exp(-mu), atol=0.03)
    for answer in (fit.predict, fit.forecast):
        with pytest.raises(bp.InputError, match="'z'"):
            answer(rows.drop(columns="z"))


def test_a_contrast_changes_a_column_that_only_the_second_formula_uses():
    low, high = (((1 - zero) * mu).mean() for mu, zero in (by_hand(catches().assign(z=z)) for z in (0, 1)))
    assert mle(FIXED).contrast({"z": (0, 1)})["estimate"].item() == pytest.approx(high - low)


@pytest.mark.long
def test_a_population_average_integrates_the_effects_of_both_formulas():
    found = mle(SITES).summary()["estimate"]
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)

    def mean(z):
        counts = np.exp(found["beta[Intercept]"] + found["beta[x]"] * catches()["x"]).mean()
        logits = found["zero_beta[Intercept]"] + found["zero_beta[z]"] * z + found["zero_site_sd[Intercept]"] * nodes
        return counts * np.exp(found["site_sd[Intercept]"] ** 2 / 2) * special.expit(-logits) @ weights / weights.sum()

    contrast = mle(SITES).contrast({"z": (0, 1)}, effects="population")
    assert contrast["estimate"].item() == pytest.approx(mean(1) - mean(0), rel=1e-4)


@pytest.mark.parametrize("formula", [FIXED, SITES, PATH, FEEDBACK, "y ~ x + ar1(); zero ~ z"])
def test_the_posterior_is_near_the_estimate_and_both_give_every_answer(formula, tmp_path):
    assert mle(formula).converged
    assert posterior(formula).converged
    assert bp.cross_check(posterior(formula), mle(formula))["distance"].abs().max() < 1
    forecasts = []
    for fit in (mle(formula), posterior(formula)):
        fit.save(tmp_path / "fit.nc")
        forecasts.append(fit.forecast(future(), seed=1).summary())
        pd.testing.assert_frame_equal(bp.load(tmp_path / "fit.nc").forecast(future(), seed=1).summary(), forecasts[-1])
        assert np.isfinite(fit.residuals("quantile", seed=1)).all()
        assert fit.contrast({"z": 1})["upper"].item() < 0
        assert np.isfinite(fit.validate(TIMES - 1, seed=1, progress=False).scores["log_score"]).all()
    np.testing.assert_allclose(forecasts[0]["mean"], forecasts[1]["mean"], rtol=0.15)


def test_a_path_of_the_zeros_is_found_and_carried_into_forecasts():
    fit = posterior(PATH)
    assert {"zero_ar1_sigma", "zero_ar1_rho"} <= set(fit.summary().index)
    assert np.corrcoef(fit.effects("zero_ar1")["mean"], np.sin(np.arange(TIMES) / 4))[0, 1] > 0.7
    ahead = fit.forecast(future(), seed=1).effects("zero_ar1")["mean"]
    rho = fit.idata["posterior"]["zero_ar1_rho"]
    assert ahead.iloc[0] == pytest.approx(float((rho * fit.idata["posterior"]["zero_ar1"][..., -1]).mean()), abs=0.08)


def test_an_update_is_a_fresh_fit():
    old = catches()["t"] < TIMES - 2
    updated = model_of(SITES, catches()[old]).fit_mle().update(catches()[~old])
    np.testing.assert_allclose(updated.summary()["estimate"], mle(SITES).summary()["estimate"], atol=1e-4)


def test_a_formula_of_an_intercept_is_the_plain_family():
    plain, stated, richer = mle("y ~ x"), mle("y ~ x; zero ~ 1"), mle("y ~ x; zero ~ z")
    assert stated.loglik == pytest.approx(plain.loglik)
    zero = special.expit(stated.summary().loc["zero_beta[Intercept]", "estimate"])
    assert zero == pytest.approx(plain.summary().loc["zero", "estimate"], rel=1e-5)
    test = bp.lr_test(plain, richer)
    assert (test["df"], test["statistic"]) == (1, pytest.approx(2 * (richer.loglik - plain.loglik)))


def test_the_formula_of_sigma_is_for_the_log_of_the_sd():
    rows = catches().assign(kind=lambda rows: rows["site"] % 2)
    found = model_of("y ~ C(kind); sigma ~ 0 + C(kind)", rows, "gaussian").fit_mle().summary()["estimate"]
    np.testing.assert_allclose(np.exp(found.iloc[2:]), rows.groupby("kind")["y"].std(ddof=0), rtol=1e-6)


@pytest.mark.parametrize("formula", [SITES, PATH, FEEDBACK])
def test_the_kernels_are_the_plain_graph(formula):
    model = model_of(formula, catches().query("site < 3 and t < 8"))
    spec = model._spec
    density = compile_density(spec)
    assert isinstance(density.machine, Program)
    rng = np.random.default_rng(0)
    with without_compiler():
        tuned, plain = FlatModel(build_for_sampler(spec)[0], []), model.build(plain=True)
    point = density.start + rng.normal(0, 0.3, tuned.size)
    np.testing.assert_allclose(np.hstack(density(point)), np.hstack(tuned.density(point)), rtol=1e-7, atol=1e-7)
    slopes = numerical_gradient(lambda at: density(at)[0], point)
    np.testing.assert_allclose(density(point)[1], slopes, rtol=1e-5, atol=1e-6)

    names = [piece.name for own in spec.parameters for piece in own.pieces]
    outputs = plain.replace_rvs_by_values(
        [plain[name] for name in ["y_loglik", *names, *(t.name for t in spec.latent)]]
    )
    point = [rng.normal(0, 0.1, shape) for shape in evaluator([], [own.shape for own in plain.free_RVs])()]
    loglik, *values = evaluator(plain.value_vars, outputs)(*point)
    draw = spec.unflatten(np.hstack(values[: len(names)])[None])
    draw |= {term.name: own.reshape(1, -1) for term, own in zip(spec.latent, values[len(names) :], strict=True)}
    assert spec.family.log_densities(spec.outcomes, spec.eta(draw), draw).sum() == pytest.approx(loglik, rel=1e-10)


def test_the_command_fits_many_series_and_reports(tmp_path, capsys):
    catches().to_csv(tmp_path / "catches.csv", index=False)
    fit = ["fit", str(tmp_path / "catches.csv"), "--family", FAMILY, "--time", "t", "--method", "auto"]
    assert main([*fit, "--formula", SITES, "--unit", "site", "--report", str(tmp_path / "report.html")]) == 0
    assert "zero is the probability of a structural zero" in capsys.readouterr().out
    assert "zero_site_sd[Intercept]" in (tmp_path / "report.html").read_text()
    many = bp.fit_many(FIXED, catches(), each="site", family=FAMILY, time="t", method="auto", workers=1, progress=False)
    alone = model_of(FIXED, catches().query("site == 3")).fit_mle()
    np.testing.assert_allclose(many.summary().loc[3]["estimate"], alone.summary()["estimate"], atol=1e-6)


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("y ~ x; zero ~ z", "poisson", "no parameter 'zero'.*only the main formula's"),
        ("y ~ x; alpha ~ z", "hurdle_negative_binomial", "no parameter 'alpha'.*zero, nb_alpha"),
        ("y ~ x; zero ~ z; zero ~ x", FAMILY, "zero has two formulas"),
        ("y ~ x; zero ~ glarma(ar=1)", FAMILY, "Move it to the main formula"),
        ("y ~ x; zero ~ depth", FAMILY, "'depth'"),
        ("y ~ x; z", FAMILY, "another parameter"),
    ],
)
def test_a_wrong_formula_is_refused(formula, family, message):
    with pytest.raises(bp.InputError, match=message):
        model_of(formula, family=family)
