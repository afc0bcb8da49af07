"""What the data cannot support is flagged, with its cause."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests.support import mle, noting, wards

pytestmark = pytest.mark.filterwarnings("error::bayes_panels.ModelWarning")


def table():
    return wards().assign(row=range(180), b=lambda d: d.y > 4, ward=lambda d: d.id + 100)


@pytest.mark.parametrize(
    ("formula", "family", "rows", "cause"),
    [
        ("size ~ (1 | row)", "gaussian", "t < 99", "one row, so row_sd cannot be told from sigma"),
        ("b ~ x + (1 | row)", "bernoulli", "t < 99", "one row"),
        ("rank ~ x + (1 | row)", "cumulative", "t < 99", "one row"),
        ("size ~ (t | id)", "gaussian", "t < 2", "too few or too alike.*sigma"),
        ("y ~ (treated | id)", "poisson", "t < 99", r"too alike to identify .*id_sd\[treated\]"),
        ("y ~ (1 | id) + (1 | ward)", "poisson", "t < 99", "id_sd cannot be told from ward_sd"),
    ],
)
def test_variances_that_no_data_of_this_design_could_identify_are_named(formula, family, rows, cause):
    with pytest.warns(bp.ModelWarning, match=cause):
        bp.Model(formula, table().query(rows), family=family)


@pytest.mark.parametrize(
    ("formula", "family", "rows"),
    [
        ("y ~ (1 | row)", "poisson", "t < 99"),
        ("size | se(1 + t) ~ (1 | row)", "gaussian", "t < 99"),
        ("size ~ (year | id)", "gaussian", "t < 3"),
        ("y ~ (0 + C(treated) || id) + (1 | site)", "poisson", "t < 99"),
    ],
)
def test_those_that_can_be_identified_draw_no_warning(formula, family, rows):
    assert bp.Model(formula, table().query(rows), family=family).priors


@pytest.mark.parametrize("terms", ["(1 | row)", "(1 | id) + (1 | ward)"])
def test_estimates_on_a_ridge_have_no_standard_errors(terms):
    with warnings.catch_warnings(action="ignore"):
        fit = mle(f"size ~ x + {terms}", table(), "gaussian")
    errors = fit.summary()["se"]
    assert "The data cannot tell" in fit.diagnostics["warnings"][0]
    assert errors.isna().sum() == 2
    assert errors[:2].notna().all()


def test_a_boundary_message_names_the_end_that_the_estimate_is_at():
    rows = table().assign(x=lambda d: d.t - 7, size=lambda d: (d.id - 5.5) * (3 - d.x) + np.cos(d.t**2))
    noting(r"id_cor\[Intercept, x\] is on its boundary, -1", mle("size ~ x + (x | id)", rows, "gaussian"))


@pytest.mark.filterwarnings("ignore::bayes_panels.ConvergenceWarning")
def test_a_part_that_no_longer_sells_is_not_forecast_in_silence():
    fit = mle("y ~ trend()", pd.DataFrame({"t": range(48), "y": [0, 0, 14, 0, 0, 0, 0, 9] + [0] * 40}), time="t")
    with pytest.warns(bp.ModelWarning, match="far beyond the data.*from 0 to 14. The data say little of trend"):
        fit.forecast(horizon=6, seed=1)


@pytest.mark.parametrize(("formula", "family"), [("y ~ x", "poisson"), ("size ~ x", "gaussian")])
def test_a_covariate_in_other_units_is_named(formula, family):
    fit = mle(formula, wards().sample(frac=1, random_state=0), family)
    fit.forecast(pd.DataFrame({"x": [4.0]}), seed=1)
    with pytest.warns(bp.ModelWarning, match="future row 1.*x is 400 there, outside its fitted range"):
        fit.forecast(pd.DataFrame({"x": [0.0, 400.0]}), seed=1)


def test_a_larger_exposure_is_no_wild_forecast():
    fit = mle("y ~ offset(log(days))", wards().assign(days=1))
    assert fit.forecast(pd.DataFrame({"days": [365]}), seed=1).summary()["mean"].iloc[0] > 10 * wards().y.max()


def test_the_bands_of_em_are_called_narrow_wherever_they_are_shown():
    fit = mle("y ~ (1 | id)", method="em", time="t")
    for show in (lambda: fit.effects("id"), fit.predict, lambda: fit.forecast(horizon=1)):
        with pytest.warns(bp.ModelWarning, match="too narrow"):
            show()
    with warnings.catch_warnings(action="ignore"):
        assert all("too narrow" in fit.plot(kind).get_suptitle() for kind in ("id", "series"))
