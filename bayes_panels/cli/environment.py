"""Somewhere for the libraries' caches, where the home folder is read-only."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path


def _is_writable(folder: Path) -> bool:
    """Whether files can be made in it, once it is made."""
    try:
        nearest = next(place for place in (folder, *folder.parents) if place.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except (OSError, StopIteration):
        return False
    return True


def make_room_for_caches() -> None:
    """PyTensor and ArviZ fail on import where they cannot write, and matplotlib complains."""
    home, flags = Path(os.path.expanduser("~")), os.environ.get("PYTENSOR_FLAGS", "")
    usual = {"XDG_CACHE_HOME": home / ".cache", "MPLCONFIGDIR": home / ".config" / "matplotlib"}
    lacking = [name for name, folder in usual.items() if not _is_writable(Path(os.environ.get(name) or folder))]
    for_pytensor = "compiledir" not in flags and not _is_writable(home / ".pytensor")
    if not lacking and not for_pytensor:
        return
    # Private and fresh, since a cache holds code.
    spare = tempfile.mkdtemp(prefix="bayes-panels-")
    atexit.register(shutil.rmtree, spare, ignore_errors=True)
    tempfile.tempdir = spare  # PyTensor leaves files there
    os.environ.update({name: os.path.join(spare, name.lower()) for name in lacking})
    if for_pytensor:
        # Sampling uses numba alone, and PyTensor's own C would be compiled again on every run.
        os.environ["PYTENSOR_FLAGS"] = f"cxx=,base_compiledir={os.path.join(spare, 'pytensor')},{flags}".rstrip(",")
