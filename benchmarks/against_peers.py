"""bayeshom beside Stan, JAGS and TMB, on the same models, data and priors."""

import json
import re
import shutil
import sys
import time
from dataclasses import replace
from functools import partial

import numpy as np
import peer_data
from arviz_stats.base import array_stats
from cmdstan import CHAINS, PEERS, Stan
from measure import command, gradient_seconds, median_of, row
from scipy.stats import norm

import bayeshom as bh
from bayeshom.api.assessment import definition_of
from bayeshom.inference.density.density import EVERYTHING, Density
from bayeshom.inference.sampling.chain_starts import Whitening, starting_points
from bayeshom.inference.sampling.nuts import run_chains
from bayeshom.inference.sampling.state_starts import around_laplace_fit
from bayeshom.io.output import write_json
from bayeshom.parallel import available_cores

_STAN_METRICS = {"unit": "unit_e", "diagonal": "diag_e", "dense": "dense_e"}
_STAN_LENGTH = {"iter_warmup": 600, "iter_sampling": 1000}
_AGREEMENT = 4.0  # Monte Carlo standard errors, for up to some hundred means and SDs


def peer(folder, **job):
    write_json(folder / "job.json", job | {"cores": available_cores()}, indent=None)
    _, memory = command(["Rscript", PEERS / "run.R", "job.json", "result.json"], cwd=folder)
    return json.loads((folder / "result.json").read_text()) | {"memory": memory}


def _rhat(draws):
    return array_stats.rhat(np.array(draws))


def ess_per_second(result):
    return min(array_stats.ess(np.array(d)) for d in result["draws"].values()) / result["seconds"]


def _differences(label, ours, theirs):
    """Of the mean and the SD of draws by chain, in Monte Carlo standard errors, with words."""
    for statistic, method in ((np.mean, "mean"), (np.std, "sd")):
        error = np.hypot(*(array_stats.mcse(x, method=method) for x in (ours, theirs)))
        here, there = statistic(ours), statistic(theirs)
        yield abs(here - there) / error, f"{method} of {label}, {here:.4g} against {there:.4g}"


def by_name(names):
    """Finds our draws for a peer's label. `names` translates those that differ."""

    def ours(fit, label):
        name, index = re.fullmatch(r"(\w+)(?:\[([\d,]+)\])?", label).groups()
        if (own := names.get(label, names.get(name, name))) in fit.idata.posterior:
            draws = fit.idata.posterior[own].to_numpy()
            return draws[..., int(index) - 1] if draws.ndim == 3 else draws

    return ours


def _require_agreement(name, fits, results, ours):
    """Of every mean and SD, over all the runs."""
    found, count = [], min(fit.run["draws"] for fit in fits)
    for label in results[0]["draws"]:
        if ours(fits[0], label) is not None:
            own = np.vstack([ours(fit, label)[:, :count] for fit in fits])
            pair = own, np.vstack([result["draws"][label] for result in results])
            found += _differences(
                label, *(map(np.log, pair) if min(map(np.min, pair)) > 0 else pair)
            )
    # Among thousands, chance alone exceeds this one time in a hundred.
    most = norm.isf(0.005 / len(found)) if len(found) > 1000 else _AGREEMENT
    difference, what = max(found)
    about = f"largest of {len(found):,} differences, in Monte Carlo SEs"
    row(f"{name}: {about}", difference, target=f"{most:.2g} or less")
    print(f"{name}: the largest difference is in the {what}.", file=sys.stderr)
    if difference > most:
        raise SystemExit(f"The posteriors differ: {what}.")


def whitening_of(draws):
    return Whitening(draws.mean(axis=0), np.linalg.cholesky(np.cov(draws.T)))


def plain_density(model, draws):
    """Our log-density in PyMC's own coordinates, at each of some draws."""
    plain = Density(replace(definition_of(model), plain_coordinates=True))
    points = [plain.unconstrain({name: draw[name] for name in plain.slices}) for draw in draws]
    return plain.log_posterior().gradients(np.array(points))[0]


def last_draws(fit):
    last = fit.idata.posterior.to_dataset().isel(draw=-1)
    return [{n: v.to_numpy() for n, v in last.isel(chain=c).items()} for c in range(CHAINS)]


def _microseconds_per_gradient(model, repeats):
    density = Density(definition_of(model), for_sampling=True)
    if density.definition.states:
        starts = around_laplace_fit(density, EVERYTHING, 1, np.random.default_rng(0), True)
    else:
        starts = starting_points(density, EVERYTHING, 1, np.random.default_rng(0))
    return 1e6 * median_of(repeats, lambda _: gradient_seconds(starts.density, starts.points[0]))


def compare(name, model, runs, repeats, ours_for, target, earlier=()):
    """`runs` maps a peer's set-ups to functions of a seed and a fit. The first seed picks one.

    `earlier` are our fits for those seeds, if they are made already.
    """
    seeds = range(1, repeats + 1)
    own = iter(earlier or (model.sample(seed=seed, progress=False) for seed in seeds))
    fits = [next(own)]
    first = {label: run(seeds[0], fits[0]) for label, run in runs.items()}
    best = max(first, key=lambda label: ess_per_second(first[label]))
    results = [first[best]]
    for seed in seeds[1:]:  # in turns, since a shared machine drifts
        fits.append(next(own))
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
    rhat = np.median([max(map(_rhat, result["draws"].values())) for result in results])
    row(f"{name}: largest R-hat, less 1", ours("max_rhat") - 1, rhat - 1)
    tried = {label: f"{ess_per_second(result):.3g}" for label, result in first.items()}
    print(f"{name}: the first seed gave {tried}.", file=sys.stderr)
    _require_agreement(name, fits, results, ours_for)
    if not all(fit.converged for fit in fits):
        raise SystemExit("One of our fits did not converge.")


def against_stan(stan, model, start, metrics, repeats, names, target, **options):
    def run(metric, seed, fit):
        # Stan starts from our posterior draws: its default starts collapse the stock.
        inits = list(map(start, last_draws(fit)))
        return stan.sample(inits=inits, metric=metric, seed=seed, **_STAN_LENGTH | options)

    runs = {f"Stan, {label} metric": partial(run, _STAN_METRICS[label]) for label in metrics}
    compare(stan.name, model, runs, repeats, by_name(names), target)


def cape(folder, repeats):
    """Stan has our sampling coordinates, whitened by an earlier run whose time is not counted."""
    model = bh.load("cape-aspm")
    data = peer_data.cape(definition_of(model))
    density = Density(definition_of(model), for_sampling=True)
    order, settings = peer_data.cape_order(density), density.definition.header.sampler
    points = np.concatenate(run_chains(density, settings, 0).points)
    whitening = whitening_of(points[:, order])

    def at(point):
        return {"z": whitening.white(point[order])}

    stan = Stan(
        "Cape", "cape.stan", data | {"centre": whitening.centre, "spread": whitening.root}, folder
    )
    stan.require_density(map(at, points[::28]), density.log_posterior().gradients(points[::28])[0])
    against_stan(
        stan,
        model,
        lambda draw: at(density.unconstrain(draw)),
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

    compare("Production", model, {"JAGS": run}, repeats, by_name(names), "10 or more")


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
