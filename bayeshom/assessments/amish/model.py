"""AMISH's equations: Tables II and III of the ICES (2017) stock annex."""

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.amish import recruitment
from bayeshom.assessments.amish.inputs import Gear, Settings, Survey
from bayeshom.assessments.builder import Builder
from bayeshom.assessments.catch_at_age import age_stock, report_stock
from bayeshom.assessments.declaration import Draws, Inputs
from bayeshom.population.catch import caught_share
from bayeshom.population.equilibrium import maximum_yield
from bayeshom.population.selectivity import log_selectivity_at_age
from bayeshom.population.stock import AgeStock, Curve, FutureIndex
from bayeshom.priors.variables import Tensor


def build(s: Settings, b: Builder) -> None:
    years, ages, mortality = b.coords["year"], b.coords["age"], b.data("natural_mortality")
    by_fleet, selectivity = {}, {}
    for column, (name, fleet) in enumerate(s.fleets.items()):
        selectivity[name] = _selectivity(s, b, name, fleet, s.ages)
        yearly = b[f"mean_f_{name}"] * pt.exp(b[f"f_deviation_{name}"])
        fished = np.flatnonzero(b.data("fished")[:, column])
        yearly = pt.zeros(len(years), dtype="float64")[fished].set(yearly)
        by_fleet[name] = yearly[:, None] * selectivity[name]
    fishing = pt.add(*by_fleet.values()) if len(by_fleet) > 1 else by_fleet[name]
    total = fishing + mortality

    first_selectivity = next(iter(selectivity.values()))[0]
    recruit = recruitment.as_admb if s.admb else recruitment.as_annex
    numbers, alpha, beta, unfished_ssb = recruit(s, b, fishing, b["initial_f"] * first_selectivity)
    if s.admb:
        b.penalty("f_regularity", s.admb.f_penalty * (fishing - s.admb.f_penalty_centre) ** 2)

    caught_per_f, tonnes = numbers * caught_share(1.0, total), []
    for name, fleet in s.fleets.items():
        caught = caught_per_f * by_fleet[name]
        tonnes.append((caught * b.data(f"{name}_weight")).sum(axis=1))
        sigma = pt.sqrt(pt.log1p(b.data(f"{name}_cv") ** 2))
        b.observe(f"{name}_catch", tonnes[-1][b.rows(f"{name}_catch")], sigma, known_sd=True)
        _composition(s, b, name, fleet, caught)
    for name, survey in s.surveys.items():
        _survey(s, b, name, survey, numbers, total)

    ssb = report_stock(s, b, numbers, fishing)
    b.quantity("catch", sum(tonnes), "year")
    b.quantity("carrying_capacity", unfished_ssb)
    b.quantity("depletion", ssb / unfished_ssb, "year")
    b.quantity("recruitment_alpha", alpha, unit="thousands")
    b.quantity("recruitment_beta", beta, unit="tonnes")
    weighed = sum((f + 1e-12) * b.data(f"{name}_weight") for name, f in by_fleet.items())
    catch_weight = weighed / (fishing + 1e-12 * len(by_fleet))
    b.quantity("catch_weight", catch_weight[-1], "age", unit="kg")
    last = int(np.flatnonzero(b.data("fished").any(axis=1))[-1])
    in_fbar = slice(s.fbar_ages[0] - ages[0], s.fbar_ages[1] - ages[0] + 1)
    schedule = [
        fishing[last] / fishing[last, in_fbar].mean(),
        mortality[-1],
        catch_weight[last],
        (b.data("stock_weight") * b.data("maturity"))[-1],
        b.data("f_before_spawning")[-1],
        b.data("m_before_spawning")[-1],
    ]
    results = maximum_yield(alpha, beta, schedule, len(ages), pulse=False)
    for name, value in zip(("msy", "f_msy", "b_msy"), results, strict=True):
        b.quantity(name, value)


