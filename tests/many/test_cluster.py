"""On a real Dask cluster of processes, on loopback."""

import os
import signal
import socket
import threading
import time

import dask
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import bayes_panels as bp
from bayes_panels.many.identity import label_seed
from bayes_panels.many.tasks import run_tasks
from tests.many import workloads

# With no dashboard the scheduler still serves its health over HTTP, by default on a fixed port.
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None}
SCHEDULER = {"dashboard": False, "dashboard_address": "127.0.0.1:0", "allowed_failures": 1}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=SCHEDULER, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.mark.long
def test_a_worker_killed_mid_run_changes_no_result(client, tmp_path):
    data = workloads.shops({f"shop {at}": 40 + at for at in range(24)})
    request = {"each": "shop", "family": "poisson", "time": "month", "method": "auto", "horizon": 2, "seed": 1}
    local = bp.fit_many("sales ~ glarma(ar=1)", data, **request, workers=1, progress=False)
    victim, done_at_death = min(client.run(os.getpid).values()), []

    def kill():
        deadline = time.monotonic() + 120
        while len(list(tmp_path.glob("results/*.json"))) < 4 and time.monotonic() < deadline:
            time.sleep(0.005)
        os.kill(victim, signal.SIGKILL)
        done_at_death.append(len(list(tmp_path.glob("results/*.json"))))

    killer = threading.Thread(target=kill)
    killer.start()
    address = client.scheduler.address
    remote = bp.fit_many("sales ~ glarma(ar=1)", data, **request, client=address, folder=tmp_path, progress=False)
    killer.join()
    assert 4 <= done_at_death[0] < 24
    assert not remote.failures
    pd.testing.assert_frame_equal(remote.summary(), local.summary(), check_exact=True)
    pd.testing.assert_frame_equal(remote.forecasts(), local.forecasts(), check_exact=True)


def test_a_job_that_kills_every_worker_takes_no_other_with_it(client):
    client.wait_for_workers(2, timeout=60)
    jobs = {"always dies": "die", "raises": "raise"} | dict.fromkeys(range(6), (len, "looks like a task"))
    records = {r.label: r for r in run_tasks(workloads.draw, jobs, client=client, progress=False)}
    assert "worker died" in records.pop("always dies").error
    assert records.pop("raises").error == "ZeroDivisionError: on purpose"
    assert {label: r.value["number"] for label, r in records.items()} == {
        label: np.random.default_rng(label_seed(label, 0)).random() for label in range(6)
    }
    assert client.status == "running"


def test_a_client_closed_mid_run_is_reported(client):
    with Client(client.scheduler.address, set_as_default=False) as own:
        stream = run_tasks(workloads.draw, dict.fromkeys(range(50), 0), client=own, progress=False)
        next(stream)
    with pytest.raises(bp.InputError, match="went away"):
        list(stream)
    with pytest.raises(bp.InputError, match="must be a running Client"):
        run_tasks(workloads.draw, {"a": 0}, client=own)


def test_an_address_with_no_scheduler_is_named():
    with socket.socket() as held, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        held.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(bp.InputError, match=f"No Dask scheduler answers at '{address}'"):
            list(run_tasks(workloads.draw, {"a": 0}, client=address, progress=False))
