"""Signs that a model does not fit its data, tested together so that false alarms stay rare."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

LEVEL = 0.1  # the most that all of a fit's tests together may raise by chance
_LEAST_YEARS = 6
_NEGLIGIBLE = 0.5  # residuals this small, as of a catch with an F for each year, mean nothing


class Misfit(NamedTuple):
    test: str  # "scatter", "runs" or "conflict"
    series: tuple[str, ...]  # of a conflict, the one that rises against the fit comes first
    p: float
    size: float  # residuals over their expected size; for a conflict, the yearly drift apart


def _conflict(yearly: pd.DataFrame, logs: pd.DataFrame) -> Misfit | None:
    """Whether two indices' residuals trend opposite ways, over the years that both span."""
    known = [yearly[name].dropna().index for name in yearly]
    span = slice(max(years[0] for years in known), min(years[-1] for years in known))
    scores = []
    slopes = []
    for name in yearly:
        if len(own := yearly[name].loc[span].dropna()) < _LEAST_YEARS:
            return None
        time = own.index.to_numpy() - np.mean(own.index)
        spread = np.sqrt((yearly[name] ** 2).mean()) or 1.0
        scores.append(time @ own.to_numpy() / np.linalg.norm(time) / spread)
        slopes.append(time @ logs[name][own.index].to_numpy() / (time @ time))
    names = tuple(str(yearly.columns[i]) for i in np.argsort(scores)[::-1])
    p = 2 * ndtr(-np.ptp(scores) / np.sqrt(2)) if np.prod(scores) < 0 else 1.0
    return Misfit("conflict", names, float(p), float(np.expm1(np.ptp(slopes))))


def misfits(summary: pd.DataFrame, cells: pd.DataFrame, indices: list[str]) -> list[Misfit]:
    """From the predictive checks by series and by value. The tests share the level equally."""
    tests = [
        Misfit(test, (row.series,), p, row.residual_rms)
        for row in summary.itertuples()
        for test, p in (("scatter", row.predictive_p), ("runs", row.runs_p))
        if np.isfinite(p) and row.residual_rms > _NEGLIGIBLE
    ]
    cells = cells[cells.series.isin(indices) & (cells.observed > 0)]
    cells = cells.assign(log=np.log(cells.observed / cells.expected))
    yearly, logs = (cells.pivot_table(column, "year", "series") for column in ("residual", "log"))
    pairs = (_conflict(yearly[list(pair)], logs) for pair in combinations(yearly, 2))
    tests += filter(None, pairs)
    return [test for test in tests if test.p < LEVEL / len(tests)]
