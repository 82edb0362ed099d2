"""Which parameter each age or observation takes, by name. An empty name means none."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bayeshom.assessments.sam.settings import (
    TOTALS,
    Cells,
    Fleet,
    Gear,
    Multiplier,
    Settings,
    Survey,
)
from bayeshom.io.ranges import as_text, numbers_in
from bayeshom.modelling.declaration import Series

ByAge = dict[int, str]


def groups_of(groups: Any) -> list[list[int]]:
    """The ages of each group that is written out."""
    parts = groups.values() if isinstance(groups, dict) else groups
    return [numbers_in(part) for part in parts] if isinstance(groups, list | dict) else []


def all_but_oldest_apart(ages: Sequence[int]) -> list[int | str]:
    return [*ages[:-2], as_text(list(ages[-2:]))]


def names_by_age(prefix: str, owner: str, groups: Any, ages: Sequence[int]) -> ByAge:
    if isinstance(groups, dict):
        return {age: f"{prefix}_{n}" for n, part in groups.items() for age in numbers_in(part)}
    if isinstance(groups, list) and len(groups) > 1:
        return {a: f"{prefix}_{owner}_{as_text(g, '_')}" for g in groups_of(groups) for a in g}
    name = f"{prefix}_{groups if isinstance(groups, str) else owner}"
    own = [] if groups is False else (groups_of(groups) or [list(ages)])[0]
    return dict.fromkeys(own, name)


def f_groups(settings: Settings, fleet: Fleet) -> list[list[int]]:
    """The ages of each state of log F."""
    return groups_of(fleet.f_ages or all_but_oldest_apart(settings.ages_of(fleet)))


def f_sds(settings: Settings, name: str) -> list[str]:
    """A state has the SD of its youngest age."""
    fleet = settings.fleets[name]
    names = names_by_age("sigma_f", name, fleet.f_sd, settings.ages_of())
    return [names.get(group[0], "") for group in f_groups(settings, fleet)]


def process_sds(settings: Settings) -> list[str]:
    older = settings.ages_of()[1:]
    names = names_by_age("sigma", "survival", settings.survival_sd, older)
    return ["sigma_recruitment", *(names.get(age, "") for age in older)]


def periods(settings: Settings, years: np.ndarray) -> list[str]:
    breaks = sorted(settings.recruitment_breaks)
    labels = [f"_to_{year}" for year in breaks] + [f"_after_{breaks[-1]}" if breaks else ""]
    return [f"recruitment_level{labels[i]}" for i in np.searchsorted(breaks, years)]


def sds_by_age(settings: Settings, name: str) -> ByAge:
    return names_by_age("sigma", name, settings.gears[name].sd, settings.ages_of())


def ages_in(settings: Settings, series: Series) -> np.ndarray:
    return np.full(len(series.years), settings.ages[0]) if series.bins is None else series.bins


def at_cells(series: Series, cells: np.ndarray) -> Series:
    """The series at other cells, each a row of year and age."""
    years, ages = cells.T
    return replace(series, years=years, bins=None if series.bins is None else ages)


def unobserved(settings: Settings, series: Series, years: np.ndarray) -> Series:
    """The series at the cells of those years, and of its own ages, that have no observation."""
    ages = ages_in(settings, series)
    missing = set(product(years, np.unique(ages))) - set(zip(series.years, ages, strict=True))
    return at_cells(series, np.array(sorted(missing), int).reshape(-1, 2))


def gaps(settings: Settings, series: Series) -> list[str]:
    """The correlation across each gap between the series' ages."""
    ages = ages_in(settings, series)
    groups = settings.gears[series.name].correlation_gaps
    younger = range(ages.min(), ages.max())
    names = names_by_age("correlation", series.name, groups, younger)
    return [names.get(age, "") for age in younger]


def covers(cells: Cells, years: np.ndarray, ages: np.ndarray) -> np.ndarray:
    is_in = np.isin(years, numbers_in(cells.years))
    return is_in if cells.ages is None else is_in & np.isin(ages, numbers_in(cells.ages))


def _multipliers(prefix: str, entries: list[Multiplier], years: Any, ages: Any) -> np.ndarray:
    names = np.full(len(years), "", object)
    for entry in entries:
        parts = (as_text(numbers_in(n), "_") for n in (entry.years, entry.ages) if n is not None)
        own = entry.name or "_".join(map(str, parts))
        names[covers(entry, years, ages)] = f"{prefix}_{own}"
    return names


class Keys(NamedTuple):
    """For each observation of a series."""

    sd: np.ndarray
    link: np.ndarray
    extra_sd: np.ndarray
    q: np.ndarray
    power: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, settings: Settings, series: Series, is_known: Any, is_weighted: Any) -> "Keys":
        """A known variance stands alone. A weight rules out the rest, and an extra SD the link."""
        name = series.name
        ages = ages_in(settings, series)
        gear: Gear = settings.gears[name]
        none = np.full(len(ages), "", object)

        def by_cell(prefix: str, groups: Any) -> np.ndarray:
            names = names_by_age(prefix, name, groups, settings.ages_of())
            return np.array([names.get(age, "") for age in ages], object)

        is_given = is_known | is_weighted
        extra = _multipliers(f"extra_sd_{name}", gear.extra_sd, series.years, ages)
        link = np.where(is_given | (extra != ""), "", by_cell("link", gear.variance_link))
        errors = np.where(is_known, "", by_cell("sigma", gear.sd)), link
        errors_and_extra = *errors, np.where(is_given, "", extra)
        if not isinstance(gear, Survey):
            scale = _multipliers("catch_scale", settings.catch_scaling, series.years, ages)
            return cls(*errors_and_extra, none, none, scale)
        if gear.measure in TOTALS:
            return cls(*[none] * 6)
        usual = all_but_oldest_apart(settings.ages_of(gear)) if series.bins is not None else None
        return cls(
            *errors_and_extra, by_cell("q", gear.q or usual), by_cell("power", gear.power), none
        )
