from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.many.series import Recipe, SeriesByLabel
from bayes_panels.many.tasks import run_tasks
from tests.many.workloads import fit_and_count, shops

DATA = shops({"north": 60, "south": 75, "west": 90})
MODEL = {"family": "poisson", "time": "month"}


def fit_many(data=DATA, formula="sales ~ x", **options):
    usual = {"each": "shop", "method": "auto", "workers": 1, "seed": 1, "progress": False}
    return bp.fit_many(formula, data, **MODEL | usual | options)


def test_each_posterior_is_that_of_a_single_fit_and_other_lengths_compile_nothing():
    recipe, series = (
        Recipe("sales ~ 1 + glarma(ar=1)", MODEL, "posterior", {}, 3, 0.9),
        SeriesByLabel(DATA, "shop", None),
    )
    counted = list(run_tasks(partial(fit_and_count, recipe), series, workers=1, progress=False))
    assert [record.value["structures"] for record in counted] == [1, 1, 1]

    fits = fit_many(DATA.sample(frac=1, random_state=0), recipe.formula, method="posterior", horizon=3, workers=2)
    assert fits.converged
    assert fits.diagnostics["rows"].to_dict() == {"north": 60, "south": 75, "west": 90}
    seed = int(fits.diagnostics.loc["south", "seed"])
    alone = bp.Model(recipe.formula, DATA[DATA["shop"] == "south"], **MODEL).fit(seed=seed, progress=False)
    pd.testing.assert_frame_equal(fits.summary().loc["south"], alone.summary(), check_exact=True)
    pd.testing.assert_frame_equal(fits.fit("south").summary(), alone.summary(), check_exact=True)
    ahead = fits.forecasts().query("shop == 'south'").drop(columns="shop").reset_index(drop=True)
    pd.testing.assert_frame_equal(ahead, alone.forecast(horizon=3, seed=seed).summary(), check_exact=True)


def test_a_bad_series_is_reported_and_can_be_mended_in_the_same_folder(tmp_path):
    future = pd.DataFrame({"shop": ["west", "north"], "month": pd.Timestamp("2020-01-01"), "x": [1.0, -1.0]})
    broken = DATA.assign(sales=DATA["sales"].mask(DATA.index == 5, -1))
    with pytest.warns(bp.ModelWarning, match="1 of 3 series failed: 'north'.*row 5"):
        first = fit_many(broken, future=future, folder=tmp_path, seed=None)
    assert list(first.failures) == ["north"]
    assert first.diagnostics["converged"].tolist() == [False, True, True]
    assert not first.converged
    assert "2 converged, 0 did not, 1 failed" in repr(first)
    assert first.forecasts()["shop"].tolist() == ["west"]

    second = fit_many(future=future, folder=tmp_path, seed=None)
    assert (second.converged, second.seed) == (True, first.seed)
    assert second.diagnostics["resumed"].tolist() == [False, True, True]
    pd.testing.assert_frame_equal(second.summary().drop(index="north"), first.summary(), check_exact=True)
    beta = second.summary().loc["north", "estimate"]
    assert second.forecasts()["mean"][0] == pytest.approx(np.exp(beta @ [1, -1]))
    with pytest.raises(bp.InputError, match="Did you mean 'north'"):
        second.fit("nort")

    for changed, message in [
        ({"data": DATA.assign(x=DATA["x"] * 2)}, "other data"),
        ({"future": future.assign(x=0.0)}, "other data"),
        ({"formula": "sales ~ 1"}, "another model"),
        ({"prob": 0.5}, "other settings"),
    ]:
        with pytest.raises(bp.InputError, match=message):
            fit_many(**{"future": future, "folder": tmp_path, "seed": None} | changed)


def test_a_fit_that_does_not_converge_keeps_its_result_and_its_warning():
    data = DATA.assign(sales=DATA["sales"].mask(DATA["shop"] == "west", 0)).rename(columns={"shop": "mean"})
    future = pd.DataFrame({"month": [pd.Timestamp("2020-01-01")], "x": 0.0})
    with pytest.warns(bp.ConvergenceWarning, match="1 of 3 series did not converge: 'west'"):
        fits = fit_many(data, each="mean", future=future)
    assert not fits.failures
    assert fits.diagnostics["warnings"].astype(bool).tolist() == [False, False, True]
    assert fits.forecasts()["mean_"].tolist() == ["north", "south", "west"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"each": "shops"}, "Did you mean 'shop'"),
        ({"each": ["shop", "x"]}, "must name one column"),
        ({"each": "month"}, "both name 'month'"),
        ({"data": DATA.assign(shop=DATA["shop"].mask(DATA.index == 4))}, "missing in row 4"),
        ({"formula": "sales ~ z"}, "No series can be fitted.*'z'"),
        ({"family": "poison"}, "poisson"),
        ({"horizon": 2}, "needs future values of x"),
        ({"horizon": 2, "future": DATA}, "either"),
        ({"future": DATA.assign(shop="east")}, "'east', which the data lack"),
        ({"method": "best"}, "`method` must be one of"),
        ({"draws": 10}, "sets the sampler"),
        ({"method": "posterior", "draws": 0}, "`draws` must be a whole number"),
        ({"method": "posterior", "drawz": 10}, "Did you mean 'draws'"),
    ],
)
def test_a_fault_of_the_request_stops_the_run_at_once(options, message, tmp_path):
    with pytest.raises(bp.InputError, match=message):
        fit_many(**options, folder=tmp_path / "run")
    assert not (tmp_path / "run").exists()
