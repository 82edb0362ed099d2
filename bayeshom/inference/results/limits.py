"""An estimate with its SD and 95% limits, along the first axis."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from bayeshom.population.blocks import in_blocks


class Convention(NamedTuple):
    """How a standard error gives 95% limits."""

    errors_to_a_limit: float = float(ndtri(0.975))
    takes_cv_itself: bool = False  # as the SD of the log, as TMB's programs do

    def sd_of_log(self, cv: Any) -> Any:
        """The other way keeps the SD on the natural scale."""
        return cv if self.takes_cv_itself else np.sqrt(np.log1p(cv**2))


USUAL = Convention()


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
    estimate: np.ndarray,
    sd: Any,
    low: float,
    high: float,
    scores: np.ndarray,
    convention: Convention,
) -> np.ndarray:
    """The values that lie so many standard errors from the estimate, within the support.

    They are lognormal in the distance from one bound, or in the odds of two.
    """
    if not np.isfinite([low, high]).any() or ((estimate < low) | (estimate > high)).any():
        return np.asarray(estimate + scores * sd)
    above = estimate - low
    below = high - estimate
    with np.errstate(all="ignore"):
        spread = convention.sd_of_log(sd / above + sd / below)
        factors = np.exp(scores * np.where(above * below == 0, 0, spread))
        if np.isinf(high):
            values = low + above * factors
        elif np.isinf(low):
            values = high - below / factors
        else:
            values = low + (high - low) * above * factors / (above * factors + below)
    return np.where(sd == 0, estimate, values)


def hessian_summary(
    estimate: np.ndarray, sd: Any, low: float, high: float, convention: Convention = USUAL
) -> np.ndarray:
    sd = np.broadcast_to(sd, estimate.shape)
    z = convention.errors_to_a_limit
    limits = (at_scores(estimate, sd, low, high, np.array(score), convention) for score in (-z, z))
    return np.array([estimate, sd, *limits])
