"""SPiCT's tables as series, and its parameters."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.assessments.abundance_indices import index_parameters
from bayeshom.assessments.spict.grid import CATCH, dates_of, indices_of
from bayeshom.assessments.spict.settings import Settings
from bayeshom.assessments.spict.starting_values import starts
from bayeshom.errors import check_limit
from bayeshom.io.dated import DATE, SD_FACTOR, ZERO_CATCH, measured_columns
from bayeshom.modelling.data import Data
from bayeshom.modelling.declaration import Inputs, Parameter, Series
from bayeshom.modelling.families.normal import LogNormal
from bayeshom.priors.families import REAL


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


def _parameters(settings: Settings, inputs: Inputs, catch: np.ndarray) -> list[Parameter]:
    largest_catch = float(catch.max())
    start = starts(settings, inputs)
    by_step = ("year", "step")
    of_indices = index_parameters(settings, indices_of(inputs), largest_catch)
    return [
        Parameter("intrinsic_growth", start["intrinsic_growth"], unit="per year"),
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
