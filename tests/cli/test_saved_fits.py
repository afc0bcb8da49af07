"""The commands that write and read saved fits, and the flags that reach every model and method."""

import csv
import io
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.cli.arguments import build_parser
from bayes_panels.maximum_likelihood.methods import METHODS
from tests.storage import examples

RACES = "fit boat_race --family bernoulli --time year --method auto --formula"
PANEL = "fit past.csv --time t --unit g --format json"


@pytest.fixture
def panel(run):
    examples.panel()[0].to_csv("past.csv", index=False)


def test_a_saved_fit_gives_the_same_output_later(run):
    line = f"{RACES} 'cambridge_win ~ ar1()' --horizon 2 --seed 3 --format json"
    first = json.loads(run(f"{line} --out races.nc --report races.html")[1])
    assert json.loads(run("forecast races.nc --horizon 2 --seed 3 --format json")[1]) == {"forecast": first["forecast"]}
    assert json.loads(run("show races.nc --format json")[1])["mle"] == first["mle"]
    assert f"{first['forecast']['rows'][1]['mean']:.3f}" in Path("races.html").read_text(encoding="utf-8")
    assert sorted(os.listdir()) == ["races.html", "races.nc"]


def test_an_approximate_posterior_is_fitted_checked_and_saved(run):
    line = "fit boat_race --family bernoulli --time year --method approximate --formula 'cambridge_win ~ ar1()'"
    status, out, _ = run(f"{line} --draws 200 --seed 3 --cross-check --horizon 2 --out races.nc")
    assert status == 0
    assert "Approximate posterior (exact): 200 independent draws, seed 3, checks passed" in out
    assert "Cross-check" in out
    assert "r_hat" not in out
    assert json.loads(run("show races.nc --format json")[1])["posterior"]["method"] == "approximate"
    status, _, err = run(f"{line} --chains 2")
    assert status == 2
    assert "--chains sets the sampler" in err


def test_a_fresh_seed_is_told_and_repeats_the_forecast(run):
    run(f"{RACES} 'cambridge_win ~ 1' --out races.nc")
    _, out, err = run("forecast races.nc --horizon 9 --format csv")
    assert run(f"forecast races.nc --horizon 9 --format csv --{err.strip()}") == (0, out, "")


@pytest.mark.usefixtures("panel")
def test_future_labels_are_read_as_they_were_in_the_fit(run):
    pd.read_csv("past.csv", keep_default_na=False).replace({"g": {"d": "7"}}).to_csv("past.csv", index=False)
    run(f"{PANEL} --formula 'count ~ g' --family poisson --method auto --out fit.nc")
    for label in ("7", "NA"):
        Path("next.csv").write_text(f"g,t,note\n{label},2023-01-01,1\n")
        (row,) = json.loads(run("forecast fit.nc --future next.csv --format json")[1])["forecast"]["rows"]
        past = bp.read_table("past.csv")
        assert (row["g"], row["mean"]) == (label, pytest.approx(past["count"][past["g"] == label].mean()))
    Path("next.csv").write_text("t\n2023-01-01\n")
    assert "lack the column 'g'" in run("forecast fit.nc --future next.csv")[2]


def test_a_saved_fit_that_did_not_converge_still_exits_3(run):
    assert run(f"{RACES} 'cambridge_win ~ ar1()' --max-iterations 1 --out races.nc")[0] == 3
    status, out, err = run("forecast races.nc --horizon 1")
    assert (status, out[:8]) == (3, "Forecast")
    assert "did not converge" in err


def test_one_fit_is_validated_alone(run):
    run(f"{RACES} 'cambridge_win ~ 1' --out races.nc")
    (row,) = json.loads(run("validate races.nc --start 2000 --seed 1 --format json")[1])["validate"]["rows"]
    expected = bp.load("races.nc").validate(2000, seed=1, progress=False).summary()
    assert row["log_score"] == pytest.approx(expected["log_score"].item())
    assert "use validate" in run("compare races.nc")[2]


def test_compare_prints_the_librarys_table(run):
    for name, terms in (("plain", "1"), ("glarma", "glarma(ar=1)")):
        run(f"{RACES} 'cambridge_win ~ {terms}' --out {name}.nc")
    status, out, _ = run("compare plain.nc glarma.nc --start 2015 --horizon 2 --seed 1 --format json")
    expected = bp.compare({name: bp.load(name) for name in ("plain.nc", "glarma.nc")}, start=2015, horizon=2, seed=1)
    assert status == 0
    found = pd.DataFrame(json.loads(out)["compare"]["rows"]).set_index("model")
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    assert "`start` must be a time" in run("compare plain.nc glarma.nc --start March")[2]


