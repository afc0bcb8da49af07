"""Write a file whole or not at all."""

import contextlib
import os
import secrets
import stat
from pathlib import Path

from bayes_panels.errors import InputError

_unfinished: set[Path] = set()


def destination(path: str | os.PathLike[str]) -> Path:
    """Return the file that writing to `path` would replace. A long job calls this first, so that it fails early."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fspath(path):
        raise InputError(f"The path to write to must be a file's name, not {path!r}.")
    try:
        # A link stays a link, and the file that it names is replaced.
        target = Path(os.path.realpath(os.path.expanduser(path)))
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise InputError(f"Cannot write '{path}': it is a folder. Give a file's name.")
        if not target.parent.is_dir():
            raise InputError(f"Cannot write '{path}': the folder '{target.parent}' does not exist. Create it first.")
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write '{path}': it is a device or a pipe. Give an ordinary file's name.")
        if not os.access(target.parent, os.W_OK | os.X_OK) or (target.exists() and not os.access(target, os.W_OK)):
            raise InputError(f"Cannot write '{path}': it or its folder is read-only. Choose another place.")
    except OSError as error:
        raise InputError(f"Cannot write '{path}': {error.strerror}. Choose another name.") from error
    return target


def write_atomically(path: str | os.PathLike[str], content: bytes | memoryview) -> None:
    """Replace `path` with `content`. After a crash, a full disk or Ctrl-C, the old file is still whole."""
    target = destination(path)
    # The partial file is in the same folder, since only a rename within one file system is atomic.
    partial = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.part")
    _unfinished.add(partial)
    try:
        with open(partial, "xb") as file:
            if target.exists():
                os.chmod(partial, stat.S_IMODE(target.stat().st_mode))
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise InputError(
            f"Cannot write '{path}': {error.strerror}. Any earlier file of that name is unchanged. "
            "Free some space or choose another place."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
        _unfinished.discard(partial)


def discard_unfinished() -> None:
    """Delete the partial files, before a process ends while another of its threads may be writing."""
    for partial in list(_unfinished):
        with contextlib.suppress(OSError):
            partial.unlink()
