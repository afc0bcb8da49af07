"""The machine code of this package's kernels, on disk. numba's cache for other code is left as it is."""

import hashlib
import os
import pickle
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from bayes_panels import compat

CHECKSUM_LENGTH = hashlib.sha256().digest_size


def write_if_possible(path: Path, content: bytes) -> None:
    """Write the file whole or not at all. A full or read-only disk costs only time."""
    part = path.with_suffix(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(exist_ok=True)
        part.write_bytes(content)
        os.replace(part, path)
    except OSError:
        with suppress(OSError):
            part.unlink()


class CodeCache:
    """Holds one function's code, with a file for each signature and processor. numba calls these methods.

    There is no index, so processes need no lock. A file begins with a checksum of its key and its code, so one that
    is damaged, or was compiled for something else, is compiled again.
    """

    def __init__(self, folder: Path, name: str) -> None:
        self.cache_path = folder
        self._name = name

    def _entry(self, signature: Any, generator: Any) -> tuple[Path, bytes]:
        """Return the file for this signature on this machine, and its key."""
        key = repr((self._name, signature, generator.magic_tuple(), numba.__version__, sys.version)).encode()
        return self.cache_path / f"{self._name}-{hashlib.sha256(key).hexdigest()[:24]}.nbc", key

    def load_overload(self, signature: Any, context: Any) -> Any:
        path, key = self._entry(signature, context.codegen())
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, code = content[:CHECKSUM_LENGTH], content[CHECKSUM_LENGTH:]
        if checksum != hashlib.sha256(key + code).digest():
            return None
        return compat.restored_code(context, pickle.loads(code))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if (code := compat.pickled_code(compiled)) is not None:
            path, key = self._entry(signature, compiled.codegen)
            write_if_possible(path, hashlib.sha256(key + code).digest() + code)
