import io
import json

import pandas as pd
import pytest

from bayes_panels.cli.main import main
from tests.many.workloads import shops


@pytest.fixture
def command(tmp_path):
    data = shops({"=HYPERLINK(1)": 40, "../up": 50, "bad": 30})
    data.loc[data.index[-1], "sales"] = -1
    data.to_csv(tmp_path / "shops.csv", index=False)
    model = ["--formula", "sales ~ 1", "--family", "poisson", "--time", "month", "--method", "auto"]
    return ["fit", str(tmp_path / "shops.csv"), *model, "--each", "shop", "--workers", "1"]


def test_each_series_is_printed_and_a_second_run_resumes(command, tmp_path, capsys):
    command += ["--horizon", "2", "--out", str(tmp_path / "run")]
    assert main([*command, "--format", "json"]) == 3
    printed = capsys.readouterr()
    assert "1 of 3 series failed: 'bad'" in printed.err
    found = json.loads(printed.out)
    assert [row["shop"] for row in found["mle"]["rows"]] == ["../up", "=HYPERLINK(1)"]
    assert [row["month"][:7] for row in found["forecast"]["rows"]] == ["2014-03", "2014-04", "2013-05", "2013-06"]
    assert [bool(row["error"]) for row in found["series"]["rows"]] == [False, False, True]

    written = {path: path.stat().st_mtime_ns for path in (tmp_path / "run").glob("results/*.json")}
    assert main([*command, "--format", "csv"]) == 3
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert sum(path.stat().st_mtime_ns == moment for path, moment in written.items()) == 2
    assert set(table["shop"]) == {"../up", "'=HYPERLINK(1)", "bad"}
    assert table.query("table == 'forecast'")["sd"].tolist() == pytest.approx(
        [r["sd"] for r in found["forecast"]["rows"]]
    )

    assert main([*command, "--horizon", "3"]) == 2
    assert "other settings" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--each", "shops"], "Did you mean 'shop'"),
        (["--cross-check"], "--cross-check is for one fit"),
        (["--workers", "0"], "must be a whole number"),
        (["--method", "exact"], "exact"),
    ],
)
def test_bad_requests_exit_2(command, more, message, capsys):
    assert main(command + more) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out
