"""An age-structured stock under given mid-year catches by several fleets (Cape A.3-A.14)."""

from typing import Any

import numpy as np
from numba import carray

from bayeshom.population import kernel
from bayeshom.population.catch import HARVEST_KNEE, excess_harvest, feasible_harvest
from bayeshom.population.recruitment import beverton_holt
from bayeshom.priors.variables import Tensor


def pulse_fishery(
    alpha: Tensor,
    beta: Tensor,
    half_year_survival: Tensor,
    first_numbers: Tensor,
    spawning_weight: Tensor,
    recruit_multiplier: Tensor,
    catch: Tensor,
    selectivity: Tensor,
    selected_weight: Tensor,
    pattern: np.ndarray,
    n_ages: int,
    given: range = range(0),
) -> list[Tensor]:
    """Numbers at age, SSB, exploitable biomass by fleet, and the excess harvest rate.

    Numbers and SSB run one year past the catch. `pattern` (year × fleet) picks rows of
    `selectivity` and `selected_weight` (selectivity × weight). The excess is summed over ages.
    In the years `given`, the multiplier is the number of recruits itself.
    """
    years, fleets = pattern.shape
    inputs = [alpha, beta, half_year_survival, first_numbers, spawning_weight, recruit_multiplier]
    return kernel.run(
        _forward,
        _adjoint,
        (years, n_ages, fleets, pattern.max() + 1, given.start, given.stop, *pattern.ravel()),
        [*inputs, catch, selectivity, selected_weight],
        [(years + 1, n_ages), (years + 1,), (years, fleets), (years,)],
    )


@kernel.compiled
def _inputs(pointer: Any, size: Any) -> Any:
    years, ages, fleets, patterns = size[0], size[1], size[2], size[3]
    a = 3 + 2 * ages
    b = a + years + 1
    c = b + years * fleets
    d = c + patterns * ages
    x = carray(pointer, d + patterns * ages)
    return (
        x[:3],
        x[3 : 3 + ages],
        x[3 + ages : a],
        x[a:b],
        x[b:c].reshape(years, fleets),
        x[c:d].reshape(patterns, ages),
        x[d:].reshape(patterns, ages),
    )


@kernel.compiled
def _outputs(pointer: Any, size: Any) -> Any:
    years, ages, fleets = size[0], size[1], size[2]
    a = (years + 1) * ages
    b = a + years + 1
    c = b + years * fleets
    y = carray(pointer, c + years)
    return y[:a].reshape(years + 1, ages), y[a:b], y[b:c].reshape(years, fleets), y[c:]


def _forward(x: Any, size: Any, y: Any) -> None:
    scalars, first, spawning, multiplier, catch, selectivity, weight = _inputs(x, size)
    numbers, ssb, exploitable, excess = _outputs(y, size)
    years, ages, fleets = size[0], size[1], size[2]
    alpha, beta, half = scalars[0], scalars[1], scalars[2]
    harvest = np.empty(ages)
    for a in range(ages):
        numbers[0, a] = first[a]
    for t in range(years + 1):
        spawners = 0.0
        for a in range(1, ages):
            spawners += spawning[a] * numbers[t, a]
        ssb[t] = spawners
        curve = 1.0 if size[4] <= t < size[5] else beverton_holt(spawners, alpha, beta)
        numbers[t, 0] = curve * multiplier[t]
        if t == years:
            break
        for a in range(ages):
            harvest[a] = 0.0
        for f in range(fleets):
            p = np.uint64(size[6 + t * fleets + f])
            biomass = 0.0
            for a in range(ages):
                biomass += weight[p, a] * numbers[t, a]
            exploitable[t, f] = biomass * half
            if catch[t, f] > 0:
                rate = catch[t, f] / (biomass * half)
                for a in range(ages):
                    harvest[a] += rate * selectivity[p, a]
        excess[t] = 0.0
        for a in range(ages):
            if harvest[a] > HARVEST_KNEE:
                excess[t] += excess_harvest(harvest[a])[0]
                harvest[a] = feasible_harvest(harvest[a])[0]
        for a in range(ages - 1):
            numbers[t + 1, a + 1] = numbers[t, a] * half * half * (1 - harvest[a])
        numbers[t + 1, ages - 1] += numbers[t, ages - 1] * half * half * (1 - harvest[ages - 1])


