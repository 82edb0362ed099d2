"""A stock at the start of a future year, for all replicates at once.

Forecasts and projections step any kind of stock through the same four questions: its SSB, the
catch at an F, the F for a catch, and next year's stock.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from bayeshom.advice.basis import recent_selectivity
from bayeshom.advice.density_dependence import adjust_all
from bayeshom.population.catch import HARVEST_KNEE, caught_share, harvest_taken
from bayeshom.population.production_year import Productivity, after_growth, under_constant_f
from bayeshom.population.stock import (
    AgeStock,
    BiomassStock,
    FutureIndex,
    age_one_year,
    spawning_weight,
)

HIGHEST_F = 5.0
Recruits = Callable[[int, np.ndarray], np.ndarray]  # from the years ahead and the parents' SSB


class Dynamics(Protocol):
    def ssb(self, f: Any) -> np.ndarray: ...
    def catch(self, f: Any) -> np.ndarray: ...
    def f_for(self, catch: Any) -> np.ndarray: ...
    def after(self, f: Any) -> "Dynamics": ...
    def seen(self, index: FutureIndex, f: Any) -> np.ndarray: ...


def _column(f: Any) -> np.ndarray:
    return np.asarray(f, float)[..., None]


def _f_for(catch_at: Callable[[Any], np.ndarray], catch: Any, replicates: int) -> np.ndarray:
    f, step = np.zeros(replicates), 1e-7
    for _ in range(60):  # Newton rises to the root, because catch is concave in F
        now = catch_at(f)
        slope = np.maximum((catch_at(f + step) - now) / step, 1e-300)
        f, before = (
            np.clip(f + np.minimum(catch - now, slope * HIGHEST_F) / slope, 0, HIGHEST_F),
            f,
        )
        if np.abs(f - before).max() < 1e-11:
            break
    return f


@dataclass(frozen=True)
class Baranov:
    """An age-structured stock with the last year's biology and selectivity. F is Fbar."""

    stock: AgeStock
    selectivity: np.ndarray
    numbers: np.ndarray
    past_ssb: tuple[np.ndarray, ...]
    recruits: Recruits
    growth: np.ndarray | None = None
    ahead: int = -1

    @classmethod
    def start(
        cls, stock: AgeStock, recruits: Recruits, last_recruits: np.ndarray, **extra: Any
    ) -> Any:
        """The year after the assessment, with `last_recruits` in place of its last year's."""
        numbers = stock.numbers[:, -1].copy()
        numbers[:, 0] = last_recruits
        past = tuple(stock.ssb.T)
        last = cls(
            stock=stock,
            selectivity=recent_selectivity(stock)[:, 0],
            numbers=numbers,
            past_ssb=past,
            recruits=recruits,
            **extra,
        )
        return last._aged(
            stock.fishing_mortality[:, -1], stock.fbar(stock.fishing_mortality[:, -1])
        )

    @cached_property
    def _weights(self) -> tuple[np.ndarray, np.ndarray]:
        weights = self.stock.stock_weight[:, -1], self.stock.catch_weight[:, -1]
        if self.growth is not None:
            weights = (weights[0].copy(), weights[1].copy())
            adjust_all(self.growth, self.numbers, *weights)
        return weights

    def _fishing(self, f: Any) -> np.ndarray:
        return _column(f) * self.selectivity

    def ssb(self, f: Any) -> np.ndarray:
        stock = self.stock
        weight = spawning_weight(
            self._weights[0] * stock.maturity[:, -1],
            self._fishing(f) * stock.f_before_spawning[:, -1],
            stock.natural_mortality[:, -1] * stock.m_before_spawning[:, -1],
        )
        return np.asarray((self.numbers * weight).sum(axis=1))

    def catch(self, f: Any) -> np.ndarray:
        fishing = self._fishing(f)
        share = caught_share(fishing, fishing + self.stock.natural_mortality[:, -1])
        return np.asarray((self.numbers * share * self._weights[1]).sum(axis=1))

    def f_for(self, catch: Any) -> np.ndarray:
        return _f_for(self.catch, catch, len(self.numbers))

    def after(self, f: Any) -> Any:
        return replace(self, past_ssb=(*self.past_ssb, self.ssb(f)))._aged(self._fishing(f), f)

    def _aged(self, fishing: np.ndarray, f: Any) -> Any:
        survivors = self.numbers * np.exp(-fishing - self.stock.natural_mortality[:, -1])
        later = replace(self, numbers=age_one_year(survivors, 0.0), ahead=self.ahead + 1)
        # Recruits of age 0 are spawned before their year's F is set, so last year's stands in.
        lag = min(int(self.stock.ages[0]), len(self.past_ssb))
        parents = self.past_ssb[-lag] if lag else later.ssb(f)
        return replace(later, numbers=age_one_year(survivors, self.recruits(later.ahead, parents)))

    def seen(self, index: FutureIndex, f: Any) -> np.ndarray:
        if index.weight is None:
            return self.ssb(f)
        total = self._fishing(f) + self.stock.natural_mortality[:, -1]
        return np.asarray((self.numbers * np.exp(-index.timing * total) * index.weight).sum(axis=1))


