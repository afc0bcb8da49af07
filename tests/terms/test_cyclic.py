"""cyclic(), and the parts of dates in formulas."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import bayes_panels as bp
from bayes_panels.parameters.backend import NUMPY
from tests.crossed_twin import circular, model_of, unbalanced

DATED = "y ~ cyclic(hour(t), mean=harmonics(1)) + cyclic(weekday(t), cov='iid') + (1 | year(t)) + (1 | site)"


def readings(zone="Europe/London"):
    rng, times = np.random.default_rng(0), pd.date_range("2019-01-01", "2022-12-31 23:00", freq="29h", tz=zone)
    frame = pd.DataFrame({"site": np.repeat(list("abcd"), len(times)), "t": times.append([times] * 3)})
    clock = frame["t"].dt
    y = 3 * np.cos(clock.hour * np.pi / 12) + np.sin(clock.hour * np.pi / 6) + (clock.day_of_week > 4) + clock.year % 2
    return frame.assign(y=y + frame["site"].map({"a": 0, "b": 2, "c": -1, "d": 1}) + rng.normal(size=len(frame)))


def gaussian(formula, data, **options):
    return bp.Model(formula, data, family="gaussian", **options)


@given(st.integers(2, 30), st.sampled_from(["ar", "free", "iid"]), st.integers(0, 99))
def test_the_prior_has_the_stated_circular_covariance(period, cov, seed):
    data = pd.DataFrame({"h": np.arange(3 * period) % period, "y": np.arange(3 * period) % 4})
    spec = gaussian(f"y ~ cyclic(h, {period}, cov='{cov}')", data)._spec
    flat = np.random.default_rng(seed).uniform(0.05, 0.99, len(spec.labels))
    values, term = spec.unflatten(flat), spec.latent[0]
    precision = term.precision(NUMPY, values)[0][term.precision_entries()[:, 0]]
    expected = circular(dict(zip(spec.labels, flat, strict=True)), period)
    np.testing.assert_allclose(term.rotation / precision @ term.rotation.T, expected, atol=1e-10)
    np.testing.assert_allclose(term.covariances(values)[0], expected[0, : period // 2 + 1], atol=1e-10)


def test_a_free_covariance_is_reported_by_distance_and_is_positive_semidefinite():
    model = model_of(unbalanced(), "free", smooth=True)
    assert [label for label in model.priors if label.startswith("h_")] == [f"h_spectrum[{j}]" for j in (2, 3, 4)]
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        fit = model.fit_mle()
    table = fit.summary()
    by_distance = table.loc[[f"h_cov[{k}]" for k in range(5)], "estimate"].to_numpy()
    assert np.linalg.eigvalsh(linalg.circulant(by_distance[[0, 1, 2, 3, 4, 3, 2, 1]]))[0] > -1e-12
    assert table.loc["h_cov[0]", "se"] > 0 and fit.aic == pytest.approx(2 * (len(model.priors) - fit.loglik))
    everything = table["estimate"].to_dict()
    by_cov = {label: value for label, value in everything.items() if "spectrum" not in label}
    np.testing.assert_allclose(model.simulate(by_cov, 1)["y"], model.simulate(everything, 1)["y"], atol=1e-5)
    with pytest.raises(bp.InputError, match="not positive semidefinite"):
        model.simulate(by_cov | {"h_cov[1]": 50})


def test_harmonics_written_by_hand_also_leave_the_free_covariance():
    model = gaussian("y ~ cos(pi * h / 4) + sin(pi * h / 4) + cyclic(h, 8, cov='free')", unbalanced())
    assert "h_spectrum[1]" not in model.priors and "h_spectrum[2]" in model.priors
    assert "h_spectrum[0]" in gaussian("y ~ 0 + cyclic(h, 8, cov='free')", unbalanced()).priors


def test_a_level_that_is_never_seen_is_predicted_by_its_neighbours():
    data = readings(None)
    data.loc[data["t"].dt.hour == 1, "y"] = np.nan
    hours = gaussian("y ~ cyclic(hour(t)) + (1 | site)", data).fit_mle().effects("hour").set_index("hour")
    assert hours.loc[1, "mean"] == pytest.approx(hours.loc[[0, 2], "mean"].mean(), abs=0.05)
    assert hours["sd"].idxmax() == 1


def test_parts_of_dates_equal_columns_made_from_the_local_clock():
    data = readings()
    columns = data.assign(hour=data["t"].dt.hour, weekday=data["t"].dt.day_of_week, year=data["t"].dt.year)
    plain = DATED.replace("hour(t)", "hour, 24").replace("weekday(t)", "weekday, 7").replace("year(t)", "year")
    options = {"time": "t", "unit": "site"}
    fit, expected = gaussian(DATED, data, **options).fit_mle(), gaussian(plain, columns, **options).fit_mle()
    pd.testing.assert_frame_equal(fit.summary(), expected.summary())
    pd.testing.assert_frame_equal(fit.effects("year"), expected.effects("year"))
    in_utc = gaussian(DATED, data.assign(t=data["t"].dt.tz_convert("UTC")), **options).fit_mle()
    assert in_utc.loglik < fit.loglik - 10
    as_objects = gaussian(DATED, data.assign(t=data["t"].astype(object))).fit_mle()
    assert as_objects.loglik == pytest.approx(fit.loglik)


def test_forecasts_for_future_hours_new_years_and_new_sites():
    fit = gaussian(DATED, readings(), time="t", unit="site", step="hour").fit_mle()
    assert len(fit.forecast(horizon=30, seed=1).summary()) == 4 * 30
    times = pd.to_datetime(["2023-07-03 00:00", "2023-07-03 12:00"]).tz_localize("Europe/London")
    future = pd.DataFrame({"site": ["a", "a", "new", "new"], "t": times.append(times)})
    forecast, estimates = fit.forecast(future, seed=1), fit.summary()["estimate"]
    table, hours = forecast.summary(), fit.effects("hour")["mean"]
    assert table["mean"][0] - table["mean"][1] == pytest.approx(hours[0] - hours[12], abs=0.02)
    assert forecast.effects("year")["sd"].item() == pytest.approx(estimates["year_sd[Intercept]"], rel=0.05)
    assert list(forecast.effects("hour")["hour"]) == [0, 12] and table["sd"][2] > table["sd"][0]
    in_utc = fit.forecast(future.assign(t=future["t"].dt.tz_convert("UTC")), seed=1)
    np.testing.assert_array_equal(in_utc.draws, forecast.draws)


def test_months_run_from_one_and_a_matrix_follows_them():
    basis = np.arange(1.0, 13) ** 2
    data = readings(None).assign(y=lambda d: d["y"] + d["t"].dt.month ** 2 + np.sin(d["t"].dt.month))
    fit = gaussian("y ~ cyclic(month(t), cov='iid', mean=B)", data, arrays={"B": basis}).fit_mle()
    assert fit.summary().loc["beta[month_B1]", "estimate"] == pytest.approx(1, abs=0.02)
    table = fit.effects("month")
    assert list(table["month"]) == list(range(1, 13))
    np.testing.assert_allclose(table["mean"], basis, atol=2.5)


@pytest.mark.parametrize(
    ("family", "terms"),
    [(name, "cyclic(h, 12)") for name in ("poisson", "negative_binomial", "bernoulli", "cumulative", "categorical")]
    + [("cumulative", "cs(cyclic(h, 12, mean=harmonics(1)))")],
)
@pytest.mark.filterwarnings("ignore::bayes_panels.ConvergenceWarning")
def test_every_family_recovers_a_profile(family, terms):
    rng, h = np.random.default_rng(0), np.arange(3000) % 12
    truth = np.cos(np.arange(12) * np.pi / 6) + 0.4 * np.sin(np.arange(12) * np.pi / 3)
    latent = truth[h] + rng.logistic(size=len(h))
    y = {"bernoulli": 1 * (latent > 0)} | dict.fromkeys(["cumulative", "categorical"], np.digitize(latent, [-1, 1]))
    data = pd.DataFrame({"h": h, "y": y.get(family, rng.poisson(np.exp(truth[h]) * rng.gamma(8, 1 / 8, len(h))))})
    fit = bp.Model(f"y ~ {terms}", data, family=family).fit_mle()
    assert np.corrcoef(fit.effects("h")["mean"].iloc[-12:], truth)[0, 1] > 0.95
    assert len(fit.forecast(pd.DataFrame({"h": [0, 12, 5]}), seed=1).summary()) == 3
    assert len(fit.plot("h").axes) == 2 * len(fit.effects("h")) // 12
    plt.close("all")


def test_variance_shares_follow_the_estimates():
    fit = gaussian("y ~ cyclic(h, 8, cov='iid') + (1 | g) + x", unbalanced()).fit_mle()
    e, data = fit.summary()["estimate"], unbalanced().dropna()
    parts = [
        e["g_sd[Intercept]"] ** 2,
        e["h_sd"] ** 2 * 7 / 8,
        e["beta[x]"] ** 2 * data["x"].var(ddof=0),
        e["sigma"] ** 2,
    ]
    shares = fit.variance_shares()["mean"]
    assert list(shares.index) == ["g", "h", "fixed effects", "residual"]
    np.testing.assert_allclose(shares, np.divide(parts, sum(parts)))
    np.testing.assert_allclose([bar.get_width() for bar in fit.plot("shares").axes[0].patches], shares)
    plt.close("all")


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("cyclic(h, 6)", r"h is 7 in row \d+ of the data, which is off the circle"),
        ("cyclic(h - 1, 8)", "is -1 in row"),
        ("cyclic(h / 2, 8)", "off the circle"),
        ("cyclic(h)", "needs a whole period"),
        ("cyclic(h, 7.5)", "needs a whole period"),
        ("cyclic(h, 8, cov='toeplitz')", "no covariance 'toeplitz'"),
        ("cyclic(h, 8, mean='free')", "free mean leaves the covariance unidentified"),
        ("C(h) + cyclic(h, 8)", "free mean, which leaves the covariance"),
        ("cyclic(h, 8, cov='free', mean=poly(6))", "free mean, which leaves the covariance"),
        ("cyclic(h, 8, mean=poly(8))", r"poly\(1\) to poly\(7\)"),
        ("cyclic(h, 8, mean=B)", "a name in `arrays`"),
        ("cyclic(h, 8) + (1 | h)", "share the name 'h'"),
        ("x:cyclic(h, 8)", "term of its own"),
        ("cyclic(0 * h, 8)", "two or more values"),
        ("cyclic(hour(x))", r"hour\(\) needs dates, but 'x'"),
        ("(1 | year(x))", r"year\(\) needs dates, but 'x'"),
        ("cyclic(period=8)", "needs a column first"),
    ],
)
def test_bad_input_is_named(terms, message):
    with pytest.raises(bp.InputError, match=message):
        gaussian(f"y ~ {terms}", unbalanced())


def test_two_fixed_cycles_have_labels_of_their_own_and_a_clash_is_refused():
    data = unbalanced()
    assert {"beta[h4_cos1]", "beta[h8_sin1]"} < set(gaussian("y ~ harmonics(h, 4) + harmonics(h, 8)", data).priors)
    with pytest.raises(bp.InputError, match=r"Two parameters have the label beta\[h_cos1\]"):
        gaussian("y ~ harmonics(h, 4, name='h') + cyclic(h, 8, mean=harmonics(1))", data)


@pytest.mark.parametrize("kind", ["arrow", "object"])
def test_future_dates_of_any_type_are_read_in_the_fitted_zone(kind):
    def held(times):
        return times.astype(object if kind == "object" else f"timestamp[us, tz={times.dt.tz}][pyarrow]")

    data = readings("Asia/Shanghai")
    fit = gaussian("y ~ cyclic(hour(t))", data.assign(t=held(data["t"]))).fit_mle()
    future = pd.DataFrame({"t": held(pd.Series(pd.to_datetime(["2030-01-01 02:00"], utc=True)))})
    assert fit.forecast(future, seed=1).effects("hour")["hour"].item() == 10


def test_predictions_need_no_time_that_the_mean_ignores_and_a_spline_may_end_before_the_rows():
    data = unbalanced().assign(t=range(90))
    assert len(gaussian("y ~ (1 | g)", data, time="t").fit_mle().predict(pd.DataFrame({"g": [1, 2]}))) == 2
    fitted = gaussian("y ~ bs(t, df=4)", data.assign(y=data["y"].mask(data["t"] == 89))).fit_mle().fitted()
    assert fitted.isna().tolist() == [False] * 89 + [True]
