"""An age-structured stock in the simulator. Arrays are age × sex × replicate, and F is Fbar."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayeshom.advice.assumptions.density_dependence import catch_weight_at, stock_weight_at
from bayeshom.advice.simulation.environment import Conditions, Environment
from bayeshom.advice.simulation.simulator import solve_for_catch
from bayeshom.population.ageing import aged, survivorship
from bayeshom.population.arrays import relative_to
from bayeshom.population.fish import Fish, TrueYear
from bayeshom.population.mortality import Mortality, spawning_weight
from bayeshom.population.stock import FutureIndex

_MOST_SURVIVAL = 0.99  # with a process error that outweighs M, the plus group would have no limit
_MOST_ROUNDS = 100


def total_weight(numbers: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Summed over ages and sexes."""
    return np.asarray(np.einsum("as...,as...->...", numbers, weight))


@dataclass(frozen=True, kw_only=True)
class Baranov:
    """The stock at the start of a year, in which it is fished at a steady rate in each step."""

    environment: Environment
    numbers: np.ndarray
    conditions: Conditions
    past_ssb: tuple[np.ndarray, ...]
    last_f: np.ndarray
    last_recruits: np.ndarray  # of the assessment's last year, after any replacement
    ahead: int = -1
    is_steady: bool = False

    @cached_property
    def stock_weight(self) -> np.ndarray:
        usual = self._grown(self.conditions.stock_weight)
        growth = self.environment.growth
        if growth is None:
            return usual
        lines = np.vstack([self._grown(growth[:2]), growth[2]])
        return stock_weight_at(lines, self.numbers, usual)

    def _grown(self, weight: np.ndarray) -> np.ndarray:
        return np.asarray(self.environment.changes.on("growth", self.ahead, weight))

    def catch_weight(self, usual: np.ndarray) -> np.ndarray:
        usual = self._grown(usual)
        growth = self.environment.growth
        if growth is None:
            return usual
        in_stock = self._grown(self.conditions.stock_weight)
        return catch_weight_at(growth, self.stock_weight, usual, in_stock)

    @cached_property
    def unfished_spawning_weight(self) -> np.ndarray:
        weight = self.stock_weight * self.conditions.maturity
        before = self.conditions.m_before_spawning
        if before is not None:
            weight = spawning_weight(weight, 0, self.conditions.natural_mortality * before)
        return np.asarray(weight)

    def mortality(self, fishing: np.ndarray) -> Mortality:
        return Mortality(fishing, self.conditions.natural_mortality, self.conditions.steps)

    def fished(self, f: Any) -> "AgeYear":
        return AgeYear(self, np.asarray(f, float))

    def taking(self, catch: Any) -> "AgeYear":
        return self.fished(solve_for_catch(self, catch))

    def a_year_later(self, survival: np.ndarray, ssb: np.ndarray, f: np.ndarray) -> Self:
        """The survivors age, with any process error, and recruits come in."""
        environment = self.environment
        numbers = np.empty_like(self.numbers)
        numbers[0] = 0.0
        numbers[1:] = aged(self.numbers * survival, environment.has_plus_group)
        if environment.survival_error:
            numbers[1:] *= environment.survival_error.at(self.ahead + 1)
        later = replace(
            self,
            numbers=numbers,
            conditions=environment.conditions(self.ahead + 1),
            past_ssb=(*self.past_ssb, ssb)[-max(environment.lag, 1) :],
            last_f=f,
            ahead=self.ahead + 1,
        )
        # Recruits of age 0 are spawned before their year's F is set, so last year's stands in.
        parents = later.past_ssb[0] if environment.lag else replace(later).fished(f).ssb
        parents = environment.changes.on("fecundity", later.ahead - environment.lag, parents)
        recruits = environment.recruits(later.ahead, parents)
        recruits = environment.changes.on("recruitment", later.ahead, recruits)
        numbers[0] = recruits * environment.sex_ratio
        return later

    def in_future_of(self, other: Any) -> Self:
        return replace(self, environment=other.environment)

    def without_bycatch(self) -> Self:
        return replace(self, environment=replace(self.environment, bycatch=()))

    def steady(self, numbers: np.ndarray) -> Self:
        conditions = self.environment.conditions(None)
        return replace(self, numbers=numbers, conditions=conditions, is_steady=True)

    def settled(self, f: Any, at_mean: bool = False) -> "AgeYear":
        per_recruit = self.steady(np.ones_like(self.numbers)).fished(f).survivorship(at_mean)
        return self.steady(per_recruit * self._recruits(per_recruit, f, at_mean)).fished(f)

    def _recruits(self, per_recruit: np.ndarray, f: Any, at_mean: bool) -> np.ndarray:
        """As many as replace themselves."""
        environment = self.environment
        curves = environment.recruits.curves
        factor = environment.recruits.mean_multiplier if at_mean else 1.0
        parents = per_recruit.copy()
        parents[0] *= environment.lag > 0
        if environment.growth is None:
            spawners = np.maximum(self.steady(parents).fished(f).ssb, 1e-300)
            return np.asarray(curves.equilibrium_ssb(spawners * factor) / spawners)
        # Weights depend on the answer. Bisection, on the log scale, about today's numbers.
        log = np.log(self.numbers.sum(axis=(0, 1)))
        reach = 32.0
        while (reach := reach / 2) > 1e-11:
            ssb = self.steady(parents * np.exp(log)).fished(f).ssb
            log = log + np.where(curves(ssb) * factor > np.exp(log), reach, -reach)
        return np.asarray(np.exp(log))


