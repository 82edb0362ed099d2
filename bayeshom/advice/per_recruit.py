"""Yield and spawners per recruit, and the reference points that follow from them."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from bayeshom.advice.dynamics import HIGHEST_F
from bayeshom.population.equilibrium import per_recruit


def _falls_to(function: Callable[[float], float], level: float) -> float:
    """The lowest F at which a falling function reaches the level; NaN if it never does."""
    grid = np.r_[0, np.geomspace(0.01, HIGHEST_F, 30)]
    for low, high in zip(grid, grid[1:], strict=False):
        if function(high) <= level:
            return float(brentq(lambda f: function(f) - level, low, high, xtol=1e-10))
    return np.nan


def per_recruit_points(schedule: np.ndarray, spr: list[float]) -> dict[str, float]:
    """Fmax, F0.1 and the F at each share of unfished spawners per recruit."""

    def slope(f: float, step: float = 1e-6) -> float:
        above, below = (per_recruit(f + change, schedule, False)[0] for change in (step, -step))
        return float(above - below) / (2 * step)

    def spawners(f: float) -> float:
        return float(per_recruit(f, schedule, False)[1])

    return {
        "Fmax": _falls_to(slope, 0.0),
        "F0.1": _falls_to(slope, 0.1 * slope(0.0)),
        **{f"F{100 * share:g}%SPR": _falls_to(spawners, share * spawners(0.0)) for share in spr},
    }


def per_recruit_curve(schedule: np.ndarray, grid: np.ndarray) -> pd.DataFrame:
    values = np.array([per_recruit(f, schedule, False) for f in grid])
    return pd.DataFrame(
        {"f": grid, "yield_per_recruit": values[:, 0], "ssb_per_recruit": values[:, 1]}
    )
