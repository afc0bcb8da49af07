"""Timing one fit in a process of its own, so that its peak memory is its own too."""

import json
import pickle
import tempfile
from pathlib import Path
from typing import NamedTuple

from validation.helpers.large_panels import Arguments
from validation.helpers.release import run_python
from validation.helpers.report import ROOT

SCRIPT = """\
import json, os, pickle, resource, signal, sys, time, warnings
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

def stop(reason):
    print(json.dumps(reason), flush=True)
    os._exit(0)

signal.signal(signal.SIGALRM, lambda *_: stop("stopped"))
try:
    run(small)
    signal.alarm({most})
    figures = min((run(arguments) for _ in range({repeats})), key=lambda own: sum(own[:3]))
except bp.InputError:
    stop("refused")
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


def try_job(
    arguments: Arguments,
    call: str = "fit_mle()",
    *,
    package: Path = ROOT,
    small: Arguments | None = None,
    after: str = "pass",
    repeats: int = 1,
    most: int = 0,
    clock: str = "perf_counter",
) -> Timing | str:
    """Return the best of the repeats, or "refused", or "stopped" after `most` seconds.

    `call` is that of a method of `model`, or a whole expression that begins with `bp.`. A fit to `small`
    loads the compiled code off the clock. By default that is the job itself.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "arguments"
        path.write_bytes(pickle.dumps((small or arguments, arguments)))
        script = SCRIPT.format(
            path=str(path),
            fit=call if call.startswith("bp.") else f"model.{call}",
            after=after,
            repeats=repeats,
            most=most,
            clock=clock,
        )
        figures = json.loads(run_python(package, ["-c", script]))
    return figures if isinstance(figures, str) else Timing(*figures)


def time_job(arguments: Arguments, call: str = "fit_mle()", **options: object) -> Timing:
    """As `try_job`, for a job that must finish."""
    found = try_job(arguments, call, **options)  # type: ignore[arg-type]
    if isinstance(found, str):
        raise SystemExit(f"{arguments['formula']} was {found}.")
    return found


def megabytes(timing: Timing) -> str:
    return f"{timing.peak / 1e6:,.0f} MB"
