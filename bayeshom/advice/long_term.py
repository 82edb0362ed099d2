"""The stock's long-term catch and risk at each F, after ICES's EqSim."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import islice

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtri

from bayeshom.advice.future import Future
from bayeshom.advice.simulator import LONG_TERM_YEARS, Policy, Year, at_f, simulate
from bayeshom.inference.nuts import available_cores


def _last_years(future: Future, policy: Policy, years: int) -> Iterator[Year]:
    return islice(simulate(future.start, policy, years), years - LONG_TERM_YEARS, None)


def scan(future: Future, years: int, grid: np.ndarray, blim: float) -> pd.DataFrame:
    """At each constant F, percentiles over replicates and years, and the risk of SSB < Blim."""

    def at(f: float) -> dict[str, float]:
        kept = _last_years(future, at_f(f, future.errors), years)
        catch, ssb = np.array([(year.catch, year.ssb) for year in kept]).swapaxes(0, 1)
        row = {"f": f, "risk": float(np.mean(ssb < blim))}
        for name, values in (("catch", catch), ("ssb", ssb)):
            percentiles = np.quantile(values, [0.5, 0.05, 0.95])
            row |= zip((name, f"{name}_5", f"{name}_95"), percentiles, strict=True)
        return row

    with ThreadPoolExecutor(available_cores()) as pool:
        return pd.DataFrame(pool.map(at, grid))


def solve_for_risk(
    future: Future,
    years: int,
    policy_at: Callable[[float], Policy],
    blim: float,
    level: float,
    highest: float,
) -> float:
    """The F with that risk: zero if no fishing has more, NaN if the highest F has less."""

    @cache
    def excess(f: float) -> float:
        risk = np.mean([year.ssb < blim for year in _last_years(future, policy_at(f), years)])
        return float(ndtri(np.clip(risk, 1e-6, 1 - 1e-6)) - ndtri(level))  # nearly straight in F

    if excess(0.0) >= 0:
        return 0.0
    if excess(highest) < 0:
        return np.nan
    return float(brentq(excess, 0.0, highest, xtol=1e-5 * highest, rtol=1e-3))


def f_at_risk(scanned: pd.DataFrame, level: float) -> float:
    """Interpolated after the highest F whose risk is below the level; NaN beyond the grid."""
    safe = np.flatnonzero(scanned.risk < level)
    if not len(safe):
        return 0.0
    if safe[-1] + 1 == len(scanned):
        return np.nan
    pair = scanned.iloc[safe[-1] : safe[-1] + 2]
    return float(np.interp(level, pair.risk, pair.f))


def peak_and_range(scanned: pd.DataFrame) -> tuple[float, float, float, float]:
    """The F of highest median catch, the F values that give 95% of it, and that catch."""
    from scipy.interpolate import Akima1DInterpolator

    fine = np.linspace(scanned.f.min(), scanned.f.max(), 2001)
    scale = scanned.catch.max() or 1.0
    catch = Akima1DInterpolator(scanned.f, scanned.catch / scale)(fine) * scale
    good = fine[catch >= 0.95 * catch.max()]
    if catch.argmax() == len(fine) - 1:
        return np.nan, np.nan, np.nan, np.nan
    return fine[catch.argmax()], good[0], good[-1] if good[-1] < fine[-1] else np.nan, catch.max()
