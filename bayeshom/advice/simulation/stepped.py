"""A production model's stock with steps in the year, each with its own noise."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayeshom.advice.simulation.simulator import solve_for_catch
from bayeshom.advice.simulation.surplus import Surplus, SurplusYear
from bayeshom.population.fish import TrueYear
from bayeshom.population.production_steps import next_log_depletion
from bayeshom.population.stepped_stock import SteppedStock
from bayeshom.population.stock import FutureIndex


@dataclass(frozen=True, kw_only=True)
class Stepped(Surplus):
    """`process` has standard normal numbers, as year × step × replicate. So has `f_shocks`, with
    one more row after each year's steps, for the error of a catch that is given.

    With `f_shocks`, F walks on from each replicate's `walking_f`. One multiplier, which all
    replicates share, then brings the year's median F to what is asked.
    """

    stock: SteppedStock
    f_shocks: np.ndarray | None = None
    walking_f: np.ndarray | None = None

    def walking(self, f_shocks: np.ndarray) -> "Stepped":
        return replace(self, f_shocks=f_shocks, walking_f=self.stock.closing_f)

    def _year(self, f: np.ndarray, closing_f: np.ndarray) -> "SteppedYear":
        """`f` is step × replicate."""
        stock = self.stock
        length = 1 / stock.steps_per_year
        sigma = stock.sigma_process
        logs = [np.log(self.biomass / stock.carrying_capacity)]
        for own_f, shock in zip(f, self.process[self.ahead], strict=True):
            mean = next_log_depletion(logs[-1], own_f, self.productivity, sigma, length)
            logs.append(mean + sigma * np.sqrt(length) * shock)
        path = stock.carrying_capacity * np.exp(logs)
        return SteppedYear(
            state=self,
            f=f.mean(axis=0),
            fished_biomass=path[:-1].mean(axis=0),
            closing=path[-1],
            path=path,
            tonnes=(f * path[:-1]).mean(axis=0),
            closing_f=closing_f,
        )

    def fished(self, f: Any) -> "SteppedYear":
        if self.f_shocks is None:
            even = f * np.ones((self.stock.steps_per_year, len(self.biomass)))
            return self._year(even, even[-1])
        steps = (
            self.f_shocks[self.ahead, :-1] * self.stock.sigma_f / np.sqrt(self.stock.steps_per_year)
        )
        walked = self.walking_f * np.exp(np.vstack([0 * steps[0], steps.cumsum(axis=0)]))
        return self._year(f * walked[:-1] / np.median(walked[:-1].mean(axis=0)), walked[-1])

    def taking(self, catch: Any) -> "SteppedYear":
        """A given catch tells the level of F, as a reported one does: but for its error."""
        if self.f_shocks is None:
            return self.fished(solve_for_catch(self, self.taken(catch)))
        alike = replace(self, walking_f=np.ones(len(self.biomass)))
        f = solve_for_catch(alike, self.taken(catch))
        year = alike.fished(f)
        error = np.exp(self.stock.sigma_catch * self.f_shocks[self.ahead, -1])
        return replace(year, closing_f=f * year.closing_f * error)


@dataclass(frozen=True)
class SteppedYear(SurplusYear):
    path: np.ndarray  # biomass, as point × replicate
    tonnes: np.ndarray
    closing_f: np.ndarray  # but for a factor that all replicates share

    @property
    def catch(self) -> np.ndarray:
        return self.tonnes

    def seen(self, index: FutureIndex) -> np.ndarray:
        return self.truth().biomass_at(index.date)

    def truth(self) -> TrueYear:
        return replace(super().truth(), biomass_by_step=self.path)

    def following(self) -> Surplus:
        walking_f = self.closing_f + 1e-100  # after a closed year, all replicates are alike
        ahead = self.state.ahead + 1
        return self.state.with_biomass(
            self.closing, last_f=self.f, ahead=ahead, walking_f=walking_f
        )
