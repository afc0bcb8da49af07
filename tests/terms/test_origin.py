"""Where a covariate's zero lies changes no maximum and no default prior, or else the user is told."""

import numpy as np
import pytest

import bayes_panels as bp
from tests.support import mle, wards

pytestmark = pytest.mark.filterwarnings("error::bayes_panels.ModelWarning")


def table():
    rows = wards()
    return rows.assign(day=45_000 + 7 * rows.t, below=rows.t - 273.15)


@pytest.mark.parametrize("far", ["year", "day", "below"])
@pytest.mark.parametrize(
    ("formula", "family", "method"),
    [
        ("y ~ {0} * treated", "poisson", "newton"),
        ("y ~ {0} * g * x", "negative_binomial", "scoring"),
        ("y ~ {0} + I({0}**2) + I({0}**3)", "poisson", "newton"),
        ("y ~ poly({0}, 3, raw=True)", "poisson", "newton"),
        ("y ~ bs({0}, df=4) + poly({0}, 2):x + x", "poisson", "newton"),
        ("y ~ {0} + ({0} | id)", "poisson", "agq"),
        ("y ~ {0} + ({0} | id) + (1 | site)", "poisson", "laplace"),
        ("size ~ {0} + ({0} | id)", "gaussian", "ml"),
        ("size ~ {0} * x + trend(per=site)", "gaussian", "ml"),
        ("y ~ {0} * x + ar1()", "poisson", "exact"),
        ("y ~ {0} + I({0}**2) + glarma(ma=1)", "negative_binomial", "newton"),
        ("rank ~ {0} * treated + cs(x)", "cumulative", "newton"),
        ("rank ~ {0} + {0}:x + cs(x) + (1 | id)", "cumulative", "laplace"),
        ("rank ~ x + cs({0}) + trend(per=site)", "cumulative", "laplace"),
        ("rank ~ {0} + trend(per=site)", "cumulative", "laplace"),
        ("rank ~ {0} + I({0}**2)", "categorical", "newton"),
    ],
)
def test_the_maximum_and_the_fitted_values_do_not_move(formula, family, method, far):
    near, moved = (mle(formula.format(x), table(), family, method, time="t", unit="id") for x in ("t", far))
    assert moved.converged == near.converged
    assert moved.loglik == pytest.approx(near.loglik, abs=2e-3)
    np.testing.assert_allclose(moved.fitted(), near.fitted(), rtol=5e-3, atol=1e-3)


def test_estimates_are_reported_on_the_written_scale():
    near, far = (mle(f"y ~ {x} * treated + ({x} | id)", table()).summary() for x in ("t", "year"))
    slope, product = near.loc["beta[t]", "estimate"], near.loc["beta[t:treated]"]
    assert far.loc["beta[year:treated]"].to_dict() == pytest.approx(product.to_dict(), rel=1e-3)
    expected = near.loc["beta[Intercept]", "estimate"] - 1995 * slope
    assert far.loc["beta[Intercept]", "estimate"] == pytest.approx(expected, rel=1e-3)
    (a, b), rho = near["estimate"][["id_sd[Intercept]", "id_sd[t]"]], near["estimate"]["id_cor[Intercept, t]"]
    variance = a**2 - 2 * 1995 * rho * a * b + 1995**2 * b**2
    assert far.loc["id_sd[Intercept]", "estimate"] == pytest.approx(np.sqrt(variance), rel=1e-3)


@pytest.mark.parametrize("terms", ["{0} * treated", "{0} + I({0}**2)", "{0} * g * x", "{0} + treated + {0}_by"])
def test_the_default_priors_give_the_same_responses(terms):
    rows = table().assign(t_by=lambda d: d.t * d.treated, year_by=lambda d: d.year * d.treated)
    models = (bp.Model(f"size ~ {terms.format(x)}", rows, family="gaussian") for x in ("t", "year"))
    near, far = (model.prior_predictive(50, seed=1)["prior_predictive"]["size"] for model in models)
    np.testing.assert_allclose(far, near, atol=1e-4)


def test_the_posterior_of_a_slope_and_its_spread_does_not_move():
    def summary(x):
        fit = bp.Model(f"y ~ {x} * treated + ({x} | id)", table(), family="poisson").fit(seed=1, progress=False)
        assert fit.converged
        return fit.summary().loc[[f"beta[{x}:treated]", f"id_sd[{x}]"]]

    near, far = summary("t"), summary("year")
    assert (np.abs(far["mean"].to_numpy() - near["mean"]) < 0.15 * near["sd"]).all()


def test_a_stated_prior_stands_on_the_coefficient_as_written():
    model = bp.Model("y ~ year * treated", table(), family="poisson", priors={"beta[treated]": "Normal(3, 0.1)"})
    beta = model.prior_predictive(400, seed=1)["prior"]["beta"].to_numpy().reshape(400, -1)
    assert (beta[:, 2].mean(), beta[:, 2].std()) == pytest.approx((3, 0.1), abs=0.02)


def test_a_stated_prior_on_the_intercepts_spread_stands_at_zero_and_says_so():
    with pytest.warns(bp.ModelWarning, match="year = 0.*at mean covariates"):
        model = bp.Model("y ~ (year | id)", table(), family="poisson", priors={"id_sd[Intercept]": "Uniform(1, 2)"})
    sd = model.prior_predictive(100, seed=1)["prior"]["id_sd"].to_numpy()[..., 0]
    assert 1 < sd.min() < sd.max() < 2


@pytest.mark.parametrize(
    "terms", ["(1 + {0} || id)", "{0} + {0}:x", "I({0}**2)", "0 + {0}", "(0 + {0} | id)", "dynamic({0})"]
)
def test_a_model_that_depends_on_a_far_zero_says_so(terms):
    bp.Model(f"y ~ {terms.format('t')}", table(), family="poisson", time="t")
    with pytest.warns(bp.ModelWarning, match="tied to year = 0"):
        bp.Model(f"y ~ {terms.format('year')}", table(), family="poisson", time="t")


def test_more_slopes_than_rows_are_named():
    with pytest.raises(bp.InputError, match=r"\(by id\)"):
        bp.Model("y ~ (x + t + g | id)", table().iloc[[0, 1, 17]], family="poisson")
