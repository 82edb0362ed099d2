"""The short-term forecast and its catch options."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.advice.assumptions.basis import FORECAST_YEARS, Basis
from bayeshom.advice.assumptions.choices import (
    about_risks,
    asked,
    assume,
    refuse,
    remarks,
    when,
    without_effect,
)
from bayeshom.advice.assumptions.density_dependence import DensityDependence
from bayeshom.advice.assumptions.in_words import basis_line, intermediate_in_words
from bayeshom.advice.assumptions.outlook import stated_in_model, with_averages, with_outlook
from bayeshom.advice.forecast import ices_tables
from bayeshom.advice.forecast.medians import f_walks_of
from bayeshom.advice.forecast.opening import Opening
from bayeshom.advice.forecast.scenarios import Scenario, scenarios
from bayeshom.advice.options import ForecastOptions
from bayeshom.advice.simulation.simulator import Year, simulate, under_quota
from bayeshom.io.numbers import tonnes
from bayeshom.io.schema import validate
from bayeshom.population.catch import HIGHEST_F
from bayeshom.studies.study import Study

CUT_BACK = "The advised catch is"
_OF_WALKING_F = (
    "As in SPiCT, F carries on its random walk, and one multiplier brings its median to the F of "
    "each option."
)
_OF_OTHER_RISKS = (
    "Catches and stock sizes follow from the {}, without noise. The risks {}have the noise of a "
    "projection."
)


def _check(basis: Basis, options: ForecastOptions) -> None:
    earlier = when(options.from_last_year, "with from_last_year there is no intermediate year")
    other = when(options.method != "simulated", "only method='simulated' uses it")
    is_simulated = options.method == "simulated"
    walks = basis.stock.latest_f is not None
    refuse(
        asked(options),
        {
            "from_last_year": when(not basis.without_ages, "it is for production models only")
            or when(walks, "this model estimates its last catch"),
            **dict.fromkeys(["intermediate_year", "intermediate_f"], earlier),
            **dict.fromkeys(["intermediate_catch", "intermediate_tac"], earlier),
            "method": when(
                is_simulated and walks,
                "this model is always forecast in SPiCT's way",
            ),
            **dict.fromkeys(["f_noise", "replicates"], other),
            "noise": when(is_simulated, "method='simulated' is the medians of noisy futures"),
        },
    )


def with_assumptions(
    basis: Basis, given: Mapping[str, Any], growth: DensityDependence | None = None
) -> tuple[Basis, ForecastOptions]:
    """Those that are `given`, over those of the model's [forecast]. It has no points yet."""
    options = validate(ForecastOptions, stated_in_model(basis, given) | dict(given), "forecast")
    basis = assume(basis, options, growth)
    _check(basis, options)
    basis = with_outlook(basis, options, has_intermediate_year=not options.from_last_year)
    return with_averages(basis, options), options


def points_used(basis: Basis) -> dict[str, Any]:
    """As a forecast records them, for the status that goes with its advice."""
    fleets = {"fleets": basis.fleets, "weighted_f": basis.weighted_f}
    return {"points": dict(basis.points), **fleets, **basis.standing._asdict()}


def _summary(name: str, values: Any, has_limits: bool) -> dict[str, float]:
    median, lower, upper = np.quantile(values, [0.5, 0.025, 0.975])
    return {name: median} | ({f"{name}_lower": lower, f"{name}_upper": upper} if has_limits else {})


def _shortfall(taken: Any, catch: float) -> str:
    short = np.mean(taken < catch * (1 - 1e-6))
    if not short:
        return ""
    share = "under 0.1%" if short < 0.001 else f"{short:.1%}"
    return "cannot be taken" + (f" in {share} of draws" if short < 1 else "")


def _risks(opening: Opening, scenario: Scenario, quota: float) -> dict[str, Any]:
    """Of being below Blim in the year after, with the option's F and with its catch as a quota."""
    policy = scenario.policy(opening)
    state = opening.in_advice_year(policy)
    _, after = simulate(state, policy, 2)
    supplied, left = under_quota(state, quota)
    found: dict[str, Any] = {"quota": quota}
    if (blim := opening.blim) is not None:
        found = {
            "p_below_blim": np.mean(after.ssb < blim),
            "quota": quota,
            "p_below_blim_at_quota": np.mean(left < blim),
        }
    if short := _shortfall(supplied.catch, quota):
        found["note"] = f"the quota {short}" if scenario.catch is None else short
    return found


