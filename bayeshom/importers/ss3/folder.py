"""Writing a run's model folder, and checking it against the objective that the run saved."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayeshom.assessments.ss3 import KIND
from bayeshom.assessments.ss3.settings import Settings
from bayeshom.errors import InputError
from bayeshom.importers.ss3.control import Control
from bayeshom.importers.ss3.default import default_priors
from bayeshom.importers.ss3.published import constants_of, published_priors
from bayeshom.importers.ss3.run import OtherModelError, read_run, take_saved
from bayeshom.importers.ss3.settings import settings_of, tables_of
from bayeshom.importers.writing import read_back, write_model, write_prior_set
from bayeshom.io.schema import validate
from bayeshom.io.ss3.saved import Saved, read_saved
from bayeshom.io.ss3.stream import file_in
from bayeshom.io.text import merge
from bayeshom.modelling.definition import Definition
from bayeshom.modelling.identity import model_fingerprint
from bayeshom.priors.files import PriorSet

# A model's objective, and the parameters and quantities that are asked for, at given parameters.
Evaluate = Callable[[Definition, Mapping[str, Any], list[str]], tuple[float, dict[str, Any]]]
PROGRAM = "Stock Synthesis"
_AGREEMENT = 0.01
_INSIDE = 1e-13  # a value on its bound is moved in by this share of the range


def _saved_with(control: Control, folder: Path, unsettled: dict[str, str]) -> Saved | None:
    path = file_in(folder, "ss3.par", "ss.par")
    if path is None and control.starter.starts_from_saved:
        raise InputError(f"{folder}: starter.ss takes its values from ss3.par, which is not there.")
    if path is None:
        return None
    saved = read_saved(path)
    try:
        take_saved(control, saved)
    except OtherModelError as error:
        if control.starter.starts_from_saved:
            cure = "Give this model's own, or let starter.ss take the control file's values."
            raise InputError(f"{folder}: {error}. {cure}") from None
        for each in control.parameters:
            each.saved = None
        unsettled["saved_fit"] = (
            f"{error}, so it is of another model and the import could not be checked. Run "
            f"{PROGRAM} again and import again, or accept the model unchecked."
        )
        return None
    for each in control.parameters if control.starter.starts_from_saved else ():
        each.value = each.value if each.saved is None else each.saved
    return saved


def saved_parameters(control: Control, definition: Definition) -> dict[str, np.ndarray]:
    """Of the free parameters."""
    found = {each.name: each.saved for each in control.parameters}
    values = {}
    for name in (name for name in definition.free if found.get(name) is not None):
        low, high = definition.resolved[name].support
        margin = _INSIDE * (high - low) if np.isfinite(high - low) else 0.0
        values[name] = np.clip(np.asarray(found[name]), low + margin, high - margin)
    return values


def as_optimised(definition: Definition, approximate_normal: bool = False) -> Definition:
    changes = {**KIND.point_fit_defaults, "objective": {"approximate_normal": approximate_normal}}
    return replace(definition, configuration=merge(definition.configuration, changes))


def _checked(
    control: Control, saved: Saved, definition: Definition, evaluate: Evaluate, exact: float
) -> tuple[dict[str, Any], str]:
    """A table for model.toml, and what was found in words.

    The check has Stock Synthesis's approximate normal distribution. Fits have the exact one, and
    so are compared with `exact`, our objective at the saved parameters.
    """
    values = saved_parameters(control, definition)
    ours, _ = evaluate(as_optimised(definition, approximate_normal=True), values, [])
    theirs = f"the {saved.objective:.4f} in {saved.path.name}"
    if not abs(ours - saved.objective) <= _AGREEMENT:
        problem = (
            f"At the saved parameters our objective is {ours:.4f}, and not {theirs}. Either the "
            f"inputs were changed after that run, or its version of {PROGRAM} treats some option "
            "otherwise. Run it again with version 3.30.23 or later and import again, or accept the "
            "model as it is read here."
        )
        return {"unsettled": {"saved_fit": problem}}, problem
    saved_fit = {
        "program": PROGRAM,
        "objective": saved.objective,
        "ours_there": exact,
        "model": model_fingerprint(definition),
    }
    return {"saved_fit": saved_fit}, f"At the saved parameters our objective equals {theirs}."


def _stated(content: dict[str, Any], where: str) -> dict[str, Any]:
    """Without the settings that have their default values."""
    return validate(Settings, content, where).model_dump(mode="json", exclude_defaults=True)


def from_ss3(
    path: Path, folder: Path, title: str, fbar: tuple[int, int] | None, evaluate: Evaluate
) -> list[str]:
    source = path.parent if path.is_file() else path
    if not source.is_dir():
        raise InputError(f"{path}: there is no such folder. Give the one that has starter.ss.")
    control = read_run(source)
    unsettled: dict[str, str] = {}
    saved = _saved_with(control, source, unsettled)
    notes: list[str] = []
    tables = tables_of(control, source)
    content = settings_of(control, tables, fbar, notes)

    where = str(control.file.path)
    bare = Definition(
        name=title,
        kind=KIND,
        variant="base",
        where=where,
        configuration={"kind": "ss3", **_stated(content, where)},
        tables=tables,
        priors=PriorSet(""),
    )
    declared = {parameter.name: parameter for parameter in bare.inputs.parameters}
    published = published_priors(control, declared)
    content["objective"] |= constants_of(control, declared)
    content["starting_values"] = {
        each.name: each.value
        for each in control.parameters
        if "distribution" in published.get(each.name, {}) and np.ndim(each.value) == 0
    }
    settings = {"kind": "ss3", "title": title, **_stated(content, where)}
    write_model(folder, settings, tables)
    write_prior_set(folder, "published", "The control file's own priors and bounds", published)

    definition = read_back(folder, "published", where)
    definition.check()
    names = [name for name in declared if name.removeprefix("log_q_") in bare.settings.gears]
    ours, log_q = evaluate(as_optimised(definition), saved_parameters(control, definition), names)
    default, departures = default_priors(definition.settings, published, log_q)
    about = "The control file's priors, made fit for a posterior"
    write_prior_set(folder, "default", about, default)

    check, finding = _checked(control, saved, definition, evaluate, ours) if saved else ({}, "")
    write_model(folder, settings | check | ({"unsettled": unsettled} if unsettled else {}), {})
    unchecked = f"There is no .par file, so our objective is not checked against {PROGRAM}'s."
    return [
        *notes,
        finding or next(iter(unsettled.values()), unchecked),
        f"`fit --map` minimises {PROGRAM}'s own objective. The default posterior differs in having "
        f"{'; '.join(departures)}.",
    ]
