"""The ASPM's equations. Numbers such as A.20 are those of Johnston and Butterworth (2019)."""

from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.aspm.inputs import Index, Settings
from bayeshom.assessments.builder import Builder, Coordinates, Inverse
from bayeshom.assessments.declaration import Draws, Inputs
from bayeshom.population.catch import harvest_taken
from bayeshom.population.equilibrium import maximum_yield
from bayeshom.population.pulse import pulse_fishery
from bayeshom.population.recruitment import beverton_holt, beverton_holt_parameters
from bayeshom.population.selectivity import gaussian_at_length
from bayeshom.population.stock import AgeStock, Bycatch, Curve, FutureIndex, PulseFleets
from bayeshom.population.survival import equilibrium_numbers
from bayeshom.priors.variables import Tensor


def build(s: Settings, b: Builder) -> None:
    n_ages, fleets = len(b.coords["age"]), list(s.fleets)
    mortality, pattern = b["natural_mortality"], b.data("pattern")
    selectivity, selected_weight = _selectivity(s, b)

    spawning_weight = b.data("stock_weight") * b.data("maturity")  # A.19
    per_recruit = equilibrium_numbers(mortality * np.ones(n_ages))
    unfished_recruits = b["carrying_capacity"] / (per_recruit * spawning_weight).sum()  # A.25
    alpha, beta = beverton_holt_parameters(
        b["steepness"], unfished_recruits, b["carrying_capacity"]
    )
    fishery = partial(
        pulse_fishery,
        alpha=alpha,
        beta=beta,
        half_year_survival=pt.exp(-mortality / 2),
        first_numbers=unfished_recruits * per_recruit,
        spawning_weight=spawning_weight,
        catch=b.data("catch"),
        selectivity=selectivity,
        selected_weight=selected_weight,
        pattern=pattern,
        n_ages=n_ages,
    )
    numbers, ssb, exploitable, excess = _with_recruitment(s, b, fishery, alpha, beta)
    b.require_catch(excess)

    for name, index in s.indices.items():
        if name in b.series and index.fleet:
            _observe_index(b, name, index, exploitable[b.rows(name), fleets.index(index.fleet)])
        elif name in b.series:
            _observe_index(b, name, index, numbers[b.rows(name) + 1, 0])  # A.31
    for name, composition in s.compositions.items():
        if name in b.series:
            rows, key, bins = b.rows(name), b.data("age_length_key"), b.data(f"{name}_bins")
            own = pattern[:, fleets.index(composition.fleet)]
            caught = (numbers[rows] * selectivity[own[rows]]) @ (key.T @ bins)  # A.34
            b.observe(name, caught, b[f"sigma_{name}"])

    # Pope's pulse as an instantaneous rate, so that F means the same in every model.
    harvest_rate = b.data("catch") / exploitable  # A.13
    harvest = (harvest_rate[:, :, None] * selectivity[pattern]).sum(axis=1)
    fishing = -pt.log1p(-harvest_taken(harvest))
    fbar_ages = slice(s.fbar_ages[0], s.fbar_ages[1] + 1)
    b.quantity("ssb", ssb[:-1], "year")
    b.quantity("depletion", ssb[:-1] / b["carrying_capacity"], "year")
    b.quantity("recruitment", numbers[:-1, 0], "year")
    b.quantity("biomass", (numbers[:-1] * b.data("stock_weight")).sum(axis=1), "year")
    b.quantity("catch", b.data("catch").sum(axis=1), "year")
    b.quantity("fbar", fishing[:, fbar_ages].mean(axis=1), "year")
    b.quantity("exploitable_biomass", exploitable, "year", "fleet", unit="tonnes")
    b.quantity("numbers_at_age", numbers[:-1], "year", "age")
    b.quantity("fishing_mortality", fishing, "year", "age")
    b.quantity("selectivity", selectivity, "pattern", "age")
    b.quantity("selected_weight", selected_weight, "pattern", "age", unit="kg")
    b.quantity("recruitment_alpha", alpha, unit="thousands")
    b.quantity("recruitment_beta", beta, unit="tonnes")

    row, zero = pattern[-1, fleets.index(s.msy_fleet or fleets[-1])], np.zeros(n_ages)
    weight = selected_weight[row] / pt.maximum(selectivity[row], 1e-300)  # A.10
    schedule = [selectivity[row], mortality + zero, weight, spawning_weight, zero, zero]
    msy, rate, b_msy = maximum_yield(alpha, beta, schedule, n_ages, pulse=True)
    b.quantity("msy", msy)
    b.quantity("b_msy", b_msy)
    b.quantity("f_msy", -pt.log1p(-rate * selectivity[row, fbar_ages]).mean())


