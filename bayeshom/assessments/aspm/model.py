"""The ASPM's equations. Numbers such as A.20 are those of Johnston and Butterworth (2019)."""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.aspm.inputs import Index, Settings
from bayeshom.engine import Tensor
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.declaration import Draws, Inputs
from bayeshom.population.blocks import in_blocks
from bayeshom.population.equilibrium import Schedule, maximum_yield
from bayeshom.population.pulse import PulseFishery, PulseHistory
from bayeshom.population.recruitment import beverton_holt_parameters
from bayeshom.population.selectivity import gaussian_at_length
from bayeshom.population.stock import AgeStock, Bycatch, Curve, FutureIndex, PulseFleets
from bayeshom.population.survival import Recruitment, equilibrium_numbers


class Dynamics(NamedTuple):
    fishery: PulseFishery
    recruitment: Recruitment
    history: PulseHistory


def build(settings: Settings, model: Builder) -> Dynamics:
    n_ages = len(model.coords["age"])
    fleets = list(settings.fleets)
    mortality = model["natural_mortality"]
    pattern = model.data("pattern")
    selectivity, selected_weight = _selectivity(settings, model)

    spawning_weight = model.data("stock_weight") * model.data("maturity")  # A.19
    per_recruit = equilibrium_numbers(mortality * np.ones(n_ages))
    unfished_recruits = model["carrying_capacity"] / (per_recruit * spawning_weight).sum()  # A.25
    alpha, beta = beverton_holt_parameters(
        model["steepness"], unfished_recruits, model["carrying_capacity"]
    )
    fishery = PulseFishery(
        first_numbers=unfished_recruits * per_recruit,
        half_year_survival=pt.exp(-mortality / 2),
        spawning_weight=spawning_weight,
        catch=model.data("catch"),
        selectivity=selectivity[pattern],
        selected_weight=selected_weight[pattern],
        shortage="negative" if settings.negative_cohorts else settings.unsupplied_catch,
    )
    multiplier = pt.ones(len(model.coords["year"]) + 1, dtype="float64")
    if "recruitment_deviation" in model:
        deviation = model["recruitment_deviation"] - bias_correction(settings, model)
        multiplier = multiplier[deviation_years(model)].set(pt.exp(deviation))  # A.20
    recruitment = Recruitment(
        alpha=alpha, beta=beta, multiplier=multiplier, given=pt.zeros_like(multiplier)
    )
    numbers, ssb, exploitable, harvest, excess, _ = history = fishery.history(recruitment)
    model.require_catch(excess)

    for name, index in settings.indices.items():
        if name in model.series and index.fleet:
            _observe_index(
                model, name, index, exploitable[model.rows(name), fleets.index(index.fleet)]
            )
        elif name in model.series:
            _observe_index(model, name, index, numbers[model.rows(name) + 1, 0])  # A.31
    for name, composition in settings.compositions.items():
        if name in model.series:
            rows = model.rows(name)
            key = model.data("age_length_key")
            bins = model.data(f"{name}_bins")
            own = pattern[:, fleets.index(composition.fleet)]
            caught = (numbers[rows] * selectivity[own[rows]]) @ (key.T @ bins)  # A.34
            model.observe(name, caught, model[f"sigma_{name}"])

    # Pope's pulse as an instantaneous rate, so that F means the same in every model.
    fishing = -pt.log1p(-harvest)
    fbar_ages = slice(settings.fbar_ages[0], settings.fbar_ages[1] + 1)
    model.quantity("ssb", ssb[:-1], "year")
    model.quantity("depletion", ssb[:-1] / model["carrying_capacity"], "year")
    model.quantity("recruitment", numbers[:-1, 0], "year")
    model.quantity("biomass", (numbers[:-1] * model.data("stock_weight")).sum(axis=1), "year")
    model.quantity("catch", model.data("catch").sum(axis=1), "year")
    model.quantity("fbar", fishing[:, fbar_ages].mean(axis=1), "year")
    model.quantity("exploitable_biomass", exploitable, "year", "fleet", unit="tonnes")
    model.quantity("numbers_at_age", numbers[:-1], "year", "age")
    model.quantity("fishing_mortality", fishing, "year", "age")
    model.quantity("selectivity", selectivity, "pattern", "age")
    model.quantity("selected_weight", selected_weight, "pattern", "age", unit="kg")
    model.quantity("recruitment_alpha", alpha, unit="thousands")
    model.quantity("recruitment_beta", beta, unit="tonnes")

    row = pattern[-1, fleets.index(settings.msy_fleet or fleets[-1])]
    zero = np.zeros(n_ages)
    weight = selected_weight[row] / pt.maximum(selectivity[row], 1e-300)  # A.10
    schedule = Schedule(
        selectivity=selectivity[row],
        natural_mortality=mortality + zero,
        catch_weight=weight,
        mature_weight=spawning_weight,
        f_before_spawning=zero,
        m_before_spawning=zero,
    )
    msy, rate, b_msy = maximum_yield(alpha=alpha, beta=beta, schedule=schedule, pulse=True)
    model.quantity("msy", msy)
    model.quantity("b_msy", b_msy)
    model.quantity("f_msy", -pt.log1p(-rate * selectivity[row, fbar_ages]).mean())
    return Dynamics(fishery, recruitment, history)


