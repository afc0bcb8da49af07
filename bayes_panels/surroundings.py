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

# Those that change a graph or its arithmetic, at PyTensor's own defaults. A version may lack some.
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
PATIENCE = 2.0  # seconds
_STATUS_LINE = threading.Lock()


def account() -> int:
    return os.geteuid() if hasattr(os, "geteuid") else 0


def is_own(path: Path) -> bool:
    """Where the system has no owners to tell of, every file reads as that of account 0."""
    return path.exists() and path.stat().st_uid == account()


def is_writable(folder: Path) -> bool:
    """Whether files can be made in it, once it is made."""
    try:
        nearest = next(place for place in (folder, *folder.parents) if place.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except (OSError, StopIteration):
        return False
    return True


@functools.cache
def spare_folder() -> Path:
    """Private and fresh, since a cache holds code. It lasts as long as this process."""
    spare = tempfile.mkdtemp(prefix="bayes-panels-")
    atexit.register(shutil.rmtree, spare, ignore_errors=True)
    return Path(spare)


def _is_usable(folder: Path) -> bool:
    """With the folders in it, which a run under sudo may have made."""
    try:
        inside = [place for place in folder.iterdir() if place.is_dir()] if folder.is_dir() else []
    except OSError:
        return False
    return all(map(is_writable, [folder, *inside]))


@functools.cache
def room_for_caches() -> dict[str, str]:
    """Return the variables that send other libraries' caches to a spare folder, where their own cannot be written.

    PyTensor and ArviZ fail on import there, and matplotlib complains.
    """
    home = Path(os.path.expanduser("~"))
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    usual = {"XDG_CACHE_HOME": (home / ".cache", "arviz"), "MPLCONFIGDIR": (home / ".config" / "matplotlib", "")}
    lacking = [name for name, (base, own) in usual.items() if not is_writable(Path(os.environ.get(name) or base) / own)]
    moved = {name: str(spare_folder() / name.lower()) for name in lacking}
    chosen = dict(flag.partition("=")[::2] for flag in flags.split(","))
    folder = chosen.get("compiledir") or chosen.get("base_compiledir") or home / ".pytensor"
    if "pytensor" in sys.modules or _is_usable(Path(folder).expanduser()):
        return moved
    # Sampling uses numba alone, and PyTensor's own C would be compiled again on every run.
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
    """For a process of our own. Imports and compilers make millions of objects, which live as long as it does."""
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)  # spares the last collection


def import_quietly(name: str) -> Any:
    """PyMC, nutpie or ArviZ. Version 0 of ArviZ announces version 1, which is news for programmers."""
    if name not in sys.modules:
        with _lent_variables(room_for_caches()), warnings.catch_warnings(action="ignore", category=FutureWarning):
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
    """NumPy and SciPy each bring a BLAS whose threads spin between calls. On small matrices that slows both."""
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
