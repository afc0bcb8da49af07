"""Maximum likelihood with the effects of one group."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.maximum_likelihood.methods import likelihood_of
from tests.glarma_twin import estimates
from tests.panel_twin import FAMILIES, brute_force, model_of, panel, simulated
from tests.support import assert_matches, case_id, case_mle, cases, noting, numerical_gradient

pytestmark = pytest.mark.filterwarnings("error")
FEEDBACK = "x + (1 + x | unit) + glarma(ar=1)"
TRUTH = {"beta": 0.3, "unit_sd": [0.8, 0.5], "unit_cor": 0.4, "glarma_phi": 0.25}


@cache
def feedback_fit():
    data = simulated(FEEDBACK, TRUTH, "binomial", units=20)
    return data, model_of(FEEDBACK, data, "binomial").fit_mle()


@pytest.mark.parametrize("case", cases("panel"), ids=case_id)
def test_a_reference_case(case):
    fit = case_mle(case["name"])
    assert fit.converged
    assert_matches(case, fit)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_fit_is_the_peak_of_the_brute_force_likelihood(family):
    data = panel(family, 8, 20, sd=(1.2, 0))
    fit = model_of("x + (1 | unit) + glarma(ar=1)", data, family).fit_mle("agq", points=25)
    best, se = estimates(fit), fit.summary()["se"].to_numpy()

    def loglik(flat):
        return brute_force(data, family, dict(zip(best, flat, strict=True)))[0]

    point = np.array(list(best.values()))
    move = 0.02 * fit.cov.to_numpy() @ (np.cos(np.arange(len(se))) / se)
    peak, up, down = loglik(point), loglik(point + move), loglik(point - move)
    assert fit.converged
    assert fit.loglik == pytest.approx(peak, abs=1e-4)
    assert abs(up - down) < 1e-4
    assert 2 * peak - up - down == pytest.approx(move @ np.linalg.solve(fit.cov, move), rel=0.01)


def test_the_effects_are_posterior_means():
    data, fit = feedback_fit()
    loglik, means, sds = brute_force(data, "binomial", estimates(fit))
    table = fit.effects("unit")
    assert fit.loglik == pytest.approx(loglik, abs=2e-3)
    assert list(table.columns) == ["unit", "effect", "mean", "sd", "lower", "upper"]
    assert list(table["unit"]) == list(np.repeat(sorted(set(data["unit"])), 2))
    assert list(table["effect"]) == ["Intercept", "x"] * 20
    np.testing.assert_allclose(table["mean"], means.ravel(), atol=2e-3)
    np.testing.assert_allclose(table["sd"], sds.ravel(), rtol=0.01)


@pytest.mark.parametrize("points", [1, 2, 3, 5, 9])
def test_the_covariance_inverts_the_curvature_of_the_approximation(points):
    fit = feedback_fit()[1].model.fit_mle("agq", points=points)
    likelihood, point = likelihood_of(fit._estimate), fit.summary()["estimate"].to_numpy()

    def gradient(flat):
        return likelihood.slope(likelihood.spec.unflatten(flat))[1]

    se = np.sqrt(np.diag(np.linalg.inv(-numerical_gradient(gradient, point))))
    assert fit.diagnostics["points"] == points
    assert np.abs(gradient(point) * se).max() < 2e-3
    np.testing.assert_allclose(fit.summary()["se"], se, rtol=0.005)


@pytest.mark.parametrize("terms", ["x + (1 + x | unit)", FEEDBACK])
def test_one_point_is_laplace(terms):
    model = model_of(terms, feedback_fit()[0], "binomial")
    one, laplace = model.fit_mle("agq", points=1), model.fit_mle("laplace")
    assert one.loglik == pytest.approx(laplace.loglik, abs=1e-6)
    np.testing.assert_allclose(one.summary(), laplace.summary(), atol=1e-3)


def test_the_fit_does_not_depend_on_the_cores():
    model = model_of(FEEDBACK, simulated(FEEDBACK, TRUTH, "bernoulli", units=31, length=80), "bernoulli")
    one, two = (model.fit_mle("agq", points=7, cores=cores) for cores in (1, 2))
    assert one.loglik == pytest.approx(two.loglik, abs=1e-9)
    np.testing.assert_allclose(one.summary(), two.summary(), atol=1e-7)


def test_auto_climbs_until_the_answer_is_stable():
    hard = model_of("x + (1 | unit)", panel("bernoulli", 150, 3, sd=(3, 0), ragged=False), "bernoulli")
    easy = model_of("x + (1 | unit)", panel("poisson", 10, 100, sd=(0.5, 0)))
    fit, fine = hard.fit_mle(), hard.fit_mle("agq", points=100)
    assert (fit.method, fit.converged) == ("agq", True)
    assert fit.diagnostics["points"] > easy.fit_mle().diagnostics["points"]
    assert abs(hard.fit_mle("agq", points=3).loglik - fine.loglik) > 0.1
    assert fit.loglik == pytest.approx(fine.loglik, abs=2e-3)
    assert ((fit.summary() - fine.summary())["estimate"].abs() < 0.02 * fine.summary()["se"]).all()


def wide_model():
    return model_of("x + (1 + C(rater) || unit)", panel("poisson", 8, 30))


def test_too_many_nodes_are_refused_with_their_cost():
    with pytest.raises(bp.InputError, match=r"5 points in each of 7 dimensions make 78,125 nodes.*20,000.*'laplace'"):
        wide_model().fit_mle("agq", points=5)
    with pytest.raises(bp.InputError, match=r"7 dimensions.*row evaluations.*'laplace'"):
        wide_model().fit_mle("agq")


def test_auto_takes_laplace_in_many_dimensions():
    assert noting("boundary", wide_model().fit_mle()).method == "laplace"


@pytest.mark.parametrize(
    ("option", "value"),
    [("points", 0), ("points", 101), ("points", 2.5), ("points", "5"), ("points", True), ("cores", 0), ("cores", 1.5)],
)
def test_a_bad_option_is_refused(option, value):
    with pytest.raises(bp.InputError, match=f"`{option}` must be a whole number"):
        model_of("x + (1 | unit)", panel()).fit_mle("agq", **{option: value})


@pytest.mark.parametrize(
    ("terms", "method", "message"),
    [
        ("(1 | unit) + (1 | rater)", "agq", "one group.*can fit it are: laplace"),
        ("(1 | unit)", "newton", "can fit it are: agq, laplace"),
        ("(1 | rater) + glarma(ar=1)", "agq", "within its levels.*can fit it are: laplace"),
        ("ar1() + glarma(ar=1)", "auto", r"no latent process.*fit\(\)"),
        ("glarma(ar=1, pooled=True)", "auto", r"pooled=True.*fit\(\)"),
    ],
)
def test_a_method_that_cannot_fit_the_model_names_those_that_can(terms, method, message):
    with pytest.raises(bp.InputError, match=message):
        model_of(terms, panel()).fit_mle(method)


@pytest.mark.parametrize("terms", ["x + (1 | unit)", "x + (1 + x | unit) + glarma(ar=1)"])
@pytest.mark.parametrize("family", ["poisson", "bernoulli"])
def test_units_with_one_row_all_zeros_or_no_response_are_fitted(family, terms):
    data = panel(family, 20, 25, sd=(0.7, 0.7))
    data = data[(data["unit"] != "u04") | (data["t"] == 1)].copy()
    data.loc[data["unit"] == "u01", "y"] = 0
    data.loc[data["unit"] == "u07", "y"] = np.nan
    fit = model_of(terms, data, family).fit_mle()
    effects = fit.effects("unit").query("effect == 'Intercept'").set_index("unit")
    assert fit.converged
    assert fit.loglik == pytest.approx(brute_force(data, family, estimates(fit), nodes=161)[0], abs=5e-3)
    assert effects["mean"].idxmin() == "u01"
    assert effects["sd"].drop("u07").idxmax() == "u04"
    assert effects.loc["u07", ["mean", "sd"]].tolist() == pytest.approx([0, estimates(fit)["unit_sd[Intercept]"]])


def identical_units():
    one = panel("poisson", 1, 30, sd=(0, 0), ragged=False)
    return pd.concat([one.assign(unit=at) for at in range(6)], ignore_index=True)


@pytest.mark.parametrize("method", ["agq", "laplace"])
@pytest.mark.parametrize("feedback", ["", " + glarma(ar=1)"])
def test_a_variance_on_its_boundary_is_named_and_gives_the_model_without_it(method, feedback):
    fit = noting(
        r"unit_sd\[Intercept\] is on its boundary, 0",
        model_of(f"x + (1 | unit){feedback}", identical_units()).fit_mle(method),
    )
    plain = model_of(f"x{feedback}", identical_units()).fit_mle()
    assert not fit.diagnostics["warnings"]
    assert np.isnan(fit.summary().loc["unit_sd[Intercept]", "se"])
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-4)
    np.testing.assert_allclose(fit.summary().drop("unit_sd[Intercept]"), plain.summary(), atol=1e-3)


@pytest.mark.parametrize("method", ["agq", "laplace"])
def test_a_correlation_on_its_boundary_is_named(method):
    x, strength = np.tile(np.linspace(-1, 1, 9), 8), np.repeat(np.linspace(-1, 1, 8), 9)
    data = pd.DataFrame({"unit": strength, "x": x, "y": np.round(np.exp(2.5 + strength * (1 + x / 2)))})
    fit = noting(
        r"unit_cor\[Intercept, x\] is on its boundary, 1",
        model_of("x + (1 + x | unit)", data, time=None).fit_mle(method),
    )
    assert list(fit.summary()["se"].isna()) == [False] * 4 + [True]


def test_tests_of_a_variance_warn_of_the_boundary():
    data, full = feedback_fit()
    null = model_of("x + (1 | unit) + glarma(ar=1)", data, "binomial").fit_mle()
    with pytest.warns(bp.ModelWarning, match=r"unit_sd\[x\] on the boundary"):
        test = bp.lr_test(null, full)
    assert [test["statistic"], test["df"]] == pytest.approx([2 * (full.loglik - null.loglik), 2])
    with pytest.warns(bp.ModelWarning, match=r"unit_sd\[x\] on the boundary"):
        full.wald_test("unit_sd[x]")


def test_tests_inside_the_range_do_not_warn():
    data, full = feedback_fit()
    assert bp.lr_test(model_of(FEEDBACK.replace("|", "||"), data, "binomial").fit_mle(), full)["df"] == 1
    without = model_of("x + (1 + x | unit)", data, "binomial").fit_mle()
    statistic = full.serial_tests().loc["likelihood_ratio", "statistic"]
    assert statistic == pytest.approx(2 * (full.loglik - without.loglik), abs=5e-3)


def test_a_test_refuses_laplace_against_quadrature():
    data, full = feedback_fit()
    with pytest.raises(bp.InputError, match="approximate differently"):
        bp.lr_test(model_of("x + (1 + x | unit)", data, "binomial").fit_mle("laplace"), full)


def test_a_test_refuses_effects_that_are_not_nested():
    data, full = feedback_fit()
    other = model_of("x + (0 + w | unit) + glarma(ar=1)", data, "binomial").fit_mle()
    with pytest.raises(bp.InputError, match="not nested"):
        bp.lr_test(other, full)


def test_the_hessian_is_trusted_only_where_the_nodes_do_not_matter():
    found = model_of("x + (1 | unit)", panel("bernoulli"), "bernoulli").fit_mle("agq", points=35)._estimate
    likelihood, spec = likelihood_of(found), found.spec
    point = spec.flatten(found.values)
    slopes = [likelihood.slope(spec.unflatten(point + h))[1] for h in 1e-5 * np.vstack([np.eye(3), -np.eye(3)])]
    np.testing.assert_allclose(likelihood.hessian(found.values), np.subtract(slopes[:3], slopes[3:]) / 2e-5, atol=1e-4)
    assert likelihood.exact_hessian
    likelihood.use(2, second=True)
    likelihood.hessian(found.values)
    assert not likelihood.exact_hessian
