"""What a gear takes or sees of the fish: in a fit, on tensors, and in years to come, on arrays."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from bayeshom.assessments.ss3.constants import ADDED_TO_MOMENTS
from bayeshom.assessments.ss3.samples import Sampled
from bayeshom.assessments.ss3.selectivity import Gears
from bayeshom.assessments.ss3.settings import Selectivity
from bayeshom.io.ss3.tables import subseason_of
from bayeshom.modelling.declaration import Series
from bayeshom.population.arrays import concatenate, where
from bayeshom.population.mortality import Mortality

OF_FISH = ("numbers", "biomass")  # the measures of an index that a gear's selectivity acts on
_FLAT = Selectivity()


@dataclass(frozen=True)
class Design:
    """When and how a series was sampled. Each array has a value for each sample."""

    gear: str
    years: np.ndarray
    dates: np.ndarray  # NaN for the whole year
    first_bin: np.ndarray  # of the lengths that were sampled
    last_bin: np.ndarray
    ageing: np.ndarray  # the position of its key among the ageing errors

    @classmethod
    def of(cls, series: Series) -> "Design":
        assert series.dates is not None
        assert series.design is not None
        return cls(series.gear, series.years, series.dates, *series.design)

    def take(self, rows: Any) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)[1:]})


def by_group(groups: np.ndarray, rows_of: Callable[[int, np.ndarray], Any]) -> Any:
    """Rows that are worked out a group at a time, in their own order."""
    members = {int(group): np.flatnonzero(groups == group) for group in np.unique(groups)}
    order = np.argsort(np.concatenate(list(members.values())))
    return concatenate([rows_of(group, rows) for group, rows in members.items()])[order]


def _length_selectivity(gears: Gears, gear: str, is_caught: bool = False) -> Any:
    """None if it is flat. An index of spawners or recruits turns it off for all of its samples."""
    own = gears.biology.settings.gears[gear]
    applies = is_caught or own.index.measure in (*OF_FISH, "f")
    return (
        gears.selectivity(gear, "length") if applies and own.length_selectivity != _FLAT else None
    )


def selected(gears: Gears, design: Design, per_length: Any = None, is_caught: bool = False) -> Any:
    """As sample × sex × age: selectivity at age × Σ key × selectivity at length × `per_length`.

    The sum is over the sampled lengths. `per_length`, such as weight, has a row for each sex.
    """
    biology = gears.biology
    settings = biology.settings
    blocks = gears.blocks_of(design.gear, design.years)
    at_age = gears.selectivity(design.gear, "age")[blocks][:, None, :]
    at_length = _length_selectivity(gears, design.gear, is_caught)
    bins = np.arange(len(settings.growth.length_bins) if settings.growth else 1)
    has_ranges = design.first_bin.any() or (design.last_bin < bins[-1]).any()
    if at_length is None and per_length is None and not has_ranges:
        return at_age * np.ones((settings.sexes, 1))

    # Many samples are alike in all that the sum depends on.
    blocks = blocks * (at_length is not None)
    each = [
        subseason_of(design.dates, settings.subseasons),
        blocks,
        design.first_bin,
        design.last_bin,
    ]
    (subseasons, blocks, first, last), kind = np.unique(each, axis=1, return_inverse=True)
    weights = 1.0 * ((bins >= first[:, None]) & (bins <= last[:, None]))
    if at_length is not None:
        weights = weights * at_length[blocks]

    def summed(subseason: int, rows: np.ndarray) -> Any:
        key = biology.length_keys[subseason]
        key = key if per_length is None else key * per_length[:, None, :]
        sums = weights[rows] @ key.reshape((-1, len(bins))).T
        return sums.reshape((len(rows), settings.sexes, len(biology.ages)))

    return at_age * by_group(subseasons, summed)[kind]


def selected_weight(gears: Gears, design: Design, is_caught: bool = False) -> Any:
    biology = gears.biology
    if not biology.settings.has_weight_tables:
        return selected(gears, design, biology.weight_at_length, is_caught)
    rows = design.years - biology.values.coords["year"][0]
    return selected(gears, design, None, is_caught) * biology.weight_in(design.gear)[rows]


def whole_years(gears: Gears, gear: str, years: np.ndarray) -> Design:
    growth = gears.biology.settings.growth
    zeros = np.zeros(len(years), int)
    last_bin = len(growth.length_bins) - 1 if growth else 0
    return Design(gear, years, np.full(len(years), np.nan), zeros, zeros + last_bin, zeros)


class Removal(NamedTuple):
    """A fleet's tables by year, sex and age."""

    selectivity: Any
    selected_weight: Any
    selected_value: Any  # whichever of those two its catch is counted in

    @classmethod
    def of(cls, gears: Gears, fleet: str) -> "Removal":
        design = whole_years(gears, fleet, gears.biology.values.coords["year"])
        selectivity = selected(gears, design, is_caught=True)
        weight = selected_weight(gears, design, is_caught=True)
        in_tonnes = gears.biology.settings.fleets[fleet].catch_unit == "tonnes"
        return cls(selectivity, weight, weight if in_tonnes else selectivity)


