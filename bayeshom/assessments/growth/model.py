"""The settings, data and equations of the growth model."""

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.catch_at_age import require_ages
from bayeshom.io.schema import Span
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.data import Data
from bayeshom.modelling.declaration import (
    Classical,
    Inputs,
    ModelSettings,
    Parameter,
    Series,
)
from bayeshom.modelling.families.normal import LogNormal, Normal
from bayeshom.priors.families import REAL

_SLOPE = "kg per million tonnes"


class Settings(ModelSettings):
    ages: Span
    biomass_column: str = "biomass"  # in million tonnes
    # In the functional regression, an age that takes another's slope: Sparholt's 3 from 4.
    borrowed_slopes: dict[int, int] = {}


def prepare(settings: Settings, data: Data) -> Inputs:
    years = data.set_years(data.table("biomass").years)
    ages = np.arange(settings.ages[0], settings.ages[1] + 1)
    for pair in settings.borrowed_slopes.items():
        require_ages("borrowed_slopes", (min(pair), max(pair)), ages, data)
    biomass = data.observed(
        "total_biomass", data.by_year("biomass", [settings.biomass_column])[:, 0]
    )
    weights = data.observed_at_age("stock_weight", ages).reindex(years)
    table = data.table("stock_weight")
    table.refuse(weights == 0, "a weight of zero. Leave the cell empty if it was not measured.")
    if len(refused := ages[weights.count() < 3]):
        age = refused[0]
        raise table.fail("each age needs weights in three years or more.", None, age)
    if not (biomass > 0).all():
        raise data.table("biomass").fail("biomass must be above zero.", years[biomass == 0][0])
    rows, columns = np.nonzero(weights.notna().to_numpy())
    observed = data.observed("weight", weights.to_numpy()[rows, columns])
    mean = np.bincount(columns, observed) / np.bincount(columns)
    usual = float(biomass.mean())
    return Inputs(
        {"year": years, "age": ages},
        {"mean_weight": mean, "mean_biomass": np.array(usual)},
        [
            Parameter(
                "true_biomass",
                biomass,
                dims=("year",),
                unit="million tonnes",
                scale=("mean_biomass", usual),
                # From elsewhere, a fit can find a mirror image, with the slopes' signs reversed.
                measured_by="total_biomass",
                is_random=True,
            ),
            Parameter("sigma_biomass", 0.1, is_sd=True),
            Parameter("slope_mean", -0.02, REAL, unit=_SLOPE),
            Parameter("slope_sd", 0.005, unit=_SLOPE),
            Parameter("slope", -0.02, REAL, dims=("age",), unit=_SLOPE, is_random=True),
            Parameter(
                "weight_at_mean_biomass",
                mean,
                dims=("age",),
                unit="kg",
                scale=("mean_weight", mean),
            ),
            Parameter("sigma_year", 0.03, is_sd=True),
            Parameter(
                "year_effect",
                0.0,
                REAL,
                dims=("year",),
                unit="share of mean weight",
                is_random=True,
            ),
            Parameter("cv", 0.05, dims=("age",), unit="share of mean weight", is_sd=True),
        ],
        [
            Series(
                "weight",
                Normal(),
                years[rows],
                observed,
                unit="kg",
                bins=ages[columns],
            ),
            Series(
                "total_biomass", LogNormal(), years, biomass, unit="million tonnes", is_catch=True
            ),
        ],
    )


def build(settings: Settings, model: Builder) -> None:
    intercept = model["weight_at_mean_biomass"] - model["slope"] * model.data("mean_biomass")
    model.quantity("intercept", intercept, "age", unit="kg")
    model.observe("total_biomass", model["true_biomass"], model["sigma_biomass"])
    # A year's conditions move all ages together; without that, they would pass for biomass.
    shared = pt.outer(model["year_effect"], model.data("mean_weight"))
    weight = intercept + model["true_biomass"][:, None] * model["slope"] + shared
    columns = model.columns("weight")
    model.observe(
        "weight",
        weight[model.rows("weight"), columns],
        (model["cv"] * model.data("mean_weight"))[columns],
    )


def functional_regression(settings: Settings, inputs: Inputs) -> Classical:
    """For each age, the mean of the regressions of weight on biomass and of biomass on weight."""
    weights = inputs.series_named("weight")
    biomass = inputs.series_named("total_biomass").values
    pairs = {
        age: (biomass[weights.years[own] - inputs.coords["year"][0]], weights.values[own])
        for age in inputs.coords["age"]
        if (own := weights.bins == age).any()
    }
    from scipy import stats

    ordinary = {age: stats.linregress(x, y) for age, (x, y) in pairs.items()}
    slopes = {age: (fit.slope + fit.slope / fit.rvalue**2) / 2 for age, fit in ordinary.items()}
    rows = []
    for age, (x, y) in pairs.items():
        slope = slopes[settings.borrowed_slopes.get(age, age)]
        # His CVs are about the ordinary regression, unless the slope is borrowed.
        residual = y - x * (slope if age in settings.borrowed_slopes else ordinary[age].slope)
        centre = y.mean() + slope * (inputs.arrays["mean_biomass"] - x.mean())
        rows.append((slope, centre, residual.std(ddof=1) / y.mean(), ordinary[age].pvalue))
    slope, centre, cv, p_value = np.array(rows).T
    return Classical(
        "functional regression",
        {"slope": slope, "weight_at_mean_biomass": centre, "cv": cv, "true_biomass": biomass},
        extras={"p_value": (("age",), p_value, "")},
    )
