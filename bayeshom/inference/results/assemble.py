"""Draws or estimates put together as an ArviZ tree, with their data and how they were made."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cache
from importlib.metadata import version
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayeshom.inference.density.additions import support
from bayeshom.inference.density.density import Density
from bayeshom.inference.density.digest import digest_of
from bayeshom.inference.results.fit import Fit
from bayeshom.io.output import plain
from bayeshom.io.saved import FIT_FORMAT

_PACKAGES = ("bayeshom", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")


def _labels(values: Sequence[Any]) -> list[Any]:
    """Labels that a file cannot hold, such as intervals, pairs or mixed types, become text."""
    kinds = (str, Real, np.datetime64 | datetime)
    if any(all(isinstance(value, kind) for value in values) for kind in kinds):
        return list(values)
    return [":".join(map(str, v)) if isinstance(v, tuple) else str(v) for v in values]


def dataset(
    density: Density, values: Mapping[str, np.ndarray], lead: tuple[int, ...]
) -> xr.Dataset:
    """Values with their model's dims; `lead` is (chains, draws), or () for a single point."""
    graph = density.graph
    leading = ("chain", "draw")[: len(lead)]
    coords: dict[str, Any] = {dim: np.arange(n) for dim, n in zip(leading, lead, strict=True)}
    variables = {}
    for name, array in values.items():
        shape = array.shape[1:]
        dims = graph.dims(name)[: len(shape)]
        dims = dims if len(dims) == len(shape) else (None,) * len(shape)
        dims = tuple(dim or f"{name}_{i}" for i, dim in enumerate(dims))
        variables[name] = ((*leading, *dims), array.reshape(lead + shape))
        coords |= {d: _labels(graph.model.coords[d]) for d in dims if graph.model.coords.get(d)}
    return xr.Dataset(variables, coords)


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES}


def _constant_data(density: Density) -> xr.Dataset:
    """Every `pm.Data` that is not itself an observed value."""
    model = density.graph.model
    observed = {model.rvs_to_values[rv] for rv in model.observed_RVs}
    data = {
        v.name: density.data.get(v, v.get_value()) for v in model.data_vars if v not in observed
    }
    return dataset(density, {name: np.asarray(values)[None] for name, values in data.items()}, ())


def _additions(density: Density) -> dict[str, Any]:
    """Without a digest no code was added, and the saved definition is the whole model."""
    digest = digest_of(density.definition) if density.definition.extensions else None
    names = list(density.graph.added.values)
    model = density.graph.model
    supports = {rv.name: support(model, rv) for rv in model.free_RVs if rv.name in names}
    potentials = [p.name for p in model.potentials if p.name in density.graph.added.log_densities]
    return {"variables": names, "potentials": potentials, "supports": supports, "digest": digest}


def _id_of(model: str, estimates: xr.Dataset) -> str:
    """Another optimum, or other draws, make another fit."""
    digest = hashlib.sha256(model.encode())
    for values in estimates.data_vars.values():
        digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()[:16]


def assemble(
    density: Density,
    groups: dict[str, xr.Dataset],
    run: Mapping[str, Any],
    units: Mapping[str, str] | None = None,
) -> Fit:
    definition = density.definition
    graph = density.graph
    main = groups.get("posterior", groups.get("estimate"))
    assert main is not None
    observed = {rv.name: density.observed(rv)[None] for rv in graph.model.observed_RVs}
    groups["observed_data"] = dataset(density, observed, ())
    groups["constant_data"] = _constant_data(density)
    reported = graph.builder.units | dict.fromkeys(graph.added.values, "") | dict(units or {})
    for name, prior in definition.resolved.items():
        reported[name] = reported[name] or prior.unit
    stored = json.dumps(definition.to_json())
    additions = _additions(density)
    about = {
        "format": FIT_FORMAT,
        "id": _id_of(f"{stored} {run.get('method')} {additions['digest']}", main),
        "model": definition.name,
        "title": definition.title,
        "variant": definition.variant,
        "priors": definition.priors.name,
        "simulated": bool(definition.header.simulated or definition.observations),
        "edited_in_python": definition.is_edited,
        "fast_path": density.is_fast,
        "additions": additions,
        **run,
        "warnings": [*run.get("warnings", []), *definition.warnings],
        "notes": [*run.get("notes", []), *definition.notes],
        "versions": _versions(),
    }
    attributes = {
        "bayeshom_format": FIT_FORMAT,
        "run": json.dumps(plain(about)),
        "units": json.dumps({name: unit for name, unit in reported.items() if name in main}),
        "definition": stored,
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})
    return Fit(tree, definition)


def catch_warnings(density: Density, values: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """How often the penalty on catches that cannot be taken acts."""
    if density.graph.builder.constraint is None:
        return {}
    acts = values["excess_harvest"] > 0
    share = float(acts.any(axis=1).mean())
    years = density.definition.inputs.coords["year"][acts.any(axis=0)]
    often = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
    where = f"in {often} of draws" if len(acts) > 1 else "at the estimate"
    limit = density.graph.builder.catch_limit.format(where=where)
    note = f"The catch of {', '.join(map(str, years[:5]))} {limit}."
    return {"catch_penalty_share": share, "notes": [note] if share else []}
