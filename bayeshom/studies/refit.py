"""The one way that studies fit a model again, and what they keep of the result."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bayeshom.inference.point.estimation import find_map
from bayeshom.inference.results.fit import Fit
from bayeshom.inference.sampling.posterior import sample_posterior
from bayeshom.modelling.definition import Definition
from bayeshom.modelling.header import SamplerSettings
from bayeshom.studies.executor import Task

_TRAJECTORIES = ("ssb", "biomass", "recruitment", "fbar", "depletion")


def tasks_for(
    details: Iterable[Mapping[str, Any]], sampler: SamplerSettings | None, seed: int
) -> list[Task]:
    """A task for each, with its own seed. Without a sampler the refit is by MAP."""
    settings = sampler and sampler.model_dump()
    return [
        {**detail, "sampler": settings, "seed": seed_for(seed, number)}
        for number, detail in enumerate(details)
    ]


def method_name(definition: Definition, sampler: SamplerSettings | None) -> str:
    return "NUTS" if sampler else "Laplace" if definition.by_laplace else "MAP"


def seed_for(seed: int, *stream: int) -> int:
    return int(np.random.SeedSequence([seed, *stream]).generate_state(1)[0])


def refit(definition: Definition, task: Task) -> Fit:
    if task["sampler"]:
        settings = SamplerSettings(**task["sampler"])
        return sample_posterior(definition, settings, task["seed"], pointwise=False)
    first = {name: np.array(value) for name, value in task.get("first", {}).items()}
    starts = definition.header.starts or 3
    fit = find_map(definition, task["seed"], 1 if first else starts, first=first, is_refit=True)
    return fit if fit.converged else find_map(definition, task["seed"], 2 * starts, is_refit=True)


def trajectory_names(fit: Fit) -> list[str]:
    """The time series that studies follow."""
    keys = [name for name in fit.definition.kind.key_quantities if fit.dims(name) == ["year"]]
    names = [name for name in (*_TRAJECTORIES, *keys) if name in fit.own]
    names = [name for name in names if name != "biomass" or "ssb" not in names]
    return names + [name for name in fit.added if fit.dims(name) == ["year"]]


def digest(fit: Fit, names: Iterable[str]) -> dict[str, Any]:
    return {
        "converged": fit.converged,
        "problems": fit.run["problems"],
        "intervals": {name: fit.interval(name)[[0, 2, 3]] for name in names},
    }


def as_array(values: Any) -> np.ndarray:
    """Numbers from a saved result, with NaN for null."""
    return np.array(values, float)


def interval_rows(
    result: Mapping[str, Any], years: np.ndarray, **labels: Any
) -> list[dict[str, Any]]:
    """A result's time series as rows of a tidy table."""
    return [
        {
            **labels,
            "quantity": name,
            "year": int(year),
            "estimate": e,
            "lower": low,
            "upper": high,
            "converged": result["converged"],
        }
        for name, values in result.get("intervals", {}).items()
        for year, e, low, high in zip(years, *as_array(values), strict=False)
    ]


def failures(results: Iterable[Mapping[str, Any]], labels: Iterable[object]) -> list[str]:
    return [
        f"{label}: NOT CONVERGED. {result.get('failed') or result['problems'][0]}"
        for result, label in zip(results, labels, strict=True)
        if not result["converged"]
    ]
