"""Keeping the user's settings and folders from stopping a fit or changing it."""

import atexit
import functools
import gc
import importlib
import importlib.metadata
import importlib.util
import multiprocessing
import os
import shutil
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

# These settings change a graph or its arithmetic, and are held at PyTensor's defaults. A version may lack some.
PYTENSOR_SETTINGS = {
    "floatX": "float64",
    "warn_float64": "ignore",
    "cast_policy": "custom",
    "compute_test_value": "off",
    "compute_test_value_opt": "off",
    "on_opt_error": "warn",
    "numba__fastmath": True,
    "profile": False,
}
PATIENCE = 2.0  # This is in seconds.
_STATUS_LINE = threading.Lock()


def account() -> int:
    return os.geteuid() if hasattr(os, "geteuid") else 0


def is_own(path: Path) -> bool:
    """Return whether this account owns the path. Where the system has no owners, every file is account 0's."""
    return path.exists() and path.stat().st_uid == account()


def is_writable(folder: Path) -> bool:
    """Return whether files can be made in the folder, once it is made itself."""
    try:
        nearest = next(place for place in (folder, *folder.parents) if place.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except (OSError, StopIteration):
        return False
    return True


@functools.cache
def spare_folder() -> Path:
    """Return a folder that lasts as long as this process. It is private and fresh, since a cache holds code."""
    spare = tempfile.mkdtemp(prefix="bayes-panels-")
    atexit.register(shutil.rmtree, spare, ignore_errors=True)
    return Path(spare)


def _is_usable(folder: Path) -> bool:
    """Return whether the folder can be written, and so can those in it, which a run under sudo may have made."""
    try:
        inside = [place for place in folder.iterdir() if place.is_dir()] if folder.is_dir() else []
    except OSError:
        return False
    return all(map(is_writable, [folder, *inside]))


@functools.cache
def cache_redirections() -> dict[str, str]:
    """Return the variables that send other libraries' caches to a spare folder, where the usual cannot be written.

    PyTensor and ArviZ fail on import there, and matplotlib complains.
    """
    home = Path(os.path.expanduser("~"))
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    usual = {"XDG_CACHE_HOME": (home / ".cache", "arviz"), "MPLCONFIGDIR": (home / ".config" / "matplotlib", "")}
    folders = {name: Path(os.environ.get(name) or base) / leaf for name, (base, leaf) in usual.items()}
    lacking = [name for name, folder in folders.items() if not is_writable(folder)]
    moved = {name: str(spare_folder() / name.lower()) for name in lacking}
    chosen = dict(flag.partition("=")[::2] for flag in flags.split(","))
    folder = chosen.get("compiledir") or chosen.get("base_compiledir") or home / ".pytensor"
    if "pytensor" in sys.modules or _is_usable(Path(folder).expanduser()):
        return moved
    # Sampling uses numba alone, and PyTensor's C code would be compiled again on every run.
    kept = [flag for flag in flags.split(",") if flag and "compiledir=" not in flag]
    return moved | {"PYTENSOR_FLAGS": ",".join(["cxx=", f"base_compiledir={spare_folder() / 'pytensor'}", *kept])}


@contextmanager
def _lent_variables(variables: dict[str, str]) -> Iterator[None]:
    """Set variables that a library reads only on import, and then leave the environment as it was."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)


def collect_garbage_seldom() -> None:
    """Make garbage collection rare, in a process of ours. Imports and compilers make millions of lasting objects."""
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)  # This spares the last collection.


def import_quietly(name: str) -> Any:
    """Import PyMC, nutpie or ArviZ, without the notice in which ArviZ 0 announces version 1."""
    if name not in sys.modules:
        with _lent_variables(cache_redirections()), warnings.catch_warnings(action="ignore", category=FutureWarning):
            # It inspects the call stack for each sampler that is missing, which takes seconds deep in another import.
            if importlib.util.find_spec("arviz_base"):
                importlib.import_module("arviz_base")
            # Version 0 notes the day of that news in a file, and fails if another process does so at the same moment.
            if importlib.metadata.version("arviz").startswith("0."):
                with suppress(FileNotFoundError):
                    importlib.import_module("arviz")
            importlib.import_module(name)
    return sys.modules[name]


@contextmanager
def own_pytensor_settings() -> Iterator[None]:
    import_quietly("pymc")
    from pytensor import config

    with config.change_flags(**{name: value for name, value in PYTENSOR_SETTINGS.items() if hasattr(config, name)}):
        yield


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager:
    """Limit BLAS to one thread. NumPy's and SciPy's threads spin between calls, which slows small matrices."""
    return _thread_pools().limit(limits=1, user_api="blas")


@contextmanager
def waiting(message: str, *, shown: bool = True) -> Iterator[None]:
    """On a terminal, work that outlasts PATIENCE shows a line with the time that it has taken, and then clears it."""
    is_watched = sys.stderr is not None and sys.stderr.isatty() and multiprocessing.parent_process() is None
    if not (shown and is_watched and _STATUS_LINE.acquire(blocking=False)):
        yield
        return
    began = time.monotonic()
    done = threading.Event()

    def tick() -> None:
        line = ""
        while not done.wait(0.5):
            if (seconds := time.monotonic() - began) >= PATIENCE:
                line = f"{message}: {seconds:.0f} s"
                print(line, end="\r", file=sys.stderr, flush=True)
        print(" " * len(line), end="\r" if line else "", file=sys.stderr, flush=True)

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    try:
        yield
    finally:
        done.set()
        clock.join()
        _STATUS_LINE.release()
