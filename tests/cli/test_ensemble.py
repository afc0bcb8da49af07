import io
import json

import pandas as pd
import pytest

import bayes_panels as bp
from tests.checks.test_revisions import WEEKS, final_rows, fit_to, versions_of

FORMULAS = {"x.nc": "y ~ x", "flat.nc": "y ~ 1"}


@pytest.fixture
def fits(run):
    fits = {path: fit_to(final_rows(), formula) for path, formula in FORMULAS.items()}
    for path, fit in fits.items():
        fit.save(path)
    versions_of(final_rows()).rename(columns={"as_of": "issue"}).to_csv("versions.csv", index=False)
    pd.DataFrame({"u": ["01", "02"], "week": "2020-08-01", "x": [0, 1]}).to_csv("next.csv", index=False)
    return fits


def test_the_command_writes_the_librarys_ensemble_for_a_hub(run, fits):
    status, out, _ = run(
        "ensemble flat.nc x.nc --future next.csv --weights 1,3 --method quantile --seed 1 --format hub"
    )
    future = pd.DataFrame({"u": ["01", "02"], "week": pd.Timestamp("2020-08-01"), "x": [0, 1]})
    members = {path: fits[path].forecast(future, seed=1) for path in ("flat.nc", "x.nc")}
    expected = bp.ensemble(members, [1, 3], method="quantile", seed=1).to_hub()
    found = pd.read_csv(io.StringIO(out), dtype={"location": str})
    assert status == 0
    assert found[["location", "value"]].to_dict("list") == expected[["location", "value"]].to_dict("list")


def test_weights_are_stacked_on_the_versions(run, fits):
    flags = "--start 2020-06-20 --versions versions.csv --as-of issue --seed 1 --format json"
    found = json.loads(run(f"ensemble x.nc flat.nc --future next.csv --stack crps --total {flags}")[1])
    versions = versions_of(final_rows())
    validations = {
        path: fit.validate(WEEKS[24], versions=versions, seed=1, progress=False) for path, fit in fits.items()
    }
    assert [row["weight"] for row in found["weights"]["rows"]] == pytest.approx(bp.stack(validations, "crps").tolist())
    assert list(found) == ["weights", "forecast", "total"]
    ranked = json.loads(run(f"compare x.nc flat.nc --ensemble linear {flags}")[1])["compare"]["rows"]
    assert {row["model"] for row in ranked} == {*FORMULAS, "equal weights", "stacked weights"}
    relative = json.loads(run(f"validate x.nc --relative --plot scores.png {flags}")[1])["relative_by_unit"]["rows"]
    assert [row["relative"] for row in relative] == pytest.approx(
        validations["x.nc"].relative("u")["relative"].tolist()
    )


@pytest.mark.usefixtures("fits")
def test_bad_requests_are_named(run):
    faults = {
        "x.nc --horizon 1": "two or more",
        "x.nc flat.nc": "Say what to forecast",
        "x.nc flat.nc --horizon 1": "x.nc: ",
        "x.nc flat.nc --future next.csv --weights 1": "each of the 2 members",
        "x.nc flat.nc --future next.csv --start 2020-06-20": "Add --stack",
        "x.nc flat.nc --future next.csv --stack log_score --method quantile": "no log score",
        "x.nc flat.nc --future next.csv --stack crps --versions versions.csv": "'as_of'",
    }
    for flags, message in faults.items():
        status, _, err = run(f"ensemble {flags}")
        assert (status, message in err) == (2, True), err
