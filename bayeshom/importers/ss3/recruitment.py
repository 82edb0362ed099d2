"""The part of a control file on the stock-recruit curve and its deviations."""

from typing import NamedTuple

import numpy as np

from bayeshom.assessments.ss3.recruitment import deviation_name
from bayeshom.importers.ss3.control import RECRUITMENT, Control, Vector
from bayeshom.io.ranges import as_text

_CURVES = {3: "beverton-holt", 2: "ricker", 4: "constant"}
_WITH_THIRD_PARAMETER = (5, 7, 8, 9)
_WHOLE_IN_FORECAST, _WHOLE, _NO_ADJUSTMENT = -1, -2, -3  # as the ramp's top


class _Advanced(NamedTuple):
    early_start: float
    early_phase: float
    late_phase: float
    late_emphasis: float
    ramp_start: float
    ramp_top_start: float
    ramp_top_end: float
    ramp_end: float
    ramp_top: float
    cycle: float
    lower: float
    upper: float
    given: float


def _read_curve(control: Control) -> None:
    file = control.file
    code, curve = file.choice("stock-recruit curve", _CURVES, {})
    starts_on_curve = file.code("the switch for steepness at the start") > 0
    file.value("an unused value")
    control.long_line(RECRUITMENT, "log_unfished_recruitment", "R0")
    for _ in range(2 if code in _WITH_THIRD_PARAMETER else 1):
        control.long_line(RECRUITMENT, "steepness", "steepness")
    control.long_line(RECRUITMENT, "sigma_recruitment", "sigmaR")
    control.long_line(RECRUITMENT, "recruitment_regime").leave_out_if_zero()
    name = "recruitment_autocorrelation"
    control.long_line(RECRUITMENT, name, "autocorrelation").leave_out_if_zero()
    control.read_variation(RECRUITMENT)
    control.settings["recruitment"] = {"curve": curve, "starts_on_curve": starts_on_curve}


def _set_ramp(control: Control, advanced: _Advanced) -> None:
    own = control.settings["recruitment"]
    if advanced.ramp_top == _NO_ADJUSTMENT or own["curve"] == "constant":
        own["ramp_top"] = 0.0
    elif advanced.ramp_top >= 0:
        own |= {"ramp": list(advanced[4:8]), "ramp_top": advanced.ramp_top}
    elif advanced.ramp_top == _WHOLE_IN_FORECAST:
        control.settings["objective"]["ramp_in_forecast"] = advanced.late_phase >= 0


def _set_late_years(control: Control) -> None:
    """The forecast's option for recruitment starts where the main deviations end."""
    forecast = control.forecast
    if forecast.recruitment_option <= 0 or not len(control.recruitment["late"].years):
        return
    if forecast.recruitment_option > 2:
        control.file.refusals.places["recent mean recruitment in late years"] = forecast.place
    control.settings["recruitment"] |= {
        "late_multiplier": forecast.recruitment_multiplier,
        "late_on_curve": forecast.recruitment_option == 1,
    }


def read_recruitment(control: Control) -> None:
    _read_curve(control)
    file = control.file
    data = control.data
    first_year, last_year = data.years[[0, -1]].tolist()
    kind, _ = file.choice("type of recruitment deviations", dict.fromkeys([0, 1, 2]), {})
    first, last = file.code("the first main year"), file.code("the last main year")
    phase = file.value("the phase of recruitment deviations")
    birth = first_year - data.oldest_age
    advanced = _Advanced(0, -4, 0, 1, first_year - 1000, birth, last, last_year + 1, 1, 0, -5, 5, 0)
    if file.code("the switch for advanced options"):
        advanced = _Advanced(*file.values("an advanced option of recruitment", 13).tolist())
    if file.refuse(advanced.cycle, "cycles in recruitment"):
        file.values("the line of a cycle", 14 * max(int(advanced.cycle), 0))
    given = dict(file.values("a recruitment deviation", max(int(advanced.given), 0), 2).tolist())
    if kind == 0:
        return

    first = max(first, birth)
    last = min(last, last_year - control.starter.peel)
    if last < first:
        raise file.fail("the main recruitment deviations are in no year. Correct their years.")
    early = advanced.early_start if advanced.early_start > 0 else first + advanced.early_start
    early = max(int(early), birth)
    late_phase = advanced.late_phase or 1
    if not control.forecast.years:
        late_phase = -1
    periods = {
        "early": (early, first - 1, advanced.early_phase),
        "main": (first, last, phase),
        "late": (last + 1, last_year, late_phase),
        "forecast": (last_year + 1, control.last_forecast_year, late_phase),
    }
    keep_ramp = []
    for period, (start, end, own_phase) in periods.items():
        years = np.arange(start, end + 1)
        values = np.array([given.get(year, 0.0) for year in years])
        control.recruitment[period] = Vector(deviation_name(period), years, own_phase, values)
        if not control.is_estimated(own_phase):
            keep_ramp += [int(year) for year in years if own_phase > 0 or year in given]

    control.has_phase_for_late_years = advanced.late_phase == 0 and late_phase > 0
    control.sums_to_zero = kind == 1
    control.recruitment_bounds = (advanced.lower, advanced.upper)
    control.settings["recruitment"] |= {
        "main_years": [first, last],
        "early_from": early if early < first else None,
        "ramp_when_fixed": str(as_text(keep_ramp)),
    }
    control.settings["objective"]["late_recruitment_emphasis"] = advanced.late_emphasis
    _set_ramp(control, advanced)
    _set_late_years(control)
