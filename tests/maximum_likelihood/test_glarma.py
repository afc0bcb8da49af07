"""Maximum likelihood for GLARMA models."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_panels as bp
from tests.glarma_twin import KINDS, estimates, panel, panel_model, plain_loop, simulated, some_values
from tests.support import assert_matches, case_id, case_mle, case_model, case_named, cases, noting, numerical_gradient

ASTHMA, CONVICTIONS = "asthma, negative_binomial, pearson", "robbery, binomial, pearson"
POLIO = "polio, poisson, pearson"
BETA = {"beta[Intercept]": 0.4, "beta[x]": 0.2}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["newton", "scoring"])
@pytest.mark.parametrize("case", cases("glarma"), ids=case_id)
def test_reference_case(case, method):
    mle = case_model(case).fit_mle(method)
    assert mle.converged
    assert mle.method == method
    assert mle.diagnostics["lyapunov"] < 0
    assert_matches(case, mle)


def test_the_printed_asthma_output():
    """Dunsmuir and Scott, section 5.1. R leaves alpha out of its count of parameters."""
    mle = case_mle(ASTHMA)
    tests, residuals = mle.serial_tests()["statistic"], mle.residuals()
    assert estimates(mle)["nb_alpha"] == pytest.approx(37.18948, abs=5e-6)
    assert estimates(mle)["glarma_theta[7]"] == pytest.approx(0.0439192, abs=5e-8)
    assert tests["wald"] == pytest.approx(5.147, abs=5e-4)
    assert tests["likelihood_ratio"] == pytest.approx(7.047 - 2, abs=5e-4)
    assert mle.aic == pytest.approx(4873.511 + 2, abs=5e-4)
    assert (residuals**2).sum() == pytest.approx(1442.566, abs=5e-4)
    quartiles = [-1.8491, -0.7406, -0.1754, 0.6092, 6.1776]
    np.testing.assert_allclose(residuals.quantile([0, 0.25, 0.5, 0.75, 1]), quartiles, atol=5e-5)


def test_the_printed_convictions_output():
    """Dunsmuir and Scott, section 5.2."""
    mle = case_mle(CONVICTIONS)
    tests, residuals = mle.serial_tests(), mle.residuals()
    assert estimates(mle)["glarma_phi[1]"] == pytest.approx(0.08175, abs=5e-6)
    assert mle.aic == pytest.approx(680.676, abs=5e-4)
    assert mle.nobs == 150
    np.testing.assert_allclose(mle.z_tests()["z"], [-1.748, 8.589, -2.232, -3.064, 2.479], atol=5e-4)
    assert tests["statistic"].to_dict() == pytest.approx({"likelihood_ratio": 6.110, "wald": 6.144}, abs=5e-4)
    assert tests["p_value"].to_dict() == pytest.approx({"likelihood_ratio": 0.0134, "wald": 0.0132}, abs=5e-5)
    quartiles = [-2.4456, -0.8159, 0.1337, 0.7301, 2.4798]
    np.testing.assert_allclose(residuals.quantile([0, 0.25, 0.5, 0.75, 1]), quartiles, atol=5e-5)


@pytest.mark.filterwarnings("error")
def test_a_valid_estimate_may_pass_one():
    case = case_named("boat race as consecutive races, bernoulli, pearson")
    mle = case_model(case, formula=case["model"]["formula"].replace("pearson", "identity")).fit_mle()
    assert mle.converged
    assert [estimates(mle)[f"glarma_theta[{lag}]"] for lag in (1, 2)] == pytest.approx([0.75, 1.23], abs=0.005)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("family", "residuals"), [kind[:2] for kind in KINDS if kind[2] is None])
def test_simulated_parameters_are_recovered(family, residuals):
    lags = "ar=1, ma=[4]"
    truth = some_values(panel_model(panel(family), family, residuals, lags=lags))
    model, _ = simulated(family, truth, lags, (400, 300, 300, 200, 200, 200), residuals)
    newton, scoring = model.fit_mle("newton"), model.fit_mle("scoring")
    miss = newton.summary()["estimate"] - pd.Series(truth)
    assert stats.chi2.sf(miss @ np.linalg.solve(newton.cov, miss), len(miss)) > 1e-3
    assert estimates(scoring) == pytest.approx(estimates(newton), abs=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["newton", "scoring"])
@pytest.mark.parametrize(
    ("family", "residuals", "truth"),
    [
        ("poisson", "pearson", {"beta[Intercept]": np.log(400), "glarma_theta[1]": 0.02}),
        ("poisson", "score", {"beta[Intercept]": np.log(1e6), "glarma_theta[1]": 0.5}),
        ("negative_binomial", "pearson", {"beta[Intercept]": np.log(5000), "glarma_theta[1]": 0.1, "nb_alpha": 20}),
        ("negative_binomial", "score", {"beta[Intercept]": np.log(5000), "glarma_theta[1]": 100, "nb_alpha": 20}),
        ("binomial", "pearson", {"beta[Intercept]": 0.2, "glarma_theta[1]": 0.005}),
        ("binomial", "identity", {"beta[Intercept]": 0.2, "glarma_theta[1]": 5e-5}),
    ],
)
def test_counts_and_trials_beyond_the_range_of_a_factorial(family, residuals, truth, method):
    truth = truth | {"beta[x]": 0.2}
    data = panel_model(panel(family, (300,)).assign(n=40_000), family, residuals, lags="ma=1").simulate(truth, seed=0)
    assert data["y"].median() > 170
    mle = panel_model(data, family, residuals, lags="ma=1").fit_mle(method)
    table = mle.summary()
    assert mle.loglik == pytest.approx(plain_loop(data, family, residuals, estimates(mle))["log_density"].sum())
    assert ((table["estimate"] - pd.Series(truth)).abs() < 4 * table["se"]).all()


def test_expected_information_gives_the_fisher_scoring_covariance():
    model, data = simulated("poisson", BETA | {"glarma_theta[1]": 0.25}, "ma=1", (200,))
    mle, seen = model.fit_mle("scoring", information="expected"), data["y"].notna()

    def mean(point):
        return plain_loop(data, "poisson", "pearson", dict(zip(mle.cov.index, point, strict=True)))["mean"][seen]

    point = mle.summary()["estimate"].to_numpy()
    slopes = numerical_gradient(mean, point)
    np.testing.assert_allclose(mle.cov, np.linalg.inv(slopes.T / mean(point).to_numpy() @ slopes), rtol=1e-6)


def test_a_start_at_the_estimate_is_used():
    best = case_mle(POLIO)
    again = best.model.fit_mle(start=estimates(best))
    assert again.diagnostics["iterations"] == 1 < best.diagnostics["iterations"]
    assert again.loglik == pytest.approx(best.loglik)


@pytest.mark.parametrize("method", ["newton", "scoring"])
@pytest.mark.parametrize(
    "start",
    [{"glarma_theta": 0.1}, {"glarma_theta": [0.2, -0.1, 0.1]}, {"beta": 0}, {"beta[Intercept]": 4}, {"nb_alpha": 500}],
    ids=str,
)
def test_step_control_reaches_the_maximum_from_poor_starts(start, method):
    case = case_named("polio, negative_binomial, pearson")
    assert_matches(case, case_model(case).fit_mle(method, start=start))


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"glarma_theta[3]": 0.1}, r"names 'glarma_theta\[3\]', which the model lacks"),
        ({"glarma_theta": [0.1, 0.2]}, "must give a number for glarma_theta"),
        ({"glarma_theta[1]": np.nan}, r"glarma_theta\[1\] must lie in"),
        ([0.1, 0.2], "must be a dict"),
    ],
)
def test_a_bad_start_is_refused(start, message):
    with pytest.raises(bp.InputError, match=message):
        case_mle(POLIO).model.fit_mle(start=start)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::bayes_panels.ModelWarning")
def test_a_start_that_overflows_is_reported():
    with pytest.warns(bp.ConvergenceWarning, match="not finite at the starting values"):
        mle = case_mle(POLIO).model.fit_mle(start={"glarma_theta": 20})
    assert not mle.converged


@pytest.mark.parametrize("method", ["newton", "scoring"])
def test_the_iteration_limit_is_never_silent(method):
    with pytest.warns(bp.ConvergenceWarning, match="limit of 2 iterations"):
        mle = case_mle(POLIO).model.fit_mle(method, max_iterations=2)
    assert not mle.converged
    assert "NOT CONVERGED" in repr(mle)
    assert "limit of 2 iterations" in mle.diagnostics["warnings"][0]


def test_an_unfinished_fit_reports_the_likelihood_of_its_own_estimates():
    model, data = simulated("poisson", BETA | {"glarma_theta[1]": 0.25}, "ma=1", (200,))
    with pytest.warns(bp.ConvergenceWarning):
        mle = model.fit_mle(max_iterations=1)
    assert mle.loglik == pytest.approx(plain_loop(data, "poisson", "pearson", estimates(mle))["log_density"].sum())


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("lags", ["ar=1, ma=1", "ar=[4], ma=[4]"])
def test_ar_and_ma_terms_that_cancel_are_flagged(lags, seed):
    model = panel_model(panel("poisson", (300,), seed), "poisson", lags=lags)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit_mle()
    assert any("AR and MA terms may cancel" in str(warning.message) for warning in caught)
    assert not any(warning.category is RuntimeWarning for warning in caught)


@pytest.mark.filterwarnings("error")
def test_ar_and_ma_terms_that_do_not_cancel_are_not_flagged():
    truth = BETA | {"glarma_phi[1]": 0.6, "glarma_theta[1]": -0.3}
    assert simulated("binomial", truth, "ar=1, ma=1", (1000,))[0].fit_mle().diagnostics["warnings"] == []


def test_counts_with_no_overdispersion_put_alpha_on_its_boundary():
    model = panel_model(panel("binomial", (300,)), "negative_binomial", lags="ma=1")
    mle = noting("nb_alpha grows without bound.*poisson", model.fit_mle())
    assert mle.summary()["se"].isna().to_dict() == {label: label == "nb_alpha" for label in model.priors}


def test_a_model_with_no_fixed_effects():
    data = pd.DataFrame({"y": np.random.default_rng(0).poisson(1, 200)})
    model = bp.Model("y ~ 0 + glarma(ma=1)", data, family="poisson")
    model = bp.Model("y ~ 0 + glarma(ma=1)", model.simulate({"glarma_theta": 0.3}, seed=0), family="poisson")
    estimate, se = model.fit_mle().summary().loc["glarma_theta[1]", ["estimate", "se"]]
    assert abs(estimate - 0.3) < 3 * se


def test_a_method_for_latent_terms_is_refused_with_those_that_apply():
    with pytest.raises(bp.InputError, match="newton, scoring"):
        panel_model(panel("poisson"), "poisson").fit_mle("exact")
