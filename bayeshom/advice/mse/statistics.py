"""How a rule performed, from its paths of year × replicate."""

from collections.abc import Mapping

import numpy as np

from bayeshom.advice.mse.loop import Paths
from bayeshom.advice.simulation.equilibrium import Msy
from bayeshom.advice.simulation.simulator import share_not_taken

_REBUILT_YEARS = 3


def risks(ssb: np.ndarray, limit: float) -> dict[str, float]:
    """ICES's three, each with its Monte Carlo standard error."""
    below = ssb < limit
    by_replicate = (below.mean(axis=0), below.any(axis=0), below[below.mean(axis=1).argmax()])
    found = {}
    for number, values in enumerate(by_replicate, 1):
        found[f"risk_{number}"] = float(values.mean())
        found[f"risk_{number}_se"] = float(values.std(ddof=1) / np.sqrt(len(values)))
    return found


def typical(values: np.ndarray) -> float:
    """The median of the replicates' means, without the cells that are NaN."""
    counts = np.isfinite(values).sum(axis=0)
    means = np.nansum(values, axis=0)[counts > 0] / counts[counts > 0]
    return float(np.median(means)) if len(means) else np.nan


def catch_changes(catch: np.ndarray, fixed_years: int) -> np.ndarray:
    """Each year's relative change. NaN after no catch, and unless the rule set both years'."""
    changes = np.full(catch.shape, np.nan)
    before = catch[fixed_years:-1]
    now = catch[fixed_years + 1 :]
    changes[fixed_years + 1 :] = np.abs(now / np.where(before > 0, before, np.nan) - 1)
    return changes


def yields(paths: Paths, rows: slice, fixed_years: int) -> dict[str, float]:
    catch = paths["catch"][rows]
    wanted = paths["wanted"][rows]
    return {
        **{name: typical(paths[name][rows]) for name in ("ssb", "fbar", "catch")},
        "catch_variability": round(typical(catch_changes(paths["catch"], fixed_years)[rows]), 9),
        "closure": float((paths["quota"][rows] == 0).mean()),
        "catch_not_taken": round(share_not_taken(wanted, catch), 6),
    }


def kobe_shares(
    paths: Paths, rows: slice, msy: Msy, blim: float, f_limit: float
) -> dict[str, float]:
    """A stock below Blim is never large, nor an F above `f_limit` light. A replicate that can
    sustain no catch has no MSY, and counts as red."""
    is_large = paths["ssb"][rows] >= np.maximum(msy.ssb, blim)
    is_light = paths["total_f"][rows] <= np.minimum(msy.total_f, f_limit)
    quadrants: Mapping[str, np.ndarray] = {
        "green": is_large & is_light,
        "yellow": ~is_large & is_light,
        "orange": is_large & ~is_light,
        "red": ~is_large & ~is_light,
    }
    return {name: float(cells.mean()) for name, cells in quadrants.items()}


def first_year(is_met: np.ndarray, years: np.ndarray) -> float:
    return float(years[is_met.argmax()]) if is_met.any() else np.nan


def rebuilding_year(ssb: np.ndarray, btrigger: float, years: np.ndarray) -> float:
    """The first in which most replicates have spent three years running at or above Btrigger."""
    if len(years) < _REBUILT_YEARS:
        return np.nan
    windows = np.lib.stride_tricks.sliding_window_view(ssb >= btrigger, _REBUILT_YEARS, axis=0)
    return first_year(windows.all(axis=-1).mean(axis=1) > 0.5, years[_REBUILT_YEARS - 1 :])
