"""All the files of a run, read, with its saved parameters given to their lines."""

from pathlib import Path

import numpy as np

from bayeshom.errors import InputError
from bayeshom.importers.ss3.biology import read_biology
from bayeshom.importers.ss3.control import RECRUITMENT, Control, Vector
from bayeshom.importers.ss3.fishing import read_catchability, read_fishing
from bayeshom.importers.ss3.recruitment import read_recruitment
from bayeshom.importers.ss3.selectivity import read_selectivity
from bayeshom.importers.ss3.weighting import read_weighting
from bayeshom.io.ss3.data import read_dimensions, read_observations
from bayeshom.io.ss3.saved import Saved
from bayeshom.io.ss3.starter import Forecast, read_forecast, read_starter
from bayeshom.io.ss3.stream import InputFile, Refusals, required_file


def read_run(folder: Path) -> Control:
    refusals = Refusals()

    def opened(name: str, why: str) -> InputFile:
        return InputFile(required_file(folder, name, why), refusals)

    with refusals.reading("the other files"):
        starter = read_starter(opened("starter.ss", "which names a run's files"))
        forecast = Forecast(0)
        with refusals.reading("forecast.ss"):
            forecast = read_forecast(opened("forecast.ss", "which can change fitted recruitment"))
        data_file = opened(starter.data_file, "which starter.ss names as the data file")
        data = read_dimensions(data_file)
        with refusals.reading(starter.data_file):
            read_observations(data_file, data)

        file = opened(starter.control_file, "which starter.ss names as the control file")
        control = Control(file, data, starter, forecast)
        with refusals.reading(starter.control_file):
            read_biology(control)
            read_recruitment(control)
            read_fishing(control)
            read_catchability(control)
            read_selectivity(control)
            read_weighting(control)
    refusals.raise_if_any(folder)
    return control


class OtherModelError(InputError):
    """A .par file has other parameters than the control file."""


def _require_count(saved: Saved, what: str, values: np.ndarray, count: int) -> None:
    if len(values) != count:
        raise OtherModelError(
            f"{saved.path.name} has {len(values)} values of {what}, where the control file has "
            f"{count}"
        )


def _share_out(saved: Saved, what: str, values: np.ndarray, vectors: list[Vector]) -> None:
    sizes = [len(vector.years) * max(len(vector.scales), 1) for vector in vectors]
    _require_count(saved, what, values, sum(sizes))
    for vector, own in zip(vectors, np.split(values, np.cumsum(sizes, dtype=int)), strict=False):
        scales = np.array([line.saved for line in vector.scales])
        vector.saved = own.reshape(-1, len(scales)) / scales if len(scales) else own


def take_saved(control: Control, saved: Saved) -> None:
    for group, lines in control.groups.items():
        values = saved.joined(group, *(["SR_parm"] if group == RECRUITMENT else []))
        _require_count(saved, group, values, len(lines))
        for line, value in zip(lines, values.tolist(), strict=True):
            line.saved = value

    periods = control.recruitment
    if periods:
        earlier = saved.joined("recdev_early", "recdev1", "recdev2")
        _share_out(saved, "recdev", earlier, [periods["early"], periods["main"]])
    if periods and control.forecast.years:
        later = saved.joined("Fcast_recruitments")
        _share_out(saved, "Fcast_recruitments", later, [periods["late"], periods["forecast"]])
    _share_out(saved, "parm_dev", saved.joined("parm_dev"), control.deviations)

    rates = saved.joined("F_rate")
    if control.fishing and len(rates) > sum(len(vector.years) for vector in control.fishing):
        rates = _without_hybrid_fleets(control, rates)
    _share_out(saved, "F_rate", rates if control.fishing else rates[:0], control.fishing)


def _without_hybrid_fleets(control: Control, rates: np.ndarray) -> np.ndarray:
    """Some versions save an F for every catch, whether or not it is a parameter."""
    data = control.data
    is_parameter = [
        control.gear(position).get("f") == "parameters"
        for position, fleet in enumerate(data.fleets)
        for _ in (data.fished_years(position) if fleet.is_fishery else ())
    ]
    return rates[is_parameter] if len(rates) == len(is_parameter) else rates
