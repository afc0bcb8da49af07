"""Likelihood-ratio and Wald tests."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import bayes_panels as bp
from tests.glarma_twin import panel, panel_model, simulated

FULL = "y ~ 1 + x + n + glarma(ma=2)"


@cache
def counts():
    truth = {"beta[Intercept]": 1.0, "beta[x]": 0.2, "glarma_theta[1]": 0.2, "nb_alpha": 5}
    return simulated("negative_binomial", truth, "ma=1", (300,))[1]


def fit(formula, family="poisson", data=None, **options):
    return bp.Model(formula, counts() if data is None else data, family=family, time="t").fit_mle(**options)


@pytest.fixture(scope="module")
def full():
    return fit(FULL)


def assert_test(result, statistic, df):
    assert result.to_dict() == pytest.approx(
        {"statistic": statistic, "df": df, "p_value": stats.chi2.sf(statistic, df)}
    )


@pytest.mark.parametrize(
    ("hypothesis", "matrix", "target"),
    [
        ("beta[x]", [[0, 1, 0, 0, 0]], [0]),
        ("beta[x] = 0.2", [[0, 1, 0, 0, 0]], [0.2]),
        ("0.2 = beta[x]", [[0, 1, 0, 0, 0]], [0.2]),
        ("beta[x] = -1e-2", [[0, 1, 0, 0, 0]], [-0.01]),
        ("glarma_theta[1] = glarma_theta[2]", [[0, 0, 0, 1, -1]], [0]),
        ("-beta[x] + 2 * beta[n] - 1 = .5 beta[Intercept] - 2", [[-0.5, -1, 2, 0, 0]], [-1]),
        ("beta[x] + beta[x] = 0.4", [[0, 1, 0, 0, 0]], [0.2]),
        ("glarma_theta", [[0, 0, 0, 1, 0], [0, 0, 0, 0, 1]], [0, 0]),
        ("glarma_theta = 0.1", [[0, 0, 0, 1, 0], [0, 0, 0, 0, 1]], [0.1, 0.1]),
        (["beta[n]", "glarma_theta[2] = 0.1"], [[0, 0, 1, 0, 0], [0, 0, 0, 0, 1]], [0, 0.1]),
        ({"beta[n]": 0, "glarma_theta[2]": -0.1}, [[0, 0, 1, 0, 0], [0, 0, 0, 0, 1]], [0, -0.1]),
    ],
)
def test_a_wald_test_is_the_quadratic_form_of_its_restrictions(full, hypothesis, matrix, target):
    matrix = np.array(matrix)
    miss = matrix @ full.summary()["estimate"].to_numpy() - target
    statistic = miss @ np.linalg.solve(matrix @ full.cov.to_numpy() @ matrix.T, miss)
    assert_test(full.wald_test(hypothesis), statistic, len(matrix))


def test_a_label_may_hold_operators():
    mle = fit("y ~ 1 + I(x - 1) + I(n == 4) + glarma(ma=1)")
    for label, row in mle.summary().iterrows():
        assert_test(mle.wald_test(f"{label} = 0"), (row["estimate"] / row["se"]) ** 2, 1)


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("beta[xx] = 0", r"Did you mean 'beta\[x\]'"),
        ("beta[x] * beta[n] = 0", "Cannot read"),
        ("beta[x] beta[n]", "Cannot read"),
        ("beta[x] = beta[n] = 0", "Cannot read"),
        ("beta[x] > 0", "Cannot read"),
        ("beta[x] =", "Cannot read"),
        ("1 = 1", "restricts no label"),
        ("", "restricts no label"),
        (["beta[x]", "2 * beta[x]"], "repeats itself"),
        ([], "A hypothesis is text"),
        (3, "A hypothesis is text"),
    ],
)
def test_a_bad_hypothesis_is_refused(full, hypothesis, message):
    with pytest.raises(bp.InputError, match=message):
        full.wald_test(hypothesis)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("formula", "df"), [("y ~ 1 + x + n + glarma(ma=1)", 1), ("y ~ 1 + I(x + n) + glarma(ma=2)", 1), ("y ~ 1", 4)]
)
def test_a_likelihood_ratio_of_nested_fits_in_either_order(full, formula, df):
    null = fit(formula)
    assert_test(bp.lr_test(null, full), 2 * (full.loglik - null.loglik), df)
    assert bp.lr_test(full, null).equals(bp.lr_test(null, full))


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_serial_tests_compare_with_the_glm_of_the_same_family(family):
    mle, glm = fit(FULL, family), fit("y ~ 1 + x + n", family)
    assert_test(mle.serial_tests().loc["likelihood_ratio"], 2 * (mle.loglik - glm.loglik), 2)
    assert_test(mle.serial_tests().loc["wald"], mle.wald_test("glarma_theta")["statistic"], 2)


@pytest.mark.long
def test_serial_tests_are_chi_squared_under_independence():
    fits = [
        panel_model(panel("poisson", (300,), seed), "poisson", lags="ar=1, ma=[3]").fit_mle() for seed in range(100)
    ]
    for p_values in np.transpose([mle.serial_tests()["p_value"] for mle in fits]):
        assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_serial_tests_need_feedback():
    with pytest.raises(bp.InputError, match=r"needs a glarma\(\) term"):
        fit("y ~ 1").serial_tests()


def test_serial_tests_of_a_model_with_no_fixed_effects():
    mle = fit("y ~ 0 + offset(1 + shift) + glarma(ma=1)")
    seen = counts().dropna()
    null = stats.poisson.logpmf(seen["y"], np.exp(1 + seen["shift"])).sum()
    assert_test(mle.serial_tests().loc["likelihood_ratio"], 2 * (mle.loglik - null), 1)


@pytest.mark.filterwarnings("ignore:The AR and MA terms may cancel")
def test_ar_and_ma_terms_at_one_lag_make_the_reference_rough():
    mle = fit("y ~ 1 + x + glarma(ar=1, ma=1)", "negative_binomial")
    with pytest.warns(bp.ModelWarning, match="only their sum is identified"):
        mle.serial_tests()


def test_poisson_against_negative_binomial_is_on_a_boundary(full):
    with pytest.warns(bp.ModelWarning, match="nb_alpha on the boundary"):
        assert bp.lr_test(full, fit(FULL, "negative_binomial"))["df"] == 1


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("y ~ 1 + x + glarma(ma=[3])", "poisson", "not nested.*lags"),
        ("y ~ 1 + x + glarma(ma=1, residuals='score')", "poisson", "not nested.*residuals"),
        ("y ~ 1 + I(x**2)", "poisson", r"not nested.*cannot express I\(x"),
        ("y ~ 1 + offset(shift)", "poisson", "not nested.*the offset"),
        ("y ~ 1", "negative_binomial", "not nested.*families"),
        ("y ~ 1 + x + shift + glarma(ma=2)", "poisson", "equally many parameters"),
        ("n ~ 1", "poisson", "different responses or rows"),
    ],
)
def test_fits_that_are_not_nested_are_refused(full, formula, family, message):
    with pytest.raises(bp.InputError, match=message):
        bp.lr_test(fit(formula, family), full)


def test_feedback_over_different_times_is_not_nested(full):
    closed_up = counts().dropna().sort_values("t").assign(t=lambda frame: np.arange(len(frame)))
    with pytest.raises(bp.InputError, match="not nested"):
        bp.lr_test(fit("y ~ 1 + glarma(ma=1)", data=closed_up), full)


def test_an_unconverged_fit_taints_the_test():
    with pytest.warns(bp.ConvergenceWarning):
        unfinished = fit(FULL, max_iterations=1)
    with pytest.warns(bp.ModelWarning, match="did not converge"):
        bp.lr_test(fit("y ~ 1"), unfinished)
