"""The parameters of a Stock Synthesis model. Each line of a control file is one of them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayeshom.assessments.mortality_scale import PER_ADULT_M, SCALE, mortality_scale
from bayeshom.assessments.ss3.biology import GROWTH, SPREADS, mortality_names, parameter_name
from bayeshom.assessments.ss3.hybrid_f import F_LIMIT_SD
from bayeshom.assessments.ss3.observations import OF_FISH
from bayeshom.assessments.ss3.recruitment import deviation_name
from bayeshom.assessments.ss3.samples import concentration_name, sampled_series
from bayeshom.assessments.ss3.selectivity import part_name, parts_of, root_sd_name, sd_ages
from bayeshom.assessments.ss3.settings import BY_LENGTH_AND_AGE, By, Selectivity, Settings, Varying
from bayeshom.assessments.ss3.varying import block_name, years_of_change
from bayeshom.errors import unknown
from bayeshom.io.data_files import COVARIATES
from bayeshom.modelling.data import Data
from bayeshom.modelling.declaration import Inputs, Parameter
from bayeshom.priors.families import POSITIVE, REAL

_CORRELATION = (-1.0, 1.0)
_LOG = "log scale"
# Starting values, for a model.toml that has none.
_STARTS = {"young_length": 10.0, "old_length": 40.0, "growth_rate": 0.2}
_CATCH_PER_RECRUIT = 0.002  # tonnes per thousand, and low, so that the catch can be taken


def _of_each_sex(settings: Settings, names: tuple[str, ...], like: Parameter) -> list[Parameter]:
    """A male's own value may be left out, and is then the female's."""
    found = []
    for sex in settings.sex_prefixes:
        for position in range(len(names)):
            name = parameter_name(settings.offsets, sex, names, position)
            if name.endswith("_offset"):
                found.append(Parameter(name, 0.0, REAL, unit=_LOG))
            else:
                found.append(replace(like, name=name, is_optional=bool(sex)))
    return found


def _of_mortality(settings: Settings, data: Data, inputs: Inputs) -> list[Parameter]:
    own = settings.mortality
    if not own.by_age:
        like = Parameter("", 0.2, unit="per year", scale=None if own.at_ages else (PER_ADULT_M, 1))
        return [*_of_each_sex(settings, mortality_names(own), like), mortality_scale()]
    table = np.array([own.by_age, own.male_by_age][: settings.sexes])
    inputs.arrays["natural_mortality"] = table = data.array("natural_mortality", table)
    inputs.assumed["natural_mortality"] = SCALE
    return [mortality_scale(float(table[0, settings.oldest_age // 2 :].mean()))]


def _of_size(settings: Settings) -> Iterator[Parameter]:
    if growth := settings.growth:
        for name in GROWTH:
            unit = "per year" if name == "growth_rate" else "cm"
            support = REAL if name == "young_length" else POSITIVE
            like = Parameter("", _STARTS[name], support, unit=unit)
            yield from _of_each_sex(settings, (name,), like)
        like = (
            Parameter("", 0.1, unit="CV")
            if growth.spread == "cv"
            else Parameter("", 2.0, unit="cm")
        )
        yield from _of_each_sex(settings, SPREADS, like)
    if fecundity := settings.fecundity:
        for sex in settings.sex_prefixes:
            yield Parameter(f"{sex}weight_coefficient", 1e-5, unit="kg at 1 cm")
            yield Parameter(f"{sex}weight_exponent", 3.0)
        if fecundity.maturity.startswith("logistic"):
            unit = "years" if fecundity.maturity.endswith("age") else "cm"
            yield Parameter("maturity_midpoint", 3.0, REAL, unit=unit)
            yield Parameter("maturity_slope", -1.0, REAL)
        if fecundity.maturity != "included":
            yield Parameter("eggs_a", 1.0, REAL)
            yield Parameter("eggs_b", 0.0, REAL)
    if settings.sexes == 2 or settings.ssb_of_females:
        yield Parameter("female_share", 0.5, (0.0, 1.0), unit="share of recruits")


def deviation_years(settings: Settings, years: np.ndarray) -> dict[str, np.ndarray]:
    """Of recruitment, by period. None lies before the birth of the first year's oldest fish."""
    own = settings.recruitment
    if own.main_years is None:
        return {}
    first, last = own.main_years
    every = np.arange(years[0] - settings.oldest_age, years[-1] + 1)
    return {
        "early": every[
            (every >= (first if own.early_from is None else own.early_from)) & (every < first)
        ],
        "main": every[(every >= first) & (every <= last)],
        "late": every[every > last],
        "forecast": years[-1] + 1 + np.arange(settings.objective.forecast_years),
    }


