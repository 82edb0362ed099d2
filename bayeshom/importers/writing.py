"""What the importers share: writing a model.toml, its tables and its priors."""

import re
import shutil
import tomllib
from collections.abc import Container, Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from bayeshom.assessments.kinds import kind_named
from bayeshom.errors import InputError
from bayeshom.io.data_files import read_sources
from bayeshom.io.folder import BUNDLED, MODEL_FORMAT, ModelFolder
from bayeshom.io.prior_files import PRIOR_FORMAT, PriorFiles
from bayeshom.io.table import ALL_YEARS, Table
from bayeshom.io.text import read_text
from bayeshom.modelling.definition import Definition
from bayeshom.priors.files import PriorSet, load_priors


def copy_files(source: Path, target: Path) -> None:
    """Contents only: an installed package's files may be read-only."""
    for file in (
        [source] if source.is_file() else sorted(p for p in source.rglob("*") if p.is_file())
    ):
        destination = target / file.relative_to(source)
        destination.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, destination)


def free_name(name: str, taken: Container[str]) -> str:
    """A fleet's name as a fit can hold it, and as no other has it."""
    name = re.sub(r"/|::", "_", name)
    while name in taken:
        name += "_2"
    return name


def _as_toml(content: dict[str, Any]) -> str:
    """With each list of single values on one line."""

    def joined(found: re.Match[str]) -> str:
        return f"[{' '.join(line.strip() for line in found[1].splitlines()).removesuffix(',')}]"

    return re.sub(r'\[\n((?: +[-"\d].*,\n)+)\]', joined, tomli_w.dumps(content))


def _with_one_reading(value: float) -> str:
    """1.234 could be read as 1234, and 1.2340 cannot."""
    text = str(float(value))
    return f"{text}0" if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text) else text


def write_table(
    folder: Path, name: str, table: Table, file: str = "", taken: Path | None = None
) -> str:
    """Gives its file's name, which by default is one that neither folder has."""
    stem = re.sub(r"[^\w-]", "_", name, flags=re.A)
    files = (f"{stem}_{number}.csv" if number > 1 else f"{stem}.csv" for number in count(1))
    file = file or next(
        f for f in files if not any((p / f).exists() for p in (folder, taken or folder))
    )
    table.frame.to_csv(
        folder / file,
        index=ALL_YEARS not in table.frame.index,
        lineterminator="\n",
        float_format=_with_one_reading,
    )
    return file


def write_model(folder: Path, settings: dict[str, Any], tables: dict[str, Table]) -> None:
    for name, table in tables.items():
        settings.setdefault("data", {})[name] = write_table(folder, name, table)
    (folder / "model.toml").write_text(
        _as_toml({"format": MODEL_FORMAT, **settings}), encoding="utf-8"
    )


def write_prior_set(folder: Path, name: str, description: str, entries: Mapping[str, Any]) -> None:
    content = {"format": PRIOR_FORMAT, **entries, "description": description}
    (folder / "priors").mkdir(exist_ok=True)
    (folder / "priors" / f"{name}.toml").write_text(_as_toml(content), encoding="utf-8")


def write_priors(
    folder: Path,
    model: str,
    changes: dict[str, dict[str, Any]],
    variant: str | None = None,
    kept_variants: Mapping[str, str] | None = None,
    dropped: Container[str] = (),
) -> None:
    """A bundled model's two sets, with one variant's entries and the changes for each set.

    `kept_variants` gives those that stay variants their new names.
    """
    for name in ("default", "published"):
        entries = tomllib.loads(read_text(BUNDLED / "priors" / model / f"{name}.toml"))
        variants = entries.pop("variants", {})
        entries = {key: entry for key, entry in entries.items() if key not in dropped}
        own = dict(changes.get(name, {}))
        of_variants = own.pop("variants", {})
        entries |= variants.get(variant, {}) | own
        names = kept_variants or {}
        if kept := {names[key]: each for key, each in variants.items() if key in names}:
            entries["variants"] = {
                key: each | of_variants.get(key, {}) for key, each in kept.items()
            }
        about = f"Taken from the {name} priors of {model}; review them for this stock"
        write_prior_set(folder, name, about, entries)


def fbar_ages(ages: np.ndarray, given: tuple[int, int] | None, notes: list[str]) -> list[int]:
    if given is None:
        given = (int(ages[min(len(ages) // 5, 2)]), int(ages[-2]))
        notes.append(
            f"Mean F is taken over ages {given[0]}-{given[1]}. Change fbar_ages in "
            "model.toml, or give --fbar."
        )
    if not ages[0] <= given[0] <= given[1] <= ages[-1]:
        raise InputError(
            f"The ages of mean F, {given[0]}-{given[1]}, must lie within those of the catch, "
            f"{ages[0]}-{ages[-1]}. Give --fbar."
        )
    return list(given)


def with_catch_weights(numbers: Table, weights: Table, notes: list[str]) -> Table:
    """Where nothing was caught, nothing was weighed: the age's mean weight stands in."""
    frame = weights.frame
    unweighed = frame.isna() & ~numbers.frame.reindex_like(frame).gt(0)
    if count := int(unweighed.sum().sum()):
        notes.append(
            f"{count} missing catch weights, of zero or missing catches, take the age's mean."
        )
    filled = frame.mask(unweighed, frame.mean().fillna(0), axis=1)
    return Table(filled, weights.source, weights.lines)


def read_back(folder: Path, priors: str = "", where: str = "") -> Definition:
    """The model that a folder holds, with that set of priors or none."""
    opened = ModelFolder.open(folder)
    configuration = opened.configuration("base")
    where = where or str(opened.file)
    kind = kind_named(str(configuration.get("kind")), where)
    tables, _ = read_sources(configuration.get("data", {}), opened, {}, kind.sample_tables)
    bare = Definition(
        name=opened.name,
        kind=kind,
        variant="base",
        where=where,
        configuration=configuration,
        tables=tables,
        priors=PriorSet(""),
    )
    if not priors:
        return bare
    files = PriorFiles.read(opened.priors_folder)
    return replace(bare, priors=load_priors(priors, files, "base", bare.parameter_set.uses))
