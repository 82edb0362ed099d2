"""A production model's stock in the simulator. Its "SSB" is biomass at the start of the year."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayeshom.advice.assumptions.changes import Changes
from bayeshom.advice.simulation.simulator import solve_for_catch
from bayeshom.population.biomass_stock import BiomassStock
from bayeshom.population.catch import harvest_taken
from bayeshom.population.fish import TrueYear
from bayeshom.population.production_year import (
    Productivity,
    after_growth,
    equilibrium_depletion,
    most_catch,
    under_constant_f,
)
from bayeshom.population.stock import FutureIndex

_LEAST_DEPLETION = 1e-12


@dataclass(frozen=True, kw_only=True)
class Surplus:
    stock: BiomassStock
    biomass: np.ndarray
    process: np.ndarray  # multipliers, year × replicate
    last_f: np.ndarray
    ahead: int = 0
    changes: Changes = Changes()

    @cached_property
    def productivity(self) -> Productivity:
        shape = self.stock.shape
        growth = self.changes.on("growth", self.ahead, self.stock.intrinsic_growth)
        return Productivity(growth, shape - 1, bool((shape == 2).all()))

    @cached_property
    def _available(self) -> np.ndarray:
        """The biomass that a harvest rate is measured against."""
        capacity = self.stock.carrying_capacity
        if self.stock.continuous:
            with np.errstate(all="ignore"):  # a steep curve overflows where a stock is all but gone
                return np.asarray(capacity * most_catch(self.biomass / capacity, self.productivity))
        grown = after_growth(
            self.biomass / capacity, self.productivity, self.stock.low_production_below
        )
        return np.asarray(capacity * np.maximum(grown, _LEAST_DEPLETION))

    def taken(self, catch: Any) -> np.ndarray:
        return np.asarray(self._available * harvest_taken(catch / self._available))

    def fished(self, f: Any) -> "SurplusYear":
        f = f * np.ones_like(self.biomass)
        if not self.stock.continuous:
            catch = self.taken(f * self.biomass)
            return SurplusYear(self, catch / self.biomass, self.biomass, self._available - catch)
        capacity = self.stock.carrying_capacity
        closing, mean = under_constant_f(self.biomass / capacity, f, self.productivity)
        return SurplusYear(self, f, capacity * mean, capacity * closing)

    def taking(self, catch: Any) -> "SurplusYear":
        if self.stock.continuous:
            return self.fished(solve_for_catch(self, self.taken(catch)))
        return self.fished(catch / self.biomass)

    def with_biomass(self, biomass: np.ndarray, **changes: Any) -> "Surplus":
        least = _LEAST_DEPLETION * self.stock.carrying_capacity
        return replace(self, biomass=np.maximum(biomass, least), **changes)

    def in_future_of(self, other: Any) -> "Surplus":
        return replace(self, process=other.process, changes=other.changes)

    def without_bycatch(self) -> "Surplus":
        return self

    def settled(self, f: Any, at_mean: bool = False) -> "SurplusYear":
        depletion = equilibrium_depletion(f, self.productivity)
        # Where production is lower than the curve's, a stock that falls goes on falling.
        holds = depletion >= self.stock.low_production_below
        biomass = self.stock.carrying_capacity * depletion * holds
        state = self.with_biomass(biomass)
        return SurplusYear(state, f * np.ones_like(biomass), biomass, biomass)


@dataclass(frozen=True)
class SurplusYear:
    state: Surplus
    f: np.ndarray
    fished_biomass: np.ndarray  # the year's mean in continuous time, else its start
    closing: np.ndarray

    @property
    def total_f(self) -> np.ndarray:
        return self.f

    @property
    def ssb(self) -> np.ndarray:
        return self.state.biomass

    @property
    def catch(self) -> np.ndarray:
        return np.asarray(self.f * self.fished_biomass)

    @property
    def landings(self) -> np.ndarray:
        return self.catch

    @property
    def landings_f(self) -> np.ndarray:
        return self.f

    @property
    def bycatch(self) -> np.ndarray:
        return np.zeros(1)

    def seen(self, index: FutureIndex) -> np.ndarray:
        return self.fished_biomass

    def truth(self) -> TrueYear:
        return TrueYear(biomass=self.fished_biomass, catch=self.catch)

    def following(self) -> Surplus:
        state = self.state
        closing = self.closing * state.process[state.ahead]
        return state.with_biomass(closing, last_f=self.f, ahead=state.ahead + 1)
