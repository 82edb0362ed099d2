"""Surplus production under given catches: Abaunza, Fariña and Murta (2003), and beyond."""

from typing import Literal

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pydantic import NonNegativeFloat

from bayeshom.assessments.builder import Builder, Coordinates, Inverse
from bayeshom.assessments.data import Data
from bayeshom.assessments.declaration import Draws, Inputs, Kind, ModelSettings, Parameter, Series
from bayeshom.io.schema import Name, Schema
from bayeshom.io.table import label
from bayeshom.population.production import Production, msy_depletion
from bayeshom.population.stock import BiomassStock, FutureIndex
from bayeshom.priors.prior import POSITIVE, REAL
from bayeshom.priors.variables import Tensor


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


def _indices(s: Settings, data: Data) -> dict[str, Index]:
    if s.indices is not None:
        return s.indices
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


def prepare(s: Settings, data: Data) -> Inputs:
    table = data.table("catch")
    years = data.set_years(table.years)
    if s.catch_columns is None and len(table.frame.columns) > 1:
        raise table.fail(
            f"several columns ({', '.join(table.frame.columns)}). List those to add up with "
            "catch_columns = [...] in model.toml, or keep one."
        )
    catch = data.by_year("catch", s.catch_columns or list(table.frame.columns)).sum(axis=1)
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
    if s.process_error:
        inputs.parameters += [
            Parameter("sigma_process", 0.08),
            Parameter("process_deviation", 0.0, REAL, ("year",)),
        ]
    for name, index in _indices(s, data).items():
        columns = index.columns or [name]
        effort = pd.concat([1 / data.index(index.table, column) for column in columns], axis=1)
        observed = 1 / effort.dropna().mean(axis=1).sort_index()
        when = observed.index.to_numpy()
        if cv := _cv_column(data, index.table, columns):
            inputs.arrays[f"{name}_cv"] = data.cvs(index.table, cv, when)
        if len(when):
            inputs.series.append(
                Series(
                    name,
                    "lognormal",
                    when,
                    observed.to_numpy(),
                    "index",
                    weight=index.weight,
                    is_index=True,
                )
            )
            ratio = observed.mean() / largest
            inputs.parameters += [
                Parameter(
                    f"q_{name}", ratio / 8, role="catchability", scale=("index_per_catch", ratio)
                ),
                Parameter(f"sigma_{name}", 0.2, role="sigma_index"),
            ]
    if not inputs.series:
        raise data.fail("there is no index of abundance in the model's years. Add one.")
    return inputs


def build(s: Settings, b: Builder) -> None:
    capacity, growth, shape = b["carrying_capacity"], b["intrinsic_growth"], b["shape"]
    n_years = len(b.coords["year"])
    first = b["initial_biomass"] / capacity if "initial_biomass" in b else b["initial_depletion"]
    process = pt.exp(b["process_deviation"]) if s.process_error else np.ones(n_years)
    stock = Production(
        growth,
        shape,
        first,
        b.data("catch"),
        process,
        n_years,
        s.time == "continuous",
        b.is_free("shape"),
    )
    depletion, fished, f, excess = stock.history(pt.log(capacity))

    # K has a thin ridge beside the cliff of collapse; the catch's impact on the stock has neither.
    def from_impact(impact: Tensor) -> Inverse:
        log_capacity, log_jacobian = stock.capacity_for(impact)
        return Inverse(pt.exp(log_capacity), log_capacity + log_jacobian)

    if "initial_depletion" in b:
        impact = stock.impact(pt.log(capacity))
        b.sample_as("carrying_capacity", Coordinates(impact, from_impact, POSITIVE))
    b.require_catch(excess)
    for name in b.series:
        # Equations 11 and 12: effort is catch / CPUE and F / q, so CPUE is q × fished biomass.
        sigma = b[f"sigma_{name}"]
        if f"{name}_cv_data" in b.model.named_vars:
            sigma = pt.sqrt(pt.log1p(b.data(f"{name}_cv") ** 2) + sigma**2)
        biomass = capacity * fished[b.rows(name)]
        b.observe(name, b[f"q_{name}"] * biomass, sigma)
        b.sample_standardised(f"q_{name}", -pt.log(biomass).mean())

    f_msy = b.quantity("f_msy", growth / shape)  # Equation 8
    b_msy = b.quantity("b_msy", capacity * msy_depletion(shape))  # Equation 9
    b.quantity("msy", f_msy * b_msy)  # Equation 10
    b.quantity("biomass", capacity * depletion[:-1], "year")
    b.quantity("closing_biomass", capacity * depletion[-1], unit="tonnes")
    b.quantity("depletion", depletion[:-1], "year")
    b.quantity("fbar", f, "year")
    b.quantity("catch", b.data("catch") * 1.0, "year")
    b.quantity("b_over_bmsy", capacity * depletion[:-1] / b_msy, "year")
    b.quantity("f_over_fmsy", f / f_msy, "year")


def stock(s: Settings, inputs: Inputs, draws: Draws) -> BiomassStock:
    names = [series.name for series in inputs.series]
    return BiomassStock(
        inputs.coords["year"],
        np.column_stack([draws["biomass"], draws["closing_biomass"]]),
        draws["fbar"],
        draws["carrying_capacity"],
        draws["intrinsic_growth"],
        draws["shape"],
        draws.get("sigma_process", np.zeros(1)),
        s.time == "continuous",
        tuple(
            FutureIndex(
                n, draws[f"q_{n}"], draws[f"sigma_{n}"], cvs=tuple(inputs.arrays.get(f"{n}_cv", ()))
            )
            for n in names
        ),
    )


KIND = Kind(
    Settings,
    prepare,
    build,
    frozenset({"sigma_process", "process_deviation"}),
    stock,
)
