"""The priors of the AR and MA coefficients."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.model.filter_health import lyapunov_exponents
from tests.glarma_twin import distribution


def counts_model(term, mean=2, family="poisson", **options):
    law = distribution(family, np.full(200, np.log(mean)), 1, {"nb_alpha": 10})
    return bp.Model(f"y ~ 1 + {term}", pd.DataFrame({"y": law.rvs(random_state=0)}), family=family, **options)


def prior_draws(model, count=400):
    rng = np.random.default_rng(0)
    return {parameter.name: parameter.draw(rng, count) for parameter in model._spec.parameters}


def largest_roots(phi, lags):
    full = np.zeros((len(phi), max(lags)))
    full[:, np.array(lags) - 1] = phi
    return np.array([np.abs(np.roots([1, *-row])).max() for row in full])


@pytest.mark.parametrize("lags", [[1], [12], [1, 2, 3, 4], [3, 6], [1, 3], [1, 2, 12]])
def test_default_priors_are_stationary_and_reach_persistent_filters(lags):
    roots = largest_roots(prior_draws(counts_model(f"glarma(ar={lags})"))["glarma_phi"], lags)
    assert 0.9 < roots.max() < 1


def test_the_priors_say_how_they_keep_stationarity():
    assert "partial autocorrelation" in counts_model("glarma(ar=2)").priors["glarma_phi[2]"]
    assert "restricted to stationarity" in counts_model("glarma(ar=[1, 3])").priors["glarma_phi[3]"]


@pytest.mark.parametrize("mean", [2, 200])
@pytest.mark.parametrize("residuals", ["pearson", "score", "relative"])
@pytest.mark.parametrize("lags", ["ma=1", "ar=1", "ma=[1, 2, 5]", "ar=2", "ar=[1, 3]"])
def test_most_prior_draws_give_a_stable_filter(lags, residuals, mean):
    """A uniform prior on (-1, 1) leaves 77% of Poisson MA(1) filters stable at a mean of 2, and 7% at 200."""
    model = counts_model(f"glarma({lags}, residuals={residuals!r})", mean)
    draws = prior_draws(model) | {"beta": np.full((400, 1), np.log(mean))}
    assert (lyapunov_exponents(model._spec, draws) < 0).mean() > 0.77


def test_the_ma_prior_narrows_with_the_root_of_the_mean_under_pearson_residuals():
    small, large = (prior_draws(counts_model("glarma(ma=1)", mean))["glarma_theta"].std() for mean in (2, 200))
    assert small / large == pytest.approx(10, rel=0.1)


def test_the_ma_prior_has_no_bound_at_one():
    wins = pd.DataFrame({"y": np.random.default_rng(0).integers(0, 2, 100)})
    model = bp.Model("y ~ 1 + glarma(ma=2, residuals='identity')", wins, family="bernoulli")
    assert (prior_draws(model)["glarma_theta"][:, 1] > 1.23).mean() > 0.05


@pytest.mark.parametrize("lags", ["ma=[1, 7]", "ar=1", "ar=3, ma=1", "ar=[1, 3]"])
@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_printed_priors_can_be_passed_back(lags, family):
    model = counts_model(f"glarma({lags})", family=family)
    again = counts_model(f"glarma({lags})", family=family, priors=model.priors)
    assert again.priors == model.priors
    np.testing.assert_equal(prior_draws(again), prior_draws(model))


def test_a_users_prior_stands_on_the_coefficients_themselves():
    model = counts_model("glarma(ar=2)", priors={"glarma_phi": "Uniform(0.6, 0.7)"})
    phi = prior_draws(model)["glarma_phi"]
    assert model.priors["glarma_phi[1]"] == "Uniform(0.6, 0.7)"
    assert 0.6 < phi.min() < phi.max() < 0.7


def test_overriding_one_ar_prior_warns_of_the_others_and_stays_stationary():
    with pytest.warns(bp.ModelWarning, match="stationar"):
        model = counts_model("glarma(ar=2)", priors={"glarma_phi[1]": "Normal(0, 2)"})
    assert model.priors["glarma_phi[1]"] == "Normal(0, 2) restricted to stationarity"
    assert largest_roots(prior_draws(model)["glarma_phi"], [1, 2]).max() < 1


def test_lags_with_holes_have_no_prior_on_partial_autocorrelations():
    with pytest.raises(bp.InputError, match="only lags k, 2k"):
        counts_model("glarma(ar=[1, 3])", priors={"glarma_phi": counts_model("glarma(ar=1)").priors["glarma_phi[1]"]})


def test_a_restricted_prior_that_is_never_stationary_is_refused():
    model = counts_model("glarma(ar=[1, 3])", priors={"glarma_phi": "Normal(5, 0.1) restricted to stationarity"})
    with pytest.raises(bp.InputError, match="almost never stationary"):
        model.prior_predictive(5, seed=0)


@pytest.mark.filterwarnings("ignore:The GLARMA recursion exploded")
@pytest.mark.parametrize("mean", [2, 200])
def test_the_prior_predictive_holds_the_coefficients_and_mostly_whole_series(mean):
    priors = {"beta[Intercept]": f"Normal({np.log(mean)}, 0.1)"}
    tree = counts_model("glarma(ma=1)", mean, priors=priors).prior_predictive(200, seed=0)
    assert tree["prior"]["glarma_theta"].shape == (1, 200, 1)
    assert tree["prior_predictive"]["y"].notnull().all("row").mean() > 0.5
