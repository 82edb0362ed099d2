"""A model folder from an AMISH control file and its data."""

from pathlib import Path
from typing import Any

from bayeshom.importers.writing import copy_files, fbar_ages, write_model, write_priors
from bayeshom.io.amish import AmishControl, read_amish_control
from bayeshom.io.folder import BUNDLED, ModelFolder

_HEAVIEST_IN_KG = 40.0  # above this, weights at age are taken to be in grams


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
            "sigma": q.spread,
            "lower": 0,
            "reason": "The control file",
        }
        published[f"q_{name}"] = normal if q.estimated else fixed(q.value)
    return {"default": both, "published": published}


def from_amish(path: Path, folder: Path, title: str, fbar: tuple[int, int] | None) -> list[str]:
    control = read_amish_control(path)
    data = control.data
    notes = list[str]()
    for file in (path, control.data_file):
        copy_files(file, folder / file.name)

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
        "fbar_ages": fbar_ages(data.ages, fbar, notes),
        "natural_mortality": control.natural_mortality,
        "stock_weight": weight,
        "weight_in_grams": grams,
        "f_before_spawning": data.spawning_time,
        "m_before_spawning": data.spawning_time,
        "curve_years": list(control.curve_years),
        "data": {"amish": {"file": control.data_file.name, "format": "amish"}},
        "sampler": ModelFolder.open(BUNDLED / "models/southern-amish").content["sampler"],
        "fleets": {name: gear(name) for name in data.fleets},
        "surveys": {
            name: gear(name)
            | {"timing": timing, "catchability_ages": list(control.catchability_ages[name])}
            for name, timing in data.survey_timing.items()
        },
        "admb": {
            "projection_years": control.projection_years,
            "spawning_time": data.spawning_time,
        },
    }
    write_model(folder, settings, {})
    write_priors(folder, "southern-amish", _amish_priors(control), "admb-2015")
    return [
        *notes,
        f"Weights are read as {'grams' if grams else 'kg'}; SSB uses the table '{weight}'.",
    ]
