"""A model folder from a JJM control file and its data."""

from pathlib import Path
from statistics import mode
from typing import Any

import numpy as np

from bayeshom.importers.writing import copy_files, fbar_ages, write_model, write_priors
from bayeshom.io.folder import BUNDLED, ModelFolder
from bayeshom.io.jjm import TONNES_IN_KT, ZERO_CATCH_IN_KT, JjmControl, read_jjm_control
from bayeshom.io.ranges import as_text

_REASON = {"reason": "The control file"}


def _usual_sd(control: JjmControl, name: str) -> float:
    """Of a gear's steps. The fleets share one, so that one prior can change them all."""
    gears = control.data.fleets if name in control.data.fleets else [name]
    return mode(sd for gear in gears for sd in control.selectivity[gear].steps.values())


def _own_selectivity(name: str, control: JjmControl) -> dict[str, Any]:
    own = control.selectivity[name]
    settings: dict[str, Any] = {"flat_from_age": own.flat_from_age}
    if own.steps:
        settings["random_walk"], usual = as_text(list(own.steps)), _usual_sd(control, name)
        if other := {str(year): sd / usual for year, sd in own.steps.items() if sd != usual}:
            settings["step_multipliers"] = other
    return settings


def _survey(name: str, control: JjmControl) -> dict[str, Any]:
    index = control.indices[name]
    settings = dict[str, Any]()
    settings["timing"] = control.data.survey_timing[name]
    if index.steps:
        settings["catchability_steps"] = as_text(list(index.steps))
    if index.borrows:
        return settings | {"selectivity_of": index.borrows}
    return settings | _own_selectivity(name, control) | {"catchability_ages": list(index.ages)}


def _priors(control: JjmControl) -> dict[str, dict[str, Any]]:
    def fixed(value: float) -> dict[str, Any]:
        return {"fixed": value, **_REASON}

    both = {"steepness": fixed(control.steepness)}
    if any(control.selectivity[name].steps for name in control.data.fleets):
        both["fleet_step_sd"] = fixed(_usual_sd(control, control.data.fleets[0]))
    published = dict(of_admb := {"sigma_recruitment": fixed(control.sigma_recruitment)})
    for name, own in control.selectivity.items():
        both |= {
            f"curvature_sd_{name}": fixed(own.curvature_sd),
            f"dome_sd_{name}": fixed(own.dome_sd),
        }
        if own.steps and name not in control.data.fleets:
            both[f"step_sd_{name}"] = fixed(_usual_sd(control, name))
    for name, index in control.indices.items():
        median = index.catchability.value / TONNES_IN_KT
        sigma = index.catchability.spread
        published[f"q_{name}"] = {
            "distribution": "LogNormal",
            "median": median,
            "sigma": sigma,
        } | _REASON
        if sds := list(index.steps.values()):
            spread = sds if len(set(sds)) > 1 else sds[0]
            both[f"q_step_{name}"] = {"distribution": "Normal", "mu": 0, "sigma": spread} | _REASON
    return {"default": both | {"variants": {"admb": of_admb}}, "published": both | published}


def from_jjm(path: Path, folder: Path, title: str, fbar: tuple[int, int] | None) -> list[str]:
    control = read_jjm_control(path)
    bundled = ModelFolder.open(BUNDLED / "models/jack-mackerel")
    data = control.data
    longest, rate, first_length, cv = control.growth
    copy_files(control.data_file, folder / "jjm.dat")
    copy_files(path, folder / "jjm.ctl")
    ages = (int(data.ages[0]), int(data.ages[-1]))
    own = {"projection_years": control.projection_years, "spawning_time": data.spawning_time}
    settings = {
        "kind": "amish",
        "title": title,
        "ages": list(ages),
        "fbar_ages": fbar_ages(data.ages, fbar or ages, []),
        "natural_mortality": control.natural_mortality,
        "stock_weight": "population_weight",
        "f_before_spawning": data.spawning_time,
        "m_before_spawning": data.spawning_time,
        "curve_years": list(control.curve_years),
        **{key: bundled.content[key] for key in ("starts", "sampler")},
        "data": {"jjm": {"file": "jjm.dat", "format": "jjm"}},
        "growth": {
            "asymptotic_length": longest,
            "rate": rate,
            "origin": float(1 + np.log(1 - first_length / longest) / rate),
            "length_cv": cv,
            "all_within_bins": True,
        },
        "fleets": {name: _own_selectivity(name, control) for name in data.fleets},
        "surveys": {name: _survey(name, control) for name in control.indices},
        "variants": {
            "admb": {
                "description": "The ADMB program, term by term",
                "admb": bundled.variants["admb-2024"]["admb"] | own,
            }
        },
    }
    write_model(folder, settings, control.tables)
    gears = [*bundled.content["fleets"], *bundled.content["surveys"]]
    of_gears = {
        f"{key}_{name}" for key in ("q", "curvature_sd", "dome_sd", "step_sd") for name in gears
    }
    write_priors(folder, "jack-mackerel", _priors(control), None, {"admb-2024": "admb"}, of_gears)
    for name in ("studies", "estimated-steps.toml", "laplace.toml"):
        copy_files(bundled.priors_folder / name, folder / "priors" / name)
    return [
        "Catches are read as kt and weights as kg; results are in tonnes and thousands.",
        *(
            f"{name}: the catch of zero in {as_text(years)} is fitted as {ZERO_CATCH_IN_KT:g} kt, "
            "as ADMB's likelihood takes it. ADMB also penalises F there, so its objective differs."
            for name, years in data.zero_catches.items()
            if years
        ),
        *(
            ["Mean F is taken over all ages. Change fbar_ages in model.toml, or give --fbar."]
            if not fbar
            else []
        ),
        "`--variant admb --map` repeats the ADMB run. The default is a generative model, which "
        "estimates sigmaR.",
    ]
