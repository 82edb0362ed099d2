"""ArviZ's diagnostics over every free parameter, and the verdict."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.inference.sampling.causes import Causes

MAX_RHAT, MIN_ESS, MIN_BFMI = 1.01, 400, 0.3


def diagnose(draws: np.ndarray, labels: list[str]) -> pd.DataFrame:
    """R-hat and effective sample sizes of draws shaped parameter × chain × draw."""
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        return pd.DataFrame(
            {
                "parameter": labels,
                "r_hat": array_stats.rhat(draws) if draws.shape[1] > 1 else np.nan,
                "ess_bulk": array_stats.ess(draws, method="bulk"),
                "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
            }
        )


def verdict(
    table: pd.DataFrame, statistics: Mapping[str, np.ndarray], causes: Causes
) -> dict[str, Any]:
    """Of the problems with R-hat and the ESS, the first gives the cause."""
    from arviz_stats.base import array_stats

    def worst(column: str, sign: int) -> tuple[float, str]:
        row = table.iloc[int(np.argmax((sign * table[column]).fillna(np.inf)))]
        return float(row[column]), row["parameter"]

    rhat, slowest = worst("r_hat", 1)
    bulk = worst("ess_bulk", -1)
    tail = worst("ess_tail", -1)
    divergences = int(statistics["diverging"].sum())
    chains = len(statistics["energy"])
    bfmi = float(np.min(array_stats.bfmi(statistics["energy"])))
    problems = []
    if divergences:
        cause = causes.of_divergences(statistics["diverging"])
        problems.append(f"{divergences} divergent transitions. {cause}")
    if chains < 2:
        problems.append("One chain cannot show convergence. Use --chains 4.")
    slow = []
    if chains > 1 and not rhat <= MAX_RHAT:
        slow.append((slowest, f"R-hat of {slowest} is {rhat:.3f}, above {MAX_RHAT}."))
    for which, (size, name) in (("bulk", bulk), ("tail", tail)):
        if not size >= MIN_ESS:
            slow.append((name, f"The {which} ESS of {name} is {size:.0f}, below {MIN_ESS}."))
    if slow:
        (name, words), *others = slow
        ess = float(np.nan_to_num(min(bulk[0], tail[0]), nan=1.0))
        shortfall = float(np.nanmax([MIN_ESS / ess, (rhat - 1) / (MAX_RHAT - 1)]))
        problems.append(f"{words} {causes.of_slow(name, ess, shortfall, statistics['lp'])}")
        problems += [words for _, words in others]
    if not bfmi >= MIN_BFMI:
        cause = causes.of_energy(statistics["lp"])
        problems.append(f"The energy diagnostic (BFMI) is {bfmi:.2f}, below {MIN_BFMI}. {cause}")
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


def with_modes(found: Mapping[str, Any], words: str, are_weighed: bool) -> dict[str, Any]:
    """The verdict on a posterior with several modes, which `words` describe."""
    found = {**found, "has_other_modes": True}
    if found["converged"] and are_weighed:
        return {**found, "warnings": [words, *found["warnings"]]}
    return {**found, "converged": False, "problems": [words, *found["problems"]]}


def lacks_only_draws(found: Mapping[str, Any]) -> bool:
    """Whether a verdict fails by R-hat or the ESS alone."""
    return not (found["converged"] or found["divergences"]) and found["min_bfmi"] >= MIN_BFMI
