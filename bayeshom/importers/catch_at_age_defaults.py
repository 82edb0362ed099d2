"""What a new catch-at-age folder assumes where a user's files are silent, for any species."""

from typing import Any

import numpy as np
import pandas as pd

_BLOCK_YEARS = 5
_SHARE_BEFORE_FLAT = 0.75  # of the catch by weight

# Without autocorrelation, a run of poor years in a falling stock passes for a low steepness.
MODEL = {"autocorrelated_recruitment": True, "sampler": {"target_accept": 0.95}}
INDEX = {"cv": 0.1, "added_variance": True}
COMPOSITION = {"composition": "logistic_normal"}

_FISHED = {"distribution": "LogNormal", "median": 0.3, "sigma": 0.8, "unit": "per year"}
PRIORS: dict[str, dict[str, Any]] = {
    "initial_f": _FISHED | {"reason": "Weak: the stock was fished before the data begin"},
    "mean_f": _FISHED | {"reason": "Weak: from light to very heavy fishing"},
    "steepness": {
        "distribution": "Beta",
        "mean": 0.75,
        "sd": 0.15,
        "bounds": [0.2, 1],
        "unit": "share of unfished recruitment",
        "reason": "Spans the values found for most bony fish",
    },
    "fleet_change_sd": {
        "fixed": 0.4,
        "unit": "change in log selectivity",
        "reason": "From one block to the next, an age's selectivity may halve or double",
    },
}


def fishery(tonnes: pd.DataFrame, is_caught: pd.Series) -> dict[str, Any]:
    """The fleet's settings, from its catch by year and age, and the ages that it ever caught."""
    years = tonnes.index
    ages = tonnes.columns
    share = tonnes.div(tonnes.sum(axis=1), axis=0).mean().cumsum()
    first = int(min(ages[np.argmax(is_caught)], ages[-3]))
    flat = np.clip(ages[np.argmax(share >= _SHARE_BEFORE_FLAT)], first + 1, ages[-2])
    starts = range(years[-1] + 1 - _BLOCK_YEARS, years[0] + _BLOCK_YEARS - 1, -_BLOCK_YEARS)
    return {
        "ages": [first, int(ages[-1])],
        "cv": 0.05,
        **COMPOSITION,
        "flat_from_age": int(flat),
        "block_starts": sorted(starts),
    }


def survey(first: int, last: int, fleet: dict[str, Any]) -> dict[str, Any]:
    """The settings of a survey at age. It levels off where the fishery does."""
    flat = fleet["flat_from_age"]
    level = {"flat_from_age": flat} if first < flat < last else {}
    return {"measure": "numbers", "ages": [first, last], **COMPOSITION, **level}


def listed(fleet: dict[str, Any]) -> list[str]:
    """The choices in words, each with the place to change it."""
    return [
        f"The fishery catches ages {fleet['ages'][0]} and older (ages in model.toml).",
        f"Selectivity is flat from age {fleet['flat_from_age']}, by which "
        f"{_SHARE_BEFORE_FLAT:.0%} of the catch's weight is taken (flat_from_age in model.toml).",
        f"The fishery's may change every {_BLOCK_YEARS} years (block_starts in model.toml, and "
        "the prior fleet_change_sd). A survey's is constant in time.",
        f"The files give no errors. The catch has a CV of {fleet['cv']}; a survey has "
        f"{INDEX['cv']}, and more that is estimated; and the weight of each set of ages is "
        "estimated (cv, added_variance and composition in model.toml).",
        "Steepness, the autocorrelation of recruitment, and F before the first year are estimated "
        "under weak priors (priors/default.toml).",
    ]
