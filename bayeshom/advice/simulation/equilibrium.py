"""Deterministic points of the simulator: the unfished level, MSY and the Kobe plot's ratios."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayeshom.advice.assumptions.basis import Basis
from bayeshom.advice.simulation.future import Future, draw_future
from bayeshom.advice.simulation.simulator import State
from bayeshom.io.numbers import share_of_draws
from bayeshom.population.catch import HIGHEST_F
from bayeshom.population.peak import f_at_peak

_SECTIONS = 34
_MOST_DRAWS = 1000


def _median_of_known(values: np.ndarray) -> float:
    return np.nan if np.isnan(values).all() else float(np.nanmedian(values))


class Msy(NamedTuple):
    """For each replicate; NaN where the stock can sustain no catch."""

    f: np.ndarray
    total_f: np.ndarray  # with bycatch
    ssb: np.ndarray
    catch: np.ndarray  # the landings, if some is discarded

    def with_zeros(self) -> "Msy":
        """For ranking the replicates: one without an MSY is the least productive."""
        return Msy(*np.nan_to_num(self))

    @property
    def plotted_ssb(self) -> float:
        """The median over the replicates that have an MSY, which alone can be in the green."""
        return _median_of_known(self.ssb)

    @property
    def plotted_f(self) -> float:
        return _median_of_known(self.total_f)

    def lacking(self, treatment: str = "") -> list[str]:
        """A warning of those replicates, which ends in what is done with them."""
        share = np.isnan(self.f).mean()
        if share == 1:
            return ["Warning: the stock can sustain no catch, so it has no deterministic MSY."]
        words = share_of_draws(share)
        warning = f"Warning: in {words} of draws the stock can sustain no catch. {treatment}"
        return [warning.rstrip()] if share else []


def unfished_ssb(start: State) -> np.ndarray:
    """Where the stock settles, on average, when no fleet fishes."""
    return np.maximum(start.without_bycatch().settled(0.0, at_mean=True).ssb, 1e-300)


def deterministic_msy(start: State) -> Msy:
    def catch(f: np.ndarray) -> np.ndarray:
        year = start.settled(f)
        return np.where(year.ssb > 1e-6 * unfished, year.landings, 0.0)

    unfished = start.settled(0.0).ssb
    highest = start.without_bycatch().settled(HIGHEST_F).f
    best = f_at_peak(catch, highest, _SECTIONS, ())
    year = start.settled(best)
    values = (year.f, year.total_f, year.ssb, year.landings)
    has_catch = catch(best) > 0
    return Msy(*(np.where(has_catch, value, np.nan) for value in values))


def own_msy(future: Future) -> Msy:
    """What a stock is judged by: the points that its model states, or else deterministic ones."""
    if (stated := future.basis.stock.stated_msy) is None:
        return deterministic_msy(future.start)
    f, biomass, catch = stated
    return Msy(f, f, biomass, catch)


def steady_future(basis: Basis) -> Future:
    """The fit's own draws, without noise."""
    draws = basis.draws_for(min(basis.stock.n_draws, _MOST_DRAWS))
    return draw_future(replace(basis, noise=False), draws, years=1)


def kobe_history(future: Future, msy: Msy) -> tuple[np.ndarray, np.ndarray]:
    """SSB and all fleets' F, over their values at MSY: draw × year."""
    stock = future.basis.stock
    return stock.size / msy.ssb[:, None], stock.past_f(
        len(stock.years), None, future.basis.weighted_f
    ) / msy.total_f[:, None]
