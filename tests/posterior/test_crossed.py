"""The collapsed posterior of the Gaussian family, and cyclic() in the other graphs."""

import warnings

import numpy as np
import pandas as pd
import pytensor
import pytest
from scipy import stats

import bayes_panels as bp
from bayes_panels.parameters.backend import NUMPY
from bayes_panels.posterior.collapsed import Collapse, collapse
from bayes_panels.posterior.density import compile_density
from bayes_panels.posterior.graph import build_for_sampler
from model_zoo import ozone
from tests import support
from tests.crossed_twin import Twin, model_of, unbalanced
from tests.graphs import FlatModel, evaluator, without_compiler

PRIORS = {"beta": "Normal(1, 3)"}


@pytest.mark.stack
@pytest.mark.parametrize(("cov", "known"), [("ar", False), ("free", True)])
def test_the_collapsed_density_and_its_gradient_equal_the_dense_twin(cov, known):
    data = unbalanced()
    spec = model_of(data, cov, True, known, priors=PRIORS)._spec
    with without_compiler():
        graph, xp = build_for_sampler(spec)
        variables = graph.value_vars
        parts = graph.replace_rvs_by_values([graph.potentials[-1], *(tensor for tensor, _ in xp.outputs.values())])

        function = evaluator(variables, [*parts, *pytensor.grad(parts[0], variables)])
    ends, labels = np.cumsum([len(start) for start in xp.starts])[:-1], spec.labels[4:]

    def dense(point):
        values = np.concatenate(function(*np.split(point, ends))[1 : len(parts)])
        twin = Twin(data, dict(zip(labels, values, strict=True)), True)
        return stats.multivariate_normal(twin.fixed.sum(axis=1), twin.cov + 9 * twin.fixed @ twin.fixed.T).logpdf(
            twin.y
        )

    point = np.random.default_rng(0).normal(0, 0.4, len(labels))
    found = function(*np.split(point, ends))
    assert found[0] == pytest.approx(dense(point), abs=1e-8)
    np.testing.assert_allclose(np.concatenate(found[len(parts) :]), support.numerical_gradient(dense, point), atol=1e-6)


def test_the_coefficients_are_drawn_from_their_exact_conditional():
    data, count = unbalanced(), 4000
    spec = model_of(data, smooth=True, priors={"beta": "Normal(0, 1000)"})._spec
    flat = np.random.default_rng(0).uniform(0.4, 0.9, len(spec.labels))
    variances = {name: np.tile(value, (count, 1)) for name, value in spec.unflatten(flat).items() if name != "beta"}
    draws = collapse(spec).with_coefficients(variances, np.random.default_rng(0))
    twin = Twin(data, dict(zip(spec.labels, flat, strict=True)), True)
    found = np.hstack([spec.latent_term("h").reported(NUMPY, draws), draws["g"], draws["beta"]])
    mean, sd = map(np.append, twin.blups(True), (twin.beta, np.sqrt(np.diag(twin.beta_cov))))
    assert (np.abs(found.mean(axis=0) - mean) < 4 * sd / np.sqrt(count)).all()
    np.testing.assert_allclose(found.std(axis=0), sd, rtol=0.05)


@pytest.mark.parametrize(
    "terms",
    [
        "cyclic(t % 12, 12) + ar1()",
        "x + (1 | g) + ar1(per=u)",
        "x + (x | g) + ar1(per=u)",
        "x + cyclic(g, 11, cov='free') + ar1(per=u)",
        "x + (1 | g) + ar(2, per=u)",
    ],
)
def test_eliminating_a_long_path_first_changes_neither_the_density_nor_the_draws(terms, monkeypatch):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"t": np.tile(np.arange(90), 2), "u": np.repeat(["a", "b"], 90), "x": rng.normal(size=180)})
    rows = rows.assign(g=rng.integers(11, size=180), y=rng.normal(size=180)).drop(index=[5, 6, 100])
    rows.loc[[20, 110], "y"] = np.nan
    spec = bp.Model(f"y ~ {terms}", rows, family="gaussian", time="t", unit="u")._spec
    variances = {p.name: p.start[None] for p in spec.parameters if p.name != "beta"}

    def results():
        density = compile_density(spec)
        draws = Collapse(spec, prefer_natural=True).with_coefficients(variances, np.random.default_rng(1))
        return np.hstack([*density(density.start + 0.2), *(own.ravel() for own in draws.values())])

    assert collapse(spec).stages
    staged = results()
    monkeypatch.setattr("bayes_panels.posterior.elimination.LEAST_BESIDE", np.inf)
    assert not collapse(spec).stages
    np.testing.assert_allclose(staged, results(), rtol=1e-7, atol=1e-9)


