"""Laplace's approximation, and the Gaussian family, for which it is exact."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_panels as bp
from bayes_panels.maximum_likelihood.laplace import Laplace
from bayes_panels.model.condensed import condensed
from tests import dense
from tests.support import assert_matches, case_id, case_mle, cases, numerical_gradient

TIMES = np.delete(np.repeat(np.arange(45), 2), [4, 5, 6, 20, 21, 22, 23, 61])


@pytest.mark.parametrize("case", cases("laplace"), ids=case_id)
def test_reference_case(case):
    fit = case_mle(case["name"])
    assert fit.converged
    assert_matches(case, fit)


@pytest.mark.parametrize(
    ("family", "link"),
    [("poisson", None), ("negative_binomial", None), ("binomial", "probit"), ("bernoulli", "cloglog")],
)
def test_two_crossed_paths_against_the_dense_approximation(family, link):
    data = dense.series(family, [0, 1, 3, 4, 0, 1, 2, 4], level=0, groups=list("aaaabbbb"))
    formula = f"{dense.response(family)} ~ x + ar1() + ar1(per=g, name='own')"
    spec = bp.Model(formula, data, family=family, link=link, time="t")._spec
    point = np.array([-0.2, 0.4, 0.5, 0.6, 0.3, -0.4, 3.0])[: len(spec.labels)]

    def rows(eta):
        return dense.log_density(family, data["y"], eta, data["n"], point[-1], link)

    covariance = dense.covariance(data["t"], *point[2:4]) + dense.covariance(data["t"], *point[4:6], data["g"])
    fixed, x, precision = point[0] + point[1] * data["x"].to_numpy(), np.zeros(8), np.linalg.inv(covariance)
    for _ in range(12):
        low, middle, high = (rows(fixed + x + step) for step in (-1e-3, 0, 1e-3))
        curvature = precision - np.diag(low - 2 * middle + high) / 1e-6
        x = x + np.linalg.solve(curvature, (high - low) / 2e-3 - precision @ x)
    expected = rows(fixed + x).sum() - (x @ precision @ x + np.linalg.slogdet(covariance @ curvature)[1]) / 2

    likelihood = Laplace(spec)
    loglik, gradient = likelihood.gradient(spec.unflatten(point))
    assert loglik == pytest.approx(expected, abs=1e-5)
    slopes = numerical_gradient(lambda at: likelihood.value(spec.unflatten(at)), point)
    np.testing.assert_allclose(gradient, slopes, atol=1e-6)


@pytest.mark.parametrize(
    ("formula", "rho"),
    [("y ~ x + ar1()", 0.7), ("y ~ x + ar1()", -0.7), ("y | se(w) ~ x + ar1()", 0.7), ("y ~ x + ar1(per=g)", 0.7)],
)
def test_a_gaussian_fit_maximises_the_dense_likelihood(formula, rho):
    groups = (TIMES >= 20) if "per" in formula else None
    data = dense.series("gaussian", TIMES, rho=rho, groups=groups).assign(w=lambda frame: frame["w"] / 5)

    def parts(point):
        noise = np.diag(data["w"] ** 2) if "se(" in formula else point[4] ** 2 * np.eye(len(data))
        return point[0] + point[1] * data["x"], dense.covariance(TIMES, point[2], point[3], groups), noise

    def loglik(point):
        mean, path, noise = parts(point)
        return stats.multivariate_normal.logpdf(data["y"], mean, path + noise)

    fit = bp.Model(formula, data, family="gaussian", time="t").fit_mle()
    point = fit.summary()["estimate"].to_numpy()
    assert (fit.method, fit.converged, len(point)) == ("ml", True, 4 if "se(" in formula else 5)
    assert fit.loglik == pytest.approx(loglik(point), abs=1e-8)
    np.testing.assert_allclose(numerical_gradient(loglik, point) * fit.summary()["se"], 0, atol=1e-3)
    hessian = numerical_gradient(lambda at: numerical_gradient(loglik, at), point)
    np.testing.assert_allclose(fit.cov, np.linalg.inv(-hessian), rtol=0.01, atol=1e-6)
    mean, path, noise = parts(point)
    np.testing.assert_allclose(fit.fitted(), mean + path @ np.linalg.solve(path + noise, data["y"] - mean))


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("method", ["ml", "exact"])
def test_the_responses_unit_does_not_matter(method, scale):
    data = dense.series("gaussian", TIMES)
    plain, scaled = (
        bp.Model("y ~ x + ar1()", data.assign(y=data["y"] * factor), family="gaussian", time="t").fit_mle(own)
        for factor, own in ((1, "ml"), (scale, method))
    )
    assert scaled.loglik + len(data) * np.log(scale) == pytest.approx(plain.loglik, abs=1e-4)
    unscaled = scaled.summary().div([scale, scale, scale, 1, scale], axis=0)
    pd.testing.assert_frame_equal(unscaled, plain.summary(), rtol=0.005)


@pytest.mark.parametrize(
    ("family", "terms"),
    [
        ("poisson", "x + trend() + seasonal(20)"),
        ("negative_binomial", "x + seasonal(17.5, per=u) + (1 | u)"),
        ("gaussian", "seasonal(20) + ar1()"),
        ("categorical", "seasonal(18)"),
    ],
)
def test_a_condensed_season_has_the_likelihood_of_the_whole(family, terms):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"u": np.repeat(np.arange(8), 60), "t": np.tile(np.arange(60), 8), "x": rng.normal(size=480)})
    data["y"] = rng.integers(0, 3, 480) if family == "categorical" else rng.poisson(8, 480)
    data = data[~data["t"].isin([5, 6, 30]) & (data["u"] < (2 if "per=" in terms else 8))]
    spec = bp.Model(f"y ~ {terms}", data, family=family, time="t", unit="u")._spec

    def slope(likelihood):
        return likelihood.gradient(likelihood.anchored(spec.starts))

    short = Laplace(condensed(spec))
    found = slope(short)
    whole = Laplace(spec)
    expected = slope(whole)
    assert short.system.size < whole.system.size / 3
    assert found.value == pytest.approx(expected.value, abs=1e-7)
    np.testing.assert_allclose(found.gradient, expected.gradient, rtol=1e-5, atol=1e-6)
