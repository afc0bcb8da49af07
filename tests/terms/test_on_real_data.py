"""The posteriors of the latent terms, and the zoo's general forms, converge on real data with default settings."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from model_zoo import ozone, surveillance
from tests.support import data_file

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("empty_folder")]
WAVE = "harmonics(t, 52, 1)"


@pytest.mark.parametrize(
    "terms",
    [
        "s(t, period=52) + district + ar(2)",
        f"{WAVE} + district + ar1(per=district, correlated=True)",
        f"{WAVE} + trend(per=district, correlated=True)",
        f"{WAVE} + (1 | gr(district, cov='A'))",
    ],
)
def test_norovirus_in_three_districts(terms):
    names = ["mitt", "pank", "zehl"]
    rows = bp.datasets.load("berlin_norovirus").query("district in @names and t <= 156")
    arrays = {"A": pd.DataFrame(np.eye(3) + 1, names, names)} if "cov" in terms else {}
    model = bp.Model(f"cases ~ {terms}", rows, family="negative_binomial", time="t", unit="district", arrays=arrays)
    assert model.fit(seed=1, progress=False).converged


@pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")
def test_an_identity_as_the_years_covariance_gives_independent_years():
    readings = bp.datasets.load("ozone_marylebone")
    plain = bp.Model(ozone.formula(), readings, family="gaussian", time="timestamp").fit_mle("reml")
    assert ozone.related_years(readings).loc["independent", "loglik"] == pytest.approx(plain.loglik, abs=1e-3)


@pytest.mark.filterwarnings("error::bayes_panels.ConvergenceWarning")
def test_the_surveillance_recipe_converges_in_berlin():
    data_file("berlin_borders.csv")
    assert surveillance.main(208)["dominant eigenvalue, last year"]["mean"].between(0.3, 1.2).all()
