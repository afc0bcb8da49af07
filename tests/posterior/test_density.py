"""Every form of the graph is one posterior.

Each form has its own coordinates, so each is compared with the dense joint density of the parameters and
the path, plus the log-determinant of the map from its coordinates to those.
"""

import ctypes
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_panels as bp
from bayes_panels.parameters.prior import KINDS
from bayes_panels.posterior import lowering
from bayes_panels.posterior.compiled_graph import CompiledGraph
from bayes_panels.posterior.density import compile_density
from bayes_panels.posterior.graph import build_for_sampler
from bayes_panels.posterior.program import Program
from tests import dense
from tests.graphs import FlatModel, without_compiler
from tests.posterior.examples import MIXED_PRIORS
from tests.support import numerical_gradient

TIMES, GROUPS = np.array([4, 0, 1, 1, 2, 5, 0, 3]), list("aaaaabbb")


@dataclass
class Example:
    family: str
    fixed: str = "1 + x + w"
    path: str | None = "ar1()"
    link: str | None = None
    priors: dict = field(default_factory=dict)
    stretch: float = 1

    def __call__(self):
        self.data = dense.series(self.family, TIMES * self.stretch, level=0.5).assign(g=GROUPS)
        self.data["y"] = self.data["y"].mask(self.data.index == 4)
        terms = " + ".join(filter(None, [self.fixed, "offset(w / 4)", self.path]))
        formula = f"{dense.response(self.family)} ~ {terms}"
        self.model = bp.Model(formula, self.data, family=self.family, link=self.link, time="t", priors=self.priors)
        self.names = [*dict.fromkeys(label.partition("[")[0] for label in self.model.priors)] + ["ar1"] * bool(
            self.path
        )
        return self.model

    def log_joint(self, outputs):
        priors, data = self.model.priors, self.data.assign(Intercept=1.0)
        values, x = dict(zip(priors, outputs, strict=False)), outputs[len(priors) :]
        seen = data["y"].notna()
        fixed = sum(value * data[label[5:-1]] for label, value in values.items() if label.startswith("beta["))
        eta, total = fixed + data["w"] / 4, 0.0
        for label, text in priors.items():
            value = fixed[seen].mean() if text.endswith("at mean covariates") else values[label]
            total += dense.prior_distribution(text).logpdf(value)
        if self.path:
            groups = data["g"] if "per" in self.path else ["a"] * len(data)
            states = sorted(set(keys := list(zip(groups, data["t"], strict=True))))
            groups, times = zip(*states, strict=True)
            covariance = dense.covariance(times, values["ar1_sigma"], values["ar1_rho"], groups)
            total += stats.multivariate_normal.logpdf(x, cov=covariance)
            eta = eta + x[[states.index(key) for key in keys]]
        dispersion = values.get("nb_alpha", values.get("sigma"))
        return total + dense.log_density(self.family, data["y"], eta, data["n"], dispersion, self.link)[seen].sum()


COMPILED = {
    "poisson": Example("poisson"),
    "probit, a path for each level": Example("binomial", path="ar1(per=g)", link="probit"),
    "cloglog, no intercept": Example("bernoulli", "0 + x", link="cloglog"),
    # With normal priors the sampler has no coefficients. test_crossed.py has the twin of that collapsed form.
    "gaussian": Example("gaussian", priors={"beta[x]": "StudentT(4, 0, 1)"}),
    "negative binomial, mixed priors": Example("negative_binomial", priors=MIXED_PRIORS),
}
EXAMPLES = COMPILED | {
    "negative binomial, fractional gaps": Example("negative_binomial", stretch=0.7),
    "no fixed effects": Example("poisson", "0"),
    "bounded coefficients": Example(
        "bernoulli", priors={"beta[Intercept]": "TruncatedNormal(0, 1, upper=1)", "beta[w]": "HalfNormal(1)"}
    ),
    "one heavy-tailed kind": Example("gaussian", priors={"beta": "Laplace(0.2, 1)"}),
    "glm": Example("negative_binomial", path=None),
    "glm, mixed priors": Example("poisson", path=None, priors={"beta[x]": "Uniform(-1, 2)"}),
}


def some_point(size):
    return np.random.default_rng(0).uniform(-0.7, 0.7, size)


def compiled_outputs(density, names):
    function = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_int64] * 4)(density.address)

    def outputs(point):
        gradient, written = np.empty(len(point)), np.empty(sum(density.widths.values()))
        function(*(array.ctypes.data for array in (point, gradient, written, density.table)))
        parts = dict(zip(density.widths, np.split(written, np.cumsum(list(density.widths.values()))), strict=False))
        return np.concatenate([parts[name] for name in names])

    return outputs


def assert_is_the_posterior(log_joint, density, outputs, size):
    point, steps = some_point(size), 1e-6 * np.eye(size)
    jacobian = np.array([outputs(point + step) - outputs(point - step) for step in steps]) / 2e-6
    logp, gradient = density(point)
    assert logp == pytest.approx(log_joint(outputs(point)) + np.linalg.slogdet(jacobian)[1], abs=1e-5)
    for direction in np.random.default_rng(1).normal(size=(2, size)):
        slope = numerical_gradient(lambda along, d=direction: density(point + along * d)[0], 0.0)
        assert gradient @ direction == pytest.approx(slope, rel=1e-6, abs=1e-6)