def _of_recruitment(settings: Settings, inputs: Inputs) -> Iterator[Parameter]:
    catch = sum(inputs.arrays[f"{name}_catch"].mean() for name in settings.fleets)
    start = np.log(max(catch, 1.0) / _CATCH_PER_RECRUIT)
    yield Parameter("log_unfished_recruitment", start, REAL, unit="log of thousands")
    if (curve := settings.recruitment.curve) != "constant":
        yield Parameter("steepness", 0.8, POSITIVE if curve == "ricker" else (0.2, 1.0))
    yield Parameter("sigma_recruitment", 0.6, unit="SD of log recruitment", is_sd=True)
    yield Parameter("recruitment_regime", 0.0, REAL, unit=_LOG, is_optional=True)
    yield Parameter("recruitment_autocorrelation", 0.0, _CORRELATION, is_optional=True)
    for period, years in deviation_years(settings, inputs.coords["year"]).items():
        inputs.optional_priors.add(deviation_name(period))
        if len(years):
            inputs.coords[f"{period}_year"] = years
            yield Parameter(
                deviation_name(period),
                0.0,
                REAL,
                dims=(f"{period}_year",),
                unit=_LOG,
                role="recruitment_deviation",
                is_random=True,
                is_optional=period == "forecast",  # no data bear on them
            )


def _of_fishing(settings: Settings, inputs: Inputs) -> Iterator[Parameter]:
    if any(fleet.f == "hybrid" for fleet in settings.fleets.values()):
        unit = "SD of log F above highest_f"
        yield _unmoved(Parameter(F_LIMIT_SD, 0.0, unit=unit, is_optional=True))
    for name, fleet in settings.fleets.items():
        if fleet.initial_catch:
            yield Parameter(f"initial_f_{name}", 0.05, unit="per year")
        if f"{name}_fishing_year" in inputs.coords:
            yield Parameter(f"f_{name}", 0.1, dims=(f"{name}_fishing_year",), unit="per year")


def _of_samples(settings: Settings, inputs: Inputs) -> Iterator[Parameter]:
    """A peel, or an emphasis of zero, may leave an index without data and its priors unused."""
    for name in settings.gears:
        inputs.optional_priors |= {f"log_q_{name}", f"q_power_{name}", f"extra_sd_{name}"}
        own = (settings.gears[name].lengths, "lengths"), (settings.gears[name].ages, "ages")
        for compositions, by in own:
            shared = compositions.concentration or f"{name}_{by}"
            inputs.optional_priors.add(f"log_concentration_{shared}")
    concentrations: dict[str, None] = {}
    for sampled in sampled_series(settings, inputs):
        name = sampled.series.gear
        if sampled.what == "index":
            floats = sampled.gear.index.floats
            yield Parameter(f"log_q_{name}", 0.0, REAL, unit=_LOG, is_optional=floats)
            yield Parameter(f"q_power_{name}", 0.0, REAL, is_optional=True)
            yield Parameter(f"extra_sd_{name}", 0.1, REAL, unit="SD of log index", is_optional=True)
        elif sampled.series.is_composition and sampled.compositions.errors != "multinomial":
            concentrations[concentration_name(sampled)] = None
    yield from (Parameter(name, 0.0, REAL, unit=_LOG) for name in concentrations)


