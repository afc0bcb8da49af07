"""Klingenberg's tables and figures."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

from model_zoo import boat_race, boat_race_checks, survey
from tests.support import data_file


@pytest.fixture(scope="module")
def races():
    data_file("boat_race.csv")
    return boat_race.model()


def test_table_2(races):
    table = boat_race_checks.sequences(races)
    np.testing.assert_allclose(table["probit"], table["published_probit"], atol=0.5)
    np.testing.assert_allclose(table["exact"], table["published_monte_carlo"], atol=0.5)
    np.testing.assert_allclose(table["observed"], table["published_observed"], atol=1)


def test_table_3(races):
    table = boat_race_checks.forecasts(races)
    np.testing.assert_allclose(table["probit"], table["published"], atol=0.025)
    assert table.loc[(-10, 2), "probit"] == pytest.approx(0.318, abs=0.001)


@pytest.mark.long
def test_the_figures_are_drawn(races):
    assert [len(figure.axes) for figure in boat_race_checks.figures(races.fit_mle()).values()] == [3, 1, 4]
    plt.close("all")


@pytest.mark.filterwarnings("error::bayes_panels.ConvergenceWarning")
def test_table_4():
    tables = survey.main()
    for column in survey.TABLE_4:
        table = tables[column]
        # The paper rounds to 0.01, and its Monte Carlo EM stops a little short.
        assert ((table["estimate"] - table["published"]).abs() < 0.005 + 0.15 * table["se"]).all(), column
    figures = tables["fit"]
    assert figures.loc["GLM", ["deviance", "dic"]].tolist() == pytest.approx([120.1, 132.1], abs=0.05)
    # The paper's own mean deviance and p_D give the deviance; the 30.4 that it prints fits neither them nor its DIC.
    expected = [-152.441, 42.6 - 13.1, 13.1 + 6]
    assert figures.loc["AR-GLMM, linear", ["loglik", "deviance", "p_d"]].tolist() == pytest.approx(expected, abs=0.2)
