"""Exact maximum likelihood for a latent AR(1)."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.maximum_likelihood.exact import Exact
from tests import dense
from tests.support import assert_matches, case_id, case_mle, case_model, case_named, cases, noting, numerical_gradient


@pytest.mark.parametrize("case", [case for case in cases("ar1") if case["method"] == "exact"], ids=case_id)
def test_reference_case(case):
    fit = case_mle(case["name"])
    assert fit.converged
    assert_matches(case, fit)


def test_auto_is_exact_and_counts_every_parameter():
    fit = case_model(case_named("boat race winners")).fit_mle()
    assert fit.method == "exact"
    assert fit.aic == pytest.approx(6 - 2 * fit.loglik)


def assert_is_the_plain_filters_maximum(fit, paths, family, link=None, nodes=201):
    def loglik(values):
        return sum(dense.filter_series(path, family, values, link, nodes)[0] for path in paths)

    assert fit.converged
    estimate = fit.summary()["estimate"]
    assert fit.loglik == pytest.approx(loglik(estimate), abs=1e-4)
    # A short step along a column of the covariance must cost what the covariance says, on both sides.
    for label, se in fit.summary()["se"].items():
        falls = [loglik(estimate) - loglik(estimate + side * 0.05 * fit.cov[label] / se) for side in (1, -1)]
        assert sum(falls) == pytest.approx(0.05**2, rel=0.03)
        assert abs(falls[0] - falls[1]) / (2 * 0.05) < 0.02


@pytest.mark.parametrize(
    ("family", "link", "times", "truth"),
    [
        ("poisson", None, 60, {"rho": -0.7}),
        ("poisson", None, np.cumsum(np.resize([0.3, 1.45, 1, 2.2], 60)), {"level": 2}),
        ("binomial", "probit", 60, {"level": 0}),
        ("binomial", "cloglog", 60, {"level": -1}),
        ("negative_binomial", None, np.repeat(np.arange(30), 3), {"level": 2}),
    ],
    ids=["negative rho", "fractional gaps", "probit", "cloglog", "negative binomial"],
)
def test_the_estimate_maximises_a_plain_filter(family, link, times, truth):
    data = dense.series(family, times, **truth)
    fit = bp.Model(f"{dense.response(family)} ~ x + ar1()", data, family=family, link=link, time="t").fit_mle()
    assert_is_the_plain_filters_maximum(fit, [data], family, link)


@pytest.mark.parametrize(("level", "sigma", "nodes"), [(8.5, 0.05, 201), (8.0, 0.2, 501)])
def test_counts_in_the_thousands(level, sigma, nodes):
    data = dense.series("poisson", 30, level=level, sigma=sigma)
    fit = bp.Model("y ~ x + ar1()", data, family="poisson", time="t").fit_mle("exact")
    assert data["y"].median() > 2000
    assert_is_the_plain_filters_maximum(fit, [data], "poisson", nodes=nodes)


@pytest.mark.parametrize("level", [10, 14, 18])
def test_huge_counts_agree_with_laplace_which_is_then_all_but_exact(level):
    model = bp.Model("y ~ x + ar1()", dense.series("poisson", 150, level=level), family="poisson", time="t")
    exact, laplace = model.fit_mle("exact"), model.fit_mle("laplace")
    assert exact.converged, exact.diagnostics["warnings"]
    assert exact.loglik == pytest.approx(laplace.loglik, abs=0.002)
    pd.testing.assert_frame_equal(exact.summary(), laplace.summary(), rtol=0.01)


def test_paths_of_unequal_length_are_independent():
    times = np.concatenate([np.arange(30), np.arange(20, 55, 2), [7]])
    data = dense.series("poisson", times, level=2, groups=["a"] * 30 + ["b"] * 18 + ["c"])
    fit = bp.Model("y ~ x + ar1(per=g)", data, family="poisson", time="t").fit_mle()
    assert_is_the_plain_filters_maximum(fit, [path for _, path in data.groupby("g")], "poisson")


def test_a_distant_start_reaches_the_same_estimate():
    case = case_named("boat race winners")
    assert_matches(case, case_model(case).fit_mle(start={"beta[Intercept]": 2, "ar1_sigma": 4, "ar1_rho": 0.2}))


def test_a_correlation_on_its_boundary_is_named_without_refining_the_grid():
    data = pd.DataFrame({"y": np.tile([2, 9], 8)})
    assert (
        noting(
            "ar1_rho is on its boundary, -1", bp.Model("y ~ ar1()", data, family="poisson").fit_mle("exact")
        ).diagnostics["grid_level"]
        == 0
    )


def test_a_grid_that_reaches_far_beyond_laplace_s_gaussian_has_a_gradient():
    data = dense.series("gaussian", 30)
    data.loc[10, "y"] += 25
    spec = bp.Model("y ~ ar1()", data, family="student_t", time="t")._spec
    exact, point = Exact(spec, level=4), np.array([1.0, 1.2, 0.7, 0.3, 1.5])
    expected = numerical_gradient(lambda point: exact.value(spec.unflatten(point)), point, 1e-5)
    np.testing.assert_allclose(exact.gradient(spec.unflatten(point)).gradient, expected, atol=1e-4)
