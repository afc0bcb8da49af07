"""One job, and how it runs inside a worker."""

import json
import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_panels.errors import InputError

Function = Callable[[Any, int], dict[str, Any]]
# Warning filters and numba's cache folder belong to the process, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()


class Job(NamedTuple):
    label: Hashable
    argument: Any
    seed: int


class Outcome(NamedTuple):
    """Holds a job's value as JSON, so that a fresh result and one read from a folder are alike."""

    text: str = "null"
    error: str | None = None
    seconds: float = 0.0


@dataclass(frozen=True)
class Record:
    """Holds a finished job. It has a `value` or an `error`, never both."""

    label: Hashable
    value: Any
    error: str | None
    seed: int
    seconds: float
    resumed: bool = False


def attempt(function: Function, argument: Any, seed: int) -> Outcome:
    with _ONE_AT_A_TIME:
        began = time.perf_counter()
        try:
            return Outcome(json.dumps(function(argument, seed), default=_plain), None, time.perf_counter() - began)
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # A panic in nutpie's Rust is no Exception.
            return Outcome(error=explain(error), seconds=time.perf_counter() - began)


def explain(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def killed(times: int) -> Outcome:
    return Outcome(error=f"Its worker died each of the {times} times that it ran. It may need more memory.")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"A job must return what JSON can hold, not {type(value).__name__}.")
