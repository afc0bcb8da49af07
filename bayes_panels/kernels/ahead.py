"""Compiling the sampler's kernels on a second core, while the first imports PyMC and sets the model up."""

import atexit
import multiprocessing
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO

from bayes_panels.compat import available_cores
from bayes_panels.data.cache import cache_folder
from bayes_panels.kernels import callbacks, interpreter, signatures
from bayes_panels.kernels.compiled import Unit, address_of, code_folder
from bayes_panels.surroundings import collect_garbage_seldom

_helpers: list[subprocess.Popen] = []


def units_for(kernels: list[str]) -> list[Unit]:
    """Return the C functions that a graph needs if it calls these kernels."""
    called = [getattr(signatures, name.upper()) for name in kernels]
    return [
        interpreter.WALK,
        callbacks.DENSITY,
        callbacks.RECORD,
        *(direction.caller for signature in called for direction in (signature.adjoint, signature)),
    ]


def start_helper() -> None:
    """Start the helper process on a first run. It begins with what every graph needs, so no model is needed yet."""
    if not interpreter.WALK.was_begun:
        _waiting_helper()


def start_compiling(kernels: list[str]) -> bool:
    """Have the helper compile these kernels, and return whether any is new to the cache.

    The helper only saves time: whatever it leaves is compiled on use.
    """
    if all(unit.was_begun for unit in units_for(kernels)):
        return False
    if orders := _waiting_helper():
        with suppress(OSError), orders:
            orders.write(" ".join(kernels).encode())
    return True


def _waiting_helper() -> IO[bytes] | None:
    """Return the standard input of a helper that awaits its kernels, or None if one is at work or none can start."""
    if _helpers and _helpers[-1].poll() is None:  # A helper is started only when the last has ended.
        orders = _helpers[-1].stdin
        return orders if orders and not orders.closed else None
    is_alone = multiprocessing.parent_process() is None
    if not is_alone or available_cores() < 2 or code_folder().parent != cache_folder() or hasattr(sys, "frozen"):
        return None
    path = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]))
    try:
        helper = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            env=os.environ | {"PYTHONPATH": path},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    except OSError:
        return None
    _helpers.append(helper)
    return helper.stdin


def compile_remaining(kernels: list[str]) -> None:
    """Compile the list from its end, while the helper process works from its start."""
    for unit in reversed(units_for(kernels)):
        address_of(unit)


@atexit.register
def stop_helpers() -> None:
    for helper in _helpers:
        with helper:  # Leaving this block closes the helper's input, and waits for it.
            helper.kill()


def _help(kernels: list[str], parent: int) -> None:
    for unit in units_for(kernels):
        if os.getppid() == parent and not unit.was_begun:
            address_of(unit)


if __name__ == "__main__":
    collect_garbage_seldom()
    starter = os.getppid()
    _help([], starter)
    _help(sys.stdin.read().split(), starter)
