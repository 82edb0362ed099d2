"""The reference points in force. A point given to any command is as if given to `refpoints`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayeshom.advice.assumptions.agreed import Standing, provisional_in_words
from bayeshom.advice.assumptions.basis import Basis
from bayeshom.advice.assumptions.choices import require_scale_of_f
from bayeshom.advice.refpoints.points import Derivation, middle
from bayeshom.errors import InputError
from bayeshom.studies.study import Study

NAMES = {"fmsy": "FMSY", "fpa": "Fpa", "flim": "Flim", "blim": "Blim", "btrigger": "Btrigger"}
# What each point or choice of fleets goes into.
_DEPENDANTS = {
    "fmsy": (),
    "fpa": ("fmsy",),
    "btrigger": ("fpa", "fmsy"),
    "flim": ("fpa", "fmsy"),
    "blim": ("btrigger", "flim", "fpa", "fmsy"),
    "fleets": ("flim", "fpa", "fmsy"),
    "bycatch": ("flim", "fpa", "fmsy"),
    "split": ("flim", "fpa", "fmsy"),
    "weighted_f": ("flim", "fpa", "fmsy"),
    "bpa": ("blim", "btrigger", "flim", "fpa", "fmsy"),
}
# Points that only a forecast's rows use, each with its name and the point that it goes with.
_FURTHER = {
    "fmsy_lower": ("FMSY lower", "FMSY"),
    "fmsy_upper": ("FMSY upper", "FMSY"),
    "bpa": ("Bpa", "Blim"),
}
_OF_FLEETS = ("fleets", "bycatch", "split", "weighted_f")
_LEAST_SHARE = 0.01
Derive = Callable[[Mapping[str, Any]], Derivation]


class InForce(NamedTuple):
    points: dict[str, float]  # by their names in tables
    standing: Standing
    findings: list[str]
    anew: Derivation | None = None  # if the points were worked out here, and not taken from a study


def options_of(study: Study | None) -> dict[str, Any]:
    """Those that `refpoints` was given."""
    if study is None:
        return {}
    if not isinstance(study, Study) or study.kind != "refpoints":
        raise InputError("refpoints takes the result of refpoints(). Give that, or leave it out.")
    if reason := study.options.get("superseded"):
        raise InputError(
            f"These reference points follow an earlier rule that is not safe: {reason}. Run "
            "refpoints again, with --force."
        )
    return dict(study.options)


def with_fleets_of(recorded: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Reference points hold for certain fleets, so those come with their `recorded` options."""
    return {key: recorded[key] for key in _OF_FLEETS if key in recorded} | dict(given)


def choices(given: Mapping[str, Any], study: Study | None) -> dict[str, Any]:
    """The options of `refpoints` that a command's own options and its study amount to."""
    return options_of(study) | {key: given[key] for key in _DEPENDANTS if key in given}


def changes_points(given: Mapping[str, Any]) -> bool:
    """Whether a command's own options set a point, or the fleets that points depend on."""
    return any(key in given for key in _DEPENDANTS)


def fleet_choices(basis: Basis) -> dict[str, Any]:
    choices = {"fleets": basis.fleets} | ({} if basis.with_bycatch else {"bycatch": False})
    if basis.weighted_f or (basis.stock.has_other_f and basis.is_f_scale_stated):
        choices["weighted_f"] = basis.weighted_f
    return choices | ({"split": dict(basis.split)} if basis.split else {})


def points_in_force(
    basis: Basis,
    wanted: Sequence[str],
    given: Mapping[str, Any],
    study: Study | None,
    derive: Derive | None,
) -> InForce:
    """Without `derive`, none can be worked out."""
    require_scale_of_f(basis, given)
    values = {key: float(given[key]) for key in wanted if key in given}
    missing = [key for key in wanted if key not in given]
    findings = []
    fp05 = np.nan
    if study is not None:
        table = study.table.set_index("point").value
        stale = _stale(basis, missing, given, study)
        if stale and derive is None:
            raise InputError(
                "These reference points come from another fit, so they cannot be worked out again "
                f"for the points or fleets given here. Give {', '.join(stale)} too, or run "
                "refpoints on this fit."
            )
        values |= {key: table.get(NAMES[key], np.nan) for key in missing if key not in stale}
        fp05 = table.get("Fp05", np.nan) if {"fmsy", "fpa"} & set(missing) else np.nan
        missing = stale
        if stale:
            recorded = ", ".join(study.options) or "none"
            findings.append(
                f"{', '.join(NAMES[key] for key in stale)}: worked out again, as the saved ones "
                "are for other fleets or other given points. The options are those that refpoints "
                f"recorded ({recorded}), and otherwise its defaults."
            )
        elif derive is None:
            findings.append(f"Points that were not given here come from: {study.title}.")
    derivation = derive(choices(given, study) | fleet_choices(basis)) if derive else None
    if missing and derivation:
        values |= {key: derivation.value(key) for key in missing}
        if {key for key in missing if not getattr(derivation.options, key)} & {"fmsy", "fpa"}:
            fp05 = derivation.fp05.value
    if derivation and "blim" in wanted:
        findings += assumed_type(derivation)
    points = {NAMES[key]: float(values[key]) for key in wanted if values.get(key, np.nan) >= 0}
    standing = Standing.of(points, derivation.options.model_dump()) if derivation else Standing()
    findings = [*provisional_in_words(standing.provisional), *findings, *cautions(points, fp05)]
    findings += of_wrong_unit(basis, points)
    if study:
        is_anew = bool(missing) or any(table.get(name) != own for name, own in points.items())
    else:  # an FMSY that was given brings no range of ours
        is_anew = "FMSY" in standing.provisional
    return InForce(points, standing, findings, derivation if is_anew else None)