def test_the_coefficients_do_not_depend_on_the_cores(monkeypatch):
    monkeypatch.setattr("bayes_panels.posterior.collapsed.LEAST_THREADED", 0)
    spec = model_of(unbalanced())._spec
    variances = {p.name: np.tile(p.start, (50, 1)) for p in spec.parameters if p.name != "beta"}
    one, two = (collapse(spec).with_coefficients(variances, np.random.default_rng(1), cores) for cores in (1, 2))
    np.testing.assert_equal(one, two)
    assert len(np.unique(one["beta"][:, 0])) == 50


def test_only_jointly_normal_coefficients_are_collapsed():
    data = unbalanced()
    assert collapse(model_of(data)._spec)
    assert not collapse(model_of(data, priors={"beta[x]": "StudentT(3, 0, 1)"})._spec)
    assert not collapse(bp.Model("y ~ trend()", data, family="gaussian")._spec)


@pytest.mark.parametrize("cov", ["ar", "free"])
def test_the_tuned_graph_of_counts_is_the_plain_one_in_other_coordinates(cov):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"h": np.arange(40) % 5, "y": rng.poisson(4, 40)})
    model = bp.Model(f"y ~ cyclic(h, 5, cov='{cov}')", data, family="poisson")
    spec, names = model._spec, [p.name for p in model._spec.parameters]
    term, gaps = spec.latent[0], []
    for plain in (True, False):
        with without_compiler():
            graph = model.build(plain=plain)
        flat = FlatModel(graph, [graph[name] for name in [*names, "h"]])
        for point in rng.normal(0, 0.3, (2, flat.size)):

            def natural(at, flat=flat):
                outputs = flat.outputs(at)
                return np.append(outputs[:-5], outputs[-5:] @ term.rotation)

            found = natural(point)
            values, x = spec.unflatten(found[: len(spec.labels)]), found[len(spec.labels) :]
            precision = term.precision(NUMPY, values)[0][term.precision_entries()[:, 0]]
            density = stats.norm.logpdf(x, 0, precision**-0.5).sum()
            density += stats.poisson.logpmf(data["y"], np.exp(values["beta"] + (term.rotation @ x)[data["h"]])).sum()
            density += sum(
                q.log_kernel(v) for p in spec.parameters for q, v in zip(p.priors, values[p.name], strict=True)
            )
            gaps.append(
                flat.density(point)[0] - density - np.linalg.slogdet(support.numerical_gradient(natural, point))[1]
            )
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize("cov", [pytest.param("ar", marks=pytest.mark.long), "free"])
@pytest.mark.parametrize("name", ["ozone_marylebone", pytest.param("ozone_beijing", marks=pytest.mark.long)])
def test_ozone_converges_with_defaults_and_agrees_with_reml(name, cov):
    support.data_file(f"{name}.csv.gz")
    model = ozone.model_of(bp.datasets.load(name), cov, smooth=cov == "free")
    with pytest.warns(bp.ModelWarning, match="autocorrelated"):
        fit = model.fit(seed=1, progress=False)
    assert fit.converged
    with warnings.catch_warnings(action="ignore"):
        reml = model.fit_mle("reml")
    check = bp.cross_check(fit, reml)
    assert list(check.index) == list(fit.summary().index) and abs(check.loc["sigma", "distance"]) < 0.15
    np.testing.assert_allclose(fit.fitted(), reml.fitted(), atol=0.02 * check.loc["sigma", "mean"])
    assert fit.idata["posterior"]["hour"].shape[2:] == (24,) and ("hour_cov" in fit.idata["posterior"]) == (
        cov == "free"
    )


def test_counts_on_a_circle_converge_and_agree_with_laplace():
    rng, hour = np.random.default_rng(0), np.arange(480) % 24
    data = pd.DataFrame({"hour": hour, "y": rng.poisson(np.exp(1 + np.sin(hour * np.pi / 12) + 0.3 * (hour % 6 < 2)))})
    model = bp.Model("y ~ cyclic(hour, 24)", data, family="poisson")
    fit = model.fit(seed=1, progress=False)
    assert fit.converged
    found, expected = fit.predict(scale="link"), model.fit_mle().fitted("link")
    assert ((found["mean"] - expected).abs() < 0.3 * found["sd"]).all()
