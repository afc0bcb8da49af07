"""trend(), seasonal(), dynamic() and a user's own state equation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_panels as bp
from bayes_panels.terms import NAMED_TERMS
from bayes_panels.terms.base import contribution
from bayes_panels.terms.state_equation import StateEquation
from bayes_panels.terms.state_term import StateTerm
from tests.state_twin import (
    Path,
    assert_moments,
    diffuse_smoother,
    laplace_loglik,
    model_of,
    panel,
    season,
    some_point,
    walk,
)

TRANSITION, COVARIANCE = np.array([[0.6, 0.7], [-0.5, 0.8]]), np.array([[1.0, 0.4], [0.4, 0.5]])
EVERYTHING = "trend(order=2) + seasonal(4.5) + dynamic(x, per=kind) + (1 | unit)"


class Swing(StateTerm):
    title = "a damped swing"

    def __init__(self, call, context):
        call.options(per=None)
        super().__init__("swing", call, context, StateEquation.markov(TRANSITION, COVARIANCE))


@pytest.fixture(autouse=True)
def swing_is_a_term(monkeypatch):
    monkeypatch.setitem(NAMED_TERMS, "swing", Swing)


def swing(t):
    t = np.asarray(t)
    powers = np.array([np.linalg.matrix_power(TRANSITION, k)[0] for k in range(t.max() + 2)])
    lags = t[:, None] - np.arange(t.max() + 1)
    response = powers[lags] * (lags >= 0)[..., None]
    return Path(np.einsum("isa,ab,jsb->ij", response, COVARIANCE, response, optimize=True), powers[t + 1])


TWINS = {
    "trend(per=kind)": lambda d: [walk(d.t).per(d.kind)],
    "trend(order=2, per=kind)": lambda d: [walk(d.t, 2).per(d.kind)],
    "trend() + seasonal(4)": lambda d: [walk(d.t), season(d.t, 4, 2)],
    "trend() + seasonal(4.2, harmonics=1, per=kind)": lambda d: [walk(d.t), season(d.t, 4.2, 1).per(d.kind)],
    "trend() + dynamic(x, per=kind)": lambda d: [walk(d.t), walk(d.t).times(d.x).per(d.kind)],
    "trend() + dynamic(f)": lambda d: [walk(d.t), walk(d.t).times(d.f == "b"), walk(d.t).times(d.f == "c")],
    "0 + trend() + dynamic(x)": lambda d: [walk(d.t), walk(d.t).times(d.x)],
    "0 + swing()": lambda d: [swing(d.t)],
    "trend() + swing(per=kind)": lambda d: [walk(d.t), swing(d.t).per(d.kind)],
}


@pytest.mark.parametrize("terms", TWINS)
def test_likelihood_fit_and_forecast_equal_the_dense_twins(terms):
    whole = panel(units=4, times=25, gaps=())
    future = whole["t"].isin([20, 21, 24]) | ((whole["unit"] == 0) & whole["t"].isin([4, 5, 8, 11]))
    # Unit 0 ends early, so its forecast bridges the gaps of the path that it shares.
    known = ~whole["t"].isin([4, 5, 11]) & (whole["t"] < np.where(whole["unit"] == 0, 4, 20))
    fit = model_of(terms, whole[known]).fit_mle()
    *sigmas, noise = fit.summary()["estimate"].filter(like="sigma")
    loglik, mean, variance = diffuse_smoother(whole["y"].where(known), TWINS[terms](whole), sigmas, noise)
    assert fit.loglik == pytest.approx(loglik, abs=1e-5)
    np.testing.assert_allclose(fit.fitted(), mean[known], atol=1e-4)
    assert_moments(fit.forecast(whole[future], seed=1).summary(), mean[future], np.sqrt(variance[future] + noise**2))


@pytest.mark.parametrize(
    ("terms", "labels"),
    [
        ("trend(order=2, per=kind)", ["trend_sigma"]),
        ("seasonal(4) + seasonal(7, name='weekly')", ["seasonal_sigma", "weekly_sigma"]),
        ("dynamic(x)", ["beta[x]", "dynamic_sigma[x]"]),
        ("x + dynamic(x, name='drift')", ["beta[x]", "drift_sigma[x]"]),
        ("dynamic(f)", ["beta[f[T.b]]", "beta[f[T.c]]", "dynamic_sigma[f[T.b]]", "dynamic_sigma[f[T.c]]"]),
        ("dynamic(x) + dynamic(kind)", ["beta[x]", "beta[kind[T.q]]", "dynamic_sigma[x]", "dynamic_sigma[kind[T.q]]"]),
    ],
)
def test_labels(terms, labels):
    assert list(model_of(terms).priors) == ["beta[Intercept]", *labels, "sigma"]


def test_a_dynamic_factor_with_no_intercept_has_a_walk_for_each_coefficient():
    labels = list(model_of("0 + dynamic(f)").priors)
    walks = [label.removeprefix("dynamic_sigma") for label in labels if label.startswith("dynamic")]
    assert walks == [label.removeprefix("beta") for label in labels if label.startswith("beta")]


@pytest.mark.parametrize("method", ["ml", "em"])
def test_a_factors_levels_can_carry_a_trends_level(method):
    one, other = (model_of(f"{terms} + trend()", panel()).fit_mle(method) for terms in ("kind", "0 + kind"))
    np.testing.assert_allclose(one.fitted(), other.fitted(), atol=1e-3)
    np.testing.assert_allclose(one.effects("trend")["mean"], other.effects("trend")["mean"], atol=1e-3)


@pytest.mark.parametrize("method", ["ml", "em"])
def test_the_components_add_up_to_eta(method):
    data = panel()
    fit = model_of("trend(per=kind) + seasonal(4, harmonics=1) + dynamic(x)", data).fit_mle(method)
    tables = {name: fit.effects(name) for name in ("trend", "seasonal", "dynamic")}
    assert list(tables["trend"]) == ["kind", "t", "mean", "sd", "lower", "upper"]
    assert list(tables["dynamic"])[:2] == ["t", "effect"]
    parts = {name: data.merge(table, how="left")["mean"] for name, table in tables.items()}
    total = fit.summary()["estimate"].iloc[0] + parts["trend"] + parts["seasonal"] + parts["dynamic"] * data["x"]
    np.testing.assert_allclose(fit.fitted("link"), total, atol=1e-4)
    assert tables["trend"]["mean"].mean() == pytest.approx(0, abs=1e-9)
    assert all((table["lower"] < table["upper"]).all() for table in tables.values())


@pytest.mark.parametrize(
    ("terms", "twin"),
    [
        ("trend()", walk),
        ("trend(order=2)", lambda t: walk(t, 2)),
        ("seasonal(4.5)", lambda t: season(t, 4.5, 2)),
        ("swing()", swing),
    ],
)
def test_prior_paths_have_the_twins_covariance(terms, twin):
    data = panel(units=1, times=14)
    spec, path = model_of(terms, data)._spec, twin(data["t"])
    term, draws = spec.latent[0], {spec.latent[0].sigma.name: np.full((20_000, 1), 0.3)}
    effects = contribution(term, {term.name: term.draw(draws, np.random.default_rng(0))})
    # What the starting values cannot reach.
    contrasts = np.linalg.svd(path.starts)[0][:, path.starts.shape[1] :]
    whitener = np.linalg.inv(np.linalg.cholesky(0.3**2 * contrasts.T @ path.covariance @ contrasts))
    np.testing.assert_allclose(np.cov(whitener @ (effects @ contrasts).T), np.eye(len(whitener)), atol=0.05)


def test_a_simulated_walk_has_its_sigma_and_the_intercept_as_its_mean():
    data = panel(units=1, times=1000)
    y = model_of("trend()", data).simulate({"beta": 5, "trend_sigma": 0.3, "sigma": 1e-9}, seed=1)["y"]
    assert y.mean() == pytest.approx(5)
    assert np.std(np.diff(y) / np.sqrt(np.diff(data["t"]))) == pytest.approx(0.3, rel=0.1)


def test_with_no_drift_a_simulation_is_the_plain_regression():
    data, values = panel(), {"beta": [1, 2], "trend_sigma": 0, "dynamic_sigma": 0, "sigma": 1e-9}
    simulated = model_of("trend() + dynamic(x)", data).simulate(values, seed=1)
    np.testing.assert_allclose(simulated["y"], 1 + 2 * data["x"], atol=1e-6)


@settings(max_examples=6)
@given(st.sampled_from(["poisson", "cumulative"]), st.integers(0, 99), st.integers(-3000, 3000))
def test_row_order_names_and_the_origin_of_time_do_not_matter(family, seed, shift):
    data = panel(family, 4, 14)
    moved = data.sample(frac=1, random_state=seed).assign(t=data["t"] + shift, unit=-data["unit"])
    model = model_of(EVERYTHING, data, family)
    other = model_of(EVERYTHING, moved.replace({"kind": {"p": "z"}}), family)
    assert other.priors == model.priors
    assert laplace_loglik(other) == pytest.approx(laplace_loglik(model))


def test_months_are_steps():
    data = panel("poisson", 4, 14)
    dated = data.assign(t=pd.date_range("2001-03-01", periods=14, freq="MS")[data["t"]])
    expected = laplace_loglik(model_of(EVERYTHING, data, "poisson"))
    assert laplace_loglik(model_of(EVERYTHING, dated, "poisson")) == pytest.approx(expected)


@settings(max_examples=6)
@given(st.sampled_from(["poisson", "cumulative"]), st.integers(1, 12))
def test_a_deleted_time_equals_a_blank_one_and_is_not_closed_up(family, time):
    data = panel(family, 4, 14, gaps=())
    deleted, blank = data[data["t"] != time], data.assign(y=data["y"].where(data["t"] != time))
    closed = deleted.assign(t=deleted["t"] - (deleted["t"] > time))
    models = [model_of(EVERYTHING, frame, family) for frame in (deleted, blank, closed)]
    found = [laplace_loglik(model, some_point(models[0]._spec)) for model in models]
    assert models[1].priors == models[0].priors
    assert found[1] == pytest.approx(found[0])
    assert found[2] != pytest.approx(found[0])


@settings(max_examples=6)
@given(st.floats(0.1, 30))
def test_stretching_time_rescales_a_walks_sigma(factor):
    data = panel("poisson", 4, 14)
    plain, stretched = (model_of("trend()", data.assign(t=data["t"] * c), "poisson") for c in (1, factor))
    assert laplace_loglik(stretched, [1, 0.3 / np.sqrt(factor)]) == pytest.approx(laplace_loglik(plain, [1, 0.3]))


def test_a_copy_of_every_unit_with_its_own_path_doubles_the_likelihood():
    data = panel("poisson", 3, 14)
    once, twice = (
        laplace_loglik(model_of("x + trend(per=unit)", frame, "poisson"), [1, 0.5, 0.3])
        for frame in (data, pd.concat([data, data.assign(unit=data["unit"] + 9)]))
    )
    assert twice == pytest.approx(2 * once)


@pytest.mark.parametrize("method", ["ml", "em"])
@pytest.mark.parametrize("scale", [1e-5, 1e5])
def test_the_responses_unit_and_origin_do_not_matter(method, scale):
    data = panel()
    plain, scaled = (
        model_of("trend() + dynamic(x)", data.assign(y=y)).fit_mle(method).summary()["estimate"]
        for y in (data["y"], scale * (data["y"] + 1000))
    )
    np.testing.assert_allclose(scaled / scale - [1000, 0, 0, 0, 0], plain, rtol=0.005)


def test_diffuse_and_proper_likelihoods_are_not_compared():
    small, large = (model_of(terms).fit_mle() for terms in ("x", "x + trend()"))
    with pytest.raises(bp.InputError, match="diffuse"):
        bp.lr_test(small, large)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("seasonal(1.5)", r"seasonal\(1.5\) needs a period of at least 2"),
        ("seasonal(-12)", "period of at least 2"),
        ("seasonal()", "period of at least 2"),
        ("seasonal(4, harmonics=3)", "`harmonics` must be a whole number from 1 to 2"),
        ("seasonal(365.25)", "182 harmonics"),
        ("seasonal(24)", r"too few distinct times .* seasonal\(24\)|seasonal\(24\) cannot be told apart"),
        ("trend(order=3)", "`order` must be 1 or 2"),
        ("trend(step=2)", "no option 'step'"),
        ("trend(per=t)", "two or more times within a level of t"),
        ("trend(per=nowhere)", "nowhere"),
        ("dynamic(one)", "one is constant"),
        ("dynamic()", "needs a covariate"),
        ("dynamic(1)", r"dynamic\(1\) .*covariate.*use trend\(\)"),
        ("dynamic(y)", "response y is also a covariate"),
        ("seasonal(4) + seasonal(7)", "share the name 'seasonal'"),
        ("trend() + trend(name='other')", r"trend\(name='other'\) and trend\(\) cannot be told apart"),
        ("trend(per=unit) + (1 | unit)", "effects of unit cannot be told apart"),
        ("trend(per=kind) + kind", r"trend\(per=kind\) cannot be told apart from .*kind"),
        ("trend(order=2) + t", r"trend\(order=2\) cannot be told apart from .*t"),
        ("seasonal(4) + seasonal(2, name='other')", r"cannot be told apart from seasonal\(4\)"),
        ("seasonal(4) + C(quarter)", r"seasonal\(4\) cannot be told apart from .*quarter"),
        ("dynamic(x) + dynamic(x, name='other')", "cannot be told apart"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(bp.InputError, match=message):
        model_of(terms, panel().assign(one=3.0, quarter=lambda frame: frame["t"] % 4))


def test_a_smooth_trend_needs_whole_steps():
    with pytest.raises(bp.InputError, match=r"trend\(order=2\) needs whole steps.*step="):
        model_of("trend(order=2)", panel().replace({"t": {7: 7.5}}))


@pytest.mark.parametrize("method", ["ml", "em"])
def test_a_shared_trend_beside_each_levels_own_has_one_intercept(method):
    data = panel()
    fit = model_of("trend() + trend(per=kind, name='own')", data).fit_mle(method)
    assert np.isfinite(fit.loglik)
    assert fit.summary()["estimate"].iloc[0] == pytest.approx(data["y"].mean(), abs=1e-3)
