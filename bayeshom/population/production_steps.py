"""Surplus production in short steps with noise, as in SPiCT (Pedersen and Berg 2017)."""

from typing import Any

import numpy as np

from bayeshom.population.arrays import where
from bayeshom.population.production_year import (
    MsyPoints,
    Productivity,
    deterministic_points,
    rate_of_increase,
)


def step_at(date: Any, steps: int) -> Any:
    """The point of the year that is nearest to a date, and the earlier one in a tie."""
    return np.ceil(np.round(np.asarray(date) * steps, 6) - 0.5).astype(int)


def next_log_depletion(
    log_depletion: Any, f: Any, productivity: Productivity, sigma: Any, length: float
) -> Any:
    """The mean after a step of that length h, whose noise has the variance h σ²:

    log b + h (r (1 - b^p) / p - F - σ² / 2)
    """
    increase = rate_of_increase(np.exp(log_depletion), productivity)
    return log_depletion + length * (increase - f - sigma**2 / 2)


def stochastic_points(growth: Any, shape: Any, sigma: Any) -> tuple[MsyPoints, Any]:
    """Bordet and Rivest's (2014) approximation, from the deterministic F, B and MSY:

    FMSY = F - (n - 1) (1 - F) σ² / (2 - F)²
    BMSY = B (1 - (1 + F (n - 2) / 2) σ² / (F (2 - F)²))
    MSY  = MSY (1 - (n σ² / 2) / (1 - (1 - F)²))

    It fails where σ² is large beside F, or F is near 2. The second result says whether it holds.
    Where it does not, the points are the deterministic ones.
    """
    plain = deterministic_points(growth, shape)
    f = plain.f
    variance = sigma**2
    corrected = MsyPoints(
        f=f - (shape - 1) * (1 - f) * variance / (2 - f) ** 2,
        depletion=plain.depletion * (1 - (1 + f * (shape - 2) / 2) * variance / (f * (2 - f) ** 2)),
        catch=plain.catch * (1 - (shape * variance / 2) / (1 - (1 - f) ** 2)),
    )
    is_positive = (corrected.f > 0) & (corrected.depletion > 0) & (corrected.catch > 0)
    holds = is_positive & (corrected.depletion < 1)
    pairs = zip(corrected, plain, strict=True)
    return MsyPoints(*(where(holds, first, second) for first, second in pairs)), holds