def _adjoint(x: Any, size: Any, y: Any, y_bar: Any, x_bar: Any) -> None:
    scalars, _, spawning, multiplier, catch, selectivity, weight = _inputs(x, size)
    d_scalars, d_first, d_spawning, d_multiplier, d_catch, d_selectivity, d_weight = _inputs(
        x_bar, size
    )
    numbers, ssb, exploitable, _ = _outputs(y, size)
    d_numbers, d_ssb, d_exploitable, d_excess = _outputs(y_bar, size)
    years, ages, fleets = size[0], size[1], size[2]
    alpha, beta, half = scalars[0], scalars[1], scalars[2]
    harvest, d_harvest = np.empty(ages), np.empty(ages)
    d_alpha = d_beta = d_half = 0.0
    for back in range(years + 1):
        t = np.uint64(years - back)
        if back > 0:
            for a in range(ages):
                harvest[a] = 0.0
            for f in range(fleets):
                if catch[t, f] > 0:
                    p = np.uint64(size[6 + (years - back) * fleets + f])
                    rate = catch[t, f] / exploitable[t, f]
                    for a in range(ages):
                        harvest[a] += rate * selectivity[p, a]
            for a in range(ages):
                d_survivors = d_numbers[t + np.uint64(1), np.uint64(min(a + 1, ages - 1))]
                taken, slope = feasible_harvest(harvest[a])
                d_numbers[t, a] += d_survivors * half * half * (1 - taken)
                d_half += d_survivors * numbers[t, a] * 2 * half * (1 - taken)
                d_harvest[a] = -d_survivors * numbers[t, a] * half * half * slope
                if harvest[a] > HARVEST_KNEE:
                    d_harvest[a] += excess_harvest(harvest[a])[1] * d_excess[t]
            for f in range(fleets):
                p = np.uint64(size[6 + (years - back) * fleets + f])
                d_biomass = d_exploitable[t, f]
                if catch[t, f] > 0:
                    inverse = 1 / exploitable[t, f]
                    rate, d_rate = catch[t, f] * inverse, 0.0
                    for a in range(ages):
                        d_rate += d_harvest[a] * selectivity[p, a]
                        d_selectivity[p, a] += d_harvest[a] * rate
                    d_catch[t, f] += d_rate * inverse
                    d_biomass -= d_rate * rate * inverse
                if d_biomass != 0:
                    d_half += d_biomass * exploitable[t, f] / half
                    for a in range(ages):
                        d_weight[p, a] += d_biomass * half * numbers[t, a]
                        d_numbers[t, a] += d_biomass * half * weight[p, a]
        d_recruits, inverse = d_numbers[t, 0], 1 / (beta + ssb[t])
        if size[4] <= years - back < size[5]:
            d_multiplier[t], d_recruits = d_multiplier[t] + d_recruits, 0.0
        d_multiplier[t] += d_recruits * alpha * ssb[t] * inverse
        d_alpha += d_recruits * multiplier[t] * ssb[t] * inverse
        d_beta -= d_recruits * numbers[t, 0] * inverse
        d_spawners = d_ssb[t] + d_recruits * multiplier[t] * alpha * beta * inverse * inverse
        for a in range(1, ages):
            d_spawning[a] += d_spawners * numbers[t, a]
            d_numbers[t, a] += d_spawners * spawning[a]
    for a in range(1, ages):
        d_first[a] += d_numbers[0, a]
    d_scalars[0] += d_alpha
    d_scalars[1] += d_beta
    d_scalars[2] += d_half
