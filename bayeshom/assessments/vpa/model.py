"""XSA's assumptions as a likelihood: survivors are parameters, and shrinkage is a prior."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.builder import Builder
from bayeshom.assessments.catch_at_age import age_stock, report_stock
from bayeshom.assessments.declaration import Draws, Inputs
from bayeshom.assessments.vpa.inputs import Settings
from bayeshom.population.catch import caught_share
from bayeshom.population.cohort import SURVIVORS, back_calculate
from bayeshom.population.stock import AgeStock, FutureIndex
from bayeshom.priors.variables import Tensor


def log_share_present(total: Any, timing: tuple[float, float]) -> Any:
    """The log of mean abundance while a fleet fishes, over abundance at the start of the year."""
    start, end = timing
    during = np.log(caught_share(1.0, (end - start) * total)) if end > start else 0.0
    return during - start * total


def build(s: Settings, b: Builder) -> None:
    catch, mortality, ages = b.data("catch"), b.data("natural_mortality"), b.coords["true_age"]
    shape = (len(b.coords["year"]), len(ages))
    numbers, fishing = back_calculate(
        pt.concatenate([np.zeros(1), b["survivors"][:-1]]),
        pt.concatenate([b["oldest_survivors"], b["survivors"][-1:]]),
        catch[:, :-1],
        mortality[:, :-1],
        np.zeros(shape),
        np.full(shape[0], SURVIVORS),
    )
    for name in b.series:
        cells = b.rows(name), b.columns(name)
        present = log_share_present((fishing + mortality[:, :-1])[cells], s.fleets[name].timing)
        log_numbers = pt.log(numbers[cells])
        if f"power_{name}" in b:
            own, typical = b.coords[f"{name}_age"], pt.log(b.data("typical_numbers")[cells[1]])
            power = pt.ones(len(own), dtype="float64")[: len(b.coords[f"{name}_power_age"])]
            power = power.set(b[f"power_{name}"])[b.data(f"{name}_age_of")]
            log_numbers = typical + power * (log_numbers - typical)
        log_q = pt.log(b[f"q_{name}"])[b.data(f"{name}_q_of")]
        sigma = b[f"sigma_{name}"][b.data(f"{name}_age_of")]
        b.observe(name, pt.exp(log_q + log_numbers + present), sigma)
    _shrinkage(s, b, numbers, fishing)

    plus_f = fishing[:, -1:]
    plus = catch[:, -1:] / caught_share(plus_f, plus_f + mortality[:, -1:])
    numbers, fishing = (
        pt.concatenate(pair, axis=1) for pair in ([numbers, plus], [fishing, plus_f])
    )
    report_stock(s, b, numbers, fishing)
    b.quantity("catch", (catch * b.data("catch_weight")).sum(axis=1), "year")
    b.quantity("selectivity", fishing[-1] / fishing[-1].mean(), "age")


def _shrinkage(s: Settings, b: Builder, numbers: Tensor, fishing: Tensor) -> None:
    if s.f_shrinkage:
        # Where nothing was caught, F is zero whatever the survivors: there is nothing to shrink.
        caught, recent = b.data("caught"), slice(-1 - s.shrinkage_years, -1)
        younger = slice(-1 - s.shrinkage_ages, -1)
        ages = np.flatnonzero(caught[-1, :-1] & caught[recent, :-1].any(axis=0))
        years = np.flatnonzero(caught[:, younger].any(axis=1))
        last_year = fishing[-1, ages] / fishing[recent].mean(axis=0)[ages]
        oldest_age = fishing[years, -1] / fishing[:, younger].mean(axis=1)[years]
        ratios = pt.concatenate([last_year, oldest_age])
        b.normal_penalty("f_shrinkage", pt.log(ratios), "f_shrinkage_sd")
    if "recruit_shrinkage_sd" in b:
        young = pt.log(numbers[:, : s.power_below_age - int(b.coords["age"][0])])
        away = young[-1] - young[:-1].mean(axis=0)
        b.normal_penalty("population_shrinkage", away, "recruit_shrinkage_sd")


def stock(s: Settings, inputs: Inputs, draws: Draws) -> AgeStock:
    """A fleet's future index is its total over ages, taking catchability as constant."""
    ages, indices = inputs.coords["age"], []
    for series in inputs.series:
        name, q = series.name, draws[f"q_{series.name}"]
        weight = np.zeros((len(q), len(ages)))
        weight[:, series.bins - ages[0]] = q[:, inputs.arrays[f"{name}_q_of"]]
        sigma, timing = draws[f"sigma_{name}"].mean(axis=1), float(np.mean(s.fleets[name].timing))
        indices.append(FutureIndex(name, np.ones(1), sigma, "selected", weight, timing))
    return age_stock(s, inputs, draws, inputs.arrays["catch_weight"][None], indices=tuple(indices))
