"""bayeshom beside Stan, JAGS and TMB, on the same models, data and priors."""

import json
import re
import shutil
import time
from pathlib import Path

import numpy as np
import peer_data
from arviz_stats.base import array_stats
from measure import command, gradient_seconds, median_of, row

import bayeshom as bh
from bayeshom.api.assessment import definition_of
from bayeshom.api.fit import result_of
from bayeshom.engine.cores import available_cores
from bayeshom.inference.density import EVERYTHING, Density
from bayeshom.inference.state_starts import around_laplace_fit
from bayeshom.io.output import write_json

PEERS = Path(__file__).with_name("peers")
_STAN_METRICS = {"diagonal": "diag_e", "dense": "dense_e"}
METRICS = list(_STAN_METRICS)  # those to try
AGREEMENT = 4.0  # Monte Carlo standard errors; some hundred means and SDs are compared


def peer(folder, **job):
    write_json(folder / "job.json", job | {"cores": available_cores()}, indent=None)
    _, memory = command(["Rscript", PEERS / "run.R", "job.json", "result.json"], cwd=folder)
    return json.loads((folder / "result.json").read_text()) | {"memory": memory}


def ess_per_second(result):
    return min(array_stats.ess(np.array(d)) for d in result["draws"].values()) / result["seconds"]


def check_agreement(fit, draws, names):
    """The largest difference of a mean or an SD, in Monte Carlo standard errors, and its name."""
    worst = (0.0, "")
    for label, theirs in draws.items():
        name, index = re.fullmatch(r"(\w+)(?:\[([\d,]+)\])?", label).groups()
        if (ours := names.get(label, names.get(name, name))) in fit.idata.posterior:
            ours = fit.idata.posterior[ours].to_numpy()
            pair = ours[..., int(index) - 1] if ours.ndim == 3 else ours, np.array(theirs)
            pair = [np.log(x) for x in pair] if min(x.min() for x in pair) > 0 else pair
            for statistic, method in ((np.mean, "mean"), (np.std, "sd")):
                error = np.hypot(*(array_stats.mcse(x, method=method) for x in pair))
                here, there = map(statistic, pair)
                what = f"{method} of {label}, {here:.4g} against {there:.4g}"
                worst = max(worst, (abs(here - there) / error, what))
    return worst


def compare(name, model, runs, repeats, names, target):
    """`runs` maps a peer's set-up to a function of the seed. Gives the best set-up's seconds."""
    fits = [model.sample(seed=seed, progress=False) for seed in range(1, repeats + 1)]
    ours = np.median([fit.run["min_ess_bulk"] / fit.run["sample_seconds"] for fit in fits])
    results = {
        label: [run(seed, fits[0]) for seed in range(1, repeats + 1)] for label, run in runs.items()
    }
    speeds = {label: np.median([ess_per_second(r) for r in rs]) for label, rs in results.items()}
    best = max(speeds, key=speeds.get)
    draws = {
        label: np.vstack([r["draws"][label] for r in results[best]])
        for label in results[best][0]["draws"]
    }
    difference, what = check_agreement(fits[0], draws, names)
    row(
        f"{name}: largest difference from {best}, in Monte Carlo SEs ({what})",
        difference,
        target=f"{AGREEMENT:g} or less"
        + (": THE POSTERIORS DIFFER" * bool(difference > AGREEMENT)),
    )
    for label, speed in speeds.items():
        row(
            f"{name}: worst bulk ESS per second; {label}",
            ours,
            speed,
            ours / speed,
            target if label == best else "",
        )
    theirs = {
        key: np.median([r[key] or 0 for r in results[best]])
        for key in ("seconds", "step_seconds", "divergences", "memory")
    }
    repeated = sum(f.run["final_target_accept"] != f.run["target_accept"] for f in fits)
    row(f"{name}: runs repeated with smaller steps, of {repeats}", repeated)
    row(
        f"{name}: sampling seconds",
        np.median([f.run["sample_seconds"] for f in fits]),
        theirs["seconds"],
    )
    if theirs["step_seconds"]:
        density = Density(definition_of(model), for_sampling=True)
        function, point = density.log_posterior(), density.start
        if density.definition.states:
            starts = around_laplace_fit(density, EVERYTHING, 1, np.random.default_rng(0), True)
            function, point = starts.density, starts.points[0]
        each = median_of(repeats, lambda _: gradient_seconds(function, point))
        row(
            f"{name}: µs per gradient (Stan: per leapfrog step)",
            each * 1e6,
            theirs["step_seconds"] * 1e6,
        )
        row(
            f"{name}: divergences",
            np.median([f.run["divergences"] for f in fits]),
            theirs["divergences"],
        )
    return theirs


