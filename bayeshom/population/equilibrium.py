"""Yield and spawners per recruit, and MSY under Beverton-Holt recruitment."""

import math
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from numba import carray

from bayeshom.engine import Tensor
from bayeshom.engine.codegen.jit import compiled
from bayeshom.engine.trace.kernel import Kernel
from bayeshom.population.catch import HARVEST_KNEE, HIGHEST_F, caught_share

_GOLDEN = (math.sqrt(5) - 1) / 2
_SECTIONS = 42  # which reach the precision that a flat top allows


class Schedule(NamedTuple):
    """By age. Compiled code takes it as one array, with these rows."""

    selectivity: Tensor
    natural_mortality: Tensor
    catch_weight: Tensor
    mature_weight: Tensor  # weight × maturity
    f_before_spawning: Tensor
    m_before_spawning: Tensor


_SELECTIVITY, _M, _CATCH_WEIGHT, _MATURE_WEIGHT, _F_BEFORE, _M_BEFORE = range(6)
_ROWS = len(Schedule._fields)


@compiled
def per_recruit(f: float, schedule: np.ndarray, pulse: bool) -> tuple[float, float]:
    """With l the share of recruits that reach an age, and c the share of those that is caught:

    yield per recruit = Σ l c × catch weight
    SSB per recruit   = Σ l × mature weight × exp(-mortality before spawning)

    In the plus group, l is divided by 1 - survival. For a mid-year pulse, `f` is a harvest rate.
    """
    alive = 1.0
    caught = 0.0
    ssb = 0.0
    ages = schedule.shape[1]
    for age in range(ages):
        fishing = f * schedule[_SELECTIVITY, age]
        natural = schedule[_M, age]
        if pulse:
            half = math.exp(-natural / 2)
            survival = half * half * (1 - fishing)
            share = half * fishing
        else:
            survival = math.exp(-fishing - natural)
            share = caught_share(fishing, fishing + natural)
        if age == ages - 1:
            alive /= 1 - survival

        caught += alive * share * schedule[_CATCH_WEIGHT, age]
        before = fishing * schedule[_F_BEFORE, age] + natural * schedule[_M_BEFORE, age]
        ssb += alive * schedule[_MATURE_WEIGHT, age] * (math.exp(-before) if before else 1.0)
        alive *= survival
    return caught, ssb


@compiled
def _equilibrium(f: float, alpha: float, beta: float, schedule: np.ndarray, pulse: bool) -> Any:
    """Yield and SSB, where recruits replace themselves: R = α - β / (SSB per recruit).

    Past the F that crashes the stock R is negative, which leaves the yield with one peak.
    """
    caught, ssb = per_recruit(f, schedule, pulse)
    recruits = alpha - beta / ssb
    return recruits * caught, recruits * ssb


@compiled
def _f_at_peak(alpha: float, beta: float, schedule: np.ndarray, pulse: bool) -> float:
    """By golden section."""
    most_selected = 0.0
    for age in range(schedule.shape[1]):  # an array's own methods take Numba a second to compile
        most_selected = max(most_selected, schedule[_SELECTIVITY, age])
    outer = 0.0
    far = HARVEST_KNEE / most_selected if pulse else HIGHEST_F
    best = outer + _GOLDEN * (far - outer)
    peak = _equilibrium(best, alpha, beta, schedule, pulse)[0]
    for _ in range(_SECTIONS):
        trial = best + (1 - _GOLDEN) * (outer - best)
        value = _equilibrium(trial, alpha, beta, schedule, pulse)[0]
        if value > peak:
            far, best, peak = best, trial, value
        else:
            outer, far = far, trial
    return best


def _maximise(given: Any, size: int, found: Any) -> None:
    """Between the flat arrays of a `Kernel`, which `maximum_yield` packs and unpacks."""
    schedule = carray(given, (_ROWS, (size - 3) // _ROWS))
    alpha = given[size - 3]
    beta = given[size - 2]
    pulse = given[size - 1] == 1
    f = _f_at_peak(alpha, beta, schedule, pulse)
    found[0], found[2] = _equilibrium(f, alpha, beta, schedule, pulse)
    found[1] = f


def maximum_yield(
    *, alpha: Tensor, beta: Tensor, schedule: Schedule, pulse: bool
) -> tuple[Tensor, Tensor, Tensor]:
    """MSY, and the F and SSB that go with it. These are results only: they have no gradient."""
    given = pt.concatenate([*schedule, [alpha, beta, float(pulse)]]).astype("float64")
    found = Kernel(_maximise, 3, "MSY and its F and SSB")(given)
    return found[0], found[1], found[2]
