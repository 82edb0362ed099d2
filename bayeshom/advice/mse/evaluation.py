"""Every rule of a plan under every case, as a study."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.advice.assumptions.basis import Basis
from bayeshom.advice.assumptions.density_dependence import DensityDependence
from bayeshom.advice.assumptions.ensemble import replicates_for
from bayeshom.advice.assumptions.in_words import basis_line
from bayeshom.advice.forecast.projection import fan_of
from bayeshom.advice.mse import findings, statistics
from bayeshom.advice.mse.assessors import assessor_for, fit_real_data
from bayeshom.advice.mse.feedback import Assessor
from bayeshom.advice.mse.harvest_rule import HarvestRule, Tuning
from bayeshom.advice.mse.loop import Paths
from bayeshom.advice.mse.operating import under_case
from bayeshom.advice.mse.plan import BASE_CASE, Plan
from bayeshom.advice.mse.runs import Runs, index_schedule
from bayeshom.advice.mse.schedules import survey_of
from bayeshom.advice.mse.tuning import tuned
from bayeshom.advice.refpoints.kobe import f_limit
from bayeshom.advice.simulation.equilibrium import Msy
from bayeshom.advice.simulation.future import check_size
from bayeshom.errors import InputError, check_limit, look_up, unknown
from bayeshom.modelling.definition import Definition
from bayeshom.studies.executor import Executor
from bayeshom.studies.study import Study

_PERIODS = {"short": 0, "medium": 5, "long": 10}  # their starts, from the first advice
_LEAST_YEARS = 3  # fewer join the period before
_SINGLE_PATHS = 3
Periods = dict[str, slice]


def _periods(plan: Plan, years: np.ndarray, where: str) -> Periods:
    first = years[max(map(plan.fixed_years, plan.rules.values()))]
    starts = {
        n: first + k
        for n, k in _PERIODS.items()
        if not k or first + k + _LEAST_YEARS - 1 <= years[-1]
    }
    ends = [*(start - 1 for start in list(starts.values())[1:]), years[-1]]
    spans = plan.periods or dict(zip(starts, zip(starts.values(), ends, strict=True), strict=True))
    for name, (start, end) in spans.items():
        if start < years[0] or end > years[-1]:
            raise InputError(
                f"{where}: the period '{name}' must lie in the simulated years, "
                f"{years[0]}-{years[-1]}. Change it, or years."
            )
    return {
        name: slice(start - years[0], end - years[0] + 1) for name, (start, end) in spans.items()
    }


def _tunings(plan: Plan, periods: Periods, where: str) -> dict[str, tuple[Tuning, str, str]]:
    """By rule, with its period and case as the plan spells them. All are checked before any run."""

    def spelt(what: str, given: str, names: Iterable[str], rule: str) -> str:
        return look_up(what, given, {name: name for name in names}, f"{where}, rules.{rule}.tune")

    return {
        name: (
            rule.tune,
            spelt("period", rule.tune.period or list(periods)[-1], periods, name),
            spelt("case", rule.tune.case or BASE_CASE, plan.every_case, name),
        )
        for name, rule in plan.rules.items()
        if rule.tune
    }


def _check_names(
    plan: Plan, bases: Sequence[Basis], assessors: Mapping[str, Sequence[Assessor]], where: str
) -> None:
    for name, rule in plan.rules.items():
        for basis in bases if rule.kind == "index" else ():
            if rule.index not in (valid := [index.name for index in basis.stock.indices]):
                raise unknown("index", rule.index, valid, f"{where}, rules.{name}")
            if not index_schedule(basis, rule.index, plan).every:
                raise InputError(
                    f"{where}, rules.{name}: the index {rule.index} has ended, so the rule would "
                    f"never change the catch. To go on, give {rule.index} = 1 under [surveys]."
                )
    indices = [index.name for basis in bases for index in basis.stock.indices]
    due = []
    for one in (one for each in assessors.values() for one in each):
        fitted = one.model.definition().inputs.series
        indices += [survey_of(series) for series in fitted if series.is_index]
        due += [series for series in fitted if series.name in one.schedules]
    valid = list(dict.fromkeys([*indices, *(s.name for s in due), *map(survey_of, due)]))
    for name in plan.surveys:
        if name not in valid:
            raise unknown("survey", name, valid, f"{where}, surveys")
    for case, changes in plan.cases.items():
        for name in changes.catchability:
            if name not in indices:
                raise unknown("index", name, dict.fromkeys(indices), f"{where}, cases.{case}")


def _check_refits(plan: Plan, where: str) -> None:
    runs = sum(
        len(plan.every_case) + (rule.tune.steps + 2 if rule.tune else 0)
        for rule in plan.rules.values()
        if rule.sees in plan.refitting
    )
    check_limit("refits in the loop", runs * plan.replicates * plan.years, where)


def _assessors(
    plan: Plan, bases: Sequence[Basis], models: Mapping[str, Sequence[Definition]], where: str
) -> dict[str, list[Assessor]]:
    found = {}
    for name, view in plan.refitting.items():
        place = f"{where}, views.{name}"
        fits = {model: fit_real_data(model, place) for model in dict.fromkeys(models[name])}
        pairs = zip(models[name], bases, strict=True)
        found[name] = [
            assessor_for(fits[model], basis, view, plan, place) for model, basis in pairs
        ]
    return found


class _Tables:
    def __init__(self, plan: Plan, basis: Basis, years: np.ndarray, periods: Periods) -> None:
        self._plan = plan
        self._basis = basis
        self._years = years
        self._periods = periods
        self._f_limit = f_limit(basis).f
        self.rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._frames: dict[str, list[pd.DataFrame]] = defaultdict(list)

    def add(self, names: dict[str, str], rule: HarvestRule, paths: Paths, msy: Msy) -> None:
        points = self._basis.points
        fixed = self._plan.fixed_years(rule)
        for period, rows in self._periods.items():
            key = names | {"period": period}
            ssb = paths["ssb"][rows]
            risks = statistics.risks(ssb, points["Blim"])
            below = {"below_btrigger": float((ssb < points["Btrigger"]).mean())}
            yields = statistics.yields(paths, rows, fixed)
            self.rows["performance"].append(key | {"risk_3": risks["risk_3"]} | yields)
            self.rows["risks"].append(key | risks | below)
            colours = statistics.kobe_shares(paths, rows, msy, points["Blim"], self._f_limit)
            self.rows["kobe_probabilities"].append(key | colours)
        self.rows["rules"].append(names | self._whole(rule, paths))
        self._add_paths(names, paths)

    def _whole(self, rule: HarvestRule, paths: Paths) -> dict[str, Any]:
        btrigger = self._basis.points["Btrigger"]
        is_index = rule.kind == "index"
        ratios = paths["seen"] / np.maximum(paths["ssb"], 1e-300)
        error = float(np.nanmedian(ratios)) - 1 if np.isfinite(ratios).any() else np.nan
        failed = paths.get("failed", np.full(1, np.nan))
        return {
            "sees": rule.index if is_index else rule.sees,
            "target": rule.target,
            "rebuilding_year": statistics.rebuilding_year(paths["ssb"], btrigger, self._years),
            "median_error": np.nan if is_index else round(error, 9),
            "refits": int(np.isfinite(failed).sum()),
            "failed_refits": int(np.nansum(failed)),
        }

    def _add_paths(self, names: dict[str, str], paths: Paths) -> None:
        points = self._basis.points
        count = paths["ssb"].shape[1]
        chosen = np.unique(np.arange(_SINGLE_PATHS) * count // _SINGLE_PATHS)
        for key in ("ssb", "catch", "fbar"):
            about = names | {"quantity": self._basis.size if key == "ssb" else key}
            fan = about | {"year": self._years} | fan_of(paths[key])
            if key == "ssb":
                fan["p_below_blim"] = (paths[key] < points["Blim"]).mean(axis=1)
            self._frames["trajectories"].append(pd.DataFrame(fan))
            single = {
                "replicate": np.repeat(chosen + 1, len(self._years)),
                "year": np.tile(self._years, len(chosen)),
                "value": paths[key][:, chosen].T.ravel(),
            }
            self._frames["replicates"].append(pd.DataFrame(about | single))

    def finished(self) -> dict[str, pd.DataFrame]:
        tables = {name: pd.DataFrame(rows) for name, rows in self.rows.items()}
        tables["performance"] = tables["performance"].rename(columns={"ssb": self._basis.size})
        if not self._plan.refitting:
            tables["rules"] = tables["rules"].drop(columns=["refits", "failed_refits"])
        return tables | {n: pd.concat(f, ignore_index=True) for n, f in self._frames.items()}


def evaluate(
    plan: Plan,
    bases: Sequence[Basis],
    weights: Sequence[float],
    growths: Mapping[str, DensityDependence | None],
    models: Mapping[str, Sequence[Definition]],
    executor: Executor,
    notes: Sequence[str],
    where: str,
) -> Study:
    """`growths` are by case. `models` are by view, with one for each basis."""
    first = bases[0]
    check_size(first.stock, plan.replicates, plan.years)
    _check_refits(plan, where)
    years = int(first.stock.years[-1]) + 1 + np.arange(plan.years)
    periods = _periods(plan, years, where)
    counts = replicates_for(weights, plan.replicates)
    rules = {n: r.with_points(first.points, f"{where}, rules.{n}") for n, r in plan.rules.items()}
    cases = {
        name: [
            under_case(b, case, growths[name], plan.years, f"{where}, cases.{name}") for b in bases
        ]
        for name, case in plan.every_case.items()
    }
    assessors = _assessors(plan, bases, models, where)
    _check_names(plan, bases, assessors, where)
    runs = Runs(plan, bases, counts, assessors, executor)
    tunings = _tunings(plan, periods, where)
    said = {}
    for name, (tuning, period, case) in tunings.items():
        own = replace(runs, bases=cases[case])
        rules[name], risk, warning = tuned(rules[name], tuning, own, periods[period])
        said[name] = [findings.tuning(name, rules[name], tuning, (period, case), risk, warning)]
    tables = _Tables(plan, first, years, periods)
    untaken = []
    msys = {}
    for case in cases:
        own = replace(runs, bases=cases[case])
        msy = msys[case] = own.msy()
        for name, rule in rules.items():
            tables.add({"case": case, "rule": name}, rule, paths := own.paths(rule), msy)
        untaken += findings.untaken_first_catches(plan, paths, years, case)
    found = tables.finished()
    lines = list(dict.fromkeys(basis_line(basis) for basis in bases))
    for name, (tuning, period, case) in tunings.items():
        risks = found["risks"][(found["risks"].rule == name) & (found["risks"].case == case)]
        said[name] += findings.riskier_periods(name, tuning, period, risks)
    failures, has_too_many = findings.failures(plan, found["rules"])
    return Study(
        kind="mse",
        title=f"{plan.title or 'Strategy evaluation'}: "
        + "; ".join(dict.fromkeys(basis.label for basis in bases)),
        tables=found,
        findings=[
            *findings.setting(plan, bases, weights, years, periods),
            *findings.observations(plan, bases, assessors),
            *(line for each in said.values() for line in each),
            *untaken,
            *failures,
            *findings.cautions(plan, bases, msys),
            *notes,
            *lines,
        ],
        converged=all(basis.converged for basis in bases) and not has_too_many,
        basis=" ".join(lines),
        options={"points": dict(first.points), "plan": plan.model_dump(exclude_defaults=True)},
    )
