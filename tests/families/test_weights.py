"""A row of weight w counts as w rows."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests.support import wards

ROWS = wards().assign(w=np.random.default_rng(0).integers(0, 4, 180), n=40, y=lambda rows: rows["y"].clip(upper=40))
REPEATED = ROWS.loc[ROWS.index.repeat(ROWS["w"])].reset_index(drop=True)
pytestmark = pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning")


def pair(response, terms, family):
    weighted = f"{response} {'+' if '|' in response else '|'} weights(w) ~ {terms}"
    return [
        bp.Model(formula, rows, family=family, time="t")
        for formula, rows in [(weighted, ROWS), (f"{response} ~ {terms}", REPEATED)]
    ]


@pytest.mark.parametrize(
    ("response", "terms", "family", "method"),
    [
        ("y", "x", "poisson", "newton"),
        ("y", "x + (1 | id)", "poisson", "agq"),
        ("y", "x + (1 | id) + (1 | site)", "poisson", "laplace"),
        ("y", "x + ar1()", "poisson", "exact"),
        ("y", "x; nb_alpha ~ x", "negative_binomial", "newton"),
        ("y | trials(n)", "x", "binomial", "newton"),
        ("size", "x + (1 | id)", "gaussian", "ml"),
        ("rank", "x + (1 | id)", "cumulative", "laplace"),
    ],
)
def test_whole_weights_give_the_fit_of_repeated_rows(response, terms, family, method):
    weighted, repeated = (model.fit_mle(method) for model in pair(response, terms, family))
    assert weighted.loglik == pytest.approx(repeated.loglik, abs=1e-5)
    columns = ["estimate", "se"]
    np.testing.assert_allclose(weighted.summary()[columns], repeated.summary()[columns], rtol=2e-3, atol=1e-4)


def test_they_give_its_posterior_contrasts_and_checks():
    models = pair("y", "x + (1 | id)", "poisson")
    weighted, repeated = (model.fit(chains=2, tune=400, seed=1, progress=False).summary() for model in models)
    assert ((weighted["mean"] - repeated["mean"]).abs() < 0.2 * repeated["sd"]).all()
    np.testing.assert_allclose(weighted["sd"], repeated["sd"], rtol=0.15)
    weighted, repeated = (model.fit_mle() for model in models)
    for combine in ("mean", "sum"):
        found, expected = (fit.contrast({"x": 1}, combine=combine)["estimate"] for fit in (weighted, repeated))
        np.testing.assert_allclose(found, expected, rtol=1e-4)
    found, expected = (fit.check("rootogram") for fit in (weighted, repeated))
    pd.testing.assert_series_equal(found["observed"], expected["observed"])
    np.testing.assert_allclose(found["mean"], expected["mean"], atol=1)


def test_a_forecast_is_of_single_responses_and_needs_no_weights():
    weighted, repeated = (model.fit_mle() for model in pair("y", "x", "poisson"))
    future = pd.DataFrame({"t": [15, 16], "x": 0.5})
    pd.testing.assert_frame_equal(*(fit.forecast(future, seed=1).summary() for fit in (weighted, repeated)), rtol=1e-5)


def test_weights_are_not_rescaled():
    once, half = (bp.Model("y | weights(w) ~ x", ROWS.assign(w=w), family="poisson").fit_mle() for w in (1, 0.5))
    assert half.loglik == pytest.approx(once.loglik / 2)
    np.testing.assert_allclose(half.summary()["se"], once.summary()["se"] * np.sqrt(2))
    with pytest.raises(bp.InputError, match=r"whole numbers.*Use pit\(\)"):
        half.check("zeros")


@pytest.mark.parametrize(("weight", "shown"), [(-1, "-1"), (np.nan, "missing"), (np.inf, "inf")])
def test_a_bad_weight_is_refused_with_its_row(weight, shown):
    with pytest.raises(bp.InputError, match=f"w.*{shown}.*row 7"):
        bp.Model("y | weights(w) ~ x", ROWS.assign(w=ROWS["w"].mask(ROWS.index == 7, weight)), family="poisson")


@pytest.mark.parametrize("term", ["glarma(ar=1)", "lag(y)"])
def test_they_are_refused_where_a_response_feeds_the_next(term):
    with pytest.raises(bp.InputError, match="no meaning beside"):
        bp.Model(f"y | weights(w) ~ x + {term}", ROWS, family="poisson", time="t", unit="id")
