"""SPiCT's tables as series on a grid of steps, and its parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.assessments.abundance_indices import index_parameters
from bayeshom.assessments.spict.settings import Settings
from bayeshom.errors import check_limit
from bayeshom.io.dated import DATE, SD_FACTOR, ZERO_CATCH, measured_columns
from bayeshom.modelling.data import Data
from bayeshom.modelling.declaration import Inputs, Parameter, Series
from bayeshom.modelling.families.normal import LogNormal
from bayeshom.population.production_steps import step_at
from bayeshom.priors.families import REAL

CATCH = "total_catch"
_GROWTH = 0.4  # at every start
_OWN_START = (8, 0.5, 0.5)  # K in largest catches, and the first and the last depletion
_OTHER_STARTS = [(4, 0.8, 0.1), (30, 0.9, 0.9), (15, 0.5, 0.15), (4, 0.5, 0.5)]


def _catch_years(data: Data) -> np.ndarray:
    table = data.table("catch")
    table.refuse(table.frame[[data.use("catch", "catch")]] == 0, ZERO_CATCH)
    return np.asarray(table.column("catch").index)


def _set_years(settings: Settings, data: Data) -> np.ndarray:
    """From the first observation to the last. `last_year` is that of the catch, and an index that
    runs beyond the catch keeps its lead."""
    catch = _catch_years(data)
    if not len(catch):
        raise data.table("catch").fail("there is no catch. Fill in the column 'catch'.")
    indices = data.table("indices").years
    years = np.arange(min(catch[0], indices[0]), catch[-1] + 1)
    lead = max(int(indices[-1] - catch[-1]), 0)
    check_limit("steps", (len(years) + lead) * settings.steps_per_year, data.where)
    return data.set_years(years, least=5, lead=lead)


def _lead(data: Data) -> int:
    return int(data.all_years[-1] - _catch_years(data)[-1])


def _read_sd_factors(data: Data, inputs: Inputs, table: str, column: str, series: Series) -> None:
    if own := data.use(table, f"{column}{SD_FACTOR}", optional=True):
        frame = data.table(table).frame
        data.table(table).refuse(frame[[own]] == 0, "a factor of an SD must be above zero.")
        inputs.arrays[f"{series.name}{SD_FACTOR}"] = data.cvs(table, own, series.years)


def _read_indices(settings: Settings, data: Data, inputs: Inputs) -> None:
    table = data.table("indices")
    columns = measured_columns(table)
    settings.check_groups(columns, data)
    for name in columns:
        observed = data.index("indices", name)
        years = observed.index.to_numpy()
        dates = data.cvs("indices", f"{name}{DATE}", years)
        table.refuse(
            pd.Series(dates >= 1, years, name=f"{name}{DATE}"),
            "a date is a share of the year, from 0 for 1 January to under 1. Correct it.",
        )
        values = data.observed(name, observed.to_numpy())
        series = Series(name, LogNormal(), years, values, dates=dates, unit="index", is_index=True)
        _read_sd_factors(data, inputs, "indices", name, series)
        if len(years):
            inputs.series.append(series)
    if not inputs.series:
        raise data.fail("there is no index of abundance in the model's years. Add one.")
    inputs.series.sort(key=lambda series: float(np.median(dates_of(series))))


def _read_catch(data: Data, inputs: Inputs) -> Series:
    """It comes after the indices, as it is known only when its year is over."""
    catch = data.table("catch").column("catch")
    catch = catch[catch.index <= data.years[-1] - _lead(data)]
    if catch.empty:
        raise data.fail("there is no catch up to last_year. Give a later year.")
    values = data.observed(CATCH, catch.to_numpy())
    series = Series(
        CATCH, LogNormal(), catch.index.to_numpy(), values, unit="tonnes", is_catch=True
    )
    _read_sd_factors(data, inputs, "catch", "catch", series)
    inputs.series.append(series)
    inputs.unknown_catch = np.setdiff1d(data.years, series.years).tolist()
    return series


def dates_of(series: Series) -> np.ndarray:
    return np.zeros(len(series.years)) if series.dates is None else series.dates


def indices_of(inputs: Inputs) -> list[Series]:
    return [series for series in inputs.series if series.is_index]


def points_of(series: Series, inputs: Inputs) -> np.ndarray:
    """Where each index is taken, or each catch begins, in steps from the first 1 January."""
    steps = len(inputs.coords["step"])
    years = series.years - inputs.coords["year"][0]
    return np.asarray(years * steps + step_at(dates_of(series), steps))


def first_point(inputs: Inputs) -> int:
    return int(min(points_of(series, inputs)[0] for series in inputs.series))


def last_point(inputs: Inputs) -> int:
    """SPiCT's "last" time: that of the latest index, or the last step of the latest catch."""
    steps = len(inputs.coords["step"])
    ends = (points_of(s, inputs)[-1] + (steps - 1) * s.is_catch for s in inputs.series)
    return int(max(ends))


