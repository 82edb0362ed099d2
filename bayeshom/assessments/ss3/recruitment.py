"""The stock-recruit curve, and each year's departure from it."""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.ss3.settings import Settings
from bayeshom.assessments.ss3.varying import in_years, or_else
from bayeshom.engine import Tensor
from bayeshom.io.ranges import numbers_in
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.covariates import RECRUITMENT
from bayeshom.population.recruitment import beverton_holt_parameters

PERIODS = ("early", "main", "late", "forecast")


def deviation_name(period: str) -> str:
    return f"{period}_recruitment_deviation"


def curve_shape(settings: Settings) -> str:
    """A constant is a Beverton-Holt curve with a steepness of 1."""
    return "ricker" if settings.recruitment.curve == "ricker" else "beverton-holt"


def curve_parameters(
    settings: Settings, model: Builder, unfished: Tensor, unfished_ssb: Tensor
) -> tuple[Any, Any]:
    """Ricker's curve is R0 × B / B0 × exp(h (1 - B / B0))."""
    steepness = or_else(model, "steepness", 1.0)
    if settings.recruitment.curve == "ricker":
        return unfished * pt.exp(steepness) / unfished_ssb, steepness / unfished_ssb
    alpha, beta = beverton_holt_parameters(steepness, unfished, unfished_ssb)
    return alpha, beta


def bias_adjustment(settings: Settings, model: Builder) -> np.ndarray:
    """The share of σ²/2 that each year's log recruitment is lowered by.

    It is whole wherever recruitment varies. A point fit shrinks the deviations that the data say
    little about, so there it follows a ramp (Methot and Taylor 2011).
    """
    own = settings.recruitment
    years = model.coords["recruitment_year"]
    varies = np.zeros(len(years), bool)
    for period in PERIODS:
        if deviation_name(period) in model and model.is_free(deviation_name(period)):
            varies |= np.isin(years, model.coords[f"{period}_year"])
    if not settings.bias_ramp or model.needs_curvature:
        return 1.0 * varies
    if own.ramp_when_fixed:
        varies |= np.isin(years, numbers_in(own.ramp_when_fixed))
    height: Any = 1.0
    if own.ramp:
        start, top, end_of_top, end = own.ramp
        rising = (years - start) / max(top - start, 1e-9)
        falling = 1 - (years - end_of_top) / max(end - end_of_top, 1e-9)
        height = np.clip(np.minimum(rising, falling), 0, 1)
    return np.asarray(own.ramp_top * height * varies)


class Departures(NamedTuple):
    """Logs, from the birth of the first year's oldest fish to the last year."""

    deviation: Tensor
    of_year_class: Tensor  # with the bias adjustment and any covariates


def departures(settings: Settings, model: Builder, main: Tensor | None = None) -> Departures:
    """deviation - adjustment × σ² / 2. `main` takes the place of the main deviations."""
    years = model.coords["recruitment_year"]
    deviation = pt.zeros(len(years), dtype="float64")
    for period in (period for period in PERIODS[:-1] if deviation_name(period) in model):
        rows = model.coords[f"{period}_year"] - years[0]
        is_given = period == "main" and main is not None
        deviation = deviation[rows].set(main if is_given else model[deviation_name(period)])
    correction = bias_adjustment(settings, model) * model["sigma_recruitment"] ** 2 / 2
    return Departures(deviation, deviation - correction + model.covariates_of(RECRUITMENT, years))


def regime(settings: Settings, model: Builder, years: np.ndarray) -> Tensor:
    """The log of a multiplier of the whole curve."""
    return in_years("recruitment_regime", years, settings, model)


def initial_regime(settings: Settings, model: Builder) -> Tensor:
    """The first equilibrium has that of the year before, if the regime varies at all."""
    if "recruitment_regime" not in settings.varying:
        return 0.0
    return regime(settings, model, model.coords["year"][:1] - 1)[0]


def yearly_recruitment(
    settings: Settings, model: Builder, logs: Departures
) -> tuple[Tensor, Tensor]:
    """Each year's recruits are the curve × the first, plus R0 × the second."""
    own = settings.recruitment
    years = model.coords["year"]
    is_late = years > (own.main_years[1] if own.main_years else years[-1])
    multiplier = pt.exp(logs.of_year_class[-len(years) :])
    multiplier = multiplier * np.where(is_late, own.late_multiplier, 1.0)
    is_off_curve = is_late & (not own.late_on_curve)
    on_curve = multiplier * pt.exp(regime(settings, model, years)) * ~is_off_curve
    return on_curve, multiplier * is_off_curve
