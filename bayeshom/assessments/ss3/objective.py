"""Where Stock Synthesis's optimiser departs from the model's density. Only point fits take it."""

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.ss3 import deviations, prior_terms
from bayeshom.assessments.ss3.deviations import half_squares, is_free, log_root_determinant
from bayeshom.assessments.ss3.recruitment import PERIODS, bias_adjustment, deviation_name
from bayeshom.assessments.ss3.selectivity import root_sds
from bayeshom.assessments.ss3.settings import Settings
from bayeshom.assessments.ss3.varying import or_else
from bayeshom.engine import Tensor
from bayeshom.modelling.builder import CATCH_NOT_TAKEN, Builder
from bayeshom.modelling.declaration import Inputs
from bayeshom.modelling.normal_terms import LOG_ROOT_TWO_PI
from bayeshom.priors.variables import prior_data_name

_SOFTLY_BOUNDED = ("age_", "length_", "selectivity_", "log_concentration_")  # how names begin
_OF_SERIES = {
    "catch": "Catch",
    "index": "Survey",
    "mean_lengths": "Size_at_age",
    "lengths": "Length_comp",
    "ages": "Age_comp",
    "ages_at_length": "Age_comp",
}


def components_of(settings: Settings, inputs: Inputs) -> dict[str, str]:
    """The name under which Stock Synthesis reports each term, in the order of its reports."""
    found = {CATCH_NOT_TAKEN: "Catch"}
    found |= {f"initial_catch_{name}": "Equil_catch" for name in settings.fleets}
    for series in inputs.series:
        ending = series.name.removeprefix(series.gear)
        found[series.name] = next(c for end, c in _OF_SERIES.items() if ending.endswith(end))
    found |= dict.fromkeys(["recruitment_penalty", "correlated_recruitment"], "Recruitment")
    found |= {deviation_name(period): "Recruitment" for period in PERIODS}
    found |= {"initial_regime": "InitEQ_Regime", "late_recruitment_penalty": "Forecast_Recruitment"}
    found |= {"other_priors": "Parm_priors", "soft_bounds": "Parm_softbounds"}
    for parameter in inputs.parameters:
        is_yearly = parameter.role == "yearly_deviation"
        found.setdefault(parameter.name, "Parm_devs" if is_yearly else "Parm_priors")
    found |= {f"correlated_{name}": "Parm_devs" for name in settings.varying}
    return found | {f"correlated_selectivity_{name}": "Parm_devs" for name in settings.gears}


def restate_objective(settings: Settings, model: Builder) -> None:
    """A Laplace fit integrates the model's own density, so it has none of this."""
    if model.needs_curvature:
        return
    _restate_priors(settings, model)
    _restate_recruitment(settings, model)
    _restate_deviations(settings, model)
    if settings.objective.soft_bounds:
        _add_soft_bounds(settings, model)


def _prior_term(model: Builder, name: str) -> Tensor | None:
    """None for a prior that a control file could not state."""
    prior = model.prior_of(name)
    if prior.is_fixed or prior.parents or prior.noncentered or model[name].ndim:
        return None
    numbers = [model.pymc[prior_data_name(name, key)] for key in prior.values]
    stated = dict(zip(prior.values, numbers, strict=True))
    match prior.distribution:
        case "Normal":
            return prior_terms.normal(model[name], stated["mu"], stated["sigma"])
        case "LogNormal":  # which peaks at its mode, as a density in the parameter itself
            mode = stated["mu"] - stated["sigma"] ** 2
            return prior_terms.normal(pt.log(model[name]), mode, stated["sigma"])
        case "Beta":
            return prior_terms.beta(model[name], prior.support, stated["alpha"], stated["beta"])
        case "Gamma":
            return prior_terms.gamma(model[name], stated["alpha"], stated["beta"])
    return None


