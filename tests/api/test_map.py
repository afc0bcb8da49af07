"""Borders from outlines, and results drawn on them."""

import functools
import gzip
import json
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely

import bayes_panels as bp

pytestmark = [pytest.mark.usefixtures("empty_folder"), pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning")]
# 2 touches 1 along a side and 3 at a corner, 4 fills a hole in 1, and 5 is an island in two pieces.
SHAPES = [
    (1, shapely.box(0, 0, 3, 3) - shapely.box(1, 1, 2, 2)),
    (2, shapely.box(3, 0, 6, 3)),
    (3, shapely.box(6, 3, 9, 6)),
    (4, shapely.box(1, 1, 2, 2)),
    (5, shapely.box(0, 3.5, 1, 4)),
    (5, shapely.box(0, 5, 1, 6)),
]
GEOJSON = {
    "type": "FeatureCollection",
    "features": [
        {"type": "Feature", "properties": {"code": code, "land": "x"}, "geometry": shape.__geo_interface__}
        for code, shape in SHAPES
    ],
}


def areas():
    return bp.Map(GEOJSON, "code")


def rows():
    """Two age groups in four of the areas, in no order."""
    table = pd.MultiIndex.from_product(
        [[1, 2, 3, 4], ["old", "young"], pd.date_range("2024-01-01", periods=8, freq="MS")],
        names=["area", "age", "month"],
    ).to_frame(index=False)
    rng = np.random.default_rng(0)
    table["people"] = np.where(table["age"] == "old", 100, 400) * table["area"]
    table["cases"] = rng.poisson(table["people"] * np.exp(rng.normal(-3, 0.4, len(table))))
    return table.sample(frac=1, random_state=0)


@functools.cache
def fit():
    formula = "cases ~ age + offset(log(people)) + ar1(per=area, graph='W')"
    options = {"time": "month", "unit": ["area", "age"], "arrays": {"W": areas()}}
    return bp.Model(formula, rows(), family="poisson", **options).fit_mle("laplace")


def drawn(figure):
    """The values of the areas 1 to 5, by the panel's title."""
    return {axes.get_title(): np.ma.filled(axes.collections[0].get_array(), np.nan) for axes in figure.axes[:-1]}


def pairs(borders):
    return borders.fillna("").to_numpy().tolist()


def test_neighbours_touch_and_an_island_is_declared():
    assert pairs(areas().borders()) == [["1", "2"], ["1", "4"], ["2", "3"], ["5", ""]]
    assert pairs(areas().borders(0.6)) == [["1", "2"], ["1", "4"], ["1", "5"], ["2", "3"]]


def test_a_file_a_dictionary_and_a_table_give_one_map(tmp_path):
    (tmp_path / "areas.geojson.gz").write_bytes(gzip.compress(json.dumps(GEOJSON).encode()))
    table = pd.DataFrame(SHAPES, columns=["code", "geometry"])
    sources = [
        tmp_path / "areas.geojson.gz",
        table.set_index("code"),
        table.assign(geometry=[s.wkt for _, s in SHAPES]),
    ]
    assert all(pairs(bp.Map(source, "code").borders()) == pairs(areas().borders()) for source in sources)
    assert "4 areas, labelled by code" in repr(bp.Map(GEOJSON | {"features": GEOJSON["features"][:4]}))


def test_outlines_with_gaps_between_them_are_noticed():
    shrunk = pd.DataFrame([(code, shape.buffer(-0.01)) for code, shape in SHAPES], columns=["code", "geometry"])
    with pytest.warns(bp.ModelWarning, match="5 of the map's 5 areas touch no other"):
        bp.Map(shrunk, "code").borders()
    assert pairs(bp.Map(shrunk, "code").borders(0.05)) == pairs(areas().borders())


def test_glasgows_outlines_give_its_borders():
    found = bp.Map(bp.datasets.load("glasgow_zones"), "IZ").borders()
    assert sorted(map(sorted, pairs(found))) == pairs(bp.datasets.load("glasgow_borders"))


def test_a_rate_pools_the_rows_of_an_area():
    sums = rows().assign(mean=fit().fitted()).query("month.dt.month == 3").groupby("area")[["mean", "people"]].sum()
    figure = areas().plot(fit(), at="2024-03-01")
    np.testing.assert_allclose(drawn(figure)["month 2024-03-01"], [*sums["mean"] / sums["people"], np.nan])
    assert figure.axes[-1].get_ylabel() == "fitted mean of cases / people"
    assert list(drawn(areas().plot(fit())))[::5] == ["month 2024-01-01", "month 2024-08-01"]
    assert list(drawn(areas().plot(fit(), by="age"))) == ["age old", "age young"]


def test_effects_cover_the_areas_without_data():
    expected = fit().effects("ar1").query("month.dt.month == 8")["mean"]
    figure = areas().plot(fit(), "ar1", at=[pd.Timestamp("2024-08-01")])
    np.testing.assert_allclose(drawn(figure)["month 2024-08-01"], expected)


def test_a_forecast_is_drawn_as_rates_and_its_totals_as_means():
    future = rows().query("month.dt.month == 8").assign(month=pd.Timestamp("2024-09-01"))
    forecast = fit().forecast(future, seed=1)
    sums = future.assign(mean=forecast.summary()["mean"]).groupby("area")[["mean", "people"]].sum()
    np.testing.assert_allclose(drawn(areas().plot(forecast))["month 2024-09-01"][:4], sums["mean"] / sums["people"])
    np.testing.assert_allclose(drawn(areas().plot(forecast.total("area")))[""][:4], sums["mean"])
    np.testing.assert_allclose(
        drawn(areas().plot(forecast, "ar1"))["month 2024-09-01"][:4], forecast.effects("ar1")["mean"]
    )


def test_each_value_colours_its_own_area_and_a_hole_shows_the_area_in_it():
    backwards = bp.Map(GEOJSON | {"features": GEOJSON["features"][::-1]}, "code")
    figure = backwards.plot(pd.Series({4: -1.0, 1: 1.0, 2: 0.5}))
    figure.canvas.draw()
    pixels, axes = np.asarray(figure.canvas.buffer_rgba())[::-1] / 255, figure.axes[0]
    for (x, y), share in [((1.5, 1.5), 0.0), ((0.5, 0.5), 1.0), ((4, 1), 0.75)]:
        column, row = axes.transData.transform((x, y)).astype(int)
        np.testing.assert_allclose(pixels[row, column], plt.get_cmap("RdBu_r")(share), atol=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bp.Map(GEOJSON), r"Name the property.*code \(such as '1'\)"),
        (lambda: bp.Map(GEOJSON, "cod"), "Did you mean 'code'"),
        (lambda: bp.Map({"type": "Topology"}), "FeatureCollection"),
        (lambda: bp.Map("absent.geojson"), "absent.geojson: There is no such file"),
        (lambda: bp.Map(__file__), "not GeoJSON"),
        (lambda: bp.Map({"code": [1], "geometry": ["POINT (0 0)"]}), "area '1' of the map has no polygon"),
        (lambda: bp.Map({"code": [1], "geometry": [None]}), "area '1' of the map has no polygon"),
        (lambda: areas().borders(-1), "distance of 0 or more"),
        (lambda: areas().plot(rows(), "cases", by="month"), "several values in one panel"),
        (lambda: areas().plot(rows()), "Name the column to draw"),
        (lambda: areas().plot(pd.Series({1: 0.5, 9: 0.1})), "map lacks the level '9'"),
        (lambda: areas().plot(pd.Series({"a": 0.5})), "holds the map's labels, which are like '1'"),
        (lambda: areas().plot(fit(), at="2030-01-01"), "No row has the month '2030-01-01'"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(bp.InputError, match=message):
        make()


def test_the_extra_is_named_where_it_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "shapely", None)
    with pytest.raises(bp.InputError, match=r"bayes-panels\[maps\]"):
        areas()
