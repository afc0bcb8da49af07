"""One formula for numbers and for graphs.

Code that takes `xp` calls only functions that NumPy and pytensor.tensor share, and wraps every array
that comes from the data in `xp.data`, so that one compiled graph serves other data too.
"""

from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

Array = np.ndarray
Tensor = TypeVar("Tensor", np.ndarray, "TensorVariable")  # It is the same type throughout a call.
Tensors = dict[str, Tensor]  # The keys name parameters or terms. Elements run along the last axis.
Values = dict[str, Array]  # These are `Tensors` that hold numbers.


class Backend(Generic[Tensor]):
    """Gives the functions of a `library` by their names."""

    def __init__(self, library: Any) -> None:
        self._library = library

    def data(self, values: Any) -> Tensor:
        return self._library.asarray(values)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._library, name)


NUMPY: Backend[Array] = Backend(np)


def one_draw(draws: Values, at: int) -> Values:
    return {name: value[at] for name, value in draws.items()}


def product(xp: Backend[Tensor], matrix: Array, vectors: Tensor) -> Tensor:
    """Multiply each vector by the matrix. A graph does it by sums, since the sampler links to no BLAS."""
    return vectors @ matrix.T if xp is NUMPY else (xp.data(matrix) * vectors).sum(axis=-1)
