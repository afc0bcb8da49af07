"""Changes to the data that must leave the answer alone, or move it in a known way."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_panels as bp
from bayes_panels.maximum_likelihood.exact import Exact
from tests import dense

FAMILIES = ["bernoulli", "binomial", "poisson", "negative_binomial", "gaussian"]
SEEDS = st.integers(0, 10**6)
RHO = st.floats(0.1, 0.9)
few = settings(max_examples=8)


@st.composite
def panels(draw, families=FAMILIES):
    """A family, and two short series of it with gaps."""
    family = draw(st.sampled_from(families))
    times = [
        np.cumsum([draw(st.integers(0, 3)), 1, *draw(st.lists(st.integers(1, 3), min_size=2, max_size=6))])
        for _ in "ab"
    ]
    groups = np.repeat(["a", "b"], list(map(len, times)))
    return family, dense.series(family, np.concatenate(times), seed=draw(SEEDS), level=0.5, groups=groups)


def model(family, data, terms="x + ar1(per=g)", **options):
    return bp.Model(f"{dense.response(family)} ~ {terms}", data, family=family, time="t", **options)


def loglik(model, rho, sigma=0.8):
    values = {"beta": [0.3, 0.4], "ar1_sigma": [sigma], "ar1_rho": [rho], "nb_alpha": [3.0], "sigma": [0.7]}
    return Exact(model._spec, level=2).value({name: np.array(value) for name, value in values.items()})


def mle(family, data, terms="x + ar1(per=g)", **options):
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        return model(family, data, terms, **options).fit_mle()


def longer(seed, family="poisson"):
    """Enough data for a regular estimate."""
    return dense.series(family, np.tile(np.arange(30), 2), seed=seed, level=2.5, groups=["a"] * 30 + ["b"] * 30)


@few
@given(SEEDS, st.sampled_from(["x + ar1()", "x + ar1(per=g)"]))
def test_shuffling_rows_changes_nothing_and_outputs_follow_them(seed, terms):
    data = longer(seed)
    shuffled = data.sample(frac=1, random_state=seed)
    one, other = mle("poisson", data, terms), mle("poisson", shuffled, terms)
    pd.testing.assert_frame_equal(one.summary(), other.summary(), check_exact=True)
    pd.testing.assert_series_equal(one.fitted().loc[shuffled.index], other.fitted())


@few
@given(SEEDS)
def test_renaming_units_changes_nothing(seed):
    data = longer(seed)
    one, other = (mle("poisson", frame, unit="g") for frame in (data, data.replace({"g": {"a": "z"}})))
    pd.testing.assert_frame_equal(one.summary(), other.summary(), rtol=1e-4, atol=1e-5)
    pd.testing.assert_series_equal(one.fitted(), other.fitted(), rtol=1e-4)


CALENDARS = {
    "numbers": lambda t: t,
    "periods": lambda t: pd.PeriodIndex.from_ordinals(t, freq="Q"),
    "month starts": lambda t: pd.PeriodIndex.from_ordinals(t, freq="M").to_timestamp(),
    "month ends": lambda t: pd.PeriodIndex.from_ordinals(t, freq="M").to_timestamp(how="end").normalize(),
    "weeks in a zone": lambda t: pd.to_datetime(7 * t, unit="D").tz_localize("Europe/Berlin"),
}


@given(panels(), RHO, st.integers(-500, 500), st.sampled_from(list(CALENDARS)))
def test_the_origin_and_the_kind_of_time_do_not_matter(panel, rho, shift, calendar):
    family, data = panel
    moved = data.assign(t=CALENDARS[calendar](data["t"].to_numpy() + shift))
    assert loglik(model(family, moved), -rho) == pytest.approx(loglik(model(family, data), -rho), abs=1e-9)


@given(panels(), RHO, st.floats(0.1, 30))
def test_stretching_time_takes_a_root_of_rho(panel, rho, factor):
    family, data = panel
    stretched, expected = data.assign(t=data["t"] * factor), loglik(model(family, data), rho)
    assert loglik(model(family, stretched), rho ** (1 / factor)) == pytest.approx(expected, abs=1e-6)
    assert loglik(model(family, stretched, step=factor), rho) == pytest.approx(expected, abs=1e-6)


@given(panels(), st.floats(-0.9, 0.9))
def test_reversing_time_changes_nothing(panel, rho):
    family, data = panel
    backwards = model(family, data.assign(t=-data["t"]))
    assert loglik(backwards, rho) == pytest.approx(loglik(model(family, data), rho), abs=1e-6)


@given(panels(), RHO)
def test_a_blank_row_is_a_deleted_row_and_not_a_closed_gap(panel, rho):
    family, data = panel
    deleted = data.drop(2)
    blank = data.assign(y=data["y"].mask(data.index == 2), x=data["x"].mask(data.index == 2))
    closed = deleted.assign(t=deleted["t"] - ((deleted.index > 2) & (deleted["g"] == "a")))
    expected = loglik(model(family, deleted), rho)
    assert loglik(model(family, blank), rho) == pytest.approx(expected, abs=1e-6)
    assert loglik(model(family, closed), rho) != pytest.approx(expected, abs=1e-11, rel=0)
    assert model(family, blank).priors == model(family, deleted).priors


@given(panels(["poisson"]), RHO, st.floats(0.1, 0.9))
def test_splitting_an_exposure_moves_the_likelihood_by_a_constant(panel, rho, share):
    data, terms = panel[1], "x + offset(log(w)) + ar1(per=g)"
    part = data["y"] // 3
    split = pd.concat(
        [data.assign(y=part, w=data["w"] * share), data.assign(y=data["y"] - part, w=data["w"] * (1 - share))]
    )
    constant = dense.stats.binom.logpmf(part, data["y"], share).sum()
    found = loglik(model("poisson", split, terms), rho) - loglik(model("poisson", data, terms), rho)
    assert found == pytest.approx(constant, abs=1e-6)


@given(panels(["binomial"]), RHO)
def test_splitting_trials_moves_the_likelihood_by_a_constant(panel, rho):
    data = panel[1]
    split = data.loc[data.index.repeat(data["n"])]
    split = split.assign(y=1 * (split.groupby(level=0).cumcount() < split["y"]))
    found = loglik(model("binomial", data), rho) - loglik(model("bernoulli", split), rho)
    assert found == pytest.approx(np.log(dense.special.comb(data["n"], data["y"])).sum(), abs=1e-6)


@few
@given(SEEDS, st.floats(-30, 30), st.sampled_from(["poisson", "gaussian"]), st.sampled_from(["", " + ar1(per=g)"]))
def test_a_constant_in_the_offset_comes_out_of_the_intercept(seed, constant, family, path):
    data = longer(seed, family)
    one, other = (mle(family, data.assign(w=data["w"] / 9 + c), "x + offset(w)" + path) for c in (0, constant))
    change = (other.summary() - one.summary())["estimate"]
    assert change["beta[Intercept]"] == pytest.approx(-constant, abs=1e-4)
    pd.testing.assert_series_equal(one.fitted(), other.fitted(), rtol=1e-4, atol=1e-4)


@given(panels(), RHO)
def test_duplicating_every_unit_doubles_the_likelihood(panel, rho):
    family, data = panel
    doubled = pd.concat([data, data.assign(g=data["g"] + " again")])
    assert loglik(model(family, doubled), rho) == pytest.approx(2 * loglik(model(family, data), rho), abs=1e-6)


@given(panels(), RHO)
def test_with_no_variance_the_model_is_the_glm(panel, rho):
    family, data = panel
    dispersion = 0.7 if family == "gaussian" else 3.0
    expected = dense.log_density(family, data["y"], 0.3 + 0.4 * data["x"], data["n"], dispersion).sum()
    assert loglik(model(family, data), rho, sigma=1e-6) == pytest.approx(expected, abs=1e-6)


@few
@given(SEEDS, st.sampled_from([0, 10**6, -1.5, np.nan, "unknown"]))
def test_future_responses_are_never_read(seed, value):
    fit, future = mle("poisson", longer(seed)), pd.DataFrame({"t": [30, 31, 33], "g": list("aab"), "x": 0.5})
    assert fit.forecast(future.assign(y=value), seed=seed).draws.equals(fit.forecast(future, seed=seed).draws)


@few
@given(SEEDS)
def test_a_forecast_starts_at_the_last_state_and_tends_to_the_stationary_law(seed):
    fit = mle("poisson", longer(seed))
    intercept, _, sigma, rho = fit.summary()["estimate"]
    last = fit.effects("ar1").iloc[-1]
    means = fit.forecast(pd.DataFrame({"t": [30, 10**6], "g": "b", "x": 0}), seed=seed).summary()["mean"]
    near = rho * last["mean"] + (rho**2 * last["sd"] ** 2 + (1 - rho**2) * sigma**2) / 2
    # Four standard errors of a log-normal mean over 4,000 paths.
    np.testing.assert_allclose(
        np.log(means), intercept + np.array([near, sigma**2 / 2]), atol=np.expm1(sigma**2) ** 0.5 / 15
    )


@few
@given(SEEDS, st.integers(0, 4))
def test_a_row_alone_has_the_mean_that_it_has_in_a_batch(seed, row):
    data = longer(seed)
    fit = mle("poisson", data, "scale(x) + bs(w, df=4) + g + offset(log(w))")
    future = data.iloc[::12].assign(t=np.arange(40, 45))
    alone, batch = (fit.forecast(rows, seed=1).summary()["mean"] for rows in (future.iloc[[row]], future))
    assert alone.item() == pytest.approx(batch.iloc[row])
