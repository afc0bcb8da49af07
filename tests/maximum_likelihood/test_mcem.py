"""Monte Carlo EM for the latent AR(1)."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_panels as bp
from bayes_panels.maximum_likelihood.exact import Exact
from bayes_panels.maximum_likelihood.monte_carlo import MonteCarlo
from tests import support

POINT = {"beta": np.array([0.2, 0.5]), "ar1_sigma": np.array([1.2]), "ar1_rho": np.array([0.6])}


def small(family="poisson", link=None):
    """Two paths, with gaps, shared times and a missing response."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(24) % 2, "t": rng.integers(0, 15, 24), "x": rng.normal(size=24), "n": 3})
    data["y"] = np.append(np.nan, rng.integers(0, 2 if family == "bernoulli" else 4, 23))
    left = "y | trials(n)" if family == "binomial" else "y"
    return bp.Model(f"{left} ~ x + ar1(per=g)", data, family=family, link=link, time="t")


# Victoria's rho is near 1, where the sampler's slowest directions must not reach the estimate.
@pytest.mark.parametrize("name", ["boat race to 2007", "survey, linear trend", "polio", "Victoria's road crashes"])
def test_it_agrees_with_the_exact_fit(name):
    exact = support.case_mle(name)
    fit = exact.model.fit_mle("mcem")
    found, expected = fit.summary(), exact.summary()
    assert fit.converged and fit.loglik == pytest.approx(exact.loglik, abs=0.01)
    assert ((found["estimate"] - expected["estimate"]).abs() < 0.1 * expected["se"]).all()
    np.testing.assert_allclose(found["se"], expected["se"], rtol=0.1)
    assert (pd.Series(fit.diagnostics["monte_carlo_error"]) / found["se"]).between(0, 0.04, "right").all()
    effects, truth = fit.effects("ar1"), exact.effects("ar1")
    assert ((effects["mean"] - truth["mean"]).abs() / truth["sd"]).mean() < 0.15


@pytest.mark.parametrize(("family", "link"), [("poisson", None), ("binomial", "probit"), ("bernoulli", "cloglog")])
def test_the_gibbs_sampler_and_the_scores_match_the_filter(family, link):
    spec = small(family, link)._spec
    chain, exact = MonteCarlo(spec, 0), Exact(spec, 1)
    paths, truth = chain.sample(POINT, 8000), exact.conditional(POINT)
    assert (np.abs(paths.mean(axis=0) - truth.mean["ar1"]) < 0.06 * truth.sd["ar1"]).all()
    np.testing.assert_allclose(paths.std(axis=0), truth.sd["ar1"], rtol=0.04)
    chain.expect(POINT, 8000)
    scores = chain.complete(POINT)[1]
    assert (np.abs(scores.mean(axis=0) - exact.gradient(POINT)[1]) < 5 * scores.std(axis=0) / np.sqrt(8000)).all()


def test_the_complete_likelihood_and_its_gradient_equal_a_dense_twin():
    spec = small()._spec
    chain, term = MonteCarlo(spec, 0), spec.latent[0]
    chain.expect(POINT, 3)
    knots, curvature = term.knots, np.diag(chain._pattern[0][: term.size])

    def dense(flat):
        beta, (sigma, rho) = flat[:2], flat[2:]
        cov = sigma**2 * rho ** np.abs(knots.position - knots.position[:, None]) * (knots.level == knots.level[:, None])
        precision = np.linalg.inv(cov) + curvature
        root, centre = (
            np.linalg.cholesky(precision),
            np.linalg.solve(precision, chain._linear - chain._moves @ (beta - POINT["beta"])),
        )
        paths = centre + np.linalg.solve(root.T, chain.whitened.T).T
        eta = spec.design @ beta + paths[:, term.index[0, spec.observed]]
        joint = stats.poisson.logpmf(spec.y[spec.observed], np.exp(eta)).sum(axis=1) + stats.multivariate_normal(
            cov=cov
        ).logpdf(paths)
        return joint - np.log(np.diag(root)).sum() - stats.norm.logpdf(chain.whitened).sum(axis=1)

    flat = spec.flatten(POINT) + 0.1
    values, gradients = chain.complete(spec.unflatten(flat))
    np.testing.assert_allclose(values, dense(flat), atol=1e-9)
    np.testing.assert_allclose(gradients, support.numerical_gradient(dense, flat), atol=1e-6)


def test_one_seed_gives_one_result_and_a_short_run_says_so():
    model = support.case_model(support.case_named("survey, linear trend"))
    first, again, other = (model.fit_mle("mcem", seed=seed).summary() for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)
    with pytest.warns(bp.ConvergenceWarning, match="standard errors away"):
        assert not model.fit_mle("mcem", max_iterations=2).converged


def test_what_it_cannot_fit_is_refused():
    with pytest.raises(bp.InputError, match=r"bernoulli, binomial or poisson.*exact"):
        small("negative_binomial").fit_mle("mcem")
    with pytest.raises(bp.InputError, match="`tolerance`"):
        small().fit_mle("mcem", tolerance=0)
    huge = pd.DataFrame({"y": np.round(1e9 * np.exp(np.sin(np.arange(30))))})
    with pytest.raises(bp.InputError, match="almost never accept"):
        bp.Model("y ~ ar1()", huge, family="poisson").fit_mle("mcem")
