"""The integrals of the approximate posterior, against dense algebra, differences and the exact likelihood."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import bayes_panels as bp
from bayes_panels.approximate.by_field import ByCrossProducts, ByField
from bayes_panels.approximate.by_rule import ByFilter, ByQuadrature
from bayes_panels.approximate.choice import best_integral, rebuilt
from bayes_panels.approximate.fit import approximate_posterior
from bayes_panels.approximate.modes import LogPosterior
from bayes_panels.approximate.scores import PriorScores
from bayes_panels.latent.remainder import PairRemainder
from bayes_panels.maximum_likelihood.laplace import Propagated
from bayes_panels.parameters.backend import NUMPY, one_draw
from bayes_panels.posterior.records import Settings
from bayes_panels.terms.traits import is_state_path
from tests.support import numerical_gradient

TIGHT = {"beta[Intercept]": "Normal(1, 0.2)"}
LONG_TAILED = {"beta[Intercept]": "StudentT(3, 1, 0.2)", "beta[x]": "HalfNormal(1)"}
GAUSSIAN = [
    ("x + (x | unit) + ar1()", {}),
    ("x + (1 | unit)", TIGHT),
    ("x + (1 | unit)", LONG_TAILED),
    ("x + trend() + (1 | unit)", {}),
    ("x + trend(order=2)", TIGHT),
    ("x + trend()", LONG_TAILED),
    ("x + trend(per=unit)", TIGHT),
    ("x + dynamic(x) + trend() + seasonal(4)", {}),
    ("0 + C(unit) + trend()", {}),
    ("0 + ar1()", {}),
]


def spec_of(terms, family="gaussian", priors=None, shape=(3, 9), level=1.0):
    rng = np.random.default_rng(0)
    unit, t = np.indices(shape).reshape(2, -1)
    rows = pd.DataFrame({"unit": unit, "t": t, "x": rng.normal(2, 1, len(t))})
    eta = level + rng.normal(size=shape[0])[unit] + np.sin(t / 2 + unit)
    rows["y"] = rng.normal(eta) if family == "gaussian" else rng.poisson(np.exp(eta))
    rows["y"] = rows["y"].clip(upper=2) if family in ("cumulative", "categorical") else rows["y"]
    return bp.Model(f"y ~ {terms}", rows, family=family, time="t", unit="unit", priors=priors)._spec


def dense(spec, values, integrated):
    """The log-likelihood, and the mean and covariance of the integrated coefficients' base values and then of eta."""
    beta = spec.fixed.coefficients
    covariances = [np.diag([beta.priors[at].values[1] ** 2 for at in np.flatnonzero(integrated)])]
    for term in spec.latent:
        which, row, column = term.precision_entries().T
        half = np.zeros((term.size,) * 2)
        np.add.at(half, (row, column), term.precision(NUMPY, values).table[which] / (1 + (row == column)))
        precision = half + half.T
        if is_state_path(term):
            precision[term.starting.ravel(), term.starting.ravel()] = term.starting_sd.ravel() ** -2.0
        covariances.append(np.linalg.inv(precision))
    prior = linalg.block_diag(*covariances)
    moves, *latent = np.split(np.eye(len(prior) + 1, len(prior)), np.cumsum([len(own) for own in covariances])[:-1], 1)
    draws = dict(zip((term.name for term in spec.latent), latent, strict=True))
    draws["beta"] = values.get("beta", np.zeros(0)) + moves @ beta.from_base_matrix[:, integrated].T
    eta = spec.base(draws)
    design, centre = (eta[:-1] - eta[-1]).T, eta[-1]
    marginal = design @ prior @ design.T + values["sigma"] ** 2 * np.eye(len(centre))
    wanted = np.vstack([np.eye(integrated.sum(), len(prior)), design])
    ties = wanted @ prior @ design.T
    gain = ties @ np.linalg.inv(marginal)
    mean = gain @ (spec.y - centre) + np.append(np.zeros(integrated.sum()), centre)
    loglik = stats.multivariate_normal(centre, marginal).logpdf(spec.y)
    return loglik, mean, wanted @ prior @ wanted.T - gain @ ties.T


def two_points(integral):
    scores = PriorScores(integral.spec, integral.is_explored)
    values = scores.values(np.random.default_rng(1).normal(0, 0.5, (2, scores.size)))
    return [one_draw(values, at) for at in range(2)]


@pytest.mark.parametrize(("terms", "priors"), GAUSSIAN)
def test_a_gaussian_integral_and_its_draws_are_the_dense_ones(terms, priors):
    spec = spec_of(terms, priors=priors)
    integral = best_integral(spec)
    size = integral.integrated.sum()
    offsets = []
    for values in two_points(integral):
        loglik, mean, cov = dense(spec, values, integral.integrated)
        found = integral.evaluate(values)
        offsets.append(found.loglik - loglik)
        np.testing.assert_allclose(found.mean, mean[:size], atol=1e-7)
        np.testing.assert_allclose(found.root @ found.root.T, cov[:size, :size], atol=1e-7)
    assert offsets[0] == pytest.approx(offsets[1], abs=1e-6)

    rng, count = np.random.default_rng(2), 2000
    latent = integral.latent(values)
    coefficients = found.mean + rng.standard_normal((count, size)) @ found.root.T
    drawn = [latent.draw(rng, 0 * latent.mean, own) for own in coefficients]
    draws = {name: np.array([own[name] for own in drawn]) for name in drawn[0]}
    basis = spec.fixed.coefficients.from_base_matrix[:, integral.integrated]
    eta = spec.base(draws | {"beta": values.get("beta", np.zeros(0)) + coefficients @ basis.T})
    sd = np.sqrt(np.diag(cov))[size:]
    assert np.abs((eta.mean(axis=0) - mean[size:]) / sd).max() < 4.5 / np.sqrt(count)
    assert np.abs(eta.std(axis=0) / sd - 1).max() < 4.5 / np.sqrt(2 * count)


