"""The production model's settings, and its tables as arrays, series and parameters."""

from typing import Literal

import pandas as pd
from pydantic import NonNegativeFloat

from bayeshom.io.schema import Name, Schema
from bayeshom.io.table import label
from bayeshom.modelling.data import Data
from bayeshom.modelling.declaration import Inputs, ModelSettings, Parameter, Series
from bayeshom.priors.prior import REAL


class Index(Schema):
    table: str = "indices"
    # Several columns are pooled by their mean effort, as in the paper: a harmonic mean of CPUE.
    columns: list[str] | None = None
    weight: NonNegativeFloat = 1.0


class Settings(ModelSettings):
    time: Literal["continuous", "discrete"] = "continuous"
    process_error: bool = False
    catch_columns: list[str] | None = None  # added up; by default the table's only column
    indices: dict[Name, Index] | None = None  # by default, each column of the table `indices`


def _indices(settings: Settings, data: Data) -> dict[str, Index]:
    if settings.indices is not None:
        return settings.indices
    names = data.table("indices").frame.columns
    return {n.replace("/", "_"): Index(columns=[n]) for n in names if not _is_cv(n)}


def _is_cv(column: str) -> bool:
    return label(column) == "cv" or label(column).endswith("_cv")


def _cv_column(data: Data, table: str, columns: list[str]) -> str | None:
    """An index's CVs are in `<column>_cv`, or in `cv` if the table has one index."""
    if len(columns) > 1:
        return None
    alone = len(data.table(table).frame.columns) == 2
    own = data.use(table, f"{columns[0]}_cv", optional=True)
    return own or (data.use(table, "cv", optional=True) if alone else None)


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
            Parameter("process_deviation", 0.0, REAL, dims=("year",)),
        ]
    for name, index in _indices(settings, data).items():
        columns = index.columns or [name]
        effort = pd.concat([1 / data.index(index.table, column) for column in columns], axis=1)
        observed = 1 / effort.dropna().mean(axis=1).sort_index()
        when = observed.index.to_numpy()
        if cv := _cv_column(data, index.table, columns):
            inputs.arrays[f"{name}_cv"] = data.cvs(index.table, cv, when)
        if len(when):
            values = data.observed(name, observed.to_numpy())
            inputs.series.append(
                Series(
                    name,
                    "lognormal",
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
