"""Deviations that are correlated. Their priors are independent, and a penalty joins them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.ss3.recruitment import PERIODS, deviation_name
from bayeshom.assessments.ss3.selectivity import sd_ages
from bayeshom.assessments.ss3.settings import SelectivityDeviations, Settings, Varying
from bayeshom.assessments.ss3.varying import or_else
from bayeshom.engine import Tensor
from bayeshom.modelling.builder import Builder


def is_free(model: Builder, name: str) -> bool:
    return name in model and model.is_free(name)


def half_squares(values: Tensor, correlation: Any = 0.0) -> Tensor:
    """Along the first axis: x² / 2, and then (x - ρ × the one before)² / 2 (1 - ρ²)."""
    shocks = (values[1:] - correlation * values[:-1]) / np.sqrt(1 - correlation**2)
    return 0.5 * pt.concatenate([values[:1], shocks]) ** 2


def log_root_determinant(count: int, correlation: Any) -> Any:
    """Of the correlation matrix of so many successive values."""
    return (count - 1) / 2 * np.log(1 - correlation**2)


def standard_recruitment(model: Builder) -> tuple[np.ndarray, Tensor]:
    """The period of each deviation, and all of them over σ."""
    periods = [period for period in PERIODS if deviation_name(period) in model]
    sizes = [len(model.coords[f"{period}_year"]) for period in periods]
    joined = pt.concatenate([model[deviation_name(period)] for period in periods])
    return np.repeat(periods, sizes), joined / model["sigma_recruitment"]


def varying_freely(settings: Settings, model: Builder) -> Iterator[tuple[str, Varying]]:
    return (item for item in settings.varying.items() if is_free(model, f"{item[0]}_deviation"))


def yearly_squares(name: str, how: Varying, model: Builder) -> Tensor:
    """Of one parameter's deviations. Unlike recruitment's, the first is divided by 1 - ρ² too."""
    correlation = or_else(model, f"{name}_deviation_correlation") if how.is_correlated else 0.0
    from_zero = pt.concatenate([[0.0], model[f"{name}_deviation"]])
    return half_squares(from_zero, correlation).sum()


def selectivities_varying(
    settings: Settings, model: Builder
) -> Iterator[tuple[str, SelectivityDeviations]]:
    for name, gear in settings.gears.items():
        if gear.selectivity_deviations and is_free(model, f"selectivity_deviation_{name}"):
            yield name, gear.selectivity_deviations


def is_correlated(own: SelectivityDeviations) -> bool:
    """Stock Synthesis applies the correlations only where one SD serves all ages."""
    return len(sd_ages(own)) == 1 and bool(own.year_correlation or own.age_correlation)


def selectivity_squares(gear: str, own: SelectivityDeviations, model: Builder) -> Tensor:
    deviations = model[f"selectivity_deviation_{gear}"]
    if not is_correlated(own):
        return half_squares(deviations).sum()
    ages = model.coords[f"{gear}_deviation_age"]
    between_ages = own.age_correlation ** abs(ages[:, None] - ages)
    independent = deviations @ np.linalg.inv(np.linalg.cholesky(between_ages)).T
    return half_squares(independent, own.year_correlation).sum()


def correlate_deviations(settings: Settings, model: Builder) -> None:
    """Each penalty is minus the log of the joint density over that of independent deviations."""
    if "recruitment_autocorrelation" in model and "main_year" in model.coords:
        periods, standard = standard_recruitment(model)
        rho = model["recruitment_autocorrelation"]
        joint = half_squares(standard, rho).sum() + log_root_determinant(len(periods), rho)
        model.correlate("correlated_recruitment", joint - half_squares(standard).sum())

    for name, how in varying_freely(settings, model):
        if how.is_correlated and f"{name}_deviation_correlation" in model:
            count = len(model.coords[f"{name}_year"])
            spread = log_root_determinant(count + 1, model[f"{name}_deviation_correlation"])
            alone = half_squares(model[f"{name}_deviation"]).sum()
            model.correlate(f"correlated_{name}", yearly_squares(name, how, model) + spread - alone)

    for gear, own in selectivities_varying(settings, model):
        if is_correlated(own):
            alone = half_squares(model[f"selectivity_deviation_{gear}"]).sum()
            joint = selectivity_squares(gear, own, model)
            model.correlate(f"correlated_selectivity_{gear}", joint - alone)
