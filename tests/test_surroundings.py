"""The user's settings, caches and console never stop a fit or change it."""

import io
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import bayes_panels as bp
from bayes_panels import surroundings
from bayes_panels.kernels import compiled
from tests.support import wards

KERNEL = """
import numpy as np
from bayes_panels.kernels.stability import stationary
print(stationary(np.array([[0.5], [1.5]]), np.array([1]))[0], sum(stationary.stats.cache_hits.values()))
"""
POSTERIOR = """
import warnings
warnings.simplefilter("error", FutureWarning)
import bayes_panels as bp
model = bp.Model("cambridge_win ~ 1 + ar1()", bp.datasets.load("boat_race"), family="bernoulli", time="year")
assert {variable.dtype for variable in model.build().free_RVs} == {"float64"}
print(*model.fit(draws=50, tune=50, seed=1).summary()["mean"])
"""
RIVAL = """
import os
replace = os.replace
def after_a_rival(source, target):
    if "daily_warning" in str(source):
        replace(source, target)
    replace(source, target)
os.replace = after_a_rival
from bayes_panels.surroundings import import_quietly
print(import_quietly("pymc").__name__)
"""
MANY = """
import sys
sys.modules["psutil"] = None
import bayes_panels as bp
from tests.support import wards
options = dict(each="site", family="poisson", method="agq", cores=1, workers=2, progress=False)
print(len(bp.fit_many("y ~ (1 | id)", wards(), **options).summary()))
"""


def run(script, **variables):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])} | variables
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, timeout=600)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout.decode().strip()


@pytest.mark.stack
@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: data[: len(data) // 4] + bytes(64) + data[len(data) // 4 + 64 :],
    ],
    ids=["cut short", "garbled"],
)
def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, damage):
    assert run(KERNEL, BAYES_PANELS_CACHE=str(tmp_path)) == "[1. 0.] 0"
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(damage(path.read_bytes()))
    assert [run(KERNEL, BAYES_PANELS_CACHE=str(tmp_path)) for _ in range(2)] == ["[1. 0.] 0", "[1. 0.] 1"]


@pytest.mark.long
def test_single_precision_and_a_plain_console_change_no_draw():
    odd = {"PYTENSOR_FLAGS": "floatX=float32,warn_float64=raise", "PYTHONIOENCODING": "ascii", "LC_ALL": "C"}
    found = run(POSTERIOR, **odd, PYTHONUTF8="0", PYTHONCOERCECLOCALE="0")
    np.testing.assert_allclose(np.array(found.split(), float), np.array(run(POSTERIOR).split(), float), rtol=1e-9)


@pytest.mark.skipif(os.name != "posix", reason="only there do files have owners")
def test_another_accounts_code_is_neither_run_nor_in_the_way(tmp_path, monkeypatch):
    (tmp_path / "compiled").mkdir()
    monkeypatch.setenv("BAYES_PANELS_CACHE", str(tmp_path))
    assert compiled.code_folder.__wrapped__() == tmp_path / "compiled"
    monkeypatch.setattr(compiled, "is_own", lambda path: "compiled-" in path.name)
    assert compiled.code_folder.__wrapped__() == tmp_path / f"compiled-{surroundings.account()}"
    (tmp_path / "compiled" / "graph.lock").touch()
    monkeypatch.setattr(compiled, "code_folder", lambda: tmp_path / "compiled")
    assert compiled.writable_place("graph.py", "graph.lock").parent == surroundings.spare_folder()


def test_many_series_are_fitted_with_neither_pgrep_nor_psutil(tmp_path):
    assert run(MANY, PATH=str(tmp_path)) == "8"


@pytest.mark.stack
@pytest.mark.filterwarnings("ignore")
def test_arviz_takes_the_draws_in_its_own_form():
    import arviz

    fit = bp.Model("size ~ x", wards(), family="gaussian").fit(draws=200, seed=1, progress=False)
    if arviz.__version__.startswith("0."):
        assert arviz.concat(fit.to_arviz(), fit.to_arviz(), dim="chain").posterior.sizes["chain"] == 8
        pit = arviz.loo_pit(fit.to_arviz(), y="size")
    else:
        pit = arviz.loo_pit(fit.to_arviz())["size"]
    assert np.mean(np.asarray(pit)) == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_long_wait_shows_on_a_terminal_and_is_cleared(monkeypatch, is_terminal):
    written = threading.Event()

    class Console(io.StringIO):
        def isatty(self):
            return is_terminal

        def flush(self):
            written.set()

    monkeypatch.setattr(sys, "stderr", Console())
    monkeypatch.setattr(surroundings, "PATIENCE", 0)
    monkeypatch.setattr(surroundings.multiprocessing, "parent_process", lambda: None)
    with surroundings.waiting("Working"), surroundings.waiting("Within"):
        written.wait(30 if is_terminal else 1)
    text = sys.stderr.getvalue()
    assert (text.startswith("Working: ") and text.endswith(" \r") and "Within" not in text) if is_terminal else not text


def test_another_process_may_import_arviz_at_the_same_moment(tmp_path):
    assert run(RIVAL, XDG_CACHE_HOME=str(tmp_path)) == "pymc"
