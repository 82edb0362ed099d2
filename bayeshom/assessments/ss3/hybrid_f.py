"""Stock Synthesis's hybrid method: each fleet's F from its catch, in a fixed number of passes."""

from typing import NamedTuple

import pytensor.tensor as pt

from bayeshom.assessments.ss3.constants import CATCH_CUSHION
from bayeshom.assessments.ss3.settings import Settings
from bayeshom.engine import Tensor
from bayeshom.modelling.builder import Builder
from bayeshom.population.arrays import logistic
from bayeshom.population.mortality import Mortality

_STEEPNESS = 30  # of the smooth step to a limit
_NEAR_LIMIT = 0.95  # the highest harvest rate, and the share of the highest F where the step is
_ADDED = 1e-4  # to what an F of 1 would catch
F_LIMIT_SD = "f_limit_sd"  # with this parameter, the limit on F is a soft one
_ROOM = 4  # the passes may then go to so many times the limit


def hard_limit(settings: Settings, model: Builder) -> float:
    return settings.highest_f * (_ROOM if F_LIMIT_SD in model else 1)


def beyond_soft_limit(f: Tensor, settings: Settings, model: Builder) -> Tensor:
    """The penalty (log(F / limit) / SD)² / 2, for an F above the limit."""
    if F_LIMIT_SD not in model:
        return pt.zeros_like(f)
    return 0.5 * (pt.log(pt.maximum(f / settings.highest_f, 1.0)) / model[F_LIMIT_SD]) ** 2


class Catching(NamedTuple):
    """One fleet in one year. Its tables are sex × age."""

    selectivity: Tensor
    selected_value: Tensor  # selectivity × what a fish adds to the catch
    catch: Tensor


def _limited(value: Tensor, knee: float, limit: float) -> Tensor:
    is_below = logistic(_STEEPNESS * (knee - value))
    return is_below * value + (1 - is_below) * limit


def with_fleets(other: Tensor, fleets: list[Catching], f: list[Tensor]) -> Tensor:
    """F at age."""
    return sum((own * fleet.selectivity for own, fleet in zip(f, fleets, strict=True)), other)


def hybrid_f(
    numbers: Tensor, without: Mortality, fleets: list[Catching], highest: float, passes: int
) -> list[Tensor]:
    """`without` is the mortality from all other causes.

    The first pass takes each catch as a harvest rate at mid-year. Each later one scales F at age
    by the catch over its prediction, and finds each fleet's F from Baranov's equation at that Z.
    """

    def catches_per_f(fishing: Tensor) -> list[Tensor]:
        exposed = numbers * Mortality(fishing, without.natural).caught_per_f
        return [(fleet.selected_value * exposed).sum() for fleet in fleets]

    def from_harvest_rate(fleet: Catching) -> Tensor:
        available = (fleet.selected_value * numbers * pt.exp(-without.natural / 2)).sum()
        rate = fleet.catch / (available + CATCH_CUSHION * fleet.catch + pt.eq(fleet.catch, 0))
        return -pt.log(1 - _limited(rate, _NEAR_LIMIT, _NEAR_LIMIT)) * (fleet.catch > 0)

    f = [from_harvest_rate(fleet) for fleet in fleets]
    for _ in range(passes - 1):
        fishing = with_fleets(without.fishing, fleets, f)
        predicted = sum(own * per_f for own, per_f in zip(f, catches_per_f(fishing), strict=True))
        ratio = sum(fleet.catch for fleet in fleets) / (predicted + _ADDED)
        f = [
            _limited(fleet.catch / (per_f + _ADDED), _NEAR_LIMIT * highest, highest)
            * (fleet.catch > 0)
            for fleet, per_f in zip(fleets, catches_per_f(ratio * fishing), strict=True)
        ]
    return f
