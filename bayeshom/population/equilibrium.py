"""Yield and spawners per recruit, and MSY under Beverton-Holt recruitment."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import carray

from bayeshom.engine import Tensor
from bayeshom.engine.jit import compiled
from bayeshom.engine.kernel import Kernel
from bayeshom.population.catch import HARVEST_KNEE, HIGHEST_F, caught_share


@compiled
def per_recruit(f: float, schedule: np.ndarray, pulse: bool) -> tuple[float, float]:
    """Yield and SSB per recruit.

    The rows of `schedule` are selectivity, M, catch weight, spawning weight (weight × maturity),
    and the shares of F and of M before spawning. For a mid-year pulse, `f` is a harvest rate.
    """
    alive, caught, ssb = 1.0, 0.0, 0.0
    ages = schedule.shape[1]
    for a in range(ages):
        fishing, natural = f * schedule[0, a], schedule[1, a]
        if pulse:
            half = math.exp(-natural / 2)
            survival, share = half * half * (1 - fishing), half * fishing
        else:
            survival, share = math.exp(-fishing - natural), caught_share(fishing, fishing + natural)
        if a == ages - 1:
            alive /= 1 - survival
        caught += alive * share * schedule[2, a]
        before = fishing * schedule[4, a] + natural * schedule[5, a]
        ssb += alive * schedule[3, a] * (math.exp(-before) if before else 1.0)
        alive *= survival
    return caught, ssb


def maximum_yield(
    *, alpha: Tensor, beta: Tensor, schedule: list[Tensor], pulse: bool
) -> tuple[Tensor, Tensor, Tensor]:
    """MSY, and the F and SSB that go with it. These are results only: they have no gradient."""
    given = pt.concatenate([*schedule, [alpha, beta, float(pulse)]]).astype("float64")
    found = Kernel(_maximise, 3, "MSY and its F and SSB")(given)
    return found[0], found[1], found[2]


@compiled
def _equilibrium(f: float, alpha: float, beta: float, schedule: np.ndarray, pulse: bool) -> Any:
    caught, ssb = per_recruit(f, schedule, pulse)
    recruits = alpha - beta / ssb  # negative past the F that crashes the stock, to keep one peak
    return recruits * caught, recruits * ssb


def _maximise(given: Any, size: int, found: Any) -> None:
    alpha, beta, pulse = given[size - 3], given[size - 2], given[size - 1] == 1
    schedule, most_selected = carray(given, (6, (size - 3) // 6)), 0.0
    for age in range(schedule.shape[1]):  # an array's own methods take Numba a second to compile
        most_selected = max(most_selected, schedule[0, age])
    ratio = (math.sqrt(5) - 1) / 2
    outer, far = 0.0, HARVEST_KNEE / most_selected if pulse else HIGHEST_F
    best = outer + ratio * (far - outer)
    peak = _equilibrium(best, alpha, beta, schedule, pulse)[0]
    for _ in range(42):  # golden section, to the precision that a flat top allows
        trial = best + (1 - ratio) * (outer - best)
        value = _equilibrium(trial, alpha, beta, schedule, pulse)[0]
        if value > peak:
            far, best, peak = best, trial, value
        else:
            outer, far = far, trial
    found[0], found[1] = peak, best
    found[2] = _equilibrium(best, alpha, beta, schedule, pulse)[1]
