"""How SAM's states follow from last year's: the mean and the spread of each process."""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.sam import keys
from bayeshom.assessments.sam.population import Population
from bayeshom.assessments.sam.settings import Settings
from bayeshom.assessments.sam.vectors import by_name, sd_and_correlation
from bayeshom.engine import Tensor
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.covariates import RECRUITMENT
from bayeshom.population.ageing import aged
from bayeshom.population.recruitment import CURVES

# What a process adds to the log of its prediction, in variances, for that to be its centre.
CENTRES = {"median": 0.0, "mean": -0.5, "mode": 1.0}
FIXED_CORRELATION = {"parallel": 0.99}  # at which SAM takes F to move as one


class Transition(NamedTuple):
    """The normal distribution of each year's states, from the second year on."""

    mean: Tensor  # year × age, or group of ages
    sd: Tensor
    correlation: Tensor | None = None


def _log_recruits(settings: Settings, model: Builder, stock: Population, logs: Tensor) -> Tensor:
    """The mean of log R from the second year on, where R is without the effect of any covariates:

    random-walk  log R(y - 1)
    periods      log level, of that year's period
    ar1          log level + ρ (log R(y - 1) - log level)
    a curve      log curve(SSB(y - first age))
    """
    before = logs[:-1]
    years = model.coords["year"]
    if settings.recruitment == "random-walk":
        return before
    if settings.recruitment in ("periods", "ar1"):
        level = by_name(model, keys.periods(settings, years[1:]), pt.log)
        if settings.recruitment == "periods":
            return level
        return level + model["recruitment_autocorrelation"] * (before - level)
    parents = stock.ssb[np.maximum(np.arange(1, len(years)) - settings.ages[0], 0)]
    name, *parameters = curve(settings, model["recruits_per_spawner"], model["recruitment_ssb"])
    return pt.log(CURVES[name](parents, *parameters))


def curve(settings: Settings, slope: Any, ssb: Any) -> tuple[str, Any, Any]:
    """From its slope at the origin, and the SSB of its peak, its half level or its break."""
    if settings.recruitment == "ricker":
        return "ricker", slope, 1 / ssb
    if settings.recruitment == "beverton-holt":
        return "beverton-holt", slope * ssb, ssb
    return "segmented", slope, ssb


def _log_of_sum(first: Tensor, second: Tensor) -> Tensor:
    return first + pt.softplus(second - first)


def next_numbers(settings: Settings, model: Builder, stock: Population) -> Transition:
    """log N(y, a) ~ Normal(log N(y-1, a-1) - Z(y-1, a-1), σ(a))

    The plus group has the log of its own survivors plus those of the age below.
    """
    survivors = (stock.log_numbers - stock.mortality.total)[:-1]
    older = aged(survivors.T, settings.plus_group, add=_log_of_sum).T
    recruits = stock.log_numbers[:, 0]
    if RECRUITMENT in model.inputs.covariates.values():
        effect = model.covariates_of(RECRUITMENT, model.coords["year"])
        recruits = _log_recruits(settings, model, stock, recruits - effect) + effect[1:]
    else:
        recruits = _log_recruits(settings, model, stock, recruits)
    mean = pt.concatenate([recruits[:, None], older], axis=1)
    sd = by_name(model, keys.process_sds(settings))

    shift = np.full(len(model.coords["age"]), CENTRES[settings.survival_centre])
    shift[0] = CENTRES[settings.recruitment_centre]
    return Transition(mean + shift * sd**2 if shift.any() else mean, sd)


def random_walk(settings: Settings, model: Builder, name: str, before: Tensor) -> Transition:
    """log F(y) ~ Normal(log F(y-1), σ)

    Groups of ages that lie d apart have the correlation ρ^d under ar1, and otherwise ρ.
    """
    sds = keys.f_sds(settings, name)
    steps = settings.fleets[name].f_steps
    if steps == "independent" or len(sds) == 1:
        return Transition(before, by_name(model, sds))

    fixed = FIXED_CORRELATION.get(steps)
    rho = model[f"f_correlation_{name}"] if fixed is None else np.float64(fixed)
    powers = pt.cumprod(pt.stack([np.float64(1), *(rho for _ in sds[1:])]))
    return Transition(before, by_name(model, sds), powers[distances(steps, len(sds))])


def above_highest_f(f: Tensor, highest: Tensor) -> Tensor:
    """penalty = (F / highest F)^8, for each year and group of ages

    It is next to nothing at half that F, 1 at that F, and 6 a quarter above it.
    """
    return pt.sqr(pt.sqr(pt.sqr(f / highest)))


def distances(steps: str, groups: int) -> np.ndarray:
    """The power of ρ that is the correlation between each two groups."""
    apart = np.abs(np.subtract.outer(np.arange(groups), np.arange(groups)))
    return np.asarray(apart if steps == "ar1" else np.minimum(apart, 1))


def separable(settings: Settings, model: Builder, name: str, before: Tensor) -> Transition:
    """The mean of log F over the groups, and each group's departure from it, are each

    x(y) ~ Normal(persistence × x(y-1) + drift, σ)
    """
    count = len(model.coords[f"{name}_f_ages"])
    to_parts = np.vstack([np.eye(count)[:-1] - 1 / count, np.full(count, 1 / count)])
    to_groups = np.linalg.inv(to_parts)

    def by_part(pattern: str) -> Tensor:
        shape, level = (model[f"{pattern.format(part)}_{name}"] for part in ("shape", "level"))
        return pt.concatenate([pt.broadcast_to(shape, (count - 1,)), [level]])

    parts = by_part("f_{}_persistence") * (before @ to_parts.T) + by_part("f_{}_drift")
    if settings.first_year == "random":  # as in SAM, whose flat first year is flat in the parts
        model.penalty(f"{name}_first_year", pt.constant(np.log(count)))
    return Transition(parts @ to_groups.T, *sd_and_correlation(to_groups * by_part("sigma_f_{}")))