def stan(name, model, job, start, folder, repeats, names, target):
    job = job | {"file": str(PEERS / job["file"]), "compiled": str(folder / f"{name}.rds")}
    compiling = peer(folder, action="compile_stan", **job)

    def run_with(metric):
        def run(seed, fit):
            # Stan starts from our posterior draws: its default starts collapse the stock.
            last = fit.idata.posterior.to_dataset().isel(draw=-seed)
            init = {
                c + 1: start({n: v.to_numpy() for n, v in last.isel(chain=c).items()})
                for c in range(4)
            }
            vectors = [n for n, value in init[1].items() if np.ndim(value) == 1]
            own = {"init": init, "vectors": vectors, "metric": metric, "seed": seed}
            return peer(folder, action="sample_stan", **job, **own)

        return run

    labels = job.pop("metrics", METRICS)
    runs = {f"Stan, {label} metric": run_with(_STAN_METRICS[label]) for label in labels}
    theirs = compare(name, model, runs, repeats, names, target)
    return theirs | {"compile_seconds": compiling["seconds"]}


def cape(folder, repeats):
    model = bh.load("cape-aspm")
    data = peer_data.cape(definition_of(model))
    # Any linear map leaves the posterior as it is. This one spares Stan most of its warm-up.
    free = peer_data.cape_free(result_of(model.sample(seed=0, progress=False)).draws, data)
    centre, spread = free.mean(axis=0), np.linalg.cholesky(np.cov(free.T))

    def start(draw):
        return {"z": np.linalg.solve(spread, peer_data.cape_free(draw, data) - centre)}

    job = {
        "file": "cape.stan",
        "data": data | {"centre": centre, "spread": spread},
        "reported": [rv.name for rv in model.model.free_RVs],
        "adapt_delta": 0.99,
    }
    return stan("Cape", model, job, start, folder, repeats, {}, "25 or more")


def amish(folder, repeats):
    model, names = (
        bh.load("southern-amish"),
        {"mean_f": "mean_f_south_horse_mackerel", "q": "q_Bottom_Trawl"},
    )
    data = peer_data.amish(definition_of(model))
    job = {"file": "amish.stan", "data": data, "adapt_delta": 0.9}
    stan("AMISH", model, job, peer_data.amish_start, folder, repeats, names, "10 or more")


def production(folder, repeats):
    model = bh.load("southern-schaefer", "state-space")
    names = {
        f"{p}[{j}]": f"{p}_{s.name}"
        for j, s in enumerate(definition_of(model).inputs.series, 1)
        for p in ("q", "sigma")
    }
    scalars = {
        "intrinsic_growth": 0.35,
        "carrying_capacity": 9e5,
        "initial_depletion": 0.6,
        "sigma_process": 0.07,
    }
    job = {
        "file": str(PEERS / "production.jags"),
        "data": peer_data.production(definition_of(model)),
        "init": scalars,
    }

    def run(seed, _):
        return peer(
            folder, action="sample_jags", monitor=[*scalars, "q", "sigma"], seed=seed, **job
        )

    compare("Production", model, {"JAGS": run}, repeats, names, "10 or more")


def tmb(folder, repeats):
    model = bh.load("cape-aspm", "penalised-catch")
    shutil.copy(PEERS / "cape_tmb.cpp", folder)
    job = {
        "file": "cape_tmb.cpp",
        "data": peer_data.cape(definition_of(model)),
        "init": peer_data.TMB_START,
    }
    results = [peer(folder, action="fit_tmb", **job) for _ in range(repeats)]
    objective, density = (
        model.map(starts=1).run["objective"],
        Density(definition_of(model, "published")),
    )
    if abs(objective - results[0]["objective"]) > 0.01:
        raise SystemExit(f"The MAP objectives differ: {objective} and {results[0]['objective']}.")

    def map_seconds(_):
        began = time.perf_counter()
        model.map(starts=1)
        return time.perf_counter() - began

    ours = median_of(repeats, lambda _: gradient_seconds(density.objective(), density.start))
    theirs = np.median([result["gradient_seconds"] for result in results])
    row("Cape: µs per gradient; TMB", ours * 1e6, theirs * 1e6, ours / theirs, "1 or less")
    ours, theirs = median_of(repeats, map_seconds), np.median([r["map_seconds"] for r in results])
    row(
        "Cape: seconds for a MAP with standard errors, once compiled; TMB",
        ours,
        theirs,
        ours / theirs,
    )
