"""The MAP objective as one parameter, or a pair, is held at each of several values."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.errors import InputError, check_limit, unknown
from bayeshom.inference.point.estimation import find_map
from bayeshom.io.numbers import written
from bayeshom.modelling.definition import Definition
from bayeshom.studies.executor import Executor, Task
from bayeshom.studies.refit import refit, tasks_for
from bayeshom.studies.study import Study

_POINTS = 9
_STEP_UP, _SAME = 0.5, 1e-3  # in the objective


def _at(definition: Definition, task: Task) -> dict[str, Any]:
    fixed = definition.with_priors(task["fixed"], "the profile")
    fit = refit(fixed, task)
    squares = sum(
        (np.log(series.values / fit.draws[f"{series.name}_expected"][0]) ** 2).sum()
        for series in fixed.inputs.series
        if series.is_index
    )
    keys = {name: values[0] for name, values in fit.key_draws().items()}
    return {
        "objective": fit.run["objective"],
        "converged": fit.converged,
        "index_sum_of_squares": squares,
        **keys,
        "terms": fit.run["objective_terms"],
        "estimates": {name: fit.draws[name][0] for name in fixed.free},
    }


def _rank(result: Mapping[str, Any], margin: float = 0.0) -> tuple[bool, float]:
    return not result["converged"], result.get("objective", np.inf) + margin


def _from_neighbours(
    results: list[Any], shape: tuple[int, ...], run: Callable[[list[tuple[int, Any]]], list[Any]]
) -> None:
    """A point well above a neighbour may have a poor optimum, so it starts again from there."""
    cells = np.array(list(np.ndindex(shape)))
    tried = set[tuple[int, float]]()
    while True:
        firsts = []
        for at, cell in enumerate(cells):
            for near in (results[i] for i in np.flatnonzero(np.abs(cells - cell).sum(axis=1) == 1)):
                is_far_lower = _rank(near, _STEP_UP) < _rank(results[at])
                if near["converged"] and is_far_lower and (at, near["objective"]) not in tried:
                    firsts.append((at, near["estimates"]))
                    tried.add((at, near["objective"]))
        if not firsts:
            return
        for (at, _), again in zip(firsts, run(firsts), strict=True):
            if _rank(again, _SAME) < _rank(results[at]):
                results[at] = again


def _default_values(definition: Definition, name: str) -> list[float]:
    """From two thirds to one and a half times the estimate, within the parameter's range."""
    if name not in definition.parameters:
        raise InputError(
            f"'{name}' is not in use under these priors. Give its values: {name}=LOW:HIGH:N."
        )
    centre = float(find_map(definition).draws[name].mean())
    low, high = definition.parameters[name].support
    ends = sorted((centre / 1.5, centre * 1.5)) if centre else (-0.1, 0.1)
    inside = max(ends[0], (9 * low + centre) / 10), min(ends[1], (9 * high + centre) / 10)
    return list(np.linspace(*inside, _POINTS))


def profile(
    definition: Definition,
    values: Mapping[str, Sequence[float] | None],
    executor: Executor,
    seed: int = 0,
) -> Study:
    if not 1 <= len(values) <= 2:
        raise InputError("Give one or two parameters to profile, as --parameter NAME=LOW:HIGH:N.")
    valid = [parameter.name for parameter in definition.inputs.parameters]
    for name in values:
        if name not in valid:
            raise unknown("parameter", name, valid)
    axes = {n: _default_values(definition, n) if v is None else list(v) for n, v in values.items()}
    check_limit("refits", int(np.prod([len(axis) for axis in axes.values()])), least=1)
    grid = [dict(zip(axes, map(float, point), strict=True)) for point in product(*axes.values())]
    for point in grid:
        definition.with_priors(point, "the profile").check()
    results = executor.run(_at, definition, tasks_for(({"fixed": p} for p in grid), None, seed))
    if all("failed" in result for result in results):
        raise InputError(results[0]["failed"])

    def again(firsts: list[tuple[int, Any]]) -> list[Any]:
        details = ({"fixed": grid[at], "first": first} for at, first in firsts)
        return executor.run(_at, definition, tasks_for(details, None, seed))

    _from_neighbours(results, tuple(map(len, axes.values())), again)
    for result in results:
        result.pop("estimates", None)
    terms = [
        {**point, "term": term, "objective": value}
        for point, result in zip(grid, results, strict=True)
        for term, value in result.pop("terms", {}).items()
    ]
    table = pd.DataFrame([point | result for point, result in zip(grid, results, strict=True)])
    table.insert(len(axes) + 1, "above_minimum", table.objective - table.objective.min())
    best = grid[int(np.nanargmin(table.objective))]
    place = ", ".join(f"{name} = {written(value, 4)}" for name, value in best.items())
    findings = [
        f"The objective is least at {place}. It leaves out the priors of the profiled parameters."
    ]
    if edge := [name for name, axis in axes.items() if best[name] in (min(axis), max(axis))]:
        findings.append(f"That is at the edge of the grid for {' and '.join(edge)}.")
    if failed := int((~table.converged).sum()):
        findings.append(f"{failed} of {len(table)} points are NOT CONVERGED.")
    tables = {"profile": table, "terms": pd.DataFrame(terms)}
    return Study(
        kind="profile",
        title=f"Profile: {definition.title}",
        tables=tables,
        findings=findings,
        converged=not failed,
    )
