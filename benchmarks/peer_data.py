"""The same data and priors as bayeshom's models have, under the names that the peers' code uses."""

import numpy as np
from scipy.linalg import helmert


def _rows(inputs, name):
    return inputs.series_named(name).years - inputs.coords["year"][0] + 1


def _mu(definition, name):
    return definition.resolved[name].values["mu"]


def cape(definition):
    inputs, arrays = definition.inputs, definition.inputs.arrays
    key, deviations = arrays["age_length_key"], inputs.coords["recruitment_year"]
    data = {
        "Y": len(inputs.coords["year"]),
        "A": len(inputs.coords["age"]),
        "first_deviation": deviations[0] - inputs.coords["year"][0] + 1,
        "n_deviations": len(deviations),
        "early": arrays["run_in_early"],
        "catches": arrays["catch"],
        "pattern": arrays["pattern"] + 1,
        "spawning_weight": arrays["stock_weight"] * arrays["maturity"],
        "mid_weight": arrays["mid_year_weight"],
        "pelagic": arrays["pelagic_selectivity"],
        "block_shares": arrays["demersal_block_shares"],
        "to_bins": key.T @ arrays["spring_lengths_bins"],
        "n": [len(series.years) for series in inputs.series],
        "dip_depth": arrays["desert_diamond_dip"],
        "capacity_mu": _mu(definition, "carrying_capacity"),
        "steepness_prior": list(definition.resolved["steepness"].values.values()),
        "q_mu": [_mu(definition, f"q_{name}") for name in ("desert_diamond", "dual_rights")],
        "peak_mu": _mu(definition, "selectivity_peak_midwater"),
        "width_mu": _mu(definition, "selectivity_width_midwater"),
    }
    for series in inputs.series:
        data[series.name.replace("midwater_lengths", "midwater_lengths_root")] = series.values
        data[f"{series.name}_row"] = _rows(inputs, series.name)
    for name in ("autumn", "spring"):
        data[f"{name}_variance"] = np.log1p(arrays[f"{name}_cv"] ** 2)
    for name, longest in (("demersal", 50), ("midwater", 60)):
        data[f"{name}_lengths"] = np.arange(10, longest + 1)
        data[f"{name}_key"] = key[9:longest]
        data[f"{name}_weight"] = (key * arrays["length_weight"][:, None])[9:longest]
    return data


CAPE_POSITIVE = [
    "sigma_recruitment",
    *(f"selectivity_{p}_{f}" for f in ("demersal", "midwater") for p in ("peak", "width")),
    *(f"q_{name}" for name in ("autumn", "spring", "desert_diamond", "dual_rights")),
    *(f"sigma_{n}" for n in ("added_autumn", "added_spring", "desert_diamond", "dual_rights")),
    "dip_desert_diamond",
    *(f"sigma_{name}_lengths" for name in ("spring", "autumn", "midwater")),
]


def cape_order(density):
    """Where each element of the vector `free` of cape.stan lies in bayeshom's own vector."""
    names = ["carrying_capacity", "steepness", *CAPE_POSITIVE, "recruitment_deviation"]
    return np.hstack([np.arange(density.start.size)[density.slices[name]] for name in names])


def amish(definition):
    inputs, arrays = definition.inputs, definition.inputs.arrays
    (fleet,), (survey,) = definition.settings.fleets, definition.settings.surveys
    rows, years = _rows(inputs, f"{survey}_index"), len(inputs.coords["year"])
    counts = {
        name: series.values * series.sample_size[:, None]
        for name, series in (
            ("catch_counts", inputs.series_named(f"{fleet}_ages")),
            ("survey_counts", inputs.series_named(f"{survey}_ages")),
        )
    }
    return counts | {
        "Y": years,
        "A": len(inputs.coords["age"]),
        "n_survey": len(rows),
        "period": arrays[f"{fleet}_block_of_year"] + 1,
        "survey_row": rows,
        "M": arrays["natural_mortality"][0],
        "mature_weight": arrays["stock_weight"] * arrays["maturity"],
        "catch_weight": arrays[f"{fleet}_weight"],
        "survey_weight": arrays[f"{survey}_weight"][rows - 1, 1:],
        "catches": inputs.series_named(f"{fleet}_catch").values,
        "catch_sd": np.sqrt(np.log1p(arrays[f"{fleet}_cv"] ** 2)),
        "index": inputs.series_named(f"{survey}_index").values,
        "index_sd": np.sqrt(np.log1p(arrays[f"{survey}_cv"] ** 2)),
        "timing": definition.settings.surveys[survey].timing,
        "f_basis": helmert(years).T,
        "fishery_basis": helmert(8).T,
        "survey_basis": helmert(7).T,
        "recruitment_mu": _mu(definition, "unfished_recruitment"),
        "q_mu": _mu(definition, f"q_{survey}"),
    }


def amish_start(draw):
    """One of bayeshom's draws, as the Stan program's parameters."""
    fleet, survey = "south_horse_mackerel", "Bottom_Trawl"
    f = draw[f"f_deviation_{fleet}"]
    early = draw["recruitment_deviation"][: -len(f)] + np.log(draw["unfished_recruitment"])
    return {name: draw[name] for name in ("unfished_recruitment", "sigma_recruitment")} | {
        "log_recruits": np.hstack([early, np.log(draw["recruitment"][: len(f)])]),
        "mean_f": draw[f"mean_f_{fleet}"],
        "q": draw[f"q_{survey}"],
        "f_free": helmert(len(f)) @ f,
        "fishery_free": helmert(8) @ draw[f"log_selectivity_{fleet}"].T,
        "survey_free": helmert(7) @ draw[f"log_selectivity_{survey}"][0],
    }


def production(definition):
    inputs, series = definition.inputs, definition.inputs.series
    return {
        "Y": len(inputs.coords["year"]),
        "J": len(series),
        "n": sum(len(s.years) for s in series),
        "catches": inputs.arrays["catch"],
        "index": np.concatenate([s.values for s in series]),
        "year": np.concatenate([_rows(inputs, s.name) for s in series]),
        "series": np.concatenate([np.full(len(s.years), j) for j, s in enumerate(series, 1)]),
        "capacity_mu": _mu(definition, "carrying_capacity"),
        "q_mu": [_mu(definition, f"q_{s.name}") for s in series],
    }


TMB_START = {
    "log_capacity": np.log(1.4e6),
    "deviation": np.zeros(31),
    "log_peak": np.full(5, np.log(27.0)),
    "log_width": np.full(5, np.log(9.0)),
    "log_q": np.log([0.6, 2e-6, 7e-6]),
    "log_dip": np.log(0.5),
    "log_sigma": np.log([0.3] * 4 + [0.12] * 3),
}