@dataclass(frozen=True)
class Pulse(Baranov):
    """Fleets that fish at mid-year. F and catch are the directed fleet's; the rest is bycatch."""

    # For each other fleet, its catch or else its harvest rate, as year × replicate.
    bycatch: tuple[tuple[str, np.ndarray, bool], ...] = ()

    def _fleet(self, name: str | None = None) -> tuple[np.ndarray, np.ndarray]:
        """A fleet's selectivity and exploitable biomass."""
        fleets: Any = self.stock.fleets
        column = fleets.names.index(name or fleets.directed)
        middle = self.numbers * np.exp(-self.stock.natural_mortality[:, -1] / 2)
        biomass = (middle * fleets.selected_weight[:, column]).sum(axis=1)
        return fleets.selectivity[:, column], np.maximum(biomass, 1e-300)

    @cached_property
    def _others(self) -> tuple[np.ndarray, np.ndarray]:
        """The other fleets' harvest rate at age and their catch, cut back to what can be taken."""
        harvest, catch = np.zeros(self.numbers.shape), np.zeros(len(self.numbers))
        for name, amounts, is_rate in self.bycatch:
            selectivity, biomass = self._fleet(name)
            wanted = amounts[max(self.ahead, 0)] / (1.0 if is_rate else biomass)
            rate = np.minimum(wanted, _room(harvest, selectivity))
            harvest, catch = harvest + _column(rate) * selectivity, catch + rate * biomass
        return harvest, catch

    def _fbar(self, rate: np.ndarray) -> np.ndarray:
        return self.stock.fbar(-np.log1p(-_column(rate) * self._fleet()[0]))

    def _rate(self, f: Any) -> np.ndarray:
        selectivity = self._fleet()[0]
        most = _room(self._others[0], selectivity)
        rate = np.minimum(f / self.stock.fbar(selectivity), most)
        for _ in range(50):  # Newton falls to the root, because Fbar is convex in the rate
            slope = self.stock.fbar(selectivity / (1 - _column(rate) * selectivity))
            rate, before = np.minimum(rate - (self._fbar(rate) - f) / slope, most), rate
            if np.abs(rate - before).max() < 1e-13:
                break
        return np.asarray(rate)

    def _fishing(self, f: Any) -> np.ndarray:
        return np.asarray(-np.log1p(-self._others[0] - _column(self._rate(f)) * self._fleet()[0]))

    def catch(self, f: Any) -> np.ndarray:
        return np.asarray(self._rate(f) * self._fleet()[1])

    def f_for(self, catch: Any) -> np.ndarray:
        selectivity, biomass = self._fleet()
        return self._fbar(np.minimum(catch / biomass, _room(self._others[0], selectivity)))

    def seen(self, index: FutureIndex, f: Any) -> np.ndarray:
        if index.follows == "recruitment":
            return np.asarray(self.after(f).numbers[:, 0])
        return self._fleet(index.follows)[1]


def _room(harvest: np.ndarray, selectivity: np.ndarray) -> np.ndarray:
    """The highest further harvest rate that takes no age beyond what can be taken in full."""
    left = np.maximum(HARVEST_KNEE - harvest, 0)
    return np.asarray(np.min(left / np.maximum(selectivity, 1e-12), axis=1))


@dataclass(frozen=True)
class Surplus:
    """A production model's stock. Its "SSB" is biomass at the start of the year."""

    stock: BiomassStock
    biomass: np.ndarray
    process: np.ndarray  # multipliers, year × replicate
    ahead: int = 0

    @cached_property
    def _productivity(self) -> Productivity:
        shape = self.stock.shape
        return Productivity(self.stock.intrinsic_growth, shape - 1, bool((shape == 2).all()))

    @cached_property
    def _available(self) -> np.ndarray:
        """The biomass that a harvest rate is measured against."""
        capacity = self.stock.carrying_capacity
        if self.stock.continuous:
            return self.biomass
        return np.asarray(capacity * after_growth(self.biomass / capacity, self._productivity))

    def _taken(self, catch: Any) -> np.ndarray:
        return np.asarray(self._available * harvest_taken(catch / self._available))

    def _year(self, f: Any) -> tuple[np.ndarray, np.ndarray]:
        """Closing biomass and the catch."""
        if not self.stock.continuous:
            catch = self._taken(f * self.biomass)
            return self._available - catch, catch
        capacity, f = self.stock.carrying_capacity, np.asarray(f, float)
        closing, mean = under_constant_f(self.biomass / capacity, f, self._productivity)
        return capacity * closing, capacity * f * mean

    def ssb(self, f: Any) -> np.ndarray:
        return self.biomass

    def catch(self, f: Any) -> np.ndarray:
        return self._year(f)[1]

    def f_for(self, catch: Any) -> np.ndarray:
        if self.stock.continuous:
            return _f_for(self.catch, self._taken(catch), len(self.biomass))
        return np.asarray(self._taken(catch) / self.biomass)

    def after(self, f: Any) -> "Surplus":
        least = 1e-12 * self.stock.carrying_capacity
        closing = np.maximum(self._year(f)[0] * self.process[self.ahead], least)
        return replace(self, biomass=closing, ahead=self.ahead + 1)

    def seen(self, index: FutureIndex, f: Any) -> np.ndarray:
        f = np.maximum(f, 1e-9)
        return np.asarray(self.catch(f) / f)
