"""A finished fit: an ArviZ tree, how it was made, and its estimates."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from bayeshom.assessments.definition import Definition
from bayeshom.errors import InputError, unknown
from bayeshom.inference.density import Density
from bayeshom.io.output import plain
from bayeshom.io.saved import FIT_FORMAT
from bayeshom.population.stock import Stock

_PACKAGES = ("bayeshom", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")
_STATUS = ("ssb", "biomass", "depletion", "fbar", "b_over_bmsy", "f_over_fmsy", "msy", "f_msy")
_Z = float(ndtri(0.975))


class _Draws(Mapping[str, np.ndarray]):
    def __init__(self, group: xr.Dataset) -> None:
        self._group = group

    def __getitem__(self, name: str) -> np.ndarray:
        values = self._group[name].to_numpy()
        return (
            values.reshape(-1, *values.shape[2:]) if "chain" in self._group.dims else values[None]
        )

    def __iter__(self) -> Iterator[str]:
        return (str(name) for name in self._group.data_vars)

    def __len__(self) -> int:
        return len(self._group.data_vars)


class Fit:
    """A posterior is in the tree's `posterior` group; a point estimate in `estimate` and `sd`."""

    def __init__(self, idata: xr.DataTree, definition: Definition | None = None) -> None:
        self.idata = idata
        self.run: dict[str, Any] = json.loads(idata.attrs["run"])
        self._units: dict[str, str] = json.loads(idata.attrs["units"])
        self._given_definition = definition

    @cached_property
    def _definition(self) -> Definition:
        if self._given_definition is not None:
            return self._given_definition
        return Definition.from_json(json.loads(self.idata.attrs["definition"]), "the saved fit")

    @property
    def converged(self) -> bool:
        return bool(self.run["converged"])

    @property
    def _id(self) -> str:
        about = {key: self.run.get(key) for key in ("method", "seed", "chains", "draws", "tune")}
        return hashlib.sha256(f"{about}{self.idata.attrs['definition']}".encode()).hexdigest()[:16]

    @property
    def _is_posterior(self) -> bool:
        return "posterior" in self.idata.children

    @property
    def _label(self) -> str:
        """The fit's name wherever it is shown, so it always carries the verdict."""
        return self.run["title"] + ("" if self.converged else " (NOT CONVERGED)")

    @cached_property
    def _group(self) -> xr.Dataset:
        return self.idata["posterior" if self._is_posterior else "estimate"].to_dataset()

    @property
    def _draws(self) -> Mapping[str, np.ndarray]:
        return _Draws(self._group)

    def _dims(self, name: str) -> list[str]:
        return [str(dim) for dim in self._group[name].dims if dim not in ("chain", "draw")]

    def _stock(self) -> Stock:
        definition = self._definition
        if definition.kind.stock is None:
            raise InputError(f"{self._label} is not an assessment of a stock. Give another fit.")
        return definition.kind.stock(definition.settings, definition.inputs, self._draws)

    def _key_draws(self) -> dict[str, np.ndarray]:
        """What managers use, with the last year standing for a time series."""
        keys = {}
        for name in (*_STATUS, *self._definition.kind.key_quantities):
            if name in self._units and not (name == "biomass" and "ssb" in self._units):
                values = self._draws[name]
                keys[name] = values[:, -1] if values.ndim > 1 else values
        return keys

    @cached_property
    def _summaries(self) -> dict[str, np.ndarray]:
        return {}

    def _interval(self, name: str) -> np.ndarray:
        """Estimate, SD, lower and upper 95% limit, along the first axis."""
        if name not in self._summaries:
            values = self._draws[name]
            if self._is_posterior:
                summary = _posterior_summary(values)
            else:
                sd = self.idata["sd"][name].to_numpy() if "sd" in self.idata.children else np.nan
                summary = _hessian_summary(values[0], sd, "year" in self._dims(name))
            self._summaries[name] = summary
        return self._summaries[name]

    def summary(self, *quantities: str) -> pd.DataFrame:
        """The rows of estimates.csv: posterior median or point estimate, SD and 95% limits."""
        frames = []
        for name in quantities or self._units:
            if name not in self._units:
                raise unknown("quantity", name, self._units)
            numbers = self._interval(name).reshape(4, -1)
            columns = dict(zip(("estimate", "sd", "lower", "upper"), numbers, strict=True))
            index = index_labels([self._group[dim].to_numpy() for dim in self._dims(name)])
            frames.append(
                pd.DataFrame(
                    {"quantity": name, "index": index, **columns, "unit": self._units[name]}
                )
            )
        return pd.concat(frames, ignore_index=True)


