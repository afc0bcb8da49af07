"""The three forms of a panel's graph have one posterior."""

import numpy as np
import pytest
from scipy import stats

from bayes_panels.posterior.density import compile_density
from bayes_panels.posterior.graph import build_for_sampler
from tests.graphs import FlatModel
from tests.panel_twin import columns, effect_covariance, fixed_part, model_of, panel, run_unit

pytestmark = pytest.mark.filterwarnings("ignore:.*BLAS")
STRUCTURAL_ZEROS = "x + (1 + x | unit) + (0 + w | unit) + glarma(ar=1, by=kind)"
POOLED = "x + (1 | unit) + glarma(ar=1, pooled=True)"


def small_model(family, terms, **options):
    return model_of(terms, panel(family, 3, 6, sd=(0.4, 0.2)), family, **options)


def flat(model, plain):
    """Its outputs are the labels and the latent terms: as many numbers as it has coordinates."""
    graph, spec = model.build(plain=plain), model._spec
    return FlatModel(graph, [graph[own.name] for own in (*spec.parameters, *spec.latent)])


def jacobian(graph, point):
    return np.array([graph.outputs(point + h) - graph.outputs(point - h) for h in 1e-5 * np.eye(len(point))]).T / 2e-5


def density_of_outputs(graph, point):
    return graph.density(point)[0] - np.linalg.slogdet(jacobian(graph, point))[1]


def point_with_outputs(graph, outputs):
    point = np.zeros(graph.size)
    for _ in range(30):
        if np.abs(miss := outputs - graph.outputs(point)).max() < 1e-9:
            return point
        step = np.linalg.solve(jacobian(graph, point), miss)
        point += step / max(1, np.abs(step).max())
    raise AssertionError("No point of the graph has these outputs.")


def some_point(size):
    return np.random.default_rng(0).normal(0, 0.3, size)


@pytest.mark.parametrize(
    ("family", "terms"),
    [
        ("poisson", "x + (1 + x || unit)"),
        pytest.param("negative_binomial", "x + (1 + x + w | unit)", marks=pytest.mark.stack),
        ("gaussian", "(1 | kind/unit) + ar1()"),
        pytest.param("binomial", "0 + (1 | rater) + glarma(ma=1)", marks=pytest.mark.long),
        ("bernoulli", STRUCTURAL_ZEROS),
        ("poisson", POOLED),
        pytest.param("binomial", "glarma(ar=2, ma=1, by=kind, pooled=True)", marks=pytest.mark.stack),
        pytest.param("bernoulli", "glarma(ar=[1, 3], pooled=True)", marks=pytest.mark.long),
    ],
)
def test_the_graphs_agree_through_the_change_of_variables(family, terms):
    uncollapsed = {"beta": "StudentT(4, 0, 2)"} if family == "gaussian" else None
    model = small_model(family, terms, priors=uncollapsed)
    tuned, plain = flat(model, False), flat(model, True)
    point = some_point(tuned.size)
    expected = density_of_outputs(plain, point_with_outputs(plain, tuned.outputs(point)))
    assert density_of_outputs(tuned, point) == pytest.approx(expected, abs=1e-5)

    logp, gradient = tuned.density(point)
    direction = 1e-5 * np.cos(np.arange(tuned.size))
    change = (tuned.density(point + direction)[0] - tuned.density(point - direction)[0]) / 2
    assert gradient @ direction == pytest.approx(change, rel=1e-5)

    found = FlatModel(build_for_sampler(model._spec)[0], []).density(point)
    np.testing.assert_allclose(np.append(*found), np.append(logp, gradient), 1e-6, 1e-6)


@pytest.mark.parametrize("terms", [STRUCTURAL_ZEROS, POOLED])
def test_the_compiled_density_is_the_tuned_graphs(terms):
    model = small_model("bernoulli", terms)
    tuned = flat(model, False)
    point = some_point(tuned.size)
    found = compile_density(model._spec)(point)
    np.testing.assert_allclose(np.append(*found), np.append(*tuned.density(point)), 1e-6, 1e-6)


def test_the_graph_is_the_density_written_out():
    priors = {"beta": "Normal(0, 1)", "unit_sd": "HalfNormal(2)", "unit_cor": "LKJ(3)", "glarma_phi": "Normal(0, 1)"}
    model = small_model("poisson", STRUCTURAL_ZEROS, priors=priors)
    tuned = flat(model, False)
    point = some_point(tuned.size)
    labels, effects = np.split(tuned.outputs(point), [len(model.priors)])
    values = dict(zip(model.priors, labels, strict=True))
    laws = {"beta": stats.norm, "unit_sd": stats.halfnorm(0, 2), "unit_cor": stats.beta(3, 3, -1, 2)}
    total = sum(laws.get(label.partition("[")[0], stats.norm).logpdf(value) for label, value in values.items())
    names, covariance = effect_covariance(values, "unit")
    for (_, rows), own in zip(model._data.groupby("unit"), effects.reshape(3, 3), strict=True):
        total += stats.multivariate_normal(cov=covariance).logpdf(own)
        total += run_unit(rows, "poisson", values, fixed_part(rows, values) + columns(rows, names) @ own)[0]
    assert density_of_outputs(tuned, point) == pytest.approx(total, abs=1e-5)
