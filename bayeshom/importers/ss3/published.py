"""The prior set `published`: a control file's own priors, bounds and fixed values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeshom.assessments.ss3 import prior_terms
from bayeshom.assessments.ss3.recruitment import deviation_name
from bayeshom.assessments.ss3.settings import StatedPrior
from bayeshom.errors import InputError
from bayeshom.importers.ss3.control import SELECTIVITY, Control, Line, Vector
from bayeshom.modelling.declaration import Parameter

Entry = dict[str, Any]
STATED = "The control file"
BOUNDS_ONLY = "The control file gives only these bounds"
_FORMS = {
    1: "symmetric_beta",
    2: "beta",
    3: "lognormal",
    4: "lognormal_about_mean",
    5: "gamma",
    6: "normal",
}


def stated_prior(line: Line, control: Control) -> StatedPrior | None:
    """None if the line has only bounds, or if a lambda of zero turns all priors off."""
    if line.prior_type not in _FORMS or not control.settings["objective"].get("prior_emphasis", 1):
        return None
    if line.sd <= 0:
        raise InputError(f"{line.place}: the SD of a prior must be above zero. Correct it.")
    form: Any = _FORMS[int(line.prior_type)]
    return StatedPrior(form=form, mean=line.mean, sd=line.sd, lower=line.lower, upper=line.upper)


def _distribution(prior: StatedPrior | None, line: Line) -> Entry:
    if prior is None:
        return {"distribution": "Uniform", "reason": BOUNDS_ONLY}
    match prior.form:
        case "normal":
            return {"distribution": "Normal", "mu": prior.mean, "sigma": prior.sd}
        case "gamma":
            return {"distribution": "Gamma", "mean": prior.mean, "sd": prior.sd}
        case "symmetric_beta":
            return {"distribution": "Beta", "alpha": 1 + prior.sd, "beta": 1 + prior.sd}
        case "beta" if min(prior_terms.beta_shapes(prior)) <= 0:
            raise InputError(
                f"{line.place}: no beta prior between those bounds has that mean and SD. Give a "
                "mean inside them, and a smaller SD."
            )
        case "beta":
            return {"distribution": "Beta", "mean": prior.mean, "sd": prior.sd}
    centre = prior_terms.log_centre(prior)
    reason = (
        f"The control file's, which peaks at {np.exp(centre):.4g}. Stock Synthesis leaves the "
        "1 / x out of a lognormal density, and that gives it this median"
    )
    median = float(np.exp(centre + prior.sd**2))
    return {"distribution": "LogNormal", "median": median, "sigma": prior.sd, "reason": reason}


def _of_line(line: Line, parameter: Parameter, control: Control) -> Entry:
    if not control.is_free(line):
        return {"fixed": line.value, "reason": STATED}
    entry = _distribution(stated_prior(line, control), line)
    low, high = parameter.support
    bounds = [max(line.lower, low), min(line.upper, high)]
    if entry["distribution"] == "Beta" and bounds != [line.lower, line.upper]:
        raise InputError(
            f"{line.place}: the beta prior of {line.name} reaches outside {low:g} to {high:g}, "
            "where the model has no meaning. Narrow its bounds."
        )
    reason = entry.pop("reason", STATED)
    return entry | {"bounds": bounds, "reason": reason}


def _fixed(vector: Vector) -> Entry:
    values = np.asarray(vector.value, float)
    values = values if values.size else np.zeros(1)
    is_one_value = np.ptp(values) == 0
    return {"fixed": float(values.flat[0]) if is_one_value else values.tolist(), "reason": STATED}


def about_curve(distribution: str = "Normal", **more: Any) -> Entry:
    """The prior of recruitment deviations."""
    centre = {"mu": 0} if distribution == "Normal" else {}
    reason = "Lognormal variation about the curve" + ("" if centre else ", summing to zero")
    entry = {"distribution": distribution, **centre, "sigma": "sigma_recruitment"}
    return entry | more | {"reason": reason}


def _of_vectors(control: Control, declared: Mapping[str, Parameter]) -> dict[str, Entry]:
    entries = {}
    for period, vector in control.recruitment.items():
        is_zero_sum = period == "main" and control.sums_to_zero
        if control.is_estimated(vector.phase) and not (is_zero_sum and len(vector.years) == 1):
            bounded = about_curve(bounds=list(control.recruitment_bounds))
            entries[vector.name] = about_curve("ZeroSumNormal") if is_zero_sum else bounded
        elif len(vector.years) or period == "late":
            entries[vector.name] = _fixed(vector)
    if any(control.is_estimated(vector.phase) for vector in control.deviations):
        reason = "Standard numbers, which the model multiplies by their SD"
        entries["yearly_deviation"] = {
            "distribution": "Normal",
            "mu": 0,
            "sigma": 1,
            "reason": reason,
        }
    for vector in (*control.deviations, *control.fishing):
        if not control.is_estimated(vector.phase):
            entries[vector.name] = _fixed(vector)
    for vector in (vector for vector in control.fishing if control.is_estimated(vector.phase)):
        bounds = [0, control.settings["highest_f"]]
        entries[vector.name] = {"distribution": "Uniform", "bounds": bounds, "reason": BOUNDS_ONLY}
    wanted = (*declared, "yearly_deviation", deviation_name("late"))  # which new years may need
    return {name: entry for name, entry in entries.items() if name in wanted}


def in_model(line: Line, declared: Mapping[str, Parameter]) -> bool:
    return line.name in declared and not line.is_left_out


def published_priors(control: Control, declared: Mapping[str, Parameter]) -> dict[str, Entry]:
    lines = (line for line in control.lines if in_model(line, declared))
    entries = {line.name: _of_line(line, declared[line.name], control) for line in lines}
    return entries | _of_vectors(control, declared)


def _at_rest(line: Line, control: Control) -> float:
    """The value of a line that the model does not estimate. Stock Synthesis may have moved it."""
    return line.saved if control.is_free(line) and line.saved is not None else line.value


@np.errstate(all="ignore")  # a code such as -999 lies outside its bounds
def constants_of(control: Control, declared: Mapping[str, Parameter]) -> dict[str, Any]:
    """The settings for what Stock Synthesis's objective has from lines that are not estimated."""
    constant = 0.0
    floating = {}
    for line in control.lines:
        is_counted = control.is_free(line) or control.starter.counts_fixed_priors
        if not is_counted or (prior := stated_prior(line, control)) is None:
            continue
        if line.name in declared and line.name.startswith("log_q_") and line.is_left_out:
            floating[line.name.removeprefix("log_q_")] = prior.model_dump()
        elif not (in_model(line, declared) and control.is_free(line)):
            constant += np.nan_to_num(prior_terms.stated_term(prior, _at_rest(line, control)))
        elif prior.form == "symmetric_beta":
            constant += prior_terms.symmetric_constant((line.lower, line.upper), line.sd)

    of_bounds = [
        prior_terms.soft_bound(_at_rest(line, control), (line.lower, line.upper))
        for line in control.groups[SELECTIVITY]
        if control.starter.soft_bounds and line.phase > 0 and line.lower < line.upper
        if not (in_model(line, declared) and control.is_free(line))
    ]
    return {
        "prior_constant": float(constant),
        "soft_bound_constant": float(np.nansum(of_bounds)),
        "floating_q_priors": floating,
    }
