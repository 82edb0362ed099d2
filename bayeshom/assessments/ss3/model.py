"""Stock Synthesis's equations, put together (Methot and Wetzel 2013)."""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.ss3 import observations as seen
from bayeshom.assessments.ss3.biology import Biology
from bayeshom.assessments.ss3.catchability import (
    expected_index,
    floating_log_q,
    median_of,
    with_power,
)
from bayeshom.assessments.ss3.constants import ADDED_TO_SAMPLE, cushioned
from bayeshom.assessments.ss3.deviations import correlate_deviations
from bayeshom.assessments.ss3.dynamics import History, Start, project
from bayeshom.assessments.ss3.hybrid_f import beyond_soft_limit
from bayeshom.assessments.ss3.objective import restate_objective
from bayeshom.assessments.ss3.recruitment import departures, initial_regime
from bayeshom.assessments.ss3.reported import report
from bayeshom.assessments.ss3.samples import Sampled, concentration_name, sampled_series
from bayeshom.assessments.ss3.selectivity import Gears
from bayeshom.assessments.ss3.settings import Settings
from bayeshom.assessments.ss3.varying import in_years
from bayeshom.engine import Tensor
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.declaration import sample_size_name, values_name

_SHORTFALL = 0.01  # of a catch, as a share, beyond which a fit says that it was not taken


class Parts(NamedTuple):
    """What the sampling coordinates are made from."""

    start: Start
    ssb: Tensor
    best_log_q: dict[str, Tensor]  # of each index, given all other parameters


def build(settings: Settings, model: Builder) -> Parts:
    """For fleets f, years y, sexes s and ages a:

    Z(y, s, a)         = M + Σ F(f, y) × selectivity(f, y, s, a)
    N(y + 1, s, a + 1) = N(y, s, a) exp(-Z), with a plus group, and recruits about a curve
    catch(f, y)        = F × Σ selectivity × weight × N (1 - exp(-Z)) / Z
    """
    gears = Gears(Biology(settings, model))
    removals = {name: seen.Removal.of(gears, name) for name in settings.fleets}
    unfished_recruits = pt.exp(model["log_unfished_recruitment"])
    start = Start(settings, model, gears.biology, removals, unfished_recruits)
    history = project(start, departures(settings, model))
    _observe_catches(start, history)
    _hold_start(start)

    best_log_q = {}
    for sampled in sampled_series(settings, model.inputs):
        design = seen.Design.of(sampled.series)
        rows = model.rows(sampled.series.name)
        fish = seen.available(gears, design, history.numbers, history.mortality, rows)
        if sampled.what == "index":
            followed = _followed(gears, design, fish, history, rows)
            best_log_q[design.gear] = _observe_index(settings, model, design, followed)
        elif sampled.what == "mean_lengths":
            _observe_mean_lengths(model, gears, design, fish, sampled)
        else:
            _observe_composition(model, gears, design, fish, sampled)

    correlate_deviations(settings, model)
    restate_objective(settings, model)
    report(start, history, gears)
    return Parts(start, history.ssb, best_log_q)


def _observe_catches(start: Start, history: History) -> None:
    """log catch ~ Normal(log predicted, SE). A hybrid F takes it all, up to its limit."""
    model = start.model
    exposed = history.numbers * history.mortality.caught_per_f
    penalties = []
    shortfalls = []
    for name, fleet in start.settings.fleets.items():
        predicted = history.f[name] * (exposed * start.removals[name].selected_value).sum((1, 2))
        se = model.data(f"{name}_catch_se")
        if f"{name}_catch" in model.series:
            rows = model.rows(f"{name}_catch")
            catch = model.pymc[values_name(f"{name}_catch")]
            model.observe(f"{name}_catch", cushioned(predicted[rows], catch), se[rows], True)
        elif fleet.f == "hybrid":
            catch = model.data(f"{name}_catch")
            none = pt.eq(catch, 0)
            miss = pt.log((catch + none) / (cushioned(predicted, catch) + none))
            penalties.append(fleet.catch_emphasis * 0.5 * ((miss / se) ** 2).sum())
            beyond = beyond_soft_limit(history.f[name], start.settings, model)
            penalties.append(beyond.sum())
            shortfalls.append(1.0 * ((miss > _SHORTFALL) | (beyond > 0)))
    if penalties:
        model.penalise_catch(
            sum(penalties), "needs an F above highest_f {where}, which is penalised"
        )
        model.quantity("excess_harvest", sum(shortfalls), "year", unit="fleets")


