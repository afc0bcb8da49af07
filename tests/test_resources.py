"""Memory, disks and cores that are short of what a job needs."""

import errno
import os
import subprocess
import sys
import tempfile
import tracemalloc
from unittest import mock

import numba
import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels import compat, memory
from bayes_panels.kernels import compiled
from bayes_panels.posterior import records
from tests.support import mle, wards

SOURCE = "def double(x):\n    return {} * x\n"


@pytest.fixture
def small_machine(monkeypatch):
    monkeypatch.setattr(memory, "spare_bytes", lambda: 4e9)


def many_rows():
    rng = np.random.default_rng(0)
    row = np.arange(60_000)
    return pd.DataFrame(
        {"g": row // 20, "t": row % 20, "h": row % 100, "x": rng.random(60_000), "y": rng.poisson(3, 60_000)}
    )


@pytest.mark.parametrize(
    ("job", "remedy"),
    [
        (lambda: mle("y ~ C(g)", many_rows()), r"\(1 \| g\)"),
        (lambda: mle("y ~ s(x, k=200, by=h)", many_rows()), "smaller `k`"),
        (lambda: mle("y ~ 1", many_rows(), time="t", unit="g").forecast(horizon=30), "fewer rows"),
        (lambda: bp.Model("y ~ x", wards(), family="poisson").prior_predictive(10**9), "fewer `draws`"),
    ],
    ids=["factor", "smooths", "forecast", "prior"],
)
def test_work_that_cannot_fit_is_refused(job, remedy, small_machine):
    with pytest.raises(bp.InputError, match=f"GB of memory, and 4.0 GB are available.*{remedy}"):
        job()


@pytest.mark.skipif(sys.platform != "linux", reason="It reads a limit that only Linux enforces")
def test_a_limit_on_the_process_counts():
    limit = "import resource; resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))"
    script = f"{limit}; from bayes_panels.memory import spare_bytes; print(spare_bytes())"
    assert 5e8 < float(subprocess.check_output([sys.executable, "-c", script])) < 1e9


def test_a_forecast_and_its_summary_need_little_beyond_the_result(monkeypatch):
    monkeypatch.setattr("bayes_panels.model.draws.BATCH_VALUES", 50_000)
    fit = mle("y ~ 1", time="t", unit="id")
    future = pd.DataFrame({"id": np.tile(range(12), 40), "t": np.repeat(range(15, 55), 12)})
    tracemalloc.start()
    fit.forecast(future, seed=1).summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.25 * 2 * 8 * 4000 * len(future)


@pytest.mark.skipif(not hasattr(os, "posix_fallocate"), reason="This system cannot reserve room in a file")
def test_draws_that_spill_reserve_their_room_and_name_the_folder(monkeypatch):
    monkeypatch.setattr(records, "MOST_BYTES_IN_MEMORY", 0)
    assert records.allocate((2, 3)).shape == (2, 3)
    monkeypatch.setattr(os, "posix_fallocate", mock.Mock(side_effect=OSError(errno.ENOSPC, "No space left")))
    with pytest.raises(bp.InputError, match=f"{tempfile.gettempdir()}: No space left.*TMPDIR"):
        records.allocate((2, 3))


@pytest.mark.parametrize(
    ("broken", "error"),
    [
        ("filelock.FileLock.acquire", OSError(errno.ENOLCK, "No locks")),
        ("filelock.FileLock.acquire", NotImplementedError()),
        ("pathlib.Path.write_bytes", OSError(errno.ENOSPC, "No space left")),
    ],
)
def test_a_cache_without_locks_or_room_costs_only_time(broken, error, tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "code_folder", lambda: tmp_path)
    with mock.patch(broken, side_effect=error), compiled.module_from("doubling", SOURCE.format(2)) as module:
        assert compiled.c_function(module.double, numba.float64(numba.float64)).ctypes(4) == 8


def test_cached_code_is_not_run_under_another_key(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "code_folder", lambda: tmp_path)
    with compiled.module_from("doubling", SOURCE.format(2)) as module:
        first = compiled.kernel(module.double)
        assert (first(3), first(1.25)) == (6, 2.5)
        files = list(tmp_path.rglob("*.nbc"))
        for path, content in zip(files, [path.read_bytes() for path in reversed(files)], strict=True):
            path.write_bytes(content)
        again = compiled.kernel(module.double)
        assert (again(3), again(1.25), len(files), len(again.stats.cache_hits)) == (6, 2.5, 2, 0)


def test_the_count_of_cores_keeps_to_a_containers_quota(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert compat.available_cores() == 1
