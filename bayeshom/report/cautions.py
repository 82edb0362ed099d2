"""Reasons not to believe an assessment, whatever its sampler or optimiser says."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from bayeshom.advice.refpoints.status import Steady
from bayeshom.errors import InputError
from bayeshom.inference.results.fit import Fit
from bayeshom.io.labels import in_words
from bayeshom.io.numbers import tonnes, written
from bayeshom.population.stock import Stock
from bayeshom.report.fit_tables import predictive
from bayeshom.report.old_fish import old_fish
from bayeshom.studies.checklist import FAILED, checklist
from bayeshom.studies.dependence import LARGE
from bayeshom.studies.misfit import misfits
from bayeshom.studies.prior_share import influence_of_priors
from bayeshom.studies.retrospective import is_of
from bayeshom.studies.study import Study

_FAR_ABOVE, _FAR_BELOW = 2.0, 0.25  # BMSY, over the largest and the smallest stock seen
_MOSTLY_PRIOR, _OFTEN_AT_FLOOR, _WIDEST_RATIO = 0.5, 0.25, 20
# No fish stock has been larger, nor any fish heavier, or lighter when old.
_LARGEST_STOCK, _HEAVIEST_KG, _LIGHTEST_KG = 50e6, 1000.0, 0.001
_SMALLEST_STOCK = 20_000  # tonnes; nearly any stock falls below it, if put 1,000 times too low
_USUAL_RHO = {"ssb": (-0.15, 0.2), "biomass": (-0.15, 0.2), "fbar": (-0.2, 0.2)}
_AMOUNTS = ("carrying_capacity", "initial_biomass", "unfished_recruitment")
_MOST_DRAWS = 200


def _size(fit: Fit) -> str:
    return "ssb" if "ssb" in fit.own else "biomass"


def _far_reference_point(fit: Fit) -> Iterator[str]:
    if "b_msy" in fit.own:
        bmsy = fit.interval("b_msy")[0]
    elif (steady := Steady.of(fit)).has_curve:
        bmsy = np.median(steady.msy.with_zeros().ssb)
    else:
        return
    size = fit.interval(_size(fit))[0]
    for ratio, which, is_far in (
        (bmsy / size.max(), "largest", bmsy > _FAR_ABOVE * size.max()),
        (bmsy / size.min(), "smallest", 0 < bmsy < _FAR_BELOW * size.min()),
    ):
        if is_far:
            yield (
                f"BMSY, {tonnes(bmsy)}, is {written(ratio, 2)} times the {which} "
                f"{in_words(_size(fit))} ever seen, so it rests on the curve's form and not on "
                "data; try other priors on productivity, or judge the stock by Blim."
            )


def _of_priors(fit: Fit) -> str | None:
    shares, changes = influence_of_priors(fit)
    large = sorted((name for name in changes if changes[name] > LARGE), key=lambda n: -changes[n])
    moved = ", ".join(f"{name} (by {changes[name]:.0%})" for name in large)
    if (share := sum(shares.values())) > _MOSTLY_PRIOR:
        rough = min(round(share, 1), 1)
        most = max(shares, key=shares.__getitem__)
        found = f"About {rough:.0%} of what is known of stock size comes from the priors, "
        found += f"and it moves with those of {moved}" if large else f"most from that of {most}"
    elif large:
        found = f"Stock size moves with the priors of {moved}"
    else:
        return None
    return f"{found}; try others, with sensitivity, before you quote a level."


def _scale(fit: Fit) -> Iterator[str]:
    definition = fit.definition
    boundary = definition.kind.boundary
    of_scale = [
        name
        for name, parameter in definition.parameters.items()
        if parameter.role == "catchability"
        or parameter.unit in ("tonnes", "thousands", "per year")
        or (boundary and name in boundary.parameters)
    ]
    fixed = [
        n for n in of_scale if definition.parameters[n].role == "catchability" or n in _AMOUNTS
    ]
    _, _, lower, upper = fit.interval(_size(fit))[:, -1]
    if fixed := [name for name in fixed if definition.resolved[name].is_fixed]:
        value = float(np.mean(definition.resolved[fixed[0]].values["value"]))
        what = f"{'' if fixed[0] in _AMOUNTS else 'the catchability '}{fixed[0]}"
        yield (
            f"Stock size follows {what}, which is fixed at {written(value)}, and not "
            "the data; try other values, or give it a prior."
        )
    elif caution := _of_priors(fit):
        yield caution
    elif upper > _WIDEST_RATIO * lower:
        yield (
            f"The data hardly tell stock size, whose limits are {tonnes(lower)} and "
            f"{tonnes(upper)}; try a prior on catchability, or advise from trends alone."
        )
    for name in [n for n in fit.run.get("on_bounds", ()) if n.split("[")[0] in of_scale][:1]:
        yield f"Stock size follows a bound, as {name} lies on it; try a wider one, or a prior."
    if (share := fit.run.get("catch_penalty_share", 0)) > _OFTEN_AT_FLOOR:
        where = f"in {share:.0%} of draws" if fit.is_posterior else "at the estimate"
        yield (
            f"Stock size rests on a floor, as {where} the stock only just supplies a past catch; "
            f"check that catch{'' if fit.is_posterior else ', and try the posterior'}."
        )


def of_units(stock: Stock, largest: float, is_confirmed: bool = False) -> Iterator[str]:
    """`largest` is the highest biomass. A total catch in tonnes confirms a small stock's scale."""
    cure = "check that numbers are in thousands, weights in kg and catches in tonnes."
    heaviest = stock.heaviest_fish
    if heaviest is not None and not _LIGHTEST_KG < heaviest < _HEAVIEST_KG:
        yield f"The heaviest age weighs {written(heaviest)} kg, which is not like a fish; {cure}"
    elif largest > _LARGEST_STOCK:
        yield f"The stock reaches {tonnes(largest)}, more than any known fish stock; {cure}"
    elif largest < _SMALLEST_STOCK and not is_confirmed:
        yield (
            f"The stock never exceeds {tonnes(largest)}, which is what a large one would show with "
            f"numbers in millions or catches in kt; {cure}"
        )


