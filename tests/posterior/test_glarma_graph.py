"""The kernels in a PyMC graph, against the plain scan that defines the model."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import ancestors
from pytensor.scan.op import Scan

from bayes_panels.posterior.density import compile_density
from tests.glarma_twin import KINDS, panel, panel_model, plain_loop, simulated, some_values

INTERPRETED = Mode(linker="py", optimizer="merge")


def evaluator(graph, mode=INTERPRETED):
    """The log-density and its gradient, as a function of all free variables end to end."""
    logp, variables = graph.logp(), graph.value_vars
    with pytensor.config.change_flags(**({"cxx": "", "mode": "FAST_COMPILE"} if mode is INTERPRETED else {})):
        function = pytensor.function(variables, [logp, *pytensor.grad(logp, variables)], mode=mode)
    shapes = [[len(graph.coords[dim]) for dim in graph.named_vars_to_dims.get(rv.name, ())] for rv in graph.free_RVs]

    def evaluate(point):
        parts = np.split(point, np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1])
        value, *gradients = function(*(part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)))
        return value, np.concatenate(gradients, axis=None)

    return evaluate


def some_point(model):
    values = some_values(model)
    return np.array([np.log(value) if label in ("sigma", "nb_alpha") else value for label, value in values.items()])


def assert_same(found, expected):
    assert np.isfinite(expected[0])
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-7)
    np.testing.assert_allclose(found[1], expected[1], rtol=1e-6, atol=1e-7)


def has_scan(graph):
    return any(node.owner and isinstance(node.owner.op, Scan) for node in ancestors(graph.observed_RVs))


@pytest.mark.parametrize(
    ("family", "residuals", "link"),
    [  # each family with one kind of residuals, and each kind with one family
        pytest.param(*kind, marks=[pytest.mark.long] * (kind[1:] != ("pearson", None) and kind[0] != "poisson"))
        for kind in KINDS
        if kind[2] is None or kind[1] == "pearson"
    ],
)
def test_the_kernels_and_the_samplers_density_match_the_scan(family, residuals, link):
    priors = {"sigma": "LogNormal(0, 1)"} if family == "gaussian" else {}  # shares the negative binomial's machine code
    lags = "ar=2, ma=[1, 4]" if family in ("gaussian", "negative_binomial") else "ar=[1, 3], ma=[2, 4]"
    model = panel_model(panel(family), family, residuals, link, lags, priors=priors)
    plain, tuned, point = model.build(plain=True), model.build(), some_point(model)
    expected = evaluator(plain)(point)
    assert has_scan(plain)
    assert not has_scan(tuned)
    assert_same(evaluator(tuned)(point), expected)
    assert_same(compile_density(model._spec)(point), expected)


@pytest.mark.parametrize("lags", ["ma=1", "ar=1"])
def test_the_scan_with_one_kind_of_lag_gives_each_row_its_density(lags):
    data = panel("poisson")
    model = panel_model(data, "poisson", lags=lags, priors={"beta": "Normal(0, 1)", **own_scale(lags)})
    values, graph = some_values(model), model.build(plain=True)
    point = dict(zip(graph.value_vars, np.split(some_point(model), [2]), strict=True))
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        found = graph.logp(graph.observed_RVs, sum=False)[0].eval(point, mode=INTERPRETED)
    np.testing.assert_allclose(found, plain_loop(data, "poisson", "pearson", values)["log_density"].dropna())


def own_scale(lags):
    return {"glarma_phi" if "ar" in lags else "glarma_theta": "Normal(0, 1)"}


@pytest.mark.stack
@pytest.mark.long
def test_the_kernels_match_the_scan_under_numba():
    model = panel_model(panel("poisson"), "poisson", lags="ar=1, ma=[2]")
    point = some_point(model)
    assert_same(evaluator(model.build(), "NUMBA")(point), evaluator(model.build(plain=True))(point))


def test_a_point_outside_the_stationary_region_has_no_density():
    model = panel_model(panel("bernoulli"), "bernoulli", "identity")
    densities = [evaluator(model.build(plain=True)), evaluator(model.build()), compile_density(model._spec)]
    for density in densities:
        assert np.isfinite(density(np.array([0.3, 0.1, 0.6, 0.39, 0, 0]))[0])
        with np.errstate(divide="ignore"):
            assert density(np.array([0.3, 0.1, 0.6, 0.41, 0, 0]))[0] == -np.inf


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("theta", [30.0, -30.0, 1e300])
def test_a_proposal_that_overflows_is_rejected_and_leaves_no_trace(theta):
    model = panel_model(panel("poisson", (300,)), "poisson", lags="ma=1")
    density = compile_density(model._spec)
    before = density(np.array([0.3, 0.1, 0.1]))
    assert not density(np.array([0.3, 0.1, theta]))[0] > -1e100
    np.testing.assert_equal(density(np.array([0.3, 0.1, 0.1])), before)


@pytest.mark.long
def test_a_built_model_can_be_extended_and_sampled_in_two_processes():
    truth = {"beta[Intercept]": 1.0, "beta[x]": 0.2, "glarma_theta[1]": 0.2}
    model = simulated("poisson", truth, "ma=1", (300,))[0]
    with model.build() as graph:
        pm.Deterministic("rate_ratio", pm.math.exp(graph["beta"][1]))
        trace = pm.sample(300, tune=300, chains=2, cores=2, nuts_sampler="pymc", random_seed=1, progressbar=False)
    table, posterior = model.fit_mle().summary(), trace["posterior"]
    for label, draws in (("glarma_theta[1]", posterior["glarma_theta"]), ("beta[x]", np.log(posterior["rate_ratio"]))):
        assert abs(float(draws.mean()) - table.loc[label, "estimate"]) < 0.5 * table.loc[label, "se"]
        assert float(draws.std()) == pytest.approx(table.loc[label, "se"], rel=0.25)
