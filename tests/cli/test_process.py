"""The command as a process: signals, a full disk, read-only folders and a cold cache."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import bayes_panels as bp

COMMAND = [sys.executable, "-m", "bayes_panels"]
RACES = ["fit", "boat_race", "--family", "bernoulli", "--time", "year", "--formula"]
PLAIN = [*RACES, "cambridge_win ~ 1", "--method", "auto", "--seed", "1"]
PROMPTLY = 3  # seconds


def start(command, folder, **variables):
    environment = os.environ | {"PYTHONPATH": str(Path(bp.__file__).parents[1])} | variables
    environment = {name: str(value) for name, value in environment.items() if value is not None}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}

    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    return subprocess.Popen(command, cwd=folder, env=environment, process_group=0, preexec_fn=as_in_a_terminal, **pipes)


def assert_stops(process, number):
    os.killpg(process.pid, number)
    try:
        out, err = process.communicate(timeout=PROMPTLY)
    finally:
        process.kill()
    assert (process.returncode, out) == (128 + number, "")
    assert "Traceback" not in err
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


@pytest.mark.stack
def test_ctrl_c_while_sampling(tmp_path):
    (tmp_path / "fit.nc").write_text("old")
    command = [*COMMAND, *RACES, "cambridge_win ~ 1 + ar1()", "--tune", "5000000", "--cores", "1", "--out", "fit.nc"]
    process = start(command, tmp_path, FORCE_COLOR="1", TERM="xterm")  # so that the progress bar shows
    assert any("Sampling" in line for line in process.stderr)
    time.sleep(1)
    assert_stops(process, signal.SIGINT)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"fit.nc": "old"}


# The save is held up in C, where Python sees no signal, as it does not while a model compiles.
STUCK = """
import hashlib, os, sys
from bayes_panels.cli import main
from bayes_panels.storage.atomic import write_atomically
os.fsync = lambda _: (print("stuck", file=sys.stderr, flush=True), hashlib.pbkdf2_hmac("sha1", b"", b"", 2**30))
main.main = lambda: write_atomically("fit.nc", b"new")
main.run()
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_the_middle_of_a_save(tmp_path, number):
    (tmp_path / "fit.nc").write_text("old")
    process = start([sys.executable, "-c", STUCK], tmp_path)
    assert process.stderr.readline() == "stuck\n"
    assert len(os.listdir(tmp_path)) == 2
    time.sleep(0.1)
    assert_stops(process, number)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"fit.nc": "old"}


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_output_that_cannot_be_written():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, "datasets"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (2, "bayes-panels: Cannot write the results: No space left on device.\n")


def test_two_copies_on_a_cold_cache(tmp_path):
    copies = [
        start([*COMMAND, *PLAIN, "--out", "fit.nc"], tmp_path, BAYES_PANELS_CACHE=tmp_path / "cache") for _ in "ab"
    ]
    first, second = ((*copy.communicate(), copy.returncode) for copy in copies)
    assert first == second
    assert first[1:] == ("", 0)
    assert f"{bp.load(tmp_path / 'fit.nc').loglik:.3f}" in first[0]
    assert list((tmp_path / "cache").rglob("*.nbc"))


def test_a_home_that_cannot_be_written(tmp_path):
    """A file stands for the home folder, since permissions do not stop root. The compiled code is kept elsewhere."""
    from bayes_panels.data.cache import cache_folder

    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    unset = dict.fromkeys(["XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR", "PYTENSOR_FLAGS"])
    command = [*COMMAND, *RACES, "cambridge_win ~ 1 + ar1()", "--seed", "1", "--draws", "20", "--tune", "50"]
    places = {"HOME": tmp_path / "home", "TMPDIR": tmp_path / "tmp", "BAYES_PANELS_CACHE": cache_folder()}
    process = start([*command, "--out", "fit.nc"], tmp_path, **places, **unset)
    out, err = process.communicate()
    assert process.returncode == 3, err
    assert "Posterior: 4 chains" in out
    assert "home" not in err
    assert "ArviZ" not in err  # it announces its next version to each new home folder
    assert not os.listdir(tmp_path / "tmp")
