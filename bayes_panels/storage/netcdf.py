"""The container: a netCDF-4 file with a JSON description, the arrays that it names, and their checksum."""

import hashlib
import io
import json
import os
from collections.abc import Iterator, Mapping
from itertools import chain, count, takewhile
from typing import Any

import h5netcdf
import h5py
import numpy as np

from bayes_panels.errors import InputError
from bayes_panels.memory import require_memory
from bayes_panels.storage.values import pack, unpack

FORMAT, FORMAT_VERSION = "bayes-panels fit", 3
HDF5 = b"\x89HDF\r\n\x1a\n"
GROUP, DESCRIPTION = "saved", "description"
FOREIGN = "is not a fit saved by bayes-panels. Give a file that fit.save() or --out wrote."

# A view maps each name to its values and to each dimension's labels, or None where a dimension is only counted.
View = Mapping[str, tuple[np.ndarray, Mapping[str, list[str] | None]]]


def to_bytes(content: dict[str, Any], attributes: Mapping[str, str], views: Mapping[str, View]) -> memoryview:
    """Return the file's bytes. Only `content` is read back; `attributes` and `views` are for other readers."""
    arrays: dict[str, np.ndarray] = {}
    text = json.dumps(pack(content, arrays), allow_nan=False)
    arrays[DESCRIPTION] = np.frombuffer(text.encode("ascii"), np.uint8)
    size = sum(array.size for array in arrays.values())
    require_memory(
        2 * size, f"The {size:,} values of the file", "Fit with fewer `draws`, or with method='approximate'."
    )
    buffer = io.BytesIO()
    # From the layout of HDF5 1.8 on, the file's own structure has checksums too.
    with h5netcdf.File(buffer, "w", libver=("v108", "v108")) as file:
        file.attrs["format"] = np.bytes_(FORMAT)
        file.attrs["format_version"] = np.int32(FORMAT_VERSION)
        file.attrs["sha256"] = np.bytes_(checksum(arrays))
        for key, words in attributes.items():
            file.attrs[key] = _printable(words)
        group = file.create_group(GROUP)
        for name, array in arrays.items():
            _add(group, name, array, [f"n{length}_{axis}" for axis, length in enumerate(array.shape)])
        for title, view in views.items():
            _add_view(file.create_group(title), view)
    return buffer.getbuffer()


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _add(group: Any, name: str, array: np.ndarray, dimensions: list[str]) -> None:
    for dimension, length in zip(dimensions, array.shape, strict=True):
        if dimension not in group.dimensions:
            group.dimensions[dimension] = length
    if array.dtype == object:
        group.create_variable(name, dimensions, h5py.string_dtype())[:] = array
    else:
        variable = group.create_variable(name, dimensions, array.dtype)
        if array.size:
            variable[...] = array


def _add_view(group: Any, view: View) -> None:
    for name, (values, dimensions) in view.items():
        if _printable(name) != name:  # netCDF refuses such a name. The saved content has the values all the same.
            continue
        for (dimension, labels), length in zip(dimensions.items(), values.shape, strict=True):
            if dimension not in group.dimensions:
                places = np.arange(length) if labels is None else np.array([*map(_printable, labels)], object)
                _add(group, dimension, places, [dimension])
        flags = values.dtype == bool
        _add(group, name, values.astype(np.int8) if flags else values, list(dimensions))
        if flags:  # This is how xarray marks booleans.
            group[name].attrs["dtype"] = "bool"


def checksum(arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        dtype = array.dtype.newbyteorder("<")
        digest.update(f"{name} {dtype.str} {'x'.join(map(str, array.shape))}\n".encode())
        digest.update(np.ascontiguousarray(array, dtype).data)
    return digest.hexdigest()


def damaged(reason: object) -> InputError:
    return InputError(f"is damaged or was cut short ({reason}). Copy it again, or fit the model again.")


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the file's content. The message of an error is written to follow the file's name."""
    try:
        if not os.path.isfile(path):
            raise InputError("is not a file." if os.path.exists(path) else "does not exist. Check the path.")
        with open(path, "rb") as stream:
            start = stream.read(len(HDF5))
            if start != HDF5:
                raise damaged(f"it has {len(start)} bytes") if HDF5.startswith(start) else InputError(FOREIGN)
            return _read_stream(stream, os.fstat(stream.fileno()).st_size)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from error


def _read_stream(stream: Any, size: int) -> dict[str, Any]:
    try:
        with h5py.File(stream, "r") as file:
            _check_version(file)
            arrays = dict(_arrays(file, size))
            expected = _text(file.attrs["sha256"])
        if checksum(arrays) != expected:
            raise damaged("its checksum does not match")
        return unpack(json.loads(arrays[DESCRIPTION].tobytes()), arrays)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # HDF5 and pandas raise whatever they like.
        raise damaged("its end is missing" if "truncated" in str(error) else f"{error!s:.120}") from error


def _text(value: Any) -> str:
    return value.decode("ascii", "replace") if isinstance(value, bytes) else str(value)


def _check_version(file: h5py.File) -> None:
    if "format" not in file.attrs or _text(file.attrs["format"]) != FORMAT:
        raise InputError(FOREIGN)
    version = int(np.ravel(file.attrs["format_version"])[0])
    if version > FORMAT_VERSION:
        raise InputError(
            f"has format version {version}, from a newer bayes-panels. This one reads up to version "
            f"{FORMAT_VERSION}. Upgrade it: pip install --upgrade bayes-panels."
        )
    if version < 1:
        raise damaged(f"its format version is {version}")


def _member(group: h5py.Group, name: str) -> Any:
    """Return a member of the group. Refuse a link, which can point at another file and which no saved fit holds."""
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise damaged(f"{name!r} is missing, or is a link")
    return group[name]


def _arrays(file: h5py.File, bytes_left: int) -> Iterator[tuple[str, np.ndarray]]:
    group = _member(file, GROUP)
    # Arrays are looked up by name, since before version 2 HDF5 can crash as it lists a damaged group.
    numbered = takewhile(group.id.links.exists, (f"a{number}".encode() for number in count()))
    for name in chain([DESCRIPTION], map(bytes.decode, numbered)):
        stored = _member(group, name)
        # A filter would have HDF5 look for a plug-in, which is code.
        if stored.is_virtual or stored.external or stored.id.get_create_plist().get_nfilters():
            raise damaged(f"{name!r} is compressed, or kept outside the file")
        if stored.dtype.kind not in "iuf":
            raise damaged(f"{name!r} does not hold numbers")
        bytes_left -= stored.dtype.itemsize * int(np.prod(stored.shape, dtype=object))
        if bytes_left < 0:
            raise damaged("it declares more values than it holds")
        yield name, np.asarray(stored[()])
