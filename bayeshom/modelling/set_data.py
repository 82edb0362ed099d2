"""Values given to `pm.set_data`, checked and put into a model's inputs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayeshom.errors import InputError
from bayeshom.modelling.data import as_set
from bayeshom.modelling.declaration import Inputs, Series, data_name, sample_size_name, values_name

SET_DATA = "pm.set_data"  # as the source of a prior


def _refuse(name: str, bad: np.ndarray, problem: str) -> None:
    if np.any(bad):
        place = f", at {np.argwhere(bad)[0].tolist()}" if np.ndim(bad) else ""
        raise InputError(f"pm.set_data: '{name}'{place}: {problem}")


def _checked(set_data: Mapping[str, np.ndarray], name: str, usual: np.ndarray) -> np.ndarray:
    values = as_set(set_data, name, usual)
    if name in set_data:
        _refuse(name, ~np.isfinite(values), "not a number. To leave a value out, edit the table.")
        _refuse(name, values < 0, "below zero. Correct it.")
    return values


def _series(series: Series, set_data: Mapping[str, np.ndarray]) -> Series:
    name = values_name(series.name)
    size = series.sample_size
    values = _checked(set_data, name, series.values)
    if name in set_data:
        if series.copied_from:
            _refuse(
                name,
                np.array(True),
                f"it is a copy. Set '{data_name(series.copied_from)}' instead.",
            )
        if series.missing is not None:
            _refuse(name, series.missing & (values > 0), "not observed. Edit the table.")
        for cells, problem in series.family.faults(values, series.values):
            _refuse(name, cells, problem)
    if size is not None:
        size = _checked(set_data, sample_size_name(series.name), size)
    return replace(series, values=values, sample_size=size)


def with_set_data(inputs: Inputs, set_data: Mapping[str, np.ndarray]) -> Inputs:
    arrays = {name: _checked(set_data, data_name(name), a) for name, a in inputs.arrays.items()}
    for name in (name for name in inputs.shares if data_name(name) in set_data):
        _refuse(data_name(name), arrays[name] > 1, "above 1. Give a proportion, not a percentage.")
    return replace(inputs, arrays=arrays, series=[_series(s, set_data) for s in inputs.series])
