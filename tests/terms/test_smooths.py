"""Penalised splines."""

import functools
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayes_panels as bp
from bayes_panels.latent.system import LatentSystem
from bayes_panels.terms.splines import Spline

pytestmark = pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning")


def truth(x, kind):
    return np.where(kind == "a", np.sin(x), 1 + 0.1 * (x - 3) ** 2 + 0.2 * x)


@functools.cache
def doses():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.uniform(0, 6, 600), "kind": rng.choice(["a", "b"], 600)})
    eta = truth(rows["x"], rows["kind"])
    return rows.assign(
        y=rng.normal(np.sin(rows["x"]), 0.3), n=rng.poisson(np.exp(1 + eta)), code=(rows["kind"] == "b") * 7
    )


@functools.cache
def mle(formula, family="gaussian"):
    return bp.Model(formula, doses(), family=family).fit_mle()


@given(st.lists(st.floats(0.2, 3), min_size=3, max_size=8), st.booleans())
def test_the_prior_is_the_integral_of_the_squared_curvature(widths, wraps):
    knots = np.cumsum([0, *widths])
    spline = Spline(knots[:-1], knots[-1]) if wraps else Spline(knots, None)
    x, step = np.linspace(0, knots[-1], 8001, retstep=True)
    bends = np.diff(spline.at(x, spline.penalised_basis()), 2, axis=0) / step**2
    np.testing.assert_allclose(bends.T @ bends * step, np.eye(bends.shape[1]), atol=0.03)


def test_the_likelihood_is_the_dense_one():
    fit = mle("y ~ s(x)")
    v, columns = fit.summary()["estimate"], fit._spec.latent[0].weights
    assert list(v.index) == ["beta[Intercept]", "beta[x]", "s_sd[x]", "sigma"]
    np.testing.assert_allclose(columns @ fit._spec.design, 0, atol=1e-8)
    covariance = v["s_sd[x]"] ** 2 * columns.T @ columns + v["sigma"] ** 2 * np.eye(600)
    errors = doses()["y"] - v["beta[Intercept]"] - v["beta[x]"] * doses()["x"]
    assert fit.loglik == pytest.approx(stats.multivariate_normal.logpdf(errors, cov=covariance))


def test_fixed_effects_may_outnumber_the_bends():
    fit = mle("y ~ s(x, k=5) + C(floor(40 * x) % 9)")
    v, columns = fit.summary()["estimate"], fit._spec.latent[0].weights
    covariance = v["s_sd[x]"] ** 2 * columns.T @ columns + v["sigma"] ** 2 * np.eye(600)
    assert fit.converged
    assert fit.loglik == pytest.approx(
        stats.multivariate_normal.logpdf(doses()["y"], fit.fitted(kind="fixed"), covariance)
    )


def test_matrix_products_give_the_sums_over_rows():
    spec = bp.Model("n ~ s(x, by=kind) + (1 | code)", doses(), family="poisson")._spec
    quick = LatentSystem(spec)
    with mock.patch("bayes_panels.latent.curvature.ROWS_IN_DENSE_CELL", np.inf):
        plain = LatentSystem(spec)
    rng = np.random.default_rng(0)
    information = rng.random((1, 1, 600))
    factor = plain.pattern.factor(plain.prior(spec.starts).precision + plain.curvature(information))
    np.testing.assert_allclose(quick.curvature(information), plain.curvature(information), atol=1e-12)
    np.testing.assert_allclose(quick.eta_covariances(factor), plain.eta_covariances(factor), atol=1e-12)


@pytest.mark.parametrize("terms", ["s(x, by=kind)", "kind * x + s(x, by=kind)", "s(x, by=code)"])
def test_each_level_gets_its_mean_its_line_and_its_curve(terms):
    fit = mle(f"n ~ {terms}", "poisson")
    assert fit.converged
    assert len(fit.summary()) == 6
    assert fit.loglik == pytest.approx(mle("n ~ s(x, by=kind)", "poisson").loglik)
    errors = fit.fitted(scale="link") - 1 - truth(doses()["x"], doses()["kind"])
    assert (errors.abs() < 4 * fit.predict(scale="link")["sd"]).all()
    for kind, (_, curve) in zip("ab", fit.effects("s").groupby("effect"), strict=True):
        own = doses().query("kind == @kind")
        expected = truth(curve["at"], kind) - truth(own["x"], kind).mean()
        assert ((curve["mean"] - expected).abs() < 4 * curve["sd"]).all()
    assert "less the level's mean" in fit.plot("s").get_supylabel()


