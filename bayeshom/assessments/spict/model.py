"""SPiCT's equations (Pedersen and Berg 2017). With b = B / K, in steps of h years:

log b(t + h) ~ Normal(log b + h (production / B - F - σ² / 2), σ √h)
log F(t + h) ~ Normal(log F, σF √h)
log catch    ~ Normal(log of the year's sum of h F B, σC)
log index    ~ Normal(log q B at its date, σI)

A state is the value at the end of its step.
"""

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.spict import grid
from bayeshom.assessments.spict.grid import CATCH
from bayeshom.assessments.spict.settings import Settings
from bayeshom.engine import Tensor
from bayeshom.io.dated import SD_FACTOR
from bayeshom.modelling.builder import Builder
from bayeshom.population.production_steps import (
    next_log_depletion,
    stochastic_points,
)
from bayeshom.population.production_year import MsyPoints, Productivity, deterministic_points


def _path(model: Builder, first: str, states: str) -> Tensor:
    """The logs at every point of the grid. The stock begins with its first observation."""
    begins = grid.first_point(model.inputs)
    before = pt.broadcast_to(pt.log(model[first]), (begins + 1,))
    return pt.concatenate([before, model[states].ravel()[begins:]])


def _sd(model: Builder, series: str, sigma: str) -> Tensor:
    factors = f"{series}{SD_FACTOR}"
    return model[sigma] * model.data(factors) if model.has_data(factors) else model[sigma]


def _reference_points(settings: Settings, model: Builder) -> MsyPoints:
    growth = model["intrinsic_growth"]
    if settings.reference_points == "deterministic":
        return deterministic_points(growth, model["shape"])
    return stochastic_points(growth, model["shape"], model["sigma_process"])[0]


def _report_error_ratios(model: Builder) -> None:
    """SPiCT's alpha and beta, on which it has priors."""
    sigmas = pt.stack([model[name] for name in model.coords["index_error"]])
    model.quantity("index_error_ratio", sigmas / model["sigma_process"], "index_error")
    model.quantity("catch_error_ratio", model["sigma_catch"] / model["sigma_f"])


def _report_stock(settings: Settings, model: Builder, depletion: Tensor, f: Tensor) -> None:
    steps = settings.steps_per_year
    capacity = model["carrying_capacity"]
    at_msy = _reference_points(settings, model)
    model.quantity("f_msy", at_msy.f)
    model.quantity("b_msy", capacity * at_msy.depletion)
    model.quantity("msy", capacity * at_msy.catch)

    opening = model.quantity("depletion", depletion[:-1:steps], "year")
    mean_f = model.quantity("fbar", f[:-1].reshape((-1, steps)).mean(axis=1), "year")
    model.quantity("biomass", capacity * opening, "year")
    model.quantity("b_over_bmsy", opening / at_msy.depletion, "year")
    model.quantity("f_over_fmsy", mean_f / at_msy.f, "year")

    last = grid.last_point(model.inputs)
    model.quantity("final_b_over_bmsy", depletion[last] / at_msy.depletion)
    model.quantity("final_f_over_fmsy", f[last] / at_msy.f)
    closing = grid.years_before_advice(model.inputs) * steps
    model.quantity("closing_biomass", capacity * depletion[closing], unit="tonnes")
    model.quantity("closing_f", f[closing], unit="per year")


def build(settings: Settings, model: Builder) -> None:
    steps = settings.steps_per_year
    by_step = (-1, steps)
    log_depletion = _path(model, "initial_depletion", "log_depletion")
    log_f = _path(model, "initial_f", "log_f")
    depletion = pt.exp(log_depletion)
    f = pt.exp(log_f)

    productivity = Productivity(model["intrinsic_growth"], model["shape"] - 1, np.False_)
    sigma = model["sigma_process"]
    expected = next_log_depletion(log_depletion[:-1], f[:-1], productivity, sigma, 1 / steps)
    model.process("log_depletion", expected.reshape(by_step), sigma / np.sqrt(steps))
    model.process("log_f", log_f[:-1].reshape(by_step), model["sigma_f"] / np.sqrt(steps))

    capacity = model["carrying_capacity"]
    for series in grid.indices_of(model.inputs):
        name = series.name
        biomass = capacity * depletion[grid.points_of(series, model.inputs)]
        sd = _sd(model, name, settings.sigma_of(name))
        model.observe(name, model[settings.catchability_of(name)] * biomass, sd)
    caught = pt.exp(log_f + log_depletion)[:-1].reshape(by_step).mean(axis=1)
    catch = model.quantity("catch", capacity * caught, "year")
    model.observe(CATCH, catch[model.rows(CATCH)], _sd(model, CATCH, "sigma_catch"))

    _report_stock(settings, model, depletion, f)
    _report_error_ratios(model)
