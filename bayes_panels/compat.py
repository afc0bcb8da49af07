"""Where the two supported stacks differ, and every private interface of theirs that the package uses.

docs/architecture.md says why each private interface is needed, and tests/test_private_interfaces.py fails if one moves.
"""

import contextlib
import dataclasses
import functools
import hashlib
import itertools
import os
import pickle
import secrets
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from bayes_panels.surroundings import import_quietly

SIGNED = b"bayes-panels"
DROP_PARAMETER_CHECKS = "local_remove_check_parameter"  # PyMC's name for that rewrite


def available_cores() -> int:
    """Return the cores that this process may use, within a container's quota."""
    import loky

    return int(loky.cpu_count())


def randomise_numba_symbols() -> None:
    """Numba names machine code by a counter that starts at 1 in each process, so two cached functions can
    share a name, and one is then run for the other. PyTensor 3 mends this itself; PyTensor 2 does not."""
    from numba.core.bytecode import FunctionIdentity

    if isinstance(FunctionIdentity._unique_ids, itertools.count):
        FunctionIdentity._unique_ids = itertools.count(secrets.randbits(62))


@functools.cache
def distrust_numba_cache() -> None:
    """Numba raises on a cache file that is cut short, and would run one that is garbled. Make it compile instead.

    A checksum follows each pickle, where an unpatched numba does not look. It covers the entry's key, since two
    processors that share a folder may give one file's name to different code.
    """
    from numba.core.caching import Cache, IndexDataCacheFile

    load, save = Cache.load_overload, Cache.save_overload
    dump, load_data = IndexDataCacheFile._dump, IndexDataCacheFile._load_data

    def noting_key(method: Any) -> Any:
        @functools.wraps(method)
        def call(self: Any, key: Any, *arguments: Any) -> Any:
            self.key_in_use = repr(key).encode()
            return method(self, key, *arguments)

        return call

    def checksum_of(self: Any, data: bytes) -> bytes:
        return hashlib.sha256(data + getattr(self, "key_in_use", b"")).digest()

    def signed(self: Any, value: Any) -> bytes:
        data = dump(self, value)
        return data + checksum_of(self, data) + SIGNED

    def verified(self: Any, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        body, checksum = data[: -32 - len(SIGNED)], data[-32 - len(SIGNED) : -len(SIGNED)]
        if data.endswith(SIGNED) and checksum_of(self, body) != checksum:
            raise ValueError("a damaged cache file")
        return load_data(self, name)

    def load_if_sound(self: Any, *arguments: Any) -> Any:
        try:
            return load(self, *arguments)
        except Exception:  # damaged pickles raise whatever they like
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_if_possible(self: Any, *arguments: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            save(self, *arguments)

    Cache.load_overload, Cache.save_overload = load_if_sound, save_if_possible
    IndexDataCacheFile._dump, IndexDataCacheFile._load_data = signed, verified
    IndexDataCacheFile.load, IndexDataCacheFile.save = map(
        noting_key, (IndexDataCacheFile.load, IndexDataCacheFile.save)
    )


def let_loky_kill_workers() -> None:
    """With neither psutil nor pgrep, loky falls back on a method that its own processes lack, and then hangs."""
    if os.name == "posix":
        from loky.backend.popen_loky_posix import Popen

        if not hasattr(Popen, "kill"):
            Popen.kill = Popen.terminate


def start_nutpie_chain(density: int, record: int, context: np.ndarray, start: np.ndarray, **settings: Any) -> Any:
    """Run one chain in the background on the C functions at the addresses `density` and `record`.

    nutpie's public route compiles for every data set and keeps every warm-up draw in memory.
    """
    nutpie = import_quietly("nutpie")
    from nutpie.compile_pymc import CompiledPyMCModel

    fields: dict[str, Any] = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
    fields |= {
        "compiled_logp_func": SimpleNamespace(address=density),
        "compiled_expand_func": SimpleNamespace(address=record),
        "initial_point_func": lambda seed: start.copy(),
        "user_data": context,
        "n_expanded": 1,
        "shape_info": (["count"], [slice(0, 1)], [()]),
        "_n_dim": len(start),
    }
    return nutpie.sample(
        CompiledPyMCModel(**fields),
        chains=1,
        cores=1,
        blocking=False,
        progress_bar=False,
        return_raw_trace=True,
        **settings,
    )


def nutpie_statistics(chain: Any, names: list[str]) -> dict[str, np.ndarray] | None:
    """The sampler's statistics of a chain, warm-up included, or None while it runs."""
    try:
        (table,) = chain.wait(timeout=0.002).get_arrow_trace()[1]
    except TimeoutError:
        return None
    return {name: np.array(table.column(name).to_pylist()) for name in names}


def numba_linking() -> tuple[Any, Any]:
    """PyTensor's decorators that register an op with its numba back end, and that compile its function."""
    from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

    return register_funcify_and_cache_key, numba_njit


def run_transform(name: str, state: dict, *arguments: Any, **options: Any) -> Any:
    """One of formulaic's stateful transforms. It fills an empty `state`, and reuses a full one."""
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS[name](*arguments, _state=state, **options)


def jitted_function(function: Any) -> Any:
    """What PyTensor's numba back end would call, before numba has compiled it."""
    return function.vm.jit_fn


@functools.cache
def let_arviz_read_trees() -> None:
    """ArviZ 1 reads a DataTree. ArviZ 0 can convert one, but raises TypeError instead; make it convert."""
    import xarray as xr

    arviz = import_quietly("arviz")
    if not arviz.__version__.startswith("0."):
        return

    def converting(original: Any) -> Any:
        @functools.wraps(original)
        def call(data: Any, *args: Any, **options: Any) -> Any:
            converted = arviz.InferenceData.from_datatree(data) if isinstance(data, xr.DataTree) else data
            return original(converted, *args, **options)

        return call

    modules = [vars(module) for name, module in list(sys.modules.items()) if name.partition(".")[0] == "arviz"]
    for name in ("convert_to_inference_data", "summary"):  # summary picks its group before it converts
        original = getattr(arviz, name)
        for module in (module for module in modules if module.get(name) is original):
            module[name] = converting(original)


def for_installed_arviz(tree: Any) -> Any:
    arviz = import_quietly("arviz")
    return arviz.InferenceData.from_datatree(tree.copy()) if arviz.__version__.startswith("0.") else tree


def mixing(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Bulk and tail effective sample sizes and rank-normalised R-hat of draws[chain, draw, label]."""
    import xarray as xr

    with warnings.catch_warnings(action="ignore"):  # constant draws give NaN, which fails every check
        arviz = import_quietly("arviz")
        # One chain is compared with itself, half against half.
        half = draws.shape[1] // 2
        halves = draws if len(draws) > 1 else np.stack([draws[0, :half], draws[0, half : 2 * half]])
        chains, split = (xr.Dataset({"x": (("chain", "draw", "label"), part)}) for part in (draws, halves))
        return {
            "ess_bulk": arviz.ess(chains, method="bulk")["x"].to_numpy(),
            "ess_tail": arviz.ess(chains, method="tail", prob=(0.05, 0.95))["x"].to_numpy(),
            "r_hat": arviz.rhat(split, method="rank")["x"].to_numpy(),
        }


def smooth_log_weights(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Pareto-smoothed and normalised, with the shape k of their tail; infinite where they cannot be smoothed."""
    with warnings.catch_warnings(action="ignore"):
        arviz = import_quietly("arviz")
        relative = np.maximum(log_weights - log_weights.max(), -700)
        if np.isnan(relative).any():
            return relative, np.inf
        if arviz.__version__.startswith("0."):
            smoothed, k = arviz.psislw(relative)
        else:
            from arviz_stats.base import array_stats

            try:
                smoothed, k = array_stats.psislw(-relative)  # it takes log-likelihoods, for leaving rows out
            except ValueError:  # the tail is constant
                return relative, np.inf
    return smoothed, float(k)
