"""The beta, the lognormal, and the hurdles whose mass at zero stands beside a density."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayes_panels as bp
from bayes_panels.checks.outbreaks import tail_probabilities
from bayes_panels.families import FAMILIES
from bayes_panels.families.coupling import coupled_draw
from bayes_panels.model.draws import repeated
from tests.support import noting

HURDLES = ["hurdle_gamma", "hurdle_lognormal"]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def model(y, family, terms="1", **columns):
    rows = pd.DataFrame({"y": y, "t": range(len(y)), "x": np.arange(len(y)) % 2, **columns})
    return bp.Model(f"y ~ {terms}", rows, family=family, time="t")


def rain(family, count=600, seed=0):
    """Zero on 40% of the days, and more on the odd ones."""
    rng = np.random.default_rng(seed)
    wet = rng.gamma(3, 1 / 3, count) if "gamma" in family else rng.lognormal(0, 0.6, count)
    return wet * np.exp(1 + 0.5 * (np.arange(count) % 2)) * (rng.random(count) > 0.4)


def positive_law(family, estimates, x):
    scale = np.exp(estimates["beta[Intercept]"] + estimates["beta[x]"] * x)
    if "gamma" in family:
        return stats.gamma(estimates["gamma_shape"], scale=scale / estimates["gamma_shape"])
    return stats.lognorm(estimates["sigma"], scale=scale)


@pytest.fixture(scope="module", params=HURDLES)
def rained(request):
    y = rain(request.param)
    fit = model(y, request.param, "x").fit_mle()
    return request.param, y, fit, fit.summary()["estimate"]


@given(st.floats(-3, 3), st.floats(0.1, 5))
def test_the_distributions_are_scipys(eta, spread):
    mu, share, y = np.exp(eta), special.expit(eta), np.array([1e-9, 0.2, 0.5, 0.999])
    for name, law in {
        "beta": stats.beta(share * spread, (1 - share) * spread),
        "lognormal": stats.lognorm(spread, scale=mu),
        "hurdle_lognormal": stats.lognorm(spread, scale=mu),
        "hurdle_gamma": stats.gamma(spread, scale=mu / spread),
    }.items():
        family, zero = FAMILIES[name](), 0.3 * (name in HURDLES)
        row = family.row_of(np.full(1, eta), 1.0, dict.fromkeys(family.shared, spread) | {"zero": zero})
        np.testing.assert_allclose(family.log_density(y, row), np.log1p(-zero) + law.logpdf(y), 1e-9, 1e-11)
        np.testing.assert_allclose(family.cdf(y, row), zero + (1 - zero) * law.cdf(y), atol=1e-12)
        mean = (1 - zero) * law.mean()
        np.testing.assert_allclose(family.mean(row), mean)
        np.testing.assert_allclose(family.variance(row), (1 - zero) * (law.var() + law.mean() ** 2) - mean**2)
        if zero:
            np.testing.assert_allclose([np.exp(family.log_density(0 * y, row)), family.cdf(0 * y, row)], zero)


@pytest.mark.parametrize("terms", ["x + (1 | g)", "x + ar1()"])
def test_the_lognormal_is_the_gaussian_on_the_logarithms(terms):
    rng, g = np.random.default_rng(0), np.arange(200) // 10
    logs = 5 + 0.1 * (rng.normal(size=20)[g] + rng.normal(size=200))
    ours, theirs = model(np.exp(logs), "lognormal", terms, g=g), model(logs, "gaussian", terms, g=g)
    assert ours.priors == theirs.priors
    found, expected = ours.fit_mle(), theirs.fit_mle()
    assert found.loglik == pytest.approx(expected.loglik - logs.sum(), abs=1e-3)
    pd.testing.assert_frame_equal(found.summary(), expected.summary(), atol=1e-4, rtol=1e-3)
    assert found.summary(exponentiate=True).columns.name == "beta as geometric mean ratios"


def test_a_hurdle_is_a_binary_model_beside_one_of_the_positive_amounts(rained):
    family, y, fit, estimates = rained
    positive = model(np.where(y > 0, y, np.nan), family.removeprefix("hurdle_"), "x").fit_mle()
    assert fit.loglik == pytest.approx(positive.loglik + model(y == 0, "bernoulli").fit_mle().loglik)
    pd.testing.assert_frame_equal(fit.summary().drop("zero"), positive.summary(), rtol=1e-4)
    assert estimates["zero"] == pytest.approx((y == 0).mean(), rel=1e-5)


def test_a_zero_spreads_its_residual_over_the_mass_at_zero(rained):
    family, y, fit, estimates = rained
    pit, zero = special.ndtr(fit.residuals("quantile", seed=0).to_numpy()), estimates["zero"]
    expected = zero + (1 - zero) * positive_law(family, estimates, np.arange(len(y)) % 2).cdf(y)
    np.testing.assert_allclose(pit[y > 0], expected[y > 0])
    assert stats.kstest(pit[y == 0] / zero, "uniform").pvalue > 0.001
    np.testing.assert_allclose(fit.pit().iloc[:3], 1)


def test_a_forecast_has_the_mass_at_zero(rained):
    family, _, fit, estimates = rained
    forecast = fit.forecast(pd.DataFrame({"t": [600], "x": 1}), seed=0, draws=40_000)
    zero, law = estimates["zero"], positive_law(family, estimates, 1)
    assert forecast.probability(above=0).item() == pytest.approx(1 - zero, abs=0.01)
    assert forecast.summary()["mean"].item() == pytest.approx((1 - zero) * law.mean())
    quantiles = forecast.quantiles([0.3, 0.8])
    assert quantiles[0.3].item() == 0
    assert quantiles[0.8].item() == pytest.approx(law.ppf((0.8 - zero) / (1 - zero)), rel=0.03)


def test_the_zeros_are_checked(rained):
    _, y, fit, _ = rained
    table = fit.check("zeros", seed=0)
    assert table["observed"].item() == (y == 0).sum()
    assert not table["flag"].item()
    with pytest.raises(bp.InputError, match=r"no check 'rootogram'.*zeros"):
        fit.check("rootogram")


def test_amounts_with_no_zero_name_the_simpler_family():
    noting("zero.*boundary.*use the gamma family", model(1 + rain("gamma", 100), "hurdle_gamma").fit_mle())


def test_a_level_that_is_always_zero_has_no_effect_on_the_amounts():
    y = rain("gamma", 100) * (np.arange(100) % 2 == 0)
    with pytest.warns(bp.ConvergenceWarning, match=r"beta\[x\] has no finite estimate"):
        model(y, "hurdle_gamma", "x").fit_mle()


def test_a_row_with_no_exposure_is_a_certain_zero():
    y, exposure = np.append(rain("gamma", 50), 0), np.append(np.ones(50), 0)
    fit = model(y, "hurdle_gamma", "offset(log(n))", n=exposure).fit_mle()
    assert fit.loglik == pytest.approx(model(y[:-1], "hurdle_gamma").fit_mle().loglik)
    assert (fit.forecast(pd.DataFrame({"t": [51], "n": 0}), seed=0).draws == 0).all()


def test_the_mean_share_has_odds():
    rng = np.random.default_rng(0)
    mean = special.expit(0.7 * (np.arange(200) % 2) - 1)
    fit = model(rng.beta(20 * mean, 20 * (1 - mean)), "beta", "x").fit_mle()
    ratio = fit.contrast({"x": (0, 1)}, scale="odds_ratio")["estimate"].item()
    assert ratio == pytest.approx(fit.summary(exponentiate=True).loc["beta[x]", "estimate"])


def test_drawn_shares_stay_inside_and_rise_with_the_mean_on_one_stream():
    family, eta = FAMILIES["beta"](), np.linspace(-40, 40, 500)
    low, high = (family.row_of(eta + shift, 1.0, {"precision": 0.5}) for shift in (0, 0.3))
    first, second = (coupled_draw(family, row, np.random.default_rng(0)) for row in (low, high))
    assert (first <= second).all()
    for drawn in (first, family.draw(low, np.random.default_rng(0))):
        assert ((drawn > 0) & (drawn < 1)).all()


@pytest.mark.parametrize(
    ("family", "value", "way_out"),
    [
        ("beta", 0, "strictly between 0 and 1.*row 2.*beta_binomial"),
        ("beta", 1, "strictly between 0 and 1.*row 2.*beta_binomial"),
        ("beta", 35, "row 2.*Divide a percentage by 100"),
        ("lognormal", 0, "row 2.*hurdle_lognormal"),
        ("hurdle_gamma", -1, "0 or more.*row 2"),
    ],
)
def test_a_response_outside_the_support_is_refused_with_the_way_out(family, value, way_out):
    with pytest.raises(bp.InputError, match=way_out):
        model([0.2, 0.4, value, 0.3], family)


@pytest.mark.parametrize("family", HURDLES)
@pytest.mark.parametrize("y", [[0.0, 0, 0, 0], [0, 2.5, 0, 2.5]])
def test_positive_amounts_must_vary(family, y):
    with pytest.raises(bp.InputError, match="no spread to estimate"):
        model(y, family).fit_mle()


def test_scores_take_a_zero_by_its_probability_and_an_amount_by_its_density(rained):
    family, y, fit, _ = rained
    scores = fit.validate(596, seed=0, progress=False).scores
    assert 0 < (y[596:] == 0).sum() < 4
    for t in range(596, 600):
        estimates = model(y[:t], family, "x").fit_mle().summary()["estimate"]
        zero, law = estimates["zero"], positive_law(family, estimates, t % 2)
        assert scores.loc[t, "log_score"] == pytest.approx(np.log((1 - zero) * law.pdf(y[t]) if y[t] else zero), 1e-4)
        if not y[t]:  # The central 90% interval leaves out the lowest 5% of the mass at zero.
            assert scores.loc[t, "covered"] == pytest.approx(1 - 0.05 / zero, 1e-4)
            assert scores.loc[t, "pit"] < zero


def test_a_narrow_density_beside_the_zeros_is_scored_by_quadrature():
    y = np.exp(np.sin(np.arange(80) / 2.5)) * (np.arange(80) % 2)  # It is smoother than an AR(1), so has no noise.
    with warnings.catch_warnings(action="ignore", category=bp.ModelWarning):
        hurdle = model(y, "hurdle_lognormal", "ar1()").fit_mle()
        plain = model(np.where(y > 0, y, np.nan), "lognormal", "ar1()").fit_mle()
        found, expected = (fit.validate(79, seed=0, progress=False).scores["log_score"] for fit in (hurdle, plain))
    assert hurdle.diagnostics["boundary"] == ["sigma"]
    assert found.item() == pytest.approx(expected.item() + np.log(39 / 79), abs=0.1)


@pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning")
def test_log_scores_are_not_compared_with_those_of_a_density(rained):
    _, y, fit, _ = rained
    fits = {"hurdle": fit, "normal": model(y, "gaussian", "x").fit_mle()}
    with pytest.raises(bp.InputError, match=r"probability at zero have no common log score.*crps"):
        bp.compare(fits, start=598)


def test_a_usual_zero_is_no_outbreak(rained):
    _, y, fit, _ = rained
    spec, rng = fit._spec, np.random.default_rng(0)
    tails = tail_probabilities(spec, y, [repeated(fit._estimate.values, 1)], rng)
    assert (tails[y == 0] == 1).all()
    assert (tails[y > 0] < 0.7).all()
