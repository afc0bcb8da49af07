"""Walking a table of instructions forwards for a log-density, and backwards for its gradient.

It is compiled once, whatever the model; posterior/lowering.py makes the tables. Values lie in one memory, and the
log-density's derivative by each lies at the same place of a second one. An instruction writes COUNT values from OUT on.
"""

import math

import numpy as np
from numba import carray

from bayes_panels.kernels.compiled import Unit, as_pointer, call_density, kernel
from bayes_panels.kernels.signatures import C_SIGNATURE
from bayes_panels.kernels.special import log_gamma

# The places of an instruction. Element k of an operand is at its start + k x its stride, which follows the start.
CODE, COUNT, OUT, A, B, C, WIDTH = 0, 1, 2, 3, 5, 7, 9
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, SQRT, EXP, EXPM1, LOG, LOG1P = range(10)
TANH, SIGMOID, SOFTPLUS, GAMMALN, LESS, LESS_EQUAL, EQUAL, SWITCH = range(10, 18)
GATHER = 18  # out[k] = values[indices[A + k]]
SUMS = 19  # out[k] = the sum of values[indices[A + j]], for j from indices[B + k] up to indices[B + k + 1]
KERNEL = 20  # This calls the C function at A with the arguments that indices[A + 1] describes. B has its adjoint.
# The places of a workspace. The arrays are given by their addresses.
INSTRUCTIONS, LENGTH, GRADIENT_LENGTH, INDICES, MEMORY, SIZE, POINT_SIZE, RESULT, OUTPUTS, OUTPUTS_SIZE = range(10)
ENDLESS = 2**40  # This is the length of arrays whose bounds nothing asks for.


@kernel(inline="always")
def _value(code: int, a: float, b: float, c: float) -> float:
    if code == ADD:
        return a + b
    if code == SUBTRACT:
        return a - b
    if code == MULTIPLY:
        return a * b
    if code == DIVIDE:
        return a / b
    if code == POWER:
        return a**b
    if code == SQRT:
        return math.sqrt(a)
    if code == EXP:
        return math.exp(a)
    if code == EXPM1:
        return math.expm1(a)
    if code == LOG:
        return math.log(a)
    if code == LOG1P:
        return math.log1p(a)
    if code == TANH:
        return math.tanh(a)
    if code == SIGMOID:
        return 1 / (1 + math.exp(-a))
    if code == SOFTPLUS:
        return max(a, 0.0) + math.log1p(math.exp(-abs(a)))
    if code == GAMMALN:
        return math.lgamma(a)
    if code == SWITCH:
        return a if c else b
    return 1.0 if (a < b if code == LESS else a <= b if code == LESS_EQUAL else a == b) else 0.0


@kernel(inline="always")
def _slopes(code: int, a: float, b: float, c: float, result: float) -> tuple[float, float]:
    """Return the derivatives of the result by a and by b. An exponent counts as a constant."""
    if code <= SUBTRACT:
        return 1.0, 1.0 if code == ADD else -1.0
    if code == MULTIPLY:
        return b, a
    if code == DIVIDE:
        return 1 / b, -result / b
    if code == POWER:
        return b * a ** (b - 1) if b else 0.0, 0.0
    if code == SQRT:
        return 0.5 / result, 0.0
    if code <= EXPM1:
        return result if code == EXP else math.exp(a), 0.0
    if code <= LOG1P:
        return 1 / (a if code == LOG else 1 + a), 0.0
    if code == TANH:
        return 1 - result * result, 0.0
    if code == SIGMOID:
        return result / (1 + math.exp(a)), 0.0
    if code == SOFTPLUS:
        return 1 / (1 + math.exp(-a)), 0.0
    if code == GAMMALN:
        return log_gamma(a)[1], 0.0
    if code == SWITCH:
        return (1.0, 0.0) if c else (0.0, 1.0)
    return 0.0, 0.0


def walk(point: int, gradient: int, outputs: int, workspace: int) -> float:
    """Return the log-density, and write its gradient.

    Each argument is an address. Given `outputs`, it writes what is recorded of a draw there, and nothing else.
    """
    space = carray(as_pointer(workspace), OUTPUTS_SIZE + 1, np.int64)
    table = carray(as_pointer(space[INSTRUCTIONS]), (space[LENGTH], WIDTH), np.int64)
    indices = carray(as_pointer(space[INDICES]), ENDLESS, np.int64)
    values = carray(as_pointer(space[MEMORY]), space[SIZE], np.float64)
    bars = carray(as_pointer(space[MEMORY] + 8 * space[SIZE]), space[SIZE], np.float64)
    given = carray(as_pointer(point), space[POINT_SIZE], np.float64)
    for k in range(len(given)):
        values[k] = given[k]

    succeeded = 1.0
    for i in range(space[GRADIENT_LENGTH] if outputs else 0, space[LENGTH if outputs else GRADIENT_LENGTH]):
        code, count, out, a, b = table[i, CODE], table[i, COUNT], table[i, OUT], table[i, A], table[i, B]
        if code == KERNEL:
            succeeded *= call_density(a, space[INDICES] + 8 * table[i, A + 1], space[MEMORY], 0, 0)
        elif code == GATHER:
            for k in range(count):
                values[out + k] = values[indices[a + k]]
        elif code == SUMS:
            for k in range(count):
                total = 0.0
                for j in range(a + indices[b + k], a + indices[b + k + 1]):
                    total += values[indices[j]]
                values[out + k] = total
        else:
            c, a_stride, b_stride, c_stride = table[i, C], table[i, A + 1], table[i, B + 1], table[i, C + 1]
            for k in range(count):
                values[out + k] = _value(
                    code, values[a + k * a_stride], values[b + k * b_stride], values[c + k * c_stride]
                )
    if outputs:
        recorded = carray(as_pointer(outputs), space[OUTPUTS_SIZE], np.float64)
        for k in range(len(recorded)):
            recorded[k] = values[indices[space[OUTPUTS] + k]]
        return 0.0

    # Each derivative is cleared once it has been used. One of zero passes nothing on, even from an infinite slope.
    bars[space[RESULT]] = 1.0
    for i in range(space[GRADIENT_LENGTH] - 1, -1, -1):
        code, count, out, a, b = table[i, CODE], table[i, COUNT], table[i, OUT], table[i, A], table[i, B]
        if code == KERNEL:
            if b:
                succeeded *= call_density(b, space[INDICES] + 8 * table[i, B + 1], space[MEMORY], 0, 0)
        elif code == GATHER:
            for k in range(count):
                bars[indices[a + k]] += bars[out + k]
        elif code == SUMS:
            for k in range(count):
                for j in range(a + indices[b + k], a + indices[b + k + 1]):
                    bars[indices[j]] += bars[out + k]
        else:
            c, a_stride, b_stride, c_stride = table[i, C], table[i, A + 1], table[i, B + 1], table[i, C + 1]
            for k in range(count):
                bar = bars[out + k]
                if bar != 0:
                    first, second = a + k * a_stride, b + k * b_stride
                    by_a, by_b = _slopes(code, values[first], values[second], values[c + k * c_stride], values[out + k])
                    if by_a != 0:
                        bars[first] += bar * by_a
                    if by_b != 0:
                        bars[second] += bar * by_b
        for k in range(np.uint64(out), np.uint64(out + count)):
            bars[k] = 0.0
    slopes = carray(as_pointer(gradient), space[POINT_SIZE], np.float64)
    for k in range(len(slopes)):
        slopes[k] = bars[k]
        bars[k] = 0.0
    return values[space[RESULT]] if succeeded else np.nan


WALK = Unit.of(walk, C_SIGNATURE)
