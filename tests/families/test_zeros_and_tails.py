"""The families with a part for zeros, or with a wider spread than their plain relative."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayes_panels as bp
from bayes_panels.families import FAMILIES
from bayes_panels.families.contract import family_breach
from bayes_panels.families.evaluation import for_kernels
from bayes_panels.kernels.pointwise import row_derivatives
from bayes_panels.kernels.row import OBSERVED
from tests.support import noting, numerical_gradient

WITH_ZEROS = [name for name, kind in FAMILIES.items() if kind.models_zeros and kind.support.discrete]
Y = np.arange(12.0)
pytestmark = pytest.mark.filterwarnings("ignore::bayes_panels.ConvergenceWarning", "ignore::bayes_panels.ModelWarning")


def row_of(name, eta, size=1.0, **others):
    family = FAMILIES[name]()
    return family, family.row_of(np.atleast_1d(eta), size, others)


def fit(y, family, terms="1"):
    return bp.Model(f"y ~ {terms}", pd.DataFrame({"y": y, "x": np.arange(len(y)) % 2}), family=family).fit_mle()


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_keeps_the_contract(name):
    assert family_breach(name, FAMILIES[name]) is None


@given(st.floats(-3, 3), st.floats(0.1, 50))
def test_the_densities_are_scipys(eta, spread):
    mu, share = np.exp(eta), 1 / (1 + np.exp(-eta))
    counts = stats.nbinom(spread, spread / (spread + mu))
    for name, others, y, expected in [
        ("zero_inflated_negative_binomial", {"zero": 0.3}, Y, np.log(0.3 * (Y == 0) + 0.7 * counts.pmf(Y))),
        ("hurdle_negative_binomial", {"zero": 0.3}, Y, np.log(np.where(Y, 0.7 * counts.pmf(Y) / counts.sf(0), 0.3))),
        ("negative_binomial_1", {}, Y, stats.nbinom.logpmf(Y, mu / spread, 1 / (1 + spread))),
        ("beta_binomial", {}, Y, stats.betabinom.logpmf(Y, 11, share * spread, (1 - share) * spread)),
        ("gamma", {}, Y + 0.5, stats.gamma.logpdf(Y + 0.5, spread, scale=mu / spread)),
        ("student_t", {"sigma": 2.0}, Y, stats.t.logpdf(Y, spread, eta, 2)),
    ]:
        family, row = row_of(name, eta, 11.0, **dict.fromkeys(FAMILIES[name]().shared, spread) | others)
        np.testing.assert_allclose(family.log_density(y, row), expected, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("parent", ["poisson", "negative_binomial"])
def test_without_inflation_the_likelihood_is_the_parents(parent):
    values = {"zero": np.zeros((1, 1)), "nb_alpha": np.full((1, 1), 1.7)}
    eta = np.linspace(-2, 3, len(Y))[None]
    families = (FAMILIES[name]() for name in (f"zero_inflated_{parent}", parent))
    found, expected = (own.log_densities(own.outcomes(Y, np.ones(len(Y))), eta, values) for own in families)
    np.testing.assert_allclose(found, expected, rtol=1e-13)


@pytest.mark.parametrize("name", [name for name in WITH_ZEROS if "hurdle" in name])
@pytest.mark.parametrize("mean", [1e-8, 0.05, 3.0])
def test_truncated_draws_are_exact_however_small_the_mean(name, mean):
    family, row = row_of(name, np.full(40_000, np.log(mean)), zero=0.0, nb_alpha=0.3)
    drawn = family.draw(row, np.random.default_rng(0))
    assert drawn.min() == 1
    for count in (1, 2, 5):
        chance = family.cdf(np.full(1, count), row)[0]
        assert stats.binomtest(int((drawn <= count).sum()), len(drawn), chance).pvalue > 1e-4


@pytest.mark.parametrize("name", [*WITH_ZEROS, "negative_binomial_1"])
@pytest.mark.parametrize("eta", [-30.0, -18.0, 12.0, 25.0])
def test_the_gradient_holds_at_extreme_means(name, eta):
    family = FAMILIES[name]()
    values = {own: np.full(1, 0.4) for own in family.shared}

    def kernel(y, at):
        return row_derivatives(
            for_kernels(family, family.outcomes(np.full(1, y), np.ones(1)), at[None], values), OBSERVED
        )

    for y in (0.0, 1.0, 4.0):
        loglik, score, information = kernel(y, np.full(1, eta))
        assert np.isfinite(np.hstack([loglik, score.ravel(), information.ravel()])).all()
        slope = numerical_gradient(lambda at, y=y: kernel(y, at)[0], [eta], 1e-3)
        assert score[0, 0] == pytest.approx(slope[0], rel=1e-6, abs=1e-8)


def test_a_hurdles_fitted_mean_is_that_of_the_data():
    y = np.random.default_rng(0).poisson(0.7, 500)
    found = fit(y, "hurdle_poisson")
    assert found.fitted().mean() == pytest.approx(y.mean())
    assert found.summary().loc["zero", "estimate"] == pytest.approx((y == 0).mean())
    assert "zero is the probability of a zero" in repr(found)


EVEN = (np.arange(400) + 0.5) / 400


@pytest.mark.parametrize(
    ("y", "family", "terms", "message"),
    [
        (1 + stats.poisson.ppf(EVEN, 2), "hurdle_poisson", "1", "zero.*boundary.*no zeros.*poisson family"),
        (1 + stats.poisson.ppf(EVEN, 2), "hurdle_poisson", "1; zero ~ x", "zero.*boundary.*poisson family"),
        (stats.binom.ppf(EVEN, 6, 0.3), "zero_inflated_poisson", "1", "zero.*boundary.*use the poisson family"),
        (stats.binom.ppf(EVEN, 6, 0.3), "negative_binomial_1", "1", "nb_phi.*boundary.*use the poisson family"),
        (stats.binom.ppf(EVEN, 6, 0.3), "hurdle_negative_binomial", "1", "nb_alpha.*use the hurdle_poisson family"),
        (EVEN, "student_t", "1", "nu.*without bound.*use the gaussian family"),
    ],
)
def test_a_boundary_is_reported_with_the_simpler_family(y, family, terms, message):
    noting(message, fit(y, family, terms))


@pytest.mark.parametrize(
    ("family", "value"), [("gamma", 0), ("hurdle_poisson", 1.5), ("zero_inflated_poisson", -1), ("student_t", np.inf)]
)
def test_a_response_outside_the_support_is_refused_with_its_row(family, value):
    with pytest.raises(bp.InputError, match="row 2"):
        fit([1, 2, value, 3], family)


def test_a_failed_check_names_the_family_to_try(tmp_path):
    rng = np.random.default_rng(0)
    y = rng.poisson(5, 300) * (rng.random(300) > 0.3)
    plain, inflated = fit(y, "poisson"), fit(y, "zero_inflated_poisson")
    assert "zero_inflated_poisson" in plain.check("zeros").attrs["advice"]
    assert "negative_binomial" in plain.check("dispersion").attrs["advice"]
    assert not inflated.check("zeros").attrs
    table = plain.check("rootogram")
    np.testing.assert_array_equal(table["observed"].iloc[:8], np.bincount(y)[:8])
    np.testing.assert_allclose(table["mean"].iloc[:8], 300 * stats.poisson.pmf(range(8), y.mean()), atol=1.5)
    plain.report(tmp_path / "report.html")
    assert "zero_inflated_poisson family" in (tmp_path / "report.html").read_text().partition("</header>")[0]


@pytest.mark.parametrize("family", ["gamma", "student_t"])
def test_the_default_priors_follow_the_datas_units(family):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=40), "y": rng.gamma(3, 1, 40)})
    drawn = [
        bp.Model("y ~ x", rows.assign(y=rows["y"] * unit), family=family).prior_predictive(400, seed=1)
        for unit in (1, 1e4)
    ]
    small, large = (np.quantile(own["prior_predictive"]["y"], [0.1, 0.5, 0.9]) for own in drawn)
    np.testing.assert_allclose(large / 1e4, small, rtol=0.03)
