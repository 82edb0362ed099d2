"""An age-structured stock under given mid-year catches by several fleets (Cape A.3-A.14)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Literal, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayeshom.engine import Tensor
from bayeshom.engine.graphs import built_once
from bayeshom.population.catch import HARVEST_KNEE, excess_harvest, harvest_taken
from bayeshom.population.survival import Recruitment, aged, from_first, with_recruits

# What becomes of a catch that one age cannot supply.
Shortage = Literal["penalised", "other-ages", "negative"]


class History(NamedTuple):
    """By year. Numbers and SSB run one year past the catch."""

    numbers: Tensor
    ssb: Tensor
    exploitable: Tensor  # biomass at mid-year, by fleet
    harvest: Tensor  # the share of each age that was taken
    excess: Tensor  # of the harvest rate that the catch asks for, summed over ages
    strain: Tensor  # near 0 for an easy catch, and about 1 where the excess begins


def _limits(wanted: Tensor) -> list[Tensor]:
    """Excess and strain."""
    strain = wanted * (1 / HARVEST_KNEE)
    for _ in range(4):  # the 16th power: lower ones gave more divergences
        strain = strain * strain
    return [excess_harvest(wanted).sum(), strain.sum()]


def _harvest(shortage: Shortage, wanted: Tensor, tonnes: Tensor) -> list[Tensor]:
    """The last three fields of `History`, from the share and the tonnes asked of each age."""
    if shortage == "negative":
        return [wanted, *_limits(pt.zeros_like(wanted))]
    first = harvest_taken(wanted)
    if shortage == "penalised":
        return [first, *_limits(wanted)]
    # A second pulse, in the first one's pattern of ages, takes the shortfall from the survivors.
    # The divisors are never zero, or PyTensor's own gradient would be NaN in a year without catch.
    is_short = (wanted > HARVEST_KNEE).any()
    biomass, again = tonnes / pt.where(wanted > 1e-100, wanted, 1.0), first * (1 - first)
    rate = (biomass * (wanted - first)).sum() / pt.where(is_short, (biomass * again).sum(), 1.0)
    short = pt.concatenate([first + again * harvest_taken(rate), pt.stack(_limits(rate))])
    # As one choice, so that a usual year skips all of it.
    both = pt.where(is_short, short, pt.concatenate([wanted, [0.0, 0.0]]))
    return [both[:-2], both[-2], both[-1]]


def _year(
    shortage: Shortage,
    catch: Tensor,
    selectivity: Tensor,
    selected_weight: Tensor,
    multiplier: Tensor,
    given: Tensor,
    numbers: Tensor,
    half_year_survival: Tensor,
    spawning_weight: Tensor,
    alpha: Tensor,
    beta: Tensor,
) -> History:
    mid_year = numbers * half_year_survival
    selected = selected_weight * mid_year
    exploitable = selected.sum(axis=1)  # A.11
    rate = (catch / exploitable)[:, None]  # A.13
    if shortage == "negative":  # a fleet with less than nothing to fish would put fish back
        rate = pt.where(((exploitable > 0) | pt.eq(catch, 0))[:, None], rate, np.nan)
    wanted = (rate * selectivity).sum(axis=0)  # A.14
    harvest, *limits = _harvest(shortage, wanted, (rate * selected).sum(axis=0))
    older = aged(mid_year * (1 - harvest) * half_year_survival)  # A.4, A.5
    ssb = (spawning_weight[1:] * older).sum()  # A.19
    numbers = with_recruits(older, ssb, multiplier, given, alpha, beta)  # A.3, A.20
    return History(numbers, ssb, exploitable, harvest, *limits)


@cache
def _years(shortage: Shortage) -> Callable[..., list[Tensor]]:
    """Takes the arguments of `_year`, the first five of them by year."""

    def scan(*given: Tensor) -> list[Tensor]:
        return pytensor.scan(
            partial(_year, shortage),
            sequences=given[:5],
            outputs_info=[given[5], None, None, None, None, None],
            non_sequences=given[6:],
            return_updates=False,
        )

    return built_once(scan)


@dataclass(frozen=True, kw_only=True)
class PulseFishery:
    first_numbers: Tensor  # whose first age gives way to the first recruits
    half_year_survival: Tensor
    spawning_weight: Tensor
    catch: Tensor  # year × fleet
    selectivity: Tensor  # year × fleet × age
    selected_weight: Tensor  # the same, times weight
    shortage: Shortage

    def history(self, recruitment: Recruitment) -> History:
        multiplier, given = recruitment.multiplier, recruitment.given
        curve, older = [recruitment.alpha, recruitment.beta], self.first_numbers[1:]
        ssb = (self.spawning_weight[1:] * older).sum()
        first = with_recruits(older, ssb, multiplier[0], given[0], *curve)
        yearly = [self.catch, self.selectivity, self.selected_weight, multiplier[1:], given[1:]]
        fixed = [self.half_year_survival, self.spawning_weight, *curve]
        later = _years(self.shortage)(*yearly, first, *fixed)
        return History(from_first(first, later[0]), from_first(ssb, later[1]), *later[2:])
