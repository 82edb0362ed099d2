"""One draw of NUTS whose steps are split wherever the posterior bends sharply.

This is WALNUTS (Bou-Rabee, Carpenter, Kleppe and Liu 2025). A step is taken as 1, 2, 4, ...
leapfrog steps, the fewest that keep the energy within a tolerance. If the step back would need
fewer, the orbit ends before it. So the same orbit is found from each of its points, and the draws
are exact.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayeshom.engine.codegen.jit import compiled
from bayeshom.engine.tape.pointers import call
from bayeshom.inference.coordinates.learnt import Learnt, place, pull_back

MOST_DOUBLINGS = 10
_MOST_HALVINGS = 8
_DIVERGENT = 1000.0  # a rise in the energy, as in Stan
# The rows of a state. PLACED is the point in the density's own coordinates, and TOTALS has the
# log-density and the energy in its first two places.
POINT, MOMENTUM, SLOPE, PLACED, TOTALS = range(5)
LOG_DENSITY, ENERGY = range(2)
# What is counted during a draw.
GRADIENTS, STEPS, SPLIT_STEPS, ACCEPTANCE, DOUBLINGS, DIVERGED = range(6)


class Integrator(NamedTuple):
    log_density: int  # the address of a C function such as nutpie takes
    header: int  # its last argument
    size: int
    coordinates: Learnt
    tolerance: float  # for the change of energy in one step
    shortest: int  # the fewest states among which a U-turn is looked for


def empty_orbit(size: int) -> np.ndarray:
    """Room for the longest orbit either way, and for one trial state at the end."""
    return np.empty((2 * 2**MOST_DOUBLINGS, TOTALS + 1, max(size, 2)))


@compiled
def evaluate(integrator: Any, state: np.ndarray) -> None:
    places = place(integrator.coordinates, state[POINT], state[PLACED])
    addresses = state[PLACED].ctypes.data, state[SLOPE].ctypes.data, state[TOTALS].ctypes.data
    call(integrator.log_density, (integrator.size, *addresses, integrator.header))
    pull_back(integrator.coordinates, places, state[SLOPE])


@compiled
def _set_energy(state: np.ndarray, size: int) -> None:
    """energy = momentum² / 2 - log density"""
    squares = 0.0
    for i in range(size):
        squares += state[MOMENTUM, i] ** 2
    state[TOTALS, ENERGY] = squares / 2 - state[TOTALS, LOG_DENSITY]


@compiled
def _keeps_energy(
    integrator: Any, start: np.ndarray, end: np.ndarray, step: float, parts: int, tally: np.ndarray
) -> bool:
    """Take one step as so many leapfrog steps."""
    size = integrator.size
    short = step / parts
    for row in range(SLOPE + 1):
        for i in range(size):
            end[row, i] = start[row, i]
    for _ in range(parts):
        for i in range(size):
            end[MOMENTUM, i] += short / 2 * end[SLOPE, i]
            end[POINT, i] += short * end[MOMENTUM, i]
        evaluate(integrator, end)
        tally[GRADIENTS] += 1
        for i in range(size):
            end[MOMENTUM, i] += short / 2 * end[SLOPE, i]
        if not math.isfinite(end[TOTALS, LOG_DENSITY]):
            break
    _set_energy(end, size)
    return bool(abs(end[TOTALS, ENERGY] - start[TOTALS, ENERGY]) <= integrator.tolerance)


@compiled
def _step(
    integrator: Any, orbit: np.ndarray, at: int, way: int, step: float, tally: np.ndarray
) -> bool:
    """Fill in the state at that place from its neighbour. False if the step is not reversible."""
    parts = 1
    while not _keeps_energy(integrator, orbit[at - way], orbit[at], way * step, parts, tally):
        if parts == 2**_MOST_HALVINGS:
            break
        parts *= 2
    tally[STEPS] += 1
    tally[SPLIT_STEPS] += parts > 1
    while parts > 1 and math.isfinite(orbit[at, TOTALS, ENERGY]):
        parts //= 2
        if _keeps_energy(integrator, orbit[at], orbit[-1], -way * step, parts, tally):
            return False
    return True


@compiled
def _turns_between(orbit: np.ndarray, first: int, last: int, size: int) -> bool:
    """Whether either of two states is moving so as to bring them closer."""
    at_first = 0.0
    at_last = 0.0
    for i in range(size):
        apart = orbit[last, POINT, i] - orbit[first, POINT, i]
        at_first += apart * orbit[first, MOMENTUM, i]
        at_last += apart * orbit[last, MOMENTUM, i]
    return at_first < 0 or at_last < 0


@compiled
def _turns(integrator: Any, orbit: np.ndarray, first: int, length: int) -> bool:
    """The whole of a stretch, or either half with the nearest state of the other."""
    if length < integrator.shortest:
        return False
    size = integrator.size
    last = first + length - 1
    middle = first + length // 2
    return bool(
        _turns_between(orbit, first, last, size)
        or _turns_between(orbit, first, middle, size)
        or _turns_between(orbit, middle - 1, last, size)
    )


@compiled
def _extend(
    integrator: Any,
    orbit: np.ndarray,
    edge: int,
    way: int,
    length: int,
    step: float,
    tally: np.ndarray,
) -> bool:
    """Add so many states beyond the edge. False if they cannot be used."""
    origin = len(orbit) // 2 - 1
    for count in range(1, length + 1):
        at = edge + way * count
        is_reversible = _step(integrator, orbit, at, way, step, tally)
        rise = orbit[at, TOTALS, ENERGY] - orbit[origin, TOTALS, ENERGY]
        if not (math.isfinite(rise) and rise < _DIVERGENT):
            tally[DIVERGED] = 1
            return False
        tally[ACCEPTANCE] += math.exp(-max(rise, 0.0))
        if not is_reversible:
            return False
        stretch = 2
        while count % stretch == 0:
            if _turns(integrator, orbit, min(at, at - way * (stretch - 1)), stretch):
                return False
            stretch *= 2
    return True


@compiled
def next_draw(
    integrator: Any, orbit: np.ndarray, state: np.ndarray, step: float, uniforms: np.ndarray
) -> np.ndarray:
    """Move a state that has a fresh momentum. `uniforms` has three for each doubling.

    A state's weight is exp(-energy). Each new half of the orbit offers one of its states by their
    weights, which is taken with the chance that is its total weight over the old half's.
    """
    tally = np.zeros(DIVERGED + 1)
    _set_energy(state, integrator.size)
    first = last = chosen = len(orbit) // 2 - 1
    orbit[chosen] = state
    old_weight = 1.0
    for doubling in range(MOST_DOUBLINGS):
        for_way, for_half, for_state = uniforms[doubling]
        way = 1 if for_way < 0.5 else -1
        length = last - first + 1
        if not _extend(integrator, orbit, last if way > 0 else first, way, length, step, tally):
            break
        new = last + 1 if way > 0 else first - length
        energies = orbit[new : new + length, TOTALS, ENERGY]
        weights = np.cumsum(np.exp(state[TOTALS, ENERGY] - energies))
        if for_half * old_weight < weights[-1]:
            chosen = new + np.searchsorted(weights, for_state * weights[-1])
        old_weight += weights[-1]
        first = min(first, new)
        last = first + 2 * length - 1
        tally[DOUBLINGS] += 1
        if _turns(integrator, orbit, first, 2 * length):
            break
    state[:] = orbit[chosen]
    return tally
