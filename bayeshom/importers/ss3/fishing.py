"""The parts of a control file on fishing mortality and on catchability."""

from bayeshom.importers.ss3.control import CATCHABILITY, INITIAL_F, Control, Vector
from bayeshom.io.ss3.stream import END_OF_LIST

_POPE, _PARAMETERS, _HYBRID, _BY_FLEET = 1, 2, 3, 4
_STAYS_HYBRID = 99  # as a phase
_DETAILS_FOLLOW = -9998
_DETAILED = "detailed F's"
_PLAIN, _POWER = 1, 3
_OTHER_LINKS = {
    2: "mirrored catchability",
    4: "mirrored catchability",
    5: "an offset in catchability",
    6: "an offset in catchability",
}
_LINES_OF_LINK = {4: 1, 5: 1, 6: 2}  # besides that of log q
_MEASURES = {
    0: "numbers",
    1: "biomass",
    2: "f",
    30: "ssb",
    31: "deviation",
    32: "ssb_times_deviation",
    33: "recruitment",
}


def _as_parameters(control: Control, fleet: int, start: float, phase: float) -> None:
    """F is hybrid until its phase begins, and so throughout if the run ends before that."""
    line = control.data.fleets[fleet]
    if line.is_fishery and phase != _STAYS_HYBRID and (phase < 0 or control.is_estimated(phase)):
        control.gear(fleet)["f"] = "parameters"
        name = f"f_{line.name}"
        control.fishing.append(Vector(name, control.data.fished_years(fleet), phase, start))


def _read_method(control: Control, method: int) -> None:
    file = control.file
    if method == _PARAMETERS:
        start, phase = file.values("the start or phase of F", 2)
        details = file.code("the number of detailed F's")
        if file.refuse(details > 0, _DETAILED):
            file.values("a detailed F", details, 6)
        for fleet in range(len(control.data.fleets)):
            _as_parameters(control, fleet, start, phase)
    has_details = False
    if method == _BY_FLEET:
        by_fleet = {}
        while (row := file.row("a fleet's F", 3)).values[0] not in (END_OF_LIST, _DETAILS_FOLLOW):
            by_fleet[control.data.fleet_of(row, 0)] = row.values[1:]
        has_details = file.refuse(row.values[0] == _DETAILS_FOLLOW, _DETAILED)
        for fleet in sorted(by_fleet):
            _as_parameters(control, fleet, *by_fleet[fleet])
    if method in (_HYBRID, _BY_FLEET):
        control.settings["hybrid_passes"] = file.integer("the number of passes for F")
    if has_details:
        file.rows("a detailed F", 6)


def read_fishing(control: Control) -> None:
    file = control.file
    data = control.data
    file.value("the ballpark F")
    file.refuse(file.code("the year of the ballpark F") in data.years, "a ballpark F")
    methods = dict.fromkeys([_PARAMETERS, _HYBRID, _BY_FLEET])
    method, _ = file.choice("F method", methods, {_POPE: "Pope's approximation for F"})
    control.settings["highest_f"] = file.value("the highest F")
    for position, fleet in enumerate(data.fleets):
        control.gear(position).update({"catch_unit": "thousands"} if fleet.counts_fish else {})
    _read_method(control, method)
    for (_, position), row in data.initial_catches().items():
        control.short_line(INITIAL_F, f"initial_f_{data.fleets[position].name}")
        catch, se = row.values[3:]
        control.gear(position).update({"initial_catch": catch, "initial_catch_se": se})


def _set_index(control: Control, position: int) -> None:
    _, units, errors, _ = control.data.index_kinds[position].values
    own = control.gear(position)["index"]
    own["measure"] = _MEASURES.get(units, "ssb")
    if errors == 1:
        own["errors"] = "lognormal_about_mean"
    elif errors > 1:
        own |= {"errors": "student", "freedom": errors}


def read_catchability(control: Control) -> None:
    file = control.file
    data = control.data
    rows = {data.fleet_of(row, 0): row for row in file.rows("a catchability's setting", 6)}
    for row in (row for row in data.indices if data.fleet_of(row, 2) not in rows):
        if row.values[0] in data.years and row.values[2] > 0:
            name = data.fleets[data.fleet_of(row, 2)].name
            raise file.fail(f"'{name}' has an index, but no row in this list. Add one.")
    for position, fleet in enumerate(data.fleets):
        _set_index(control, position)
        if position not in rows:
            continue
        row = rows[position]
        _, link, _, has_extra_sd, to_mean, floats = row.values
        other = _OTHER_LINKS.get(link, f"catchability link {link:g}")
        file.refuse(link not in (_PLAIN, _POWER), other, row)
        file.refuse(link == _POWER and floats, "a floating catchability with a power", row)

        fixed_in_time = "a floating catchability" if floats else ""
        line = control.long_line(CATCHABILITY, f"log_q_{fleet.name}", fixed_in_time)
        if floats:
            line.is_left_out = True
            control.gear(position)["index"] |= {"floats": True, "floats_to_mean": bool(to_mean)}
        for _ in range(1 if link == _POWER else _LINES_OF_LINK.get(link, 0)):
            control.long_line(CATCHABILITY, f"q_power_{fleet.name}", "a catchability's power")
        if has_extra_sd:
            control.long_line(CATCHABILITY, f"extra_sd_{fleet.name}", "an extra SD")
    control.read_variation(CATCHABILITY)
