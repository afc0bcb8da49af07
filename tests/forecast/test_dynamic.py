"""Forecasts of components and categories, and the lagged response fed back."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_panels as bp
from tests.state_twin import LEVELS, assert_moments, model_of, nominal_chances, ordinal_chances, panel

pytestmark = pytest.mark.filterwarnings("ignore:.*add no likelihood")
CHANCES = [f"P({level})" for level in LEVELS]
NEAR = 4.5 * 0.5 / np.sqrt(4000)  # Monte Carlo errors of a share


def worded(data):
    return data.assign(y=pd.Categorical.from_codes(data["y"], LEVELS, ordered=True))


def chain(family, units=4, times=60):
    """Each response leans towards the one before. Units end at different times, and have a gap."""
    rng, y = np.random.default_rng(0), np.zeros((times, units), int)
    for t in range(1, times):
        if family == "poisson":
            y[t] = rng.poisson(np.exp(0.2 + 0.6 * np.log1p(y[t - 1])))
        else:
            y[t] = np.digitize(
                1.5 * y[t - 1] + rng.logistic(size=units), [0.7] if family == "bernoulli" else [0.6, 2.4]
            )
    t, unit = np.divmod(np.arange(y.size), units)
    frame = pd.DataFrame({"unit": unit, "t": t, "x": rng.normal(size=y.size), "y": y.ravel()})
    return frame[(t < times - unit) & (t != 20)]


@cache
def gaussian_fit():
    return model_of("trend() + seasonal(4, harmonics=1) + dynamic(x) + (1 | unit)").fit_mle()


@cache
def ordinal_fit():
    return model_of("dynamic(x) + cs(trend()) + (1 | unit)", worded(panel("cumulative", 16)), "cumulative").fit_mle()


def next_rows(times=(20, 21, 22), units=(0, 1)):
    return pd.DataFrame([(u, t, np.cos(u + t)) for u in units for t in times], columns=["unit", "t", "x"])


def test_components_add_up_to_the_forecast_and_walks_spread_with_time():
    fit, future = gaussian_fit(), next_rows()
    forecast, estimates = fit.forecast(future, seed=1), fit.summary()["estimate"]
    names = ("trend", "seasonal", "dynamic", "unit")
    parts = {name: future.merge(forecast.effects(name), how="left")["mean"] for name in names}
    total = estimates.iloc[0] + parts["trend"] + parts["seasonal"] + parts["dynamic"] * future["x"] + parts["unit"]
    np.testing.assert_allclose(forecast.summary()["mean"], total, atol=5 * fit.summary()["se"].iloc[0] / np.sqrt(4000))
    for name, label in (("trend", "trend_sigma"), ("dynamic", "dynamic_sigma[x]")):
        last, ahead = fit.effects(name).iloc[-1], forecast.effects(name)
        assert list(ahead) == list(last.index)
        assert_moments(ahead, last["mean"], np.sqrt(last["sd"] ** 2 + np.arange(1, 4) * estimates[label] ** 2))


@pytest.mark.parametrize("family", ["cumulative", "categorical"])
def test_a_forecast_has_a_chance_for_each_level(family):
    fit, future = model_of("x", worded(panel(family)), family).fit_mle(), next_rows().iloc[::-1]
    beta, x, forecast = fit.summary()["estimate"].to_numpy(), future[["x"]].to_numpy(), fit.forecast(future, seed=1)
    table = forecast.summary()
    if family == "cumulative":
        expected = ordinal_chances(beta[:2] - beta[2] * x)
        np.testing.assert_allclose(table["mean"], expected @ [1, 2, 3])
    else:
        expected = nominal_chances(beta[::2] + beta[1::2] * x)
        assert list(table) == ["unit", "t", *CHANCES]
    np.testing.assert_allclose(table[CHANCES], expected)
    np.testing.assert_allclose((forecast.draws.to_numpy()[0, :, :, None] == LEVELS).mean(axis=0), expected, atol=NEAR)


def test_a_new_units_chances_average_over_the_population():
    fit = model_of("(1 | unit)", worded(panel("cumulative", 12)), "cumulative").fit_mle()
    *cuts, sd = fit.summary()["estimate"]
    expected = ordinal_chances(cuts - sd * stats.norm.ppf(np.arange(0.5, 500) / 500)[:, None]).mean(axis=0)
    found = fit.forecast(next_rows([20], [99]), seed=1).summary()[CHANCES]
    np.testing.assert_allclose(found.iloc[0], expected, atol=NEAR / 3)


@pytest.mark.parametrize("family", ["cumulative", "categorical", "bernoulli"])
def test_a_lagged_category_is_a_markov_chain(family):
    data = chain(family).sample(frac=1, random_state=0)
    pairs = data.merge(data.assign(t=data["t"] + 1), on=["unit", "t"], suffixes=("", "_before"))
    fit = model_of("lag(y)", data if family == "bernoulli" else worded(data), family).fit_mle()
    beta = fit.summary()["estimate"].to_numpy()
    if family == "cumulative":
        assert list(fit.summary().index[2:]) == ["beta[lag(y)[T.middle]]", "beta[lag(y)[T.high]]"]
        moves = ordinal_chances(beta[:2] - np.append(0, beta[2:])[:, None])
    else:
        moves = pd.crosstab(pairs["y_before"], pairs["y"], normalize="index").to_numpy()
    assert fit.nobs == len(pairs)
    assert fit.loglik == pytest.approx(np.log(moves[pairs["y_before"], pairs["y"]]).sum())

    forecast, last = fit.forecast(horizon=3, seed=1), data.sort_values("t").groupby("unit").last()
    table = forecast.summary()
    assert list(table["t"]) == [end + step for end in last["t"] for step in (1, 2, 3)]
    found = np.column_stack([1 - table["mean"], table["mean"]]) if family == "bernoulli" else table[CHANCES].to_numpy()
    for step in (1, 2, 3):
        expected = np.linalg.matrix_power(moves, step)[last["y"]]
        np.testing.assert_allclose(found[step - 1 :: 3], expected, atol=1e-5 if step == 1 else NEAR / 2)
    paths = forecast.draws.to_numpy()[0]
    assert np.mean(paths[:, 0] == paths[:, 1]) == pytest.approx(moves[last["y"].iloc[0]] @ np.diag(moves), abs=NEAR)


def test_a_lagged_count_is_fed_back():
    data, counts = chain("poisson"), np.arange(60)
    fit = model_of("log1p(lag(y))", data, "poisson").fit_mle()
    intercept, slope = fit.summary()["estimate"]
    means, last = np.exp(intercept + slope * np.log1p(counts)), data.groupby("unit")["y"].last()
    moves, table = stats.poisson.pmf(counts, means[:, None]), fit.forecast(horizon=2, seed=1).summary()
    np.testing.assert_allclose(table["mean"][::2], means[last])
    second = (moves @ moves)[last]
    assert_moments(table[1::2], second @ counts, np.sqrt(second @ counts**2 - (second @ counts) ** 2), paths=2500)


def test_a_lag_in_an_interaction_is_fed_back_with_each_rows_covariate():
    data = chain("bernoulli")
    fit = model_of("x * lag(y)", data, "bernoulli").fit_mle()
    a, b, c, d = fit.summary()["estimate"]
    future = pd.DataFrame({"unit": [1, 0, 0, 1], "t": [60, 61, 60, 59], "x": [4.0, -4.0, 1.0, -1.0]})
    after = special.expit(a + (b + d * np.arange(2)) * future[["x"]].to_numpy() + c * np.arange(2))
    first = after[[3, 2], data.groupby("unit")["y"].last()[[1, 0]]]
    expected = [*(after[:2, 0] * (1 - first) + after[:2, 1] * first), *first[::-1]]
    np.testing.assert_allclose(fit.forecast(future, seed=1).summary()["mean"], expected, atol=NEAR / 2)


def test_a_lagged_number_with_a_trend_follows_its_recursion():
    fit = model_of("lag(y) + trend()", panel(gaps=())).fit_mle()
    intercept, slope = fit.summary()["estimate"][:2]
    level, last = intercept + fit.effects("trend")["mean"].iloc[-1], panel(gaps=()).groupby("unit")["y"].last()
    table = fit.forecast(horizon=2, seed=1).summary()
    first = level + slope * last.to_numpy()
    expected = np.column_stack([first, level + slope * first]).ravel()
    np.testing.assert_array_less(np.abs(table["mean"] - expected), 5 * table["sd"] / np.sqrt(4000))


def test_a_simulation_feeds_its_own_responses_back():
    data = chain("bernoulli").sort_values(["unit", "t"])
    y = model_of("lag(y)", data, "bernoulli").simulate({"beta": [40, -80]}, seed=1)["y"]
    follows = data.groupby("unit")["t"].diff() == 1
    assert (y != y.shift())[follows].all()
    assert (y == data["y"])[~follows].all()


def test_a_unit_that_ended_early_reads_the_shared_path_at_its_own_times():
    data = panel().query("unit > 0 or t < 10")
    fit = model_of("trend() + seasonal(4, harmonics=1)", data).fit_mle()
    forecast = fit.forecast(horizon=3, seed=1)
    assert list(forecast.summary()["t"][:6]) == [10, 11, 12, 20, 21, 22]
    past, ahead = fit.effects("trend").set_index("t"), forecast.effects("trend").set_index("t")
    assert_moments(ahead.loc[[10, 12]], *past.loc[[10, 12], ["mean", "sd"]].to_numpy().T, paths=2000)
    assert ahead["mean"][11] == pytest.approx(past["mean"][[10, 12]].mean(), abs=5 * ahead["sd"][11] / np.sqrt(4000))


@pytest.mark.parametrize("family", ["cumulative", "bernoulli", "poisson"])
def test_future_responses_are_never_read(family):
    fit = model_of("x + lag(y) + trend()", chain(family, 2, 40), family).fit_mle()
    future = next_rows([40, 41, 42], [0])
    plain = fit.forecast(future, seed=1).draws
    for corrupt in (1, 999, np.nan, "nonsense"):
        np.testing.assert_array_equal(fit.forecast(future.assign(y=corrupt), seed=1).draws, plain)


@pytest.mark.parametrize(
    ("terms", "future", "message"),
    [
        ("lag(y)", next_rows([22]), r"lag\(y\) needs the step before"),
        ("lag(y)", next_rows([20], [99]), r"lag\(y\) needs the step before"),
        ("trend(per=unit)", next_rows([20], [99]), r"new level of unit, and trend\(per=unit\)"),
        ("trend(order=2)", next_rows([20.5]), r"trend\(order=2\) moves in whole steps"),
        ("dynamic(x)", next_rows().drop(columns="x"), "lack the column 'x'"),
        ("dynamic(x)", next_rows().assign(x=np.nan), "x"),
    ],
)
def test_bad_future_rows(terms, future, message):
    fit = model_of(terms).fit_mle()
    with pytest.raises(bp.InputError, match=message):
        fit.forecast(future)


@pytest.mark.parametrize(("name", "panels"), [("trend", 2), ("dynamic", 1)])
def test_a_components_plot_draws_its_past_and_its_forecast(name, panels):
    fit = ordinal_fit()
    forecast = fit.forecast(next_rows(), seed=1)
    for figure, sources in ((fit.plot(name), [fit]), (forecast.plot(name), [fit, forecast])):
        figure.canvas.draw()
        assert len(figure.axes) == panels
        for line, source in zip(figure.axes[0].lines, sources, strict=False):
            table = source.effects(name)
            np.testing.assert_allclose(line.get_ydata(), table["mean"][: len(table) // panels])


@pytest.mark.parametrize("units", [None, [0, 5]])
def test_the_plot_of_categories_draws_each_levels_chance(units):
    fit = ordinal_fit()
    figure, data = fit.forecast(next_rows(), seed=1).plot(units=units), fit.model._data
    figure.canvas.draw()
    lines, rows = {line.get_label(): line for line in figure.axes[0].lines}, data["unit"] <= (0 if units else 99)
    for level in LEVELS:
        expected = fit.fitted()[level][rows].groupby(data["t"]).mean()
        np.testing.assert_allclose(lines[f"y = {level}"].get_ydata(), expected)


@pytest.mark.parametrize("family", ["cumulative", "categorical"])
def test_the_default_plot_of_categories_draws(family):
    figure = model_of("x", worded(panel(family)), family).fit_mle().plot()
    figure.canvas.draw()
    assert all(axes.has_data() for axes in figure.axes)


def test_a_blank_last_response_is_refused_with_a_remedy_that_works():
    data = chain("bernoulli", 1)
    fit = model_of("lag(y)", data.assign(y=data["y"].mask(data["t"] == 59)), "bernoulli").fit_mle()
    with pytest.raises(bp.InputError, match="remove those rows and refit"):
        fit.forecast(horizon=1)
    shorter = model_of("lag(y)", data[data["t"] < 59], "bernoulli").fit_mle()
    assert list(shorter.forecast(horizon=2, seed=1).summary()["t"]) == [59, 60]
