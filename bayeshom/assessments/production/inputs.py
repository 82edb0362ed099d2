"""The production model's settings, and its tables as arrays, series and parameters."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import NonNegativeFloat

from bayeshom.io.roles import CV, ERRORS, INDEX, UNUSED, Role, as_cv, roles_of
from bayeshom.io.schema import Name, Schema
from bayeshom.io.table import Table, label
from bayeshom.modelling.data import Data
from bayeshom.modelling.declaration import Inputs, ModelSettings, Parameter, Series
from bayeshom.modelling.families.normal import LogNormal
from bayeshom.priors.families import REAL


class Index(Schema):
    table: str = "indices"
    # Several columns are pooled by their mean effort, as in the paper: a harmonic mean of CPUE.
    columns: list[str] | None = None
    weight: NonNegativeFloat = 1.0
    errors: str | None = None  # their column
    error_kind: Literal["cv", "percent-cv", "se", "log-se"] = "log-se"


class Settings(ModelSettings):
    time: Literal["continuous", "discrete"] = "continuous"
    process_error: bool = False
    fixed_observation_error: NonNegativeFloat = 0.0  # a log SD that every index has besides
    catch_columns: list[str] | None = None  # added up; by default the table's only column
    indices: dict[Name, Index] | None = None  # by default, each column of the table `indices`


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


def prepare(settings: Settings, data: Data) -> Inputs:
    table = data.table("catch")
    years = data.set_years(table.years)
    if settings.catch_columns is None and len(table.frame.columns) > 1:
        raise table.fail(
            f"several columns ({', '.join(table.frame.columns)}). List those to add up with "
            "catch_columns = [...] in model.toml, or keep one."
        )
    catch = data.by_year("catch", settings.catch_columns or list(table.frame.columns)).sum(axis=1)
    catch = data.array("catch", catch)
    if not (largest := float(catch.max())):
        raise table.fail("every catch is zero, so nothing sets the stock's scale.")
    scale = ("largest_catch", largest)
    inputs = Inputs({"year": years}, {"catch": catch})
    inputs.parameters += [
        Parameter("intrinsic_growth", 0.4, unit="per year"),
        Parameter("carrying_capacity", 15 * largest, scale=scale),
        Parameter("shape", 2.0),
        Parameter("initial_depletion", 0.7, unit="share of carrying capacity"),
        Parameter(
            "initial_biomass",
            8 * largest,
            unit="tonnes",
            scale=scale,
            instead_of="initial_depletion",
        ),
    ]
    if settings.process_error:
        inputs.parameters += [
            Parameter("sigma_process", 0.08, is_sd=True),
            Parameter("process_deviation", 0.0, REAL, dims=("year",), is_random=True),
        ]
    for name, index in _indices(settings, data).items():
        columns = index.columns or [name]
        effort = pd.concat([1 / data.index(index.table, column) for column in columns], axis=1)
        observed = 1 / effort.dropna().mean(axis=1).sort_index()
        when = observed.index.to_numpy()
        if (cvs := _cvs(settings, data, index, columns, observed)) is not None:
            inputs.arrays[f"{name}_cv"] = cvs
        if len(when):
            values = data.observed(name, observed.to_numpy())
            inputs.series.append(
                Series(
                    name,
                    LogNormal(),
                    when,
                    values,
                    unit="index",
                    weight=index.weight,
                    is_index=True,
                )
            )
            ratio = values.mean() / largest
            inputs.parameters += [
                Parameter(
                    f"q_{name}", ratio / 8, role="catchability", scale=("index_per_catch", ratio)
                ),
                Parameter(f"sigma_{name}", 0.2, role="sigma_index", is_sd=True),
            ]
    if not inputs.series:
        raise data.fail("there is no index of abundance in the model's years. Add one.")
    return inputs


def columns_of_indices(
    settings: Settings, inputs: Inputs, tables: Mapping[str, Table]
) -> dict[str, tuple[str, list[str]]]:
    """For each fitted index, its table and columns."""
    indices = _indices(settings, Data(tables, "", None, {}))
    return {
        s.name: (indices[s.name].table, indices[s.name].columns or [s.name]) for s in inputs.series
    }
