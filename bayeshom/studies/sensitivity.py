"""Prior sensitivity: what each conclusion rests on, and its value under other priors."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from bayeshom.errors import InputError
from bayeshom.inference.results.fit import Fit
from bayeshom.io.labels import in_words
from bayeshom.modelling.definition import Definition
from bayeshom.modelling.header import SamplerSettings
from bayeshom.priors.files import PriorSet
from bayeshom.studies import dependence, trials
from bayeshom.studies.effects import FROM_DRAWS, Effect, Estimator
from bayeshom.studies.executor import Executor, Task
from bayeshom.studies.monte_carlo import around_quantile, quantiles
from bayeshom.studies.power_scaling import sensitivity_tables
from bayeshom.studies.refit import (
    as_array,
    failures,
    interval_rows,
    refit,
    tasks_for,
    trajectory_names,
)
from bayeshom.studies.reweight import reweight
from bayeshom.studies.study import Study
from bayeshom.studies.trials import Trial

_LEVELS = np.array([0.5, 0.025, 0.975])
Advise = Callable[[Fit], dict[str, Any]]  # what to keep of a posterior's advice
_SHAPE = np.linspace(0.005, 0.995, 100)  # quantiles that stand for a density


class Risk(Protocol):
    def __call__(self, fit: Fit) -> list[dict[str, Any]]:
        """A decision table's rows."""

    def in_words(self, fit: Fit) -> tuple[str, str]:
        """What the risk is of, and its basis line."""


class Describe:
    """What a study keeps of one posterior. It travels to the workers as a job."""

    def __init__(
        self, shown: Sequence[str] = (), risk: Risk | None = None, advise: Advise | None = None
    ) -> None:
        self.shown = shown
        self.risk = risk
        self.advise = advise
        self.__qualname__ = f"sensitivity {shown} {risk} {advise}"

    def __call__(self, definition: Definition, task: Task) -> dict[str, Any]:
        numbers = {name: np.array(values) for name, values in task["set_data"].items()}
        changed = replace(definition, priors=PriorSet(**task["priors"]), set_data=numbers)
        return self.of(refit(changed, task)) | {"seed": task["seed"]}

    def of(self, fit: Fit, weights: np.ndarray | None = None) -> dict[str, Any]:
        keys = fit.followed_draws()
        draws = fit.draws
        shown = {name: draws[name] for name in self.shown if name in draws}
        result = {
            "converged": fit.converged,
            "problems": fit.run["problems"],
            "keys": {name: quantiles(values, _LEVELS, weights) for name, values in keys.items()},
            "around_medians": {n: around_quantile(v, 0.5, weights) for n, v in keys.items()},
            "intervals": {n: quantiles(draws[n], _LEVELS, weights) for n in trajectory_names(fit)},
            "shapes": {name: quantiles(values, _SHAPE, weights) for name, values in shown.items()},
        }
        if weights is not None and (self.risk or self.advise):
            fit = fit.resampled(weights)
        if self.risk:
            result["risk"] = self.risk(fit)
        if self.advise:
            result["advice"] = self.advise(fit)
        return result


@dataclass(frozen=True, kw_only=True)
class Case:
    """A scenario or a trial, and what is known of it: a `result`, or else an estimated `effect`."""

    label: str
    method: str
    definition: Definition | None  # None for a move of what a user added
    trial: Trial | None = None
    result: Mapping[str, Any] | None = None
    effect: Effect | None = None
    weights: np.ndarray | None = None


class Examined(NamedTuple):
    study: Study
    cases: list[Case]


@dataclass(frozen=True)
class Refits:
    """How a study makes them."""

    sampler: SamplerSettings
    executor: Executor
    seed: int = 0
    always: bool = False  # even where the fit's own draws would do
    impossible: str = ""  # why there can be none, if so

    def of(self, others: Sequence[Definition], base: Definition, job: Describe) -> list[Any]:
        details = ({"priors": o.priors.to_json(), "set_data": dict(o.set_data)} for o in others)
        tasks = tasks_for(details, self.sampler, self.seed)
        return self.executor.run(job, base, tasks) if tasks else []


def _changed(base: Definition, alternatives: Mapping[str, Definition]) -> list[str]:
    return [
        name
        for name, prior in base.resolved.items()
        if not base.parameters[name].dims
        and any(
            name in other.resolved and other.resolved[name].describe() != prior.describe()
            for other in alternatives.values()
        )
    ]


