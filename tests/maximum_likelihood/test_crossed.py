"""The Gaussian family by ML and REML from cross-products."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_panels as bp
from bayes_panels.data import chunks
from bayes_panels.latent.cross_products import CrossProducts
from bayes_panels.maximum_likelihood.collapsed import Collapsed
from bayes_panels.terms import fixed
from tests import support
from tests.crossed_twin import Twin, model_of, unbalanced
from tests.support import noting

FORMS = [("ar", False, False), ("ar", True, True), ("iid", False, True), ("free", False, False), ("free", True, False)]


def quietly(model, method, **options):
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        return model.fit_mle(method, **options)


def free_point(likelihood, seed):
    labels = [label for p in likelihood.parameters for label in p.labels]
    point = np.random.default_rng(seed).uniform(0.2, 0.9, len(labels))
    ends = np.cumsum([len(p) for p in likelihood.parameters])[:-1]
    names = [p.name for p in likelihood.parameters]
    return labels, point, lambda flat: dict(zip(names, np.split(flat, ends), strict=True))


@pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")
@pytest.mark.parametrize("case", support.cases("gaussian"), ids=support.case_id)
def test_reference_values(case):
    fit = support.case_mle(case["name"])
    assert fit.converged and fit.diagnostics["scoring_steps"] > 0
    support.assert_matches(case, fit)


@given(st.sampled_from(FORMS), st.booleans(), st.integers(0, 1000))
def test_the_likelihood_and_its_gradient_equal_the_dense_twin(form, restricted, seed):
    data = unbalanced(seed)
    likelihood = Collapsed(model_of(data, *form)._spec, restricted)
    labels, point, named = free_point(likelihood, seed)

    def dense(flat):
        return Twin(data, dict(zip(labels, flat, strict=True)), form[1]).loglik(restricted)

    value, gradient = likelihood.gradient(named(point))
    assert value == pytest.approx(dense(point), abs=1e-8)
    if seed % 5 == 0:
        np.testing.assert_allclose(gradient, support.numerical_gradient(dense, point), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("form", "restricted"), list(product(FORMS[::2], [False, True])))
def test_scoring_uses_the_expected_information(form, restricted):
    data = unbalanced()
    likelihood = Collapsed(model_of(data, *form)._spec, restricted)
    labels, point, named = free_point(likelihood, 1)

    def twin(flat):
        return Twin(data, dict(zip(labels, flat, strict=True)), form[1])

    moves = np.einsum(
        "ij,jkg->gik", twin(point).projection(restricted), support.numerical_gradient(lambda p: twin(p).cov, point)
    )
    expected = np.einsum("gik,hki->gh", moves, moves) / 2
    np.testing.assert_allclose(likelihood.expected_information(named(point)), expected, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize(("form", "method"), list(product(FORMS, ["ml", "reml"])))
def test_estimates_and_blups_equal_the_dense_twin(form, method):
    data = unbalanced()
    fit = quietly(model_of(data, *form), method)
    table, restricted = fit.summary(), method == "reml"
    twin = Twin(data, table["estimate"].to_dict(), form[1])
    assert fit.loglik == pytest.approx(twin.loglik(restricted), abs=1e-6)
    np.testing.assert_allclose(table["estimate"].iloc[: len(twin.beta)], twin.beta, atol=1e-6)
    if restricted:
        np.testing.assert_allclose(table["se"].iloc[: len(twin.beta)], np.sqrt(np.diag(twin.beta_cov)), rtol=1e-5)
    found = pd.concat([fit.effects("h"), fit.effects("g")])
    np.testing.assert_allclose(found[["mean", "sd"]].T, twin.blups(restricted), atol=1e-5)


def test_ml_equals_laplace_with_its_standard_errors():
    model = model_of(unbalanced(), smooth=True, cov="iid")
    ml, laplace = model.fit_mle("ml"), model.fit_mle("laplace")
    assert ml.converged and ml.loglik == pytest.approx(laplace.loglik, abs=1e-6)
    np.testing.assert_allclose(ml.cov, laplace.cov, rtol=1e-2, atol=1e-5)


def test_a_huge_mean_and_a_huge_slope_cost_no_digits():
    data = unbalanced()
    plain = model_of(data, "iid").fit_mle("reml").summary()
    moved = model_of(data.assign(y=data["y"] + 1e9), "iid").fit_mle("reml").summary()
    np.testing.assert_allclose(moved.iloc[1:, :2], plain.iloc[1:, :2], rtol=1e-3)
    steep = model_of(data.assign(y=data["y"] + 1e4 * data["x"]), "iid").fit_mle("reml").summary()
    np.testing.assert_allclose(steep.iloc[2:, :2], plain.iloc[2:, :2], rtol=1e-3)


def test_chunks_and_columns_formed_on_demand_change_nothing(monkeypatch):
    data = unbalanced(rows=3500).assign(kind=["a"] * 3400 + ["b"] * 100)
    formula = "y ~ scale(x) + kind + cyclic(h, 8, cov='free', mean=poly(2)) + (1 | g)"
    whole = bp.Model(formula, data, family="gaussian")
    expected = quietly(whole, "reml")
    for module, name in ((chunks, "CHUNK_VALUES"), (fixed, "MANY_ROWS"), (fixed, "MANY_VALUES")):
        monkeypatch.setattr(module, name, 1)
    model = bp.Model(formula, data, family="gaussian")
    fit = quietly(model, "reml")
    assert "matrix" not in vars(model._spec.fixed) and "outcomes" not in vars(model._spec)
    assert model.priors == whole.priors and fit.loglik == pytest.approx(expected.loglik, abs=1e-6)
    np.testing.assert_allclose(fit.fitted(), expected.fitted(), atol=1e-5)
    with pytest.raises(bp.InputError, match="row 1500 and 1 more"):
        bp.Model("y ~ log(s)", data.assign(s=data["s"].mask(data.index.isin([1500, 3000]))), family="gaussian")


def test_a_factor_with_many_levels_stays_sparse():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.integers(5000, size=30_000), "h": rng.integers(24, size=30_000)})
    data["y"] = rng.normal(0, 2, 5000)[data["g"]] + np.cos(data["h"] / 4) + rng.normal(size=len(data))
    model = bp.Model("y ~ (1 | g) + cyclic(h, 24)", data, family="gaussian")
    assert CrossProducts(model._spec).pattern.stored < 27 * 5000
    fit = model.fit_mle("reml")
    estimate, se = fit.summary().loc["g_sd[Intercept]", ["estimate", "se"]]
    assert fit.converged and abs(estimate - 2) < 3 * se


def autoregressive(rows=400):
    template = pd.DataFrame({"t": np.arange(rows), "y": np.arange(rows) % 2, "x": np.cos(np.arange(rows) / 30)})
    truth = {"beta": [3, 1], "ar1_sigma": 1.5, "ar1_rho": 0.8, "sigma": 0.7}
    data = bp.Model("y ~ x + ar1()", template, family="gaussian", time="t").simulate(truth, seed=1)
    return data.assign(y=data["y"].mask(data["t"].between(50, 60)))


def test_a_latent_ar1_equals_the_kalman_filter():
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    data = autoregressive()
    fit = bp.Model("y ~ x + ar1()", data, family="gaussian", time="t").fit_mle()
    first, slope, sd, rho, sigma = fit.summary()["estimate"]
    peer = UnobservedComponents(data["y"] - first - slope * data["x"], irregular=True, autoregressive=1)
    smoothed = peer.smooth([sigma**2, sd**2 * (1 - rho**2), rho])
    assert fit.method == "ml" and fit.loglik == pytest.approx(smoothed.llf_obs.sum(), abs=1e-6)
    np.testing.assert_allclose(fit.effects("ar1")["mean"], smoothed.smoothed_state[-1], atol=1e-6)


def test_autocorrelated_residuals_are_named_and_the_remedy_widens_the_intervals():
    data = autoregressive()
    with pytest.warns(bp.ModelWarning, match=r"autocorrelated \(0\.\d\d.*Add ar1\(\)"):
        naive = bp.Model("y ~ x", data, family="gaussian", time="t").fit_mle("reml")
    with warnings.catch_warnings(action="error"):
        mended = bp.Model("y ~ x + ar1()", data, family="gaussian", time="t").fit_mle("reml")
        model_of(unbalanced(), "iid").fit_mle()
    assert mended.summary().loc["beta[x]", "se"] > 2 * naive.summary().loc["beta[x]", "se"]


@pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")
def test_reml_without_latent_terms_is_least_squares():
    import statsmodels.formula.api as smf

    data = unbalanced()
    table, peer = bp.Model("y ~ x", data, family="gaussian").fit_mle("reml").summary(), smf.ols("y ~ x", data).fit()
    np.testing.assert_allclose(table["estimate"], [*peer.params, np.sqrt(peer.scale)], rtol=1e-6)
    np.testing.assert_allclose(table["se"].iloc[:2], peer.bse, rtol=1e-6)
    known = bp.Model("y | se(s) ~ x", data, family="gaussian").fit_mle("reml").summary()
    np.testing.assert_allclose(known["estimate"], smf.wls("y ~ x", data, weights=data["s"] ** -2).fit().params)


def test_reml_of_a_trend_alone_is_its_diffuse_likelihood():
    model = bp.Model("y ~ trend()", autoregressive(), family="gaussian", time="t")
    ml, reml = model.fit_mle("ml"), model.fit_mle("reml")
    assert reml.loglik == pytest.approx(ml.loglik, abs=1e-6)
    np.testing.assert_allclose(reml.summary(), ml.summary(), rtol=1e-3)
    np.testing.assert_allclose(reml.fitted(), ml.fitted(), atol=1e-4)


def test_reml_likelihoods_compare_only_under_the_same_fixed_effects():
    def fit(terms, method="reml"):
        return quietly(bp.Model(f"y ~ {terms} + (1 | g)", unbalanced(), family="gaussian"), method)

    circle = fit("x + cyclic(h, 8)")
    assert bp.lr_test(fit("x + cyclic(h, 8, cov='iid')"), circle)["df"] == 1
    for other in (fit("cyclic(h, 8)"), fit("x", "ml")):
        with pytest.raises(bp.InputError, match="REML likelihood"):
            bp.lr_test(other, circle)


def test_a_variance_that_ends_at_zero_is_named():
    data = pd.DataFrame({"g": np.repeat(np.arange(6), 4), "y": np.tile([1.0, 3, 2, 5], 6)})
    fit = noting(
        r"g_sd\[Intercept\] is on its boundary, 0", bp.Model("y ~ (1 | g)", data, family="gaussian").fit_mle("reml")
    )
    assert fit.summary().loc["sigma", "estimate"] == pytest.approx(data["y"].std(), rel=1e-4)
    with pytest.raises(bp.InputError, match="y is constant"):
        bp.Model("y ~ (1 | g)", data.assign(y=2.0), family="gaussian").fit_mle("reml")


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_predictions_have_the_bands_of_the_mixed_model_equations(method):
    data = unbalanced()
    fit = model_of(data, "iid").fit_mle(method)
    twin = Twin(data, fit.summary()["estimate"].to_dict())
    signal = twin.random @ twin.prior @ twin.random.T
    left = twin.fixed - signal @ twin.inverse @ twin.fixed
    sd = np.sqrt(np.diag(signal - signal @ twin.inverse @ signal + left @ twin.beta_cov @ left.T))
    found = fit.predict()
    np.testing.assert_allclose(found["sd"][data["y"].notna()], sd, rtol=0.07)
    assert ((found["mean"] - fit.fitted()).abs() < 0.1 * found["sd"]).all()
    rows = data.iloc[[40, 5]].drop(columns="y")
    pd.testing.assert_frame_equal(fit.predict(rows), found.loc[[40, 5]])
    assert (fit.predict(rows.assign(g=99))["sd"] > 1.5 * found["sd"].loc[[40, 5]]).all()
