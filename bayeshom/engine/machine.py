"""A small compiled machine that runs a tape of array instructions forwards and backwards.

It is compiled once for every model, so a new model, variant or prior needs no compiler. Values and
their adjoints lie in two parallel arrays; an instruction names its operands by their offsets.
"""

import math
from functools import cache
from typing import Any

from numba import types

from bayeshom.engine.jit import c_function, compiled
from bayeshom.engine.pointers import call, floats_at, integers_at

(ADD, SUBTRACT, MULTIPLY, DIVIDE, GATHER, FILL, SUM, MATMUL, STEPS, EXP, LOG, SQRT) = range(12)
(SELECT, MAXIMUM, MINIMUM, LESS, LESS_EQUAL, EQUAL, COPY, REPEAT, KERNEL) = range(12, 21)

# An instruction is: operation, length, output, and five fields, which start with the operands. For
# arithmetic and MATMUL, the last field has a bit for each operand that takes an adjoint.
WIDTH = 8
# What a header holds: addresses, but for the counts of instructions and the result's offset.
(_FORWARD, _N_FORWARD, _BACKWARD, _N_BACKWARD, _INDICES, VALUES, ADJOINTS, RESULT) = range(8)
RUN_FORWARD, RUN_BACKWARD, WHITENING, ROOT = range(8, 12)


@compiled
def _steps(header: Any, first: Any, k: int) -> None:
    """Repetition k of some independent STEPS. Taking turns, they hide each other's waiting."""
    for at in range(0, WIDTH * first[7], WIDTH):
        row = header[_INDICES] + 8 * (first[at + 3] + k * first[at + 5])
        call(first[at + 6], (header[VALUES], header[ADJOINTS], row))


def _forward(header: Any) -> None:
    values, position = header[VALUES], 0
    while position < header[_N_FORWARD]:
        row = integers_at(header[_FORWARD] + 8 * WIDTH * position)
        op, n, position = row[0], row[1], position + 1
        y, x, z = (
            floats_at(values + 8 * row[2]),
            floats_at(values + 8 * row[3]),
            floats_at(values + 8 * row[4]),
        )
        if n == 1 and op <= DIVIDE:  # half of most tapes, and too short for a loop's set-up
            a, b = x[0], z[0]
            y[0] = (
                a * b
                if op == MULTIPLY
                else a / b
                if op == DIVIDE
                else a + b
                if op == ADD
                else a - b
            )
        elif op == ADD:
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
            runs, everything = integers_at(header[_INDICES] + 8 * row[3]), floats_at(values)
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
        elif op == STEPS:  # a table of offsets, its rows and columns, the address, and how many
            for k in range(row[4]):
                _steps(header, row, k)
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
            condition = floats_at(values + 8 * row[5])
            for i in range(n):
                y[i] = x[i] if condition[i] != 0 else z[i]
        elif op == MAXIMUM:  # NaN in either operand gives NaN
            for i in range(n):
                y[i] = x[i] if x[i] >= z[i] or x[i] != x[i] else z[i]
        elif op == MINIMUM:
            for i in range(n):
                y[i] = x[i] if x[i] <= z[i] or x[i] != x[i] else z[i]
        elif op == LESS:
            for i in range(n):
                y[i] = x[i] < z[i]
        elif op == LESS_EQUAL:
            for i in range(n):
                y[i] = x[i] <= z[i]
        elif op == EQUAL:
            for i in range(n):
                y[i] = x[i] == z[i]
        elif op == KERNEL:
            call(row[5], (values + 8 * row[3], row[4], values + 8 * row[2]))
        else:  # COPY, and REPEAT: until done, x becomes the state z, and row[6] is next
            for i in range(n):
                y[i] = x[i]
            if op == REPEAT and floats_at(values)[row[5]] == 0:
                for i in range(n):
                    z[i] = y[i]
                position = row[6]


@compiled
def times(adjoint: float, slope: float) -> float:
    """What has no effect passes nothing back, even where the other factor is NaN or infinite."""
    return adjoint * slope if (adjoint != 0) & (slope != 0) else 0.0


def _backward(header: Any) -> None:
    """Each instruction passes its adjoint on and clears it, ready for the next gradient."""
    values, adjoints = header[VALUES], header[ADJOINTS]
    for position in range(header[_N_BACKWARD]):
        row = integers_at(header[_BACKWARD] + 8 * WIDTH * position)
        op, n = row[0], row[1]
        out, first, second = 8 * row[2], 8 * row[3], 8 * row[4]
        y, x, z = floats_at(values + out), floats_at(values + first), floats_at(values + second)
        dy, dx, dz = (
            floats_at(adjoints + out),
            floats_at(adjoints + first),
            floats_at(adjoints + second),
        )
        to_x, to_z = row[7] & 1, row[7] & 2
        if n == 1 and op <= MULTIPLY:
            change, dy[0] = dy[0], 0.0
            if to_x:
                dx[0] += times(change, z[0]) if op == MULTIPLY else change
            if to_z:
                dz[0] += times(change, x[0]) if op == MULTIPLY else change if op == ADD else -change
            continue
        if op <= DIVIDE:
            if to_x and op <= SUBTRACT:
                for i in range(n):
                    dx[i] += dy[i]
            elif to_x and op == MULTIPLY:
                for i in range(n):
                    dx[i] += times(dy[i], z[i])
            elif to_x:
                for i in range(n):
                    dx[i] += times(dy[i], 1 / z[i])
            if to_z and op <= SUBTRACT:
                sign = 1.0 if op == ADD else -1.0
                for i in range(n):
                    dz[i] += sign * dy[i]
            elif to_z and op == MULTIPLY:
                for i in range(n):
                    dz[i] += times(dy[i], x[i])
            elif to_z:
                for i in range(n):
                    dz[i] -= times(dy[i], y[i] / z[i])
        elif op == GATHER:
            runs, everything = integers_at(header[_INDICES] + first), floats_at(adjoints)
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
                    if to_x and change != 0:
                        for k in range(inner):
                            dx[r * inner + k] += change * z[c * inner + k]
                    if to_z and change != 0:
                        for k in range(inner):
                            dz[c * inner + k] += change * x[r * inner + k]
        elif op == STEPS:
            for k in range(row[4] - 1, -1, -1):
                _steps(header, row, k)
        elif op == EXP:
            for i in range(n):
                dx[i] += times(dy[i], y[i])
        elif op == LOG:
            for i in range(n):
                dx[i] += times(dy[i], 1 / x[i])
        elif op == SQRT:
            for i in range(n):
                dx[i] += times(dy[i], 0.5 / y[i])
        elif op == SELECT:
            condition = floats_at(values + 8 * row[5])
            for i in range(n):
                dx[i] += dy[i] if condition[i] != 0 else 0.0
                dz[i] += 0.0 if condition[i] != 0 else dy[i]
        else:  # MAXIMUM and MINIMUM
            for i in range(n):
                dx[i] += dy[i] if y[i] == x[i] else 0.0
                dz[i] += 0.0 if y[i] == x[i] else dy[i]
        for i in range(n):
            dy[i] = 0.0


@cache
def passes() -> tuple[Any, Any]:
    """As C functions. Numba would optimise them all over again inside every caller."""
    signature = types.void(types.CPointer(types.int64))
    return c_function(_forward, signature), c_function(_backward, signature)