def _of_curve(settings: Settings, gear: str, by: By) -> Iterator[Parameter]:
    own = settings.gears[gear].selectivity(by)
    bins = (
        settings.growth.length_bins
        if by == "length" and settings.growth
        else [0, settings.oldest_age]
    )
    reach = (bins[-1] - bins[0]) / 4
    unit = "cm" if by == "length" else "years"
    usual = {
        "midpoint": Parameter("", bins[0] + reach, REAL, unit=unit),
        "width": Parameter("", reach, REAL, unit=unit),
        "peak": Parameter("", bins[0] + reach, REAL, unit=unit),
        "top": Parameter("", 0.0, REAL, unit="logit"),
        "rise": Parameter("", 2 * np.log(reach), REAL, unit=f"log of {unit}²"),
        "fall": Parameter("", 2 * np.log(reach), REAL, unit=f"log of {unit}²"),
    }
    optional = Parameter("", 0.0, REAL, unit=_LOG if own.curve == "steps" else "logit")
    for part in parts_of(own, settings.oldest_age):
        like = usual.get(part, replace(optional, is_optional=True))
        yield _unmoved(replace(like, name=part_name(by, part, gear)))


def _clipped(span: tuple[int, int], settings: Settings, years: np.ndarray) -> np.ndarray:
    last = years[-1] + settings.objective.forecast_years
    return np.arange(max(span[0], years[0]), min(span[1], last) + 1)


def _deviations(name: str, dims: tuple[str, ...], sd: str) -> Parameter:
    unit = "standard deviations"
    role = "yearly_deviation"
    return Parameter(name, 0.0, REAL, dims=dims, unit=unit, role=role, is_random=True, scaled_by=sd)


def _of_selectivity_deviations(
    settings: Settings, gear: str, data: Data, inputs: Inputs
) -> Iterator[Parameter]:
    own = settings.gears[gear].selectivity_deviations
    if own is None:
        return
    if own.ages[0] < 0 or not sd_ages(own)[-1] <= own.ages[1] <= settings.oldest_age:
        raise data.fail(f"the selectivity_deviations of '{gear}' must lie within the model's ages.")
    sds = [root_sd_name(gear, age) for age in sd_ages(own)]
    inputs.optional_priors |= {*sds, f"selectivity_deviation_{gear}"}
    years = _clipped(own.years, settings, data.years)
    if not len(years) or years[0] > data.years[-1]:
        return
    dims = (f"{gear}_deviation_year", f"{gear}_deviation_age")
    inputs.coords |= dict(zip(dims, [years, np.arange(own.ages[0], own.ages[1] + 1)], strict=True))
    yield from (Parameter(sd, 0.7, role="selectivity_root_sd", is_sd=True) for sd in sds)
    yield _deviations(f"selectivity_deviation_{gear}", dims, sds[0])


def _of_variation(
    base: Parameter, how: Varying, settings: Settings, data: Data, inputs: Inputs
) -> Iterator[Parameter]:
    name = base.name
    for first, _ in how.blocks:
        own = block_name(name, first)
        if first > data.years[-1]:
            inputs.optional_priors.add(own)
        elif how.block_form == "replaces":
            yield replace(base, name=own, is_optional=False)
        else:
            yield Parameter(
                own, 0.0, REAL, unit=_LOG if how.block_form == "multiplies" else base.unit
            )
    if how.covariate:
        column = data.table(COVARIATES).column(str(data.use(COVARIATES, how.covariate)))
        years = np.arange(data.years[0] - 1, data.years[-1] + 2)
        inputs.arrays[f"{name}_covariate"] = column.reindex(years, fill_value=0.0).to_numpy()
        yield Parameter(f"{name}_effect", 0.0, REAL)
    if not how.deviation_years:
        return
    deviation, sd, correlation = (f"{name}_deviation{end}" for end in ("", "_sd", "_correlation"))
    inputs.optional_priors |= {deviation, sd, correlation}
    years = _clipped(how.deviation_years, settings, data.years)
    if len(years) and years[0] <= data.years[-1]:
        inputs.coords[f"{name}_year"] = years
        yield Parameter(sd, 0.5, role="deviation_sd", is_sd=True)
        if how.is_correlated:
            yield Parameter(correlation, 0.0, _CORRELATION, is_optional=True)
        yield _deviations(deviation, (f"{name}_year",), sd)


