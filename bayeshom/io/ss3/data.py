"""Stock Synthesis's data file, as it stands."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayeshom.errors import check_limit
from bayeshom.io.ss3.stream import InputFile, Row
from bayeshom.io.table import label

_FISHERY, _BYCATCH, _SURVEY, _PREDATOR = 1, 2, 3, 4
_WHOLE_YEAR = 11.9  # months
_FIRST_EDGE = 0.001  # in place of a length of zero
# A column of one of these names would be read as something other than a fleet's catch.
_RESERVED = r"years?|yr|time|age|length|notes?|comments?|remarks?|(male_)?stock|\d+"


class FleetLine(NamedTuple):
    name: str
    is_fishery: bool
    samples_whole_year: bool
    counts_fish: bool  # its catch is in numbers
    has_multiplier: bool
    is_predator: bool


@dataclass
class DataFile:
    """Each row of observations starts with its year, month and fleet."""

    years: np.ndarray
    seasons: int
    subseasons: int
    spawning_month: float
    sexes: int
    ssb_of_females: bool
    oldest_age: int
    areas: int
    fleets: list[FleetLine] = field(default_factory=list)
    catches: list[Row] = field(default_factory=list)
    index_kinds: list[Row] = field(default_factory=list)
    indices: list[Row] = field(default_factory=list)
    population_bins: np.ndarray = field(default_factory=lambda: np.zeros(0))
    length_controls: list[Row] = field(default_factory=list)
    length_bins: np.ndarray = field(default_factory=lambda: np.zeros(0))
    lengths: list[Row] = field(default_factory=list)
    age_bins: np.ndarray = field(default_factory=lambda: np.zeros(0))
    ageing_errors: np.ndarray = field(default_factory=lambda: np.zeros((0, 2, 1)))  # mean, SD
    age_controls: list[Row] = field(default_factory=list)
    range_method: int = 1
    ages: list[Row] = field(default_factory=list)
    mean_lengths: list[Row] = field(default_factory=list)
    environment: list[Row] = field(default_factory=list)
    has_tags: bool = False

    def fleet_of(self, row: Row, column: int) -> int:
        """Its position. A negative number is that of a row that is not fitted."""
        number = abs(row.values[column])
        if number not in range(1, len(self.fleets) + 1):
            raise row.fail(f"there is no fleet {number:g}. Check the row, and the counts above it.")
        return int(number) - 1

    @property
    def estimates_ageing_error(self) -> bool:
        return bool((self.ageing_errors[:, 1, 0] < 0).any())

    def fished_years(self, fleet: int) -> np.ndarray:
        rows = (row for row in self.catches if self.fleet_of(row, 2) == fleet)
        return self.years[np.isin(self.years, [row.values[0] for row in rows if row.values[3] > 0])]

    def initial_catches(self) -> dict[tuple[int, int], Row]:
        """By season and fleet."""
        rows = (row for row in self.catches if row.values[0] == -999 and row.values[3] > 0)
        found = {(int(row.values[1]), self.fleet_of(row, 2)): row for row in rows}
        return {key: found[key] for key in sorted(found) if self.fleets[key[1]].is_fishery}


def read_dimensions(file: InputFile) -> DataFile:
    years = file.span("years")
    seasons = file.integer("the number of seasons")
    file.refuse(seasons != 1, "seasons")
    months = file.values("the months of a season", seasons)
    file.refuse(seasons == 1 and months[0] < _WHOLE_YEAR, "a year of under 12 months")
    subseasons = file.integer("the number of subseasons")
    spawning_month = file.number("the month of spawning")
    if (sexes := file.code("the number of sexes")) not in (1, 2, -1):
        raise file.fail(f"{sexes} cannot be the number of sexes. Give 1, 2 or -1.")
    oldest_age = file.integer("the oldest age")
    check_limit("ages", oldest_age + 1, str(file.path), least=3)
    areas = file.integer("the number of areas")
    file.refuse(areas != 1, "areas")
    return DataFile(
        years, seasons, subseasons, spawning_month, abs(sexes), sexes < 0, oldest_age, areas
    )


def _free_name(name: str, fleets: list[FleetLine]) -> str:
    name = re.sub(r"/|::|\.", "_", name)
    if re.fullmatch(_RESERVED, label(name)):
        name += "_fleet"
    while label(name) in (label(fleet.name) for fleet in fleets):
        name += "_2"
    return name


def _read_fleets(file: InputFile, data: DataFile) -> None:
    count = file.integer("the number of fleets")
    check_limit("fleets", count, str(file.path), least=1)
    bycatches = 0
    for _ in range(count):
        kind, timing, _, unit, multiplier = file.values("a fleet's setting", 5)
        name = _free_name(file.word("a fleet's name"), data.fleets)
        if kind not in (_FISHERY, _BYCATCH, _SURVEY, _PREDATOR):
            raise file.fail(f"{kind:g} cannot be a fleet's type. Check the counts above it.")
        bycatches += file.refuse(kind == _BYCATCH, "bycatch fleets")
        is_predator = file.refuse(kind == _PREDATOR, "predator fleets")
        has_multiplier = file.refuse(multiplier, "catch multipliers")
        is_fishery = kind in (_FISHERY, _BYCATCH)
        data.fleets.append(
            FleetLine(
                name, is_fishery, timing < 0, is_fishery and unit == 2, has_multiplier, is_predator
            )
        )
    file.values("a bycatch fleet's setting", bycatches, 6)


def _observations(file: InputFile, what: str, width: int) -> list[Row]:
    rows = file.rows(what, width)
    for row in rows:
        file.refuse(row.values[1] < 0, "super-periods", row)
    return rows


def _read_indices(file: InputFile, data: DataFile) -> None:
    data.index_kinds = [file.row("the kind of an index", 4) for _ in data.fleets]
    data.indices = _observations(file, "an index", 5)
    for fleet in sorted({data.fleet_of(row, 2) for row in data.indices}):
        kind = data.index_kinds[fleet]
        _, units, errors, _ = kind.values
        file.refuse(units not in (0, 1, 2, 30, 31, 32, 33), f"index units {units:g}", kind)
        file.refuse(errors < 0, "normal errors in an index", kind)

    discarding = file.integer("the number of fleets with discards")
    if file.refuse(discarding, "discards"):
        file.values("the kind of a fleet's discards", discarding, 3)
        file.rows("a discard", 5)
    if file.refuse(file.code("the switch for mean weights"), "mean body weights"):
        file.value("the degrees of freedom of mean weights")
        file.rows("a mean weight", 7)


def _edges(file: InputFile, what: str) -> np.ndarray:
    count = file.integer(f"the number of {what}")
    check_limit("columns", count, f"{file.path}, the {what}")
    edges = file.values(f"an edge of the {what}", count)
    if (np.diff(edges) <= 0).any():
        raise file.fail(f"the {what} do not rise. Check them, and their count.")
    return edges


def _controls(file: InputFile, data: DataFile, what: str) -> list[Row]:
    rows = [file.row(f"a setting of the {what}", 7) for _ in data.fleets]
    for row in rows:
        file.refuse(row.values[4] not in (0, 1, 2), "Tweedie errors in a composition", row)
    return rows


def _read_lengths(file: InputFile, data: DataFile) -> None:
    method = file.code("the method of the population's length bins")
    if method == 2:
        width, first, last = file.numbers("the width or an end of the length bins", 3)
        count = int((last - first) / width + 1 + 1e-9) if width else 0
        check_limit("columns", count, f"{file.path}, the population's length bins", least=2)
        data.population_bins = np.round(first + width * np.arange(count), 10)
    elif method == 3:
        data.population_bins = _edges(file, "population's length bins")

    if switch := file.code("the switch for lengths"):
        if file.refuse(switch == 2, "length controls by partition"):
            file.rows("a setting of the lengths", 9)
        else:
            data.length_controls = _controls(file, data, "lengths")
        data.length_bins = _edges(file, "length bins")
        if method == 1:
            data.population_bins = data.length_bins.copy()
        cuts = not np.isin(data.length_bins[1:], data.population_bins).all()
        file.refuse(cuts, "length bins of the data that cut those of the population")
        data.lengths = _observations(file, "lengths", 6 + data.sexes * len(data.length_bins))
    if len(data.population_bins) < 2:
        raise file.fail("the population has no length bins. Give them by method 2 or 3.")
    data.population_bins[0] = data.population_bins[0] or _FIRST_EDGE


def _read_ages(file: InputFile, data: DataFile) -> None:
    data.age_bins = _edges(file, "age bins")
    cells = data.sexes * len(data.age_bins)
    if cells:
        keys = file.integer("the number of ageing errors")
        data.ageing_errors = file.values("an ageing error", keys, 2, data.oldest_age + 1)
        file.refuse(data.estimates_ageing_error, "ageing error from parameters")
        data.age_controls = _controls(file, data, "ages")
        data.range_method = file.code("the method of the ages' length ranges")
        data.ages = _observations(file, "ages", 9 + cells)
    if file.code("the switch for mean lengths"):
        data.mean_lengths = _observations(file, "mean lengths", 7 + 2 * cells)
        for row in data.mean_lengths:
            file.refuse(row.values[5] < 0, "mean weight at age", row)


def _skip_size_frequencies(file: InputFile, data: DataFile, methods: int) -> None:
    has_errors = methods < 0
    if has_errors:
        methods = file.integer("the number of size frequencies")
    settings = file.values("a setting of size frequencies", 7 if has_errors else 5, methods)
    file.values("an edge of size frequencies", int(max(settings[0].sum(), 0)))
    for bins, rows in np.maximum(settings[[0, 4]].T, 0).astype(int):
        file.values("a size frequency", rows, 7 + data.sexes * bins)


def _read_others(file: InputFile, data: DataFile) -> None:
    if file.integer("the number of environmental series"):
        data.environment = file.rows("an environmental value", 3)
        for row in data.environment:
            file.refuse(row.values[0] in (-1, -2), "standardised environmental series", row)
    methods = file.code("the switch for size frequencies")
    if file.refuse(methods, "size frequencies"):
        _skip_size_frequencies(file, data, methods)
    tags = file.code("the switch for tags")
    data.has_tags = file.refuse(tags, "tags")
    if data.has_tags:
        releases = file.integer("the number of tag groups")
        recaptures = file.integer("the number of recaptures")
        file.values("a setting of the tags", 3 if tags == 2 else 2)
        file.values("a release or a recapture", 8 * releases + 5 * recaptures)
    if file.refuse(file.code("the switch for morphs"), "morph compositions"):
        rows = file.integer("the number of morph compositions")
        morphs = file.integer("the number of morphs")
        file.values("a morph composition", 1 + rows * (5 + morphs))
    file.refuse(file.code("the switch for selectivity data"), "selectivity data")
    if file.code("the final 999") != 999:
        raise file.fail("the data do not end in 999 here. Check the counts above.")


def read_observations(file: InputFile, data: DataFile) -> None:
    """All that follows the dimensions."""
    _read_fleets(file, data)
    data.catches = file.rows("a catch", 5)
    _read_indices(file, data)
    _read_lengths(file, data)
    _read_ages(file, data)
    _read_others(file, data)
