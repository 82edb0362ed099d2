"""The rows of a table of catch options, and how each one fishes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from bayeshom.advice.forecast import production_rule
from bayeshom.advice.forecast.opening import Opening
from bayeshom.advice.labels import named, rate
from bayeshom.advice.options import ForecastOptions
from bayeshom.advice.simulation.simulator import Policy, expected_ssb, share_of_fmsy
from bayeshom.population.catch import HIGHEST_F

_F_TOLERANCE = 1e-12
RULE = "MSY advice rule"


class Scenario(NamedTuple):
    """It has an F or a catch, or neither if its aim cannot be met."""

    label: str  # as ICES writes it
    f: float | np.ndarray | None = None
    catch: float | None = None
    note: str = ""  # why the advice is less than the rule's F would give
    is_status_quo: bool = False

    def policy(self, opening: Opening) -> Policy:
        if self.catch is not None:
            return opening.targets.at_catch(self.catch)
        return opening.targets.at_f(opening.status_quo if self.is_status_quo else self.f)

    @property
    def is_possible(self) -> bool:
        return self.f is not None or self.catch is not None


def _ssb_after(opening: Opening, f: float) -> float:
    return float(np.median(opening.advised(opening.targets.at_f(f))[1].ssb))


def _lowest_safe_root(opening: Opening, target: float | None) -> float | None:
    """The F that leaves the median SSB at the target, or else where it was in the advice year.

    Any rounding is on the safe side.
    """

    def excess(f: float) -> float:
        advised, after = opening.advised(opening.targets.at_f(f))
        return float(np.median(after.ssb) - (np.median(advised.ssb) if target is None else target))

    if not excess(0) >= 0 >= excess(HIGHEST_F):
        return None
    return max(float(brentq(excess, 0, HIGHEST_F, xtol=_F_TOLERANCE)) - 2 * _F_TOLERANCE, 0.0)


def _share_of_fmsy(opening: Opening) -> float:
    btrigger = opening.basis.points["Btrigger"]
    return float(share_of_fmsy(np.median(expected_ssb(opening.state)), btrigger))


def _target_in_words(opening: Opening, share: float) -> str:
    return "FMSY" if share == 1 else f"FMSY × SSB ({opening.advice_year})/MSY Btrigger"


def _for_production(opening: Opening) -> Scenario:
    share = production_rule.target_share(opening)
    if not (target := production_rule.target_f(opening)):
        why = "FMSY is zero" if share else "the stock is below Blim"
        return Scenario("MSY approach: F = 0", 0.0, note=f"zero, as {why}")
    words = _target_in_words(opening, share)
    if not (opening.uncertain or opening).has_risks:
        note = "not lowered to ICES's 35th percentile, as this forecast has no uncertainty"
        return Scenario(f"MSY approach: {words}", target, note=note)
    label = f"MSY approach: 35th percentile of the catch at {words}"
    return Scenario(label, production_rule.advised_f(opening, target))


def advised(opening: Opening) -> Scenario:
    """F = FMSY × min(1, SSB / Btrigger), or less if that would leave the stock below Blim.

    A production model has a rule of its own.
    """
    if opening.basis.without_ages:
        return _for_production(opening)
    points = opening.basis.points
    share = _share_of_fmsy(opening)
    f = points["FMSY"] * share
    label = f"MSY approach: {_target_in_words(opening, share)}"
    if f == 0:
        note = "zero, as no F above zero is precautionary in the long term"
        return Scenario("MSY approach: F = 0", 0.0, note=note)
    if _ssb_after(opening, f) >= points.get("Blim", 0):
        return Scenario(label, f)
    if (lower := _lowest_safe_root(opening, points["Blim"])) is None:
        note = "zero, as the stock stays below Blim even without fishing"
        return Scenario("MSY approach: F = 0", 0.0, note=note)
    label = f"MSY approach: SSB ({opening.advice_year + 1}) = Blim"
    return Scenario(label, lower, note="reduced to the catch that leaves the stock at Blim")


def _at_points(opening: Opening) -> dict[str, Scenario]:
    points = opening.basis.points
    names = [name for name in ("FMSY", "FMSY lower", "FMSY upper") if name in points]
    found = {name: Scenario(name, points[name]) for name in names}
    if "Btrigger" in points and (share := _share_of_fmsy(opening)) < 1:
        for name in names[1:]:
            label = f"{name} × SSB ({opening.advice_year})/MSY Btrigger"
            found[f"{name}, scaled"] = Scenario(label, points[name] * share)
    return found | {
        name: Scenario(name, points[name]) for name in ("Fpa", "Flim") if name in points
    }


def _at_ssb(opening: Opening) -> dict[str, Scenario]:
    points = opening.basis.points
    year = opening.advice_year
    aims = {"Blim": "Blim", "Bpa": "Bpa", "Btrigger": "MSY Btrigger"}
    found = {
        f"SSB at {name}": Scenario(
            f"SSB ({year + 1}) = {label}", _lowest_safe_root(opening, points[name])
        )
        for name, label in aims.items()
        if name in points
    }
    unchanged = Scenario(f"SSB ({year + 1}) = SSB ({year})", _lowest_safe_root(opening, None))
    return found | {"SSB unchanged": unchanged}


def _about_last_year(
    year: int, previous: Mapping[str, float], steps: list[float]
) -> dict[str, Scenario]:
    """The last TAC and advice are always rows. The last catch is one if steps are asked for."""
    found = {}
    for name, tonnes in previous.items():
        if tonnes > 0 and (steps or name != "catch"):
            for step in dict.fromkeys([0, *steps]):
                change = f" {step:+g}%" if step else ""
                label = f"Catch ({year}) = {name[0].upper()}{name[1:]} ({year - 1}){change}"
                found[f"Last {name}{change}"] = Scenario(label, catch=tonnes * (1 + step / 100))
    return found


def scenarios(
    opening: Opening, options: ForecastOptions, previous: Mapping[str, float]
) -> dict[str, Scenario]:
    """By name. `previous` has the catch, TAC and advice of the year before, as far as known."""
    year = opening.advice_year
    has_rule = {"FMSY", "Btrigger"} <= set(opening.basis.points)
    found = {RULE: advised(opening)} if has_rule else {}
    found["Zero catch"] = Scenario("F = 0", 0.0)
    intermediate = opening.basis.intermediate
    is_other = intermediate and any(value is not None for value in vars(intermediate).values())
    same_f = f"F = F ({year - 1})"
    is_last_years = (
        not is_other and (options.status_quo_years or opening.basis.stock.status_quo_years) == 1
    )
    label = same_f if is_last_years or (intermediate and not is_other) else "F = status quo F"
    found["Status quo F"] = Scenario(label, opening.status_quo, is_status_quo=True)
    if is_other:
        found["Intermediate year's F"] = Scenario(same_f, float(np.median(opening.before[0].f)))
    found |= _at_points(opening)
    for name, catch in named("Catch of {} t", options.catches).items():
        found[name] = Scenario(name, catch=catch)
    found |= _at_ssb(opening) | _about_last_year(year, previous, options.steps)
    return found | {name: Scenario(name, f) for name, f in named("F = {}", options.f, rate).items()}
