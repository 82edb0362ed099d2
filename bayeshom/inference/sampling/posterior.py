"""From a model to its posterior, with every derived quantity and the verdict."""

import time
from collections.abc import Sequence
from importlib import import_module
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeshom.errors import LIMITS, InputError
from bayeshom.inference.density.density import EVERYTHING, Density
from bayeshom.inference.results.assemble import assemble, catch_warnings, dataset
from bayeshom.inference.results.fit import Fit, cell_labels
from bayeshom.inference.results.log_prior import top_level_log_prior
from bayeshom.inference.sampling import convergence, modes
from bayeshom.inference.sampling.causes import Causes
from bayeshom.inference.sampling.nuts import (
    Chains,
    Progress,
    check_sampler,
    run_chains,
    run_further,
)
from bayeshom.io.saved import PRIOR_TERMS, round_to_single
from bayeshom.modelling.definition import Definition
from bayeshom.modelling.header import SamplerSettings
from bayeshom.parallel import exclusively, one_thread

_FEW_DRAWS = 100  # effective ones; sampling stops if the cap would give no more
_MOST_TIMES = 8  # the draws asked for, when sampling goes on


def _to_check(chains: Chains) -> np.ndarray:
    """The least likely draw, and the last of two chains."""
    lowest = np.unravel_index(chains.statistics["lp"].argmin(), chains.points.shape[:2])
    return np.vstack([chains.points[lowest], chains.points[:2, -1]])


def _sds(definition: Definition) -> tuple[set[str], set[str]]:
    """The free SDs, and those of them whose deviations are sampled as they stand."""
    spreads = definition.parameter_set.estimated_spreads
    centred = {
        sd
        for sd, name in spreads.items()
        if not (definition.resolved[name].noncentered or definition.parameters[name].scaled_by)
    }
    declared = {name for name in definition.free if definition.parameters[name].is_sd}
    return declared | set(spreads), centred


def _judged(density: Density, chains: Chains) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The diagnostics of every free parameter, and the verdict."""
    lead = chains.points.shape[:2]
    points = chains.points.reshape(-1, density.start.size)
    free = list(density.graph.parameter_of.values())
    values = density.values(points, free)
    first = dataset(density, {name: draws[:1] for name, draws in values.items()}, ())
    labels = [label for name in free for label in cell_labels(name, first)]
    flat = np.hstack([values[name].reshape(len(points), -1) for name in free])
    # An added variable can have elements that never vary, such as a correlation matrix's diagonal.
    is_added = np.repeat(
        [n in density.graph.added.values for n in free], [values[n][0].size for n in free]
    )
    judged = ~(is_added & (np.ptp(flat, axis=0) < 1e-12 * np.abs(flat[0]) + 1e-300))
    draws = np.ascontiguousarray(flat.T[judged]).reshape(-1, *lead)
    labels = list(compress(labels, judged))
    table = convergence.diagnose(draws, labels)
    causes = Causes(draws, labels, *_sds(density.definition), has_split_steps=chains.runs > 1)
    return table, convergence.verdict(table, chains.statistics, causes)


def _sample(
    density: Density,
    settings: SamplerSettings,
    seed: int,
    progress: Progress | None,
    roles: Sequence[str],
) -> tuple[Chains, pd.DataFrame, dict[str, Any]]:
    """The chains after any repeat and further draws, their diagnostics, and the verdict."""
    chains = run_chains(density, settings, seed, progress, roles)
    notes = list[str]()
    last_year = int(density.definition.inputs.coords["year"][-1])
    most = min(_MOST_TIMES * settings.draws, LIMITS["draws in all"] // settings.chains)
    while True:
        divergences = chains.statistics["diverging"].sum()
        draws = chains.points.shape[1]
        weighed = modes.weighing(density, chains.ends.modes, chains.points)
        # More draws would not weigh modes that the chains so seldom leave.
        is_hopeless = bool(weighed and weighed.passages * most < modes.PASSAGES * draws)
        if not density.passes_check(_to_check(chains)):  # draws reach further than the start
            chains = run_chains(density, settings, seed, progress, roles)
            notes = []
        elif divergences and chains.runs == 1 and settings.retry:
            chains = run_further(density, chains, draws, seed, progress)
            notes.append(
                f"A first run had {divergences} divergent transitions, so sampling was repeated "
                "with steps that shorten where the posterior bends sharply."
            )
        else:
            table, verdict = _judged(density, chains)
            if weighed:
                verdict = convergence.with_modes(
                    verdict, weighed.in_words(last_year), weighed.is_enough
                )
            # Two further runs have had the chance to learn better coordinates.
            is_hopeless |= chains.runs > 2 and verdict["min_ess_bulk"] * most < _FEW_DRAWS * draws
            may_go_on = settings.go_on and settings.chains > 1 and draws < most and not is_hopeless
            if not (may_go_on and convergence.lacks_only_draws(verdict)):
                break
            more = run_further(density, chains, min(draws, most - draws), seed, progress)
            chains = chains.followed_by(more)
    is_repeated = bool(notes)  # a repeat is all that the loop notes
    if draws > settings.draws:
        notes.append(
            f"R-hat or the ESS fell short, so sampling went on from {settings.draws:,} to "
            f"{draws:,} draws a chain{', which is the cap' if draws == most else ''}."
        )
    final = {"notes": notes, "final_target_accept": chains.target_accept, "draws": draws}
    final["repeated"] = is_repeated
    return chains, table, verdict | final


def _at_draws(density: Density, chains: Chains, pointwise: bool) -> dict[str, dict[str, Any]]:
    """By ArviZ's group and by name, from one pass over the draws."""
    graph = density.graph
    groups = {"posterior": graph.values}
    if pointwise:
        terms = graph.terms.items()
        priors = (name for name, term in terms if term.role == "prior")
        groups[PRIOR_TERMS] = {name: graph.total(name, "log_density") for name in priors}
        groups["log_likelihood"] = {n: t.log_density for n, t in terms if t.role == "data"}
    outputs = {(group, n): v for group, tensors in groups.items() for n, v in tensors.items()}
    found = density.evaluate(outputs, chains.points.reshape(-1, density.start.size))
    exact = {*graph.parameter_of.values(), *(rv.name for rv in graph.parameter_of)}
    for name in graph.values.keys() - exact - graph.added.values.keys():
        if found["posterior", name].ndim > 2:
            round_to_single(found["posterior", name])
    return {group: {n: found[group, n] for n in tensors} for group, tensors in groups.items()}


