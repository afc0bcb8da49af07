import io

import pandas as pd

import bayes_panels as bp
from tests.forecast.test_growth import KEYS, epidemics

FLAGS = "--count cases --time date --unit place --exposure people --horizon 1 --seed 1"


def test_the_command_writes_the_librarys_forecast_for_a_hub(run):
    counts, history = epidemics(1, "2017-01-07", 152), epidemics(2, "2011-01-02", 200, places=3)
    counts.to_csv("counts.csv", index=False)
    history.to_csv("older.csv", index=False)
    status, out, _ = run(f"growth counts.csv {FLAGS} --history older.csv --holiday 12-25 --format hub --location all")
    expected = bp.growth_forecast(counts, horizon=1, history=history, holiday="12-25", **KEYS).to_hub()
    found = pd.read_csv(io.StringIO(out), dtype={"location": str})
    assert status == 0
    assert found["location"].unique().tolist() == [*counts["place"].unique(), "all"]
    assert found["value"][: len(expected)].tolist() == expected["value"].tolist()


def test_a_short_table_is_bad_input(run):
    epidemics(1, "2017-01-07", 30).to_csv("counts.csv", index=False)
    status, _, err = run(f"growth counts.csv {FLAGS}")
    assert status == 2
    assert "Give more weeks" in err