def _selectivity(
    s: Settings, b: Builder, name: str, gear: Gear, mean_over: tuple[int, int]
) -> Tensor:
    """Year × age, with its smoothness priors (L4). Ages that the gear does not catch have zero."""
    ages, (low, high), starts = b.coords["age"], gear.ages or s.ages, b.coords[f"{name}_block"]
    caught = slice(int(low - ages[0]), int(high - ages[0] + 1))
    selectivity = pt.zeros((len(starts), len(ages)), dtype="float64")[:, caught]
    if f"log_selectivity_{name}" not in b:
        return selectivity.set(1.0)[b.data(f"{name}_block_of_year")]
    coefficients, free = b[f"log_selectivity_{name}"], len(b.coords[f"{name}_coefficient_age"])
    reference = slice(max(mean_over[0] - low, 0), max(mean_over[1] - low + 1, 1))
    column = np.minimum(np.arange(high - low + 1), free - 1)
    log = log_selectivity_at_age(coefficients, column, reference)
    if high - low >= 2:
        bend = log[:, 2:] - 2 * log[:, 1:-1] + log[:, :-2]
        b.normal_penalty(f"{name}_curvature", bend, f"curvature_sd_{name}")
    # Declines are penalised from the middle age on, as in the ADMB program.
    if (middle := max(len(ages) // 2 - 1 - int(low - ages[0]), 1)) < free:
        decline = pt.maximum(log[:, middle - 1 : free - 1] - log[:, middle:free], 0.0)
        b.normal_penalty(f"{name}_dome", decline, f"dome_sd_{name}")
    if len(starts) > 1:
        sds = [f"change_sd_{name}_{year}" for year in starts[1:]]
        b.normal_penalty(f"{name}_block_change", log[1:] - log[:-1], sds)
    if s.admb:
        scale = pt.log(pt.exp(coefficients[:, reference]).mean(axis=1))
        b.normal_penalty(f"{name}_scale", scale, "selectivity_scale_sd")
    by_block = b.quantity(
        f"selectivity_{name}", selectivity.set(pt.exp(log)), f"{name}_block", "age"
    )
    return by_block[b.data(f"{name}_block_of_year")]


def _composition(s: Settings, b: Builder, name: str, gear: Gear, numbers: Tensor) -> None:
    if f"{name}_ages" in b.series:
        low, high = (age - s.ages[0] for age in gear.ages or s.ages)
        b.observe(
            f"{name}_ages",
            numbers[b.rows(f"{name}_ages"), low : high + 1],
            0.0 if gear.composition == "multinomial" else b[f"concentration_{name}"],
            constant=s.admb.composition_constant if s.admb else 0.0,
        )


def _survey(
    s: Settings, b: Builder, name: str, survey: Survey, numbers: Tensor, total: Tensor
) -> None:
    selectivity = _selectivity(s, b, name, survey, survey.catchability_ages or s.ages)
    seen = numbers * pt.exp(-survey.timing * total) * selectivity
    _composition(s, b, name, survey, seen)
    if f"{name}_index" in b.series:
        weight = 1.0 if survey.measure == "numbers" else b.data(f"{name}_weight")
        weight = weight * b.data("maturity") if survey.measure == "ssb" else weight
        index = b[f"q_{name}"] * (seen * weight).sum(axis=1)[b.rows(f"{name}_index")]
        b.sample_standardised(f"q_{name}", pt.log(recruitment.overall_f(s, b)))
        added = b[f"sigma_added_{name}"] ** 2 if survey.added_variance else 0.0
        sigma = pt.sqrt(pt.log1p(b.data(f"{name}_cv") ** 2) + added)
        b.observe(f"{name}_index", index, sigma, known_sd=not survey.added_variance)


def stock(s: Settings, inputs: Inputs, draws: Draws) -> AgeStock:
    arrays, ages = inputs.arrays, inputs.coords["age"]
    if len(s.fleets) == 1:
        catch_weight = arrays[f"{next(iter(s.fleets))}_weight"][None]
    else:  # each year's mean over the fleets, scaled to their last year's mix
        mean = np.mean([arrays[f"{name}_weight"] for name in s.fleets], axis=0)
        catch_weight = mean * (draws["catch_weight"] / np.where(mean[-1], mean[-1], 1))[:, None]
    indices = []
    for name, survey in s.surveys.items():
        if f"q_{name}" in draws:
            low, high = survey.ages or s.ages
            flat = ((ages >= low) & (ages <= high)).astype(float)[None, None]
            weight = 1.0 if survey.measure == "numbers" else arrays[f"{name}_weight"][-1]
            weight = weight * arrays["maturity"][-1] if survey.measure == "ssb" else weight
            seen = draws.get(f"selectivity_{name}", flat)[:, -1] * weight
            sigma = draws[f"{name}_index_spread"][:, -1]
            indices.append(
                FutureIndex(name, draws[f"q_{name}"], sigma, "selected", seen, survey.timing)
            )
    # The ADMB program's sigma is a weak penalty about its own curve, not a spread to project with.
    curve = Curve(
        draws["recruitment_alpha"],
        draws["recruitment_beta"],
        draws["sigma_recruitment"],
        draws["recruitment_deviation"][:, -1],
        draws["carrying_capacity"],
    )
    return age_stock(s, inputs, draws, catch_weight, None if s.admb else curve, tuple(indices))
