import json
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import bayes_panels as bp
from bayes_panels.many.identity import digest, label_seed
from bayes_panels.many.tables import pack, unpack
from bayes_panels.many.tasks import run_tasks
from tests.many import workloads

ROOT = Path(__file__).parents[2]


def run(jobs, function=workloads.draw, **options):
    return {r.label: r for r in run_tasks(function, jobs, **{"workers": 1, "progress": False} | options)}


def expected(label, seed=0):
    return np.random.default_rng(label_seed(label, seed)).random()


def test_errors_and_deaths_cost_no_other_job_its_result(tmp_path):
    jobs = {"a": 0, "raises": "raise", "dies once": tmp_path / "died", "always dies": "die", "b": 0, "c": 0}
    records = run(jobs, workers=2)
    assert (tmp_path / "died").exists()
    assert records.pop("raises").error == "ZeroDivisionError: on purpose"
    assert "worker died each of the 3 times" in records.pop("always dies").error
    assert {label: r.value["number"] for label, r in records.items()} == {
        label: expected(label) for label in ("a", "dies once", "b", "c")
    }


def test_a_seed_comes_from_the_label_and_the_seed_of_the_run():
    assert label_seed(3, 0) == label_seed(np.int64(3), 0) == label_seed("3", 0)
    assert label_seed(("a", 3), 0) == label_seed(("a", np.int64(3)), 0)
    assert len({label_seed(label, seed) for label in range(500) for seed in (0, 1)}) == 1000


def test_a_stopped_run_resumes_and_no_label_is_a_file_name(tmp_path):
    folder = tmp_path / "deep" / "run"
    jobs = dict.fromkeys(["../../out", "A", "a", "x" * 400, "", "naïve\0", ("pair", 1)], 0) | {"bad": "raise"}
    stream = run_tasks(workloads.draw, jobs, folder=folder, workers=1, progress=False)
    first = [next(stream) for _ in range(3)]
    assert len(list(folder.glob("results/*.json"))) == 3
    stream.close()
    assert not psutil.pid_exists(first[0].value["pid"])

    second = run(jobs, folder=folder)
    assert [label for label, r in second.items() if r.resumed] == [r.label for r in first]
    assert all(r.value["number"] == expected(label) for label, r in second.items() if label != "bad")
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert len(files) == len(jobs) + 1
    assert all(folder in path.parents and json.loads(path.read_text()) for path in files)

    cut = next(path for path in files if json.loads(path.read_text()).get("label") == "A")
    cut.write_bytes(cut.read_bytes()[:30])
    assert {label for label, r in run(jobs, folder=folder).items() if not r.resumed} == {"A", "bad"}


def test_a_folder_of_another_run_is_refused(tmp_path):
    records = run({"a": 1}, workloads.threads, folder=tmp_path, seed=None)
    assert records["a"].value == {"numba": 1, "blas": "1"}
    assert run({"a": 1}, workloads.threads, folder=tmp_path, seed=None)["a"].resumed
    for function, jobs, seed, message in [
        (workloads.threads, {"a": 2}, None, "other data or settings for 'a'"),
        (workloads.threads, {"a": 1}, 2**40, "holds a run with seed"),
        (workloads.draw, {"a": 1}, None, "other settings"),
    ]:
        with pytest.raises(bp.InputError, match=message):
            run_tasks(function, jobs, folder=tmp_path, seed=seed)
    (tmp_path / "bayes-panels-run.json").write_text("[")
    with pytest.raises(bp.InputError, match="damaged"):
        run_tasks(workloads.threads, {"a": 1}, folder=tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "`workers` must be a whole number"),
        ({"client": 8786}, "must be a dask.distributed.Client"),
        ({"client": object(), "workers": 2}, "not both"),
        ({"folder": __file__}, "is a file"),
        ({"jobs": {3: 0, "3": 0}}, "read alike"),
        ({"jobs": [1, 2]}, "must map labels"),
    ],
)
def test_bad_requests_are_refused_before_any_job(options, message):
    with pytest.raises(bp.InputError, match=message):
        run_tasks(workloads.draw, **{"jobs": {"a": 0}} | options)


def test_a_script_needs_no_guard_and_its_workers_end_when_it_is_killed(tmp_path):
    script, mark = tmp_path / "script.py", tmp_path / "pid"
    script.write_text(
        f"import sys\nsys.path.insert(0, {str(ROOT)!r})\n"
        "from bayes_panels.many.tasks import run_tasks\nfrom tests.many.workloads import linger\n"
        f"list(run_tasks(lambda *given: linger(*given), {{'a': {str(mark)!r}}}, progress=False))\n"
    )
    with subprocess.Popen([sys.executable, script], stderr=subprocess.DEVNULL) as parent:
        deadline = time.monotonic() + 60
        while not (mark.exists() and mark.read_text()) and parent.poll() is None and time.monotonic() < deadline:
            time.sleep(0.05)
        parent.kill()
    deadline = time.monotonic() + 20
    while is_alive(int(mark.read_text())):
        assert time.monotonic() < deadline
        time.sleep(0.1)


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_digest_follows_content_alone():
    frame = pd.DataFrame({"a": [1.0, np.nan], "b": ["x", None], "c": [[1], [2]]})
    assert digest(frame, {"p": 1, "q": {2, 3}}) == digest(frame.set_axis([7, 8]), {"q": {3, 2}, "p": np.int64(1)})
    kinds = [pd.Categorical(["x", "y"], order) for order in (["x", "y"], ["y", "x"])]
    others = [frame, frame.assign(a=1.0), frame.rename(columns={"a": "z"}), *(frame.assign(b=kind) for kind in kinds)]
    others += [np.zeros((2, 3)), np.zeros((3, 2)), [[1], 2], [[1, 2]], "1", 1, partial(max, 1), partial(max, 2)]
    assert len(set(map(digest, others))) == len(others)


def test_tables_keep_their_times_and_digits_through_json():
    clock_change = pd.date_range("2024-10-27", periods=3, freq="h", tz="Europe/London")
    table = pd.DataFrame(
        {
            "zoned": clock_change,
            "offset": pd.date_range("2024-01-01T00:00+05:30", periods=3),
            "date": pd.date_range("2024-01-31", periods=3, freq="ME"),
            "quarter": pd.period_range("2024Q3", periods=3, freq="Q-MAR"),
            "week": pd.period_range("2024-01-01", periods=3, freq="W"),
            "span": pd.to_timedelta([0, 1.5, 30], unit="h"),
            "text": ["007", "NaN", "=1"],
            "number": [1 / 3, np.nan, np.inf],
            "whole": [1, 2, 2**60],
        }
    )
    pd.testing.assert_frame_equal(unpack(json.loads(json.dumps(pack(table)))), table, check_exact=True)