def years_before_advice(inputs: Inputs) -> int:
    """The advice is for the first year in which nothing was observed after 1 January."""
    last = inputs.coords["year"][-1]
    has_begun = any(
        series.years[-1] == last and (series.is_catch or dates_of(series)[-1] > 0)
        for series in inputs.series
    )
    return len(inputs.coords["year"]) - (not has_begun)


def _start(settings: Settings, inputs: Inputs, start: tuple[float, float, float]) -> dict[str, Any]:
    """A stock that moves evenly from its first depletion to its last, and supplies the catch."""
    multiple, first, last = start
    catch = inputs.series_named(CATCH)
    capacity = multiple * catch.values.max()
    years = inputs.coords["year"]
    steps = settings.steps_per_year
    times = years[0] + np.arange(len(years) * steps + 1) / steps
    log_depletion = np.linspace(np.log(first), np.log(last), len(times))
    log_catch = np.interp(times, catch.years + 0.5, np.log(catch.values))
    log_f = log_catch - log_depletion - np.log(capacity)
    values = {
        "carrying_capacity": capacity,
        "intrinsic_growth": _GROWTH,
        "initial_depletion": first,
        "initial_f": np.exp(log_f[0]),
        "log_depletion": log_depletion[1:].reshape(-1, steps),
        "log_f": log_f[1:].reshape(-1, steps),
    }
    for series in indices_of(inputs):
        biomass = capacity * np.exp(log_depletion[points_of(series, inputs)])
        values[settings.catchability_of(series.name)] = np.median(series.values / biomass)
    return values


def starts(settings: Settings, inputs: Inputs) -> dict[str, Any]:
    return _start(settings, inputs, _OWN_START)


def other_starts(settings: Settings, inputs: Inputs) -> list[Mapping[str, Any]]:
    """A collapsed stock and a barely fished one can both explain the data."""
    return [_start(settings, inputs, start) for start in _OTHER_STARTS]


def _parameters(settings: Settings, inputs: Inputs, catch: np.ndarray) -> list[Parameter]:
    largest_catch = float(catch.max())
    start = starts(settings, inputs)
    by_step = ("year", "step")
    of_indices = index_parameters(settings, indices_of(inputs), largest_catch)
    return [
        Parameter("intrinsic_growth", _GROWTH, unit="per year"),
        Parameter(
            "carrying_capacity", start["carrying_capacity"], scale=("largest_catch", largest_catch)
        ),
        Parameter("shape", 2.0),
        Parameter("sigma_process", 0.15, is_sd=True),
        Parameter("sigma_f", 0.2, is_sd=True),
        Parameter("sigma_catch", 0.1, is_sd=True),
        *(replace(each, start=start.get(each.name, each.start)) for each in of_indices),
        Parameter(
            "initial_depletion",
            start["initial_depletion"],
            unit="share of carrying capacity",
            is_random=True,
        ),
        Parameter(
            "initial_f",
            start["initial_f"],
            unit="per year",
            scale=("first_catch_share", float(catch[0] / largest_catch)),
            is_random=True,
        ),
        Parameter("log_depletion", start["log_depletion"], REAL, dims=by_step, is_state=True),
        Parameter("log_f", start["log_f"], REAL, dims=by_step, is_state=True),
    ]


def prepare(settings: Settings, data: Data) -> Inputs:
    years = _set_years(settings, data)
    inputs = Inputs({"year": years, "step": np.arange(1, settings.steps_per_year + 1)})
    _read_indices(settings, data, inputs)
    catch = _read_catch(data, inputs)
    sigmas = (settings.sigma_of(series.name) for series in indices_of(inputs))
    inputs.coords["index_error"] = list(dict.fromkeys(sigmas))
    inputs.parameters = _parameters(settings, inputs, catch.values)
    inputs.has_stochastic_msy = settings.reference_points == "stochastic"
    return inputs


def cut_at(settings: Settings, inputs: Inputs, year: int, fixed_window: bool) -> dict[str, Any]:
    lead = inputs.coords["year"][-1] - inputs.series_named(CATCH).years[-1]
    return {"last_year": int(year - lead)}
