"""New model folders: a copy of a model, or one made from a user's own files.

Each function fills a folder and returns notes on what it assumed.
"""

import re
import shutil
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from bayeshom.errors import InputError
from bayeshom.io.amish import AmishControl, read_amish_control
from bayeshom.io.folder import BUNDLED, ModelFolder
from bayeshom.io.lowestoft import read_suite
from bayeshom.io.reader import Layout, read_table
from bayeshom.io.sources import downloads
from bayeshom.io.table import ALL_YEARS, Table, label
from bayeshom.io.text import FORMAT, read_text

_HEAVIEST_IN_KG = 40.0  # above this, weights at age are taken to be in grams


def _copy(source: Path, target: Path) -> None:
    """Contents only: an installed package's files may be read-only."""
    for file in (
        [source] if source.is_file() else sorted(p for p in source.rglob("*") if p.is_file())
    ):
        destination = target / file.relative_to(source)
        destination.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, destination)


def copy_model(model: ModelFolder, folder: Path) -> list[str]:
    _copy(model.path, folder)
    _copy(model.priors_folder, folder / "priors")
    text, notes = read_text(model.file), []
    for source in downloads(model):
        try:
            _copy(source.path(model), folder / source.file)
        except InputError:
            notes.append(
                f"{source.file} has not been fetched, so model.toml still names its download."
            )
        else:  # now an ordinary file to edit
            for key, value in (("url", source.url), ("sha256", source.sha256)):
                text = re.sub(rf'^{key} = "{re.escape(str(value))}"\n', "", text, flags=re.M)
    (folder / "model.toml").write_text(text, encoding="utf-8")
    return notes


def _write_model(folder: Path, settings: dict[str, Any], tables: dict[str, Table]) -> None:
    for number, (name, table) in enumerate(tables.items(), 1):
        file = re.sub(r"[^\w-]", "_", name, flags=re.A)
        file = f"{file}_{number}.csv" if (folder / f"{file}.csv").exists() else f"{file}.csv"
        table.frame.to_csv(
            folder / file, index=ALL_YEARS not in table.frame.index, lineterminator="\n"
        )
        settings.setdefault("data", {})[name] = file
    (folder / "model.toml").write_text(
        tomli_w.dumps({"format": FORMAT, **settings}), encoding="utf-8"
    )


def _write_priors(
    folder: Path, model: str, changes: dict[str, dict[str, Any]], variant: str | None = None
) -> None:
    """A bundled model's two sets, with one variant's entries and the changes for each set."""
    (folder / "priors").mkdir()
    for name in ("default", "published"):
        entries = tomllib.loads(read_text(BUNDLED / "priors" / model / f"{name}.toml"))
        entries |= entries.pop("variants", {}).get(variant, {}) | changes.get(name, {})
        entries["description"] = (
            f"Taken from the {name} priors of {model}; review them for this stock"
        )
        (folder / "priors" / f"{name}.toml").write_text(tomli_w.dumps(entries), encoding="utf-8")


