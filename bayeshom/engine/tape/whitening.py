"""A normal variable with a banded precision, as a function of standard normal ones, on a tape.

With L L' the precision and g the gradient at zero, the variable is L'^-1 (z - L^-1 g). Both L L'
and g are constant linear maps of a few numbers that vary.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayeshom.engine.tape.banded import LANES, factorise, pull_back_column, solve, solve_transposed
from bayeshom.engine.tape.recording import Slots, Tape
from bayeshom.engine.tape.routine import Routine

# The integers that the routine is given. The map's terms follow them.
(_OUT, _SIZE, _WIDTH, _Z, _BAND, _BOTH, _Y, _X, _DZ, _DG, _FACTORS, _SOURCES, _TERMS) = range(13)


class Terms(NamedTuple):
    """Each adds factor × the value at `source` to an entry. A column of -1 is the gradient's."""

    row: np.ndarray
    column: np.ndarray
    source: np.ndarray
    factor: np.ndarray


def _forward(values: Any, adjoints: Any, row: Any) -> None:
    size = row[_SIZE]
    width = row[_WIDTH]
    band = row[_BAND]
    y = row[_Y]
    x = row[_X]
    for i in range(size * (width + LANES)):
        values[band + i] = 0.0
    for i in range(size + LANES):
        values[y + i] = 0.0
    terms = _TERMS + 2 * row[_SOURCES] + 1
    for source in range(_TERMS, terms - 1, 2):
        value = values[row[source + 1]]
        for k in range(row[source], row[source + 2]):
            values[row[terms + 2 * k]] += values[row[_FACTORS] + k] * value
    factorise(values, band, size, width)
    solve(values, band, size, width, y)
    for i in range(size):
        values[x + i] = values[row[_Z] + i] - values[y + i]
    solve_transposed(values, band, size, width, x)
    logs, product = 0.0, 1.0
    for i in range(size):
        values[row[_OUT] + i] = values[x + i]
        product *= values[band + i * (width + LANES)]
        if i % 8 == 0:
            logs = logs + math.log(product)
            product = 1.0
    values[row[_OUT] + size] = -logs - math.log(product)


def _adjoint(values: Any, adjoints: Any, row: Any) -> None:
    size = row[_SIZE]
    width = row[_WIDTH]
    band = row[_BAND]
    dz = row[_DZ]
    dg = row[_DG]
    for i in range(size + LANES):
        values[dz + i] = adjoints[row[_OUT] + i] if i < size else 0.0
    solve(values, band, size, width, dz)
    for i in range(size):
        adjoints[row[_Z] + i] += values[dz + i]
        values[dg + i] = -values[dz + i]
    solve_transposed(values, band, size, width, dg)
    for j in range(size - 1, -1, -1):
        own = row[_BOTH] + j * (2 * width + LANES) + width
        x = row[_X] + j
        by_x = values[dz + j]
        by_g = values[row[_Y] + j]
        for i in range(width + 1):
            values[own + i] = -values[x + i] * by_x - values[dg + j + i] * by_g
        values[own] -= adjoints[row[_OUT] + size] / values[band + j * (width + LANES)]
        pull_back_column(values, band, row[_BOTH], width, j)
    for j in range(size):
        values[row[_BOTH] + j * (2 * width + LANES) + width] *= 0.5
    terms = _TERMS + 2 * row[_SOURCES] + 1
    for source in range(_TERMS, terms - 1, 2):
        total = 0.0
        for k in range(row[source], row[source + 2]):
            total += values[row[_FACTORS] + k] * values[row[terms + 2 * k + 1]]
        adjoints[row[source + 1]] += total


_ROUTINE = Routine(_forward, _adjoint)


def unwhitened(tape: Tape, white: np.ndarray, terms: Terms) -> tuple[Slots, Slots]:
    """The variable for the offsets `white`, and the log of the Jacobian."""
    size = len(white)
    sources, source = np.unique(terms.source, return_inverse=True)
    cells = terms.row * (size + 1) + terms.column + 1
    merged = sparse.csr_array((terms.factor, (source, cells)), (len(sources), size * (size + 1)))
    row, column = np.divmod(merged.indices.astype(np.int64), size + 1)
    column -= 1
    width = int(max((row - column)[column >= 0].max(), 1))
    band = tape.scratch((size + width) * (width + LANES)) + width * (width + LANES)
    both = tape.scratch((size + width + 1) * (2 * width + LANES))
    y, x, dz, dg = (tape.scratch(size + 2 * width + LANES) + width for _ in range(4))
    to = np.where(column < 0, y + row, band + column * (width + LANES - 1) + row)
    back = np.where(column < 0, dg + row, both + column * (2 * width + LANES - 1) + width + row)
    z = tape.in_one_block(white)
    factors = tape.offsets(merged.data)[0]
    integers: list[Any] = [
        [size, width, z[0], band, both, y, x, dz, dg, factors, len(sources)],
        np.column_stack([merged.indptr[:-1], sources]).ravel(),
        merged.indptr[-1:],
        np.column_stack([to, back]).ravel(),
    ]
    found = tape.routine(_ROUTINE, size + 1, np.concatenate(integers), np.r_[z, sources])
    return found[:-1], found[-1]