def of_misfit(fit: Fit) -> list[str]:
    series = {each.name: each for each in fit.definition.inputs.series}
    if not series:
        return [
            "There is no index of abundance, so the stock's status is what the priors say; try "
            "others, with sensitivity, before you quote it."
        ]
    indices = [name for name, each in series.items() if each.is_index]
    found = misfits(*predictive(fit), indices)
    sentences = []
    scattered = [each for each in found if each.test == "scatter"]
    for _, (name,), _, size in scattered:
        sentences.append(
            f"The series '{name}' scatters {size:.1f} times as far from the fit as its errors "
            "allow; try larger or estimated errors for it, and look for outliers."
        )
    for _, (name,), p, _ in (each for each in found if each.test == "runs"):
        cure = "a term that lets it change over time"
        if name in indices or series[name].is_composition or series[name].is_catch:
            cure = (
                f"a change in its {'catchability' if name in indices else 'selectivity'} over time"
            )
        sentences.append(
            f"The residuals of '{name}' run in long streaks of one sign (p = {written(p, 1)}); try "
            f"{cure}, or less weight on it."
        )
    if conflicts := [each for each in found if each.test == "conflict"]:
        _, (rising, falling), _, drift = min(conflicts, key=lambda each: each.p)
        sentences.append(
            f"The indices '{rising}' and '{falling}' pull the stock opposite ways, drifting apart "
            f"by {drift:.0%} a year; try each without the other, with diagnose --leave-out."
        )
    return sentences


def _judge(fit: Fit) -> list[str]:
    if fit.definition.kind.stock is None:
        return of_misfit(fit)
    stock = fit.stock()
    stock = stock.take(np.arange(0, stock.n_draws, max(stock.n_draws // _MOST_DRAWS, 1)))
    largest = np.nanmax(fit.interval("biomass" if "biomass" in fit.own else "ssb")[0])
    found = list(of_units(stock, largest, is_confirmed="total_catch" in fit.definition.tables))
    found += old_fish(stock, fit)
    with suppress(InputError):  # a stock that has never been fished has no MSY
        found += _far_reference_point(fit)
    return [*found, *_scale(fit), *of_misfit(fit)]


def _of_retrospective(study: Study) -> Iterator[str]:
    rho = study.tables["mohns_rho"].set_index("quantity").rho
    large = [
        n for n, (low, high) in _USUAL_RHO.items() if rho.get(n, 0) < low or rho.get(n, 0) > high
    ]
    if large := [name for name in large if name != "biomass" or "ssb" not in large]:
        first, *others = large
        also = "".join(f" ({rho[name]:+.2f} for {in_words(name)})" for name in others)
        yield (
            f"Mohn's rho for {in_words(first)} is {rho[first]:+.2f}{also}, so its last year has "
            f"usually been put too {'high' if rho[first] > 0 else 'low'}; look for a change in "
            "catchability, M or the reporting of catch."
        )


def _of_checklist(fit: Fit, studies: Sequence[Study]) -> list[str]:
    if not fit.definition.kind.has_checklist:
        return []
    table = checklist(fit, studies)
    failed = [str(number) for number in table.number[table.result == FAILED]]
    if not failed:
        return []
    tests = f"test {failed[0]}" if len(failed) == 1 else f"tests {', '.join(failed)}"
    return [f"The fit fails ICES's checklist, in {tests}; the report's checklist says why."]


def cautions(fit: Fit, studies: Sequence[Study] = ()) -> list[str]:
    """One sentence each. A retrospective counts if it is of the same model and data."""
    with np.errstate(all="ignore"):
        own = fit.kept("cautions", lambda: _judge(fit))
    peeled = [study for study in studies if study.kind == "retro" and is_of(study, fit)]
    of_peels = [line for study in peeled for line in _of_retrospective(study)][:1]
    return [*_of_checklist(fit, peeled), *own, *of_peels]
