"""Contrasts, updates and the forecast's further tables, from the command."""

import io
import json
import shlex

import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.cli.main import main
from tests.support import wards

FIT = "fit old.csv --family poisson --time week --unit id --method auto"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """In a folder with 14 weeks, their fit, and a 15th week."""
    monkeypatch.chdir(tmp_path)
    rows = wards().assign(id=lambda own: own["id"].map("{:02d}".format))
    rows["week"] = pd.date_range("2024-01-06", periods=15, freq="7D")[rows["t"]]
    rows[rows["t"] < 14].to_csv("old.csv", index=False)
    rows[rows["t"] == 14].to_csv("new.csv", index=False)

    def run(line, status=0):
        assert main(shlex.split(line)) == status
        printed = capsys.readouterr()
        return printed.err if status == 2 else printed.out

    run(f"{FIT} --formula 'y ~ (1 | id)' --out fit.nc")
    return run


def test_a_weekly_job_is_one_line(run):
    text = run("update fit.nc new.csv --horizon 2 --seed 1 --uncertainty --format hub --target flu --samples 3")
    updated = bp.load("fit.nc")
    assert updated.nobs == 180
    table = updated.forecast(horizon=2, seed=1, uncertainty=True).to_hub("flu", samples=3)
    assert text == table.to_csv(index=False, lineterminator="\n")
    assert text.splitlines()[1].startswith("2024-04-13,flu,1,2024-04-20,00,quantile,0.01,")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("old.csv", "already has"),
        ("new.csv --horizon 1 --format hub --reference-date 2024-04-15", "whole steps"),
        ("new.csv --horizon 1 --by quarter", "'quarter'"),
        ("new.csv --out new.csv", "would replace an input"),
        ("new.csv --total", "Add --horizon or --future"),
        ("new.csv --horizon 1 --samples 5", "goes with --format hub"),
        ("new.csv --horizon 1 --quantiles 5,95", "between 0 and 1"),
    ],
)
def test_a_failed_update_leaves_the_file(run, tmp_path, flags, message):
    before = (tmp_path / "fit.nc").read_bytes()
    assert message in run(f"update fit.nc {flags}", 2)
    assert (tmp_path / "fit.nc").read_bytes() == before


def test_an_update_that_does_not_converge_is_kept_only_under_another_name(run):
    run(f"{FIT} --formula 'y ~ g' --out fit.nc")
    pd.read_csv("new.csv", dtype={"id": str}).assign(g="never", y=0).to_csv("new.csv", index=False)
    run("update fit.nc new.csv", 3)
    run("update fit.nc new.csv --out other.nc", 3)
    assert [bp.load(name).nobs for name in ("fit.nc", "other.nc")] == [168, 180]


def test_totals_quantiles_and_chances(run):
    found = json.loads(run("forecast fit.nc --horizon 3 --seed 1 --by id --quantiles 0.1,0.9 --above 9 --format json"))
    forecast = bp.load("fit.nc").forecast(horizon=3, seed=1)
    for prefix, paths in (("", forecast), ("total_", forecast.total("id"))):
        assert [row["0.9"] for row in found[f"{prefix}quantiles"]["rows"]] == paths.quantiles([0.9])[0.9].tolist()
        assert [row["probability"] for row in found[f"{prefix}probability"]["rows"]] == paths.probability(9).tolist()
    assert found["total"]["rows"][0]["mean"] == forecast.total("id").summary()["mean"].iloc[0]


def test_a_contrast_reads_levels_amounts_and_rows(run):
    run(f"{FIT} --formula 'y ~ x + g + (1 | id)' --out fit.nc")
    text = run("contrast fit.nc --change g=a,c --change x=-0.5 --rows new.csv --by site --scale ratio --format csv")
    rows = pd.read_csv("new.csv", dtype={"id": str}, parse_dates=["week"])
    expected = bp.load("fit.nc").contrast({"g": ("a", "c"), "x": -0.5}, rows=rows, by="site", scale="ratio")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(text)).iloc[:, 1:], expected, check_names=False)
    assert "with id at 02 rather than 01" in run("contrast fit.nc --change id=01,02")
    assert "COL=FIRST,SECOND" in run("contrast fit.nc --change g=a", 2)


def test_a_yes_or_no_is_shown_as_a_chance_with_its_interval(run):
    text = run(
        "fit boat_race --formula 'cambridge_win ~ ar1()' --family bernoulli --time year --method exact --horizon 1"
    )
    header, row = (line.split() for line in text.splitlines()[-2:])
    assert header == ["year", "mean", "mean_lower", "mean_upper"]
    assert 0 < float(row[2]) < float(row[1]) < float(row[3]) < 1


def test_many_series_have_the_same_tables(run):
    flags = "--formula 'y ~ 1' --each site --workers 1 --horizon 2 --seed 1 --quantiles 0.5 --total --format json"
    found = json.loads(run(f"{FIT} {flags}"))
    assert [list(row)[:4] for row in found["quantiles"]["rows"]] == [["site", "id", "week", "0.5"]] * 24
    totals, means = (pd.DataFrame(found[key]["rows"]) for key in ("total", "forecast"))
    assert totals["mean"].tolist() == pytest.approx(means.groupby("site")["mean"].sum().tolist())
    assert totals["0.5"].tolist() == totals["median"].tolist()


def test_a_contrast_takes_own_values_sides_cumulative_levels_and_draws(run):
    run(f"{FIT.replace('poisson', 'cumulative')} --formula 'rank ~ x' --out fit.nc")
    line = "contrast fit.nc --change x=0, --cumulative --sides"
    assert "x at each row's own value rather than 0: difference of means, level or higher" in run(line)
    table, draws = (pd.read_csv(io.StringIO(run(f"{line} --format csv {flag}"))) for flag in ("", "--draws"))
    expected = bp.load("fit.nc").contrast({"x": (0, None)}, cumulative=True, sides=True)
    assert table["second"].tolist() == pytest.approx(expected["second"].tolist())
    assert draws.groupby("rank")["difference"].quantile(0.05).tolist() == pytest.approx(table["lower"].tolist())


def test_robust_errors_and_ratios_are_named_and_kept_by_an_update(run):
    line = "fit old.csv --family poisson --formula 'y ~ x' --cluster id"
    assert "--cluster is for maximum likelihood" in run(line, 2)
    words = "cluster-robust, by id (12 clusters)"
    assert words in run(f"{line} --method auto --out fit.nc")
    printed = run("update fit.nc new.csv --exponentiate")
    assert words in printed and "beta as rate ratios" in printed and "p_value" in printed
    assert words in bp.load("fit.nc")._repr_html_()


def test_a_smooth_s_degrees_of_freedom_are_a_table(run):
    assert "has no smooth" in run("show fit.nc --edf", 2)
    (row,) = json.loads(run(f"{FIT} --formula 'y ~ s(t, k=5)' --edf --format json"))["edf"]["rows"]
    assert row["smooth"] == "s[t]" and 1 <= row["edf"] < row["most"] == 4


def test_a_gap_before_the_future_rows_is_warned_of_once(run, capsys):
    pd.read_csv("new.csv", dtype=str).assign(week="2024-04-20").to_csv("later.csv", index=False)
    assert main(shlex.split(f"{FIT} --formula 'y ~ glarma(ma=1)' --future later.csv")) == 0
    assert capsys.readouterr().err.count("Steps are missing") == 1
