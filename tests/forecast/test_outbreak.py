"""Forecasts, contrasts and validation of epidemics, against the recursion of their means."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_panels as bp
from tests.epidemic_twin import LEVELS, model_of, own_and_nearby
from tests.terms.test_epidemic import FULL, TRUTH, long_fit, long_rows

FUTURE = pd.DataFrame([(g, t, 0.5) for t in range(150, 154) for g in LEVELS], columns=["g", "t", "x"])


def expected_means(v, past, future):
    """The mean is linear in the earlier counts, so their means may stand in for them."""
    rows = pd.concat([past[past["t"] >= future["t"].min() - 3], future.assign(y=np.nan)], ignore_index=True)
    for time in np.unique(future["t"]):
        own, nearby = own_and_nearby(rows, 3, v["epidemic_lag_decay"], v["epidemic_distance_decay"])
        mean = np.exp(v["beta[Intercept]"] + v["beta[x]"] * rows["x"]) + v["epidemic_own"] * own
        rows["y"] = rows["y"].mask(rows["t"] == time, mean + v["epidemic_spread"] * nearby)
    return rows["y"].to_numpy()[-len(future) :]


def test_each_drawn_count_feeds_its_neighbours():
    fit = long_fit()
    paths = fit.forecast(FUTURE, seed=1).draws.to_numpy().reshape(-1, len(FUTURE))
    expected = expected_means(fit.summary()["estimate"], long_rows(), FUTURE)
    assert (np.abs(paths.mean(axis=0) - expected) < 4 * stats.sem(paths)).all()
    first_of_e, second_of_f, second_of_island = paths[:, [4, 8 + 5, 8 + 6]].T
    assert stats.pearsonr(first_of_e, second_of_f).confidence_interval(0.9999).low > 0
    assert stats.pearsonr(first_of_e, second_of_island).pvalue > 1e-4


def test_a_change_in_one_unit_reaches_its_neighbour_and_comes_back():
    fit = long_fit()
    v = fit.summary()["estimate"]
    past, later = long_rows().query("t < 140"), long_rows().query("t >= 140").drop(columns="y")
    is_changed = (later["g"] == "e").to_numpy()
    sides = [expected_means(v, past, later.assign(x=later["x"] + step * is_changed))[is_changed] for step in (0, 1)]
    found = fit.contrast({"x": 1}, rows=later[is_changed])["estimate"].item()
    assert found == pytest.approx(np.mean(sides[1] - sides[0]), rel=0.03)


@pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning", "ignore::bayes_panels.ConvergenceWarning")
@pytest.mark.parametrize("more", ["", " + glarma(ar=1)", " + log1p(lag(y, 4))", " + ar1()"])
def test_validation_forecasts_as_a_fit_to_the_earlier_rows_does(more):
    rows = long_rows().query("t > 90 and not (g == 'a' and t < 100)")
    scores = model_of(FULL + more, rows=rows).fit_mle().validate(147, horizon=3, seed=1, progress=False).scores
    early = model_of(FULL + more, rows=rows.query("t < 147")).fit_mle()
    later = rows.query("t >= 147")
    paths = early.forecast(later, seed=1).draws.to_numpy().reshape(-1, len(later))
    found = scores.query("origin == 147").loc[later.index, "mean"]
    assert (np.abs(paths.mean(axis=0) - found) < 5 * stats.sem(paths)).all()


def test_units_that_end_apart_keep_their_own_feedback():
    rows = long_rows().query("not (g == 'g' and t > 145)")
    fit = model_of(f"{FULL} + glarma(ar=1)", rows=rows).fit_mle()
    island = pd.DataFrame({"g": "g", "t": [146], "x": 0.5})
    future = pd.concat([island, FUTURE.query("g != 'g' and t == 150")])
    together = fit.forecast(future, seed=1).summary()["mean"].to_numpy()
    alone = fit.forecast(future[1:], seed=1).summary()["mean"].to_numpy()
    np.testing.assert_allclose(together[1:], alone)


def test_an_update_is_a_fit_to_all_the_rows():
    early = model_of(FULL, rows=long_rows().query("t < 140")).fit_mle()
    assert early.update(long_rows().query("t >= 140")).loglik == pytest.approx(long_fit().loglik)


def test_a_forecast_says_what_it_lacks():
    fit = long_fit()
    with pytest.warns(bp.ModelWarning, match="lacks the last count of a unit within reach, such as 'f'"):
        fit.forecast(FUTURE.query("g == 'e'"), seed=1)
    with pytest.warns(bp.ModelWarning, match="Steps are missing"):
        fit.forecast(FUTURE.query("t == 151"), seed=1)
    with pytest.raises(bp.InputError, match="no count of its unit within the lags"):
        fit.forecast(FUTURE.query("t == 153"), seed=1)


def test_growth_without_bound_is_named():
    rows = model_of(FULL, rows=long_rows().query("t < 25")).simulate(TRUTH | {"epidemic_own": 1.3}, seed=1)
    fit = model_of("epidemic()", rows=rows).fit_mle()
    assert (fit.dominant_eigenvalue()["above_1"] == 1).all()
    with pytest.warns(bp.ModelWarning, match="counts grow without bound while each case leads to more than one"):
        fit.forecast(horizon=20, seed=1)
    with pytest.warns(bp.ModelWarning) as caught:
        fit.forecast(horizon=200, seed=1)
    assert any("The epidemic exploded" in str(own.message) for own in caught)
