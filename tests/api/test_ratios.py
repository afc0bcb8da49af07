"""Summaries with exponentiated coefficients."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests.support import mle, wards

FIGURES = ["estimate", "lower", "upper"]


def test_coefficients_become_rate_ratios_beside_their_p_values_and_the_rest_stay():
    fit = mle("y ~ x + treated + (1 | id)")
    plain, table = fit.summary(0.95), fit.summary(0.95, exponentiate=True)
    assert table.columns.name == "beta as rate ratios"
    np.testing.assert_allclose(table[FIGURES][:3], np.exp(plain[FIGURES][:3]))
    np.testing.assert_allclose(table["se"][:3], (plain["se"] * np.exp(plain["estimate"]))[:3])
    np.testing.assert_allclose(table["p_value"], [*fit.z_tests()["p_value"], np.nan])
    np.testing.assert_array_equal(table.iloc[3, :4], plain.iloc[3])
    pd.testing.assert_frame_equal(fit.summary(0.95), plain)


def test_a_posterior_summarises_the_exponentiated_draws():
    model = bp.Model("y ~ treated + (1 | id)", wards(), family="poisson")
    fit = model.fit(method="approximate", seed=1, progress=False)
    table, ratios = fit.summary(exponentiate=True), np.exp(fit._posterior.draws["beta"][:, 1])
    expected = [ratios.mean(), ratios.std(ddof=1), *np.quantile(ratios, [0.05, 0.95])]
    np.testing.assert_allclose(table.loc["beta[treated]"], expected)
    np.testing.assert_array_equal(table.iloc[2], fit.summary().iloc[2])


@pytest.mark.parametrize(
    ("formula", "family", "link", "heading", "kept"),
    [
        ("rank ~ x", "cumulative", None, "beta as odds ratios", ["threshold[1]", "threshold[2]"]),
        ("rank ~ x", "categorical", None, "beta as odds ratios", []),
        ("I(y > 4) ~ x", "bernoulli", "cloglog", "beta as hazard ratios", []),
        ("y ~ x; zero ~ x", "hurdle_poisson", None, "beta as rate ratios, zero_beta as odds ratios", []),
        ("size ~ x; sigma ~ x", "gaussian", None, "sigma_beta as ratios", ["beta[Intercept]", "beta[x]"]),
    ],
)
def test_each_formula_s_link_says_what_its_ratios_are(formula, family, link, heading, kept):
    fit = mle(formula, family=family, link=link)
    table = fit.summary(exponentiate=True)
    assert table.columns.name == heading
    assert table.index[table["estimate"] == fit.summary()["estimate"]].tolist() == kept


@pytest.mark.parametrize(
    ("formula", "family", "link"),
    [("size ~ x", "gaussian", None), ("I(y > 4) ~ x", "bernoulli", "probit"), ("rank ~ x", "cumulative", "cloglog")],
)
def test_a_link_that_makes_no_ratio_is_refused(formula, family, link):
    with pytest.raises(bp.InputError, match="no coefficient whose exponential is a ratio"):
        mle(formula, family=family, link=link).summary(exponentiate=True)
