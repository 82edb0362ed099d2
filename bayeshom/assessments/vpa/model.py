"""XSA's assumptions as a likelihood: survivors are parameters, and shrinkage is a prior."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.catch_at_age import age_stock, report_stock
from bayeshom.assessments.vpa.inputs import Settings
from bayeshom.engine import Tensor
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.declaration import Draws, Inputs
from bayeshom.population.catch import caught_share
from bayeshom.population.cohort import from_survivors
from bayeshom.population.stock import AgeStock, FutureIndex


def log_share_present(total: Any, timing: tuple[float, float]) -> Any:
    """The log of mean abundance while a fleet fishes, over abundance at the start of the year."""
    start, end = timing
    during = np.log(caught_share(1.0, (end - start) * total)) if end > start else 0.0
    return during - start * total


def plus_numbers(catch: Any, fishing: Any, mortality: Any) -> Any:
    """From the tables of all ages, and F at the true ages. The plus group has the oldest one's."""
    return catch[:, -1] / caught_share(fishing[:, -1], fishing[:, -1] + mortality[:, -1])


def log_pooled(numbers: Any, total: Any, timing: tuple[float, float]) -> Any:
    """The log of mean abundance while a fleet fishes, summed over the ages of each row."""
    return np.log((numbers * np.exp(log_share_present(total, timing))).sum(axis=1))


def log_powered(log_numbers: Any, typical: Any, power: Any) -> Any:
    return np.log(typical) + power * (log_numbers - np.log(typical))


def build(settings: Settings, model: Builder) -> None:
    catch = model.data("catch")
    mortality = model.data("natural_mortality")
    numbers, fishing = from_survivors(
        next_numbers=model["survivors"][:-1],
        oldest_survivors=pt.concatenate([model["oldest_survivors"], model["survivors"][-1:]]),
        catch=catch[:, :-1],
        natural_mortality=mortality[:, :-1],
    )
    _shrinkage(settings, model, numbers, fishing)
    numbers = pt.concatenate([numbers, plus_numbers(catch, fishing, mortality)[:, None]], axis=1)
    fishing = pt.concatenate([fishing, fishing[:, -1:]], axis=1)
    total = fishing + mortality

    for name in model.series:
        cells = (model.rows(name), model.columns(name))
        timing = settings.fleets[name].timing
        present = log_share_present(total[cells], timing)
        log_numbers = pt.log(numbers[cells])
        if len(pooled := np.flatnonzero(model.data(f"{name}_is_pooled"))):
            older = cells[0][pooled], slice(cells[1][pooled[0]], None)
            seen = log_pooled(numbers[older], total[older], timing)
            log_numbers = log_numbers[pooled].set(seen - present[pooled])
        if f"power_{name}" in model:
            own = model.coords[f"{name}_age"]
            typical = model.data("typical_numbers")[cells[1]]
            power = pt.ones(len(own), dtype="float64")[: len(model.coords[f"{name}_power_age"])]
            power = power.set(model[f"power_{name}"])[model.data(f"{name}_age_of")]
            log_numbers = log_powered(log_numbers, typical, power)
        log_q = pt.log(model[f"q_{name}"])[model.data(f"{name}_q_of")]
        sigma = model[f"sigma_{name}"][model.data(f"{name}_age_of")]
        model.observe(name, pt.exp(log_q + log_numbers + present), sigma)

    report_stock(settings, model, numbers, fishing)
    model.quantity("catch", (catch * model.data("catch_weight")).sum(axis=1), "year")
    model.quantity("selectivity", fishing[-1] / fishing[-1].mean(), "age")


def _shrinkage(settings: Settings, model: Builder, numbers: Tensor, fishing: Tensor) -> None:
    if settings.f_shrinkage:
        # Where nothing was caught, F is zero whatever the survivors: there is nothing to shrink.
        caught, recent = model.data("caught"), slice(-1 - settings.shrinkage_years, -1)
        younger = slice(-1 - settings.shrinkage_ages, -1)
        ages = np.flatnonzero(caught[-1, :-1] & caught[recent, :-1].any(axis=0))
        years = np.flatnonzero(caught[:, younger].any(axis=1))
        last_year = fishing[-1, ages] / fishing[recent].mean(axis=0)[ages]
        oldest_age = fishing[years, -1] / fishing[:, younger].mean(axis=1)[years]
        ratios = pt.concatenate([last_year, oldest_age])
        model.normal_penalty("f_shrinkage", pt.log(ratios), "f_shrinkage_sd")
    if "recruit_shrinkage_sd" in model:
        young = pt.log(numbers[:, : settings.power_below_age - int(model.coords["age"][0])])
        away = young[-1] - young[:-1].mean(axis=0)
        model.normal_penalty("population_shrinkage", away, "recruit_shrinkage_sd")


def stock(settings: Settings, inputs: Inputs, draws: Draws) -> AgeStock:
    """A fleet's future index is its total over ages, taking catchability as constant."""
    ages = inputs.coords["age"]
    indices = []
    for series in inputs.series:
        name = series.name
        q = draws[f"q_{series.name}"]
        weight = np.zeros((len(q), len(ages)))
        weight[:, series.bins - ages[0]] = q[:, inputs.arrays[f"{name}_q_of"]]
        if inputs.arrays[f"{name}_is_pooled"].any():
            last = inputs.coords[f"{name}_age"][-1] - ages[0]
            weight[:, last:] = weight[:, last, None]
        sigma = draws[f"sigma_{name}"].mean(axis=1)
        timing = float(np.mean(settings.fleets[name].timing))
        indices.append(
            FutureIndex(
                name=name,
                catchability=np.ones(1),
                sigma=sigma,
                follows="selected",
                weight=weight,
                timing=timing,
            )
        )
    return age_stock(
        settings, inputs, draws, inputs.arrays["catch_weight"][None], indices=tuple(indices)
    )
