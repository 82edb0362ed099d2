"""The first part of a control file: settlement, blocks, mortality, growth and fecundity."""

from typing import NamedTuple

from bayeshom.assessments.ss3.biology import GROWTH, SPREADS, mortality_names, parameter_name
from bayeshom.assessments.ss3.settings import Mortality
from bayeshom.importers.ss3.control import BIOLOGY, Control

_OTHER_M = {
    2: "Lorenzen natural mortality",
    4: "natural mortality interpolated by season",
    5: "natural mortality linked to maturity",
    6: "Lorenzen natural mortality",
}
_VALUES_OF_M = {2: 1, 5: 1, 6: 2}  # that follow its type
_OTHER_GROWTH = "growth other than von Bertalanffy's"
_PLUS_GROUP = {-999: "as_3.24", -998: "as_oldest_age"}
_SPREADS = {0: ("cv", "length"), 1: ("cv", "age"), 2: ("sd", "length"), 3: ("sd", "age")}
_MATURITY = {
    1: "logistic_in_length",
    2: "logistic_in_age",
    3: "by_age",
    4: "included",
    5: "",
    6: "by_length",
}
_EGGS = {
    1: "per_kg",
    2: "power_of_length",
    3: "power_of_weight",
    4: "linear_in_length",
    5: "linear_in_weight",
}
_OFFSETS = {1: "none", 2: "males", 3: "chained"}
_ASYMPTOTE = 999  # as the old age


class _Layout(NamedTuple):
    """How many lines there are that only refused options, or nothing at all, depend on."""

    patterns: int
    of_distribution: int
    of_movement: int


def _read_structure(control: Control) -> _Layout:
    file = control.file
    areas = control.data.areas
    control.has_weight_tables = file.code("the switch for wtatage.ss") > 0
    patterns = file.integer("the number of growth patterns")
    file.refuse(patterns != 1, "growth patterns")
    platoons = file.integer("the number of platoons")
    if file.refuse(platoons != 1, "platoons"):
        file.values("a setting of the platoons", 1 + platoons)

    method, _ = file.choice("recruitment distribution method", dict.fromkeys([2, 3, 4]), {})
    file.value("the area of the stock-recruit curve")
    count = file.integer("the number of settlements")
    file.refuse(count != 1, "several settlements")
    file.value("an unused value")
    settlements = file.values("a settlement", max(count, 1), 4)
    _, month, _, age = settlements[0]
    file.refuse(age >= 2 or month >= 13, "settlement at age 2 or more, or after month 12")
    control.settings |= {"settlement_month": month, "settlement_age": int(age)}

    movements = file.integer("the number of movements") if areas > 1 else 0
    file.values("a movement", 6 * movements + bool(movements))
    lines = {2: patterns + areas + len(set(settlements[:, 1])), 3: count}
    return _Layout(patterns, lines.get(method, 0), 2 * movements)


def _read_blocks(control: Control) -> None:
    file = control.file
    designs = file.integer("the number of block designs")
    ends = {-1: int(control.data.years[-1]), -2: control.last_forecast_year}
    for count in [file.integer("the number of blocks") for _ in range(designs)]:
        spans = [(file.code("a block's year"), file.code("a block's year")) for _ in range(count)]
        first_year = int(control.data.years[0])
        control.blocks.append(
            [[first_year if first == -1 else first, ends.get(last, last)] for first, last in spans]
        )
    file.value("the method of keeping varying parameters in bounds")
    control.autogeneration = file.values("a switch for autogeneration", 5).tolist()


def _read_mortality(control: Control, patterns: int) -> int:
    """Gives the number of its lines, for each sex."""
    file = control.file
    data = control.data
    kind, _ = file.choice("type of natural mortality", dict.fromkeys([0, 1, 3]), _OTHER_M)
    own = control.settings["mortality"]
    if kind == 1:
        own["at_ages"] = file.values("an age of M", file.integer("the number of M's ages")).tolist()
        return len(own["at_ages"])
    if kind in (3, 4):
        rows = file.values("M at age", data.sexes * patterns, data.oldest_age + 1).tolist()
        own |= dict(zip(["by_age", "male_by_age"], rows, strict=False))
        return 0
    values = file.values("a setting of M", _VALUES_OF_M.get(kind, 0))
    return (6 if values[0] == 3 else 4) if kind == 5 else 1


