"""cs(): effects for each threshold."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayes_panels as bp
from bayes_panels.families import find_family
from tests.dense import INVERSE_LINKS
from tests.state_twin import laplace_loglik, model_of, nominal_chances, ordinal_chances, panel
from tests.support import numerical_gradient


def ordinal(terms, data=None, **options):
    return model_of(terms, data, "cumulative", **options)


def softened(link):
    family = find_family("cumulative", link)
    family.bind(pd.Index(range(4)), True)
    return family


@pytest.mark.parametrize(
    ("terms", "labels"),
    [
        ("t + cs(x)", ["beta[t]", "beta[1, x]", "beta[2, x]"]),
        ("cs(trend())", ["trend_sigma[1]", "trend_sigma[2]"]),
        ("cs(ar1())", ["ar1_sigma[1]", "ar1_sigma[2]", "ar1_rho[1]", "ar1_rho[2]"]),
        ("cs(dynamic(x))", ["beta[1, x]", "beta[2, x]", "dynamic_sigma[1, x]", "dynamic_sigma[2, x]"]),
        ("cs((1 || unit))", ["unit_sd[1, Intercept]", "unit_sd[2, Intercept]"]),
        ("cs((1 | unit))", ["unit_sd[1, Intercept]", "unit_sd[2, Intercept]", "unit_cor[1, Intercept, 2, Intercept]"]),
        ("cs(x) + cs(kind)", ["beta[1, x]", "beta[1, kind[T.q]]", "beta[2, x]", "beta[2, kind[T.q]]"]),
    ],
)
def test_labels(terms, labels):
    assert list(ordinal(terms).priors) == ["threshold[1]", "threshold[2]", *labels]


@pytest.mark.parametrize("terms", ["0 + f", "f", "cs(0 + f)", "0 + cs(f)"])
def test_thresholds_stand_for_the_intercept_whatever_the_formula_says(terms):
    with_intercept = ordinal("cs(f)" if "cs" in terms else "f")
    assert ordinal(terms).priors == with_intercept.priors


@given(st.sampled_from(list(INVERSE_LINKS)), st.lists(st.floats(-50, 50), min_size=3, max_size=3))
def test_chances_are_never_negative(link, eta):
    chances = softened(link).probabilities(np.array(eta))
    assert chances.min() >= 0
    assert chances.sum() == pytest.approx(1)


@given(st.sampled_from(list(INVERSE_LINKS)), st.floats(-4, 2), st.floats(1, 4), st.floats(1, 4))
def test_the_model_is_additive_where_thresholds_are_apart(link, first, one, other):
    cuts = np.cumsum([first, one, other])
    np.testing.assert_allclose(softened(link).probabilities(-cuts), ordinal_chances(cuts, link), atol=1e-5)


def test_a_fit_maximises_the_plain_likelihood_and_stays_ordered_far_from_the_data():
    data = panel("cumulative")
    fit = ordinal("t + cs(x)", data).fit_mle()
    point = fit.summary()["estimate"].to_numpy()

    def eta(at):
        return at[2] * data[["t"]].to_numpy() + at[3:] * data[["x"]].to_numpy()

    def loglik(at):
        return np.log(ordinal_chances(at[:2] - eta(at), softened=True)[data.index, data["y"]]).sum()

    assert fit.loglik == pytest.approx(loglik(point))
    np.testing.assert_allclose(numerical_gradient(loglik, point), 0, atol=1e-3)
    hessian = numerical_gradient(lambda at: numerical_gradient(loglik, at), point)
    np.testing.assert_allclose(fit.cov, np.linalg.inv(-hessian), rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(fit.fitted("link")[["1", "2"]], eta(point), atol=1e-9)
    far = fit.forecast(pd.DataFrame({"unit": 0, "t": [20, 21], "x": [-40, 40]}), seed=1).summary().filter(like="P(")
    assert (far >= 0).all(axis=None)
    np.testing.assert_allclose(far.sum(axis=1), 1)


@pytest.mark.parametrize("family", ["cumulative", "categorical"])
def test_correlated_unit_effects_against_the_dense_approximation(family):
    data, sd, cor = panel(family, 3, 15), np.array([0.7, 0.5]), 0.6
    law, expected = stats.multivariate_normal(cov=np.outer(sd, sd) * [[1, cor], [cor, 1]]), 0.0
    for _, rows in data.groupby("unit"):

        def joint(effects, y=rows["y"]):
            fixed = np.array([-0.5, 0.4])
            own = ordinal_chances(fixed - effects, softened=True)
            own = own if family == "cumulative" else nominal_chances(fixed + effects)
            return np.log(own[y]).sum() + law.logpdf(effects)

        mode = np.zeros(2)
        for _ in range(7):
            hessian = numerical_gradient(lambda at: numerical_gradient(joint, at), mode)
            mode = mode - np.linalg.solve(hessian, numerical_gradient(joint, mode))
        expected += joint(mode) - np.linalg.slogdet(-hessian / (2 * np.pi))[1] / 2
    model = model_of("cs((1 | unit))" if family == "cumulative" else "(1 | unit)", data, family)
    assert laplace_loglik(model, [-0.5, 0.4, *sd, cor]) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("method", ["laplace", "em"])
def test_each_threshold_has_its_own_components(method):
    data = panel("cumulative", 16, 16)
    fit = ordinal("cs(trend() + dynamic(x) + (1 || unit))", data).fit_mle(method)
    eta, estimates = fit.fitted("link"), fit.summary()["estimate"]
    trend, slope, unit = (fit.effects(name).groupby("effect") for name in ("trend", "dynamic", "unit"))
    for k in "12":
        own = [trend.get_group(k), slope.get_group(f"{k}, x"), unit.get_group(f"{k}, Intercept")]
        parts = [data.merge(table, how="left")["mean"] for table in own]
        np.testing.assert_allclose(eta[k], parts[0] + parts[1] * data["x"] + parts[2], atol=1e-4)
        assert own[0]["mean"].mean() == pytest.approx(0, abs=1e-9)
        assert own[1]["mean"].mean() == pytest.approx(estimates[f"beta[{k}, x]"])
    assert fit.fitted().min(axis=None) > 0


def test_simulated_shares_follow_each_thresholds_slope():
    data = pd.DataFrame({"x": np.arange(8000) % 2, "y": np.arange(8000) % 3})
    model = bp.Model("y ~ cs(x)", data, family="cumulative")
    simulated = model.simulate({"threshold": [-1, 1], "beta[1, x]": 0.5, "beta[2, x]": -1}, seed=1)
    expected = ordinal_chances(np.array([[-1, 1], [-1.5, 2]]))
    np.testing.assert_allclose(pd.crosstab(simulated["x"], simulated["y"], normalize="index"), expected, atol=0.035)


@pytest.mark.parametrize(
    ("family", "terms", "message"),
    [
        ("poisson", "cs(x)", r"cs\(\) is for the cumulative family, not for poisson"),
        ("categorical", "cs(x)", "a copy for each level already"),
        ("cumulative", "x + cs(x)", "collinear.*x"),
        ("cumulative", "cs(cs(x))", "cannot hold another"),
        ("cumulative", "cs(offset(x))", "or an offset"),
        ("cumulative", "x:cs(t)", "term of its own"),
        ("cumulative", "cs(glarma(ar=1))", r"glarma\(\) needs a numeric residual"),
        ("cumulative", "trend(name='shared') + cs(trend())", "cannot be told apart"),
        ("cumulative", "(1 | unit) + cs((1 | unit))", "Two terms give 'unit' an effect for Intercept"),
    ],
)
def test_bad_input(family, terms, message):
    with pytest.raises(bp.InputError, match=message):
        model_of(terms, family=family)
