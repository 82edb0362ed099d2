"""bayeshom beside Stan, JAGS and TMB, on the same models, data and priors."""

import json
import re
import shutil
import sys
import time
from functools import partial

import numpy as np
import peer_data
from arviz_stats.base import array_stats
from cmdstan import CHAINS, PEERS, Stan
from measure import command, gradient_seconds, median_of, row

import bayeshom as bh
from bayeshom.api.assessment import definition_of
from bayeshom.engine.cores import available_cores
from bayeshom.inference.chain_starts import starting_points
from bayeshom.inference.density import EVERYTHING, Density
from bayeshom.inference.nuts import run_chains
from bayeshom.inference.state_starts import around_laplace_fit
from bayeshom.io.output import write_json

_STAN_METRICS = {"unit": "unit_e", "diagonal": "diag_e", "dense": "dense_e"}
_STAN_LENGTH = {"iter_warmup": 600, "iter_sampling": 1000}
AGREEMENT = 4.0  # Monte Carlo standard errors, for up to some hundred means and SDs


def peer(folder, **job):
    write_json(folder / "job.json", job | {"cores": available_cores()}, indent=None)
    _, memory = command(["Rscript", PEERS / "run.R", "job.json", "result.json"], cwd=folder)
    return json.loads((folder / "result.json").read_text()) | {"memory": memory}


def ess_per_second(result):
    return min(array_stats.ess(np.array(d)) for d in result["draws"].values()) / result["seconds"]


def differences(ours, theirs, label):
    """Of the mean and the SD of draws by chain, in Monte Carlo standard errors, with words."""
    for statistic, method in ((np.mean, "mean"), (np.std, "sd")):
        error = np.hypot(*(array_stats.mcse(x, method=method) for x in (ours, theirs)))
        here, there = statistic(ours), statistic(theirs)
        yield abs(here - there) / error, f"{method} of {label}, {here:.4g} against {there:.4g}"


def largest_difference(fits, results, names):
    """Of a mean or an SD over all the runs, in Monte Carlo standard errors, with its name."""
    worst = (0.0, "")
    for label in results[0]["draws"]:
        name, index = re.fullmatch(r"(\w+)(?:\[([\d,]+)\])?", label).groups()
        if (own := names.get(label, names.get(name, name))) in fits[0].idata.posterior:
            count = min(fit.run["draws"] for fit in fits)
            ours = np.vstack([fit.idata.posterior[own].to_numpy()[:, :count] for fit in fits])
            theirs = np.vstack([result["draws"][label] for result in results])
            pair = ours[..., int(index) - 1] if ours.ndim == 3 else ours, theirs
            pair = [np.log(x) for x in pair] if min(x.min() for x in pair) > 0 else pair
            worst = max(worst, *differences(*pair, label))
    return worst


def _microseconds_per_gradient(model, repeats):
    density = Density(definition_of(model), for_sampling=True)
    if density.definition.states:
        starts = around_laplace_fit(density, EVERYTHING, 1, np.random.default_rng(0), True)
    else:
        starts = starting_points(density, EVERYTHING, 1, np.random.default_rng(0))
    return 1e6 * median_of(repeats, lambda _: gradient_seconds(starts.density, starts.points[0]))


