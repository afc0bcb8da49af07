"""The command: its main job, formats and exit statuses."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests import dense
from tests.support import case_mle, case_posterior

BOAT_RACE = 'fit boat_race --formula "cambridge_win ~ 1 + ar1()" --family bernoulli --time year'


def rows(section):
    return pd.DataFrame(section["rows"])


def test_the_main_job(run):
    status, out, err = run(f"{BOAT_RACE} --cross-check --horizon 3 --seed 1")
    forecast = case_posterior("boat race winners").forecast(horizon=3, seed=1).summary()
    assert status == 0
    for phrase in ("Posterior: 4 chains", "Maximum likelihood (exact): log-likelihood -109.138", "Cross-check"):
        assert phrase in out
    assert "the probability that cambridge_win is 1" in out
    assert [line.split()[:2] for line in out.splitlines()[-3:]] == [
        [str(year), f"{mean:.3f}"] for year, mean in zip(forecast["year"], forecast["mean"], strict=True)
    ]
    assert "Sampling" in err
    assert "Sampling" not in out


def test_json_and_csv_hold_the_librarys_figures(run):
    mle, line = case_mle("boat race winners"), f"{BOAT_RACE} --method exact --horizon 2 --seed 5 --format"
    document, table = json.loads(run(f"{line} json")[1]), pd.read_csv(io.StringIO(run(f"{line} csv")[1]))
    assert document["mle"]["loglik"] == pytest.approx(mle.loglik)
    for name, expected in {
        "mle": mle.summary().reset_index(),
        "forecast": mle.forecast(horizon=2, seed=5).summary(),
    }.items():
        for found in (rows(document[name]), table[table["table"] == name].reset_index()[expected.columns]):
            pd.testing.assert_frame_equal(found, expected, check_dtype=False)


def test_files_with_dates_units_and_future_rows(run):
    data = dense.series("poisson", np.tile(np.arange(22), 2), level=2, groups=np.repeat(["a", "b"], 22))
    later = data["t"] >= 20
    data["t"] = pd.Timestamp("2020-01-06") + pd.to_timedelta(14 * data["t"], unit="D")
    data[~later].to_csv("past.csv", index=False)
    data[later].drop(columns="y").to_csv("future.csv", index=False)
    status, out, _ = run(
        "fit past.csv --formula 'y ~ x + ar1(per=g)' --family poisson --time t --unit g --step '2 weeks' "
        "--method auto --future future.csv --seed 1 --format json"
    )
    model = bp.Model("y ~ x + ar1(per=g)", data[~later], family="poisson", time="t", unit="g", step="2 weeks")
    expected, found = model.fit_mle().forecast(data[later], seed=1).summary(), rows(json.loads(out)["forecast"])
    assert status == 0
    assert pd.to_datetime(found["t"]).tolist() == expected["t"].tolist()
    np.testing.assert_allclose(found["mean"], expected["mean"], rtol=1e-4)


def test_options_reach_the_fit_and_an_unconverged_one_exits_3(run):
    options = "--draws 20 --tune 60 --chains 2 --cores 1 --target-accept 0.85 --seed 7"
    status, out, err = run(f"{BOAT_RACE} {options} --prior 'beta[Intercept]=Normal(mu=1, sigma=2)' --format json")
    document = json.loads(out)
    expected = {"draws": 20, "tune": 60, "chains": 2, "target_accept": 0.85, "seed": 7, "converged": False}
    assert status == 3
    assert document["posterior"].items() >= expected.items()
    assert document["model"]["priors"]["beta[Intercept]"] == "Normal(1, 2)"
    assert "warning: The posterior did not converge" in err


def test_separation_exits_3_with_valid_json(run):
    pd.DataFrame({"y": [0, 0, 1, 1], "x": [1, 2, 3, 4]}).to_csv("data.csv", index=False)
    status, out, err = run("fit data.csv --formula 'y ~ x' --family bernoulli --method auto --format json")
    assert status == 3
    assert "Separation" in err
    assert [row["se"] for row in json.loads(out)["mle"]["rows"]] == [None, None]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (BOAT_RACE.replace("boat_race", "boat_rase"), "Did you mean 'boat_race'?"),
        (BOAT_RACE.replace("cambridge_win", "cambridge"), "Did you mean 'cambridge_win'?"),
        (BOAT_RACE.replace("bernoulli", "bernouli"), "Did you mean 'bernoulli'?"),
        (BOAT_RACE.replace("boat_race", "."), "folder"),
        (f"{BOAT_RACE} --method newton", "exact, laplace"),
        (f"{BOAT_RACE} --horizon 0", "`horizon`"),
        (f"{BOAT_RACE} --future nowhere.csv", "nowhere.csv"),
        (f"{BOAT_RACE} --prior ar1_sigma", "LABEL=PRIOR"),
        (f"{BOAT_RACE} --step month", "`step`"),
        (f"{BOAT_RACE} --seed -1", "`seed`"),
        (f"{BOAT_RACE} --method exact --draws 10", "--draws"),
    ],
)
def test_bad_input_exits_2_with_one_message(run, line, message):
    status, out, err = run(line)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize("line", ["", "fit boat_race", f"{BOAT_RACE} --format xml", f"{BOAT_RACE} --horizon three"])
def test_bad_usage_exits_2(run, line):
    with pytest.raises(SystemExit, match="2"):
        run(line)


def test_datasets_are_listed(run):
    status, out, _ = run("datasets")
    assert status == 0
    assert set(bp.datasets.names()) <= set(out.split())
    assert rows(json.loads(run("datasets --format json")[1])["datasets"])["name"].tolist() == bp.datasets.names()
