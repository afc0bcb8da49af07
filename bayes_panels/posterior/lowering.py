"""From a PyTensor graph to a table of instructions, with every shape known.

What depends on the data alone is computed here. An op that only moves elements is run here too, on their places in
the memory, and so costs the sampler nothing.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import toposort

from bayes_panels.kernels import interpreter as code
from bayes_panels.kernels.ops import KernelOp
from bayes_panels.parameters.backend import Array
from bayes_panels.posterior.program import Live, Operand, Program

# By the names of their classes, which are alike in PyTensor 2 and 3.
UNCHANGED = {"CheckParameterValue", "CheckAndRaise", "Assert", "SpecifyShape", "DisconnectedGrad", "ViewOp"}
UNCHANGED |= {"ScalarFromTensor", "TensorFromScalar"}
MOVING = {"DimShuffle", "Reshape", "Alloc", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"}
SETTING = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}
DIRECT = {
    "Add": code.ADD,
    "Sub": code.SUBTRACT,
    "Mul": code.MULTIPLY,
    "AND": code.MULTIPLY,
    "TrueDiv": code.DIVIDE,
    "Sqrt": code.SQRT,
    "Exp": code.EXP,
    "Expm1": code.EXPM1,
    "Log": code.LOG,
    "Log1p": code.LOG1P,
    "Tanh": code.TANH,
    "Sigmoid": code.SIGMOID,
    "Softplus": code.SOFTPLUS,
    "GammaLn": code.GAMMALN,
    "LT": code.LESS,
    "LE": code.LESS_EQUAL,
    "EQ": code.EQUAL,
}


class Unlowerable(Exception):
    """The graph has an op that the interpreter lacks."""


def lower(
    point: Mapping[Variable, int], data: Mapping[Variable, Array], result: Variable, outputs: list[Variable]
) -> Program:
    """Write the program for a scalar `result`. `point` has the length of each vector that it is differentiated by."""
    program = Program(sum(point.values()))
    starts = np.cumsum([0, *point.values()])
    parts = {vector: Live(np.arange(*starts[at : at + 2])) for at, vector in enumerate(point)}

    def find(wanted: list[Variable]) -> list[Array]:
        """Lower these variables from the point afresh, so that recording a draw need not work out its density."""
        known: dict[Variable, Any] = {**parts, **data}
        for node in toposort(wanted, blockers=known):
            inputs = [source.data if isinstance(source, Constant) else known[source] for source in node.inputs]
            known.update(zip(node.outputs, _lower_node(program, node, inputs), strict=True))
        return [program.places(known[variable]).ravel() for variable in wanted]

    with np.errstate(all="ignore"):
        (total,) = find([result])
        gradient_length = len(program.instructions)
        program.finish(Live(total), gradient_length, np.concatenate(find(outputs)))
    return program


def _perform(node: Apply, inputs: list) -> list:
    storage: list[list] = [[None] for _ in node.outputs]
    node.op.perform(node, inputs, storage)
    return [cell[0] for cell in storage]


def _lower_node(program: Program, node: Apply, inputs: list) -> list:
    op = node.op
    name = type(op).__name__
    is_live = [isinstance(operand, Live) for operand in inputs]
    scalar = type(getattr(op, "scalar_op", None)).__name__
    if name in UNCHANGED:
        return inputs[:1]
    if name == "Elemwise" and not any(is_live) and node.outputs[0].dtype.startswith("float"):
        # Where it is not compiled, PyTensor takes log(2) in half precision, and a reciprocal in single.
        numbers = [np.asarray(operand, float) for operand in inputs]
        return [np.asarray(1 / numbers[0])] if scalar == "Reciprocal" else _perform(node, numbers)
    if isinstance(op, KernelOp):
        return program.call(op.signature, inputs)
    if not any(is_live):
        return _perform(node, inputs)
    if name == "Elemwise":
        return [_elementwise(program, scalar, inputs, node.outputs[0].dtype)]
    if name in ("Shape", "Shape_i"):
        return _perform(node, [inputs[0].places])
    if name == "MakeVector":
        return [Live(np.stack([program.places(operand) for operand in inputs]))]
    if name == "Join":
        axis, parts = (op.axis, inputs) if hasattr(op, "axis") else (inputs[0], inputs[1:])
        return [Live(np.concatenate([program.places(operand) for operand in parts], int(axis)))]
    moved = 1 if name in MOVING else 2 if name in SETTING and op.set_instead_of_inc else 0
    if moved and not any(is_live[moved:]):
        places = [program.places(operand).copy() if moved == 2 else operand.places for operand in inputs[:moved]]
        return [Live(np.asarray(_perform(node, [*places, *inputs[moved:]])[0], np.int64))]
    if name == "CumOp" and op.mode == "add" and op.axis is not None:
        places = np.moveaxis(inputs[0].places, op.axis, -1)
        count = places.shape[-1]
        counts = np.broadcast_to(np.arange(1, count + 1), places.shape)
        return [
            Live(
                np.moveaxis(
                    program.sums(places[..., np.tril_indices(count)[1]], counts, places.shape).places, -1, op.axis
                )
            )
        ]
    if name in ("Sum", "All", "Any", "Max", "Min", "Prod"):
        return [_reduce(program, scalar, inputs[0].places, op.axis)]
    raise Unlowerable(name)


def _reduce(program: Program, scalar: str, places: Array, axes: tuple[int, ...] | None) -> Operand:
    axes = tuple(range(places.ndim)) if axes is None else axes
    shape = tuple(size for axis, size in enumerate(places.shape) if axis not in axes)
    count = math.prod(places.shape[axis] for axis in axes)
    rows = np.moveaxis(places, axes, range(-len(axes), 0)).reshape(*shape, count)
    if scalar == "Add":
        return program.sums(rows, np.full(shape, count), shape)
    if not count:
        return np.full(shape, scalar in ("AND", "Mul"))
    while (half := rows.shape[-1] // 2) > 0:
        paired = _elementwise(program, scalar, [Live(rows[..., :half]), Live(rows[..., half : 2 * half])], "float64")
        rows = np.concatenate([program.places(paired), rows[..., 2 * half :]], axis=-1)
    return Live(np.asarray(rows[..., 0]))


def _elementwise(program: Program, name: str, inputs: list, dtype: str) -> Operand:
    apply = program.apply
    a, b = inputs[0], inputs[-1]

    def choose(condition: Operand, yes: Operand, no: Operand) -> Live:
        if isinstance(condition, Live):
            return apply(code.SWITCH, yes, no, condition)
        return Live(np.where(condition, program.places(yes), program.places(no)))

    if dtype not in ("float64", "bool") and name not in ("Switch", "Second"):
        raise Unlowerable(f"{name} of type {dtype}")
    if name in DIRECT:
        return (
            apply(DIRECT[name], a)
            if len(inputs) == 1
            else functools.reduce(functools.partial(apply, DIRECT[name]), inputs)
        )
    match name.removeprefix("Scalar"):
        case "Identity" | "Cast" if dtype == "float64":
            return a
        case "Second":
            shape = np.broadcast_shapes(a.shape, b.shape)
            return Live(np.broadcast_to(b.places, shape)) if isinstance(b, Live) else np.broadcast_to(b, shape)
        case "Switch":
            return choose(*inputs)
        case "Neg":
            return apply(code.MULTIPLY, a, -1.0)
        case "Reciprocal":
            return apply(code.DIVIDE, 1.0, a)
        case "Sqr":
            return apply(code.MULTIPLY, a, a)
        case "Pow" if not isinstance(b, Live):
            return apply(code.MULTIPLY, a, a) if b.size == 1 and b == 2 else apply(code.POWER, a, b)
        case "GT" | "GE":
            return apply(code.LESS if name == "GT" else code.LESS_EQUAL, b, a)
        case "Invert":
            return apply(code.SUBTRACT, 1.0, a)
        case "Maximum" | "OR":
            return choose(apply(code.LESS, a, b), b, a)
        case "Minimum":
            return choose(apply(code.LESS, b, a), b, a)
        case "Abs":
            return choose(apply(code.LESS, a, 0.0), apply(code.MULTIPLY, a, -1.0), a)
        case "ArcTanh":
            return apply(
                code.MULTIPLY,
                0.5,
                apply(code.LOG1P, apply(code.DIVIDE, apply(code.ADD, a, a), apply(code.SUBTRACT, 1.0, a))),
            )
    raise Unlowerable(name)
