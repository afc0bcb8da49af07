"""The kernels as PyTensor ops. The numba back end links them in; the others call them from Python."""

from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op

from bayes_panels.compat import numba_linking
from bayes_panels.kernels import signatures
from bayes_panels.kernels.compiled import digest
from bayes_panels.kernels.row_source import row_address
from bayes_panels.kernels.signatures import Signature

register_funcify_and_cache_key, numba_njit = numba_linking()


class KernelOp(Op):
    __props__ = ("signature",)

    def __init__(self, signature: Signature) -> None:
        self.signature = signature

    def __str__(self) -> str:
        return f"{self.signature.name}_{self.signature.kernel.fingerprint}"

    def make_node(self, *inputs: Any) -> Apply:
        dimensions = self.signature.results + self.signature.saved
        outputs = [pt.tensor(dtype="float64", shape=(None,) * ndim) for ndim in dimensions]
        return Apply(self, [pt.as_tensor(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: list, storage: list) -> None:
        for cell, value in zip(storage, self.signature.kernel(*map(np.ascontiguousarray, inputs)), strict=True):
            cell[0] = value

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        results = len(self.signature.results)
        varying = self.signature.varying
        return [[i < varying and j < results for j in range(len(node.outputs))] for i in range(len(node.inputs))]

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        signature = self.signature
        results = len(signature.results)
        given = [
            pt.zeros_like(output) if isinstance(bar.type, DisconnectedType) else bar
            for output, bar in zip(outputs[:results], cotangents, strict=False)
        ]
        bars = KernelOp(signature.adjoint)(*given, *outputs[results:], *inputs, return_list=True)
        return [*bars, *(DisconnectedType()() for _ in inputs[signature.varying :])]

    L_op = pullback  # PyTensor 2 knows it by this name.


@register_funcify_and_cache_key(KernelOp)
def _link_kernel(op: KernelOp, node: Apply, **_: Any) -> tuple[Any, str]:
    kernel = op.signature.kernel

    @numba_njit
    def only_result(*inputs: Any) -> Any:
        return kernel(*inputs)[0]

    return only_result if len(node.outputs) == 1 else kernel, digest(str(op), len(node.outputs))


class RowAddress(Op):
    """Gives the address of a family's row function. A constant would be wrong in any other process."""

    __props__ = ("source",)

    def __init__(self, source: str) -> None:
        self.source = source

    def __str__(self) -> str:
        return f"row_function_{digest(self.source)}"

    def make_node(self) -> Apply:
        return Apply(self, [], [pt.tensor(dtype="int64", shape=(None,))])

    def perform(self, node: Apply, inputs: list, storage: list) -> None:
        storage[0][0] = np.array([row_address(self.source)])

    def do_constant_folding(self, fgraph: Any, node: Apply) -> bool:
        return False


@register_funcify_and_cache_key(RowAddress)
def _link_address(op: RowAddress, node: Apply, **_: Any) -> tuple[Any, None]:
    address = row_address(op.source)
    return numba.njit(lambda: np.full(1, address)), None


predictor = KernelOp(signatures.PREDICTOR)
independent = KernelOp(signatures.INDEPENDENT)
feedback = KernelOp(signatures.FEEDBACK)
contagion = KernelOp(signatures.CONTAGION)
stationary = KernelOp(signatures.STATIONARY)
whiten = KernelOp(signatures.WHITEN)
whiten_chain = KernelOp(signatures.WHITEN_CHAIN)
collapsed = KernelOp(signatures.COLLAPSED)
eliminate = KernelOp(signatures.ELIMINATE)
eliminate_chain = KernelOp(signatures.ELIMINATE_CHAIN)
