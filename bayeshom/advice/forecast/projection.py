"""Stochastic projections under management rules, summarised as a decision table."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeshom.advice.assumptions.basis import Basis, usual_fleets
from bayeshom.advice.assumptions.choices import about_risks, asked, refuse, remarks, when
from bayeshom.advice.assumptions.ensemble import replicates_for, weights_in_words
from bayeshom.advice.assumptions.in_words import basis_line, bycatch_in_words, intermediate_in_words
from bayeshom.advice.forecast.user_rules import Record, Rule, unseen_by_rules
from bayeshom.advice.labels import named, rate
from bayeshom.advice.options import LONG_TERM_YEARS, ProjectOptions
from bayeshom.advice.refpoints.kobe import f_limit
from bayeshom.advice.simulation.equilibrium import Msy, own_msy, unfished_ssb
from bayeshom.advice.simulation.future import check_size, draw_future
from bayeshom.advice.simulation.intermediate import in_intermediate_year
from bayeshom.advice.simulation.simulator import (
    Errors,
    Policy,
    State,
    Year,
    advice_rule,
    at_f,
    share_not_taken,
    simulate,
)
from bayeshom.errors import InputError
from bayeshom.io.numbers import tonnes
from bayeshom.studies.study import Study

_LIMIT_DEPLETION = 0.2  # stands in for Blim when none is in force
_FAN = {"median": 0.5, "p5": 0.05, "p25": 0.25, "p75": 0.75, "p95": 0.95}
Paths = dict[str, np.ndarray]  # year × replicate


class _Scenario(NamedTuple):
    """It sets either a catch or an F."""

    rule: Rule | None = None
    policy: Callable[[Errors | None], Policy] | None = None


def check(options: ProjectOptions) -> None:
    unused = when(not options.advice_rule, "only the advice rule uses it, and that is off")
    refuse(asked(options), {"fmsy": unused, "btrigger": unused})
    is_unused = not (options.intermediate_year or options.intermediate_tac is not None)
    refuse(
        asked(options), {"status_quo_years": when(is_unused, "no year is fished at status quo F")}
    )


def default_catches(basis: Basis) -> list[float]:
    """Those that the model names for its own fleets, or multiples of the last three years' mean."""
    listed = basis.fit.definition.header.projected_catches if basis.fit else []
    if listed and basis.fleets == usual_fleets(basis.stock):
        return list(listed)
    recent = np.nanmean(basis.past_catch[-3:])
    return [float(f"{share * recent:.3g}") for share in (0, 0.5, 1, 1.5, 2)]


def _scenarios(
    basis: Basis, options: ProjectOptions, rules: Mapping[str, Rule]
) -> dict[str, _Scenario]:
    def constant(catch: float) -> _Scenario:
        return _Scenario(rule=lambda _: catch)

    def steady(f: float) -> _Scenario:
        return _Scenario(policy=lambda errors: at_f(f, errors))

    is_bare = not (rules or options.catches or options.f or options.advice_rule)
    catches = default_catches(basis) if is_bare else options.catches
    by_catch = {name: constant(catch) for name, catch in named("Catch {} t", catches).items()}
    by_f = {name: steady(f) for name, f in named("F {}", options.f, rate).items()}
    if options.advice_rule:
        if not {"FMSY", "Btrigger"} <= set(basis.points):
            raise InputError("No FMSY was found for the advice rule. Give fmsy and btrigger.")
        points = basis.points["FMSY"], basis.points["Btrigger"]
        limit = basis.closed_below(basis.points.get("Blim", 0.0))
        by_f["ICES advice rule"] = _Scenario(
            policy=lambda errors: advice_rule(*points, errors, limit)
        )
    if taken := [name for name in rules if name in by_catch | by_f]:
        raise InputError(f"Another scenario is already called '{taken[0]}'. Rename the rule.")
    return by_catch | {name: _Scenario(rule=rule) for name, rule in rules.items()} | by_f


def _parts_of_catch(year: Year) -> dict[str, np.ndarray]:
    return {"landings": year.landings, "discards": year.catch - year.landings}