def _changes_of(settings: Settings, gear: str, by: By, years: np.ndarray) -> set[int]:
    """The years in which a gear's selectivity can change."""
    own = settings.gears[gear].selectivity(by)
    changes = _changes_of(settings, own.same_as, by, years) if own.same_as else set()
    for part in parts_of(own, settings.oldest_age):
        if how := settings.varying.get(part_name(by, part, gear)):
            changes |= years_of_change(how, years)
    if by == "age" and (deviations := settings.gears[gear].selectivity_deviations):
        changes |= years_of_change(Varying(deviation_years=deviations.years), years)
    return changes


def _declare_blocks(settings: Settings, gear: str, inputs: Inputs) -> None:
    years = inputs.coords["year"]
    changes = {years[0]}.union(
        *(_changes_of(settings, gear, by, years) for by in BY_LENGTH_AND_AGE)
    )
    starts = years[np.isin(years, list(changes))]
    inputs.arrays[f"{gear}_block_starts"] = starts
    inputs.coords[f"{gear}_block"] = starts
    has_curve = any(
        settings.gears[gear].selectivity(by) != Selectivity() for by in BY_LENGTH_AND_AGE
    )
    is_used = any(
        sampled.series.gear == gear
        and (sampled.what != "index" or sampled.gear.index.measure in OF_FISH)
        for sampled in sampled_series(settings, inputs)
    )
    if gear in settings.fleets or (has_curve and is_used):
        inputs.selectivities[f"selectivity_{gear}"] = gear


def _unmoved(parameter: Parameter) -> Parameter:
    return replace(parameter, is_moved_if_fixed=False)


def declare_parameters(settings: Settings, data: Data, inputs: Inputs) -> None:
    of_mortality = _of_mortality(settings, data, inputs)
    of_recruitment = list(_of_recruitment(settings, inputs))
    of_gears = list(_of_samples(settings, inputs))
    of_deviations: list[Parameter] = []
    for gear in settings.gears:
        of_gears += [
            parameter for by in BY_LENGTH_AND_AGE for parameter in _of_curve(settings, gear, by)
        ]
        of_deviations += _of_selectivity_deviations(settings, gear, data, inputs)
        _declare_blocks(settings, gear, inputs)

    may_vary = {p.name: p for p in (*of_mortality, *of_gears) if p.name != SCALE}
    may_vary |= {p.name: p for p in of_recruitment if p.name == "recruitment_regime"}
    may_vary = {n: p for n, p in may_vary.items() if not n.startswith("log_concentration_")}
    for name, how in settings.varying.items():
        if name in may_vary:
            of_deviations += _of_variation(may_vary[name], how, settings, data, inputs)
        elif name in inputs.optional_priors:  # its index has no data in these years
            unused = _of_variation(Parameter(name, 0.0), how, settings, data, inputs)
            inputs.optional_priors |= {parameter.name for parameter in unused}
        else:
            raise unknown("parameter that can vary", name, may_vary, f"{data.where}, [varying]")
    if any(parameter.name in settings.varying for parameter in of_mortality):
        inputs.arrays["mortality_varies"] = np.array(True)

    declared = [*of_mortality, *map(_unmoved, _of_size(settings)), *of_recruitment]
    declared += [*_of_fishing(settings, inputs), *of_gears]
    declared += [p if p.is_sd else _unmoved(p) for p in of_deviations]
    declared = [replace(p, is_log=p.unit.startswith("log ") and not p.dims) for p in declared]
    names = [parameter.name for parameter in declared]
    if refused := sorted(settings.starting_values.keys() - {*names, *inputs.optional_priors}):
        raise unknown("parameter", refused[0], names, f"{data.where}, [starting_values]")
    starts = settings.starting_values
    inputs.parameters += [replace(p, start=starts.get(p.name, p.start)) for p in declared]
