"""An age-structured stock under given mid-year catches by several fleets (Cape A.3-A.14)."""

from dataclasses import dataclass
from typing import NamedTuple

import pytensor

from bayeshom.engine import Tensor
from bayeshom.population.catch import excess_harvest, harvest_taken
from bayeshom.population.survival import Recruitment, aged, from_first, with_recruits


class History(NamedTuple):
    """By year. Numbers and SSB run one year past the catch."""

    numbers: Tensor
    ssb: Tensor
    exploitable: Tensor  # biomass at mid-year, by fleet
    harvest: Tensor  # the share of each age that was taken
    excess: Tensor  # of the harvest rate that the catch asks for, summed over ages


def _year(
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
    exploitable = (selected_weight * mid_year).sum(axis=1)  # A.11
    wanted = ((catch / exploitable)[:, None] * selectivity).sum(axis=0)  # A.13, A.14
    harvest = harvest_taken(wanted)
    older = aged(mid_year * (1 - harvest) * half_year_survival)  # A.4, A.5
    ssb = (spawning_weight[1:] * older).sum()  # A.19
    numbers = with_recruits(older, ssb, multiplier, given, alpha, beta)  # A.3, A.20
    return History(numbers, ssb, exploitable, harvest, excess_harvest(wanted).sum())


@dataclass(frozen=True, kw_only=True)
class PulseFishery:
    first_numbers: Tensor  # whose first age gives way to the first recruits
    half_year_survival: Tensor
    spawning_weight: Tensor
    catch: Tensor  # year × fleet
    selectivity: Tensor  # year × fleet × age
    selected_weight: Tensor  # the same, times weight

    def history(self, recruitment: Recruitment) -> History:
        multiplier, given = recruitment.multiplier, recruitment.given
        curve, older = [recruitment.alpha, recruitment.beta], self.first_numbers[1:]
        ssb = (self.spawning_weight[1:] * older).sum()
        first = with_recruits(older, ssb, multiplier[0], given[0], *curve)
        later = pytensor.scan(
            _year,
            sequences=[
                self.catch,
                self.selectivity,
                self.selected_weight,
                multiplier[1:],
                given[1:],
            ],
            outputs_info=[first, None, None, None, None],
            non_sequences=[self.half_year_survival, self.spawning_weight, *curve],
            return_updates=False,
        )
        return History(from_first(first, later[0]), from_first(ssb, later[1]), *later[2:])