class _Member:
    """One fit's share of the replicates."""

    def __init__(self, basis: Basis, draws: np.ndarray, years: int, seed: Any) -> None:
        self.future = draw_future(basis, draws, years, seed)
        self.years = years
        self._index_errors = self.future.index_errors(years)
        self._blim = basis.blim_of(draws)
        self.unfished = unfished_ssb(self.future.start)

    @cached_property
    def msy(self) -> Msy:
        return own_msy(self.future)

    def _is_below_limit(self, ssb: np.ndarray) -> np.ndarray:
        limit = _LIMIT_DEPLETION * self.unfished if self._blim is None else self._blim
        return np.asarray(ssb < limit)

    def run(self, name: str, scenario: _Scenario) -> Paths:
        basis = self.future.basis
        paths = defaultdict(list)
        record = Record(basis, self.years)

        def by_catch(state: State) -> Year:
            assert scenario.rule is not None
            paths["wanted"].append(record.catch_by(scenario.rule, name, state.ahead))
            return state.taking(paths["wanted"][-1])

        policy = scenario.policy(self.future.errors) if scenario.policy else by_catch
        first = in_intermediate_year(basis)

        def after_intermediate(state: State) -> Year:
            if state.ahead or not first:
                return policy(state)
            year = first(state)
            if scenario.rule:
                paths["wanted"].append(year.catch)
            return year

        for ahead, year in enumerate(simulate(self.future.start, after_intermediate, self.years)):
            seen = {
                index.name: year.seen(index) * self._index_errors[index.name][ahead]
                for index in basis.stock.indices
            }
            values = {
                "ssb": year.ssb,
                "fbar": year.f,
                "total_f": year.total_f,
                "depletion": year.ssb / self.unfished,
                "catch": year.catch,
                "is_below": self._is_below_limit(year.ssb),
                **(_parts_of_catch(year) if basis.stock.has_discards else {}),
                **{f"index {index}": value for index, value in seen.items()},
                **({"bycatch": year.bycatch} if basis.bycatch else {}),
            }
            record.add(ahead, values["catch"], seen)
            for key, value in values.items():
                paths[key].append(value)
        paths.setdefault("wanted", paths["catch"])
        shape = (basis.stock.n_draws,)
        return {key: np.array([np.broadcast_to(v, shape) for v in vs]) for key, vs in paths.items()}


def decision_of(paths: Paths) -> dict[str, float]:
    catch = paths["catch"]
    wanted = paths["wanted"]
    final = paths["depletion"][-1]
    below = paths["is_below"]
    changes = np.abs(np.diff(catch, axis=0)).sum(axis=0) / np.maximum(catch[1:].sum(axis=0), 1e-300)
    is_long = len(below) > LONG_TERM_YEARS
    return {
        "median_depletion": np.median(final),
        "depletion_5": np.quantile(final, 0.05),
        "risk": below.mean(axis=1).max(),
        "mean_catch": float(f"{catch.mean():.10g}"),  # without the search's last digits
        "catch_variability": changes.mean().round(9),
        "catch_not_taken": round(share_not_taken(wanted, catch), 9),
        **({"long_term_risk": below[-LONG_TERM_YEARS:].mean()} if is_long else {}),
    }


def fan_of(values: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(_FAN, np.quantile(values, list(_FAN.values()), axis=1), strict=True))


def _fans(name: str, paths: Paths, years: np.ndarray, size: str) -> list[pd.DataFrame]:
    return [
        pd.DataFrame(
            {
                "scenario": name,
                "quantity": size if key == "ssb" else key,
                "year": years,
                **fan_of(values),
            }
        )
        for key, values in paths.items()
        if key not in ("wanted", "total_f", "is_below")
    ]


def _kobe(name: str, paths: Paths, years: np.ndarray, msy: Msy) -> pd.DataFrame:
    """Medians over the replicates that have an MSY."""
    ratios = {"b_over_bmsy": paths["ssb"] / msy.ssb, "f_over_fmsy": paths["total_f"] / msy.total_f}
    medians = {key: pd.DataFrame(values).median(axis=1) for key, values in ratios.items()}
    return pd.DataFrame({"scenario": name, "year": years, **medians})


def _kobe_matrix(name: str, paths: Paths, years: np.ndarray, msy: Msy) -> pd.DataFrame:
    """The tuna commissions' Kobe II matrix. Each replicate has its own BMSY and FMSY."""
    is_large = paths["ssb"] >= msy.ssb
    is_light = paths["total_f"] <= msy.total_f
    events = {"B >= BMSY": is_large, "F <= FMSY": is_light, "both": is_large & is_light}
    chances = [
        dict(zip(map(str, years), is_so.mean(axis=1), strict=True)) for is_so in events.values()
    ]
    return pd.DataFrame({"chance_of": list(events), "scenario": name}).join(pd.DataFrame(chances))


