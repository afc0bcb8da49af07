"""Writing the table of instructions that kernels/interpreter.py walks."""

import ctypes
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_panels.kernels import interpreter as code
from bayes_panels.kernels.compiled import address_of
from bayes_panels.kernels.signatures import DTYPES, Signature
from bayes_panels.parameters.backend import Array


@dataclass(frozen=True)
class Live:
    """Stands for an array that depends on the point, by the places of its elements in the memory."""

    places: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.places.shape


Operand = Live | Array | float


class Argument(NamedTuple):
    """Locates a kernel's argument: data at an address, or values or derivatives at a place in the memory."""

    start: int
    shape: tuple[int, ...]
    is_in_memory: bool = True

    @property
    def description(self) -> list[int]:
        return [(8 if self.is_in_memory else 1) * self.start, self.is_in_memory, *self.shape]


class Program:
    """Collects the instructions, and lays out a memory that begins with the point."""

    def __init__(self, point_size: int) -> None:
        self.point_size = self.size = point_size
        self.instructions: list[list[int]] = []
        self._indices = [np.zeros(1, np.int64)]
        self._index_count = 1
        self._constants: list[tuple[int, Array]] = []
        self._calls: list[tuple[int, Signature, list[Argument], list[Argument]]] = []
        self._data: list[Array] = []  # They are kept alive, since instructions hold their addresses.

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
        """Return where an operand lies in the memory. A constant is stored there first."""
        if isinstance(operand, Live):
            return operand.places
        self._constants.append((self.size, np.ravel(operand).astype(float)))
        return self._room(np.shape(operand)).places

    def _evenly(self, places: Array, *, adjacent: bool = False) -> tuple[int, int]:
        """Return the start and stride of these elements, or of a copy where they lie unevenly."""
        flat = places.ravel()
        stride = int(flat[1] - flat[0]) if len(flat) > 1 else 1
        if (np.diff(flat) != stride).any() or (adjacent and stride != 1):
            return self._evenly(self._write(code.GATHER, flat.shape, self._keep_indices(flat)).places)
        return int(flat[0]) if len(flat) else 0, stride

    def apply(self, operation: int, *operands: Operand) -> Live:
        """Apply an operation element by element."""
        places = np.broadcast_arrays(*map(self.places, operands))
        starts_and_strides = [number for operand in places for number in self._evenly(operand)]
        return self._write(operation, places[0].shape, *starts_and_strides)

    def sums(self, places: Array, counts: Array, shape: tuple[int, ...]) -> Live:
        """Sum the elements at `places` in consecutive runs of these lengths."""
        return self._write(
            code.SUMS, shape, self._keep_indices(places), 0, self._keep_indices(np.append(0, np.cumsum(counts)))
        )

    def call(self, signature: Signature, inputs: list[Operand]) -> list[Live]:
        arguments = []
        for at, (operand, kind) in enumerate(zip(inputs, signature.inputs.split(), strict=True)):
            if isinstance(operand, Live) or at < signature.varying:
                start, _ = self._evenly(self.places(operand), adjacent=True)
                arguments.append(Argument(start, np.shape(operand)))
            else:
                self._data.append(np.ascontiguousarray(operand, DTYPES[kind[0]]))
                arguments.append(Argument(self._data[-1].ctypes.data, np.shape(operand), is_in_memory=False))
        shapes = self._shapes(signature, arguments)
        starts = (self.size + np.cumsum([0, *map(math.prod, shapes)])).tolist()
        outputs = list(map(Argument, starts, shapes))
        self._calls.append((len(self.instructions), signature, arguments, outputs))
        self.instructions.append([code.KERNEL, starts[len(signature.results)] - self.size, self.size, 0, 0, 0, 0, 0, 0])
        return [self._room(shape) for shape in shapes]

    def _shapes(self, signature: Signature, arguments: list[Argument]) -> list[tuple[int, ...]]:
        """Return the shapes of a kernel's outputs, from a trial call."""
        described = np.array([number for argument in arguments for number in argument.description], np.int64)
        memory, sizes = np.ones(self.size), np.zeros(32, np.int64)
        trial = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_int64] * 4)(address_of(signature.caller))
        if not trial(described.ctypes.data, memory.ctypes.data, sizes.ctypes.data, 0):
            raise MemoryError
        return [tuple(shape.tolist()) for shape in np.split(sizes, np.cumsum(signature.results + signature.saved))[:-1]]

    def _link(self, at: int, signature: Signature, arguments: list[Argument], outputs: list[Argument]) -> None:
        """Fill in a kernel's instruction, now that it is known where the derivatives begin."""

        def call(callee: Signature, given: list[Argument], targets: list[Argument]) -> list[int]:
            described = [number for argument in given for number in argument.description]
            described += [8 * target.start for target in targets]
            return [address_of(callee.caller), self._keep_indices(described)]

        def derivatives(by: list[Argument]) -> list[Argument]:
            return [Argument(self.size + argument.start, argument.shape) for argument in by]

        self.instructions[at][code.A : code.B] = call(signature, arguments, outputs)
        if signature.varying:
            results = len(signature.results)
            given = derivatives(outputs[:results]) + outputs[results:] + arguments
            self.instructions[at][code.B : code.C] = call(
                signature.adjoint, given, derivatives(arguments[: signature.varying])
            )

    def finish(self, result: Live, gradient_length: int, outputs: Array) -> None:
        """Complete the program. The first `gradient_length` instructions give the result, and the rest the outputs."""
        for call in self._calls:
            self._link(*call)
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
        return address_of(code.WALK)

    def workspace(self) -> Array:
        """Return a workspace with a fresh memory, so that chains can run side by side."""
        header = len(self._header)
        space = np.zeros(header + 2 * self.size, np.int64)
        memory = space[header:].view(float)
        for start, values in self._constants:
            memory[start : start + len(values)] = values
        space[:header] = self._header
        space[code.MEMORY] = memory.ctypes.data
        return space
