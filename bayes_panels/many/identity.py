"""What names a job in any process on any day: its label as text, its seed, and a digest of what it is given."""

import dataclasses
import functools
import hashlib
import json
import pickle
from collections.abc import Hashable, Iterator, Mapping
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

# This marks a dataclass's field that counts only where it is set, so that older folders still resume.
OPTIONAL = "optional"


def label_text(label: Hashable) -> str:
    """Return one text for 3, NumPy's 3 and "3", so that a label read from a file keeps its seed."""
    return json.dumps([label_text(part) for part in label]) if isinstance(label, tuple) else str(label)


def label_seed(label: Hashable, seed: int) -> int:
    """Return a label's seed. It is below 2^53, so that any reader of JSON or CSV keeps it exactly."""
    return int(digest(seed, label_text(label))[:12], 16)


def digest(*values: Any) -> str:
    """Hash the values' content. A pickle would also depend on which objects are shared, and on the order of sets."""
    hasher = hashlib.sha256()
    for part in _parts(values):
        hasher.update(part if isinstance(part, bytes) else ascii(part).encode())
    return hasher.hexdigest()[:32]


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, Number | str | bytes):
        yield (value,)
    elif isinstance(value, pd.DataFrame):
        yield from _parts(list(value.items()))
    elif isinstance(value, pd.Series | pd.Index):
        yield from _column(pd.Series(value.array))
    elif isinstance(value, np.ndarray):
        yield value.shape
        yield from _column(pd.Series(value.ravel()))
    elif isinstance(value, Mapping):
        yield sorted(digest(key, item) for key, item in value.items())
    elif isinstance(value, set | frozenset):
        yield sorted(map(digest, value))
    elif isinstance(value, list | tuple):
        yield len(value)
        for item in value:
            yield from _parts(item)
    elif isinstance(value, functools.partial):
        yield from _parts((value.func, value.args, value.keywords))
    elif hasattr(value, "__qualname__"):  # This is a function or a class.
        yield value.__qualname__
    elif dataclasses.is_dataclass(value):
        fields = [(field, getattr(value, field.name)) for field in dataclasses.fields(value)]
        plain = [item for field, item in fields if OPTIONAL not in field.metadata]
        given = [(field.name, item) for field, item in fields if OPTIONAL in field.metadata and item is not None]
        yield from _parts((type(value), plain + given))
    else:
        yield pickle.dumps(value, protocol=4)


def _column(values: pd.Series) -> Iterator[Any]:
    yield str(values.dtype), len(values)
    if isinstance(values.dtype, pd.CategoricalDtype):  # The order of its levels sets the reference.
        yield list(map(str, values.cat.categories)), values.cat.ordered
    hashable = values.astype(str) if values.dtype == object else values
    yield pd.util.hash_pandas_object(hashable, index=False).to_numpy().tobytes()
