"""Prior sensitivity: power-scaling, then each alternative prior by reweighting or a refit."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.errors import InputError
from bayeshom.inference.fit import Fit
from bayeshom.io.labels import in_words
from bayeshom.modelling.definition import Definition
from bayeshom.modelling.header import SamplerSettings
from bayeshom.priors.files import PriorSet
from bayeshom.studies.executor import Executor, Task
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

# Given a fit, the draws to project and the catches to try: a decision table's rows.
Risk = Callable[[Fit, np.ndarray, list[float]], list[dict[str, Any]]]
_LEVELS = np.array([0.5, 0.025, 0.975])
_SHAPE = np.linspace(0.005, 0.995, 100)  # quantiles that stand for a density
_PROJECTED_DRAWS = 1000


def _quantiles(values: np.ndarray, levels: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    return np.asarray(np.quantile(values, levels, axis=0, weights=weights, method="inverted_cdf"))


class _Describe:
    """What the study keeps of one posterior. It travels to the workers as a job."""

    def __init__(self, shown: list[str], risk: Risk | None, catches: list[float]) -> None:
        self.shown, self.risk, self.catches = shown, risk, catches
        self.__qualname__ = f"sensitivity {shown} {catches}"

    def __call__(self, definition: Definition, task: Task) -> dict[str, Any]:
        numbers = {name: np.array(values) for name, values in task["set_data"].items()}
        changed = replace(definition, priors=PriorSet(**task["priors"]), set_data=numbers)
        return self.of(refit(changed, task))

    def of(self, fit: Fit, weights: np.ndarray | None = None) -> dict[str, Any]:
        keys, draws = fit.followed_draws(), fit.draws
        shown = {name: draws[name] for name in self.shown if name in draws}
        result = {
            "converged": fit.converged,
            "problems": fit.run["problems"],
            "keys": {name: _quantiles(values, _LEVELS, weights) for name, values in keys.items()},
            "intervals": {n: _quantiles(draws[n], _LEVELS, weights) for n in trajectory_names(fit)},
            "shapes": {name: _quantiles(values, _SHAPE, weights) for name, values in shown.items()},
        }
        if self.risk and self.catches:
            count = len(next(iter(keys.values())))
            cumulative = np.cumsum(np.full(count, 1 / count) if weights is None else weights)
            spots = (np.arange(_PROJECTED_DRAWS) + 0.5) / _PROJECTED_DRAWS
            result["risk"] = self.risk(fit, np.searchsorted(cumulative, spots), self.catches)
        return result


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


def sensitivity(
    fit: Fit,
    alternatives: Mapping[str, Definition],
    sampler: SamplerSettings,
    executor: Executor,
    always_refit: bool = False,
    seed: int = 0,
    risk: Risk | None = None,
    catches: list[float] | None = None,
) -> Study:
    if not fit.is_posterior:
        raise InputError(f"{fit.label}: sensitivity needs a posterior. Fit again without --map.")
    base = fit.definition
    describe = _Describe(_changed(base, alternatives), risk, catches or [])
    plans = {label: reweight(fit, other) for label, other in alternatives.items()}
    redo = [label for label, plan in plans.items() if always_refit or plan.weights is None]
    details = (
        {"priors": other.to_json()["priors"], "set_data": dict(other.set_data)}
        for other in map(alternatives.__getitem__, redo)
    )
    tasks = tasks_for(details, sampler, seed)
    refits = dict(zip(redo, executor.run(describe, base, tasks), strict=True)) if plans else {}
    tables, findings = sensitivity_tables(fit)
    if plans:
        results = {"base": describe.of(fit) | {"method": "base"}}
        for label, plan in plans.items():
            result = refits[label] if label in refits else describe.of(fit, plan.weights)
            reason = plan.reason or ("requested" if label in refits else "")
            method = "refit" if label in refits else "reweighted"
            results[label] = result | {
                "method": method,
                "pareto_k": plan.pareto_k,
                "reason": reason,
            }
        tables = _tables(results, {"base": base, **alternatives}) | tables
        findings = _largest_changes(tables["scenarios"]) + findings
        findings.append(
            f"{len(plans) - len(redo)} scenarios were reweighted and {len(redo)} refitted."
        )
        findings += failures(refits.values(), refits)
    return Study(
        kind="sensitivity",
        title=f"Prior sensitivity: {fit.label}",
        tables=tables,
        findings=findings,
        converged=fit.converged and all(result["converged"] for result in refits.values()),
    )


def _change(median: float, usual: float, lower: float, upper: float) -> float:
    """As a share of the usual median's size, which means nothing if that could be zero."""
    return np.nan if lower < 0 < upper or not usual else (median - usual) / abs(usual)


def _tables(
    results: Mapping[str, Any], definitions: Mapping[str, Definition]
) -> dict[str, pd.DataFrame]:
    rows, paths, shapes, risks = [], [], [], []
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
        if own.change.notna().any():
            largest = own.scenario[own.change.abs().idxmax()]
            moves = f"moves by {own.change.min():+.0%} to {own.change.max():+.0%}"
            moves += f", most under '{largest}'"
        else:
            moves = f"lies between {own['median'].min():.3g} and {own['median'].max():.3g}"
        findings.append(f"Across the scenarios the median of {in_words(str(quantity))} {moves}.")
    return findings
