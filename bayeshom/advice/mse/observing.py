"""Simulated data: what a model's tables get from a true year."""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayeshom.advice.assumptions.basis import Basis
from bayeshom.advice.mse.schedules import Schedule, survey_of
from bayeshom.advice.simulation.simulator import Year
from bayeshom.modelling import likelihood
from bayeshom.modelling.declaration import Draws
from bayeshom.modelling.definition import Definition
from bayeshom.modelling.sources import Source
from bayeshom.population.fish import TrueYear


def sources_of(definition: Definition, draws: Draws) -> list[Source]:
    assert definition.kind.sources
    return definition.kind.sources(definition.settings, definition.inputs, draws, definition.tables)


@dataclass(frozen=True, kw_only=True)
class Observer:
    """The model in `definition` has its catchabilities, selectivities and errors in `draws`."""

    definition: Definition
    draws: Draws
    is_own: bool  # those are the operating model's own draws
    basis: Basis  # whose stock has a draw for each replicate
    schedules: Mapping[str, Schedule]
    seed: tuple[int, ...] | None  # None gives exact data

    @cached_property
    def sources(self) -> list[Source]:
        return sources_of(self.definition, self.draws)

    @cached_property
    def _egg_surveys(self) -> set[str]:
        own = self.definition
        assert own.kind.stock
        indices = own.kind.stock(own.settings, own.inputs, self.draws).indices
        return {index.name for index in indices if index.follows == "ssb"}

    def _as_modelled(self, year: TrueYear) -> TrueYear:
        if not self.basis.directed:
            year = replace(year, bycatch=None)
        return year.as_modelled(self.definition.inputs.coords)

    @cached_property
    def _scales(self) -> dict[str, np.ndarray]:
        """Another model's catchability belongs to its own idea of the stock's size. These bring
        each index to its real mean level, over the operating model's past."""
        logs = defaultdict(list)
        stock = self.basis.stock
        inputs = self.definition.inputs

        def compare(
            year: int, name: str, expected: np.ndarray, ages: Any = None, row: int = -1
        ) -> np.ndarray:
            series = inputs.series_named(name)
            if series.is_index and not series.is_composition:
                own = (series.years == year) & series.is_whole
                cells = [own] if ages is None else [own & (series.bins == age) for age in ages]
                real = np.array([series.values[at][0] if at.any() else np.nan for at in cells])
                with np.errstate(all="ignore"):
                    logs[name].append(np.log(real / expected))
            return expected

        for year in () if self.is_own else stock.years.tolist():
            truth = self._as_modelled(stock.true_year(year))
            for source in (source for source in self.sources if source.series):
                source.observe(truth, partial(compare, year))
        means = {name: np.ma.masked_invalid(each).mean(axis=0) for name, each in logs.items()}
        return {name: np.exp(mean.filled(0.0)) for name, mean in means.items()}

    def _sample(
        self, ahead: int, name: str, expected: np.ndarray, ages: Any = None, row: int = -1
    ) -> np.ndarray:
        series = self.definition.inputs.series_named(name)
        survey = survey_of(series)
        if series.is_composition:
            expected = expected / np.maximum(expected.sum(axis=1, keepdims=True), 1e-300)
        elif series.is_index:
            change = self.basis.changes.on_index(survey, ahead, survey in self._egg_surveys)
            expected = expected * change * self._scales.get(name, 1.0)
        if self.seed is None:
            return expected
        # A stream for each series and year, so that no schedule or rule shifts another's numbers.
        stream = name if row == -1 else f"{name} {row}"
        rng = np.random.default_rng([*self.seed, zlib.crc32(stream.encode()), ahead])
        spreads = self.draws[f"{name}_spread"]
        has_several = ages is None and series.years[-1] in series.years[:-1]
        spread = spreads[:, row] if has_several else series.usual_spread(spreads, ages)
        size = (
            None if series.sample_size is None else np.full(len(expected), series.sample_size[row])
        )
        correlation = self.draws.get(f"{name}_correlation")
        if correlation is None:
            return series.family.as_observed(likelihood.draw(series, rng, expected, spread, size))
        one_year = replace(series, years=np.zeros(len(ages), int), bins=np.asarray(ages))
        return likelihood.draw(one_year, rng, expected, spread, None, correlation)

    def observe(self, year: Year, ahead: int) -> Iterator[tuple[Source, np.ndarray]]:
        """Each source that is due, with its values as replicate × column."""
        truth = self._as_modelled(year.truth())
        when = self.basis.stock.years[-1] + 1 + ahead
        for source in self.sources:
            if source.series is None or when in self.schedules[source.series]:
                values = source.observe(truth, partial(self._sample, ahead))
                yield source, np.broadcast_to(values, (self.basis.stock.n_draws, values.shape[1]))
