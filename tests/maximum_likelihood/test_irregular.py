"""Separation, boundaries and failures are reported, never returned as ordinary estimates."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests import dense
from tests.support import noting

BINARY = dense.series("bernoulli", 60, level=0).assign(rare=lambda data: 1 * (data["t"] % 10 == 0))
COUNTS = dense.series("poisson", 60, level=2).assign(rare=BINARY["rare"])


def troubled(formula, data, family, message, method="auto", link=None, **options):
    with pytest.warns(bp.ConvergenceWarning, match=message):
        fit = bp.Model(formula, data, family=family, link=link, time="t").fit_mle(method, **options)
    assert not fit.converged
    assert fit.diagnostics["warnings"]
    assert "NOT CONVERGED" in repr(fit)
    return fit.summary()


def on_boundary(formula, data, family, message, method="auto"):
    fit = noting(message, bp.Model(formula, data, family=family, time="t").fit_mle(method))
    assert fit.converged and fit.diagnostics["boundary"]
    return fit.summary()


@pytest.mark.parametrize("link", dense.INVERSE_LINKS)
@pytest.mark.parametrize("method", ["newton", "scoring"])
def test_complete_separation(link, method):
    data = BINARY.assign(y=1 * (BINARY["x"] > 0.2))
    table = troubled("y ~ x", data, "bernoulli", r"Separation.*beta\[x\]", method, link)
    assert table["se"].isna().all()


@pytest.mark.parametrize(
    ("family", "terms", "method"),
    [
        ("bernoulli", "x + rare", "newton"),
        ("poisson", "x + rare", "newton"),
        ("negative_binomial", "x + rare", "newton"),
        ("poisson", "x + rare + ar1()", "exact"),
        ("poisson", "x + rare + ar1()", "laplace"),
    ],
)
def test_a_level_with_no_events_loses_only_its_own_estimate(family, terms, method):
    data = BINARY if family == "bernoulli" else COUNTS
    data = data.assign(y=data["y"] * (1 - data["rare"]))
    table = troubled(f"y ~ {terms}", data, family, r"Separation.* so beta\[rare\] has no finite", method)
    assert np.isnan(table.loc["beta[rare]", "se"])
    rest = bp.Model(f"y ~ {terms.replace(' + rare', '')}", data.query("rare == 0"), family=family, time="t")
    pd.testing.assert_frame_equal(table.drop("beta[rare]"), rest.fit_mle(method).summary(), rtol=0.01, atol=1e-3)


@pytest.mark.parametrize("terms", ["1", "1 + ar1()"])
@pytest.mark.parametrize(("family", "value"), [("bernoulli", 0), ("bernoulli", 1), ("poisson", 0)])
def test_a_response_that_never_leaves_the_end_of_its_range(family, value, terms):
    table = troubled(f"y ~ {terms}", BINARY.assign(y=value), family, r"Separation.*beta\[Intercept\]")
    assert table["se"].isna().all()


def test_one_extreme_row_is_not_separation():
    data = pd.concat([BINARY, BINARY.head(1).assign(x=200.0, y=1)])
    assert bp.Model("y ~ x", data, family="bernoulli").fit_mle().converged


@pytest.mark.parametrize("method", ["exact", "laplace"])
def test_a_variance_of_zero_gives_the_glm(method):
    data = COUNTS.assign(y=np.round(np.exp(2 + COUNTS["x"] / 2)))
    table = on_boundary("y ~ x + ar1()", data, "poisson", "ar1_sigma is on its boundary, 0", method)
    assert table.loc[["ar1_sigma", "ar1_rho"], "se"].isna().all()
    glm = bp.Model("y ~ x", data, family="poisson").fit_mle().summary()
    pd.testing.assert_frame_equal(table.head(2), glm, rtol=1e-3)


def test_a_gaussian_series_with_no_noise_beside_its_path():
    data = COUNTS.assign(y=np.sin(COUNTS["t"] / 4))
    table = on_boundary("y ~ 1 + ar1()", data, "gaussian", "of sigma is on its boundary, 0")
    assert np.isnan(table.loc["sigma", "se"])


@pytest.mark.parametrize("method", ["exact", "laplace"])
def test_a_correlation_of_minus_one(method):
    data = COUNTS.assign(y=np.resize([5, 20], 60))
    table = on_boundary("y ~ 1 + ar1()", data, "poisson", "ar1_rho is on its boundary, -1", method)
    assert np.isnan(table.loc["ar1_rho", "se"])


def test_a_path_that_predicts_every_binary_outcome():
    table = troubled("y ~ 1 + ar1()", BINARY.assign(y=np.repeat([0, 1, 0], 20)), "bernoulli", "ar1_sigma")
    assert np.isnan(table.loc["ar1_sigma", "se"])


def test_counts_with_no_overdispersion():
    data = COUNTS.assign(y=np.resize([4, 5, 6], 60))
    table = on_boundary("y ~ 1", data, "negative_binomial", "nb_alpha grows without bound.*poisson")
    assert table["se"].tolist() == pytest.approx([300**-0.5, np.nan], rel=1e-3, nan_ok=True)


def test_a_perfect_gaussian_fit():
    table = troubled("y ~ x", COUNTS.assign(y=1 + 2 * COUNTS["x"]), "gaussian", "no maximum.*as sigma nears")
    assert np.isnan(table.loc["sigma", "se"])


def test_the_limit_on_iterations():
    table = troubled("y ~ x + ar1()", COUNTS, "poisson", "limit of 1 iteration", max_iterations=1)
    assert table["estimate"].notna().all()
