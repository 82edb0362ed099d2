"""The exception that users see, and the limits that raise it."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches

LIMITS = {
    "bytes in a file": 20_000_000,
    "bytes in an unpacked workbook": 100_000_000,
    "bytes in unpacked R data": 300_000_000,
    "items in R data": 2_000_000,
    "levels in R data": 200,
    "prior files": 1_000,
    "bytes of prior files": 20_000_000,
    "components": 20,
    "covariates": 20,
    "observations to value": 100,
    "fits in an ensemble": 100,
    "quantiles": 100,
    "rows": 200_000,
    "rows for FLR": 10_000_000,
    "columns": 500,
    "cells": 2_000_000,
    "years": 1_000,
    "steps": 5_000,
    "ages": 100,
    "fleets": 100,
    "chains": 64,
    "draws in all": 200_000,
    "warm-up draws": 100_000,
    "starts": 1_000,
    "replicates": 100_000,
    "refits": 10_000,
    "refits in the loop": 2_000_000,
    "runs of a rule": 1_000,
    "simulated values": 200_000_000,
    "workers": 256,
}


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cure."""


class SurroundingsError(InputError):
    """A run has failed for want of a module, memory or a worker, and not because of its model."""


def refuse_options(options: Mapping[str, object], reason: str) -> None:
    """Refuse those that were given, as they would have no effect. None is not given."""
    given = [name for name, value in options.items() if value is not None]
    if given:
        others = f", and also {', '.join(given[1:])}" if given[1:] else ""
        raise InputError(f"{given[0]} does not apply: {reason}. Remove it{others}.")


def unknown(what: str, name: object, valid: Iterable[object], where: str = "") -> InputError:
    """The error for a name that is not among the valid ones."""
    names = [str(v) for v in valid]
    folded = {valid.casefold(): valid for valid in names}
    close = get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" Did you mean '{folded[close[0]]}'?" if close else ""
    prefix = f"{where}: " if where else ""
    listed = ("; " if any("," in each for each in names) else ", ").join(names) or "none"
    return InputError(f"{prefix}unknown {what} '{name}'.{hint} Valid names: {listed}.")


def look_up[T](what: str, name: str, choices: Mapping[str, T], where: str = "") -> T:
    """The choice of that name, in any letter case."""
    for key, value in choices.items():
        if key.casefold() == name.casefold():
            return value
    raise unknown(what, name, choices, where)


def check_limit(what: str, count: int, where: str = "", least: int = 0) -> None:
    """Refuse a size far beyond real use, before any memory is spent on it."""
    if not least <= count <= LIMITS[what]:
        prefix = f"{where}: " if where else ""
        raise InputError(
            f"{prefix}{count:,} {what} is outside the limit: use {least} to {LIMITS[what]:,}."
        )
