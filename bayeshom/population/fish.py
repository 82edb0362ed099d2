"""The fish of a year, which is what every catch, survey and sample is taken from.

In a fit, the tables are tensors with a row for each year. In a closed loop they are arrays with a
row for each replicate. Age is the last axis, and sex comes before it in a model with sexes.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayeshom.population.arrays import concatenate, relative_to
from bayeshom.population.mortality import Mortality
from bayeshom.population.production_steps import step_at


@dataclass(frozen=True, kw_only=True)
class Fish:
    numbers: Any  # at the start of the year
    mortality: Mortality
    stock_weight: Any
    maturity: Any
    spawners: Any  # tonnes, at spawning time
    caught: Any  # numbers, by all fleets
    catch_weight: Any  # the year's mean
    landed_share: Any  # of the tonnes that are caught; the rest is discarded
    fishing_by_fleet: Mapping[str, Any] = field(default_factory=dict)  # if it is known

    @classmethod
    def of(
        cls,
        *,
        numbers: Any,
        mortality: Mortality,
        stock_weight: Any,
        maturity: Any,
        spawning_weight: Any,
        catch_weight: Any,
        landed_share: Any = None,
    ) -> "Fish":
        return cls(
            numbers=numbers,
            mortality=mortality,
            stock_weight=stock_weight,
            maturity=maturity,
            spawners=numbers * spawning_weight,
            caught=numbers * mortality.caught,
            catch_weight=mortality.mean_weight(catch_weight),
            landed_share=1.0 if landed_share is None else landed_share,
        )

    def alive_at(self, date: Any) -> Any:
        """Numbers, at one date or at a date for each row."""
        by_row = np.reshape(date, (-1,) + (1,) * (self.numbers.ndim - 1))
        return self.numbers * self.mortality.alive_at(by_row if np.ndim(date) else date)

    @property
    def caught_by_step(self) -> list[Any]:
        return [self.numbers * share for share in self.mortality.caught_by_step]

    @property
    def landings(self) -> Any:
        """In tonnes."""
        return self.caught * self.catch_weight * self.landed_share

    @property
    def discards(self) -> Any:
        return self.caught * self.catch_weight * (1 - self.landed_share)

    def _with(
        self,
        amount: Callable[[Any], Any],
        of_living: Callable[[Any], Any],
        of_caught: Callable[[Any], Any],
    ) -> "Fish":
        """With each table changed according to what it is: an amount, or a rate for each fish."""
        mortality = self.mortality
        has_discards = getattr(self.landed_share, "ndim", 0)
        return Fish(
            numbers=amount(self.numbers),
            mortality=Mortality(
                of_living(mortality.fishing),
                of_living(mortality.natural),
                tuple(step.with_each(of_living) for step in mortality.steps),
            ),
            stock_weight=of_living(self.stock_weight),
            maturity=of_living(self.maturity),
            spawners=amount(self.spawners),
            caught=amount(self.caught),
            catch_weight=of_caught(self.catch_weight),
            landed_share=of_caught(self.landed_share) if has_discards else self.landed_share,
            fishing_by_fleet={name: of_living(f) for name, f in self.fishing_by_fleet.items()},
        )

    def with_each(self, change: Callable[[Any], Any]) -> "Fish":
        return self._with(change, change, change)

    def in_rows(self, rows: Any) -> "Fish":
        return self.with_each(lambda table: table[rows])

    def pooled(self, pool: Callable[[np.ndarray], np.ndarray]) -> "Fish":
        """`pool` adds up groups of ages or sexes. Each rate becomes its mean over their fish."""

        def mean_over(amount: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
            each = amount + 1e-100  # where there are no fish, the plain mean
            return lambda rate: pool(rate * each) / pool(each)

        return self._with(pool, mean_over(self.numbers), mean_over(self.caught))


def landed_by_weight(share_of_fish: Any, landed_weight: Any, catch_weight: Any) -> Any:
    """The share of the tonnes that is landed. Both are None if nothing is discarded."""
    if landed_weight is None:
        return share_of_fish
    return share_of_fish * relative_to(landed_weight, catch_weight)


def with_plus_group(by_age: Any, first: int, last: int, oldest: int | None = None) -> Any:
    """The columns from `first` to `last`, where the last has all up to `oldest` besides."""
    end = None if oldest is None else oldest + 1
    plus = by_age[..., last:end].sum(axis=-1, keepdims=True)
    return concatenate([by_age[..., first:last], plus], axis=-1)


@dataclass(frozen=True, kw_only=True)
class TrueYear:
    """One year of a stock as it really was, from which data are simulated. By replicate."""

    biomass: np.ndarray
    catch: np.ndarray  # of all fleets
    bycatch: Mapping[str, np.ndarray] | None = None  # by fleet, if some fleet is directed
    biomass_by_step: np.ndarray | None = None  # point × replicate, with both ends of the year
    # Only a stock with ages has the rest.
    ages: Any = ()
    fish: Any = None
    next_recruits: Any = None

    def biomass_at(self, date: float) -> np.ndarray:
        """Without steps, one biomass stands for the whole year."""
        if self.biomass_by_step is None:
            return self.biomass
        return np.asarray(self.biomass_by_step[step_at(date, len(self.biomass_by_step) - 1)])

    def as_modelled(self, coords: Mapping[str, Any]) -> "TrueYear":
        """As a model with those axes has it, which may have fewer ages and no sexes."""
        if "age" not in coords:
            return self
        fish = self.fish
        if not np.array_equal(self.ages, coords["age"]):
            first, last = (coords["age"][[0, -1]] - self.ages[0]).tolist()
            fish = fish.pooled(lambda table: with_plus_group(table, first, last))
        if "sex" not in coords:
            fish = fish.pooled(lambda table: table.sum(axis=-2))
        return replace(self, ages=coords["age"], fish=fish)