def compare(name, model, runs, repeats, names, target):
    """`runs` maps a peer's set-ups to functions of a seed and a fit. The first seed picks one."""
    seeds = range(1, repeats + 1)
    fits = [model.sample(seed=seeds[0], progress=False)]
    first = {label: run(seeds[0], fits[0]) for label, run in runs.items()}
    best = max(first, key=lambda label: ess_per_second(first[label]))
    results = [first[best]]
    for seed in seeds[1:]:  # in turns, since a shared machine drifts
        fits.append(model.sample(seed=seed, progress=False))
        results.append(runs[best](seed, fits[-1]))

    def ours(key):
        return np.median([fit.run[key] for fit in fits])

    def theirs(key):
        return np.median([result.get(key) or 0 for result in results])

    speed = np.median([fit.run["min_ess_bulk"] / fit.run["sample_seconds"] for fit in fits])
    other = np.median([ess_per_second(result) for result in results])
    row(f"{name}: worst ESS per second; {best}", speed, other, speed / other, target)
    row(f"{name}: sampling seconds", ours("sample_seconds"), theirs("seconds"))
    if theirs("step_seconds"):
        each = _microseconds_per_gradient(model, repeats)
        row(f"{name}: µs per gradient; per leapfrog step", each, 1e6 * theirs("step_seconds"))
        row(f"{name}: target acceptance", ours("final_target_accept"), theirs("adapt_delta"))
    difference, what = largest_difference(fits, results, names)
    row(
        f"{name}: largest difference, in Monte Carlo SEs",
        difference,
        target=f"{AGREEMENT:g} or less",
    )
    tried = {label: f"{ess_per_second(result):.3g}" for label, result in first.items()}
    print(f"{name}: the first seed gave {tried}. Largest difference: {what}.", file=sys.stderr)
    if difference > AGREEMENT:
        raise SystemExit(f"The posteriors differ: {what}.")
    if not all(fit.converged for fit in fits):
        raise SystemExit("One of our fits did not converge.")


def against_stan(stan, model, start, metrics, repeats, names, target, **options):
    def run(metric, seed, fit):
        # Stan starts from our posterior draws: its default starts collapse the stock.
        last = fit.idata.posterior.to_dataset().isel(draw=-1)
        inits = [
            start({n: v.to_numpy() for n, v in last.isel(chain=c).items()}) for c in range(CHAINS)
        ]
        return stan.sample(inits=inits, metric=metric, seed=seed, **_STAN_LENGTH | options)

    runs = {f"Stan, {label} metric": partial(run, _STAN_METRICS[label]) for label in metrics}
    compare(stan.name, model, runs, repeats, names, target)


def cape(folder, repeats):
    """Stan has our sampling coordinates, whitened by an earlier run whose time is not counted."""
    model = bh.load("cape-aspm")
    data = peer_data.cape(definition_of(model))
    density = Density(definition_of(model), for_sampling=True)
    order, settings = peer_data.cape_order(density), density.definition.header.sampler
    points = np.concatenate(run_chains(density, settings, 0).points)
    free = points[:, order]
    centre, spread = free.mean(axis=0), np.linalg.cholesky(np.cov(free.T))

    def start(draw):
        return {"z": np.linalg.solve(spread, density.unconstrain(draw)[order] - centre)}

    stan = Stan("Cape", "cape.stan", data | {"centre": centre, "spread": spread}, folder)
    white = np.linalg.solve(spread, (free - centre).T).T
    stan.require_density(white[::28], density.log_posterior().gradients(points[::28])[0])
    against_stan(
        stan,
        model,
        start,
        ["unit", "diagonal"],  # a dense metric has nothing left to learn
        repeats,
        {},
        "50 or more",
        reported=[rv.name for rv in model.model.free_RVs],
        adapt_delta=0.9,
        iter_warmup=settings.tune,
        iter_sampling=settings.draws,
    )


def amish(folder, repeats):
    model = bh.load("southern-amish")
    names = {"mean_f": "mean_f_south_horse_mackerel", "q": "q_Bottom_Trawl"}
    own = ["log_recruits", "f_free", "fishery_free", "survey_free"]
    shared = [*names, "unfished_recruitment", "sigma_recruitment", "recruitment_deviation"]
    against_stan(
        Stan("AMISH", "amish.stan", peer_data.amish(definition_of(model)), folder),
        model,
        peer_data.amish_start,
        ["diagonal", "dense"],
        repeats,
        names,
        "10 or more",
        reported=[*own, *shared],
        adapt_delta=0.95,
    )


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
