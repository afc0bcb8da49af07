"""The series with its fitted path and forecast fan, and the path alone."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests import dense
from tests.support import case_mle, case_posterior


def drawn(axes):
    return {artist.get_label(): artist for artist in [*axes.lines, *axes.collections]}


def heights(band):
    return np.concatenate([path.vertices[:, 1] for path in band.get_paths()])


@pytest.mark.parametrize("fitted", [case_posterior, case_mle])
def test_the_figure_shows_the_fit_and_the_forecast(fitted):
    fit = fitted("boat race winners")
    forecast = fit.forecast(horizon=3, seed=1)
    (axes,) = forecast.plot().axes
    parts, table = drawn(axes), forecast.summary()
    np.testing.assert_allclose(
        parts["fitted mean"].get_xydata(), np.c_[bp.datasets.load("boat_race")["year"], fit.fitted()]
    )
    np.testing.assert_allclose(parts["forecast mean"].get_xydata(), table[["year", "mean"]])
    fan = heights(parts["90% forecast of the probability"])
    assert 0 < fan.min() < table["mean"].min() < table["mean"].max() < fan.max() < 1
    assert axes.get_xlabel() == "year"


def test_successes_are_shown_as_shares_in_the_order_of_time():
    data = dense.series("binomial", level=0).sample(frac=1, random_state=0)
    fit = bp.Model("y | trials(n) ~ x + ar1()", data, family="binomial", time="t").fit_mle()
    (axes,) = fit.plot("series").axes
    np.testing.assert_allclose(drawn(axes)["fitted mean"].get_ydata(), (fit.fitted() / data["n"]).sort_index())


@pytest.mark.parametrize(
    "times",
    [
        None,
        pd.date_range("2020-01-01", periods=40, freq="MS"),
        pd.date_range("2020-03-01", periods=40, tz="Europe/Paris"),
        pd.period_range("2020Q1", periods=40, freq="Q"),
        pd.to_timedelta(np.arange(40), unit="h"),
        pd.Categorical(range(40), range(42), ordered=True),
    ],
    ids=["none", "dates", "zone", "periods", "durations", "categories"],
)
def test_any_kind_of_time_renders_with_the_fan_after_the_data(times):
    data = dense.series(level=2).assign(t=times)
    fit = bp.Model("y ~ 1 + ar1()", data, family="poisson", time=None if times is None else "t").fit_mle()
    figure = fit.forecast(horizon=2, seed=1).plot()
    figure.draw_without_rendering()
    parts = drawn(figure.axes[0])
    x = np.concatenate([parts[name].get_xydata()[:, 0] for name in ("fitted mean", "forecast mean")])
    assert len(x) == 42
    assert (np.diff(x) > 0).all()


def test_each_unit_has_a_panel():
    data = dense.series("poisson", np.tile(np.arange(20), 3), level=2, groups=np.repeat(list("abc"), 20))
    fit = bp.Model("y ~ 1 + ar1(per=g)", data, family="poisson", time="t", unit="g").fit_mle()

    def titles(figure):
        return [axes.get_title() or axes.get_title("left") for axes in figure.axes if axes.lines]

    assert titles(fit.plot("series")) == titles(fit.plot("ar1")) == ["g a", "g b", "g c"]
    assert titles(fit.forecast(horizon=2, seed=1).plot(units=["c"])) == ["g c"]
    np.testing.assert_allclose(
        drawn(fit.plot("ar1").axes[1])["fitted mean"].get_ydata(), fit.effects("ar1")["mean"][20:40]
    )
    with pytest.raises(bp.InputError, match="no unit 'z'"):
        fit.plot("series", units=["z"])


def test_a_forecast_has_a_fair_share_of_its_plot():
    rows = pd.DataFrame({"t": range(500), "y": np.random.default_rng(0).poisson(np.linspace(200, 5, 500))})
    (axes,) = bp.Model("y ~ s(t)", rows, family="poisson", time="t").fit_mle().forecast(horizon=10, seed=1).plot().axes
    assert 455 < axes.get_xlim()[0] < 461 and 509 < axes.get_xlim()[1] < 512
    assert rows["y"][460:].max() < axes.get_ylim()[1] < 50


def test_the_envelope_of_the_normal_plot_holds_its_share_of_points():
    inside = []
    for seed in range(12):
        rows = pd.DataFrame({"y": np.random.default_rng(seed).normal(size=150), "s": 1.0})
        axes = bp.Model("y | se(s) ~ 1", rows, family="gaussian").fit_mle().plot().axes[3]
        inside += [axes.collections[0].get_paths()[0].contains_points(axes.lines[0].get_xydata()[1:-1]).mean()]
        plt.close("all")
    assert 0.93 < np.mean(inside) < 1