def _read_growth(control: Control) -> int:
    """Gives the number of lines that another curve adds, for each sex."""
    file = control.file
    model = file.code("the growth model")
    file.refuse(model != 1, _OTHER_GROWTH)
    young_age, old_age, plus_group, _ = file.values("a setting of growth", 4)
    extra = int(model in (2, 8))
    if model in (3, 4, 5):
        extra = len(file.values("an age of K", file.integer("the number of K's ages")))
    added_sd = file.value("the SD that is added to lengths")
    _, (spread, follows) = file.choice("pattern of spread", _SPREADS, {4: "lognormal lengths"})
    control.settings["growth"] = {
        "length_bins": control.data.population_bins.tolist(),
        "smallest_measured": float(next(iter(control.data.length_bins), 0)),
        "young_age": young_age,
        "old_age": None if old_age == _ASYMPTOTE else old_age,
        "plus_group": _PLUS_GROUP.get(plus_group, plus_group),
        "spread": spread,
        "spread_follows": follows,
        "added_sd": added_sd,
    }
    return extra


def _read_fecundity(control: Control, patterns: int) -> bool:
    """Gives whether fish change sex."""
    file = control.file
    option, maturity = file.choice("maturity option", _MATURITY, {})
    ages = control.data.oldest_age + 1
    count = {3: ages, 4: ages, 6: len(control.data.population_bins)}.get(option, 0)
    values = file.values("a maturity", max(patterns, 1), count)[0].tolist()
    first_mature_age = file.value("the first mature age")
    _, eggs = file.choice("fecundity option", _EGGS, {})
    if not control.has_weight_tables:
        if not maturity:
            raise file.fail("maturity option 5 needs wtatage.ss. Set this file's first value to 1.")
        control.settings["fecundity"] = {
            "maturity": maturity,
            "values": values,
            "first_mature_age": first_mature_age,
            "eggs": eggs,
        }
    changes_sex = file.refuse(file.code("the switch for hermaphroditism"), "hermaphroditism")
    file.values("a setting of hermaphroditism", 2 * changes_sex)
    return changes_sex


def _read_series(control: Control, sex: str, names: tuple[str, ...], fixed_in_time: str) -> None:
    """A male's fixed zero stands for the female's value."""
    for position in range(len(names)):
        name = parameter_name(control.settings["offsets"], sex, names, position)
        line = control.long_line(BIOLOGY, name, fixed_in_time)
        if sex and not name.endswith("_offset"):
            line.leave_out_if_zero()


def _skip(control: Control, count: int, what: str) -> None:
    for _ in range(count):
        control.long_line(BIOLOGY, what, what)


def read_biology(control: Control) -> None:
    data = control.data
    layout = _read_structure(control)
    _read_blocks(control)
    of_mortality = _read_mortality(control, layout.patterns)
    of_other_growth = _read_growth(control)
    changes_sex = _read_fecundity(control, layout.patterns)
    _, offsets = control.file.choice("method of offsets", _OFFSETS, {})
    control.settings["offsets"] = "none" if (offsets, data.sexes) == ("males", 1) else offsets

    mortality = mortality_names(Mortality.model_construct(**control.settings["mortality"]))
    for sex in ("", "male_")[: data.sexes]:
        for _ in range(layout.patterns):
            _read_series(control, sex, mortality, "")
            _skip(control, of_mortality - len(mortality), "natural mortality")
            for name in GROWTH:
                _read_series(control, sex, (name,), "growth")
            _skip(control, of_other_growth, "growth")
            _read_series(control, sex, SPREADS, "growth")
            for name in ("weight_coefficient", "weight_exponent"):
                control.long_line(BIOLOGY, sex + name, "weight at length")
            for name in () if sex else ("maturity_midpoint", "maturity_slope", "eggs_a", "eggs_b"):
                control.long_line(BIOLOGY, name, "maturity or fecundity")

    _skip(control, 3 * changes_sex, "hermaphroditism")
    _skip(control, layout.of_distribution, "the distribution of recruits")
    _skip(control, 1, "cohort growth")
    _skip(control, layout.of_movement, "movement")
    _skip(control, 7 * data.estimates_ageing_error, "ageing error")
    _skip(control, sum(fleet.has_multiplier for fleet in data.fleets), "a catch multiplier")
    for _ in range(layout.patterns):
        control.long_line(BIOLOGY, "female_share", "a female fraction")
    _skip(control, sum(fleet.is_predator for fleet in data.fleets), "predation")
    control.read_variation(BIOLOGY)

    seasonal = control.file.values("a switch for seasonal biology", 10)
    if control.file.refuse(seasonal.any(), "seasonal biology"):
        control.file.values("a seasonal effect", 7 * data.seasons * int((seasonal != 0).sum()))
