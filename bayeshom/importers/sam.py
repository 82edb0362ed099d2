"""A state-space model from a Lowestoft suite, with any configuration and tag files of SAM's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.assessments.catch_at_age import BiologySettings
from bayeshom.errors import InputError
from bayeshom.importers import sam_unsettled
from bayeshom.importers.sam_settings import Translation
from bayeshom.importers.sam_tags import read_tag_files
from bayeshom.importers.writing import free_name, write_model, write_priors
from bayeshom.io.lowestoft import read_quantity
from bayeshom.io.lowestoft_suite import Suite
from bayeshom.io.sam_config import Entry
from bayeshom.io.table import ALL_YEARS, Table, label

# The sampler's coordinates are nearly normal from the start, so it has little to learn.
_SAMPLER = {"tune": 200, "target_accept": 0.85}
_DEFAULTS = (
    "No configuration was found, so SAM's defaults apply; --config FILE names one. Recruitment is "
    "a random walk. So is F at each age that is caught, with correlated steps, and with one F for "
    "the two oldest. A survey's catchability is by age in the same way. Each fleet has one SD, and "
    "independent errors."
)


def _span(entries: Mapping[str, Entry], name: str, count: int) -> list[int]:
    entry = entries.get(name)
    if entry and entry.rows and len(entry.numbers) != count:
        raise entry.fail(f"expected {count} values, found {len(entry.numbers)}. Correct it.")
    return entry.numbers if entry else []


def fbar_range(entries: Mapping[str, Entry]) -> Any:
    return tuple(_span(entries, "fbarRange", 2)) or None


def _ages(suite: Suite, entries: Mapping[str, Entry]) -> np.ndarray:
    """Those of the model.cfg, or else the catch's, with younger ones that have biology."""
    caught, known = (suite.tables[n].ages for n in ("catch_numbers", "natural_mortality"))
    seen = [f.table.ages[0] for f in suite.fleets if "index" not in f.table.frame]
    (first,) = _span(entries, "minAge", 1) or [min([caught[0], *(a for a in seen if a in known)])]
    (last,) = _span(entries, "maxAge", 1) or [caught[-1]]
    if not 0 <= first <= caught[0] or last != caught[-1]:
        raise entries["maxAge" if last != caught[-1] else "minAge"].fail(
            f"the catch has ages {caught[0]}-{caught[-1]}, and SAM neither drops nor sums ages. "
            "Make the two agree."
        )
    return np.arange(first, last + 1)


def _yearly_biology(tables: Mapping[str, Table]) -> list[str]:
    names = (name for name in tables if name in BiologySettings.model_fields)
    return [name for name in names if ALL_YEARS not in tables[name].frame.index]


def _surveys(suite: Suite, ages: np.ndarray, tables: dict[str, Table]) -> dict[str, Any]:
    """Every survey keeps its place, as the rows of a model.cfg count them."""
    surveys: dict[str, Any] = {}
    years = [tables[name].years for name in _yearly_biology(tables)]
    first = min(max((own[0] for own in years), default=0), tables["fishery_ages"].years[0])
    for fleet in suite.fleets:
        name = free_name(fleet.name, {"fishery", *surveys})
        frame = fleet.table.pooled_from(ages[-1]).frame.rename(columns=label)
        if outside := [c for c in frame if c != "index" and int(c) not in ages]:
            suite.notes.append(f"{name}: left out age {', '.join(outside)} (not in the model).")
        frame = frame.drop(columns=outside)
        # SAM counts the cells of an empty row as missing observations.
        frame = frame[frame.notna().any(axis=1) | frame.index.isin(tables["fishery_ages"].years)]
        if len(early := frame.index[frame.index < first]):
            suite.notes.append(f"{name}: left out {early[0]}-{early[-1]} (before the biology).")
        frame = frame.drop(early)
        surveys[name] = {"timing": round(float(np.mean(fleet.timing)), 9)}
        if "index" in frame:
            surveys[name]["measure"], tables[f"{name}_index"] = "ssb", Table(frame, "")
        elif len(frame.columns):
            surveys[name]["ages"] = [int(frame.columns[0]), int(frame.columns[-1])]
            tables[f"{name}_ages"] = Table(frame, "")
    return surveys


def _to_last_survey(tables: dict[str, Table], notes: list[str]) -> None:
    last = max(t.years[-1] for name, t in tables.items() if name.endswith(("_ages", "_index")))
    for name in _yearly_biology(tables):
        known = tables[name].years[-1]
        if tables["fishery_ages"].years[-1] <= known < last:
            frame = tables[name].frame.loc[:known]
            later = frame.loc[[known] * (last - known)].set_axis(np.arange(known, last) + 1)
            tables[name] = Table(pd.concat([frame, later]).rename_axis("year"), "")
            notes.append(f"A survey reaches {last}, so the {name} of {known} is carried forward.")


