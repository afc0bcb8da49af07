"""The two C functions that the sampler calls: the density, and the recording of a draw.

The sampler moves in coordinates v, with point = centre + skewed(matrix @ v) + spine(v[0]) in the leading coordinates
and point = v + S'S v in the rest. Each chain has a context of integers and addresses, at the places named below.
"""

import numba
import numpy as np
from numba import types

from bayes_panels.kernels.compiled import DOUBLES, REORDER, Unit, as_pointer, call_density, kernel
from bayes_panels.kernels.skew import skewed
from bayes_panels.kernels.spine import hinge

GRAPH, TABLE, LEADING, AXES, MATRIX, POINT, SLOPE, COUNT, TUNE, DRAWS, STORE, STORE_WIDTH, CALLS, STOP = range(14)
BENDS, BEND_ROWS, LEAD, STRETCHES, STRETCH_ROWS = range(14, 19)
# Each leading coordinate has a given centre and skew, and the derivatives that the map leaves for the gradient.
CENTRE, SKEW, MAP_SLOPE, VOLUME_SLOPE, SPINE_SLOPE, SPINE_CURVATURE, AXIS_WIDTH = range(7)
CONTEXT = types.CPointer(types.int64)
DENSITY_SIGNATURE = types.int64(types.int64, DOUBLES, DOUBLES, DOUBLES, CONTEXT)
RECORD_SIGNATURE = types.int64(types.int64, types.int64, DOUBLES, DOUBLES, CONTEXT)
REJECT = 4  # To nutpie, a positive status marks a point to turn back from.


@kernel(inner=True, fastmath=REORDER)
def _follow_spine(position: float, bends: np.ndarray, point: np.ndarray, axes: np.ndarray) -> None:
    for i in range(len(axes)):
        axes[i, SPINE_SLOPE] = axes[i, SPINE_CURVATURE] = 0.0
    for row in range(len(bends)):
        value, slope, curvature = hinge(position, row)
        for i in range(len(axes)):
            point[i] += bends[row, i] * value
            axes[i, SPINE_SLOPE] += bends[row, i] * slope
            axes[i, SPINE_CURVATURE] += bends[row, i] * curvature


@kernel(inner=True, fastmath=REORDER)
def _stretch(vector: np.ndarray, context: np.ndarray) -> None:
    """Multiply by I + S'S in place. The rows of S are orthogonal, so they can be taken one at a time."""
    stretches = numba.carray(as_pointer(context[STRETCHES]), (context[STRETCH_ROWS], len(vector)), np.float64)
    for row in range(len(stretches)):
        along = 0.0
        for i in range(len(vector)):
            along += stretches[row, i] * vector[i]
        for i in range(len(vector)):
            vector[i] += along * stretches[row, i]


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
    if context[BEND_ROWS]:
        bends = numba.carray(as_pointer(context[BENDS]), (context[BEND_ROWS], leading), np.float64)
        _follow_spine(v[0], bends, point, axes)
        log_volume += np.log1p(axes[context[LEAD], SPINE_SLOPE] / matrix[context[LEAD], 0])
    for i in range(leading, size):
        point[i] = v[i]
    _stretch(point[leading:], context)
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
    _stretch(gradient[leading:], context)
    finite = np.isfinite(logp[0])
    for i in range(size):
        v_gradient[i] = gradient[i] if i >= leading else 0.0
        finite &= np.isfinite(gradient[i])
    for i in range(leading):
        by_shift = gradient[i] * axes[i, MAP_SLOPE] + axes[i, VOLUME_SLOPE]
        for j in range(leading):
            v_gradient[j] += matrix[i, j] * by_shift
        v_gradient[0] += gradient[i] * axes[i, SPINE_SLOPE]
    if context[BEND_ROWS]:
        lead = context[LEAD]
        v_gradient[0] += axes[lead, SPINE_CURVATURE] / (matrix[lead, 0] + axes[lead, SPINE_SLOPE])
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
