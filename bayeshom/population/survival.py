"""Numbers at age forwards in time, when survival is known and the oldest age is a plus group."""

from typing import Any

import pytensor.tensor as pt
from numba import carray

from bayeshom.population import kernel
from bayeshom.population.recruitment import beverton_holt
from bayeshom.priors.variables import Tensor


def equilibrium_numbers(total_mortality: Tensor) -> Tensor:
    """Numbers at age per recruit."""
    alive = pt.exp(total_mortality - pt.cumsum(total_mortality))
    return pt.concatenate([alive[:-1], alive[-1:] / (1 - pt.exp(-total_mortality[-1:]))])


def survive(
    first_numbers: Tensor,
    recruits: Tensor,
    survival: Tensor,
    shape: tuple[int, int],
    curve: tuple[Tensor, Tensor, Tensor, int] | None = None,
) -> Tensor:
    """Numbers by year and age. The first age of `first_numbers` gives way to the first recruits.

    With `curve` = (alpha, beta, spawning weight by year and age, lag), `recruits` multiply the
    Beverton-Holt recruitment from the SSB of `lag` years before.
    """
    *recruitment, lag = curve or (-1,)
    inputs = [first_numbers, recruits, survival, *recruitment]
    return kernel.run(_forward, _adjoint, (*shape, lag), inputs, [shape])[0]


@kernel.compiled
def _inputs(pointer: Any, size: Any) -> Any:
    years, ages = size[0], size[1]
    a = ages + years
    b = a + years * ages
    x = carray(pointer, 2 * b + 2)  # what follows survival is read only if there is a curve
    spawning = x[b + 2 : b + 2 + years * ages].reshape(years, ages)
    return x[:ages], x[ages:a], x[a:b].reshape(years, ages), x[b : b + 2], spawning


def _forward(x: Any, size: Any, y: Any) -> None:
    first, recruits, survival, curve, spawning = _inputs(x, size)
    years, ages, lag = size[0], size[1], size[2]
    numbers = carray(y, (years, ages))
    for a in range(ages):
        numbers[0, a] = first[a]
    for t in range(years):
        if t > 0:
            for a in range(ages - 1):
                numbers[t, a + 1] = numbers[t - 1, a] * survival[t - 1, a]
            numbers[t, ages - 1] += numbers[t - 1, ages - 1] * survival[t - 1, ages - 1]
        if lag < 0:
            numbers[t, 0] = recruits[t]
        else:
            born, ssb = max(t - lag, 0), 0.0
            for a in range(1 if born == t else 0, ages):
                ssb += spawning[born, a] * numbers[born, a]
            numbers[t, 0] = recruits[t] * beverton_holt(ssb, curve[0], curve[1])


def _adjoint(x: Any, size: Any, y: Any, y_bar: Any, x_bar: Any) -> None:
    _, recruits, survival, curve, spawning = _inputs(x, size)
    d_first, d_recruits, d_survival, d_curve, d_spawning = _inputs(x_bar, size)
    years, ages, lag = size[0], size[1], size[2]
    numbers, d_numbers = carray(y, (years, ages)), carray(y_bar, (years, ages))
    for t in range(years - 1, -1, -1):
        if lag < 0:
            d_recruits[t] += d_numbers[t, 0]
        else:
            born, ssb = max(t - lag, 0), 0.0
            for a in range(1 if born == t else 0, ages):
                ssb += spawning[born, a] * numbers[born, a]
            change, inverse = d_numbers[t, 0], 1 / (curve[1] + ssb)
            d_recruits[t] += change * curve[0] * ssb * inverse
            d_curve[0] += change * recruits[t] * ssb * inverse
            d_curve[1] -= change * numbers[t, 0] * inverse
            d_ssb = change * recruits[t] * curve[0] * curve[1] * inverse * inverse
            for a in range(1 if born == t else 0, ages):
                d_spawning[born, a] += d_ssb * numbers[born, a]
                d_numbers[born, a] += d_ssb * spawning[born, a]
        if t > 0:
            for a in range(ages):
                change = d_numbers[t, min(a + 1, ages - 1)]
                d_numbers[t - 1, a] += change * survival[t - 1, a]
                d_survival[t - 1, a] += change * numbers[t - 1, a]
    for a in range(1, ages):
        d_first[a] += d_numbers[0, a]
