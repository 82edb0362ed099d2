"""An estimate with its SD and 95% limits, along the first axis."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from bayeshom.population.blocks import in_blocks

_Z = float(ndtri(0.975))


def errors_to_a_limit(as_sam: bool) -> float:
    return 2.0 if as_sam else _Z


def posterior_summary(values: np.ndarray) -> np.ndarray:
    columns = values.reshape(len(values), -1)
    places = np.array([0.5, 0.025, 0.975]) * (len(values) - 1)

    def rows(cells: slice) -> np.ndarray:
        # Sorting contiguous rows is several times faster than np.quantile along the draws.
        ordered = columns[:, cells].T.copy()
        ordered.sort(axis=-1)
        below, above = (ordered[:, edge(places).astype(int)] for edge in (np.floor, np.ceil))
        median, lower, upper = (below + (above - below) * (places % 1)).T
        sd = np.where(ordered[:, 0] == ordered[:, -1], 0.0, ordered.std(axis=-1, ddof=1))
        return np.column_stack([median, sd, lower, upper])

    return in_blocks(rows, columns.shape[1], len(values)).T.reshape(4, *values.shape[1:])


def hessian_summary(
    estimate: np.ndarray, sd: Any, low: float, high: float, as_sam: bool = False
) -> np.ndarray:
    """Limits within the support: lognormal in the distance from one bound, or the odds of two.

    SAM's lie two standard errors of that log away. The others keep the SD on the natural scale.
    """
    sd, z = np.broadcast_to(sd, estimate.shape), errors_to_a_limit(as_sam)
    if not np.isfinite([low, high]).any() or ((estimate < low) | (estimate > high)).any():
        return np.array([estimate, sd, estimate - z * sd, estimate + z * sd])
    above, below = estimate - low, high - estimate
    with np.errstate(all="ignore"):
        spread = sd / above + sd / below
        spread = spread if as_sam else np.sqrt(np.log1p(spread**2))
        factors = np.exp(np.multiply.outer([-z, z], np.where(above * below == 0, 0, spread)))
        if np.isinf(high):
            limits = low + above * factors
        elif np.isinf(low):
            limits = high - below / factors
        else:
            limits = low + (high - low) * above * factors / (above * factors + below)
    return np.array([estimate, sd, *np.where(sd == 0, estimate, limits)])
