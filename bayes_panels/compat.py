"""Where the two supported stacks differ, and every private interface of theirs that the package uses.

docs/architecture.md says why each private interface is needed, and tests/test_private_interfaces.py fails if one moves.
"""

import contextlib
import dataclasses
import functools
import itertools
import os
import secrets
import sys
import warnings
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from bayes_panels.surroundings import import_quietly

OUR_TREE = {"inference_library": "bayes_panels"}  # These attributes mark a DataTree that this package made.
DROP_PARAMETER_CHECKS = "local_remove_check_parameter"  # This is PyMC's name for that rewrite.


def available_cores() -> int:
    """Return the cores that this process may use, within a container's quota."""
    import loky

    return int(loky.cpu_count())


@contextlib.contextmanager
def fresh_numba_symbols() -> Iterator[None]:
    """Give the functions that are compiled meanwhile names that no other process gives.

    numba numbers machine code from 1 in each process, and PyTensor 2 gives different functions one name. Once they are
    cached, one could then be run for another.
    """
    from numba.core.bytecode import FunctionIdentity

    usual = FunctionIdentity._unique_ids
    FunctionIdentity._unique_ids = itertools.count(secrets.randbits(62))
    try:
        yield
    finally:
        FunctionIdentity._unique_ids = usual


def attach_cache(function: Any, cache: Any) -> None:
    """Make one of numba's functions use this cache, for which numba has no public option."""
    function._cache = cache


def cached_c_function(function: Callable, signature: Any, cache: Any, **options: Any) -> Any:
    """Do as `numba.cfunc` does, with this cache."""
    from numba.core.ccallback import CFunc
    from numba.core.sigutils import normalize_signature

    compiled = CFunc(function, normalize_signature(signature), locals={}, options=options)
    attach_cache(compiled, cache)
    compiled.compile()
    return compiled


def pickled_code(compiled: Any) -> bytes | None:
    """Return what numba has compiled as bytes, or None if it holds addresses of this process."""
    from numba.core.serialize import dumps

    return None if compiled.lifted or compiled.library.has_dynamic_globals else dumps(compiled._reduce())


def restored_code(context: Any, parts: tuple) -> Any:
    """Link the unpickled result of `pickled_code` into this process."""
    from numba.core.compiler import CompileResult

    context.refresh()
    return CompileResult._rebuild(context, *parts)


def let_loky_kill_workers() -> None:
    """Give loky's processes the `kill` method that it calls with neither psutil nor pgrep, or it would hang."""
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
    """Return the sampler's statistics of a chain, warm-up included, or None while it runs."""
    try:
        (table,) = chain.wait(timeout=0.002).get_arrow_trace()[1]
    except TimeoutError:
        return None
    return {name: np.array(table.column(name).to_pylist()) for name in names}


def numba_linking() -> tuple[Any, Any]:
    """Return PyTensor's decorators that register an op with its numba back end, and that compile its function."""
    from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

    return register_funcify_and_cache_key, numba_njit


def run_transform(name: str, state: dict, *arguments: Any, **options: Any) -> Any:
    """Run one of formulaic's stateful transforms. It fills an empty `state`, and reuses a full one."""
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS[name](*arguments, _state=state, **options)


def jitted_function(function: Any) -> Any:
    """Return what PyTensor's numba back end would call, before numba has compiled it."""
    return function.vm.jit_fn


@functools.cache
def let_arviz_read_trees() -> None:
    """Let ArviZ 0 read our DataTrees, as ArviZ 1 does.

    Programs pass `fit.idata` to `az.summary`. ArviZ 0 checks its argument's class, and has no hook for another, so its
    two converters are wrapped. Any other argument reaches them untouched.
    """
    import xarray as xr

    arviz = import_quietly("arviz")
    if not arviz.__version__.startswith("0."):
        return

    def converting(original: Any) -> Any:
        @functools.wraps(original)
        def call(data: Any, *args: Any, **options: Any) -> Any:
            is_ours = isinstance(data, xr.DataTree) and OUR_TREE.items() <= data.attrs.items()
            converted = arviz.InferenceData.from_datatree(data) if is_ours else data
            return original(converted, *args, **options)

        return call

    modules = [vars(module) for name, module in list(sys.modules.items()) if name.partition(".")[0] == "arviz"]
    for name in ("convert_to_inference_data", "summary"):  # summary picks its group before it converts.
        original = getattr(arviz, name)
        for module in (module for module in modules if module.get(name) is original):
            module[name] = converting(original)


def for_installed_arviz(tree: Any) -> Any:
    arviz = import_quietly("arviz")
    return arviz.InferenceData.from_datatree(tree.copy()) if arviz.__version__.startswith("0.") else tree


def mixing(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Return the bulk and tail effective sample sizes and rank-normalised R-hat of draws[chain, draw, label]."""
    import xarray as xr

    with warnings.catch_warnings(action="ignore"):  # Constant draws give NaN, which fails every check.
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
    """Return the Pareto-smoothed, normalised log weights and their tail's shape k, which is infinite on failure."""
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
                smoothed, k = array_stats.psislw(-relative)  # It takes log-likelihoods, for leaving rows out.
            except ValueError:  # The tail is constant.
                return relative, np.inf
    return smoothed, float(k)
