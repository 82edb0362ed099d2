"""A finished fit: an ArviZ tree, how it was made, and its estimates."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayeshom.assessments.kinds import read_definition
from bayeshom.errors import InputError, unknown
from bayeshom.inference.results.limits import USUAL, Convention, hessian_summary, posterior_summary
from bayeshom.modelling.definition import Definition
from bayeshom.population.stock import Stock

_STATUS = (
    "ssb",
    "biomass",
    "depletion",
    "fbar",
    "reported_f",
    "b_over_bmsy",
    "f_over_fmsy",
    "msy",
    "f_msy",
)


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
        self.units: dict[str, str] = json.loads(idata.attrs["units"])
        self._given_definition = definition
        self._kept = dict[str, Any]()

    def kept[T](self, name: str, make: Callable[[], T]) -> T:
        """A costly result that several tables, plots or studies share."""
        if name not in self._kept:
            self._kept[name] = make()
        return cast(T, self._kept[name])

    @cached_property
    def definition(self) -> Definition:
        if self._given_definition is not None:
            return self._given_definition
        return read_definition(self.idata.attrs["definition"], "the saved fit")

    @property
    def converged(self) -> bool:
        return bool(self.run["converged"])

    @property
    def id(self) -> str:
        """Two fits have the same one only if they have the same model and the same estimates."""
        return str(self.run["id"])

    @property
    def added(self) -> list[str]:
        """The parameters and quantities that a user added to the model."""
        return list(self.run["additions"]["variables"])

    @cached_property
    def own(self) -> list[str]:
        """What the model itself reports. A user's variable of the same name may mean anything."""
        return [name for name in self.units if name not in self.added]

    @property
    def is_incomplete(self) -> bool:
        """Whether its model was changed by code that is not at hand, as a saved fit holds none."""
        return bool(self.run["additions"]["digest"]) and not self.definition.extensions

    @property
    def likelihoods(self) -> dict[str, str]:
        """For each series, and each likelihood that a user added, its observed variable."""
        own = {series.name: series.variable for series in self.definition.inputs.series}
        groups = (self.idata.children.get(name) for name in ("observed_data", "log_likelihood"))
        names = (str(name) for group in groups if group for name in group.data_vars)
        return own | {name: name for name in names if name not in own.values()}

    @property
    def is_posterior(self) -> bool:
        return "posterior" in self.idata.children

    @property
    def label(self) -> str:
        """The fit's name wherever it is shown, so it always carries the verdict."""
        return self.run["title"] + ("" if self.converged else " (NOT CONVERGED)")

    @cached_property
    def group(self) -> xr.Dataset:
        return self.idata["posterior" if self.is_posterior else "estimate"].to_dataset()

    @property
    def draws(self) -> Mapping[str, np.ndarray]:
        return _Draws(self.group)

    @property
    def n_draws(self) -> int:
        return self.group.sizes.get("chain", 1) * self.group.sizes.get("draw", 1)

    def resampled(self, weights: np.ndarray) -> "Fit":
        """The posterior that those weights on its draws stand for, with the draws in order."""
        spots = (np.arange(self.n_draws) + 0.5) / self.n_draws
        shape = (self.group.sizes["chain"], self.group.sizes["draw"])
        chosen = np.searchsorted(np.cumsum(weights), spots).reshape(shape)
        chain, draw = (xr.Variable(("chain", "draw"), i) for i in np.unravel_index(chosen, shape))
        posterior = self.group.drop_vars(["chain", "draw"]).isel(chain=chain, draw=draw)
        tree = {"/": xr.Dataset(attrs=self.idata.attrs), "posterior": posterior}
        return Fit(xr.DataTree.from_dict(tree), self.definition)

    def dims(self, name: str) -> list[str]:
        return [str(dim) for dim in self.group[name].dims if dim not in ("chain", "draw")]

    def stock(self) -> Stock:
        return self.kept("stock", self._stock)

    def _stock(self) -> Stock:
        definition = self.definition
        if definition.kind.stock is None:
            raise InputError(f"{self.label} is not an assessment of a stock. Give another fit.")
        own = _Draws(self.group.drop_vars(self.added))
        stock = definition.kind.stock(definition.settings, definition.inputs, own)
        # An index cannot be projected without the future of its covariates.
        unknown = {name.removesuffix("_index") for name in definition.inputs.covariates.values()}
        indices = tuple(index for index in stock.indices if index.name not in unknown)
        return replace(stock, indices=indices)

    def key_draws(self) -> dict[str, np.ndarray]:
        """What managers use, with the last year standing for a time series."""
        keys = {}
        for name in (*_STATUS, *self.definition.kind.key_quantities):
            if name in self.own and not (name == "biomass" and "ssb" in self.own):
                values = self.draws[name]
                keys[name] = values[:, -1] if values.ndim > 1 else values
        return keys

    def followed_draws(self) -> dict[str, np.ndarray]:
        """The same, with a user's own single numbers and time series."""
        own = (name for name in self.added if self.dims(name) in ([], ["year"]))
        return self.key_draws() | {
            n: self.draws[n].reshape(len(self.draws[n]), -1)[:, -1] for n in own
        }

    @cached_property
    def _summaries(self) -> dict[str, np.ndarray]:
        return {}

    def interval(self, name: str) -> np.ndarray:
        """Estimate, SD, lower and upper 95% limit, along the first axis."""
        if name not in self._summaries:
            values = self.draws[name]
            if self.is_posterior:
                summary = posterior_summary(values)
            else:
                sd = self.idata["sd"][name].to_numpy() if "sd" in self.idata.children else np.nan
                summary = hessian_summary(values[0], sd, *self.support(name), self.convention)
            self._summaries[name] = summary
        return self._summaries[name]

    @property
    def convention(self) -> Convention:
        if self.run["method"] != "laplace":
            return USUAL
        return Convention(self.definition.kind.errors_to_a_limit, takes_cv_itself=True)

    def support(self, name: str) -> tuple[float, float]:
        """The values that a quantity can take. All that the models derive are amounts or rates."""
        if name in self.added:
            guess = (0.0 if "year" in self.dims(name) else None, None)  # for a derived one
            low, high = self.run["additions"]["supports"].get(name, guess)
            return -np.inf if low is None else low, np.inf if high is None else high
        if prior := self.definition.resolved.get(name):
            return (-np.inf, np.inf) if prior.is_fixed else prior.support
        return 0.0, np.inf

    def summary(self, *quantities: str) -> pd.DataFrame:
        """The rows of estimates.csv: posterior median or point estimate, SD and 95% limits."""
        frames = []
        for name in quantities or self.units:
            if name not in self.units:
                raise unknown("quantity", name, self.units)
            numbers = self.interval(name).reshape(4, -1)
            columns = dict(zip(("estimate", "sd", "lower", "upper"), numbers, strict=True))
            index = index_labels([self.group[dim].to_numpy() for dim in self.dims(name)])
            frames.append(
                pd.DataFrame(
                    {"quantity": name, "index": index, **columns, "unit": self.units[name]}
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


def cell_labels(name: str, group: xr.Dataset) -> list[str]:
    """`steepness`, or `ssb[1992]` and so on."""
    axes = [group[dim].to_numpy() for dim in group[name].dims if dim not in ("chain", "draw")]
    return [f"{name}[{index}]" if index else name for index in index_labels(axes)]