def _restate_priors(settings: Settings, model: Builder) -> None:
    objective = settings.objective
    for name in model.variables:
        if (term := _prior_term(model, name)) is not None:
            model.restate(name, objective.prior_emphasis * term)
    others = objective.prior_constant
    for gear, prior in objective.floating_q_priors.items():
        if f"log_q_{gear}" in model.units and f"log_q_{gear}" not in model:
            others += prior_terms.stated_term(prior, model.pymc[f"log_q_{gear}"])
    model.restate("other_priors", objective.prior_emphasis * others)


def _add_soft_bounds(settings: Settings, model: Builder) -> None:
    total = settings.objective.soft_bound_constant
    for parameter in model.inputs.parameters:
        name = parameter.name
        if parameter.dims or not (is_free(model, name) and name.startswith(_SOFTLY_BOUNDED)):
            continue
        if np.isfinite(model.support_of(name)).all():
            total += prior_terms.soft_bound(model[name], model.support_of(name))
    model.restate("soft_bounds", total)


def _is_normal(model: Builder, name: str, sd: str | float) -> bool:
    """Whether deviations still have the prior that Stock Synthesis gives them."""
    prior = model.prior_of(name)
    if prior.distribution not in ("Normal", "ZeroSumNormal") or prior.noncentered:
        return False
    return np.array_equal(prior.values["sigma"], sd) and not np.any(prior.values.get("mu", 0))


def _drop(model: Builder, *names: str) -> None:
    for name in names:
        if is_free(model, name) or (name not in model and name in model.pymc.named_vars):
            model.restate(name, 0.0)


def _restate_recruitment(settings: Settings, model: Builder) -> None:
    """Σ ε² / 2σ² + log σ × Σ bias adjustment, with the late years apart.

    If deviations are correlated, the late years count both with and without that.
    """
    objective = settings.objective
    names = [name for name in map(deviation_name, PERIODS) if name in model]
    free = [name for name in names if model.is_free(name)]
    if not names or not all(_is_normal(model, name, "sigma_recruitment") for name in free):
        return
    _drop(model, *free, "correlated_recruitment")
    periods, standard = deviations.standard_recruitment(model)
    squares = half_squares(standard, or_else(model, "recruitment_autocorrelation"))

    adjusted = bias_adjustment(settings, model).sum()
    adjusted += objective.ramp_in_forecast * objective.forecast_years
    adjusted *= objective.counts_log_sd
    log_sds = adjusted * pt.log(model["sigma_recruitment"])
    main = (squares * np.isin(periods, ["early", "main"])).sum() + log_sds
    model.restate("recruitment_penalty", objective.recruitment_emphasis * main)

    late = objective.late_recruitment_emphasis * half_squares(standard) * (periods == "late")
    again = ["forecast", "late"] if "recruitment_autocorrelation" in model else ["forecast"]
    model.restate("late_recruitment_penalty", late + squares * np.isin(periods, again))


def _restate_deviations(settings: Settings, model: Builder) -> None:
    emphasis = settings.objective.deviation_emphasis
    for name, how in deviations.varying_freely(settings, model):
        if _is_normal(model, f"{name}_deviation", 1.0):
            count = len(model.coords[f"{name}_year"])
            log_sds = count * pt.log(model[f"{name}_deviation_sd"]) if how.old_penalty else 0.0
            term = deviations.yearly_squares(name, how, model) + log_sds
            model.restate(f"{name}_deviation", emphasis * term)
            _drop(model, f"correlated_{name}")

    for gear, own in deviations.selectivities_varying(settings, model):
        if not _is_normal(model, f"selectivity_deviation_{gear}", 1.0):
            continue
        years = model.coords[f"{gear}_deviation_year"]
        ages = model.coords[f"{gear}_deviation_age"]
        sampled = np.isin(years, model.data("sampled_years")).sum()
        term = deviations.selectivity_squares(gear, own, model)
        term += sampled * (pt.log(root_sds(gear, own, model)) + LOG_ROOT_TWO_PI).sum()
        term += len(ages) * log_root_determinant(len(years), own.year_correlation)
        term += len(years) * log_root_determinant(len(ages), own.age_correlation)
        model.restate(f"selectivity_deviation_{gear}", emphasis * term)
        _drop(model, f"correlated_selectivity_{gear}")
