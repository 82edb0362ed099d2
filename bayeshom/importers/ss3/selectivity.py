"""The part of a control file on selectivity."""

from typing import Any

import numpy as np

from bayeshom.assessments.ss3.selectivity import PARTS, part_name, root_sd_name
from bayeshom.importers.ss3.control import SELECTIVITY, Control, Line, Vector
from bayeshom.importers.ss3.weighting import concentration_names
from bayeshom.io.ss3.stream import Row, UnknownLayoutError

_PATTERNS = {
    "length": {0: "flat", 1: "logistic", 24: "double_normal", 15: "mirror", 5: "partial_mirror"},
    "age": {
        0: "flat",
        10: "from_age_1",
        11: "between",
        12: "logistic",
        14: "logits",
        15: "mirror",
        17: "steps",
        20: "double_normal",
    },
}
_SPECIAL = -999  # a value of this or less is a code
_NOT_SELECTED = -1000
_WITH_LEAST_AGE = 100
_BY_AGE = 2
_OUTSIDE = {0: "none", 1: "nearest", 3: "mean"}


class _Curve:
    """One fleet's selectivity at age or at length."""

    def __init__(self, control: Control, position: int, by: str, row: Row) -> None:
        self.control = control
        self.gear = control.data.fleets[position].name
        self.by = by
        self.row = row
        self.settings: dict[str, Any] = control.gear(position)[f"{by}_selectivity"]
        ages = np.arange(control.data.oldest_age + 1)
        self.edges = ages if by == "age" else control.data.population_bins

    def is_refused(self) -> bool:
        pattern, discards, males, _ = self.row.values
        refused = {
            "retention or discards": discards,
            "male offsets in selectivity": males,
            "a least selected age": pattern >= _WITH_LEAST_AGE,
            f"selectivity pattern {pattern % _WITH_LEAST_AGE:g} by {self.by}": (
                pattern % _WITH_LEAST_AGE not in _PATTERNS[self.by]
            ),
        }
        with_table = self.by == "length" and pattern and self.control.has_weight_tables
        self.control.file.refuse(with_table, "selectivity by length with wtatage.ss", self.row)
        for option, is_used in refused.items():
            self.control.file.refuse(is_used, option, self.row)
        return any(refused.values())

    def _lines(self, *parts: str, fixed_in_time: str = "") -> list[Line]:
        names = (part_name(self.by, part, self.gear) for part in parts)
        return [self.control.long_line(SELECTIVITY, name, fixed_in_time) for name in names]

    def _range(self) -> list[int]:
        """Its two lines are never estimated, and have no priors."""
        lines = self._lines("from", "to", fixed_in_time="a range of selectivity")
        for line in lines:
            line.phase = -1
            line.prior_type = 0
        return [int(line.value) for line in lines]

    def _edge(self, position: int) -> float:
        return float(self.edges[np.clip(position, 0, len(self.edges) - 1)])

    def _read_double_normal(self) -> None:
        *_, first, last = self._lines(*PARTS["double_normal"])
        first.is_left_out = first.value <= _SPECIAL
        last.is_left_out = last.value <= _SPECIAL
        counted_from = int(self.by == "length")
        if first.value < _NOT_SELECTED:
            self.settings["first"] = self._edge(int(_NOT_SELECTED - first.value) - counted_from)
        if last.value < _NOT_SELECTED:
            self.settings["flat_from"] = self._edge(int(_NOT_SELECTED - last.value) - counted_from)

    def _read_by_age(self, curve: str) -> None:
        special = int(self.row.values[3]) if curve == "steps" else 0
        count = abs(special) + 1 if special else len(self.edges)
        lines = self._lines(*(f"{curve[:-1]}_{age}" for age in range(min(count, len(self.edges)))))
        values = np.array([line.value for line in lines])
        unselected = int(np.cumprod(values == _NOT_SELECTED).sum()) if curve == "steps" else 0
        for line in lines:
            line.is_left_out = line.value <= _SPECIAL
            line.leave_out_if_zero()
        repeated = np.flatnonzero(values <= _SPECIAL)
        self.settings["repeated"] = repeated[repeated >= unselected].tolist()
        self.settings["first"] = unselected or None
        self.settings["last"] = -special if special < 0 else None

    def _read_mirror(self, is_partial: bool) -> None:
        source = self.control.data.fleet_of(self.row, 3)
        self.settings["same_as"] = self.control.data.fleets[source].name
        if is_partial:
            first, last = self._range()
            self.settings["first"] = self._edge(first - 1)
            self.settings["last"] = self._edge(last - 1) if last >= 1 else None

    def read(self) -> None:
        match curve := _PATTERNS[self.by][self.row.values[0]]:
            case "from_age_1":
                self.settings["first"] = 1
            case "between":
                first, last = self._range()
                self.settings["first"] = first if first > 0 else None
                self.settings["last"] = last if last < self.edges[-1] else None
            case "mirror" | "partial_mirror":
                self._read_mirror(curve == "partial_mirror")
            case "logistic":
                self._lines(*PARTS[curve])
            case "double_normal":
                self._read_double_normal()
            case "steps" | "logits":
                self._read_by_age(curve)
        if curve in (*PARTS, "steps", "logits"):
            self.settings["curve"] = curve


