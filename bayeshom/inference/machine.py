"""A small compiled machine that runs a tape of array instructions forwards and backwards.

It is compiled once for every model, so a new model, variant or prior needs no compiler. Values and
their adjoints lie in two parallel arrays; an instruction names its operands by their offsets.
"""

import math
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayeshom.population.kernel import compiled

(ADD, SUBTRACT, MULTIPLY, DIVIDE, GATHER, FILL, SUM, MATMUL, RECURSION, EXP, LOG, SQRT) = range(12)
(SELECT, LESS, LESS_EQUAL, EQUAL, MAXIMUM, MINIMUM, POWER) = range(12, 19)
(LOG1P, EXPM1, SIGMOID, SOFTPLUS, ABSOLUTE, LOG_GAMMA, ERF, ERFC, TANH) = range(19, 28)

# An instruction is: operation, length, output, three operands or sizes, and two spare fields.
WIDTH = 8
# A header is: instructions, their count, indices, values, adjoints, the result's offset.


def _pointer_to(element: Any) -> Any:
    @intrinsic
    def pointer(context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            target = context.get_value_type(signature.return_type)
            if isinstance(signature.args[0], types.Integer):
                return builder.inttoptr(arguments[0], target)
            return builder.bitcast(arguments[0], target)

        return types.CPointer(element)(address), generate

    return pointer


# Raw pointers have no negative indices to check, which lets the loops vectorise.
_floats, _integers = _pointer_to(types.float64), _pointer_to(types.int64)


@intrinsic
def _call(context: Any, address: Any, addresses: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        count, pointer = len(signature.args[1]), ir.IntType(8).as_pointer()
        function = ir.FunctionType(ir.VoidType(), [pointer] * count).as_pointer()
        given = [builder.extract_value(arguments[1], i) for i in range(count)]
        builder.call(
            builder.inttoptr(arguments[0], function), [builder.inttoptr(a, pointer) for a in given]
        )
        return context.get_dummy_value()

    return types.void(address, addresses), generate


@compiled
def _digamma(x: float) -> float:
    shift = 0.0
    for _ in range(10):
        if x < 10:
            shift, x = shift + 1 / x, x + 1
    s = 1 / (x * x)
    series = s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    return math.log(x) - 0.5 / x - series - shift


@compiled
def _value(op: int, x: float, z: float) -> float:
    """The operations that are too rare or too slow to deserve a loop of their own."""
    if op == LESS:
        return 1.0 if x < z else 0.0
    if op == LESS_EQUAL:
        return 1.0 if x <= z else 0.0
    if op == EQUAL:
        return 1.0 if x == z else 0.0
    if op == MAXIMUM:
        return z if z > x else x
    if op == MINIMUM:
        return z if z < x else x
    if op == POWER:
        return x**z
    if op == LOG1P:
        return math.log1p(x)
    if op == EXPM1:
        return math.expm1(x)
    if op == SIGMOID:
        return 1 / (1 + math.exp(-x))
    if op == SOFTPLUS:
        return max(x, 0.0) + math.log1p(math.exp(-abs(x)))
    if op == ABSOLUTE:
        return abs(x)
    if op == LOG_GAMMA:
        return math.lgamma(x)
    if op == ERF:
        return math.erf(x)
    return math.erfc(x) if op == ERFC else math.tanh(x)


@compiled
def _slopes(op: int, x: float, z: float, y: float) -> tuple[float, float]:
    if op in (MAXIMUM, MINIMUM):
        return (1.0, 0.0) if y == x else (0.0, 1.0)
    if op == POWER:
        return z * x ** (z - 1), y * math.log(x) if x > 0 else 0.0
    if op == LOG1P:
        return 1 / (1 + x), 0.0
    if op == EXPM1:
        return y + 1, 0.0
    if op == SIGMOID:
        return y * (1 - y), 0.0
    if op == SOFTPLUS:
        return -math.expm1(-y), 0.0
    if op == ABSOLUTE:
        return np.sign(x), 0.0
    if op == LOG_GAMMA:
        return _digamma(x), 0.0
    if op == TANH:
        return 1 - y * y, 0.0
    return (2 if op == ERF else -2) * math.exp(-x * x) / math.sqrt(math.pi), 0.0


@compiled
def _forward(header: Any) -> None:
    values = header[3]
    for step in range(header[1]):
        row = _integers(header[0] + 8 * WIDTH * step)
        op, n = row[0], row[1]
        y, x, z = (
            _floats(values + 8 * row[2]),
            _floats(values + 8 * row[3]),
            _floats(values + 8 * row[4]),
        )
        if op == ADD:
            for i in range(n):
                y[i] = x[i] + z[i]
        elif op == SUBTRACT:
            for i in range(n):
                y[i] = x[i] - z[i]
        elif op == MULTIPLY:
            for i in range(n):
                y[i] = x[i] * z[i]
        elif op == DIVIDE:
            for i in range(n):
                y[i] = x[i] / z[i]
        elif op == GATHER:  # runs of (source, offset in the output, length)
            runs, everything = _integers(header[2] + 8 * row[3]), _floats(values)
            for k in range(row[4]):
                source, target = runs[3 * k], runs[3 * k + 1]
                y[target] = everything[source]
                for i in range(1, runs[3 * k + 2]):
                    y[target + i] = everything[source + i]
        elif op == FILL:  # each source repeated row[5] times
            for k in range(row[4]):
                value = x[k]
                for i in range(row[5]):
                    y[k * row[5] + i] = value
        elif op == SUM:  # of each row[4] neighbours
            for k in range(n):
                total = 0.0
                for i in range(row[4]):
                    total += x[k * row[4] + i]
                y[k] = total
        elif op == MATMUL:  # x is rows × inner; z is columns × inner
            inner, columns = row[5], row[6]
            for r in range(n // columns):
                for c in range(columns):
                    total = 0.0
                    for k in range(inner):
                        total += x[r * inner + k] * z[c * inner + k]
                    y[r * columns + c] = total
        elif op == RECURSION:
            _call(row[5], (values + 8 * row[3], header[2] + 8 * row[4], values + 8 * row[2]))
        elif op == EXP:
            for i in range(n):
                y[i] = math.exp(x[i])
        elif op == LOG:
            for i in range(n):
                y[i] = math.log(x[i])
        elif op == SQRT:
            for i in range(n):
                y[i] = math.sqrt(x[i])
        elif op == SELECT:
            condition = _floats(values + 8 * row[5])
            for i in range(n):
                y[i] = x[i] if condition[i] != 0 else z[i]
        else:
            for i in range(n):
                y[i] = _value(op, x[i], z[i])


@compiled
def _backward(header: Any) -> None:
    """Each instruction passes its adjoint on and clears it, ready for the next gradient."""
    values, adjoints = header[3], header[4]
    for step in range(header[1] - 1, -1, -1):
        row = _integers(header[0] + 8 * WIDTH * step)
        op, n = row[0], row[1]
        out, first, second = 8 * row[2], 8 * row[3], 8 * row[4]
        y, x, z = _floats(values + out), _floats(values + first), _floats(values + second)
        dy, dx, dz = _floats(adjoints + out), _floats(adjoints + first), _floats(adjoints + second)
        x_varies, z_varies = row[7] & 1, row[7] & 2
        if op <= DIVIDE:
            if x_varies and op <= SUBTRACT:
                for i in range(n):
                    dx[i] += dy[i]
            elif x_varies and op == MULTIPLY:
                for i in range(n):
                    dx[i] += dy[i] * z[i]
            elif x_varies:
                for i in range(n):
                    dx[i] += dy[i] / z[i]
            if z_varies and op <= SUBTRACT:
                sign = 1.0 if op == ADD else -1.0
                for i in range(n):
                    dz[i] += sign * dy[i]
            elif z_varies and op == MULTIPLY:
                for i in range(n):
                    dz[i] += dy[i] * x[i]
            elif z_varies:
                for i in range(n):
                    dz[i] -= dy[i] * y[i] / z[i]
        elif op == GATHER:
            runs, everything = _integers(header[2] + first), _floats(adjoints)
            for k in range(row[4]):
                source, target = runs[3 * k], runs[3 * k + 1]
                everything[source] += dy[target]
                for i in range(1, runs[3 * k + 2]):
                    everything[source + i] += dy[target + i]
        elif op == FILL:
            for k in range(row[4]):
                total = 0.0
                for i in range(row[5]):
                    total += dy[k * row[5] + i]
                dx[k] += total
        elif op == SUM:
            for k in range(n):
                change = dy[k]
                for i in range(row[4]):
                    dx[k * row[4] + i] += change
        elif op == MATMUL:
            inner, columns = row[5], row[6]
            for r in range(n // columns):
                for c in range(columns):
                    change = dy[r * columns + c]
                    if x_varies:
                        for k in range(inner):
                            dx[r * inner + k] += change * z[c * inner + k]
                    if z_varies:
                        for k in range(inner):
                            dz[c * inner + k] += change * x[r * inner + k]
        elif op == RECURSION:
            sizes = header[2] + second
            _call(row[6], (values + first, sizes, values + out, adjoints + out, adjoints + first))
        elif op == EXP:
            for i in range(n):
                dx[i] += dy[i] * y[i]
        elif op == LOG:
            for i in range(n):
                dx[i] += dy[i] / x[i] if dy[i] != 0 else 0.0
        elif op == SQRT:
            for i in range(n):
                dx[i] += 0.5 * dy[i] / y[i] if dy[i] != 0 else 0.0
        elif op == SELECT:
            condition = _floats(values + 8 * row[5])
            for i in range(n):
                dx[i] += dy[i] if condition[i] != 0 else 0.0
                dz[i] += 0.0 if condition[i] != 0 else dy[i]
        elif op > EQUAL:
            for i in range(n):
                if dy[i] != 0:
                    by_x, by_z = _slopes(op, x[i], z[i], y[i])
                    dx[i] += dy[i] * by_x
                    dz[i] += dy[i] * by_z
        for i in range(n):
            dy[i] = 0.0


@compiled
def _gradient(header: Any, size: int, point: Any, gradient: Any) -> float:
    values, adjoints = _floats(header[3]), _floats(header[4])
    for i in range(size):
        values[i] = point[i]
    _forward(header)
    adjoints[header[5]] = 1.0
    _backward(header)
    for i in range(size):
        gradient[i], adjoints[i] = adjoints[i], 0.0
    return values[header[5]]


@compiled
def gradients(address: int, points: np.ndarray, results: np.ndarray, slopes: np.ndarray) -> None:
    """The result and its gradient at each row of `points`."""
    for k in range(len(points)):
        point, slope = _floats(points[k].ctypes.data), _floats(slopes[k].ctypes.data)
        results[k] = _gradient(_integers(address), points.shape[1], point, slope)


@compiled
def evaluate(address: int, points: np.ndarray, wanted: np.ndarray, results: np.ndarray) -> None:
    """The values at the offsets `wanted`, for each row of `points`."""
    header = _integers(address)
    values = _floats(header[3])
    for k in range(len(points)):
        for i in range(points.shape[1]):
            values[i] = points[k, i]
        _forward(header)
        for i in range(len(wanted)):
            results[k, i] = values[wanted[i]]


def _log_density(size: int, point: Any, gradient: Any, result: Any, header: Any) -> int:
    result[0] = _gradient(_integers(header), np.int64(size), point, gradient)
    total = result[0]
    for i in range(size):
        total += gradient[i]
    return 0 if math.isfinite(total) else 4  # nutpie takes a positive code as a divergence


def _keep_point(size: int, _: int, point: Any, stored: Any, header: Any) -> int:
    for i in range(size):
        stored[i] = point[i]
    return 0


@cache
def sampler_callbacks() -> tuple[Any, Any]:
    """The two C functions that nutpie calls: the log-density, and what to store of a draw."""
    floats, count = types.CPointer(types.float64), types.uint64
    density = types.int64(count, floats, floats, floats, types.voidptr)
    keep = types.int64(count, count, floats, floats, types.voidptr)
    return numba.cfunc(density, cache=True)(_log_density), numba.cfunc(keep, cache=True)(
        _keep_point
    )