@exclusively()
def sample_posterior(
    definition: Definition,
    settings: SamplerSettings,
    seed: int,
    *,
    progress: Progress | None = None,
    roles: Sequence[str] = EVERYTHING,
    pointwise: bool = True,
) -> Fit:
    """`roles` picks the terms of the density; without "data" this samples the prior.

    Refits leave out the `pointwise` log-likelihood and log-prior, which they do not use.
    """
    check_sampler(settings)
    began = time.perf_counter()
    if reason := definition.inputs.map_only:
        raise InputError(f"{reason}, so it gives no posterior. Use --map, or turn it off.")
    why_not = definition.kind.why_no_posterior
    if why_not and (reason := why_not(definition.resolved)):
        raise InputError(reason)
    density = Density(definition, for_sampling=True)
    density.log_posterior(roles).gradients(density.start[None])
    import_module("nutpie")  # with ArviZ, and here, so that it is not timed as sampling

    compiled = time.perf_counter()
    with one_thread():
        chains, table, verdict = _sample(density, settings, seed, progress, roles)
    sampled = time.perf_counter()

    lead = chains.points.shape[:2]
    found = _at_draws(density, chains, pointwise)
    values = found.pop("posterior")
    posterior = dataset(density, values, lead)
    statistics = {name: (("chain", "draw"), s) for name, s in chains.statistics.items()}
    groups = {
        "posterior": posterior,
        "sample_stats": xr.Dataset(statistics, {d: posterior[d] for d in ("chain", "draw")}),
        "diagnostics": table.set_index("parameter").to_xarray(),
    }
    groups |= {name: dataset(density, terms, lead) for name, terms in found.items()}
    if pointwise:
        groups["log_prior"] = top_level_log_prior(groups[PRIOR_TERMS], posterior, density.graph)
    catch = catch_warnings(density, values)
    record = {
        "method": "nuts",
        **settings.model_dump(),
        **verdict,
        **catch,
        "notes": verdict["notes"] + catch.get("notes", []),
        "seed": seed,
        "compile_seconds": compiled - began,
        "sample_seconds": sampled - compiled,
    }
    return assemble(density, groups, record)
