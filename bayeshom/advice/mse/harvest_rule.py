"""A harvest rule: its settings, and the catch limit that it gives."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from bayeshom.advice.simulation.simulator import share_of_fmsy
from bayeshom.errors import InputError
from bayeshom.io.schema import Schema, Share
from bayeshom.population.catch import HIGHEST_F

Level = PositiveFloat | Literal["blim", "btrigger"]
Phi = Annotated[float, Field(gt=-1, lt=1)]
TRUTH, USUAL = "truth", "usual"  # the views that every plan has
_BY_F = ("f", "ices", "breakpoints")
_BY_SIZE = ("catch", *_BY_F)
_HIGHEST_J = 10  # a level above this was meant in tonnes
_LEVELS = ("btrigger", "lower", "upper", "limits_above", "close_below")
# The settings that only some kinds of rule have.
_KINDS_WITH = {
    "btrigger": ("ices",),
    **dict.fromkeys(["lower", "upper", "lowest_share"], ("breakpoints",)),
    **dict.fromkeys(["index", "reference", "mean_of"], ("index",)),
    **dict.fromkeys(["sees", "forecast"], _BY_SIZE),
}


class Tuning(Schema):
    risk: float = Field(0.05, gt=0, lt=1)
    type: Literal[1, 2, 3] = 3
    period: str | None = None  # by default the last
    case: str | None = None
    between: tuple[NonNegativeFloat, PositiveFloat] | None = None
    steps: int = Field(12, ge=1, le=30)


class Seen(NamedTuple):
    """For each replicate. `level` is NaN where there is nothing to advise on."""

    level: np.ndarray  # stock size, or an index over its reference
    catch_at: Callable[[Any], np.ndarray] = np.asarray  # the catch that an F is thought to give


class HarvestRule(Schema):
    kind: Literal["catch", "f", "ices", "breakpoints", "index"]
    target: NonNegativeFloat | Literal["fmsy"] | None = None
    tune: Tuning | None = None
    sees: str = USUAL
    btrigger: Level = "btrigger"
    lower: NonNegativeFloat | Literal["blim", "btrigger"] = "blim"
    upper: Level = "btrigger"
    lowest_share: Share = 0.0
    index: str = ""
    reference: PositiveFloat | None = None
    mean_of: int = Field(3, ge=1, le=100)
    min_catch: NonNegativeFloat = 0.0
    max_catch: PositiveFloat | None = None
    max_increase: NonNegativeFloat | None = None
    max_decrease: Share = 1.0
    limits_above: Level | None = None
    close_below: Level | None = None
    lag: int = Field(1, ge=0, le=10)
    forecast: bool = True
    implementation_bias: float = Field(0.0, gt=-1, le=10)
    implementation_cv: float = Field(0.0, ge=0, le=5)
    implementation_phi: Phi = 0.0

    @property
    def sets_f(self) -> bool:
        return self.kind in _BY_F

    @property
    def needs_fmsy(self) -> bool:
        return self.target in (None, "fmsy") and not self.tune

    def with_points(self, points: Mapping[str, float], where: str) -> "HarvestRule":
        """With numbers in place of the names of reference points."""
        known = {name.lower(): value for name, value in points.items()}
        if self.needs_fmsy and "fmsy" not in known:
            raise InputError(f"{where}: no FMSY was found. Give a target, or fmsy.")
        values = {key: known.get(getattr(self, key), getattr(self, key)) for key in _LEVELS}
        if self.kind == "breakpoints" and values["lower"] >= values["upper"]:
            raise InputError(
                f"{where}: lower ({values['lower']:,.0f}) must be below upper "
                f"({values['upper']:,.0f}). Change one."
            )
        target = {"target": known["fmsy"]} if self.needs_fmsy else {}
        return self.model_copy(update=values | target)

    def quota(self, seen: Seen, last: np.ndarray) -> np.ndarray:
        """The limits on change lapse after a closure, which would otherwise never end."""
        own: Any = self  # whose levels are numbers by now
        level = seen.level
        wanted = self._wanted(seen)
        highest = np.inf if self.max_increase is None else last * (1 + self.max_increase)
        is_limited = (last > 0) & (level > (own.limits_above or -np.inf))
        quota = np.where(
            is_limited, np.clip(wanted, last * (1 - self.max_decrease), highest), wanted
        )
        quota = np.clip(quota, self.min_catch, self.max_catch)
        return np.where(np.isnan(level), last, np.where(level < (own.close_below or 0), 0.0, quota))

    def _wanted(self, seen: Seen) -> Any:
        own: Any = self
        level = np.nan_to_num(seen.level)
        share = np.ones(len(seen.level))
        if self.kind == "index":
            share = level
        elif self.kind == "ices":
            share = share_of_fmsy(level, own.btrigger)
        elif self.kind == "breakpoints":
            share = np.interp(level, [own.lower, own.upper], [self.lowest_share, 1])
        return seen.catch_at(own.target * share) if self.sets_f else own.target * share


def _problem(rule: HarvestRule) -> str | None:
    given = rule.model_fields_set
    for key in (key for key in sorted(given) if rule.kind not in _KINDS_WITH.get(key, [rule.kind])):
        return f"{key} does not apply to a rule of the kind '{rule.kind}'. Remove it."
    if rule.tune and rule.target is not None:
        return "tune finds the target. Remove one of the two."
    if rule.needs_fmsy and not rule.sets_f:
        return "this rule needs a catch as its target. Give that in tonnes, or tune it."
    between = rule.tune and rule.tune.between
    if between and between[0] >= between[1]:
        return "tune.between needs the lower target first. Change it."
    highest = between[1] if between else rule.target
    if rule.sets_f and isinstance(highest, float) and highest > HIGHEST_F:
        return f"its target is an F, which cannot be above {HIGHEST_F:g}. Lower it."
    if rule.kind == "index" and not rule.index:
        return 'an index rule needs the name of its index. Add index = "NAME".'
    levels = (rule.limits_above or 0, rule.close_below or 0)
    if rule.kind == "index" and any(isinstance(j, str) or j > _HIGHEST_J for j in levels):
        return "an index rule's levels are shares of its reference. Give a number, such as 0.5."
    if rule.min_catch > (rule.max_catch or np.inf):
        return "min_catch is above max_catch. Change one."
    if rule.limits_above and not given & {"max_increase", "max_decrease"}:
        return "limits_above says when the limits on change hold. Add max_increase or max_decrease."
    if (rule.max_increase or 0) > 4:
        return "max_increase is a share, such as 0.2 for 20%. Give at most 4."
    return None


def check_rule(rule: HarvestRule, where: str) -> None:
    if problem := _problem(rule):
        raise InputError(f"{where}: {problem}")
