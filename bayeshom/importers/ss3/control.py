"""A control file as it is being read: its parameter lines by name, and the settings so far."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayeshom.assessments.ss3.varying import block_name
from bayeshom.io.ss3.data import DataFile
from bayeshom.io.ss3.starter import Forecast, Starter
from bayeshom.io.ss3.stream import InputFile, Row
from bayeshom.io.ss3.tables import covariate_name

# The groups of lines, under their names in a .par file.
GROUPS = ("MGparm", "SRparm", "init_F", "Q_parm", "selparm")
BIOLOGY, RECRUITMENT, INITIAL_F, CATCHABILITY, SELECTIVITY = GROUPS
NORMAL = 6  # the type of prior
_AUTOGENERATION = {BIOLOGY: 0, RECRUITMENT: 1, CATCHABILITY: 2, SELECTIVITY: 4}  # its switch
_INVENT = -12345
_BLOCK_FORMS = ("multiplies", "adds", "replaces", "accumulates")
_COVARIATE_FORMS = {1: "multiplies", 2: "adds"}
_DEVIATION_FORMS = {1: "multiplies", 2: "adds", 3: "walks", 4: "reverts", 5: "reverts_within"}
# The short lines that Stock Synthesis invents for a covariate, and for deviations' SD and ρ.
_OF_COVARIATE = (-10, 10, 1, 1, 0.5, NORMAL, 4)
_OF_DEVIATIONS = {
    "sd": (0.0001, 2, 0.5, 0.5, 0.5, NORMAL, -5),
    "correlation": (-0.99, 0.99, 0, 0, 0.5, NORMAL, -6),
}


@dataclass
class Line:
    name: str
    place: str
    lower: float
    upper: float
    value: float
    mean: float
    sd: float
    prior_type: float
    phase: float
    is_left_out: bool = False  # the model then does what its value stands for
    saved: float | None = None

    def leave_out_if_zero(self) -> None:
        self.is_left_out |= self.value == 0 and self.phase < 0


@dataclass
class Vector:
    """A parameter with a value for each of several years."""

    name: str
    years: np.ndarray
    phase: float
    value: Any = 0.0
    # If it is by age too, each age's line. A run saves each standard number times that value.
    scales: Sequence[Line] = ()
    saved: np.ndarray | None = None


@dataclass
class Control:
    file: InputFile
    data: DataFile
    starter: Starter
    forecast: Forecast
    settings: dict[str, Any] = field(default_factory=lambda: defaultdict(dict))
    groups: dict[str, list[Line]] = field(default_factory=lambda: {name: [] for name in GROUPS})
    recruitment: dict[str, Vector] = field(default_factory=dict)  # deviations, by period
    recruitment_bounds: tuple[float, float] = (-5, 5)
    sums_to_zero: bool = False
    has_phase_for_late_years: bool = False  # after all the others
    deviations: list[Vector] = field(default_factory=list)
    fishing: list[Vector] = field(default_factory=list)
    has_weight_tables: bool = False
    blocks: list[list[list[int]]] = field(default_factory=list)
    autogeneration: Sequence[float] = ()
    _varying: list[tuple[Line, Row]] = field(default_factory=list)  # whose short lines are to come

    @property
    def lines(self) -> list[Line]:
        return [line for group in self.groups.values() for line in group]

    @property
    def parameters(self) -> list[Line | Vector]:
        return [*self.lines, *self.recruitment.values(), *self.deviations, *self.fishing]

    @property
    def last_forecast_year(self) -> int:
        return int(self.data.years[-1]) + self.forecast.years

    def gear(self, position: int) -> dict[str, Any]:
        """The settings of a fleet or a survey."""
        fleet = self.data.fleets[position]
        gears = self.settings["fleets" if fleet.is_fishery else "surveys"]
        own: dict[str, Any] = gears.setdefault(fleet.name, defaultdict(dict))
        return own

    def is_estimated(self, phase: float) -> bool:
        """A last phase below 1 only turns the optimiser off."""
        return phase > 0 and (phase <= self.starter.last_phase or self.starter.last_phase < 1)

    def is_free(self, line: Line) -> bool:
        return self.is_estimated(line.phase) and line.lower < line.upper

    def _add(self, group: str, name: str, row: Row) -> Line:
        line = Line(name, row.place, *row.values[:7].tolist())
        self.file.refuse(line.phase in (0, -9999), "a phase of 0 or -9999", row)
        self.file.refuse(line.prior_type > NORMAL, f"prior type {line.prior_type:g}", row)
        self.groups[group].append(line)
        return line

    def short_line(self, group: str, name: str) -> Line:
        return self._add(group, name, self.file.row(f"the line of {name}", 7))

    def long_line(self, group: str, name: str, fixed_in_time: str = "") -> Line:
        """`fixed_in_time` names, for a refusal, what the line is of if it may not vary."""
        row = self.file.row(f"the line of {name}", 14)
        line = self._add(group, name, row)
        if row.values[[7, 8, 12]].any():
            self.file.refuse(fixed_in_time, f"{fixed_in_time} that varies by year", row)
            self._varying.append((line, row))
        return line

    def _line_of_variation(self, group: str, name: str, base: Row, invented: Any) -> Line:
        switch = self.autogeneration[_AUTOGENERATION[group]]
        row = self.file.row(f"the line of {name}", 7) if switch else base
        if not switch or (switch == 2 and row.values[0] == _INVENT):
            row = Row(row.place, np.array(invented, float))
        return self._add(group, name, row)

    def _read_blocks(self, group: str, base: Line, row: Row) -> dict[str, Any]:
        design, form = row.values[12:].astype(int)
        if self.file.refuse(design < 0, "trends in a parameter", row):
            for part in range(3):
                self._line_of_variation(group, f"{base.name}_trend_{part}", row, _OF_COVARIATE)
            return {}
        if not 1 <= design <= len(self.blocks) or form not in range(len(_BLOCK_FORMS)):
            raise row.fail(f"there is no block design {design} with the form {form}. Correct it.")
        invented = row.values[:7]
        if _BLOCK_FORMS[form] != "replaces":
            with np.errstate(all="ignore"):
                low, high = (
                    row.values[:2] - base.value if form else np.log(row.values[:2] / base.value)
                )
                invented = np.array([low, high, 0, 0, (high - low) / 4, NORMAL, 4])
        for first, _ in self.blocks[design - 1]:
            self._line_of_variation(group, block_name(base.name, first), row, invented)
        return {"blocks": self.blocks[design - 1], "block_form": _BLOCK_FORMS[form]}

    def _read_covariate(self, group: str, base: Line, row: Row) -> dict[str, Any]:
        link, series = divmod(int(row.values[7]), 100)
        if not self.file.refuse(link < 0, "density dependence", row):
            self.file.refuse(link not in _COVARIATE_FORMS, f"environmental link {link}", row)
        for _ in range(2 if abs(row.values[7]) // 100 == 4 else 1):
            self._line_of_variation(group, f"{base.name}_effect", row, _OF_COVARIATE)
        return {"covariate": covariate_name(series), "covariate_form": _COVARIATE_FORMS.get(link)}

    def clipped(self, first: float, last: float) -> np.ndarray:
        """The years of some deviations."""
        years = np.arange(self.data.years[0], self.last_forecast_year + 1)
        return years[(years >= first) & (years <= last)]

    def _read_deviations(self, group: str, base: Line, row: Row) -> dict[str, Any]:
        code, first, last, phase = row.values[8:12]
        tens, link = divmod(int(code), 10)
        is_known = link in _DEVIATION_FORMS and 0 <= tens <= 3
        self.file.refuse(not is_known, f"deviation link {code:g}", row)
        for part, invented in _OF_DEVIATIONS.items():
            line = self._line_of_variation(group, f"{base.name}_deviation_{part}", row, invented)
        line.leave_out_if_zero()
        years = self.clipped(first, last)
        if not len(years):
            raise row.fail("its deviations are in none of the model's years. Correct their years.")
        self.deviations.append(Vector(f"{base.name}_deviation", years, phase))
        return {
            "deviation_years": years[[0, -1]].tolist(),
            "deviation_form": _DEVIATION_FORMS.get(link),
            "within": [base.lower, base.upper] if link == 5 else None,
            "keeps_last": tens >= 2,
            "old_penalty": tens % 2 == 1,
        }

    def read_variation(self, group: str) -> None:
        """The short lines of all the long lines since the last call."""
        for base, row in self._varying:
            how: dict[str, Any] = self.settings["varying"].setdefault(base.name, {})
            if row.values[12]:
                how |= self._read_blocks(group, base, row)
            if row.values[7]:
                how |= self._read_covariate(group, base, row)
            if row.values[8]:
                how |= self._read_deviations(group, base, row)
        self._varying.clear()
