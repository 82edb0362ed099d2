"""Stochastic equilibrium at each of a range of F values, after ICES's EqSim."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.advice.density_dependence import adjust_weights
from bayeshom.advice.stock_recruit import Curves, recruits_from
from bayeshom.engine.jit import compiled
from bayeshom.inference.nuts import available_cores

KEPT_YEARS = 50


@dataclass(frozen=True)
class Simulation:
    """Everything random is drawn once and reused at every F. Arrays begin with the replicate."""

    selectivity: np.ndarray  # × pool year × age
    biology: np.ndarray  # × pool year × (M, stock weight, catch weight, maturity) × age
    before_spawning: np.ndarray  # × (F, M) × age
    curves: Curves
    first_recruits: np.ndarray
    lag: int
    picks: np.ndarray  # × year × (selectivity year, biology year)
    noise: np.ndarray  # × year × multipliers on (recruits, F, perceived SSB)
    growth: np.ndarray  # empty without density dependence

    def run(
        self, grid: np.ndarray, blim: float, trigger: float = 0.0, error: bool = True
    ) -> pd.DataFrame:
        """For each F, percentiles over replicates and kept years, and the risk of SSB <= Blim."""

        def at(f: float) -> dict[str, float]:
            catch, ssb = _simulate(
                f,
                trigger,
                error,
                self.selectivity,
                self.biology,
                self.before_spawning,
                self.curves.kind,
                self.curves.a,
                self.curves.b,
                self.first_recruits,
                self.lag,
                self.picks,
                self.noise,
                self.growth,
            )
            row = {"f": f, "risk": float(np.mean(ssb <= blim))}
            for name, values in (("catch", catch), ("ssb", ssb)):
                percentiles = np.quantile(values, [0.5, 0.05, 0.95])
                row |= zip((name, f"{name}_5", f"{name}_95"), percentiles, strict=True)
            return row

        first = at(float(grid[0]))  # compiles, before the threads start
        with ThreadPoolExecutor(available_cores()) as pool:
            return pd.DataFrame([first, *pool.map(at, map(float, grid[1:]))])


@compiled
def _simulate(
    target: float,
    trigger: float,
    error: bool,
    selectivity: Any,
    biology: Any,
    before: Any,
    kind: Any,
    curve_a: Any,
    curve_b: Any,
    first_recruits: Any,
    lag: int,
    picks: Any,
    noise: Any,
    growth: Any,
) -> np.ndarray:
    replicates, years, ages = picks.shape[0], picks.shape[1], selectivity.shape[2]
    result = np.zeros((2, replicates, KEPT_YEARS))
    numbers, past, spawning = np.empty(ages), np.empty(years), np.empty(ages)
    stock_weight, catch_weight = np.empty(ages), np.empty(ages)
    for r in range(replicates):
        f, alive = target, first_recruits[r]
        for a in range(ages):
            survival = math.exp(-f * selectivity[r, 0, a] - biology[r, 0, 0, a])
            numbers[a] = alive / (1 - survival) if a == ages - 1 else alive
            alive *= survival
        for y in range(years):
            s, b = picks[r, y, 0], picks[r, y, 1]
            if 0 < lag <= y:
                numbers[0] = (
                    recruits_from(kind[r], past[y - lag], curve_a[r], curve_b[r]) * noise[r, y, 0]
                )
            elif y > 0:
                numbers[0] = first_recruits[r]
            for a in range(ages):
                stock_weight[a], catch_weight[a] = biology[r, b, 1, a], biology[r, b, 2, a]
            if growth.size:
                adjust_weights(growth, numbers, stock_weight, catch_weight)
            ssb = 0.0
            for a in range(0 if lag else 1, ages):
                # This year's F waits on its SSB, so mortality before spawning uses last year's.
                z = (
                    f * selectivity[r, s, a] * before[r, 0, a]
                    + biology[r, b, 0, a] * before[r, 1, a]
                )
                spawning[a] = stock_weight[a] * biology[r, b, 3, a]
                ssb += numbers[a] * spawning[a] * (math.exp(-z) if z * spawning[a] else 1.0)
            past[y] = ssb
            if lag == 0:
                numbers[0] = recruits_from(kind[r], ssb, curve_a[r], curve_b[r]) * noise[r, y, 0]
            f = target * noise[r, y, 1] if error else target
            if trigger > 0:
                f *= min(1.0, ssb * noise[r, y, 2] / trigger)
            catch, arriving, kept = 0.0, 0.0, y >= years - KEPT_YEARS
            for a in range(ages):
                fishing = f * selectivity[r, s, a]
                total = fishing + biology[r, b, 0, a]
                survivors = numbers[a] * math.exp(-total)
                if kept:  # Baranov, from the deaths already worked out
                    catch += (numbers[a] - survivors) * fishing / total * catch_weight[a]
                numbers[a], arriving = arriving, survivors
            numbers[ages - 1] += arriving
            if kept:
                result[0, r, y - years + KEPT_YEARS], result[1, r, y - years + KEPT_YEARS] = (
                    catch,
                    ssb,
                )
    return result


def f_at_risk(scan: pd.DataFrame, level: float) -> float:
    """Interpolated after the highest F whose risk is below the level; NaN outside the grid."""
    safe = np.flatnonzero(scan.risk < level)
    if not len(safe) or safe[-1] + 1 == len(scan):
        return np.nan
    pair = scan.iloc[safe[-1] : safe[-1] + 2]
    return float(np.interp(level, pair.risk, pair.f))


def peak_and_range(scan: pd.DataFrame) -> tuple[float, float, float, float]:
    """The F of highest median catch, the F values that give 95% of it, and that catch."""
    from scipy.interpolate import Akima1DInterpolator

    fine = np.linspace(scan.f.min(), scan.f.max(), 2001)
    catch = Akima1DInterpolator(scan.f, scan.catch)(fine)
    good = fine[catch >= 0.95 * catch.max()]
    if catch.argmax() == len(fine) - 1:
        return np.nan, np.nan, np.nan, np.nan
    return fine[catch.argmax()], good[0], good[-1] if good[-1] < fine[-1] else np.nan, catch.max()
