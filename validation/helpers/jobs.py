"""Time one fit in a new process, so that nothing else adds to its peak memory."""

import json
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from validation.helpers.large_panels import Arguments
from validation.helpers.report import ROOT

SCRIPT = """\
import json, pickle, resource, sys, time, warnings
import bayes_panels as bp
from bayes_panels.maximum_likelihood.methods import estimate
warnings.simplefilter("ignore")
clock = time.{clock}
small, arguments = pickle.load(open({path!r}, "rb"))

def run(arguments):
    began = clock()
    model = bp.Model(**arguments)
    made = clock()
    fit = {fit}
    fitted = clock()
    {after}
    return [made - began, fitted - made, clock() - fitted, bool(fit.converged), getattr(fit, "method", "")]

run(small)
figures = min((run(arguments) for _ in range({repeats})), key=lambda timing: sum(timing[:3]))
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([*figures, peak]))
"""


class Timing(NamedTuple):
    model: float  # seconds
    fit: float
    after: float
    converged: bool
    method: str
    peak: float  # bytes, of the whole process

    @property
    def seconds(self) -> float:
        return self.model + self.fit


def run_python(package: Path, arguments: Sequence[str], cache: Path | None = None) -> str:
    """Return what a new Python process prints. With `cache`, all compiled code is kept there, PyTensor's too."""
    settings = {"PYTHONPATH": f"{package}{os.pathsep}{ROOT}"}
    if cache:
        settings |= {"BAYES_PANELS_CACHE": str(cache), "PYTENSOR_FLAGS": f"base_compiledir={cache / 'pytensor'}"}
    command = [sys.executable, "-P", *arguments]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{' '.join(arguments)} failed:\n{done.stderr[-2000:]}")
    return done.stdout


def time_job(
    arguments: Arguments,
    call: str = "fit_mle()",
    *,
    small: Arguments | None = None,
    after: str = "pass",
    repeats: int = 1,
    clock: str = "perf_counter",
) -> Timing:
    """Return the best of the repeats.

    `call` is that of a method of `model`, or a whole expression that begins with `bp.`. The statement `after` follows
    the fit, and is timed apart. An untimed fit to `small` loads the compiled code. By default that is the job itself.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "arguments"
        path.write_bytes(pickle.dumps((small or arguments, arguments)))
        fit = call if call.startswith("bp.") else f"model.{call}"
        script = SCRIPT.format(path=str(path), fit=fit, after=after, repeats=repeats, clock=clock)
        return Timing(*json.loads(run_python(ROOT, ["-c", script])))


def megabytes(timing: Timing) -> str:
    return f"{timing.peak / 1e6:,.0f} MB"