def further_points(
    in_force: InForce, options: Mapping[str, Any], study: Study | None
) -> dict[str, float]:
    """Bpa and the range of FMSY, as `options` state them, or else as they were found beside
    the very points that are in force."""
    table = dict(study.table.set_index("point").value) if study else {}
    if in_force.anew:
        table = {name: middle(point.value) for name, point in in_force.anew.points().items()}
    found = {}
    for key, (name, beside) in _FURTHER.items():
        if isinstance(options.get(key), int | float):
            found[name] = float(options[key])
        elif table.get(name, np.nan) > 0 and table[beside] == in_force.points.get(beside):
            found[name] = float(table[name])
    fmsy = in_force.points.get("FMSY", np.nan)
    if found.get("FMSY lower", 0) > fmsy or found.get("FMSY upper", np.inf) < fmsy:
        raise InputError(
            f"fmsy_lower and fmsy_upper must lie about the FMSY of {fmsy:g}. Correct them."
        )
    return found


def _stale(
    basis: Basis, missing: Sequence[str], given: Mapping[str, Any], study: Study
) -> list[str]:
    """The study's points that do not belong with what was given."""
    options = options_of(study)
    table = study.table.set_index("point").value
    changed = [key for key in NAMES if key in given and given[key] != table.get(NAMES[key])]
    if basis.fleets != options.get("fleets", "all"):
        changed.append("fleets")
    if basis.directed and basis.with_bycatch != options.get("bycatch", True):
        changed.append("bycatch")
    if basis.weighted_f != options.get("weighted_f", False):
        changed.append("weighted_f")
    if "bpa" in given and given["bpa"] != table.get("Bpa"):
        changed.append("bpa")
    own = basis.split or {}
    theirs = options.get("split", {})
    if not all(np.isclose(own.get(name, 0), theirs.get(name, 0)) for name in {*own, *theirs}):
        changed.append("split")
    affected = {key for cause in changed for key in _DEPENDANTS[cause]}
    return [key for key in missing if key in affected and key not in options]


def assumed_type(derivation: Derivation) -> list[str]:
    if not derivation.assumes_stock_type:
        return []
    return [
        f"Blim is the {derivation.blim.why}. To choose another type, give refpoints a stock_type."
    ]


def of_wrong_unit(basis: Basis, points: Mapping[str, float]) -> list[str]:
    highest = np.median(basis.stock.size.max(axis=1))
    return [
        f"Warning: {name} is under {_LEAST_SHARE:.0%} of the largest stock seen. Is it in tonnes?"
        for name in ("Blim", "Btrigger")
        if points.get(name, np.inf) < _LEAST_SHARE * highest
    ]


def cautions(points: Mapping[str, float], fp05: float) -> list[str]:
    found = []
    if fp05 == 0:
        found.append(
            "Warning: even without fishing, the long-term risk of falling below Blim is above 5%. "
            "No F above zero is precautionary with this Blim."
        )
    elif points.get("FMSY", np.nan) > fp05:
        found.append("Warning: FMSY is above Fp05, so its long-term risk is above 5%.")
    pairs = [("Blim", "Btrigger"), ("FMSY", "Flim")]
    if points.get("Fpa") != fp05:  # Fp05 has the rule's protection, so it may well be above Flim
        pairs += [("FMSY", "Fpa"), ("Fpa", "Flim")]
    for low, high in pairs:
        if points.get(low, np.nan) > points.get(high, np.nan):
            found.append(f"Warning: {low} is above {high}.")
    return found