def index_labels(axes: Sequence[Any]) -> list[str]:
    """A label for each cell: empty for a scalar, `1992` or `1992:3` otherwise."""
    shape = tuple(len(axis) for axis in axes)
    return [
        ":".join(str(axis[i]) for axis, i in zip(axes, cell, strict=True))
        for cell in np.ndindex(shape)
    ]


def _posterior_summary(values: np.ndarray) -> np.ndarray:
    # Sorting contiguous rows is several times faster than np.quantile along the draws.
    ordered = np.moveaxis(values, 0, -1).copy()
    ordered.sort(axis=-1)
    places = np.array([0.5, 0.025, 0.975]) * (len(values) - 1)
    below, above = (ordered[..., edge(places).astype(int)] for edge in (np.floor, np.ceil))
    median, lower, upper = np.moveaxis(below + (above - below) * (places % 1), -1, 0)
    sd = np.where(ordered[..., 0] == ordered[..., -1], 0.0, ordered.std(axis=-1, ddof=1))
    return np.array([median, sd, lower, upper])


def _hessian_summary(estimate: np.ndarray, sd: Any, by_year: bool) -> np.ndarray:
    """Symmetric limits, except on the log scale for a positive time series."""
    sd = np.broadcast_to(sd, estimate.shape)
    if by_year and not (estimate < 0).any():
        with np.errstate(all="ignore"):
            factor = np.exp(_Z * np.sqrt(np.log1p((sd / np.where(estimate, estimate, 1)) ** 2)))
        return np.array([estimate, sd, estimate / factor, estimate * factor])
    return np.array([estimate, sd, estimate - _Z * sd, estimate + _Z * sd])


def dataset(
    density: Density, values: Mapping[str, np.ndarray], lead: tuple[int, ...]
) -> xr.Dataset:
    """Values with their model's dims; `lead` is (chains, draws), or () for a single point."""
    graph, leading = density.graph, ("chain", "draw")[: len(lead)]
    coords: dict[str, Any] = {dim: np.arange(n) for dim, n in zip(leading, lead, strict=True)}
    variables = {}
    for name, array in values.items():
        shape = array.shape[1:]
        dims = graph.dims(name)[: len(shape)]
        dims = dims if len(dims) == len(shape) else tuple(f"{name}_{i}" for i in range(len(shape)))
        variables[name] = ((*leading, *dims), array.reshape(lead + shape))
        coords |= {d: list(graph.model.coords[d]) for d in dims if graph.model.coords.get(d)}
    return xr.Dataset(variables, coords)


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES}


def assemble(
    density: Density,
    groups: dict[str, xr.Dataset],
    run: Mapping[str, Any],
    units: Mapping[str, str] | None = None,
) -> Fit:
    definition, graph = density.definition, density.graph
    main = groups.get("posterior", groups.get("estimate"))
    assert main is not None
    series = definition.inputs.series
    observed = {f"{s.name}_observed": s.values[None] for s in series}
    groups["observed_data"] = dataset(density, observed, ())
    reported = graph.builder.units | dict.fromkeys(graph.added, "") | dict(units or {})
    for name, prior in definition.resolved.items():
        reported[name] = reported[name] or prior.unit
    about = {
        "format": FIT_FORMAT,
        "model": definition.name,
        "title": definition.title,
        "variant": definition.variant,
        "priors": definition.priors.name,
        "simulated": bool(definition.header.simulated or definition.observations),
        "edited_in_python": density.is_edited,
        **run,
        "warnings": [*run.get("warnings", []), *definition.inputs.warnings],
        "versions": _versions(),
    }
    attributes = {
        "bayeshom_format": FIT_FORMAT,
        "run": json.dumps(plain(about)),
        "units": json.dumps({name: unit for name, unit in reported.items() if name in main}),
        "definition": json.dumps(definition.to_json()),
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})
    return Fit(tree, definition)


def catch_warnings(definition: Definition, values: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """How often the penalty on catches that cannot be taken acts."""
    if "excess_harvest" not in values:
        return {}
    acts = values["excess_harvest"] > 0
    share, years = (
        float(acts.any(axis=1).mean()),
        definition.inputs.coords["year"][acts.any(axis=0)],
    )
    where = f"in {share:.1%} of draws" if len(acts) > 1 else "at the estimate"
    note = (
        f"The catch of {', '.join(map(str, years[:5]))} takes over 90% of an age or of the stock "
        f"{where}, where it is penalised and not taken in full."
    )
    return {"catch_penalty_share": share, "notes": [note] if share else []}
