"""The ways in which Python and the sampler run the machine. Each takes a program's header."""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import types

from bayeshom.engine.codegen.jit import c_function, compiled
from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.pointers import call, floats_at, integers_at, singles_at

_DIVERGENT = 4  # nutpie takes a positive code as a divergence


@compiled
def _gradient(header: Any, size: int, point: Any, gradient: Any) -> float:
    values = floats_at(header[m.VALUES])
    adjoints = floats_at(header[m.ADJOINTS])
    for i in range(size):
        values[i] = point[i]
    call(header[m.RUN_FORWARD], (header,))
    adjoints[header[m.RESULT]] = 1.0
    call(header[m.RUN_BACKWARD], (header,))
    for i in range(size):
        gradient[i] = adjoints[i]
        adjoints[i] = 0.0
    return values[header[m.RESULT]]


@compiled
def gradients(address: int, points: np.ndarray, results: np.ndarray, slopes: np.ndarray) -> None:
    """The result and its gradient at each row of `points`."""
    for k in range(len(points)):
        point = floats_at(points[k].ctypes.data)
        slope = floats_at(slopes[k].ctypes.data)
        results[k] = _gradient(integers_at(address), points.shape[1], point, slope)


@compiled
def pull_back(address: int, wanted: np.ndarray, weights: np.ndarray, slope: np.ndarray) -> None:
    """The gradient of the weighted sum of the values at `wanted`, at the last point evaluated."""
    header = integers_at(address)
    adjoints = floats_at(header[m.ADJOINTS])
    for i in range(len(wanted)):
        adjoints[wanted[i]] += weights[i]
    call(header[m.RUN_BACKWARD], (header,))
    for i in range(len(slope)):
        slope[i] = adjoints[i]
        adjoints[i] = 0.0


@compiled
def evaluate(address: int, points: np.ndarray, wanted: np.ndarray, results: np.ndarray) -> None:
    """The values at the offsets `wanted`, for each row of `points`."""
    header = integers_at(address)
    values = floats_at(header[m.VALUES])
    for k in range(len(points)):
        for i in range(points.shape[1]):
            values[i] = points[k, i]
        call(header[m.RUN_FORWARD], (header,))
        for i in range(len(wanted)):
            results[k, i] = values[wanted[i]]


@compiled
def _outcome(size: int, gradient: Any, result: float) -> int:
    for i in range(size):
        result += gradient[i]
    return 0 if math.isfinite(result) else _DIVERGENT


def _log_density(size: int, point: Any, gradient: Any, result: Any, address: Any) -> int:
    result[0] = _gradient(integers_at(address), np.int64(size), point, gradient)
    return _outcome(size, gradient, result[0])


@compiled
def _four_rows(root: int, size: int, row: int) -> Any:
    at = root + 4 * row * size
    each = 4 * size
    return (
        singles_at(at),
        singles_at(at + each),
        singles_at(at + 2 * each),
        singles_at(at + 3 * each),
    )


def _whitened_log_density(count: int, point: Any, gradient: Any, result: Any, address: Any) -> int:
    """At centre + root @ point, for a lower triangular root. `Program` lays out the rows."""
    header = integers_at(address)
    size = np.int64(count)
    start = header[m.WHITENING]
    root = header[m.ROOT]
    padded = (size + 3) // 4 * 4
    plain = floats_at(start)
    slope = floats_at(start + 8 * padded)
    white = floats_at(start + 16 * padded)
    centre = floats_at(start + 24 * padded)
    for i in range(padded):
        white[i] = point[i] if i < size else 0.0
    for row in range(0, padded, 4):
        a, b, c, d = _four_rows(root, padded, row)
        p = centre[row]
        q = centre[row + 1]
        r = centre[row + 2]
        s = centre[row + 3]
        for i in range(row + 4):
            z = white[i]
            p = p + a[i] * z
            q = q + b[i] * z
            r = r + c[i] * z
            s = s + d[i] * z
        plain[row] = p
        plain[row + 1] = q
        plain[row + 2] = r
        plain[row + 3] = s
    result[0] = _gradient(header, size, plain, slope)
    for i in range(padded):
        white[i] = 0.0
    for row in range(padded - 4, -1, -4):
        a, b, c, d = _four_rows(root, padded, row)
        p = slope[row]
        q = slope[row + 1]
        r = slope[row + 2]
        s = slope[row + 3]
        for i in range(row + 4):
            white[i] += p * a[i] + q * b[i] + r * c[i] + s * d[i]
    for i in range(size):
        gradient[i] = white[i]
    return _outcome(count, gradient, result[0])


def _keep_point(size: int, _: int, point: Any, stored: Any, header: Any) -> int:
    for i in range(size):
        stored[i] = point[i]
    return 0


@cache
def sampler_callbacks(is_whitened: bool) -> tuple[Any, Any]:
    """The two C functions that nutpie calls: the log-density, and what to store of a draw."""
    floats = types.CPointer(types.float64)
    count = types.uint64
    density = types.int64(count, floats, floats, floats, types.voidptr)
    keep = types.int64(count, count, floats, floats, types.voidptr)
    function = _whitened_log_density if is_whitened else _log_density
    return c_function(function, density), c_function(_keep_point, keep)
