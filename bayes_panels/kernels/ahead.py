"""Compiling the sampler's kernels on a second core, while the first imports PyMC and sets the model up."""

import atexit
import multiprocessing
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from bayes_panels.compat import available_cores
from bayes_panels.data.cache import cache_folder
from bayes_panels.kernels import callbacks, interpreter, signatures
from bayes_panels.kernels.compiled import Unit, address_of, code_folder
from bayes_panels.surroundings import collect_garbage_seldom

_helpers: list[subprocess.Popen] = []


def units_for(kernels: list[str]) -> list[Unit]:
    """What a graph that calls these kernels needs."""
    own = [getattr(signatures, name.upper()) for name in kernels]
    return [
        *(side.caller for one in own for side in (one.adjoint, one)),
        interpreter.WALK,
        callbacks.DENSITY,
        callbacks.RECORD,
    ]


def start_compiling(kernels: list[str]) -> bool:
    """Whether any of them is new to the cache. The helper only saves time: whatever it leaves is compiled on use."""
    if all(unit.was_begun for unit in units_for(kernels)):
        return False
    is_alone = multiprocessing.parent_process() is None and all(helper.poll() is not None for helper in _helpers)
    if is_alone and available_cores() > 1 and code_folder().parent == cache_folder() and not hasattr(sys, "frozen"):
        path = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]))
        quiet: dict[str, Any] = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
        with suppress(OSError):
            _helpers.append(
                subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, *kernels], env=os.environ | {"PYTHONPATH": path}, **quiet
                )
            )
    return True


def finish_compiling(kernels: list[str]) -> None:
    """From the other end, to meet the helper."""
    for unit in reversed(units_for(kernels)):
        address_of(unit)


@atexit.register
def stop_helpers() -> None:
    for helper in _helpers:
        helper.kill()
        helper.wait()


if __name__ == "__main__":
    collect_garbage_seldom()
    parent = os.getppid()
    for wanted in units_for(sys.argv[1:]):
        if os.getppid() == parent and not wanted.was_begun:
            address_of(wanted)
