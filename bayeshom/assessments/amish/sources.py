"""AMISH's data in years to come: each fleet's tonnes, each survey's index, and compositions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayeshom.assessments.amish.selectivity import is_caught
from bayeshom.assessments.amish.settings import Gear, Settings
from bayeshom.assessments.amish.stock import by_block, future_index
from bayeshom.assessments.catch_at_age import (
    measured,
    measured_biology,
    shares_of_f,
    weights_by_fleet,
)
from bayeshom.io.table import Table
from bayeshom.modelling.declaration import Draws, Inputs
from bayeshom.modelling.sources import Sample, Source
from bayeshom.population.truth import TrueYear, relative_to


@dataclass(frozen=True)
class _Gears:
    settings: Settings
    inputs: Inputs
    draws: Draws

    @property
    def last_f(self) -> dict[str, np.ndarray]:
        """By age, of the fleets that fished in the last year with any fishing."""
        fished = self.inputs.arrays["fished"]
        draws = self.draws
        row = np.flatnonzero(fished.any(axis=1))[-1]
        return {
            name: (draws[f"mean_f_{name}"] * np.exp(draws[f"f_deviation_{name}"][:, -1]))[:, None]
            * by_block(name, self.inputs, draws)[:, -1]
            * is_active
            for name, is_active in zip(self.settings.fleets, fished[row], strict=True)
        }

    def numbers(self, name: str, year: TrueYear) -> np.ndarray:
        """What a fleet catches, or what a survey sees before its catchability."""
        fish = year.at_age
        if name in self.settings.fleets:
            share = shares_of_f(year, self.last_f)[name]
            return np.where(share > 1e-200, fish.caught * share, 0.0)
        survey = self.settings.surveys[name]
        span = self.inputs.arrays[f"{name}_span"]
        selectivity = by_block(survey.selectivity_of or name, self.inputs, self.draws)[:, -1]
        selectivity = selectivity * is_caught(self.inputs.coords["age"], span)
        return np.asarray(fish.numbers * np.exp(-survey.timing * fish.total) * selectivity)

    def weight(self, name: str, year: TrueYear) -> np.ndarray:
        if name in self.settings.fleets:
            return weights_by_fleet(year, shares_of_f(year, self.last_f), self.inputs)[name]
        grown = relative_to(year.at_age.stock_weight, self.inputs.arrays["stock_weight"][-1])
        return np.asarray(self.inputs.arrays[f"{name}_weight"][-1] * grown)

    def measure(self, name: str, year: TrueYear) -> np.ndarray:
        """What a fish of each age adds to a survey's index."""
        measure = self.settings.surveys[name].measure
        if measure == "numbers":
            return np.ones_like(year.at_age.numbers)
        return self.weight(name, year) * (year.at_age.maturity if measure == "ssb" else 1.0)

    def tonnes(self, name: str, year: TrueYear) -> np.ndarray:
        return np.asarray((self.numbers(name, year) * self.weight(name, year)).sum(axis=1))

    def index(self, name: str, year: TrueYear) -> np.ndarray:
        q = future_index(name, self.settings.surveys[name], self.inputs, self.draws).catchability
        return np.asarray(q * (self.numbers(name, year) * self.measure(name, year)).sum(axis=1))

    def _columns(self, name: str) -> np.ndarray:
        return np.asarray(self.inputs.series_named(f"{name}_ages").bins) - self.settings.ages[0]

    def ages(self, name: str, year: TrueYear, sample: Sample) -> np.ndarray:
        own = self._columns(name)
        numbers = self.numbers(name, year)
        oldest = self.inputs.arrays[f"{name}_span"][1] - self.settings.ages[0]
        plus = numbers[:, own[-1] : oldest + 1].sum(axis=1)
        return sample(f"{name}_ages", np.column_stack([numbers[:, own[:-1]], plus]))

    def lengths(self, name: str, year: TrueYear, sample: Sample) -> np.ndarray:
        key = self.inputs.arrays[f"{name}_length_key"]
        return sample(f"{name}_lengths", self.numbers(name, year) @ key.T)

    def index_at_age(self, name: str, year: TrueYear, sample: Sample) -> np.ndarray:
        """For a survey whose index is the sum of its ages."""
        shares = self.ages(name, year, sample)
        each = (shares * self.measure(name, year)[:, self._columns(name)]).sum(axis=1)
        return shares * (sample(f"{name}_index", self.index(name, year)) / each)[:, None]


def sources(
    settings: Settings, inputs: Inputs, draws: Draws, tables: Mapping[str, Table]
) -> list[Source]:
    gears = _Gears(settings, inputs, draws)
    found = measured_biology(settings, inputs)
    fitted = {series.name: series for series in inputs.series}
    every: dict[str, Gear] = {**settings.fleets, **settings.surveys}
    for name, gear in every.items():
        ages, index, lengths = (f"{name}_{what}" for what in ("ages", "index", "lengths"))
        found += measured(
            gear.weight or f"{name}_weight", inputs, partial(gears.weight, name), settings.to_kg
        )
        at_age = gears.ages
        schedule = ages
        if name in settings.fleets:
            catch = Source.single("catch", name, f"{name}_catch", partial(gears.tonnes, name))
            found.append(replace(catch, series=None))
        elif index in fitted and index in tables:
            found.append(Source.single(index, "index", index, partial(gears.index, name)))
        elif index in fitted:
            at_age = gears.index_at_age
            schedule = index
        if ages in fitted:
            observe = partial(at_age, name)
            found.append(
                Source(table=ages, columns=fitted[ages].bins, observe=observe, series=schedule)
            )
        if lengths in fitted:
            observe = partial(gears.lengths, name)
            found.append(Source(table=lengths, columns=None, observe=observe, series=lengths))
    return found
