"""The quantities that a fit reports, and that its stock is made from."""

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.catch_at_age import report_stock
from bayeshom.assessments.ss3.dynamics import History, Start
from bayeshom.assessments.ss3.observations import OF_FISH, Design, per_fish, selected, whole_years
from bayeshom.assessments.ss3.recruitment import regime
from bayeshom.assessments.ss3.selectivity import Gears
from bayeshom.assessments.ss3.settings import Settings
from bayeshom.engine import Tensor

F_BASES = {
    "weighted": "per year, ages {}-{} pooled",
    "mean": "per year, mean of ages {}-{}",
    "sum_of_fleets": "per year, sum of apical F",
    "by_weight": "catch over biomass",
    "by_number": "catch over numbers",
}


def _as_reported(settings: Settings, table: Tensor) -> Tensor:
    """Without an age that no fish have settled at, and without sex in a model that has none."""
    table = table[..., settings.settlement_age :]
    return table if settings.sexes == 2 else table[..., 0, :]


def _report_by_age(start: Start, name: str, table: Tensor, *dims: str, unit: str = "") -> None:
    sex = ["sex"] if start.settings.sexes == 2 else []
    start.model.quantity(name, _as_reported(start.settings, table), *dims, *sex, "age", unit=unit)


def report(start: Start, history: History, gears: Gears) -> None:
    settings = start.settings
    model = start.model
    biology = start.biology
    spawners = history.ssb[:, None] if settings.sexes == 1 else history.ssb[:, None, None]
    report_stock(
        settings,
        model,
        _as_reported(settings, history.numbers),
        _as_reported(settings, history.mortality.fishing),
        spawners=spawners,
        stock_weight=_as_reported(settings, biology.stock_weight),
    )
    model.quantity("unfished_ssb", start.unfished_ssb)
    model.quantity("depletion", history.ssb / start.unfished_ssb, "year")
    _report_catch(start, history)
    _report_curve(start, history)

    mortality_years = "year" if "mortality_varies" in model.inputs.arrays else "biology_year"
    rows = len(model.coords[mortality_years])
    natural = biology.natural_mortality[:rows]
    _report_by_age(start, "mortality_at_age", natural, mortality_years, unit="per year")
    if not settings.has_weight_tables:
        _report_by_age(start, "weight_at_age", biology.stock_weight[0], unit="kg")
        _report_by_age(start, "fecundity_at_age", biology.fecundity[0], unit="SSB per fish")
    for name in settings.gears:
        _report_gear(start, gears, name)


def _report_gear(start: Start, gears: Gears, name: str) -> None:
    settings = start.settings
    model = start.model
    starts = model.data(f"{name}_block_starts")
    if f"selectivity_{name}" in model.inputs.selectivities:
        selectivity = selected(gears, whole_years(gears, name, starts), is_caught=True)
        _report_by_age(start, f"selectivity_{name}", selectivity, f"{name}_block", unit="share")
        if settings.gears[name].length_selectivity.curve != "flat":
            at_length = gears.selectivity(name, "length")
            dims = (f"{name}_block", "length")
            model.quantity(f"length_selectivity_{name}", at_length, *dims, unit="share")
    if name in settings.fleets and not settings.has_weight_tables:
        removal = start.removals[name]
        rows = starts - model.coords["year"][0]
        weight = removal.selected_weight[rows] / (removal.selectivity[rows] + 1e-300)
        _report_by_age(start, f"catch_weight_{name}", weight, f"{name}_block", unit="kg")
    if f"{name}_index" in model.series and settings.gears[name].index.measure in OF_FISH:
        last = Design.of(model.series[f"{name}_index"]).take([-1])
        _report_by_age(start, f"{name}_index_per_fish", per_fish(gears, last)[0], unit="index / q")


def _report_curve(start: Start, history: History) -> None:
    """The curve gives the fish of 1 January, under the regime of the year to come."""
    settings = start.settings
    model = start.model
    model.quantity("recruitment_deviation", history.deviation, "recruitment_year", unit="log scale")
    alpha, beta = start.curve
    level = pt.exp(regime(settings, model, model.coords["year"][-1:] + 1)[0])
    is_ricker = settings.recruitment.curve == "ricker"
    alpha = alpha * level * start.biology.entering[-1].sum()
    model.quantity("recruitment_alpha", alpha, unit="per tonne" if is_ricker else "thousands")
    model.quantity("recruitment_beta", beta, unit="per tonne" if is_ricker else "tonnes")
    if settings.settles_next_year or settings.settlement_date:
        model.quantity("settling_recruits", history.recruits, "year", unit="thousands")


def _report_catch(start: Start, history: History) -> None:
    """A catch that was given in numbers is weighed with the model's mean weights."""
    model = start.model
    exposed = history.numbers * history.mortality.caught_per_f
    tonnes = 0.0
    reported = 0.0
    for name, removal in start.removals.items():
        tonnes_per_f = (exposed * removal.selected_weight).sum(axis=(1, 2))
        catch_per_f = (exposed * removal.selected_value).sum(axis=(1, 2))
        tonnes += history.f[name] * tonnes_per_f
        reported += model.data(f"{name}_catch") * tonnes_per_f / (catch_per_f + 1e-300)
        model.quantity(f"apical_f_{name}", history.f[name], "year", unit="per year")
    model.quantity("catch", tonnes, "year")
    model.quantity("reported_catch", reported, "year")
    unit = F_BASES[start.settings.reported_f.basis].format(*start.settings.fbar_ages)
    model.quantity("reported_f", _reported_f(start, history, tonnes), "year", unit=unit)


def _reported_f(start: Start, history: History, tonnes: Tensor) -> Tensor:
    """On the basis that the starter file chose. Over a range of ages, it is

    log(survivors without fishing / survivors), for the ages together or as a mean of each.
    """
    settings = start.settings
    numbers = history.numbers
    mortality = history.mortality
    counted = slice(settings.reported_f.from_age, None)
    match settings.reported_f.basis:
        case "sum_of_fleets":
            return sum(history.f.values())
        case "by_weight":
            return tonnes / (numbers * start.biology.stock_weight)[..., counted].sum(axis=(1, 2))
        case "by_number":
            caught = (numbers * mortality.caught).sum(axis=(1, 2))
            return caught / numbers[..., counted].sum(axis=(1, 2))
    ages = slice(settings.fbar_ages[0], settings.fbar_ages[1] + 1)
    pooled = (1, 2) if settings.reported_f.basis == "weighted" else (1,)
    unfished = (numbers * np.exp(-mortality.natural))[..., ages].sum(pooled, keepdims=True)
    survivors = (numbers * mortality.survival)[..., ages].sum(pooled, keepdims=True)
    return pt.log(unfished / survivors).mean(axis=(1, 2))
