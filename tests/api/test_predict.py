"""Predictions of categories, and the meanings of `effects`, which predictions share with contrasts."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests.support import mle, wards


@cache
def posterior(formula, family):
    model = bp.Model(formula, wards(), family=family, time="t", unit="id")
    return model.fit(method="approximate", draws=400, seed=1, progress=False)


def assert_near_the_estimates(table, fitted):
    """A mean over the parameters' uncertainty differs from the value at the estimates by a small share of its s.d."""
    assert (np.abs(table["mean"] - fitted.to_numpy().ravel()) < table["sd"] / 3).all()


@pytest.mark.parametrize("family", ["cumulative", "categorical"])
def test_each_row_has_the_probability_of_each_category(family):
    rows = wards().sample(frac=1, random_state=0)
    fit = mle("rank ~ x", rows, family=family, time="t", unit="id")
    table = fit.predict()
    assert table.index.equals(rows.index.repeat(3)) and table["rank"].tolist() == [0, 1, 2] * len(rows)
    assert_near_the_estimates(table, fit.fitted())
    np.testing.assert_allclose(table["mean"].groupby(level=0).sum(), 1)
    pd.testing.assert_frame_equal(fit.predict(rows[:2]), table[:6])
    assert_near_the_estimates(fit.predict(scale="link"), fit.fitted("link"))


def test_the_interval_of_a_rare_category_has_no_negative_probability():
    rows = wards().assign(rank=lambda own: own["rank"].replace(1, 2))
    rows.loc[0, "rank"] = 1
    assert mle("rank ~ x", rows, family="cumulative").predict()["lower"].min() == 0


@pytest.mark.parametrize("effects", ["fitted", "population", "zero"])
@pytest.mark.parametrize("model", [("y ~ x + (1 | id) + ar1()", "poisson"), ("rank ~ x + (1 | id)", "cumulative")])
def test_the_mean_of_the_predictions_is_a_side_of_the_contrast(model, effects):
    fit = posterior(*model)
    side = fit.contrast({"x": (0, None)}, effects=effects, sides=True)["second"]
    for rows in (None, wards()):
        means = fit.predict(rows, effects=effects)["mean"].to_numpy()
        np.testing.assert_allclose(means.reshape(180, -1).mean(axis=0), side)


def test_the_population_s_mean_is_above_the_typical_unit_s_and_needs_no_group_or_time():
    fit = posterior("y ~ x + (1 | id) + ar1()", "poisson")
    draws, row = fit._posterior.draws, pd.DataFrame({"x": [0.0]})
    typical = np.exp(draws["beta"][:, 0])
    variance = (draws["id_sd"] ** 2 + draws["ar1_sigma"] ** 2).ravel()
    assert fit.predict(row, effects="zero")["mean"].item() == pytest.approx(typical.mean())
    expected = np.mean(typical * np.exp(variance / 2))
    assert fit.predict(row, effects="population")["mean"].item() == pytest.approx(expected)


def test_by_default_a_group_that_the_rows_do_not_name_is_at_zero():
    fit, row = mle("y ~ x + (1 | id)"), pd.DataFrame({"x": [0.0]})
    pd.testing.assert_frame_equal(fit.predict(row), fit.predict(row, effects="zero"))
