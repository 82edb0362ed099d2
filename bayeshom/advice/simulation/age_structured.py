"""An age-structured stock in the simulator. Arrays are age × replicate, and F is Fbar."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bayeshom.advice.assumptions.changes import Changes
from bayeshom.advice.assumptions.density_dependence import catch_weight_at, stock_weight_at
from bayeshom.advice.simulation.bycatch import FutureBycatch
from bayeshom.advice.simulation.pool import Pool
from bayeshom.advice.simulation.recruits import Recruits
from bayeshom.advice.simulation.simulator import solve_for_catch
from bayeshom.population.catch import caught_share
from bayeshom.population.stock import FutureIndex, ProcessError, spawning_weight
from bayeshom.population.truth import AtAge, TrueYear, relative_to

_MOST_SURVIVAL = 0.99  # with a process error that outweighs M, the plus group would have no limit


class Conditions(NamedTuple):
    """One year's biology, and the managed fleets' selectivity."""

    natural_mortality: np.ndarray
    stock_weight: np.ndarray
    catch_weight: np.ndarray
    maturity: np.ndarray
    selectivity: np.ndarray
    f_before_spawning: np.ndarray | None = None  # None if there is none, which saves much work
    m_before_spawning: np.ndarray | None = None


class PulseGear(NamedTuple):
    selectivity: np.ndarray
    weight: np.ndarray  # of the fish that it selects


@dataclass(frozen=True)
class SurvivalError:
    """Multipliers of survival into each later age. A year's own come from its number, so that
    every scenario meets the same ones without their being stored."""

    process: ProcessError
    seed: int | None  # None is a future without noise

    def at(self, ahead: int) -> np.ndarray:
        sd = self.process.sd.T
        logs = self.process.shift.T
        if self.seed is not None:
            logs = logs + sd * np.random.default_rng([self.seed, ahead]).standard_normal(sd.shape)
        return np.asarray(np.exp(logs))

    def steady(self, at_mean: bool) -> np.ndarray:
        has_spread = at_mean and self.seed is not None
        return np.asarray(np.exp(self.process.shift + has_spread * self.process.sd**2 / 2).T)


@dataclass(frozen=True, kw_only=True)
class Environment:
    """All that a stock will meet, whatever is done to it."""

    biology: Pool
    fishery: Pool
    known_biology: Mapping[str, np.ndarray]  # of the first year, if the assessment reaches into it
    before_spawning: dict[str, np.ndarray]  # the shares of F and M, where there are any
    recruits: Recruits
    lag: int
    fbar_rows: slice
    growth: np.ndarray | None = None
    gears: Mapping[str, PulseGear] = field(default_factory=dict)
    bycatch: tuple[FutureBycatch, ...] = ()
    survival_error: SurvivalError | None = None
    has_plus_group: bool = True
    changes: Changes = Changes()

    def conditions(self, ahead: int | None) -> Conditions:
        """None stands for the long run without noise."""
        if ahead is None:
            return Conditions(**self.biology.mean | self.fishery.mean | self.before_spawning)
        tables = self.biology.at(ahead) | self.fishery.at(ahead) | self.before_spawning
        if ahead == 0:
            tables |= self.known_biology
        mortality = self.changes.on("natural_mortality", ahead, tables["natural_mortality"])
        return Conditions(**tables | {"natural_mortality": mortality})

    def fbar(self, at_age: np.ndarray) -> np.ndarray:
        return np.asarray(at_age[self.fbar_rows].mean(axis=0))


def total_weight(numbers: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("a...,a...->...", numbers, weight))


@dataclass(frozen=True, kw_only=True)
class Baranov:
    """Fishing goes on all year."""

    environment: Environment
    numbers: np.ndarray
    conditions: Conditions
    past_ssb: tuple[np.ndarray, ...]
    last_f: np.ndarray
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

    def fished(self, f: Any) -> "AgeYear":
        return AgeYear(self, np.asarray(f, float))

    def f_for(self, catch: Any) -> np.ndarray:
        return solve_for_catch(self, catch)

    def aged(self, survival: np.ndarray, ssb: np.ndarray, f: np.ndarray) -> Self:
        """Next year's stock: each age moves up, the oldest gathers, and recruits come in."""
        environment = self.environment
        survivors = self.numbers * survival
        numbers = np.empty_like(survivors)
        numbers[0], numbers[1:] = 0.0, survivors[:-1]
        numbers[-1] += survivors[-1] * environment.has_plus_group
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
        numbers[0] = environment.changes.on("recruitment", later.ahead, recruits)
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
        log, reach = np.log(self.numbers.sum(axis=0)), 32.0
        while (reach := reach / 2) > 1e-11:
            ssb = self.steady(parents * np.exp(log)).fished(f).ssb
            log = log + np.where(curves(ssb) * factor > np.exp(log), reach, -reach)
        return np.asarray(np.exp(log))