def from_tables(
    catch: Path, index: Path | None, folder: Path, title: str, decimal: Any = None
) -> list[str]:
    """A production model, from one table with a `catch` column or from two tables."""
    layout = Layout(decimal=decimal)
    table = read_table(catch, layout)
    named = [c for c in table.frame.columns if label(c).startswith(("catch", "landings", "yield"))]
    columns = list(table.frame.columns) if index else named[:1]
    if not columns:
        raise table.fail(
            "no column is named 'catch'. Rename it, or give the index apart with --index FILE."
        )
    indices = (
        read_table(index, layout)
        if index
        else Table(table.frame.drop(columns=columns), table.source, table.lines)
    )
    if indices.frame.columns.empty:
        raise table.fail("there is no index of abundance. Add its column, or give --index FILE.")
    catches = Table(table.frame[columns], table.source, table.lines)
    # Refused here, so that the message names the user's file and not the copy.
    years = catches.years
    catches.complete(years, columns)
    outside = indices.frame.notna().mul(~indices.frame.index.isin(years), axis=0)
    indices.refuse(
        outside, f"outside the catch years, {years[0]}-{years[-1]}. Remove it or extend the catch."
    )
    settings: dict[str, Any] = {
        "kind": "production",
        "title": title,
        "time": "continuous",
        "process_error": False,
    }
    if len(columns) > 1:
        settings["catch_columns"] = columns
    usual = ModelFolder.open(BUNDLED / "models/southern-schaefer").content["sampler"]
    _write_model(folder, settings | {"sampler": usual}, {"catch": catches, "indices": indices})
    _write_priors(folder, "southern-schaefer", {})
    (folder / "priors/published.toml").unlink()  # those are one paper's fixed values
    return [
        f"Catch, in tonnes: {' + '.join(columns)}. Indices: {', '.join(indices.frame.columns)}.",
        "The priors on intrinsic_growth and initial_depletion suit a long-lived pelagic fish in an "
        "old fishery. Review them in priors/default.toml.",
    ]


