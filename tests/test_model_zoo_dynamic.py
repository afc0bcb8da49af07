"""The dynamic models of the zoo converge with defaults, and their posteriors agree with Laplace's method."""

import numpy as np
import pytest

import bayes_panels as bp
from model_zoo import firms, political_terror, road_crash_seasons, tokyo_rainfall
from tests.support import data_file, noting

# A fit whose `converged` is false warns, so each main() below also shows that its fits converge.
pytestmark = pytest.mark.filterwarnings("error::bayes_panels.ConvergenceWarning")


def distance(table):
    return (table["mean"] - table["estimate"]).abs() / table["sd"]


def test_tokyo_rainfall_agrees_with_kfas():
    data_file("tokyo_rainfall.csv")
    sigma = tokyo_rainfall.main()["parameters"].loc["trend_sigma"]
    assert sigma["mle"] == pytest.approx(sigma["published"], abs=1e-3)
    assert abs(sigma["posterior_mean"] - sigma["mle"]) < sigma["posterior_sd"]


@pytest.mark.long
def test_political_terror_agrees_with_laplace():
    data_file("political_terror.csv")
    with pytest.warns(bp.ModelWarning, match="329 rows add no likelihood") as caught:
        table = political_terror.main()["parameters"]
    assert {warning.category for warning in caught} == {bp.ModelWarning}
    assert (distance(table) < 1).all()
    assert (np.diff(table["mean"].filter(like="beta[lag(terror)")) > 0).all()


def test_the_road_crashes_have_a_season_that_does_not_drift():
    data_file("australia_road_crashes.csv")
    mle = noting("seasonal_sigma is on its boundary", road_crash_seasons.model().fit_mle())
    season = mle.effects("seasonal")["mean"].to_numpy()
    np.testing.assert_allclose(season[12:], season[:-12], atol=0.01 * season.std())
    assert season.std() > mle.effects("seasonal")["sd"].mean()


@pytest.mark.long
def test_em_recovers_table_1_from_the_simulated_firms():
    (title, table), (_, full) = firms.main().items()
    assert "simulated" in title
    assert {"trend_cor[1, 2]", "dynamic_sigma"} <= {*full.index, *(label.partition("[")[0] for label in full.index)}
    published = table.loc[list(firms.TABLE_1)]
    assert ((published["estimate"] - published["truth"]).abs() < 3 * published["se"]).all()
