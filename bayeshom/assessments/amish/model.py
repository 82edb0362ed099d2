"""AMISH's equations: Tables II and III of the ICES (2017) stock annex."""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.amish.admb import as_admb, pull_f
from bayeshom.assessments.amish.gears import SPREADS, spread_name
from bayeshom.assessments.amish.recruitment import (
    Dynamics,
    as_annex,
    stock_recruit,
    to_last_survey,
    unfished_per_recruit,
)
from bayeshom.assessments.amish.selectivity import is_caught, selectivity_of
from bayeshom.assessments.amish.settings import Gear, Settings, Survey
from bayeshom.assessments.catch_at_age import natural_mortality, report_stock
from bayeshom.engine import Tensor
from bayeshom.modelling.builder import Builder
from bayeshom.population.catch import caught_share
from bayeshom.population.equilibrium import maximum_yield


class Parts(NamedTuple):
    """What the sampling coordinates are made from."""

    dynamics: Dynamics
    selectivity: dict[str, Tensor]  # of each fleet, by year and age
    available: dict[str, Tensor]  # each index, before its catchability


def build(settings: Settings, model: Builder) -> Parts:
    years, ages, mortality = (
        model.coords["year"],
        model.coords["age"],
        natural_mortality(model),
    )
    by_fleet, selectivity = {}, {}
    for column, name in enumerate(settings.fleets):
        selectivity[name] = selectivity_of(settings, model, name, settings.ages)
        yearly = model[f"mean_f_{name}"] * pt.exp(model[f"f_deviation_{name}"])
        fished = np.flatnonzero(model.data("fished")[:, column])
        if f"f_change_sd_{name}" in model:
            # With no catch to hold it, F could take any surplus that the other years leave.
            is_unknown = ~np.isin(fished, model.rows(f"{name}_catch"))
            steps = pt.diff(model[f"f_deviation_{name}"])[
                np.flatnonzero(is_unknown[1:] | is_unknown[:-1])
            ]
            model.normal_penalty(f"{name}_f_change", steps, f"f_change_sd_{name}")
        yearly = pt.zeros(len(years), dtype="float64")[fished].set(yearly)
        by_fleet[name] = yearly[:, None] * selectivity[name]
    fishing = pt.add(*by_fleet.values()) if len(by_fleet) > 1 else by_fleet[name]
    total = fishing + mortality

    first_selectivity = next(iter(selectivity.values()))[0]
    recruit = as_admb if settings.admb else as_annex
    dynamics = recruit(settings, model, fishing, model["initial_f"] * first_selectivity)
    surveyed = dynamics.numbers[dynamics.run_in.before :]
    numbers = surveyed[: len(years)]
    alpha, beta, first_unfished = stock_recruit(model)
    if settings.admb:
        pull_f(settings.admb, model, by_fleet.values())

    caught_per_f, tonnes = numbers * caught_share(1.0, total), []
    for name, fleet in settings.fleets.items():
        caught = caught_per_f * by_fleet[name]
        weighed = caught * model.data(f"{name}_weight")
        tonnes.append(weighed.sum(axis=1))
        sigma = pt.sqrt(pt.log1p(model.data(f"{name}_cv") ** 2))
        model.observe(f"{name}_catch", _total(model, name, "catch", weighed), sigma, known_sd=True)
        _compositions(settings, model, name, fleet, caught)
    available = {}
    for name, survey in settings.surveys.items():
        if survey.selectivity_of:
            seen = selectivity[survey.selectivity_of] * is_caught(ages, model.data(f"{name}_span"))
        else:
            seen = selectivity_of(settings, model, name, survey.catchability_ages or settings.ages)
        seen = surveyed * to_last_survey(model, pt.exp(-survey.timing * total) * seen)
        _compositions(settings, model, name, survey, seen)
        if f"{name}_index" in model.series:
            available[name] = _index(model, name, survey, seen)

    ssb = report_stock(settings, model, numbers, fishing)
    model.quantity("catch", sum(tonnes), "year")
    model.quantity("carrying_capacity", first_unfished)
    # As for MSY and projections, the last year's biology. It may be too poor to sustain a stock.
    settled = pt.maximum(alpha * unfished_per_recruit(model, -1) - beta, 1e-9 * first_unfished)
    model.quantity("depletion", ssb / model.quantity("unfished_ssb", settled), "year")
    model.quantity("recruitment_alpha", alpha, unit="thousands")
    model.quantity("recruitment_beta", beta, unit="tonnes")
    weighed = sum((f + 1e-12) * model.data(f"{name}_weight") for name, f in by_fleet.items())
    catch_weight = weighed / (fishing + 1e-12 * len(by_fleet))
    model.quantity("catch_weight", catch_weight[-1], "age", unit="kg")
    last = int(np.flatnonzero(model.data("fished").any(axis=1))[-1])
    in_fbar = slice(settings.fbar_ages[0] - ages[0], settings.fbar_ages[1] - ages[0] + 1)
    schedule = [
        fishing[last] / fishing[last, in_fbar].mean(),
        mortality[-1],
        catch_weight[last],
        (model.data("stock_weight") * model.data("maturity"))[-1],
        model.data("f_before_spawning")[-1],
        model.data("m_before_spawning")[-1],
    ]
    results = maximum_yield(alpha=alpha, beta=beta, schedule=schedule, pulse=False)
    for name, value in zip(("msy", "f_msy", "b_msy"), results, strict=True):
        model.quantity(name, value)
    return Parts(dynamics, selectivity, available)


