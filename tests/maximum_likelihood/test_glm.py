"""Models with no dependence, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm

import bayes_panels as bp
from tests import dense

LINKS = {
    "logit": sm.families.links.Logit(),
    "probit": sm.families.links.Probit(),
    "cloglog": sm.families.links.CLogLog(),
}


def example(family):
    data = dense.series(family, 120, level=-0.3 if family in ("bernoulli", "binomial") else 1.5, rho=0)
    return data, np.column_stack([np.ones(len(data)), data["x"]]), np.log(data["w"])


def assert_same(fit, estimates, errors, loglik):
    assert fit.converged
    np.testing.assert_allclose(fit.summary()["estimate"], estimates, atol=1e-5)
    np.testing.assert_allclose(fit.summary()["se"], errors, rtol=1e-4)
    assert fit.loglik == pytest.approx(loglik, abs=1e-7)
    assert fit.aic == pytest.approx(2 * len(estimates) - 2 * loglik)


@pytest.mark.parametrize("method", ["newton", "scoring"])
@pytest.mark.parametrize(
    ("family", "link"), [("poisson", None), *((name, link) for name in ("bernoulli", "binomial") for link in LINKS)]
)
def test_glm(family, link, method):
    data, design, offset = example(family)
    y = np.column_stack([data["y"], data["n"] - data["y"]]) if link else data["y"].to_numpy()
    law = sm.families.Binomial(LINKS[link]) if link else sm.families.Poisson()
    peer = sm.GLM(y, design, law, offset=offset.to_numpy())
    expected = peer.fit(tol=1e-13)
    errors = np.sqrt(np.diag(np.linalg.inv(-peer.hessian(expected.params, observed=True))))
    model = bp.Model(f"{dense.response(family)} ~ x + offset(log(w))", data, family=family, link=link)
    fit = model.fit_mle(method)
    assert_same(fit, expected.params, errors, expected.llf)
    assert_same(model.fit_mle(method, information="expected"), expected.params, expected.bse, expected.llf)
    np.testing.assert_allclose(fit.fitted(), expected.fittedvalues * data["n"], rtol=1e-5)


def test_negative_binomial():
    data, design, offset = example("negative_binomial")
    peer = sm.NegativeBinomial(data["y"].to_numpy(), design, offset=offset.to_numpy())
    expected = peer.fit(peer.fit(disp=False).params, method="newton", disp=False)
    *beta, inverse = expected.params
    fit = bp.Model("y ~ x + offset(log(w))", data, family="negative_binomial").fit_mle()
    assert fit.method == "newton"
    assert_same(fit, [*beta, 1 / inverse], expected.bse / [1, 1, inverse**2], expected.llf)


def test_least_squares():
    data, design, offset = example("gaussian")
    expected, rows = sm.OLS(data["y"] - offset, design).fit(), len(data)
    sigma = np.sqrt(expected.ssr / rows)
    fit = bp.Model("y ~ x + offset(log(w))", data, family="gaussian").fit_mle()
    errors = [*expected.bse * np.sqrt(1 - 2 / rows), sigma / np.sqrt(2 * rows)]
    assert fit.method == "ml"
    assert_same(fit, [*expected.params, sigma], errors, expected.llf)


def test_known_errors():
    data, design, _ = example("gaussian")
    expected = sm.WLS(data["y"], design, data["w"] ** -2).fit(cov_type="fixed scale")
    loglik = dense.log_density("gaussian", data["y"], expected.fittedvalues, data["w"]).sum()
    assert_same(bp.Model("y | se(w) ~ x", data, family="gaussian").fit_mle(), expected.params, expected.bse, loglik)


def test_a_row_with_no_trials_adds_nothing():
    data = example("binomial")[0]
    data.loc[5, ["y", "n"]] = 0
    with_it, without = (bp.Model("y | trials(n) ~ x", d, family="binomial").fit_mle() for d in (data, data.drop(5)))
    assert with_it.loglik == pytest.approx(without.loglik)
    assert with_it.fitted()[5] == 0


def test_intervals_are_walds_and_stay_in_range():
    table = bp.Model("y ~ x", example("gaussian")[0].head(4), family="gaussian").fit_mle().summary(0.9999)
    slope, sigma = table.loc["beta[x]"], table.loc["sigma"]
    assert (slope["upper"] - slope["estimate"]) / slope["se"] == pytest.approx(3.8906, abs=1e-4)
    assert 0 < sigma["lower"] < sigma["estimate"] < sigma["upper"]