def _note(opening: Opening, scenario: Scenario, year: Year) -> str:
    if scenario.catch is not None:
        return _shortfall(opening.targets.summary(year.catch), scenario.catch)
    assert scenario.f is not None
    is_cut = np.median(year.f) < np.median(scenario.f) * (1 - 1e-3)
    return "F is cut to the highest at which this stock can be fished" if is_cut else ""


def _row(
    opening: Opening, scenario: Scenario, years: list[Year], of_risks: Opening | None
) -> dict[str, Any]:
    """`years` begin with the advice year."""
    advised, after = years[:2]
    basis = opening.basis
    size = basis.size
    has_limits = len(advised.ssb) > 1
    row = _summary("catch", advised.catch, has_limits)
    if basis.stock.has_discards:
        row["landings"] = float(np.median(advised.landings))
        row["discards"] = row["catch"] - row["landings"]
    row |= _summary("fbar", advised.f, has_limits)
    if basis.stock.has_discards:
        row["f_landings"] = float(np.median(advised.landings_f))
        row["f_discards"] = row["fbar"] - row["f_landings"]
    row |= _summary(size, advised.ssb, has_limits) | _summary(
        f"{size}_after", after.ssb, has_limits
    )
    summary = opening.targets.summary
    row[f"{size}_change"] = float(np.median(summary(after.ssb) / summary(advised.ssb) - 1))
    quota = row["catch"] if scenario.catch is None else scenario.catch
    risks = _risks(of_risks, scenario, quota) if of_risks else {}
    if basis.bycatch:
        risks["bycatch"] = np.median(advised.bycatch)
    return row | risks | {"note": _note(opening, scenario, advised) or risks.get("note", "")}


def _previous(opening: Opening, options: ForecastOptions) -> dict[str, float]:
    """The catch, TAC and advice of the year before the advice, as far as they are known."""
    catch = options.previous_catch
    if catch is None and opening.before:
        catch = float(np.median(opening.before[0].catch))
    elif catch is None and not opening.lead:
        catch = opening.basis.last_reported_catch
    known = {"catch": catch, "TAC": options.previous_tac, "advice": options.previous_advice}
    return {name: value for name, value in known.items() if value is not None and value >= 0}


def _first_year(opening: Opening) -> str:
    year = opening.first_year
    if opening.lead:
        return f"Each option already applies in {year}, in place of the catch that was taken."
    if not (stated := opening.basis.intermediate):
        if np.isnan(opening.basis.last_reported_catch):
            estimate = tonnes(float(opening.basis.past_catch[-1]))
            return (
                f"There is no intermediate year. The catch of {year - 1} is not known, and the "
                f"assessment estimates it at {estimate}."
            )
        return f"There is no intermediate year: the catch of {year - 1} is in the assessment."
    fished = opening.before[0]
    short = _shortfall(opening.targets.summary(fished.catch), stated.catch or 0.0)
    return (
        f"{year} is fished at {intermediate_in_words(stated)}: F {np.median(fished.f):.3f}, "
        f"catch {tonnes(float(np.median(fished.catch)))}."
        + (f" That catch {short}." if short else "")
    )


def _method(opening: Opening, drawn: Opening, options: ForecastOptions) -> list[str]:
    if options.method == "simulated":
        walk = (
            "carries on its random walk"
            if options.f_noise and f_walks_of(opening.basis)
            else "has no noise"
        )
        return [
            f"These are the medians of {options.replicates:,} simulations, as in SAM's forecast. "
            f"One multiplier of F serves them all, and F {walk}."
        ]
    found = [_OF_WALKING_F] if opening.basis.f_walks_on else []
    if drawn is opening:
        return found
    if drawn.basis.has_error_draws:
        return [*found, _OF_OTHER_RISKS.format("estimate", "draw from the fit's covariance, and ")]
    return [*found, _OF_OTHER_RISKS.format("posterior's draws", "")]


