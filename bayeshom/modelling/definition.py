"""An assessment as plain values: its kind, settings, tables and priors."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayeshom.errors import InputError, unknown
from bayeshom.io import migrate
from bayeshom.io.output import plain
from bayeshom.io.schema import validate
from bayeshom.io.table import Table
from bayeshom.io.text import merge
from bayeshom.modelling import extension
from bayeshom.modelling.builder import Builder, swappable
from bayeshom.modelling.data import Data, as_set
from bayeshom.modelling.declaration import Inputs, Parameter
from bayeshom.modelling.header import Header
from bayeshom.modelling.kind import AnyKind
from bayeshom.modelling.resolving import (
    applied_to,
    in_order,
    is_top_level,
    refuse_other_unit,
    scale_for,
    table_of,
    uses_of,
)
from bayeshom.modelling.set_data import SET_DATA, with_set_data
from bayeshom.parallel import exclusively
from bayeshom.priors.files import PriorSet, Uses, without_folder
from bayeshom.priors.prior import Prior
from bayeshom.priors.variables import prior_data, prior_structure


@dataclass(frozen=True, kw_only=True, eq=False)
class Definition:
    name: str
    kind: AnyKind
    variant: str
    where: str  # its model.toml, for messages
    configuration: Mapping[str, Any]
    tables: Mapping[str, Table]
    priors: PriorSet
    # A user's edits: values for `pm.Data` by name, and functions that add to the PyMC model.
    set_data: Mapping[str, np.ndarray] = field(default_factory=dict)
    extensions: tuple[extension.Extension, ...] = ()
    # Changes that studies make: simulated observations, and observations that are left out.
    observations: Mapping[str, np.ndarray] = field(default_factory=dict)
    left_out: Mapping[str, np.ndarray] = field(default_factory=dict)
    plain_coordinates: bool = False  # the model's own suit the posterior, not the prior

    @cached_property
    def header(self) -> Header:
        own = {k: v for k, v in self.configuration.items() if k in Header.model_fields}
        return validate(Header, own, self.where)

    @cached_property
    def settings(self) -> Any:
        own = {k: v for k, v in self.configuration.items() if k not in Header.model_fields}
        return validate(self.kind.settings, own, self.where)

    @property
    def title(self) -> str:
        title = self.header.title or self.name
        title += "" if self.variant == "base" else f", variant {self.variant}"
        simulated = self.header.simulated or self.observations
        return f"{title} (simulated data)" if simulated and "simulated" not in title else title

    @cached_property
    def _prepared(self) -> tuple[Inputs, Data]:
        data = Data(self.tables, self.where, self.settings.last_year, self.set_data)
        inputs = with_set_data(self.kind.prepare(self.settings, data), self.set_data)
        inputs.warnings += data.warnings
        inputs.series = [
            replace(series, values=self.observations.get(series.name, series.values))
            for series in inputs.series
        ]
        restart = self.kind.starts if self.observations else None
        starts = restart(self.settings, inputs) if restart else {}
        inputs.parameters = [
            replace(
                p, start=self.observations.get(p.measured_by or "", starts.get(p.name, p.start))
            )
            for p in inputs.parameters
        ]
        for names in ([p.name for p in inputs.parameters], [s.name for s in inputs.series]):
            if repeated := [name for name in names if names.count(name) > 1]:
                raise data.fail(f"two things would be named '{repeated[0]}'. Rename the series.")
        return inputs, data

    @property
    def inputs(self) -> Inputs:
        return self._prepared[0]

    @cached_property
    def uses(self) -> Uses:
        return uses_of(self.inputs.parameters)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The declared parameters, with one of each pair of alternatives."""
        order = {key: position for position, key in enumerate(self.priors.entries)}
        chosen = {p.name: p for p in self.inputs.parameters if p.name in order or not p.is_optional}
        for parameter in self.inputs.parameters:
            if other := parameter.instead_of:
                del chosen[min(parameter.name, other, key=lambda name: order.get(name, -1))]
        return {name: p for name, p in chosen.items() if p.only_with in (None, *chosen)}

    def _replacement(self, name: str) -> str | None:
        """The alternative in use that leaves a declared parameter out of the model."""
        declared = {p.name: p for p in self.inputs.parameters}
        if name in self.parameters or name not in declared or declared[name].is_optional:
            return None
        name = declared[name].only_with or name
        return declared[name].instead_of or next(
            n for n, p in declared.items() if p.instead_of == name
        )

    def _why_unused(self, name: str) -> str:
        return (
            f"the prior of '{name}' has no effect, because one on '{self._replacement(name)}' is "
            "stated later and takes its place."
        )

    @property
    def warnings(self) -> list[str]:
        return [*self.inputs.warnings, *self.prior_warnings]

    @property
    def prior_warnings(self) -> list[str]:
        """On changes to the base set that have no effect, or perhaps not the one meant."""
        sources = self.priors.sources
        base = self.priors.base_source
        unused = [n for n in self.priors.entries if sources[n] != base and self._replacement(n)]
        return [
            *(f"{sources[name]}: {self._why_unused(name)}" for name in unused),
            *self.priors.remarks,
        ]

    @property
    def notes(self) -> list[str]:
        superseded = self.priors.superseded
        return [f"This variant uses {'; '.join(superseded)}."] if superseded else []

    def prior_key(self, name: str) -> str:
        """The entry of the prior set that applies to a parameter."""
        parameter = self.parameters[name]
        for key in (name, parameter.role):
            if key is not None and key in self.priors.entries:
                return key
        raise InputError(
            f"{self.where}: the priors '{self.priors.name}' have nothing for '{name}'. Add "
            f"[{name}] to the prior file, with a distribution or a fixed value."
        )

    @cached_property
    def resolved(self) -> dict[str, Prior]:
        """Each parameter's prior in its own units, with parents before those that name them."""
        priors = {name: self._resolve(parameter) for name, parameter in self.parameters.items()}
        return in_order(priors, self.parameters, self.where)

    def _resolve(self, parameter: Parameter) -> Prior:
        if parameter.is_state:
            return Prior("Flat")
        key = self.prior_key(parameter.name)
        scale = scale_for(
            parameter, self.priors.entries[key], f"{self.priors.sources[key]}, [{key}]"
        )
        prior = self.priors.prior(key, scale)
        return applied_to(parameter, prior, self.shape_of(parameter), scale)

    def shape_of(self, parameter: Parameter) -> tuple[int, ...]:
        return tuple(len(self.inputs.coords[dim]) for dim in parameter.dims)

    @property
    def free(self) -> list[str]:
        return [name for name, prior in self.resolved.items() if not prior.is_fixed]

    @property
    def states(self) -> list[str]:
        return [name for name, parameter in self.parameters.items() if parameter.is_state]

    def is_top_level(self, name: str) -> bool:
        return is_top_level(self.parameters[name], self.resolved[name])

    @property
    def by_laplace(self) -> bool:
        return self.header.laplace or bool(self.states)

    @property
    def declared_random(self) -> list[str]:
        """The kind's own random effects. A flat prior makes none, but for states."""
        return [
            name
            for name in self.free
            if self.parameters[name].is_random or name in self.states
            if self.states or self.resolved[name].distribution != "Flat"
        ]

    def check(self, required_tables: set[str] | None = None) -> None:
        """Refuse any table, column or prior that would otherwise be ignored."""
        self._prepared[1].refuse_unused(required_tables or set())
        declared = [p for p in self.inputs.parameters if not p.is_state]
        valid = {key for p in declared for key in (p.name, p.role) if key}
        for key in self.priors.entries:
            if key not in valid | self.kind.optional_priors | self.inputs.optional_priors:
                raise unknown("prior", key, sorted(valid), self.priors.sources[key])
            self.priors.prior(key, self.uses.scales.get(key, 1.0))
        for name, prior in self.resolved.items():
            refuse_other_unit(self.parameters[name], prior)

    def with_priors(self, changes: Mapping[str, Any], source: str) -> "Definition":
        """Priors changed by name. An adjustment starts from the entry that applied before."""
        return replace(self, priors=self.priors.updated(changes, source, self.uses))

    def require_in_use(self, keys: Any, source: str) -> None:
        """Refuse a change of prior that would have no effect on this model."""
        own = [name for name in self.parameters if name not in self.states]
        used = {*own, *map(self.prior_key, own)}
        for key in keys:
            if self._replacement(key):
                raise InputError(f"{source}: {self._why_unused(key)} Remove one of them.")
            if key not in used and (names := [n for n in own if self.parameters[n].role == key]):
                raise InputError(
                    f"{source}: '{key}' has no effect, because every parameter that it is for has "
                    f"an entry of its own. Change {', '.join(names)} instead."
                )
            if key not in used:
                raise unknown("prior", key, sorted(used), source)

    def cut_at(self, year: int, fixed_window: bool = False) -> "Definition":
        changes = self.kind.cut_at(self.settings, self.inputs, year, fixed_window)
        return replace(self, configuration=merge(self.configuration, changes))

    @property
    def is_edited(self) -> bool:
        return bool(self.set_data or self.extensions or SET_DATA in self.priors.sources.values())

    @exclusively()
    def build(self) -> Builder:
        builder = Builder(self.inputs, self.parameters, self.resolved, self.header.laplace)
        model = builder.pymc
        with model:
            dynamics = self.kind.build(self.settings, builder)
        if self.kind.coordinates and not self.plain_coordinates:
            self.kind.coordinates(self.settings, builder, dynamics)
        builder.own_names = set(model.named_vars)
        for function in self.extensions:
            extension.apply(function, model)
        for data in (v for v in model.data_vars if v.name not in builder.own_names):
            data.set_value(as_set(self.set_data, data.name, data.get_value()).astype(data.dtype))
        for rv in (rv for rv in model.observed_RVs if rv.name not in builder.own_names):
            if rv.name in builder.series:
                raise InputError(
                    f"'{rv.name}' is the name of a series. Give your variable another."
                )
            if rv.name in self.observations:
                model.rvs_to_values[rv] = pt.constant(self.observations[rv.name].astype(rv.dtype))
        return builder

    @property
    def data(self) -> dict[str, np.ndarray]:
        """The values of the model's `pm.Data`."""
        data = swappable(self.inputs)
        for name, prior in self.resolved.items():
            data |= prior_data(name, prior)
        return data

    @property
    def estimated_spreads(self) -> dict[str, str]:
        """Each free SD of a set of deviations that are free too, with their name."""
        spreads = {
            name: self.parameters[name].scaled_by or self.resolved[name].values.get("sigma")
            for name in self.free
        }
        return {sd: name for name, sd in spreads.items() if isinstance(sd, str) and sd in self.free}

    @property
    def layout(self) -> list[Any]:
        """All about the inputs that shapes the graph."""
        inputs = self.inputs
        return [
            {name: np.asarray(values).tolist() for name, values in inputs.coords.items()},
            {k: a.shape if a.dtype.kind == "f" else a.tolist() for k, a in inputs.arrays.items()},
            [(s.name, [np.asarray(c).tolist() for c in s.coords.values()]) for s in inputs.series],
            *(
                (s.name, np.asarray(marks).tolist())
                for s in inputs.series
                for marks in (s.missing, s.partial)
                if marks is not None
            ),
            [repr(s.family) for s in inputs.series],
        ]

    @cached_property
    def structure(self) -> str:
        """Equal for two definitions, without extensions, that differ only in their `pm.Data`."""
        parts = [
            self.header.kind,
            self.plain_coordinates,
            self.header.laplace,
            self.settings.model_dump_json(),
            self.layout,
            {name: prior_structure(prior) for name, prior in self.resolved.items()},
        ]
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    @property
    def fingerprints(self) -> dict[str, str]:
        """Of its settings with its data, and of its priors."""
        data = {name: values.tolist() for name, values in swappable(self.inputs).items()}
        stated = self.settings.model_dump(exclude_defaults=True, exclude={"last_year"})
        settings = migrate.as_stated_in_1(self.header.kind, self.settings.model_dump(), stated)
        priors = {name: prior.describe() for name, prior in self.resolved.items()}
        parts = {"inputs": [settings, data], "priors": priors}
        return {
            key: hashlib.sha256(repr(part).encode()).hexdigest()[:16] for key, part in parts.items()
        }

    def priors_table(self) -> pd.DataFrame:
        stated = (name for name in self.parameters if name not in self.states)
        origins = {name: self.priors.origin(self.prior_key(name)) for name in stated}
        return table_of(self.resolved, self.parameters, origins)

    def to_json(self) -> dict[str, Any]:
        """All but the extensions, which are code. Folders are left out of file names.

        Every setting is written out, so that a later change of a default cannot alter the model.
        """
        return {
            "name": self.name,
            "variant": self.variant,
            "configuration": self.header.model_dump(mode="json")
            | self.settings.model_dump(mode="json"),
            "tables": {
                name: table.to_json() | {"source": without_folder(table.source)}
                for name, table in self.tables.items()
            },
            "priors": self.priors.to_json(),
            "observations": {name: values.tolist() for name, values in self.observations.items()},
            "left_out": {name: mask.tolist() for name, mask in self.left_out.items()},
            "set_data": plain(dict(self.set_data)),
        }

    @classmethod
    def from_json(cls, content: Mapping[str, Any], kind: AnyKind, where: str) -> "Definition":
        return cls(
            name=content["name"],
            kind=kind,
            variant=content["variant"],
            where=where,
            configuration=content["configuration"],
            tables={name: Table.from_json(table) for name, table in content["tables"].items()},
            priors=PriorSet(**content["priors"]),
            set_data={name: np.array(v, float) for name, v in content["set_data"].items()},
            observations={name: np.array(v) for name, v in content["observations"].items()},
            left_out={name: np.array(mask, bool) for name, mask in content["left_out"].items()},
        )
