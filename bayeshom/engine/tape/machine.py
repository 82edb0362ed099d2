"""A small compiled machine that runs a tape of array instructions forwards and backwards.

It is compiled once for every model, so a new model, variant or prior needs no compiler. Values and
their adjoints lie in two parallel arrays; an instruction names its operands by their offsets.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types

from bayeshom.engine.codegen.jit import c_function, compiled
from bayeshom.engine.tape import array_loops
from bayeshom.engine.tape.array_loops import add_to, sum_of
from bayeshom.engine.tape.pointers import call, floats_at, integers_at
from bayeshom.engine.tape.simd import first, load, repeated, store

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
            for i in range(0, n, 4):
                store(y, i, load(x, i) + load(z, i))
        elif op == SUBTRACT:
            for i in range(0, n, 4):
                store(y, i, load(x, i) - load(z, i))
        elif op == MULTIPLY:
            for i in range(0, n, 4):
                store(y, i, load(x, i) * load(z, i))
        elif op == DIVIDE:
            for i in range(0, n, 4):
                store(y, i, load(x, i) / load(z, i))
        elif op == GATHER:  # runs of (source, offset in the output, length), between constants
            runs = integers_at(header[_INDICES] + 8 * row[3])
            everything = floats_at(values)
            for k in range(row[4]):
                source = runs[3 * k]
                target = runs[3 * k + 1]
                last = runs[3 * k + 2] - 1
                if last < 3:
                    for i in (0, last >> 1, last):
                        y[target + i] = everything[source + i]
                else:
                    for i in range(0, last + 1, 4):
                        at = min(i, last - 3)
                        store(y, target + at, load(everything, source + at))
        elif op == FILL:  # each source repeated row[5] times
            for k in range(row[4]):
                four = repeated(x[k])
                for i in range(0, row[5], 4):
                    store(y, k * row[5] + i, four)
        elif op == SUM:  # of each row[4] neighbours
            for k in range(n):
                y[k] = sum_of(x, k * row[4], row[4])
        elif op == MATMUL:
            array_loops.product(y, x, z, n // row[6], row[5], row[6])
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
        if op <= DIVIDE:
            zeros = repeated(0.0)
            sign = repeated(1.0 if op == ADD else -1.0)
            for i in range(0, n, 4):
                changes = load(dy, i)
                store(dy, i, zeros)
                if op <= SUBTRACT:
                    for_x = changes
                    for_z = sign * changes
                elif op == MULTIPLY:
                    for_x = array_loops.times(changes, load(z, i))
                    for_z = array_loops.times(changes, load(x, i))
                else:
                    inverse = repeated(1.0) / load(z, i)
                    for_x = array_loops.times(changes, inverse)
                    for_z = array_loops.times(changes, sign * load(y, i) * inverse)
                if to_x:
                    add_to(dx, i, for_x)
                if to_z:
                    add_to(dz, i, for_z)
            continue
        if op == GATHER:
            runs = integers_at(header[_INDICES] + one)
            everything = floats_at(adjoints)
            for k in range(row[4]):
                source = runs[3 * k]
                target = runs[3 * k + 1]
                length = runs[3 * k + 2]
                if length == 1:
                    everything[source] += dy[target]
                else:
                    for i in range(0, length, 4):
                        add_to(everything, source + i, first(load(dy, target + i), length - i))
        elif op == FILL:
            for k in range(row[4]):
                dx[k] += sum_of(dy, k * row[5], row[5])
        elif op == SUM:
            for k in range(n):
                for i in range(0, row[4], 4):
                    add_to(dx, k * row[4] + i, first(repeated(dy[k]), row[4] - i))
        elif op == MATMUL:
            rows = n // row[6]
            inner = row[5]
            columns = row[6]
            if to_x:
                array_loops.add_weighted(dx, dy, z, (rows, columns), (columns, 1), inner)
            if to_z:
                array_loops.add_weighted(dz, dy, x, (columns, rows), (1, columns), inner)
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
        if n == 1:
            dy[0] = 0.0
        else:
            for i in range(0, n, 4):
                store(dy, i, repeated(0.0))


@cache
def as_c_function(a_pass: Callable[[Any], None]) -> Any:
    """Numba would optimise a pass all over again inside every caller."""
    return c_function(a_pass, types.void(types.CPointer(types.int64)))
