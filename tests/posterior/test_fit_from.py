"""A fit from another sampler's draws of the PyMC model."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayes_panels as bp
from tests.graphs import evaluator, without_compiler
from tests.state_twin import panel

pytestmark = [pytest.mark.stack, pytest.mark.filterwarnings("ignore::bayes_panels.ConvergenceWarning")]
SHAPE = (2, 6)


def model_of(terms="x + (1 | unit)", family="poisson", data=None, **options):
    data = panel(family, 4, 8).sample(frac=1, random_state=0) if data is None else data
    return bp.Model(f"y ~ {terms}", data, family=family, time="t", unit="unit", **options)


def draws_of(model, plain=False):
    """What a sampler would record, at points of no merit."""
    rng = np.random.default_rng(0)
    with without_compiler():
        graph = model.build(plain=plain)
        kept = graph.unobserved_RVs
        shapes = evaluator([], [variable.shape for variable in graph.free_RVs])()
        record = evaluator(graph.value_vars, graph.replace_rvs_by_values(kept))
    draws = [record(*(rng.normal(0, 0.1, shape) for shape in shapes)) for _ in range(np.prod(SHAPE))]
    variables = {}
    for variable, *values in zip(kept, *draws, strict=True):
        dims = graph.named_vars_to_dims.get(variable.name) or [f"{variable.name}_{k}" for k in range(variable.ndim)]
        variables[variable.name] = ("chain", "draw", *dims), np.reshape(values, SHAPE + values[0].shape)
    return xr.Dataset(variables, {name: list(labels) for name, labels in graph.coords.items()})


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize(
    ("terms", "family"),
    [
        ("x + (t | unit) + ar1()", "negative_binomial"),
        ("dynamic(x) + trend() + cyclic(t % 4, 4, mean=harmonics(1))", "gaussian"),
        ("x + glarma(ar=1, pooled=True)", "poisson"),
        ("x + cs((1 | unit))", "cumulative"),
    ],
)
def test_a_fit_has_the_draws_eta_and_keeps_it(terms, family, plain, tmp_path):
    model = model_of(terms, family)
    draws = draws_of(model, plain)
    fit = model.fit_from(draws)
    assert fit.model is model
    assert not fit.converged
    np.testing.assert_array_equal(fit.idata["posterior"]["beta"], draws["beta"])
    np.testing.assert_allclose(fit.log_likelihood().sum("row"), draws["y_loglik"])
    if family != "cumulative":
        np.testing.assert_allclose(fit.fitted("link").iloc[draws["row"]], draws["eta"].mean(["chain", "draw"]))

    fit.save(tmp_path / "fit.nc")
    future = pd.DataFrame({"unit": [0], "t": 30, "x": 1.0})
    with warnings.catch_warnings(action="ignore"):
        forecasts = [own.forecast(future, seed=1).summary() for own in (fit, bp.load(tmp_path / "fit.nc"))]
    pd.testing.assert_frame_equal(*forecasts)


@pytest.fixture(scope="module")
def draws():
    return draws_of(model_of())


def changed(column):
    data = panel("poisson", 4, 8).sample(frac=1, random_state=0)
    data.loc[3, column] += 1
    return data


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: model_of("x + t + (1 | unit)"), r"'beta' has the dimensions {'beta_dim': 2}, but .* {'beta_dim': 3}"),
        (lambda: model_of("t + (1 | unit)"), r"have beta\[x\] where this model has beta\[t\]"),
        (lambda: model_of("x + (1 | unit) + ar1()"), "lack the variable 'ar1_sigma'"),
        (lambda: model_of("x"), "their eta is not this formula's"),
        (lambda: model_of(data=changed("x")), "their eta is not this formula's in row 3"),
        (lambda: model_of(data=changed("y")), "eta agrees, but their y is not this one"),
    ],
)
def test_draws_of_another_model_are_refused(draws, other, message):
    with pytest.raises(bp.InputError, match=message):
        other().fit_from(draws)


def test_draws_of_another_family_are_refused():
    data = panel("poisson", 4, 8)
    with pytest.raises(bp.InputError, match="not this one, of the poisson family"):
        model_of(data=data).fit_from(draws_of(model_of(family="negative_binomial", data=data)))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda draws: draws.drop_vars("eta"), "lack the variable 'eta'"),
        (lambda draws: draws.drop_vars("unit"), "lack the variable 'unit'"),
        (lambda draws: draws.assign(beta=draws["beta"] * np.nan), "draws of 'beta' are not finite"),
        (lambda draws: draws.isel(chain=0), "with chains and draws"),
        (lambda draws: "fit.nc", "takes what pm.sample returns"),
    ],
)
def test_spoilt_draws_are_refused(draws, spoil, message):
    with pytest.raises(bp.InputError, match=message):
        model_of().fit_from(spoil(draws))


@pytest.mark.long
def test_evidence_that_was_added_reaches_the_fit(tmp_path):
    model = model_of("x")
    with without_compiler(), model.build(plain=True) as graph:
        pm.Normal("trial", graph["beta"][1] + pm.Normal("bias", 0, 0.01), 0.01, observed=-0.5)
        options = {"chains": 2, "cores": 1, "progressbar": False, "compute_convergence_checks": False}
        idata = pm.sample(100, tune=300, step=pm.Slice(), random_seed=1, **options)
    fit = model.fit_from(idata)
    assert model.fit_mle().summary().loc["beta[x]", "lower"] > -0.3
    assert fit.summary().loc["beta[x]", "mean"] == pytest.approx(-0.5, abs=0.05)
    assert fit.diagnostics["sampler"] == "pymc"
    fit.report(tmp_path / "page.html", cross_check=False)
    assert "2 chains of 100 draws, by pymc" in (tmp_path / "page.html").read_text(encoding="utf-8")
    with pytest.raises(bp.InputError, match="other responses: y differs in row 3"):
        model_of("x", data=changed("y")).fit_from(idata)
    with warnings.catch_warnings(action="error"), pytest.raises(bp.ModelWarning, match="refits the formula alone"):
        fit.validate()
