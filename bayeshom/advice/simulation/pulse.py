"""An age-structured stock in the simulator, when its fleets fish in a mid-year pulse."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayeshom.advice.simulation.age_structured import AgeYear, Baranov, PulseGear, total_weight
from bayeshom.population.catch import HARVEST_KNEE
from bayeshom.population.stock import FutureIndex
from bayeshom.population.truth import TrueYear


@dataclass(frozen=True, kw_only=True)
class Pulse(Baranov):
    """Fleets fish at mid-year. Bycatch fleets take theirs first."""

    @cached_property
    def middle(self) -> np.ndarray:
        return np.asarray(self.numbers * np.exp(-self.conditions.natural_mortality / 2))

    def exploitable(self, gear: PulseGear) -> np.ndarray:
        selected_weight = gear.selectivity * self.catch_weight(gear.weight)
        return np.maximum(total_weight(self.middle, selected_weight), 1e-300)

    @cached_property
    def managed_biomass(self) -> np.ndarray:
        return self.exploitable(
            PulseGear(self.conditions.selectivity, self.conditions.catch_weight)
        )

    @cached_property
    def others(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The bycatch fleets' harvest rate at age and their catches, as far as can be taken."""
        harvest = np.zeros((1, 1))
        catch = {}
        for other in self.environment.bycatch:
            gear = self.environment.gears[other.fleet]
            selectivity = gear.selectivity
            biomass = self.exploitable(gear)
            wanted = other.steady if self.is_steady else other.yearly[max(self.ahead, 0)]
            most = _room(harvest, selectivity)
            rate = np.minimum(wanted, most) if other.is_rate else _rate_for(wanted, biomass, most)
            harvest = harvest + rate * selectivity
            catch[other.fleet] = rate * biomass
        return harvest, catch

    @cached_property
    def _most(self) -> np.ndarray:
        return _room(self.others[0], self.conditions.selectivity)

    @cached_property
    def _selected(self) -> np.ndarray:
        return self.conditions.selectivity[self.environment.fbar_rows]

    def f_at(self, rate: np.ndarray) -> np.ndarray:
        return _mean_f(1 - rate * self._selected)

    def fished_at(self, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The harvest rate for an F, and the F that can be reached."""
        selected = self._selected
        most = self._most
        f = np.minimum(f, self.f_at(most))
        rate = np.minimum(-np.expm1(-f) / selected.mean(axis=0), most)
        for _ in range(50):  # Newton falls to the root, because F is convex in the harvest rate
            left = 1 - rate * selected
            step = (_mean_f(left) - f) * len(left) / (selected / left).sum(axis=0)
            rate = rate - step
            if np.abs(step).max() < 1e-7:  # the error is the square of this
                break
        return rate, f

    def fished(self, f: Any) -> "PulseYear":
        return PulseYear(self, np.asarray(f, float))

    def f_for(self, catch: Any) -> np.ndarray:
        return self.f_at(_rate_for(catch, self.managed_biomass, self._most))

    def settled(self, f: Any, at_mean: bool = False) -> AgeYear:
        """A bycatch in tonnes is a harvest rate that depends on the answer: down from plenty."""
        year = self.steady(np.full_like(self.numbers, 1e100)).fished(f)
        recent = [year.survival]
        for _ in range(200):
            per_recruit = year.per_recruit(recent[-1])
            year = self.steady(per_recruit * self._recruits(per_recruit, f, at_mean)).fished(f)
            if np.abs(year.survival - recent[-1]).max() < 1e-10:
                break
            recent.append(year.survival)
            if len(recent) == 3:
                recent = [_limit_of(*recent)]
        return year


def _limit_of(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> np.ndarray:
    """Where survivals that close in by a steady ratio are heading (Aitken).

    Near a collapse the ratio grows, so this tends to stop short of the equilibrium.
    """
    earlier = (second - first).sum(axis=0)
    later = (third - second).sum(axis=0)
    is_closing = np.abs(later) < np.abs(earlier)
    steps_left = np.divide(later, earlier - later, out=np.zeros_like(later), where=is_closing)
    limit = third + steps_left * (third - second)
    return np.asarray(np.clip(limit, third / 2, (1 + third) / 2))  # between 0 and 1


def _mean_f(survival: np.ndarray) -> np.ndarray:
    """Over ages. One log of the product costs far less than a log of each."""
    return np.asarray(0.0 - np.log(survival.prod(axis=0)) / len(survival))


def _rate_for(catch: Any, biomass: np.ndarray, most: np.ndarray) -> np.ndarray:
    return np.asarray(np.minimum(catch, most * biomass) / biomass)


def _room(harvest: np.ndarray, selectivity: np.ndarray) -> np.ndarray:
    """The highest further harvest rate that takes no age beyond what can be taken in full."""
    left = np.maximum(HARVEST_KNEE - harvest, 0)
    return np.asarray(np.min(left / np.maximum(selectivity, 1e-12), axis=0))


class PulseYear(AgeYear):
    @cached_property
    def _rate_and_f(self) -> Any:
        return self.state.fished_at(self.asked)

    @cached_property
    def _harvest(self) -> np.ndarray:
        return np.asarray(
            self.state.others[0] + self._rate_and_f[0] * self.state.conditions.selectivity
        )

    @property
    def f(self) -> np.ndarray:
        return np.broadcast_to(self._rate_and_f[1], self.state.numbers.shape[1:])

    @property
    def total_f(self) -> np.ndarray:
        return np.broadcast_to(
            self.state.environment.fbar(self.fishing), self.state.numbers.shape[1:]
        )

    @cached_property
    def fishing(self) -> np.ndarray:
        return np.asarray(-np.log1p(-self._harvest))

    @cached_property
    def survival(self) -> np.ndarray:
        return np.asarray(np.exp(-self.state.conditions.natural_mortality) * (1 - self._harvest))

    @property
    def catch(self) -> np.ndarray:
        return np.asarray(self._rate_and_f[0] * self.state.managed_biomass)

    @property
    def bycatch(self) -> np.ndarray:
        return np.asarray(sum(self.state.others[1].values(), np.zeros(1)))

    @property
    def caught(self) -> np.ndarray:
        return np.asarray(self.state.middle * self._harvest)

    def truth(self) -> TrueYear:
        return replace(super().truth(), bycatch=self.state.others[1])

    def seen(self, index: FutureIndex) -> np.ndarray:
        if index.follows == "recruitment":
            return np.asarray(self.following().numbers[0])
        return np.asarray(self.state.exploitable(self.state.environment.gears[index.follows]))
