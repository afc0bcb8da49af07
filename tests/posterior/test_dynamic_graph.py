"""The graphs of state-equation terms and of categories have one posterior.

A centred path's level is a coordinate of the graphs but not of the model, so it is integrated out here.
"""

import numpy as np
import pytest
from scipy import stats

from bayes_panels.latent.field import TooDenseError
from bayes_panels.posterior import approximation
from bayes_panels.posterior.graph import build_for_sampler
from tests.dense import prior_distribution
from tests.graphs import FlatModel
from tests.state_twin import model_of, panel, season, walk

pytestmark = pytest.mark.filterwarnings("ignore:.*BLAS")


@pytest.fixture(params=[True, False], ids=["tied", "loose"])
def tied(request, monkeypatch):
    """Where no work is affordable, paths are factored apart from the fixed effects."""
    system = approximation.LatentSystem

    def refusing(spec, columns, *, most_work, **options):
        if np.isfinite(most_work):
            raise TooDenseError
        return system(spec, columns, most_work=most_work, **options)

    if not request.param:
        monkeypatch.setattr(approximation, "LatentSystem", refusing)
    return request.param


def small_model(family, terms):
    priors = {"beta": "Normal(0.5, 2)"} if family == "gaussian" else None
    return model_of(terms, panel(family, 4, 6, gaps=(2,)), family, priors=priors)


class Graph(FlatModel):
    """As a function of the logs of its s.d.s and of its other coordinates. It puts out the coefficients, and then
    eta for a Gaussian model or the latent terms for another."""

    def __init__(self, model, plain):
        graph, spec = model.build(plain=plain), model._spec
        outputs = [graph[piece.name] for piece in spec.fixed.coefficients.pieces]
        if spec.family.discrete:
            outputs += [graph[term.name] for term in spec.latent]
        else:
            outputs.append(graph["y"].owner.op.dist_params(graph["y"].owner)[0])
        super().__init__(graph, outputs)
        scales = ["sigma" in variable.name or "_sd" in variable.name for variable in graph.value_vars]
        self.is_scale = np.repeat(scales, np.diff(self._ends, prepend=0))
        self.moves = np.eye(self.size)[~self.is_scale]

    def at(self, sigmas):
        point = np.zeros(self.size)
        point[self.is_scale] = np.log(sigmas)
        return point

    def jacobian(self, point):
        here = self.outputs(point)
        return np.array([self.outputs(point + 1e-6 * move) - here for move in self.moves]).T / 1e-6

    def integrate(self, point, moves):
        """Along orthonormal moves in which the density is normal: the log integral, the mode and the covariance."""
        height, slope = self.density(point)
        precision = np.array([moves @ (slope - self.density(point + move)[1]) for move in moves])
        step = np.linalg.solve(precision, moves @ slope)
        total = height + (step @ moves @ slope - np.linalg.slogdet(precision / (2 * np.pi))[1]) / 2
        return total, point + step @ moves, np.linalg.inv(precision)

    def density_of_outputs(self, point):
        _, singular, directions = np.linalg.svd(self.jacobian(point))
        rank = np.sum(singular > 1e-7)
        return self.integrate(point, directions[rank:] @ self.moves)[0] - np.log(singular[:rank]).sum()

    def point_with_outputs(self, sigmas, outputs):
        point = self.at(sigmas)
        for _ in range(20):
            if np.abs(miss := outputs - self.outputs(point)).max() < 1e-7:
                return point
            point += np.linalg.lstsq(self.jacobian(point), miss, rcond=1e-7)[0] @ self.moves
        raise AssertionError("No point of the graph has these outputs.")


def covariances(model, sigmas):
    """Of each latent term's part of eta, on balanced data."""
    data, centring = model._data, np.eye(len(model._data)) - 1 / len(model._data)
    for term, sigma in zip(model._spec.latent, sigmas, strict=False):
        if term.name == "unit":
            yield sigma**2 * np.equal.outer(*[data["unit"].to_numpy()] * 2)
            continue
        path = season(data["t"], 3, 1) if term.name == "seasonal" else walk(data["t"], 1 + ("order" in term.text))
        path = path.per(data["kind"]) if term.grouping else path
        own = sigma**2 * path.covariance + path.starts * term.starting_sd.ravel() ** 2 @ path.starts.T
        own = own if term.name == "seasonal" else centring @ own @ centring
        yield own * np.outer(data["x"], data["x"]) if term.name == "dynamic" else own