def _what_differs(base: Definition, alternatives: Mapping[str, Definition]) -> Iterator[str]:
    """For a prior set, whose name does not tell, and which starts from its own base."""
    usual = {name: prior.describe() for name, prior in base.parameter_set.stated.items()}
    for label, other in alternatives.items():
        if label == other.priors.name:
            stated = other.parameter_set.stated
            names = [n for n, prior in stated.items() if prior.describe() != usual.get(n)]
            listed = ", ".join(names) or "nothing"
            yield f"'{label}' differs from the fit in the priors of {listed}."


def _followed(fit: Fit) -> dict[str, np.ndarray]:
    return {name: draws for name, draws in fit.followed_draws().items() if np.isfinite(draws).all()}


def _study(fit: Fit, effects: Sequence[Effect], findings: list[str]) -> Study:
    quantities = _followed(fit)
    table = dependence.table_of(effects, quantities)
    tables, diagnoses = sensitivity_tables(fit)
    return Study(
        kind="sensitivity",
        title=f"Prior sensitivity: {fit.label}",
        tables=tables | {"trials": table},
        findings=[*dependence.findings_of(table, quantities), *findings, *diagnoses],
        converged=fit.converged and all(effect.converged for effect in effects),
    )


def _estimated(base: Definition, effects: Sequence[Effect]) -> list[Case]:
    known = {trial.path: trial for trial in [*trials.of_priors(base), *trials.of_penalties(base)]}
    return [
        Case(
            label=effect.trial.label,
            method=FROM_DRAWS,
            definition=known[effect.trial.path].on(base) if effect.trial.path in known else None,
            trial=effect.trial,
            effect=effect,
        )
        for effect in effects
    ]


def from_draws(fit: Fit, cure: str) -> Examined:
    """All that can be said without refits. `cure` says how to have the fixed values tested."""
    effects = Estimator(fit, _followed(fit)).effects()
    study = _study(fit, effects, [f"Fixed values were not tested. {cure}"])
    return Examined(study, _estimated(fit.definition, effects))


def default_study(fit: Fit, refits: Refits, advise: Advise | None = None) -> Examined:
    """Fixed values and bounds are moved by refits, as is any prior that the draws leave open."""
    base = fit.definition
    quantities = _followed(fit)
    estimated = Estimator(fit, quantities).effects()
    of_priors = {t.path: t for t in [*trials.of_priors(base), *trials.of_penalties(base)]}
    effects = []
    redone = []
    for effect in estimated:
        is_open = refits.always or dependence.BORDERLINE in dependence.verdicts(effect)
        if is_open and (trial := of_priors.get(effect.trial.path)):
            redone.append(trial)
        else:
            effects.append(effect)
    cases = _estimated(base, effects)
    redone += [*trials.of_bounds(fit), *trials.of_fixed_values(base)]

    others = [trial.on(base) for trial in redone]
    results = refits.of(others, base, Describe(advise=advise))
    for trial, other, result in zip(redone, others, results, strict=True):
        effects.append(effect := dependence.effect_of_refit(trial, result, quantities))
        about: dict[str, Any] = {"trial": trial, "result": result, "effect": effect}
        cases.append(Case(label=trial.label, method="refit", definition=other, **about))
    findings = failures(results, (trial.label for trial in redone))
    if zeros := ", ".join(trials.fixed_at_zero(base)):
        findings.append(f"Not tested, because no factor moves a value fixed at zero: {zeros}.")
    if unmoved := ", ".join(trials.without_standard_move(base)):
        findings.append(
            f"Not tested, because no standard move suits them: the fixed {unmoved}. Give "
            "scenarios for any that are in doubt."
        )
    return Examined(_study(fit, effects, findings), cases)


