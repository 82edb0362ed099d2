"""A production model's folder from tables of catch and indices."""

import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayeshom.errors import InputError, look_up, unknown
from bayeshom.importers.depletion import KnownDepletion
from bayeshom.importers.production import write_production
from bayeshom.importers.spict import sd_factors, write_spict
from bayeshom.io.dated import ZERO_CATCH, Dated, read_dated
from bayeshom.io.reader import Layout, read_table
from bayeshom.io.roles import (
    CATCH,
    EFFORT,
    ERRORS,
    INDEX,
    SE,
    UNUSED,
    Role,
    as_cv,
    error_kind,
    parts_of_catch,
    roles_of,
    unrecognised,
    with_scale,
)
from bayeshom.io.table import Table, label

_KINDS = {kind: kind for kind in (CATCH, INDEX, UNUSED, EFFORT, *ERRORS)}
_CURE = (
    "Give --role 'COLUMN=ROLE', where ROLE is catch, index, unused, effort:CATCH, or cv, "
    "percent-cv, se or log-se followed by :INDEX."
)


class _Columns:
    """The columns of all the user's files, under names that are distinct."""

    def __init__(self, tables: Mapping[str, Table], dated: Mapping[str, Dated]) -> None:
        self.tables = tables
        self.dates: dict[str, pd.Series] = {}  # of each column's values, if the files have them
        self.sd_factors: dict[str, pd.Series] = {}
        self.places: dict[str, tuple[Table, str]] = {}
        self.in_file: dict[str, list[str]] = {what: [] for what in tables}
        for what, table in tables.items():
            for column in table.frame.columns:
                name = column
                while label(name) in map(label, self.places):
                    name += f" in the {what} file"
                self.places[name] = table, column
                self.in_file[what].append(name)
                if what in dated:
                    self.dates[name] = dated[what].dates[column]
                    if column in dated[what].sd_factors:
                        self.sd_factors[name] = dated[what].sd_factors[column]
        self.frame = pd.DataFrame({n: t.frame[c] for n, (t, c) in self.places.items()}).sort_index()

    def named(self, name: str) -> str:
        for known in self.places:
            if label(known) == label(name):
                return known
        raise unknown("column", name, self.places, "--role")

    def fail(self, name: str, problem: str, year: int | None = None) -> InputError:
        table, column = self.places[name]
        return table.fail(problem, year, column)

    def refuse(self, name: str, bad: pd.Series, problem: str) -> None:
        if len(refused := bad.index[bad]):
            year = refused[0]
            raise self.fail(name, problem, year)


def _given(stated: Sequence[str], columns: _Columns) -> dict[str, Role]:
    roles = {}
    for text in stated:
        name, _, role = text.rpartition("=")
        kind, _, of = role.partition(":")
        kind = look_up("role", kind.strip(), _KINDS, f"--role '{text}'") if name else ""
        if not kind or bool(of) != (kind == EFFORT or kind in ERRORS):
            raise InputError(f"--role '{text}' is not complete. {_CURE}")
        roles[columns.named(name)] = Role(kind, columns.named(of) if of else None, "as given")
    return roles


def _apart(columns: _Columns, indices: list[str], given: Mapping[str, Role]) -> dict[str, Role]:
    """A table of errors has a column for each index: by name, or else in order, as in JABBA."""
    errors = columns.in_file.get("errors", [])
    roles = {}
    for position, name in enumerate(errors):
        column = columns.places[name][1]
        kind, rest = error_kind(column) or (SE, [column])
        owners = [n for n in indices if label(n) in (label(column), label(" ".join(rest)))]
        if name in given:
            roles[name] = given[name]
        elif owners or len(errors) == len(indices):
            owner = owners[0] if owners else indices[position]
            role = with_scale(Role(kind, owner), columns.frame[name], columns.frame[owner])
            why = [role.why, "" if owners else "matched by position"]
            roles[name] = replace(role, why="; ".join(filter(None, why)))
        else:
            roles[name] = Role(UNUSED, doubt="no index has that name.")
    return roles


def _roles(columns: _Columns, stated: Sequence[str]) -> dict[str, Role]:
    given = _given(stated, columns)
    files = columns.in_file
    usual = {}
    if INDEX in files:
        usual = dict.fromkeys(files[CATCH], CATCH) | dict.fromkeys(files[INDEX], INDEX)
    roles = roles_of(columns.frame.drop(columns=files.get("errors", [])), given, usual)
    roles |= _apart(columns, [n for n, role in roles.items() if role.kind == INDEX], given)
    roles |= parts_of_catch(columns.frame, roles, given)
    if any(role.kind == CATCH for role in roles.values()):  # or else that is the first problem
        roles |= unrecognised(roles, given, files.get(INDEX, ()))
    owners = [role.of for role in roles.values() if role.kind in ERRORS]
    for name, role in roles.items():
        if role.doubt:
            renamed = (
                f" Call this column '{name}' there." if name != columns.places[name][1] else ""
            )
            raise columns.fail(name, f"{role.doubt} {_CURE}{renamed}")
        if role.kind in ERRORS and (
            roles[role.of or ""].kind != INDEX or owners.count(role.of) > 1
        ):
            problem = f"'{role.of}' must be an index, with one column of errors."
            raise columns.fail(name, f"{problem} {_CURE}")
    return roles