def _findings(
    opening: Opening,
    drawn: Opening,
    options: ForecastOptions,
    rows: Mapping[str, Scenario],
    notes: Sequence[str],
) -> list[str]:
    year = opening.advice_year
    basis = opening.basis
    has_risks = drawn.has_risks
    first = f"Catch options for {year}; the stock a year later is that of {year + 1}."
    if has_risks:
        first += " The quota is the option as one catch, which every draw must then supply."
    idle = {
        "noise": when(not basis.fit, "the stock has no covariance"),
        "f_noise": when(not f_walks_of(basis), "F has no random walk here"),
    }
    last = opening.first_year + FORECAST_YEARS - 1
    late = [
        f"The {name} given for {given} changes nothing, as the forecast ends in {last}."
        for name, years in {**basis.given_rows, "recruitment": basis.recruitment.given}.items()
        for given in years
        if given > last
    ]
    of_each_fit = []
    for part in drawn.parts or [drawn]:
        of_each_fit += about_risks(part.basis) if has_risks else []
        is_random = part.basis.noise or not options.estimation_error
        of_each_fit += remarks(part.basis, options, is_random)
    return [
        first,
        _first_year(opening),
        *_method(opening, drawn, options),
        *(f"{CUT_BACK} {scenario.note}." for scenario in rows.values() if scenario.note),
        *notes,
        *late,
        *dict.fromkeys(of_each_fit),
        *without_effect(asked(options), idle),
        *_basis_lines(opening),
    ]


def _basis_lines(opening: Opening) -> list[str]:
    return list(dict.fromkeys(basis_line(part.basis) for part in opening.parts or [opening]))


def _assumed(
    opening: Opening, first: Scenario, previous: Mapping[str, float], options: ForecastOptions
) -> dict[str, pd.DataFrame]:
    """The tables of what the first option meets. In an ensemble, each fit has its own rows."""
    if not opening.parts:
        path = opening.path(first.policy(opening))
        assumptions = ices_tables.assumptions(opening, path, previous, options)
        return {"assumptions": assumptions, "at_age": ices_tables.at_age(opening, path)}
    each = {part.basis.label: _assumed(part, first, previous, options) for part in opening.parts}
    return {
        name: pd.concat({fit: own[name] for fit, own in each.items()}, names=["fit"])
        .reset_index("fit")
        .reset_index(drop=True)
        for name in ("assumptions", "at_age")
    }


def forecast(
    opening: Opening, drawn: Opening, options: ForecastOptions, notes: Sequence[str]
) -> Study:
    """The catches and stock sizes come from the first opening, and the risks from the second."""
    basis = opening.basis
    of_risks = drawn if drawn.has_risks else None
    previous = _previous(opening, options)
    chosen = scenarios(opening, options, previous)
    rows = []
    paths = []
    for name, scenario in chosen.items():
        if not scenario.is_possible:
            most = np.median(opening.state.fished(HIGHEST_F).f)
            rows.append({"option": name, "note": f"cannot be reached with F from 0 to {most:.3g}"})
            continue
        years = opening.path(scenario.policy(opening))
        from_advice = years[opening.advice_year - opening.first_year :]
        rows.append({"option": name, **_row(opening, scenario, from_advice, of_risks)})
        paths += [
            {
                "option": name,
                "year": opening.first_year + ahead,
                "catch": np.median(year.catch),
                "fbar": np.median(year.f),
                basis.size: np.median(year.ssb),
            }
            for ahead, year in enumerate(years)
        ]
    table = pd.DataFrame(rows)
    table = table[[*table.columns.drop("note"), "note"]]
    labels = [scenario.label for scenario in chosen.values()]
    return Study(
        kind="forecast",
        title=f"Short-term forecast: {basis.label}",
        tables={
            "options": table,
            "advice": ices_tables.catch_scenarios(table, labels, opening, previous, options),
            **_assumed(opening, next(iter(chosen.values())), previous, options),
            "trajectories": pd.DataFrame(paths),
        },
        findings=_findings(opening, drawn, options, chosen, notes),
        converged=basis.converged,
        basis=" ".join(_basis_lines(opening)),
        options={**points_used(basis), "advice_year": opening.advice_year},
    )