@dataclass(frozen=True)
class AgeYear:
    state: Any
    asked: np.ndarray

    def _by_replicate(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, self.state.numbers.shape[-1:])

    @property
    def f(self) -> np.ndarray:
        return self._by_replicate(self.asked)

    @property
    def total_f(self) -> np.ndarray:
        return self.f

    def _fishing_among(self, numbers: np.ndarray) -> np.ndarray:
        environment = self.state.environment
        selectivity = self.state.conditions.selectivity
        if environment.weighted_f:
            selectivity = selectivity / environment.fbar(selectivity, numbers)
        return np.asarray(self.asked * selectivity)

    @cached_property
    def fishing(self) -> np.ndarray:
        return self._fishing_among(self.state.numbers)

    @cached_property
    def mortality(self) -> Any:
        return self.state.mortality(self.fishing)

    @property
    def survival(self) -> np.ndarray:
        return np.asarray(self.mortality.survival)

    def survivorship(self, at_mean: bool = False) -> np.ndarray:
        """Numbers per recruit, if every year were like this one."""
        alive = self.per_recruit(self.survival, at_mean)
        for _ in range(_MOST_ROUNDS if self.state.environment.weighted_f else 0):
            before = alive  # which weigh the F that gives them
            survival = self.state.mortality(self._fishing_among(before)).survival
            alive = self.per_recruit(survival, at_mean)
            if np.abs(alive - before).max() < 1e-12:
                break
        return alive

    def per_recruit(self, survival: np.ndarray, at_mean: bool = False) -> np.ndarray:
        survival = np.broadcast_to(survival, self.state.numbers.shape)
        environment = self.state.environment
        if environment.survival_error:
            error = environment.survival_error.steady(at_mean)
            oldest = np.minimum(survival[-1:] * error[-1:], _MOST_SURVIVAL)
            survival = np.vstack([survival[:-1] * error, oldest])
        alive = survivorship(survival, environment.has_plus_group)
        return np.asarray(alive * environment.sex_ratio)

    @property
    def spawning_weight(self) -> np.ndarray:
        weight = self.state.unfished_spawning_weight
        before = self.state.conditions.f_before_spawning
        return weight if before is None else spawning_weight(weight, self.fishing * before, 0)

    @cached_property
    def ssb(self) -> np.ndarray:
        return total_weight(self.state.numbers, self.spawning_weight)

    @property
    def catch_weight(self) -> np.ndarray:
        """Before any differences between the steps of the year."""
        return np.asarray(self.state.catch_weight(self.state.conditions.catch_weight))

    def _tonnes(self, share: np.ndarray | None = None) -> np.ndarray:
        """The managed fleets' catch, or a share of it at each age."""
        weight = self.mortality.mean_weight(self.catch_weight)
        caught = self.state.numbers * self.mortality.caught
        return total_weight(caught, weight if share is None else weight * share)

    @property
    def catch(self) -> np.ndarray:
        return self._tonnes()

    @property
    def landings(self) -> np.ndarray:
        return self._tonnes(self.state.conditions.landed_by_weight)

    @property
    def landings_f(self) -> np.ndarray:
        share = self.state.conditions.landed_share
        fishing = self.fishing if share is None else self.fishing * share
        return np.asarray(self.state.environment.fbar(fishing, self.state.numbers))

    @property
    def bycatch(self) -> np.ndarray:
        return np.zeros(1)

    @property
    def fish(self) -> Fish:
        """Still as age × sex × replicate."""
        state = self.state
        return Fish.of(
            numbers=state.numbers,
            mortality=self.mortality,
            stock_weight=state.stock_weight,
            maturity=state.conditions.maturity,
            spawning_weight=self.spawning_weight,
            catch_weight=self.catch_weight,
            landed_share=state.conditions.landed_by_weight,
        )

    @property
    def _next_recruits(self) -> np.ndarray:
        return np.asarray(self.following().numbers[0].sum(axis=0))

    def truth(self) -> TrueYear:
        numbers = self.state.numbers
        return TrueYear(
            biomass=total_weight(numbers, self.state.stock_weight),
            catch=self.catch + self.bycatch,
            ages=self.state.environment.ages,
            fish=self.fish.with_each(lambda table: np.broadcast_to(table, numbers.shape).T),
            next_recruits=self._next_recruits,
        )

    def seen(self, index: FutureIndex) -> np.ndarray:
        if index.follows == "recruitment":
            return self._next_recruits
        if index.weight is None:
            return self.ssb
        state = self.state
        weight = index.weight.T
        if index.is_by_weight and state.stock_weight is not state.conditions.stock_weight:
            weight = weight * relative_to(state.stock_weight, state.conditions.stock_weight)
        return total_weight(state.numbers * self.mortality.alive_at(index.date), weight)

    def following(self) -> Any:
        return self.state.a_year_later(self.survival, self.ssb, self.f)
