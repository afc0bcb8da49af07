"""Compiling with numba into a cache that follows the source, and calling through addresses."""

import functools
import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numba
from filelock import FileLock
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayes_panels.compat import attach_cache, cached_c_function
from bayes_panels.data.cache import cache_folder
from bayes_panels.kernels.code_cache import CodeCache, write_if_possible
from bayes_panels.surroundings import account, is_own, is_writable, spare_folder

REORDER = {"reassoc", "contract"}  # These flags let sums use vector instructions, and still honour NaN.
DOUBLES = types.CPointer(types.float64)


@functools.cache
def code_folder() -> Path:
    """Return the folder for machine code: in the cache, or one for this process if the cache cannot be written.

    What is there gets run, so another account's folder is never used.
    """
    for name in ("compiled", f"compiled-{account()}"):
        folder = cache_folder() / name
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if is_own(folder) and is_writable(folder):
                return folder
    return spare_folder()


def writable_place(name: str, *beside: str) -> Path:
    """Return a path in the code folder, or in a spare one if another account has taken any of these names."""
    places = [code_folder() / entry for entry in (name, *beside)]
    is_free = all(not os.path.lexists(place) or (is_own(place) and os.access(place, os.W_OK)) for place in places)
    return places[0] if is_free else spare_folder() / name


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@functools.cache
def _source(path: str) -> str:
    return digest(Path(path).read_bytes())


def fingerprint(function: Callable) -> str:
    """Return a text that changes with a function's file, and with the kernels that it imports."""
    imported = {
        value.fingerprint
        for value in function.__globals__.values()
        if isinstance(value, numba.core.dispatcher.Dispatcher) and value.__module__ != function.__module__
    }
    source = function.__globals__.get("SOURCE_DIGEST") or _source(function.__code__.co_filename)
    return digest(source, _source(__file__), _source(os.path.dirname(__file__) + "/row.py"), sorted(imported))


def code_cache(function: Callable, key: str) -> CodeCache:
    """Return the cache of a function, whose code is the same wherever the key is."""
    return CodeCache(writable_place(key), function.__name__)


def kernel(function: Callable | None = None, *, inner: bool = False, **options: Any) -> Any:
    """Compile on first use. Division by zero gives infinity, which the callers reject.

    An `inner` kernel is for other kernels alone. It compiles sooner, and calling it from Python would crash.
    """
    if function is None:
        return functools.partial(kernel, inner=inner, **options)
    mark = fingerprint(function)
    lean = {"no_cfunc_wrapper": True, "no_cpython_wrapper": inner}
    compiled = numba.njit(nogil=True, error_model="numpy", **lean, **options)(function)
    if not inner:
        attach_cache(compiled, code_cache(function, mark))
    compiled.fingerprint = mark
    compiled.given_options = options
    return compiled


def inner_form(compiled: Any) -> Any:
    return kernel(compiled.py_func, inner=True, **compiled.given_options)


@functools.cache
def c_function(function: Callable, signature: Any) -> Any:
    cache = code_cache(function, fingerprint(function))
    return cached_c_function(function, signature, cache, error_model="numpy", no_rewrites=True)


@contextmanager
def module_from(name: str, source: str) -> Iterator[Any]:
    """Run source that this package wrote as a module. No other process compiles it meanwhile, if the disk has locks.

    Its file is never read back. It serves tracebacks, and shows that its compilation was begun.
    """
    path = writable_place(f"{name}.py", f"{name}.lock")
    with ExitStack() as held:
        with suppress(OSError, NotImplementedError):
            held.enter_context(FileLock(path.with_suffix(".lock")))
        if not path.exists():
            write_if_possible(path, source.encode())
        module = sys.modules[name] = ModuleType(name)
        vars(module).update(__file__=str(path), SOURCE_DIGEST=digest(name, source))
        exec(compile(source, path, "exec"), vars(module))
        yield module


class Unit(NamedTuple):
    """Holds the name and signature of a C function, and the source that defines or imports it."""

    source: str
    name: str
    signature: Any

    @classmethod
    def of(cls, function: Callable, signature: Any) -> "Unit":
        source = f"from {function.__module__} import {function.__name__}  # {fingerprint(function)}\n"
        return cls(source, function.__name__, signature)

    @property
    def module(self) -> str:
        return f"bayes_panels_{self.name}_{digest(self.source)}"

    @property
    def was_begun(self) -> bool:
        """Return whether any process has ever begun to compile it."""
        return writable_place(f"{self.module}.py").exists()


@functools.cache
def address_of(unit: Unit) -> int:
    with module_from(unit.module, unit.source) as module:
        return c_function(getattr(module, unit.name), unit.signature).address


def _call(builder: Any, address: Any, result: Any, arguments: list) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)


@intrinsic
def call_row(  # type: ignore[no-untyped-def]
    typing, address, outcomes, eta, row, shift, prepared, inputs, order, cells, at
):
    """Call a family's row function (see row.py) through its address, so that one kernel serves every family."""
    if any(array.layout != "C" for array in (outcomes, eta, prepared, cells)):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: list) -> Any:
        address, outcomes, eta, row, shift, prepared, inputs, order, cells, at = (
            context.make_array(kind)(context, builder, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, args, strict=True)
        )

        def width(table: Any) -> Any:
            return builder.extract_value(table.shape, 1)

        outcome = builder.gep(outcomes.data, [builder.mul(row, width(outcomes))])
        target = builder.gep(cells.data, [builder.mul(at, width(cells))])
        arguments = [outcome, builder.gep(eta.data, [row]), width(eta), shift, prepared.data, inputs, order, target]
        return _call(builder, address, ir.DoubleType(), arguments)

    whole, real = types.int64, types.float64
    return real(whole, outcomes, eta, whole, real, prepared, whole, whole, cells, whole), generate


@intrinsic
def call_density(typing, address, point, gradient, outputs, table):  # type: ignore[no-untyped-def]
    """Call a compiled graph. Every argument is an address."""

    def generate(context: Any, builder: Any, signature: Any, args: list) -> Any:
        return _call(builder, args[0], ir.DoubleType(), list(args[1:]))

    return types.float64(*[types.int64] * 5), generate


@intrinsic
def select(typing, condition, chosen, other):  # type: ignore[no-untyped-def]
    """Return `chosen if condition else other` without a branch, since numba compiles many branches slowly."""

    def generate(context: Any, builder: Any, signature: Any, args: list) -> Any:
        return builder.select(*args)

    return types.float64(types.boolean, types.float64, types.float64), generate


@intrinsic
def as_pointer(typing, address):  # type: ignore[no-untyped-def]
    def generate(context: Any, builder: Any, signature: Any, args: list) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate
