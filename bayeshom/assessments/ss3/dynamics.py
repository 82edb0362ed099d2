"""Numbers at age, from a fished equilibrium forwards. Tables are year × sex × age."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayeshom.assessments.ss3 import recruitment
from bayeshom.assessments.ss3.biology import Biology
from bayeshom.assessments.ss3.constants import ADDED_TO_SSB
from bayeshom.assessments.ss3.hybrid_f import Catching, hard_limit, hybrid_f, with_fleets
from bayeshom.assessments.ss3.observations import Removal
from bayeshom.assessments.ss3.settings import Settings
from bayeshom.assessments.ss3.varying import or_else
from bayeshom.engine import Tensor
from bayeshom.modelling.builder import Builder
from bayeshom.population.ageing import aged
from bayeshom.population.mortality import Mortality
from bayeshom.population.recruitment import CURVES, EQUILIBRIA
from bayeshom.population.survival import equilibrium_numbers, from_first


@dataclass(frozen=True)
class Start:
    """The equilibria before the first year, which have that year's biology and selectivity."""

    settings: Settings
    model: Builder
    biology: Biology
    removals: Mapping[str, Removal]
    unfished_recruits: Tensor  # R0

    def _per_recruit(self, mortality: Mortality) -> tuple[Tensor, Tensor]:
        """Numbers, and SSB."""
        settled = self.settings.settlement_age
        alive = [
            pt.concatenate([np.zeros(settled), equilibrium_numbers(mortality.total[sex, settled:])])
            for sex in range(self.settings.sexes)
        ]
        numbers = pt.stack(alive) * self.biology.entering[0, :, settled, None]
        spawners = numbers * mortality.alive_at(self.settings.spawning_date)
        return numbers, (spawners * self.biology.fecundity[0]).sum()

    @cached_property
    def unfished_ssb(self) -> Tensor:
        _, per_recruit = self._per_recruit(Mortality(0.0, self.biology.natural_mortality[0]))
        return self.unfished_recruits * per_recruit

    @cached_property
    def curve(self) -> tuple[Tensor, Tensor]:
        unfished = (self.unfished_recruits, self.unfished_ssb)
        return recruitment.curve_parameters(self.settings, self.model, *unfished)

    def f_of(self, fleet: str) -> Tensor:
        return or_else(self.model, f"initial_f_{fleet}")

    @cached_property
    def mortality(self) -> Mortality:
        fishing = sum(self.f_of(name) * own.selectivity[0] for name, own in self.removals.items())
        return Mortality(fishing, self.biology.natural_mortality[0])

    @cached_property
    def numbers(self) -> Tensor:
        """Under the initial F, before any deviation."""
        numbers, per_recruit = self._per_recruit(self.mortality)
        recruits = self.unfished_recruits
        if self.settings.recruitment.starts_on_curve:
            equilibrium_ssb = EQUILIBRIA[recruitment.curve_shape(self.settings)]
            recruits = equilibrium_ssb(per_recruit, *self.curve) / per_recruit
        return numbers * recruits * pt.exp(recruitment.initial_regime(self.settings, self.model))


class History(NamedTuple):
    numbers: Tensor  # on 1 January, with that year's recruits
    mortality: Mortality
    f: dict[str, Tensor]  # of each fleet, at a selectivity of 1
    ssb: Tensor
    recruits: Tensor  # that each year's SSB gives
    deviation: Tensor  # of their logs, from the birth of the first year's oldest fish


class _Year(NamedTuple):
    """What is known of a year before its fish are."""

    natural: Tensor
    fishing: Tensor  # of the fleets whose F is a parameter
    fecundity: Tensor
    entering: Tensor
    on_curve: Tensor
    given: Tensor


def _f_parameters(settings: Settings, model: Builder) -> dict[str, Tensor]:
    """Zero in a year without a catch."""
    years = model.coords["year"]
    none = pt.zeros(len(years), dtype="float64")
    return {
        name: none[model.coords[f"{name}_fishing_year"] - years[0]].set(model[f"f_{name}"])
        if f"f_{name}" in model
        else none
        for name, fleet in settings.fleets.items()
        if fleet.f == "parameters"
    }


def _total_f(f: Mapping[str, Tensor], start: Start) -> Tensor:
    none = pt.zeros_like(start.biology.natural_mortality)
    return sum((f[name][:, None, None] * start.removals[name].selectivity for name in f), none)


def _one_year(
    start: Start, year: _Year, fleets: list[Catching], numbers: Tensor, curve: list[Tensor]
) -> list[Tensor]:
    """Next year's numbers; and this year's SSB, recruits, and F of each hybrid fleet.

    Recruits that settle in the year of their birth are spawned on 1 January, by the older fish.
    """
    settings = start.settings
    highest_f = hard_limit(settings, start.model)

    def recruits_of(ssb: Tensor) -> Tensor:
        expected = CURVES[recruitment.curve_shape(settings)](ssb + ADDED_TO_SSB, *curve)
        return expected * year.on_curve + year.given

    if not settings.settles_next_year:
        ssb = (numbers * year.fecundity).sum()
        recruits = recruits_of(ssb)
        numbers = pt.concatenate([recruits * year.entering[:, :1], numbers[:, 1:]], axis=1)

    without = Mortality(year.fishing, year.natural)
    f = hybrid_f(numbers, without, fleets, highest_f, settings.hybrid_passes)
    mortality = Mortality(with_fleets(year.fishing, fleets, f), year.natural)
    older = aged((numbers * mortality.survival).T).T
    following = pt.concatenate([np.zeros((settings.sexes, 1)), older], axis=1)

    if settings.settles_next_year:
        ssb = (numbers * mortality.alive_at(settings.spawning_date) * year.fecundity).sum()
        recruits = recruits_of(ssb)
        following = following + recruits * year.entering
    return [following, ssb, recruits, *f]


def project(start: Start, logs: recruitment.Departures, about_r0: Any = np.False_) -> History:
    """Recruits vary about R0, and not about the curve, in the years that `about_r0` marks."""
    settings = start.settings
    model = start.model
    biology = start.biology
    of_older_ages = logs.of_year_class[: settings.oldest_age][::-1]
    first = start.numbers * pt.exp(pt.concatenate([[0.0], of_older_ages]))
    first = pt.specify_shape(first, (settings.sexes, settings.oldest_age + 1))

    f = _f_parameters(settings, model)
    hybrid = {name: own for name, own in start.removals.items() if name not in f}
    on_curve, off_curve = recruitment.yearly_recruitment(settings, model, logs)
    years = _Year(
        biology.natural_mortality,
        _total_f(f, start),
        biology.fecundity,
        biology.entering,
        on_curve * ~about_r0,
        start.unfished_recruits * (off_curve + on_curve * about_r0),
    )
    fleets = [
        Catching(own.selectivity, own.selected_value, model.data(f"{name}_catch"))
        for name, own in hybrid.items()
    ]

    def step(*given: Tensor) -> list[Tensor]:
        *tables, numbers, alpha, beta = given
        known = iter(tables)
        year = _Year(*(next(known) for _ in _Year._fields))
        catching = [Catching(*(next(known) for _ in Catching._fields)) for _ in fleets]
        following, *others = _one_year(start, year, catching, numbers, [alpha, beta])
        return [pt.specify_shape(following, first.type.shape), *others]

    later, ssb, recruits, *hybrid_fs = pytensor.scan(
        step,
        sequences=[pt.as_tensor(table) for tables in (years, *fleets) for table in tables],
        outputs_info=[first, *[None] * (2 + len(fleets))],
        non_sequences=list(start.curve),
        return_updates=False,
    )
    numbers = from_first(first, later[:-1])
    if not settings.settles_next_year:
        newborn = recruits[:, None, None] * biology.entering[..., :1]
        numbers = pt.concatenate([newborn, numbers[..., 1:]], axis=2)
    f |= dict(zip(hybrid, hybrid_fs, strict=True))
    mortality = Mortality(_total_f(f, start), biology.natural_mortality)
    return History(numbers, mortality, f, ssb, recruits, logs.deviation)