def _hold_start(start: Start) -> None:
    """The first equilibrium is held to its stated catch, and its recruitment near R0.

    That recruitment is the mean of about 1 / M - 0.5 year classes, and so varies less than one.
    """
    settings = start.settings
    model = start.model
    exposed = start.numbers * start.mortality.caught_per_f
    for name, fleet in settings.fleets.items():
        if fleet.initial_catch:
            predicted = start.f_of(name) * (exposed * start.removals[name].selected_value[0]).sum()
            miss = pt.log(fleet.initial_catch / cushioned(predicted, fleet.initial_catch))
            penalty = 0.5 * (miss / fleet.initial_catch_se) ** 2
            model.penalty(f"initial_catch_{name}", fleet.initial_catch_emphasis * penalty)
    if "recruitment_regime" in settings.varying:
        year_classes = 1 / start.biology.natural_mortality[-1, 0, settings.oldest_age // 2] - 0.5
        score = initial_regime(settings, model) * year_classes / model["sigma_recruitment"]
        model.penalty("initial_regime", settings.objective.initial_regime_emphasis * 0.5 * score**2)


def _followed(
    gears: Gears, design: seen.Design, fish: Tensor, history: History, rows: np.ndarray
) -> Tensor:
    settings = gears.biology.settings
    multiplier = pt.exp(history.deviation[settings.oldest_age + rows])
    match settings.gears[design.gear].index.measure:
        case "f":
            return history.f[design.gear][rows]
        case "ssb":
            return history.ssb[rows]
        case "recruitment":
            return history.recruits[rows]
        case "deviation":
            return multiplier
        case "ssb_times_deviation":
            return history.ssb[rows] * multiplier
    return seen.counted(gears, design, fish)


def _observe_index(
    settings: Settings, model: Builder, design: seen.Design, followed: Tensor
) -> Tensor:
    """log index ~ Normal(log expected, τ), or Student's t, with τ = its SE + the extra SD.

    Gives the log q that fits best.
    """
    gear = design.gear
    name = f"{gear}_index"
    index = settings.gears[gear].index
    sd = model.data(f"{name}_se") + in_years(f"extra_sd_{gear}", design.years, settings, model)
    unscaled = with_power(gear, followed, design.years, settings, model)
    log_ratios = pt.log(model.pymc[values_name(name)] / unscaled)
    if name in model.inputs.covariates.values():
        log_ratios = log_ratios - model.covariates_of(name, design.years)
    best = floating_log_q(log_ratios, sd, model.is_fitted(name), index.floats_to_mean)

    if f"log_q_{gear}" in model:
        expected = expected_index(gear, followed, design.years, settings, model)
    else:
        expected = pt.exp(model.quantity(f"log_q_{gear}", best, unit="log scale")) * unscaled
    model.observe(name, median_of(expected, sd, index), sd, not settings.objective.counts_log_sd)
    return best


def _observe_mean_lengths(
    model: Builder, gears: Gears, design: seen.Design, fish: Tensor, sampled: Sampled
) -> None:
    """mean length ~ Normal(expected, SD of length / √fish measured)"""
    name = sampled.series.name
    mean, sd = seen.length_at_age(gears, design, fish, sampled.sexes, model.data(f"{name}_bins"))
    error = sd / pt.sqrt(model.data(f"{name}_count"))
    model.observe(name, mean, error, not gears.biology.settings.objective.counts_log_sd)


def _observe_composition(
    model: Builder, gears: Gears, design: seen.Design, fish: Tensor, sampled: Sampled
) -> None:
    """The expected shares are pooled as the sample's were, and have the same small share added."""
    series = sampled.series
    own = sampled.compositions
    numbers = seen.composition(gears, design, fish, sampled)
    shares = numbers * (1 / (numbers.sum(axis=1) + ADDED_TO_SAMPLE))[:, None]
    if series.missing is not None:
        rows, _ = np.indices(series.values.shape)
        pooled_into = model.data(f"{series.name}_pooled_into")
        shares = pt.zeros(series.values.shape, dtype="float64")[rows, pooled_into].inc(shares)

    concentration: Tensor = 0.0
    if own.errors != "multinomial":
        concentration = pt.exp(model[concentration_name(sampled)])
    if own.errors == "dirichlet_saturating":  # whose parameter is that of the whole sample
        concentration = concentration / model.pymc[sample_size_name(series.name)]
    model.observe(series.name, shares + own.added_share, concentration)
