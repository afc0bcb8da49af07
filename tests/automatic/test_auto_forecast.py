"""A forecast from a table alone, in Python and from the command."""

import json

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.api import automatic
from bayes_panels.cli.main import main
from model_zoo import hospital

pytestmark = pytest.mark.filterwarnings("error::bayes_panels.ConvergenceWarning", "error::bayes_panels.ModelWarning")
KEYS = {"count": "new cases", "time": "season", "unit": ["site", "ward"], "exposure": "beds", "horizon": 2}
MONTHS = pd.date_range("2020-01-01", periods=22, freq="MS")


@pytest.fixture(scope="module", autouse=True)
def few_paths():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(automatic, "LEAST_PATHS", 300)
        patch.setattr(automatic, "MOST_PATHS", 300)
        yield


def wards():
    """The first ward has no cases, the second moves up a level, and the third will double its beds."""
    rows = pd.DataFrame({"site": "x", "ward": np.repeat([1, 2, 3], 22), "season": [*MONTHS] * 3, "beds": 10.0})
    means = np.concatenate([np.zeros(22), np.where(np.arange(22) < 12, 200, 600), np.full(22, 40)])
    rows["new cases"] = np.where(rows["season"] < MONTHS[20], np.random.default_rng(1).poisson(means), np.nan)
    rows.loc[65, "beds"] = 20
    return rows.drop([30, 41]).sample(frac=1, random_state=1)


@pytest.fixture(scope="module")
def forecast(few_paths):
    return bp.auto_forecast(wards(), seed=1, progress=False, **KEYS)


def test_each_unit_goes_on_from_its_own_level_and_exposure(forecast):
    summary = forecast.summary()
    assert summary[["ward", "season"]].to_numpy().tolist() == [[ward, t] for ward in (1, 2, 3) for t in MONTHS[20:]]
    np.testing.assert_allclose(summary["median"], [0, 0, 600, 600, 40, 80], rtol=0.2)
    assert all(fit.diagnostics["about_mode"] for fit in forecast.fits)


def test_it_is_an_ordinary_forecast(forecast):
    assert forecast.total("season").summary()["mean"].sum() == pytest.approx(forecast.summary()["mean"].sum())
    assert forecast.total("season").to_hub(levels=[0.5])["horizon"].tolist() == [1, 2]
    assert bp.ensemble(forecast.members, [1, 3], seed=1).summary().shape == forecast.summary().shape
    assert forecast.plot().axes


def test_the_formulas_shown_are_those_of_the_fits_and_can_be_used_again(forecast):
    for (_, formula, units), fit in zip(forecast.formulas.to_numpy(), forecast.fits, strict=True):
        assert formula in repr(forecast)
        rows = forecast.table[forecast.table["unit"].isin(units)]
        model = bp.Model(formula, rows, family="negative_binomial", time="season", unit="unit")
        assert list(model.priors) == list(fit.model.priors)


@pytest.mark.parametrize("counts", [[3, 5, 4], [0] * 8, [7] * 14])
def test_the_least_of_histories_gives_a_forecast(counts):
    rows = pd.DataFrame({"t": range(len(counts)), "y": counts})
    forecast = bp.auto_forecast(rows, count="y", time="t", horizon=1, seed=1, progress=False)
    assert abs(forecast.summary()["median"].item() - np.mean(counts)) <= 1


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        (lambda rows: rows, {"count": "new case"}, "Did you mean 'new cases'"),
        (lambda rows: rows, {"horizon": 0}, "`horizon` must be a whole number"),
        (lambda rows: rows, {"period": 1}, "`period` is the number of steps"),
        (lambda rows: rows, {"unit": None}, "needs one row at each time"),
        (lambda rows: rows, {"unit": None, "neighbours": {}}, "Name their column"),
        (lambda rows: rows, {"neighbours": pd.DataFrame([["x:1", "x:2"]])}, "lacks the level 'x:3'"),
        (lambda rows: rows[rows["season"] < MONTHS[2]], {}, "at 3 or more times"),
        (lambda rows: rows[(rows["ward"] > 1) | rows["new cases"].isna()], {}, "is known for site:ward x:1"),
        (lambda rows: rows.replace({"beds": {20: 0}}), {}, "must be positive, but is not in row 65"),
    ],
)
def test_bad_input_is_refused_before_any_fit(change, keywords, message):
    with pytest.raises(bp.InputError, match=message):
        bp.auto_forecast(change(wards()), **KEYS | keywords)


def test_the_command_shows_its_formulas_and_uses_the_neighbours(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = pd.DataFrame({"id": ["a"] * 20 + ["b"] * 20, "week": [*pd.date_range("2023", periods=20, freq="W")] * 2})
    rows.assign(y=np.random.default_rng(1).poisson(10, 40)).drop(5).to_csv("weeks.csv", index=False)
    (tmp_path / "borders.csv").write_text("one,other\na,b\n")
    line = "auto weeks.csv --count y --time week --unit id --horizon 2 --neighbours borders.csv --total --seed 1"
    assert main([*line.split(), "--format", "json", "--plot", "fan.png"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert "epidemic('neighbours'" in printed["models"]["formulas"][-1]["formula"]
    assert printed["total"]["rows"][0]["mean"] == pytest.approx(40, rel=0.25)
    assert (tmp_path / "fan.png").exists()


def test_the_hospital_recipe_gives_a_year_of_deciles():
    seen = pd.DataFrame({"series": 7, "month": MONTHS, "patients": np.random.default_rng(1).poisson(100, 22)})
    deciles = hospital.forecast(seen)
    assert list(deciles) == ["series", "month", *np.round(np.arange(1, 10) / 10, 1)]
    assert deciles["month"].tolist() == list(pd.date_range("2021-11-01", periods=12, freq="MS"))
    assert (deciles[0.1] < 100).all()
    assert (deciles[0.9] > 100).all()
