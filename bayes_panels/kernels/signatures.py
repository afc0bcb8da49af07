"""The kernels that a graph may call, and each one as a C function for the interpreter. PyTensor is not needed here."""

import importlib
from dataclasses import dataclass
from typing import Any

import numba

from bayes_panels.kernels.compiled import Unit

C_SIGNATURE = numba.float64(*[numba.int64] * 4)
DTYPES = {"f": "float64", "i": "int64", "u": "uint32"}
# An argument is described by its address, or its offset in the memory; by 1 in the second case; and by its shape.
CALLER = """\
import numpy as np
from numba import carray
from bayes_panels.kernels.callbacks import add, put
from bayes_panels.kernels.compiled import as_pointer, inner_form
from bayes_panels.kernels.{module} import {name}  # {fingerprint}

run = inner_form({name})

def call(described, memory, shapes, _):
    t = carray(as_pointer(described), {length}, np.int64)
    results = run({arguments})
    if shapes:
        s = carray(as_pointer(shapes), 32, np.int64)
        {shapes}
    else:
        {stores}
    return 1.0
"""


@dataclass(frozen=True)
class Signature:
    """Describes a kernel, which returns its results and then what its adjoint needs.

    The adjoint takes the results' cotangents, those saved arrays and the inputs. It returns the cotangents of the first
    `varying` inputs.
    """

    module: str
    name: str
    inputs: str  # Each has a letter of DTYPES and its number of dimensions.
    results: tuple[int, ...]  # Each has so many dimensions.
    saved: tuple[int, ...] = ()
    varying: int = 0

    @property
    def kernel(self) -> Any:
        return getattr(importlib.import_module(f"bayes_panels.kernels.{self.module}"), self.name)

    @property
    def adjoint(self) -> "Signature":
        inputs = " ".join([*(f"f{ndim}" for ndim in self.results + self.saved), self.inputs])
        results = tuple(int(code[1]) for code in self.inputs.split()[: self.varying])
        return Signature(self.module, f"{self.name}_adjoint", inputs, results)

    @property
    def caller(self) -> Unit:
        """Return the C function that calls the kernel.

        It writes the outputs to the offsets that follow the arguments' descriptions; an adjoint adds them there. Given
        the address `shapes`, it writes only their shapes.
        """
        arguments = []
        taken = 0
        for letter, ndim in ((code[0], int(code[1])) for code in self.inputs.split()):
            shape = "".join(f"t[{taken + 2 + axis}], " for axis in range(ndim))
            arguments.append(
                f"carray(as_pointer(t[{taken}] + memory * t[{taken + 1}]), ({shape}), np.{DTYPES[letter]})"
            )
            taken += 2 + ndim
        dimensions = self.results + self.saved
        store = "add" if self.name.endswith("_adjoint") else "put"
        sizes = [f"results[{at}].shape[{axis}]" for at, ndim in enumerate(dimensions) for axis in range(ndim)]
        source = CALLER.format(
            module=self.module,
            name=self.name,
            fingerprint=self.kernel.fingerprint,
            length=taken + len(dimensions),
            arguments=", ".join(arguments),
            shapes="; ".join(f"s[{at}] = {size}" for at, size in enumerate(sizes)),
            stores="; ".join(
                f"{store}(results[{at}].ravel(), memory + t[{taken + at}])" for at in range(len(dimensions))
            ),
        )
        return Unit(source, "call", C_SIGNATURE)


PREDICTOR = Signature("likelihood", "predictor", "f1 f1 f1 f2 u2 f2 i1", (1,), (), 2)
INDEPENDENT = Signature("likelihood", "independent", "f1 f1 i1 f2", (1,), (1, 1), 2)
FEEDBACK = Signature("likelihood", "feedback", "f1 f1 f2 f2 i1 f2 i1 i1 i1 i1 i1", (1, 1), (3, 2), 4)
CONTAGION = Signature("contagion", "contagion", "f1 f1 f2 i1 i1 i1 i1", (1,), (2,), 2)
STATIONARY = Signature("stability", "stationary", "f2 i1", (1,))
WHITEN = Signature("whiten", "whiten", "f1 f1 f1 f1 f1 u1 u1 u2", (1, 1), (1, 2), 4)
WHITEN_CHAIN = Signature("whiten_chain", "whiten_chain", "f1 f1 f1 f1 f1 f2 u2", (1, 1), (2, 2), 4)
COLLAPSED = Signature("collapsed", "collapsed", "f1 f1 f1 f1 u1 u1 u2", (1,), (1, 1), 3)
ELIMINATE = Signature("eliminate", "eliminate", "f1 f1 f1 u1 u1 u2 u1 u1 f1 f2", (1, 2), (1, 2), 2)
ELIMINATE_CHAIN = Signature("eliminate_chain", "eliminate_chain", "f1 f1 f1 u2 u1 u1 f1 f2 f2", (1, 2), (2, 2), 2)
