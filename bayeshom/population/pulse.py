"""An age-structured stock under given mid-year catches by several fleets (Cape A.3-A.14)."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Literal, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayeshom.engine import Tensor
from bayeshom.engine.graphs import substitute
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
    biomass, again = tonnes / pt.maximum(wanted, 1e-300), first * (1 - first)
    rate = (biomass * (wanted - first)).sum() / (biomass * again).sum()
    short = pt.concatenate([first + again * harvest_taken(rate), pt.stack(_limits(rate))])
    # As one choice, so that a usual year skips all of it.
    both = pt.where((wanted > HARVEST_KNEE).any(), short, pt.concatenate([wanted, [0.0, 0.0]]))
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
def _years(shortage: Shortage) -> tuple[list[Tensor], list[Tensor]]:
    """Blanks for the arguments of `_year`, and its results by year. A model fills in several."""
    yearly = [pt.dmatrix(), pt.dtensor3(), pt.dtensor3(), pt.dvector(), pt.dvector()]
    first, fixed = pt.dvector(), [pt.dscalar(), pt.dvector(), pt.dscalar(), pt.dscalar()]
    later = pytensor.scan(
        partial(_year, shortage),
        sequences=yearly,
        outputs_info=[first, None, None, None, None, None],
        non_sequences=fixed,
        return_updates=False,
    )
    return [*yearly, first, *fixed], later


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
        arguments = [*yearly, first, self.half_year_survival, self.spawning_weight, *curve]
        blanks, results = _years(self.shortage)
        filled = {
            b: pt.as_tensor(a).astype("float64") for b, a in zip(blanks, arguments, strict=True)
        }
        later = substitute(results, filled)
        return History(from_first(first, later[0]), from_first(ssb, later[1]), *later[2:])
