"""The settings of an assessment with more years of data."""

from typing import Any

from bayeshom.assessments.ss3.settings import Settings
from bayeshom.modelling.declaration import Inputs


def later(settings: Settings, inputs: Inputs, years: int) -> dict[str, Any]:
    """The main recruitment deviations and the end of the ramp move on. So does the end of any
    block, or series of deviations, that reaches the last year."""
    last_year = inputs.coords["year"][-1]

    def extended(span: tuple[int, int]) -> list[int]:
        return [span[0], span[1] + (years if span[0] <= last_year <= span[1] else 0)]

    recruitment: dict[str, Any] = {}
    if main := settings.recruitment.main_years:
        recruitment["main_years"] = [main[0], main[1] + years]
    if ramp := settings.recruitment.ramp:
        recruitment["ramp"] = [*ramp[:2], ramp[2] + years, ramp[3] + years]

    varying: dict[str, Any] = {}
    for name, how in settings.varying.items():
        varying[name] = {"blocks": list(map(extended, how.blocks))} if how.blocks else {}
        if how.deviation_years:
            varying[name]["deviation_years"] = extended(how.deviation_years)

    changes: dict[str, Any] = {"recruitment": recruitment, "varying": varying}
    changes = {table: own for table, own in changes.items() if own}
    if settings.written_for is not None:
        changes["written_for"] = settings.written_for + years
    for name, gear in settings.gears.items():
        if deviations := gear.selectivity_deviations:
            own = {"selectivity_deviations": {"years": extended(deviations.years)}}
            changes.setdefault("fleets" if name in settings.fleets else "surveys", {})[name] = own
    return changes
