"""How a run weighs its data: the compositions' errors, variance adjustments and lambdas."""

from collections import defaultdict
from collections.abc import Iterator

from bayeshom.importers.ss3.control import Control
from bayeshom.io.ss3.data import DataFile
from bayeshom.io.ss3.stream import Row, UnknownLayoutError

_ERRORS = {0: "multinomial", 1: "dirichlet", 2: "dirichlet_saturating"}
_LEAST_SAMPLE_SIZE = 0.001
# By their codes, where in a gear's settings they go.
_ADJUSTMENTS = {
    1: ("index", "added_se"),
    4: ("lengths", "sample_size_factor"),
    5: ("ages", "sample_size_factor"),
    6: ("", "mean_lengths_factor"),
}
_LAMBDAS_OF_GEARS = {
    1: ("index", "emphasis"),
    4: ("lengths", "emphasis"),
    5: ("ages", "emphasis"),
    7: ("", "mean_lengths_emphasis"),
    8: ("", "catch_emphasis"),
    9: ("", "initial_catch_emphasis"),
}
_OTHER_LAMBDAS = {
    10: "recruitment_emphasis",
    11: "prior_emphasis",
    12: "deviation_emphasis",
    18: "initial_regime_emphasis",
}


def _controls(data: DataFile) -> Iterator[tuple[int, str, Row]]:
    for by, rows in (("lengths", data.length_controls), ("ages", data.age_controls)):
        yield from ((position, by, row) for position, row in enumerate(rows))


def concentration_names(data: DataFile) -> list[str]:
    """Of the Dirichlet parameters, in the order of their numbers. Fleets may share one."""
    users = defaultdict(list)
    for position, by, row in _controls(data):
        if row.values[4] and not 1 <= row.values[5] <= 2 * len(data.fleets):
            raise row.fail("Dirichlet errors need the number of their parameter. Correct it.")
        if row.values[4]:
            users[int(row.values[5])].append(f"{data.fleets[position].name}_{by}")
    numbers = range(1, max(users, default=0) + 1)
    return [users[n][0] if len(users[n]) == 1 else f"shared_{n}" for n in numbers]


def _set_compositions(control: Control) -> None:
    names = concentration_names(control.data)
    for position, by, row in _controls(control.data):
        tail, added, unsexed, pooled, errors, number, least = row.values.tolist()
        has_floor = by == "ages" or not errors
        name = names[int(number) - 1] if errors else ""
        control.gear(position)[by] |= {
            "errors": _ERRORS.get(errors),
            "concentration": name if name.startswith("shared_") else None,
            "tail_share": tail if tail >= 0 else None,
            "top_bins_pooled": max(int(pooled), 0),
            "unsexed_bins": max(int(unsexed), 0) if control.data.sexes == 2 else 0,
            "added_share": added,
            "least_sample_size": max(least, _LEAST_SAMPLE_SIZE) if has_floor else 0.0,
        }


def _set_for_gear(control: Control, row: Row, place: tuple[str, str], value: float) -> None:
    position = control.data.fleet_of(row, 1)
    table, key = place
    if control.data.fleets[position].is_fishery or "catch" not in key:
        (control.gear(position)[table] if table else control.gear(position))[key] = value


def _final_phase(control: Control) -> float:
    phases = [each.phase for each in control.parameters]
    final = max(filter(control.is_estimated, phases), default=1)
    return final + control.has_phase_for_late_years


def read_weighting(control: Control) -> None:
    file = control.file
    _set_compositions(control)
    if file.code("the switch for the parameters of tags") and control.data.has_tags:
        raise UnknownLayoutError
    for row in file.rows("a variance adjustment", 3):
        if place := _ADJUSTMENTS.get(row.values[0]):
            _set_for_gear(control, row, place, row.values[2])

    last_phase = min(file.code("the last phase of lambdas"), _final_phase(control))
    offset = file.value("the switch for the logs of SDs")
    file.refuse(offset not in (0, 1), "an sd_offset other than 0 or 1")
    objective = control.settings["objective"]
    objective["counts_log_sd"] = bool(offset)
    for row in file.rows("a lambda", 5):
        code, _, phase, emphasis, _ = row.values
        if phase <= last_phase and code in _LAMBDAS_OF_GEARS:
            _set_for_gear(control, row, _LAMBDAS_OF_GEARS[code], emphasis)
        elif phase <= last_phase and code in _OTHER_LAMBDAS:
            objective[_OTHER_LAMBDAS[code]] = emphasis
    if "999" not in (word.partition(".")[0] for word in file.rest):
        raise file.fail("no 999 follows the lambdas. Check the counts above.")
