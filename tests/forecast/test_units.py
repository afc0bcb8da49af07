"""Forecasts of panels: what is carried on, what a total holds, and what a hub is told."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.cli.main import main
from tests.support import mle, wards

pytestmark = pytest.mark.filterwarnings("error::bayes_panels.ModelWarning")


@pytest.mark.parametrize("unit", ["id", None])
def test_a_horizon_carries_on_what_is_constant_within_each_unit(unit):
    rows = wards().assign(beds=lambda rows: 10 + rows["id"])
    fit = mle("y ~ treated + offset(log(beds)) + (1 | id)", rows, time="t", unit=unit)
    expected = fit.forecast(rows.query("t == 14").assign(t=15), seed=1).summary()
    np.testing.assert_allclose(fit.forecast(horizon=1, seed=1).summary(), expected)


@pytest.mark.parametrize("unit", ["id", ["site", "id"]])
def test_a_total_by_time_says_when_a_unit_reports_late(unit):
    late = mle("y ~ 1", wards().query("id != 1 or t < 13"), time="t", unit=unit).forecast(horizon=3, seed=1)
    with pytest.warns(bp.ModelWarning, match="not all of the same units: t 15 has|t 1[367] has"):
        late.total("t")
    late.total("id"), late.total(["id", "t"]), late.total()
    mle("y ~ 1", time="t", unit=unit).forecast(horizon=3, seed=1).total("t")


def test_fewer_futures_can_be_asked_for():
    forecast = mle("y ~ (1 | id)", time="t", unit="id").forecast(horizon=2, seed=1, draws=150)
    assert forecast.draws.shape == (1, 150, 24)


@pytest.mark.parametrize(
    ("given", "written"),
    [("2025-03-01", "2025-03-01"), (pd.Timestamp("2025-02-25"), "2025-02-25"), (None, "2025-02-23")],
)
def test_a_hubs_reference_date_is_the_one_given(given, written):
    rows = pd.DataFrame({"week": pd.period_range("2025-01-01", periods=8, freq="W"), "y": [3, 5, 4, 6, 2, 7, 5, 4]})
    hub = mle("y ~ 1", rows, time="week").forecast(horizon=1, seed=1).to_hub("x", [0.5], given)
    assert hub["reference_date"][0] == pd.Timestamp(written)


def test_each_column_of_a_unit_has_its_own_in_a_hub():
    rows = wards().rename(columns={"site": "location"})
    hub = mle("y ~ 1", rows, time="t", unit=["id", "location"]).forecast(horizon=1, seed=1).to_hub(levels=[0.5])
    assert hub["location"].tolist() == [str(ward // 3) for ward in range(12)]
    assert hub["id"].tolist() == list(map(str, range(12)))


def test_the_command_writes_a_hubs_locations_as_they_are(tmp_path, capsys):
    names = ["-1", "+44", "=SUM(A1)"]
    wards().query("id < 3").assign(id=lambda rows: rows["id"].map(names.__getitem__)).to_csv(tmp_path / "rows.csv")
    model = ["--formula", "y ~ 1", "--family", "poisson", "--time", "t", "--unit", "id", "--text", "id"]
    assert (
        main(["fit", str(tmp_path / "rows.csv"), *model, "--method", "auto", "--horizon", "1", "--format", "hub"]) == 0
    )
    assert {line.split(",")[4] for line in capsys.readouterr().out.splitlines()[1:]} == {"-1", "+44", "'=SUM(A1)"}
