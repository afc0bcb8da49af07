"""The bytes of a file or of standard input, unpacked. Formats are told by content, never by extension."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from bayes_panels.data.tables import limits
from bayes_panels.data.tables.options import spell
from bayes_panels.errors import InputError, listing, suggest

ZIP = b"PK\x03\x04"
_CHUNK = 1 << 22
_MOST_LAYERS = 3
_COMPRESSIONS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda packed: pa.CompressedInputStream(packed, "zstd"),
}


def read_bytes(path: str) -> bytes:
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped in. Pipe a table to the command, or name a file.")
        return _read_within_limit(sys.stdin.buffer)
    file = Path(path).expanduser()
    try:
        if file.is_dir():
            raise InputError("It is a folder. Name a file in it.")
        limits.check_bytes(file.stat().st_size)
        with file.open("rb") as stream:
            return _read_within_limit(stream)
    except FileNotFoundError:
        neighbours = sorted(other.name for other in file.parent.glob("[!.]*.*"))
        hint = suggest(file.name, neighbours, "files there") if neighbours else "Check the path."
        raise InputError(f"There is no such file. {hint}") from None
    except OSError as error:
        raise InputError(f"It cannot be opened: {error.strerror}. Check the path and its permissions.") from None


def unpack(content: bytes, member: str | None) -> bytes:
    """Return `content` without its layers of compression. A workbook, though it is a zip file, stays whole."""
    for _ in range(_MOST_LAYERS):
        opener = next((opener for magic, opener in _COMPRESSIONS.items() if re.match(magic, content)), None)
        if opener:
            with _unpacking(), opener(io.BytesIO(content)) as stream:
                content = _read_within_limit(stream)
        elif content.startswith(ZIP):
            with _unpacking(), zipfile.ZipFile(io.BytesIO(content)) as archive:
                if "[Content_Types].xml" in archive.namelist():
                    limits.check_bytes(sum(item.file_size for item in archive.infolist()))
                    return content
                content = _read_member(archive, member)
        else:
            return content
    raise InputError("It is compressed several times over. Unpack it first.")


def choose_table(names: Collection[str], wanted: str | None) -> str:
    """Return the table to read, in a file that can hold several."""
    if wanted is not None:
        if wanted not in names:
            raise InputError(f"It has no table {wanted!r}. {suggest(wanted, names, 'tables')}")
        return wanted
    if not names:
        raise InputError("It holds no table. Check that it is the right file.")
    first = next(iter(names))
    if len(names) > 1:
        raise InputError(f"It holds several tables: {listing(names, 15)}. Choose one, as in {spell('sheet', first)}.")
    return first


def _read_member(archive: zipfile.ZipFile, wanted: str | None) -> bytes:
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
    if "mimetype" in names:
        raise InputError("It is an OpenDocument file. Save it as xlsx or CSV.")
    # With one member, `wanted` can only mean a sheet within it.
    name = names[0] if len(names) == 1 else choose_table(names, wanted)
    limits.check_bytes(archive.getinfo(name).file_size)
    with archive.open(name) as stream:
        return _read_within_limit(stream)


def _read_within_limit(stream: Any) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        limits.check_bytes(content.tell() + len(chunk))
        content.write(chunk)
    return content.getvalue()


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, RuntimeError, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"It cannot be unpacked ({error}). Save or copy it again, with no password.") from error


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Report a library's failure to parse a file. On damaged bytes, the libraries raise nearly anything."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"It cannot be read as {kind} ({cause}). Save it again, or as CSV.") from error