def test_the_posterior_agrees_and_a_contrast_keeps_the_curve():
    found = mle("n ~ s(x, by=kind)", "poisson")
    fit = found.model.fit(chains=2, seed=1, progress=False)
    assert fit.converged
    sampled, estimated = fit.effects("s"), found.effects("s")
    assert ((sampled["mean"] - estimated["mean"]).abs() < 0.5 * sampled["sd"]).all()
    np.testing.assert_allclose(estimated["sd"], sampled["sd"], rtol=0.3)
    np.testing.assert_allclose(found.predict()["sd"], fit.predict()["sd"], rtol=0.3)
    for own in (fit, found):
        fitted, *others = (own.contrast({"x": (1, 4)}, effects=kind) for kind in ("fitted", "zero", "population"))
        np.testing.assert_allclose([other["estimate"] for other in others], [fitted["estimate"]] * 2, rtol=0.01)


def test_it_goes_on_as_a_line_or_wraps_at_its_period():
    def curve(formula, x):
        return mle(formula).predict(pd.DataFrame({"x": x}), scale="link")["mean"].to_numpy()

    for beyond in ([7, 9, 11], [-9, -5, -1]):
        assert np.diff(curve("y ~ s(x)", beyond), 2) == pytest.approx(0, abs=1e-9)
    first, later, last_seen, first_seen = curve("y ~ s(x, period=10)", [1, 21, 6, 0])
    assert first == pytest.approx(later)
    assert abs(last_seen - first_seen) > 0.1


def test_neither_the_fit_nor_the_prior_depends_on_the_covariates_units():
    model = bp.Model("y ~ s(x)", doses().assign(x=2000 + 1e3 * doses()["x"]), family="gaussian")
    assert model.priors["s_sd[x]"] == mle("y ~ s(x)").model.priors["s_sd[x]"]
    np.testing.assert_allclose(model.fit_mle().fitted(), mle("y ~ s(x)").fitted(), atol=1e-6)


def test_a_loaded_fit_keeps_its_basis(tmp_path):
    mle("y ~ s(x)").save(tmp_path / "fit.nc")
    with mock.patch.object(Spline, "penalised_basis", side_effect=AssertionError):
        pd.testing.assert_series_equal(bp.load(tmp_path / "fit.nc").fitted(), mle("y ~ s(x)").fitted())


def test_dates_are_counted_in_steps():
    rows = doses().sort_values("x").assign(day=pd.date_range("2020-01-01", periods=600), t=range(600))
    dated, counted = (bp.Model(f"y ~ s({own})", rows, family="gaussian", time=own).fit_mle() for own in ("day", "t"))
    np.testing.assert_allclose(*(own.forecast(horizon=3, seed=1).summary()["mean"] for own in (dated, counted)))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("s(floor(x), k=9)", "9 knots, but floor.x. has only 6 distinct values. Give k=6"),
        ("s(code)", "only 2 distinct values. Use it as a plain term"),
        ("s(x) + s(x, period=3)", r"Two smooths have the label s_sd\[x\]. Give one a `name=`"),
        ("s(x, code)", r"s\(x, by=g\)"),
        ("s(x, period=0)", "`period` must be a positive"),
        ("s(x, bs='cc')", "no option 'bs'"),
        ("s(kind)", "must hold numbers"),
        ("s(x):code", "a term of its own"),
    ],
)
def test_bad_input_is_refused(terms, message):
    with pytest.raises(bp.InputError, match=message):
        bp.Model(f"y ~ {terms}", doses(), family="gaussian")
