"""The [data] entries of a model.toml, read into tables."""

from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from pydantic import model_validator

from bayeshom.errors import InputError, look_up
from bayeshom.io import fetch
from bayeshom.io.amish import read_amish_data
from bayeshom.io.folder import ModelFolder
from bayeshom.io.jjm import read_jjm_control, read_jjm_data
from bayeshom.io.lowestoft import read_quantity, read_tuning
from bayeshom.io.reader import Layout, read_table, table_from_frame
from bayeshom.io.schema import validate
from bayeshom.io.ss3.tables import read_ss3_data
from bayeshom.io.table import Table

COVARIATES = "covariates"  # the one table whose values may be negative
_OF_SEVERAL_TABLES: dict[str, Any] = {
    "amish": read_amish_data,
    "jjm": read_jjm_data,
    "jjm-control": read_jjm_control,
    "ss3": read_ss3_data,
}


class Source(Layout):
    file: str
    url: str | None = None
    sha256: str | None = None
    format: Literal["table", "amish", "jjm", "jjm-control", "ss3", "lowestoft"] = "table"
    fleet: str | None = None  # of a Lowestoft tuning file

    @model_validator(mode="after")
    def _checked_download(self) -> "Source":
        if (self.url is None) != (self.sha256 is None):
            raise ValueError("give url and sha256 together")
        if self.fleet and self.format != "lowestoft":
            raise ValueError('fleet goes with format = "lowestoft"')
        return self

    def path(self, folder: ModelFolder) -> Path:
        if self.sha256 is None:
            return folder.path / self.file
        model = folder.name if folder.is_bundled else str(folder.path)
        return fetch.locate(self.file, self.sha256, model)

    def table(self, folder: ModelFolder) -> Table:
        path = self.path(folder)
        if self.format == "table":
            return read_table(path, self)
        if self.fleet is None:
            return read_quantity(path, [], may_be_missing=True)
        found = read_tuning(path, [])
        if sum(fleet.name.casefold() == self.fleet.casefold() for fleet in found) > 1:
            raise InputError(f"{path}: several fleets are named '{self.fleet}'. Rename them.")
        fleets = {fleet.name: fleet.table for fleet in found}
        return look_up("fleet", self.fleet, fleets, str(path))


def source_of(name: str, entry: Any, folder: ModelFolder, samples: bool = False) -> Source:
    content = entry if isinstance(entry, Mapping) else {"file": entry}
    usual = {"samples": samples, "signed": name == COVARIATES}
    if content.get("signed") and name != COVARIATES:
        raise InputError(f"{folder.file}, [data] entry '{name}': only covariates can be signed.")
    return validate(Source, {**usual, **content}, f"{folder.file}, [data] entry '{name}'")


def downloads(folder: ModelFolder) -> list[Source]:
    """The third-party files of a model and all its variants."""
    sources = (
        source_of(name, entry, folder)
        for variant in folder.variants
        for name, entry in folder.configuration(variant).get("data", {}).items()
    )
    return list({source.file: source for source in sources if source.url}.values())


def read_sources(
    entries: Mapping[str, Any],
    folder: ModelFolder,
    replacements: Mapping[str, Any],
    sample_tables: Container[str] = (),
) -> tuple[dict[str, Table], set[str]]:
    """The tables by name, and the names of those that a model has to use.

    A replacement is a DataFrame or the path of a file, and stands in for the entry of its name.
    """
    tables: dict[str, Table] = {}
    required = set(replacements)
    layouts = {
        name: source_of(name, entry, folder, name in sample_tables)
        for name, entry in entries.items()
    }
    for name, source in layouts.items():
        if read := _OF_SEVERAL_TABLES.get(source.format):
            tables = read(source.path(folder)).tables | tables
        elif name not in replacements:
            tables[name] = source.table(folder)
            required.add(name)
    for name, given in replacements.items():
        spare = layouts[name].spare if name in layouts else []
        layout = Layout(spare=spare, samples=name in sample_tables, signed=name == COVARIATES)
        if isinstance(given, pd.DataFrame | pd.Series):
            tables[name] = table_from_frame(given, name, layout)
        elif isinstance(given, str | Path):
            tables[name] = read_table(Path(given), layout)
        else:
            raise InputError(f"data '{name}': give a pandas DataFrame or the path of a file.")
    return tables, required
