"""Jack mackerel's posterior beside Stan's. Needs `bayeshom fetch jack-mackerel`."""

import numpy as np
from against_peers import compare, last_draws, plain_density, whitening_of
from cmdstan import CHAINS, Stan

import bayeshom as bh
from bayeshom.api.assessment import definition_of
from bayeshom.api.fit import result_of
from bayeshom.population.selectivity import step_shapes

WARM_UP, DRAWS = 75, 300
ACCEPT = 0.99  # it diverges at 0.8 and at 0.95


def own_gears(settings):
    return [*settings.fleets, *(n for n, s in settings.surveys.items() if not s.selectivity_of)]


def shapes_of(definition, name):
    count = len(definition.inputs.coords[f"{name}_coefficient_age"])
    column = np.minimum(np.arange(len(definition.inputs.coords["age"])), count - 1)
    return (*step_shapes(column), column)


def gear_data(definition, name):
    settings, arrays = definition.settings, definition.inputs.arrays
    shapes, roughness, column = shapes_of(definition, name)
    years, ages = arrays["stock_weight"].shape
    curvature, dome, step = (
        float(definition.resolved[f"{what}_sd_{name}"].values["value"])
        for what in ("curvature", "dome", "step")
    )
    sds = (1 / (step * arrays[f"{name}_step_multiplier"]) ** 2 + roughness / curvature**2) ** -0.5
    first, last = (
        settings.surveys[name].catchability_ages if name in settings.surveys else (1, ages)
    )
    return {
        "K": len(shapes) + 1,
        "steps": len(sds),
        "period": arrays[f"{name}_block_of_year"] + 1,
        "mean_from": first,
        "mean_to": last,
        "curvature_sd": curvature,
        "dome_sd": dome,
        "shapes": np.pad(shapes[:, column], [(0, ages - len(shapes)), (0, 0)]),
        "step_sd": np.pad(sds, [(0, years - len(sds)), (0, ages - len(shapes))]),
    }


def peer_data(definition):
    settings, inputs, priors = definition.settings, definition.inputs, definition.resolved
    arrays, years, own = inputs.arrays, inputs.coords["year"], own_gears(settings)
    series, gears = {s.name: s for s in inputs.series}, [*settings.fleets, *settings.surveys]

    def by_year(name, values):
        full = np.zeros((len(years), *np.shape(values)[1:]))
        full[series[name].years - years[0]] = values
        return full

    def counts(name):
        if name not in series:
            return 0 * arrays["stock_weight"]
        return by_year(name, series[name].values * series[name].sample_size[:, None])

    totals = {n: f"{n}_{'catch' if n in settings.fleets else 'index'}" for n in gears}
    steps = [(n, year) for n in gears for year in inputs.coords.get(f"{n}_q_year", ())]
    each, key = [gear_data(definition, name) for name in own], arrays["FarNorth_length_key"].T
    sizes = (
        len(years),
        *key.shape,
        len(settings.fleets),
        len(own),
        len(settings.surveys),
        len(steps),
    )
    return {
        **dict(zip("YALGOIQ", sizes, strict=True)),
        **{name: np.array([gear[name] for gear in each]) for name in each[0]},
        "M": settings.natural_mortality,
        "spawning": settings.m_before_spawning,
        "steepness": float(priors["steepness"].values["value"]),
        "mature_weight": (arrays["stock_weight"] * arrays["maturity"])[0],
        "on_curve": arrays["is_on_curve"].astype(int),
        "weight": [arrays[f"{name}_weight"] for name in gears],
        "counts": [counts(f"{name}_ages") for name in gears],
        "length_counts": counts("FarNorth_lengths"),
        "length_fleet": gears.index("FarNorth") + 1,
        "key": key,
        "log_observed": [by_year(s, np.log(series[s].values)) for s in totals.values()],
        "precision_root": [
            by_year(s, np.log1p(arrays[f"{n}_cv"] ** 2) ** -0.5) for n, s in totals.items()
        ],
        "source": [own.index(s.selectivity_of or n) + 1 for n, s in settings.surveys.items()],
        "timing": [survey.timing for survey in settings.surveys.values()],
        "past_step": [
            np.transpose([1 * (years >= y) * (n == name) for n, y in steps])
            for name in settings.surveys
        ],
        "recruitment_mu": float(priors["unfished_recruitment"].values["mu"]),
        "q_mu": [float(priors[f"q_{name}"].values["mu"]) for name in settings.surveys],
    }


def as_stan_has_them(definition, draws):
    settings, early = definition.settings, len(definition.inputs.coords["age"]) - 1
    names = ("unfished_recruitment", "mean_recruitment", "sigma_recruitment")
    parts = [np.log(draws[name]) for name in names]
    parts += [
        parts[1][:, None] + draws["recruitment_deviation"][:, :early],
        np.log(draws["recruitment"]),
    ]
    for name in own_gears(settings):
        first = draws[f"log_selectivity_{name}"] @ shapes_of(definition, name)[0].T
        parts += [first, draws[f"selectivity_shock_{name}"]]
    for name in settings.fleets:
        mean = np.log(draws[f"mean_f_{name}"])
        parts += [mean, mean[:, None] + draws[f"f_deviation_{name}"]]
    parts += [np.log(draws[f"q_{name}"]) for name in settings.surveys]
    parts += [draws[f"q_step_{name}"] for name in settings.surveys if f"q_step_{name}" in draws]
    return np.hstack([part.reshape(len(part), -1) for part in parts])


def jjm(folder, repeats):
    """Stan is whitened by all of our draws, whose time is not counted against it."""
    model, name = bh.load("jack-mackerel"), "Jack mackerel"
    definition = definition_of(model)
    fits = [model.sample(seed=seed, progress=False) for seed in range(1, repeats + 1)]
    ours = {fit: as_stan_has_them(definition, result_of(fit).draws) for fit in fits}
    whitening = whitening_of(np.concatenate(list(ours.values())))
    centre, spread = whitening
    data = peer_data(definition) | {"P": len(centre), "centre": centre, "spread": spread}
    stan, ours = (
        Stan(name, "jjm.stan", data, folder),
        {f: np.split(d, CHAINS) for f, d in ours.items()},
    )

    def ends(fit):
        return [{"z": whitening.white(chain[-1])} for chain in ours[fit]]

    def run(seed, fit):
        length = {"iter_warmup": WARM_UP, "iter_sampling": DRAWS}
        result = stan.sample(["z"], ACCEPT, metric="unit_e", seed=seed, inits=ends(fit), **length)
        plain = whitening.plain(np.stack(list(result["draws"].values()), axis=-1))
        return result | {"draws": dict(enumerate(np.moveaxis(plain, -1, 0)))}

    def own(fit, column):
        return np.array([chain[:, column] for chain in ours[fit]])

    stan.require_density(ends(fits[0]), plain_density(model, last_draws(fits[0])))
    compare(name, model, {"Stan, whitened": run}, repeats, own, "20 or more", fits)
