"""ArviZ's diagnostics over every free parameter, and what to try when they fail."""

import operator
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.engine.forks import having_imported

MAX_RHAT, MIN_ESS, MIN_BFMI = 1.01, 400, 0.3
_ARVIZ = "arviz_stats.base"
# Calls ArviZ, here or in another process.
_call: ContextVar[Callable[..., Any]] = ContextVar("call", default=operator.call)


@contextmanager
def arviz_elsewhere() -> Iterator[None]:
    """For a command: ArviZ takes as long to import as a model to build, so the two overlap."""
    with having_imported(_ARVIZ) as call:
        token = _call.set(call)
        try:
            yield
        finally:
            _call.reset(token)


def import_arviz() -> None:
    if _call.get() is operator.call:
        import_module(_ARVIZ)


def _normal_scores(values: np.ndarray, by_half_rank: np.ndarray) -> np.ndarray:
    """Ties share their mean rank."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    scores = by_half_rank[2 * np.cumsum(counts) - counts - 1][which]
    return np.asarray(np.where(np.isnan(values), np.nan, scores))


def _rhat_and_bulk(draws: np.ndarray) -> Any:
    """ArviZ's own. It is handed the ranks' normal scores, which would take half of its time."""
    from arviz_stats.base import array_stats
    from scipy.special import ndtri

    half, found = draws.shape[2] // 2, []
    if half < 4:  # it would refuse such halves
        return array_stats.rhat(draws), array_stats.ess(draws, method="bulk")
    size = 2 * half * draws.shape[1]
    by_half_rank = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))  # Blom's
    for own in draws:
        split = np.vstack([own[:, :half], own[:, -half:]])
        both = [_normal_scores(x, by_half_rank) for x in (split, abs(split - np.median(split)))]
        rhat = max(array_stats.rhat(np.array(both), method="identity"))
        found.append((rhat, array_stats.ess(both[0], method="identity")))
    return np.array(found, float).T


def _rhat_and_ess(draws: np.ndarray) -> dict[str, np.ndarray]:
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        rhat, bulk = _rhat_and_bulk(draws)
        return {
            "r_hat": rhat if draws.shape[1] > 1 else np.full(len(draws), np.nan),
            "ess_bulk": bulk,
            "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
        }


def _least_bfmi(energy: np.ndarray) -> float:
    from arviz_stats.base import array_stats

    return float(np.min(array_stats.bfmi(energy)))


def diagnose(draws: np.ndarray, labels: list[str]) -> pd.DataFrame:
    """R-hat and effective sample sizes of draws shaped parameter × chain × draw."""
    return pd.DataFrame({"parameter": labels, **_call.get()(_rhat_and_ess, draws)})


def verdict(table: pd.DataFrame, statistics: Mapping[str, np.ndarray]) -> dict[str, Any]:
    def worst(column: str, sign: int) -> tuple[float, str]:
        row = table.iloc[int(np.argmax((sign * table[column]).fillna(np.inf)))]
        return float(row[column]), row["parameter"]

    (rhat, slowest), bulk, tail = worst("r_hat", 1), worst("ess_bulk", -1), worst("ess_tail", -1)
    divergences, chains = int(statistics["diverging"].sum()), len(statistics["energy"])
    bfmi = _call.get()(_least_bfmi, statistics["energy"])
    problems = []
    if divergences:
        problems.append(
            f"{divergences} divergent transitions. Try a --target-accept nearer 1; if they "
            "persist, narrow the priors that let the stock collapse or an SD approach zero."
        )
    if chains < 2:
        problems.append("One chain cannot show convergence. Use --chains 4.")
    elif not rhat <= MAX_RHAT:
        problems.append(
            f"R-hat of {slowest} is {rhat:.3f}, above {MAX_RHAT}: the chains disagree. Try more "
            "--tune and --draws, and look for two modes in its trace."
        )
    for which, (size, name) in (("bulk", bulk), ("tail", tail)):
        if not size >= MIN_ESS:
            problems.append(
                f"The {which} ESS of {name} is {size:.0f}, below {MIN_ESS}. Try more --draws."
            )
    if not bfmi >= MIN_BFMI:
        problems.append(
            f"The energy diagnostic (BFMI) is {bfmi:.2f}, below {MIN_BFMI}. Try noncentered = "
            "true on the deviations' prior, or a narrower prior on their SD."
        )
    deep = float(statistics["reached_max_treedepth"].mean())
    return {
        "converged": not problems,
        "problems": problems,
        "warnings": [f"{deep:.0%} of draws hit the maximum tree depth."] if deep > 0.05 else [],
        "max_rhat": rhat,
        "min_ess_bulk": bulk[0],
        "min_ess_tail": tail[0],
        "divergences": divergences,
        "min_bfmi": bfmi,
    }


def lacks_only_draws(found: Mapping[str, Any]) -> bool:
    """Whether a verdict fails by R-hat or the ESS alone."""
    return not (found["converged"] or found["divergences"]) and found["min_bfmi"] >= MIN_BFMI