def _read_deviations(control: Control, row: Row) -> None:
    position = control.data.fleet_of(row, 0)
    gear = control.data.fleets[position].name
    _, first, last, *codes = row.values.astype(int).tolist()
    youngest, oldest, own_sd_to_age, has_correlations, by, phase, before, after = codes
    control.file.refuse(by != _BY_AGE, "two-dimensional deviations by length", row)
    for rule in (before, after):
        control.file.refuse(rule not in _OUTSIDE, f"rule {rule} outside the deviations' years", row)
    oldest = min(oldest, control.data.oldest_age) if by == _BY_AGE else oldest
    own_sd_to_age = min(max(own_sd_to_age, youngest), oldest)
    names = (root_sd_name(gear, age) for age in range(youngest, own_sd_to_age + 1))
    scales = [control.short_line(SELECTIVITY, name) for name in names]
    scales += scales[-1:] * (oldest - own_sd_to_age)
    years = control.clipped(first, last)
    if not len(years) or oldest < youngest:
        raise row.fail("these deviations are in none of the model's years or ages. Correct them.")

    own = control.gear(position)["selectivity_deviations"] = {
        "years": years[[0, -1]].tolist(),
        "ages": [youngest, oldest],
        "own_sd_to_age": own_sd_to_age if own_sd_to_age > youngest else None,
        "before": _OUTSIDE.get(before),
        "after": _OUTSIDE.get(after),
    }
    for name in ("year_correlation", "age_correlation") if has_correlations else ():
        line = control.short_line(SELECTIVITY, f"selectivity_{name}_{gear}")
        control.file.refuse(line.phase > 0, "an estimated correlation of selectivity")
        own[name] = line.value
    name = f"selectivity_deviation_{gear}"
    control.deviations.append(Vector(name, years, phase, scales=scales))


def read_selectivity(control: Control) -> None:
    file = control.file
    curves = [
        _Curve(control, position, by, file.row("a pattern of selectivity", 4))
        for by in ("length", "age")
        for position in range(len(control.data.fleets))
    ]
    refused = [curve.is_refused() for curve in curves]
    if any(refused):
        raise UnknownLayoutError
    for curve in curves:
        curve.read()
    for name in concentration_names(control.data):
        control.long_line(SELECTIVITY, f"log_concentration_{name}", "a Dirichlet parameter")
    control.read_variation(SELECTIVITY)
    if file.code("the switch for two-dimensional deviations"):
        while (row := file.row("a setting of two-dimensional deviations", 11)).values[0] > 0:
            _read_deviations(control, row)
