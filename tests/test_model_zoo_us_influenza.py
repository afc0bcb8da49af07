"""The influenza recipe writes a hub's file for one week of the season that it was chosen on."""

import runpy
import sys

import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.checks.scores import weighted_interval_score
from bayes_panels.forecast.hub import HUB_LEVELS
from validation.studies.us_influenza import as_it_stood

WEEK = "2023-12-02"


@pytest.mark.usefixtures("empty_folder")
def test_one_command_writes_a_valid_file_that_beats_the_baseline_although_a_place_is_late(tmp_path, monkeypatch):
    seen = as_it_stood(pd.Timestamp(WEEK)).query("not (location == '02' and date > '2023-11-12')")
    given, written = tmp_path / "admissions.csv", tmp_path / "forecast.csv"
    seen.to_csv(given, index=False)
    monkeypatch.setattr(sys, "argv", ["us_influenza", str(given), WEEK, str(written)])
    monkeypatch.delitem(sys.modules, "model_zoo.us_influenza")
    runpy.run_module("model_zoo.us_influenza", run_name="__main__")

    table = pd.read_csv(written, dtype={"location": str}, parse_dates=["reference_date", "target_end_date"])
    assert set(table["location"]) == {*seen["location"], "US"}
    assert set(table["target"]) == {"wk inc flu hosp"}
    assert ((table["target_end_date"] - pd.Timestamp(WEEK)).dt.days == 7 * table["horizon"]).all()
    assert table["value"].dtype.kind == "i"
    quantiles = table.pivot(index=["location", "horizon"], columns="output_type_id", values="value")
    assert quantiles.shape == (53 * 4, len(HUB_LEVELS))
    assert (quantiles.diff(axis=1).fillna(quantiles) >= 0).all(axis=None)

    targets = bp.datasets.load("us_flu_targets").set_index(["location", "horizon"])
    due = targets[targets["reference_date"] == WEEK]
    scores = weighted_interval_score(quantiles.loc[due.index].to_numpy().T, due["admissions"].to_numpy())
    assert scores.mean() < due["baseline_wis"].mean()