def deviation_years(model: Builder) -> slice:
    first, last = (model.coords["recruitment_year"][[0, -1]] - model.coords["year"][0]).tolist()
    return slice(first, last + 1)


def bias_correction(settings: Settings, model: Builder) -> Tensor:
    return model["sigma_recruitment"] ** 2 / 2 if settings.recruitment.bias_correction else 0.0


def _selectivity(settings: Settings, model: Builder) -> tuple[Tensor, Tensor]:
    """Selectivity, and selectivity × weight, for every pattern by age."""
    at_age = []
    weighted = []
    key = model.data("age_length_key")
    lengths = model.coords["length"]
    for name, fleet in settings.fleets.items():
        if fleet.selected_lengths is None:
            at_age.append(model.data(f"{name}_selectivity"))
            weighted.append(at_age[-1] * model.data("mid_year_weight"))  # A.9
            continue
        low, high = fleet.selected_lengths
        first, last = settings.reference_lengths
        selected = slice(low - 1, high)
        reference = slice(max(first - low, 0), max(last - low + 1, 1))
        peak = model[f"selectivity_peak_{name}"]
        width = model[f"selectivity_width_{name}"]
        curves = gaussian_at_length(lengths[selected], peak, width, reference)
        shares = model.data(f"{name}_block_shares")
        at_age.append(shares @ (curves @ key[selected]))  # A.17
        weighted.append(shares @ (curves @ (key * model.data("length_weight")[:, None])[selected]))
    return pt.concatenate(at_age), pt.concatenate(weighted)


def _observe_index(model: Builder, name: str, index: Index, abundance: Tensor) -> None:
    catchability = model[f"q_{name}"]
    if f"dip_{name}" in model:
        catchability = catchability * (1 + (model[f"dip_{name}"] - 1) * model.data(f"{name}_dip"))
    if index.cv:
        sigma = pt.sqrt(
            pt.log1p(model.data(f"{name}_cv") ** 2) + model[f"sigma_added_{name}"] ** 2
        )  # A.29
    else:
        sigma = model[f"sigma_{name}"]
    model.observe(name, catchability * abundance, sigma)  # A.28, A.30


def stock(settings: Settings, inputs: Inputs, draws: Draws) -> AgeStock:
    arrays = inputs.arrays
    numbers = draws["numbers_at_age"]
    fishing = draws["fishing_mortality"]
    years = inputs.coords["year"]
    shape = (1, *numbers.shape[1:])
    pattern = arrays["pattern"]
    rate = arrays["catch"] / draws["exploitable_biomass"]
    uses = np.eye(draws["selectivity"].shape[1])[pattern]  # year × fleet × pattern

    def catch_weight(own: slice) -> np.ndarray:
        """Of the fish that the fleets take together; where they take none, mid-year weight."""
        by_pattern = np.einsum("dyf,yfp->dyp", rate[own], uses)
        taken, weighed = (by_pattern @ draws[n][own] for n in ("selectivity", "selected_weight"))
        unfished = np.broadcast_to(arrays["mid_year_weight"], taken.shape).copy()
        return np.divide(weighed, taken, out=unfished, where=taken > 0)

    estimated_to_end = years[-1] in inputs.coords.get("recruitment_year", ())
    return AgeStock(
        years=years,
        ages=inputs.coords["age"],
        fbar_ages=settings.fbar_ages,
        numbers=numbers,
        fishing_mortality=fishing,
        natural_mortality=np.broadcast_to(draws["natural_mortality"][:, None, None], numbers.shape),
        stock_weight=np.broadcast_to(arrays["stock_weight"], shape),
        catch_weight=in_blocks(catch_weight, len(numbers), numbers[0].size),
        maturity=np.broadcast_to(arrays["maturity"], shape),
        f_before_spawning=np.zeros(shape),
        m_before_spawning=np.zeros(shape),
        curve=Curve(
            alpha=draws["recruitment_alpha"],
            beta=draws["recruitment_beta"],
            sigma=draws["sigma_recruitment"],
            last_deviation=draws["recruitment_deviation"][:, -1]
            if estimated_to_end
            else np.zeros(1),
            bias_correction=settings.recruitment.bias_correction,
            autocorrelation=settings.recruitment.autocorrelation,
            fills_years=len(inputs.coords.get("recruitment_year", ())) < len(years),
        ),
        fleets=PulseFleets(
            names=tuple(settings.fleets),
            selectivity=draws["selectivity"],
            selected_weight=draws["selected_weight"],
            pattern=pattern,
            catch=arrays["catch"][None],
            harvest_rate=rate,
            directed=settings.directed_fleet or list(settings.fleets)[-1],
            bycatch={
                n: Bycatch(**f.bycatch.model_dump())
                for n, f in settings.fleets.items()
                if f.bycatch
            },
        ),
        indices=tuple(
            FutureIndex(
                name,
                draws[f"q_{name}"],
                draws[f"sigma_added_{name}" if index.cv else f"sigma_{name}"],
                index.fleet or "recruitment",
                cvs=tuple(arrays.get(f"{name}_cv", ())),
            )
            for name, index in settings.indices.items()
            if f"q_{name}" in draws
        ),
    )
