"""An updated fit against a fresh one."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests.support import mle, wards

pytestmark = pytest.mark.filterwarnings("error::bayes_panels.ModelWarning")
PANEL = {"time": "t", "unit": "id"}


def assert_same(updated, fresh, **forecast):
    assert updated.model.priors == fresh.model.priors
    assert updated.loglik == pytest.approx(fresh.loglik, abs=1e-5)
    pd.testing.assert_frame_equal(updated.summary(), fresh.summary(), rtol=2e-3, atol=1e-4)
    if forecast:
        means = [fit.forecast(seed=1, **forecast).summary()["mean"] for fit in (updated, fresh)]
        np.testing.assert_allclose(*means, rtol=0.02)


@pytest.mark.parametrize("terms", ["glarma(ar=1)", "ar1()", "poly(t, 2)"])
def test_single_rows_one_after_another_give_the_fresh_fit(terms):
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"t": np.arange(70), "y": rng.poisson(np.exp(2 + np.sin(np.arange(70) / 4) / 2))})
    first = fit = mle(f"y ~ {terms}", rows[:67], time="t")
    before = first.summary()
    for at in range(67, 70):
        fit = fit.update(rows[at : at + 1].reset_index(drop=True))
    fresh = mle(f"y ~ {terms}", rows, time="t")
    assert_same(fit, fresh, horizon=2)
    assert fit.fitted().index.equals(rows.index)
    pd.testing.assert_frame_equal(first.summary(), before)
    assert first.nobs == 67


def test_a_loaded_fit_takes_new_units_and_levels_and_keeps_its_options(tmp_path):
    rows = wards().assign(id=lambda own: own["id"].map("{:02d}".format), g=lambda own: own["g"].astype("category"))
    is_old = (rows["id"] < "10") & (rows["g"] != "c")
    old = rows[is_old].assign(g=lambda own: own["g"].cat.remove_unused_categories())
    bp.Model("y ~ x + g + (1 | id)", old, family="poisson", **PANEL).fit_mle("agq", points=7).save(tmp_path / "fit.nc")
    updated = bp.load(tmp_path / "fit.nc").update(rows[~is_old].astype({"g": str}))
    assert_same(updated, bp.Model("y ~ x + g + (1 | id)", rows, family="poisson", **PANEL).fit_mle("agq", points=7))
    assert updated.diagnostics["points"] == 7
    assert updated.effects("id")["id"].iloc[0] == "00"


def test_a_revised_row_replaces_the_old_one_only_when_asked():
    rows = wards()
    fit = mle("y ~ x", rows, **PANEL)
    revised = rows.assign(y=rows["y"].mask(rows["t"] == 14, 30))
    with pytest.raises(bp.InputError, match=r"row 14 \(id 0, t 14\) and 11 more .* already has.*replace=True"):
        fit.update(revised[revised["t"] == 14])
    for given in (revised[revised["t"] == 14], revised):
        assert_same(fit.update(given, replace=True), mle("y ~ x", revised, **PANEL))


def test_without_a_time_new_rows_are_the_next_steps():
    rows = wards()
    fit = mle("y ~ x + glarma(ar=1)", rows[:170])
    assert_same(fit.update(rows[170:]), mle("y ~ x + glarma(ar=1)", rows))
    with pytest.raises(bp.InputError, match="has no `time`"):
        fit.update(rows[170:], replace=True)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda new: new.drop(columns="x"), "lack the column 'x'. An update needs: id, t, x, g, y"),
        (lambda new: new.drop(columns="y"), "lack the column 'y'"),
        (lambda new: new.assign(x="n/a"), "'x' holds values like .* row 14 of the new rows has 'n/a'"),
        (lambda new: new.assign(id=new["id"].astype(str)), "of another type"),
        (lambda new: new.assign(t=pd.Timestamp("2024-01-01")), "times of the same kind"),
        (lambda new: new.assign(y=-1), "must .* row 14"),
        (lambda new: new[:0], "no rows"),
    ],
)
def test_bad_rows_are_refused_by_name(spoil, message):
    rows = wards()
    with pytest.raises(bp.InputError, match=message):
        mle("y ~ x + g", rows[rows["t"] < 14], **PANEL).update(spoil(rows[rows["t"] == 14]))


def test_a_row_that_changes_the_step_is_pointed_out():
    rows = pd.DataFrame({"day": pd.date_range("2024-01-06", periods=30, freq="7D"), "y": wards()["y"][:30]})
    with pytest.warns(bp.ModelWarning, match="With the new rows one step is"):
        mle("y ~ 1", rows, time="day").update(pd.DataFrame({"day": [rows["day"].max() + pd.Timedelta("3D")], "y": 2}))


def counts(length):
    rng = np.random.default_rng(2)
    level = np.convolve(rng.normal(0, 0.25, length + 30), 0.7 ** np.arange(30))[30 : length + 30]
    rows = pd.DataFrame({"t": np.arange(length), "x": rng.normal(size=length)})
    return rows.assign(y=rng.poisson(np.exp(1.5 + 0.3 * rows["x"] + level)))


def assert_within_monte_carlo_error(updated, fresh, future):
    one, other = updated.summary(), fresh.summary()
    error = other["sd"] * np.sqrt(1 / one["ess_bulk"] + 1 / other["ess_bulk"])
    assert (abs(one["mean"] - other["mean"]) < 4 * error).all()
    np.testing.assert_allclose(one["sd"], other["sd"], rtol=0.12)
    means = [fit.forecast(future, seed=1).summary()[["mean", "mean_lower", "mean_upper"]] for fit in (updated, fresh)]
    np.testing.assert_allclose(*means, rtol=0.07)


@pytest.mark.parametrize("term", ["ar1()", "glarma(ar=1)"])
def test_reweighted_draws_are_a_fresh_posterior(term):
    rows = counts(123)
    rows.loc[121, "y"] = 10  # well above its mean, so that the forecast must move

    def model(length):
        return bp.Model(f"y ~ x + {term}", rows[:length], family="poisson", time="t")

    first = model(120).fit(seed=1, progress=False)
    before = first.summary()
    updated = first.update(rows[120:121], seed=2, progress=False).update(rows[121:122], seed=3, progress=False)
    assert updated.converged
    assert 0.4 <= updated.diagnostics["weights_worth"] < 1
    assert_within_monte_carlo_error(updated, model(122).fit(seed=4, progress=False), rows[122:])
    pd.testing.assert_frame_equal(first.summary(), before)


@pytest.mark.parametrize(("terms", "old"), [("x", 20), ("center(x)", 59), ("x + trend()", 59)])
@pytest.mark.filterwarnings("ignore::bayes_panels.ConvergenceWarning")
def test_where_weights_will_not_do_it_is_the_fresh_sample_with_the_same_settings(terms, old, tmp_path):
    rows, settings = counts(60), {"draws": 600, "tune": 200, "chains": 2, "target_accept": 0.93}
    rows.loc[20:58, "y"] *= 2

    def model(length):
        return bp.Model(f"y ~ {terms}", rows[:length], family="poisson", time="t", priors={"beta": "Normal(0, 3)"})

    model(old).fit(seed=1, progress=False, **settings).save(tmp_path / "fit.nc")
    updated = bp.load(tmp_path / "fit.nc").update(rows[old:], seed=2, progress=False)
    assert updated.model.priors == model(60).priors
    pd.testing.assert_frame_equal(updated.summary(), model(60).fit(seed=2, progress=False, **settings).summary())


@pytest.mark.filterwarnings("ignore::bayes_panels.ConvergenceWarning", "ignore::bayes_panels.ModelWarning")
def test_a_row_that_widens_a_parameter_s_range_is_not_reached_by_weights():
    rows = counts(41).assign(t=[*range(0, 80, 2), 79])
    fit = bp.Model("y ~ ar1()", rows[:40], family="poisson", time="t", step=1).fit(seed=1, progress=False)
    updated = fit.update(rows[40:], seed=1, progress=False)
    assert fit.converged
    assert updated.model.priors["ar1_rho"] == "Uniform(-1, 1)"
    assert "weights_worth" not in updated.diagnostics