def assert_dense_posterior(model, plain):
    """The marginal density of the s.d.s, up to a constant, and the moments of beta and eta given them."""
    graph, data, gaps = Graph(model, plain), model._data, []
    design, laws = data[["x"]].to_numpy() ** [0, 1], [prior_distribution(text) for text in scale_priors(model)]
    for sigmas in (np.linspace(0.2, 0.6, len(laws)), np.linspace(0.9, 0.3, len(laws))):
        prior = np.block([[4 * np.eye(2), 4 * design.T], [4 * design, 4 * design @ design.T]])
        prior[2:, 2:] += sum(covariances(model, sigmas))
        mean, spread = np.append([0.5, 0.5], design.sum(axis=1) / 2), prior[2:, 2:] + sigmas[-1] ** 2 * np.eye(20)
        gain = prior[:, 2:] @ np.linalg.inv(spread)
        expected = stats.multivariate_normal.logpdf(data["y"], mean[2:], spread)
        expected += sum(law.logpdf(sigma) + np.log(sigma) for law, sigma in zip(laws, sigmas, strict=True))

        total, mode, cov = graph.integrate(graph.at(sigmas), graph.moves)
        jacobian = graph.jacobian(mode)
        np.testing.assert_allclose(graph.outputs(mode), mean + gain @ (data["y"] - mean[2:]), atol=1e-5)
        np.testing.assert_allclose(jacobian @ cov @ jacobian.T, prior - gain @ prior[2:], atol=1e-5)
        gaps.append(total - expected)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-5)


def scale_priors(model):
    """Up to its constant, a half Student-t is a Student-t."""
    texts = list(model.priors.values())[2:]
    return [text.replace("HalfStudentT(3,", "StudentT(3, 0,") for text in texts]


def test_the_plain_graph_is_the_dense_posterior():
    assert_dense_posterior(small_model("gaussian", "x + trend(order=2, per=kind)"), plain=True)


@pytest.mark.parametrize("terms", ["(1 | unit) + trend(order=2) + dynamic(x)", "x + trend(per=kind) + seasonal(3)"])
def test_the_tuned_graph_is_the_dense_posterior(terms, tied):
    model = small_model("gaussian", terms)
    assert ("trend" in approximation.affordable_system(model._spec)[1]) == tied
    assert_dense_posterior(model, plain=False)


@pytest.mark.parametrize(
    ("family", "terms", "tied"),
    [("cumulative", "trend() + cs(x)", True), ("categorical", "dynamic(x)", False)],
    indirect=["tied"],
)
def test_the_graphs_of_categories_agree_once_the_levels_are_integrated_out(family, terms, tied):
    model = small_model(family, terms)
    tuned, plain, rng, gaps = Graph(model, plain=False), Graph(model, plain=True), np.random.default_rng(0), []
    for _ in range(2):
        sigmas = rng.uniform(0.2, 0.8, tuned.is_scale.sum())
        point = tuned.at(sigmas) + rng.normal(0, 0.5, len(tuned.moves)) @ tuned.moves
        twin = plain.point_with_outputs(sigmas, tuned.outputs(point))
        gaps.append(tuned.density_of_outputs(point) - plain.density_of_outputs(twin))
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-4)

    logp, gradient = tuned.density(point)
    direction = 1e-5 * np.cos(np.arange(tuned.size))
    change = (tuned.density(point + direction)[0] - tuned.density(point - direction)[0]) / 2
    assert gradient @ direction == pytest.approx(change, rel=1e-5)
    found = FlatModel(build_for_sampler(model._spec)[0], []).density(point)
    np.testing.assert_allclose(np.append(*found), np.append(logp, gradient), 1e-6, 1e-6)