def _tags(
    suite: Suite, tables: dict[str, Table], taken: set[str], unsettled: dict[str, str]
) -> dict[str, Any]:
    files = [suite.others.pop(name) for name in list(suite.others) if name.casefold()[:3] == "tag"]
    if not files:
        return {}
    tables["all_tags"] = Table(rows := read_tag_files(files, suite.notes), "")
    unsettled["tags"] = (
        f"A SAM run's script chooses which rows of {' and '.join(file.name for file in files)} "
        "to use. Every row is used unless each [tags.NAME] says otherwise, by release_years, "
        "recapture_years, ages, same_year and rounded."
    )
    return {
        free_name(f"tags{kind:g}", taken): {"table": "all_tags", "type": int(kind)}
        for kind in sorted(set(rows["type"]))
    }


def _weights(
    suite: Suite, fishery: dict[str, Any], tables: dict[str, Table], are_variances: list[str]
) -> dict[str, str]:
    """Import the catch's observation weights. Gives what is unsettled about any others."""
    numbers = suite.tables["catch_numbers"]
    file = Path(numbers.source)
    if weights := sam_unsettled.catch_weights(file, numbers):
        setting = "known_variance" if "fishery" in are_variances else "relative_weight"
        fishery[setting] = f"fishery_{setting}"
        tables[f"fishery_{setting}"] = weights
        suite.notes.append(f"The @weight in {file.name} is imported as the fishery's {setting}.")
    unsettled = sam_unsettled.in_attributes(suite.read, file if weights else None)
    if are_variances and not (weights and "fishery" in are_variances):
        unsettled["known_variances"] = (
            "fixVarToWeight is on, so the run's script gave some observations known variances. "
            "They are in no file. Add them to their fleet or survey as known_variance."
        )
    return unsettled


def _outlook(config: Path | None, unsettled: Mapping[str, str]) -> list[str]:
    lines = [f"{config.name} is translated into model.toml." if config else _DEFAULTS]
    if unsettled:
        return [
            *lines,
            "The model cannot be fitted yet. Settle each of these in model.toml, then delete its "
            "line under [unsettled]:",
            *(f"- {name}: {text}" for name, text in unsettled.items()),
        ]
    return [
        *lines,
        "`fit --map` makes SAM's Laplace fit of these files, and `fit` samples the posterior "
        "under weak priors. If your R script also set weights, fixed parameters or changed the "
        "data, make the same changes in the new folder.",
    ]


def as_sam(
    suite: Suite,
    settings: dict[str, Any],
    folder: Path,
    config: Path | None,
    entries: Mapping[str, Entry],
) -> None:
    tables = dict(suite.tables)
    notes = suite.notes
    ages = _ages(suite, entries)
    tables.pop("total_catch", None)
    numbers = tables.pop("catch_numbers")
    weights = tables.pop("catch_weight")
    if "stock_weight" not in tables:
        tables["stock_weight"] = weights
        notes.append("There are no stock weights, so the catch's stand in.")

    def of_catch(table: Table) -> Table:
        """Ages that are not caught have no catch weight."""
        frame = table.frame.rename(columns=label)
        return Table(frame.reindex(columns=[str(age) for age in ages], fill_value=0.0), "")

    tables |= {"fishery_ages": numbers, "fishery_weight": of_catch(weights)}
    fishery: dict[str, Any] = {"ages": numbers.ages[[0, -1]].tolist()}
    surveys = _surveys(suite, ages, tables)
    translation = Translation(entries, ages, {"fishery": fishery, **surveys})
    if not (caught := [int(age) for age in numbers.ages if numbers.column(str(age)).any()]):
        raise numbers.fail("no catch is above zero.")
    translation.run(caught)
    for name in list(surveys):
        table = next((n for n in (f"{name}_ages", f"{name}_index") if n in tables), "")
        if not (table and (tables[table].frame > 0).any(axis=None)):
            notes.append(f"{name}: left out, as it has no value above zero.")
            del surveys[name]
            tables.pop(table, None)
        elif surveys[name].get("measure") == "ssb" and "keyBiomassTreat" not in entries:
            notes.append(f"{name} has no ages, so it is taken as an index of SSB (its measure).")
    if any(survey.get("measure") == "total-landings" for survey in surveys.values()):
        for setting, file in (("landed_weight", "lw"), ("landed_share", "lf")):
            if file not in suite.others:
                raise InputError(f"A series of total landings needs {file}.dat. Add it.")
            tables[setting] = of_catch(read_quantity(suite.others.pop(file), notes))
            fishery[setting] = setting
    _to_last_survey(tables, notes)
    unsettled = _weights(suite, fishery, tables, translation.with_known_variances)
    unsettled |= sam_unsettled.beside_the_data(suite.folder)
    tags = _tags(suite, tables, {"fishery", *surveys}, unsettled)
    settings |= {"unsettled": unsettled} if unsettled else {}
    settings |= {"compare_with_hessian": True, "ages": ages[[0, -1]].tolist()}
    settings |= {"sampler": _SAMPLER} | translation.settings
    settings |= {"fleets": {"fishery": fishery}, "surveys": surveys}
    write_model(folder, settings | ({"tags": tags} if tags else {}), tables)
    write_priors(folder, "mackerel-sam", {})
    notes += _outlook(config, unsettled)