@pytest.mark.parametrize(
    ("terms", "family", "priors", "name"),
    [
        ("x + glarma(ar=1)", "poisson", {}, "direct"),
        ("x + ar1()", "poisson", {}, "exact"),
        ("x + (1 | unit)", "poisson", LONG_TAILED, "agq"),
        ("x + (1 | unit) + glarma(ar=1)", "poisson", {}, "agq"),
        ("x + (1 | unit) + ar1()", "gaussian", {}, "ml"),
        ("x + (1 | unit) + trend()", "poisson", TIGHT, "ep"),
        ("x + (1 | unit) + trend()", "poisson", LONG_TAILED, "ep"),
        ("x + (1 | unit) + trend()", "cumulative", {}, "ep"),
        ("x + (1 | unit) + ar1(); zero ~ x", "zero_inflated_poisson", {}, "ep"),
        ("x + (1 || unit) + (1 || t)", "categorical", {}, "laplace"),
    ],
)
def test_the_best_integral_is_taken_and_has_the_gradient_of_its_values(terms, family, priors, name):
    spec = spec_of(terms, family, priors, (4, 15), level=0.5)
    integral = best_integral(spec)
    assert integral.name == name
    assert type(rebuilt(spec, name, integral.level, integral.integrated)) is type(integral)
    posterior = LogPosterior(integral, PriorScores(spec, integral.is_explored))
    point = posterior.scores.near(integral.start()) + 0.01

    def settled(at):
        integral.settle(posterior.values(at))
        return posterior(at)

    np.testing.assert_allclose(
        settled(point).gradient, numerical_gradient(lambda at: settled(at).value, point), rtol=0.02, atol=0.02
    )
    integral.start_from(posterior.values(point))
    points = point, point + 0.05
    heights = np.array([integral.evaluate(posterior.values(at)).loglik for at in points])
    heights += posterior.scores.with_prior(np.array(points))[1]
    assert np.diff(heights) == pytest.approx(np.diff([settled(at).value for at in points]), abs=0.02)


def test_cross_products_and_the_rows_give_one_integral():
    spec = spec_of("x + (1 | unit) + ar1()")
    summed, by_rows = ByCrossProducts(spec), ByField(spec)
    for values in two_points(summed):
        for one, other in zip(summed.evaluate(values), by_rows.evaluate(values), strict=True):
            np.testing.assert_allclose(one, other, atol=1e-7)


@pytest.mark.parametrize(("terms", "rule"), [("ar1(per=unit)", ByFilter), ("(1 | unit)", ByQuadrature)])
def test_the_pairs_of_rows_are_most_of_what_expectation_propagation_lacks(terms, rule):
    spec = spec_of(terms, "poisson", shape=(100, 5), level=-2)
    values = spec.starts | {spec.latent[0].parameters[0].name: np.array([1.5])}
    propagated = Propagated(spec)
    propagated.settle(values)
    found = propagated.engine.approximate(values)
    lacking = rule(spec, 5).evaluate(values).loglik - found.log_marginal
    assert lacking > 0.1
    assert PairRemainder(spec, propagated.system)(values, found) == pytest.approx(lacking, rel=0.35)


@pytest.mark.parametrize(("level", "is_taken"), [(4, True), (-1, False)])
def test_sites_are_held_only_where_that_changes_nothing(level, is_taken):
    spec = spec_of("x + (1 | unit) + trend() + ar1(per=unit)", "poisson", shape=(8, 15), level=level)
    posterior = approximate_posterior(spec, Settings(10, 0, 1, None, None, 1, False))
    assert (posterior.exploration.level < 0) == is_taken
    integral = ByField(spec)
    first, second = (one_draw(posterior.draws, at) | {"beta": two_points(integral)[0]["beta"]} for at in range(2))
    integral.start_from(first)
    held = integral.shortcut(first)
    for values, tolerance in [(first, 1e-5), (second, 0.1)][: 1 + is_taken]:
        for one, other in zip(held.evaluate(values), integral.evaluate(values), strict=True):
            np.testing.assert_allclose(one, other, atol=tolerance)


def test_expectation_propagation_stands_in_where_the_filter_would_need_a_vast_grid():
    spec = spec_of("ar1()", "poisson", shape=(1, 30))
    values = spec.starts | {"ar1_rho": np.array([0.99999])}
    integral = ByFilter(spec)
    loglik = integral.evaluate(values).loglik
    assert integral.likelihood.was_too_large
    integral.likelihood.most_nodes = np.inf
    assert loglik == pytest.approx(integral.evaluate(values).loglik, abs=0.01)


@pytest.mark.parametrize("term", ["ar1()", "ar(2)"])
def test_the_scores_of_an_autoregression_have_its_prior(term):
    spec = spec_of(f"0 + {term}", "poisson")
    scores = PriorScores(spec, np.ones(len(spec.labels), bool))
    rng = np.random.default_rng(0)
    points = rng.normal(0, 1.3, (200_000, scores.size))
    with np.errstate(all="ignore"):
        values, log_prior = scores.with_prior(points)
    weights = np.exp(log_prior + (points**2).sum(axis=1) / (2 * 1.3**2))
    for own in spec.parameters:
        squares = np.average(values[own.name][weights > 0] ** 2, axis=0, weights=weights[weights > 0])
        np.testing.assert_allclose(squares, (own.draw(rng, 200_000) ** 2).mean(axis=0), rtol=0.03)
