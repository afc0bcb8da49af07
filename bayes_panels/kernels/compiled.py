"""Compiling with numba into a cache that follows the source, and calling through addresses."""

import functools
import hashlib
import os
import sys
import uuid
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

from bayes_panels.compat import distrust_numba_cache, randomise_numba_symbols
from bayes_panels.data.cache import cache_folder
from bayes_panels.surroundings import account, is_own, is_writable, spare_folder

randomise_numba_symbols()
distrust_numba_cache()

REORDER = {"reassoc", "contract"}  # lets sums use vector instructions, and still honours NaN
DOUBLES = types.CPointer(types.float64)


@functools.cache
def code_folder() -> Path:
    """Where machine code is kept: in the cache, or in a folder of this process where that cannot be written.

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
    """In the code folder, unless another account has left something of one of these names there."""
    places = [code_folder() / own for own in (name, *beside)]
    is_free = all(not os.path.lexists(place) or (is_own(place) and os.access(place, os.W_OK)) for place in places)
    return places[0] if is_free else spare_folder() / name


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@functools.cache
def _source(path: str) -> str:
    return digest(Path(path).read_bytes())


def fingerprint(function: Callable) -> str:
    """Changes with a function's file and with the kernels that it imports. Numba watches only the first."""
    imported = {
        value.fingerprint
        for value in function.__globals__.values()
        if isinstance(value, numba.core.dispatcher.Dispatcher) and value.__module__ != function.__module__
    }
    own = _source(function.__code__.co_filename)
    return digest(own, _source(__file__), _source(os.path.dirname(__file__) + "/row.py"), sorted(imported))


@contextmanager
def cached_under(name: str) -> Iterator[None]:
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(writable_place(name))
    try:
        yield
    finally:
        numba.config.CACHE_DIR = previous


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
        with cached_under(mark), suppress(RuntimeError):  # numba's word for having no folder to write in
            compiled.enable_caching()
    compiled.fingerprint = mark
    compiled.own_options = options
    return compiled


def inner_form(compiled: Any) -> Any:
    return kernel(compiled.py_func, inner=True, **compiled.own_options)


@functools.cache
def c_function(function: Callable, signature: Any) -> Any:
    has_file = os.path.exists(function.__code__.co_filename)
    with cached_under(fingerprint(function) if has_file else "unsaved"):
        return cached_cfunc(function, signature, error_model="numpy", no_rewrites=True)


def cached_cfunc(function: Callable, signature: Any, **options: Any) -> Any:
    """Compile a C function, and cache it unless numba finds no source file or no folder to write in."""
    try:
        return numba.cfunc(signature, cache=True, **options)(function)
    except RuntimeError:
        return numba.cfunc(signature, **options)(function)


def _keep_source(path: Path, source: str) -> None:
    part = path.with_suffix(f".{uuid.uuid4().hex}.part")
    try:
        if not path.exists() or path.read_bytes() != source.encode():
            part.write_bytes(source.encode())
            os.replace(part, path)
    except OSError:
        with suppress(OSError):
            part.unlink()


@contextmanager
def module_from(name: str, source: str) -> Iterator[Any]:
    """Source that this package wrote, as a module. It gets a file, since numba caches nothing else, and no other
    process compiles it meanwhile. A disk without locks or room costs only time."""
    path = writable_place(f"{name}.py", f"{name}.lock")
    with ExitStack() as held:
        with suppress(OSError, NotImplementedError):
            held.enter_context(FileLock(path.with_suffix(".lock")))
        _keep_source(path, source)
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        exec(compile(source, path, "exec"), vars(module))  # not through __pycache__, which could be damaged too
        yield module


class Unit(NamedTuple):
    """A C function that such source defines or imports."""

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
        """By any process, at any time."""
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
    """A family's row function; see row.py. Through an address, one kernel serves every family."""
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
    """A compiled graph. Every argument is an address."""

    def generate(context: Any, builder: Any, signature: Any, args: list) -> Any:
        return _call(builder, args[0], ir.DoubleType(), list(args[1:]))

    return types.float64(*[types.int64] * 5), generate


@intrinsic
def select(typing, condition, chosen, other):  # type: ignore[no-untyped-def]
    """`chosen if condition else other`. numba's time to compile grows with the branches times the variables."""

    def generate(context: Any, builder: Any, signature: Any, args: list) -> Any:
        return builder.select(*args)

    return types.float64(types.boolean, types.float64, types.float64), generate


@intrinsic
def as_pointer(typing, address):  # type: ignore[no-untyped-def]
    def generate(context: Any, builder: Any, signature: Any, args: list) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate
