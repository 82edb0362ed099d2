"""The priors on depletion of a new production model."""

from typing import Any, NamedTuple

import pandas as pd

from bayeshom.errors import InputError

# A fishery is new if the mean catch of so many first years is under this share of the largest.
_FIRST_YEARS, _NEAR_ZERO = 3, 0.2
_SHARE_OF_K = "share of carrying capacity"


class KnownDepletion(NamedTuple):
    """Biomass over carrying capacity, with a 95% chance of lying in that range."""

    year: int
    low: float
    high: float


def _first_depletion(catch: pd.Series) -> tuple[dict[str, Any], str]:
    """Its prior, and the words for it."""
    share = catch.iloc[:_FIRST_YEARS].mean() / (catch.max() or 1)
    if share < _NEAR_ZERO:
        median, sigma, fishery = 0.9, 0.2, "new"
    else:
        median, sigma, fishery = 0.5, 0.3, "already developed"
    reason = (
        f"The first {_FIRST_YEARS} catches average {share:.0%} of the largest, so the fishery is "
        f"taken as {fishery} in {catch.index[0]}"
    )
    prior = {"distribution": "LogNormal", "median": median, "sigma": sigma}
    words = (
        f"{reason}: initial_depletion has a median of {median} of carrying capacity, with a log SD "
        f"of {sigma}."
    )
    return prior | {"unit": _SHARE_OF_K, "reason": reason}, words


def _known(depletion: KnownDepletion, years: pd.Index) -> dict[str, Any]:
    year, low, high = depletion
    if year not in years[1:] or not 0 < low < high <= 1:
        raise InputError(
            f"--depletion needs a year in {years[1]}-{years[-1]}, and a range of shares of "
            f"carrying capacity above 0 and up to 1, as in --depletion {years[-1]}=0.2,0.6."
        )
    prior = {"distribution": "LogNormal", "range": [low, high]}
    return {f"depletion_{year}": prior | {"unit": _SHARE_OF_K, "reason": "As given to init"}}


def depletion_priors(
    catch: pd.Series, known: KnownDepletion | None
) -> tuple[dict[str, Any], list[str]]:
    """The entries for priors/default.toml, and what the user should know of that file."""
    first, about_first = _first_depletion(catch)
    priors = {"initial_depletion": first} | (_known(known, catch.index) if known else {})
    review = (
        "The prior of intrinsic_growth suits a long-lived pelagic fish. Review both priors in "
        "priors/default.toml."
    )
    return priors, [about_first, review]
