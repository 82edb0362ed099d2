"""A Stock Synthesis model's settings checked, and its tables as arrays and series."""

import numpy as np

from bayeshom.assessments.catch_at_age import require_ages
from bayeshom.assessments.ss3.biology import midpoints_of
from bayeshom.assessments.ss3.constants import normal_tail_of
from bayeshom.assessments.ss3.objective import components_of
from bayeshom.assessments.ss3.parameters import declare_parameters
from bayeshom.assessments.ss3.samples import read_samples
from bayeshom.assessments.ss3.settings import By, Fleet, Settings
from bayeshom.errors import unknown
from bayeshom.modelling.data import Data
from bayeshom.modelling.declaration import Inputs, Series
from bayeshom.modelling.families.normal import LogNormal
from bayeshom.population.growth import shares_in_bins

_EXACT = 1e-100  # an age that is misread less often than this is read exactly


def prepare(settings: Settings, data: Data) -> Inputs:
    years = data.set_years(data.table("catch").years)
    ages = np.arange(settings.settlement_age, settings.oldest_age + 1)
    require_ages("fbar_ages", settings.fbar_ages, ages, data)
    _check_years(settings, data)
    _check_biology(settings, data)
    _check_gears(settings, data)

    inputs = Inputs({"year": years, "age": ages, "biology_year": years[:1]})
    inputs.coords["recruitment_year"] = np.arange(years[0] - settings.oldest_age, years[-1] + 1)
    if settings.sexes == 2:
        inputs.coords["sex"] = np.array(["female", "male"])
    if settings.growth:
        inputs.coords["length"] = midpoints_of(np.array(settings.growth.length_bins))
    for name, fleet in settings.fleets.items():
        _read_catch(name, fleet, data, inputs)
    read_samples(settings, data, inputs)
    _read_ageing(settings, inputs)
    if settings.has_weight_tables:
        _read_weights(settings, data, inputs)
    declare_parameters(settings, data, inputs)
    inputs.components = components_of(settings, inputs)
    return inputs


def _check_years(settings: Settings, data: Data) -> None:
    """After its last block or deviation, a parameter would return to its earliest value."""
    last = data.years[-1]
    if settings.written_for is not None and last > settings.written_for:
        raise data.fail(
            f"the catch runs to {last}, but the settings were written for {settings.written_for}. "
            "Move on the end of main_years, the last two years of the ramp, and any blocks and "
            f"years of deviations that should go on. Then set written_for = {last}."
        )


def _check_biology(settings: Settings, data: Data) -> None:
    ages = settings.oldest_age + 1
    mortality = settings.mortality
    sized = {"mortality.by_age": (mortality.by_age, ages if mortality.by_age else 0)}
    of_males = ages if mortality.by_age and settings.sexes == 2 else 0
    sized["mortality.male_by_age"] = (mortality.male_by_age, of_males)
    for number, error in enumerate(settings.ageing_errors, 1):
        sized[f"The sd of ageing error {number}"] = (error.sd, ages)
        sized[f"The mean of ageing error {number}"] = (error.mean, ages if error.mean else 0)
    if fecundity := settings.fecundity:
        if settings.growth is None:
            raise data.fail("[fecundity] needs a growth curve. Add the table [growth].")
        wanted = {"by_length": len(settings.growth.length_bins), "by_age": ages, "included": ages}
        sized["fecundity.values"] = (fecundity.values, wanted.get(fecundity.maturity, 0))
    for name, (values, count) in sized.items():
        if len(values) != count:
            raise data.fail(f"{name} has {len(values)} values, but needs {count}. Correct it.")

    if mortality.by_age and mortality.at_ages:
        raise data.fail("[mortality] takes either by_age or at_ages. Remove one.")
    if settings.ageing_errors and len(settings.age_bins) < 2:
        raise data.fail("ageing_errors need two age_bins or more. Give them.")
    if settings.ssb_of_females and settings.sexes == 2:
        raise data.fail("with two sexes, SSB is always that of females. Remove ssb_of_females.")
    if settings.spawning_date and not settings.settles_next_year:
        raise data.fail(
            "fish that are spawned after January must settle in the next year. Set "
            "settlement_age = 1, or a settlement_month before the spawning_month."
        )


