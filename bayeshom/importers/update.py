"""Next year's data in a model folder that keeps its settings and priors."""

import json
import shutil
from collections.abc import Iterator, Mapping, MutableMapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import tomlkit

from bayeshom.errors import InputError, refuse_options, unknown
from bayeshom.importers.lowestoft import from_lowestoft
from bayeshom.importers.saved_sam import from_sam
from bayeshom.importers.tables import from_tables
from bayeshom.importers.writing import copy_files, read_back, write_table
from bayeshom.io.changed_cells import COLUMNS, changed_cells
from bayeshom.io.folder import ModelFolder
from bayeshom.io.output import staged, write_csv
from bayeshom.io.ranges import as_text
from bayeshom.io.table import Table, label
from bayeshom.io.text import merge, read_text
from bayeshom.modelling.definition import Definition
from bayeshom.modelling.stated_forecast import years_later

LIST = "changed_cells.csv"
_OF_TABLES = ("production", "spict")


def _from_tables(source: Path, index: Path | None, folder: Path, old: Definition) -> None:
    kind = old.header.kind
    try:
        from_tables(source, index, folder, old.name, kind=kind, has_prior=old.is_catch_only)
    except InputError as error:
        raise InputError(
            f"{error} Of init's options, update has only --index. If you need another, make a new "
            "folder with init, and update from that."
        ) from None


def _imported(source: Path, index: Path | None, old: Definition) -> Definition:
    """As `init` would make a model of it."""
    kind = old.header.kind
    is_folder = (source / "model.toml").is_file()
    if is_folder or kind not in _OF_TABLES:
        refuse_options({"--index": index}, "it goes with a production model's table of catches")
    if is_folder:
        return read_back(source)
    fbar = getattr(old.settings, "fbar_ages", None)
    with TemporaryDirectory() as name:
        folder = Path(name)
        if kind == "sam":
            from_sam(source, folder, old.name, fbar)
        elif kind in ("amish", "vpa"):
            from_lowestoft(source, folder, old.name, fbar, kind)
        elif kind in _OF_TABLES:
            _from_tables(source, index, folder, old)
        else:
            raise InputError(
                f"{source}: for a model of the kind {kind}, give a model folder. If you have a "
                "run's own files, make one from them with init."
            )
        return read_back(folder, where=str(source))


def _renamed(tables: Mapping[str, Table], matches: Mapping[str, str]) -> dict[str, Table]:
    """Each match is the model's name for a fleet, survey or table, and the new data's."""
    renamed = dict(tables)
    for own, theirs in matches.items():
        if not (names := [n for n in tables if n == theirs or n.startswith(f"{theirs}_")]):
            raise unknown("table or series", theirs, tables, "--match")
        for name in names:
            renamed[own + name.removeprefix(theirs)] = renamed.pop(name)
    return renamed


def _matched(
    old: Mapping[str, Table], new: Mapping[str, Table], notes: list[str]
) -> dict[str, Table]:
    """The new tables under the model's own names."""
    by_label = {label(name): name for name in new}
    pairs = {name: by_label[label(name)] for name in old if label(name) in by_label}
    kept = [name for name in old if name not in pairs]
    unused = [name for name in new if name not in pairs.values()]
    for own in kept:
        for theirs in (n for n in unused if n.rpartition("_")[2] == own.rpartition("_")[2]):
            raise InputError(
                f"The new data have no table '{own}', but have '{theirs}'. If that is the same "
                f"series, give --match '{own}={theirs}'. If not, take one of them out first."
            )
    if kept:
        notes.append(f"Warning: the new data lack {', '.join(kept)}, so the earlier ones stay.")
    if unused:
        notes.append(f"Not used, as the model has no such table: {', '.join(unused)}.")
    return {own: replace(new[theirs], spare=old[own].spare) for own, theirs in pairs.items()}


def _last_catch(definition: Definition) -> int:
    inputs = definition.inputs
    return max(year for year in inputs.coords["year"].tolist() if year not in inputs.unknown_catch)


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _other_settings(old: Definition, new: Definition) -> list[str]:
    """Only a run of SAM's brings settings of its own."""
    if not old.header.kind == new.header.kind == "sam":
        return []
    ours, theirs = (dict(_flat(model.settings.model_dump())) for model in (old, new))
    differing = [key for key in ours if key in theirs and ours[key] != theirs[key]]
    return (
        [f"The new run differs in {', '.join(differing)}. Your settings stay."] if differing else []
    )


def _set(document: MutableMapping[str, Any], changes: Mapping[str, Any]) -> None:
    for key, value in changes.items():
        if isinstance(value, Mapping) and key in document:
            _set(document[key], value)
        else:
            document[key] = value


def _moved_on(document: Any, old: Definition, years: int) -> list[str]:
    """What is stated in years follows the data."""
    notes = []
    stated = old.header.forecast
    later = years_later(stated, years)
    for key in (key for key in stated if stated[key] != later.get(key)):
        if key in later:
            document["forecast"][key] = _inline(later[key])
            notes.append(f"[forecast] {key} is now {json.dumps(later[key])}.")
        else:
            del document["forecast"][key]
            notes.append(
                f"[forecast] {key} was for the last advice, and is removed. State it anew."
            )
    if years and old.kind.later and (changes := old.kind.later(old.settings, old.inputs, years)):
        _set(document, changes)
        notes += [f"{key} is now {value}." for key, value in _flat(changes)]
    return notes


