"""The log-density of a PyMC model and its gradient as one C function, compiled once for each structure.

The machine code is cached on disk under a digest of the graph. Data reach it through a table of addresses
and lengths, so other data of any size reuse it.
"""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.basic import Constant
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import toposort

from bayes_panels.compat import DROP_PARAMETER_CHECKS, jitted_function
from bayes_panels.kernels.callbacks import call_graph
from bayes_panels.kernels.compiled import cached_under, digest, fingerprint, module_from
from bayes_panels.kernels.newton import Slope
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.posterior.backend import Completion, SamplerBackend
from bayes_panels.posterior.graph import build_for_sampler
from bayes_panels.surroundings import own_pytensor_settings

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
SIGNATURE = numba.float64(*[numba.int64] * 4)
_loaded: dict[str, Any] = {}


@dataclass(frozen=True)
class Density:
    """Over a point that holds the parameters with priors of their own first, then the standard normals."""

    address: int
    table: Array
    inputs: list[Array]  # keeps what the table points at alive
    start: Array
    scales: Array  # prior s.d.s of the leading coordinates
    widths: dict[str, int]  # of the outputs, in the order in which they are written
    seconds: float  # spent compiling, or loading from the cache
    complete: Completion | None

    def __call__(self, point: Array) -> Slope:
        gradient = np.full(len(self.start), np.nan)
        return Slope(call_graph(self.address, np.ascontiguousarray(point, float), gradient, self.table), gradient)


@own_pytensor_settings()
def compile_density(spec: Specification, announce: Callable[[str], None] = lambda message: None) -> Density:
    model, xp = build_for_sampler(spec)
    key = _structure(model, xp)
    began = time.perf_counter()
    if key not in _loaded:
        _loaded[key] = _load(key, model, xp, announce)
    sizes = [len(start) for start in xp.starts]
    table = [number for at, size in enumerate(sizes) for number in (8 * sum(sizes[:at]), size)]
    table += [number for array in xp.inputs.values() for number in (array.ctypes.data, *array.shape)]
    return Density(
        _loaded[key].address,
        np.array(table, np.int64),
        list(xp.inputs.values()),
        np.concatenate(xp.starts),
        np.concatenate(xp.scales),
        {name: width for name, (_, width) in xp.outputs.items()},
        time.perf_counter() - began,
        xp.complete,
    )


def _structure(model: pm.Model, xp: SamplerBackend) -> str:
    roots = [*model.free_RVs, *model.potentials, *(tensor for tensor, _ in xp.outputs.values())]
    seen: dict[Any, int] = {variable: at for at, variable in enumerate(xp.inputs)}

    def mention(variable: Any) -> object:
        if isinstance(variable, Constant):
            return str(variable.type), str(np.asarray(variable.data).tolist())
        return seen.setdefault(variable, len(seen))

    nodes = [
        (
            str(node.op),
            [mention(v) for v in (*node.inputs, *node.outputs)],
            [str(v.type) for v in node.outputs],
        )
        for node in toposort(roots)
    ]
    transforms = [type(model.rvs_to_transforms[variable]).__name__ for variable in model.free_RVs]
    versions = [module.__version__ for module in (pm, pytensor, numba, np)]
    return digest(nodes, [mention(root) for root in roots], transforms, _source(xp), versions, fingerprint(_load))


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
    with module_from(f"bayes_panels_graph_{key}", _source(xp)) as module, cached_under(key), warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaWarning)
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # the graph uses none
        try:  # Cached code needs no graph, and rewriting one takes seconds.
            return numba.cfunc(SIGNATURE, cache=True)(module.density)
        except numba.TypingError:
            announce("Compiling this kind of model. That is done once and cached.")
            module.graph = _rewrite(model, xp)
            return numba.cfunc(SIGNATURE, cache=True)(module.density)


def _rewrite(model: pm.Model, xp: SamplerBackend) -> Any:
    """The graph as a numba function of the free variables and the data."""
    logp = model.logp()
    outputs = model.replace_rvs_by_values([tensor for tensor, _ in xp.outputs.values()])
    logp = pytensor.graph.rewrite_graph(logp, include=("canonicalize", "stabilize", DROP_PARAMETER_CHECKS))
    results = [logp, *pytensor.grad(logp, model.value_vars), *outputs]
    stand_ins = {variable: variable.type(variable.name) for variable in xp.inputs}
    results = clone_replace(results, stand_ins)
    with model:
        function = pm.compile([*model.value_vars, *stand_ins.values()], results, mode="NUMBA", on_unused_input="ignore")
    return jitted_function(function)
