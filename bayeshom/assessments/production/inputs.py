"""The production model's tables as arrays, series and parameters."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayeshom.assessments.abundance_indices import index_parameters
from bayeshom.assessments.production.settings import Index, Settings
from bayeshom.io.roles import CV, ERRORS, INDEX, UNUSED, Role, as_cv, roles_of
from bayeshom.io.table import Table, label
from bayeshom.modelling.data import Data
from bayeshom.modelling.declaration import Inputs, Parameter, Series
from bayeshom.modelling.families.normal import LogNormal
from bayeshom.priors.families import REAL

_SHARES_AT_MSY = (0.01, 0.99)


def _roles(settings: Settings, table: Table) -> dict[str, Role]:
    names = table.frame.columns
    given = {}
    if settings.indices is not None:
        listed = {label(c) for name, i in settings.indices.items() for c in i.columns or [name]}
        spare = {label(name) for name in table.spare} - {"cv"}
        given = {name: Role(UNUSED) for name in names if label(name) in spare}
        given |= {name: Role(INDEX) for name in names if label(name) in listed}
    return roles_of(table.frame, given, dict.fromkeys(names, INDEX))


def _indices(settings: Settings, data: Data) -> dict[str, Index]:
    if settings.indices is not None:
        return settings.indices
    if not data.has("indices"):
        return {}
    indices = {}
    for name, role in _roles(settings, data.table("indices")).items():
        if label(name).split("_")[-1] == "cv":
            continue  # if no index takes it, it is refused as unknown
        if role.kind == INDEX:
            indices[name.replace("/", "_")] = Index(columns=[name])
        else:
            data.use("indices", name)
        if role.kind != INDEX or role.doubt:
            doubt = f", though {role.doubt}" if role.doubt else "."
            data.warnings.append(
                f"The column '{name}' is read as: {role}{doubt} To choose, list the indices as "
                "[indices.NAME] in model.toml."
            )
    return indices


def _cvs(
    settings: Settings, data: Data, index: Index, columns: list[str], observed: pd.Series
) -> np.ndarray | None:
    """From the column of errors that the index names, or else from one named after it."""
    kind: str
    if index.errors:
        kind = index.error_kind
        column = index.errors
    elif len(columns) > 1:
        return None
    elif own := data.use(index.table, f"{columns[0]}_cv", optional=True):
        kind, column = CV, own
    else:
        name = data.use(index.table, columns[0])
        roles = _roles(settings, data.table(index.table)).items()
        if not (found := [(r.kind, n) for n, r in roles if r.kind in ERRORS and r.of == name]):
            return None
        kind, column = found[0]
    errors = pd.Series(data.cvs(index.table, column, observed.index), observed.index)
    return as_cv(kind, errors, observed).to_numpy(copy=True)


def _catch(settings: Settings, data: Data) -> np.ndarray:
    table = data.table("catch")
    if settings.catch_columns is None and len(table.frame.columns) > 1:
        raise table.fail(
            f"several columns ({', '.join(table.frame.columns)}). List those to add up with "
            "catch_columns = [...] in model.toml, or keep one."
        )
    catch = data.by_year("catch", settings.catch_columns or list(table.frame.columns)).sum(axis=1)
    catch = data.array("catch", catch)
    if not catch.max():
        raise table.fail("every catch is zero, so nothing sets the stock's scale.")
    return catch


def _read_indices(settings: Settings, data: Data, inputs: Inputs) -> None:
    indices = _indices(settings, data)
    settings.check_groups(indices, data)
    for name, index in indices.items():
        columns = index.columns or [name]
        effort = pd.concat([1 / data.index(index.table, column) for column in columns], axis=1)
        observed = 1 / effort.dropna().mean(axis=1).sort_index()
        if (cvs := _cvs(settings, data, index, columns, observed)) is not None:
            inputs.arrays[f"{name}_cv"] = cvs
        if len(observed):
            series = Series(
                name,
                LogNormal(),
                observed.index.to_numpy(),
                data.observed(name, observed.to_numpy()),
                unit="index",
                weight=index.weight,
                is_index=True,
            )
            inputs.series.append(series)
    if indices and not inputs.series:
        raise data.fail("there is no index of abundance in the model's years. Add one.")


def _of_stock(largest_catch: float) -> list[Parameter]:
    scale = ("largest_catch", largest_catch)
    share = "share of carrying capacity"
    return [
        Parameter("intrinsic_growth", 0.4, unit="per year"),
        Parameter("carrying_capacity", 15 * largest_catch, scale=scale),
        Parameter("shape", 2.0),
        Parameter("b_msy_share", 0.5, _SHARES_AT_MSY, unit=share, instead_of="shape"),
        Parameter("initial_depletion", 0.7, unit=share),
        Parameter(
            "initial_biomass",
            8 * largest_catch,
            unit="tonnes",
            scale=scale,
            instead_of="initial_depletion",
        ),
        Parameter(
            "catch_deviation",
            0.0,
            REAL,
            dims=("year",),
            unit="log of the true catch over the reported",
            is_random=True,
            is_optional=True,
        ),
    ]


def _of_process(settings: Settings, data: Data, inputs: Inputs) -> list[Parameter]:
    """A year's deviation moves the biomass with which the next year opens."""
    years = data.years
    dimension = "year"
    if (first := settings.process_error_from) is not None:
        if first == "first-index":
            first = min((series.years[0] for series in inputs.series), default=years[0])
        elif not years[0] <= first <= years[-1]:
            raise data.fail(f"process_error_from must be a year in {years[0]}-{years[-1]}.")
        dimension = "process_year"
        inputs.coords[dimension] = years[years + 1 >= first]
    parameters = [Parameter("sigma_process", 0.08, is_sd=True)]
    if settings.first_year_process_error:
        parameters.append(
            Parameter("first_deviation", 0.0, REAL, role="process_deviation", is_random=True)
        )
    parameters.append(Parameter("process_deviation", 0.0, REAL, dims=(dimension,), is_random=True))
    return parameters


def prepare(settings: Settings, data: Data) -> Inputs:
    years = data.set_years(data.table("catch").years)
    catch = _catch(settings, data)
    largest_catch = float(catch.max())
    inputs = Inputs({"year": years}, {"catch": catch})
    _read_indices(settings, data, inputs)
    inputs.parameters += _of_stock(largest_catch)
    if settings.process_error:
        inputs.parameters += _of_process(settings, data, inputs)
    inputs.parameters += index_parameters(settings, inputs.series, largest_catch)
    return inputs


def columns_of_indices(
    settings: Settings, inputs: Inputs, tables: Mapping[str, Table]
) -> dict[str, tuple[str, list[str]]]:
    """For each fitted index, its table and columns."""
    indices = _indices(settings, Data(tables, "", None, {}))
    return {
        s.name: (indices[s.name].table, indices[s.name].columns or [s.name]) for s in inputs.series
    }
