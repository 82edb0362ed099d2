"""An estimate with its SD and 95% limits, along the first axis."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from bayeshom.population.blocks import in_blocks

_Z = float(ndtri(0.975))


def errors_to_a_limit(as_sam: bool) -> float:
    return 2.0 if as_sam else _Z


def sd_of_log(cv: Any, as_sam: bool) -> Any:
    """SAM takes the CV itself. The other way keeps the SD on the natural scale."""
    return cv if as_sam else np.sqrt(np.log1p(cv**2))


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


def at_scores(
    estimate: np.ndarray, sd: Any, low: float, high: float, scores: np.ndarray, as_sam: bool = False
) -> np.ndarray:
    """The values that lie so many standard errors from the estimate, within the support.

    They are lognormal in the distance from one bound, or in the odds of two.
    """
    if not np.isfinite([low, high]).any() or ((estimate < low) | (estimate > high)).any():
        return np.asarray(estimate + scores * sd)
    above = estimate - low
    below = high - estimate
    with np.errstate(all="ignore"):
        spread = sd_of_log(sd / above + sd / below, as_sam)
        factors = np.exp(scores * np.where(above * below == 0, 0, spread))
        if np.isinf(high):
            values = low + above * factors
        elif np.isinf(low):
            values = high - below / factors
        else:
            values = low + (high - low) * above * factors / (above * factors + below)
    return np.where(sd == 0, estimate, values)


def hessian_summary(
    estimate: np.ndarray, sd: Any, low: float, high: float, as_sam: bool = False
) -> np.ndarray:
    """SAM's limits lie two standard errors away, and the others 1.96."""
    sd = np.broadcast_to(sd, estimate.shape)
    z = errors_to_a_limit(as_sam)
    limits = (at_scores(estimate, sd, low, high, np.array(score), as_sam) for score in (-z, z))
    return np.array([estimate, sd, *limits])
