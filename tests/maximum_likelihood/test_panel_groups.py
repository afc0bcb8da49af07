"""Crossed and nested groups, alone and with ar1(), against dense matrices and statsmodels."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from bayes_panels.maximum_likelihood.laplace import Laplace
from tests.glarma_twin import by_name, estimates
from tests.panel_twin import (
    FAMILIES,
    dense_laplace,
    fixed_part,
    model_of,
    panel,
    row_covariance,
    simulated,
    some_values,
)
from tests.support import numerical_gradient

STRUCTURES = [
    "(1 + x || unit)",
    "(1 + x | unit) + (0 + w | unit)",
    "(1 + x + w | unit) + (1 | rater)",
    "(1 | site/kind)",
    "(1 + x | site) + (1 | rater) + ar1(per=unit)",
]


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(
    ("family", "link"), [*((family, None) for family in FAMILIES), ("binomial", "probit"), ("bernoulli", "cloglog")]
)
def test_laplace_and_its_gradient_match_the_dense_twin(family, link, structure):
    data = panel(family, 6, 9)
    model = model_of(f"x + {structure}", data, family, link=link)
    values, likelihood = some_values(model), Laplace(model._spec)
    loglik, gradient = likelihood.gradient(by_name(model, values))
    assert loglik == pytest.approx(dense_laplace(data, family, values, link)[0], abs=1e-6)
    point, direction = np.array(list(values.values())), np.cos(np.arange(len(values)))

    def along(step):
        return dense_laplace(data, family, dict(zip(values, point + step * direction, strict=True)), link)[0]

    assert gradient @ direction == pytest.approx(numerical_gradient(along, 0.0, 1e-3), abs=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_crossed_groups_are_fitted_in_every_family(family):
    terms = "x + (1 | unit) + (1 | rater)"
    truth = {"beta": 0.3, "unit_sd": 1.0, "rater_sd": 0.9}
    truth |= {"gaussian": {"sigma": 0.5}, "negative_binomial": {"nb_alpha": 2}}.get(family, {})
    data = simulated(terms, truth, family, length=25)
    fit = model_of(terms, data, family).fit_mle()
    loglik, eta = dense_laplace(data, family, estimates(fit))
    assert (fit.method, fit.converged) == ("ml" if family == "gaussian" else "laplace", True)
    assert fit.loglik == pytest.approx(loglik, abs=1e-6)
    np.testing.assert_allclose(fit.fitted("link")[data["y"].notna()], eta, atol=1e-6)


def test_a_gaussian_fit_with_a_path_for_each_unit_has_the_normal_likelihood():
    terms = "x + (1 + x | unit) + ar1(per=unit)"
    truth = {"beta": 1, "unit_sd": 1, "unit_cor": 0.5, "ar1_sigma": 1, "ar1_rho": 0.6, "sigma": 0.6}
    data = simulated(terms, truth, "gaussian", units=15, length=30).dropna()
    fit = model_of(terms, data, "gaussian").fit_mle()
    values = estimates(fit)
    covariance = row_covariance(data, values) + values["sigma"] ** 2 * np.eye(len(data))
    assert fit.converged
    assert fit.loglik == pytest.approx(
        stats.multivariate_normal(fixed_part(data, values), covariance).logpdf(data["y"])
    )


def test_a_gaussian_random_slope_matches_statsmodels():
    data = panel("gaussian", 25).dropna()
    fit = model_of("x + (1 + x | unit)", data, "gaussian").fit_mle()
    theirs = smf.mixedlm("y ~ x", data, groups="unit", re_formula="~x").fit(reml=False, gtol=1e-9)
    sd = np.sqrt(np.diag(theirs.cov_re))
    expected = [*theirs.fe_params, *sd, theirs.cov_re.iloc[0, 1] / sd.prod(), np.sqrt(theirs.scale)]
    assert fit.loglik == pytest.approx(theirs.llf, abs=1e-5)
    np.testing.assert_allclose(fit.summary()["estimate"], expected, atol=1e-3)
    np.testing.assert_allclose(fit.summary()["se"].iloc[:2], theirs.bse_fe, rtol=0.01)
    effects = np.ravel([theirs.random_effects[unit] for unit in sorted(theirs.random_effects)])
    np.testing.assert_allclose(fit.effects("unit")["mean"], effects, atol=1e-3)


def test_gaussian_nested_groups_match_statsmodels():
    terms = "x + (1 | site/kind)"
    truth = {"beta": 1, "site_sd": 1.5, "site:kind_sd": 0.8, "sigma": 0.6}
    data = simulated(terms, truth, "gaussian", units=45, length=8).dropna()
    fit = model_of(terms, data, "gaussian").fit_mle()
    theirs = smf.mixedlm("y ~ x", data, groups="site", re_formula="1", vc_formula={"kind": "0 + C(kind)"})
    theirs = theirs.fit(reml=False, gtol=1e-9)
    expected = [*theirs.fe_params, *np.sqrt([theirs.cov_re.iloc[0, 0], *theirs.vcomp, theirs.scale])]
    assert fit.loglik == pytest.approx(theirs.llf, abs=1e-5)
    np.testing.assert_allclose(fit.summary()["estimate"], expected, atol=2e-3)
    assert list(fit.effects("site:kind").columns[:3]) == ["site", "kind", "effect"]