def _total(model: Builder, name: str, what: str, by_age: Tensor) -> Tensor:
    """What a gear's catch or index sums: all ages, or in a partial year those with a value."""
    series, rows = model.series[f"{name}_{what}"], model.rows(f"{name}_{what}")
    if series.partial is None:
        return by_age.sum(axis=1)[rows]
    counted = model.data(f"{name}_is_aged")[rows] | series.is_whole[:, None]
    return (by_age[rows] * counted).sum(axis=1)


def _compositions(
    settings: Settings, model: Builder, name: str, gear: Gear, numbers: Tensor
) -> None:
    def observe(by: str, expected: Tensor) -> None:
        model.observe(
            f"{name}_{by}s",
            expected,
            model[spread_name(name, gear, by)] if gear.composition in SPREADS else 0.0,
        )

    if f"{name}_ages" in model.series:
        low, oldest = model.data(f"{name}_span") - settings.ages[0]
        caught, last = numbers[model.rows(f"{name}_ages")], model.columns(f"{name}_ages")[-1]
        if last < oldest:
            caught = caught[:, last].set(caught[:, last : oldest + 1].sum(axis=1))
        observe("age", caught[:, low : last + 1])
    if f"{name}_lengths" in model.series:
        observe(
            "length", numbers[model.rows(f"{name}_lengths")] @ model.data(f"{name}_length_key").T
        )


def _index(model: Builder, name: str, survey: Survey, seen: Tensor) -> Tensor:
    if survey.measure != "numbers":
        mature = model.data("maturity") if survey.measure == "ssb" else 1.0
        seen = seen * to_last_survey(model, model.data(f"{name}_weight") * mature)
    index = model[f"q_{name}"] * (available := _total(model, name, "index", seen))
    if f"q_step_{name}" in model:
        is_past = model.series[f"{name}_index"].years[:, None] >= model.coords[f"{name}_q_year"]
        index *= pt.exp((is_past * model[f"q_step_{name}"]).sum(axis=1))
    added = model[f"sigma_added_{name}"] ** 2 if survey.added_variance else 0.0
    sigma = pt.sqrt(pt.log1p(model.data(f"{name}_cv") ** 2) + added)
    model.observe(f"{name}_index", index, sigma, known_sd=not survey.added_variance)
    return available
