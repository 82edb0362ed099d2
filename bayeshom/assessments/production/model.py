"""The production model's equations, numbered as in Abaunza, Fariña and Murta (2003)."""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.production.settings import Settings
from bayeshom.engine import Tensor
from bayeshom.errors import InputError
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.declaration import Draws, Inputs
from bayeshom.population.biomass_stock import BiomassStock
from bayeshom.population.production import Production, ProductionHistory
from bayeshom.population.production_year import Productivity, deterministic_points, shape_for
from bayeshom.population.stock import FutureIndex

_STATUS = ("depletion", "b_over_bmsy", "f_over_fmsy", "biomass", "fbar")
_BEYOND_LIMIT = 500  # JABBA's penalty, on the squared log of the excess


class Built(NamedTuple):
    production: Production
    history: ProductionHistory
    catch: Tensor  # in tonnes, as it is removed
    index_sds: dict[str, Tensor]


def _beyond_sampling(settings: Settings, estimated: Any) -> Any:
    fixed = settings.fixed_observation_error
    return np.sqrt(estimated**2 + fixed**2) if fixed else estimated


def _index_sd(settings: Settings, model: Builder, name: str) -> Tensor:
    """SD² = the estimated σ² + the fixed error² + log(1 + the observation's own CV²)"""
    sd = _beyond_sampling(settings, model[settings.sigma_of(name)])
    if model.has_data(f"{name}_cv"):
        return pt.sqrt(pt.log1p(model.data(f"{name}_cv") ** 2) + sd**2)
    return sd


def _first_depletion(model: Builder) -> Tensor:
    if "initial_biomass" in model:
        first = model["initial_biomass"] / model["carrying_capacity"]
    else:
        first = model["initial_depletion"]
    return first * pt.exp(model["first_deviation"]) if "first_deviation" in model else first


def years_without_process_error(model: Builder) -> int:
    years = model.coords["year"]
    return len(years) - len(model.coords.get("process_year", years))


def _process_error(settings: Settings, model: Builder) -> Tensor:
    if not settings.process_error:
        return np.ones(len(model.coords["year"]))
    calm = np.ones(years_without_process_error(model))
    multipliers = pt.exp(model["process_deviation"])
    return pt.concatenate([calm, multipliers]) if calm.size else multipliers


def _keep_within(model: Builder, depletion: Tensor, limits: tuple[float, float]) -> None:
    excess = pt.log(depletion) - pt.log(pt.clip(depletion, *limits))
    model.penalty("beyond_depletion_limits", _BEYOND_LIMIT * excess**2)


def build(settings: Settings, model: Builder) -> Built:
    if not model.series and not model.has_prior_on(*_STATUS):
        last = model.coords["year"][-1]
        raise InputError(
            "The model has no index of abundance, and catches alone do not tell the stock's "
            f"status. Add an index, or a prior on status in one year, such as [depletion_{last}]."
        )
    capacity = model["carrying_capacity"]
    growth = model["intrinsic_growth"]
    if "shape" in model:
        shape = model["shape"]
        is_schaefer = pt.constant(np.False_) if model.is_free("shape") else pt.eq(shape, 2)
    else:
        shape = model.quantity("shape", shape_for(model["b_msy_share"]))
        is_schaefer = pt.constant(np.False_)
    catch = model.data("catch") * 1.0
    if "catch_deviation" in model:
        catch = catch * pt.exp(model["catch_deviation"])
    production = Production(
        first=_first_depletion(model),
        process=_process_error(settings, model),
        productivity=Productivity(growth, shape - 1, is_schaefer),
        continuous=settings.time == "continuous",
        low_production_below=settings.low_production_below,
        needs_curvature=model.needs_curvature,
    )
    depletion, fished, f, excess = history = production.history(catch * pt.exp(-pt.log(capacity)))
    model.require_catch(excess)
    if settings.depletion_limits:
        _keep_within(model, depletion[:-1], settings.depletion_limits)
    index_sds = {name: _index_sd(settings, model, name) for name in model.series}
    for name, sd in index_sds.items():
        # Equations 11 and 12: effort is catch / CPUE and F / q, so CPUE is q × fished biomass.
        biomass = capacity * fished[model.rows(name)]
        model.observe(name, model[settings.catchability_of(name)] * biomass, sd)

    at_msy = deterministic_points(growth, shape)
    f_msy = model.quantity("f_msy", at_msy.f)
    b_msy = model.quantity("b_msy", capacity * at_msy.depletion)
    model.quantity("msy", capacity * at_msy.catch)
    model.quantity("biomass", capacity * depletion[:-1], "year")
    model.quantity("closing_biomass", capacity * depletion[-1], unit="tonnes")
    model.quantity("depletion", depletion[:-1], "year")
    model.quantity("fbar", f, "year")
    model.quantity("catch", catch, "year")
    model.quantity("b_over_bmsy", capacity * depletion[:-1] / b_msy, "year")
    model.quantity("f_over_fmsy", f / f_msy, "year")
    return Built(production, history, catch, index_sds)


def stock(settings: Settings, inputs: Inputs, draws: Draws) -> BiomassStock:
    def in_future(name: str) -> FutureIndex:
        return FutureIndex(
            name,
            draws[settings.catchability_of(name)],
            _beyond_sampling(settings, draws[settings.sigma_of(name)]),
            cvs=tuple(inputs.arrays.get(f"{name}_cv", ())),
        )

    return BiomassStock(
        years=inputs.coords["year"],
        biomass=np.column_stack([draws["biomass"], draws["closing_biomass"]]),
        fishing_mortality=draws["fbar"],
        carrying_capacity=draws["carrying_capacity"],
        intrinsic_growth=draws["intrinsic_growth"],
        shape=draws["shape"],
        sigma_process=draws.get("sigma_process", np.zeros(1)),
        continuous=settings.time == "continuous",
        low_production_below=settings.low_production_below,
        indices=tuple(in_future(series.name) for series in inputs.series),
    )