def _inline(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    table = tomlkit.inline_table()
    table.update(value)
    return table


def _summary(cells: pd.DataFrame) -> Iterator[str]:
    for name, own in cells.groupby("table", sort=False):
        parts = []
        for change, rows in own.groupby("change"):
            years = sorted(year for year in set(rows.year) if year != "all")
            parts.append(f"{len(rows)} {change} in {as_text(years) if years else 'all years'}")
            if (
                change == "revised"
                and (sizes := (rows.now / rows.earlier - 1)[rows.earlier != 0]).size
            ):
                parts[-1] += f", by up to {sizes.abs().max():.1%}"
        yield f"{name}: {'; '.join(parts)}."


def _keep_copy(opened: ModelFolder, scratch: Path, last_year: int) -> str:
    """Of the model as it was, which can still be fitted."""
    names = (f"until-{last_year}" + (f"-{n}" if n > 1 else "") for n in count(1))
    name = next(name for name in names if not (opened.path / name).exists())
    (copy := scratch / name).mkdir()
    for path in opened.path.iterdir():
        if path.is_file():
            shutil.copyfile(path, copy / path.name)
    for variant in opened.variants:
        for entry in opened.configuration(variant).get("data", {}).values():
            file = opened.path / (entry["file"] if isinstance(entry, Mapping) else entry)
            if file.is_file() and file.resolve().is_relative_to(opened.path.resolve()):
                target = copy / file.resolve().relative_to(opened.path.resolve())
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, target)
    if (opened.path / "priors").is_dir():
        copy_files(opened.path / "priors", copy / "priors")
    return name


def _write_tables(document: Any, tables: Mapping[str, Table], folder: Path, scratch: Path) -> None:
    """A plain CSV file in the folder is replaced. Any other source gives way to one."""
    entries = document["data"]
    shared = [entry["file"] if isinstance(entry, Mapping) else entry for entry in entries.values()]
    for name, table in tables.items():
        entry = entries.get(name)
        is_plain = isinstance(entry, str) and entry == Path(entry).name and entry.endswith(".csv")
        if is_plain and shared.count(entry) == 1:
            write_table(scratch, name, table, file=str(entry))
        else:
            file = write_table(scratch, name, table, taken=folder)
            entries[name] = (
                _inline({"file": file, "spare": list(table.spare)}) if table.spare else file
            )


def update(
    folder: Path, source: Path, matches: Mapping[str, str], index: Path | None = None
) -> list[str]:
    opened = ModelFolder.open(folder)
    if opened.is_bundled:
        raise InputError(f"{folder} is a bundled model. Update a copy made by `bayeshom init`.")
    if not source.exists():
        raise InputError(f"{source}: there is no such file or folder. Check the path.")
    old = read_back(opened.path, "default")
    if old.settings.last_year is not None:
        raise InputError(f"{opened.file}: last_year would hide the new data. Remove it first.")
    theirs = _imported(source, index, old)
    notes: list[str] = []
    tables = _matched(old.tables, _renamed(theirs.tables, matches), notes)
    changed = {name: changed_cells(name, old.tables[name], table) for name, table in tables.items()}
    changed = {name: cells for name, cells in changed.items() if len(cells)}
    if not changed:
        return [*notes, f"{source} has the same data as {folder}, so nothing was changed."]

    sourced = {name: replace(tables[name], source=f"{source}, {name}") for name in changed}
    new = replace(old, tables={**old.tables, **sourced})
    if old.kind.later and (more := _last_catch(theirs) - _last_catch(old)) > 0:
        later = old.kind.later(old.settings, old.inputs, more)
        new = replace(new, configuration=merge(old.configuration, later))
    years = _last_catch(new) - _last_catch(old)
    if years < 0:
        raise InputError(
            f"{source}: its catch ends in {_last_catch(new)}, before the model's. Give newer data."
        )
    new.check()
    document = tomlkit.parse(read_text(opened.file))
    notes += _moved_on(document, old, years) + _other_settings(old, theirs)
    notes += [f"Not imported from the new run: {text}" for text in theirs.header.unsettled.values()]
    document.pop("saved_fit", None)
    if theirs.header.saved_fit:
        document["saved_fit"] = theirs.header.saved_fit.model_dump(exclude_none=True)

    cells = pd.concat(changed.values())[COLUMNS]
    with staged(opened.path, force=True) as scratch:
        copy = _keep_copy(opened, scratch, _last_catch(old))
        _write_tables(document, sourced, opened.path, scratch)
        (scratch / "model.toml").write_text(tomlkit.dumps(document), encoding="utf-8")
        write_csv(scratch / LIST, cells)
    return [
        f"The catch now runs to {_last_catch(new)}. The cells that changed:",
        *_summary(cells),
        *notes,
        f"Each cell is listed in {folder / LIST}, and the model as it was is in {folder / copy}.",
    ]