def _with_recruitment(s: Settings, b: Builder, fishery: Any, alpha: Tensor, beta: Tensor) -> Any:
    """Run the stock with recruitment deviations (A.20)."""
    ones = pt.ones(len(b.coords["year"]) + 1, dtype="float64")
    if "recruitment_deviation" not in b:
        return fishery(recruit_multiplier=ones)
    bias = b["sigma_recruitment"] ** 2 / 2 if s.recruitment.bias_correction else 0.0
    first, last = (b.coords["recruitment_year"][[0, -1]] - b.coords["year"][0]).tolist()
    years = slice(first, last + 1)
    history = fishery(recruit_multiplier=ones[years].set(pt.exp(b["recruitment_deviation"] - bias)))

    # The data inform recruits, not deviations: sampled as log recruits, a small change in
    # steepness no longer compounds over the generations into a collapse.
    def deviations(log_recruits: Tensor) -> Inverse:
        recruits = ones[years].set(pt.exp(log_recruits))
        same = fishery(recruit_multiplier=recruits, given=range(first, last + 1))
        curve = beverton_holt(same[1][years], alpha, beta)
        shortcuts = dict(zip(history, same, strict=True))
        return Inverse(log_recruits - pt.log(curve) + bias, shortcuts=shortcuts)

    b.sample_as("recruitment_deviation", Coordinates(pt.log(history[0][years, 0]), deviations))
    return history


def _selectivity(s: Settings, b: Builder) -> tuple[Tensor, Tensor]:
    """Selectivity, and selectivity × weight, for every pattern by age."""
    at_age, weighted = [], []
    key, lengths = b.data("age_length_key"), b.coords["length"]
    for name, fleet in s.fleets.items():
        if fleet.selected_lengths is None:
            at_age.append(b.data(f"{name}_selectivity"))
            weighted.append(at_age[-1] * b.data("mid_year_weight"))  # A.9
            continue
        (low, high), (first, last) = fleet.selected_lengths, s.reference_lengths
        selected = slice(low - 1, high)
        reference = slice(max(first - low, 0), max(last - low + 1, 1))
        peak, width = b[f"selectivity_peak_{name}"], b[f"selectivity_width_{name}"]
        curves = gaussian_at_length(lengths[selected], peak, width, reference)
        shares = b.data(f"{name}_block_shares")
        at_age.append(shares @ (curves @ key[selected]))  # A.17
        weighted.append(shares @ (curves @ (key * b.data("length_weight")[:, None])[selected]))
    return pt.concatenate(at_age), pt.concatenate(weighted)


def _observe_index(b: Builder, name: str, index: Index, abundance: Tensor) -> None:
    catchability = b[f"q_{name}"]
    if f"dip_{name}" in b:
        catchability = catchability * (1 + (b[f"dip_{name}"] - 1) * b.data(f"{name}_dip"))
    if index.cv:
        sigma = pt.sqrt(pt.log1p(b.data(f"{name}_cv") ** 2) + b[f"sigma_added_{name}"] ** 2)  # A.29
    else:
        sigma = b[f"sigma_{name}"]
    b.observe(name, catchability * abundance, sigma)  # A.28, A.30


def stock(s: Settings, inputs: Inputs, draws: Draws) -> AgeStock:
    arrays, numbers, fishing = inputs.arrays, draws["numbers_at_age"], draws["fishing_mortality"]
    years, shape = inputs.coords["year"], (1, *numbers.shape[1:])
    pattern, rate = arrays["pattern"], arrays["catch"] / draws["exploitable_biomass"]
    # The weight of the fish that the fleets take together; where they take none, mid-year weight.
    taken, weighed = (
        sum(rate[..., f, None] * draws[name][:, pattern[:, f]] for f in range(len(s.fleets)))
        for name in ("selectivity", "selected_weight")
    )
    unfished = np.broadcast_to(arrays["mid_year_weight"], numbers.shape).copy()
    estimated_to_end = years[-1] in inputs.coords.get("recruitment_year", ())
    return AgeStock(
        years,
        inputs.coords["age"],
        s.fbar_ages,
        numbers,
        fishing,
        np.broadcast_to(draws["natural_mortality"][:, None, None], numbers.shape),
        np.broadcast_to(arrays["stock_weight"], shape),
        np.divide(weighed, taken, out=unfished, where=np.greater(taken, 0)),
        np.broadcast_to(arrays["maturity"], shape),
        np.zeros(shape),
        np.zeros(shape),
        Curve(
            draws["recruitment_alpha"],
            draws["recruitment_beta"],
            draws["sigma_recruitment"],
            draws["recruitment_deviation"][:, -1] if estimated_to_end else np.zeros(1),
            draws["carrying_capacity"],
            s.recruitment.bias_correction,
            s.recruitment.autocorrelation,
        ),
        PulseFleets(
            tuple(s.fleets),
            draws["selectivity"][:, pattern[-1]],
            draws["selected_weight"][:, pattern[-1]],
            arrays["catch"][None],
            rate,
            s.directed_fleet or list(s.fleets)[-1],
            {n: Bycatch(**f.bycatch.model_dump()) for n, f in s.fleets.items() if f.bycatch},
        ),
        tuple(
            FutureIndex(
                name,
                draws[f"q_{name}"],
                draws[f"sigma_added_{name}" if index.cv else f"sigma_{name}"],
                index.fleet or "recruitment",
                cvs=tuple(arrays.get(f"{name}_cv", ())),
            )
            for name, index in s.indices.items()
            if f"q_{name}" in draws
        ),
    )
