"""The prior set `default`: the control file's priors, where they can serve a posterior."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayeshom.assessments.ss3.hybrid_f import F_LIMIT_SD
from bayeshom.assessments.ss3.recruitment import deviation_name
from bayeshom.assessments.ss3.selectivity import part_name
from bayeshom.assessments.ss3.settings import BY_LENGTH_AND_AGE, Settings
from bayeshom.importers.ss3.published import BOUNDS_ONLY, Entry, about_curve

_SD_OF_LOG_Q = 5.0  # so that 95% lies within a factor of 20,000 either way
_SD_WITH_POWER = 20.0  # a power of 1 moves log q by the log of the stock's size
_SD_ABOVE_LIMIT = 0.2  # of log F
_SD_OF_LOGIT = 3.0  # 95% between 0.003 and 0.997
_SD_OF_CONCENTRATION = np.pi / np.sqrt(3)  # that of the logit of a uniform share


def _normal(mu: float, sigma: float, reason: str) -> Entry:
    rounded = {"mu": round(float(mu), 2), "sigma": round(float(sigma), 2)}
    return {"distribution": "Normal", **rounded, "reason": reason}


def _of_selectivity(settings: Settings) -> Iterator[tuple[str, Entry]]:
    """Beyond some point, all values of these parameters give the same curve. Bounds alone would
    put most of the prior there, and how much would depend on where they happen to lie."""
    for gear, own in settings.gears.items():
        for by in (by for by in BY_LENGTH_AND_AGE if own.selectivity(by).curve == "double_normal"):
            edges = np.arange(settings.oldest_age + 1.0)
            if by == "length" and settings.growth:
                edges = np.array(settings.growth.length_bins)
            narrowest, widest = 2 * np.log([np.diff(edges).min() / 2, np.ptp(edges)])
            reason = "95% of limbs are between half a bin and all the bins in width"
            limb = _normal(
                (narrowest + widest) / 2, (widest - narrowest) / 2 / ndtri(0.975), reason
            )
            share = _normal(0, _SD_OF_LOGIT, "95% of such shares are between 0.003 and 0.997")
            yield from ((part_name(by, part, gear), limb) for part in ("rise", "fall"))
            yield from ((part_name(by, part, gear), share) for part in ("top", "first", "last"))


def _weak_priors(settings: Settings, published: Mapping[str, Entry]) -> dict[str, Entry]:
    """They keep the bounds, and serve a block that replaces its parameter too."""
    weak = dict(_of_selectivity(settings))
    reason = "Any weight for the samples, from none to their full size, is about as likely"
    for gear in settings.gears:
        for by in ("lengths", "ages"):
            own = getattr(settings.gears[gear], by)
            name = f"log_concentration_{own.concentration or f'{gear}_{by}'}"
            if own.errors == "dirichlet":
                weak[name] = _normal(0, _SD_OF_CONCENTRATION, reason)
    for name, how in settings.varying.items():
        if name in weak and how.block_form == "replaces":
            weak |= {f"{name}_from_{first}": weak[name] for first, _ in how.blocks}
    return {
        name: entry | {"bounds": published[name]["bounds"]}
        for name, entry in weak.items()
        if published.get(name, {}).get("reason") == BOUNDS_ONLY
    }


def _of_catchability(
    settings: Settings, published: Mapping[str, Entry], log_q: Mapping[str, float]
) -> Iterator[tuple[str, Entry]]:
    for gear in settings.gears:
        name = f"log_q_{gear}"
        has_power = "distribution" in published.get(f"q_power_{gear}", {})
        if name in log_q and name not in published:
            reason = "It floats in the control file. This is wide about its value there"
            yield name, _normal(log_q[name], _SD_OF_LOG_Q, reason)
        elif has_power and published[name]["reason"] == BOUNDS_ONLY:
            reason = "Its size follows from the power, so bounds on it would limit that too"
            yield name, _normal(log_q[name], _SD_WITH_POWER, reason)


def default_priors(
    settings: Settings, published: Mapping[str, Entry], log_q: Mapping[str, float]
) -> tuple[dict[str, Entry], list[str]]:
    """The entries, and where they depart from the published ones, in words.

    `log_q` has the value of each, by name, at the control file's parameters.
    """
    entries: dict[str, Any] = dict(published)
    entries.pop(deviation_name("forecast"), None)
    for name in filter(entries.__contains__, map(deviation_name, ["early", "main", "late"])):
        if entries[name].get("distribution") == "Normal":
            entries[name] = about_curve()

    departures = ["the whole bias adjustment in every year with a deviation, in place of the ramp"]
    late = deviation_name("late")
    if (
        entries.get(late, {}).get("fixed") == 0
        and "distribution" in entries[deviation_name("main")]
    ):
        entries[late] = about_curve()
        departures.append("free recruitment deviations in any years after the main ones")
    if any(fleet.f == "hybrid" for fleet in settings.fleets.values()):
        reason = "The control file's highest F is a rough limit: half as much again is unlikely"
        entries[F_LIMIT_SD] = {"fixed": _SD_ABOVE_LIMIT, "reason": reason}
        departures.append("a soft limit on F in place of a wall")
    if catchabilities := dict(_of_catchability(settings, published, log_q)):
        departures.append(f"wide priors on {', '.join(catchabilities)}")
    if weak := _weak_priors(settings, published):
        departures.append(f"weak priors, within their bounds, on {', '.join(weak)}")
    objective = settings.objective
    emphases = ("recruitment", "late_recruitment", "prior", "deviation")
    if others := [name for name in emphases if getattr(objective, f"{name}_emphasis") != 1]:
        departures.append(f"no lambda for {', '.join(others).replace('_', ' ')} terms")
    return entries | catchabilities | weak, departures
