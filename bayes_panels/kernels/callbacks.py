"""The two C functions that the sampler calls: the density, and the recording of a draw.

The sampler moves in coordinates v, with point = centre + skewed(matrix @ v) in the leading coordinates and
point = v in the rest. Each chain has a context of integers and addresses, at the places named below.
"""

import numba
import numpy as np
from numba import types

from bayes_panels.kernels.compiled import DOUBLES, REORDER, Unit, as_pointer, call_density, kernel
from bayes_panels.kernels.skew import skewed

GRAPH, TABLE, LEADING, AXES, MATRIX, POINT, SLOPE, COUNT, TUNE, DRAWS, STORE, STORE_WIDTH, CALLS, STOP = range(14)
# Each leading coordinate has a given centre and skew, and two slopes that the map leaves for the gradient.
CENTRE, SKEW, MAP_SLOPE, VOLUME_SLOPE, AXIS_WIDTH = range(5)
CONTEXT = types.CPointer(types.int64)
DENSITY_SIGNATURE = types.int64(types.int64, DOUBLES, DOUBLES, DOUBLES, CONTEXT)
RECORD_SIGNATURE = types.int64(types.int64, types.int64, DOUBLES, DOUBLES, CONTEXT)
REJECT = 4  # To nutpie, a positive status marks a point to turn back from.


@kernel(inner=True, fastmath=REORDER)
def _evaluate(size: int, v: np.ndarray, context: np.ndarray, outputs: int) -> float:
    leading = context[LEADING]
    axes = numba.carray(as_pointer(context[AXES]), (leading, AXIS_WIDTH), np.float64)
    matrix = numba.carray(as_pointer(context[MATRIX]), (leading, leading), np.float64)
    point = numba.carray(as_pointer(context[POINT]), size, np.float64)
    log_volume = 0.0
    for i in range(leading):
        shift = 0.0
        for j in range(leading):
            shift += matrix[i, j] * v[j]
        if axes[i, SKEW] != 0:
            shift, axes[i, MAP_SLOPE], axes[i, VOLUME_SLOPE] = skewed(shift, axes[i, SKEW])
            log_volume += np.log(axes[i, MAP_SLOPE])
        point[i] = axes[i, CENTRE] + shift
    for i in range(leading, size):
        point[i] = v[i]
    return log_volume + call_density(context[GRAPH], context[POINT], context[SLOPE], outputs, context[TABLE])


def density(size: int, v: np.ndarray, v_gradient: np.ndarray, logp: np.ndarray, context: np.ndarray) -> int:
    if context[STOP]:  # The trajectory then ends at once, and the chain with it.
        return REJECT
    logp[0] = _evaluate(size, v, context, 0)
    context[CALLS] += 1
    leading = context[LEADING]
    axes = numba.carray(as_pointer(context[AXES]), (leading, AXIS_WIDTH), np.float64)
    matrix = numba.carray(as_pointer(context[MATRIX]), (leading, leading), np.float64)
    gradient = numba.carray(as_pointer(context[SLOPE]), size, np.float64)
    finite = np.isfinite(logp[0])
    for i in range(size):
        v_gradient[i] = gradient[i] if i >= leading else 0.0
        finite &= np.isfinite(gradient[i])
    for i in range(leading):
        by_shift = gradient[i] * axes[i, MAP_SLOPE] + axes[i, VOLUME_SLOPE]
        for j in range(leading):
            v_gradient[j] += matrix[i, j] * by_shift
    return 0 if finite else REJECT


def record(size: int, width: int, v: np.ndarray, out: np.ndarray, context: np.ndarray) -> int:
    """Write the graph's outputs straight into the store, so that nothing of the warm-up is kept."""
    draw = context[COUNT] - context[TUNE]
    if 0 <= draw < context[DRAWS]:
        _evaluate(size, v, context, context[STORE] + 8 * draw * context[STORE_WIDTH])
    out[0] = context[COUNT]
    context[COUNT] += 1
    return 0


@kernel
def call_graph(graph: int, point: np.ndarray, gradient: np.ndarray, table: np.ndarray) -> float:
    return call_density(graph, point.ctypes.data, gradient.ctypes.data, 0, table.ctypes.data)


@kernel(inner=True)
def add(values: np.ndarray, address: int) -> None:
    """Add a vector to the one at an address."""
    target = numba.carray(as_pointer(address), len(values), np.float64)
    for k in range(len(values)):
        target[k] += values[k]


@kernel(inner=True)
def put(values: np.ndarray, address: int) -> int:
    """Copy a vector to an address, and return the address after it."""
    target = numba.carray(as_pointer(address), len(values), np.float64)
    for k in range(len(values)):
        target[k] = values[k]
    return address + 8 * len(values)


DENSITY = Unit.of(density, DENSITY_SIGNATURE)
RECORD = Unit.of(record, RECORD_SIGNATURE)
