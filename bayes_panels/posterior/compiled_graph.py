"""A graph that the interpreter cannot take, compiled as one C function. That takes half a minute.

The machine code is cached on disk under a digest of the graph. Data reach it through a table of addresses
and lengths, so other data of any size reuse it.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.replace import clone_replace

from bayes_panels.compat import DROP_PARAMETER_CHECKS, cached_c_function, fresh_numba_symbols, jitted_function
from bayes_panels.kernels.compiled import code_cache, digest, fingerprint, module_from
from bayes_panels.kernels.signatures import C_SIGNATURE
from bayes_panels.parameters.backend import Array
from bayes_panels.posterior.backend import SamplerBackend

# Only counts and NumPy's type names are ever filled in.
TEMPLATE = """\
import numpy as np
from numba import carray
from bayes_panels.kernels.callbacks import put
from bayes_panels.kernels.compiled import as_pointer

graph = None

def density(point, gradient, outputs, table):
    t = carray(as_pointer(table), {length}, np.int64)
    arguments = {arguments}
    try:
        result = graph(*arguments)
    except Exception:
        return np.nan
    {gradients}
    if outputs:
        {outputs}
    return result[0].item()
"""
_loaded: dict[str, Any] = {}


class CompiledGraph:
    def __init__(self, structure: str, model: pm.Model, xp: SamplerBackend, announce: Callable[[str], None]) -> None:
        versions = [module.__version__ for module in (pm, pytensor, numba, np)]
        key = digest(structure, _source(xp), versions, fingerprint(_load))
        if key not in _loaded:
            _loaded[key] = _load(key, model, xp, announce)
        self.address = _loaded[key].address
        self._inputs = list(xp.inputs.values())  # They are kept alive, since the table holds their addresses.
        sizes = [len(start) for start in xp.starts]
        self._table = [number for at, size in enumerate(sizes) for number in (8 * sum(sizes[:at]), size)]
        self._table += [number for array in self._inputs for number in (array.ctypes.data, *array.shape)]

    def workspace(self) -> Array:
        return np.array(self._table, np.int64)


def _source(xp: SamplerBackend) -> str:
    arguments = []
    taken = 0
    for _ in xp.starts:
        arguments.append(f"carray(as_pointer(point + t[{taken}]), (t[{taken + 1}],), np.float64)")
        taken += 2
    for array in xp.inputs.values():
        shape = "".join(f"t[{taken + 1 + axis}], " for axis in range(array.ndim))
        arguments.append(f"carray(as_pointer(t[{taken}]), ({shape}), np.{array.dtype.name})")
        taken += 1 + array.ndim
    free = len(xp.starts)
    return TEMPLATE.format(
        length=taken,
        # Numba cannot read the bytecode of a call or a tuple with more than 30 elements.
        arguments=" + ".join(f"({', '.join(arguments[at : at + 25])},)" for at in range(0, len(arguments), 25)),
        gradients="; ".join(f"gradient = put(result[{1 + k}], gradient)" for k in range(free)),
        outputs="; ".join(f"outputs = put(result[{1 + free + k}], outputs)" for k in range(len(xp.outputs))),
    )


def _load(key: str, model: pm.Model, xp: SamplerBackend, announce: Callable[[str], None]) -> Any:
    with (
        module_from(f"bayes_panels_graph_{key}", _source(xp)) as module,
        fresh_numba_symbols(),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", numba.NumbaWarning)
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # The graph uses no BLAS.
        cache = code_cache(module.density, key)
        try:  # Cached code needs no graph, and rewriting one takes seconds.
            return cached_c_function(module.density, C_SIGNATURE, cache)
        except numba.TypingError:
            announce("Compiling this kind of model. That is done once and cached.")
            module.graph = _rewrite(model, xp)
            return cached_c_function(module.density, C_SIGNATURE, cache)


def _rewrite(model: pm.Model, xp: SamplerBackend) -> Any:
    """Return the graph as a numba function of the free variables and the data."""
    logp = model.logp()
    outputs = model.replace_rvs_by_values([tensor for tensor, _ in xp.outputs.values()])
    logp = pytensor.graph.rewrite_graph(logp, include=("canonicalize", "stabilize", DROP_PARAMETER_CHECKS))
    results = [logp, *pytensor.grad(logp, model.value_vars), *outputs]
    stand_ins = {variable: variable.type(variable.name) for variable in xp.inputs}
    results = clone_replace(results, stand_ins)
    with model:
        function = pm.compile([*model.value_vars, *stand_ins.values()], results, mode="NUMBA", on_unused_input="ignore")
    return jitted_function(function)