def project(
    bases: Sequence[Basis],
    weights: Sequence[float],
    options: ProjectOptions,
    rules: Mapping[str, Rule],
    notes: Sequence[str],
) -> Study:
    """Several bases form an ensemble: each takes its weight's share of the replicates."""
    bases = [replace(basis, noise=options.noise).for_risks() for basis in bases]
    first = bases[0]
    scenarios = _scenarios(bases[0], options, rules)
    check_size(first.stock, options.replicates, options.years)
    first_own = int(any(basis.intermediate for basis in bases))  # the scenario's first year
    if options.years <= first_own:
        raise InputError("years: the first is the intermediate year. Give at least 2.")
    counts = replicates_for(weights, options.replicates)
    members = [
        _Member(basis, basis.draws_for(count), options.years, [options.seed, number])
        for number, (basis, count) in enumerate(zip(bases, counts, strict=True))
        if count
    ]
    msy = Msy(*np.hstack([member.msy for member in members]))
    years = int(first.stock.years[-1]) + 1 + np.arange(options.years)
    rows = []
    fans = []
    ratios = []
    matrices = []
    for name, scenario in scenarios.items():
        runs = [member.run(name, scenario) for member in members]
        shared = (key for key in runs[0] if all(key in run for run in runs))
        paths = {key: np.hstack([run[key] for run in runs]) for key in shared}
        own = {key: path[first_own:] for key, path in paths.items()}
        rows.append({"scenario": name, **decision_of(own)})
        fans += _fans(name, paths, years, first.size)
        ratios.append(_kobe(name, paths, years, msy))
        matrices.append(_kobe_matrix(name, paths, years, msy))
    lines = list(dict.fromkeys(basis_line(basis) for basis in bases))
    kobe = pd.concat(ratios, ignore_index=True)
    blim = first.points.get("Blim")
    if blim:
        kobe["blim_over_bmsy"] = blim / msy.plotted_ssb
    if (limit := f_limit(first)).f < msy.plotted_f:
        kobe = kobe.assign(f_limit=limit.name, f_limit_over_fmsy=limit.f / msy.plotted_f)
    findings = [*_findings(first, options, members), *notes, *lines]
    findings += [f"The decision table leaves out the intermediate year, {years[0]}."] * first_own
    findings += msy.lacking("The Kobe plot leaves them out.")
    findings += dict.fromkeys(line for basis in bases for line in about_risks(basis))
    findings += unseen_by_rules(first) if rules else []
    findings += weights_in_words(bases, weights)
    tables = {
        "decision_table": pd.DataFrame(rows),
        "trajectories": pd.concat(fans, ignore_index=True),
        "kobe": kobe,
    }
    if first.without_ages:  # with ages, the deterministic FMSY can be far above any safe F
        tables["kobe_matrix"] = pd.concat(matrices).sort_index(kind="stable", ignore_index=True)
    return Study(
        kind="project",
        title=f"Projection: {'; '.join(dict.fromkeys(basis.label for basis in bases))}",
        tables=tables,
        findings=findings,
        converged=all(basis.converged for basis in bases),
        basis=" ".join(lines),
        options={"sort_of_msy": "stochastic"} if first.stock.stated_msy else {},
    )


def _findings(basis: Basis, options: ProjectOptions, members: Sequence[_Member]) -> list[str]:
    blim = basis.points.get("Blim")
    stock = members[0].future.basis.stock
    limit = tonnes(blim) if blim else f"{_LIMIT_DEPLETION:.0%} of its unfished level"
    unfished = np.median(np.hstack([member.unfished for member in members]))
    size = basis.size.replace("ssb", "SSB")
    findings = [
        f"{options.replicates:,} simulated futures to {stock.years[-1] + options.years}, the year "
        f"that depletion refers to. Unfished {size}, where this future would settle on "
        f"average if no fleet fished, is {tonnes(unfished)}.",
        f"Risk is the highest yearly chance that {size} is below {limit}."
        + (
            f" Long-term risk is the mean chance over the last {LONG_TERM_YEARS} years."
            if options.years > LONG_TERM_YEARS
            else ""
        ),
    ]
    if basis.intermediate:
        how = intermediate_in_words(basis.intermediate)
        findings.append(f"{stock.years[-1] + 1} is fished at {how} in every scenario.")
    findings += bycatch_in_words(members[0].future.basis)
    most = float(np.median(members[0].future.start.fished(max(options.f, default=0)).f))
    if most < max(options.f, default=0) * (1 - 1e-9):
        findings.append(
            f"A given F is cut to {most:.3g}, the highest at which this stock is fished."
        )
    return findings + remarks(basis, options, options.noise)


def futures_of(basis: Basis, options: ProjectOptions) -> dict[str, Paths]:
    """By scenario, the very futures that `project` summarises for one fit."""
    member = _Member(basis, basis.draws_for(options.replicates), options.years, [options.seed, 0])
    scenarios = _scenarios(basis, options, {})
    return {name: member.run(name, scenario) for name, scenario in scenarios.items()}
