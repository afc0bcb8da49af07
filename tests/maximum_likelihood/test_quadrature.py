"""The quadrature's value against brute force, and its derivatives against its value."""

import numpy as np
import pytest

from bayes_panels.maximum_likelihood import quadrature
from bayes_panels.maximum_likelihood.laplace import Laplace
from tests.glarma_twin import by_name
from tests.panel_twin import FAMILIES, brute_force, model_of, panel, some_values
from tests.support import numerical_gradient

OWN_LAGS = "glarma(ar={'a': [1], 'b': [1, 3]}, ma={'a': [2], 'b': []}, by=kind)"
MODELS = {
    "intercept": ("poisson", "x + (1 | unit)"),
    "slope": ("bernoulli", "x + (1 + x | unit)"),
    "independent": ("negative_binomial", "x + (1 + x || unit)"),
    "intercept, feedback": ("bernoulli", "x + (1 | unit) + glarma(ar=1)"),
    "slope, feedback": ("binomial", "x + (1 + x | unit) + glarma(ar=1, ma=[2])"),
    "dispersion, by": ("negative_binomial", "x + (1 + x | unit) + glarma(ar=1, by=kind)"),
    "own lags": ("poisson", f"x + (1 | unit) + {OWN_LAGS}"),
    "units in a level": ("negative_binomial", f"x + (1 + x | site) + {OWN_LAGS}"),
    "gaussian": ("gaussian", "x + (1 + x | unit) + glarma(ar=1)"),
}
WIDER = {
    "three": ("poisson", "x + (1 + x + w | unit)"),
    "structural zeros": ("bernoulli", "x + (1 + x | unit) + (0 + w | unit) + glarma(ar=1, by=kind)"),
    "no fixed effects": ("poisson", "0 + (1 | unit) + glarma(ma=1)"),
}


def likelihood_of(model, points, second=False, cores=1):
    likelihood = quadrature.Quadrature(model._spec, model._spec.latent[0], cores)
    likelihood.use(points, second=second)
    return likelihood


def problem(family, terms):
    data = panel(family, 6, 11, sd=(0.4, 0.2))
    model = model_of(terms, data, family)
    return data, model, some_values(model)


@pytest.mark.parametrize("name", MODELS)
def test_the_integral_and_the_effects_match_brute_force(name):
    family, terms = MODELS[name]
    data, model, values = problem(family, terms)
    group, likelihood = "site" if "site" in terms else "unit", likelihood_of(model, 35)
    loglik, means, sds = brute_force(data, family, values, group)
    assert likelihood.gradient(by_name(model, values))[0] == pytest.approx(loglik, abs=1e-5)
    conditional = likelihood.conditional(by_name(model, values))
    np.testing.assert_allclose(conditional.mean[group], means.ravel(), atol=1e-4)
    np.testing.assert_allclose(conditional.sd[group], sds.ravel(), atol=1e-4)


@pytest.mark.parametrize("points", [1, 2, 5])
@pytest.mark.parametrize("name", MODELS | WIDER)
def test_the_gradient_is_that_of_the_approximation_itself(name, points):
    _, model, values = problem(*(MODELS | WIDER)[name])
    likelihood, point = likelihood_of(model, points), np.array(list(values.values()))

    def at(flat):
        return likelihood.gradient(model._spec.unflatten(flat))

    np.testing.assert_allclose(at(point)[1], numerical_gradient(lambda flat: at(flat)[0], point, 1e-3), 1e-4, 1e-4)


@pytest.mark.parametrize("name", MODELS | WIDER)
def test_the_hessian_on_many_nodes_is_the_slope_of_the_gradient_in_the_cholesky_factor(name):
    """It leaves out the curvature of L in the labels, a multiple of the gradient, so that is put back here."""
    _, model, values = problem(*(MODELS | WIDER)[name])
    spec, point = model._spec, np.array(list(values.values()))
    term = spec.latent[0]
    likelihood = likelihood_of(model, 13 if term.width == 3 else 35)
    own = np.array([label.startswith(term.name) for label in values])

    def factor(flat):
        root = term.root(spec.unflatten(flat))
        return root[np.tril_indices_from(root)]

    def gradient(flat):
        return likelihood.slope(spec.unflatten(flat))[1]

    by_factor = np.linalg.lstsq(numerical_gradient(factor, point).T, own * gradient(point))[0]
    bend = numerical_gradient(lambda flat: by_factor @ numerical_gradient(factor, flat), point, 1e-3)
    expected = numerical_gradient(gradient, point, 1e-3) - bend
    scale = np.sqrt(np.outer(*[np.abs(np.diag(expected)) + 1] * 2))
    np.testing.assert_allclose(likelihood.hessian(spec.unflatten(point)) / scale, expected / scale, atol=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("effects", ["(1 | unit)", "(1 + x + w | unit)", "(1 + x | site) + (0 + w | site)"])
def test_one_point_is_the_sparse_laplace_approximation(family, effects):
    _, model, values = problem(family, f"x + {effects}")
    found, expected = (own.gradient(by_name(model, values)) for own in (likelihood_of(model, 1), Laplace(model._spec)))
    assert found[0] == pytest.approx(expected[0], abs=1e-7)
    np.testing.assert_allclose(found[1], expected[1], 1e-5, 1e-5)


def test_chunks_and_threads_change_nothing(monkeypatch):
    _, model, values = problem(*MODELS["units in a level"])
    values, whole = by_name(model, values), likelihood_of(model, 5, True)
    expected = *whole.gradient(values), whole.hessian(values)
    monkeypatch.setattr(quadrature, "CHUNK_VALUES", 1)
    monkeypatch.setattr(quadrature, "LEAST_PARALLEL_WORK", 0)
    split = likelihood_of(model, 5, True, cores=2)
    for found, wanted in zip((*split.gradient(values), split.hessian(values)), expected, strict=True):
        np.testing.assert_allclose(found, wanted, 1e-7, 1e-7)


def test_a_point_that_overflows_leaves_no_trace():
    _, model, values = problem("poisson", "x + (1 | unit) + glarma(ma=1)")
    likelihood = likelihood_of(model, 3)
    before = likelihood.gradient(by_name(model, values))
    with np.errstate(all="ignore"):
        assert not likelihood.gradient(by_name(model, values | {"glarma_theta[1]": 50.0}))[0] > before[0]
    after = likelihood.gradient(by_name(model, values))
    assert after[0] == pytest.approx(before[0], abs=1e-7)
    np.testing.assert_allclose(after[1], before[1], 1e-5)
