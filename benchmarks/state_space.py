"""SAM on North Sea herring beside Stan and TMB, and how its cost grows with the years.

Needs BAYESHOM_DATA, with the folder sam/nsher.
"""

import shutil
import time

import numpy as np
from against_peers import against_stan, last_draws, peer, plain_density
from cmdstan import PEERS, Stan
from measure import BAYESHOM, command, gradient_seconds, median_of, row

import bayeshom as bh
from bayeshom.api.assessment import definition_of
from bayeshom.assessments.sam import keys
from bayeshom.assessments.sam.parameters import cells_of, keys_of
from bayeshom.inference.density.density import EVERYTHING, Density
from bayeshom.inference.point.objectives import Laplace
from bayeshom.inference.point.one_step import one_step_ahead
from bayeshom.inference.sampling.state_starts import around_laplace_fit
from bayeshom.io.fetch import in_data_folder


def herring(folder):
    if not (own := folder / "herring").exists():
        suite = in_data_folder("sam/nsher")
        command([*BAYESHOM, "init", "--from-lowestoft", suite, own, "--kind", "sam"])
    return own


def peer_data(definition):
    """The data, and our names for the SDs and the catchabilities. Indices count from 1."""
    settings, inputs, priors = definition.settings, definition.inputs, definition.resolved
    arrays, groups = inputs.arrays, keys.f_groups(settings, settings.fleets["fishery"])
    own = [keys_of(settings, series, arrays.__getitem__) for series in inputs.series]
    sds, qs = (
        list(filter(None, dict.fromkeys(np.hstack(n))))
        for n in zip(*((k.sd, k.q) for k in own), strict=True)
    )
    shape = arrays["natural_mortality"].shape
    cells = [
        1 + np.ravel_multi_index(cells_of(s, inputs.coords), shape, order="F")
        for s in inputs.series
    ]
    catch, *surveys = inputs.series
    data = {
        **dict(zip("YAKQS", (*shape, len(groups), len(qs), len(sds)), strict=True)),
        "group": [1 + [age in g for g in groups].index(True) for age in inputs.coords["age"]],
        "M": arrays["natural_mortality"],
        "mature_weight": arrays["maturity"] * arrays["stock_weight"],
        "f_before": arrays["f_before_spawning"],
        "m_before": arrays["m_before_spawning"],
        "fbar_ages": np.subtract(settings.fbar_ages, settings.ages[0]),
        "n_catch": len(catch.values),
        "n_index": sum(len(survey.values) for survey in surveys),
        "catch_cell": cells[0],
        "index_cell": np.hstack(cells[1:]),
        "catch_sd": [1 + sds.index(name) for name in own[0].sd],
        "index_sd": [1 + sds.index(name) for each in own[1:] for name in each.sd],
        "index_q": [1 + qs.index(name) for each in own[1:] for name in each.q],
        "log_catch": np.log(catch.values),
        "log_index": np.log(np.hstack([survey.values for survey in surveys])),
        "timing": [settings.surveys[s.name].timing for s in surveys for _ in s.values],
        "q_mu": [priors[name].values["mu"] for name in qs],
        "first_n_mu": priors["initial_numbers"].values["mu"],
        "first_f_mu": priors["initial_f_fishery"].values["mu"],
    }
    return data, sds, qs


def states(values):
    return {
        "n": np.vstack([np.log(values["initial_numbers"]), values["log_numbers"]]),
        "f": np.vstack([np.log(values["initial_f_fishery"]), values["log_f_fishery"]]),
    }