MODELS = {
    "newton": ("count ~ lags(x, 3, basis=B)", "poisson", "--array B=basis.csv", {}),
    "scoring": ("count ~ glarma(ar=1)", "poisson", "--information expected", {"information": "expected"}),
    "exact": ("flag ~ ar1()", "bernoulli", "--start ar1_rho=0.4", {"start": {"ar1_rho": 0.4}}),
    "mcem": ("count ~ ar1()", "poisson", "--seed 2 --max-iterations 3", {"seed": 2, "max_iterations": 3}),
    "laplace": ("count ~ trend()", "poisson", "", {}),
    "ep": ("count ~ trend()", "poisson", "", {}),
    "agq": ("flag ~ (1 | g)", "bernoulli", "--points 3", {"points": 3}),
    "em": ("count ~ trend()", "poisson", "", {}),
    "ml": ("size ~ cyclic(quarter, 4, cov='iid')", "gaussian", "", {}),
    "reml": ("size ~ x + (1 | g)", "gaussian", "", {}),
}


@pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning", "ignore::bayes_panels.ConvergenceWarning")
@pytest.mark.usefixtures("panel")
@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_the_librarys_estimates(run, method, capsys):
    formula, family, flags, options = MODELS[method]
    Path("basis.csv").write_text("flat,slope\n1,1\n1,0.5\n1,0\n")
    out = run(f'{PANEL} --formula "{formula}" --family {family} --method {method} {flags} --out fit.nc')[1]
    arrays = {"B": [[1, 1], [1, 0.5], [1, 0]]}
    model = bp.Model(formula, examples.panel()[0], family=family, time="t", unit="g", arrays=arrays)
    expected = model.fit_mle(method, **options).summary()
    np.testing.assert_allclose(pd.DataFrame(json.loads(out)["mle"]["rows"]).iloc[:, 1:].astype(float), expected, 1e-6)
    np.testing.assert_allclose(bp.load("fit.nc").summary(), expected, 1e-6)
    with pytest.raises(SystemExit):
        build_parser().parse_args(["fit", "--help"])
    assert method in capsys.readouterr().out.replace(",", " ").split()


def test_levels_may_name_yes_and_no(run):
    Path("data.csv").write_text("y\nYes\nNo\nNo\nNo\n")
    out = run("fit data.csv --formula y~1 --family bernoulli --method auto --levels y=Yes,No --format json")[1]
    assert json.loads(out)["mle"]["rows"][0]["estimate"] == pytest.approx(np.log(3))


def test_no_cell_of_the_csv_is_a_spreadsheets_formula(run):
    labels = ["=1+1", "+SUM(A1)", "-2+3", "@cmd", "a\r=1", 'b",=1']
    frame = pd.DataFrame({"=unit": pd.Categorical([*labels, " =1", "\t=1"] * 2), "y": np.arange(16) % 2})
    bp.Model("y ~ 1", frame, family="poisson", unit="=unit").fit_mle().save("fit.nc")
    header, *rows = csv.reader(io.StringIO(run("forecast fit.nc --horizon 1 --format csv")[1], newline=""))
    assert header[:2] == ["table", "'=unit"]
    assert {row[1] for row in rows} == {"'=1+1", "'+SUM(A1)", "'-2+3", "'@cmd", "' =1", "'\t=1", "a\n=1", labels[5]}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast data.csv --horizon 1", "'data.csv' is not a fit"),
        ("show nothing.nc", "'nothing.nc' does not exist"),
        ("compare a.nc", "two or more"),
        ("compare a.nc a.nc", "each once"),
        ("{fit} --out data.csv", "would replace an input"),
        ("{fit} --out a --report ./a", "would replace the file of --out"),
        ("{fit} --report no/page.html", "does not exist"),
        ("{fit} --out -", "not standard output"),
        ("{fit} --workers 2", "goes with --each"),
        ("{fit} --start beta=0", "is for maximum likelihood"),
        ("{fit} --array B=data.csv", "a number in every cell"),
        ("{fit} --levels y", "COL=FIRST"),
    ],
)
def test_bad_requests_stop_before_any_work(run, line, message):
    Path("data.csv").write_text("y,g\n1,a\n2,b\n")
    status, out, err = run(line.format(fit="fit data.csv --formula y~1 --family poisson"))
    assert (status, out, len(err.splitlines()), os.listdir()) == (2, "", 1, ["data.csv"])
    assert message in err
