"""The compiled recursion against a plain loop."""

import numpy as np
import pytest
from scipy import stats

from bayes_panels.kernels.likelihood import feedback, feedback_adjoint
from bayes_panels.kernels.row_source import row_address
from tests.glarma_twin import KINDS, by_name, kernel_loglik, panel, panel_model, plain_loop, some_values
from tests.support import numerical_gradient


@pytest.mark.parametrize("lags", ["ar=[1, 3], ma=[2, 4]", "ar=2", "ma=[4]", "ar=1, ma=1"])
@pytest.mark.parametrize(("family", "residuals", "link"), KINDS)
def test_likelihood_and_eta_match_a_plain_loop(family, residuals, link, lags):
    data = panel(family)
    model = panel_model(data, family, residuals, link, lags)
    values, spec = some_values(model), model._spec
    twin = plain_loop(data, family, residuals, values, link)
    assert kernel_loglik(model, values) == pytest.approx(twin["log_density"].sum(), rel=1e-11)
    eta = spec.eta({name: value[None] for name, value in by_name(model, values).items()})[0]
    np.testing.assert_allclose(spec.rows.restore(eta), twin["eta"], atol=1e-11)


@pytest.mark.parametrize(("family", "residuals", "link"), KINDS)
def test_adjoint_pulls_back_the_likelihood_and_eta_together(family, residuals, link):
    spec = panel_model(panel(family), family, residuals, link)._spec
    rng, rows = np.random.default_rng(1), len(spec.observed)
    others = len(spec.family.shared)
    data = (np.array([row_address(spec.family.source(residuals))]), spec.outcomes, *spec.feedback.layout)
    weight, eta_bar = np.array([0.7]), rng.normal(size=rows)

    def split(point):
        return point[:rows], point[rows : rows + others], point[None, -4:-2], point[None, -2:]

    def objective(point):
        total, eta, *_ = feedback(*split(point), *data)
        return weight @ total + eta_bar @ eta

    point = np.concatenate([rng.normal(0.3, 0.2, rows), [1.7] * others, [0.15, -0.08, 0.1, -0.07]])
    saved = feedback(*split(point), *data)[2:]
    bars = feedback_adjoint(weight, eta_bar, *saved, *split(point), *data)
    np.testing.assert_allclose(
        np.concatenate(bars, axis=None), numerical_gradient(objective, point), rtol=1e-6, atol=1e-7
    )


@pytest.mark.parametrize("theta", [30.0, -30.0, 1e300])
@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial"])
def test_an_overflow_never_looks_like_a_good_fit(family, theta):
    model = panel_model(panel(family, (300,)), family, lags="ma=1")
    values = some_values(model)
    assert not kernel_loglik(model, values | {"glarma_theta[1]": theta}) > kernel_loglik(model, values) - 1000


@pytest.mark.parametrize("alpha", [0.05, 3.0, 15.9, 16.1, 1e4])
def test_negative_binomial_density_holds_for_small_and_huge_counts(alpha):
    data = panel("negative_binomial")
    data["y"] = np.resize([0, 1, 15, 16, 17, 18, 171, 5000, 250_000], len(data))
    model = panel_model(data, "negative_binomial", lags="ma=1")
    values = {"beta[Intercept]": 6.0, "beta[x]": 0.0, "glarma_theta[1]": 0.0, "nb_alpha": alpha}
    expected = stats.nbinom.logpmf(data["y"], alpha, alpha / (alpha + np.exp(6 + data["shift"]))).sum()
    assert kernel_loglik(model, values) == pytest.approx(expected, rel=1e-11)