@dataclass(frozen=True)
class AgeYear:
    state: Any
    asked: np.ndarray

    @property
    def f(self) -> np.ndarray:
        return np.broadcast_to(self.asked, self.state.numbers.shape[1:])

    @property
    def total_f(self) -> np.ndarray:
        return self.f

    @cached_property
    def fishing(self) -> np.ndarray:
        return np.asarray(self.asked * self.state.conditions.selectivity)

    @cached_property
    def survival(self) -> np.ndarray:
        return np.asarray(np.exp(-self.state.conditions.natural_mortality - self.fishing))

    def survivorship(self, at_mean: bool = False) -> np.ndarray:
        """Numbers per recruit, if every year were like this one."""
        return self.per_recruit(self.survival, at_mean)

    def per_recruit(self, survival: np.ndarray, at_mean: bool = False) -> np.ndarray:
        survival = np.broadcast_to(survival, self.state.numbers.shape)
        environment = self.state.environment
        if environment.survival_error:
            error = environment.survival_error.steady(at_mean)
            oldest = np.minimum(survival[-1] * error[-1], _MOST_SURVIVAL)
            survival = np.vstack([survival[:-1] * error, oldest])
        alive = np.cumprod(np.vstack([np.ones_like(survival[0]), survival[:-1]]), axis=0)
        alive[-1] /= 1 - survival[-1] * environment.has_plus_group
        return alive

    @property
    def spawning_weight(self) -> np.ndarray:
        weight = self.state.unfished_spawning_weight
        before = self.state.conditions.f_before_spawning
        return weight if before is None else spawning_weight(weight, self.fishing * before, 0)

    @cached_property
    def ssb(self) -> np.ndarray:
        return total_weight(self.state.numbers, self.spawning_weight)

    @property
    def caught(self) -> np.ndarray:
        """In numbers, by all fleets."""
        total = self.fishing + self.state.conditions.natural_mortality
        return np.asarray(self.state.numbers * caught_share(self.fishing, total))

    @property
    def catch_weight(self) -> np.ndarray:
        return np.asarray(self.state.catch_weight(self.state.conditions.catch_weight))

    @property
    def catch(self) -> np.ndarray:
        return total_weight(self.caught, self.catch_weight)

    def truth(self) -> TrueYear:
        state = self.state
        numbers = self.state.numbers
        tables = {
            "numbers": numbers,
            "fishing": self.fishing,
            "natural_mortality": state.conditions.natural_mortality,
            "stock_weight": state.stock_weight,
            "maturity": state.conditions.maturity,
            "spawners": numbers * self.spawning_weight,
            "caught": self.caught,
            "catch_weight": self.catch_weight,
        }
        return TrueYear(
            biomass=total_weight(numbers, state.stock_weight),
            catch=self.catch + self.bycatch,
            at_age=AtAge(**{n: np.broadcast_to(t, numbers.shape).T for n, t in tables.items()}),
            next_recruits=self.following().numbers[0],
        )

    @property
    def bycatch(self) -> np.ndarray:
        return np.zeros(1)

    def seen(self, index: FutureIndex) -> np.ndarray:
        if index.weight is None:
            return self.ssb
        state = self.state
        weight = index.weight.T
        if index.is_by_weight:
            weight = weight * relative_to(state.stock_weight, state.conditions.stock_weight)
        return total_weight(state.numbers * self.survival**index.timing, weight)

    def following(self) -> Any:
        return self.state.aged(self.survival, self.ssb, self.f)