def sam(folder, repeats):
    model = bh.load(herring(folder))
    data, sds, qs = peer_data(definition_of(model))
    names = {"sigma_f": "sigma_f_fishery", "rho": "f_correlation_fishery"}
    scalars = {n: n for n in ("sigma_recruitment", "sigma_survival")} | names

    def start(draw):
        vectors = {
            "log_q": np.log([draw[n] for n in qs]),
            "sigma": np.array([draw[n] for n in sds]),
        }
        return states(draw) | vectors | {name: draw[ours] for name, ours in scalars.items()}

    stan, draws = (
        Stan("Herring", "sam.stan", data, folder),
        last_draws(model.sample(progress=False)),
    )
    stan.require_density(map(start, draws), plain_density(model, draws))
    against_stan(
        stan,
        model,
        start,
        ["diagonal"],  # a dense metric cannot be learnt for 1,190 parameters
        repeats,
        names | {f"sigma[{number}]": name for number, name in enumerate(sds, 1)},
        "20 or more",
        # Stan's worst ESS is taken over these alone, which can only flatter it.
        reported=[*scalars, "sigma", "log_q"],
        adapt_delta=0.8,
    )


def laplace(folder, repeats):
    """TMB starts where we do. Both record their tape anew, and neither compiles."""
    model = bh.load(herring(folder))
    definition = definition_of(model)
    data, sds, qs = peer_data(definition)
    first = {name: parameter.start for name, parameter in definition.parameters.items()}
    processes = ("sigma_recruitment", "sigma_survival", "sigma_f_fishery")
    vectors = {"log_q": qs, "log_sigma": sds, "log_process": processes}
    init = states(first) | {key: np.log([first[n] for n in own]) for key, own in vectors.items()}
    init["free_rho"] = np.arctanh(first["f_correlation_fishery"])
    shutil.copy(PEERS / "sam_tmb.cpp", folder)
    job = {"action": "laplace_tmb", "file": "sam_tmb.cpp", "data": data, "init": init}
    results, fit = [peer(folder, **job) for _ in range(repeats)], model.map(starts=1)
    if abs(fit.run["objective"] - results[0]["objective"]) > 0.01:
        raise SystemExit(
            f"The objectives differ: {fit.run['objective']}, {results[0]['objective']}"
        )

    def seconds(_):
        began = time.perf_counter()
        model.map(starts=1)
        return time.perf_counter() - began

    ours, theirs = median_of(repeats, seconds), np.median([r["seconds"] for r in results])
    row(
        "Herring: seconds for a Laplace fit with errors; TMB",
        ours,
        theirs,
        ours / theirs,
        "1 or less",
    )


def longer(model, times):
    """Herring's tables repeated, forwards and backwards by turns so that they join."""
    tables = {}
    for name, table in definition_of(model).tables.items():
        frame = table.frame.reindex(range(1947, 2015))
        frame = frame.iloc[np.hstack([np.arange(68)[:: (-1) ** turn] for turn in range(times)])]
        tables[name] = frame.set_axis(1000 + np.arange(len(frame))).rename_axis("year")
    return tables


def _residual_seconds(density, point):
    values = {name: own[0] for name, own in density.values(point, list(density.slices)).items()}
    began = time.perf_counter()
    one_step_ahead(density.definition, values)
    return time.perf_counter() - began


def sam_scaling(folder, repeats):
    path, costs = herring(folder), []
    for times in (10, 1):
        density = Density(definition_of(bh.load(path, data=longer(bh.load(path), times))))
        starts = around_laplace_fit(density, EVERYTHING, 1, np.random.default_rng(0), True)
        objective, point = Laplace(density), starts.plain_points(0 * density.start)

        def measure(_, starts=starts, objective=objective, point=point):
            others = objective.integrated.begin(point)
            return (
                1e6 * gradient_seconds(starts.density, starts.points[0], 500),
                1e3 * gradient_seconds(objective.integrated, others, 50),
                _residual_seconds(objective.density, point),
            )

        costs.append(median_of(repeats, measure))
    for what, (more, usual) in zip(
        ("µs per gradient", "ms per Laplace gradient", "seconds for one-step residuals"),
        np.transpose(costs),
        strict=True,
    ):
        row(f"Ten times the years (herring): {what}", more, usual, more / usual, "12 or less")
    fit = [*BAYESHOM, "fit", path, "--out", folder / "fit", "--force", "--seed"]
    seconds, memory = median_of(repeats, lambda seed: command([*fit, seed]))
    row("Herring: seconds for the whole default fit", seconds)
    row("Herring: its peak MB", memory, target="1,500 or less")