def _fbar(ages: np.ndarray, given: tuple[int, int] | None, notes: list[str]) -> list[int]:
    if given is None:
        given = (int(ages[min(len(ages) // 5, 2)]), int(ages[-2]))
        notes.append(
            f"Mean F is taken over ages {given[0]}-{given[1]}. Change fbar_ages in "
            "model.toml, or give --fbar."
        )
    return list(given)


def _amish_priors(control: AmishControl) -> dict[str, dict[str, Any]]:
    def fixed(value: float) -> dict[str, Any]:
        return {"fixed": value, "reason": "The control file"}

    both = {
        "steepness": fixed(control.steepness.value),
        "sigma_recruitment": fixed(control.sigma_recruitment.value),
    }
    for name, gear in control.selectivity.items():
        both |= {
            f"curvature_sd_{name}": fixed(gear.curvature_sd),
            f"dome_sd_{name}": fixed(gear.dome_sd),
        }
        both |= {f"change_sd_{name}_{year}": fixed(sd) for year, sd in gear.change_sd.items()}
    published = dict(both)
    for name, q in control.catchability.items():
        normal = {
            "distribution": "Normal",
            "mu": q.value,
            "sigma": q.cv,
            "lower": 0,
            "reason": "The control file",
        }
        published[f"q_{name}"] = normal if q.estimated else fixed(q.value)
    return {"default": both, "published": published}


def from_amish(path: Path, folder: Path, title: str, fbar: tuple[int, int] | None) -> list[str]:
    control = read_amish_control(path)
    data, notes = control.data, list[str]()
    for file in (path, control.data_file):
        _copy(file, folder / file.name)

    def gear(name: str) -> dict[str, Any]:
        selectivity = control.selectivity[name]
        return {
            "flat_from_age": selectivity.flat_from_age,
            "block_starts": list(selectivity.change_sd),
        }

    weight = f"{data.fleets[0]}_weight" if len(data.fleets) == 1 else "population_weight"
    grams = bool(data.tables[weight].frame.max().max() > _HEAVIEST_IN_KG)
    settings = {
        "kind": "amish",
        "title": title,
        "compare_with_hessian": True,
        "ages": data.ages[[0, -1]].tolist(),
        "fbar_ages": _fbar(data.ages, fbar, notes),
        "natural_mortality": control.natural_mortality,
        "stock_weight": weight,
        "weight_in_grams": grams,
        "f_before_spawning": data.spawning_time,
        "m_before_spawning": data.spawning_time,
        "data": {"amish": {"file": control.data_file.name, "format": "amish"}},
        "sampler": ModelFolder.open(BUNDLED / "models/southern-amish").content["sampler"],
        "fleets": {name: gear(name) for name in data.fleets},
        "surveys": {
            name: gear(name)
            | {"timing": timing, "catchability_ages": list(control.catchability_ages[name])}
            for name, timing in data.survey_timing.items()
        },
        "admb": {
            "curve_years": list(control.curve_years),
            "projection_years": control.projection_years,
            "spawning_time": data.spawning_time,
        },
    }
    _write_model(folder, settings, {})
    _write_priors(folder, "southern-amish", _amish_priors(control), "admb-2015")
    return [
        *notes,
        f"Weights are read as {'grams' if grams else 'kg'}; SSB uses the table '{weight}'.",
    ]


def from_lowestoft(path: Path, folder: Path, title: str, fbar: tuple[int, int] | None) -> list[str]:
    """A statistical catch-at-age model, with the oldest age as the plus group."""
    suite = read_suite(path)
    tables, notes = dict(suite.tables), suite.notes
    numbers, weights = tables.pop("catch_numbers"), tables.pop("catch_weight")
    years, ages = numbers.years, numbers.ages
    if "total_catch" in tables:
        total = tables.pop("total_catch").frame.iloc[:, 0].reindex(years).to_numpy()
    else:
        total = (numbers.complete(years, ages) * weights.complete(years, ages)).sum(axis=1)
    tables = {
        "catch": Table.of(total, years, ["fishery"], ""),
        "fishery_ages": numbers,
        "fishery_weight": weights,
    } | tables
    surveys: dict[str, Any] = {}
    for fleet in suite.fleets:
        name = re.sub(r"/|::", "_", fleet.name)
        while name in ("fishery", *surveys):
            name += "_2"
        frame = fleet.table.frame
        frame = frame[[c for c in frame.columns if c == "index" or int(c) in ages]].dropna(
            how="all"
        )
        kept = frame[frame.index.isin(years) & frame.notna().all(axis=1) & (frame.sum(axis=1) > 0)]
        if dropped := sorted(set(frame.index) - set(kept.index)):
            notes.append(
                f"{name}: left out {', '.join(map(str, dropped))} (beyond the catch, or "
                "incomplete)."
            )
        if kept.empty:
            continue
        surveys[name] = {
            "timing": fleet.timing,
            "cv": 0.1,
            "added_variance": True,
            "measure": "ssb",
        }
        if "index" not in kept.columns:
            own = [int(kept.columns[0]), int(kept.columns[-1])]
            surveys[name] |= {"measure": "numbers", "ages": own, "sample_size": 30}
        tables[f"{name}_{'index' if 'index' in kept.columns else 'ages'}"] = Table(kept, "")
    settings: dict[str, Any] = {
        "kind": "amish",
        "title": title if path.is_dir() else suite.title,
        "ages": ages[[0, -1]].tolist(),
        "fbar_ages": _fbar(ages, fbar, notes),
        "stock_weight": "stock_weight" if "stock_weight" in tables else "fishery_weight",
        **{name: name for name in ("f_before_spawning", "m_before_spawning") if name in tables},
        "sampler": ModelFolder.open(BUNDLED / "models/southern-amish").content["sampler"],
        "fleets": {
            "fishery": {
                "cv": 0.05,
                "sample_size": 100,
                "flat_from_age": int(ages[-2]),
                "block_starts": [],
            }
        },
        "surveys": surveys,
    }
    _write_model(folder, settings, tables)
    fished = {"distribution": "LogNormal", "median": 0.3, "sigma": 0.8, "unit": "per year"}
    changes = {
        "initial_f": fished | {"reason": "Weak: the stock was fished before the data begin"},
        "mean_f": fished | {"reason": "Weak: from light to very heavy fishing"},
    }
    _write_priors(folder, "southern-amish", {"default": changes})
    (folder / "priors/published.toml").unlink()
    return [
        *notes,
        f"Age {ages[-1]} is the plus group; numbers are read as thousands and weights as kg.",
        "The files give no CVs or sample sizes. Review those in model.toml, and the priors.",
    ]
