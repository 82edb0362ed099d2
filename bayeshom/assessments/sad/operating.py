"""The operating model for the paper's second phase of simulation tests.

It shares no equation with the estimator, on purpose: a mistake in one must not hide in the other.
It runs forwards under Baranov's equation. The paper gives its F levels and fecundity scenarios;
the other figures here are ours, of the size seen in western horse mackerel.
"""

from functools import partial
from typing import Any

import numpy as np

from bayeshom.io.table import Table
from bayeshom.modelling.declaration import Scenario

_MEAN_RECRUITS, _RECRUITMENT_SD, _STRONG_YEAR_CLASS = 3e6, 0.6, 15.0
_F_SD, _LATE_YEARS = 0.2, 10
_CATCH_SD, _PLUS_GROUP_SD, _EGG_SD = 0.2, 0.5, 0.2
_INTERCEPT, _SLOPE, _REALIZED = 0.829, 1.485, 1.847  # the centres of the bundled priors


def simulate(
    definition: Any,
    rng: np.random.Generator,
    f: float,
    trend: float = 0.0,
    cv: float = 0.0,
    late_recruits: float = 1.0,
) -> tuple[dict[str, Table], dict[str, np.ndarray]]:
    """Simulated catches and egg surveys for the model's years, ages and biology, and the truth."""
    s = definition.settings
    inputs = definition.inputs
    years = inputs.coords["year"]
    ages = inputs.coords["age"]
    biology = inputs.arrays
    m, weight, mature = (biology[n] for n in ("natural_mortality", "stock_weight", "maturity"))
    selectivity = 1 / (1 + np.exp(-1.5 * (ages - ages[0] - 1.5)))
    fishing = f * np.exp(rng.normal(0, _F_SD, (len(years), 1))) * selectivity
    z = fishing + m

    def recruits(count: int) -> np.ndarray:
        return _MEAN_RECRUITS * np.exp(rng.normal(0, _RECRUITMENT_SD, count))

    numbers = np.zeros(z.shape)
    usual = f * selectivity + m[0]
    numbers[0] = recruits(len(ages)) * np.exp(-np.r_[0, np.cumsum(usual[:-1])])
    numbers[0, -1] /= 1 - np.exp(-usual[-1])
    numbers[1:, 0] = recruits(len(years) - 1)
    numbers[np.isin(years - ages[0], s.targeted_cohorts), 0] = _STRONG_YEAR_CLASS * _MEAN_RECRUITS
    numbers[-_LATE_YEARS:, 0] *= late_recruits
    for y in range(1, len(years)):
        alive = numbers[y - 1] * np.exp(-z[y - 1])
        numbers[y, 1:] = alive[:-1]
        numbers[y, -1] += alive[-1]

    error = np.where(ages == ages[-1], _PLUS_GROUP_SD, _CATCH_SD)
    catch = numbers * fishing / z * (1 - np.exp(-z)) * np.exp(rng.normal(0, error, z.shape))
    before = fishing * biology["f_before_spawning"] + m * biology["m_before_spawning"]
    spawners = numbers * mature * weight * np.exp(-before)
    potential = _INTERCEPT + _SLOPE * weight
    per_female = (numbers * mature * potential).sum(axis=1) / (numbers * mature).sum(axis=1)
    q = (
        _REALIZED
        / per_female[years == s.fecundity_year]
        * (1 + trend) ** (years - s.fecundity_year)
    )
    q = q * np.exp(rng.normal(0, np.sqrt(np.log(1 + cv**2)), len(years)))
    eggs = q * (spawners * potential).sum(axis=1) * s.female_share / 1000
    surveyed = inputs.series_named("egg").years
    counts = eggs[surveyed - years[0]] * np.exp(rng.normal(0, _EGG_SD, len(surveyed)))
    tables = {
        "catch_numbers": Table.of(catch, years, ages, "simulated catch"),
        "eggs": Table.of(counts, surveyed, ["eggs"], "simulated egg surveys"),
    }
    in_fbar = (ages >= s.fbar_ages[0]) & (ages <= s.fbar_ages[1])
    truth = {
        "ssb": spawners.sum(axis=1),
        "recruitment": numbers[:, 0],
        "fbar": fishing[:, in_fbar].mean(axis=1),
        "fecundity": q * per_female,
        "realized_fecundity": (q * per_female)[years == s.fecundity_year][0],
        "fecundity_intercept": np.array(_INTERCEPT),
        "fecundity_slope": np.array(_SLOPE),
    }
    return tables, truth


SCENARIOS = {
    "low-f": Scenario(partial(simulate, f=0.05), "F of 0.05"),
    "high-f": Scenario(partial(simulate, f=0.4), "F of 0.4"),
    "weak-recruitment": Scenario(
        partial(simulate, f=0.05, late_recruits=0.5), "recruitment halved in the last ten years"
    ),
    "fecundity-trend": Scenario(
        partial(simulate, f=0.05, trend=0.02), "realized fecundity rises by 2% a year"
    ),
    "random-fecundity": Scenario(
        partial(simulate, f=0.05, cv=0.3), "realized fecundity varies with a CV of 0.3"
    ),
}