def _indices(columns: _Columns, roles: Mapping[str, Role]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The indices, and their errors as CVs."""
    frame = columns.frame
    found = {}
    cvs = {}
    for name, role in roles.items():
        if role.kind == INDEX:
            columns.refuse(name, frame[name] == 0, "an index of zero has no logarithm. Empty it.")
            found[name] = frame[name]
        elif role.kind == EFFORT:
            fished = (frame[name] > 0) & (frame[role.of] > 0)
            found[f"{role.of} per unit effort"] = (frame[role.of] / frame[name]).where(fished)
        elif role.kind in ERRORS and frame[name].notna().any():
            index = frame[role.of]
            gaps = index.notna() & frame[name].isna()
            columns.refuse(name, gaps, f"'{role.of}' has a value, but no error. Fill it in.")
            cvs[f"{role.of}_cv"] = as_cv(role.kind, frame[name], index).where(index.notna())
    return pd.DataFrame(found).dropna(how="all"), pd.DataFrame(cvs)


def _read(
    paths: Mapping[str, Path | None], sheets: Mapping[str, str | None], decimal: Any, is_dated: bool
) -> _Columns:
    tables = {}
    dated = {}
    for what, path in paths.items():
        if sheet := sheets.get(what):
            path = path or paths[CATCH]
        if path and sheet and not zipfile.is_zipfile(path) and path.is_file():
            raise InputError(f"{path} is not a workbook, so it has no sheet '{sheet}'.")
        layout = Layout(decimal=decimal, sheet=sheet)
        if path and is_dated:
            dated[what] = read_dated(path, layout)
            tables[what] = dated[what].table
        elif path:
            tables[what] = read_table(path, layout)
    return _Columns(tables, dated)


def _check_for_production(columns: _Columns, roles: Mapping[str, Role], catches: Table) -> None:
    years = catches.years
    catches.complete(years, list(catches.frame.columns))
    for name in (name for name, role in roles.items() if role.kind == INDEX):
        outside = columns.frame[name].notna() & ~columns.frame.index.isin(years)
        span = f"{years[0]}-{years[-1]}"
        columns.refuse(
            name, outside, f"outside the catch years, {span}. Remove it or extend the catch."
        )


def _check_for_spict(columns: _Columns, catches: Table) -> None:
    """A year may have no catch at all, but not that of only some fleets."""
    for name in catches.frame.columns:
        columns.refuse(
            name,
            columns.dates[name] > 0,
            "a catch is that of a calendar year, so its time must be a whole year. Add up any "
            "seasons, and give the indices' times in a file of their own with --index.",
        )
    if len(catches.frame.columns) > 1 and columns.sd_factors.keys() & set(catches.frame.columns):
        raise catches.fail("a factor of the SD is for the whole catch. Add the fleets up first.")
    catches.complete(catches.frame.index.to_numpy(), list(catches.frame.columns))
    catches.refuse(catches.frame.sum(axis=1) == 0, ZERO_CATCH)


def _dates(columns: _Columns, roles: Mapping[str, Role], indices: pd.DataFrame) -> pd.DataFrame:
    """An index that is a year's catch over its effort belongs to the middle of that year."""
    return pd.DataFrame(
        {name: columns.dates[name] if name in roles else 0.5 for name in indices}, indices.index
    )


def from_tables(
    catch: Path,
    index: Path | None,
    folder: Path,
    title: str,
    decimal: Any = None,
    errors: Path | None = None,
    stated_roles: Sequence[str] = (),
    sheets: Mapping[str, str | None] = {},
    depletion: KnownDepletion | None = None,
    kind: str = "production",
    has_prior: bool = False,
) -> list[str]:
    """A production model, from one table with a `catch` column or from several tables.

    `sheets` may name one for "catch", "index" and "errors". Without a file of its own, a sheet is
    in the catch's workbook. If the model `has_prior` on its status already, it needs no index.
    """
    is_spict = look_up("kind", kind, {"production": False, "spict": True}, "--from-tables")
    columns = _read({CATCH: catch, INDEX: index, "errors": errors}, sheets, decimal, is_spict)
    first = columns.tables[CATCH]
    roles = _roles(columns, stated_roles)
    if not (fleets := [name for name, role in roles.items() if role.kind == CATCH]):
        raise first.fail(
            "no column is named 'catch'. Rename it, name it with --role 'COLUMN=catch', or give "
            "the index apart with --index FILE."
        )
    indices, cvs = _indices(columns, roles)
    if indices.empty and (is_spict or not (depletion or has_prior)):
        raise first.fail(
            "there is no index of abundance. Add its column, or give --index FILE. To fit the "
            "catch alone, give what you know of the stock as --depletion YEAR=LOW,HIGH"
            + (", and leave out --kind spict." if is_spict else ".")
        )
    # Refused here, so that the message names the user's file and not the copy.
    catches = Table(columns.frame[fleets].dropna(how="all"), first.source, first.lines)
    if is_spict:
        _check_for_spict(columns, catches)
        total = catches.frame.sum(axis=1).rename(fleets[0] if len(fleets) == 1 else "")
        dates = _dates(columns, roles, indices)
        factors = {name: sd_factors(cvs[f"{name}_cv"]) for name in indices if f"{name}_cv" in cvs}
        factors |= columns.sd_factors
        notes = write_spict(folder, title, total, indices, dates, factors, depletion)
    else:
        _check_for_production(columns, roles, catches)
        notes = write_production(folder, title, catches, indices, cvs, depletion)
    return [
        f"Read: {', '.join(table.source for table in columns.tables.values())}.",
        "The columns are read as follows. --role 'COLUMN=ROLE' changes one.",
        *(f"  {name}: {role}" for name, role in roles.items()),
        *([f"The catch is the sum of {' and '.join(fleets)}."] if len(fleets) > 1 else []),
        *notes,
    ]
