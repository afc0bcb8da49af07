"""The panels of the model zoo converge with defaults, and their posteriors agree with quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayes_panels as bp
from bayes_panels.maximum_likelihood.methods import likelihood_of
from model_zoo import car_parts, listeners, migraine, road_crashes
from tests.support import data_file

# A fit whose `converged` is false warns, so each main() below also shows that all its fits converge.
pytestmark = pytest.mark.filterwarnings("error::bayes_panels.ConvergenceWarning", "error::bayes_panels.ModelWarning")
CORRELATION = "listener_cor[Intercept, intensity_poly3]"


def correlation_under_its_prior():
    """Its mean under the quadrature's likelihood times LKJ(2), with the other labels at their estimates.

    With 32 listeners that prior matters, so the estimate itself is not what the posterior should find.
    """
    mle, grid = listeners.model().fit_mle("agq", points=3), np.linspace(-0.95, 0.95, 20)
    likelihood, values = likelihood_of(mle._estimate), mle._estimate.values
    assert mle.model.priors[CORRELATION] == "LKJ(2)"
    loglik = [likelihood.slope(values | {"listener_cor": np.array([cor])})[0] for cor in grid]
    return special.softmax(loglik + np.log1p(-(grid**2))) @ grid


def test_the_simulated_panel_has_the_papers_shape_and_variances():
    panel = listeners.simulated_panel().dropna()
    assert panel.groupby("listener").size().tolist() == [303] * 32
    assert panel.groupby("group")["listener"].nunique().tolist() == [2, 4, 11, 10, 5]
    effects = ("Intercept", "intensity_poly2", "intensity_poly3")
    variances = [listeners.TABLE_1[f"listener_sd[{effect}]"] ** 2 for effect in effects]
    assert variances == pytest.approx([0.74, 2.08, 7.97], abs=0.005)
    assert listeners.TABLE_1["listener_cor[Intercept, intensity_poly3]"] == pytest.approx(0.54, abs=0.005)


@pytest.mark.long
def test_the_listeners_posterior_agrees_with_quadrature_and_with_table_1():
    tables = listeners.main()
    table, transfer = tables.values()
    assert all("simulated" in title for title in tables)
    assert list(table.index) == list(listeners.TABLE_1)
    assert ((table["mle"] - table["published"]).abs() < 3 * table["mle_se"]).all()
    expected = table["mle"].copy()
    expected[CORRELATION] = correlation_under_its_prior()
    distance = (table["posterior_mean"] - expected).abs() / table["posterior_sd"]
    regular = table.index.str.match("beta|glarma")  # the variances' likelihood is skewed, with 32 units
    assert (distance < np.where(regular, 0.25, 1)).all()
    np.testing.assert_allclose(table["posterior_sd"][regular], table["mle_se"][regular], rtol=0.2)
    assert transfer.loc[6, "mean"] == pytest.approx(table.loc["beta[intensity_poly2]", "posterior_mean"] / 4)


def test_the_duplicated_migraine_row_is_refused_by_unit_and_time():
    data = pd.read_csv(data_file("migraine.csv"))
    with pytest.raises(bp.InputError, match=r"one row at each time in a unit.*\(id 90, time 17\)"):
        bp.Model("headache ~ (1 | id) + glarma(ar=1)", data, family="bernoulli", time="time", unit="id")
    assert len(migraine.diaries()) == len(data) - 1


@pytest.mark.long
def test_the_migraine_diaries_converge_with_and_without_pooling():
    data_file("migraine.csv")
    tables = migraine.main()
    shared, pooled = tables["one AR coefficient"], tables["pooled AR coefficients"]
    assert tables["removed as a duplicate"][["id", "time"]].to_numpy().tolist() == [[90, 17]]
    assert not shared["flag"].any()
    np.testing.assert_allclose(shared["sd"], shared["se"], rtol=0.1)
    typical = pooled.loc["glarma_phi_mean[1]"]
    assert typical["lower"] < shared.loc["glarma_phi[1]", "estimate"] < typical["upper"]


@pytest.mark.long
def test_the_road_crashes_converge_with_and_without_pooling():
    data_file("australia_road_crashes.csv")
    tables = road_crashes.main()
    free, pooled = tables["free AR coefficients"], tables["each state's pooled coefficient"]
    assert free["covered"].all()
    phi = free.loc[[f"glarma_phi[{state}, 1]" for state in pooled.index]]
    assert phi["distance"].abs().max() < 0.25
    assert pooled["mean"].std() < phi["mean"].std()
    assert (pooled["sd"].to_numpy() < phi["sd"].to_numpy()).all()


@pytest.mark.long
def test_the_car_parts_need_more_than_a_poisson():
    data_file("car_parts.csv.gz")
    tables = car_parts.main()
    scores = tables["held-out scores"]
    assert scores.index[-1] == "poisson"
    assert scores.loc["poisson", "difference"] < -4 * scores.loc["poisson", "se_difference"]
    assert tables["zeros"].query("flag").index.tolist() == ["poisson"]