def available(gears: Gears, design: Design, numbers: Any, mortality: Mortality, rows: Any) -> Any:
    """The fish that each sample is taken from. `rows` are the samples' rows in those tables.

    They are N exp(-Z t) at a date t, or N (1 - exp(-Z)) / Z over the whole year.
    """
    biology = gears.biology
    is_dated = ~np.isnan(design.dates)
    fish = (numbers * mortality.caught_per_f)[rows]
    if is_dated.any():
        then = Mortality(mortality.total[rows], 0.0)
        at_date = numbers[rows] * then.alive_at(np.nan_to_num(design.dates)[:, None, None])
        fish = at_date if is_dated.all() else where(is_dated[:, None, None], at_date, fish)
    subseasons = subseason_of(design.dates, biology.settings.subseasons)
    return fish * np.array([biology.is_settled(each) for each in subseasons])[:, None, :]


def per_fish(gears: Gears, design: Design) -> Any:
    """What one fish adds to an index of numbers or of biomass."""
    measure = gears.biology.settings.gears[design.gear].index.measure
    return selected_weight(gears, design) if measure == "biomass" else selected(gears, design)


def counted(gears: Gears, design: Design, fish: Any) -> Any:
    """Such an index, before its catchability."""
    return (fish * per_fish(gears, design)).sum(axis=(1, 2))


def at_length(gears: Gears, design: Design, fish: Any, edges: np.ndarray) -> Any:
    """As sample × sex × bin of the data, whose end bins take all the fish beyond them."""
    biology = gears.biology
    blocks = gears.blocks_of(design.gear, design.years)
    fish = fish * gears.selectivity(design.gear, "age")[blocks][:, None, :]

    def spread_out(subseason: int, rows: np.ndarray) -> Any:
        key = biology.length_keys[subseason]
        sexes = range(biology.settings.sexes)
        return concatenate([(fish[rows][:, s] @ key[s])[:, None] for s in sexes], axis=1)

    numbers = by_group(subseason_of(design.dates, biology.settings.subseasons), spread_out)
    if (selectivity := _length_selectivity(gears, design.gear)) is not None:
        numbers = numbers * selectivity[blocks][:, None, :]
    bin_of = np.maximum(np.searchsorted(edges, biology.growth.length_bins, side="right") - 1, 0)
    return summed_into(numbers, bin_of, len(edges))


def summed_into(table: Any, bin_of: np.ndarray, bins: int) -> Any:
    """Along the last axis, where `bin_of` says which bin each column goes to."""
    joins = np.bincount(bin_of, minlength=bins)
    if (joins == 1).all():
        return table
    firsts = np.cumsum(joins) - joins
    runs = np.split(np.arange(bins), np.flatnonzero((joins[1:] != 1) | (joins[:-1] != 1)) + 1)
    parts = []
    for run in runs:
        columns = table[..., firsts[run[0]] : firsts[run[-1]] + joins[run[-1]]]
        parts.append(columns if joins[run[0]] == 1 else columns.sum(axis=-1, keepdims=True))
    return concatenate(parts, axis=-1)


def as_read(gears: Gears, design: Design, by_age: Any) -> Any:
    """From sample × sex × true age to sample × sex × the bin of the age that is read."""
    values = gears.biology.values
    settings = gears.biology.settings

    def misread(key: int, rows: np.ndarray) -> Any:
        if (exact := values.data("exact_reading")[key])[0] >= 0:
            return summed_into(by_age[rows], exact, len(settings.age_bins))
        read = by_age[rows].reshape((-1, settings.oldest_age + 1)) @ values.data("ageing")[key]
        return read.reshape((len(rows), settings.sexes, len(settings.age_bins)))

    return by_group(design.ageing, misread)


def of_sexes(table: Any, sexes: str) -> Any:
    """From sample × sex × bin to the columns of a table of those sexes."""
    match sexes:
        case "female":
            return table[:, 0]
        case "male":
            return table[:, 1]
        case "sexed":
            return concatenate([table[:, 0], table[:, 1]], axis=1)
    return table.sum(axis=1)


def composition(gears: Gears, design: Design, fish: Any, sampled: Sampled) -> Any:
    """The fish in each sample, by the columns of its table."""
    if sampled.what == "lengths":
        by_sex = at_length(gears, design, fish, np.unique(np.asarray(sampled.series.bins)))
    else:
        by_sex = as_read(gears, design, fish * selected(gears, design))
    return of_sexes(by_sex, sampled.sexes)


def length_at_age(
    gears: Gears, design: Design, fish: Any, sexes: str, bins: np.ndarray
) -> tuple[Any, Any]:
    """The mean and SD of the lengths of the fish that are read as each sample's age bin."""
    lengths = gears.biology.lengths[None, :]

    def moment(power: int) -> Any:
        read = as_read(gears, design, fish * selected(gears, design, lengths**power))
        return of_sexes(read, sexes)[np.arange(len(bins)), bins] + ADDED_TO_MOMENTS

    count = moment(0)
    mean = moment(1) / count
    variance = moment(2) / count - mean**2
    return mean, np.sqrt(where(variance > 0, variance, ADDED_TO_MOMENTS**2)) + ADDED_TO_MOMENTS
