"""Writing the table of instructions that kernels/interpreter.py walks."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np

from bayes_panels.kernels import interpreter as code
from bayes_panels.kernels.compiled import address_of, c_function
from bayes_panels.kernels.ops import Signature
from bayes_panels.parameters.backend import Array

# Only a kernel's name, counts and NumPy's type names are ever filled in.
CALLER = """\
import numpy as np
from numba import carray
from bayes_panels.kernels.callbacks import add, put
from bayes_panels.kernels.compiled import as_pointer
from bayes_panels.kernels.{module} import {name}

def call(described, memory, size, _):
    t = carray(as_pointer(described), {length}, np.int64)
    results = {name}({arguments})
    {stores}
    return 1.0
"""
SIGNATURE = numba.float64(*[numba.int64] * 4)
IN_DATA, IN_VALUES, IN_DERIVATIVES = "t[{0}]", "memory + 8 * t[{0}]", "memory + 8 * (size + t[{0}])"


@dataclass(frozen=True)
class Live:
    """An array that depends on the point, as the places of its elements in the memory."""

    places: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.places.shape


Operand = Live | Array | float


class Argument(NamedTuple):
    """Of a kernel."""

    where: str  # how its address follows from `start`
    start: int
    shape: tuple[int, ...]
    dtype: str = "float64"


class Program:
    """The memory begins with the point."""

    def __init__(self, point_size: int) -> None:
        self.point_size = self.size = point_size
        self.instructions: list[list[int]] = []
        self._indices = [np.zeros(1, np.int64)]
        self._index_count = 1
        self._constants: list[tuple[int, Array]] = []
        self._data: list[Array] = []  # kept alive, since instructions hold their addresses

    def _room(self, shape: tuple[int, ...]) -> Live:
        count = math.prod(shape)
        self.size += count
        return Live(np.arange(self.size - count, self.size).reshape(shape))

    def _keep_indices(self, indices: Any) -> int:
        self._indices.append(np.ravel(indices).astype(np.int64))
        self._index_count += len(self._indices[-1])
        return self._index_count - len(self._indices[-1])

    def _write(self, operation: int, shape: tuple[int, ...], *operands: int) -> Live:
        instruction = [operation, math.prod(shape), self.size, *operands]
        self.instructions.append(instruction + [0] * (code.WIDTH - len(instruction)))
        return self._room(shape)

    def places(self, operand: Operand) -> Array:
        """A constant is given some."""
        if isinstance(operand, Live):
            return operand.places
        self._constants.append((self.size, np.ravel(operand).astype(float)))
        return self._room(np.shape(operand)).places

    def _evenly(self, places: Array, *, adjacent: bool = False) -> tuple[int, int]:
        """The start and stride of these elements, or of a copy where they lie unevenly."""
        flat = places.ravel()
        stride = int(flat[1] - flat[0]) if len(flat) > 1 else 1
        if (np.diff(flat) != stride).any() or (adjacent and stride != 1):
            return self._evenly(self._write(code.GATHER, flat.shape, self._keep_indices(flat)).places)
        return int(flat[0]) if len(flat) else 0, stride

    def apply(self, operation: int, *operands: Operand) -> Live:
        """Element by element."""
        places = np.broadcast_arrays(*map(self.places, operands))
        return self._write(operation, places[0].shape, *(number for own in places for number in self._evenly(own)))

    def sums(self, places: Array, counts: Array, shape: tuple[int, ...]) -> Live:
        """Each of the next counts[k] elements."""
        return self._write(
            code.SUMS, shape, self._keep_indices(places), 0, self._keep_indices(np.append(0, np.cumsum(counts)))
        )

    def call(self, signature: Signature, inputs: list[Operand], shapes: list[tuple[int, ...]]) -> list[Live]:
        """A kernel of kernels/ops.py, whose outputs have these shapes."""
        arguments = []
        for at, own in enumerate(inputs):
            if isinstance(own, Live) or at < signature.varying:
                arguments.append(Argument(IN_VALUES, self._evenly(self.places(own), adjacent=True)[0], np.shape(own)))
            else:
                self._data.append(np.ascontiguousarray(own))
                arguments.append(
                    Argument(IN_DATA, self._data[-1].ctypes.data, np.shape(own), self._data[-1].dtype.name)
                )
        starts = self.size + np.cumsum([0, *map(math.prod, shapes)])
        outputs = [Argument(IN_VALUES, int(start), shape) for start, shape in zip(starts, shapes, strict=False)]
        results = len(signature.results)
        forward = self._caller(signature.module, signature.name, arguments, "put", outputs)
        backward = (0, 0)
        if signature.varying:
            by_results, by_inputs = (
                [own._replace(where=IN_DERIVATIVES) for own in side]
                for side in (outputs[:results], arguments[: signature.varying])
            )
            given = by_results + outputs[results:] + arguments
            backward = self._caller(signature.module, f"{signature.name}_adjoint", given, "add", by_inputs)
        self.instructions.append([code.KERNEL, int(starts[results]) - self.size, self.size, *forward, *backward, 0, 0])
        return [self._room(shape) for shape in shapes]

    def _caller(
        self, module: str, name: str, arguments: list[Argument], store: str, targets: list[Argument]
    ) -> tuple[int, int]:
        """The address of a C function that calls the kernel, and where its arguments are described."""
        described: list[int] = []
        texts = []
        for own in arguments:
            shape = "".join(f"t[{len(described) + 1 + axis}], " for axis in range(len(own.shape)))
            texts.append(f"carray(as_pointer({own.where.format(len(described))}), ({shape}), np.{own.dtype})")
            described += [own.start, *own.shape]
        stores = [
            f"{store}(results[{at}]{'.ravel()' if len(own.shape) > 1 else ''}, {own.where.format(len(described) + at)})"
            for at, own in enumerate(targets)
        ]
        described += [own.start for own in targets]
        source = CALLER.format(
            module=module, name=name, length=len(described), arguments=", ".join(texts), stores="; ".join(stores)
        )
        return address_of(source, "call", SIGNATURE), self._keep_indices(described)

    def finish(self, result: Live, gradient_length: int, outputs: Array) -> None:
        """The first `gradient_length` instructions give the result, and all of them the outputs."""
        first_output = self._keep_indices(outputs)
        self._table = np.array(self.instructions, np.int64)
        self._indices = [np.concatenate(self._indices)]
        self._header = np.zeros(code.OUTPUTS_SIZE + 1, np.int64)
        self._header[[code.INSTRUCTIONS, code.INDICES]] = self._table.ctypes.data, self._indices[0].ctypes.data
        self._header[[code.LENGTH, code.GRADIENT_LENGTH]] = len(self._table), gradient_length
        self._header[[code.SIZE, code.POINT_SIZE]] = self.size, self.point_size
        self._header[[code.RESULT, code.OUTPUTS, code.OUTPUTS_SIZE]] = result.places.item(), first_output, len(outputs)

    @property
    def address(self) -> int:
        return c_function(code.walk, SIGNATURE).address

    def workspace(self) -> Array:
        """With a memory of its own, so that chains can run side by side."""
        header = len(self._header)
        space = np.zeros(header + 2 * self.size, np.int64)
        memory = space[header:].view(float)
        for start, values in self._constants:
            memory[start : start + len(values)] = values
        space[:header] = self._header
        space[code.MEMORY] = memory.ctypes.data
        return space
