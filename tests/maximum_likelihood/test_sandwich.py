"""Cluster-robust standard errors against R, statsmodels and the plain scores, and everything that must use them."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayes_panels as bp
from bayes_panels.maximum_likelihood.sandwich import cluster_scores, scores_one_by_one
from tests.support import case_mle, case_named, numerical_gradient, wards

pytestmark = pytest.mark.filterwarnings("ignore:With only")
PANEL = {"time": "t", "unit": "id"}


@cache
def people():
    """Sixty people in 30 homes, shuffled. Each has a level and a slope of their own, which no model below has."""
    rng = np.random.default_rng(5)
    person, t = np.indices((60, 6)).reshape(2, -1)
    x = rng.normal(size=360)
    eta = 1.5 + rng.normal(0, 0.5, 60)[person] + rng.normal(0.2, 0.4, 60)[person] * x
    rows = pd.DataFrame({"id": person, "t": t, "x": x, "y": rng.poisson(np.exp(eta))})
    rows = rows.assign(size=eta + rng.normal(0, 0.1, 360), name=[f"p{own}" for own in person], home=person // 2)
    return rows.sample(frac=1, random_state=0)


def robust(formula, cluster="id", rows=None, family="poisson", method="auto", **options):
    model = bp.Model(formula, people() if rows is None else rows, family=family, **options)
    return model.fit_mle(method, cluster=cluster)


def test_the_errors_are_those_of_r():
    name = "Glasgow, errors clustered by zone"
    table, case = case_mle(name).summary(), case_named(name)
    np.testing.assert_allclose(table["estimate"], list(case["estimate"].values()), rtol=1e-6)
    np.testing.assert_allclose(table["se"], list(case["se"].values()), rtol=1e-4)


def test_the_covariance_is_that_of_statsmodels_with_blank_rows_and_a_column_that_the_formula_lacks():
    rows = people().assign(y=lambda own: own["y"].mask(own["x"] > 1.5), name=lambda own: own["name"].mask(own["x"] > 2))
    seen = rows.dropna()
    twin = sm.GLM(seen["y"], sm.add_constant(seen["x"]), sm.families.Poisson())
    twin = twin.fit(cov_type="cluster", cov_kwds={"groups": seen["id"], "use_correction": False})
    with warnings.catch_warnings(action="error"):
        fit = robust("y ~ x", "name", rows, **PANEL)
    np.testing.assert_allclose(fit.cov, twin.cov_params() * 60 / 59, rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "family", "method"),
    [
        ("y ~ x; nb_alpha ~ x", "negative_binomial", "auto"),
        ("rank ~ x", "cumulative", "auto"),
        ("y ~ x + glarma(ar=1)", "poisson", "auto"),
        ("y ~ x + epidemic(lags=2)", "poisson", "auto"),
        ("y ~ x + (1 | id)", "negative_binomial", "agq"),
        ("y ~ x + (x | id)", "poisson", "laplace"),
        ("size ~ x + (1 | id)", "gaussian", "ml"),
    ],
)
def test_the_quick_scores_are_those_of_one_cluster_at_a_time(formula, family, method):
    rows = people().assign(rank=np.digitize(people()["y"], [3, 7]))
    with warnings.catch_warnings(action="ignore"):
        found = robust(formula, rows=rows, family=family, method=method, **PANEL)._estimate
    codes = found.spec.rows.series[found.spec.observed] % 4
    plain = scores_one_by_one(found, codes)
    np.testing.assert_allclose(cluster_scores(found, codes), plain, atol=1e-4 * np.abs(plain).max())


@pytest.mark.parametrize("terms", ["ar1(per=id)", "(1 | site) + (1 | id) + glarma(ar=1)"])
def test_the_clusters_scores_add_up_to_the_whole_gradient_away_from_the_maximum(terms):
    found = robust(f"y ~ x + {terms}", "site", wards(), **PANEL)._estimate
    moved = replace(found, values={name: 0.8 * values for name, values in found.values.items()})
    codes = found.spec.rows.series // 3
    np.testing.assert_allclose(cluster_scores(moved, codes).sum(axis=0), cluster_scores(moved, 0 * codes)[0], rtol=1e-4)


def test_a_mixed_model_s_sandwich_is_that_of_its_dense_likelihood():
    rows = people().assign(size=lambda own: own["size"] + np.sin(own["home"]))
    fit = robust("size ~ x + (1 | home) + (1 | id)", "home", rows, "gaussian")
    plain = fit.model.fit_mle()
    labels = ["beta[Intercept]", "beta[x]", "home_sd[Intercept]", "id_sd[Intercept]", "sigma"]
    homes = [(own["size"].to_numpy(), own["x"].to_numpy(), own["id"].to_numpy()) for _, own in rows.groupby("home")]

    def logliks(values):
        found = []
        for y, x, person in homes:
            cov = values[2] ** 2 + values[3] ** 2 * (person[:, None] == person) + values[4] ** 2 * np.eye(len(y))
            errors = y - values[0] - values[1] * x
            found.append(-(np.linalg.slogdet(cov)[1] + errors @ np.linalg.solve(cov, errors)) / 2)
        return found

    scores = numerical_gradient(logliks, plain.summary().loc[labels, "estimate"])
    bread = plain.cov.loc[labels, labels].to_numpy()
    expected = np.sqrt(np.diag(bread @ scores.T @ scores @ bread) * 30 / 29)
    np.testing.assert_allclose(fit.summary().loc[labels, "se"], expected, rtol=1e-3)


def test_paths_by_unit_have_nearly_the_same_robust_errors_by_two_methods():
    exact, ep = (robust("y ~ x + ar1(per=id)", "home", method=method, **PANEL) for method in ("exact", "ep"))
    np.testing.assert_allclose(ep.summary()["se"], exact.summary()["se"], rtol=0.03)
    assert exact.summary().loc["beta[x]", "se"] > 1.3 * exact.model.fit_mle().summary().loc["beta[x]", "se"]


def test_a_far_zero_of_a_covariate_changes_no_slope_s_error():
    rows = people().assign(year=people()["x"] + 2000)
    near, far = (robust(f"y ~ {name} + ({name} | id)", rows=rows).summary()["se"] for name in ("x", "year"))
    np.testing.assert_allclose(far[["beta[year]", "id_sd[year]"]], near[["beta[x]", "id_sd[x]"]], rtol=1e-3)


@pytest.mark.parametrize(("formula", "family"), [("y ~ x", "poisson"), ("size ~ x + (1 | id)", "gaussian")])
def test_tests_contrasts_and_predictions_use_the_robust_errors(formula, family):
    fit = robust(formula, family=family)
    estimate, se, *bounds = fit.summary().loc["beta[x]"]
    assert se > 2 * fit.model.fit_mle().summary().loc["beta[x]", "se"]
    assert fit.wald_test("beta[x]")["statistic"] == pytest.approx((estimate / se) ** 2)
    assert fit.z_tests().loc["beta[x]", "z"] == pytest.approx(estimate / se)
    interval = fit.contrast({"x": 1}, scale="ratio" if family == "poisson" else "difference")[["lower", "upper"]]
    np.testing.assert_allclose((np.log(interval) if family == "poisson" else interval).iloc[0], bounds, atol=0.15 * se)
    far = pd.DataFrame({"x": [1e3]})
    assert fit.predict(far, scale="link")["sd"].item() == pytest.approx(1e3 * se, rel=0.06)


def test_a_forecast_with_uncertainty_uses_them():
    fit = robust("y ~ x", **PANEL)
    row = fit.forecast(pd.DataFrame({"id": [0], "t": 6, "x": 0.0}), uncertainty=True, seed=1).summary()
    intercept = fit.summary().loc["beta[Intercept]"]
    found = np.log(row[["mean_lower", "mean_upper"]].iloc[0])
    np.testing.assert_allclose(found, intercept[["lower", "upper"]], atol=0.15 * intercept["se"])


def test_no_likelihood_ratio_passes_as_robust():
    fit = robust("y ~ x + glarma(ar=1, residuals='score')", **PANEL)
    assert fit.serial_tests().index.tolist() == ["wald"]
    with pytest.raises(bp.InputError, match="cannot be cluster-robust"):
        bp.lr_test(robust("y ~ x", None, **PANEL), fit)


def test_the_clusters_survive_saving_and_updating(tmp_path):
    rows = people()
    fit = robust("y ~ x", "name", rows[rows["t"] < 5], **PANEL)
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit) and "cluster-robust, by name (60 clusters)" in repr(loaded)
    updated = loaded.update(rows[rows["t"] == 5], progress=False)
    np.testing.assert_allclose(updated.cov, robust("y ~ x", "name", **PANEL).cov, rtol=1e-5)
    with pytest.raises(bp.InputError, match="lack the column 'name'"):
        loaded.update(rows[rows["t"] == 5].drop(columns="name"))


def test_each_of_many_series_has_them():
    rows = people().assign(half=people()["id"] % 2)
    fits = bp.fit_many("y ~ x", rows, each="half", family="poisson", method="auto", cluster="id", workers=1)
    np.testing.assert_allclose(fits.summary().loc[1], robust("y ~ x", rows=rows[rows["half"] == 1]).summary())
    assert fits.diagnostics["clusters"].tolist() == [30, 30]


def test_few_clusters_warn_and_cannot_test_as_many_restrictions():
    with pytest.warns(bp.ModelWarning, match="With only 4 clusters of 'site'"):
        fit = robust("y ~ x + t + g", "site", wards())
    with pytest.raises(bp.InputError, match="5 restrictions needs more clusters"):
        fit.wald_test("beta")


def test_a_coefficient_of_one_cluster_warns_but_an_effect_for_each_is_only_noted():
    with warnings.catch_warnings(action="error"):
        assert "Only one cluster informs" in robust("y ~ x + name").diagnostics["notes"][0]
    rows = people().assign(law=1 * (people()["id"] == 7) * (people()["t"] > 2))
    for formula in ("y ~ law", "y ~ law + name"):
        with pytest.warns(bp.ModelWarning, match=r"Only one cluster informs .*beta\[law\]"):
            robust(formula, rows=rows)


def test_autocorrelation_within_clusters_is_no_reason_to_warn():
    with pytest.warns(bp.ModelWarning, match="autocorrelated"):
        robust("size ~ x", None, family="gaussian", **PANEL)
    assert not robust("size ~ x", family="gaussian", **PANEL).diagnostics["warnings"]


@pytest.mark.parametrize(
    ("terms", "cluster", "words"),
    [
        ("ar1()", "id", "The term 'ar1' ties the clusters 0 and 1 of 'id'"),
        ("ar1(per=id)", "t", "The term 'ar1' ties"),
        ("(1 | home)", "id", "The term 'home' ties"),
        ("(1 | id) + (1 | t)", "id", "The term 't' ties"),
        ("s(x)", "id", "ties .* a spline with no penalty"),
        ("glarma(ar=1)", "t", "earlier responses ties"),
        ("log1p(lag(y))", "t", "earlier responses ties"),
        ("spatial(id, 'W')", "id", "ties"),
        ("epidemic('W')", "id", "The graph of epidemic"),
        ("trend(per=id)", "id", "diffuse start"),
    ],
)
def test_a_term_that_ties_clusters_together_is_refused(terms, cluster, words):
    arrays = {"W": pd.DataFrame({"a": range(59), "b": range(1, 60)})} if "'W'" in terms else None
    with pytest.raises(bp.InputError, match=words):
        robust(f"y ~ {terms}", cluster, arrays=arrays, **PANEL)


@pytest.mark.parametrize(
    ("cluster", "method", "words"),
    [
        ("nome", "auto", "No column 'nome'.*Did you mean"),
        (["id", "t"], "auto", "must name one column"),
        ("one", "auto", "there is one cluster"),
        ("holed", "auto", "'holed' is missing in row 7"),
        ("id", "reml", "Use method='ml'"),
    ],
)
def test_bad_clusters_are_refused(cluster, method, words):
    rows = people().assign(one=1, holed=people()["id"].mask(people().index == 7))
    with pytest.raises(bp.InputError, match=words):
        robust("size ~ x", cluster, rows, "gaussian", method)


def test_weighted_rows_have_the_errors_of_repeated_ones():
    rows = people().assign(w=1 + people()["t"] % 3)
    repeated = rows.loc[rows.index.repeat(rows["w"])]
    np.testing.assert_allclose(robust("y | weights(w) ~ x", rows=rows).cov, robust("y ~ x", rows=repeated).cov)


def test_a_variance_at_zero_has_no_error_and_leaves_the_others_those_without_it():
    rows = people().assign(size=people()["t"] % 3)
    mixed, plain = (robust(f"size ~ x{more}", rows=rows, family="gaussian") for more in (" + (1 | id)", ""))
    se = mixed.summary()["se"]
    assert np.isnan(se["id_sd[Intercept]"])
    np.testing.assert_allclose(se.dropna(), plain.summary()["se"], rtol=1e-3)