@pytest.mark.stack
@pytest.mark.parametrize("form", ["plain", "tuned", "sampler"])
@pytest.mark.parametrize("name", EXAMPLES)
def test_each_graph_is_the_dense_posterior(name, form):
    example = EXAMPLES[name]
    with without_compiler():
        if form == "sampler":
            built, backend = build_for_sampler(example()._spec)
            graph = FlatModel(built, [backend.outputs[name][0] for name in example.names])
        else:
            built = example().build(plain=form == "plain")
            graph = FlatModel(built, [built[name] for name in example.names])
    assert_is_the_posterior(example.log_joint, graph.density, graph.outputs, graph.size)


@pytest.mark.stack
@pytest.mark.parametrize("name", COMPILED)
def test_the_compiled_density_is_the_dense_posterior_and_that_of_build(name):
    example = COMPILED[name]
    density = compile_density(example()._spec)
    size = len(density.start)
    assert_is_the_posterior(example.log_joint, density, compiled_outputs(density, example.names), size)
    logp, gradient = FlatModel(example.model.build(), []).density(some_point(size))
    assert density(some_point(size))[0] == pytest.approx(logp)
    np.testing.assert_allclose(density(some_point(size))[1], gradient, rtol=1e-6, atol=1e-8)


def test_the_collapsed_density_stays_level_as_sigma_vanishes_beside_a_path():
    rng, times = np.random.default_rng(0), np.arange(300)
    covariance = dense.covariance(times, 9, 0.9)
    data = pd.DataFrame({"t": times, "y": rng.multivariate_normal(0 * times, covariance)})
    priors = {"beta": "Normal(0, 20)", "sigma": "HalfNormal(1)"}
    density = compile_density(bp.Model("y ~ ar1()", data, family="gaussian", time="t", priors=priors)._spec)
    misses = []
    for log_sigma in np.arange(0, -30, -1.0):
        logp, gradient = density(np.array([np.log(9), special.logit(0.95), log_sigma]))
        noise = np.exp(2 * log_sigma)
        exact = stats.multivariate_normal.logpdf(data["y"], cov=covariance + 400 + noise * np.eye(300))
        misses.append(logp - (exact + log_sigma - noise / 2))
        assert log_sigma > -6 or gradient[-1] == pytest.approx(1, abs=1e-3)
    assert np.ptp(misses) < 1e-3


@pytest.mark.stack
def test_the_compiled_collapsed_density_is_the_dense_posterior_of_the_variances():
    example = Example("gaussian", "0 + x + w", priors={"beta": "Normal(0.5, 2)"})
    density, data = compile_density(example()._spec), example.data.dropna()
    outputs, design = compiled_outputs(density, ["ar1_sigma", "ar1_rho", "sigma"]), data[["x", "w"]].to_numpy()

    def log_joint(values):
        covariance = dense.covariance(data["t"], *values[:2]) + values[2] ** 2 * np.eye(len(data))
        mean = design.sum(axis=1) / 2 + data["w"] / 4
        priors = [example.model.priors[name] for name in ("ar1_sigma", "ar1_rho", "sigma")]
        total = sum(dense.prior_distribution(text).logpdf(value) for text, value in zip(priors, values, strict=True))
        return total + stats.multivariate_normal.logpdf(data["y"], mean, covariance + 4 * design @ design.T)

    assert_is_the_posterior(log_joint, density, outputs, 3)


@pytest.mark.stack
def test_other_data_and_families_reuse_the_machine_code():
    assert len({compile_density(example()._spec).address for example in EXAMPLES.values()}) == 1


@pytest.mark.stack
@pytest.mark.parametrize("kind", KINDS)
def test_the_interpreter_takes_every_prior_far_into_its_tails(kind):
    numbers = {"Uniform": "-1, 2", "TruncatedNormal": "0, 1, -1, 2"}.get(
        kind, ", ".join("2" for _ in KINDS[kind].arguments.split())
    )
    spec = Example("poisson", "0 + x", path=None, priors={"beta": f"{kind}({numbers})"})()._spec
    density = compile_density(spec)
    assert isinstance(density.machine, Program)
    with without_compiler():
        graph = FlatModel(build_for_sampler(spec)[0], [])
    for point in np.array([[-30.0], [-8.0], [0.0], [0.7], [3.0]]):
        assert np.isfinite(np.hstack(density(point))).all()
        np.testing.assert_allclose(np.hstack(density(point)), np.hstack(graph.density(point)), rtol=1e-7, atol=1e-9)


@pytest.mark.stack
def test_a_graph_with_an_unknown_op_is_compiled_whole(monkeypatch):
    spec = EXAMPLES["glm"]()._spec
    point = some_point(4)
    expected = compile_density(spec)(point)
    monkeypatch.delitem(lowering.DIRECT, "Exp")
    density = compile_density(spec)
    assert isinstance(density.machine, CompiledGraph)
    np.testing.assert_allclose(np.hstack(density(point)), np.hstack(expected))


def test_a_point_of_no_density_leaves_no_trace():
    density = compile_density(EXAMPLES["negative binomial, mixed priors"]()._spec)
    point = some_point(len(density.start))
    before = np.hstack(density(point))
    for wild in (np.nan, 1e300, -1e300):
        assert not np.isfinite(np.hstack(density(point + wild))).all()
        np.testing.assert_array_equal(np.hstack(density(point)), before)