def of_scenarios(
    fit: Fit,
    alternatives: Mapping[str, Definition],
    refits: Refits,
    risk: Risk | None = None,
    advise: Advise | None = None,
) -> Examined:
    """Each alternative is reweighted where that is reliable, and otherwise refitted."""
    base = fit.definition
    plans = {label: reweight(fit, other) for label, other in alternatives.items()}
    redo = [label for label, plan in plans.items() if refits.always or plan.weights is None]
    if redo and refits.impossible:
        why = plans[redo[0]].reason or "that was asked for"
        raise InputError(f"'{redo[0]}' needs a refit, as {why}. {refits.impossible}")
    study = from_draws(fit, "A study without scenarios tests them.").study
    describe = Describe(_changed(base, alternatives), risk, advise)
    results = {"base": Describe(describe.shown, risk).of(fit) | {"method": "base"}}
    others = [alternatives[label] for label in redo]
    refitted = dict(zip(redo, refits.of(others, base, describe), strict=True))
    cases = []
    for label, plan in plans.items():
        weights = None if label in redo else plan.weights
        result = refitted[label] if label in redo else describe.of(fit, weights)
        method = "refit" if label in redo else "reweighted"
        reason = plan.reason or ("requested" if label in redo else "")
        results[label] = result | {"method": method, "pareto_k": plan.pareto_k, "reason": reason}
        other = alternatives[label]
        cases.append(
            Case(label=label, method=method, definition=other, result=result, weights=weights)
        )

    tables = _tables(results, {"base": base, **alternatives})
    of_risk = risk.in_words(fit) if risk else ()
    warnings = (line for other in alternatives.values() for line in other.parameter_set.warnings)
    findings = [
        *failures(refitted.values(), refitted),
        *(f"Warning: {w}" for w in dict.fromkeys(warnings) if w not in base.parameter_set.warnings),
        *_largest_changes(tables["scenarios"]),
        *_what_differs(base, alternatives),
        *of_risk,
        *study.findings,
        f"Scenarios reweighted: {len(plans) - len(redo)}. Scenarios refitted: {len(redo)}.",
    ]
    study = replace(
        study,
        tables=tables | study.tables,
        findings=findings,
        converged=study.converged and all(result["converged"] for result in refitted.values()),
        basis=of_risk[-1] if of_risk else "",
        options={"risk_limit": "Blim"} if risk else {},
    )
    return Examined(study, cases)


def _change(median: float, usual: float, lower: float, upper: float) -> float:
    """As a share of the usual median's size, which means nothing if that could be zero."""
    return np.nan if lower < 0 < upper or not usual else (median - usual) / abs(usual)


def _tables(
    results: Mapping[str, Any], definitions: Mapping[str, Definition]
) -> dict[str, pd.DataFrame]:
    rows = []
    paths = []
    shapes = []
    risks = []
    for label, result in results.items():
        about = {
            key: result.get(key, np.nan if key == "pareto_k" else "")
            for key in ("method", "pareto_k", "reason", "converged")
        }
        for name, usual in results["base"]["keys"].items():
            median, lower, upper = as_array(result.get("keys", {}).get(name, [None] * 3))
            numbers = {
                "median": median,
                "lower": lower,
                "upper": upper,
                "change": _change(median, *usual),
            }
            rows.append({"scenario": label, "quantity": name, **numbers, **about})
        paths += interval_rows(result, definitions[label].inputs.coords["year"], scenario=label)
        risks += [
            {"priors": label, **row, "converged": result["converged"]}
            for row in result.get("risk", [])
        ]
        for name, values in result.get("shapes", {}).items():
            prior = definitions[label].resolved[name].quantile(_SHAPE)
            columns = {
                "level": _SHAPE,
                "prior": np.nan if prior is None else prior,
                "posterior": values,
            }
            shapes.append(
                pd.DataFrame(
                    {
                        "scenario": label,
                        "parameter": name,
                        **columns,
                        "converged": result["converged"],
                    }
                )
            )
    tables = {
        "scenarios": pd.DataFrame(rows),
        "risk": pd.DataFrame(risks),
        "trajectories": pd.DataFrame(paths),
        "quantiles": pd.concat(shapes, ignore_index=True) if shapes else pd.DataFrame(),
    }
    return {name: table for name, table in tables.items() if not table.empty}


def _largest_changes(table: pd.DataFrame) -> list[str]:
    findings = []
    for quantity, own in table.dropna(subset="median").groupby("quantity", sort=False):
        if len(own) == 1:  # every refit failed
            continue
        if own.change.notna().any():
            largest = own.scenario[own.change.abs().idxmax()]
            moves = f"moves by {own.change.min():+.0%} to {own.change.max():+.0%}"
            moves += f", most under '{largest}'"
        else:
            moves = f"lies between {own['median'].min():.3g} and {own['median'].max():.3g}"
        findings.append(f"Across the scenarios the median of {in_words(str(quantity))} {moves}.")
    return findings
