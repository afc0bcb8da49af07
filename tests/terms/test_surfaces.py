"""te(), and s() times a number. tests/test_conformance.py runs te() through every method."""

import functools
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_panels as bp
from bayes_panels.maximum_likelihood.laplace import Laplace
from bayes_panels.maximum_likelihood.uncertainty import Approximation
from bayes_panels.terms.splines import Spline
from tests.support import data_file
from validation.calibration import surfaces

pytestmark = pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")
UNITS, STEPS = 8, 36


@functools.cache
def panel():
    rng = np.random.default_rng(0)
    unit, t = np.divmod(np.arange(UNITS * STEPS), STEPS)
    x = rng.normal(0.5, 1, len(t))
    eta = np.sin(x) + x * np.cos(2 * np.pi * t / 12) / 2 + np.cos(t / 8)
    rows = pd.DataFrame(
        {"unit": unit, "t": t, "x": x, "y": rng.normal(eta, 0.3), "n": rng.poisson(np.exp(2 + eta / 2))}
    )
    return rows.assign(grade=pd.qcut(rng.logistic(eta), 3, labels=False), dose=0.5 + unit % 2)


@functools.cache
def mle(formula, family="gaussian"):
    return bp.Model(formula, panel(), family=family, time="t", unit="unit").fit_mle()


@pytest.mark.parametrize(
    ("terms", "twin"),
    [
        ("te(x, t)", functools.partial(surfaces.surface, k=5)),
        ("te(x, t, k=4, period=(None, 12))", functools.partial(surfaces.surface, k=4, period=12)),
        ("s(t, k=6, period=12, by=x, name='slope')", functools.partial(surfaces.varying_slope, k=6, period=12)),
    ],
)
def test_the_likelihood_and_the_effects_are_the_dense_ones(terms, twin):
    fit, dense = mle(f"y ~ {terms}"), twin(panel()["x"].to_numpy().reshape(UNITS, STEPS), STEPS)
    v, rows = fit.summary()["estimate"], dense.rows.reshape(len(panel()), -1)
    beta, root = v.filter(like="beta").to_numpy(), dense.root(v.filter(like="_sd").to_numpy())
    errors = panel()["y"] - beta[0] - rows @ dense.lines @ beta[1:]
    covariance = rows @ root @ root.T @ rows.T + v["sigma"] ** 2 * np.eye(len(rows))
    assert fit.loglik == pytest.approx(stats.multivariate_normal.logpdf(errors, cov=covariance))
    at_knots = dense.lines @ beta[1:] + root @ root.T @ rows.T @ np.linalg.solve(covariance, errors)
    np.testing.assert_allclose(fit.effects(dense.name)["mean"], dense.grid @ at_knots, atol=1e-6)


@pytest.mark.parametrize(
    ("terms", "by_mgcv"),
    [
        ("te(doy, temp)", [4.8741, 4.6992, 4.6478, 4.7758, 4.8133, 4.7012]),
        ("s(doy) + s(temp, by=o3)", [4.88, 4.696, 4.6693, 4.7781, 4.8151, 4.6851]),
    ],
)
def test_chicago_agrees_with_mgcv(terms, by_mgcv):
    """The values are the linear predictor of mgcv 1.9-4's gam(method="ML"), with cubic regression splines."""
    fit = bp.Model(f"death ~ {terms}", pd.read_csv(data_file("chicago_mortality.csv.gz")), family="poisson").fit_mle()
    np.testing.assert_allclose(fit.fitted("link")[::1000], by_mgcv, atol=0.005)


@pytest.mark.parametrize("terms", ["te(x, t)", "s(t, by=x)"])
def test_the_fit_ignores_the_covariates_units(terms):
    rows = panel().assign(x=1e3 * panel()["x"], t=2000 + panel()["t"] / 12)
    fit, plain = bp.Model(f"y ~ {terms}", rows, family="gaussian").fit_mle(), mle(f"y ~ {terms}")
    np.testing.assert_allclose(fit.fitted(), plain.fitted(), atol=1e-5)
    np.testing.assert_allclose(*(own.summary()["estimate"].filter(like="_sd") for own in (fit, plain)), rtol=1e-3)


def test_the_order_of_the_margins_does_not_matter():
    one, other = mle("y ~ te(x, t, k=[4, 6])"), mle("y ~ x * t + te(t, x, k=c(6, 4))")
    assert one.loglik == pytest.approx(other.loglik)
    surface = other.effects("te").sort_values(["x", "t"])
    np.testing.assert_allclose(one.effects("te")["mean"], surface["mean"], atol=1e-4)
    assert one.edf().loc["te[x, t]", "most"] == 4 * 6 - 1


