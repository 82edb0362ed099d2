"""Surplus production over the years, under given catches."""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad as held
from pytensor.gradient import pushforward
from pytensor.scan.utils import until

from bayeshom.engine import Tensor
from bayeshom.engine.graphs import built_once
from bayeshom.population.catch import HARVEST_KNEE, excess_harvest, harvest_taken
from bayeshom.population.production_year import (
    Productivity,
    after_growth,
    most_catch,
    rate_of_increase,
    under_constant_f,
)
from bayeshom.population.survival import from_first

# Newton's error is the square of its last step, and one more step follows the search.
_LAST_STEP, _MOST_STEPS = 3e-4, 50


class History(NamedTuple):
    """By year, as shares of carrying capacity. Depletion runs one year past the catch."""

    depletion: Tensor
    fished: Tensor  # the year's mean in continuous time, else its start: catch is F times it
    f: Tensor
    excess: Tensor


def _newton(
    f: Tensor, biomass: Tensor, catch: Tensor, productivity: Productivity, hold: Any = held
) -> tuple[Tensor, ...]:
    """A step on Equation 7, catch = F × mean biomass: closing biomass, mean biomass and F."""

    def stepped(is_schaefer: bool) -> tuple[Tensor, ...]:
        form = productivity._replace(is_schaefer=is_schaefer)
        closing, mean = under_constant_f(biomass, f, form)
        slopes = pushforward([closing, mean], f, pt.ones_like(f), use_op_pushforward=True)
        closing_slope, mean_slope = map(hold, slopes)
        step = (catch - f * mean) / hold(mean + f * mean_slope)
        return closing + closing_slope * step, mean + mean_slope * step, f + step

    pairs = zip(stepped(True), stepped(False), strict=True)
    return tuple(pt.where(productivity.is_schaefer, *pair) for pair in pairs)


def _first_guess(biomass: Tensor, catch: Tensor, productivity: Productivity) -> Tensor:
    """F from the year's mean biomass to second order in time. One Newton step then often does."""
    increase, f = rate_of_increase(biomass, productivity), catch / biomass
    damping = productivity.growth - productivity.power * increase
    for _ in range(3):
        net = increase - f
        f = catch / (biomass * pt.clip(1 + net * (1 / 2 + (net - damping) / 6), 0.5, 2))
    # A large catch has a second F, beyond the peak of yield. From below, Newton finds the first.
    too_low = catch / (biomass * pt.exp(pt.maximum(increase, 0)))
    return pt.where(catch > HARVEST_KNEE * biomass, too_low, f)


def _at_catch(
    biomass: Tensor, catch: Tensor, productivity: Productivity, curved: bool
) -> tuple[Tensor, ...]:
    """A search without a gradient finds F; one more step from there carries the gradient.

    Two whole steps carry the second and third derivatives too, if those are to be `curved`.
    """

    def search(f: Tensor, biomass: Tensor, catch: Tensor, *productivity: Tensor) -> Any:
        better = _newton(f, biomass, catch, Productivity(*productivity))[-1]
        return better, until(~(abs(better - f) > _LAST_STEP))

    tried = pytensor.scan(
        search,
        outputs_info=_first_guess(biomass, catch, productivity),
        non_sequences=[biomass, catch, *productivity],
        n_steps=_MOST_STEPS,
        return_updates=False,
    )
    if curved:
        nearer = _newton(held(tried[-1]), biomass, catch, productivity, pt.as_tensor)[-1]
        return _newton(nearer, biomass, catch, productivity, pt.as_tensor)
    return _newton(held(tried[-1]), biomass, catch, productivity)


def _available(biomass: Tensor, catch: Tensor, productivity: Productivity) -> Tensor:
    """In continuous time. A smaller catch is taken in full whatever this is, so it is skipped."""
    forms = (
        most_catch(biomass, productivity._replace(is_schaefer=form))
        for form in (np.True_, np.False_)
    )
    is_large = catch > HARVEST_KNEE * biomass
    return pt.where(is_large, pt.where(productivity.is_schaefer, *forms), biomass)


@cache
def _history(continuous: bool, curved: bool) -> Any:
    def year(catch: Tensor, process: Tensor, biomass: Tensor, *given: Tensor) -> History:
        productivity = Productivity(*given)
        available = (
            _available(biomass, catch, productivity)
            if continuous
            else after_growth(biomass, productivity)
        )
        wanted = catch / available
        taken = available * harvest_taken(wanted)
        if continuous:
            closing, fished, f = _at_catch(biomass, taken, productivity, curved)
        else:
            closing, fished, f = available - taken, biomass, taken / biomass
        return History(closing * process, fished, f, excess_harvest(wanted))

    def scan(first: Tensor, catch: Tensor, process: Tensor, *given: Tensor) -> list[Tensor]:
        later, *yearly = pytensor.scan(
            year,
            sequences=[catch, process],
            outputs_info=[first, None, None, None],
            non_sequences=given,
            return_updates=False,
        )
        return [from_first(first, later), *yearly]

    return built_once(scan)


@dataclass(frozen=True, kw_only=True)
class Production:
    first: Tensor  # depletion
    process: Tensor  # multiplies each year's closing biomass
    productivity: Productivity
    continuous: bool
    needs_curvature: bool = False

    def history(self, catch: Tensor) -> History:
        """`catch` is by year, as a share of carrying capacity."""
        inputs = self.first, catch, self.process, *self.productivity
        return History(*_history(self.continuous, self.needs_curvature)(*inputs))
