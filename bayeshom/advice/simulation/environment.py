"""All that a stock with ages will meet, whatever is done to it.

Arrays are age × sex × replicate: a stock's axes in reverse, without the year.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bayeshom.advice.assumptions.changes import Changes
from bayeshom.advice.simulation.bycatch import FutureBycatch
from bayeshom.advice.simulation.pool import Pool
from bayeshom.advice.simulation.recruits import Recruits
from bayeshom.errors import InputError
from bayeshom.population.age_stock import ProcessError
from bayeshom.population.arrays import relative_to
from bayeshom.population.fish import landed_by_weight
from bayeshom.population.mortality import Step, shares_before

_OF_LANDINGS = ("landed_share", "landed_weight", "catch_weight")
_ROUNDED_WHOLE = 1.05  # rounded weights can put the landed share of the tonnes a little above 1


class Conditions(NamedTuple):
    """One year's biology, and the managed fleets' selectivity."""

    natural_mortality: np.ndarray
    stock_weight: np.ndarray
    catch_weight: np.ndarray
    maturity: np.ndarray
    selectivity: np.ndarray
    f_before_spawning: np.ndarray | None = None  # None if there is none, which saves much work
    m_before_spawning: np.ndarray | None = None
    landed_share: np.ndarray | None = None
    landed_weight: np.ndarray | None = None
    steps: tuple[Step, ...] = ()

    @property
    def landed_by_weight(self) -> Any:
        return landed_by_weight(self.landed_share, self.landed_weight, self.catch_weight)


def _with_given(usual: dict[str, Any], given: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Landed weights follow a given share or catch weight, as no more is landed than is caught."""
    tables = usual | dict(given)
    if "landed_weight" in given:
        landed = landed_by_weight(*(tables[name] for name in _OF_LANDINGS))
        if (landed > _ROUNDED_WHOLE).any():
            raise InputError(
                "landed_weight: at some age more tonnes would be landed than are caught. Give "
                "that year's catch_weight and landed_share too, and check them."
            )
    elif "landed_weight" in usual and given.keys() & set(_OF_LANDINGS):
        share = tables["landed_share"]
        heavier = relative_to(usual["landed_weight"], usual["catch_weight"])
        heavier = np.where(share == 1, 1, heavier / np.maximum(share * heavier, 1))
        tables["landed_weight"] = heavier * tables["catch_weight"]
    return tables


def of_step(name: str, number: int) -> str:
    """What a step's table is called in a pool."""
    return f"{name} of step {number}"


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
    biology: Pool
    fishery: Pool
    known: Mapping[int, Mapping[str, np.ndarray]]  # the tables of certain years, by years ahead
    before_spawning: dict[str, np.ndarray]  # the shares of F and M, where there are any
    steps: tuple[Step, ...]  # the stock's own, whose tables the pools hold
    spawning_date: float | None
    recruits: Recruits
    sex_ratio: np.ndarray  # of the recruits, as sex × 1
    ages: np.ndarray
    lag: int  # the years from spawning to recruitment
    fbar_rows: slice
    weighted_f: bool = False
    growth: np.ndarray | None = None
    bycatch: tuple[FutureBycatch, ...] = ()
    survival_error: SurvivalError | None = None
    has_plus_group: bool = True
    changes: Changes = field(default_factory=Changes)

    def conditions(self, ahead: int | None) -> Conditions:
        """None stands for the long run without noise."""
        if ahead is None:
            return self._of(self.biology.mean | self.fishery.mean | self.before_spawning)
        tables = self.biology.at(ahead) | self.fishery.at(ahead) | self.before_spawning
        tables = _with_given(tables, self.known.get(ahead, {}))
        mortality = self.changes.on("natural_mortality", ahead, tables["natural_mortality"])
        return self._of(tables | {"natural_mortality": mortality})

    def _of(self, tables: dict[str, Any]) -> Conditions:
        steps = tuple(
            replace(step, **{name: tables.pop(of_step(name, number)) for name in step.tables})
            for number, step in enumerate(self.steps)
        )
        if self.spawning_date is not None:
            tables |= shares_before(steps, self.spawning_date)
        return Conditions(steps=steps, **tables)

    def fbar(self, at_age: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """The plain mean over its ages, or Σ N F / Σ N with the numbers of 1 January."""
        rows = self.fbar_rows
        if not self.weighted_f:
            return np.asarray(at_age[rows].mean(axis=(0, 1)))
        counted = numbers[rows] + 1e-100
        return np.asarray((counted * at_age[rows]).sum(axis=(0, 1)) / counted.sum(axis=(0, 1)))
