"""What starter.ss and forecast.ss say that bears on a fit."""

from dataclasses import dataclass

from bayeshom.errors import check_limit
from bayeshom.io.numbers import parse_number
from bayeshom.io.ss3.stream import InputFile, UnknownLayoutError

_VERSION, _OLD_VERSION = 3.3, 999
_YEARS_AS_LIST = -12345


@dataclass(frozen=True, kw_only=True)
class Starter:
    data_file: str
    control_file: str
    starts_from_saved: bool
    counts_fixed_priors: bool
    soft_bounds: bool
    last_phase: int
    peel: int
    summary_age: int
    f_units: int
    f_ages: tuple[int, int] | None
    f_is_relative: bool


def read_starter(file: InputFile) -> Starter:
    last = parse_number(file.rest[-1]) if file.rest else None
    if file.refuse(last == _OLD_VERSION, "the format of version 3.24"):
        raise UnknownLayoutError
    data_file = file.word("the name of the data file")
    control_file = file.word("the name of the control file")
    starts_from_saved = file.code("where the starting values are") == 1
    file.value("the detail of the display")
    if file.code("the detail of the report") == 3:
        while file.code("a section of the report") != -999:
            pass
    file.values("a switch for output", 3)
    counts_fixed_priors = file.code("the switch for priors of fixed parameters") > 0
    soft_bounds = file.code("the switch for soft bounds") > 0
    file.value("the number of data files")
    last_phase = file.code("the last phase")
    file.values("the burn-in, thinning or jitter", 3)
    file.values("a year of standard errors", 2)
    file.values("a year of standard errors", file.integer("the number of extra years"))
    file.value("the convergence criterion")
    peel = abs(file.code("the retrospective year"))
    summary_age = file.integer("the first age of summary biomass")
    file.values("the basis of depletion or SPR", 3)
    f_units = file.integer("the units of reported F")
    f_ages = (file.code("an age of F"), file.code("an age of F")) if f_units in (4, 5) else None
    f_is_relative = file.code("the basis of reported F") != 0

    for position in range(5):
        value = file.value("the final 3.30")
        if value == _VERSION:
            break
        file.refuse(position == 1 and value > 0, "a tolerance in the age-length key")
    else:
        raise file.fail("the file does not end in 3.30. Check the values above.")
    return Starter(
        data_file=data_file,
        control_file=control_file,
        starts_from_saved=starts_from_saved,
        counts_fixed_priors=counts_fixed_priors,
        soft_bounds=soft_bounds,
        last_phase=last_phase,
        peel=peel,
        summary_age=summary_age,
        f_units=f_units,
        f_ages=f_ages,
        f_is_relative=f_is_relative,
    )


@dataclass(frozen=True)
class Forecast:
    years: int
    recruitment_option: int = 0
    recruitment_multiplier: float = 1.0
    place: str = ""  # of that option


def read_forecast(file: InputFile) -> Forecast:
    benchmarks = file.code("the switch for benchmarks")
    if file.code("the kind of MSY") == 5:
        file.value("the units of economic yield")
        file.rows("a fleet's costs", 4)
    file.values("a target", 3 if benchmarks == 3 else 2)
    file.values("a year or basis of the benchmarks", 11)
    switch = file.code("the kind of forecast")
    if switch <= 0:
        return Forecast(1 + max(switch, -1))
    years = file.integer("the number of forecast years")
    check_limit("years", years, str(file.path))
    file.value("the multiplier of F")
    if file.value("a year of the forecast's means") == _YEARS_AS_LIST:
        file.rows("the years of a mean", 4)
    else:
        file.values("a year or switch of the forecast's means", 6)

    file.values("the control rule", 2)
    if file.value("the bottom of the control rule") < 0:
        file.value("the level at which fishing stops")
    if file.value("the control rule's buffer") < 0:
        while file.values("a year's buffer", 2)[0] >= 0:
            pass
    file.values("a setting of the forecast's loops", 2)
    option = file.code("the forecast's recruitment option")
    place = f"{file.path.name}, line {file.line}"
    multiplier = file.value("the multiplier of recruitment")
    file.values("a setting of the forecast", 2)
    file.refuse(file.value("the SD of implementation error") > 0, "implementation error")
    return Forecast(max(years, 1), option, multiplier, place)
