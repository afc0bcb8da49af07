"""Excess, imputation, alarms and nowcasts from the command."""

import io
import json
import shlex
from pathlib import Path

import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.cli.main import main
from tests.reporting.simulated import line_list

MODEL = "--formula 'y ~ C(id)' --family poisson --time week --unit id"
DATES = "--time onset --reported received"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    weeks = pd.date_range("2023-01-07", periods=50, freq="7D")
    rows = pd.DataFrame({"id": ["a"] * 50 + ["b"] * 50, "week": [*weeks] * 2, "y": [9, 12, 10, 8, 11] * 20})
    rows.loc[99, "y"] = 40
    rows.assign(after=rows["week"] > weeks[45]).to_csv("weeks.csv", index=False)

    def run(line, status=0):
        assert main(shlex.split(line)) == status
        printed = capsys.readouterr()
        return printed.err if status == 2 else printed.out

    return run


def test_the_excess_is_printed_by_a_fit_and_by_a_saved_one(run):
    fitted = run(f"fit weeks.csv {MODEL} --method auto --hold-out after --excess --by id --out fit.nc --format json")
    rows = json.loads(fitted)["excess"]["rows"]
    assert [row["observed"] for row in rows] == [41, 70]
    assert json.loads(run("show fit.nc --excess --by id --format json"))["excess"]["rows"] == rows
    assert len(json.loads(run("forecast fit.nc --impute --seed 1 --format json"))["imputation"]["rows"]) == 8
    assert "No response was held out" in run(f"fit weeks.csv {MODEL} --excess", 2)


def test_one_hub_file_holds_running_sums_of_the_units_and_of_all(run):
    text = run(f"fit weeks.csv {MODEL} --method auto --horizon 1 --window 2 --format hub --location all --samples 1")
    values = pd.read_csv(io.StringIO(text)).query("output_type == 'sample'").set_index("location")["value"]
    assert values["all"] == values["a"] + values["b"]
    assert values["b"] >= 40


def test_alarms_come_from_a_file_or_from_a_saved_fit(run):
    table = json.loads(run(f"alarms weeks.csv {MODEL} --only --plot alarms.png --format json"))["alarms"]
    assert [(row["id"], row["observed"]) for row in table["rows"]] == [("b", 40)]
    assert Path("alarms.png").read_bytes().startswith(b"\x89PNG")
    run(f"fit weeks.csv {MODEL} --method auto --out fit.nc")
    assert json.loads(run("alarms fit.nc --only --format json"))["alarms"] == table
    assert "give --formula and --family" in run("alarms weeks.csv", 2)
    assert "ends in .png" in run("alarms fit.nc --plot alarms.gif", 2)


def test_a_nowcast_is_printed_saved_and_reported(run):
    line_list().to_csv("cases.csv", index=False)
    options = "--seed 1 --step week --out now.nc --report now.html --plot now.svg --format json"
    printed = json.loads(run(f"nowcast cases.csv {DATES} {options}"))
    saved = bp.load("now.nc")
    assert printed["reports"]["max_delay"] == saved.max_delay
    assert [row["median"] for row in printed["nowcast"]["rows"]] == saved.summary()["median"].tolist()
    assert "The nowcast is" in Path("now.html").read_text(encoding="utf-8")
    hub = pd.read_csv(io.StringIO(run("nowcast now.nc --horizon 2 --format hub --location DE")))
    assert hub["horizon"].max() == 2
    assert "holds a nowcast" in run("show now.nc", 2)
    assert "give --time and --reported" in run("nowcast cases.csv", 2)
