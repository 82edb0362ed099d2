"""AMISH data and control files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayeshom.io.admb import Stream, Triple
from bayeshom.io.numbers import parse_number
from bayeshom.io.table import ALL_YEARS, Table


@dataclass(frozen=True)
class AmishData:
    tables: dict[str, Table]
    years: np.ndarray
    ages: np.ndarray
    fleets: list[str]
    survey_timing: dict[str, float]
    spawning_time: float


def read_amish_data(path: Path) -> AmishData:
    stream = Stream(path)

    def by_age(names: list[str]) -> None:
        when = stream.dated("age data", stream.counts("age data", names), years)
        for name, rows in zip(names, when, strict=True):
            stream.table(
                f"{name}_sample_size", stream.numbers("a sample size", len(rows)), rows, ["size"]
            )
        for name, rows in zip(names, when, strict=True):
            stream.table(
                f"{name}_ages", stream.numbers("age data", len(rows), len(ages)), rows, ages
            )
        stream.weights(names, years, ages)

    years, ages = stream.span("years"), stream.span("ages")
    fleets = stream.names("fisheries")
    if len(fleets) > 1 and all(parse_number(name) is not None for name in fleets):
        raise stream.fail(
            "length bins follow the ages, where the fisheries' names should. That is the layout of "
            "AMAK or JJM, not of AMISH. For JJM use --from-jjm; for AMAK, copy its tables into a "
            "folder made by `bayeshom init southern-amish-simulated DIR`."
        )
    stream.catches(fleets, years)
    by_age(fleets)
    timing = stream.indices(surveys := stream.names("surveys"), years)
    by_age(surveys)
    for name, what in (("population_weight", "a population weight"), ("maturity", "maturity")):
        stream.table(name, stream.numbers(what, len(ages)), [ALL_YEARS], ages)
    spawning_time = stream.month("the month of spawning")
    stream.numbers("the ageing error matrix", len(ages), len(ages))
    stream.end()
    return AmishData(
        tables=stream.tables,
        years=years,
        ages=ages,
        fleets=fleets,
        survey_timing=timing,
        spawning_time=spawning_time,
    )


@dataclass(frozen=True)
class AmishSelectivity:
    flat_from_age: int
    curvature_sd: float
    dome_sd: float
    change_sd: dict[int, float]


@dataclass(frozen=True)
class AmishControl:
    data_file: Path
    data: AmishData
    steepness: Triple
    sigma_recruitment: Triple
    curve_years: tuple[int, int]
    natural_mortality: list[float]
    catchability: dict[str, Triple]
    catchability_ages: dict[str, tuple[int, int]]
    projection_years: int
    selectivity: dict[str, AmishSelectivity]


def read_amish_control(path: Path) -> AmishControl:
    """A control file with the data file that it names. An unsupported option is refused."""
    stream = Stream(path)
    name = stream.word("the name of the data file")
    if not (path.parent / name).is_file():
        raise stream.fail(
            f"no data file '{name}' beside it. Give the control file, whose first line names the "
            "data file."
        )
    data = read_amish_data(path.parent / name)
    surveys = list(data.survey_timing)
    first_age = int(data.ages[0])
    stream.word("the name of the run")

    mapping = stream.numbers("the selectivity mapping", 2, len(data.fleets) + len(surveys))
    own = [(1, i + 1) for i in range(len(data.fleets))] + [(2, i + 1) for i in range(len(surveys))]
    stream.refuse_unless(
        np.array_equal(mapping.T, own), "shared selectivity mapping", "Map each series to itself"
    )
    curve = stream.integer("the stock-recruit type")
    stream.refuse_unless(curve == 2, f"SR type {curve} (1 is Ricker)", "Use 2, Beverton-Holt")
    stream.refuse_unless(not stream.integer("the ageing error flag"), "ageing error", "Set it to 0")
    stream.refuse_unless(not stream.integer("the effort flag"), "effort time series", "Set it to 0")
    (steepness,) = stream.triples("steepness")
    stream.refuse_unless(
        not steepness.estimated,
        "estimated steepness",
        "Make its phase negative, then free it in the prior file",
    )
    (sigma,) = stream.triples("recruitment sigma")
    stream.refuse_unless(
        not sigma.estimated,
        "estimated recruitment sigma",
        "Make its phase negative, then free it in the prior file",
    )
    curve_years = (stream.integer("a recruitment year"), stream.integer("a recruitment year"))
    (mortality,) = stream.triples("natural mortality")
    stream.refuse_unless(
        not mortality.estimated, "estimated natural mortality", "Make its phase negative"
    )
    offsets = stream.numbers("a natural mortality offset", len(data.ages), signed=True)
    catchability = dict(zip(surveys, stream.triples("catchability", len(surveys)), strict=True))
    stream.refuse_unless(
        all(p.value == 1 and not p.estimated for p in stream.triples("power q", len(surveys))),
        "power q",
        "Set it to 1 with a negative phase",
    )
    positions = stream.numbers("an age that q relates to", 2, len(surveys)).astype(int)
    q_ages = (positions.T + first_age - 1).tolist()
    stream.number("the CV of catch biomass")  # the data file's yearly CVs take its place
    projection_years = stream.integer("the number of projection years")
    selectivity = {name: _selectivity(stream, data) for name in data.fleets + surveys}
    stream.control_number()
    return AmishControl(
        data_file=path.parent / name,
        data=data,
        steepness=steepness,
        sigma_recruitment=sigma,
        curve_years=curve_years,
        natural_mortality=(mortality.value + offsets).round(12).tolist(),
        catchability=catchability,
        catchability_ages={
            name: (low, high) for name, (low, high) in zip(surveys, q_ages, strict=True)
        },
        projection_years=projection_years,
        selectivity=selectivity,
    )


def _selectivity(stream: Stream, data: AmishData) -> AmishSelectivity:
    kind = stream.integer("the selectivity type")
    stream.refuse_unless(kind == 1, f"selectivity type {kind}", "Use 1, a coefficient for each age")
    flat = stream.integer("the age where selectivity becomes flat") + int(data.ages[0]) - 1
    phase = stream.integer("the selectivity phase", signed=True)
    stream.refuse_unless(phase > 0, "fixed selectivity (negative phase)", "Make the phase positive")
    curvature = stream.number("the curvature penalty")
    dome = stream.number("the dome penalty")
    changes = stream.numbers("a selectivity change SD", len(data.years))
    stream.numbers("an initial selectivity", len(data.ages))
    blocks = {int(y): float(sd) for y, sd in zip(data.years[1:], changes[1:], strict=True) if sd}
    return AmishSelectivity(flat, curvature, dome, blocks)
