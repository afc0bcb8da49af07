"""The log-density of the sampler's PyMC model and its gradient, as one C function of a point and a workspace."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import toposort

from bayes_panels.kernels.ahead import compile_remaining
from bayes_panels.kernels.callbacks import call_graph
from bayes_panels.kernels.compiled import digest
from bayes_panels.kernels.newton import Slope
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.posterior.backend import Completion, SamplerBackend
from bayes_panels.posterior.compiled_graph import CompiledGraph
from bayes_panels.posterior.graph import build_for_sampler
from bayes_panels.posterior.lowering import Unlowerable, lower
from bayes_panels.posterior.program import Program
from bayes_panels.posterior.records import sampler_kernels
from bayes_panels.surroundings import own_pytensor_settings


class Traced(NamedTuple):
    """Holds PyMC's log-density for one structure of model, which other data of any size reuse."""

    point: list[Variable]
    data: list[Variable]
    logp: Variable
    outputs: list[Variable]


_traced: dict[str, Traced] = {}


@dataclass(frozen=True)
class Density:
    """Evaluates the log-density at a point that holds the parameters first, and then the standard normals."""

    machine: Program | CompiledGraph  # Its `address` takes a `workspace()`; see kernels/callbacks.py.
    input_bytes: int  # This is the size of the data that the graph reads.
    start: Array
    scales: Array  # These are the prior s.d.s of the leading coordinates.
    widths: dict[str, int]  # These follow the outputs, in the order in which they are written.
    seconds: float  # This time was spent compiling, or loading from the cache.
    complete: Completion | None
    has_blocks: bool

    @cached_property
    def address(self) -> int:
        return self.machine.address

    @cached_property
    def table(self) -> Array:
        """Calls from Python share this workspace."""
        return self.machine.workspace()

    def __call__(self, point: Array) -> Slope:
        gradient = np.full(len(self.start), np.nan)
        return Slope(call_graph(self.address, np.ascontiguousarray(point, float), gradient, self.table), gradient)


@own_pytensor_settings()
def compile_density(spec: Specification, announce: Callable[[str], None] = lambda message: None) -> Density:
    model, xp = build_for_sampler(spec)
    began = time.perf_counter()
    compile_remaining(sampler_kernels(spec))
    key = _structure(model, xp)
    if key not in _traced:
        _traced[key] = _trace(model, xp)
    graph = _traced[key]
    machine: Program | CompiledGraph
    try:
        point = dict(zip(graph.point, map(len, xp.starts), strict=True))
        machine = lower(point, dict(zip(graph.data, xp.inputs.values(), strict=True)), graph.logp, graph.outputs)
    except Unlowerable:
        machine = CompiledGraph(key, model, xp, announce)
    widths = {name: width for name, (_, width) in xp.outputs.items()}
    input_bytes = sum(values.nbytes for values in xp.inputs.values())
    return Density(
        machine,
        input_bytes,
        np.concatenate(xp.starts),
        np.concatenate(xp.scales),
        widths,
        time.perf_counter() - began,
        xp.complete,
        xp.has_blocks,
    )


def _trace(model: pm.Model, xp: SamplerBackend) -> Traced:
    """Take the model's log-density with symbolic inputs in place of the data, so that no data are kept."""
    outputs = model.replace_rvs_by_values([tensor for tensor, _ in xp.outputs.values()])
    data = [variable.type() for variable in xp.inputs]
    logp, *outputs = clone_replace([model.logp(), *outputs], dict(zip(xp.inputs, data, strict=True)))
    return Traced(model.value_vars, data, logp, outputs)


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
    return digest(nodes, [mention(root) for root in roots], transforms, [str(variable.type) for variable in xp.inputs])
