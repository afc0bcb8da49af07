"""The posterior beside the maximum-likelihood fit."""

import numpy as np
import pytest

import bayes_panels as bp
from tests import dense
from tests.support import case_mle, case_model, case_named, case_posterior

BOAT_RACE = "boat race winners"
DATA = dense.series(times=80, level=2)


def both(data=DATA, priors=None, **options):
    model = bp.Model("y ~ x + ar1()", data, family="poisson", time="t", priors=priors)
    return model.fit(seed=1, progress=False, **options), model.fit_mle()


def test_the_table_repeats_both_summaries():
    fit, mle = case_posterior(BOAT_RACE), case_mle(BOAT_RACE)
    table, posterior, ml = bp.cross_check(fit, mle, 0.2), fit.summary(0.2), mle.summary()
    assert table.index.tolist() == ml.index.tolist()
    np.testing.assert_allclose(table[["estimate", "se", "mean", "sd"]], ml.iloc[:, :2].join(posterior.iloc[:, :2]))
    np.testing.assert_allclose(table["distance"], (posterior["mean"] - ml["estimate"]) / posterior["sd"])
    assert table["covered"].tolist() == ml["estimate"].between(posterior["lower"], posterior["upper"]).tolist()
    assert table["flag"].tolist() == (table["note"] != "").tolist()


@pytest.mark.parametrize(
    "name", [BOAT_RACE, "boat race to 2007", "survey, linear trend", "polio", "Victoria's road crashes"]
)
def test_nothing_is_unexplained_on_real_data(name):
    assert "unexplained" not in bp.cross_check(case_posterior(name), case_mle(name))["note"].tolist()


@pytest.mark.parametrize("priors", [{"beta[x]": "Normal(0, 0.05)"}, {"ar1_rho": "Uniform(-0.5, 0.2)"}], ids=str)
def test_a_prior_that_pulls_is_named(priors):
    row = bp.cross_check(*both(priors=priors)).loc[next(iter(priors))]
    assert row["flag"]
    assert not row["covered"]
    assert row["distance"] < -2
    assert "prior" in row["note"]


def test_a_skewed_likelihood_is_named():
    """The distance is 0.64, so its Monte Carlo error must be well under a third of the 0.14 beyond the limit."""
    fit = case_model(case_named("boat race winners, posterior")).fit(draws=4000, seed=1, progress=False)
    row = bp.cross_check(fit, case_mle(BOAT_RACE)).loc["ar1_sigma"]
    assert row["flag"]
    assert "skewed" in row["note"]


def test_a_boundary_estimate_is_named():
    fits = both(DATA.assign(y=np.round(np.exp(2 + DATA["x"] / 2))))
    assert "boundary" in bp.cross_check(*fits).loc["ar1_sigma", "note"]


def test_an_unconverged_posterior_is_named():
    with pytest.warns(bp.ConvergenceWarning):
        fits = both(priors={"beta[x]": "Normal(0, 0.05)"}, draws=20, tune=100)
    assert bp.cross_check(*fits).loc["beta[x]", "note"] == "the posterior did not converge"


def test_fits_of_different_things_are_refused():
    fit, mle, case = case_posterior(BOAT_RACE), case_mle(BOAT_RACE), case_named(BOAT_RACE)
    with pytest.raises(bp.InputError, match=r"fit\(\) first"):
        bp.cross_check(mle, fit)
    races = bp.datasets.load("boat_race")
    for change in ({"formula": "cambridge_win ~ 1"}, {"link": "probit"}, {"data": races.head(150)}, {"time": None}):
        with pytest.raises(bp.InputError, match="different models or data"):
            bp.cross_check(fit, case_model(case, **change).fit_mle())