def _check_gears(settings: Settings, data: Data) -> None:
    if shared := set(settings.fleets) & set(settings.surveys):
        raise data.fail(f"'{shared.pop()}' names both a fleet and a survey. Rename one.")
    for name, gear in settings.gears.items():
        at_length = gear.length_selectivity
        if at_length.model_dump(exclude_defaults=True) and settings.has_weight_tables:
            raise data.fail(
                f"'{name}' has a length_selectivity, which tables of weight at age cannot follow. "
                "Give it an age_selectivity."
            )
        if at_length.curve in ("steps", "logits"):
            raise data.fail(f"'{name}': the curve '{at_length.curve}' is by age. Choose another.")
        if gear.index.measure == "f" and name in settings.surveys and data.has(f"{name}_index"):
            raise data.fail(f"the survey '{name}' has no F to follow. Choose another measure.")
        _check_mirror(settings, data, name, "length")
        _check_mirror(settings, data, name, "age")


def _check_mirror(settings: Settings, data: Data, name: str, by: By) -> None:
    followed = [name]
    while source := (own := settings.gears[followed[-1]].selectivity(by)).same_as:
        where = f"{data.where}, the {by}_selectivity of '{followed[-1]}'"
        if source not in settings.gears:
            raise unknown("fleet or survey", source, settings.gears, where)
        if source in followed or own.curve != "flat":
            raise data.fail(
                f"the {by}_selectivity of '{name}' must come from one gear that has a curve. "
                "Give either same_as or curve, and let no two gears name each other."
            )
        followed.append(source)


def _read_catch(name: str, fleet: Fleet, data: Data, inputs: Inputs) -> None:
    table = data.table("catch")
    catch = data.array(f"{name}_catch", data.by_year("catch", [name])[:, 0])
    is_fished = catch > 0
    se = np.ones(len(catch))
    se[is_fished] = data.cvs("catch", f"{name}_se", data.years[is_fished])
    if len(refused := data.years[se == 0]):
        raise table.fail(
            "the standard error of a log must be above zero.", refused[0], f"{name}_se"
        )
    inputs.arrays |= {f"{name}_catch": catch, f"{name}_catch_se": se}
    if fleet.f == "hybrid" or not is_fished.any():
        return
    if not fleet.catch_emphasis:
        raise data.fail(f"nothing would hold the F of '{name}' to its catch. Set catch_emphasis.")
    inputs.coords[f"{name}_fishing_year"] = fished = data.years[is_fished]
    inputs.series.append(
        Series(
            f"{name}_catch",
            LogNormal(),
            fished,
            catch[is_fished],
            unit=fleet.catch_unit,
            weight=fleet.catch_emphasis,
            is_catch=True,
            gear=name,
        )
    )


def _read_ageing(settings: Settings, inputs: Inputs) -> None:
    """Each key as true age × age bin. An exact one only names each age's bin, which is quicker."""
    if not settings.ageing_errors:
        return
    middles = np.arange(settings.oldest_age + 1) + 0.5
    means = np.array([error.mean or middles for error in settings.ageing_errors])
    sds = np.array([error.sd for error in settings.ageing_errors])
    keys = shares_in_bins(np.array(settings.age_bins), means, sds, normal_tail_of(settings))
    likeliest = keys.argmax(axis=2)
    is_exact = (np.sort(keys)[..., -2] < _EXACT).all(axis=1) & (np.diff(likeliest) >= 0).all(axis=1)
    inputs.arrays["ageing"] = keys
    inputs.arrays["exact_reading"] = np.where(is_exact[:, None], likeliest, -1)


def weighed_gears(settings: Settings, data: Data) -> list[str]:
    """Those that need weights at age."""
    return [
        name
        for name, gear in settings.gears.items()
        if name in settings.fleets
        or (gear.index.measure == "biomass" and data.has(f"{name}_index"))
    ]


def _read_weights(settings: Settings, data: Data, inputs: Inputs) -> None:
    names = ["fecundity"]
    for sex in settings.sex_prefixes:
        names.append(f"{sex}stock_weight")
        names += [f"{gear}_{sex}weight" for gear in weighed_gears(settings, data)]
    ages = np.arange(settings.oldest_age + 1)
    inputs.arrays |= {name: data.array(name, data.by_age(name, ages)) for name in names}
