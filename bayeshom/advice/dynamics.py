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
from bayeshom.population.catch import HARVEST_KNEE, caught_share
from bayeshom.population.kernel import compiled
from bayeshom.population.production_year import year_at_catch, year_at_f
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
        last = cls(stock, recent_selectivity(stock)[:, 0], numbers, past, recruits, **extra)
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
        f, step = np.zeros(len(self.numbers)), 1e-7
        for _ in range(60):  # Newton rises to the root, because catch is concave in F
            now = self.catch(f)
            slope = np.maximum((self.catch(f + step) - now) / step, 1e-300)
            f, before = (
                np.clip(f + np.minimum(catch - now, slope * HIGHEST_F) / slope, 0, HIGHEST_F),
                f,
            )
            if np.abs(f - before).max() < 1e-11:
                break
        return f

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


@compiled
def _production_years(
    b: Any, amount: Any, r: Any, p: Any, continuous: bool, is_f: bool
) -> np.ndarray:
    result = np.zeros((2, len(b)))
    for i in range(len(b)):
        if is_f:
            result[0, i], result[1, i] = year_at_f(b[i], amount[i], r[i], p[i], continuous)
        else:
            result[1, i] = year_at_catch(b[i], amount[i], r[i], p[i], continuous)[2]
    return result


@dataclass(frozen=True)
class Surplus:
    """A production model's stock. Its "SSB" is biomass at the start of the year."""

    stock: BiomassStock
    biomass: np.ndarray
    process: np.ndarray  # multipliers, year × replicate
    ahead: int = 0

    def _year(self, amount: Any, is_f: bool) -> np.ndarray:
        stock = self.stock
        parts = (
            self.biomass / stock.carrying_capacity,
            amount,
            stock.intrinsic_growth,
            stock.shape - 1,
        )
        arrays = [np.array(np.broadcast_to(part, self.biomass.shape), float) for part in parts]
        return np.asarray(_production_years(*arrays, stock.continuous, is_f))

    def ssb(self, f: Any) -> np.ndarray:
        return self.biomass

    def catch(self, f: Any) -> np.ndarray:
        return np.asarray(self._year(f, True)[1] * self.stock.carrying_capacity)

    def f_for(self, catch: Any) -> np.ndarray:
        return np.asarray(self._year(catch / self.stock.carrying_capacity, False)[1])

    def after(self, f: Any) -> "Surplus":
        closing = np.maximum(self._year(f, True)[0] * self.process[self.ahead], 1e-12)
        return replace(self, biomass=closing * self.stock.carrying_capacity, ahead=self.ahead + 1)

    def seen(self, index: FutureIndex, f: Any) -> np.ndarray:
        f = np.maximum(f, 1e-9)
        return np.asarray(self.catch(f) / f)
