"""A model folder from Lowestoft files."""

import re
from pathlib import Path
from typing import Any

from bayeshom.importers.writing import fbar_ages, write_model, write_priors
from bayeshom.io.folder import BUNDLED, ModelFolder
from bayeshom.io.lowestoft import read_suite
from bayeshom.io.table import Table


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
        "fbar_ages": fbar_ages(ages, fbar, notes),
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
    write_model(folder, settings, tables)
    fished = {"distribution": "LogNormal", "median": 0.3, "sigma": 0.8, "unit": "per year"}
    changes = {
        "initial_f": fished | {"reason": "Weak: the stock was fished before the data begin"},
        "mean_f": fished | {"reason": "Weak: from light to very heavy fishing"},
    }
    write_priors(folder, "southern-amish", {"default": changes})
    (folder / "priors/published.toml").unlink()
    return [
        *notes,
        f"Age {ages[-1]} is the plus group; numbers are read as thousands and weights as kg.",
        "The files give no CVs or sample sizes. Review those in model.toml, and the priors.",
    ]
