"""Analytic derivatives through the recursion, against differences."""

import numpy as np
import pytest

from bayes_panels.kernels.recursion import filter_columns
from bayes_panels.kernels.row import EXPECTED
from bayes_panels.maximum_likelihood.direct import Direct
from tests.glarma_twin import KINDS, by_name, panel, panel_model, plain_loop, some_values
from tests.support import numerical_gradient

LAGS = ["ar=[1, 3], ma=[2, 4]", "ar=2, ma=1", "ma=[4]", None]


@pytest.mark.parametrize("lags", LAGS)
@pytest.mark.parametrize(("family", "residuals", "link"), KINDS)
def test_gradient_and_hessian_match_numerical_gradient(family, residuals, link, lags):
    model = panel_model(panel(family), family, residuals, link, lags)
    spec, values = model._spec, by_name(model, some_values(model))
    likelihood, point = Direct(spec), spec.flatten(values)
    gradient = numerical_gradient(lambda at: likelihood.gradient(spec.unflatten(at))[0], point)
    hessian = numerical_gradient(lambda at: likelihood.gradient(spec.unflatten(at))[1], point)
    np.testing.assert_allclose(likelihood.gradient(values)[1], gradient, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(likelihood.hessian(values), hessian, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("alpha", [0.3, 15.0, 40.0])
def test_derivatives_by_alpha_hold_for_large_counts(alpha):
    data = panel("negative_binomial")
    data["y"] = np.resize([0, 5, 16, 17, 60, 171, 900], len(data))
    model = panel_model(data, "negative_binomial", "score", lags="ma=1")
    spec, values = model._spec, by_name(model, some_values(model) | {"beta[Intercept]": 5.0, "nb_alpha": alpha})
    likelihood, point = Direct(spec), spec.flatten(values)
    gradient = numerical_gradient(lambda at: likelihood.gradient(spec.unflatten(at))[0], point)
    hessian = numerical_gradient(lambda at: likelihood.gradient(spec.unflatten(at))[1], point)
    np.testing.assert_allclose(likelihood.gradient(values)[1], gradient, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(likelihood.hessian(values), hessian, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("family", "residuals", "link"), [kind for kind in KINDS if kind[0] in ("poisson", "binomial")]
)
def test_expected_information_is_the_weighted_outer_product_of_the_means_gradients(family, residuals, link):
    data = panel(family)
    model = panel_model(data, family, residuals, link)
    values, seen = some_values(model), data["y"].notna()

    def twin(point):
        return plain_loop(data, family, residuals, dict(zip(values, point, strict=True)), link)[seen]

    point = np.array(list(values.values()))
    slopes = numerical_gradient(lambda at: twin(at)["mean"].to_numpy(), point)
    expected = slopes.T / twin(point)["variance"].to_numpy() @ slopes
    found = Direct(model._spec, errors=EXPECTED).information(by_name(model, values))
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


def test_filtered_columns_are_the_derivatives_of_eta():
    model = panel_model(panel("poisson"), "poisson")
    spec, values = model._spec, by_name(model, some_values(model))

    def run(beta):
        return spec.feedback.run(spec.observed_fixed_part({"beta": beta}), values)

    phi, theta = spec.feedback.matrices(values)
    found = filter_columns(spec.feedback.layout, phi, theta, run(values["beta"]).residual_slopes, spec.design.T.copy())
    np.testing.assert_allclose(found.T, numerical_gradient(lambda beta: run(beta).eta[0], values["beta"]), atol=1e-8)