def test_a_loaded_surface_keeps_its_basis(tmp_path):
    fit = mle("y ~ te(x, t)")
    fit.save(tmp_path / "fit.nc")
    with mock.patch.object(Spline, "penalised_basis", side_effect=AssertionError):
        pd.testing.assert_frame_equal(bp.load(tmp_path / "fit.nc").effects("te"), fit.effects("te"))


@pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning")
def test_categories_have_a_surface_each():
    fit = mle("grade ~ te(x, t, k=3)", "categorical")
    assert list(fit.edf().index) == ["te[1, x, t]", "te[2, x, t]"]
    assert list(fit.effects("te").columns[:3]) == ["effect", "x", "t"]
    assert len(fit.plot("te").axes) == 4


@pytest.mark.parametrize(
    ("terms", "labels"),
    [
        ("s(t, by=x)", ["s_sd[t]"]),
        ("s(t) + s(t, by=x)", ["s_sd[t]", "s_sd[t, x]"]),
        ("s(t, by=I(unit))", ["s_sd[t]"]),
        ("s(t, by=log(dose))", ["s_sd[t]"]),
        ("s(t, by=C(dose))", ["s_sd[t, 0.5]", "s_sd[t, 1.5]"]),
        ("s(t, by=grade)", ["s_sd[t, 0]", "s_sd[t, 1]", "s_sd[t, 2]"]),
        ("te(x, t) + te(unit, n)", ["te_x_t_sd[x]", "te_x_t_sd[t]", "te_unit_n_sd[unit]", "te_unit_n_sd[n]"]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_labels_say_how_a_term_was_read(terms, labels):
    assert [label for label in bp.Model(f"y ~ {terms}", panel(), family="gaussian").priors if "_sd" in label] == labels


def test_a_few_fractions_stay_levels_and_draw_a_warning():
    with pytest.warns(bp.ModelWarning, match=r"2 values of dose is read as a level.*by=I\(dose\)"):
        assert "s_sd[t, 0.5]" in bp.Model("y ~ s(t, by=dose)", panel(), family="gaussian").priors


def test_a_multiplier_scales_the_curve_in_a_contrast():
    fit = mle("y ~ s(t, k=6, period=12, by=x, name='slope')")
    curve = fit.effects("slope").set_index("at")["mean"]
    assert fit.contrast({"x": (0, 2)}, rows=panel().query("t == 6"))["estimate"].item() == pytest.approx(2 * curve[6])


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_skewed_covariate_reaches_its_maximum(family):
    rng = np.random.default_rng(0)
    x = np.exp(rng.normal(0, 3, 600))
    y = rng.normal(np.sin(np.log(x)), 0.5) if family == "gaussian" else rng.poisson(np.exp(1 + np.sin(np.log(x))))
    fit = bp.Model("y ~ s(x)", pd.DataFrame({"x": x, "y": y}), family=family).fit_mle()
    assert fit.converged
    assert not fit.diagnostics["boundary"]
    assert np.corrcoef(fit.fitted("link"), np.sin(np.log(x)))[0, 1] > 0.7


def test_the_shortcuts_of_a_small_field_give_what_differences_give():
    model = bp.Model("n ~ C(unit) + te(x, t, k=3)", panel(), family="poisson")
    quick = model.fit_mle()
    with mock.patch.object(Laplace, "_has_small_field", False):
        plain = model.fit_mle()
        measured = Approximation(quick._estimate)
    np.testing.assert_allclose(*(own.summary()["estimate"] for own in (quick, plain)), atol=1e-5)
    np.testing.assert_allclose(*(own.summary()["se"] for own in (quick, plain)), rtol=2e-3)
    known = Approximation(quick._estimate)
    assert known._given.by_beta
    one, other = (own.draw(np.random.default_rng(0), 20_000) for own in (known, measured))
    both = [np.corrcoef(np.hstack([draws["beta"], draws["te"]]).T) for draws in (one, other)]
    np.testing.assert_allclose(*both, atol=5 * np.sqrt(2 / 20_000))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("te(x)", "two covariates"),
        ("te(x, t, n)", "two covariates"),
        ("te(x, x)", r"For one, write s\(x\)"),
        ("te(x, t, period=12)", r"period=\[365, None\]"),
        ("te(x, t, k=[3, 4, 5])", "one number or two"),
        ("te(x, t, k=31)", "from 3 to 30"),
        ("te(x, dose)", "dose has only 2 distinct values"),
        ("te(x, t, by=unit)", "no option 'by'"),
        ("te(x, t):n", "a term of its own"),
        ("te(log(x), t)", "log.x. is missing or infinite in row"),
        ("s(t, by=log(x))", "log.x. is missing or infinite in row"),
    ],
)
def test_bad_input_is_refused(terms, message):
    with pytest.raises(bp.InputError, match=message):
        bp.Model(f"y ~ {terms}", panel(), family="gaussian")
