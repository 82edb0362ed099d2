"""A small compiled machine that runs a tape of array instructions forwards and backwards.

It is compiled once for every model, so a new model, variant or prior needs no compiler. Values and
their adjoints lie in two parallel arrays; an instruction names its operands by their offsets.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types

from bayeshom.engine.codegen.jit import c_function, compiled, inlined
from bayeshom.engine.tape.pointers import call, floats_at, further, integers_at

ADD, SUBTRACT, MULTIPLY, DIVIDE, GATHER, FILL, SUM, MATMUL, STEPS, EXP, LOG, SQRT = range(12)
(SELECT, MAXIMUM, MINIMUM, LESS, LESS_EQUAL, EQUAL, COPY, REPEAT, KERNEL) = range(12, 21)

# An instruction is: operation, length, output, and five fields, which start with the operands. For
# arithmetic and MATMUL, the last field has a bit for each operand that takes an adjoint.
WIDTH = 8
# What a header holds: addresses, but for the counts of instructions and the result's offset.
(_FORWARD, _N_FORWARD, _BACKWARD, _N_BACKWARD, _INDICES, VALUES, ADJOINTS, RESULT) = range(8)
RUN_FORWARD, RUN_BACKWARD, WHITENING, ROOT = range(8, 12)


@compiled
def _steps(header: Any, head: Any, k: int) -> None:
    """Repetition k of some independent STEPS. Taking turns, they hide each other's waiting."""
    for at in range(0, WIDTH * head[7], WIDTH):
        row = header[_INDICES] + 8 * (head[at + 3] + k * head[at + 5])
        call(head[at + 6], (header[VALUES], header[ADJOINTS], row))


@inlined
def _sum(x: Any, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += x[i]
    return total


@inlined
def _product(y: Any, x: Any, z: Any, rows: int, inner: int, columns: int) -> None:
    """y = x z', where x is rows × inner and z is columns × inner."""
    for r in range(rows):
        for c in range(columns):
            total = 0.0
            for k in range(inner):
                total += x[r * inner + k] * z[c * inner + k]
            y[r * columns + c] = total


@inlined
def _add_multiple(target: Any, weight: float, x: Any, length: int) -> None:
    for i in range(length):
        target[i] += weight * x[i]


def forward(header: Any) -> None:
    values = header[VALUES]
    position = 0
    while position < header[_N_FORWARD]:
        row = integers_at(header[_FORWARD] + 8 * WIDTH * position)
        op = row[0]
        n = row[1]
        position = position + 1
        y = floats_at(values + 8 * row[2])
        x = floats_at(values + 8 * row[3])
        z = floats_at(values + 8 * row[4])
        if n == 1 and op <= DIVIDE:  # half of most tapes, and too short for a loop's set-up
            a = x[0]
            b = z[0]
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
        elif op == GATHER:  # runs of (source, offset in the output, length), between constants
            runs = integers_at(header[_INDICES] + 8 * row[3])
            everything = floats_at(values)
            for k in range(row[4]):
                source = runs[3 * k]
                target = runs[3 * k + 1]
                for i in range(runs[3 * k + 2]):
                    y[target + i] = everything[source + i]
        elif op == FILL:  # each source repeated row[5] times
            for k in range(row[4]):
                for i in range(row[5]):
                    y[k * row[5] + i] = x[k]
        elif op == SUM:  # of each row[4] neighbours
            for k in range(n):
                y[k] = _sum(further(x, k * row[4]), row[4])
        elif op == MATMUL:
            _product(y, x, z, n // row[6], row[5], row[6])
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


def backward(header: Any) -> None:
    """Each instruction passes its adjoint on and clears it, ready for the next gradient."""
    values = header[VALUES]
    adjoints = header[ADJOINTS]
    for position in range(header[_N_BACKWARD]):
        row = integers_at(header[_BACKWARD] + 8 * WIDTH * position)
        op = row[0]
        n = row[1]
        out = 8 * row[2]
        one = 8 * row[3]
        two = 8 * row[4]
        y = floats_at(values + out)
        x = floats_at(values + one)
        z = floats_at(values + two)
        dy = floats_at(adjoints + out)
        dx = floats_at(adjoints + one)
        dz = floats_at(adjoints + two)
        to_x = row[7] & 1
        to_z = row[7] & 2
        if n == 1 and op <= DIVIDE:
            change = dy[0]
            dy[0] = 0.0
            if op <= SUBTRACT:
                by_x = 1.0
                by_z = 1.0 if op == ADD else -1.0
            else:
                by_x, by_z = (z[0], x[0]) if op == MULTIPLY else (1 / z[0], -y[0] / z[0])
            if to_x:
                dx[0] += times(change, by_x)
            if to_z:
                dz[0] += times(change, by_z)
            continue
        if op <= SUBTRACT:
            sign = 1.0 if op == ADD else -1.0
            for i in range(n if to_x else 0):
                dx[i] += dy[i]
            for i in range(n if to_z else 0):
                dz[i] += sign * dy[i]
        elif op == MULTIPLY:
            for i in range(n if to_x else 0):
                dx[i] += times(dy[i], z[i])
            for i in range(n if to_z else 0):
                dz[i] += times(dy[i], x[i])
        elif op == DIVIDE:
            for i in range(n if to_x else 0):
                dx[i] += times(dy[i], 1 / z[i])
            for i in range(n if to_z else 0):
                dz[i] += times(dy[i], -y[i] / z[i])
        elif op == GATHER:
            runs = integers_at(header[_INDICES] + one)
            everything = floats_at(adjoints)
            for k in range(row[4]):
                source = runs[3 * k]
                target = runs[3 * k + 1]
                for i in range(runs[3 * k + 2]):
                    everything[source + i] += dy[target + i]
        elif op == FILL:
            for k in range(row[4]):
                dx[k] += _sum(further(dy, k * row[5]), row[5])
        elif op == SUM:
            for k in range(n):
                for i in range(row[4]):
                    dx[k * row[4] + i] += dy[k]
        elif op == MATMUL:
            rows = n // row[6]
            inner = row[5]
            columns = row[6]
            for r in range(rows):
                for c in range(columns):
                    weight = dy[r * columns + c]
                    if weight != 0 and to_x:
                        _add_multiple(further(dx, r * inner), weight, further(z, c * inner), inner)
                    if weight != 0 and to_z:
                        _add_multiple(further(dz, c * inner), weight, further(x, r * inner), inner)
        elif op == STEPS:
            for k in range(row[4] - 1, -1, -1):
                _steps(header, row, k)
            if row[5]:  # a compiled step has cleared its own; a routine has no table
                continue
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
def as_c_function(a_pass: Callable[[Any], None]) -> Any:
    """Numba would optimise a pass all over again inside every caller."""
    return c_function(a_pass, types.void(types.CPointer(types.int64)))
